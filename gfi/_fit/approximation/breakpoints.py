"""Where a family jumps or has a kink, to the last bit."""

from collections.abc import Iterable, Sequence

import numpy as np

from gfi._fit.approximation.polynomials import Span, norms
from gfi._fit.approximation.refinement import MAX_HALVINGS, halve
from gfi._fit.approximation.sampler import Curve
from gfi._fit.budget import Budget

_SMOOTH = 32  # in three halvings, second differences fall 64-fold if smooth and 8-fold at a kink
_MARGIN = 1e-6  # a kink this close to an end, relative to the span, is a singularity of that end
_TINY = float(np.finfo(np.float32).tiny)  # XLA reads smaller numbers as zero


def spans(
    sampler: Curve, interval: Span, breakpoints: Iterable[float], budget: Budget
) -> list[Span]:
    """The interval, cut at the given breakpoints. Each goes to the side that it continues."""
    start, stop = interval
    ends = [start]
    for t in sorted({float(t) for t in breakpoints if start < t < stop}):
        if not budget.allows():
            break
        ends += _jump(sampler, [step(t, -1), t, step(t, 1)]) or (t, t)
    ends.append(stop)
    return [(a, b) for a, b in zip(ends[::2], ends[1::2]) if a <= b]


def split(sampler: Curve, start: float, stop: float) -> Span:
    """Where to cut a span: at a jump or a kink if one stands out, and otherwise in the middle.

    A jump or kink in the middle half of the span is preferred to a sharper one near an end.
    Otherwise each cut of a span with many kinks could take off only a short piece, and nearly the
    whole span would have to be fitted again after every cut.
    """
    cut, quarter = _sharpest(sampler, start, stop), (stop - start) / 4
    if cut and min(cut[0] - start, stop - cut[1]) < quarter:
        cut = _sharpest(sampler, start + quarter, stop - quarter) or cut
    return cut or halve(start, stop)


def _sharpest(sampler: Curve, start: float, stop: float) -> Span | None:
    """The two sides of the jump or kink that stands out in a span, if one does.

    It zooms in on the largest second difference of the sketch, for as long as that shrinks more
    slowly than it would for a smooth function.
    """
    points = [start, halve(start, stop)[0], stop]
    noise = sampler.noise(sampler.sketches(points))
    sizes: list[float] = []
    steady = False
    for _ in range(MAX_HALVINGS + 8):
        a, b, c = points
        five = [a, halve(a, b)[0], b, halve(b, c)[0], c]
        if len(set(five)) < 5:
            break
        bends = differences(sampler, five, 2)
        worst = int(bends.argmax())
        sizes.append(float(bends[worst]))
        if len(sizes) > 3 and sizes[-4] > _SMOOTH * sizes[-1]:
            return None
        points = five[worst : worst + 3]
        steady = len(sizes) > 3 and sizes[-1] > noise and 2 * sizes[-1] > sizes[-8:][0]
        if sizes[-1] <= noise:
            break
    if steady:  # a jump, or a singularity as steep as one
        return _bisect(sampler, points[0], points[2])
    inside = min(points[1] - start, stop - points[1]) > _MARGIN * (stop - start)
    return (points[1], points[1]) if len(sizes) > 3 and inside else None


def differences(sampler: Curve, points: Sequence[float] | np.ndarray, order: int) -> np.ndarray:
    """The norms of the finite differences of this order, at evenly spaced points.

    Rounding moves the points a little, and in a plain difference a slope would then look like a
    jump. So these are divided differences, scaled to the mean step.
    """
    places = np.subtract(points, points[0]) / (points[-1] - points[0]) * (len(points) - 1)
    values = sampler.sketches(points)
    for j in range(1, order + 1):
        values = np.diff(values, axis=0) * j / (places[j:] - places[:-j])[:, None]
    return norms(values)


def step(t: float, direction: int) -> float:
    """The next float in that direction."""
    return direction * _TINY if t == 0 else float(np.nextafter(t, direction * np.inf))


def _jump(sampler: Curve, points: list[float]) -> Span | None:
    """The two neighbours among `points` between which the family changes most, if it does."""
    sketches = sampler.sketches(points)
    changes = norms(np.diff(sketches, axis=0))
    worst = int(changes.argmax())
    # A slope changes the family on both sides alike.
    jumps = changes[worst] > max(sampler.noise(sketches), 4 * changes.min())
    return (points[worst], points[worst + 1]) if jumps else None


def _bisect(sampler: Curve, left: float, right: float) -> Span:
    """Narrow a jump down to adjacent floats."""
    while step(left, 1) < right and left < step(right, -1):
        middle = 0.0 if left < 0 < right else halve(left, right)[0]
        before, after = norms(np.diff(sampler.sketches([left, middle, right]), axis=0))
        left, right = (left, middle) if before > after else (middle, right)
    return left, right
