"""The error estimate of a fit over an interval, as a step function of t.

The interval is divided into cells. On each, `sum_errors` adds up the errors of all stages into an
estimate of d_F, the Frobenius distance between the model's projector and the true one. Most terms
have the form of the Davis-Kahan theorem: a perturbation of the matrix S, divided by the gap
λ_{k+1} − λ_k. Where that gap closes (a *crossing*), no method can meet the tolerance, so `Estimate`
also decides which cells are exempt.

The sizes that are assumed for rounding errors are defined here too, and are shared with the fit
over a box. Their factors are rules of thumb. Two imported factors recur: `SINES_TO_DISTANCE` = √2
turns an angle into d_F, and `SAMPLING_SAFETY` is the margin by which an error may rise, or a gap
fall, between two samples.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from gfi._fit.approximation.polynomials import Span
from gfi._numerics import searches
from gfi._numerics.error_formulas import (
    SAMPLING_SAFETY,
    divide_by_gap,
    largest_error,
    subspace_error,
)
from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._util import validation
from gfi._util.host_matrices import EPS

Size = TypeVar("Size", float, np.ndarray)

# A crossing counts as a point if it spoils at most this fraction of the interval.
CROSSING_WIDTH = 1e-3
# The rounding error of a computed eigenvalue, in units of float64's eps times ‖S‖.
EIGENVALUE_ROUNDING = 40
# The rounding error of a query, in units of the model's eps times the norm of the small matrix H
# that the query diagonalizes.
QUERY_ROUNDING = 2
# The gap counts as constant on a cell if its values at the two ends differ by less than this
# factor. Both are then within a factor SAMPLING_SAFETY of their geometric mean.
EVEN_GAP_RATIO = SAMPLING_SAFETY**2
# An error is put down to rounding if rounding alone comes within this factor of the tolerance.
_ROUNDING_MARGIN = 4


class Cells(NamedTuple):
    """The input of `sum_errors`: what the samples show on each cell [starts[c], stops[c]].

    Attributes:
        starts, stops: the ends of the cells.
        gap: the least gap after eigenvalue k.
        noise: the rounding error of an eigenvalue. A smaller gap counts as closed.
        residual_terms: three numbers that sum up the residuals of the Ritz pairs, as (cells, 3).
            They give sin Θ ≲ outside_angle + coupling / (gap − value_error). Each is the larger of
            its values at the two nearest samples.
        eps: the rounding unit of the family.
    """

    starts: np.ndarray
    stops: np.ndarray
    gap: np.ndarray
    noise: np.ndarray | float
    residual_terms: np.ndarray
    eps: float


class Estimate(NamedTuple):
    """The estimated error and its sources, with one entry for each cell [starts[c], stops[c]].

    Attributes:
        starts, stops: the ends of the cells, which are adjacent and ascending.
        error: the estimate of d_F.
        frame_error: the part of the error that a larger reduced basis would remove.
        expansion_error: the part that a finer approximation of the family would remove.
        rounding_error: the part that nothing would remove.
        gap: the least gap after eigenvalue k.
        closed: whether that gap is zero to rounding.
    """

    starts: np.ndarray
    stops: np.ndarray
    error: np.ndarray
    frame_error: np.ndarray
    expansion_error: np.ndarray
    rounding_error: np.ndarray
    gap: np.ndarray
    closed: np.ndarray

    def failing_cells(self, tol: float) -> np.ndarray:
        """A mask of the cells whose error exceeds `tol`, other than by rounding at a crossing."""
        return self.find_crossings(tol)[1]

    def find_crossings(self, tol: float) -> tuple[np.ndarray, np.ndarray]:
        """Find where the gap closes, and exempt the cells there whose error is due to rounding.

        Returns:
            The parameters of the crossings, and the mask of `failing_cells`. A gap that stays
            closed for longer than `CROSSING_WIDTH` is listed by its two ends, and is not exempt.
        """
        failing = self.error > tol
        length = self.stops[-1] - self.starts[0]
        crossings = []
        for first, last in searches.true_runs(failing | self.closed):  # each run of adjacent cells
            zone = slice(first, last)
            width = (self.stops[last - 1] - self.starts[first]) / length
            is_rounding = (_ROUNDING_MARGIN * self.rounding_error[zone] > tol) | self.closed[zone]
            closed = first + np.flatnonzero(self.closed[zone])
            if not closed.size and width <= CROSSING_WIDTH**2 and is_rounding.all():
                # The gap all but closes, in so short a zone that it counts as a crossing too.
                closed = np.array([first + self.gap[zone].argmin()])
            if closed.size:
                low, high = self.starts[closed[0]], self.stops[closed[-1]]
                is_point = high - low <= CROSSING_WIDTH * length
                crossings += [(low + high) / 2] if is_point else [low, high]
                if width <= CROSSING_WIDTH:
                    failing[zone] &= ~is_rounding
        return np.array(crossings), failing

    def with_unverified(self, spans: Sequence[Span], k: int, n: int) -> "Estimate":
        """A copy with the largest possible d_F on `spans`, where an eigenvector may be missing."""
        overlaps = np.zeros(len(self.starts), bool)
        for start, stop in spans:
            overlaps |= (self.stops >= start) & (self.starts <= stop)
        return self._replace(
            error=np.where(overlaps, largest_error(k, n), self.error),
            frame_error=np.where(overlaps, np.inf, self.frame_error),
        )


def join_estimates(estimates: Sequence[Estimate]) -> Estimate:
    """Concatenate the estimates of adjacent parts of the interval."""
    return Estimate._make(map(np.concatenate, zip(*estimates)))


def eigenvalue_noise(scale: Size, eps: float) -> Size:
    """The rounding error of an eigenvalue, if ‖S‖ ≤ `scale` and S has the rounding unit `eps`."""
    return max(EIGENVALUE_ROUNDING * EPS, 4 * eps) * scale + np.finfo(float).tiny


def family_rounding(noise: np.ndarray | float, eps: float) -> np.ndarray | float:
    """The norm by which rounding perturbs S, from the `eigenvalue_noise` of S.

    It is ‖S‖ times half the family's rounding unit `eps`, or times float64's eps if that is more.
    """
    return noise * max(EPS, eps / 2) / max(EIGENVALUE_ROUNDING * EPS, 4 * eps)


def crossing_gap(noise: np.ndarray | float, tol: float) -> np.ndarray | float:
    """The gap up to which `Estimate.find_crossings` puts an error down to rounding.

    `noise` is the `eigenvalue_noise`. The factor 0.85 keeps the result below the exact threshold,
    so that a cell with a slightly wider gap is still exempt.
    """
    return 0.85 * _ROUNDING_MARGIN * SINES_TO_DISTANCE * SAMPLING_SAFETY * noise / tol


def model_eps() -> float:
    """The rounding unit of JAX's precision, in which the model is stored and queried."""
    return float(np.finfo(validation.float_dtype()).eps)


