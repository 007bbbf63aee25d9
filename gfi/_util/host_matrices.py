"""Matrices on the host: their conversion and checks, and small operations on them.

"On the host" means in NumPy and SciPy, rather than in JAX. A user may pass a matrix in many formats
and dtypes. `convert` turns it into a `Matrix`, which is a float64 NumPy array or a float64 CSR
array. The eigensolvers and the fit work only with those two.

The *pattern* of a sparse matrix is the set of positions at which it stores an entry. An argument
`name` is what an error message calls the matrix, such as "The adjacency" or "family(0.35)".
"""

import os
from collections.abc import Sequence
from typing import Any, TypeAlias, TypeGuard

import jax
import numpy as np
import numpy.typing as npt
import scipy.sparse as sp
from jax.experimental.sparse import BCOO

from gfi._util import naming, validation
from gfi._util.pandas_objects import is_pandas
from gfi._util.types import MatrixLike

SparseMatrix: TypeAlias = sp.csr_array
Matrix: TypeAlias = np.ndarray | SparseMatrix
"""A matrix on the host, in float64."""

EPS = float(np.finfo(float).eps)
"""The machine epsilon of float64."""

# A matrix counts as symmetric if S − Sᵀ is at most this many times eps · max |S_ij| in each entry.
# The factor is a rule of thumb for the rounding errors made while the matrix was built.
_ASYMMETRY_FACTOR = 100

# Every step of `norm_bound` gives a valid bound, so their number is only a rule of thumb.
_NORM_BOUND_STEPS = 4

# `drop_small_entries` must be able to drop this fraction of the entries, or its copy costs more
# than it saves.
_MIN_PRUNED_FRACTION = 1 / 8


def _is_sparse(matrix: Matrix) -> TypeGuard[SparseMatrix]:
    """`scipy.sparse.issparse`, in a form that the type checker can follow."""
    return sp.issparse(matrix)


def convert(matrix: MatrixLike, name: str) -> tuple[Matrix, float]:
    """Check that `matrix` is square and real, and convert it to a `Matrix`.

    Returns:
        The matrix in float64, and the machine epsilon of the dtype that it came in, which tells how
        accurate its entries are. For integers, that is the epsilon of float64. A sparse result has
        sorted indices and no duplicate entries. The result may share memory with the input.
    """
    if validation.is_traced(matrix):
        raise TypeError(
            f"{name} is traced by JAX, but this function computes with NumPy and needs its values. "
            "Call it outside of jit, vmap and grad."
        )
    if is_pandas(matrix, "DataFrame"):
        matrix, _ = naming.matrix_and_names(matrix)  # This orders the columns like the rows.
    if isinstance(matrix, BCOO):  # JAX's sparse format
        require_square(matrix.shape, name)
        matrix = from_entries(*stored_entries(matrix), matrix.shape[0])
    array: Any = matrix if sp.issparse(matrix) else np.asarray(matrix)
    if array.dtype.kind not in "biuf":
        given = type(matrix).__name__ if array.dtype.kind == "O" else f"dtype {array.dtype}"
        if isinstance(matrix, str | os.PathLike):
            given = "text or a path. To read a file, use gfi.io.read_graph"
        raise TypeError(f"{name} must be a real NumPy, JAX or SciPy sparse matrix, not {given}.")
    require_square(array.shape, name)
    eps = np.finfo(array.dtype if array.dtype in (np.float16, np.float32) else np.float64).eps
    if not sp.issparse(array):
        return np.asarray(array, dtype=float), float(eps)
    # The conversion to CSR sums duplicate entries, which could overflow in a small integer type.
    if array.format == "coo":
        array = sp.coo_array((array.data.astype(float), array.coords), shape=array.shape)
    is_float_csr = isinstance(array, sp.csr_array) and array.dtype == float
    result = array if is_float_csr else sp.csr_array(array, dtype=float)
    if not result.has_canonical_format:
        result = result.copy()
        result.sum_duplicates()
    return result, float(eps)


def stored_entries(matrix: BCOO) -> tuple[jax.Array, jax.Array]:
    """The values (nse,) and the positions (nse, 2) of a BCOO's nse entries, in any layout."""
    if matrix.n_sparse != 2:
        matrix = matrix.update_layout(n_batch=0, n_dense=0)
    return matrix.data, matrix.indices


def from_entries(values: npt.ArrayLike, positions: npt.ArrayLike, n: int) -> sp.coo_array:
    """Build an n × n SciPy matrix from the `stored_entries` of a BCOO.

    A BCOO may be padded with entries whose row or column is n or more. Those are left out.
    """
    values, positions = np.asarray(values), np.asarray(positions)
    if positions.max(initial=0) >= n:
        inside = (positions < n).all(axis=1)
        values, positions = values[inside], positions[inside]
    return sp.coo_array((values, tuple(positions.T)), shape=(n, n))


