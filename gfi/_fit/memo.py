"""A function of t that remembers its values."""

import bisect
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")
BATCH_SIZE = 16  # values that are worked out side by side
Point = Any
"""A value of t: a float, or a tuple of floats in a box."""


def point(t: Any) -> Point:
    """`t` as a key."""
    return tuple(map(float, t)) if hasattr(t, "__len__") else float(t)


class Memo(Generic[T]):
    """`function` maps a list of points to their values, so that it can work on several at once."""

    def __init__(self, function: Callable[[list[Point]], Iterable[T]]) -> None:
        self._function = function
        self._values: dict[Point, T] = {}
        self._sorted: list[Point] = []
        self._lock = threading.Lock()  # one thread may add while others read

    def __call__(self, t: Point) -> T:
        return self.at([t])[0]

    def at(self, parameters: Iterable[Any]) -> list[T]:
        """The value at each parameter."""
        points = [point(t) for t in parameters]
        missing = list(dict.fromkeys(t for t in points if t not in self._values))
        for t, value in zip(missing, self._function(missing) if missing else ()):
            self.add(t, value)
        return [self._values[t] for t in points]

    def fill(self, parameters: Sequence[Any] | np.ndarray, proceed: Callable[[], bool]) -> None:
        """Work out the values a few at a time, for as long as `proceed()`."""
        for first in range(0, len(parameters), BATCH_SIZE):
            if proceed():
                self.at(parameters[first : first + BATCH_SIZE])

    def __contains__(self, t: Point) -> bool:
        return t in self._values

    def __len__(self) -> int:
        return len(self._values)

    def add(self, t: Point, value: T) -> None:
        with self._lock:
            if point(t) not in self._values:
                bisect.insort(self._sorted, point(t))
            self._values[point(t)] = value

    def within(self, start: Point, stop: Point) -> np.ndarray:
        """The samples so far in [start, stop], ascending. In a box, that order is lexicographic."""
        with self._lock:
            first = bisect.bisect_left(self._sorted, start)
            return np.array(self._sorted[first : bisect.bisect_right(self._sorted, stop)])
