"""The bounds of Lemma 3.2, Theorem 3.1 and the paper's remark on the growth of derivatives.

Algorithm 1 replaces the tangent vector Δ(t) = Log(B, V(t)), of the lowest k eigenvectors V(t) at a
base point B, by a polynomial Δ̃(t). The tangent error is the largest ‖Δ(t) − Δ̃(t)‖_F. The
functions here bound it, and turn it into a bound on d_F, the Frobenius distance of the projectors.

`count` is the number of Chebyshev nodes, which the theorem calls N + 1. The bounds then need the
derivative of Δ of order `count`.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.experimental.sparse import BCOO
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Float

from gfi._numerics import linalg
from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._util import validation
from gfi._util.types import Interval
from gfi.analysis.derivatives import tangent_derivatives


def lagrange_bound(derivative: ArrayLike, count: ArrayLike, interval: Interval = (-1, 1)) -> Array:
    """Lemma 3.2: a bound on the error of interpolating a function f at Chebyshev nodes.

    For the polynomial p through m nodes of the first kind on [a, b]::

        ‖f(t) − p(t)‖ ≤ 2 ((b − a) / 4)ᵐ / m! · max ‖f⁽ᵐ⁾‖

    On [−1, 1] and with m = N + 1, the factor is the lemma's 1 / (2ᴺ (N + 1)!).

    Args:
        derivative: the largest norm of the m-th derivative of f on the interval.
        count: the number m of nodes. It may be an array, which broadcasts against `derivative`.
        interval: the ends (a, b).

    Returns:
        The bound, which holds at every t in the interval.

    Raises:
        ValueError: if `interval` is not two finite numbers with a < b.

    Example:
        For f(t) = t³, whose third derivative is 6, three nodes leave an error of 1/4.

        >>> import gfi
        >>> print(f"{gfi.analysis.lagrange_bound(6.0, 3):.3f}")
        0.250
    """
    start, stop = interval if validation.is_traced(interval) else validation.as_interval(interval)
    count = validation.as_float(count)
    return 2 * jnp.exp(count * jnp.log((stop - start) / 4) - gammaln(count + 1)) * derivative


def theorem_bound(tangent_error: ArrayLike, sigma_min: ArrayLike, constant: ArrayLike = 0) -> Array:
    """Theorem 3.1: the bound d_F ≤ 4 (4C / σ_min + 1) ε on the error of Algorithm 1.

    It raises no error of its own.

    Args:
        tangent_error: a bound ε on the Frobenius error of the interpolated tangent vector Δ(t),
            such as `lagrange_bound` gives.
        sigma_min: σ_min, the least k-th singular value of Δ(t) on the interval. It is ignored if C
            is zero.
        constant: the C of Lemma 3.1, for which the paper gives no value. docs/analysis.md proves
            that the lemma holds with the default, C = 0.

    Returns:
        The bound on d_F, the Frobenius distance between the true and the interpolated projector.

    Example:
        >>> import gfi
        >>> print(f"{gfi.analysis.theorem_bound(0.1, sigma_min=0.5, constant=1.0):.1f}")
        3.6
    """
    constant = validation.as_float(constant)
    return 4 * (4 * constant / jnp.where(constant > 0, sigma_min, 1) + 1) * tangent_error


def sharp_bound(tangent_error: ArrayLike) -> Array:
    """The bound d_F ≤ √2 ε, which is Theorem 3.1 with the best possible constant.

    It needs no assumption on the rank of the tangent vector Δ(t). docs/analysis.md has the proof.
    It raises no error of its own.

    Args:
        tangent_error: a bound ε on the Frobenius error of the interpolated Δ(t), such as
            `lagrange_bound` gives.

    Returns:
        The bound on d_F, the Frobenius distance between the true and the interpolated projector.

    Example:
        >>> import gfi
        >>> print(f"{gfi.analysis.sharp_bound(0.1):.4f}")
        0.1414
    """
    return SINES_TO_DISTANCE * validation.as_float(tangent_error)


def growth_rate(norms: Float[ArrayLike, "order+1"]) -> Float[Array, ""]:
    """The rate α at which the derivatives of the tangent vector Δ(t) grow with their order.

    The paper's remark on higher derivatives arrives at ‖Δ⁽ᴹ⁾‖ ≤ β² (3α‖Δ‖)ᴹ. With β = 1, the least
    α that satisfies this for all given orders is::

        α = max over M ≥ 1 of ‖Δ⁽ᴹ⁾‖^(1/M) / (3‖Δ‖)

    It raises no error of its own.

    Args:
        norms: entry M is the largest ‖Δ⁽ᴹ⁾(t)‖_F over the interval, for M = 0, 1, … and at least
            two orders. `Bounds.norms` is such an array.

    Returns:
        α, for `growth_bound`.

    Example:
        These norms are 6ᴹ, so that 3α = 6.

        >>> import gfi
        >>> print(f"{gfi.analysis.growth_rate([1.0, 6.0, 36.0]):.3f}")
        2.000
    """
    norms = validation.as_float(norms)
    return (norms[1:] ** (1 / jnp.arange(1, len(norms)))).max() / (3 * norms[0])


def growth_bound(
    alpha: ArrayLike, distance: ArrayLike, count: ArrayLike, interval: Interval = (-1, 1)
) -> Array:
    """A bound on the error of the interpolated tangent vector, from the growth of its derivatives.

    This is `lagrange_bound` with (3αd)ᵐ for the m-th derivative, as in the paper's remark on higher
    derivatives with β = 1. For m nodes on [a, b]::

        ‖Δ(t) − Δ̃(t)‖_F ≤ 2 (3αd (b − a) / 4)ᵐ / m!

    Args:
        alpha: the rate α, such as `growth_rate` gives.
        distance: d, the largest geodesic distance ‖Δ(t)‖_F between the subspace and the base point.
        count: the number m of Chebyshev nodes.
        interval: the ends (a, b).

    Returns:
        The bound. `sharp_bound` or `theorem_bound` turns it into a bound on d_F.

    Raises:
        ValueError: if `interval` is not two finite numbers with a < b.

    Example:
        With 3αd = 3 and three nodes, the bound is 2 · 1.5³ / 6.

        >>> import gfi
        >>> print(f"{gfi.analysis.growth_bound(2.0, 0.5, 3):.3f}")
        1.125
    """
    return lagrange_bound((3 * validation.as_float(alpha) * distance) ** count, count, interval)


class Bounds(NamedTuple):
    """The result of `error_bounds`. Entry j of the first three fields is for j + 1 nodes.

    Attributes:
        tangent: the bounds of Lemma 3.2 on the Frobenius error of the tangent vector Δ(t).
        theorem: the bounds of Theorem 3.1 on d_F, as `theorem_bound` gives them.
        sharp: the bounds on d_F that `sharp_bound` gives, which are √2 times `tangent`.
        norms: entry M is the largest ‖Δ⁽ᴹ⁾(t)‖_F, for the orders M = 0, …, `count`.
        sigma_min: the least k-th singular value of Δ(t).
    """

    tangent: Float[Array, "count"]
    theorem: Float[Array, "count"]
    sharp: Float[Array, "count"]
    norms: Float[Array, "count+1"]
    sigma_min: Float[Array, ""]


def error_bounds(  # noqa: PLR0917
    family: Callable[[Array], Array | BCOO],
    k: int,
    base: Float[ArrayLike, "n k"],
    interval: Interval,
    count: int,
    *,
    constant: ArrayLike = 0,
    samples: int = 65,
) -> Bounds:
    """Bounds on the error of Algorithm 1 for a family, with 1 to `count` Chebyshev nodes.

    Let Δ(t) = Log(B, V(t)) for the lowest k eigenvectors V(t). For m nodes on [a, b]::

        tangent = 2 ((b − a) / 4)ᵐ / m! · max ‖Δ⁽ᵐ⁾(t)‖_F
        theorem = 4 (4C / σ_min + 1) · tangent
        sharp   = √2 · tangent

    The maxima and σ_min are taken over a grid, so they can miss a narrow peak. Each point of the
    grid costs a full eigendecomposition.

    Args:
        family: a `jax.numpy` function from t to a symmetric matrix. A `BCOO` is made dense.
        k: the dimension of the subspace.
        base: an orthonormal basis B of the base point, of shape (n, k).
        interval: the ends (a, b).
        count: the largest number of nodes.
        constant: the C of Lemma 3.1, which holds with C = 0.
        samples: the number of equally spaced points in the grid, both ends included.

    Returns:
        The `Bounds`. Where Δ(t) has no derivative and the arguments are traced, they are NaN.

    Raises:
        ValueError: if Δ(t) has no derivative at a point of the grid, for one of the causes that
            `tangent_derivatives` lists. Also if `base` is not an orthonormal (n, k) basis, the
            interval is empty or not finite, or k, `count` or `samples` is out of range.
        TypeError: if JAX cannot trace or differentiate the family, or if k, `count` or `samples` is
            not an integer.

    Example:
        The lowest eigenvector (cos t, sin t) turns at unit speed. One node, in the middle of
        [0, 1], is therefore at most an angle of 0.5 from it.

        >>> import gfi
        >>> import jax.numpy as jnp
        >>> def family(t):
        ...     normal = jnp.array([-jnp.sin(t), jnp.cos(t)])
        ...     return jnp.outer(normal, normal)
        >>> bounds = gfi.analysis.error_bounds(family, 1, [[1.0], [0.0]], (0, 1), 1, samples=2)
        >>> print(f"{bounds.tangent[0]:.3f} {bounds.sharp[0]:.3f}")
        0.500 0.707
    """
    count = validation.as_integer("count", count, 1)
    start, stop = validation.as_interval(interval)
    grid = jnp.linspace(start, stop, validation.as_integer("samples", samples, 2))

    def measure(t: Array) -> tuple[Array, Array]:
        """The norms of Δ(t) and its derivatives, and the k-th singular value of Δ(t)."""
        derivatives = tangent_derivatives(family, k, base, t, count)
        sigma = linalg.singular_values(derivatives[0])[-1]
        return jnp.linalg.norm(derivatives, axis=(1, 2)), sigma

    norms, sigmas = jax.lax.map(measure, grid)
    if not validation.is_traced(norms) and not jnp.isfinite(norms).all():
        # Inside `map`, a failure only gives NaN. A direct call raises the error that names its
        # cause.
        first_failure = jnp.isfinite(norms).all(axis=1).argmin()
        measure(grid[first_failure])
    norms, sigma_min = norms.max(axis=0), sigmas.min()
    tangent = lagrange_bound(norms[1:], jnp.arange(1, count + 1), interval)
    return Bounds(
        tangent=tangent,
        theorem=theorem_bound(tangent, sigma_min, constant),
        sharp=sharp_bound(tangent),
        norms=norms,
        sigma_min=sigma_min,
    )
