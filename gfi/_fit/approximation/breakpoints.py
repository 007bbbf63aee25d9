"""Locating the jumps and kinks of a family, so that polynomials can end exactly there.

The functions work on sketches: short vectors that depend linearly on the matrix S(t), and keep its
norm. Their finite differences show where the family is not smooth. A `Curve` gives the sketches at
any t, and the size of their rounding errors (`noise`).

A cut is a pair (end of the left span, start of the right span). At a kink the two are equal. At a
jump they are adjacent floats, so that each value of t belongs to the correct side.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from gfi._fit.approximation.polynomials import Span, norms
from gfi._fit.approximation.refinement import MAX_HALVINGS, Cut, halve
from gfi._fit.approximation.sampler import Curve
from gfi._fit.budget import Budget

# In three halvings of the step, second differences fall 64-fold where a function is smooth, and
# 8-fold at a kink. A fall by more than this factor counts as smooth.
_SMOOTH_DECAY = 32
_END_MARGIN = 1e-6  # a kink within this fraction of the span from an end belongs to that end
_TINY = float(np.finfo(np.float32).tiny)  # XLA reads smaller numbers as zero


def spans(curve: Curve, interval: Span, breakpoints: Iterable[float], budget: Budget) -> list[Span]:
    """Cut the interval at known breakpoints, for as long as the budget allows.

    If the family jumps at a breakpoint, that value of t goes to the side that it continues.
    """
    start, stop = interval
    ends = [start]  # the start and the stop of each span in turn
    for t in sorted({float(t) for t in breakpoints if start < t < stop}):
        if not budget.allows():
            break
        ends += _find_jump(curve, [next_float(t, -1), t, next_float(t, 1)]) or (t, t)
    ends.append(stop)
    return [(a, b) for a, b in zip(ends[::2], ends[1::2]) if a <= b]


def split(curve: Curve, start: float, stop: float) -> Cut:
    """Choose a cut of [start, stop]: at a jump or a kink if one stands out, or else in the middle.

    A jump or kink in the middle half of the span is preferred to a sharper one near an end.
    Otherwise each cut of a span with many kinks could take off only a short part, and nearly the
    whole span would have to be fitted again after every cut.
    """
    cut = _find_singularity(curve, start, stop)
    quarter = (stop - start) / 4
    if cut and min(cut[0] - start, stop - cut[1]) < quarter:
        cut = _find_singularity(curve, start + quarter, stop - quarter) or cut
    return cut or halve(start, stop)


def _find_singularity(curve: Curve, start: float, stop: float) -> Cut | None:
    """The cut at the jump or kink that stands out in [start, stop], or None if none does.

    The search zooms in on the largest second difference, halving the step each time. That
    difference shrinks fourfold at each step if the function is smooth, twofold at a kink, and not
    at all at a jump. It counts as a jump if it has not halved in the last several steps, and as a
    kink if it never fell as a smooth function's does. Either takes four steps or more to show.
    """
    points = [start, _middle(start, stop), stop]
    noise = curve.noise(curve.sketches(points))
    sizes: list[float] = []  # the largest second difference at each step
    is_jump = False
    for _ in range(MAX_HALVINGS + 8):
        a, b, c = points
        finer = [a, _middle(a, b), b, _middle(b, c), c]
        if len(set(finer)) < 5:  # no floats are left in between
            break
        second_differences = differences(curve, finer, order=2)
        worst = int(second_differences.argmax())
        sizes.append(float(second_differences[worst]))
        if len(sizes) > 3 and sizes[-4] > _SMOOTH_DECAY * sizes[-1]:
            return None
        points = finer[worst : worst + 3]
        earlier = sizes[max(0, len(sizes) - 8)]  # up to seven halvings ago
        is_jump = len(sizes) > 3 and sizes[-1] > noise and 2 * sizes[-1] > earlier
        if sizes[-1] <= noise:
            break
    if is_jump:  # or a singularity that is as steep as a jump
        return _bisect(curve, points[0], points[2])
    is_inside = min(points[1] - start, stop - points[1]) > _END_MARGIN * (stop - start)
    return (points[1], points[1]) if len(sizes) > 3 and is_inside else None


def differences(curve: Curve, points: Sequence[float] | np.ndarray, order: int) -> np.ndarray:
    """The norms of the finite differences of this order, at evenly spaced points.

    Rounding moves the points a little, and in a plain difference a slope would then look like a
    jump. So these are divided differences, scaled to the mean step.
    """
    places = np.subtract(points, points[0]) / (points[-1] - points[0]) * (len(points) - 1)
    values = curve.sketches(points)
    for j in range(1, order + 1):
        values = np.diff(values, axis=0) * j / (places[j:] - places[:-j])[:, None]
    return norms(values)


def next_float(t: float, direction: int) -> float:
    """The float after `t` in the `direction` +1 or −1. From 0, it skips what XLA reads as zero."""
    return direction * _TINY if t == 0 else float(np.nextafter(t, direction * np.inf))


def _middle(start: float, stop: float) -> float:
    middle, _ = halve(start, stop)
    return middle


def _find_jump(curve: Curve, points: list[float]) -> Cut | None:
    """The cut at a jump between two of three adjacent floats, or None if there is no jump."""
    sketches = curve.sketches(points)
    changes = norms(np.diff(sketches, axis=0))
    worst = int(changes.argmax())
    # A steep slope is no jump: it changes the family by about as much on both sides.
    jumps = changes[worst] > max(curve.noise(sketches), 4 * changes.min())
    return (points[worst], points[worst + 1]) if jumps else None


def _bisect(curve: Curve, left: float, right: float) -> Cut:
    """Narrow down a jump that lies between `left` and `right`, until those are adjacent floats."""
    while next_float(left, 1) < right and left < next_float(right, -1):
        # Halving alone would take a thousand steps to reach a jump at zero.
        middle = 0.0 if left < 0 < right else _middle(left, right)
        before, after = norms(np.diff(curve.sketches([left, middle, right]), axis=0))
        left, right = (left, middle) if before > after else (middle, right)
    return left, right
