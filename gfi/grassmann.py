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

from gfi import chebyshev
from gfi._numerics import linalg
from gfi._util import validation

__all__ = [
    "distance",
    "exp",
    "hermite",
    "interpolate",
    "karcher_mean",
    "log",
    "max_volume",
    "projector_distance",
]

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
    return _exp(base, _like(base, validation.as_float(tangent)))


def distance(a: Float[ArrayLike, "n k"], b: Float[ArrayLike, "n k"]) -> Float[Array, ""]:
    """d_Gr: the length of the shortest geodesic, which is the norm of the principal angles."""
    return linalg.norm(log(a, b))


@linalg.precise
def projector_distance(a: Float[ArrayLike, "n k"], b: Float[ArrayLike, "n k"]) -> Float[Array, ""]:
    """d_F = ‖aaᵀ − bbᵀ‖_F, without forming the projectors."""
    a, b = _pair(a, b)
    return linalg.projector_distance(a, b)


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
    bases, base = with_base(bases, base)
    return _exp_each(base, chebyshev.interpolate(nodes, jax.vmap(_log, (None, 0))(base, bases), t))


@linalg.precise
def hermite(
    nodes: Float[ArrayLike, "N"],
    bases: Float[ArrayLike, "N n k"],
    velocities: Float[ArrayLike, "N n k"],
    t: ArrayLike,
    *,
    base: Float[ArrayLike, "n k"] | None = None,
) -> Array:
    """`interpolate`, matching the `velocities` d bases / dt too, with degree 2N − 1.

    Δ(t) = Σ ℓ_i(t)² [Δ_i + (t − t_i) (Δ′_i − 2 ℓ′_i(t_i) Δ_i)], where Δ′ is the derivative of Log
    (Zimmermann 2020). Only the part of a velocity that leaves its subspace counts.
    """
    (bases, base), t = with_base(bases, base), validation.as_float(t)
    velocities = _like(bases, validation.as_float(velocities)).astype(bases.dtype)
    squares = chebyshev.interpolate(nodes, jnp.eye(len(bases)), t) ** 2
    nodes, others = validation.as_float(nodes), 1 - jnp.eye(len(bases))
    logs, slopes = jax.jvp(jax.vmap(lambda point: _log(base, point)), (bases,), (velocities,))
    own = (others / (nodes[:, None] - nodes + (1 - others))).sum(axis=1)
    slopes -= 2 * own[:, None, None] * logs
    tangent = jnp.tensordot(squares, logs, 1) + jnp.tensordot(
        squares * (t[..., None] - nodes), slopes, 1
    )
    return _exp_each(base, tangent)


@linalg.precise
def max_volume(
    nodes: Float[ArrayLike, "N"],
    bases: Float[ArrayLike, "N n k"],
    t: ArrayLike,
    *,
    base: Float[ArrayLike, "n k"] | None = None,
) -> Array:
    """`interpolate` in the coordinates V V[rows]⁻¹, without Exp or Log.

    The k rows are those on which `base` has about the largest volume (Jensen and Zimmermann 2025).
    """
    bases, base = with_base(bases, base)
    rows = _dominant_rows(base)
    coordinates = chebyshev.interpolate(nodes, bases @ jax.vmap(linalg.inverse)(bases[:, rows]), t)
    return jnp.vectorize(linalg.orthonormal, signature="(n,k)->(n,k)")(coordinates)


def karcher_mean(bases: Float[ArrayLike, "N n k"], *, steps: int = 100) -> Float[Array, "n k"]:
    """The subspace with the least sum of d_Gr² to `bases`, at which their Logs add up to zero.

    It takes up to `steps` steps of gradient descent from `bases[N // 2]`. The mean is unique if all
    lie within π/4 of one subspace.
    """
    return _karcher_mean(*with_base(bases, None), validation.integer("steps", steps, 1))


