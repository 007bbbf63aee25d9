"""Searching a box of parameters for the peaks of a function, mostly near the faces of the box.

`reduction.py` searches for the largest error in this way, and `missed_modes.py` for the weakest
point of a lower bound. The faces matter most for two reasons. A reduced basis is least accurate
where it extrapolates. And if a weight of the graph falls to a thousandth of its range at a face,
the eigenvectors change as much within that distance of the face as in all the rest of the box. So
the search works in coordinates that are logarithmic in the distance to each face.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gfi._fit.box.expansion import BoxPanel
from gfi._fit.box_points import corners, sobol
from gfi._fit.budget import Budget
from gfi._fit.memo import Point, point
from gfi._fit.reduced_basis.projection import Projection
from gfi._numerics.error_formulas import divide_by_gap

_MIN_LENGTH, _MAX_LENGTH = 1e-6, 0.25  # of the length scale at a face, as fractions of the side
_ON_FACE = 0.2  # the fraction of the samples that lie on any one face


class LogCoordinates(NamedTuple):
    """Coordinates u in [0, 1]^d that are logarithmic in the distance to the faces of a box.

    With x from 0 to 1 along a side, u is linear in log((x + a) / (1 − x + b)). The length scales a
    and b are the distances from the two faces below which u is about linear in x.

    Attributes:
        box: (d, 2): the ends of each side.
        lengths: (d, 2): a and b for each side.
    """

    box: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, box: np.ndarray, projection: Projection[BoxPanel]) -> "LogCoordinates":
        """Choose the length scales by how fast the Ritz values change near each face.

        The length scale at a face is the spread of the Ritz values over the spread of their
        derivatives normal to that face, at the corner where that ratio is least. `projection` is
        the family S in a reduced basis Q, and gives the Ritz pairs at any point.
        """
        points = corners(box)
        lengths = np.full(box.shape, _MAX_LENGTH)
        for t, pair in zip(points, projection.ritz([*map(point, points)])):
            # The last rows are Qᵀ S′ Q, for the derivative along each side. The rows above them
            # only serve to estimate residuals.
            in_frame = projection.derivatives(t)[:, -len(pair.vectors) :]
            derivatives = pair.vectors.T @ in_frame @ pair.vectors
            rates = np.ptp(np.linalg.eigvalsh(derivatives), axis=1) * np.ptp(box, axis=1)
            # For each side, the face on which this corner lies: 0 for the lower, 1 for the upper.
            faces = np.arange(len(box)), (t == box[:, 1]).astype(int)
            relative_rates = divide_by_gap(rates, np.ptp(pair.values))  # x / 0 is ∞, 0 / 0 is 0
            lengths[faces] = np.minimum(lengths[faces], 1 / relative_rates.clip(1))
        return cls(box, lengths.clip(_MIN_LENGTH, _MAX_LENGTH))

    def points(self, units: np.ndarray) -> np.ndarray:
        """The points with the coordinates `units`. Those beyond 0 or 1 lie exactly on a face."""
        a, b = self.lengths.T
        low, high = self.box.T
        odds = np.exp(self._log_odds(0) + units * (self._log_odds(1) - self._log_odds(0)))
        inside = (low + (odds * (1 + b) - a) / (1 + odds) * (high - low)).clip(low, high)
        return np.where(units <= 0, low, np.where(units >= 1, high, inside))

    def units(self, points: np.ndarray) -> np.ndarray:
        """The coordinates of these points."""
        log_odds = self._log_odds((points - self.box[:, 0]) / np.ptp(self.box, axis=1))
        return (log_odds - self._log_odds(0)) / (self._log_odds(1) - self._log_odds(0))

    def samples(self, count: int, seed: int) -> list[Point]:
        """Up to `count` distinct quasi-random points. Many lie on a face or an edge."""
        # Samples are drawn from a larger cube, and those outside the box land on its faces.
        beyond = _ON_FACE / (1 - 2 * _ON_FACE)
        units = sobol(np.tile([-beyond, 1 + beyond], (len(self.box), 1)), count, seed)
        return list(dict.fromkeys(map(point, self.points(units))))

    def _log_odds(self, x: np.ndarray | float) -> np.ndarray:
        return np.log((x + self.lengths[:, 0]) / (1 - x + self.lengths[:, 1]))


def find_peaks(
    function: Callable[[Sequence[Point]], np.ndarray],
    starts: Sequence[Point],
    coordinates: LogCoordinates,
    *,
    points_per_round: Sequence[int],
    budget: Budget,
) -> list[Point]:
    """Approximate local maxima of `function`, by compass search from the best of the `starts`.

    In each round, the best points try a step up and a step down along each side in turn, and move
    if that is an improvement. The step is 1/4 in the `coordinates` at first, and is halved after
    each round.

    Args:
        function: returns its value at each of some points.
        starts: the points to choose from.
        coordinates: the box, and the coordinates in which the steps are taken.
        points_per_round: for each round, how many of the best points move. The first entry also
            limits the number of points that are returned.
        budget: limits the time.
    """
    points = list(dict.fromkeys(starts))
    for number, count in enumerate(points_per_round):
        ranking = np.argsort(-function(points), kind="stable")
        points = [points[i] for i in ranking[: points_per_round[0]]]
        for step in np.eye(len(coordinates.box)) / 2 ** (number + 2):
            if not budget.allows():
                return points
            here = np.array(points[:count])
            moved = coordinates.points(coordinates.units(here) + np.array([step, -step])[:, None])
            # The other parameters are copied, so that rounding in the coordinates cannot move them.
            up, down = np.where(step > 0, moved, here)
            options = [point(t) for t in np.concatenate([here, up, down])]
            # For each point: 0 to stay, 1 to step up, or 2 to step down.
            best = function(options).reshape(3, -1).argmax(axis=0)
            points[:count] = [options[row * len(here) + i] for i, row in enumerate(best)]
        points = list(dict.fromkeys(points))
    return points
