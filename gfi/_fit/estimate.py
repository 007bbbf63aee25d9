"""The error of a model over its interval, as a step function, and the verdict on it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gfi._fit.approximation.polynomials import Span
from gfi._numerics import searches
from gfi._numerics.error_formulas import SAMPLING_SAFETY, largest_error, ratio, subspace_error
from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._util import validation
from gfi._util.host_matrices import EPS

CROSSING_WIDTH = 1e-3  # a crossing may spoil this share of the interval, and still count as a point
EIGENVALUE_ROUNDING = (
    40  # rounding in an error measured on H, in units of eps times the operator's scale
)
QUERY_ROUNDING = 2  # rounding in a query, in units of the model's eps times the norm of H
EVEN_GAP_RATIO = (
    SAMPLING_SAFETY**2
)  # a gap whose ends differ by less is within SAMPLING_SAFETY of its geometric mean
_EXPLAINS = 4  # rounding explains an error if it is within this factor of the tolerance


class Cells(NamedTuple):
    """What is known on each cell [starts[c], stops[c]]."""

    starts: np.ndarray
    stops: np.ndarray
    gap: np.ndarray  # the least, after eigenvalue k
    noise: Any  # what rounding leaves of a gap that is closed
    scale: Any  # of the operator
    terms: np.ndarray  # (cells, 3): the larger `residual_terms` of the two nearest samples
    eps: float  # the rounding unit of the family


class Estimate(NamedTuple):
    """One entry for each cell [starts[c], stops[c]]."""

    starts: np.ndarray
    stops: np.ndarray
    error: np.ndarray  # d_F
    of_frame: np.ndarray  # the part that more anchors would remove
    of_expansion: np.ndarray  # the part that more samples of the family would remove
    of_rounding: np.ndarray  # the part that nothing would remove
    gap: np.ndarray
    closed: np.ndarray  # whether the gap is zero to rounding

    def crossings(self, tol: float) -> tuple[np.ndarray, np.ndarray]:
        """The points where the gap closes, and the cells above `tol` that they do not excuse."""
        failing = self.error > tol
        length, points = self.stops[-1] - self.starts[0], []
        for first, last in searches.runs(failing | self.closed):
            zone = slice(first, last)
            width = (self.stops[last - 1] - self.starts[first]) / length
            # Only as far as rounding explains the error is it the crossing's.
            rounding = (_EXPLAINS * self.of_rounding[zone] > tol) | self.closed[zone]
            closed = first + np.flatnonzero(self.closed[zone])
            if not closed.size and width <= CROSSING_WIDTH**2 and rounding.all():  # all but closed
                closed = np.array([first + self.gap[zone].argmin()])
            if closed.size:
                low, high = self.starts[closed[0]], self.stops[closed[-1]]
                points += (
                    [(low + high) / 2] if high - low <= CROSSING_WIDTH * length else [low, high]
                )
                if width <= CROSSING_WIDTH:
                    failing[zone] &= ~rounding
        return np.array(points), failing

    def with_unverified(self, spans: Sequence[Span], k: int, n: int) -> "Estimate":
        """The estimate, with the largest possible d_F on spans that may miss an eigenvector."""
        cells = np.zeros(len(self.starts), bool)
        for start, stop in spans:
            cells |= (self.stops >= start) & (self.starts <= stop)
        error = np.where(cells, largest_error(k, n), self.error)
        return self._replace(error=error, of_frame=np.where(cells, np.inf, self.of_frame))


def joined(tables: Sequence[Estimate]) -> Estimate:
    """Adjacent tables as one."""
    return Estimate(*map(np.concatenate, zip(*tables)))


def noise(scale: Any, eps: float) -> Any:
    """The rounding in an eigenvalue, for a family with the rounding unit `eps`."""
    return max(EIGENVALUE_ROUNDING * EPS, 4 * eps) * scale + np.finfo(float).tiny


def family_rounding(noise: Any, eps: float) -> Any:
    """How far rounding perturbs S, given the `noise` of its eigenvalues: half a unit at least."""
    return noise * max(EPS, eps / 2) / max(EIGENVALUE_ROUNDING * EPS, 4 * eps)


def excused_gap(noise: Any, tol: float) -> Any:
    """Up to this gap and a little more, `Estimate.crossings` puts an error down to rounding."""
    return 0.85 * _EXPLAINS * SINES_TO_DISTANCE * SAMPLING_SAFETY * noise / tol


def model_eps() -> float:
    """The rounding unit of the model."""
    return float(np.finfo(validation.float_dtype()).eps)


def tabulate(
    cells: Cells, expanded: Any, stored: Any, hidden: Any, direct: Any, turn: Any, k: int, n: int
) -> Estimate:
    """Add up the errors on each cell.

    Args:
        expanded, stored: how far the expansion and the rounding of a query perturb S.
        hidden: an error in the eigenvalues that narrows the gap, and whose turn is in `direct`.
        direct: an angle that adds to the error whatever the gap.
        turn: the speed of the subspace, times the width of its piece. A query rounds the place of
            t within that piece, which matters in float32.
    """
    eps, gap, (outside_angle, coupling, value_error) = model_eps(), cells.gap, cells.terms.T
    perturbation = expanded + stored + family_rounding(cells.noise, cells.eps)
    narrowed = gap - 2 * SAMPLING_SAFETY * hidden
    of_frame = subspace_error(outside_angle, coupling, value_error, narrowed, 0.0)
    error = subspace_error(outside_angle, coupling, value_error, narrowed, perturbation)
    error = error + SINES_TO_DISTANCE * direct + eps * ((turn if eps > EPS else 0) + 16 * k**0.5)
    error = np.minimum(error, largest_error(k, n))
    of_expansion, of_rounding = (
        SINES_TO_DISTANCE * ratio(each, gap / SAMPLING_SAFETY)
        for each in (expanded, cells.noise + stored)
    )
    closed = gap <= cells.noise + stored
    return Estimate(*cells[:2], error, of_frame, of_expansion, of_rounding, gap, closed)
