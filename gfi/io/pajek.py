"""The parser for the .net and .paj files of the program Pajek, which `read_graph` calls.

A file has sections, each under a heading that starts with an asterisk. `*Vertices n` comes first,
with lines `number "label"`. Any of these follow, with the vertices numbered from 1:

- `*Arcs` (directed), `*Links` (the same) and `*Edges` (undirected) have lines `i j weight`.
- `*Arcslist` and `*Edgeslist` have lines `i j j …`, with all neighbours j of a vertex i.
- `*Matrix` has the rows of an adjacency matrix.

A `Row` is the number of a line and its fields, and an `Edge` is (line, source, target, weight) with
the last three as text. `numbered_edges` turns a table of those into `Entries`, which has the vertex
indices from 0 as `pairs`, the weights, and the labels as `vertices`.
"""

import itertools
import re
from typing import NamedTuple

from gfi._util import naming
from gfi.io import limits, matrix_market
from gfi.io.entries import Entries, undirected
from gfi.io.files import PathLike
from gfi.io.line_formats import Edge, Row, edge_table, split_rows, warn_of_relations
from gfi.io.messages import refuse, warn
from gfi.io.table import TableOptions

_SECTIONS = ("*vertices", "*arcs", "*edges", "*arcslist", "*edgeslist", "*links", "*matrix")
# Sections with data on the vertices, which are skipped. Some repeat the line `*Vertices n`.
_DATA_WITH_VERTEX_COUNT = ("*partition", "*vector", "*permutation")
_VERTEX_DATA = (*_DATA_WITH_VERTEX_COUNT, "*cluster", "*hierarchy")
_FIELD = r'"[^"]*"|\[[-\d,* ]+\]|\S+'  # a quoted label, times such as [1-3, 7], or a word
# The names of the parameters that say how to draw an edge, such as c for its colour.
_DRAWING = re.compile(r"[wcps]|ap?|l(p|r|phi|c|a)?|fos|font|[hak][12]")


class _Section(NamedTuple):
    """A heading and the rows below it."""

    line: int  # the number of the heading's line
    kind: str  # one of _SECTIONS
    words: tuple[str, ...]  # the rest of the heading
    rows: list[Row]


def read(path: PathLike, text: str, options: TableOptions) -> Entries:
    """Read the first network of a file.

    Vertices are named by their labels if all of those differ, and otherwise by their numbers.
    """
    sections = _sections(path, text)
    if not sections or sections[0].kind != "*vertices":
        refuse(path, "its network does not start with *Vertices and their number. Add that line.")
    vertex_section = sections.pop(0)
    # In a bipartite network, a second number counts the vertices of the first side.
    sizes = list(map(int, itertools.takewhile(str.isdecimal, vertex_section.words)))
    n = sizes[0] if sizes else 0
    first_side = sizes[1] if len(sizes) > 1 else None
    limits.require_vertices(path, rows=n, columns=n)
    labels = _labels(path, vertex_section.rows, n)
    unread: set[str] = set()  # what the file holds beside the graph, in the words of the warning
    if any(field[0] == "[" for _, row in vertex_section.rows for field in row[2:]):
        unread.add("the times")
    edges, is_undirected, relations = [], [], {}
    for section in sections:
        if section.kind == "*matrix":
            new = _matrix_edges(path, section, n, first_side)
        elif section.kind.endswith("list"):
            new = [(line, row[0], other, "1") for line, row in section.rows for other in row[1:]]
        else:
            new = [_edge(line, row, unread) for line, row in section.rows]
        edges += new
        is_undirected += [_is_undirected(section.kind, new)] * len(new)
        # A heading such as `*Arcs :2 "knows"` gives the number and the name of a relation.
        if section.rows and section.words and section.words[0].startswith(":"):
            relations[section.words[0]] = " ".join(section.words)
    if unread:
        warn(path, f"the graph is read without {', '.join(sorted(unread, reverse=True)[:10])}.")
    warn_of_relations(path, set(relations.values()))
    entries = matrix_market.numbered_edges(path, edge_table(path, edges, options), n)
    entries.pairs[is_undirected] = undirected(entries.pairs[is_undirected])  # sorts each pair
    return entries._replace(vertices=labels) if len(set(labels)) == n else entries


