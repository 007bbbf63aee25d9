"""Questions to a fitted model. Each works under `jit`, `vmap`, `grad` and `jacfwd`.

`t` is a scalar, or a 1-D array that adds a leading axis to the result. For a model over a box it is
a (d,) point or a (T, d) batch. A `t` outside the model's interval raises ValueError, or gives NaN
where it is traced. So does a `t` that is not among the points of a model that was fitted at given
points. Such a model has no derivative in `t`, and raises TypeError if one is asked for.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from gfi import responses
from gfi._model import numpy_sweep, query_signals
from gfi._model.eigenpair_tables import Eigenvalues
from gfi._model.model import Model
from gfi._model.query_signals import Signal
from gfi._numerics import linalg
from gfi._util import naming, timestamps, validation
from gfi.filters import Spectrum
from gfi.responses import as_functions

__all__ = ["eigenvalues", "error_estimate", "filter_bank", "low_pass", "spectrum"]


def spectrum(model: Model, t: ArrayLike) -> Spectrum:
    """The lowest k eigenvalues (k,), ascending, and their eigenvectors (n, k)."""
    return _spectrum(model, parameters(model, t))


def eigenvalues(model: Model, t: ArrayLike) -> Array:
    """The lowest k eigenvalues, ascending, at a cost that does not depend on n."""
    return _eigenvalues(model, parameters(model, t))


def error_estimate(model: Model, t: ArrayLike) -> Array:
    """An estimate of d_F between the model's subspace and the true one.

    At a given point that was solved, it is a bound, provided that no eigenvector was missed.
    Elsewhere it usually exceeds the true error, but may fall below it. `certify` gives a bound.
    """
    return _error_estimate(model, parameters(model, t))


def low_pass(
    model: Model,
    t: ArrayLike,
    signal: ArrayLike,
    response: responses.Response,
    *,
    vertices: ArrayLike | Sequence[Any] | None = None,
    by_name: bool | None = None,
    mass: ArrayLike | None = None,
    varying: bool = False,
) -> Array:
    """H(t) signal, with the filter H = V h(Λ) Vᵀ over the lowest k eigenpairs.

    Args:
        model: a fitted model.
        t: one parameter, or a batch of T.
        signal: (n,) or (n, c), or a mapping or a pandas object that names `model.vertices`.
        response: the taps h₀, h₁, … of a polynomial h, or a function of the eigenvalues.
        vertices: a 1-D array of rows or names. Only those rows of the result are computed.
        by_name: whether integers in `vertices` are names, or rows. By default they are rows, with
            a warning if they are also the names of other rows. Integers that cannot be rows are
            names, and traced ones are always rows.
        mass: (n,) or (T, n), the diagonal of a mass matrix M. The result is then
            M^(−1/2) H M^(1/2) signal. For a model of M^(−1/2) L M^(−1/2), that is the filter of
            M⁻¹ L. On a mesh, pass `family.mass(t)`. With the degrees as masses, a model of the
            normalized Laplacian gives the random-walk filter. An isolated vertex may have mass 0.
        varying: whether the signal is (T, n) or (T, n, c), with a row for each t. A DataFrame
            then has a column for each vertex, and is matched to `t` by its index if that holds
            the values of t.

    Returns:
        The filtered signal, (n,) or (n, c), after an axis T if `t` is a batch.

    >>> import gfi
    >>> model = gfi.fit(lambda t: t * np.array([[1.0, -1.0], [-1.0, 1.0]]), 1, at=[1.0, 2.0])
    >>> low_pass(model, [1.0, 2.0], [[1, 3], [10, 30]], [1.0], varying=True).round(6).tolist()
    [[2.0, 2.0], [20.0, 20.0]]
    """
    t, checked = _arguments(model, t, signal, mass, varying)
    rows = chosen_rows(model, vertices, by_name)
    return filtered(model, t, checked, [responses.as_function(response)], rows=rows)


def filter_bank(
    model: Model,
    t: ArrayLike,
    signal: ArrayLike,
    responses: Any,
    *,
    vertices: ArrayLike | Sequence[Any] | None = None,
    by_name: bool | None = None,
    mass: ArrayLike | None = None,
    varying: bool = False,
) -> Array:
    """`low_pass` for a list of F responses or a PyGSP bank, from one eigenproblem for each t.

    The axis F comes before n. Only the band of the lowest k eigenvalues is covered: whatever a
    response would pass above it is lost, so a bank's outputs do not add up to the signal.
    """
    t, checked = _arguments(model, t, signal, mass, varying)
    rows = chosen_rows(model, vertices, by_name)
    return filtered(model, t, checked, as_functions(responses), rows=rows, bank=True)


def filtered(
    model: Model,
    t: Array,
    signal: Signal,
    functions: list,
    *,
    rows: Array | None = None,
    bank: bool = False,
) -> Array:
    """`low_pass`, or with `bank` `filter_bank`, for a `t`, a signal and rows that were checked."""
    # A caller's function may read variables that change, so a compiled copy of it is not kept.
    is_built_in = all(map(responses.is_built_in, functions))
    if rows is None and numpy_sweep.is_applicable(model, t, signal):
        respond = partial(_gains_compiled if is_built_in else _gains, functions)
        if (result := numpy_sweep.filtered(model, t, signal, respond)) is not None:
            return jax.device_put(result if bank else result[:, 0])
    run = _low_pass_compiled if is_built_in else _low_pass
    return run(model, t, signal, rows, functions, bank)


def with_gains(model: Model, t: Array, signal: Signal, gains: Array) -> Array:
    """`low_pass` for a batch whose (T, k) gains are known."""
    return _filter(model, t, signal, None, _eigensystems(model, t), [gains], [0 * gains], False)


def _arguments(model: Model, t: Any, signal: Any, mass: Any, varying: bool) -> tuple[Array, Signal]:
    points = parameters(model, t)
    batch = batch_shape(model, points)
    return points, query_signals.arranged(model, t, batch, signal, mass, varying).checked()


def parameters(model: Model, t: ArrayLike) -> Array:
    """`t` as one parameter or a batch of them, checked against the model unless traced."""
    if not isinstance(model, Model):
        raise TypeError(f"Expected a Model from gfi.fit, not {type(model).__name__}.")
    values: Any = (
        validation.as_float(t) if validation.is_traced(t) else np.asarray(timestamps.seconds(t))
    )
    if values.dtype.kind not in "fiu":
        raise TypeError(f"t must be a real number or an array of them, not {t!r}.")
    shape = model._point_shape
    if shape and shape not in (values.shape, values.shape[1:]):
        raise ValueError(
            f"t has shape {values.shape}, but the model has {shape[0]} parameters. Pass a point "
            f"of length {shape[0]}, or a (T, {shape[0]}) batch."
        )
    if not shape and values.ndim > 1:
        raise ValueError(f"t must be a scalar or a 1-D array, not shape {values.shape}. Ravel it.")
    if not validation.is_traced(values) and model._points:
        dtype, dated = model._zero.dtype, timestamps.are_dates(t)
        values = values if values.dtype.kind == "f" else values.astype(float)
        index = model._points.index(values, dtype, dated)
        values = np.asarray(model._points.values[index], dtype)
    elif not validation.is_traced(values):
        narrow = values.dtype == np.float32
        values = values.astype(np.float32 if narrow else validation.float_dtype())
        inside = _inside(model, values).reshape(-1, *(shape or (1,))).all(axis=1)
        if not inside.all():
            outside, name = values.reshape(-1, *shape)[~inside][0], "box" if shape else "interval"
            raise ValueError(
                f"t = {outside} is outside the model's {name} {model.interval}. "
                f"Fit over a wider {name}."
            )
    return validation.to_device(values)


def ascending(model: Model, t: ArrayLike) -> np.ndarray:
    """`t` as a batch on the host, in which a single parameter does not fall."""
    if validation.is_traced(t):
        raise TypeError("This follows t step by step, on the host. Call it outside of jit.")
    points = np.asarray(parameters(model, t)).reshape(-1, *model._point_shape)
    if not points.size or (points.ndim == 1 and (np.diff(points) < 0).any()):
        raise ValueError("t does not ascend, or is empty. Pass its values in order: numpy.sort(t).")
    return points


def batch_shape(model: Model, t: Any) -> tuple[int, ...]:
    """() for one parameter, and (T,) for a batch."""
    return t.shape[: t.ndim - len(model._point_shape)]


def _inside(model: Model, t: Any) -> Any:
    # The ends are rounded as t was, so that an end stays inside in float32.
    start, stop = np.asarray(model.interval, dtype=t.dtype).T
    return (t >= start) & (t <= stop)


def chosen_rows(model: Model, vertices: Any, by_name: bool | None) -> Array | None:
    """The rows for the arguments `vertices` and `by_name` of a query, checked unless traced."""
    if vertices is None:
        if by_name is not None:
            raise ValueError(
                "by_name= has no effect without vertices=. Leave it out: a signal that is a "
                "mapping or a pandas object is matched by name anyway."
            )
        return None
    n, is_traced = model.n, validation.is_traced(vertices)
    if is_traced and by_name:
        raise TypeError("Traced vertices cannot be matched by name. Pass rows, or a fixed list.")
    if isinstance(vertices, list) and any(isinstance(each, tuple) for each in vertices):
        vertices = np.fromiter(vertices, object)  # names such as those of a NetworkX grid
    rows: Any = jnp.asarray(vertices) if is_traced else np.asarray(vertices)
    if not is_traced:
        rows = naming.chosen_rows(rows, model._names, range(-n, n), by_name, "vertices=")
    if rows.ndim != 1 or rows.dtype.kind not in "iu":
        raise ValueError(
            "vertices must be a 1-D array of integers, or of names if the model has any. For a "
            "mask, use flatnonzero."
        )
    if not is_traced and np.any((rows < -n) | (rows >= n)):
        raise ValueError(
            f"vertices holds an index out of range. Use indices from 0 to {n - 1}"
            f"{', or only names in model.vertices' if model.vertices else ''}."
        )
    return jnp.asarray(rows)


@jax.jit  # A query needs it several times, and so traces and lowers it only once.
def _flatten(model: Model, t: Array) -> Array:
    """`t` as a batch in the model's dtype, with NaN for what lies outside the interval.

    For a model of given points it is the index of each, which is what that model's tables take.
    """
    if model._points:
        return model._points.position(t, model._zero.dtype)
    marked = t * jnp.where(_inside(model, t), 1, jnp.nan)
    return marked.astype(model._zero.dtype).reshape(-1, *model._point_shape)


def _unflatten(model: Model, t: Array, result: Array) -> Array:
    return result.reshape(batch_shape(model, t) + result.shape[1:])


# The small work loops over t. Unlike vmap, a loop reads a piece in place and stays in the cache.


@linalg.precise
def _solve_each(model: Model, t: Array) -> linalg.Eigensystem:
    operator: Any = model._operator
    places = operator.locate(_flatten(model, t))

    def system(place: Any) -> linalg.Eigensystem:
        matrix = operator.at(place)
        found = linalg.lowest(matrix, model.k)
        threshold = model._zero + linalg.rounding(matrix)
        return found._replace(values=linalg.snap_to_zero(found.values, threshold))

    return jax.lax.map(system, places)


# Under vmap, operators that a model keeps are too large to be formed for all t at once.
_solve_in_turn = jax.custom_jvp(jax.custom_batching.sequential_vmap(_solve_each))


@_solve_in_turn.defjvp
def _solve_in_turn_jvp(primals: tuple, tangents: tuple) -> tuple:
    # Under vmap, JAX assumes that a function and its rule put the batch axis in the same place.
    # `sequential_vmap` puts it first and the loop over t puts it second. A reshape moves it first.
    results = jax.jvp(_solve_each, primals, tangents)
    return jax.tree.map(lambda array: array.ravel().reshape(array.shape), results)


@jax.jit
@linalg.precise  # As in the other callers of `_flatten`: JAX keeps a trace for each precision.
def _eigensystems(model: Model, t: Array) -> linalg.Eigensystem:
    if isinstance(model._operator, Eigenvalues):
        return model._operator.eigensystems(_flatten(model, t))
    return (_solve_each if model._subspace else _solve_in_turn)(model, t)


@jax.jit
def _eigenvalues(model: Model, t: Array) -> Array:
    return _unflatten(model, t, _eigensystems(model, t).values)


@jax.jit
@linalg.precise
def coordinates(model: Model, t: Array) -> linalg.Eigensystem:
    """The spectra of a batch, with their vectors (T, r, k) in the coordinates of their frames."""
    systems = _eigensystems(model, t)
    rows = model._locate(_flatten(model, t)), systems.vectors
    return systems._replace(vectors=jax.lax.map(lambda row: model._vectors(*row), rows))


@jax.jit
@linalg.precise
def lift(model: Model, t: Array, small: Array, rows: Array | None = None) -> Array:
    """Vectors (T, c, r) in the coordinates of their frames, as (T, c, n), or these `rows` of n."""
    if model._frames:
        return model._frames.lift(_flatten(model, t), small, rows)
    return small if rows is None else small.at[..., rows].get(mode="fill")


@jax.jit
def _spectrum(model: Model, t: Array) -> Spectrum:
    values, small, _ = coordinates(model, t)
    return Spectrum(_unflatten(model, t, values), _unflatten(model, t, lift(model, t, small.mT).mT))


@jax.jit
@linalg.precise
def _error_estimate(model: Model, t: Array) -> Array:
    operator: Any = model._operator
    return _unflatten(model, t, model._estimate.at(_flatten(model, t), operator, model.k, model.n))


def _low_pass(
    model: Model,
    t: Array,
    signal: Signal,
    rows: Array | None,
    functions: Sequence[Callable[[Array], Array]],
    bank: bool,
) -> Array:
    systems = _eigensystems(model, t)
    gains, slopes = zip(*(responses.evaluate(each, systems.values) for each in functions))
    return _filter(model, t, signal, rows, systems, gains, slopes, bank)


def _gains(functions: Sequence[Callable[[Array], Array]], values: Array) -> list[Array]:
    return [responses.evaluate(each, values)[0] for each in functions]


_low_pass_compiled = jax.jit(_low_pass, static_argnums=5)
_gains_compiled = jax.jit(_gains)


@jax.jit(static_argnums=7)
@linalg.precise
def _filter(
    model: Model,
    t: Array,
    signal: Signal,
    rows: Array | None,
    systems: linalg.Eigensystem,
    gains: Sequence[Array],
    slopes: Sequence[Array],
    bank: bool,
) -> Array:
    flat, root = _flatten(model, t), signal.root_mass()
    columns = signal.columns() if root is None else signal.columns() * root
    projected: Any = columns if columns.ndim == 3 else None  # None is one signal for all t
    if model._frames:
        projected = model._frames.project(flat, columns)

    def filter_one(row: tuple) -> Array:
        place, system, inside, gains, slopes = row
        vectors = model._vectors(place, system.vectors)
        modes = (columns if inside is None else inside) @ vectors
        # The coupling is zero. It carries the derivative at a repeated eigenvalue.
        matrices = (
            jnp.diag(gain) + jnp.where(jnp.isfinite(slope), slope, 0) * system.coupling
            for gain, slope in zip(gains, slopes)
        )
        return jnp.concatenate([modes @ matrix for matrix in matrices]) @ vectors.T

    if model._points:
        # Here the frame holds the eigenvectors themselves, so the gains only scale its coordinates.
        # Adding 0 * values keeps the result NaN at an unknown t, even for a constant response.
        small = jnp.hstack([(gain + 0 * systems.values)[:, None] * projected for gain in gains])
    else:
        small = jax.lax.map(filter_one, (model._locate(flat), systems, projected, gains, slopes))
    result = lift(model, t, small, rows)
    if root is not None:
        result /= root if rows is None else root.at[..., rows].get(mode="fill")
    result = result.reshape(len(flat), len(gains), columns.shape[-2], result.shape[-1])
    result = result.mT if signal.has_columns else result[:, :, 0]
    return _unflatten(model, t, result if bank else result[:, 0])
