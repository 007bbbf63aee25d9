"""The error of a model over its interval, as a step function, and the verdict on it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gfi import _checks, _search
from gfi.fitting.frame import Ritz
from gfi.fitting.pieces import NOISE, Piece
from gfi.fitting.segments import Samples, norms

BETWEEN = 1.2  # how much an error may rise, or a gap fall, between two samples
_POINT = 1e-3  # a crossing may spoil this share of the interval, and still count as a point


class Estimate(NamedTuple):
    """One entry for each cell [starts[c], stops[c]]."""

    starts: np.ndarray
    stops: np.ndarray
    error: np.ndarray  # d_F
    of_frame: np.ndarray  # the part that more anchors would remove
    of_survey: np.ndarray  # the part that more samples of the family would remove
    of_rounding: np.ndarray  # the part that nothing would remove
    gap: np.ndarray
    closed: np.ndarray  # whether the gap is zero to rounding

    def crossings(self, tol: float) -> tuple[np.ndarray, np.ndarray]:
        """The points where the gap closes, and the cells above `tol` that they do not excuse."""
        failing = self.error > tol
        length, points = self.stops[-1] - self.starts[0], []
        for first, last in _search.runs(failing | self.closed):
            zone = slice(first, last)
            width = (self.stops[last - 1] - self.starts[first]) / length
            # Only as far as rounding explains the error is it the crossing's.
            rounding = (4 * self.of_rounding[zone] > tol) | self.closed[zone]
            closed = first + np.flatnonzero(self.closed[zone])
            if not closed.size and width <= _POINT**2 and rounding.all():  # all but closed
                closed = np.array([first + self.gap[zone].argmin()])
            if closed.size:
                low, high = self.starts[closed[0]], self.stops[closed[-1]]
                points += [(low + high) / 2] if high - low <= _POINT * length else [low, high]
                if width <= _POINT:
                    failing[zone] &= ~rounding & (width > _POINT**4)
        return np.array(points), failing


def frame_error(pair: Ritz, k: int) -> float:
    """The d_F that the frame leaves at one parameter."""
    gap = pair.values[k] - pair.values[k - 1] if k < len(pair.values) else np.inf
    return 2**0.5 * float(pair.drift + _over(pair.coupling, gap - pair.blur))


def tabulate(
    pieces: Sequence[Piece], samples: Samples[Ritz], survey_error: Callable[[float], float], n: int
) -> Estimate:
    """Add up the errors of the frame, the survey, the pieces and rounding."""
    eps = float(np.finfo(_checks.float_dtype()).eps)
    tables = []
    for piece in pieces:
        grid, gaps, turns = (np.resize(each, max(2, len(each))) for each in piece.profile)
        gap, turn = np.minimum(gaps[1:], gaps[:-1]), np.maximum(turns[1:], turns[:-1])
        points = samples.within(piece.start, piece.stop)
        terms = np.array([pair[3:] for pair in samples.at(points)])
        left = np.searchsorted(points, grid[:-1], side="right") - 1
        right = np.minimum(left + 1, len(points) - 1)
        drift, coupling, blur = BETWEEN * np.maximum(terms[left], terms[right]).T
        surveyed = survey_error(piece.start + (piece.stop - piece.start) / 2)
        stored = piece.stored
        rounded = stored + piece.noise / NOISE
        shifted = 2 * (piece.operator_error + rounded + surveyed)
        room = gap / BETWEEN - blur - shifted
        of_frame = 2**0.5 * (drift + _over(coupling, room))
        of_frame[(room <= 0) & (blur > shifted)] = np.inf
        of_survey = 2**0.5 * _over(surveyed, gap / BETWEEN)
        error = of_frame + 2**0.5 * (piece.basis_error + turn + _over(rounded + surveyed, room))
        error = np.minimum(
            error + 16 * eps * piece.k**0.5 + _from_rounding_t(piece, eps),
            largest_error(piece.k, n),
        )
        of_rounding = 2**0.5 * _over(piece.noise + stored, gap / BETWEEN)
        closed = gap <= piece.noise + stored
        tables.append((grid[:-1], grid[1:], error, of_frame, of_survey, of_rounding, gap, closed))
    return Estimate(*map(np.concatenate, zip(*tables)))


def _from_rounding_t(piece: Piece, eps: float) -> float:
    """How far the basis moves when a float64 t is rounded to the model's float32."""
    if eps <= np.finfo(float).eps or piece.stop == piece.start:
        return 0.0
    sizes = norms(piece.basis.coefficients)
    slope = 2 * (sizes @ np.arange(len(sizes)) ** 2) / (piece.stop - piece.start)
    return float(eps * max(abs(piece.start), abs(piece.stop)) * slope)


def largest_error(k: int, n: int) -> float:
    """The largest d_F between two k-dimensional subspaces of n-dimensional space."""
    return (2 * min(k, n - k)) ** 0.5


def _over(size: np.ndarray | float, gap: np.ndarray | float) -> np.ndarray:
    """size / gap, capped where the subspace could be anything."""
    size, gap = np.broadcast_arrays(size, gap)
    usable = gap > size * np.finfo(float).eps
    return np.where(usable, size / np.where(usable, gap, 1), np.where(size > 0, np.inf, 0))
