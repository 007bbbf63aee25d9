"""`read_graph`: hand each format to its reader, and make one undirected graph of the entries."""

import re
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gfi._util import naming, validation
from gfi.io import (
    adjacency_lists,
    array_files,
    dense_tables,
    files,
    formats,
    frames,
    line_formats,
    markup_files,
    matrix_market,
    pajek,
    rows,
    sources,
)
from gfi.io.entries import Entries, adjacencies
from gfi.io.roles import Roles
from gfi.io.table import Column, Table, TableOptions
from gfi.io.text import parse_table

_MARKUP = {"gml": markup_files.gml, "graphml": markup_files.graphml, "gexf": markup_files.gexf}
_LINES: dict[str, Any] = {
    "pajek": pajek.read,
    "dimacs": line_formats.dimacs,
    "metis": line_formats.metis,
    "adjlist": partial(adjacency_lists.lists, typed=False),
    "sif": partial(adjacency_lists.lists, typed=True),
}


@dataclass(frozen=True, eq=False)
class Graph:
    """A symmetric CSR `adjacency`, the label of each row, and how many self-loops were dropped.

    `columns` says which columns of a table were read, or else which format.
    """

    adjacency: sp.csr_array
    vertices: list[str] = field(repr=False)
    self_loops: int
    columns: str = field(default="", repr=False)


def read_graph(
    path: Any,
    *,
    format: str = "auto",
    source: Column = None,
    target: Column = None,
    weight: Column | bool = None,
    combine: str | None = None,
    bipartite: bool | None = None,
    skip_incomplete: bool = False,
    **options: Unpack[TableOptions],
) -> Graph:
    """Read a graph from a DataFrame, or from a file in any format of docs/formats.md.

    Self-loops are dropped, and labels stay text. A column that is not used is named in a warning,
    unless it is known to be harmless.

    Args:
        path: a file or a DataFrame.
        format: "edges", "dense", "adjlist", "metis" or "sif", where the file does not tell.
        source, target: the columns of the two endpoints, by name or counted from 1.
        weight: the column or the attribute of the weights, or False for none.
        combine: "sum", "max", "min" or "mean" of the weights of all rows that join two vertices,
            in either direction. By default repeated rows add, and an edge that is listed in both
            directions gets the larger weight, unless the file declares itself undirected.
        bipartite: whether the two columns hold different kinds of vertex, such as users and items.
            Their labels then start with `left:` and `right:`.
        skip_incomplete: whether to skip rows that lack a value, with a warning that counts them.
        options: `ignore` lists columns to leave out. `encoding`, `delimiter`, `decimal`, `header`
            and `comments` settle ambiguous text.

    Returns:
        A `Graph`, with the symmetric `.adjacency` and the label of each row in `.vertices`.

    Raises:
        ValueError: if the file is damaged or past a limit, it can be read in two ways, or an option
            has no effect on it.
    """
    validation.choice("format", format, formats.FORMATS)
    is_edge_list = format == "auto" and (source, target, bipartite) != (None, None, None)
    entries = _entries(path, "edges" if is_edge_list else format, weight, options)
    path = sources.FRAME if isinstance(path, pd.DataFrame) else path
    if isinstance(entries, Table):
        asked = Roles(source, target, None, weight)
        entries = rows.read(entries, asked, bipartite=bipartite, skip_incomplete=skip_incomplete)
    else:
        by_attribute = entries.columns in _MARKUP and isinstance(weight, str)
        unused = {"weight": None if by_attribute or isinstance(weight, bool) else weight}
        unused |= {"source": source, "target": target, "bipartite": bipartite}
        unused |= {"skip_incomplete": skip_incomplete or None}
        formats.require_no_options(path, f"no table of edges ({entries.columns})", **unused)
    n = len(entries.vertices)
    if not n:
        raise ValueError(f"{path} holds no vertices.")
    files.require_vertices(path, n, n)
    if weight is False:
        entries = entries._replace(weights=1.0 * (entries.weights != 0))
    (adjacency,), loops = adjacencies(path, entries, [slice(None)], combine)
    return Graph(adjacency, entries.vertices, loops, entries.columns)


