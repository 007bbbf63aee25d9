"""Edges between numbered vertices, below a line that declares their numbers (the size line).

Matrix Market is the main format of this kind. Its files start with a *banner* such as
`%%MatrixMarket matrix coordinate real symmetric`. SciPy's reader is not used, because it requires
an exact banner and decimal points, and files in the wild often lack those. The parsers of DIMACS,
METIS and Pajek share `numbered_edges`.

The text arrives as a `Table`, whose `head` is its first rows as text and whose `below(1)` drops the
first row. The result, `Entries`, has the (m, 2) vertex indices, the weights and the labels.
"""

import re

import numpy as np

from gfi.io import columns, evidence, limits
from gfi.io.entries import Entries
from gfi.io.files import PathLike
from gfi.io.table import Table

BANNER = re.compile(r"^[ \t]*%*[ \t]*matrix[ _-]?market\b.*", re.IGNORECASE | re.MULTILINE)
_SIZE = re.compile(r"\d{1,30}")


def read_if_sized(table: Table) -> Entries | None:
    """Read a table without a banner, if its first row is a size line. Otherwise return None.

    A size line is `n n m` or `n m`, for n vertices, and exactly m rows must follow it. A short
    table may fit that by chance, so the least values of m below, 8 and 3, are rules of thumb.
    """
    first = list(filter(None, table.head[0]))
    if len(first) not in (2, 3) or not all(map(_SIZE.fullmatch, first)):
        return None
    m = len(table) - 1
    if int(first[-1]) != m or not m or table.options.get("header") is False:
        return None
    n, body = int(first[0]), table.below(1)
    if len(first) == 3:
        # This is Matrix Market that has lost its banner, unless it may be a self-loop with the
        # weight m in a short list of weighted edges.
        fits = first[0] == first[1] and (body.width < 3 or m >= 8)
        return read(table, banner="") if fits else None
    pairs = body.frame.iloc[:, :2]
    if any(dtype.kind != "i" for dtype in pairs.dtypes):
        return None
    low, high = int(pairs.min(axis=None)), int(pairs.max(axis=None))
    first_index = min(low, 1)  # The vertices are numbered from 0 if that occurs, and else from 1.
    if low < 0 or high - first_index >= n or m < 3:
        return None
    # If n or m is above every vertex in the other rows, the row is hardly an edge. Otherwise it is
    # as good an edge as any.
    if m <= high and n <= high and body.width == 2 and not table.options.get("header"):
        raise table.error(
            "this may be an edge, or the numbers of vertices and edges. Pass header=False or "
            "header=True."
        )
    entries = numbered_edges(table.path, body, n, first_index)
    description = "edges, after a line with the numbers of vertices and edges"
    return entries._replace(description=description)


def numbered_edges(path: PathLike, body: Table | None, n: int, first: int = 1) -> Entries:
    """Read rows of two vertex numbers and perhaps a weight.

    Args:
        path: what messages call the file.
        body: the rows, or None if there are none.
        n: the number of vertices, including those without an edge.
        first: the number of the first vertex. Each vertex gets its number as its label.
    """
    limits.require_vertices(path, rows=n, columns=n)
    vertices = list(map(str, range(first, first + n)))
    if body is None:
        return Entries(np.empty((0, 2), int), np.empty(0), vertices)
    pairs = columns.numbers(body, [0, 1], "index") - first
    wrong = ((pairs < 0) | (pairs >= n) | (pairs % 1 != 0)).any(axis=1)
    if wrong.any():
        raise body.error(
            f"an index is not between {first} and {first + n - 1}. Correct it or the size line.",
            wrong,
        )
    weights = columns.numbers(body, [2], "weight")[:, 0] if body.width > 2 else np.ones(len(pairs))
    evidence.warn_of_unused(body, used=range(3))
    return Entries(pairs.astype(np.int64), weights, vertices)


def read(table: Table, banner: str) -> Entries:
    """Read a Matrix Market file, given its banner and the table below that.

    In the coordinate format, the size line is `rows columns entries`, and each row is `i j value`.
    In the array format, it is `rows columns`, and each row is one value. A symmetric array stores
    only one triangle.
    """
    if re.search("(?i)complex|hermitian|skew", banner):
        raise ValueError(f"{table.path} holds a complex or skew matrix. Save its absolute values.")
    sizes = list(filter(None, table.head[0]))
    body = table.below(1) if len(table.head) > 1 else None
    # Network Repository puts the size line into the last comment above the table.
    commented = re.search(r"(\d+)\s+(\d+)\s+(\d+)\s*$", table.cells.preamble)
    if commented and int(commented[3]) == len(table):
        sizes, body = list(commented.groups()), table
    if len(sizes) not in (2, 3) or not all(map(_SIZE.fullmatch, sizes)):
        raise table.error("expected the size line 'rows columns entries'. Add it.")
    n, is_array = int(sizes[0]), len(sizes) == 2
    limits.require_vertices(table.path, rows=n, columns=int(sizes[1]))
    is_symmetric = "symmetric" in banner.lower()
    array_size = n * (n + 1) // 2 if is_symmetric else n * n
    expected = array_size if is_array else int(sizes[2])
    count = 0 if body is None else len(body)
    if count != expected:
        raise table.error(
            f"{expected:,} entries are declared, but {count:,} follow. The file may be cut off; if "
            "it is complete, correct this line."
        )
    entries = numbered_edges(table.path, None if is_array else body, n)
    if is_array and body is not None:
        # The file lists column after column, so this is the transpose: the same undirected graph.
        where = np.triu_indices(n) if is_symmetric else np.divmod(np.arange(n * n), n)
        weights = columns.numbers(body, [0], "entry")[:, 0]
        entries = Entries(np.column_stack(where), weights, entries.vertices)
        evidence.warn_of_unused(body, used=[0])
    return entries._replace(description="Matrix Market")
