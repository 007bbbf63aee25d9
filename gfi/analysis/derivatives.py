"""Derivatives of the tangent vector Δ(t) = Log_base V(t), of any order."""

from collections.abc import Callable
from functools import partial
from math import factorial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gfi import grassmann
from gfi._numerics import linalg
from gfi._util import host_matrices, validation
from gfi.analysis import taylor

_TIED = 1000  # a gap or a cosine below this many eps is zero


def tangent_derivatives(
    family: Callable[[Array], Array],
    k: int,
    base: Float[ArrayLike, "n k"],
    t: ArrayLike,
    order: int,
) -> Float[Array, "order+1 n k"]:
    """Δ(t), Δ′(t), …, for the lowest k eigenvectors of a family written in `jax.numpy`.

    It takes a full eigendecomposition, so it makes a `BCOO` dense, which is only for a small n.
    It expands the invariant subspace as a Taylor series, and never single eigenvectors. So
    repeated eigenvalues within the subspace and a rank-deficient Δ are fine. A 1-D `t` adds a
    leading axis. Where eigenvalues k and k + 1 meet, or V(t) is at a right angle to `base`, it
    raises ValueError, or gives NaN if traced.

    >>> def turning(t):
    ...     high = jnp.array([-jnp.sin(t), jnp.cos(t)])
    ...     return jnp.outer(high, high)
    >>> tangent_derivatives(turning, 1, [[1.0], [0.0]], 0.5, 1)[:, 1, 0].round(6).tolist()
    [0.5, 1.0]
    """
    order, base = validation.integer("order", order, 0), validation.as_float(base)
    t = validation.as_float(t).astype(validation.float_dtype())
    if t.ndim:
        each = partial(tangent_derivatives, family, k, base, order=order)
        return jax.lax.map(each, t) if validation.is_traced(t) else jnp.stack([each(s) for s in t])
    series = taylor.expand(lambda s: host_matrices.dense(family(s)), t, order)
    host_matrices.require_square(series.shape[1:], "family(t)")
    k = validation.integer("k", k, 1, series.shape[1])
    if base.shape != (series.shape[1], k):
        raise ValueError(f"base has shape {base.shape}. Pass a basis of {(series.shape[1], k)}.")
    result, gapless, perpendicular = _derivatives(series, grassmann.checked_basis(base))
    if not validation.is_traced(result):
        host_matrices.symmetric(series[0], f"family({t:g})")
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
@linalg.precise
def _derivatives(series: Array, base: Array) -> tuple[Array, Array, Array]:
    """The derivatives, and whether the gap or the cut locus made them NaN."""
    k, order = base.shape[1], len(series) - 1
    values, vectors = linalg.eigh(series[0])
    low, high = vectors[:, :k], vectors[:, k:]
    gaps = values[k:, None] - values[:k]

    # W(t) = low + high X(t) spans the subspace, and S W = W Λ with Λ = lowᵀ S W.
    def step(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        span, small = state
        known = taylor.coefficient(series, span, j)
        rest = high.T @ (taylor.coefficient(span, small, j) - known)
        return span.at[j].set(high @ (rest / gaps)), small.at[j].set(low.T @ known)

    start = taylor.constant(low, series), taylor.constant(jnp.diag(values[:k]), series)
    span = jax.lax.fori_loop(1, order + 1, step, start)[0]

    # The paper's L has the singular values tan θ, and Δ = L · cos θ · θ / sin θ.
    lifted = taylor.multiply(span, taylor.inverse(base.T @ span))
    cosine = taylor.inverse(taylor.square_root(taylor.multiply(lifted.mT, lifted)))
    identity = taylor.constant(jnp.eye(k, dtype=series.dtype), series)
    ratio = grassmann.angle_over_sine(cosine, identity, taylor.multiply, 64 + 8 * order)
    tangent = taylor.multiply(
        lifted - taylor.constant(base, series), taylor.multiply(cosine, ratio)
    )

    eps = jnp.finfo(series.dtype).eps
    gapless = (gaps <= _TIED * eps * jnp.abs(values).max()).any()
    perpendicular = linalg.singular_values(base.T @ low)[-1] ** 2 <= _TIED * eps
    factorials = np.array([float(factorial(j)) for j in range(order + 1)], series.dtype)
    result = jnp.where(gapless | perpendicular, jnp.nan, tangent * factorials[:, None, None])
    return result, gapless, perpendicular
