"""Matrices as users bring them, turned into float64 NumPy or CSR arrays and checked."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from jax.experimental.sparse import BCOO

from gfi._util import naming, validation

SparseMatrix: TypeAlias = sp.csr_array
Matrix: TypeAlias = np.ndarray | SparseMatrix
"""A matrix on the host, in float64."""

EPS = float(np.finfo(float).eps)
_ASYMMETRY = 100  # in units of eps times the largest entry


def convert(matrix: Any, name: str) -> tuple[Matrix, float]:
    """A square real `matrix` in float64, and the rounding unit of the dtype that it came in."""
    if validation.is_traced(matrix):
        raise TypeError(f"{name} is traced, but is needed on the host. Call this outside of jit.")
    if naming.is_pandas(matrix, "DataFrame"):
        matrix = naming.named(matrix)[0]
    if isinstance(matrix, BCOO):
        require_square(matrix.shape, name)
        matrix = from_entries(*stored_entries(matrix), matrix.shape[0])
    array: Any = matrix if sp.issparse(matrix) else np.asarray(matrix)
    if array.dtype.kind not in "biuf":
        found = type(matrix).__name__ if array.dtype.kind == "O" else f"dtype {array.dtype}"
        raise TypeError(f"{name} must be a real NumPy, JAX or SciPy sparse matrix, not {found}.")
    require_square(array.shape, name)
    eps = np.finfo(array.dtype if array.dtype in (np.float16, np.float32) else np.float64).eps
    if not sp.issparse(array):
        return np.asarray(array, dtype=float), float(eps)
    # Widen first: duplicate entries of a small integer type overflow when they are summed.
    if array.format == "coo":
        array = sp.coo_array((array.data.astype(float), array.coords), shape=array.shape)
    ready = isinstance(array, sp.csr_array) and array.dtype == float
    result = array if ready else sp.csr_array(array, dtype=float)
    if not result.has_canonical_format:
        result = result.copy()
        result.sum_duplicates()
    return result, float(eps)


def stored_entries(matrix: BCOO) -> tuple[Any, Any]:
    """The values (nse,) and the positions (nse, 2) that a matrix stores, whatever its layout."""
    if matrix.n_sparse != 2:
        matrix = matrix.update_layout(n_batch=0, n_dense=0)
    return matrix.data, matrix.indices


def from_entries(values: Any, positions: Any, n: int) -> sp.coo_array:
    """The n × n matrix with the entries of a BCOO, which marks its padding by positions past n."""
    values, positions = np.asarray(values), np.asarray(positions)
    if positions.max(initial=0) >= n:
        inside = (positions < n).all(axis=1)
        values, positions = values[inside], positions[inside]
    return sp.coo_array((values, tuple(positions.T)), shape=(n, n))


def require_square(shape: tuple[int, ...], name: str) -> None:
    """Raise unless `shape` is (n, n) with n ≥ 1."""
    if shape == (0, 0):
        raise ValueError(f"{name} is empty. Pass a graph with at least one vertex.")
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"{name} is not square: it has shape {shape}. Pass an n × n matrix.")


def entries(matrix: Matrix) -> np.ndarray:
    """The stored entries."""
    return matrix.data if sp.issparse(matrix) else matrix


def largest(matrix: Matrix) -> float:
    """The largest absolute entry."""
    return float(max(entries(matrix).max(initial=0), -entries(matrix).min(initial=0)))


def require_finite(matrix: Matrix, name: str) -> float:
    """Raise unless `matrix` is finite. Returns the largest absolute entry."""
    if not np.isfinite(size := largest(matrix)):
        raise ValueError(
            f"{name} is not finite: it holds NaN or infinity. Look for a missing value or a "
            "division by a zero degree."
        )
    return size


def require_symmetric(matrix: Matrix, eps: float, name: str) -> None:
    """Raise unless `matrix` is finite, and symmetric up to rounding."""
    size = require_finite(matrix, name)
    difference = entries(matrix - matrix.T).max(initial=0)
    if difference > _ASYMMETRY * eps * size:
        raise ValueError(
            f"{name} is not symmetric (largest difference {difference:.2g}). For a directed "
            "graph, pass (A + A.T) / 2. For a random-walk Laplacian, use the normalized one "
            "and filter with mass=degrees."
        )


def symmetric(matrix: Any, name: str) -> Matrix:
    """`matrix`, converted and checked."""
    result, eps = convert(matrix, name)
    require_symmetric(result, eps, name)
    return result


def adjacency(matrix: Any) -> Matrix:
    """A converted and checked adjacency matrix. What is not finite on its diagonal becomes 0."""
    result, eps = convert(matrix, "The adjacency")
    if (loops := np.flatnonzero(~np.isfinite(result.diagonal()))).size:
        result = result.copy()
        result[loops, loops] = 0
    require_symmetric(result, eps, "The adjacency")
    return result


def dense(matrix: Any) -> Any:
    """A SciPy matrix as a NumPy array, and a `BCOO` as a JAX array. Only for small n."""
    if isinstance(matrix, BCOO):
        return matrix.todense()
    return matrix.toarray() if sp.issparse(matrix) else matrix


def nbytes(matrix: Matrix) -> int:
    """The memory that `matrix` takes."""
    return matrix.data.nbytes + matrix.indices.nbytes if sp.issparse(matrix) else matrix.nbytes


def same_pattern(a: Matrix, b: Matrix) -> bool:
    """Whether two matrices of one shape store the same entries."""
    if not (sp.issparse(a) and sp.issparse(b)):
        return sp.issparse(a) == sp.issparse(b)
    return np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)


def filled(pattern: Matrix, data: np.ndarray) -> Matrix:
    """The sparse matrix with the entries `data` in the places that `pattern` stores."""
    return sp.csr_array((data, pattern.indices, pattern.indptr), pattern.shape)


def absolute(matrix: Matrix) -> Matrix:
    """`abs(matrix)`, without a copy of a sparse pattern."""
    return filled(matrix, np.abs(matrix.data)) if sp.issparse(matrix) else np.abs(matrix)


def on_common_pattern(matrices: Sequence[Matrix]) -> tuple[Matrix, np.ndarray]:
    """A pattern with every entry that any of the sparse matrices stores, and their data in it."""
    patterns: list[Matrix] = []
    owners = []
    for each in matrices:
        same = (i for i, known in enumerate(patterns) if same_pattern(each, known))
        owners.append(next(same, len(patterns)))
        patterns += [each] * (owners[-1] == len(patterns))
    if len(patterns) == 1:
        return patterns[0], np.stack([each.data for each in matrices])
    ones = [filled(each, np.ones(each.nnz, bool)) for each in patterns]
    union = sum(ones[1:], ones[0])
    numbers = filled(union, np.arange(1, union.nnz + 1))
    places = [numbers.multiply(each).data - 1 for each in ones]
    data = np.zeros((len(matrices), union.nnz))
    for row, each, owner in zip(data, matrices, owners):
        row[places[owner]] = each.data
    return union, data


def gershgorin(matrix: Matrix) -> tuple[float, float]:
    """Bounds from below and above on the eigenvalues."""
    diagonal = matrix.diagonal()
    radii = absolute(matrix) @ np.ones(len(diagonal)) - np.abs(diagonal)
    return float((diagonal - radii).min()), float((diagonal + radii).max())


def scale(matrix: Matrix) -> float:
    """The largest absolute row sum, which bounds the eigenvalues."""
    return float((absolute(matrix) @ np.ones(matrix.shape[0])).max())


def norm_bound(matrix: Matrix) -> float:
    """A bound on ‖S‖₂: max (|S| x)ᵢ / xᵢ for a positive x (Collatz and Wielandt).

    With x = 1 it is Gershgorin's, which hubs spoil. A few power steps on x mend that.
    """
    sizes, x, bound = absolute(matrix), np.ones(matrix.shape[0]), np.inf
    for _ in range(4):
        image = sizes @ x
        bound = min(bound, (image / x).max())
        # The geometric mean stops the swing between a hub and its leaves.
        x = np.sqrt(x * image / (bound or 1)) + EPS
    return float(bound)


def row_indices(matrix: Matrix) -> np.ndarray:
    """The row of each stored entry of a sparse matrix."""
    return np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))


def shifted(matrix: Matrix, shift: float) -> Matrix:
    """S − shift · I, for a sparse S."""
    return matrix - shift * sp.eye_array(matrix.shape[0], format="csr")


def pruned(matrix: Matrix, allowed: float, count: int) -> tuple[Matrix, np.ndarray, float]:
    """A sparse matrix without its faintest edges, and without the vertices that this isolates.

    Of those, the `count` with the lowest diagonal stay. Also returns the vertices that stay, and a
    bound of at most `allowed` on the norm of the entries that went. The vertices come by degree,
    for a product is faster where rows of one length follow each other.
    """
    n, sizes, longest = matrix.shape[0], np.abs(matrix.data), np.diff(matrix.indptr).max(initial=1)
    faint = sizes <= allowed / longest**0.5
    dropped = scale(filled(matrix, sizes * faint))
    if dropped > allowed:
        faint = sizes <= allowed / longest
    if 8 * np.count_nonzero(faint) < matrix.nnz:  # the copy would cost more than it saves
        return matrix, np.arange(n), 0.0
    core = filled(matrix, matrix.data * ~faint).copy()
    core.eliminate_zeros()
    diagonal = core.diagonal()
    degrees = np.diff(core.indptr) - (diagonal != 0)
    kept = np.lexsort((diagonal * (degrees == 0), -degrees))[: np.count_nonzero(degrees) + count]
    return core[kept][:, kept], kept, min(dropped, allowed)


def column_norms(block: np.ndarray) -> np.ndarray:
    """The Euclidean norm of each column."""
    return np.sqrt(np.einsum("ij,ij->j", block, block))