def _sections(path: PathLike, text: str) -> list[_Section]:
    """Return the sections of the first network, without those that hold data on its vertices."""
    sections: list[_Section] = []
    kind: str | None = None  # the latest heading
    skipping = False  # whether the rows below that heading are data on the vertices
    for line, row in split_rows(re.sub(r"(?m)^[ \t]*[%#].*", "", text), _FIELD):
        first_character = row[0][0]
        if skipping and first_character != "*":
            continue
        if sections and first_character in "+-.0123456789":
            sections[-1].rows.append((line, row))
            continue
        heading, *words = " ".join(row).replace(":", " :").split()
        previous, kind = kind, heading.lower()
        is_count_of_data = kind == "*vertices" and previous in _DATA_WITH_VERTEX_COUNT
        skipping = kind in _VERTEX_DATA or is_count_of_data
        if skipping:
            continue
        if kind in ("*network", "*vertices") and sections:
            warn(path, f"the second network, from {' '.join(row)!r} in line {line}, is not read.")
            break
        if kind in _SECTIONS:
            sections.append(_Section(line, kind, tuple(words), []))
        elif kind != "*network":
            refuse(path, f"Pajek has no section or line that starts {row[0]!r}. Remove it.", line)
    return sections


def _labels(path: PathLike, rows: list[Row], n: int) -> list[str]:
    """Return the label of each vertex, or its number if it has none."""
    labels: dict[int, str | int] = {}
    for line, (number, *fields) in rows:
        if not number.isdecimal() or not 0 < int(number) <= n or int(number) in labels:
            fix = "Give each vertex one line, which starts with its number."
            refuse(path, f"{number!r} is no new vertex number from 1 to {n}. {fix}", line)
        labels[int(number)] = re.sub('^"(.*)"$', r"\1", fields[0]) if fields else int(number)
    return [naming.normalized_text(labels.get(number, number)) for number in range(1, n + 1)]


def _edge(line: int, row: tuple[str, ...], unread: set[str]) -> Edge:
    """Parse a row `source target weight name value name value …`, whose weight is optional.

    Times in square brackets and parameters that are not about drawing are added to `unread`.
    """
    fields = [field for field in row if field[0] != "["]
    if len(fields) < len(row):
        unread.add("the times")
    # A target that is absent becomes an empty cell, which is reported with its line.
    source, target, *further = fields if len(fields) > 1 else [*fields, ""]
    weight = further.pop(0) if further and not further[0][0].isalpha() else "1"
    unread.update(f"the field {name!r}" for name in further[::2] if not _DRAWING.fullmatch(name))
    return line, source, target, weight


def _matrix_edges(path: PathLike, section: _Section, n: int, first_side: int | None) -> list[Edge]:
    """Return an edge for each cell of a `*Matrix` that is not 0.

    In a bipartite network with `first_side` vertices on one side, the matrix may be only the block
    that has those as its rows and the other vertices as its columns.
    """
    cells = [(line, cell) for line, row in section.rows for cell in row]
    if first_side and len(cells) != n * n:
        height, width, offset = first_side, n - first_side, first_side
    else:
        height, width, offset = n, n, 0
    if cells and len(cells) != height * width:
        problem = f"the matrix has {len(cells)} entries, but should be {height} × {width}."
        refuse(path, f"{problem} Correct it.", section.line)
    return [
        (line, str(i // width + 1), str(offset + i % width + 1), cell)
        for i, (line, cell) in enumerate(cells)
        if cell != "0"
    ]


def _is_undirected(kind: str, edges: list[Edge]) -> bool:
    """Whether a–b and b–a in this section are two parallel edges, whose weights add.

    They are in `*Edges` and `*Edgeslist`. The exception is an `*Edgeslist` that has every edge from
    both of its ends, which means each edge once.
    """
    listed = {edge[1:3] for edge in edges} if kind == "*edgeslist" else set()
    return kind == "*edges" or any((target, source) not in listed for source, target in listed)
