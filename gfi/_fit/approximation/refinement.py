"""Adaptive refinement of a piecewise polynomial: more nodes, or shorter spans, the worst first."""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from gfi._fit.approximation.polynomials import Span
from gfi._util.host_matrices import EPS

MAX_HALVINGS = np.finfo(float).nmant  # after so many, no float is left inside a span
_FINEST = 2**-8  # of all spans together: a shorter one is not refined for its derivative alone
_SAMPLES = 500  # refinement for the derivative alone stops at this many samples in all,
_SURCHARGE = 1.1  # or at this multiple of the samples that the values took, if that is more
_COARSE = 8  # attempts that share the spans for which the budget left no time


@dataclass(frozen=True)
class Attempt:
    """An approximation on [start, stop] from `count` nodes."""

    start: float
    stop: float
    count: int
    excess: float  # the error over the error allowed, so at most 1 where nothing is left to do
    must_split: bool  # whether more nodes would clearly not do
    derivative_excess: float = field(default=0.0, kw_only=True)  # `excess` for the first derivative


A = TypeVar("A", bound=Attempt)


def halve(start: float, stop: float) -> Span:
    """The end of the left half and the start of the right one."""
    return (start + (stop - start) / 2,) * 2


def refine(
    spans: Sequence[Span],
    attempt: Callable[[float, float, int], A],
    counts: Sequence[int],
    proceed: Callable[[int, float], bool],
    split: Callable[[float, float], Span] = halve,
    samples: Callable[[], float] = lambda: np.inf,
) -> list[A]:
    """Refine until all spans pass, or `proceed(how many there are, the share that passed)` fails.

    Then it refines for the derivative, as long as the count of `samples()` stays low. On a family
    with many faint kinks, that would never end.

    Spans are closed. Two neighbours share an end, or end on adjacent floats at a jump.
    """
    queue: list[tuple[bool, float, float, float, A]] = []
    done: list[A] = []
    length, passed = spans[-1][1] - spans[0][0], 0.0

    def push(start: float, stop: float, count: int) -> None:
        nonlocal passed
        found = attempt(start, stop, count)
        for_slope = found.excess <= 1
        excess = (
            found.derivative_excess * (stop - start > _FINEST * length)
            if for_slope
            else found.excess
        )
        if excess <= 1 or start == stop:
            done.append(found)
            passed += (stop - start) / (length or 1)
        else:
            urgency = min(excess, 1 / EPS) * (stop - start)
            heapq.heappush(queue, (for_slope, -urgency, start, stop, found))

    for index, span in enumerate(spans):
        if len(spans) - index > _COARSE and not proceed(index, passed):
            for group in np.array_split(spans[index:], _COARSE):
                push(group[0, 0], group[-1, 1], counts[0])
            break
        push(*span, counts[0])
    limit = None
    while queue and proceed(len(queue) + len(done), passed):
        if queue[0][0]:  # all values pass
            limit = limit or max(_SAMPLES, _SURCHARGE * samples())
            if samples() >= limit:
                break
        *_, start, stop, found = heapq.heappop(queue)
        if found.count < counts[-1] and not found.must_split:
            push(start, stop, counts[counts.index(found.count) + 1])
        elif stop - start <= 8 * np.spacing(max(abs(start), abs(stop), length / 2)):
            done.append(found)  # too few floats are left for its nodes
        else:
            end, beginning = split(start, stop)
            push(start, end, counts[0])
            push(beginning, stop, counts[0])
    return sorted(done + [entry[-1] for entry in queue], key=lambda a: (a.start, a.stop))