def sum_errors(
    cells: Cells,
    *,
    k: int,
    n: int,
    expansion_error: np.ndarray | float,
    query_rounding: np.ndarray | float = 0.0,
    eigenvalue_error: float = 0.0,
    basis_error: np.ndarray | float = 0.0,
    speed: np.ndarray | float = 0.0,
) -> Estimate:
    """Add up the errors on each cell. Each error is one number, or one for each cell.

    Args:
        cells: the gaps, and the residuals of the Ritz pairs.
        k: the number of eigenpairs.
        n: the size of S.
        expansion_error: the norm by which the approximation of the family perturbs S.
        query_rounding: the norm by which the rounding in a query perturbs S.
        eigenvalue_error: an error in the eigenvalues, which narrows the gap. Its effect on the
            eigenvectors must be included in `basis_error`.
        basis_error: an angle that adds to the error whatever the gap is.
        speed: the speed of the subspace, times the width of the model's polynomial there. A query
            rounds the position of t within that width, which matters in float32.
    """
    eps, gap = model_eps(), cells.gap
    outside_angle, coupling, value_error = cells.residual_terms.T
    perturbation = expansion_error + query_rounding + family_rounding(cells.noise, cells.eps)
    narrowed = gap - 2 * SAMPLING_SAFETY * eigenvalue_error  # both ends of the gap may move
    error = subspace_error(
        outside_angle, coupling, value_error, gap=narrowed, perturbation=perturbation
    )
    # A query rounds t, which only counts in float32. It also rounds each of the k eigenvectors, by
    # an assumed 16 eps, and those errors add in squares.
    output_rounding = eps * ((speed if eps > EPS else 0) + 16 * k**0.5)
    error = error + SINES_TO_DISTANCE * basis_error + output_rounding
    rounding = cells.noise + query_rounding
    return Estimate(
        starts=cells.starts,
        stops=cells.stops,
        error=np.minimum(error, largest_error(k, n)),
        frame_error=subspace_error(
            outside_angle, coupling, value_error, gap=narrowed, perturbation=0.0
        ),
        expansion_error=SINES_TO_DISTANCE * divide_by_gap(expansion_error, gap / SAMPLING_SAFETY),
        rounding_error=SINES_TO_DISTANCE * divide_by_gap(rounding, gap / SAMPLING_SAFETY),
        gap=gap,
        closed=gap <= rounding,
    )
