"""The signal of a query and the masses of its vertices, either of which may change with t."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gfi._model.model import Model
from gfi._util import naming, timestamps, validation


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Signal:
    """`values` (n,) or (n, c), after an axis T if `varying`, and `mass` (n,), (T, n) or None."""

    values: Any
    mass: Any = None
    varying: bool = validation.static(False)

    @property
    def has_columns(self) -> bool:
        return self.values.ndim == 2 + self.varying

    def root_mass(self) -> Float[Array, "*T 1 n"] | None:
        """The diagonal of M^(1/2). A vertex without mass is isolated, so any factor suits it."""
        if self.mass is None:
            return None
        return jnp.sqrt(jnp.where(self.mass == 0, 1, self.mass))[..., None, :]

    def columns(self) -> Float[Array, "*T c n"]:
        """The c signals as rows."""
        return self.values.mT if self.has_columns else self.values[..., None, :]

    def along_t(self, index: Any) -> Self:
        """The signal at the t with this `index`, or at those with an array of indices."""
        return replace(
            self,
            values=self.values[index] if self.varying else self.values,
            mass=self.mass[index] if np.ndim(self.mass) == 2 else self.mass,
            varying=self.varying and np.ndim(index) > 0,
        )

    def checked(self, *, allow_missing: bool = False) -> Self:
        """The signal as JAX arrays, if its values are finite and its masses are not negative."""
        values = validation.finite_signal(self.values, allow_missing=allow_missing)
        mass = None if self.mass is None else validation.as_float(self.mass)
        if mass is not None and not validation.is_traced(mass):
            host = np.asarray(mass)
            if (wrong := ~np.isfinite(host) | (host < 0)).any():
                raise ValueError(
                    f"mass holds {host[wrong][0]:g} for vertex {wrong.nonzero()[-1][0]}. Pass "
                    "finite masses that are not negative, such as areas or degrees."
                )
        return replace(self, values=values, mass=mass)


def arranged(
    model: Model, t: Any, batch: tuple[int, ...], values: Any, mass: Any, varying: bool
) -> Signal:
    """The arguments of a query in the order of the model's rows and of `t`, with checked shapes.

    `t` is as the caller gave it, and `batch` is () for one parameter and (T,) for several. Arrays
    are not copied, so that a sweep can read a large one in parts.
    """
    if callable(mass):
        raise TypeError("mass must be an array, and not a function. Pass family.mass(t).")
    varying = bool(varying and batch)
    values = _by_time(model, t, values) if varying else _by_name(model, values)
    validation.signal_shape(values.shape, model.n, batch if varying else ())
    if mass is not None:
        is_table = batch and naming.is_pandas(mass, "DataFrame")
        mass = _by_time(model, t, mass) if is_table else _by_name(model, mass)
        if mass.shape not in ((model.n,), (*batch, model.n)):
            each_t = f", or {(*batch, model.n)} with a row for each t" if batch else ""
            raise ValueError(f"mass has shape {mass.shape}. Pass ({model.n},){each_t}.")
    return Signal(values, mass, varying)


def _by_name(model: Model, values: Any) -> Any:
    """(n, …) values, from an array, a mapping or a pandas object."""
    try:
        return _as_array(naming.arranged(values, model._names, model.n))
    except ValueError as error:
        is_table = naming.is_pandas(values, "DataFrame")
        if not is_table or values.shape[1] != model.n or len(values) == model.n:
            raise
        raise ValueError(
            "The DataFrame seems to have a column for each vertex. If its rows are times, pass "
            "varying=True and a batch of t, or a single row for a single t. Or else transpose it."
        ) from error


def _by_time(model: Model, t: Any, values: Any) -> Any:
    """(T, n, …) values, from an array, a table, a mapping of series, or a list of signals."""
    if naming.is_pandas(values, "DataFrame"):
        series = _by_name(model, _rows_at(values, t).astype(float).T)
    elif isinstance(values, Mapping):
        series = _by_name(model, {name: _rows_at(each, t) for name, each in values.items()})
    elif isinstance(values, list | tuple) and any(hasattr(each, "keys") for each in values):
        return np.stack([_by_name(model, each) for each in values])
    else:
        return _as_array(values)
    return series.swapaxes(0, 1) if series.ndim > 1 else series


def _as_array(values: Any) -> Any:
    """A NumPy or JAX array. Masked entries become NaN."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    return values if isinstance(values, np.ndarray | jax.Array) else validation.as_float(values)


def _rows_at(table: Any, t: Any) -> Any:
    """The rows of a pandas object for each t: by its index, unless that only counts the rows."""
    if not hasattr(table, "iloc") or np.ndim(t) != 1:
        return table
    index, in_order = table.index, "pass .reset_index(drop=True) to take the rows in order"
    asked = None if validation.is_traced(t) else np.asarray(timestamps.seconds(t))
    if naming.is_default_index(index) and np.array_equal(index, np.arange(len(t))):
        is_permutation = asked is not None and np.array_equal(np.sort(asked), index)
        if is_permutation and (asked != index).any():
            warnings.warn(
                "The rows of the signal are taken in order, and not by their index. To match them "
                "to t, pass .loc[t]; to silence this, pass .to_numpy().",
                stacklevel=6,
            )
        return table
    if asked is None:
        raise TypeError(f"A traced t cannot be matched to the index of a table. Please {in_order}.")
    times = np.asarray(timestamps.seconds(index))
    if times.dtype.kind not in "fiu":
        raise ValueError(
            f"The index of the table holds {index[0]!r}, which is no time. With varying=True, the "
            f"rows are times and the columns vertices. Convert dates with pandas.to_datetime, or "
            f"{in_order}."
        )
    times = times.astype(asked.dtype) if asked.dtype == np.float32 else times
    if np.array_equal(times, asked):
        return table
    if (rows := timestamps.positions(asked, times)).min() < 0 or not index.is_unique:
        absent = validation.point(asked[rows.argmin()], timestamps.are_dates(t))
        problem = f"lacks t = {absent}" if rows.min() < 0 else "repeats a time"
        raise ValueError(
            f"The index of the table {problem}. Give it one row for each t, or {in_order}."
        )
    return table.iloc[rows]
