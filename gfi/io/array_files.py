"""Read the variables of MATLAB and NumPy files (.mat, .npy, .npz), and find the graph among them.

Such a file may hold any number of arrays under any names. `read_graph` picks the one that is an
adjacency matrix or a list of edges, and warns of the others unless they plainly describe the
vertices or the file. `array_snapshots` builds on this module for arrays of several graphs. Nothing
is ever unpickled. A matrix is returned as `Entries`: the (m, 2) indices and the weights of its
nonzero entries, and the labels of the vertices.
"""

import io
import re
import struct
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import scipy.io
import scipy.sparse as sp

from gfi.io import limits
from gfi.io.entries import Entries
from gfi.io.files import PathLike
from gfi.io.messages import parsing, refuse, warn

FORMATS = ("mat", "npy", "npz")

Variables: TypeAlias = dict[str, Any]
"""A file's variables by name. Each is an array, a sparse matrix, a scalar, text, a list, a dict
for a MATLAB structure, or None for an array that only pickle could load."""
_Array: TypeAlias = np.ndarray | sp.sparray | sp.spmatrix

_MATLAB_HEADER_BYTES = 128
_MATLAB_COMPRESSED = 15  # the type in the tag of a compressed variable
_CHUNK_BYTES = 2**14  # zlib expands about 1,000-fold at most, so these unpack to about 16 MiB.
_ADJACENCY_NAMES = ("a", "adjacency", "adj", "w", "network", "graph")
_SPARSE_PARTS = r"data|indices|indptr|shape|format|row|col|coords|offsets|_is_array"
# The names of data on vertices, and of the descriptions in the SuiteSparse Matrix Collection.
_HARMLESS_NAME = re.compile(
    r"(?i)(.*\.)?((node|vertex|class|attr)_?)?(labels?|names?|coord(inate)?s?|pos|xyz?|features)"
    rf"|(attr|labels)(_matrix)?[_.]({_SPARSE_PARTS})|idx_to_\w+"
    r"|Problem\.(title|id|date|author|ed|kind|notes)"
)


def read_variables(path: PathLike, data: bytes, format: str) -> Variables:
    """Return the variables in the bytes of a file. The array of an .npy file has the name ""."""
    if data.startswith(b"MATLAB 7.3"):
        refuse(path, "it is a MATLAB 7.3 file. Save it with -v7, or as Matrix Market.")
    if format == "mat":
        _require_matlab_limits(path, data)
    with parsing(path, "is damaged or cut off, or needs pickle"):
        if format == "npy":
            return {"": np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)}
        if format == "npz":
            return read_archive(zipfile.ZipFile(io.BytesIO(data)))
        variables = scipy.io.loadmat(io.BytesIO(data), simplify_cells=True)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def read_archive(archive: zipfile.ZipFile) -> dict[str, np.ndarray | None]:
    """Return the arrays of an .npz file, with None for those that only pickle could load."""
    arrays = {}
    for name in (name for name in archive.namelist() if name.endswith(".npy")):
        with archive.open(name) as member:
            has_objects = b"'descr': '|O" in member.read(200)  # the dtype in the array's header
            member.seek(0)
            array = None if has_objects else np.lib.format.read_array(member, allow_pickle=False)
            member.read(1)  # The checksum is verified at the end of the member.
        arrays[name.removesuffix(".npy")] = array
    return arrays


def _require_matlab_limits(path: PathLike, data: bytes) -> None:
    """Raise if the variables of a .mat file are past the limits, before SciPy unpacks them.

    From version 5 on, a header is followed by the variables. Each has a tag of 8 bytes with its
    type and length, and may be compressed. Those are unpacked in chunks, which are only measured.
    """
    limits.require_no_oversized_array(path, data)
    if not data.startswith(b"MATLAB 5"):
        return
    byte_order = "<" if data[126:128] == b"IM" else ">"  # The header ends in "IM" or "MI".
    end, unpacked_size = _MATLAB_HEADER_BYTES, 0
    with suppress(zlib.error):  # SciPy will report the damage.
        while end + 8 <= len(data):
            kind, length = struct.unpack_from(f"{byte_order}II", data, end)
            start, end = end + 8, min(end + 8 + length, len(data))
            if kind != _MATLAB_COMPRESSED:
                continue
            decompressor, chunk = zlib.decompressobj(), b""
            for offset in range(start, end, _CHUNK_BYTES):
                overlap = chunk[-64:]  # An array's header may lie across two chunks.
                chunk = decompressor.decompress(data[offset : min(offset + _CHUNK_BYTES, end)])
                limits.require_no_oversized_array(path, overlap + chunk)
                unpacked_size += len(chunk)
                limits.require_size(path, unpacked_size)


