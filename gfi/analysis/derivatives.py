"""Derivatives of any order of the tangent vector Δ(t) = Log(B, V(t)), for the bounds of Lemma 3.2.

V(t) spans the lowest k eigenvectors of the family S(t), and B is the base point. The derivatives
are read off a Taylor series of Δ(t + h) in h, which takes three steps:

1. `expansion.expand` gives the series of S.
2. `_subspace_series` solves for a series W that spans the same subspace as V, order by order.
3. `_log_series` evaluates Log on W, with the arithmetic of `gfi.analysis.taylor`.

A series is an array whose first axis holds the coefficients of 1, h, h², …
"""

from collections.abc import Callable
from functools import partial
from math import factorial

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.sparse import BCOO
from jaxtyping import Array, ArrayLike, Float

from gfi import grassmann
from gfi._numerics import linalg
from gfi._util import host_matrices, validation
from gfi.analysis import expansion, taylor

# A gap counts as zero below this many times eps · ‖S‖, and so does the squared cosine of a
# principal angle below this many times eps (rule of thumb).
_ZERO_IN_EPS = 1000
# The series for θ / sin θ gains at least one bit with each term. Its derivatives converge more
# slowly, so each order gets further terms (rule of thumb).
_ANGLE_TERMS = 64
_ANGLE_TERMS_PER_ORDER = 8


def tangent_derivatives(  # noqa: PLR0917
    family: Callable[[Array], Array | BCOO],
    k: int,
    base: Float[ArrayLike, "n k"],
    t: ArrayLike,
    order: int,
) -> Float[Array, "order+1 n k"]:
    """The tangent vector Δ(t) = Log(B, V(t)) and its derivatives Δ′(t), Δ″(t), … in t.

    V(t) are the lowest k eigenvectors of the family, and B is the base point. The function expands
    their span as a Taylor series, and never single eigenvectors. So eigenvalues may repeat among
    the lowest k, and Δ may be rank-deficient. It takes a full eigendecomposition, which suits only
    a small n.

    Args:
        family: a `jax.numpy` function from t to a symmetric matrix. A `BCOO` is made dense.
        k: the dimension of the subspace.
        base: an orthonormal basis B of shape (n, k).
        t: one parameter, or a 1-D array of them.
        order: the highest derivative, from 0.

    Returns:
        An array of shape (order + 1, n, k), whose entry M is Δ⁽ᴹ⁾(t). A 1-D `t` adds a leading
        axis.

    Raises:
        ValueError: if Δ has no derivative at t, because eigenvalues k and k + 1 meet, a principal
            angle between V(t) and B is π/2, or the family is not smooth. Where the arguments are
            traced, the result is not finite instead. Also if the matrix is not square, finite and
            symmetric, `base` is not an orthonormal (n, k) basis, or k or `order` is out of range.
        TypeError: if JAX cannot trace or differentiate the family, or if k or `order` is not an
            integer.

    Example:
        The lowest eigenvector is (cos t, sin t), so that Δ(t) = (0, t).

        >>> import gfi
        >>> import jax.numpy as jnp
        >>> import numpy as np
        >>> def family(t):
        ...     normal = jnp.array([-jnp.sin(t), jnp.cos(t)])
        ...     return jnp.outer(normal, normal)
        >>> derivatives = gfi.analysis.tangent_derivatives(family, 1, [[1.0], [0.0]], 0.5, 1)
        >>> print(np.array(derivatives[:, 1, 0]).round(3))
        [0.5 1. ]
    """
    order = validation.as_integer("order", order, 0)
    base = validation.as_float(base)
    t = validation.as_float(t).astype(validation.float_dtype())
    if t.ndim:
        at = partial(tangent_derivatives, family, k, base, order=order)
        return jax.lax.map(at, t) if validation.is_traced(t) else jnp.stack([at(s) for s in t])
    series = expansion.expand(lambda s: host_matrices.to_dense(family(s)), t, order)
    host_matrices.require_square(series.shape[1:], "family(t)")
    k = validation.as_integer("k", k, 1, series.shape[1])
    if base.shape != (series.shape[1], k):
        raise ValueError(
            f"base has shape {base.shape}. Pass a basis of shape (n, k) = {(series.shape[1], k)}."
        )
    result, gapless, perpendicular = _derivatives(series, grassmann.as_basis(base))
    if not validation.is_traced(result):
        host_matrices.as_symmetric(series[0], f"family({t:g})")  # raises unless it is symmetric
        if gapless:
            raise ValueError(
                f"At t = {t:g} there is no gap after eigenvalue k = {k}, so the subspace has no "
                "derivative. Choose another k or t."
            )
        if perpendicular:
            raise ValueError(
                f"At t = {t:g} the subspace is on the cut locus of the base point, at a right "
                "angle to it, so Log has no derivative. Choose a nearer base point."
            )
        if not np.isfinite(result).all():
            raise ValueError(
                f"The derivatives at t = {t:g} are not finite. The family is not smooth there "
                "(a root of zero, say), or the order is too high for this precision."
            )
    return result


