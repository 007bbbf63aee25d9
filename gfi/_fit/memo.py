"""A cache for an expensive function of the parameter t.

The fit asks for samples of the family and for Ritz pairs at the same parameters again and again.
It also asks which parameters have been sampled in a span, so that every earlier sample can serve as
a check on a new polynomial. `Memo` provides both.
"""

import bisect
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Generic, TypeAlias, TypeVar

import numpy as np

T = TypeVar("T")

BATCH_SIZE = 16  # parameters that are handled together, between two looks at the budget

Point: TypeAlias = float | tuple[float, ...]
"""A value of t that can be a dictionary key: a float, or a tuple of floats in a box."""

PointLike: TypeAlias = Point | np.ndarray
"""A value of t, which may also be a NumPy array."""


def point(t: PointLike) -> Point:
    """Convert t to plain floats, so that it can be a dictionary key."""
    return tuple(map(float, t)) if isinstance(t, tuple | list | np.ndarray) else float(t)


class Memo(Generic[T]):
    """A function of t that remembers its values.

    The wrapped `function` maps a list of points to their values, so that it can work on several at
    once.
    """

    def __init__(self, function: Callable[[list[Point]], Iterable[T]]) -> None:
        self._function = function
        self._values: dict[Point, T] = {}
        self._sorted: list[Point] = []
        self._lock = threading.Lock()  # one thread may add while others read

    def __call__(self, t: PointLike) -> T:
        return self.at([t])[0]

    def at(self, parameters: Iterable[PointLike]) -> list[T]:
        """The value at each parameter. Those that are not known yet are computed in one call."""
        points = [point(t) for t in parameters]
        missing = list(dict.fromkeys(t for t in points if t not in self._values))
        for t, value in zip(missing, self._function(missing) if missing else ()):
            self.add(t, value)
        return [self._values[t] for t in points]

    def fill(
        self, parameters: Sequence[PointLike] | np.ndarray, proceed: Callable[[], bool]
    ) -> None:
        """Compute the values in batches. A batch is skipped if `proceed()` returns False."""
        for first in range(0, len(parameters), BATCH_SIZE):
            if proceed():
                self.at(parameters[first : first + BATCH_SIZE])

    def __contains__(self, t: Point) -> bool:
        return t in self._values

    def __len__(self) -> int:
        return len(self._values)

    def add(self, t: Point, value: T) -> None:
        """Record a value that was computed elsewhere."""
        with self._lock:
            if point(t) not in self._values:
                bisect.insort(self._sorted, point(t))
            self._values[point(t)] = value

    def within(self, start: Point, stop: Point) -> np.ndarray:
        """The parameters in [start, stop] whose values are known, in ascending order.

        Points of a box are compared and ordered lexicographically.
        """
        with self._lock:
            first = bisect.bisect_left(self._sorted, start)
            return np.array(self._sorted[first : bisect.bisect_right(self._sorted, stop)])
