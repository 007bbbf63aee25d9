"""Geometry of the Grassmann manifold, and interpolation on it (the paper's Algorithm 1).

A point of the manifold is a k-dimensional subspace of ℝⁿ. It is passed as a basis, which always
means an (n, k) array with orthonormal columns. A tangent vector at the basis B is an (n, k) array Δ
with BᵀΔ = 0. Log maps a subspace to a tangent vector at a chosen base point, and Exp maps it back.
The singular values of Δ are the principal angles θ between the two subspaces.

The functions work under `jit`, `vmap` and `grad`, and each Exp or Log costs O(nk²). Both are
evaluated as power series of k × k matrices, and not through singular vectors, so that their
derivatives of every order are right at repeated and zero angles. The shape of a basis is always
checked, and its orthonormality unless JAX is tracing it.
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

# Each term of the series for θ / sin θ is at most half the one before, so 53 terms reach rounding
# in float64. The others are for its derivatives, whose series converge more slowly.
_ANGLE_TERMS = 72
# This many terms give cos θ and sin θ / θ to rounding, for angles up to 1.
_TRIG_TERMS = 11
# Exp halves a long tangent at most this often. For one that is longer than about 2²⁴, it gives NaN.
_MAX_DOUBLINGS = 24
# If an entry of VᵀV − I is larger than this, it is the caller's mistake, and not rounding.
_MAX_ORTHONORMALITY_ERROR = 1e-3


def log(base: Float[ArrayLike, "n k"], point: Float[ArrayLike, "n k"]) -> Float[Array, "n k"]:
    """The tangent vector Δ at `base` whose geodesic reaches the span of `point` in unit time.

    This is the paper's Procrustes logarithm. For the base point B and the basis V, let O be the
    orthogonal k × k matrix that minimizes ‖B − V O‖_F. With a thin SVD::

        (I − B Bᵀ) V O = U ξ Wᵀ,    Δ = U arcsin(ξ) Wᵀ

    The result depends only on the span of `point`. At a principal angle of π/2 several geodesics
    are shortest, and it belongs to one of them.

    Args:
        base: the orthonormal basis B, of shape (n, k).
        point: the orthonormal basis V, of shape (n, k).

    Returns:
        Δ, of shape (n, k). Its singular values are the principal angles, in radians.

    Raises:
        ValueError: if the arguments are not orthonormal bases of one shape (n, k).

    Example:
        The line through (0.6, 0.8) is at an angle of arccos 0.6 = 0.927 to the first axis.

        >>> import gfi
        >>> import numpy as np
        >>> tangent = gfi.grassmann.log([[1.0], [0.0]], [[0.6], [0.8]])
        >>> print(np.array(tangent).round(3))
        [[0.   ]
         [0.927]]
    """
    return _log(*_basis_pair(base, point))


def exp(base: Float[ArrayLike, "n k"], tangent: Float[ArrayLike, "n k"]) -> Float[Array, "n k"]:
    """The subspace that the geodesic from `base` with the velocity `tangent` reaches in unit time.

    For the base point B and the thin SVD Δ = U ξ Wᵀ of the tangent vector::

        Exp(B, Δ) = (B W cos ξ + U sin ξ) Wᵀ

    Args:
        base: the orthonormal basis B, of shape (n, k).
        tangent: Δ, of shape (n, k). It must satisfy BᵀΔ = 0, which is not checked.

    Returns:
        An orthonormal basis of shape (n, k). It is NaN if Δ is longer than about 2²⁴.

    Raises:
        ValueError: if `base` is not an orthonormal basis, or `tangent` has another shape.

    Example:
        Turn the first axis by 30 degrees.

        >>> import gfi
        >>> import numpy as np
        >>> basis = gfi.grassmann.exp([[1.0], [0.0]], [[0.0], [np.pi / 6]])
        >>> print(np.array(basis).round(3))
        [[0.866]
         [0.5  ]]
    """
    base = as_basis(base)
    return _exp(base, _with_shape_of(base, validation.as_float(tangent)))


def distance(a: Float[ArrayLike, "n k"], b: Float[ArrayLike, "n k"]) -> Float[Array, ""]:
    """The geodesic distance d_Gr = ‖Log(a, b)‖_F = √(Σ θ_i²), for the principal angles θ_i.

    Args:
        a: an orthonormal basis of shape (n, k).
        b: another orthonormal basis of that shape.

    Returns:
        The distance in radians. Where it is zero, its gradient is zero and not NaN.

    Raises:
        ValueError: if the arguments are not orthonormal bases of one shape (n, k).

    Example:
        Two lines at an angle of arccos 0.6:

        >>> import gfi
        >>> print(f"{gfi.grassmann.distance([[1.0], [0.0]], [[0.6], [0.8]]):.3f}")
        0.927
    """
    return linalg.norm(log(a, b))


@linalg.highest_precision
def projector_distance(a: Float[ArrayLike, "n k"], b: Float[ArrayLike, "n k"]) -> Float[Array, ""]:
    """The distance d_F = ‖aaᵀ − bbᵀ‖_F = √(2 Σ sin² θ_i), for the principal angles θ_i.

    This is the error that `tol` bounds in `gfi.fit`. The n × n projectors are never formed.

    Args:
        a: an orthonormal basis of shape (n, k).
        b: another orthonormal basis of that shape.

    Returns:
        The distance, from 0 to √(2k). Where it is zero, its gradient is zero and not NaN.

    Raises:
        ValueError: if the arguments are not orthonormal bases of one shape (n, k).

    Example:
        For two lines with sin θ = 0.8, the distance is 0.8 √2.

        >>> import gfi
        >>> print(f"{gfi.grassmann.projector_distance([[1.0], [0.0]], [[0.6], [0.8]]):.3f}")
        1.131
    """
    a, b = _basis_pair(a, b)
    return linalg.projector_distance(a, b)


def interpolate(
    nodes: Float[ArrayLike, "N"],
    bases: Float[ArrayLike, "N n k"],
    t: ArrayLike,
    *,
    base: Float[ArrayLike, "n k"] | None = None,
) -> Array:
    """Algorithm 1: interpolate subspaces by a polynomial in the tangent space of a base point B.

    With the Lagrange polynomials ℓ_i of the nodes::

        Ṽ(t) = Exp(B, Σ ℓ_i(t) Log(B, V_i))

    Args:
        nodes: N distinct values t_i of the parameter, in any order.
        bases: an orthonormal basis V_i for each node, stacked to the shape (N, n, k).
        t: one value of the parameter, or an array of T values.
        base: an orthonormal basis B of the base point. By default it is `bases[N // 2]`.

    Returns:
        An orthonormal basis of shape (n, k), or T of them with the shape (T, n, k).

    Raises:
        ValueError: if the nodes are not distinct and finite, a basis is not orthonormal, or the
            shapes do not match.

    Example:
        Halfway between the lines at 0 and 60 degrees lies the one at 30 degrees.

        >>> import gfi
        >>> import numpy as np
        >>> bases = [[[1.0], [0.0]], [[0.5], [0.75**0.5]]]
        >>> basis = gfi.grassmann.interpolate([0.0, 1.0], bases, 0.5)
        >>> print(np.array(basis).round(3))
        [[0.866]
         [0.5  ]]
    """
    bases, base = bases_and_base_point(bases, base)
    return _exp_each(base, chebyshev.interpolate(nodes, jax.vmap(_log, (None, 0))(base, bases), t))


@linalg.highest_precision
def hermite(
    nodes: Float[ArrayLike, "N"],
    bases: Float[ArrayLike, "N n k"],
    velocities: Float[ArrayLike, "N n k"],
    t: ArrayLike,
    *,
    base: Float[ArrayLike, "n k"] | None = None,
) -> Array:
    """Interpolate subspaces and their velocities, by a Hermite polynomial of degree 2N − 1.

    This is Algorithm 1 with derivatives (Zimmermann 2020). Let Δ_i = Log(B, V_i) for the base point
    B, and let Δ′_i be its derivative in t. With the Lagrange polynomials ℓ_i of the nodes::

        Ṽ(t) = Exp(B, Σ ℓ_i(t)² [Δ_i + (t − t_i) (Δ′_i − 2 ℓ′_i(t_i) Δ_i)])

    Args:
        nodes: N distinct values t_i of the parameter, in any order.
        bases: an orthonormal basis V_i for each node, stacked to the shape (N, n, k).
        velocities: the derivatives dV_i / dt, of shape (N, n, k). Only the part of each that is
            orthogonal to V_i has an effect.
        t: one value of the parameter, or an array of T values.
        base: an orthonormal basis B of the base point. By default it is `bases[N // 2]`.

    Returns:
        An orthonormal basis of shape (n, k), or T of them with the shape (T, n, k).

    Raises:
        ValueError: if the nodes are not distinct and finite, a basis is not orthonormal, or the
            shapes do not match.

    Example:
        One node determines a line that turns at a constant rate, here of 30 degrees per unit of t.

        >>> import gfi
        >>> import numpy as np
        >>> bases, velocities = [[[1.0], [0.0]]], [[[0.0], [np.pi / 6]]]
        >>> basis = gfi.grassmann.hermite([0.0], bases, velocities, 1.0)
        >>> print(np.array(basis).round(3))
        [[0.866]
         [0.5  ]]
    """
    bases, base = bases_and_base_point(bases, base)
    t = validation.as_float(t)
    velocities = _with_shape_of(bases, validation.as_float(velocities)).astype(bases.dtype)
    lagrange_squared = chebyshev.interpolate(nodes, jnp.eye(len(bases)), t) ** 2
    nodes = validation.as_float(nodes)
    logs, slopes = jax.jvp(jax.vmap(lambda point: _log(base, point)), (bases,), (velocities,))
    # ℓ′_i(t_i) is the sum of 1 / (t_i − t_j) over j ≠ i. The terms with j = i become 0 / 1.
    off_diagonal = 1 - jnp.eye(len(bases))
    lagrange_slopes = (off_diagonal / (nodes[:, None] - nodes + (1 - off_diagonal))).sum(axis=1)
    slopes -= 2 * lagrange_slopes[:, None, None] * logs
    tangent = jnp.tensordot(lagrange_squared, logs, 1)
    tangent += jnp.tensordot(lagrange_squared * (t[..., None] - nodes), slopes, 1)
    return _exp_each(base, tangent)


@linalg.highest_precision
def max_volume(
    nodes: Float[ArrayLike, "N"],
    bases: Float[ArrayLike, "N n k"],
    t: ArrayLike,
    *,
    base: Float[ArrayLike, "n k"] | None = None,
) -> Array:
    """Interpolate subspaces in maximum-volume coordinates, which need neither Exp nor Log.

    The method is that of Jensen and Zimmermann (2025). It chooses the k rows R for which
    `det B[R]` is about largest in size, where B is the base point. The coordinates V V[R]⁻¹ of a
    basis V depend only on its span. With the Lagrange polynomials ℓ_i of the nodes::

        Ṽ(t) = an orthonormal basis of the span of Σ ℓ_i(t) V_i V_i[R]⁻¹

    Args:
        nodes: N distinct values t_i of the parameter, in any order.
        bases: an orthonormal basis V_i for each node, stacked to the shape (N, n, k).
        t: one value of the parameter, or an array of T values.
        base: an orthonormal basis B of the base point. By default it is `bases[N // 2]`.

    Returns:
        An orthonormal basis of shape (n, k), or T of them with the shape (T, n, k).

    Raises:
        ValueError: if the nodes are not distinct and finite, a basis is not orthonormal, or the
            shapes do not match.

    Example:
        Between lines of slope 0 and 3/4, it interpolates the slope.

        >>> import gfi
        >>> bases = [[[1.0], [0.0]], [[0.8], [0.6]]]
        >>> x, y = gfi.grassmann.max_volume([0.0, 1.0], bases, 0.5)[:, 0]
        >>> print(f"{y / x:.3f}")
        0.375
    """
    bases, base = bases_and_base_point(bases, base)
    rows = _dominant_rows(base)
    coordinates = chebyshev.interpolate(nodes, bases @ jax.vmap(linalg.inverse)(bases[:, rows]), t)
    return jnp.vectorize(linalg.orthonormalize, signature="(n,k)->(n,k)")(coordinates)


def karcher_mean(bases: Float[ArrayLike, "N n k"], *, steps: int = 100) -> Float[Array, "n k"]:
    """The mean of subspaces: the M that minimizes Σ d_Gr(M, V_i)², so that Σ Log(M, V_i) = 0.

    It is found by gradient descent from `bases[N // 2]`, with the step::

        M ← Exp(M, Σ Log(M, V_i) / N)

    The mean is unique if all subspaces lie within π/4 of one subspace. It can be the base point of
    `interpolate`, and `gfi.fit` takes it as `base="karcher"`.

    Args:
        bases: N orthonormal bases V_i, stacked to the shape (N, n, k).
        steps: the largest number of steps. The descent ends earlier if a step is as small as
            rounding. There is no warning if the steps run out. Under `jit` it must be static.

    Returns:
        An orthonormal basis of the mean, of shape (n, k).

    Raises:
        ValueError: if `bases` is not a stack of orthonormal bases, or `steps` is below 1.
        TypeError: if `steps` is not an integer, or is traced.

    Example:
        The mean of the lines at 0 and 60 degrees is the one at 30 degrees.

        >>> import gfi
        >>> import numpy as np
        >>> bases = [[[1.0], [0.0]], [[0.5], [0.75**0.5]]]
        >>> basis = gfi.grassmann.karcher_mean(bases)
        >>> print(np.array(basis).round(3))
        [[0.866]
         [0.5  ]]
    """
    return _karcher_mean(
        *bases_and_base_point(bases, None), validation.as_integer("steps", steps, 1)
    )


@jax.jit(static_argnums=2)
@linalg.highest_precision
def _karcher_mean(bases: Array, start: Array, steps: int) -> Array:
    def descend(mean: Array) -> tuple[Array, Array]:
        """The next estimate of the mean, and the size of the step to it."""
        tangent = jax.vmap(_log, (None, 0))(mean, bases).mean(axis=0)
        moved = _exp(mean, tangent)
        # A Newton–Schulz step makes the basis orthonormal again, so that rounding does not add up.
        return 1.5 * moved - moved @ (moved.T @ moved) / 2, jnp.abs(tangent).max()

    def step(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        mean, step_size = state
        is_moving = step_size > jnp.finfo(start.dtype).eps
        return jax.lax.cond(is_moving, lambda: descend(mean), lambda: state)

    return jax.lax.fori_loop(0, steps, step, (start, jnp.ones((), start.dtype)))[0]


@jax.jit
def _dominant_rows(basis: Array) -> Array:
    """The indices of k rows of `basis` whose k × k submatrix has about the largest |determinant|.

    This is the maxvol algorithm (Goreinov et al. 2010). The first k steps of Gauss-Jordan
    elimination choose a pivot row for each column. The matrix then holds the coefficients that
    express every row by the chosen ones. Each of 3k more steps swaps in the row with the largest
    coefficient, which multiplies the determinant by that coefficient.
    """
    k = basis.shape[1]

    def step(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        coefficients, rows = state
        column = jnp.where(index < k, index, jnp.abs(coefficients).max(axis=0).argmax())
        row = jnp.abs(coefficients[:, column]).argmax()
        unit_row = jnp.arange(k) == column
        change = jnp.outer(coefficients[:, column], coefficients[row] - unit_row)
        return coefficients - change / coefficients[row, column], rows.at[column].set(row)

    start = jax.lax.stop_gradient(basis), jnp.zeros(k, int)
    _, rows = jax.lax.fori_loop(0, 4 * k, step, start)
    return rows


def angle_over_sine(
    cosine: Array, identity: Array, multiply: Callable[[Array, Array], Array], terms: int
) -> Array:
    """The matrix function θ / sin θ, from the matrix cos θ, for angles 0 ≤ θ ≤ π/2.

    It sums the hypergeometric series ₂F₁(1, 1; 3/2; z) in z = (1 − cos θ) / 2 ≤ 1/2. Log calls it
    on k × k matrices, and `gfi.analysis` on Taylor series of such matrices.

    Args:
        cosine: cos θ, as a matrix or a Taylor series.
        identity: the identity matrix, in the same form.
        multiply: the product of two arrays of that form.
        terms: the highest power of z to include.
    """
    z = (identity - cosine) / 2
    orders = jnp.arange(terms, 0, -1, dtype=z.dtype)

    # Term j of the series is term j − 1 times z · j / (j + 1/2).
    def horner(total: Array, ratio: Array) -> tuple[Array, None]:
        return identity + ratio * multiply(z, total), None

    return jax.lax.scan(horner, identity, orders / (orders + 0.5))[0]


@jax.jit
@linalg.highest_precision
def _log(base: Array, point: Array) -> Array:
    """Log, without checks. It turns sin θ into θ by a product, and so needs no singular vectors."""
    # The Procrustes rotation makes `cosine` symmetric, with the cosines of the principal angles θ
    # as its eigenvalues. The part of `rotated` outside the base has the singular values sin θ.
    rotated = point @ linalg.polar(point.T @ base)
    cosine = base.T @ rotated
    identity = jnp.eye(len(cosine), dtype=cosine.dtype)
    return (rotated - base @ cosine) @ angle_over_sine(cosine, identity, jnp.matmul, _ANGLE_TERMS)


@jax.jit
@linalg.highest_precision
def _exp(base: Array, tangent: Array) -> Array:
    """Exp without checks, as base · cos √G + tangent · sinc √G, for G = ΔᵀΔ and sinc x = sin x / x.

    The angles are halved until they are at most 1. Taylor series give cos and sinc of those, and
    the double-angle formulas undo the halving.
    """
    gram = tangent.T @ tangent
    identity = jnp.eye(len(gram), dtype=gram.dtype)
    gram_norm = jax.lax.stop_gradient(jnp.abs(gram).sum(axis=0).max())
    doublings = jnp.ceil(jnp.log2(jnp.maximum(gram_norm, 1)) / 2)
    scaled = -gram * jnp.where(doublings <= _MAX_DOUBLINGS, 0.25**doublings, jnp.nan)

    # Unlike cos itself, cos − 1 keeps its relative accuracy through the doublings.
    power, cos_minus_one, sinc = identity, jnp.zeros_like(gram), identity
    for order in range(1, _TRIG_TERMS):
        power = power @ scaled
        cos_minus_one += power / float(factorial(2 * order))
        sinc += power / float(factorial(2 * order + 1))

    def double(cos_minus_one: Array, sinc: Array) -> tuple[Array, Array]:
        return 2 * cos_minus_one @ cos_minus_one + 4 * cos_minus_one, sinc + sinc @ cos_minus_one

    def step(state: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], None]:
        return jax.lax.cond(index < doublings, double, lambda *same: same, *state), None

    (cos_minus_one, sinc), _ = jax.lax.scan(step, (cos_minus_one, sinc), jnp.arange(_MAX_DOUBLINGS))
    return base + base @ cos_minus_one + tangent @ sinc


@linalg.highest_precision
def is_orthonormal(basis: Array) -> Array:
    """Whether the columns are orthonormal, as a JAX boolean, so that `basis` may be traced."""
    return _orthonormality_error(basis) <= _MAX_ORTHONORMALITY_ERROR


def _orthonormality_error(basis: Array | np.ndarray) -> Array:
    """The largest entry of |VᵀV − I|. A NumPy basis stays on the host."""
    return abs(basis.T @ basis - np.eye(basis.shape[1])).max()


def as_basis(basis: ArrayLike) -> Array:
    """Check that `basis` is (n, k) with orthonormal columns, and return it as a JAX array.

    Of a traced basis, only the shape is checked.
    """
    array = validation.as_float(basis)
    if array.ndim != 2 or array.shape[1] > array.shape[0]:
        raise ValueError(f"A basis must have shape (n, k) with k ≤ n, not {array.shape}.")
    if validation.is_traced(array):
        return array
    if (error := _orthonormality_error(np.asarray(array))) > _MAX_ORTHONORMALITY_ERROR:
        raise ValueError(
            f"A basis V does not have orthonormal columns: VᵀV differs from I by {error:.2g}. "
            "Pass jnp.linalg.qr(basis)[0]."
        )
    return array


def bases_and_base_point(bases: ArrayLike, base: ArrayLike | None) -> tuple[Array, Array]:
    """Check and return a stack of N bases and a base point, by default `bases[N // 2]`."""
    bases = validation.as_float(bases)
    if bases.ndim != 3:
        raise ValueError(f"bases must have shape (N, n, k), not {bases.shape}. Stack them.")
    if not validation.is_traced(bases):
        for point in np.asarray(bases):
            as_basis(point)
    if base is None:
        base = bases[len(bases) // 2]
    return bases, _with_shape_of(bases[0], as_basis(base))


def _exp_each(base: Array, tangents: Array) -> Array:
    """Exp of one tangent vector, or of each in a stack."""
    return jnp.vectorize(_exp, signature="(n,k),(n,k)->(n,k)")(base, tangents)


def _with_shape_of(reference: Array, array: Array) -> Array:
    """Return `array`, or raise ValueError if `reference` has another shape."""
    if array.shape != reference.shape:
        raise ValueError(
            f"The shapes {reference.shape} and {array.shape} differ. Pass bases, tangent vectors "
            "and velocities with the same n and k."
        )
    return array


def _basis_pair(a: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
    """Check that `a` and `b` are orthonormal bases of one shape, and return them as JAX arrays."""
    first = as_basis(a)
    return first, _with_shape_of(first, as_basis(b))
