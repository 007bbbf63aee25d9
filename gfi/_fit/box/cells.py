"""Cutting a box of parameters into *cells*, for a function that one polynomial does not fit.

The error from a kink, a jump or a sharp bump spreads over the whole domain of a polynomial, and
spoils its derivative wherever the function changes slowly. Cuts confine that error. `fit` samples
the function on the lines through the point of the largest error, one along each parameter. If a
line is not smooth, the cell is cut at the least smooth point of that line, and each part gets its
own series from `sparse_series.py`.

A cut is at a fixed value of one parameter. So a kink at such a value takes a single cut, but an
oblique one cannot be isolated. `expansion.py` calls `fit`.

A `Target` is the function, with the error that is acceptable in it (`for_values`) and its rounding
error (`noise`). A `Series` is a sum of Chebyshev products on one cell, with its `error` and the
`aim` for that error, which also covers the derivatives. A box or cell is a (d, 2) array of ends.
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

_LINE_NODES = 33  # a function that needs more Chebyshev nodes on a line counts as rough along it
_MIN_FLOATS = 512  # `breakpoints.split` needs this many floats in a span to tell a jump from a kink
# The least width of a cell, as a fraction of the box. In float32, a thinner cell could hold too few
# numbers.
_MIN_WIDTH = 1e-4
# No cut is begun after this many further calls of the function, as many as one series may take.
_MAX_CALLS = sparse_series.OVERSAMPLING * sparse_series.MAX_PRODUCTS


@dataclass(frozen=True)
class _Line:
    """The target function on the line through the point `through`, parallel to one side of the box.

    It is a `Curve`, so the tools for one parameter work on it. Those call its values sketches.
    """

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
        """The error of one polynomial on the part of the line from `start` to `stop`."""
        nodes = polynomials.nodes(start, stop, _LINE_NODES)
        return roughness(self, nodes, self.through[[self.side]])

    def choose_cut(self, start: float, stop: float) -> Span:
        """Choose a cut of [start, stop], at its least smooth point unless that is an end.

        It starts where one polynomial fits worst, and zooms in on the largest fourth difference. So
        it also finds a jump in the second or third derivative, as at the rim of a bump. The result
        is the end of the lower part and the start of the upper one.
        """
        # Every other place is a node of the polynomial, and the rest test it.
        places = polynomials.nodes(start, stop, 2 * _LINE_NODES - 1)
        polynomial = Polynomial.through(places[::2], self.sketches(places[::2]))
        places = np.unique(np.r_[places, self.through[self.side]])
        worst = polynomials.norms(polynomial(places) - self.sketches(places)).argmax()
        left, right = places.take([worst - 4, worst + 4], mode="clip")
        # Each step halves the bracket, to the five of nine points with the largest difference.
        for _ in range(refinement.MAX_HALVINGS):
            if right - left < _MIN_FLOATS * np.spacing(max(abs(left), abs(right))):
                break
            grid = np.linspace(left, right, 9)
            sizes = breakpoints.differences(self, grid, order=4)
            if sizes.max() <= self.target.noise:
                break
            left, right = grid[sizes.argmax() + np.array([0, 4])]
        is_inside = min(left - start, stop - right) > right - left
        # `split` cuts at a jump or a kink if it finds one in its span, and otherwise in the middle.
        return breakpoints.split(self, *((left, right) if is_inside else (start, stop)))


def fit(target: Target, box: np.ndarray, checks: np.ndarray, budget: Budget) -> list[Series]:
    """Fit the target by one series on the box if that is accurate, or else by one on each cell.

    The cells are closed, and neighbours end on adjacent floats. The lower part of each cut comes
    first in the list. Where cuts do not help, as at an oblique kink, the result is a single series.
    """
    function = target.function
    # Cache every value, so that each new series can be checked at all earlier points.
    samples: Memo[np.ndarray] = Memo(lambda points: function(np.array(points)))
    target = target._replace(function=lambda points: np.stack(samples.at(points)))

    def calls_for_cut(series: Series) -> bool:
        is_long = len(series.degrees) > sparse_series.MANY_PRODUCTS
        return is_long and _rough_line(target, box, series) is not None

    budget.show("expanding")
    single = sparse_series.fit(target, box, checks, budget, should_give_up=calls_for_cut)
    cells = _cut_repeatedly(target, single, samples, budget)
    error = max(cell.error for cell in cells)
    if len(cells) == 1 or error <= target.for_values:
        return cells
    # The cuts did not meet the target. `calls_for_cut` may have stopped the single series in their
    # favour, although more products would resolve a smooth bump. So it is fitted without that test.
    if single.error > target.for_values and budget.allows():
        single = sparse_series.fit(target, box, checks, budget)
    single = sparse_series.measure_error(single, target, _samples_in(samples, cell=box, box=box))
    return cells if error < single.error else [single]


def _cut_repeatedly(
    target: Target, single: Series, samples: Memo[np.ndarray], budget: Budget
) -> list[Series]:
    """Starting from the `single` series, cut each cell that has a rough line, the oldest first.

    `samples` holds every value of the function that has been computed.
    """
    box, limit = single.box, len(samples) + _MAX_CALLS
    cells, pending = [single], [single]
    rough_line = partial(_rough_line, target, box)

    def fit_cell(part: np.ndarray) -> Series:
        # An oblique kink may cut off a corner that no other sample reaches.
        samples.at(box_points.corners(part))
        checks = _samples_in(samples, part, box)
        return sparse_series.fit(
            target, part, checks, budget, should_give_up=lambda s: bool(rough_line(s))
        )

    while pending and len(samples) < limit and budget.allows():
        cell = pending.pop(0)
        if line := rough_line(cell):
            parts = [fit_cell(part) for part in _cut(cell.box, line, box)]
            cells = [new for old in cells for new in (parts if old is cell else [old])]
            pending += parts
    return cells


def _samples_in(samples: Memo[np.ndarray], cell: np.ndarray, box: np.ndarray) -> np.ndarray:
    """All points of `cell` at which the function was called, so that a new series is checked there.

    That includes points which rounding has put just beyond a face of the whole `box`.
    """
    low, high = np.where(cell == box, [-np.inf, np.inf], cell).T
    points = samples.within(point(low), point(high))  # a lexicographic range, so a superset
    return points[((low <= points) & (points <= high)).all(axis=1)]


def _rough_line(target: Target, box: np.ndarray, cell: Series) -> _Line | None:
    """The roughest line through the cell's worst point, across which the cell should be cut.

    It is None if the cell is accurate enough or too thin, or if one polynomial fits every line.
    """
    sides = np.flatnonzero(np.ptp(cell.box, axis=1) > 4 * _MIN_WIDTH * np.ptp(box, axis=1)).tolist()
    if cell.error <= max(cell.aim, target.noise) or not sides:
        return None
    lines = [_Line(target, cell.worst_point, side) for side in sides]
    errors = [line.roughness(*cell.box[line.side]) for line in lines]
    return lines[np.argmax(errors)] if max(errors) > cell.aim else None


def _cut(cell: np.ndarray, line: _Line, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper part of a cell, which is cut across the `line`.

    The cut moves to the middle if it would leave too thin a part.
    """
    side = line.side
    start, stop = cell[side]
    end, beginning = line.choose_cut(start, stop)
    if min(end - start, stop - beginning) < _MIN_WIDTH * np.ptp(box[side]):
        end, beginning = refinement.halve(start, stop)
    lower, upper = cell.copy(), cell.copy()
    # The cells must not overlap, so the lower one ends a float early even at a kink.
    lower[side, 1] = min(end, breakpoints.next_float(beginning, -1))
    upper[side, 0] = beginning
    return lower, upper
