"""Adaptive refinement of a piecewise polynomial on an interval.

Each polynomial covers a subinterval, its *span*, and *passes* if its error is within the tolerance.
Of those that fail, `refine` takes the one with the largest product of error ratio and width, and
either gives it more nodes or splits its span.

`refine` knows nothing about the function that is approximated: the caller supplies a routine that
fits one span and judges the result. It serves for the matrix S(t) itself, for its eigenspace, and
for the small projected matrix of `method="grassmann"`. A *sample* is one value of t at which the
caller has evaluated its function.
"""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gfi._fit.approximation.polynomials import Span
from gfi._util.host_matrices import EPS

Cut = tuple[float, float]
"""Where a span is split: the end of the left part, and the start of the right part.

The two are equal, except at a jump, where they are adjacent floats.
"""

# Other modules limit their bisections to this many steps. They shrink a span to machine epsilon
# times its width. Near 0, where floats are denser, such a span can still hold many of them.
MAX_HALVINGS = np.finfo(float).nmant
# On a family with many faint kinks, refinement for the derivative would never end. So it leaves out
# spans below this fraction of the total length.
_MIN_WIDTH_FOR_DERIVATIVE = 2**-8
# It also stops once the total number of samples reaches the larger of two limits: this number, and
# this factor times the number of samples at the moment when the values passed on every span.
_SAMPLES_FOR_DERIVATIVE, _SAMPLE_FACTOR_FOR_DERIVATIVE = 500, 1.1
_FALLBACK_GROUPS = 8  # if the budget ends early, this many polynomials cover the remaining spans


@dataclass(frozen=True, kw_only=True)
class Approximant:
    """A polynomial approximation on [start, stop], as far as `refine` must know it.

    Attributes:
        start, stop: the ends of its span.
        num_nodes: the number of interpolation nodes.
        error_ratio: its error divided by the error allowed. It passes if this is at most 1.
        derivative_ratio: that ratio for the first derivative.
        must_split: whether more nodes would clearly not be enough.
    """

    start: float
    stop: float
    num_nodes: int
    error_ratio: float
    derivative_ratio: float = 0.0
    must_split: bool = False


A = TypeVar("A", bound=Approximant)


def halve(start: float, stop: float) -> Cut:
    """Return the cut in the middle of a span."""
    middle = start + (stop - start) / 2
    return middle, middle


def refine(
    spans: Sequence[Span],
    fit_span: Callable[[float, float, int], A],
    node_counts: Sequence[int],
    *,
    proceed: Callable[[int, float], bool],
    split: Callable[[float, float], Cut] = halve,
    num_samples: Callable[[], int] | None = None,
) -> list[A]:
    """Refine until the values pass on every span, and then for the derivative while that is cheap.

    Args:
        spans: adjacent closed spans to start from. Two neighbours share an end, or end on adjacent
            floats at a jump.
        fit_span: takes (start, stop, number of nodes), and returns the approximation there.
        node_counts: the numbers of nodes to try in turn, before a span is split.
        proceed: says whether the budget allows another step. It takes the current number of fitted
            spans, and the fraction of the total length that the passing ones cover.
        split: takes (start, stop), and returns the cut at which to split that span.
        num_samples: returns at how many values of t the function has been evaluated so far. Without
            it, nothing is refined for the derivative alone.

    Returns:
        Approximations that cover the spans, in order. Some may not pass, if the budget ran out or
        their span is too short to split. If it runs out before each given span was fitted once, the
        remaining spans are merged into a few.
    """
    # A heap of the failing approximations, as (values_pass, −urgency, start, stop, approximation).
    # Those whose values fail come before those of which only the derivative fails. Within each
    # group the largest urgency comes first, which is the error ratio times the width of the span.
    queue: list[tuple[bool, float, float, float, A]] = []
    done: list[A] = []
    length = spans[-1][1] - spans[0][0]
    fraction_passed = 0.0

    def fit_and_record(start: float, stop: float, num_nodes: int) -> None:
        """Fit one span, and add the result to `done` if it passes, or else to `queue`."""
        nonlocal fraction_passed
        fitted = fit_span(start, stop, num_nodes)
        values_pass = fitted.error_ratio <= 1
        ratio = fitted.error_ratio
        if values_pass:
            # The derivative decides next. On a very short span its error has no weight.
            derivative_weight = 1.0 if stop - start > _MIN_WIDTH_FOR_DERIVATIVE * length else 0.0
            ratio = fitted.derivative_ratio * derivative_weight
        if ratio <= 1 or start == stop:
            done.append(fitted)
            fraction_passed += (stop - start) / (length or 1)
        else:
            urgency = min(ratio, 1 / EPS) * (stop - start)  # capped, as the ratio may be infinite
            heapq.heappush(queue, (values_pass, -urgency, start, stop, fitted))

    for index, span in enumerate(spans):
        if len(spans) - index > _FALLBACK_GROUPS and not proceed(index, fraction_passed):
            for group in np.array_split(spans[index:], _FALLBACK_GROUPS):
                fit_and_record(group[0, 0], group[-1, 1], node_counts[0])
            break
        fit_and_record(*span, node_counts[0])

    max_samples = None
    while queue and proceed(len(queue) + len(done), fraction_passed):
        values_pass, _, start, stop, worst = queue[0]
        # Failing values sort first. So if the values of the first entry pass, those of all entries
        # do, and any further step only improves the derivative.
        if values_pass:
            if num_samples is None:
                break
            if max_samples is None:
                max_samples = max(
                    _SAMPLES_FOR_DERIVATIVE, _SAMPLE_FACTOR_FOR_DERIVATIVE * num_samples()
                )
            if num_samples() >= max_samples:
                break
        heapq.heappop(queue)
        if worst.num_nodes < node_counts[-1] and not worst.must_split:
            fit_and_record(start, stop, node_counts[node_counts.index(worst.num_nodes) + 1])
        elif stop - start <= 8 * np.spacing(max(abs(start), abs(stop), length / 2)):
            done.append(worst)  # too few floats are left for the nodes of two halves
        else:
            left_stop, right_start = split(start, stop)
            fit_and_record(start, left_stop, node_counts[0])
            fit_and_record(right_start, stop, node_counts[0])
    return sorted(done + [entry[-1] for entry in queue], key=lambda a: (a.start, a.stop))
