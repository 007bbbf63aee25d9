"""The expansion of a family over a box: S(p) ≈ Σ_j c_j(p) S_j, with a few fixed matrices S_j.

The matrices S_j are the *terms*. The weights c_j are Chebyshev series in the parameters p, with one
`Series` on each *cell* of the box (see `cells.py`). Usually the whole box is one cell. A series is
a sum of *products* of Chebyshev polynomials, one for each parameter. `cells.fit` fits such series
to a `Target`, which is a vector-valued function with its tolerances and its rounding `noise`.

`box_fit.py` calls `expand_sum` for a family that knows its own terms, and `expand` for any other.
The latter works on *sketches*, which are short vectors that depend linearly on the matrix and keep
its norm (see `approximation/sketch.py`).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from numpy.typing import DTypeLike

from gfi._fit import box_points
from gfi._fit.approximation import polynomials
from gfi._fit.approximation.panels import Expansion, skeleton
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.box import cells, sparse_series
from gfi._fit.box.sparse_series import Series, Target
from gfi._fit.budget import Budget
from gfi._fit.family import SumOfMatrices
from gfi._fit.memo import Point, PointLike, point
from gfi._numerics.chebyshev_series import Multivariate, cell_of
from gfi._solvers import dense
from gfi._util import validation
from gfi._util.host_matrices import EPS, Matrix

# The expansion aims at an error of 2% in the derivative. Beyond this many times as much, which is
# 5%, the model warns when it is differentiated.
_DERIVATIVE_MARGIN = 2.5


@dataclass(frozen=True)
class BoxPanel:
    """The expansion S(p) ≈ Σ_j weights(p)[j] S_j over a whole box.

    It has the interface `PanelLike` of one span (a *panel*) of an expansion over an interval, so
    that the same code projects both. For that, `start` and `stop` are the ends of its first side.

    Attributes:
        box: (d, 2): the ends of each side.
        cells: the series of the J weights on each cell.
        terms: a key for each S_j. It is the point p with S_j = S(p), or the index j if `is_sum`.
        error: the error of the expansion, in the Frobenius norm.
        is_sum: whether the terms are the family's own.
        inaccurate_derivative: whether the error is too large for derivatives in p.
        axes: the coefficients that a float32 model stores in place of `coefficients`, if it needs
            others. See `_principal_axes`.
    """

    box: np.ndarray
    cells: list[Series]
    terms: list[Point]
    error: float
    is_sum: bool
    inaccurate_derivative: bool
    axes: np.ndarray | None = None

    @property
    def start(self) -> float:
        return self.box[0, 0]

    @property
    def stop(self) -> float:
        return self.box[0, 1]

    @cached_property
    def degrees(self) -> np.ndarray:
        """The degrees of all M Chebyshev products, cell after cell, as (M, d)."""
        return np.vstack([cell.degrees for cell in self.cells])

    @cached_property
    def coefficients(self) -> np.ndarray:
        """The coefficients of those products in each weight, as (M, J)."""
        return np.vstack([cell.coefficients for cell in self.cells])

    @property
    def centres(self) -> list[Point]:
        """The centre of each cell, if there are several. Other samples could miss a thin cell."""
        return [point(box.mean(axis=1)) for box in self._cut_boxes]

    @property
    def test_points(self) -> list[Point]:
        """The `centres`, and the corners of the same cells."""
        return self.centres + [point(t) for box in self._cut_boxes for t in box_points.corners(box)]

    def cell_at(self, t: PointLike) -> Series:
        """The series of the cell that holds `t`."""
        return self.cells[cell_of(self._boxes[..., 0], np.array([t]))[0]]

    def weights(self, points: np.ndarray) -> np.ndarray:
        """The weights at T points, as (T, J)."""
        return self._sum(self.coefficients, np.asarray(points), float)

    def weight_derivatives(self, t: PointLike) -> np.ndarray:
        """The derivative of the weights in each parameter, as (d, J), by a complex step."""
        steps = EPS * np.ptp(self.box, axis=1)
        return self.cell_at(t).at(np.array(t) + 1j * np.diag(steps)).imag / steps[:, None]

    def rounding(self, points: np.ndarray) -> np.ndarray:
        """The errors that JAX's precision causes in a model's weights at T points, as (T, J).

        They keep their signs, and refer to this panel's terms even if the model stores others.
        """
        dtype = validation.float_dtype()
        # Row i of `mixing` gives stored term i as a combination of this panel's terms.
        stored, mixing = self.stored(np.eye(len(self.terms)))
        rounded, exact = (self._sum(stored, points.astype(dtype), each) for each in (dtype, float))
        return (rounded - exact) @ mixing

    def stored(self, *stacks: np.ndarray) -> tuple[np.ndarray, ...]:
        """Convert to the form that a model stores, which differs only if there are `axes`.

        Args:
            stacks: arrays that have one entry for each term along their first axis.

        Returns:
            The coefficients to store, followed by each stack in the matching combination of terms.
        """
        if self.axes is None:
            return self.coefficients, *stacks
        # The columns of `axes` are orthogonal, so this solves axes @ mixing = coefficients.
        mixing = (self.axes / (self.axes**2).sum(axis=0)).T @ self.coefficients
        return self.axes, *(np.tensordot(mixing, each, 1) for each in stacks)

    def polynomial(self, coefficients: np.ndarray, terms: np.ndarray) -> Multivariate:
        """The expansion as a model evaluates it. Both arguments come from `stored`."""
        # Rounding the ends upward keeps each float on its own side of a cut.
        boxes = polynomials.upward(self._boxes, validation.float_dtype())
        return Multivariate(
            cells=boxes,
            owners=self._owners,
            degrees=self.degrees,
            weights=coefficients,
            terms=terms,
            count=int(self.degrees.max()) + 1,  # of Chebyshev polynomials for each parameter
            inaccurate_derivative=self.inaccurate_derivative,
        )

    def _sum(self, coefficients: np.ndarray, points: np.ndarray, dtype: DTypeLike) -> np.ndarray:
        """The series with these coefficients at the points, computed in `dtype`."""
        cell_indices = cell_of(self._boxes[..., 0], points)
        values = np.empty((len(points), coefficients.shape[1]), dtype)
        for index in np.unique(cell_indices):
            cell, inside = self.cells[index], cell_indices == index
            products = sparse_series.products_at(
                cell.box, points[inside].astype(dtype), cell.degrees
            )
            values[inside] = products @ coefficients[self._owners == index].astype(
                dtype, copy=False
            )
        return values

    @cached_property
    def _boxes(self) -> np.ndarray:
        return np.array([cell.box for cell in self.cells])

    @property
    def _cut_boxes(self) -> np.ndarray:
        """The cells' boxes, or none if the box was not cut."""
        return self._boxes if len(self.cells) > 1 else self._boxes[:0]

    @cached_property
    def _owners(self) -> np.ndarray:
        """For each Chebyshev product, the index of its cell."""
        return np.repeat(range(len(self.cells)), [len(cell.degrees) for cell in self.cells])


