"""The expansion over a box: one panel, whose weights are a sparse sum of Chebyshev products.

The products are chosen greedily, and fitted by least squares at points of the Chebyshev density,
where a few points for each unknown suffice (Cohen and Migliorati 2017). The checks are held out.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from numpy.polynomial.chebyshev import chebvander

from gfi import _checks
from gfi._matrices import EPS
from gfi._polynomials import chebyshev_products
from gfi.fitting import polynomials
from gfi.fitting.budget import Budget
from gfi.fitting.expansion.panels import Expansion, skeleton
from gfi.fitting.expansion.sampler import Sampler
from gfi.fitting.memo import Point, point
from gfi.solvers import dense

_OVERSAMPLING = 3  # points for each unknown
_MOST = 4000  # products: a family that needs more is too rough
_PATIENCE = 4  # rounds in which the error must fall threefold. At a kink it does not.
_DEGREE = 10  # rule of thumb: how much larger a relative error is in the derivative


@dataclass(frozen=True)
class BoxPanel:
    """S(p) = Σ_j weights(p)[j] · term j, to `error` in the Frobenius norm."""

    box: np.ndarray
    degrees: np.ndarray  # (M, d)
    coefficients: np.ndarray  # (M, J)
    terms: list[Point]
    error: float
    is_sum: bool  # whether the terms are the family's own
    axes: np.ndarray | None = None  # in float32: what a model holds in place of `coefficients`

    def weights(self, points: np.ndarray) -> np.ndarray:
        return _products(self.box, points, self.degrees) @ self.coefficients

    def slopes(self, t: Point) -> np.ndarray:
        """The derivative of the weights in each parameter, as (d, J), by a complex step."""
        steps = EPS * np.ptp(self.box, axis=1)
        return self.weights(np.array(t) + 1j * np.diag(steps)).imag / steps[:, None]

    def rounding(self, points: np.ndarray) -> np.ndarray:
        """The signed errors of a model's weights in its dtype, as weights of the panel's terms."""
        dtype = _checks.float_dtype()
        stored, mixing = self.stored(np.eye(len(self.terms)))
        rounded, exact = (
            _products(self.box, points.astype(dtype).astype(each), self.degrees)
            @ stored.astype(each)
            for each in (dtype, float)
        )
        return (rounded - exact) @ mixing

    def stored(self, *stacks: np.ndarray) -> tuple[np.ndarray, ...]:
        """The coefficients as a model holds them, and each stack of terms converted to match."""
        if self.axes is None:
            return self.coefficients, *stacks
        mixing = self.axes.T @ self.coefficients
        return self.axes, *(np.tensordot(mixing, each, 1) for each in stacks)


def is_sum(family: Any) -> bool:
    """Whether the family knows its terms, as those of `families.layers` and `affine` do."""
    return hasattr(family, "terms") and hasattr(family, "coefficients")


def sobol(box: np.ndarray, count: int, seed: int = 0, *, chebyshev: bool = False) -> np.ndarray:
    """The first of a fixed sequence of quasi-random points, even or crowding to the sides."""
    from scipy.stats import qmc  # slow to import

    unit = qmc.Sobol(len(box), rng=seed).random_base2(int(np.ceil(np.log2(count))))[:count]
    return box[:, 0] + (np.sin(np.pi / 2 * unit) ** 2 if chebyshev else unit) * np.ptp(box, axis=1)


def corners(box: np.ndarray) -> np.ndarray:
    """All 2^d of them."""
    return np.array(list(itertools.product(*box)))


def expand(
    sampler: Sampler,
    box: np.ndarray,
    checks: np.ndarray,
    allowed: float,
    slope: float,
    budget: Budget,
) -> Expansion:
    """Of any family, from its sketches. The terms are its matrices at a few of the points.

    It aims at the error `allowed`, and at the relative error `slope` in each derivative.
    """
    noise = sampler.noise(sampler.sketches(checks[:1]))
    aim = min(allowed, _for_slopes(sampler.sketches, box, slope, noise))
    degrees, points, fitted, error = _fit(
        sampler.sketches, box, checks, aim, allowed, noise, budget
    )
    values = _products(box, np.r_[points, checks], degrees) @ fitted
    # The sketches of the terms themselves, so that what is measured is what is used.
    chosen = skeleton(sampler.sketches(points), max(aim / 8, error / 8, noise / 16))[0]
    room = values.shape[1] // 3  # with more terms, a sketch no longer tells their misfit
    basis = sampler.sketches(points[chosen[:room]])
    weights = scipy.linalg.lstsq(basis.T, fitted.T, cond=EPS)[0].T
    left_out = polynomials.norms(
        _products(box, np.r_[points, checks], degrees) @ weights @ basis - values
    ).max()
    error = max(0.0, error + 2 * left_out - noise)
    axes = _principal_axes(weights, basis) if _checks.float_dtype() == np.float32 else None
    terms = list(map(point, points[chosen[:room]]))
    panel = BoxPanel(box, degrees, weights, terms, error, is_sum=False, axes=axes)
    return Expansion([panel], sampler.matrix, error <= 3 * max(allowed, noise))


def expand_sum(
    family: Any, box: np.ndarray, checks: np.ndarray, allowed: float, slope: float, budget: Budget
) -> Expansion:
    """Of a family that knows its terms, from their coefficients alone."""

    def values(points: np.ndarray) -> np.ndarray:
        return np.array([family.coefficients(p) for p in points])

    reach = np.abs(values(checks)).max(axis=0)
    reach[reach == 0] = 1
    # By Cauchy and Schwarz, the norm of these bounds that of the sum.
    sizes = len(reach) ** 0.5 * np.array(
        [np.linalg.norm(term.data) or 1.0 for term in family.terms]
    )
    noise = 16 * EPS * float(np.linalg.norm(reach * sizes))
    # Coefficients are cheap, so they are fitted far better than is needed.
    aim = min(allowed, _for_slopes(lambda p: values(p) * sizes, box, slope, noise)) / 100
    degrees, _, fitted, error = _fit(
        lambda p: values(p) * sizes, box, checks, aim, allowed, noise, budget
    )
    panel = BoxPanel(
        box, degrees, fitted / sizes / reach, list(range(len(reach))), max(0.0, error - noise), True
    )
    return Expansion([panel], lambda j: family.terms[j] * reach[j], error <= max(allowed, noise))


def _principal_axes(coefficients: np.ndarray, sketches: np.ndarray) -> np.ndarray:
    """Orthonormal coefficients that span these and the constant, and whose terms do not cancel.

    A family's matrices at different points are much alike, so their weights oscillate and their sum
    cancels, which float32 cannot afford. With the new coefficients the first term is the mean of S
    in the Chebyshev density, with the weight 1 exactly. The others are the principal components of
    the rest, which decay.
    """
    span = np.linalg.qr(coefficients[1:])[0]
    rotation = dense.left_vectors(span.T @ coefficients[1:] @ sketches)
    return scipy.linalg.block_diag(1.0, span @ rotation)


def _for_slopes(
    function: Callable[[np.ndarray], np.ndarray], box: np.ndarray, slope: float, noise: float
) -> float:
    """The error that leaves the relative error `slope` in the derivative of the weakest parameter.

    A parameter on which the function does not depend is left out.
    """
    if slope == np.inf:
        return np.inf
    points, sides = sobol(box, 4), np.arange(len(box))
    changes = []
    for side in sides:
        moved = np.where(sides == side, points[::-1], points)
        changes.append(np.median(polynomials.norms(function(moved) - function(points))))
    return slope * min((each for each in changes if each > noise), default=np.inf) / _DEGREE


def _fit(
    function: Callable[[np.ndarray], np.ndarray],
    box: np.ndarray,
    checks: np.ndarray,
    aim: float,
    allowed: float,
    noise: float,
    budget: Budget,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The degrees, the points, the coefficients and the error of the best fit that was found.

    It goes on to the error `aim` while that is cheap, and to the error `allowed` in any case. An
    error near `noise` counts as rounding once it stops falling.
    """
    budget.show("expanding")
    steps = np.eye(len(box) + 1, len(box), -1, dtype=int)
    degrees, at_checks, tried = steps, function(checks), list[Any]()
    values = at_checks[:0]
    while True:
        points = sobol(box, max(len(values), _OVERSAMPLING * len(degrees) + 16), 1, chebyshev=True)
        values = (
            np.r_[values, function(points[len(values) :])] if len(points) > len(values) else values
        )
        products = _products(box, points, degrees)
        fitted = _least_squares(products, values)
        rest, misfit = (
            values - products @ fitted,
            _products(box, checks, degrees) @ fitted - at_checks,
        )
        error = polynomials.SAFETY * polynomials.norms(np.r_[rest, misfit]).max()
        tried.append((degrees, points, fitted, float(error)))
        stalled = (
            len(degrees) > _MOST / 8
            and len(tried) > _PATIENCE
            and 3 * error > tried[-1 - _PATIENCE][-1]
        )
        is_rounding = error <= 30 * noise and len(tried) > 1 and 2 * error > tried[-2][-1]
        is_enough = error <= (
            max(aim, noise / 16) if len(degrees) < _MOST / 4 else max(allowed, noise)
        )
        if is_enough or is_rounding or stalled or len(degrees) >= _MOST or not budget.allows():
            return min(tried, key=lambda each: each[-1])
        count = max(8, len(degrees) // 2)
        margin = _margin(degrees[np.argsort(-polynomials.norms(fitted))], max(256, 2 * count))
        candidates = _products(box, points, margin)
        scores = polynomials.norms(candidates.T @ rest) / np.linalg.norm(candidates, axis=0)
        degrees = np.r_[degrees, margin[np.argsort(-scores)[:count]]][:_MOST]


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


def _products(box: np.ndarray, points: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    # The polynomials refer to the box as a model stores it. Rounding it later would shift p.
    box = box.astype(_checks.float_dtype()).astype(points.dtype)
    unit = 2 * (points - box[:, 0]) / np.ptp(box, axis=1) - 1
    return chebyshev_products(chebvander(unit, degrees.max()), degrees)
