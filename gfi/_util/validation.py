"""Argument checks that several modules share. Checks of values are skipped for traced arrays."""

import numbers
from collections.abc import Collection
from dataclasses import MISSING, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gfi._util import naming, timestamps

X64_HINT = 'call jax.config.update("jax_enable_x64", True) first, or set JAX_ENABLE_X64=1'
_ALIGNMENT = 64  # in bytes. JAX copies an array that does not start at a multiple of this.


def static(default: Any = MISSING) -> Any:
    """A field of a dataclass that is part of a pytree's structure, and no leaf."""
    return field(default=default, metadata={"static": True})


def is_traced(*values: Any) -> bool:
    """Whether any leaf is a JAX tracer, so that its value is unknown."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def float_dtype() -> np.dtype:
    """float64 when JAX's x64 mode is on, and float32 otherwise."""
    return np.dtype(jnp.result_type(float))


def to_device(values: Any) -> jax.Array:
    """`jnp.asarray`, which would compile a program for each new shape of a NumPy array."""
    plain = type(values) is np.ndarray and values.dtype in (np.float32, np.float64)
    return jax.device_put(values.copy()) if plain else jnp.asarray(values)


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An empty NumPy array that `jax.device_put` takes over on the CPU without a copy."""
    nbytes = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.empty(nbytes + _ALIGNMENT, np.uint8)
    return memory[-memory.ctypes.data % _ALIGNMENT :][:nbytes].view(dtype).reshape(shape)


def as_float(values: Any) -> jax.Array:
    """`values` as a JAX array, with integers and booleans promoted."""
    array = to_device(naming.without_pandas(values))
    return array if jnp.issubdtype(array.dtype, jnp.inexact) else array.astype(float)


def integer(name: str, value: Any, low: int, high: int | None = None) -> int:
    """`value`, if it is an integer from `low` to `high`."""
    if is_traced(value):
        raise TypeError(f"{name} is traced, but must be static. Name it in jit's static_argnames.")
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if value < low or (high is not None and value > high):
        allowed = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"{name} = {value} is out of range. Pass an integer {allowed}.")
    return int(value)


def scalar(t: Any) -> jax.Array:
    """`t` as a floating-point array, if it is one number."""
    if (array := as_float(t)).ndim:
        raise ValueError(
            f"t must be one number, not of shape {array.shape}. Use jax.vmap for many."
        )
    return array


def positive(name: str, value: Any) -> float:
    """`value`, if it is a number above zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real | np.ndarray | jax.Array):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not float(value) > 0:
        raise ValueError(f"{name} must be positive, not {value}.")
    return float(value)


def choice(name: str, value: Any, options: Collection[str]) -> None:
    """Raise unless `value` is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"Unknown {name} {value!r}. Choose from {', '.join(map(repr, options))}.")


def interval(ends: Any) -> tuple[float, float]:
    """The two ends of a finite interval that is not empty."""
    ends = timestamps.seconds(ends)
    try:
        start, stop = (float(end) for end in ends)
    except (TypeError, ValueError):
        raise ValueError(f"interval must be two numbers (start, stop), not {ends!r}.") from None
    if not np.isfinite(stop - start):
        raise ValueError(f"The interval ({start}, {stop}) is not finite. Pass two finite ends.")
    if start >= stop:
        raise ValueError(f"The interval ({start}, {stop}) is empty. Pass start < stop.")
    return start, stop


def point(t: Any, dated: bool = False) -> str:
    """One parameter or several, for a message. If `dated`, t is in seconds since 1970."""
    if dated:
        return str(np.datetime_as_string(timestamps.dates(t), "auto"))
    return f"({', '.join(f'{x:.6g}' for x in t)})" if np.ndim(t) else f"{t:.10g}"


def distinct(name: str, nodes: Any) -> None:
    """Raise unless `nodes` is a 1-D array of distinct finite numbers."""
    shape = jnp.asarray(nodes).shape if is_traced(nodes) else np.shape(nodes)
    if len(shape) != 1 or not shape[0]:
        raise ValueError(f"{name} must be a 1-D array that is not empty, not of shape {shape}.")
    if is_traced(nodes):
        return
    ordered = np.sort(np.asarray(nodes, dtype=float))
    if not np.isfinite(ordered).all():
        raise ValueError(f"{name} must be finite. Remove the NaN or infinite entries.")
    repeated = ordered[1:][np.diff(ordered) == 0]
    if repeated.size:
        raise ValueError(f"{name} must be distinct, but {repeated[0]} is repeated. Keep one copy.")


def signal(values: Any, n: int, batch: tuple[int, ...] = ()) -> jax.Array:
    """A finite signal of shape (n,) or (n, c), after the axes `batch`."""
    array = as_float(values if batch else naming.arranged(values, None, n))
    signal_shape(array.shape, n, batch)
    return finite_signal(array)


def signal_shape(shape: tuple[int, ...], n: int, batch: tuple[int, ...]) -> None:
    """Raise unless `shape` is (n,) or (n, c), after the axes `batch`."""
    rows = (*batch, n)
    if rows in (shape, shape[:-1]):
        return
    if batch:
        raise ValueError(
            f"The signal has shape {shape}, but with varying=True its first axis runs along t and "
            f"its second along the vertices. Pass shape {rows}, or that with an axis of columns."
        )
    fix = "Give one row for each vertex."
    if shape[1:2] == (n,):
        fix = "Transpose it, or pass varying=True if its first axis runs along t."
    raise ValueError(
        f"The signal has shape {shape}, but its length must be the number of vertices, {n}: "
        f"shape ({n},) or ({n}, c). {fix}"
    )


def finite_signal(values: Any, *, allow_missing: bool = False) -> jax.Array:
    """`values` as a floating-point array, if none is infinite, and none is NaN unless allowed."""
    array = as_float(values)
    if is_traced(array) or np.isfinite(np.asarray(array)).all():
        return array
    if np.isinf(np.asarray(array)).any():
        raise ValueError("The signal is not finite. Correct its infinite values.")
    if not allow_missing:
        raise ValueError(
            "The signal is not finite: it holds NaN. Fill in those values first, for example with "
            "gfi.reconstruct."
        )
    return array
