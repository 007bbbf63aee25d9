"""The lowest eigenpairs of a dense or sparse matrix, with their derivatives, for `gfi.paper`.

The solvers are in `gfi._solvers.differentiable`. This file gives them one rule for derivatives. Let
S V = V Λ for the lowest k eigenpairs of the symmetric matrix S, and let S change by dS. Then:

- The eigenvalues change by the diagonal of the k × k matrix Vᵀ dS V.
- The other entries of that matrix rotate the eigenvectors into each other, within the span of V.
  Between the copies of a repeated eigenvalue no such rotation exists. Those entries become the
  derivative of the coupling, an extra k × k matrix that `gfi.filters.CoupledSpectrum` explains.
- The part Z of dV outside the span of V solves S Z − Z Λ = −(I − V Vᵀ) dS V. Only the gap after
  eigenvalue k limits how well that system is conditioned.

The private functions take a matrix as `entries` and `positions`. For a sparse matrix these are the
m stored values and their (m, 2) indices. For a dense one they are the matrix itself and None.
"""

from functools import partial
from typing import NoReturn

import jax
import jax.numpy as jnp
import scipy.sparse as sp
from jax.experimental.sparse import BCOO, BCSR
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Float

from gfi import filters
from gfi._numerics import linalg
from gfi._solvers import differentiable
from gfi._util import host_matrices, validation
from gfi._util.types import MatrixLike
from gfi.filters import CoupledSpectrum, Spectrum

# As a rule of thumb, rounding splits a repeated eigenvalue λ by up to this many times eps · |λ|.
_SPLIT_BY_ROUNDING = 32


def lowest(operator: MatrixLike | BCSR, k: int) -> Spectrum:
    """The lowest k eigenpairs S V = V Λ of a symmetric matrix S, differentiable in its entries.

    A dense matrix stays in JAX. A sparse one goes to gfi's solvers through a host callback, and
    no n × n array is formed, for the derivatives either. The derivatives are::

        dΛ = diag(Vᵀ dS V),    dv_i = Σ_{j≠i} v_j (v_jᵀ dS v_i) / (λ_i − λ_j)

    Here j runs over all n eigenpairs. For a sparse matrix, a linear solve replaces the terms with
    j > k.

    Where eigenvalues repeat among the k, single eigenpairs have no derivative. The subspace and
    `gfi.apply_filter` do, and their first derivatives are right. Pass the result to `apply_filter`
    as it is: it carries an extra term for this, which a filter that you put together from `values`
    and `vectors` would miss.

    Args:
        operator: S, of shape (n, n), as a dense array, a `BCOO`, a `BCSR` or a SciPy sparse matrix.
            Its symmetric part is used.
        k: the number of eigenpairs. Under `jit` it must be static.

    Returns:
        A `Spectrum` of the k ascending eigenvalues and their (n, k) orthonormal eigenvectors.

    Raises:
        ValueError: if eigenvalues k and k + 1 are equal to rounding, S is not finite, or an entry
            of S − Sᵀ exceeds a thousandth of the largest entry of S. Where S is traced, the
            eigenvectors and all derivatives are NaN instead. Also if S is not square, or k is not
            from 1 to n.
        TypeError: if `operator` is complex or is a function, or if k is traced or not an integer.

    Example:
        >>> import gfi
        >>> import numpy as np
        >>> values, vectors = gfi.paper.lowest(np.array([[2.0, -2.0], [-2.0, 5.0]]), 1)
        >>> print(f"{values[0]:.3f}", np.abs(vectors[:, 0]).round(3))
        1.000 [0.894 0.447]
    """
    operator = as_operator(operator)
    n = operator.shape[0]
    k = validation.as_integer("k", k, 1, n)
    entries, positions = _entries_and_positions(operator)
    spectrum, _, _ = _eigenpairs(entries, positions, min_scale=0.0, shape=(n, k))
    if not validation.is_traced(spectrum) and jnp.isnan(spectrum.vectors).any():
        raise_cause_of_nan(operator, k, "The operator")
    return spectrum


@linalg.highest_precision
def ritz_pairs(operator: Array | BCOO, basis: Float[Array, "n k"]) -> Spectrum:
    """The Ritz pairs of `operator` in the span of `basis`, which is line 5 of Algorithm 2.

    Unlike those of `gfi.rayleigh_ritz`, they carry the coupling, so that a filter has the right
    derivative at repeated eigenvalues.
    """
    k = basis.shape[1]
    # The projection may hold nothing but rounding errors, as on the null space of a Laplacian.
    # So the size of the operator itself decides which eigenvalues count as repeated.
    largest_entry = jnp.abs(_entries_and_positions(operator)[0]).max(initial=0)
    projected = filters.project(operator, basis)
    small, _, _ = _eigenpairs(projected, None, min_scale=largest_entry, shape=(k, k))
    return CoupledSpectrum.of(small.values, basis @ small.vectors, small.coupling)


def as_operator(matrix: MatrixLike | BCSR) -> Array | BCOO:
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


def raise_cause_of_nan(operator: MatrixLike, k: int, name: str) -> NoReturn:
    """Raise a ValueError that says why the lowest k eigenvectors of `operator` came out as NaN.

    The matrix is either not finite, not symmetric, or without a gap after eigenvalue k. The message
    calls it `name`.
    """
    operator = as_operator(operator)
    matrix = host_matrices.convert(operator, name)[0]
    host_matrices.require_finite(matrix, name)
    if not differentiable.is_nearly_symmetric(matrix, matrix.T):
        host_matrices.require_symmetric(matrix, 0, name)
    message = (
        f"{name} has no gap after eigenvalue k = {k}, so its lowest k eigenvectors are not "
        "determined. Choose another k. For a Laplacian, k must be at least the number of the "
        "graph's components."
    )
    if operator.dtype == jnp.float32:
        message += f" If the gap is only too narrow for float32, {validation.X64_HINT}."
    raise ValueError(message)