def require_square(shape: tuple[int, ...], name: str) -> None:
    """Raise ValueError unless `shape` is (n, n) with n ≥ 1."""
    if shape == (0, 0):
        raise ValueError(f"{name} is empty. Pass a graph with at least one vertex.")
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"{name} is not square: it has shape {shape}. Pass an n × n matrix.")


def entries(matrix: Matrix) -> np.ndarray:
    """The stored entries of a sparse matrix as a 1-D array, or a dense matrix itself."""
    return matrix.data if _is_sparse(matrix) else matrix


def max_abs_entry(matrix: Matrix) -> float:
    """The largest absolute value of an entry, max |S_ij|."""
    return float(max(entries(matrix).max(initial=0), -entries(matrix).min(initial=0)))


def require_finite(matrix: Matrix, name: str) -> float:
    """Raise ValueError unless `matrix` is finite. Return its largest absolute entry."""
    if not np.isfinite(size := max_abs_entry(matrix)):
        raise ValueError(
            f"{name} is not finite: it holds NaN or infinity. Look for a missing value or a "
            "division by a zero degree."
        )
    return size


def require_symmetric(matrix: Matrix, eps: float, name: str) -> None:
    """Raise ValueError unless `matrix` is finite, and symmetric up to rounding of size `eps`."""
    size = require_finite(matrix, name)
    difference = entries(matrix - matrix.T).max(initial=0)
    if difference > _ASYMMETRY_FACTOR * eps * size:
        raise ValueError(
            f"{name} is not symmetric (largest difference {difference:.2g}). For a directed "
            "graph, pass (A + A.T) / 2. For a random-walk Laplacian, use the normalized one "
            "and filter with mass=degrees."
        )


def as_symmetric(matrix: MatrixLike, name: str) -> Matrix:
    """Convert `matrix` to a `Matrix`, and check that it is finite and symmetric."""
    result, eps = convert(matrix, name)
    require_symmetric(result, eps, name)
    return result


def as_adjacency(matrix: MatrixLike) -> Matrix:
    """Convert an adjacency matrix to a `Matrix`, and check that it is finite and symmetric.

    NaN and infinity are allowed on the diagonal, where they are replaced by 0.
    """
    result, eps = convert(matrix, "The adjacency")
    if (loops := np.flatnonzero(~np.isfinite(result.diagonal()))).size:
        result = result.copy()
        result[loops, loops] = 0
    require_symmetric(result, eps, "The adjacency")
    return result


def to_dense(matrix: Any) -> Any:
    """Convert a SciPy sparse matrix to a NumPy array, or a `BCOO` to a JAX array.

    Anything else is returned unchanged. The result has n² entries, so this is only for small n.
    """
    if isinstance(matrix, BCOO):
        return matrix.todense()
    return matrix.toarray() if sp.issparse(matrix) else matrix


def nbytes(matrix: Matrix) -> int:
    """The bytes that `matrix` takes, not counting the n + 1 row pointers of a sparse one."""
    return matrix.data.nbytes + matrix.indices.nbytes if _is_sparse(matrix) else matrix.nbytes


def same_pattern(a: Matrix, b: Matrix) -> bool:
    """Whether two matrices of one shape are both dense, or both sparse with the same pattern."""
    if _is_sparse(a) and _is_sparse(b):
        return np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)
    return _is_sparse(a) == _is_sparse(b)


def with_entries(pattern: SparseMatrix, data: np.ndarray) -> SparseMatrix:
    """Build the sparse matrix with the pattern of `pattern` and the stored entries `data`."""
    return sp.csr_array((data, pattern.indices, pattern.indptr), pattern.shape)


def absolute(matrix: Matrix) -> Matrix:
    """The entrywise absolute value. A sparse result shares its index arrays with `matrix`."""
    return with_entries(matrix, np.abs(matrix.data)) if _is_sparse(matrix) else np.abs(matrix)


def on_common_pattern(matrices: Sequence[SparseMatrix]) -> tuple[SparseMatrix, np.ndarray]:
    """Express several sparse matrices in the union of their patterns.

    Returns:
        A matrix `union` with that pattern, whose values have no meaning, and an array `data` with a
        row for each matrix. Matrix i equals `with_entries(union, data[i])`.
    """
    patterns: list[SparseMatrix] = []  # the distinct patterns
    pattern_indices = []  # for each matrix, the index of its pattern in that list
    for matrix in matrices:
        index = next((i for i, known in enumerate(patterns) if same_pattern(matrix, known)), None)
        if index is None:
            index = len(patterns)
            patterns.append(matrix)
        pattern_indices.append(index)
    if len(patterns) == 1:
        return patterns[0], np.stack([matrix.data for matrix in matrices])

    masks = [with_entries(pattern, np.ones(pattern.nnz, bool)) for pattern in patterns]
    union = sum(masks[1:], masks[0])
    # Number the entries of the union, and let each mask select the numbers of its own entries.
    # The numbers start at 1, because the product would drop a zero.
    numbered = with_entries(union, np.arange(1, union.nnz + 1))
    positions = [numbered.multiply(mask).data - 1 for mask in masks]
    data = np.zeros((len(matrices), union.nnz))
    for row, matrix, index in zip(data, matrices, pattern_indices):
        row[positions[index]] = matrix.data
    return union, data


