"""The search of a box for the peaks of a function, with most of its effort near the faces.

A reduced basis is least accurate where it extrapolates. And where a weight falls to a thousandth
of its range, the eigenvectors change as much within that distance of the face as in the whole rest.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gfi._fit.box_points import corners, sobol
from gfi._fit.budget import Budget
from gfi._fit.memo import Point, point
from gfi._fit.reduced_basis.projection import Projection
from gfi._numerics.error_formulas import ratio

_LENGTHS = 1e-6, 0.25  # the limits on the length scale at a face, as shares of the side
_ON_FACE = 0.2  # the share of the samples that lie on any one face


class Chart(NamedTuple):
    """Coordinates u in [0, 1]^d that are logarithmic in the distance to the faces of a box.

    With x from 0 to 1 along a side, u is linear in log((x + a) / (1 − x + b)). `lengths` holds the
    length scales a and b of each side.
    """

    box: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, box: np.ndarray, projection: Projection) -> "Chart":
        """The chart whose length scales follow how fast the Ritz values change near each face.

        The length scale at a face is the spread of the Ritz values over the spread of their
        derivatives normal to that face, at the corner where that ratio is least.
        """
        points, lengths = corners(box), np.full(box.shape, _LENGTHS[1])
        for t, pair in zip(points, projection.ritz([*map(point, points)])):
            slopes = pair.vectors.T @ projection.slopes(t)[:, -len(pair.vectors) :] @ pair.vectors
            rates = np.ptp(np.linalg.eigvalsh(slopes), axis=1) * np.ptp(box, axis=1)
            faces = np.arange(len(box)), (t == box[:, 1]).astype(int)
            lengths[faces] = np.minimum(
                lengths[faces], 1 / ratio(rates, np.ptp(pair.values)).clip(1)
            )
        return cls(box, lengths.clip(*_LENGTHS))

    def points(self, units: np.ndarray) -> np.ndarray:
        """The points with these coordinates. Those beyond 0 or 1 lie exactly on a face."""
        (a, b), (low, high) = self.lengths.T, self.box.T
        odds = np.exp(self._log_odds(0) + units * (self._log_odds(1) - self._log_odds(0)))
        inside = (low + (odds * (1 + b) - a) / (1 + odds) * (high - low)).clip(low, high)
        return np.where(units <= 0, low, np.where(units >= 1, high, inside))

    def units(self, points: np.ndarray) -> np.ndarray:
        """The coordinates of these points."""
        log_odds = self._log_odds((points - self.box[:, 0]) / np.ptp(self.box, axis=1))
        return (log_odds - self._log_odds(0)) / (self._log_odds(1) - self._log_odds(0))

    def samples(self, count: int, seed: int) -> list[Point]:
        """Quasi-random points, most of which lie on a face or an edge."""
        beyond = _ON_FACE / (1 - 2 * _ON_FACE)
        units = sobol(np.tile([-beyond, 1 + beyond], (len(self.box), 1)), count, seed)
        return list(dict.fromkeys(map(point, self.points(units))))

    def _log_odds(self, x: np.ndarray | float) -> np.ndarray:
        return np.log((x + self.lengths[:, 0]) / (1 - x + self.lengths[:, 1]))


def peaks(
    sizes: Callable[[Sequence[Point]], np.ndarray],
    tried: Sequence[Point],
    climbers: Sequence[int],
    chart: Chart,
    budget: Budget,
) -> list[Point]:
    """Local maxima of `sizes`, by compass search from the largest at the points `tried`.

    The step starts at 1/4 in the coordinates of the chart. It is halved once for each entry of
    `climbers`, which says how many of the best points take that step.
    """
    found = list(dict.fromkeys(tried))
    for number, count in enumerate(climbers):
        found = [found[i] for i in np.argsort(-sizes(found), kind="stable")[: climbers[0]]]
        for move in np.eye(len(chart.box)) / 2 ** (number + 2):
            if not budget.allows():
                return found
            here = np.array(found[:count])
            moved = chart.points(chart.units(here) + np.array([move, -move])[:, None])
            options = [*map(point, np.concatenate([here, *np.where(move > 0, moved, here)]))]
            best = sizes(options).reshape(3, -1).argmax(axis=0)
            found[:count] = [options[row * len(here) + i] for i, row in enumerate(best)]
        found = list(dict.fromkeys(found))
    return found
