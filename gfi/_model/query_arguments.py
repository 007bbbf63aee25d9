"""The arguments `t` and `vertices` of a query, converted to arrays and checked against the model.

A query takes a single t or a batch of T. One value of t is a scalar if the model has one parameter,
and has the shape (d,) if it has d of them. That shape is the model's `_point_shape`. A model
answers over an interval, over a *box* of several parameters, or only at its given `_points`.

Under `jit`, `vmap` and `grad` an argument may be *traced*, which means that only its shape and its
dtype are known. Its values then go unchecked here, and wrong ones give NaN in the result.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from gfi._model.model import Model
from gfi._util import naming, timestamps, validation
from gfi._util.types import AnyArray, ArrayT, Times, VertexSelection


def as_query_t(model: Model, t: Times) -> Array:
    """Check the `model` and the `t` of a query, and return t as a JAX array of the same shape.

    Dates become seconds. For a model at given points, each t is replaced by the point it matches.

    Raises:
        TypeError: if `model` is not a `Model`, or t holds neither real numbers nor dates.
        ValueError: if t has the wrong shape, or the model has no answer at one of its values.
    """
    if not isinstance(model, Model):
        raise TypeError(f"Expected a Model from gfi.fit, not {type(model).__name__}.")
    is_traced = validation.is_traced(t)
    values = validation.as_float(t) if is_traced else np.asarray(timestamps.to_seconds(t))
    if values.dtype.kind not in "fiu":
        raise TypeError(
            f"t must be a real number or an array of them, not {t!r}. A date must be a datetime or "
            "a numpy.datetime64."
        )
    _require_point_or_batch(values.shape, model._point_shape)
    if isinstance(values, jax.Array):  # It is traced.
        return validation.to_device(values)

    if model._points:
        model_dtype = model._zero.dtype
        values = values if values.dtype.kind == "f" else values.astype(float)
        index = model._points.index(values, model_dtype, dated=timestamps.are_dates(t))
        values = np.asarray(model._points.values[index], model_dtype)
    else:
        # A float32 t is not widened to JAX's dtype. An end of the range that was rounded outward to
        # float32 would then count as outside.
        is_float32 = values.dtype == np.float32
        values = values.astype(np.float32 if is_float32 else validation.float_dtype())
        _require_in_range(model, values)
    return validation.to_device(values)


def _require_point_or_batch(shape: tuple[int, ...], point_shape: tuple[int, ...]) -> None:
    """Raise ValueError unless the `shape` of t is `point_shape`, or that after an axis T."""
    if point_shape in (shape, shape[1:]):
        return
    if not point_shape:
        raise ValueError(f"t must be a scalar or a 1-D array, not shape {shape}. Ravel it.")
    d = point_shape[0]
    raise ValueError(
        f"t has shape {shape}, but the model has {d} parameters. Pass a point of length {d}, or a "
        f"(T, {d}) batch."
    )


def _require_in_range(model: Model, t: np.ndarray) -> None:
    """Raise ValueError unless each t lies in the model's interval or box."""
    point_shape = model._point_shape
    num_parameters = point_shape[0] if point_shape else 1
    is_inside = is_in_range(model, t).reshape(-1, num_parameters).all(axis=1)
    if not is_inside.all():
        outside = t.reshape(-1, *point_shape)[~is_inside][0]
        domain = "box" if point_shape else "interval"
        raise ValueError(
            f"t = {outside} is outside the model's {domain} {model.interval}. "
            f"Fit over a wider {domain}."
        )


def is_in_range(model: Model, t: ArrayT) -> ArrayT:
    """Whether each entry of t lies in the model's range for that parameter, ends included."""
    # The ends are rounded as t was, so that an end stays inside in float32.
    start, stop = np.asarray(model.interval, dtype=t.dtype).T
    return (t >= start) & (t <= stop)


def as_ascending_t(model: Model, t: Times) -> np.ndarray:
    """Check the t of a function that follows it step by step, and return it as a NumPy batch.

    On top of the checks of `as_query_t`, t must be neither traced nor empty. If the model has a
    single parameter, t must not decrease.
    """
    if validation.is_traced(t):
        raise TypeError(
            "This function follows t step by step in NumPy, so it needs the values of t. Call it "
            "outside of jit, vmap and grad."
        )
    batch = np.asarray(as_query_t(model, t)).reshape(-1, *model._point_shape)
    if not batch.size or (batch.ndim == 1 and (np.diff(batch) < 0).any()):
        raise ValueError("t does not ascend, or is empty. Pass its values in order: numpy.sort(t).")
    return batch


def batch_shape(model: Model, t: AnyArray) -> tuple[int, ...]:
    """The leading axes that a checked t adds to a result: () for one t, and (T,) for a batch."""
    return t.shape[: t.ndim - len(model._point_shape)]


def selected_rows(
    model: Model, vertices: VertexSelection | None, by_name: bool | None
) -> Array | None:
    """Convert the arguments `vertices` and `by_name` of `gfi.low_pass` to row numbers.

    `vertices` holds rows or names. For integers, `by_name` says which, or leaves that open if None.

    Returns:
        A 1-D array of rows, in which a negative one counts from the end, or None for all rows.
    """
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
    if isinstance(vertices, list) and any(isinstance(vertex, tuple) for vertex in vertices):
        # A tuple is one name, as in a NetworkX grid. `np.asarray` would make it a second axis.
        vertices = np.fromiter(vertices, object)
    rows: AnyArray
    if is_traced:
        rows = jnp.asarray(vertices)
    else:
        rows = naming.chosen_rows(
            np.asarray(vertices),
            model._names,
            allowed=range(-n, n),
            by_name=by_name,
            argument="vertices=",
        )
    if rows.ndim != 1 or rows.dtype.kind not in "iu":
        raise ValueError(
            "vertices must be a 1-D array of integers, or of names if the model has any. For a "
            "mask, pass numpy.flatnonzero(mask)."
        )
    if not is_traced and np.any((rows < -n) | (rows >= n)):
        alternative = ", or only names in model.vertices" if model.vertices else ""
        raise ValueError(
            f"vertices holds an index out of range. Use indices from 0 to {n - 1}{alternative}."
        )
    return jnp.asarray(rows)
