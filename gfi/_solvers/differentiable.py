"""The two eigensolvers behind `gfi.paper.lowest`, in a form that JAX can trace.

`solve_dense` works in JAX itself. `solve_sparse` calls back from JAX to this package's NumPy
solvers. Neither defines a derivative. They return what `gfi/paper/eigenpairs.py` builds its
derivative from:

- The lowest k + 1 eigenvalues of the symmetric matrix S, or all of them if k = n.
- The lowest k eigenvectors V. They are NaN if rounding hides the gap after eigenvalue k.
- A linear solver, as a function that is also a pytree. It maps an n × k array R to the Z with
  S Z − Z Λ = (I − V Vᵀ) R and Vᵀ Z = 0, where Λ holds the lowest k eigenvalues.

For a matrix that is not finite or clearly not symmetric, all results are NaN, because traced code
cannot raise an error that depends on the values.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.buffer_callback import Buffer, buffer_callback
from jax.tree_util import Partial
from jaxtyping import Array

from gfi._numerics import linalg
from gfi._solvers import complement, lowest
from gfi._solvers.dense import orthonormal
from gfi._solvers.factorization import Factorizer
from gfi._solvers.request import Request
from gfi._util import host_matrices, parallel
from gfi._util.host_matrices import EPS, SparseMatrix

_Matrix = TypeVar("_Matrix", np.ndarray, Array, SparseMatrix)

# The asymmetry that is allowed, relative to the largest entry. A finite difference in one entry
# stays below it, and a directed graph does not.
_MAX_ASYMMETRY = 1e-3
# All calls share this factorizer, so that each step of an optimizer reuses the last one's ordering.
_FACTORIZER = Factorizer()


def is_nearly_symmetric(matrix: _Matrix, transpose: _Matrix) -> np.bool_ | Array:
    """Whether `matrix` equals its `transpose` up to `_MAX_ASYMMETRY`, and holds no NaN."""
    return abs(matrix - transpose).max() <= _MAX_ASYMMETRY * abs(matrix).max()


def solve_dense(matrix: Array, k: int) -> tuple[Array, Array, Partial]:
    """The eigenvalues, eigenvectors and linear solver of a dense matrix, by a full `eigh`."""
    matrix = jnp.where(is_nearly_symmetric(matrix, matrix.T), (matrix + matrix.T) / 2, jnp.nan)
    values, vectors, _ = linalg.eigensystem(matrix, k)  # all n pairs, with extra care for k
    # A gap up to this size is put down to rounding. The power is a rule of thumb.
    rounding = jnp.finfo(values.dtype).eps ** 0.75 * jnp.abs(values).max()
    gaps = values[k:, None] - values[:k]  # λ_j − λ_i, with a row for each j > k
    low_vectors = jnp.where((gaps > rounding).all(), vectors[:, :k], jnp.nan)
    return (
        linalg.snap_to_zero(values[: k + 1], linalg.eigenvalue_rounding(matrix)),
        low_vectors,
        Partial(_solve_in_eigenbasis, vectors[:, k:], gaps),
    )


@linalg.highest_precision
def _solve_in_eigenbasis(high_vectors: Array, gaps: Array, right_sides: Array) -> Array:
    """Solve for Z in the basis of the eigenvectors above the k-th, where the system is diagonal."""
    return high_vectors @ (high_vectors.T @ right_sides / gaps)


def solve_sparse(entries: Array, positions: Array, n: int, k: int) -> tuple[Array, Array, Partial]:
    """The eigenvalues, eigenvectors and linear solver of a sparse n × n matrix.

    `entries` and `positions` are the data and the indices of a `BCOO`. The work is done in float64
    by NumPy and SciPy, and the results are rounded to the dtype of `entries`.
    """
    shapes = [(min(k + 1, n),), (n, k)]
    values, vectors = _call_numpy(partial(_eigenpairs_in_numpy, n, k), shapes, positions, entries)
    return values, vectors, Partial(_solve_by_callback, positions, entries, (values, vectors))


def _solve_by_callback(
    positions: Array, entries: Array, eigenpairs: tuple[Array, Array], right_sides: Array
) -> Array:
    """Solve for Z with a sparse matrix, by calling `_solve_in_numpy` from traced code."""
    shapes = [right_sides.shape]
    return _call_numpy(_solve_in_numpy, shapes, positions, entries, *eigenpairs, right_sides)[0]


def _call_numpy(
    function: Callable[..., list[np.ndarray]],
    shapes: Sequence[tuple[int, ...]],
    positions: Array,
    *arrays: Array,
) -> list[Array]:
    """Call `function(positions, *arrays)` on NumPy arrays, from code that JAX traces.

    The function returns arrays of these `shapes`, which are converted to the dtype of `arrays[0]`.

    `jax.pure_callback` is the usual way, but has two faults on the CPU. It copies its arguments on
    the threads that run the program, and deadlocks if those are all in callbacks. It also rounds to
    float32 on a thread that has not entered `jax.enable_x64()`. `buffer_callback` does neither, but
    works only for arrays in the CPU's memory. So each platform gets the one that suits it.
    """
    dtype = arrays[0].dtype
    result_types = [jax.ShapeDtypeStruct(shape, dtype) for shape in shapes]

    @parallel.single_threaded_blas()
    def return_results(*arguments: Array | Buffer) -> list[np.ndarray]:
        results = function(*map(np.asarray, arguments))
        return [result.astype(dtype, copy=False) for result in results]

    def write_results(_context: object, buffers: list[Buffer], *arguments: Buffer) -> None:
        for buffer, result in zip(buffers, return_results(*arguments)):
            np.asarray(buffer)[...] = result

    return jax.lax.platform_dependent(
        positions,
        *arrays,
        cpu=buffer_callback(write_results, result_types, vmap_method="sequential"),
        default=partial(jax.pure_callback, return_results, result_types, vmap_method="sequential"),
    )


def _symmetric_part(entries: np.ndarray, positions: np.ndarray, n: int) -> SparseMatrix | None:
    """(S + Sᵀ) / 2 as a SciPy matrix, or None if S is not finite or not nearly symmetric."""
    matrix: SparseMatrix
    matrix, _ = host_matrices.convert(
        host_matrices.from_entries(entries, positions, n), "The operator"
    )
    transpose = matrix.T.tocsr()
    if not (np.isfinite(matrix.data).all() and is_nearly_symmetric(matrix, transpose)):
        return None
    return (matrix + transpose) / 2


def _eigenpairs_in_numpy(
    n: int, k: int, positions: np.ndarray, entries: np.ndarray
) -> list[np.ndarray]:
    """The eigenvalues and the eigenvectors that `solve_sparse` returns."""
    count = min(k + 1, n)
    undefined_vectors = np.full((n, k), np.nan)
    if (matrix := _symmetric_part(entries, positions, n)) is None:
        return [np.full(count, np.nan), undefined_vectors]
    solution = lowest.solve(matrix, Request(k=count, size=count), factorize=_FACTORIZER)
    values = solution.snapped_values()  # Those within rounding of zero are exactly 0.
    # The solve is in float64, but rounding the entries can split a repeated eigenvalue too.
    # `solution.scale` is a bound on ‖S‖₂.
    rounding = max(EPS**0.75, float(np.finfo(entries.dtype).eps)) * solution.scale
    has_gap = k == n or values[k] - values[k - 1] > rounding
    return [values, solution.vectors[:, :k] if has_gap else undefined_vectors]


def _solve_in_numpy(
    positions: np.ndarray, entries: np.ndarray, *arrays: np.ndarray
) -> list[np.ndarray]:
    """Z, as the only item of a list. `arrays` are the eigenvalues, the eigenvectors V, and R."""
    values, vectors, right_sides = (np.asarray(array, float) for array in arrays)
    n, k = vectors.shape
    if not (np.isfinite(vectors).all() and np.isfinite(right_sides).all()):
        return [np.full((n, k), np.nan)]
    if k == n:  # Only zero is orthogonal to all eigenvectors.
        return [np.zeros((n, k))]
    matrix = _symmetric_part(entries, positions, n)
    vectors = orthonormal(vectors)  # They may have been rounded to float32.
    return [complement.solve_exactly(matrix, values, vectors, right_sides, factorize=_FACTORIZER)]