def _entries_and_positions(operator: Array | BCOO) -> tuple[Array, Array | None]:
    """The stored values of a sparse matrix and their indices, or a dense matrix and None."""
    if isinstance(operator, BCOO):
        return host_matrices.stored_entries(operator)
    return operator, None


def _symmetric_product(entries: Array, positions: Array | None, block: Array) -> Array:
    """(S + Sᵀ) / 2 times `block`. The derivative is that of this symmetric part of S."""
    if positions is None:
        return (entries + entries.T) @ block / 2
    # This is written out because BCOO's own product fails under a Hessian of a vmap.
    rows, columns = positions.T
    # A BCOO marks its unused entries by a position outside the matrix.
    halves = jnp.where(jnp.maximum(rows, columns) < len(block), entries / 2, 0)[:, None]
    image = jnp.zeros(block.shape, jnp.result_type(entries, block))
    image = image.at[rows].add(halves * block[columns])
    return image.at[columns].add(halves * block[rows])


@jax.jit(static_argnames="shape")
@partial(jax.custom_jvp, nondiff_argnums=(3,))
def _eigenpairs(
    entries: Array, positions: Array | None, min_scale: ArrayLike, shape: tuple[int, int]
) -> tuple[CoupledSpectrum, Array, Partial]:
    """The lowest k eigenpairs, and two by-products that the rule for their derivatives uses.

    Args:
        entries: the stored values of the matrix.
        positions: their indices, or None for a dense matrix.
        min_scale: eigenvalues count as repeated if they differ by less than √eps times a scale.
            That scale is the spread of the computed eigenvalues, or `min_scale` if that is larger.
        shape: the shape (n, k) of the eigenvectors.

    Returns:
        The spectrum, the distance up to which two eigenvalues count as repeated, and a function
        that maps R to the solution Z of S Z − Z Λ = (I − V Vᵀ) R outside the span of V.
    """
    n, k = shape
    # Both solvers also return eigenvalue k + 1, if there is one.
    if positions is None:
        values, vectors, solve_outside = differentiable.solve_dense(entries, k)
    else:
        values, vectors, solve_outside = differentiable.solve_sparse(entries, positions, n, k)
    # The solvers choose signs by chance. Turning each vector towards a fixed direction makes it
    # continuous in the matrix. The direction is irregular, so that a graph's symmetry does not make
    # an eigenvector orthogonal to it.
    direction = jnp.cos(jnp.arange(n, dtype=vectors.dtype) ** 2)[:, None]
    vectors *= jnp.where((direction * vectors).sum(axis=0) < 0, -1, 1)
    eps = jnp.finfo(values.dtype).eps
    scale = jnp.maximum(jnp.ptp(values), min_scale)
    tolerance = eps**0.5 * scale + _SPLIT_BY_ROUNDING * eps * jnp.abs(values).max()
    # Under vmap, the zeros must be batched as their derivative is, which a constant would not be.
    coupling = 0 * jnp.outer(values[:k], values[:k])
    return CoupledSpectrum.of(values[:k], vectors, coupling), tolerance, solve_outside


@_eigenpairs.__wrapped__.defjvp  # type: ignore[attr-defined]
@linalg.highest_precision
def _eigenpairs_jvp(shape: tuple[int, int], primals: tuple, tangents: tuple) -> tuple:
    """The result of `_eigenpairs` and its derivative, by the rule at the top of this file."""
    entries, positions, min_scale = primals
    d_entries, _, _ = tangents
    result = _eigenpairs(entries, positions, min_scale=min_scale, shape=shape)
    (values, vectors), tolerance, solve_outside = result
    gaps = values - values[:, None]
    repeated = jnp.abs(gaps) <= tolerance

    def inside(block: Array) -> Array:
        return vectors @ (vectors.T @ block)

    def outside(block: Array) -> Array:
        return block - inside(block)

    def system(block: Array) -> Array:
        """S Z − Z Λ outside the subspace. Inside it is the identity, so that it has an inverse."""
        image = _symmetric_product(entries, positions, block)
        return outside(image - block * values) + inside(block)

    def solve(_: object, block: Array) -> Array:
        return solve_outside(block) + inside(block)

    # Where eigenvalues repeat, this rule would give wrong second derivatives, so they are made NaN.
    # Each eigenvalue equals itself, which accounts for k entries of `repeated`.
    one = _one_with_nan_derivative(values, where=repeated.sum() > len(values))
    d_image = one * _symmetric_product(d_entries, positions, vectors)  # dS V
    d_projected = vectors.T @ d_image  # Vᵀ dS V
    rotation, d_coupling = linalg.split_change(d_projected, gaps, repeated)
    d_outside = jax.lax.custom_linear_solve(system, -outside(d_image), solve, symmetric=True)  # Z
    d_vectors = vectors @ rotation + outside(d_outside)
    d_spectrum = CoupledSpectrum.of(jnp.diag(d_projected), d_vectors, d_coupling)
    # The two by-products count as constants.
    zeros = jax.tree.map(jax.custom_derivatives.zero_from_primal, (tolerance, solve_outside))
    return result, (d_spectrum, *zeros)


def _one_with_nan_derivative(values: Array, where: Array) -> Array:
    """The number 1. Its derivative in `values` is NaN if `where` is true, and otherwise zero."""
    zero = (values - jax.lax.stop_gradient(values)).sum()
    # The root has an infinite slope at zero, and 0 · ∞ is NaN.
    return 1 + 0 * jnp.sqrt(jnp.where(where, zero, 1))
