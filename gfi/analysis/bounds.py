"""The bounds of Lemma 3.2, Theorem 3.1 and the remark on derivative growth, on any interval.

`count` is the number of Chebyshev nodes, which the theorem calls N + 1. The bounds then need the
derivative of order `count`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Float

from gfi._numerics import linalg
from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._util import validation
from gfi.analysis.derivatives import tangent_derivatives

Interval = tuple[float, float]


def lagrange_bound(derivative: ArrayLike, count: ArrayLike, interval: Interval = (-1, 1)) -> Array:
    """Lemma 3.2: 2 (width / 4)^count / count! times the largest norm of the count-th derivative.

    >>> round(float(lagrange_bound(1.0, 3)), 6)
    0.041667
    """
    start, stop = interval if validation.is_traced(interval) else validation.interval(interval)
    count = validation.as_float(count)
    return 2 * jnp.exp(count * jnp.log((stop - start) / 4) - gammaln(count + 1)) * derivative


def theorem_bound(tangent_error: ArrayLike, sigma_min: ArrayLike, constant: ArrayLike = 0) -> Array:
    """Theorem 3.1: d_F ≤ 4 (4C / σ_min + 1) · `tangent_error`. C = 0 is always admissible."""
    constant = validation.as_float(constant)
    return 4 * (4 * constant / jnp.where(constant > 0, sigma_min, 1) + 1) * tangent_error


def sharp_bound(tangent_error: ArrayLike) -> Array:
    """d_F ≤ √2 · `tangent_error`, with no assumption on the rank of Δ."""
    return SINES_TO_DISTANCE * validation.as_float(tangent_error)


def growth_rate(norms: Float[ArrayLike, "order+1"]) -> Float[Array, ""]:
    """The least α with ‖Δ⁽ᴹ⁾‖ ≤ (3α‖Δ‖)^M for all orders M ≥ 1 given: the remark with β = 1.

    `norms[M]` is the largest ‖Δ⁽ᴹ⁾(t)‖_F over the interval.
    """
    norms = validation.as_float(norms)
    return (norms[1:] ** (1 / jnp.arange(1, len(norms)))).max() / (3 * norms[0])


def growth_bound(
    alpha: ArrayLike, distance: ArrayLike, count: ArrayLike, interval: Interval = (-1, 1)
) -> Array:
    """The remark's bound on the tangent error. `distance` is the largest d_Gr to the base."""
    return lagrange_bound((3 * validation.as_float(alpha) * distance) ** count, count, interval)


class Bounds(NamedTuple):
    """Entry j of the first three is for j + 1 nodes."""

    tangent: Float[Array, "count"]
    theorem: Float[Array, "count"]
    sharp: Float[Array, "count"]
    norms: Float[Array, "count+1"]  # the largest ‖Δ⁽ᴹ⁾‖_F, for M = 0 … count
    sigma_min: Float[Array, ""]


def error_bounds(
    family: Callable[[Array], Array],
    k: int,
    base: Float[ArrayLike, "n k"],
    interval: Interval,
    count: int,
    *,
    constant: ArrayLike = 0,
    samples: int = 65,
) -> Bounds:
    """All the bounds for 1 to `count` nodes, with extremes taken over `samples` even parameters."""
    count, (start, stop) = validation.integer("count", count, 1), validation.interval(interval)
    grid = jnp.linspace(start, stop, validation.integer("samples", samples, 2))

    def extremes(t: Array) -> tuple[Array, Array]:
        derivatives = tangent_derivatives(family, k, base, t, count)
        smallest = linalg.singular_values(derivatives[0])[-1]
        return jnp.linalg.norm(derivatives, axis=(1, 2)), smallest

    norms, sigmas = jax.lax.map(extremes, grid)
    if not validation.is_traced(norms) and not jnp.isfinite(norms).all():
        extremes(grid[jnp.isfinite(norms).all(axis=1).argmin()])  # raises, and names the cause
    norms, sigma_min = norms.max(axis=0), sigmas.min()
    tangent = lagrange_bound(norms[1:], jnp.arange(1, count + 1), interval)
    theorem = theorem_bound(tangent, sigma_min, constant)
    return Bounds(tangent, theorem, sharp_bound(tangent), norms, sigma_min)
