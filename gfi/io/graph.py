"""`read_graph`, which hands each format to its parser, and makes one graph of what that returns.

A parser returns `Entries`, the directed edges as the file lists them, with their weights and the
labels of the vertices. Or it returns a `Table` of cells, from which `edge_tables` chooses the
columns and makes the entries. `adjacencies` then combines them into a symmetric matrix. The
docstring of `sources` lists all steps from a file to a graph.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gfi._util import naming, validation
from gfi.io import (
    adjacency_lists,
    array_files,
    dense_tables,
    edge_tables,
    formats,
    limits,
    line_formats,
    markup_files,
    matrix_market,
    pajek,
    sources,
    typed_tables,
)
from gfi.io.entries import Entries, adjacencies
from gfi.io.files import PathLike
from gfi.io.messages import warn
from gfi.io.roles import RequestedColumns
from gfi.io.sources import FileOrDataFrame, UnparsedFile
from gfi.io.table import Column, Table, TableOptions
from gfi.io.text import parse_table

_MARKUP_PARSERS = {
    "gml": markup_files.read_gml,
    "graphml": markup_files.read_graphml,
    "gexf": markup_files.read_gexf,
}
_LINE_PARSERS: dict[str, Callable[[PathLike, str, TableOptions], Entries]] = {
    "pajek": pajek.read,
    "dimacs": line_formats.read_dimacs,
    "metis": line_formats.read_metis,
    "adjlist": partial(adjacency_lists.read, is_sif=False),
    "sif": partial(adjacency_lists.read, is_sif=True),
}
# The three comment lines that NetworkX writes above an adjacency list.
_NETWORKX_SIGNATURE = re.compile(r"#.*\n# GMT .*\n#.*\n")


@dataclass(frozen=True, eq=False)
class Graph:
    """An undirected graph with labelled vertices, as `read_graph` returns it.

    It can be passed wherever gfi takes a graph.

    Attributes:
        adjacency: the symmetric (n, n) matrix of weights, as a SciPy CSR array.
        vertices: the label of each row, as text.
        self_loops: how many self-loops the file had. They are not in `adjacency`.
        columns: which columns of a table were read, such as "source 'from', target 'to'". For a
            file that is no table of edges, it names the format.
    """

    adjacency: sp.csr_array
    vertices: list[str] = field(repr=False)
    self_loops: int
    columns: str = field(default="", repr=False)


def read_graph(
    path: FileOrDataFrame,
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
    """Read one undirected graph from a file or a DataFrame.

    The input may be a table of edges or an adjacency matrix (text such as CSV, `.xlsx`, Parquet or
    a DataFrame), Matrix Market, a MATLAB or NumPy file, GML, GraphML, GEXF, Pajek, DIMACS, METIS,
    TNTP, SIF or an adjacency list. A file may be compressed. The format is told from the content.

    By default, rows that repeat an edge in the same direction add up. With the resulting directed
    weights W, an edge that is listed in both directions gets the weight max(W[i, j], W[j, i]). In a
    file that declares itself undirected, all rows of an edge add up. Self-loops are dropped.
    docs/formats.md and docs/tables.md have the full rules.

    Args:
        path: the path of a file, or a pandas DataFrame.
        format: "auto" to tell the format from the content. Where that is ambiguous, pass "edges"
            for a table of edges, "dense" for a matrix, "adjlist", "metis" or "sif".
        source: the column of the first endpoint, by its name or its number from 1. By default it
            is found from the header and the cells.
        target: the column of the second endpoint, given like `source`.
        weight: the column of the weights, or in GML, GraphML and GEXF the name of their attribute.
            With False, each row of edges and each nonzero entry of a matrix counts as 1. By
            default the reader looks for weights, and uses 1 if there are none.
        combine: "sum", "max", "min" or "mean", to apply that function to the weights of all rows
            that join two vertices, in either direction, in place of the default rule.
        bipartite: whether the two columns hold different kinds of vertex, such as users and items.
            Their labels then start with `left:` and `right:`. By default they do not, unless a
            KONECT file says so.
        skip_incomplete: whether to skip the rows of a table that lack a value, instead of raising.
        options: further options for tables, which all readers of tables share. `ignore` lists the
            columns to leave out, by name or number. The others settle ambiguous text: `encoding`,
            `delimiter` (one character), `decimal` ("." or ","), `header` (whether the first row
            holds names) and `comments` (the characters that start a comment line).

    Returns:
        A `Graph`, with the symmetric `adjacency` and the label of each row in `vertices`. Labels
        are text, so "007" and "7" are two vertices.

    Raises:
        ValueError: if the file is damaged, is past a limit on size, has a format that gfi does not
            read, or can be read in two ways, or if an option is invalid or has no effect on it.
        TypeError: if `path` is neither a path nor a DataFrame, or an option is unknown.
        OSError: if the file cannot be opened.

    Warns:
        UserWarning: if self-loops, rows or data that may matter are left out, if the two
            directions of an edge have different weights, or if a reading is uncertain.

    Example:
        >>> import pandas as pd
        >>> import gfi
        >>> lines = pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"], "weight": [2, 5]})
        >>> graph = gfi.io.read_graph(lines)
        >>> graph.vertices
        ['a', 'b', 'c']
        >>> graph.adjacency.toarray().tolist()
        [[0.0, 2.0, 0.0], [2.0, 0.0, 5.0], [0.0, 5.0, 0.0]]
    """
    validation.require_choice("format", format, formats.FORMATS)
    if format == "auto" and (source, target, bipartite) != (None, None, None):
        format = "edges"  # These options only make sense for a table of edges.
    parsed = _parse(path, format, weight, options)
    path = sources.DATAFRAME if isinstance(path, pd.DataFrame) else path
    if isinstance(parsed, Table):
        requested = RequestedColumns(source, target, weight=weight)
        entries = edge_tables.read(
            parsed, requested, bipartite=bipartite, skip_incomplete=skip_incomplete
        )
    else:
        entries = parsed
        # The options for columns are refused unless they are None. `weight` still has a meaning
        # as a bool, or as the name of an attribute in a markup file.
        is_attribute_name = entries.description in _MARKUP_PARSERS and isinstance(weight, str)
        formats.require_no_options(
            path,
            f"no table of edges ({entries.description})",
            weight=None if is_attribute_name or isinstance(weight, bool) else weight,
            source=source,
            target=target,
            bipartite=bipartite,
            skip_incomplete=skip_incomplete or None,
        )
    n = len(entries.vertices)
    if not n:
        raise ValueError(f"{path} holds no vertices. Check that the file is complete.")
    limits.require_vertices(path, rows=n, columns=n)
    if weight is False:
        entries = entries._replace(weights=1.0 * (entries.weights != 0))
    all_entries = slice(None)
    (adjacency,), num_loops = adjacencies(path, entries, [all_entries], combine)
    return Graph(adjacency, entries.vertices, num_loops, entries.description)


def _parse(
    path: FileOrDataFrame, format: str, weight: Column | bool, options: TableOptions
) -> Entries | Table:
    """Return the entries of the graph, or a table of edges whose columns are still to be chosen."""
    if isinstance(path, pd.DataFrame) and format != "edges" and _is_adjacency(path, format):
        formats.require_no_options(sources.DATAFRAME, "an adjacency matrix", **options)
        # An empty cell is no edge, as in a file.
        matrix, names = naming.matrix_and_names(path.fillna(0))
        entries = array_files.matrix_entries(sources.DATAFRAME, matrix, first=0)
        vertices = list(map(naming.normalized_text, names)) if names else entries.vertices
        return entries._replace(vertices=vertices, description="a matrix")
    opened = sources.read(path, options)
    if isinstance(opened, Table):
        return _matrix_or_table(opened, format)
    if opened.format not in array_files.FORMATS:
        return _parse_text(opened, format, weight, options)
    stored = array_files.read_graph(path, opened.data, opened.format, layout=format)
    if isinstance(stored, Entries):
        return stored
    lines = np.arange(len(stored)) + 1  # The array has a row for each edge, as a table does.
    return typed_tables.from_rows(path, stored, lines, {"header": False})


def _parse_text(
    file: UnparsedFile, format: str, weight: Column | bool, options: TableOptions
) -> Entries | Table:
    """Parse a text file by its format, and return its entries or its table of edges."""
    path, text, kind = file.path, file.text, _text_format(file, format)
    if kind in _MARKUP_PARSERS:
        # Of the options for text, only `encoding` applies.
        formats.require_no_options(path, kind, **options | {"encoding": None})
        return _MARKUP_PARSERS[kind](path, text, weight)._replace(description=kind)
    if kind == "tntp":
        return line_formats.read_tntp(path, text, options)
    if kind in _LINE_PARSERS:
        formats.require_no_options(path, kind, ignore=options.get("ignore"))
        return _LINE_PARSERS[kind](path, text, options)._replace(description=kind)
    if banner := matrix_market.BANNER.search(text, 0, formats.HEAD_LENGTH):
        # Empty lines stand for all up to the banner, so that line numbers stay true.
        body = "\n" * text.count("\n", 0, banner.end()) + text[banner.end() :]
        return matrix_market.read(parse_table(path, options, body), banner[0])
    text, attribute = _without_python_syntax(path, text, weight)
    table = parse_table(path, options, text)
    if attribute:  # Name the third column, so that the option `weight` finds it.
        return replace(table, names=("", "", attribute))
    return _matrix_or_table(table, format)


def _text_format(file: UnparsedFile, requested: str) -> str:
    """Return the format of a text file, given the user's option `format`.

    That option only overrules a format that was told from the suffix, or "table", the default.
    """
    if file.format in ("table", "adjlist", "sif", "metis") and requested != "auto":
        return requested
    if file.format == "table" and line_formats.is_metis(file.text):
        return "metis"
    if file.format == "table" and _NETWORKX_SIGNATURE.match(file.text):
        return "adjlist"
    return file.format


def _matrix_or_table(table: Table, format: str) -> Entries | Table:
    """Return the entries of a table that is a matrix, or lists edges below a line of sizes `n m`.

    Any other table is returned as it is.
    """
    if format == "edges":
        return table
    sized = matrix_market.read_if_sized(table) if format == "auto" else None
    return sized or dense_tables.read(table, is_required=format == "dense") or table


def _is_adjacency(frame: pd.DataFrame, format: str) -> bool:
    """Whether a DataFrame is square, with the same labels on its rows as on its columns.

    The default labels 0, 1, 2, … show nothing, so with those it must also be symmetric, unless
    `format` is "dense".
    """
    if len(frame) != frame.shape[1]:
        return False
    if set(map(naming.normalized_text, frame.index)) != set(
        map(naming.normalized_text, frame.columns)
    ):
        return False
    has_default_labels = list(frame.columns) == list(range(len(frame)))
    return format == "dense" or not has_default_labels or np.array_equal(frame, frame.T)


def _without_python_syntax(
    path: PathLike, text: str, weight: Column | bool
) -> tuple[str, str | None]:
    """Turn an edge list of NetworkX, with printed tuples and dicts, into a plain table.

    The line `(0, 1) (0, 2) {'weight': 2}` becomes `"(0, 1)" "(0, 2)" 2`. Other text is unchanged.

    Returns:
        The text, and the attribute that was taken from the dicts if the option `weight` named one.
    """
    head, attribute = text[:10_000], None
    if re.search(r"(?m)[ \t,;]\{('.*)?\}$", head):  # A line ends in a dict.
        names: list[str] = sorted(set(re.findall(r"[{ ]'([^'\n]*)': ", text)))
        attribute = weight if isinstance(weight, str) and weight in names else None
        if weight is None and (unused := [name for name in names if name != "weight"]):
            advice = " or ".join(f"weight={choice!r}" for choice in [*names, False])
            warn(path, f"the attributes {unused} are not used. Pass {advice}.")
        value = re.compile(rf"'{re.escape(attribute or 'weight')}': (?:np\.\w+\()?([^,}})]+)")
        # Each dict is replaced by the value of that attribute, or by 1 if it has none.
        text = re.sub(r"(?m)\{.*\}$", lambda match: [*value.findall(match[0]), "1"][0], text)
    # If a line starts with two tuples, all tuples are labels, and quotes keep each in one field.
    label = r"\((?:[^()\n\"]|\([^()\n\"]*\))*\)"  # a tuple, which may hold tuples
    if re.search(rf"(?m)^(?=\([^\n]*, ){label}[ \t,;]{label}", head):
        text = re.sub(rf"(?m)(?:^|(?<=[ \t,;])){label}", r'"\g<0>"', text).replace(')" ', ')"\t')
    return text, attribute