@jax.jit(static_argnums=2)
@linalg.precise
def _karcher_mean(bases: Array, start: Array, steps: int) -> Array:
    def descend(mean: Array) -> tuple[Array, Array]:
        tangent = jax.vmap(_log, (None, 0))(mean, bases).mean(axis=0)
        moved = _exp(mean, tangent)
        # A Newton–Schulz step keeps rounding from adding up.
        return 1.5 * moved - moved @ (moved.T @ moved) / 2, jnp.abs(tangent).max()

    def step(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        going = state[1] > jnp.finfo(start.dtype).eps
        return jax.lax.cond(going, lambda: descend(state[0]), lambda: state)

    return jax.lax.fori_loop(0, steps, step, (start, jnp.ones((), start.dtype)))[0]


@jax.jit
def _dominant_rows(basis: Array) -> Array:
    """k steps of pivoted elimination, then swaps that raise the volume (Goreinov et al. 2010)."""
    k = basis.shape[1]

    def step(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        table, rows = state
        column = jnp.where(index < k, index, jnp.abs(table).max(axis=0).argmax())
        row = jnp.abs(table[:, column]).argmax()
        change = jnp.outer(table[:, column], table[row] - (jnp.arange(k) == column))
        return table - change / table[row, column], rows.at[column].set(row)

    return jax.lax.fori_loop(0, 4 * k, step, (jax.lax.stop_gradient(basis), jnp.zeros(k, int)))[1]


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
@linalg.precise
def _log(base: Array, point: Array) -> Array:
    aligned = point @ linalg.polar(point.T @ base)
    cosine = base.T @ aligned
    identity = jnp.eye(len(cosine), dtype=cosine.dtype)
    return (aligned - base @ cosine) @ angle_over_sine(cosine, identity, jnp.matmul, _ANGLE_TERMS)


@jax.jit
@linalg.precise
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


@linalg.precise
def is_orthonormal(basis: Array) -> Array:
    """Whether the columns pass the test of `checked_basis`. This works on a traced basis too."""
    return _defect(basis) <= _ORTHONORMAL


def _defect(basis: Array | np.ndarray) -> Array:
    """The largest entry of |VᵀV − I|. A NumPy basis stays on the host."""
    return abs(basis.T @ basis - np.eye(basis.shape[1])).max()


def checked_basis(basis: ArrayLike) -> Array:
    """`basis` as an array, if it is (n, k) with orthonormal columns."""
    array = validation.as_float(basis)
    if array.ndim != 2 or array.shape[1] > array.shape[0]:
        raise ValueError(f"A basis must have shape (n, k) with k ≤ n, not {array.shape}.")
    if not validation.is_traced(array) and (defect := _defect(np.asarray(array))) > _ORTHONORMAL:
        raise ValueError(
            f"A basis does not have orthonormal columns (off by {defect:.2g}). "
            "Pass jnp.linalg.qr(basis)[0]."
        )
    return array


def with_base(bases: ArrayLike, base: ArrayLike | None) -> tuple[Array, Array]:
    """Checked bases, and their base point, by default the middle one."""
    bases = validation.as_float(bases)
    if bases.ndim != 3:
        raise ValueError(f"bases must have shape (N, n, k), not {bases.shape}. Stack them.")
    for point in () if validation.is_traced(bases) else np.asarray(bases):
        checked_basis(point)
    return bases, _like(bases[0], checked_basis(bases[len(bases) // 2] if base is None else base))


def _exp_each(base: Array, tangents: Array) -> Array:
    return jnp.vectorize(_exp, signature="(n,k),(n,k)->(n,k)")(base, tangents)


def _like(base: Array, other: Array) -> Array:
    if other.shape != base.shape:
        raise ValueError(f"The shapes {base.shape} and {other.shape} differ. Pass the same (n, k).")
    return other


def _pair(a: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
    first = checked_basis(a)
    return first, _like(first, checked_basis(b))
