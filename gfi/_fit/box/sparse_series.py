"""A function on one box, as a sparse sum of products of Chebyshev polynomials.

The products are chosen greedily, and fitted by least squares at points of the Chebyshev density,
where a few points for each unknown suffice (Cohen and Migliorati 2017). The checks are held out.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.polynomial.chebyshev import chebvander

from gfi._fit.approximation import polynomials
from gfi._fit.box_points import sobol
from gfi._fit.budget import Budget
from gfi._numerics.chebyshev_series import chebyshev_products
from gfi._util import validation
from gfi._util.host_matrices import EPS

OVERSAMPLING = 3  # points for each unknown
MOST = 4000  # products: a function that needs more is too rough
MANY = 500  # products, after which a series that gains little is given up
_PATIENCE = 4  # rounds in which the error must fall threefold. At a kink it does not.
_DEGREE = 15  # rule of thumb: differentiation magnifies an error by the degree, or by this at least
_SECANTS, _STEP = 16, 1 / 8  # along each side: how many measure the speed, and how long they are


class Target(NamedTuple):
    """A function from points (T, d) to values (T, L), and how well it should be fitted."""

    function: Callable[[np.ndarray], np.ndarray]
    allowed: float  # the error in the values
    derivative: float  # the relative error in each partial derivative
    noise: float  # a bound on the rounding errors of the values

    @property
    def for_values(self) -> float:
        """The largest error that will do for the values."""
        return max(self.allowed, self.noise)


class Series(NamedTuple):
    """Σ_m coefficients[m] Π_i T_degrees[m, i](p_i) on a box, and how well it fits a target."""

    box: np.ndarray  # (d, 2)
    degrees: np.ndarray  # (M, d)
    coefficients: np.ndarray  # (M, L)
    points: np.ndarray  # at which it was fitted or checked
    error: float
    worst: np.ndarray  # the point with the largest misfit
    for_slopes: float  # the error that would do for the derivatives
    aim: float  # the error that would do for the values too

    @property
    def curved(self) -> np.ndarray:
        """The coefficients, with zeros for the affine part."""
        return self.coefficients * (self.degrees.sum(axis=1) > 1)[:, None]

    def at(self, points: np.ndarray) -> np.ndarray:
        return table(self.box, points, self.degrees) @ self.coefficients


def table(box: np.ndarray, points: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Each product at each point, as (T, M) in the dtype of `points`."""
    # The polynomials refer to the box as a model stores it. Rounding it later would shift p.
    box = polynomials.upward(box, validation.float_dtype()).astype(points.dtype)
    unit = 2 * (points - box[:, 0]) / np.ptp(box, axis=1) - 1
    return chebyshev_products(chebvander(unit, degrees.max()), degrees)


def fit(
    target: Target,
    box: np.ndarray,
    checks: np.ndarray,
    budget: Budget,
    *,
    is_hopeless: Callable[[Series], bool] = lambda _: False,
) -> Series:
    """The best series that was found.

    It adds products until the error meets the aim for the derivatives while that is cheap, and
    until it is `target.for_values` in any case. An error near the noise counts as rounding once it
    stops falling. After a round that gained little, it also stops if the series `is_hopeless`.
    """
    noise, tried = target.noise, list[Series]()
    for last in _rounds(target, box, checks):
        size, error = len(last.degrees), last.error
        gains = [each.error / (error or 1) for each in tried[::-1]] + [np.inf] * _PATIENCE
        tried.append(last)
        enough = max(last.aim, noise / 16) if size < MOST / 4 else target.for_values
        is_rounding = error <= 30 * noise and gains[0 if error <= noise else 1] < 2
        is_stalled = size > MANY and gains[_PATIENCE - 1] < 3
        if error <= enough or is_rounding or is_stalled or size >= MOST or not budget.allows():
            break
        if gains[0] < 3 and is_hopeless(last):
            break
    best = min(tried, key=lambda each: each.error)
    if best is not last:  # the later points may have come upon a bump that it knows nothing of
        best = checked(best, target, last.points)
    return best if best.error < last.error else last


