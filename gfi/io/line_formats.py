"""Parsers for the graph formats DIMACS, METIS and TNTP, which `read_graph` calls.

DIMACS is the format of the DIMACS implementation challenges, METIS that of the graph partitioner,
and TNTP that of the Transportation Networks collection. The helpers at the end of the file also
serve `pajek` and `adjacency_lists`.

Each parser reduces its text to a `Table` with a row for each edge. For DIMACS and METIS,
`numbered_edges` converts that to `Entries`: the (m, 2) vertex indices `pairs`, and the weights.
"""

import itertools
import re
from dataclasses import replace

import numpy as np

from gfi.io import limits, matrix_market, typed_tables
from gfi.io.entries import Entries
from gfi.io.files import PathLike
from gfi.io.messages import refuse, warn
from gfi.io.table import Table, TableOptions
from gfi.io.text import parse_table

Row = tuple[int, tuple[str, ...]]  # the number of a line, and its fields
Edge = tuple[int, str, str, str]  # the number of a line, two vertices and a weight, as written

NUMBER = re.compile(r"[-+]?(\d++\.?\d*+|\.\d++)([eE][-+]?\d+)?")
# A METIS file's first line after any comments. The groups are n, m, the flags, and the number of
# weights that each vertex has.
_METIS_HEADER = re.compile(
    r"(?m)(?:\s*+%.*+)*+\s*+(\d+)[ \t]+(\d+)(?:[ \t]+([01]{1,3})(?:[ \t]+(\d+))?)?[ \t]*$"
)
# The usual column names of TNTP, of which some have several words, perhaps with a unit in brackets.
_TNTP_NAME = (
    r"(?i)((init|term|from|to)[ _]?node|free[ _]flow[ _]time|speed[ _]limit|link[ _]type"
    r"|from|to|tail|head|capacity|length|b|power|speed|toll|type|weight)\b( *\([^()]*\))?"
)


def read_dimacs(path: PathLike, text: str, options: TableOptions) -> Entries:
    """Read a line `p kind n m`, and then m lines `a u v weight` or `e u v`."""
    header = re.search(r"(?m)^[ \t]*p\s+([a-z]+)\s+(\d+)\s+(\d+)[ \t]*", text)
    assert header is not None  # The format was recognised by this line.
    kind, n, m = header[1], int(header[2]), int(header[3])
    if kind == "min":
        fix = "Export the one that is to be the weight."
        refuse(path, f"this DIMACS flow problem has three numbers on an arc. {fix}")
    limits.require_vertices(path, rows=n, columns=n)
    # Empty all lines but the edges, and keep the line ends so that line numbers stay true.
    text = text[: header.start()] + text[header.end() :]
    text = re.sub(r"(?m)^[ \t]*+([cndvx]\b|[#%]).*", "", text)  # comments, and data on vertices
    if other := re.search(r"(?m)^[ \t]*+(?![ae][ \t])(\S+)", text):
        line = text.count("\n", 0, other.start()) + 1
        refuse(path, f"DIMACS has no line of the kind {other[1]!r} here. Remove it.", line)
    if extra := re.search(r"(?m)^[ \t]*+[ae](?:[ \t]++[^\s#]\S*+){3}[ \t]++([^\s#]+)", text):
        warn(path, f"the fields after an edge's weight, such as {extra[1]!r}, are not read.")
    body, listed = re.subn(r"(?m)^[ \t]*+[ae][ \t]+", "", text)
    if m not in (listed, 2 * listed, listed / 2):  # Files differ in how they count both directions.
        refuse(path, f"it declares {m} edges, but {listed} follow. The file may be cut off.")
    table = parse_table(path, options, body) if listed else None
    return matrix_market.numbered_edges(path, table, n)


def is_metis(text: str) -> bool:
    """Whether a text that could be a table is METIS, which has no signature.

    It is if the first line gives the numbers of lines and edges that follow, and each edge is
    listed from both of its ends.
    """
    header = _METIS_HEADER.match(text)
    if not header:
        return False
    n = int(header[1])
    # A fast test that there are about n more lines, apart from comments.
    if not 0 <= n - 1 <= text.count("\n") or text.rstrip().count("\n") > n + text.count("%"):
        return False
    try:
        pairs = read_metis(path="", text=text, options={}).pairs
    except ValueError:
        # If it is too large, let it be refused as METIS, which spares parsing it as a table.
        return n > limits.MAX_VERTICES
    return np.array_equal(np.unique(pairs, axis=0), np.unique(pairs[:, ::-1], axis=0))


