"""Adaptive piecewise Chebyshev approximation of any sampled function of t."""

import bisect
import heapq
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from gfi.model import Piecewise

T = TypeVar("T")
Span = tuple[float, float]

_ALIASING = 16
_SAFETY = 2.5  # on measured interpolation errors
_WITNESSES = 4  # checks beside the nodes
_DECAY = 4  # the next coefficients may fall this much more slowly than the last ones did
_NARROWEST = 1e-15  # of the interval
_ULPS = 2**12  # on a span of fewer floats than this, the nodes cannot be placed accurately


class Samples(Generic[T]):
    """A function of t that remembers its values, and can list them by span.

    `function` maps a list of parameters to their values, so that it can work on several at once.
    """

    def __init__(self, function: Callable[[list[float]], Iterable[T]]) -> None:
        self._function = function
        self._values: dict[float, T] = {}
        self._sorted: list[float] = []

    def __call__(self, t: float) -> T:
        return self._values[t] if t in self._values else self.at([t])[0]

    def at(self, parameters: Sequence[float] | np.ndarray) -> list[T]:
        """The value at each parameter."""
        missing = list(dict.fromkeys(float(t) for t in parameters if t not in self._values))
        for t, value in zip(missing, self._function(missing) if missing else ()):
            self.add(t, value)
        return [self._values[t] for t in parameters]

    def __contains__(self, t: float) -> bool:
        return t in self._values

    def __len__(self) -> int:
        return len(self._values)

    def add(self, t: float, value: T) -> None:
        bisect.insort(self._sorted, float(t))
        self._values[float(t)] = value

    def within(self, start: float, stop: float) -> np.ndarray:
        """The parameters sampled so far in [start, stop], ascending."""
        first = bisect.bisect_left(self._sorted, start)
        return np.array(self._sorted[first : bisect.bisect_right(self._sorted, stop)])


def _extrema(count: int) -> np.ndarray:
    """Chebyshev nodes of the second kind on [−1, 1], ascending. 2·count − 1 of them nest these."""
    return np.sin(np.pi / 2 * (np.arange(1 - count, count, 2) / (count - 1)))


def nodes(start: float, stop: float, count: int) -> np.ndarray:
    """Chebyshev extrema on [start, stop], with exact ends."""
    result = np.minimum(start + (stop - start) * (_extrema(count) + 1) / 2, stop)
    result[-1] = stop
    return result


@dataclass
class Polynomial:
    """An array-valued polynomial on [start, stop], by its Chebyshev coefficients."""

    start: float
    stop: float
    coefficients: np.ndarray

    @classmethod
    def through(cls, points: np.ndarray, values: np.ndarray) -> "Polynomial":
        """The interpolant at `points`, which came from `nodes`."""
        start, stop, count = points[0], points[-1], len(points)
        roomy = stop - start > _ULPS * np.spacing(max(abs(start), abs(stop)))
        # The nodes as they were rounded, which matters for parameters such as Unix time.
        unit = 2 * (points - start) / (stop - start) - 1 if roomy else _extrema(count)
        return cls(start, stop, np.tensordot(np.linalg.inv(chebvander(unit, count - 1)), values, 1))

    def __call__(self, t: np.ndarray | float) -> np.ndarray:
        unit = 2 * (np.asarray(t) - self.start) / (self.stop - self.start or 1) - 1
        basis = chebvander(unit, len(self.coefficients) - 1).reshape(*unit.shape, -1)
        return np.tensordot(basis, self.coefficients, 1)

    def error(
        self,
        points: np.ndarray | None = None,
        values: np.ndarray | None = None,
        kinks: Any = np.inf,
        measure: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> Any:
        """An estimate from the last coefficients, and from the misfit at `points`.

        `kinks` bounds the error that roughness may cause: 0 for a function known to be smooth.
        `measure` gives the size of each array in a stack, by default its Frobenius norm.
        """
        measure = measure or norms
        count, quarter = len(self.coefficients), max(2, len(self.coefficients) // 4)
        sizes = measure(self.coefficients[-max(2, count // 2) :])
        tail = sizes[-quarter:].sum(axis=0)
        # A kink midway between two nodes all but cancels in the last coefficients, by aliasing.
        rough = np.minimum(np.minimum(_ALIASING * tail, _SAFETY * sizes.sum(axis=0)), kinks)
        if points is None:
            return np.maximum(_SAFETY * tail, rough)
        if count > 5 and len(points) >= count + _WITNESSES:
            # With checks to back it, the decay is trusted one quarter further.
            before, last = norms(self.coefficients[-2 * quarter :]).reshape(2, -1).sum(axis=1)
            tail = tail * min(1, _DECAY * last / (before or 1))
        misfit = measure(self(points) - values).max(axis=0)
        return np.maximum(_SAFETY * np.maximum(tail, misfit), rough)


def norms(stack: np.ndarray) -> np.ndarray:
    """The Frobenius norm of each array along the first axis."""
    return np.linalg.norm(stack.reshape(len(stack), -1), axis=1)


def piecewise(polynomials: Sequence[Polynomial]) -> Piecewise:
    """Adjacent polynomials of one shape, as a model stores them."""
    count = max(2, *(len(each.coefficients) for each in polynomials))
    values = np.zeros((len(polynomials), count, *polynomials[0].coefficients.shape[1:]))
    for row, each in zip(values, polynomials):
        row[: len(each.coefficients)] = each.coefficients
    breaks = [*(each.start for each in polynomials), polynomials[-1].stop]
    return Piecewise(np.array(breaks), values)  # type: ignore[arg-type]


@dataclass
class Segment:
    """An attempt to approximate on [start, stop] from `count` nodes."""

    start: float
    stop: float
    count: int
    excess: float  # the error over the error allowed, so at most 1 where nothing is left to do
    hopeless: bool  # whether more nodes would clearly not do


S = TypeVar("S", bound=Segment)


def halve(start: float, stop: float) -> Span:
    """The end of the left half and the start of the right one."""
    return (start + (stop - start) / 2,) * 2


def refine(
    spans: Iterable[Span],
    attempt: Callable[[float, float, int], S],
    counts: Sequence[int],
    proceed: Callable[[int], bool],
    split: Callable[[float, float], Span] = halve,
) -> list[S]:
    """Add nodes and split spans, the worst first, until all pass or `proceed(number)` says no.

    Spans are closed. Two neighbours share an end, or end on adjacent floats at a jump.
    """
    queue: list[tuple[float, float, float, S]] = []
    done: list[S] = []

    def push(segment: S) -> None:
        width = segment.stop - segment.start
        if segment.excess <= 1 or width == 0:
            done.append(segment)
        else:
            urgency = -min(segment.excess, 1 / _NARROWEST) * width
            heapq.heappush(queue, (urgency, segment.start, segment.stop, segment))

    spans = list(spans)
    narrowest = _NARROWEST * (spans[-1][1] - spans[0][0])
    for start, stop in spans:
        push(attempt(start, stop, counts[0]))
    while queue and proceed(len(queue) + len(done)):
        *_, start, stop, segment = heapq.heappop(queue)
        if segment.count < counts[-1] and not segment.hopeless:
            push(attempt(start, stop, counts[counts.index(segment.count) + 1]))
        elif stop - start <= max(narrowest, 8 * np.spacing(max(abs(start), abs(stop)))):
            done.append(segment)
        else:
            end, beginning = split(start, stop)
            push(attempt(start, end, counts[0]))
            push(attempt(beginning, stop, counts[0]))
    return sorted(done + [entry[-1] for entry in queue], key=lambda s: (s.start, s.stop))
