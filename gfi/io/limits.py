"""The limits on the size of an input, which the readers check before they expand any data.

A small file can unpack to a huge one, or declare a huge matrix. The checks here turn that into an
error before it fills the memory. The limits are rules of thumb, and docs/formats.md lists them.
"""

import math
import re

import numpy as np

from gfi.io.messages import refuse

MAX_BYTES = 2**31  # of a file, after unpacking
MAX_CELLS = 2**28  # of a table or a dense array; in float64 that is MAX_BYTES
MAX_VERTICES = 30_000_000

# The header of an .npy array. The group captures the lengths of its axes, as text.
_NUMPY_SHAPE = rb"(?s)\x93NUMPY.{4}[^\n]{,999}?shape['\"]: *\(([^)]{,200})\)"
# The headers of a dense MATLAB array, each with the dtype of the axis lengths that it captures.
# From version 5 on, a header is a tag, flags (class 5 is sparse), two or three axes, and a name.
_MATLAB_SHAPES = (
    (
        "<i4",
        rb"\x0e\0{3}.{4}\x06\0{3}\x08\0{3}[^\x05].\0\0.{4}"
        rb"\x05\0{3}(?:\x08\0{3}(.{8})|\x0c\0{3}(.{12}).{4})\x01\0",
    ),
    (
        ">i4",
        rb"\x0e.{4}\0{3}\x06\0{3}\x08\0\0.[^\x05].{4}"
        rb"\0{3}\x05\0{3}(?:\x08(.{8})|\x0c(.{12}).{4})\0.\0\x01",
    ),
    # Version 4 has a header only of five integers and a name.
    ("<i4", rb"\A[\0-\x33]\0{3}(.{8})\0{4}[\x02-\x40]\0{3}[A-Za-z]\w*\0"),
)


def require_size(path: object, size: int) -> None:
    """Raise if a file, or what it unpacks to, has more than `MAX_BYTES` bytes."""
    if size > MAX_BYTES:
        fix = "Load it with other tools, and pass gfi a SciPy sparse matrix."
        refuse(path, f"it holds more than the limit of {MAX_BYTES / 2**30:g} GiB. {fix}")


def require_cells(path: object, count: int) -> None:
    """Raise if a table or a dense array has more than `MAX_CELLS` cells."""
    if count > MAX_CELLS:
        fix = "Save a part of it, or save a graph as a sparse matrix or as a list of edges."
        refuse(path, f"it has {count:,} cells, and the limit is {MAX_CELLS:,}. {fix}")


def require_no_oversized_array(path: object, chunk: bytes) -> None:
    """Raise if these bytes hold the header of a NumPy or MATLAB array with too many cells."""
    if b"\0" not in chunk:  # Every such header has a zero byte, and text has none.
        return
    for shape in re.findall(_NUMPY_SHAPE, chunk):
        require_cells(path, math.prod(map(int, re.findall(rb"\d+", shape))))
    for dtype, pattern in _MATLAB_SHAPES:
        for header in re.finditer(pattern, chunk, re.DOTALL):
            axes = np.frombuffer(b"".join(header.groups(default=b"")), dtype)
            require_cells(path, math.prod(axes.tolist()))


def require_vertices(path: object, rows: int, columns: int) -> None:
    """Raise unless a matrix of this shape is square, with 1 to `MAX_VERTICES` rows."""
    if (n := max(rows, columns)) > MAX_VERTICES:
        fix = "Check its size line, or take a part of the graph."
        refuse(path, f"it declares {n:,} vertices, and the limit is {MAX_VERTICES:,}. {fix}")
    if rows != columns or rows < 1:
        fix = "For a bipartite graph B, build [[0, B], [Bᵀ, 0]]."
        refuse(path, f"it holds a {rows} × {columns} matrix, which is not square. {fix}")
