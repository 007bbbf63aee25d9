"""Dates and durations of NumPy, pandas and the standard library, as seconds."""

import datetime
from typing import Any

import numpy as np

from gfi._util import naming

_DATED = datetime.date, datetime.timedelta, np.datetime64, np.timedelta64


def seconds(values: Any) -> Any:
    """Dates as seconds since 1970, in UTC unless they name a zone, and durations as seconds.

    A DataFrame of parameters becomes an array, and anything else comes back as it is.
    """
    if naming.is_pandas(values, "DataFrame"):
        values = naming.without_pandas(values)
    if isinstance(values, list | tuple):
        dated = any(
            isinstance(each, _DATED) or hasattr(each, "to_timestamp") for each in values[:2]
        )
        return np.array([seconds(each) for each in values]) if dated else values
    dtype = getattr(values, "dtype", None)
    kind = getattr(dtype, "kind", None)
    if kind == "O" and np.ndim(values) == 1:  # dates of the standard library, or pandas' periods
        found = seconds(list(values))
        return found if isinstance(found, np.ndarray) else values
    if kind in ("M", "m") and not isinstance(dtype, np.dtype):  # with a zone, or Arrow's
        values = values.to_numpy(dtype=getattr(dtype, "numpy_dtype", None) or values.dtype.base)
    elif kind is None and hasattr(values, "to_timestamp"):
        return seconds(values.to_timestamp())
    elif kind is None and isinstance(values, _DATED):
        if hasattr(values, "to_numpy"):
            values = values.to_numpy()
        elif isinstance(values, datetime.datetime):
            return values.replace(tzinfo=values.tzinfo or datetime.UTC).timestamp()
        else:
            values = np.array(
                values, "m8[us]" if isinstance(values, datetime.timedelta) else "M8[s]"
            )
    elif kind not in ("M", "m"):
        return values
    array = np.asarray(values)
    if np.isnat(array).any():
        raise ValueError("A time is NaT, which stands for a missing one. Remove those rows first.")
    if np.datetime_data(array.dtype)[0] in ("Y", "M"):
        if array.dtype.kind == "m":
            raise ValueError("A month or a year has no fixed length. Give the duration in days.")
        array = array.astype("M8[D]")
    whole = array.astype(f"{array.dtype.kind}8[s]")
    return whole.astype(np.int64) + (array - whole) / np.timedelta64(1, "s")


def dates(t: np.ndarray) -> np.ndarray:
    """Seconds since 1970 as dates in UTC, to the second if that loses nothing."""
    exact = np.rint(np.asarray(t) * 1e6).astype(np.int64).astype("M8[us]")
    return exact.astype("M8[s]") if (exact.astype("M8[s]") == exact).all() else exact


def positions(t: np.ndarray, times: np.ndarray) -> np.ndarray:
    """For each t, the index of the one of `times` that equals it up to rounding, or else −1."""
    order = np.argsort(times)
    ordered = times[order].astype(float)
    nearest = np.searchsorted(ordered[:-1] + np.diff(ordered) / 2, t)
    rounding = 4 * np.finfo(float).eps * np.abs(ordered).max()
    return np.where(np.abs(ordered[nearest] - t) <= rounding, order[nearest], -1)


def are_dates(values: Any) -> bool:
    """Whether `values` are dates, rather than numbers or durations."""
    first = next(np.asarray(values).flat, None)
    return isinstance(first, datetime.date | np.datetime64) or hasattr(first, "to_timestamp")