def _entries(path: Any, format: str, weight: Any, options: TableOptions) -> Entries | Table:
    """The entries of a graph, or a table of edges that is still to be read."""
    if isinstance(path, pd.DataFrame) and format != "edges" and _is_adjacency(path, format):
        formats.require_no_options(sources.FRAME, "an adjacency matrix", **options)
        matrix, names = naming.named(path.fillna(0))  # as an empty cell of a file is no edge
        found = array_files.entries(sources.FRAME, matrix, 0)._replace(columns="a matrix")
        return found._replace(vertices=list(map(naming.text, names))) if names else found
    read = sources.read(path, options)
    if isinstance(read, Table):
        return _of_table(read, format)
    kind, text = read.format, read.text
    if kind in array_files.FORMATS:
        stored = array_files.read_graph(path, read.data, kind, format)
        if isinstance(stored, Entries):
            return stored
        return frames.from_rows(path, stored, np.arange(len(stored)) + 1, {"header": False})
    if kind in _MARKUP:
        formats.require_no_options(path, kind, **options | {"encoding": None})
        return _MARKUP[kind](path, text, weight)._replace(columns=kind)
    if kind == "tntp":
        return line_formats.tntp(path, text, options)
    if kind in ("table", "adjlist", "sif", "metis") and format != "auto":
        kind = format
    elif kind == "table" and line_formats.is_metis(text):
        kind = "metis"
    elif kind == "table" and re.match(r"#.*\n# GMT .*\n#.*\n", text):  # as NetworkX signs them
        kind = "adjlist"
    if kind in _LINES:
        formats.require_no_options(path, kind, ignore=options.get("ignore"))
        return _LINES[kind](path, text, options)._replace(columns=kind)
    if banner := matrix_market.BANNER.search(text, 0, 2**16):
        body = "\n" * text.count("\n", 0, banner.end()) + text[banner.end() :]
        return matrix_market.matrix_market(parse_table(path, options, body), banner[0])
    text, attribute = _without_python(path, text, weight)
    table = parse_table(path, options, text)
    return replace(table, names=("", "", attribute)) if attribute else _of_table(table, format)


def _of_table(table: Table, format: str) -> Entries | Table:
    if format == "edges":
        return table
    sized = matrix_market.below_size_line(table) if format == "auto" else None
    return sized or dense_tables.dense(table, format == "dense") or table


def _is_adjacency(frame: Any, format: str) -> bool:
    """Whether the rows of a DataFrame have the names of its columns, and not just numbers."""
    rows_, columns = (
        ({naming.text(name) for name in axis} for axis in frame.axes)
        if len(frame) == frame.shape[1]
        else (set(), {""})
    )
    counted = list(frame.columns) == list(range(len(frame)))
    return rows_ == columns and (format == "dense" or not counted or np.array_equal(frame, frame.T))


def _without_python(path: Any, text: str, weight: Any) -> tuple[str, str | None]:
    """NetworkX writes `(0, 1) b {'weight': 2}`. This leaves `"(0, 1)" b 2`.

    Also returns the attribute that is left, if `weight` named it.
    """
    head, attribute = text[:10_000], None
    if re.search(r"(?m)[ \t,;]\{('.*)?\}$", head):
        names = sorted(set(re.findall(r"[{ ]'([^'\n]*)': ", text)))
        attribute = weight if weight in names else None
        if weight is None and (unused := [name for name in names if name != "weight"]):
            advice = " or ".join(f"weight={each!r}" for each in [*names, False])
            files.warn(path, f"the attributes {unused} are not used. Pass {advice}.")
        value = re.compile(rf"'{re.escape(attribute or 'weight')}': (?:np\.\w+\()?([^,}})]+)")
        text = re.sub(r"(?m)\{.*\}$", lambda found: [*value.findall(found[0]), "1"][0], text)
    nested = r"\((?:[^()\n\"]|\([^()\n\"]*\))*\)"
    if re.search(rf"(?m)^(?=\([^\n]*, ){nested}[ \t,;]{nested}", head):
        text = re.sub(rf"(?m)(?:^|(?<=[ \t,;])){nested}", r'"\g<0>"', text).replace(')" ', ')"\t')
    return text, attribute