def gershgorin_bounds(matrix: Matrix) -> tuple[float, float]:
    """Gershgorin's lower and upper bound on the eigenvalues of a symmetric matrix."""
    diagonal = matrix.diagonal()
    radii = absolute(matrix) @ np.ones(len(diagonal)) - np.abs(diagonal)
    return float((diagonal - radii).min()), float((diagonal + radii).max())


def max_row_sum(matrix: Matrix) -> float:
    """The largest absolute row sum ‖S‖_∞, which bounds the absolute value of each eigenvalue."""
    return float((absolute(matrix) @ np.ones(matrix.shape[0])).max())


def norm_bound(matrix: Matrix) -> float:
    """An upper bound on ‖S‖₂ for a symmetric S, which is at least as tight as the largest row sum.

    For any positive vector x, ‖S‖₂ ≤ max_i (|S| x)_i / x_i (Collatz and Wielandt). With x = 1,
    that is Gershgorin's bound, which is far too large if the graph has hubs, which are vertices of
    very high degree. A few steps of the power method on |S| give a better x.
    """
    magnitudes = absolute(matrix)
    x, bound = np.ones(matrix.shape[0]), np.inf
    for _ in range(_NORM_BOUND_STEPS):
        image = magnitudes @ x
        bound = min(bound, (image / x).max())
        # A plain power step would move the weight back and forth between a hub and its neighbours.
        # The geometric mean of x and its image damps that, and EPS keeps x positive.
        x = np.sqrt(x * image / (bound or 1)) + EPS
    return float(bound)


def row_indices(matrix: SparseMatrix) -> np.ndarray:
    """The row index of each stored entry, in the order of `matrix.data`."""
    return np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))


def shifted(matrix: SparseMatrix, shift: float) -> SparseMatrix:
    """The sparse matrix S − shift · I."""
    return matrix - shift * sp.eye_array(matrix.shape[0], format="csr")


def drop_small_entries(
    matrix: SparseMatrix, allowed: float, count: int
) -> tuple[SparseMatrix, np.ndarray, float]:
    """Drop the negligible entries of a sparse symmetric matrix, and most isolated vertices.

    An iterative solver can work on the result, because products with it are cheaper. If too few
    entries are negligible for that to pay, the matrix is returned unchanged.

    Args:
        matrix: the matrix S.
        allowed: the largest norm ‖E‖₂ that the matrix E of the dropped entries may have.
        count: how many isolated vertices stay. The diagonal entry of such a vertex is an
            eigenvalue, so those with the lowest diagonal entries are chosen.

    Returns:
        The smaller matrix, the vertex of S that each of its rows stands for, and a bound on ‖E‖₂
        that is at most `allowed`. The rows of a pruned matrix are sorted by their number of
        entries, because a product is faster if rows of equal length follow each other.
    """
    magnitudes = np.abs(matrix.data)
    longest_row = np.diff(matrix.indptr).max(initial=1)
    # The largest row sum of |E| bounds ‖E‖₂. Try a generous threshold first. If that drops too
    # much, use one that keeps even the sum of the longest row within `allowed`.
    is_negligible = magnitudes <= allowed / longest_row**0.5
    dropped_norm = max_row_sum(with_entries(matrix, magnitudes * is_negligible))
    if dropped_norm > allowed:
        is_negligible = magnitudes <= allowed / longest_row
    if np.count_nonzero(is_negligible) < _MIN_PRUNED_FRACTION * matrix.nnz:
        return matrix, np.arange(matrix.shape[0]), 0.0

    sparser = with_entries(matrix, matrix.data * ~is_negligible).copy()
    sparser.eliminate_zeros()
    diagonal = sparser.diagonal()
    degrees = np.diff(sparser.indptr) - (diagonal != 0)
    # Sort by falling degree. The isolated vertices come last, sorted by their diagonal entries.
    order = np.lexsort((diagonal * (degrees == 0), -degrees))
    vertices = order[: np.count_nonzero(degrees) + count]
    return sparser[vertices][:, vertices], vertices, min(dropped_norm, allowed)


def column_norms(block: np.ndarray) -> np.ndarray:
    """The Euclidean norm of each column of a 2-D array."""
    return np.sqrt(np.einsum("ij,ij->j", block, block))
