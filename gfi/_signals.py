"""The signal of a query and the masses of its vertices, either of which may change with t."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gfi import _checks, _names, _times
from gfi.model import Model


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Signal:
    """`values` (n,) or (n, c), after an axis T if `varying`, and `mass` (n,), (T, n) or None."""

    values: Any
    mass: Any = None
    varying: bool = _checks.static(False)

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
        values = _checks.finite_signal(self.values, allow_missing=allow_missing)
        mass = None if self.mass is None else _checks.as_float(self.mass)
        if mass is not None and not _checks.is_traced(mass):
            host = np.asarray(mass)
            if (wrong := ~np.isfinite(host) | (host < 0)).any():
                raise ValueError(
                    f"mass holds {host[wrong][0]:g} for row {wrong.nonzero()[-1][0]}. Pass finite "
                    "masses that are not negative, such as areas or degrees."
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
    _checks.signal_shape(values.shape, model.n, batch if varying else ())
    if mass is not None:
        is_table = batch and _names.is_pandas(mass, "DataFrame")
        mass = _by_time(model, t, mass) if is_table else _by_name(model, mass)
        if mass.shape not in ((model.n,), (*batch, model.n)):
            each_t = f", or {(*batch, model.n)} with a row for each t" if batch else ""
            raise ValueError(f"mass has shape {mass.shape}. Pass ({model.n},){each_t}.")
    return Signal(values, mass, varying)


def _by_name(model: Model, values: Any) -> Any:
    values = _names.arranged(values, model._names, model.n)
    return values if isinstance(values, np.ndarray | jax.Array) else _checks.as_float(values)


def _by_time(model: Model, t: Any, values: Any) -> Any:
    """(T, n, …) values, from an array, a table, a mapping of series, or a list of signals."""
    if _names.is_pandas(values, "DataFrame"):
        values = _rows_at(values, t).T
    elif not isinstance(values, Mapping):
        named = isinstance(values, list | tuple) and any(hasattr(each, "keys") for each in values)
        if named:
            return np.stack([_by_name(model, each) for each in values])
        return values if isinstance(values, np.ndarray | jax.Array) else _checks.as_float(values)
    series = _by_name(model, values)
    return series.swapaxes(0, 1) if series.ndim > 1 else series


def _rows_at(table: Any, t: Any) -> Any:
    """The rows of a DataFrame for each t: by its index if that holds them, or else in order."""
    index = table.index
    counts_rows = type(index).__name__ == "RangeIndex" and index.start == 0 and index.step == 1
    if _checks.is_traced(t) or np.ndim(t) != 1 or (counts_rows and len(table) == len(t)):
        return table
    times, asked = np.asarray(_times.seconds(index)), np.asarray(_times.seconds(t))
    if times.dtype.kind not in "fiu":
        return table
    times = times.astype(asked.dtype) if asked.dtype == np.float32 else times
    if np.array_equal(times, asked):
        return table
    rows = _times.positions(asked, times)
    if (rows >= 0).all() and index.is_unique:
        return table.iloc[rows]
    dated = _times.are_dates(index) and _times.are_dates(t)
    if dated or len(table) != len(t):
        absent = _checks.point(asked[rows.argmin()], dated)
        raise ValueError(
            f"The index of the DataFrame repeats a time, or lacks t = {absent}. Give it one row "
            "for each t, or pass .reset_index(drop=True) to take its rows in order."
        )
    return table
