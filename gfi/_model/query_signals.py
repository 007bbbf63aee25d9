"""The arguments `signal`, `mass` and `varying` of a query, converted to arrays and checked.

A user may pass a signal as an array, or labelled by vertex in a mapping or a pandas object. It may
be the same for all T values of t, or vary with t, and then it may be labelled by time too. The same
holds for the masses, which are the diagonal of a mass matrix M (see docs/signals.md).

`arrange_signal` resolves all labels and checks the shapes. `Signal.check_values` then checks the
values. The two steps are separate so that `gfi.low_pass_chunks` can read a large signal one part at
a time. An array that JAX *traces* has a shape but no values, so only its shape is checked.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gfi._model.model import Model
from gfi._util import naming, timestamps, validation
from gfi._util.pandas_objects import is_default_index, is_pandas
from gfi._util.types import AnyArray, SignalLike, Times

if TYPE_CHECKING:
    import pandas as pd

_IN_ORDER_HINT = "pass .reset_index(drop=True) to take the rows in order"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Signal:
    """The signal of a query and the masses of its n vertices, in the order of the model's rows.

    Attributes:
        values: one signal (n,) or c signals (n, c), after a first axis T if `varying`.
        mass: the masses, of shape (n,), or (T, n) if they vary with t, or None.
        varying: whether `values` has a row for each t.
    """

    values: AnyArray
    mass: AnyArray | None = None
    varying: bool = validation.static_field(False)

    @property
    def has_columns(self) -> bool:
        """Whether `values` has a last axis c for several signals."""
        return self.values.ndim == (3 if self.varying else 2)

    @property
    def has_varying_mass(self) -> bool:
        """Whether `mass` has a row for each t."""
        return self.mass is not None and self.mass.ndim == 2

    def root_mass(self) -> Float[Array, "*T 1 n"] | None:
        """The diagonal of M^(1/2), shaped to multiply `columns()`, or None without masses.

        A mass of 0 counts as 1. Such a vertex is isolated, so its factor cancels in the filter.
        """
        if self.mass is None:
            return None
        return jnp.sqrt(jnp.where(self.mass == 0, 1, self.mass))[..., None, :]

    def columns(self) -> Float[Array, "*T c n"]:
        """The c signals with the vertices on the last axis. A single signal gets c = 1."""
        return jnp.asarray(self.values.mT if self.has_columns else self.values[..., None, :])

    def select_t(self, index: int | AnyArray) -> Self:
        """Select the signal and the masses of the t with this index, or with an array of indices.

        Whichever of the two does not vary with t stays as it is.
        """
        return replace(
            self,
            values=self.values[index] if self.varying else self.values,
            mass=self.mass[index] if self.mass is not None and self.has_varying_mass else self.mass,
            varying=self.varying and np.ndim(index) > 0,
        )

    def check_values(self, *, allow_missing: bool = False) -> Self:
        """Check the values and the masses, and return the signal with JAX arrays of floats.

        Both must be finite, and no mass may be negative. With `allow_missing`, the values may hold
        NaN. An array that JAX traces is not checked.
        """
        values = validation.as_finite_signal(self.values, allow_missing=allow_missing)
        mass = None if self.mass is None else validation.as_float(self.mass)
        if mass is not None and not validation.is_traced(mass):
            masses = np.asarray(mass)
            is_wrong = ~np.isfinite(masses) | (masses < 0)
            if is_wrong.any():
                raise ValueError(
                    f"mass holds {masses[is_wrong][0]:g} for vertex {is_wrong.nonzero()[-1][0]}. "
                    "Pass finite masses that are not negative, such as areas or degrees."
                )
        return replace(self, values=values, mass=mass)


def arrange_signal(
    model: Model,
    t: Times,
    batch: tuple[int, ...],
    values: SignalLike,
    *,
    mass: SignalLike | None,
    varying: bool,
) -> Signal:
    """Put a signal and its masses in the order of the model's rows and of t, and check the shapes.

    A NumPy or JAX array is neither copied nor read, so it may be a large `numpy.memmap`.

    Args:
        model: the model, for the number and the names of its vertices.
        t: the values of t as the user gave them, to which the index of a table is matched.
        batch: () for a single t, and (T,) for a batch.
        values: the user's `signal`.
        mass: the user's `mass`.
        varying: whether the signal has a row for each t. It is ignored for a single t.
    """
    if callable(mass):
        raise TypeError("mass must be an array, and not a function. Pass family.mass(t).")
    varying = bool(varying and batch)
    values = (
        _order_by_time_and_vertex(model, t, values) if varying else _order_by_vertex(model, values)
    )
    validation.require_signal_shape(values.shape, model.n, batch if varying else ())
    if mass is None:
        return Signal(values, None, varying)

    if batch and is_pandas(mass, "DataFrame"):
        mass = _order_by_time_and_vertex(model, t, mass)
    else:
        mass = _order_by_vertex(model, mass)
    if mass.shape not in ((model.n,), (*batch, model.n)):
        alternative = f", or {(*batch, model.n)} with a row for each t" if batch else ""
        raise ValueError(f"mass has shape {mass.shape}. Pass ({model.n},){alternative}.")
    return Signal(values, mass, varying)


def _order_by_vertex(model: Model, values: Any) -> AnyArray:
    """Convert an array, a mapping or a pandas object to an (n, …) array in the model's order."""
    try:
        return _as_array(naming.in_row_order(values, model._names, model.n))
    except ValueError as error:
        seems_transposed = (
            is_pandas(values, "DataFrame") and values.shape[1] == model.n and len(values) != model.n
        )
        if not seems_transposed:
            raise
        raise ValueError(
            "The DataFrame seems to have a column for each vertex. If its rows are times, pass "
            "varying=True and a batch of t, or a single row for a single t. Or else transpose it."
        ) from error


