"""Data that is sampled at T times, and interpolated linearly in between.

`snapshots` interpolates edge weights in this way. `similarity_corrected` and `moving_points` do so
with a vector for each vertex, unless the user gives those vectors as a function of t.
"""

import bisect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import numpy.typing as npt

from gfi._numerics.chebyshev_series import Piecewise
from gfi._util import naming, timestamps, validation
from gfi._util.types import Interval, Times, Vertex

VertexVectors: TypeAlias = npt.ArrayLike | Mapping[Any, npt.ArrayLike]
"""A vector for each vertex: an (n, d) array, or a mapping or a pandas object that names them."""

VertexVectorsOverTime: TypeAlias = (
    Callable[[float], VertexVectors] | Sequence[VertexVectors] | npt.ArrayLike
)
"""A function from t to those vectors, or T samples of them, such as a (T, n, d) array."""


class Trajectory(NamedTuple):
    """A vector for each of n vertices, as a function of t.

    Attributes:
        at: maps t to a finite (n, d) array.
        interval: the first and the last sampled time, or None if the user gave a function.
        breakpoints: the sampled times in ascending order, or none if the user gave a function.
    """

    at: Callable[[float], np.ndarray]
    interval: Interval | None
    breakpoints: Sequence[float]


def sort_times(times: Times, count: int, noun: str) -> tuple[list[float], np.ndarray]:
    """Check that there is a distinct time for each of at least two samples, and sort the times.

    Args:
        times: numbers or dates, in any order.
        count: the number of samples.
        noun: what an error message calls the samples, such as "snapshots".

    Returns:
        The times as ascending numbers, and for each of those the index of its sample.
    """
    seconds = timestamps.to_seconds(times)
    validation.require_distinct("times", seconds)
    if len(seconds) != count or count < 2:
        raise ValueError(
            f"There are {len(seconds)} times for {count} {noun}. Give one for each, and at least "
            "two."
        )
    order = np.argsort(np.asarray(seconds))
    return np.asarray(seconds, dtype=float)[order].tolist(), order


def linear_interpolant(
    times: Sequence[float], sample: Callable[[int], np.ndarray]
) -> Callable[[float], np.ndarray]:
    """The function of t that equals `sample(i)` at `times[i]`, and is linear in between.

    The times must ascend. The function raises ValueError for a t outside their range.
    """

    def interpolate(t: float) -> np.ndarray:
        if not times[0] <= t <= times[-1]:
            raise ValueError(
                f"t = {t:g} is outside the sampled times ({times[0]:g}, {times[-1]:g}). "
                "Fit over family.interval, or a part of it."
            )
        after = min(bisect.bisect_right(times, t), len(times) - 1)
        before = after - 1
        fraction = (t - times[before]) / (times[after] - times[before])
        return (1 - fraction) * sample(before) + fraction * sample(after)

    return interpolate


def as_piecewise(times: Sequence[float], function: Callable[[float], np.ndarray]) -> Piecewise:
    """Write a `function` that is linear between `times` as Chebyshev series, for a model to store.

    The result has a series of degree 1 between each two times. A line from the value a to the value
    b has the coefficients (b + a) / 2 and (b − a) / 2. The values of a `Piecewise` are matrices, so
    values of shape (m,) become (m, 1).
    """
    halves = np.atleast_3d(np.stack([function(t) for t in times])) / 2
    means, slopes = halves[1:] + halves[:-1], halves[1:] - halves[:-1]
    return Piecewise(np.array(times), np.stack([means, slopes], axis=1))


def as_trajectory(
    data: VertexVectorsOverTime,
    times: Times | None,
    argument: str,
    vertices: list[Vertex] | None = None,
) -> Trajectory:
    """Bring both forms in which a user can give vectors on the vertices into one.

    Args:
        data: a function of t, or a sample for each of the `times`.
        times: the times of the samples, or None if `data` is a function.
        argument: the name of the user's argument that holds `data`, for messages.
        vertices: the names of the graph's rows, if it has any. Vectors that come with names are
            put in this order.
    """
    if callable(data) == (times is not None):  # a function with times, or samples without them
        raise ValueError(f"Pass {argument} as a function of t, or as an array together with times.")
    names = naming.Names(vertices) if vertices else None

    def in_row_order(vectors: Any) -> np.ndarray:
        if names or hasattr(vectors, "keys"):  # A mapping or a pandas object has keys.
            n = len(names.names if names else vectors)
            vectors = naming.in_row_order(vectors, names, n)
        return np.asarray(vectors, float)

    interval: Interval | None = None
    breakpoints: Sequence[float] = ()
    if callable(data):
        function = data
    else:
        assert times is not None
        if isinstance(data, list):
            samples = np.array([in_row_order(sample) for sample in data])
        else:
            samples = np.asarray(data, float)
        breakpoints, order = sort_times(times, len(samples), f"samples of the {argument}")
        function = linear_interpolant(breakpoints, lambda index: samples[order[index]])
        interval = breakpoints[0], breakpoints[-1]

    def vectors_at(t: float) -> np.ndarray:
        vectors = in_row_order(function(t))
        if vectors.ndim not in (1, 2) or not np.isfinite(vectors).all():
            raise ValueError(f"The {argument} at t = {t:g} must be a finite (n, d) array.")
        return vectors.reshape(len(vectors), -1)

    return Trajectory(vectors_at, interval, breakpoints)
