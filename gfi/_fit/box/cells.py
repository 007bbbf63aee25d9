"""A box that is cut into cells, for a function that one polynomial does not fit.

The error from a kink, a jump or a sharp bump spreads over the whole domain of a polynomial, and
its derivative is wrong wherever the function moves slowly. Cuts confine that error. Each is across
one side of a cell, so a kink or jump at a fixed value of one parameter takes a single cut.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gfi._fit import box_points
from gfi._fit.approximation import breakpoints, polynomials, refinement
from gfi._fit.approximation.polynomials import Polynomial, Span
from gfi._fit.approximation.sampler import roughness
from gfi._fit.box import sparse_series
from gfi._fit.box.sparse_series import Series, Target
from gfi._fit.budget import Budget
from gfi._fit.memo import Memo, point

_NODES = 33  # on a line: a function that needs more is rough along it
_FLOATS = 512  # in a span that `breakpoints.split` needs to tell a jump from a kink
_THINNEST = 1e-4  # of a side of the box. In float32, a thinner cell could hold too few numbers.
_CALLS = (
    sparse_series.OVERSAMPLING * sparse_series.MOST
)  # for all cells: as many as one series may take


@dataclass(frozen=True)
class _Line:
    """A function along the line through a point, parallel to one side of the box."""

    target: Target
    through: np.ndarray
    side: int

    def sketches(self, parameters: Iterable[float]) -> np.ndarray:
        on_side = np.arange(len(self.through)) == self.side
        points = np.where(on_side, np.fromiter(parameters, float)[:, None], self.through)
        return self.target.function(points)

    def noise(self, sketches: np.ndarray) -> float:
        return self.target.noise

    def roughness(self, start: float, stop: float) -> float:
        """The error of one polynomial on this span."""
        return roughness(self, polynomials.nodes(start, stop, _NODES), self.through[[self.side]])

    def sharpest(self, start: float, stop: float) -> Span:
        """Where to cut this span: at its least smooth point, or in the middle if that is an end.

        It starts where one polynomial fits worst, and zooms in on the largest fourth difference.
        So it also finds a jump in the second or third derivative, as at the rim of a bump.
        """
        places = polynomials.nodes(start, stop, 2 * _NODES - 1)
        polynomial = Polynomial.through(places[::2], self.sketches(places[::2]))
        places = np.unique(np.r_[places, self.through[self.side]])
        worst = polynomials.norms(polynomial(places) - self.sketches(places)).argmax()
        left, right = places.take([worst - 4, worst + 4], mode="clip")
        for _ in range(refinement.MAX_HALVINGS):
            if right - left < _FLOATS * np.spacing(max(abs(left), abs(right))):
                break
            nine = np.linspace(left, right, 9)
            sizes = breakpoints.differences(self, nine, 4)
            if sizes.max() <= self.target.noise:
                break
            left, right = nine[sizes.argmax() + np.array([0, 4])]
        is_inside = min(left - start, stop - right) > right - left
        return breakpoints.split(self, *((left, right) if is_inside else (start, stop)))


def fit(target: Target, box: np.ndarray, checks: np.ndarray, budget: Budget) -> list[Series]:
    """One series for the box if that meets the target, or else one for each of its cells.

    The cells are closed, and neighbours end on adjacent floats. The lower part of each cut comes
    first in the list. Where cuts do not help, as at an oblique kink, it returns a single series.
    """
    function = target.function
    samples: Memo[np.ndarray] = Memo(lambda points: function(np.array(points)))
    target = target._replace(function=lambda points: np.stack(samples.at(points)))

    def is_hopeless(series: Series) -> bool:
        return len(series.degrees) > sparse_series.MANY and bool(_rough_line(target, box, series))

    budget.show("expanding")
    whole = sparse_series.fit(target, box, checks, budget, is_hopeless=is_hopeless)
    cells = _refined(target, whole, samples, budget)
    error = max(cell.error for cell in cells)
    if len(cells) == 1 or error <= target.for_values:
        return cells
    # The cuts did not meet the target. `is_hopeless` may have stopped the single series in their
    # favour, although more products would resolve a smooth bump. So it is fitted without that test.
    if whole.error > target.for_values and budget.allows():
        whole = sparse_series.fit(target, box, checks, budget)
    whole = sparse_series.checked(whole, target, _inside(samples, box, box))
    return cells if error < whole.error else [whole]


def _refined(target: Target, whole: Series, samples: Memo, budget: Budget) -> list[Series]:
    """Cut the cells that have a rough line, in the order in which they arose."""
    box, cells, pending, limit = whole.box, [whole], [whole], len(samples) + _CALLS
    rough_line = partial(_rough_line, target, box)

    def fitted(part: np.ndarray) -> Series:
        # An oblique kink may cut off a corner that no other sample reaches.
        samples.at(box_points.corners(part))
        checks = _inside(samples, part, box)
        return sparse_series.fit(
            target, part, checks, budget, is_hopeless=lambda s: bool(rough_line(s))
        )

    while pending and len(samples) < limit and budget.allows():
        cell = pending.pop(0)
        if line := rough_line(cell):
            parts = [fitted(part) for part in _cut(cell.box, line, box)]
            cells = [new for old in cells for new in (parts if old is cell else [old])]
            pending += parts
    return cells


def _inside(samples: Memo, cell: np.ndarray, box: np.ndarray) -> np.ndarray:
    """All points of the cell at which the function was called. A fit must forget none of them.

    That includes those which rounding has put just beyond a face of the box.
    """
    low, high = np.where(cell == box, [-np.inf, np.inf], cell).T
    points = samples.within(point(low), point(high))
    return points[((low <= points) & (points <= high)).all(axis=1)]


def _rough_line(target: Target, box: np.ndarray, cell: Series) -> _Line | None:
    """The roughest line through the cell's worst point.

    It is None if the cell is accurate enough or too thin, or if one polynomial fits every line.
    """
    sides = np.flatnonzero(np.ptp(cell.box, axis=1) > 4 * _THINNEST * np.ptp(box, axis=1)).tolist()
    if cell.error <= max(cell.aim, target.noise) or not sides:
        return None
    lines = [_Line(target, cell.worst, side) for side in sides]
    errors = [line.roughness(*cell.box[line.side]) for line in lines]
    return lines[np.argmax(errors)] if max(errors) > cell.aim else None


def _cut(cell: np.ndarray, line: _Line, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper part of a cell, which is cut across the `line`."""
    side, (start, stop) = line.side, cell[line.side]
    end, beginning = line.sharpest(start, stop)
    if min(end - start, stop - beginning) < _THINNEST * np.ptp(box[side]):
        end, beginning = refinement.halve(start, stop)
    lower, upper = cell.copy(), cell.copy()
    lower[side, 1], upper[side, 0] = min(end, breakpoints.step(beginning, -1)), beginning
    return lower, upper
