"""Graphs stored as matrices: Matrix Market, MATLAB and NumPy files."""

import io
import re
import struct
import zlib
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from gfi.io import columns, files
from gfi.io.files import PathLike
from gfi.io.rows import Entries
from gfi.io.table import TEXT, Table

BANNER = re.compile(r"^[ \t]*%*[ \t]*matrix[ _-]?market\b.*", re.IGNORECASE | re.MULTILINE)
_COMPRESSED, _PIECE = 15, 2**14  # the tag of a variable, and bytes that unpack to 16 MiB at most
_USUAL_NAMES = ("a", "adjacency", "adj", "w", "network", "graph")


def below_size_line(table: Table) -> Entries | None:
    """The edges below a first row of "n n m" or "n m", where m rows follow."""
    first, count = [cell for cell in table.cells[0].tolist() if cell], len(table.cells) - 1
    sized = (
        len(first) in (2, 3) and all(cell.isdecimal() for cell in first) and first[-1] == str(count)
    )
    if not sized or not count or table.options.get("header") is False:
        return None
    if len(first) == 3:  # Matrix Market that lost its banner
        fits = first[0] == first[1] and (table.cells[-1, 2] == "" or count >= 8)
        return matrix_market(table, "") if fits else None
    n, body = int(first[0]), table.rows(1)
    if (
        not np.strings.isdecimal(body.cells[:, :2]).all()
        or np.strings.str_len(body.cells[:, :2]).max() > 9
    ):
        return None
    low, high = (int(extreme(body.cells[:, :2].astype(int))) for extreme in (np.min, np.max))
    if high - min(low, 1) >= n or count < 3:
        return None
    # As an edge, it is the only one to reach vertex m or n, or else it is as good as any other.
    if count <= high and n <= high and body.cells.shape[1] == 2 and not table.options.get("header"):
        raise table.error(
            0,
            "this may be an edge, or the numbers of vertices and edges. Pass header=False or True.",
        )
    return numbered(body, n, table.path, min(low, 1))._replace(columns="edges below their count")


def numbered(body: Table | None, n: int, path: PathLike, first: int = 1) -> Entries:
    """Rows of two indices and perhaps a weight, for n vertices that count from `first`."""
    files.require_vertices(path, n, n)
    vertices = list(map(str, range(first, first + n)))
    if body is None:
        return Entries(np.empty((0, 2), int), np.empty(0), vertices)
    pairs = (
        np.column_stack([columns.numbers(body, body.require(i, "index"), "index") for i in (0, 1)])
        - first
    )
    wrong = ((pairs < 0) | (pairs >= n) | (pairs % 1 != 0)).any(axis=1)
    if wrong.any():
        raise body.error(
            int(wrong.argmax()),
            f"an index is not between {first} and {first + n - 1}. Correct it or the size line.",
        )
    weights = np.ones(len(pairs))
    if body.cells.shape[1] > 2:
        weights = columns.numbers(body, body.require(2, "weight"), "weight")
    return Entries(pairs.astype(np.int64), weights, vertices)


def matrix_market(table: Table, banner: str) -> Entries:
    """Coordinate or array format. SciPy's reader wants an exact banner and decimal points."""
    words = banner.lower()
    if re.search("complex|hermitian|skew", words):
        raise ValueError(f"{table.path} holds a complex or skew matrix. Save its absolute values.")
    commented = re.search(r"(\d+)\s+(\d+)\s+(\d+)\s*$", table.preamble)
    if commented and int(commented[3]) == len(table.cells):  # as Network Repository has it
        cells = np.pad(
            table.cells, ((0, 0), (0, 3 - min(3, table.cells.shape[1]))), constant_values=""
        )
        table = replace(table, cells=cells.astype(TEXT)).under(
            [*commented.groups(), *[""] * (cells.shape[1] - 3)]
        )
    sizes = [cell for cell in table.cells[0].tolist() if cell]
    if len(sizes) not in (2, 3) or not all(re.fullmatch(r"\d{1,30}", size) for size in sizes):
        raise table.error(0, "expected the size line 'rows columns entries'. Add it.")
    n, width, *stored = map(int, sizes)
    files.require_vertices(table.path, n, width)
    packed = "symmetric" in words
    expected = stored[0] if stored else n * (n + 1) // 2 if packed else n * n
    if len(table.cells) - 1 != expected:
        raise table.error(
            0,
            f"{expected:,} entries are declared, but {len(table.cells) - 1:,} follow. The file may "
            "be cut off; if it is whole, correct this line.",
        )
    found = numbered(table.rows(1) if stored and expected else None, n, table.path)
    if not stored:
        where, body = (
            np.triu_indices(n) if packed else np.divmod(np.arange(n * n), n),
            table.rows(1),
        )
        found = Entries(
            np.column_stack(where), columns.numbers(body, body.cells[:, 0], "entry"), found.vertices
        )
    return found._replace(columns="Matrix Market")


def matlab(path: PathLike, data: bytes) -> Any:
    """SuiteSparse's `Problem.A`, or the square matrix in the file."""
    variables = matlab_variables(path, data)
    problem = variables.get("Problem")
    return _only_matrix(path, problem if isinstance(problem, dict) else variables)


