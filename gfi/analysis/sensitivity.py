"""How much Exp amplifies an error in the tangent vector, which is the subject of Lemma 3.1.

Exp(B, Δ) maps a tangent vector Δ at the base point B to an orthonormal basis V. Its sensitivity is
the largest singular value of the Jacobian J = dV / dΔ. That comes from an SVD of J where J is
small, and otherwise from the Lanczos method on JᵀJ. Users call these functions as `gfi.analysis`.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gfi import grassmann
from gfi._numerics import linalg
from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._util import validation

# By default, the Jacobian is formed if it has at most this many columns, which is 3k · k for k =
# 20.
_MAX_JACOBIAN_COLUMNS = 1200
# A rule of thumb. JᵀJ has at most k² + k + 2 distinct eigenvalues, so it is exact for k up to 10.
_LANCZOS_STEPS = 120


def exp_sensitivity(
    base: Float[ArrayLike, "n k"],
    tangent: Float[ArrayLike, "n k"],
    *,
    projector: bool = False,
    matrix_free: bool | None = None,
) -> Float[Array, ""]:
    """The largest factor by which Exp amplifies a small change of the tangent vector Δ.

    For V = Exp(B, Δ), the maximum is over all changes dΔ with Bᵀ dΔ = 0::

        max ‖dV‖_F / ‖dΔ‖_F,    or for the projector    max ‖d(V Vᵀ)‖_F / ‖dΔ‖_F

    The only cost that grows with n is one QR factorization.

    Args:
        base: an orthonormal basis B of shape (n, k).
        tangent: Δ, of shape (n, k), with BᵀΔ = 0.
        projector: whether to measure the change of the projector V Vᵀ, and not of the basis V.
        matrix_free: whether to run the Lanczos method on products with the Jacobian, and not to
            form it. By default it does so if min(n, 3k) · k exceeds 1,200, which needs k > 20.

    Returns:
        The factor, which is the operator norm of the derivative of Exp.

    Raises:
        ValueError: if `base` is not an orthonormal basis, or `tangent` has another shape.

    Example:
        A line that turns by a small angle moves its unit vector by that angle.

        >>> import gfi
        >>> print(f"{gfi.analysis.exp_sensitivity([[1.0], [0.0]], [[0.0], [0.5]]):.3f}")
        1.000
    """
    base, tangent = validation.as_float(base), validation.as_float(tangent)
    jax.eval_shape(partial(grassmann.exp, base), tangent)  # checks the arguments
    n, k = base.shape
    if matrix_free is None:
        matrix_free = min(n, 3 * k) * k > _MAX_JACOBIAN_COLUMNS
    return _sensitivity(base, tangent, projector, matrix_free)


def lemma_constant(
    base: Float[ArrayLike, "n k"], tangent: Float[ArrayLike, "n k"]
) -> Float[Array, ""]:
    """The smallest constant C ≥ 0 with which Lemma 3.1 holds for small changes of `tangent`.

    The lemma bounds the `exp_sensitivity` s by 8C / σ + 2, where σ is the smallest positive
    singular value of the tangent vector. So::

        C = max(s − 2, 0) · σ / 8

    docs/analysis.md proves that s ≤ √2. This function confirms it numerically, by returning 0.

    Args:
        base: an orthonormal basis B of shape (n, k).
        tangent: the tangent vector Δ, of shape (n, k), with BᵀΔ = 0.

    Returns:
        The constant C.

    Raises:
        ValueError: if `base` is not an orthonormal basis, or `tangent` has another shape.

    Example:
        >>> import gfi
        >>> print(gfi.analysis.lemma_constant([[1.0], [0.0]], [[0.0], [0.5]]))
        0.0
    """
    values = linalg.singular_values(validation.as_float(tangent))
    positive = values > values[0] * len(values) * jnp.finfo(values.dtype).eps
    sigma = jnp.where(positive, values, values[0]).min()
    return jnp.maximum(exp_sensitivity(base, tangent) - 2, 0) * sigma / 8


@partial(jax.jit, static_argnums=(2, 3))
@linalg.highest_precision
def _sensitivity(base: Array, tangent: Array, projector: bool, matrix_free: bool) -> Array:
    """`exp_sensitivity` for arguments that have been checked."""
    n, k = base.shape
    if n > 3 * k:
        # Exp commutes with rotations of ℝⁿ, so the problem can be reduced to 3k rows. The R of a QR
        # factorization holds base and tangent in 2k rows. A change of the tangent has rank at most
        # k, so k further rows of zeros stand for all directions that are orthogonal to both.
        both = jnp.hstack([base, tangent])
        triangle = linalg.orthonormalize(both).T @ both
        base, tangent = jnp.hsplit(jnp.pad(triangle, ((0, k), (0, 0))), 2)
    point = grassmann.exp(base, tangent)

    def perturbed_exp(change: Array) -> Array:
        """Exp after a flattened `change` of the tangent, of which only the part ⟂ base counts."""
        change = change.reshape(base.shape)
        result = grassmann.exp(base, tangent + change - base @ (base.T @ change))
        if projector:
            # To first order, ‖d(VVᵀ)‖ is √2 times the part of dV that is orthogonal to V.
            result = SINES_TO_DISTANCE * linalg.outside_span(point, result)
        return result.ravel()

    zero = jnp.zeros(base.size, base.dtype)
    if not matrix_free:
        return linalg.singular_values(jax.jacfwd(perturbed_exp)(zero))[0]
    _, apply_transpose = jax.vjp(perturbed_exp, zero)

    def apply_gram(vector: Array) -> Array:
        """JᵀJ times `vector`."""
        _, image = jax.jvp(perturbed_exp, (zero,), (vector,))
        return apply_transpose(image)[0]

    return _largest_eigenvalue(apply_gram, zero) ** 0.5


def _largest_eigenvalue(apply: Callable[[Array], Array], zero: Array) -> Array:
    """The largest eigenvalue of a positive semidefinite map, by Rayleigh-Ritz in a Krylov space.

    Args:
        apply: multiplies a vector by the matrix.
        zero: the zero vector, which gives the size and the dtype.
    """
    steps = min(_LANCZOS_STEPS, zero.size)
    noise = jax.random.normal(jax.random.key(0), (steps, zero.size), zero.dtype)

    def step(state: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], Array]:
        basis, vector = state
        # A little noise gives the first vector its direction, and keeps the basis growing once the
        # Krylov space is exhausted.
        vector += jnp.finfo(zero.dtype).eps ** 0.75 * noise[index]
        for _ in range(2):  # the second pass of Gram-Schmidt removes the rounding of the first
            vector -= (basis @ vector) @ basis
            vector /= jnp.linalg.norm(vector)
        image = apply(vector)
        return (basis.at[index].set(vector), image), image

    (basis, _), images = jax.lax.scan(step, (jnp.zeros_like(noise), zero), jnp.arange(steps))
    return jnp.maximum(linalg.eigh(basis @ images.T)[0][-1], 0)