@jax.jit
@linalg.highest_precision
def _derivatives(series: Array, base: Array) -> tuple[Array, Array, Array]:
    """Differentiate Δ, given the Taylor series of S.

    Returns:
        The derivatives, whether the gap after eigenvalue k is closed, and whether a principal angle
        to `base` is π/2. In both of those cases the derivatives are NaN.
    """
    k = base.shape[1]
    values, vectors = linalg.eigh(series[0])
    tangent = _log_series(base, _subspace_series(series, values, vectors, k))

    zero = _ZERO_IN_EPS * jnp.finfo(series.dtype).eps
    gapless = (values[k:, None] - values[:k] <= zero * jnp.abs(values).max()).any()
    perpendicular = linalg.singular_values(base.T @ vectors[:, :k])[-1] ** 2 <= zero
    factorials = np.array([float(factorial(j)) for j in range(len(series))], series.dtype)
    result = jnp.where(gapless | perpendicular, jnp.nan, tangent * factorials[:, None, None])
    return result, gapless, perpendicular


def _subspace_series(series: Array, values: Array, vectors: Array, k: int) -> Array:
    """A series of n × k matrices W that span the lowest k eigenvectors of S(t + h).

    Let `low` be the lowest k eigenvectors at h = 0, and `high` the others. We look for
    W = low + high X, which is not orthonormal. It spans an invariant subspace if S W = W H, with
    the k × k matrix H = lowᵀ S W. At order j, this is a Sylvester equation for X_j. In the
    eigenvectors it is diagonal, and divides only by gaps between the two groups of eigenvalues.

    Args:
        series: the Taylor series of S.
        values: all eigenvalues of S at h = 0, ascending.
        vectors: their eigenvectors.
        k: the dimension of the subspace.
    """
    low, high = vectors[:, :k], vectors[:, k:]
    gaps = values[k:, None] - values[:k]

    def solve_order(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        # Coefficient j of W and H is still zero, so the products hold only the known terms.
        span, projected = state  # W and H
        image = taylor.product_coefficient(series, span, j)
        right_side = high.T @ (taylor.product_coefficient(span, projected, j) - image)
        return span.at[j].set(high @ (right_side / gaps)), projected.at[j].set(low.T @ image)

    start = taylor.constant(low, series), taylor.constant(jnp.diag(values[:k]), series)
    span, _ = jax.lax.fori_loop(1, len(series), solve_order, start)
    return span


def _log_series(base: Array, span: Array) -> Array:
    """The series of Δ = Log(B, W), for the base point B and a series W of n × k matrices.

    The paper's L = W (BᵀW)⁻¹ − B depends only on the span of W. Its singular values are tan θ, for
    the principal angles θ, and those of Δ are θ. So Δ = L · cos θ · θ / sin θ, where the k × k
    matrix cos θ is ((B + L)ᵀ (B + L))^(−1/2).
    """
    k, order = base.shape[1], len(span) - 1
    lifted = taylor.multiply(span, taylor.inverse(base.T @ span))  # B + L
    cosine = taylor.inverse(taylor.square_root(taylor.multiply(lifted.mT, lifted)))
    identity = taylor.constant(jnp.eye(k, dtype=span.dtype), span)
    terms = _ANGLE_TERMS + _ANGLE_TERMS_PER_ORDER * order
    angle_over_sine = grassmann.angle_over_sine(cosine, identity, taylor.multiply, terms)
    angle_over_tangent = taylor.multiply(cosine, angle_over_sine)
    return taylor.multiply(lifted - taylor.constant(base, span), angle_over_tangent)
