"""`gfi.reconstruct`: the missing values of a signal, from the lowest modes of its graph.

A `Model` gives the lowest k eigenvectors V, or *modes*, of a graph's n × n matrix S at each t, with
the eigenvalues Λ. A smooth signal is nearly a combination V c of them. This module fits the
coefficients c to the known values by least squares, in JAX. It also finds the vertices at which the
known values leave V c undetermined.

`reconstruct` refuses such a signal. The command `gfi reconstruct` calls `least_squares` and
`describe_undetermined` itself, so that it can leave just those entries of its table empty.
"""

from __future__ import annotations  # so that help() shows the short names of the types

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from gfi._model import evaluation, query_arguments, query_signals
from gfi._model.model import Model
from gfi._model.query_signals import Signal
from gfi._numerics import linalg
from gfi._util import timestamps, validation
from gfi._util.types import Times

__all__ = ["reconstruct"]

# Rules of thumb for smoothing · λ_k. An error message suggests the first value, if the user's is
# below the second.
_SUGGESTED_SMOOTHING = 0.1
_WEAK_SMOOTHING = 0.01


def reconstruct(
    model: Model,
    t: ArrayLike,
    signal: ArrayLike,
    *,
    smoothing: ArrayLike = 0.0,
    mass: ArrayLike | None = None,
    varying: bool = False,
) -> Array:
    """Fill in the missing values of a signal, by least squares on the lowest k eigenvectors V.

    The result is V c, for the coefficients c that minimize::

        ‖V c − signal‖² + smoothing · Σ λ_i c_i²

    The norm runs over the entries that are not NaN. So the known values are smoothed too. To keep
    them as they are, use `jnp.where(jnp.isnan(signal), result, signal)`.

    Without `smoothing`, a combination of the lowest k eigenvectors is recovered exactly. But if one
    such combination is nearly zero on all known vertices, then noise and the model's own error grow
    by up to 1 / σ, where σ is the smallest singular value of the known rows of V. For measured
    data, pass `smoothing`. A tenth of 1 / λ_k is a good first value.

    It works under `jit`, `vmap` and `grad`.

    Args:
        model: a fitted model.
        t: one parameter, or a 1-D batch of T. With d parameters, a point (d,) or a batch (T, d).
        signal: (n,), or (n, c) for c signals, with NaN for what is missing. Each column may lack
            different vertices. A mapping or a pandas object is matched to `model.vertices`.
        smoothing: the weight of the penalty, at least 0. The default is no penalty. If nothing is
            missing, the result is that of `gfi.low_pass` with `gfi.responses.tikhonov(smoothing)`.
        mass: (n,) or (T, n), the diagonal of a mass matrix M. The result is then M^(−1/2) V c, and
            each squared difference is weighted by its vertex's mass. By default M is the identity.
        varying: whether `signal` is (T, n) or (T, n, c), with a row for each t. By default, all t
            share one signal.

    Returns:
        A value for every vertex: (n,) or (n, c), after an axis T if `t` is a batch.

    Raises:
        ValueError: if at some t the known values do not determine c, within the model's `tol`.
            Under `jit`, `vmap` and `grad`, that signal comes back as NaN instead. It is also raised
            if the model does not cover `t`, if an argument has the wrong shape or is infinite, or
            if `smoothing` or a mass is negative.
        TypeError: if `model` is not a `Model`, if `t` is not real, or if `mass` is a function.

    Warns:
        UserWarning: if a pandas table with `varying=True` has the default index, and `t` holds the
            same numbers in another order. Its rows are then taken in order, not by their index.

    Example:
        The lowest two eigenvectors of a path of three vertices span the linear signals.

        >>> import numpy as np
        >>> import gfi
        >>> path = gfi.families.weighted_edges([[0, 1], [1, 2]], lambda t: [t, t])
        >>> model = gfi.fit(path, 2, at=[1.0])
        >>> gfi.reconstruct(model, 1.0, [1.0, np.nan, 3.0]).round(4).tolist()
        [1.0, 2.0, 3.0]
    """
    result = least_squares(model, t, signal, smoothing=smoothing, mass=mass, varying=varying)
    if validation.is_traced(result):  # Traced code cannot raise, so such a signal becomes NaN.
        vertex_axis = np.ndim(t) - len(model._point_shape)  # 0 for a single t, and 1 for a batch
        is_undetermined = result.undetermined.any(vertex_axis, keepdims=True)
        return result.values * jnp.where(is_undetermined, jnp.nan, 1)
    if np.any(np.asarray(result.undetermined)):
        raise ValueError(describe_undetermined(model, t, result, smoothing))
    return result.values


