"""The solvers behind `gfi.paper.lowest`, which JAX can trace: one dense, and one by callback.

Each returns three things:

- The lowest k + 1 eigenvalues, or all of them if k = n.
- The lowest k eigenvectors V. They are NaN if rounding hides the gap after eigenvalue k.
- A function that maps R to the Z ⟂ V with S Z − Z Λ = (I − V Vᵀ) R. It is a pytree.

For a matrix that is not finite or clearly not symmetric, all results are NaN.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.buffer_callback import buffer_callback
from jax.tree_util import Partial
from jaxtyping import Array

from gfi._numerics import linalg
from gfi._solvers import complement, lowest
from gfi._solvers.dense import orthonormal
from gfi._solvers.factorization import Factorizer
from gfi._solvers.request import Request
from gfi._util import host_matrices, parallel
from gfi._util.host_matrices import EPS, Matrix

# The asymmetry that is allowed, relative to the largest entry. A finite difference in one entry
# stays below it, and a directed graph does not.
_ASYMMETRY = 1e-3
_factorize = Factorizer()  # keeps the last pattern's ordering, for the next step of an optimizer


def is_nearly_symmetric(matrix: Any, transpose: Any) -> Any:
    """Whether a dense or a SciPy sparse matrix is symmetric up to `_ASYMMETRY`, and free of NaN."""
    return abs(matrix - transpose).max() <= _ASYMMETRY * abs(matrix).max()


def dense(matrix: Array, k: int) -> tuple[Array, Array, Partial]:
    """From a full eigendecomposition, in JAX."""
    matrix = jnp.where(is_nearly_symmetric(matrix, matrix.T), (matrix + matrix.T) / 2, jnp.nan)
    values, vectors, _ = linalg.eigensystem(matrix, k)
    rounding = jnp.finfo(values.dtype).eps ** 0.75 * jnp.abs(values).max()
    gaps = values[k:, None] - values[:k]
    low = jnp.where((gaps > rounding).all(), vectors[:, :k], jnp.nan)
    return (
        linalg.snap_to_zero(values[: k + 1], linalg.rounding(matrix)),
        low,
        Partial(_divide, vectors[:, k:], gaps),
    )


@linalg.precise
def _divide(high: Array, gaps: Array, right: Array) -> Array:
    """Z, from the eigenvectors `high` above the lowest k, in which the system is diagonal."""
    return high @ (high.T @ right / gaps)


def sparse(entries: Array, positions: Array, n: int, k: int) -> tuple[Array, Array, Partial]:
    """By gfi's sparse solvers, which run on the host in float64."""
    shapes = [(min(k + 1, n),), (n, k)]
    values, vectors = _on_host(partial(_lowest, n, k), shapes, positions, entries)
    return values, vectors, Partial(_solve_by_callback, positions, entries, values, vectors)


def _solve_by_callback(
    positions: Array, entries: Array, values: Array, vectors: Array, right: Array
) -> Array:
    return _on_host(_solve, [right.shape], positions, entries, values, vectors, right)[0]


def _on_host(
    function: Callable[..., list[np.ndarray]], shapes: list, positions: Array, *arrays: Array
) -> list[Array]:
    """`function(positions, *arrays)` in NumPy. Its results have these shapes, and the same dtype.

    On the CPU, `jax.pure_callback` copies its arguments on the threads that run the program, and
    deadlocks if those are all in callbacks. It also rounds to float32 on a thread that has not
    entered `jax.enable_x64()`. `buffer_callback` does neither, but needs its arrays on the host.
    """
    dtype = arrays[0].dtype
    results = [jax.ShapeDtypeStruct(shape, dtype) for shape in shapes]

    @parallel.single_blas()
    def call(*given: Any) -> list[np.ndarray]:
        return [each.astype(dtype, copy=False) for each in function(*map(np.asarray, given))]

    def fill(_: Any, buffers: list, *given: Any) -> None:
        for buffer, result in zip(buffers, call(*given)):
            np.asarray(buffer)[...] = result

    return jax.lax.platform_dependent(
        positions,
        *arrays,
        cpu=buffer_callback(fill, results, vmap_method="sequential"),
        default=partial(jax.pure_callback, call, results, vmap_method="sequential"),
    )


def _symmetric_part(entries: np.ndarray, positions: np.ndarray, n: int) -> Matrix | None:
    """The matrix in SciPy's form, or None if it is not finite or not symmetric."""
    matrix = host_matrices.convert(
        host_matrices.from_entries(entries, positions, n), "The operator"
    )[0]
    mirrored = matrix.T.tocsr()
    if not (np.isfinite(matrix.data).all() and is_nearly_symmetric(matrix, mirrored)):
        return None
    return (matrix + mirrored) / 2


def _lowest(n: int, k: int, positions: np.ndarray, entries: np.ndarray) -> list[np.ndarray]:
    count, undefined = min(k + 1, n), np.full((n, k), np.nan)
    if (matrix := _symmetric_part(entries, positions, n)) is None:
        return [np.full(count, np.nan), undefined]
    found = lowest.solve(matrix, Request(count, count), factorize=_factorize)
    values = found.values_with_zeros()
    # The solve is in float64, but rounding the entries can split a repeated eigenvalue too.
    rounding = max(EPS**0.75, float(np.finfo(entries.dtype).eps)) * found.scale
    has_gap = k == n or values[k] - values[k - 1] > rounding
    return [values, found.vectors[:, :k] if has_gap else undefined]


def _solve(positions: np.ndarray, entries: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
    values, vectors, right = (np.asarray(each, float) for each in arrays)
    n, k = vectors.shape
    if not (np.isfinite(vectors).all() and np.isfinite(right).all()):
        return [np.full((n, k), np.nan)]
    if k == n:
        return [np.zeros((n, k))]
    matrix = _symmetric_part(entries, positions, n)
    return [complement.solve_exactly(matrix, values, orthonormal(vectors), right, _factorize)]