def _order_by_time_and_vertex(model: Model, t: Times, values: Any) -> AnyArray:
    """Convert values that vary with t to a (T, n, …) array, in the order of t and of the rows.

    They may be an array, a DataFrame with a column for each vertex, a mapping from each vertex to
    its T values, or a list of T signals that are labelled by vertex.
    """
    # `_order_by_vertex` orders the first axis, so `by_vertex` is (n, T, …) until the last line.
    if is_pandas(values, "DataFrame"):
        by_vertex = _order_by_vertex(model, _select_times(values, t).astype(float).T)
    elif isinstance(values, Mapping):
        by_vertex = _order_by_vertex(
            model, {vertex: _select_times(series, t) for vertex, series in values.items()}
        )
    elif isinstance(values, list | tuple) and any(hasattr(signal, "keys") for signal in values):
        return np.stack([_order_by_vertex(model, signal) for signal in values])
    else:
        return _as_array(values)
    return by_vertex.swapaxes(0, 1) if by_vertex.ndim > 1 else by_vertex


def _as_array(values: object) -> AnyArray:
    """Convert `values` to an array, unless it is one of NumPy or JAX. Masked entries become NaN."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    return values if isinstance(values, np.ndarray | jax.Array) else validation.as_float(values)


def _select_times(table: "pd.Series | pd.DataFrame", t: Any) -> "pd.Series | pd.DataFrame":
    """Select the row of a pandas object for each t, by the times in its index.

    The rows are taken in order if the index is pandas' default 0, …, T − 1, or if there are several
    parameters. Anything that is not a pandas object is returned unchanged.
    """
    if not hasattr(table, "iloc") or np.ndim(t) != 1:
        return table
    index = table.index
    asked = None if validation.is_traced(t) else np.asarray(timestamps.to_seconds(t))
    if is_default_index(index) and np.array_equal(index, np.arange(len(t))):
        # If t holds the same numbers in another order, the user may have meant them as labels.
        if asked is not None and np.array_equal(np.sort(asked), index) and (asked != index).any():
            warnings.warn(
                "The rows of the signal are taken in order, and not by their index. To match them "
                "to t, pass .loc[t]; to silence this, pass .to_numpy().",
                stacklevel=6,
            )
        return table
    if asked is None:
        raise TypeError(
            "Under jit, vmap or grad, a traced t has no values to look up in the index of a table. "
            f"Select the rows for t beforehand, and {_IN_ORDER_HINT}."
        )
    times = np.asarray(timestamps.to_seconds(index))
    if times.dtype.kind not in "fiu":
        raise ValueError(
            f"The index of the table holds {index[0]!r}, which is not a time. With varying=True, "
            "the rows are times and the columns vertices. Convert dates with pandas.to_datetime, "
            f"or {_IN_ORDER_HINT}."
        )
    if asked.dtype == np.float32:
        times = times.astype(np.float32)  # They can only equal t if they are rounded like it.
    if np.array_equal(times, asked):
        return table
    rows = timestamps.find_times(asked, times)  # −1 for a t that the index lacks
    if rows.min() < 0 or not index.is_unique:
        absent = validation.format_t(asked[rows.argmin()], timestamps.are_dates(t))
        problem = f"lacks t = {absent}" if rows.min() < 0 else "repeats a time"
        raise ValueError(
            f"The index of the table {problem}. Give it one row for each t, or {_IN_ORDER_HINT}."
        )
    return table.iloc[rows]
