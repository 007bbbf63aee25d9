"""Data that is given at some times, and is linear in between."""

import bisect
from collections.abc import Callable
from typing import Any

import numpy as np

from gfi._numerics.chebyshev_series import Piecewise
from gfi._util import naming, timestamps, validation


def ascending(times: Any, count: int, name: str) -> tuple[list[float], np.ndarray]:
    """The times in ascending order, and the permutation that sorts them."""
    times = timestamps.seconds(times)
    validation.distinct("times", times)
    if len(times) != count or count < 2:
        raise ValueError(
            f"There are {len(times)} times for {count} {name}. Give one for each, and at least two."
        )
    order = np.argsort(np.asarray(times))
    return np.asarray(times, dtype=float)[order].tolist(), order


def linear(times: list[float], value: Callable[[int], np.ndarray]) -> Callable[[float], np.ndarray]:
    def at(t: float) -> np.ndarray:
        if not times[0] <= t <= times[-1]:
            raise ValueError(
                f"t = {t:g} is outside the sampled times ({times[0]:g}, {times[-1]:g}). "
                "Fit over family.interval, or a part of it."
            )
        index = min(bisect.bisect_right(times, t), len(times) - 1)
        weight = (t - times[index - 1]) / (times[index] - times[index - 1])
        return (1 - weight) * value(index - 1) + weight * value(index)

    return at


def table(times: list[float], value: Callable[[float], np.ndarray]) -> Piecewise:
    """A function that is linear between `times`, as polynomials with (rows, columns) values."""
    values = np.atleast_3d(np.stack([value(t) for t in times])) / 2
    means, slopes = values[1:] + values[:-1], values[1:] - values[:-1]
    return Piecewise(np.array(times), np.stack([means, slopes], axis=1))


def over_time(
    data: Any, times: Any, name: str, vertices: list | None = None
) -> tuple[Callable[[float], np.ndarray], Any, Any]:
    """A function of t that gives finite (n, d) rows, with its interval and breakpoints."""
    if callable(data) == (times is not None):
        raise ValueError(f"Pass {name} as a function of t, or as an array together with times.")
    function, interval, names = data, None, naming.Names(vertices) if vertices else None

    def arranged(values: Any) -> np.ndarray:
        if names or hasattr(values, "keys"):
            values = naming.arranged(values, names, len(names.names if names else values))
        return np.asarray(values, float)

    if not callable(data):
        array = (
            np.array([arranged(each) for each in data])
            if isinstance(data, list)
            else np.asarray(data, float)
        )
        times, order = ascending(times, len(array), f"samples of the {name}")
        function, interval = linear(times, lambda i: array[order[i]]), (times[0], times[-1])

    def rows(t: float) -> np.ndarray:
        values = arranged(function(t))
        if values.ndim not in (1, 2) or not np.isfinite(values).all():
            raise ValueError(f"The {name} at t = {t:g} must be a finite (n, d) array.")
        return values.reshape(len(values), -1)

    return rows, interval, () if times is None else times
