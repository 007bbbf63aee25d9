"""Missing values of a signal, from the lowest modes of its graph."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from gfi._model import queries, query_signals
from gfi._model.model import Model
from gfi._model.query_signals import Signal
from gfi._numerics import linalg
from gfi._util import timestamps, validation

__all__ = ["reconstruct"]


def reconstruct(
    model: Model,
    t: ArrayLike,
    signal: ArrayLike,
    *,
    smoothing: ArrayLike = 0.0,
    mass: ArrayLike | None = None,
    varying: bool = False,
) -> Array:
    """The combination V c of the lowest k modes that best fits the known values of a signal.

    The coefficients c minimize ‖V c − signal‖² + smoothing · Σ λ_i c_i², where the norm runs over
    the entries that are not NaN. So the known values are smoothed too. To keep them as they are,
    use `jnp.where(jnp.isnan(signal), result, signal)`.

    Without `smoothing`, a combination of the lowest k modes is recovered exactly. But if the known
    vertices hardly see some mode, then noise and the model's own error grow by up to 1 / σ, where
    σ is the smallest singular value of the known rows of V. For measured data, pass `smoothing`.
    A tenth of 1 / λ_k is a good first value.

    Args:
        model: a fitted model.
        t: one parameter, or a batch of T.
        signal: (n,) or (n, c), with NaN for what is missing. Each column may lack other vertices.
        smoothing: the weight of the penalty. If nothing is missing, the result is that of
            `low_pass` with `responses.tikhonov(smoothing)`.
        mass: (n,) or (T, n), the diagonal of M. The modes are then M^(−1/2) V, and each squared
            difference is weighted by its vertex's mass.
        varying: whether the signal has a first axis that runs along `t`.

    Returns:
        A value for every vertex: (n,) or (n, c), after an axis T if `t` is a batch.

    Raises:
        ValueError: if at some t the known values do not determine c, within the model's `tol`.
            Under `jit`, `vmap` and `grad`, that signal comes back as NaN instead.

    >>> import gfi
    >>> path = gfi.families.weighted_edges([[0, 1], [1, 2]], lambda t: [t, t])
    >>> reconstruct(gfi.fit(path, 2, at=[1.0]), 1.0, [1.0, np.nan, 3.0]).round(6).tolist()
    [1.0, 2.0, 3.0]
    """
    found = least_squares(model, t, signal, smoothing=smoothing, mass=mass, varying=varying)
    if validation.is_traced(found):
        axis = np.ndim(t) - len(model._point_shape)  # of the vertices
        return found.values * jnp.where(found.undetermined.any(axis, keepdims=True), jnp.nan, 1)
    if np.any(np.asarray(found.undetermined)):
        raise ValueError(describe_undetermined(model, t, found, smoothing))
    return found.values


class Reconstruction(NamedTuple):
    """V c, which of its entries the known values do not determine, and the eigenvalues at each t.

    If several c fit equally well, `values` is for one of them.
    """

    values: Float[Array, "..."]
    undetermined: Bool[Array, "..."]
    eigenvalues: Float[Array, "T k"]


def least_squares(
    model: Model, t: Any, signal: Any, *, smoothing: Any, mass: Any, varying: bool
) -> Reconstruction:
    """What `reconstruct` returns, and which of its entries the known values leave open."""
    smoothing = validation.as_float(smoothing)
    if smoothing.ndim or not (validation.is_traced(smoothing) or 0 <= float(smoothing) < np.inf):
        raise ValueError(f"smoothing must be one finite number of at least 0, not {smoothing}.")
    points = queries.parameters(model, t)
    given = query_signals.arranged(
        model, t, queries.batch_shape(model, points), signal, mass, varying
    )
    return _least_squares(model, points, given.checked(allow_missing=True), smoothing)


def describe_undetermined(model: Model, t: Any, found: Reconstruction, smoothing: Any) -> str:
    """A message that names the first t with undetermined entries, their cause and the fix."""
    points = np.asarray(timestamps.seconds(t), float).reshape(-1, *model._point_shape)
    table = np.asarray(found.undetermined).reshape(len(points), model.n, -1)
    failed = table.any(axis=(1, 2))
    first = int(failed.argmax())
    row, column = np.argwhere(table[first])[0].tolist()
    others = f" and at {failed.sum() - 1:,} other values of t" * bool(failed.sum() > 1)
    problem = (
        f"At t = {validation.point(points[first], timestamps.are_dates(t))}{others}, the known values"
        f"{f' of column {column}' * (table.shape[2] > 1)} are too few to determine the lowest "
        f"{model.k} modes, for example at vertex {(model.vertices or range(model.n))[row]!r}."
    )
    lowest, largest = np.asarray(found.eigenvalues)[first, [0, -1]]
    if lowest < 0:
        return f"{problem} Fit with a smaller k. smoothing needs eigenvalues that are not negative."
    suggestion = f"smoothing={0.1 / (largest or 1):.1g}"
    fix = "Each connected component needs a known value, and so does an isolated vertex."
    if not smoothing:
        return f"{problem} {fix} If they all have one, pass {suggestion}, say, or lower k."
    if 0 < smoothing * largest < 0.01:
        return f"{problem} {fix} If they all have one, try {suggestion}."
    return f"{problem} {fix}"


@jax.jit
@linalg.precise
def _least_squares(model: Model, t: Array, signal: Signal, smoothing: Array) -> Reconstruction:
    points = t.reshape(-1, *model._point_shape)

    @jax.checkpoint  # A gradient would otherwise keep the (n, k) modes of every t.
    def at(index: Array, system: linalg.Eigensystem) -> tuple[Array, Array]:
        own = signal.along_t(index)
        modes = queries.lift(model, points[index][None], system.vectors.T[None])[0]
        # This is smoothing · Vᵀ S V. Its off-diagonal `coupling` is zero, but has a derivative.
        penalty = smoothing * (jnp.diag(system.values) + system.coupling)
        root: Any = 1 if own.mass is None else own.root_mass()
        known = ~jnp.isnan(own.columns())
        targets = jnp.where(known, own.columns(), 0) * root
        solve = partial(_solve, modes, penalty, tol=model.tol)
        values, undetermined = jax.lax.map(lambda column: solve(*column), (known, targets))
        values /= root
        return (values.T, undetermined.T) if own.has_columns else (values[0], undetermined[0])

    systems = queries.coordinates(model, points)
    if not len(points):
        empty = jnp.zeros((0, *signal.values.shape[signal.varying :]))
        return Reconstruction(empty, empty > 0, systems.values)
    found = jax.lax.map(lambda row: at(*row), (jnp.arange(len(points)), systems))
    values, undetermined = found if queries.batch_shape(model, t) else (each[0] for each in found)
    return Reconstruction(values, undetermined, systems.values)


def _solve(
    modes: Float[Array, "k n"],
    penalty: Float[Array, "k k"],
    known: Bool[Array, "n"],
    target: Float[Array, "n"],
    *,
    tol: float,
) -> tuple[Float[Array, "n"], Bool[Array, "n"]]:
    """One signal, by the normal equations (Uᵀ U + penalty) c = Uᵀ x, for the known rows U of V.

    It returns V c, and the vertices at which V c changes along the null space of that matrix.
    """
    seen = modes * known
    # With this scaling the matrix is I if nothing is missing, however large the penalty.
    scale = jax.lax.stop_gradient(1 + jnp.abs(penalty.diagonal())) ** -0.5
    matrix = scale[:, None] * (seen @ seen.T + penalty) * scale
    values, vectors = linalg.eigh(jax.lax.stop_gradient(matrix))
    # The model's error of tol in V, if spread evenly, is the first term. The second is rounding.
    eps = jnp.finfo(modes.dtype).eps
    free = values <= tol**2 * known.mean() + 4 * len(values) * eps * values[-1]
    inverse = (vectors * jnp.where(free, 0, 1 / values)) @ vectors.T

    def correction(c: Array) -> Array:
        residual = scale * (seen @ (target - c @ modes) - penalty @ c)
        return scale * jax.lax.custom_linear_solve(
            lambda x: matrix @ x, residual, lambda _, right: inverse @ right, symmetric=True
        )

    # The second step wins back the digits that the normal equations lose.
    c = correction(jnp.zeros(len(modes), jnp.result_type(modes, penalty, target)))
    c += correction(c)
    reach = (((vectors * free).T * scale @ jax.lax.stop_gradient(modes)) ** 2).sum(axis=0)
    return c @ modes, reach > max(tol, eps**0.5) * reach.max()