def checked(series: Series, target: Target, points: np.ndarray) -> Series:
    """The series with its error at these points, which must include its own."""
    batches = np.array_split(points, 1 + len(points) // MOST)
    misfit = np.vstack([series.at(each) - target.function(each) for each in batches])
    error, worst = _largest(misfit, points)
    return series._replace(points=points, error=error, worst=worst)


def _rounds(target: Target, box: np.ndarray, checks: np.ndarray) -> Iterator[Series]:
    """Ever longer series, from the affine one on."""
    function, slope_errors = target.function, _slope_errors(target, box)
    degrees, at_checks = np.eye(len(box) + 1, len(box), -1, dtype=int), function(checks)
    values = at_checks[:0]
    while True:
        points = sobol(box, OVERSAMPLING * len(degrees) + 16, 1, chebyshev=True)
        values = np.r_[values, function(points[len(values) :])]
        products = table(box, points, degrees)
        fitted = _least_squares(products, values)
        rest, misfit = values - products @ fitted, table(box, checks, degrees) @ fitted - at_checks
        seen = np.r_[points, checks]
        error, worst = _largest(np.r_[rest, misfit], seen)
        for_slopes = (slope_errors / np.maximum(degrees.max(axis=0), _DEGREE)).min()
        aim = min(for_slopes, target.allowed)
        yield Series(box, degrees, fitted, seen, error, worst, for_slopes, aim)
        count = max(8, len(degrees) // 2)
        margin = _margin(degrees[np.argsort(-polynomials.norms(fitted))], max(256, 2 * count))
        candidates = table(box, points, margin)
        scores = polynomials.norms(candidates.T @ rest) / np.linalg.norm(candidates, axis=0)
        degrees = np.r_[degrees, margin[np.argsort(-scores)[:count]]][:MOST]


def _largest(misfit: np.ndarray, points: np.ndarray) -> tuple[float, np.ndarray]:
    """The error that this misfit stands for, and the point at which it is largest."""
    sizes = polynomials.norms(misfit)
    return polynomials.INTERPOLATION_SAFETY * float(sizes.max()), points[sizes.argmax()]


def _slope_errors(target: Target, box: np.ndarray) -> np.ndarray:
    """The error allowed in each partial derivative, on a box that is scaled to [−1, 1].

    That is the share `target.derivative` of the lowest speed along each side. As on an interval, the
    slowest secant is passed over, and no speed counts as less than a thousandth of the highest. A
    side along which the function stands still sets no limit, unless it does along all of them.
    """
    if target.derivative == np.inf:
        return np.full(len(box), np.inf)
    points = sobol(box, _SECANTS)
    steps = np.where(points < box.mean(axis=1), _STEP, -_STEP) * np.ptp(box, axis=1)
    values = target.function(points)
    moved = (target.function(points + steps * side) for side in np.eye(len(box)))
    changes = np.sort([polynomials.norms(each - values) for each in moved], axis=1)
    speeds = np.maximum(changes[:, 1], polynomials.SLOWEST_SPEED * changes[:, -1]) / (2 * _STEP)
    moves = changes[:, -1] > target.noise / 4
    return target.derivative * np.where(moves | ~moves.any(), speeds, np.inf)


def _margin(degrees: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` new degrees near these, and first those near the first."""
    steps = np.eye(degrees.shape[1] + 1, degrees.shape[1], -1, dtype=int)
    # Two steps, for an even function has no odd degrees.
    near = np.unique((steps[:, None] + steps).reshape(-1, degrees.shape[1]), axis=0)
    found = dict.fromkeys(map(tuple, degrees))
    while len(found) < len(degrees) + count // 4:
        for each in list(found):
            if len(found) < len(degrees) + count:
                found |= dict.fromkeys(map(tuple, each + near))
    return np.array(list(found)[len(degrees) :])


def _least_squares(products: np.ndarray, values: np.ndarray) -> np.ndarray:
    """By the normal equations and one refinement, for the products are nearly orthogonal."""
    gram = products.T @ products
    gram[np.diag_indices_from(gram)] += len(gram) * EPS * len(products)
    factor = scipy.linalg.cho_factor(gram, overwrite_a=True)
    fitted = scipy.linalg.cho_solve(factor, products.T @ values)
    return fitted + scipy.linalg.cho_solve(factor, products.T @ (values - products @ fitted))
