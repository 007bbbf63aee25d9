"""Fitting a vector-valued function on a box by a sparse sum of Chebyshev products.

A *product* is Π_i T_{m_i}(p_i), with one Chebyshev polynomial for each parameter p_i. A full tensor
grid of them would be far too large, so they are chosen greedily. Each round adds those near the
present ones that best match the residual. It then refits by least squares at quasi-random points of
the Chebyshev density, where a few points for each unknown suffice (Cohen and Migliorati 2017). The
*checks* are further points, which are not fitted and only measure the error.

`cells.py` calls `fit` for the whole box, and for each cell if it cuts the box.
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

OVERSAMPLING = 3  # sample points for each product
MAX_PRODUCTS = 4000  # a function that needs more is too rough
# A series of more than MANY_PRODUCTS is given up if its error did not fall threefold in the last
# _PATIENCE rounds. That is the case at a kink.
MANY_PRODUCTS, _PATIENCE = 500, 4
# Rule of thumb: differentiation magnifies an error by the degree, but by this factor at least.
_MIN_MAGNIFICATION = 15
# The function's speed along each side is measured on this many secants, of this fraction of a side.
_NUM_SECANTS, _SECANT_LENGTH = 16, 1 / 8


class Target(NamedTuple):
    """A function from points (T, d) to values (T, L), and how well it should be fitted."""

    function: Callable[[np.ndarray], np.ndarray]
    allowed: float  # the error allowed in the values
    derivative_tol: float | None  # the relative error allowed in each partial derivative, if any
    noise: float  # a bound on the rounding errors of the values

    @property
    def for_values(self) -> float:
        """The error that is acceptable in the values. It is never below their rounding."""
        return max(self.allowed, self.noise)


class Series(NamedTuple):
    """The sum Σ_m coefficients[m] Π_i T_degrees[m, i](p_i) on a box, and how well it fits.

    Attributes:
        box: (d, 2): the ends of each side.
        degrees: (M, d): the degree of each product in each parameter.
        coefficients: (M, L), for a function with L components.
        points: the points at which the series was fitted or checked.
        error: the estimated largest error.
        worst_point: the point with the largest misfit.
        for_derivatives: the error in the values at which the derivatives are accurate enough.
        aim: the error at which both the values and the derivatives are accurate enough.
    """

    box: np.ndarray
    degrees: np.ndarray
    coefficients: np.ndarray
    points: np.ndarray
    error: float
    worst_point: np.ndarray
    for_derivatives: float
    aim: float

    @property
    def nonlinear_coefficients(self) -> np.ndarray:
        """The coefficients, with zeros for the constant and the linear products."""
        return self.coefficients * (self.degrees.sum(axis=1) > 1)[:, None]

    def at(self, points: np.ndarray) -> np.ndarray:
        """The values at T points, as (T, L)."""
        return products_at(self.box, points, self.degrees) @ self.coefficients


def products_at(box: np.ndarray, points: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Each product at each point, as (T, M) in the dtype of `points`."""
    # The polynomials refer to the box as a model stores it, rounded up to JAX's precision. Rounding
    # it later would shift p.
    box = polynomials.upward(box, validation.float_dtype()).astype(points.dtype)
    unit = 2 * (points - box[:, 0]) / np.ptp(box, axis=1) - 1
    return chebyshev_products(chebvander(unit, degrees.max()), degrees)


def fit(
    target: Target,
    box: np.ndarray,
    checks: np.ndarray,
    budget: Budget,
    *,
    should_give_up: Callable[[Series], bool] = lambda _: False,
) -> Series:
    """Add products until the series is accurate or stops improving, and return the best one.

    While the series is short, it aims at both the values and the derivatives. After that, it only
    aims at the values. After a round in which the error fell less than threefold, `should_give_up`
    is asked whether to stop, which lets the caller cut the box instead. It also stops at
    `MAX_PRODUCTS`, and when the time of the `budget` is up.
    """
    noise = target.noise
    tried: list[Series] = []
    for last in _growing_series(target, box, checks):
        size, error = len(last.degrees), last.error
        # gains[i] is the factor by which the error fell in the last i + 1 rounds, or infinite if
        # there were not that many.
        gains = [earlier.error / (error or 1) for earlier in tried[::-1]] + [np.inf] * _PATIENCE
        tried.append(last)
        enough = max(last.aim, noise / 16) if size < MAX_PRODUCTS / 4 else target.for_values
        # An error near the noise counts as rounding if it has not halved: in the last round if it
        # is within the noise, and otherwise in the last two.
        is_rounding = error <= 30 * noise and gains[0 if error <= noise else 1] < 2
        is_stalled = size > MANY_PRODUCTS and gains[_PATIENCE - 1] < 3
        if (
            error <= enough
            or is_rounding
            or is_stalled
            or size >= MAX_PRODUCTS
            or not budget.allows()
        ):
            break
        if gains[0] < 3 and should_give_up(last):
            break
    best = min(tried, key=lambda series: series.error)
    if best is not last:  # later points may have hit a bump that its error does not include
        best = measure_error(best, target, last.points)
    return best if best.error < last.error else last