def expand(
    sampler: Sampler,
    box: np.ndarray,
    checks: np.ndarray,
    *,
    allowed: float,
    derivative_tol: float | None,
    earlier_terms: Sequence[Point] = (),
    budget: Budget,
) -> Expansion[BoxPanel]:
    """Expand a family that can only be called. The terms are its matrices at a few points.

    First the sketch of S(p) is fitted by Chebyshev series. Then a few sampled matrices are chosen
    whose sketches span all others, and the series are rewritten as weights of those.

    Args:
        sampler: evaluates the family, as matrices or as sketches.
        box: (d, 2): the ends of each side.
        checks: points at which the series are tested, but not fitted.
        allowed: the error to aim at, in the Frobenius norm.
        derivative_tol: the relative error to aim at in each partial derivative, or None for any.
        earlier_terms: terms to keep, because they have been projected on the reduced basis already.
        budget: limits the time.
    """
    noise = sampler.noise(sampler.sketches(checks[:1]))  # the rounding error of a sketch
    target = Target(sampler.sketches, allowed, derivative_tol, noise)
    of_sketches = cells.fit(target, box, checks, budget)
    # The terms may miss a small part of the error that the most accurate cell has or aims at.
    negligible = max(min(max(cell.aim, cell.error) for cell in of_sketches) / 8, noise / 16)
    points = np.vstack([cell.points for cell in of_sketches])
    terms = _choose_terms(sampler, points, earlier_terms, negligible)
    term_sketches = sampler.sketches(terms)
    weights = []
    for cell in of_sketches:
        # Each coefficient is a sketch. Write it as a combination of the terms' sketches, and add
        # to the error twice the most that this leaves out at any of the cell's points.
        coefficients = scipy.linalg.lstsq(term_sketches.T, cell.coefficients.T, cond=EPS)[0].T
        left_out = cell._replace(coefficients=coefficients @ term_sketches - cell.coefficients)
        error = cell.error + 2 * polynomials.norms(left_out.at(cell.points)).max()
        weights.append(cell._replace(coefficients=coefficients, error=error))
    is_float32 = validation.float_dtype() == np.float32
    error, inaccurate_derivative = _accuracy(weights, noise)
    panel = BoxPanel(
        box=box,
        cells=weights,
        terms=terms,
        error=error,
        is_sum=False,
        inaccurate_derivative=inaccurate_derivative,
        axes=_principal_axes(weights, term_sketches) if is_float32 else None,
    )
    # The terms that were left out add to the error of the series, so there is room for that.
    return Expansion([panel], sampler.matrix, converged=error <= 3 * target.for_values)