class Reconstruction(NamedTuple):
    """The least-squares fit of a signal, whether or not its known values determine it.

    Attributes:
        values: V c, in the shape that `reconstruct` returns. If several c fit equally well, it is
            for one of them.
        undetermined: marks the entries of `values` that would differ for another such c.
        eigenvalues: the k eigenvalues at each t. A single t counts as a batch of one here.
    """

    values: Float[Array, "..."]
    undetermined: Bool[Array, "..."]
    eigenvalues: Float[Array, "T k"]


def least_squares(
    model: Model,
    t: ArrayLike,
    signal: ArrayLike,
    *,
    smoothing: ArrayLike,
    mass: ArrayLike | None,
    varying: bool,
) -> Reconstruction:
    """Check the arguments of `reconstruct`, and fit the signal even where it is undetermined."""
    smoothing = validation.as_float(smoothing)
    if smoothing.ndim or not (validation.is_traced(smoothing) or 0 <= float(smoothing) < np.inf):
        raise ValueError(f"smoothing must be one finite number of at least 0, not {smoothing}.")
    points = query_arguments.as_query_t(model, t)
    batch_shape = query_arguments.batch_shape(model, points)
    ordered_signal = query_signals.arrange_signal(
        model, t, batch_shape, signal, mass=mass, varying=varying
    )
    return _fit_all(model, points, ordered_signal.check_values(allow_missing=True), smoothing)


def describe_undetermined(
    model: Model, t: Times, result: Reconstruction, smoothing: ArrayLike
) -> str:
    """An error message that names the first t with undetermined entries, their cause and a fix."""
    points = np.asarray(timestamps.to_seconds(t), float).reshape(-1, *model._point_shape)
    undetermined = np.asarray(result.undetermined).reshape(len(points), model.n, -1)
    failed = np.flatnonzero(undetermined.any(axis=(1, 2)))
    first = failed[0]
    row, column = np.argwhere(undetermined[first])[0].tolist()
    first_t = validation.format_t(points[first], timestamps.are_dates(t))
    other_t = f" and at {len(failed) - 1:,} other values of t" if len(failed) > 1 else ""
    of_column = f" of column {column}" if undetermined.shape[2] > 1 else ""
    vertex = model.vertices[row] if model.vertices else row
    problem = (
        f"At t = {first_t}{other_t}, the known values{of_column} are too few to determine the "
        f"lowest {model.k} modes, for example at vertex {vertex!r}."
    )
    return f"{problem} {_advice(np.asarray(result.eigenvalues)[first], smoothing)}"


def _advice(eigenvalues: np.ndarray, smoothing: ArrayLike) -> str:
    """What a user should try if the known values are too few, given the eigenvalues at that t."""
    lowest, highest = eigenvalues[0], eigenvalues[-1]
    if lowest < 0:
        return "Fit with a smaller k. An eigenvalue is negative, so smoothing is no remedy."
    advice = "Each connected component needs a known value, and so does an isolated vertex."
    suggestion = f"smoothing={_SUGGESTED_SMOOTHING / (highest or 1):.1g}"
    if not smoothing:
        return f"{advice} If they all have one, pass {suggestion}, say, or lower k."
    if 0 < smoothing * highest < _WEAK_SMOOTHING:
        return f"{advice} If they all have one, try {suggestion}."
    return advice