def measure_error(series: Series, target: Target, points: np.ndarray) -> Series:
    """The series with its error measured anew at `points`, which must include its own points."""
    batches = np.array_split(points, 1 + len(points) // MAX_PRODUCTS)
    misfit = np.vstack([series.at(batch) - target.function(batch) for batch in batches])
    error, worst = _largest_error(misfit, points)
    return series._replace(points=points, error=error, worst_point=worst)


def _growing_series(target: Target, box: np.ndarray, checks: np.ndarray) -> Iterator[Series]:
    """Yield ever longer series, starting with the affine one."""
    derivative_errors = _allowed_derivative_errors(target, box)
    degrees = _affine_degrees(len(box))
    at_checks = target.function(checks)
    values = at_checks[:0]
    while True:
        # A longer Sobol sequence begins with the shorter one, so only the new points are sampled.
        points = sobol(box, OVERSAMPLING * len(degrees) + 16, seed=1, chebyshev=True)
        values = np.r_[values, target.function(points[len(values) :])]
        products = products_at(box, points, degrees)
        coefficients = _least_squares(products, values)
        residuals = values - products @ coefficients
        misfit = products_at(box, checks, degrees) @ coefficients - at_checks
        all_points = np.r_[points, checks]
        error, worst_point = _largest_error(np.r_[residuals, misfit], all_points)
        magnification = np.maximum(degrees.max(axis=0), _MIN_MAGNIFICATION)
        for_derivatives = (derivative_errors / magnification).min()
        yield Series(
            box=box,
            degrees=degrees,
            coefficients=coefficients,
            points=all_points,
            error=error,
            worst_point=worst_point,
            for_derivatives=for_derivatives,
            aim=min(for_derivatives, target.allowed),
        )
        # Grow by half, with those neighbouring products that correlate best with the residuals.
        num_new = max(8, len(degrees) // 2)
        largest_first = degrees[np.argsort(-polynomials.norms(coefficients))]
        neighbours = _neighbouring_degrees(largest_first, max(256, 2 * num_new))
        candidates = products_at(box, points, neighbours)
        scores = polynomials.norms(candidates.T @ residuals) / np.linalg.norm(candidates, axis=0)
        degrees = np.r_[degrees, neighbours[np.argsort(-scores)[:num_new]]][:MAX_PRODUCTS]


def _affine_degrees(num_parameters: int) -> np.ndarray:
    """The degrees of the constant, and of the linear polynomial in each parameter."""
    return np.eye(num_parameters + 1, num_parameters, -1, dtype=int)


def _largest_error(misfit: np.ndarray, points: np.ndarray) -> tuple[float, np.ndarray]:
    """The largest norm of the `misfit` at the `points` times a safety factor, and that point."""
    sizes = polynomials.norms(misfit)
    return polynomials.INTERPOLATION_SAFETY * float(sizes.max()), points[sizes.argmax()]


def _allowed_derivative_errors(target: Target, box: np.ndarray) -> np.ndarray:
    """The error allowed in each partial derivative, on a box that is scaled to [−1, 1].

    That is `target.derivative_tol` times the lowest *speed* along each side, which is the norm of
    the slope of a secant. No polynomial has a small relative error where the speed vanishes, so the
    slowest secant is ignored, and the speed counts as at least `SLOWEST_SPEED` times the highest. A
    side along which the function is constant sets no limit, unless it is so along all of them.
    """
    if target.derivative_tol is None:
        return np.full(len(box), np.inf)
    points = sobol(box, _NUM_SECANTS)
    to_middle = np.where(points < box.mean(axis=1), _SECANT_LENGTH, -_SECANT_LENGTH)
    steps = to_middle * np.ptp(box, axis=1)
    values = target.function(points)
    moved = (target.function(points + steps * side) for side in np.eye(len(box)))
    # A row for each side, with the change along each of its secants in ascending order.
    changes = np.sort([polynomials.norms(each - values) for each in moved], axis=1)
    second_least, largest = changes[:, 1], changes[:, -1]
    length = 2 * _SECANT_LENGTH  # of a secant, on [−1, 1]
    speeds = np.maximum(second_least, polynomials.SLOWEST_SPEED * largest) / length
    moves = largest > target.noise / 4
    return target.derivative_tol * np.where(moves | ~moves.any(), speeds, np.inf)


def _neighbouring_degrees(degrees: np.ndarray, count: int) -> np.ndarray:
    """Up to about `count` new rows of degrees near these, first those near the first rows."""
    steps = _affine_degrees(degrees.shape[1])
    # A neighbour is up to two degrees higher in all, because an even function has no odd degrees.
    offsets = np.unique((steps[:, None] + steps).reshape(-1, degrees.shape[1]), axis=0)
    reached = dict.fromkeys(map(tuple, degrees))  # an ordered set
    # If one sweep finds less than a quarter of `count`, the next takes neighbours of neighbours.
    while len(reached) < len(degrees) + count // 4:
        for row in list(reached):
            if len(reached) < len(degrees) + count:
                reached |= dict.fromkeys(map(tuple, row + offsets))
    return np.array(list(reached)[len(degrees) :])


def _least_squares(products: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The coefficients that fit `values` best, by the normal equations and one refinement step.

    The normal equations are safe here, because the columns of `products` are nearly orthogonal.
    """
    gram = products.T @ products
    gram[np.diag_indices_from(gram)] += len(gram) * EPS * len(products)  # keeps it definite
    factor = scipy.linalg.cho_factor(gram, overwrite_a=True)
    fitted = scipy.linalg.cho_solve(factor, products.T @ values)
    return fitted + scipy.linalg.cho_solve(factor, products.T @ (values - products @ fitted))