def _choose_terms(
    sampler: Sampler, points: np.ndarray, earlier_terms: Sequence[Point], negligible: float
) -> list[Point]:
    """Add to `earlier_terms` a few `points` whose matrices span the rest to `negligible`."""
    # These are the sketches of the matrices themselves, and not values of the fitted series, so
    # that the error is measured on what is used.
    sketches = sampler.sketches(points)
    # With more terms than this, a sketch would no longer show their misfit.
    max_terms = sketches.shape[1] // 3
    terms = list(earlier_terms)
    if terms:
        span = np.linalg.qr(sampler.sketches(terms).T)[0]
        sketches = sketches - sketches @ span @ span.T
    if not terms or polynomials.norms(sketches).max() > negligible:
        chosen, _ = skeleton(sketches, negligible)  # the rows that pivoted QR picks
        terms += map(point, points[chosen[: max_terms - len(terms)]])
    return terms


def expand_sum(
    family: SumOfMatrices,
    box: np.ndarray,
    checks: np.ndarray,
    *,
    allowed: float,
    derivative_tol: float | None,
    budget: Budget,
) -> Expansion[BoxPanel]:
    """Expand a family that knows its terms. Only its scalar coefficients are sampled and fitted.

    The other arguments are those of `expand`.
    """

    def coefficients(points: np.ndarray) -> np.ndarray:
        return np.array([family.coefficients(p) for p in points])

    # Each term is scaled by its largest coefficient, so that all weights are about 1 at most.
    scales = np.abs(coefficients(checks)).max(axis=0)
    scales[scales == 0] = 1
    # For errors e_j in J coefficients, ‖Σ e_j S_j‖_F ≤ ‖e · sizes‖₂ by Cauchy-Schwarz.
    sizes = len(scales) ** 0.5 * np.array(
        [np.linalg.norm(term.data) or 1.0 for term in family.terms]
    )
    noise = 16 * EPS * float(np.linalg.norm(scales * sizes))  # the same rule as for a sketch
    target = Target(lambda p: coefficients(p) * sizes, allowed, derivative_tol, noise)
    fitted = cells.fit(target, box, checks, budget)
    weights = [cell._replace(coefficients=cell.coefficients / sizes / scales) for cell in fitted]
    error, inaccurate_derivative = _accuracy(weights, noise)
    panel = BoxPanel(
        box=box,
        cells=weights,
        terms=list(range(len(scales))),
        error=error,
        is_sum=True,
        inaccurate_derivative=inaccurate_derivative,
    )

    def scaled_term(key: Point) -> Matrix:
        assert isinstance(key, int)
        return family.terms[key] * scales[key]

    converged = all(cell.error <= target.for_values for cell in fitted)
    return Expansion([panel], scaled_term, converged)


def _accuracy(weights: list[Series], noise: float) -> tuple[float, bool]:
    """The largest error of the cells beyond rounding, and whether any is too large for derivatives.

    A cell's `for_derivatives` is the error that its derivatives can bear. That is 0 if the family
    was not seen to change there at all, and the cell then only has to be right to rounding.
    """
    error = max(0.0, *(cell.error - noise for cell in weights))
    return error, any(
        cell.error > _DERIVATIVE_MARGIN * (cell.for_derivatives or noise) for cell in weights
    )


def _principal_axes(weights: list[Series], sketches: np.ndarray) -> np.ndarray:
    """New coefficients for the weights, chosen so that the weighted sum of terms does not cancel.

    A family's matrices at different points are much alike. So their weights oscillate and their sum
    cancels, which loses too many digits in float32. With the new coefficients, the first term is a
    mean of S, whose weight is exactly 1. The others are the principal components of the remainder,
    which decay.

    Args:
        weights: the series of the weights on each cell.
        sketches: the sketches of the terms.

    Returns:
        Orthogonal columns that span the old coefficients, and those of the constant 1.
    """
    # The function 1 has the coefficient 1 at each cell's product of degree 0, and no others.
    constant = np.concatenate([~cell.degrees.any(axis=1) for cell in weights])
    coefficients = np.vstack([cell.coefficients for cell in weights])
    # An orthonormal basis for the part of the old coefficients that is orthogonal to `constant`.
    span = np.linalg.qr(np.c_[constant, coefficients])[0][:, 1:]
    return np.c_[constant, span @ dense.left_singular_vectors(span.T @ coefficients @ sketches)]
