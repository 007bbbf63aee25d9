"""`read_graph`: tell the format from the content, and make one undirected graph of the entries."""

import warnings
from dataclasses import dataclass, field
from typing import Unpack

import numpy as np
import scipy.sparse as sp

from gfi import _checks
from gfi.io import edge_list, files, markup_files, matrix_files
from gfi.io.edge_list import Entries
from gfi.io.files import PathLike
from gfi.io.table import TextOptions, read_table

_HEAD = 2**16  # characters in which a format shows itself
_AGREE = 1e-9  # relative difference up to which the two directions of an edge are the same


@dataclass(frozen=True, eq=False)
class Graph:
    """A symmetric CSR `adjacency`, the label of each row, and how many self-loops were dropped."""

    adjacency: sp.csr_array
    vertices: list[str] = field(repr=False)
    self_loops: int


def read_graph(
    path: PathLike,
    *,
    format: str = "auto",
    weight: str | int | bool | None = None,
    **options: Unpack[TextOptions],
) -> Graph:
    """Read an edge list, dense CSV, Matrix Market, .mat, .npz, GML or GraphML file, gzipped too.

    Repeated rows add their weights. An edge listed in both directions counts once, with the
    larger weight. Self-loops are dropped. Labels stay text.

    Args:
        format: "edges" or "dense" settles what a small table is.
        weight: the column of the weights, by name or counted from 1, or False for none.
        options: `encoding`, `delimiter`, `decimal`, `header` and `comments`, for ambiguous text.
    """
    _checks.choice("format", format, ("auto", "edges", "dense"))
    entries = _entries(path, format, weight, options)
    n = len(entries.vertices)
    if not n:
        raise ValueError(f"{path} holds no vertices.")
    files.require_vertices(path, n, n)
    weights = 1.0 * (entries.weights != 0) if weight is False else entries.weights
    loops = entries.pairs[:, 0] == entries.pairs[:, 1]
    dropped = int(np.count_nonzero(weights[loops]))
    if dropped:
        warnings.warn(f"{path}: dropped {dropped} self-loop{'s' * (dropped > 1)}.", stacklevel=2)
    ends = tuple(entries.pairs[~loops].T.astype(np.int32))
    directed = sp.csr_array((weights[~loops], ends), shape=(n, n))
    if not np.isfinite(directed.data).all():
        raise ValueError(
            f"{path} holds weights that are not finite. Correct them, or pass weight=False."
        )
    return Graph(_undirected(path, directed, entries.vertices), entries.vertices, dropped)


def _entries(
    path: PathLike, format: str, weight: str | int | bool | None, options: TextOptions
) -> Entries:
    data = files.read_bytes(path)
    if data.startswith(b"MATLAB "):
        return matrix_files.matlab(path, data)
    if data.startswith(b"PK\x03\x04"):
        return matrix_files.numpy_archive(path, data)
    text = files.decode(path, data, options.get("encoding"))
    del data
    head = text[:_HEAD].lstrip()
    if head.startswith("<") and "<graphml" in head:
        return markup_files.graphml(path, text, weight)
    if markup_files.GML_START.search(head):
        return markup_files.gml(path, text, weight)
    if (
        head[:9]
        .lower()
        .startswith(
            (
                "<?xml",
                "<!doctype",
                "<html",
                "<gexf",
                '{"',
                "{\n",
                "[{",
                "*vertices",
                "*network",
                "version h",
            )
        )
    ):
        raise ValueError(
            f"{path} starts with {head[:20]!r}, which is no format that gfi reads. Export it as an "
            "edge list or GraphML."
        )
    if banner := matrix_files.BANNER.search(text, 0, _HEAD):
        body = "\n" * text.count("\n", 0, banner.end()) + text[banner.end() :]
        return matrix_files.matrix_market(read_table(path, options, body), banner[0])
    table = read_table(path, options, edge_list.without_attribute_dictionaries(text))
    del text
    if format == "auto" and matrix_files.has_size_line(table):
        return matrix_files.matrix_market(table, "")
    matrix = None if format == "edges" else edge_list.dense(table, format == "dense")
    if format == "auto" and not matrix:
        edge_list.require_no_broken_matrix(table)
    return matrix or edge_list.edges(table, weight)


def _undirected(path: PathLike, directed: sp.csr_array, vertices: list[str]) -> sp.csr_array:
    """max(A, Aᵀ) where both directions are given, and the given one elsewhere, negative or not."""
    directed.eliminate_zeros()
    backward = directed.T.tocsr()
    there, back = directed * (backward != 0), backward * (directed != 0)
    rows, columns = sp.triu(abs(there - back) > _AGREE * abs(there), 1).nonzero()
    if rows.size:
        u, v = rows[0], columns[0]
        warnings.warn(
            f"{path}: the two directions disagree on {rows.size} of the edges, such as "
            f"{vertices[u]}–{vertices[v]} ({directed[u, v]:g} and {directed[v, u]:g}). "
            "The larger weight is used.",
            stacklevel=3,
        )
    return sp.csr_array((directed - there) + (backward - back) + there.maximum(back))