def read_graph(path: PathLike, data: bytes, format: str, layout: str) -> Entries | np.ndarray:
    """Find the graph in a file of arrays.

    Args:
        path: what messages call the file.
        data: its bytes.
        format: "mat", "npy" or "npz".
        layout: the user's option `format`. "dense" and "edges" settle what a small square array is.

    Returns:
        The entries of an adjacency matrix, or an array with a row for each edge, which the caller
        reads as a table.
    """
    variables = read_variables(path, data, format)
    used, matrix = _sparse_matrix(path, data, variables) or _only_matrix(path, variables)
    limits.require_cells(path, matrix.size)
    edges = None if layout == "dense" else _as_edges(matrix, allow_square=layout == "edges")
    if edges is not None:
        warn_of_unused(path, variables, used, n=len(np.unique(edges[:, :2])), count=len(edges))
        return edges
    # A rescaled copy of the matrix needs no warning.
    others = {name: value for name, value in variables.items() if not _is_multiple(value, matrix)}
    warn_of_unused(path, others, used, n=matrix.shape[0])
    return matrix_entries(path, matrix, first_vertex(format))._replace(description=format)


def first_vertex(format: str) -> int:
    """Return the number of the first vertex, which is 1 in MATLAB and 0 in NumPy."""
    return 1 if format == "mat" else 0


def _sparse_matrix(
    path: PathLike, data: bytes, arrays: Variables
) -> tuple[list[str], _Array] | None:
    """Assemble the sparse matrix that an .npz file stores in parts, if it has one.

    The parts are those of `scipy.sparse.save_npz`, or CSR parts with a prefix, such as `adj_data`.

    Returns:
        The names of the parts and the matrix, or None.
    """
    if not data.startswith(b"PK"):  # the signature of a zip archive
        return None
    for prefix in ("adj_", "adj_matrix.", ""):
        if {prefix + "data", prefix + "shape"} <= arrays.keys():
            used = [name for name in arrays if re.fullmatch(f"{prefix}({_SPARSE_PARTS})", name)]
            with parsing(path, f"has no complete sparse matrix in {used}"):
                if not prefix:
                    return used, sp.load_npz(io.BytesIO(data))
                parts = tuple(arrays[prefix + name] for name in ("data", "indices", "indptr"))
                return used, sp.csr_array(parts, tuple(arrays[prefix + "shape"].ravel().tolist()))
    return None


def _only_matrix(path: PathLike, variables: Variables) -> tuple[list[str], _Array]:
    """Choose the array with two axes that holds the graph, or raise if the choice is not unique.

    The name A ranks first, then other usual names, then a square shape. Files of the SuiteSparse
    collection have their variables in a structure `Problem`.

    Returns:
        A list with the array's name, and the array.
    """
    prefix = "Problem." if isinstance(variables.get("Problem"), dict) else ""
    scope = variables["Problem"] if prefix else variables
    matrices = {name: value for name, value in scope.items() if getattr(value, "ndim", 0) == 2}
    preferred = (
        [name for name in matrices if name == "A"]
        or [name for name in matrices if name.lower() in _ADJACENCY_NAMES]
        or [name for name, value in matrices.items() if len(set(value.shape)) == 1]
    )
    stack = next(filter(is_stack, scope.values()), None)
    if stack is not None and not preferred and all(_as_edges(m) is None for m in matrices.values()):
        fix = "Read it with read_snapshots, or save one square matrix."
        refuse(path, f"its array of shape {stack.shape} is a sequence of graphs. {fix}")
    candidates = preferred or list(matrices)
    if len(candidates) != 1:
        fix = "Save the adjacency alone and as plain numbers, or name it A."
        refuse(path, f"it holds {describe(scope)}, but a graph is one square matrix. {fix}")
    return [prefix + candidates[0]], matrices[candidates[0]]


