"""How much Exp amplifies an error in the tangent space (Lemma 3.1)."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from gfi import grassmann
from gfi._numerics import linalg
from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._util import validation

_JACOBIAN = 1200  # the largest number of directions for which the Jacobian is formed by default
_STEPS = 120  # of Lanczos. JᵀJ has at most k² + k + 2 distinct eigenvalues.


def exp_sensitivity(
    base: Float[ArrayLike, "n k"],
    tangent: Float[ArrayLike, "n k"],
    *,
    projector: bool = False,
    matrix_free: bool | None = None,
) -> Float[Array, ""]:
    """The operator norm of Exp's derivative at `tangent`, in the Frobenius norm.

    The derivative maps tangent vectors to bases, or with `projector` to the projectors VVᵀ.
    The cost in n is one QR. `matrix_free` replaces the Jacobian from `jacfwd` by Lanczos on its
    products, and is the default for k > 20.

    >>> float(exp_sensitivity(jnp.eye(4)[:, :2], jnp.zeros((4, 2))).round(6))
    1.0
    """
    base, tangent = validation.as_float(base), validation.as_float(tangent)
    jax.eval_shape(partial(grassmann.exp, base), tangent)  # checks the arguments
    n, k = base.shape
    free = min(n, 3 * k) * k > _JACOBIAN if matrix_free is None else matrix_free
    return _sensitivity(base, tangent, projector, free)


def lemma_constant(
    base: Float[ArrayLike, "n k"], tangent: Float[ArrayLike, "n k"]
) -> Float[Array, ""]:
    """The smallest C ≥ 0 with `exp_sensitivity` ≤ 8C / σ + 2, as Lemma 3.1 needs at `tangent`.

    σ is the smallest positive singular value of `tangent`.
    """
    values = linalg.singular_values(validation.as_float(tangent))
    positive = values > values[0] * len(values) * jnp.finfo(values.dtype).eps
    smallest = jnp.where(positive, values, values[0]).min()
    return jnp.maximum(exp_sensitivity(base, tangent) - 2, 0) * smallest / 8


@partial(jax.jit, static_argnums=(2, 3))
@linalg.precise
def _sensitivity(base: Array, tangent: Array, projector: bool, matrix_free: bool) -> Array:
    n, k = base.shape
    if n > 3 * k:
        # Exp commutes with rotations, so k directions stand for all that miss base and tangent.
        both = jnp.hstack([base, tangent])
        triangle = linalg.orthonormal(both).T @ both
        base, tangent = jnp.hsplit(jnp.pad(triangle, ((0, k), (0, 0))), 2)
    point = grassmann.exp(base, tangent)

    def moved(change: Array) -> Array:
        change = change.reshape(base.shape)
        result = grassmann.exp(base, tangent + change - base @ (base.T @ change))
        # To first order, ‖d(VVᵀ)‖ is √2 times the part of dV that is orthogonal to V.
        return (
            SINES_TO_DISTANCE * linalg.outside_span(point, result) if projector else result
        ).ravel()

    zero = jnp.zeros(base.size, base.dtype)
    if not matrix_free:
        return linalg.singular_values(jax.jacfwd(moved)(zero))[0]
    pull_back = jax.vjp(moved, zero)[1]
    return _largest(lambda v: pull_back(jax.jvp(moved, (zero,), (v,))[1])[0], zero) ** 0.5


def _largest(apply: Callable[[Array], Array], like: Array) -> Array:
    """The largest eigenvalue of a semidefinite map, by Rayleigh-Ritz in a Krylov space."""
    steps = min(_STEPS, like.size)
    noise = jax.random.normal(jax.random.key(0), (steps, like.size), like.dtype)

    def step(state: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], Array]:
        basis, vector = state
        # A trace of noise keeps the basis growing once the Krylov space is exhausted.
        vector += jnp.finfo(like.dtype).eps ** 0.75 * noise[index]
        for _ in range(2):
            vector -= (basis @ vector) @ basis
            vector /= jnp.linalg.norm(vector)
        image = apply(vector)
        return (basis.at[index].set(vector), image), image

    (basis, _), images = jax.lax.scan(step, (jnp.zeros_like(noise), like), jnp.arange(steps))
    return jnp.maximum(linalg.eigh(basis @ images.T)[0][-1], 0)
