"""Questions to a fitted model. Each works under `jit`, `vmap`, `grad` and `jacfwd`.

`t` is a scalar, or a 1-D array that adds a leading axis to the result. A `t` outside the model's
interval raises ValueError, or gives NaN where it is traced.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from gfi import _checks, _linalg, responses
from gfi.filters import Spectrum
from gfi.model import Model, Place

__all__ = ["eigenvalues", "error_estimate", "low_pass", "spectrum"]


def spectrum(model: Model, t: ArrayLike) -> Spectrum:
    """The lowest k eigenvalues (k,), ascending, and their eigenvectors (n, k)."""
    return _spectrum(model, parameters(model, t))


def eigenvalues(model: Model, t: ArrayLike) -> Array:
    """The lowest k eigenvalues, ascending, at a cost that does not depend on n."""
    return _eigenvalues(model, parameters(model, t))


def error_estimate(model: Model, t: ArrayLike) -> Array:
    """An estimate from above of d_F between the model's subspace and the true one."""
    return _error_estimate(model, parameters(model, t))


def low_pass(
    model: Model,
    t: ArrayLike,
    signal: ArrayLike,
    response: responses.Response,
    *,
    vertices: ArrayLike | None = None,
) -> Array:
    """V(t) h(Λ(t)) V(t)ᵀ signal, over the lowest k eigenpairs.

    `signal` is (n,) or (n, c). `response` is taps h₀, h₁, … or a function of the eigenvalues.
    With `vertices`, a 1-D array of indices, only those rows of the result are computed.
    """
    t = parameters(model, t)
    arguments = (model, t, _checks.signal(signal, model.n), _rows(vertices, model.n))
    function = responses.as_function(response)
    # A caller's function may read variables that change, so a compiled copy of it is not kept.
    run = _low_pass_compiled if responses.is_built_in(function) else _low_pass
    return run(*arguments, function)


def parameters(model: Model, t: ArrayLike) -> Array:
    """`t` as an array of at most one dimension, checked against the interval unless traced."""
    if not isinstance(model, Model):
        raise TypeError(f"Expected a Model from gfi.fit, not {type(model).__name__}.")
    values: Any = _checks.as_float(t) if _checks.is_traced(t) else np.asarray(t)
    if values.dtype.kind not in "fiu":
        raise TypeError(f"t must be a real number or an array of them, not {t!r}.")
    if values.ndim > 1:
        raise ValueError(f"t must be a scalar or a 1-D array, not shape {values.shape}. Ravel it.")
    if not _checks.is_traced(values):
        narrow = values.dtype == np.float32
        values = values.astype(np.float32 if narrow else _checks.float_dtype())
        outside = values[~_inside(model, values)]
        if outside.size:
            raise ValueError(
                f"t = {outside[0]} is outside the model's interval {model.interval}. "
                "Fit over a wider interval."
            )
    return _checks.to_device(values)


def _inside(model: Model, t: Any) -> Any:
    # The ends are rounded as t was, so that an end stays inside in float32.
    start, stop = np.asarray(model.interval, dtype=t.dtype)
    return (t >= start) & (t <= stop)


def _rows(vertices: Any, n: int) -> Array | None:
    if vertices is None:
        return None
    rows = jnp.asarray(vertices)
    if rows.ndim != 1 or not jnp.issubdtype(rows.dtype, jnp.integer):
        raise ValueError("vertices must be a 1-D array of integers. For a mask, use flatnonzero.")
    if not _checks.is_traced(rows) and np.any((np.asarray(rows) < -n) | (np.asarray(rows) >= n)):
        raise ValueError(f"vertices holds an index out of range. Use indices from 0 to {n - 1}.")
    return rows


def _flatten(model: Model, t: Array) -> Array:
    """`t` as a 1-D array in the model's dtype, with NaN for what lies outside the interval."""
    return (t * jnp.where(_inside(model, t), 1, jnp.nan)).astype(model._frame.dtype).reshape(-1)


def _unflatten(t: Array, result: Array) -> Array:
    return result.reshape(t.shape + result.shape[1:])


# The small work loops over t. Unlike vmap, a loop reads a piece in place and stays in the cache.


@jax.jit
def _eigensystems(model: Model, t: Array) -> _linalg.Eigensystem:
    places = model._operator.locate(_flatten(model, t))
    return jax.lax.map(lambda place: _linalg.lowest(model._operator.at(place), model.k), places)


@jax.jit
def _eigenvalues(model: Model, t: Array) -> Array:
    return _unflatten(t, _eigensystems(model, t).values)


@jax.jit
def _spectrum(model: Model, t: Array) -> Spectrum:
    values, rotations, _ = _eigensystems(model, t)
    places = model._subspace.locate(_flatten(model, t))
    vectors = jax.lax.map(lambda row: model._vectors(*row), (places, rotations))
    return Spectrum(_unflatten(t, values), _unflatten(t, model._frame @ vectors))


@jax.jit
def _error_estimate(model: Model, t: Array) -> Array:
    flat = _flatten(model, t)
    cells = jnp.maximum(jnp.searchsorted(model._cells, flat, side="right") - 1, 0)
    return _unflatten(t, model._errors[cells] + 0 * flat)


def _low_pass(
    model: Model, t: Array, signal: Array, rows: Array | None, function: Callable[[Array], Array]
) -> Array:
    systems = _eigensystems(model, t)
    return _filter(model, t, signal, rows, systems, *responses.evaluate(function, systems.values))


_low_pass_compiled = jax.jit(_low_pass)


@jax.jit
def _filter(
    model: Model,
    t: Array,
    signal: Array,
    rows: Array | None,
    systems: _linalg.Eigensystem,
    gains: Array,
    slopes: Array,
) -> Array:
    projected = signal.reshape(model.n, -1).T @ model._frame

    def coordinates(row: tuple[Place, _linalg.Eigensystem, Array, Array]) -> Array:
        place, system, gain, slope = row
        vectors = model._vectors(place, system.vectors)
        modes = projected @ vectors
        # The coupling is zero. It carries the derivative at a repeated eigenvalue.
        slope = jnp.where(jnp.isfinite(slope), slope, 0)
        return (modes @ (jnp.diag(gain) + slope * system.coupling)) @ vectors.T

    places = model._subspace.locate(_flatten(model, t))
    small = jax.lax.map(coordinates, (places, systems, gains, slopes))
    frame = model._frame if rows is None else model._frame.at[rows].get(mode="fill")
    if signal.ndim == 1:  # one product writes the result in its final layout
        return _unflatten(t, small[:, 0] @ frame.T)
    return _unflatten(t, (small @ frame.T).mT)