def _as_edges(array: object, *, allow_square: bool = False) -> np.ndarray | None:
    """Return an array as rows of edges, or None if it is no list of edges.

    A list of m edges is dense, has the shape (m, 2), (m, 3) or (2, m), and has whole numbers as its
    endpoints. A square array is taken for an adjacency matrix, unless `allow_square`.
    """
    if not isinstance(array, np.ndarray) or array.ndim != 2 or array.dtype.kind not in "iuf":
        return None
    rows, width = array.shape
    listed = array.T if rows == 2 and width > 3 else array
    fits = listed.shape[1] in (2, 3) and len(listed) > 0 and (allow_square or rows != width)
    ends = listed[:, :2]
    return listed if fits and np.isfinite(ends).all() and not (ends % 1).any() else None


def _is_multiple(value: object, matrix: object) -> bool:
    """Whether `value` is another dense matrix that equals `matrix` times a positive constant."""
    if not (isinstance(value, np.ndarray) and isinstance(matrix, np.ndarray)):
        return False
    if value.dtype.kind not in "biuf" or matrix.dtype.kind not in "biuf":
        return False
    if value is matrix or value.shape != matrix.shape:
        return False
    with np.errstate(all="ignore"):
        present = (value != 0) | (matrix != 0)
        ratios = np.unique(value[present] / matrix[present])
    return len(ratios) == 1 and 0 < ratios[0] < np.inf


def warn_of_unused(
    path: PathLike,
    variables: Variables,
    used: Collection[str],
    *,
    n: int,
    count: int | None = None,
) -> None:
    """Warn of the variables that were not read, unless they describe the file or its vertices.

    Args:
        path: what messages call the file.
        variables: all variables.
        used: the names of those that were read.
        n: the number of vertices.
        count: the number of edges or snapshots, if the graph came as a list or a stack of those. A
            vector of that length may hold their weights or times.
    """
    unused = {}
    for name, value in _flatten(variables):
        shape = getattr(value, "shape", ())
        if _HARMLESS_NAME.fullmatch(name):
            # The name counts, unless the shape is that of a graph, or of its weights or times.
            harmless = shape != (n, n) and (shape != (count,) or count == n)
        else:  # An array with one axis of length n holds data on the vertices.
            harmless = shape.count(n) == 1 and count != n and _as_edges(value) is None
        if not harmless and name not in used:
            unused[name] = value
    if unused:
        fix = "Save what belongs to the graph as docs/formats.md describes, and leave the rest out."
        warn(path, f"read {', '.join(map(repr, used))}, and not {describe(unused)}. {fix}")


def _flatten(variables: Variables, prefix: str = "") -> Iterator[tuple[str, object]]:
    """Yield the variables, with the fields of MATLAB structures under names such as `Problem.A`."""
    for name, value in variables.items():
        if isinstance(value, dict) and value:
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def describe(variables: Variables) -> str:
    """List the names and the shapes of the variables, for a message."""
    shapes = {
        name or "array": "(needs pickle)" if value is None else getattr(value, "shape", "")
        for name, value in variables.items()
    }
    return ", ".join(f"{name!r} {shape}".strip() for name, shape in shapes.items()) or "nothing"


def matrix_entries(path: PathLike, matrix: _Array, first: int) -> Entries:
    """Return the entries of a real square matrix, whose vertices are numbered from `first`."""
    limits.require_vertices(path, rows=matrix.shape[0], columns=matrix.shape[-1])
    if matrix.dtype.kind not in "biuf" or matrix.ndim != 2:
        refuse(path, f"it holds {matrix.dtype} {matrix.shape}. Save a real matrix.")
    if hasattr(matrix, "check_format"):
        with parsing(path, "holds a damaged sparse matrix"):
            matrix.check_format(full_check=True)
    where, weights = nonzero_weights(matrix)
    vertices = list(map(str, range(first, first + matrix.shape[0])))
    return Entries(np.column_stack(where), weights, vertices)


def nonzero_weights(array: _Array) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Return the indices along each axis and the weights of the edges in a matrix or a stack."""
    if not isinstance(array, np.ndarray):
        stored = array.tocoo()
        where, weights = stored.coords, stored.data.astype(float)
    else:
        where = np.nonzero(array)
        weights = array[where].astype(float, copy=False)
    # Fisher's z-transform makes the diagonal of a correlation matrix infinite. Self-loops are only
    # counted and then dropped, so any finite weight will do for them.
    weights[(where[-2] == where[-1]) & ~np.isfinite(weights)] = 1
    return where, weights


def is_stack(value: object) -> bool:
    """Whether `value` is a stack of square matrices, of shape (T, n, n) or (n, n, T)."""
    shape: tuple[int, ...] = getattr(value, "shape", ())
    return len(shape) == 3 and shape[1] in (shape[0], shape[2])
