"""Chebyshev interpolants of array-valued functions of t, and estimates of their error.

`Polynomial` is the form in which the fit works with them. NumPy's own Chebyshev class would not do,
because it holds only scalar series and estimates no error. `piecewise` and `rounded` convert
polynomials to the form in which a model stores them: a `Piecewise`, which holds the ends of its
pieces (`breaks`) and one array with the coefficients of all.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebvander
from numpy.typing import ArrayLike, DTypeLike

from gfi._numerics.chebyshev_series import Piecewise

Span = tuple[float, float]
"""The two ends of any part of the interval."""

# Rules of thumb for `Polynomial.error`. The tests hold them against a kink at any position.
INTERPOLATION_SAFETY = 2.5  # the true error may be this many times the measured one
_ALIASING = 16  # the error from a kink may be this many times the last coefficients
_MIN_EXTRA_CHECKS = 4  # samples beside the nodes, before the decay of the coefficients is trusted
_DECAY_SAFETY = 4  # the next coefficients may fall this much more slowly than the last ones did

# The error of a derivative is measured against the function's speed, but never against less than
# this fraction of its highest speed on the span.
SLOWEST_SPEED = 1e-3
_MIN_NODE_SPACING = 8  # nodes that are fewer floats apart than this cannot be placed accurately


@cache
def _extrema(count: int) -> np.ndarray:
    """The extrema of a Chebyshev polynomial on [−1, 1], ascending: nodes of the second kind.

    The set of 2 · count − 1 nodes contains this one, so refinement reuses every sample.
    """
    return np.sin(np.pi / 2 * (np.arange(1 - count, count, 2) / (count - 1)))


def nodes(start: float, stop: float, count: int) -> np.ndarray:
    """`count` Chebyshev nodes on [start, stop], ascending. They include both ends exactly."""
    result = np.minimum(start + (stop - start) * (_extrema(count) + 1) / 2, stop)
    result[-1] = stop
    return result


@dataclass(frozen=True)
class Polynomial:
    """An array-valued polynomial on [start, stop], by its Chebyshev coefficients."""

    start: float
    stop: float
    coefficients: np.ndarray

    @classmethod
    def through(cls, points: np.ndarray, values: np.ndarray) -> "Polynomial":
        """The interpolant at `points`, which came from `nodes`."""
        start, stop, count = points[0], points[-1], len(points)
        float_spacing = np.spacing(max(abs(start), abs(stop)))
        are_distinct = np.diff(points).min() >= _MIN_NODE_SPACING * float_spacing
        # Interpolate at the nodes as they were rounded, which matters for parameters such as Unix
        # time. If rounding has all but merged some of them, fall back on the exact positions.
        unit = 2 * (points - start) / (stop - start) - 1 if are_distinct else _extrema(count)
        return cls(start, stop, np.tensordot(np.linalg.inv(chebvander(unit, count - 1)), values, 1))

    def __call__(self, t: ArrayLike) -> np.ndarray:
        return np.tensordot(self._basis(t), self.coefficients, 1)

    def _basis(self, t: ArrayLike) -> np.ndarray:
        """The values of the Chebyshev polynomials at t, along a new last axis."""
        unit = 2 * (np.asarray(t) - self.start) / (self.stop - self.start or 1) - 1
        return chebvander(unit, len(self.coefficients) - 1).reshape(*unit.shape, -1)

    def moved(self, start: float, stop: float, dtype: DTypeLike = float) -> "Polynomial":
        """Rewrite the series for a slightly different span, so that its values stay the same.

        Keeping the coefficients and only changing the ends would shift t. The values are matched at
        numbers of `dtype`, because a model in that precision is only evaluated at those.
        """
        if (start, stop) == (self.start, self.stop):
            return self
        count, moved = len(self.coefficients), replace(self, start=start, stop=stop)
        points = np.unique(nodes(self.start, self.stop, 4 * count).astype(dtype)).astype(float)
        # A very short span holds fewer numbers than coefficients, and must not be extrapolated.
        points = points[(self.start <= points) & (points <= self.stop)]
        if not points.size:
            return replace(moved, coefficients=self(self.start)[None])
        # This maps old coefficients to new ones, by least squares, with no more than one per point.
        change = np.linalg.pinv(moved._basis(points)[:, : len(points)]) @ self._basis(points)
        # The constant is left out, so that its rounding does not reach the smaller coefficients.
        coefficients = np.tensordot(change[:, 1:], self.coefficients[1:], 1)
        coefficients[0] += self.coefficients[0]
        return replace(moved, coefficients=coefficients)

    def derivative(self) -> "Polynomial":
        """The derivative in t."""
        scale = 2 / (self.stop - self.start or np.inf)
        return replace(self, coefficients=chebder(self.coefficients) * scale)

    def times(self, terms: np.ndarray) -> "Polynomial":
        """The polynomial Σ_j self(t)[j] · terms[j], for a vector-valued `self`."""
        return replace(self, coefficients=np.tensordot(self.coefficients, terms, 1))

    def error(
        self,
        points: np.ndarray | None = None,
        values: np.ndarray | None = None,
        *,
        max_kink_error: np.ndarray | float | None = None,
        measure: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> Any:
        """Estimate the largest interpolation error, from the last coefficients and from samples.

        The estimate is the largest of three: the sum of the last quarter of the coefficients (the
        *tail*) and the misfit at the `points`, each with a safety factor, and the error that a kink
        could hide behind that tail.

        Args:
            points: parameters at which the true function is known, including the nodes.
            values: the true function at those points.
            max_kink_error: a bound on the error that kinks of the function can cause, if the caller
                knows one. Otherwise the estimate allows for a kink between any two nodes.
            measure: returns the size of each array in a stack, by default its Frobenius norm. It
                may return a row of several sizes for each.

        Returns:
            A number, or an array of one estimate for each of the sizes that `measure` returns.
        """
        measure = measure or norms
        count, quarter = len(self.coefficients), max(2, len(self.coefficients) // 4)
        sizes = measure(self.coefficients[-max(2, count // 2) :])  # of the last half
        tail = sizes[-quarter:].sum(axis=0)
        # A kink midway between two nodes all but cancels in the last coefficients, by aliasing.
        # It cannot hide from the whole last half of them, so their sum caps the allowance for it.
        kink_error = np.minimum(_ALIASING * tail, INTERPOLATION_SAFETY * sizes.sum(axis=0))
        if max_kink_error is not None:
            kink_error = np.minimum(kink_error, max_kink_error)
        if points is None:
            return np.maximum(INTERPOLATION_SAFETY * tail, kink_error)
        if count > 5 and len(points) >= count + _MIN_EXTRA_CHECKS:
            # With samples to back it, the decay is extrapolated by one more quarter. One rate, from
            # the Frobenius norms, serves for all the sizes that `measure` returns.
            before, last = norms(self.coefficients[-2 * quarter :]).reshape(2, -1).sum(axis=1)
            tail = tail * min(1, _DECAY_SAFETY * last / (before or 1))
        misfit = measure(self(points) - values).max(axis=0)
        return np.maximum(INTERPOLATION_SAFETY * np.maximum(tail, misfit), kink_error)

    def error_if_smooth(self) -> float:
        """The `error` from the last coefficients alone, for a function that has no kinks."""
        return self.error(max_kink_error=0.0)


def least_change(points: np.ndarray, steps: np.ndarray) -> float:
    """How far a function would move over the range of the `points`, at its lowest speed.

    This is the scale against which the error of a derivative is measured. `steps` holds the size of
    the function's change from each point to the next. No polynomial has a small relative error
    where the speed vanishes. So a single slow step is ignored, and the speed counts as at least
    `SLOWEST_SPEED` times the highest.
    """
    if not (widths := np.diff(points)).all():
        return np.inf  # the span is too short to show a speed, so any derivative will do
    speeds = steps / widths
    slowest = np.maximum(speeds[1:], speeds[:-1]).min()  # takes the faster of any two neighbours
    return float(max(slowest, SLOWEST_SPEED * speeds.max()) * np.ptp(points))


def norms(stack: np.ndarray) -> np.ndarray:
    """The Frobenius norm of each array along the first axis."""
    return np.linalg.norm(stack.reshape(len(stack), -1), axis=1)


def piecewise(polynomials: Sequence[Polynomial]) -> Piecewise:
    """Join adjacent matrix-valued polynomials, padded with zeros to one degree and one shape."""
    # There are at least two coefficients, each at least 1 × 1.
    shape = np.max(
        [(2, 1, 1), *(polynomial.coefficients.shape for polynomial in polynomials)], axis=0
    )
    values = np.zeros((len(polynomials), *shape))
    breaks = [*(polynomial.start for polynomial in polynomials), polynomials[-1].stop]
    for row, polynomial, ends in zip(values, polynomials, pairwise(breaks)):
        # If the function jumps at a break, that t belongs to the piece on its right. The one on the
        # left stops a float earlier, and is moved to end at the break.
        coefficients = polynomial.moved(*ends).coefficients
        row[tuple(map(slice, coefficients.shape))] = coefficients  # the leading corner of `row`
    return Piecewise(np.array(breaks), values)


def rounded(function: Piecewise, dtype: DTypeLike) -> Piecewise:
    """Convert a piecewise polynomial to `dtype`, so that rounding its breaks does not shift it."""
    breaks = upward(function.breaks, dtype).astype(float)
    values = np.zeros(function.coefficients.shape, dtype)
    pieces = zip(values, function.coefficients, pairwise(function.breaks), pairwise(breaks))
    for row, coefficients, before, after in pieces:
        moved = Polynomial(*before, coefficients).moved(*after, dtype).coefficients
        row[: len(moved)] = moved
    return Piecewise(breaks, values)


def upward(breaks: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """Round `breaks` up to `dtype`, so that every t of that dtype stays on its side of a jump."""
    near = np.asarray(breaks, dtype)
    above = np.where(near < breaks, np.nextafter(near, near.dtype.type(np.inf)), near)
    tiny = np.finfo(near.dtype).tiny  # XLA reads smaller numbers as zero
    return np.where(np.abs(above) < tiny, tiny * (above > 0), above)
