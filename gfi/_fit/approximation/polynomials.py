"""Array-valued Chebyshev interpolants on a span, and their error.

NumPy supplies the basis. Its Chebyshev class holds only scalar series, and estimates no error.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebvander
from numpy.typing import DTypeLike

from gfi._numerics.chebyshev_series import Piecewise

Span = tuple[float, float]
"""The two ends of any part of the interval."""

# Rules of thumb, which tests/test_stages.py holds against kinks at any place.
_ALIASING = 16  # how much of a kink the last coefficients may hide
INTERPOLATION_SAFETY = 2.5  # on measured interpolation errors
_WITNESSES = 4  # checks beside the nodes
_DECAY = 4  # the next coefficients may fall this much more slowly than the last ones did
SLOWEST_SPEED = (
    1e-3  # of the highest speed on a span: the least at which a derivative keeps its accuracy
)
_ULPS = 8  # nodes that are fewer floats apart than this cannot be placed accurately


@cache
def _extrema(count: int) -> np.ndarray:
    """Chebyshev nodes of the second kind on [−1, 1], ascending. 2·count − 1 of them nest these."""
    return np.sin(np.pi / 2 * (np.arange(1 - count, count, 2) / (count - 1)))


def nodes(start: float, stop: float, count: int) -> np.ndarray:
    """Chebyshev extrema on [start, stop], with exact ends."""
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
        roomy = np.diff(points).min() >= _ULPS * np.spacing(max(abs(start), abs(stop)))
        # The nodes as they were rounded, which matters for parameters such as Unix time.
        unit = 2 * (points - start) / (stop - start) - 1 if roomy else _extrema(count)
        return cls(start, stop, np.tensordot(np.linalg.inv(chebvander(unit, count - 1)), values, 1))

    def __call__(self, t: np.ndarray | float) -> np.ndarray:
        return np.tensordot(self._basis(t), self.coefficients, 1)

    def _basis(self, t: np.ndarray | float) -> np.ndarray:
        unit = 2 * (np.asarray(t) - self.start) / (self.stop - self.start or 1) - 1
        return chebvander(unit, len(self.coefficients) - 1).reshape(*unit.shape, -1)

    def moved(self, start: float, stop: float, dtype: DTypeLike = float) -> "Polynomial":
        """A series on nearly the same span, with the same values at the numbers of `dtype`.

        Giving the coefficients other ends, without this, would shift t.
        """
        if (start, stop) == (self.start, self.stop):
            return self
        count, moved = len(self.coefficients), replace(self, start=start, stop=stop)
        points = np.unique(nodes(self.start, self.stop, 4 * count).astype(dtype)).astype(float)
        # A very short span holds fewer numbers than coefficients, and must not be extrapolated.
        points = points[(self.start <= points) & (points <= self.stop)]
        if not points.size:
            return replace(moved, coefficients=self(self.start)[None])
        change = np.linalg.pinv(moved._basis(points)[:, : len(points)]) @ self._basis(points)
        # The constant is left out, so that its rounding does not reach the smaller coefficients.
        coefficients = np.tensordot(change[:, 1:], self.coefficients[1:], 1)
        coefficients[0] += self.coefficients[0]
        return replace(moved, coefficients=coefficients)

    def slope(self) -> "Polynomial":
        """The derivative in t."""
        scale = 2 / (self.stop - self.start or np.inf)
        return replace(self, coefficients=chebder(self.coefficients) * scale)

    def times(self, terms: np.ndarray) -> "Polynomial":
        """Σ_j self[j] · terms[j]."""
        return replace(self, coefficients=np.tensordot(self.coefficients, terms, 1))

    def error(
        self,
        points: np.ndarray | None = None,
        values: np.ndarray | None = None,
        kinks: Any = np.inf,
        measure: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> Any:
        """An estimate from the last coefficients, and from the misfit at `points`.

        `kinks` bounds the error that roughness may cause: 0 for a function known to be smooth.
        `measure` gives the size of each array in a stack, by default its Frobenius norm.
        """
        measure = measure or norms
        count, quarter = len(self.coefficients), max(2, len(self.coefficients) // 4)
        sizes = measure(self.coefficients[-max(2, count // 2) :])
        tail = sizes[-quarter:].sum(axis=0)
        # A kink midway between two nodes all but cancels in the last coefficients, by aliasing.
        rough = np.minimum(
            np.minimum(_ALIASING * tail, INTERPOLATION_SAFETY * sizes.sum(axis=0)), kinks
        )
        if points is None:
            return np.maximum(INTERPOLATION_SAFETY * tail, rough)
        if count > 5 and len(points) >= count + _WITNESSES:
            # With checks to back it, the decay is trusted one quarter further.
            before, last = norms(self.coefficients[-2 * quarter :]).reshape(2, -1).sum(axis=1)
            tail = tail * min(1, _DECAY * last / (before or 1))
        misfit = measure(self(points) - values).max(axis=0)
        return np.maximum(INTERPOLATION_SAFETY * np.maximum(tail, misfit), rough)


def least_change(points: np.ndarray, steps: np.ndarray) -> float:
    """How far a function would move from the first point to the last, at the lowest speed it has.

    `steps` are its changes from each point to the next. No polynomial has a small relative error
    where the speed vanishes, so a single slow step is passed over, and a speed below a thousandth
    of the largest is raised to that.
    """
    if not (widths := np.diff(points)).all():
        return np.inf
    speeds = steps / widths
    slowest = np.maximum(speeds[1:], speeds[:-1]).min()
    return float(max(slowest, SLOWEST_SPEED * speeds.max()) * np.ptp(points))


def norms(stack: np.ndarray) -> np.ndarray:
    """The Frobenius norm of each array along the first axis."""
    return np.linalg.norm(stack.reshape(len(stack), -1), axis=1)


def piecewise(polynomials: Sequence[Polynomial]) -> Piecewise:
    """Adjacent polynomials as a model stores them, padded with zeros to one degree and shape."""
    shape = np.max([(2, 1, 1), *(each.coefficients.shape for each in polynomials)], axis=0)
    values = np.zeros((len(polynomials), *shape))
    breaks = [*(each.start for each in polynomials), polynomials[-1].stop]
    for row, each, ends in zip(values, polynomials, pairwise(breaks)):
        coefficients = each.moved(*ends).coefficients  # before a jump, it stops one float short
        row[tuple(map(slice, coefficients.shape))] = coefficients
    return Piecewise(np.array(breaks), values)


def rounded(table: Piecewise, dtype: DTypeLike) -> Piecewise:
    """The same function of t, with breaks that are numbers of `dtype`."""
    breaks = upward(table.breaks, dtype).astype(float)
    values = np.zeros(table.coefficients.shape, dtype)
    pieces = zip(values, table.coefficients, pairwise(table.breaks), pairwise(breaks))
    for row, coefficients, before, after in pieces:
        moved = Polynomial(*before, coefficients).moved(*after, dtype).coefficients
        row[: len(moved)] = moved
    return Piecewise(breaks, values)


def upward(breaks: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """Rounded up, so that every t of this dtype stays on its side of a jump."""
    near = np.asarray(breaks, dtype)
    above = np.where(near < breaks, np.nextafter(near, near.dtype.type(np.inf)), near)
    tiny = np.finfo(near.dtype).tiny  # XLA reads smaller numbers as zero
    return np.where(np.abs(above) < tiny, tiny * (above > 0), above)
