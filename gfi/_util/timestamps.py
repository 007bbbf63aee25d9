"""Conversion of dates and durations to seconds, and back.

Inside gfi, the parameter t is always a number. A user may also give it as a date of NumPy, pandas
or the standard library, which then stands for the seconds since 1970. Each function that takes a t
or a range of t passes it through `to_seconds` first.
"""

import datetime
from typing import Any

import numpy as np
import numpy.typing as npt

from gfi._util.pandas_objects import is_pandas, without_pandas

# The Timestamp and the Timedelta of pandas are subclasses of the first two.
_DATE_AND_DURATION_TYPES = datetime.date, datetime.timedelta, np.datetime64, np.timedelta64
_TIME_KINDS = "M", "m"  # NumPy's `dtype.kind` for dates and for durations

# Two times count as equal if they differ by at most this many times eps · max |time|.
# The factor is a rule of thumb that allows for a few arithmetic operations.
_ROUNDING_FACTOR = 4


def to_seconds(values: Any) -> Any:
    """Convert dates to seconds since 1970, and durations to seconds.

    A date without a time zone is taken to be in UTC, and a pandas Period stands for its start.

    Args:
        values: one value, or a list, tuple, array or pandas object of them.

    Returns:
        A float or a NumPy array for dates and durations, and a NumPy array for a DataFrame.
        Anything else is returned unchanged and unchecked.

    Raises:
        ValueError: if a value is NaT, or a duration is given in months or years.
    """
    if is_pandas(values, "DataFrame"):
        values = without_pandas(values)
    if isinstance(values, list | tuple):
        # Only the first two items are inspected, so a long list of numbers is not scanned.
        has_times = any(
            isinstance(item, _DATE_AND_DURATION_TYPES) or _is_period(item) for item in values[:2]
        )
        return np.array([to_seconds(item) for item in values]) if has_times else values

    dtype = getattr(values, "dtype", None)
    kind = getattr(dtype, "kind", None)
    if kind == "O" and np.ndim(values) == 1:  # It may hold Periods, or dates of Python's own.
        converted = to_seconds(list(values))
        return converted if isinstance(converted, np.ndarray) else values
    if kind in _TIME_KINDS:
        if not isinstance(dtype, np.dtype):  # pandas has its own dtypes for time zones and Arrow.
            values = values.to_numpy(dtype=getattr(dtype, "numpy_dtype", None) or values.dtype.base)
        return _seconds_of_array(np.asarray(values))
    if kind is None and _is_period(values):
        return to_seconds(values.to_timestamp())
    if kind is None and isinstance(values, _DATE_AND_DURATION_TYPES):
        return _seconds_of_scalar(values)
    return values


def _is_period(value: object) -> bool:
    """Whether `value` is a pandas Period, such as the month 2024-03."""
    return hasattr(value, "to_timestamp")


def _seconds_of_scalar(value: object) -> float | np.ndarray:
    """Convert one date or duration of pandas or of the standard library to seconds."""
    if hasattr(value, "to_numpy"):
        return _seconds_of_array(np.asarray(value.to_numpy()))
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=value.tzinfo or datetime.UTC).timestamp()
    dtype = "timedelta64[us]" if isinstance(value, datetime.timedelta) else "datetime64[s]"
    return _seconds_of_array(np.array(value, dtype))


def _seconds_of_array(array: np.ndarray) -> np.ndarray:
    """Convert an array of datetime64 or timedelta64, in any unit, to seconds in float64."""
    if np.isnat(array).any():
        raise ValueError("A time is NaT, which stands for a missing one. Remove those rows first.")
    unit, _ = np.datetime_data(array.dtype)
    if unit in ("Y", "M"):
        if array.dtype.kind == "m":
            raise ValueError("A month or a year has no fixed length. Give the duration in days.")
        array = array.astype("datetime64[D]")
    # A count of nanoseconds since 1970 has too many digits for a float, so convert it in two parts.
    full_seconds = array.astype(f"{array.dtype.kind}8[s]")  # "M8" is datetime64, "m8" timedelta64.
    return full_seconds.astype(np.int64) + (array - full_seconds) / np.timedelta64(1, "s")


def to_dates(t: npt.ArrayLike) -> np.ndarray:
    """Convert seconds since 1970 to dates in UTC.

    The unit of the result is the second if that loses nothing, and the microsecond otherwise.
    """
    in_microseconds = np.rint(np.asarray(t) * 1e6).astype(np.int64).astype("datetime64[us]")
    in_seconds = in_microseconds.astype("datetime64[s]")
    return in_seconds if (in_seconds == in_microseconds).all() else in_microseconds


def find_times(t: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Find each t among `times`, up to rounding, and return its index there, or −1 if it is absent.

    Both arrays hold numbers, and may be in any order.
    """
    order = np.argsort(times)
    ordered = times[order].astype(float)
    midpoints = ordered[:-1] + np.diff(ordered) / 2
    nearest = np.searchsorted(midpoints, t)
    rounding = _ROUNDING_FACTOR * np.finfo(float).eps * np.abs(ordered).max()
    return np.where(np.abs(ordered[nearest] - t) <= rounding, order[nearest], -1)


def are_dates(values: object) -> bool:
    """Whether `values` are dates, rather than numbers or durations. The first one decides."""
    first = next(np.asarray(values).flat, None)
    return isinstance(first, datetime.date | np.datetime64) or _is_period(first)
