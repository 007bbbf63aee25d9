"""Graphs stored as matrices: Matrix Market, MATLAB and NumPy files."""

import io
import re
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from gfi.io import columns, files
from gfi.io.edge_list import Entries
from gfi.io.files import PathLike
from gfi.io.table import Table

BANNER = re.compile(r"^[ \t]*%*[ \t]*matrix[ _-]?market\b.*", re.IGNORECASE | re.MULTILINE)
_USUAL_NAMES = ("a", "adjacency", "adj", "w", "network", "graph")


def has_size_line(table: Table) -> bool:
    """Whether the first row is "n n m" above m rows: Matrix Market that lost its banner."""
    first = table.cells[0].tolist()
    sized = len(first) == 3 and first[0] == first[1] and first[2] == str(len(table.cells) - 1)
    return sized and first[0].isdecimal() and (table.cells[-1, 2] == "" or len(table.cells) > 8)


def matrix_market(table: Table, banner: str) -> Entries:
    """Coordinate or array format. SciPy's reader wants an exact banner and decimal points."""
    words = banner.lower()
    if re.search("complex|hermitian|skew", words):
        raise ValueError(f"{table.path} holds a complex or skew matrix. Save its absolute values.")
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
    vertices = list(map(str, range(1, n + 1)))
    if not expected:
        return Entries(np.empty((0, 2), int), np.empty(0), vertices)
    body = table.rows(1)
    if not stored:
        where = np.triu_indices(n) if packed else np.divmod(np.arange(n * n), n)
        return Entries(
            np.column_stack(where), columns.numbers(body, body.cells[:, 0], "entry"), vertices
        )
    pairs = np.column_stack(
        [columns.numbers(body, body.require(i, "index"), "index") for i in (0, 1)]
    )
    wrong = ((pairs < 1) | (pairs > n) | (pairs % 1 != 0)).any(axis=1)
    if wrong.any():
        raise body.error(
            int(wrong.argmax()), f"an index is not between 1 and {n}. Correct it or the size line."
        )
    weights = np.ones(expected)
    if body.cells.shape[1] > 2:
        weights = columns.numbers(body, body.require(2, "weight"), "weight")
    return Entries(pairs.astype(np.int64) - 1, weights, vertices)


def matlab(path: PathLike, data: bytes) -> Entries:
    """SuiteSparse's `Problem.A`, or the square matrix in the file. Vertices count from 1."""
    try:
        variables = scipy.io.loadmat(io.BytesIO(data), simplify_cells=True)
    except NotImplementedError:
        raise ValueError(
            f"{path} is a MATLAB 7.3 file. Save it with -v7, or as Matrix Market."
        ) from None
    except Exception as error:  # SciPy raises many kinds for a damaged file
        raise ValueError(f"{path} is damaged or cut off ({error}). Fetch it again.") from None
    problem = variables.get("Problem")
    return _entries(
        path, _only_matrix(path, problem if isinstance(problem, dict) else variables), 1
    )


def numpy_archive(path: PathLike, data: bytes) -> Entries:
    """`scipy.sparse.save_npz`, the CSR parts `adj_*`, or a square array. Vertices count from 0."""
    arrays = files.read_arrays(path, io.BytesIO(data), limited=True)
    if not arrays:
        raise ValueError(f"{path} is a workbook or an archive. Export or unpack it as CSV.")
    prefix = next(
        (p for p in ("adj_", "adj_matrix.", "") if {p + "data", p + "shape"} <= arrays.keys()), None
    )
    if prefix is None:
        return _entries(path, _only_matrix(path, arrays), 0)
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
    return _entries(path, matrix, 0)


def _only_matrix(path: PathLike, variables: dict[str, Any]) -> Any:
    matrices = {
        name: value
        for name, value in variables.items()
        if (sp.issparse(value) or isinstance(value, np.ndarray)) and value.ndim == 2
    }
    usual = [name for name in matrices if name.lower() in _USUAL_NAMES]
    square = usual or [name for name, value in matrices.items() if len(set(value.shape)) == 1]
    if len(square) != 1:
        raise ValueError(
            f"{path} holds {len(square)} square matrices. Save the adjacency alone, or name it A."
        )
    return matrices[square[0]]


def _entries(path: PathLike, matrix: Any, first: int) -> Entries:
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
    entries = sp.coo_array(matrix if sp.issparse(matrix) else matrix.astype(float))
    vertices = list(map(str, range(first, first + matrix.shape[0])))
    return Entries(np.column_stack(entries.coords), entries.data.astype(float), vertices)