@jax.jit
@linalg.highest_precision
def _fit_all(model: Model, t: Array, signal: Signal, smoothing: Array) -> Reconstruction:
    """Fit each column of the signal at each t, in loops that JAX compiles.

    `signal` holds the values and the masses. Its `columns()` are the signals as the rows of a
    (c, n) array, and its `root_mass()` is the diagonal of M^(1/2), or None for the identity.
    """
    points = t.reshape(-1, *model._point_shape)

    @jax.checkpoint  # A gradient would otherwise store the (n, k) modes of every t.
    def fit_at(index: Array, system: linalg.Eigensystem) -> tuple[Array, Array]:
        signal_at_t = signal.select_t(index)
        # `system` has its eigenvectors in the coordinates of the model's reduced basis. `lift`
        # multiplies by that basis, here for a batch of one t, which gives Vᵀ.
        modes = evaluation.lift(model, points[index][None], system.vectors.T[None])[0]
        # This is smoothing · Vᵀ S V. Its off-diagonal `coupling` is zero, but has a derivative.
        penalty = smoothing * (jnp.diag(system.values) + system.coupling)
        root_mass = signal_at_t.root_mass()
        weights = 1 if root_mass is None else root_mass
        known = ~jnp.isnan(signal_at_t.columns())
        targets = jnp.where(known, signal_at_t.columns(), 0) * weights
        fit = partial(_fit_column, modes, penalty, tol=model.tol)
        values, undetermined = jax.lax.map(lambda column: fit(*column), (known, targets))
        values /= weights
        if signal_at_t.has_columns:
            return values.T, undetermined.T
        return values[0], undetermined[0]

    systems = evaluation.eigenpairs_in_frame(model, points)
    if not len(points):
        shape_at_one_t = signal.values.shape[1:] if signal.varying else signal.values.shape
        empty = jnp.zeros((0, *shape_at_one_t))
        return Reconstruction(empty, undetermined=empty > 0, eigenvalues=systems.values)
    indices = jnp.arange(len(points))
    values, undetermined = jax.lax.map(lambda row: fit_at(*row), (indices, systems))
    if not query_arguments.batch_shape(model, t):  # A single t gets no axis T.
        values, undetermined = values[0], undetermined[0]
    return Reconstruction(values, undetermined, systems.values)


def _fit_column(
    modes: Float[Array, "k n"],
    penalty: Float[Array, "k k"],
    known: Bool[Array, "n"],
    target: Float[Array, "n"],
    *,
    tol: float,
) -> tuple[Float[Array, "n"], Bool[Array, "n"]]:
    """Fit one signal x by the normal equations (Uᵀ U + penalty) c = Uᵀ x.

    U is V with zeros in the rows at which x is missing. If the matrix is singular within the
    model's error, its pseudo-inverse is used.

    Args:
        modes: Vᵀ.
        penalty: the matrix of the smoothing term.
        known: marks the vertices at which x is known.
        target: x, with 0 where it is missing.
        tol: the model's tolerance.

    Returns:
        V c, and a mask of the vertices at which V c changes if c moves along the null space of that
        matrix.
    """
    known_modes = modes * known
    # With this scaling the matrix is I if nothing is missing, however large the penalty.
    scale = jax.lax.stop_gradient(1 + jnp.abs(penalty.diagonal())) ** -0.5
    matrix = scale[:, None] * (known_modes @ known_modes.T + penalty) * scale
    values, vectors = linalg.eigh(jax.lax.stop_gradient(matrix))
    # An eigenvalue counts as zero if it could be due to errors. The first term is the effect of an
    # error of `tol` in V that is spread evenly over the vertices. The second is rounding.
    eps = jnp.finfo(modes.dtype).eps
    is_null = values <= tol**2 * known.mean() + 4 * len(values) * eps * values[-1]
    pseudo_inverse = (vectors * jnp.where(is_null, 0, 1 / values)) @ vectors.T

    def correction(c: Array) -> Array:
        residual = scale * (known_modes @ (target - c @ modes) - penalty @ c)
        # JAX differentiates this as a linear solve with `matrix`, and not through `eigh`.
        return scale * jax.lax.custom_linear_solve(
            lambda x: matrix @ x, residual, lambda _, right: pseudo_inverse @ right, symmetric=True
        )

    # One step of iterative refinement wins back the digits that the normal equations lose.
    c = correction(jnp.zeros(len(modes), jnp.result_type(modes, penalty, target)))
    c += correction(c)
    # Each row is a signal that could be added to V c without changing the fit, or else zero.
    null_signals = (vectors * is_null).T * scale @ jax.lax.stop_gradient(modes)
    ambiguity = (null_signals**2).sum(axis=0)
    # A vertex is marked unless its share is tiny beside that of the most ambiguous vertex.
    return c @ modes, ambiguity > max(tol, eps**0.5) * ambiguity.max()