def matlab_variables(path: PathLike, data: bytes) -> dict[str, Any]:
    """The variables of a .mat file."""
    _measure_matlab(path, data)
    try:
        return scipy.io.loadmat(io.BytesIO(data), simplify_cells=True)
    except NotImplementedError:
        raise ValueError(
            f"{path} is a MATLAB 7.3 file. Save it with -v7, or as Matrix Market."
        ) from None
    except Exception as error:  # SciPy raises many kinds for a damaged file
        raise ValueError(f"{path} is damaged or cut off ({error}). Fetch it again.") from None


def _measure_matlab(path: PathLike, data: bytes) -> None:
    """Hold what the compressed variables unpack to against the limit, without keeping it."""
    order, place, size = "<" if data[126:128] == b"IM" else ">", 128, 0
    while data.startswith(b"MATLAB 5") and place + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, place)
        place += 8 + length
        unpack = zlib.decompressobj()
        for start in (
            range(place - length, min(place, len(data)), _PIECE) if kind == _COMPRESSED else ()
        ):
            try:
                size += len(unpack.decompress(data[start : min(start + _PIECE, place)]))
            except zlib.error:
                return  # SciPy reports it
            files.require_size(path, size)


def numpy_array(path: PathLike, data: bytes) -> np.ndarray:
    """The array of an .npy file."""
    try:
        return files.read_array(io.BytesIO(data))
    except EOFError as error:
        raise ValueError(f"{path} is damaged or cut off, or needs pickle ({error}).") from None


def as_edges(array: Any, asked: bool) -> np.ndarray | None:
    """The rows of a dense array that lists edges, as (m, 2), (m, 3) or (2, m), if it is one."""
    if sp.issparse(array) or array.ndim != 2 or array.dtype.kind not in "iuf":
        return None
    rows, width = array.shape
    listed = array.T if rows == 2 and width > 3 else array
    fits = listed.shape[1] in (2, 3) and len(listed) and not (listed[:, :2] % 1).any()
    return listed if fits and (asked or rows != width) else None


def numpy_archive(path: PathLike, data: bytes) -> Any:
    """`scipy.sparse.save_npz`, the CSR parts `adj_*`, or a square array."""
    arrays = files.read_arrays(path, io.BytesIO(data))
    if not arrays:
        raise ValueError(f"{path} holds only arrays that need pickle. Save plain ones.")
    prefix = next(
        (p for p in ("adj_", "adj_matrix.", "") if {p + "data", p + "shape"} <= arrays.keys()), None
    )
    if prefix is None:
        return _only_matrix(path, arrays)
    shape = tuple(arrays[prefix + "shape"].ravel().tolist())
    files.require_vertices(path, shape[0], shape[-1])
    try:
        if prefix:
            parts = tuple(arrays[prefix + name] for name in ("data", "indices", "indptr"))
            matrix = sp.csr_array(parts, shape=shape)
        else:
            matrix = sp.load_npz(io.BytesIO(data))
    except (KeyError, TypeError, ValueError, NotImplementedError) as error:
        raise ValueError(
            f"{path} does not hold a whole sparse matrix ({error}). Save it again."
        ) from None
    return matrix


def _only_matrix(path: PathLike, variables: dict[str, Any]) -> Any:
    matrices = {
        name: value
        for name, value in variables.items()
        if (sp.issparse(value) or isinstance(value, np.ndarray)) and value.ndim == 2
    }
    usual = [name for name in matrices if name.lower() in _USUAL_NAMES]
    usual = [name for name in usual if name == "A"] or usual
    square = usual or [name for name, value in matrices.items() if len(set(value.shape)) == 1]
    stacks = [value for value in variables.values() if is_stack(value)]
    if stacks and not square and all(as_edges(each, False) is None for each in matrices.values()):
        return stacks[0]  # which `entries` refuses, with the name of the right reader
    square = square or list(matrices)[:1] * (len(matrices) == 1)
    if len(square) != 1:
        raise ValueError(
            f"{path} holds {len(square)} square matrices. Save the adjacency alone, or name it A."
        )
    return matrices[square[0]]


def entries(path: PathLike, matrix: Any, first: int) -> Entries:
    """Of a square matrix, whose vertices count from `first`."""
    if is_stack(matrix):
        raise ValueError(
            f"{path} holds an array of shape {matrix.shape}, which is a sequence of graphs. Read "
            "it with read_snapshots, or save one square matrix."
        )
    if matrix.ndim != 2:
        raise ValueError(f"{path} holds an array of shape {matrix.shape}. Save one square matrix.")
    files.require_vertices(path, *matrix.shape)
    if matrix.dtype.kind not in "biuf":
        raise ValueError(f"{path} holds a matrix of {matrix.dtype}. Save real weights.")
    if hasattr(matrix, "check_format"):
        try:
            matrix.check_format(full_check=True)
        except ValueError as error:
            raise ValueError(
                f"{path} holds a damaged sparse matrix ({error}). Save it again."
            ) from None
    found = sp.coo_array(matrix if sp.issparse(matrix) else matrix.astype(float))
    vertices = list(map(str, range(first, first + matrix.shape[0])))
    return Entries(np.column_stack(found.coords), found.data.astype(float), vertices)


def is_stack(value: Any) -> bool:
    """Whether `value` is a (T, n, n) or (n, n, T) array."""
    return getattr(value, "ndim", 0) == 3 and value.shape[1] in (value.shape[0], value.shape[2])
