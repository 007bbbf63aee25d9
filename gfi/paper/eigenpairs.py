"""The lowest eigenpairs of a dense or sparse matrix, with their derivatives.

One rule serves both. For S V = V Λ, the change of V has a part inside the span of V, which follows
from the k × k matrix Vᵀ dS V, and a part Z outside, which solves S Z − Z Λ = −(I − V Vᵀ) dS V. Only
the gap after eigenvalue k limits how well that system is conditioned.
"""

from functools import partial
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import scipy.sparse as sp
from jax.experimental.sparse import BCOO, BCSR
from jax.tree_util import Partial
from jaxtyping import Array, Float

from gfi import filters
from gfi._numerics import linalg
from gfi._solvers import differentiable
from gfi._util import host_matrices, validation
from gfi.filters import CoupledSpectrum, Spectrum


def lowest(operator: Any, k: int) -> Spectrum:
    """The lowest k eigenpairs of a symmetric matrix, differentiable in its entries.

    A dense matrix stays in JAX. A sparse one goes to gfi's solvers through a host callback, and
    no n × n array is formed, for the derivatives either.

    Where eigenvalues repeat among the k, single eigenpairs have no derivative. The subspace and
    `gfi.apply_filter` do, and their first derivatives are right. Pass the result to `apply_filter`
    as it is: a filter that is put together from `values` and `vectors` misses a term there.

    Args:
        operator: a dense array or a `BCOO` of shape (n, n).
        k: how many eigenpairs. Under `jit` it must be static.

    Returns:
        The eigenvalues (k,), ascending, and their orthonormal eigenvectors (n, k).

    Raises:
        ValueError: if eigenvalues k and k + 1 are equal to rounding, or the matrix is not finite or
            not symmetric. Where traced, the eigenvectors and all derivatives are NaN instead.

    >>> jax.grad(lambda matrix: lowest(matrix, 1).values[0])(jnp.diag(jnp.array([2.0, 1.0])))
    Array([[0., 0.],
           [0., 1.]], dtype=float64)
    """
    operator = as_operator(operator)
    k = validation.integer("k", k, 1, operator.shape[0])
    no_parent = 0.0  # this matrix is not the projection of a larger one
    found = _eigenpairs(*_stored(operator), no_parent, operator.shape[0], k)[0]
    if not validation.is_traced(found) and jnp.isnan(found.vectors).any():
        raise_cause(operator, k, "The operator")
    return found


@linalg.precise
def ritz_pairs(operator: Array | BCOO, basis: Float[Array, "n k"]) -> Spectrum:
    """`gfi.rayleigh_ritz`, with the derivatives that `lowest` has at repeated eigenvalues."""
    k, scale = basis.shape[1], jnp.abs(_stored(operator)[0]).max(initial=0)
    small = _eigenpairs(filters.project(operator, basis), None, scale, k, k)[0]
    return CoupledSpectrum.of(small.values, basis @ small.vectors, small.coupling)


def as_operator(matrix: Any) -> Array | BCOO:
    """A real square matrix as a floating-point JAX array, or as a `BCOO` if it is sparse."""
    if callable(matrix):
        raise TypeError("The operator is a function. Pass the matrix at one t, family(t).")
    if sp.issparse(matrix):
        matrix = BCOO.from_scipy_sparse(matrix)
    matrix = matrix.to_bcoo() if isinstance(matrix, BCSR) else matrix
    matrix = matrix if isinstance(matrix, BCOO) else jnp.asarray(matrix)
    host_matrices.require_square(matrix.shape, "The operator")
    if jnp.issubdtype(matrix.dtype, jnp.complexfloating):
        raise TypeError(f"The operator must be real, not of dtype {matrix.dtype}.")
    return matrix if matrix.dtype in (jnp.float32, jnp.float64) else matrix.astype(float)


def raise_cause(operator: Any, k: int, name: str) -> NoReturn:
    """Say why the eigenvectors of `operator` came out as NaN."""
    matrix = host_matrices.convert(as_operator(operator), name)[0]
    host_matrices.require_finite(matrix, name)
    if not differentiable.is_nearly_symmetric(matrix, matrix.T):
        host_matrices.require_symmetric(matrix, 0, name)
    hint = f" If the gap is only too narrow for float32, {validation.X64_HINT}."
    raise ValueError(
        f"{name} has no gap after eigenvalue k = {k}, so its lowest k eigenvectors are not "
        "determined. Choose another k, and at least the number of the graph's components."
        + (hint if as_operator(operator).dtype == jnp.float32 else "")
    )


