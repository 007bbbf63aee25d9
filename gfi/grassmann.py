"""Geometry of the Grassmann manifold, and interpolation on it (Algorithm 1).

A subspace is an (n, k) array with orthonormal columns. Everything costs O(nk²). Exp and Log are
evaluated as power series of k × k matrices, and not through singular vectors, so that their
derivatives of every order are right at repeated and zero angles.
"""

from collections.abc import Callable
from math import factorial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gfi import _checks, _linalg, chebyshev

__all__ = ["distance", "exp", "interpolate", "log", "projector_distance"]

_ANGLE_TERMS = 72  # the terms of θ / sin θ at least halve; this leaves room for derivatives
_TRIG_TERMS = 11  # cos and sinc to rounding, for angles up to 1
_MAX_DOUBLINGS = 24  # Exp is NaN for tangents longer than 2²⁴
_ORTHONORMAL = 1e-3  # a basis that is further from orthonormal than this is a mistake


def log(base: Float[ArrayLike, "n k"], point: Float[ArrayLike, "n k"]) -> Float[Array, "n k"]:
    """The tangent vector Δ at `base` whose geodesic reaches the span of `point` in unit time.

    This is the paper's Procrustes logarithm. It does not depend on the basis of `point`. At a
    principal angle of π/2 several geodesics are shortest, and it returns one of them.

    >>> log([[1.0], [0.0]], [[0.6], [0.8]]).round(4).tolist()
    [[0.0], [0.9273]]
    """
    return _log(*_pair(base, point))


def exp(base: Float[ArrayLike, "n k"], tangent: Float[ArrayLike, "n k"]) -> Float[Array, "n k"]:
    """(base W cos ξ + U sin ξ) Wᵀ, for `tangent` = U ξ Wᵀ with baseᵀ tangent = 0.

    >>> exp([[1.0], [0.0]], [[0.0], [jnp.pi / 6]]).round(3).tolist()
    [[0.866], [0.5]]
    """
    base = checked_basis(base)
    return _exp(base, _like(base, _checks.as_float(tangent)))


def distance(a: Float[ArrayLike, "n k"], b: Float[ArrayLike, "n k"]) -> Float[Array, ""]:
    """d_Gr: the length of the shortest geodesic, which is the norm of the principal angles."""
    return _linalg.norm(log(a, b))


def projector_distance(a: Float[ArrayLike, "n k"], b: Float[ArrayLike, "n k"]) -> Float[Array, ""]:
    """d_F = ‖aaᵀ − bbᵀ‖_F, without forming the projectors."""
    a, b = _pair(a, b)
    return 2**0.5 * _linalg.norm(b - a @ (a.T @ b))


def interpolate(
    nodes: Float[ArrayLike, "N"],
    bases: Float[ArrayLike, "N n k"],
    t: ArrayLike,
    *,
    base: Float[ArrayLike, "n k"] | None = None,
) -> Array:
    """Algorithm 1: Exp of the Lagrange interpolant of the Logs of `bases`.

    The base point defaults to `bases[N // 2]`. The result is (n, k), or (T, n, k) for a 1-D `t`.
    """
    bases = _checks.as_float(bases)
    if bases.ndim != 3:
        raise ValueError(f"bases must have shape (N, n, k), not {bases.shape}. Stack them.")
    for point in () if _checks.is_traced(bases) else np.asarray(bases):
        checked_basis(point)
    base = _like(bases[0], checked_basis(bases[len(bases) // 2] if base is None else base))
    tangent = chebyshev.interpolate(nodes, jax.vmap(_log, (None, 0))(base, bases), t)
    return jnp.vectorize(_exp, signature="(n,k),(n,k)->(n,k)")(base, tangent)


def angle_over_sine(
    cosine: Array, identity: Array, multiply: Callable[[Array, Array], Array], terms: int
) -> Array:
    """θ / sin θ of a matrix cos θ, for 0 ≤ θ ≤ π/2, in the algebra of `multiply`.

    It is the hypergeometric series ₂F₁(1, 1; 3/2; z) in z = (1 − cos θ) / 2 ≤ 1/2.
    """
    z = (identity - cosine) / 2
    orders = jnp.arange(terms, 0, -1, dtype=z.dtype)

    def horner(total: Array, ratio: Array) -> tuple[Array, None]:
        return identity + ratio * multiply(z, total), None

    return jax.lax.scan(horner, identity, orders / (orders + 0.5))[0]


@jax.jit
def _log(base: Array, point: Array) -> Array:
    aligned = point @ _linalg.polar(point.T @ base)
    cosine = base.T @ aligned
    identity = jnp.eye(len(cosine), dtype=cosine.dtype)
    return (aligned - base @ cosine) @ angle_over_sine(cosine, identity, jnp.matmul, _ANGLE_TERMS)


@jax.jit
def _exp(base: Array, tangent: Array) -> Array:
    """base · cos √G + tangent · sinc √G for G = ΔᵀΔ, by scaling, Taylor series and doubling."""
    gram = tangent.T @ tangent
    identity = jnp.eye(len(gram), dtype=gram.dtype)
    size = jax.lax.stop_gradient(jnp.abs(gram).sum(axis=0).max())
    doublings = jnp.ceil(jnp.log2(jnp.maximum(size, 1)) / 2)
    scaled = -gram * jnp.where(doublings <= _MAX_DOUBLINGS, 0.25**doublings, jnp.nan)

    # `drop` is cos − 1, which keeps its relative accuracy through the doublings.
    power, drop, sinc = identity, jnp.zeros_like(gram), identity
    for order in range(1, _TRIG_TERMS):
        power = power @ scaled
        drop += power / float(factorial(2 * order))
        sinc += power / float(factorial(2 * order + 1))

    def double(drop: Array, sinc: Array) -> tuple[Array, Array]:
        return 2 * drop @ drop + 4 * drop, sinc + sinc @ drop

    def step(state: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], None]:
        return jax.lax.cond(index < doublings, double, lambda *same: same, *state), None

    (drop, sinc), _ = jax.lax.scan(step, (drop, sinc), jnp.arange(_MAX_DOUBLINGS))
    return base + base @ drop + tangent @ sinc


def checked_basis(basis: ArrayLike) -> Array:
    """`basis` as an array, if it is (n, k) with orthonormal columns."""
    array = _checks.as_float(basis)
    if array.ndim != 2 or array.shape[1] > array.shape[0]:
        raise ValueError(f"A basis must have shape (n, k) with k ≤ n, not {array.shape}.")
    if not _checks.is_traced(array):
        host = np.asarray(array)
        defect = np.abs(host.T @ host - np.eye(host.shape[1])).max()
        if defect > _ORTHONORMAL:
            raise ValueError(
                f"A basis does not have orthonormal columns (off by {defect:.2g}). "
                "Pass jnp.linalg.qr(basis)[0]."
            )
    return array


def _like(base: Array, other: Array) -> Array:
    if other.shape != base.shape:
        raise ValueError(f"The shapes {base.shape} and {other.shape} differ. Pass the same (n, k).")
    return other


def _pair(a: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
    first = checked_basis(a)
    return first, _like(first, checked_basis(b))
