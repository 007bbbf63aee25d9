"""Checks of arguments that several modules share, and conversions between NumPy and JAX.

A check raises TypeError or ValueError with a message for the user, in which `name` is the name of
the argument. Most checks also return the value in the form that gfi works with.

Under `jit`, `vmap` and `grad`, an array is *traced*: JAX replaces it by a placeholder that has a
shape but no values. The checks of arrays then test the shape only.
"""

import numbers
from collections.abc import Collection
from dataclasses import MISSING, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt

from gfi._util import naming, timestamps
from gfi._util.pandas_objects import without_pandas
from gfi._util.types import SignalLike

X64_HINT = 'call jax.config.update("jax_enable_x64", True) first, or set JAX_ENABLE_X64=1'
"""The advice that a message gives when float32 is not accurate enough."""

# JAX copies a NumPy array whose address is not a multiple of this many bytes.
_ALIGNMENT_BYTES = 64


def static_field(default: object = MISSING) -> Any:
    """Declare a field of a dataclass as static data of its pytree, rather than as an array leaf.

    Under `jit`, such a field stays a plain Python value. It must be hashable, and each new value
    compiles the function again.
    """
    return field(default=default, metadata={"static": True})


def is_traced(*values: object) -> bool:
    """Whether any array in these pytrees is traced by JAX, so that its values are unknown."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def float_dtype() -> np.dtype:
    """The dtype of JAX's floats: float64 if its x64 mode is on, and float32 otherwise."""
    return np.dtype(jnp.result_type(float))


def to_device(values: object) -> jax.Array:
    """Convert `values` to a JAX array.

    The result is that of `jnp.asarray`. But that function compiles a program for each new shape of
    a NumPy array, which this one avoids for arrays of floats.
    """
    if type(values) is np.ndarray and values.dtype in (np.float32, np.float64):
        # Without the copy, the result could share memory with an array that the caller changes.
        return jax.device_put(values.copy())
    return jnp.asarray(values)


def aligned_empty(shape: tuple[int, ...], dtype: npt.DTypeLike) -> np.ndarray:
    """Allocate a NumPy array that `jax.device_put` takes over on the CPU without a copy."""
    nbytes = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.empty(nbytes + _ALIGNMENT_BYTES, np.uint8)
    offset = -memory.ctypes.data % _ALIGNMENT_BYTES
    return memory[offset : offset + nbytes].view(dtype).reshape(shape)


def as_float(values: object) -> jax.Array:
    """Convert an array, a list or a pandas object to JAX. Integers and booleans become floats."""
    array = to_device(without_pandas(values))
    return array if jnp.issubdtype(array.dtype, jnp.inexact) else array.astype(float)


def as_integer(name: str, value: Any, low: int, high: int | None = None) -> int:
    """Check that `value` is an integer with low ≤ value ≤ high, and return it as an int."""
    if is_traced(value):
        raise TypeError(f"{name} is traced, but must be static. Name it in jit's static_argnames.")
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if value < low or (high is not None and value > high):
        allowed = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"{name} = {value} is out of range. Pass an integer {allowed}.")
    return int(value)


def as_scalar(t: npt.ArrayLike) -> jax.Array:
    """Check that `t` is a single number, and return it as a JAX float of shape ()."""
    if (array := as_float(t)).ndim:
        raise ValueError(
            f"t must be one number, not of shape {array.shape}. Use jax.vmap for many."
        )
    return array


def as_positive(name: str, value: object) -> float:
    """Check that `value` is a number above zero, which may be infinite. Return it as a float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real | np.ndarray | jax.Array):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not float(value) > 0:
        raise ValueError(f"{name} must be positive, not {value}.")
    return float(value)


def require_choice(name: str, value: object, options: Collection[str]) -> None:
    """Raise ValueError unless `value` is one of the strings in `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"Unknown {name} {value!r}. Choose from {', '.join(map(repr, options))}.")


def as_interval(ends: object) -> tuple[float, float]:
    """Check that `ends` are finite numbers or dates with start < stop. Return them as floats."""
    converted = timestamps.to_seconds(ends)
    try:
        start, stop = (float(end) for end in converted)
    except (TypeError, ValueError):
        raise ValueError(
            f"interval must be two numbers (start, stop), not {converted!r}."
        ) from None
    if not np.isfinite(stop - start):
        raise ValueError(f"The interval ({start}, {stop}) is not finite. Pass two finite ends.")
    if start >= stop:
        raise ValueError(f"The interval ({start}, {stop}) is empty. Pass start < stop.")
    return start, stop


def format_t(t: Any, dated: bool = False) -> str:
    """Format one value of t for a message: a number, or the (d,) coordinates of a point in a box.

    If `dated` is true, t is in seconds since 1970, and is shown as a date.
    """
    if dated:
        return str(np.datetime_as_string(timestamps.to_dates(t), "auto"))
    if np.ndim(t) == 0:
        return f"{t:.10g}"
    return "(" + ", ".join(f"{coordinate:.6g}" for coordinate in t) + ")"


def require_distinct(name: str, nodes: npt.ArrayLike) -> None:
    """Raise ValueError unless `nodes` is a non-empty 1-D array of distinct finite numbers."""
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


def as_signal(values: SignalLike, n: int, batch: tuple[int, ...] = ()) -> jax.Array:
    """Check a signal on n unnamed vertices, and return it as a JAX array of floats.

    The signal must be finite, and have the shape (*batch, n), or (*batch, n, c) for c signals.
    `batch` is (T,) if it has a row for each of T values of t. Without `batch`, it may also be a
    mapping from row numbers to values.
    """
    array = as_float(values if batch else naming.in_row_order(values, vertices=None, n=n))
    require_signal_shape(array.shape, n, batch)
    return as_finite_signal(array)


def require_signal_shape(shape: tuple[int, ...], n: int, batch: tuple[int, ...]) -> None:
    """Raise ValueError unless `shape` is (*batch, n), or (*batch, n, c) for c signals."""
    expected = (*batch, n)
    if expected in (shape, shape[:-1]):
        return
    if batch:
        raise ValueError(
            f"The signal has shape {shape}, but with varying=True its first axis runs along t and "
            f"its second along the vertices. Pass shape {expected}, with one more axis at the end "
            "if you have several signals."
        )
    fix = "Give one row for each vertex."
    if shape[1:2] == (n,):
        fix = "Transpose it, or pass varying=True if its first axis runs along t."
    raise ValueError(
        f"The signal has shape {shape}, but its length must be the number of vertices, {n}: "
        f"shape ({n},) or ({n}, c). {fix}"
    )


def as_finite_signal(values: SignalLike, *, allow_missing: bool = False) -> jax.Array:
    """Check that a signal is finite, and return it as a JAX array of floats.

    With `allow_missing`, it may hold NaN for missing values, but still no infinity.
    """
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