def _stored(operator: Array | BCOO) -> tuple[Array, Array | None]:
    """The entries of a matrix, and their positions if it is sparse."""
    return (
        host_matrices.stored_entries(operator) if isinstance(operator, BCOO) else (operator, None)
    )


def _product(entries: Array, positions: Array | None, block: Array) -> Array:
    """(S + Sᵀ) / 2 times `block`. The derivative is that of this symmetric part of S."""
    if positions is None:
        return (entries + entries.T) @ block / 2
    # Not BCOO's own product, which fails under a Hessian of a vmap.
    # A position past the end marks padding.
    rows, columns = positions.T
    halves = jnp.where(jnp.maximum(rows, columns) < len(block), entries / 2, 0)[:, None]
    image = jnp.zeros(block.shape, jnp.result_type(entries, block))
    image = image.at[rows].add(halves * block[columns])
    return image.at[columns].add(halves * block[rows])


@jax.jit(static_argnums=(3, 4))
@partial(jax.custom_jvp, nondiff_argnums=(3, 4))
def _eigenpairs(
    entries: Array, positions: Array | None, scale: Any, n: int, k: int
) -> tuple[CoupledSpectrum, Array, Partial]:
    """The eigenpairs, the distance below which eigenvalues count as repeated, and the solver for Z.

    If this matrix is the projection of a larger one, `scale` is the largest entry of that. The
    projection alone may hold nothing but rounding errors, as on the null space of a Laplacian.
    """
    if positions is None:
        values, vectors, solve = differentiable.dense(entries, k)
    else:
        values, vectors, solve = differentiable.sparse(entries, positions, n, k)
    # The solvers choose signs by chance. Turning each vector towards a fixed direction makes it
    # continuous in the matrix. The direction is irregular, so that a graph's symmetry does not make
    # an eigenvector orthogonal to it.
    direction = jnp.cos(jnp.arange(n, dtype=vectors.dtype) ** 2)[:, None]
    vectors *= jnp.where((direction * vectors).sum(axis=0) < 0, -1, 1)
    eps = jnp.finfo(values.dtype).eps
    tolerance = eps**0.5 * jnp.maximum(jnp.ptp(values), scale) + 32 * eps * jnp.abs(values).max()
    # Under vmap, the zeros must be batched as their derivative is, which a constant would not be.
    coupling = 0 * jnp.outer(values[:k], values[:k])
    return CoupledSpectrum.of(values[:k], vectors, coupling), tolerance, solve


@_eigenpairs.__wrapped__.defjvp  # type: ignore[attr-defined]
@linalg.precise
def _eigenpairs_jvp(n: int, k: int, primals: tuple, tangents: tuple) -> tuple:
    entries, positions, _ = primals
    spectrum, tolerance, solve = result = _eigenpairs(*primals, n, k)
    values, vectors = spectrum
    gaps = values - values[:, None]
    repeated = jnp.abs(gaps) <= tolerance
    # Where eigenvalues repeat, this rule would give wrong second derivatives. The guard equals 1,
    # and makes them NaN there: the root has an infinite slope at zero, and 0 · ∞ is NaN.
    zero = (values - jax.lax.stop_gradient(values)).sum()
    guard = 1 + 0 * jnp.sqrt(jnp.where(repeated.sum() > k, zero, 1))

    def inside(block: Array) -> Array:
        return vectors @ (vectors.T @ block)

    def outside(block: Array) -> Array:
        return block - inside(block)

    def shifted(block: Array) -> Array:
        """S Z − Z Λ outside the subspace. Inside it is the identity, so that it has an inverse."""
        return outside(_product(entries, positions, block) - block * values) + inside(block)

    def inverse(_: Any, block: Array) -> Array:
        return solve(block) + inside(block)

    image = guard * _product(tangents[0], positions, vectors)
    change = vectors.T @ image
    rotation, mixing = linalg.split_change(change, gaps, repeated)
    away = outside(jax.lax.custom_linear_solve(shifted, -outside(image), inverse, symmetric=True))
    moved = CoupledSpectrum.of(jnp.diag(change), vectors @ rotation + away, mixing)
    unmoved = jax.tree.map(jax.custom_derivatives.zero_from_primal, (tolerance, solve))
    return result, (moved, *unmoved)