def read_metis(path: PathLike, text: str, options: TableOptions) -> Entries:
    """Read a line `n m flags`, and then for each vertex a line with its neighbours.

    The flags are up to three binary digits. They say whether a line starts with the size of its
    vertex, whether the weights of the vertex follow, and whether a weight follows each neighbour.
    """
    header = _METIS_HEADER.match(text)
    if not header:
        refuse(path, "it does not start as METIS does, with the numbers of vertices and edges.")
    n = int(header[1])
    limits.require_vertices(path, rows=n, columns=n)
    has_size, has_vertex_weights, has_edge_weights = map(int, (header[3] or "").zfill(3))
    first_neighbour = has_size + has_vertex_weights * int(header[4] or 1)  # its field in a line
    first_line = header[0].count("\n") + 2  # the line after the header, counted from 1
    lines = enumerate(text[header.end() + 1 :].split("\n"), first_line)
    rows = ((line, fields.split()) for line, fields in lines if not fields.startswith("%"))
    # A weight that is absent becomes an empty cell, which is reported with its line.
    edges = [
        (line, str(vertex), row[i], "".join(row[i + 1 : i + 2]) if has_edge_weights else "1")
        for vertex, (line, row) in enumerate(rows, 1)
        for i in range(first_neighbour, len(row), 2 if has_edge_weights else 1)
    ]
    if len(edges) != 2 * int(header[2]):  # Each edge is listed from both of its ends.
        refuse(path, f"it declares {header[2]} edges, but lists {len(edges) / 2:g}. Correct it.")
    return matrix_market.numbered_edges(path, edge_table(path, edges, options), n)


def read_tntp(path: PathLike, text: str, options: TableOptions) -> Table:
    """Return the links of a TNTP file as a table of edges, with names for its columns.

    The links follow the metadata, and each ends in a semicolon. A comment starts with ~, and the
    last one above the links holds the names of the columns.
    """
    metadata, body = re.split(r"(?i)<END OF METADATA>", text, maxsplit=1)
    declared = re.search(r"(?i)<NUMBER OF LINKS>\s*(\d+)", metadata)
    if not declared or not (first_link := re.search(r"(?m)^[ \t]*+\d", body)):
        refuse(path, "this TNTP file has no links. Pass the one that ends in _net.tntp.")
    comments = re.findall(r"(?m)^[ \t]*+~(.*)", body[: first_link.start()])
    heading = comments[-1].strip(" \t;") if comments else ""
    has_tabs = re.match(r"\S+( \S+)? *\t", heading)
    name_pattern = r"\S[^\t]*" if has_tabs else _TNTP_NAME + r"|\S+"
    names = [match[0].strip() for match in re.finditer(name_pattern, heading)]
    # Empty lines stand for the metadata, so that line numbers stay true.
    body = "\n" * metadata.count("\n") + re.sub(r"(?m)^[ \t]*~.*|;", "", body)
    defaults = TableOptions(delimiter=" ", header=False, decimal=".")
    table = parse_table(path, defaults | options, body)
    if (listed := len(table)) != int(declared[1]):
        refuse(path, f"it declares {declared[1]} links, but has {listed}. Fetch it again.")
    if len(names) != (width := table.width) and names:
        warn(path, f"{heading!r} does not name {width} columns. Put a tab between the names.")
        if not has_tabs:  # From the first unfamiliar word on, it is unclear where a name ends.
            names = list(itertools.takewhile(re.compile(_TNTP_NAME).fullmatch, names))
    # The first two columns are always the endpoints. Columns that are left over get no name.
    names = ["init node", "term node", *names[2:], *[""] * width]
    return replace(table, names=tuple(names[:width]))


def warn_of_relations(path: PathLike, relations: set[str]) -> None:
    """Warn if edges of several kinds become one graph."""
    if len(relations) > 1:
        warn(path, f"the relations {sorted(relations)[:10]} are merged. Save each in its own file.")


def split_rows(text: str, field: str) -> list[Row]:
    """Return the lines that have any fields, which are the matches of the pattern `field`."""
    matches = map(re.compile(field).findall, text.split("\n"))
    # Unlike lists, tuples of strings cost the garbage collector no time.
    rows = (tuple(filter(None, map(str.strip, fields))) for fields in matches)
    return [(line, row) for line, row in enumerate(rows, 1) if row]


def edge_table(path: PathLike, edges: list[Edge], options: TableOptions) -> Table | None:
    """Return a table with the columns source, target and weight, or None if there are no edges."""
    # A list of neighbours has its source once, and the table has it in each row. So its size is
    # estimated as the text of the sources, and a byte for each field.
    limits.require_size(path, sum(len(edge[1]) + len(edge) for edge in edges))
    lines = np.array([edge[0] for edge in edges])
    if not edges:
        return None
    return typed_tables.from_rows(path, [edge[1:] for edge in edges], lines, options)
