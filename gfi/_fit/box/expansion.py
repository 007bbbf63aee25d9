"""The expansion over a box: a few matrices, whose weights are a polynomial on each of its cells."""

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
from gfi._fit.memo import Point, point
from gfi._numerics.chebyshev_series import Multivariate, cell_of
from gfi._solvers import dense
from gfi._util import validation
from gfi._util.host_matrices import EPS

_MISSED = 2.5  # A derivative is inaccurate beyond 2.5 times the expansion's aim of 2%, which is 5%.


@dataclass(frozen=True)
class BoxPanel:
    """S(p) = Σ_j weights(p)[j] · term j, to `error` in the Frobenius norm."""

    box: np.ndarray
    cells: list[Series]  # of the weights
    terms: list[Point]
    error: float
    is_sum: bool  # whether the terms are the family's own
    inaccurate_derivative: bool
    axes: np.ndarray | None = None  # in float32: what a model holds in place of `coefficients`

    @cached_property
    def degrees(self) -> np.ndarray:
        """Of all cells in turn, as (M, d)."""
        return np.vstack([cell.degrees for cell in self.cells])

    @cached_property
    def coefficients(self) -> np.ndarray:
        """Of all cells in turn, as (M, J)."""
        return np.vstack([cell.coefficients for cell in self.cells])

    @property
    def centres(self) -> list[Point]:
        """Of the cells, if there are several. Other samples may all miss a thin one."""
        return [point(box.mean(axis=1)) for box in self._cut_boxes]

    @property
    def test_points(self) -> list[Point]:
        """The `centres`, and the corners of the same cells."""
        return self.centres + [point(t) for box in self._cut_boxes for t in box_points.corners(box)]

    def cell_at(self, t: Point) -> Series:
        return self.cells[cell_of(self._boxes[..., 0], np.array([t]))[0]]

    def weights(self, points: np.ndarray) -> np.ndarray:
        return self._sum(self.coefficients, np.asarray(points), float)

    def slopes(self, t: Point) -> np.ndarray:
        """The derivative of the weights in each parameter, as (d, J), by a complex step."""
        steps = EPS * np.ptp(self.box, axis=1)
        return self.cell_at(t).at(np.array(t) + 1j * np.diag(steps)).imag / steps[:, None]

    def rounding(self, points: np.ndarray) -> np.ndarray:
        """The signed errors of a model's weights in its dtype, as weights of the panel's terms."""
        dtype = validation.float_dtype()
        stored, mixing = self.stored(np.eye(len(self.terms)))
        rounded, exact = (self._sum(stored, points.astype(dtype), each) for each in (dtype, float))
        return (rounded - exact) @ mixing

    def stored(self, *stacks: np.ndarray) -> tuple[np.ndarray, ...]:
        """The coefficients as a model holds them, and each stack of terms converted to match."""
        if self.axes is None:
            return self.coefficients, *stacks
        mixing = (self.axes / (self.axes**2).sum(axis=0)).T @ self.coefficients
        return self.axes, *(np.tensordot(mixing, each, 1) for each in stacks)

    def polynomial(self, coefficients: np.ndarray, terms: np.ndarray) -> Multivariate:
        """For a model, from the results of `stored`."""
        boxes = polynomials.upward(self._boxes, validation.float_dtype())
        count = int(self.degrees.max()) + 1
        arrays = boxes, self._owners, self.degrees, coefficients, terms
        return Multivariate(*arrays, count, self.inaccurate_derivative)

    def _sum(self, coefficients: np.ndarray, points: np.ndarray, dtype: DTypeLike) -> np.ndarray:
        """The series with these coefficients at the points, computed in `dtype`."""
        places = cell_of(self._boxes[..., 0], points)
        values = np.empty((len(points), coefficients.shape[1]), dtype)
        for index in np.unique(places):
            cell, inside = self.cells[index], places == index
            table = sparse_series.table(cell.box, points[inside].astype(dtype), cell.degrees)
            values[inside] = table @ coefficients[self._owners == index].astype(dtype, copy=False)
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
        return np.repeat(range(len(self.cells)), [len(cell.degrees) for cell in self.cells])


def expand(
    sampler: Sampler,
    box: np.ndarray,
    checks: np.ndarray,
    allowed: float,
    slope: float,
    budget: Budget,
    earlier: Sequence[Point] = (),
) -> Expansion:
    """Of any family, from its sketches. The terms are its matrices at a few of the points.

    It aims at the error `allowed`, and at the relative error `slope` in each derivative. The
    `earlier` terms stay, for they have been projected already.
    """
    noise = sampler.noise(sampler.sketches(checks[:1]))
    target = Target(sampler.sketches, allowed, slope, noise)
    found = cells.fit(target, box, checks, budget)
    points = np.vstack([cell.points for cell in found])
    negligible = max(min(max(cell.aim, cell.error) for cell in found) / 8, noise / 16)
    # The sketches of the terms themselves, so that what is measured is what is used.
    sketches = sampler.sketches(points)
    room = sketches.shape[1] // 3  # with more terms, a sketch no longer tells their misfit
    terms = list(earlier)
    if terms:
        span = np.linalg.qr(sampler.sketches(terms).T)[0]
        sketches = sketches - sketches @ span @ span.T
    if not terms or polynomials.norms(sketches).max() > negligible:
        terms += map(point, points[skeleton(sketches, negligible)[0][: room - len(terms)]])
    basis, weights = sampler.sketches(terms), []
    for cell in found:
        coefficients = scipy.linalg.lstsq(basis.T, cell.coefficients.T, cond=EPS)[0].T
        left_out = cell._replace(coefficients=coefficients @ basis - cell.coefficients)
        error = cell.error + 2 * polynomials.norms(left_out.at(cell.points)).max()
        weights.append(cell._replace(coefficients=coefficients, error=error))
    axes = _principal_axes(weights, basis) if validation.float_dtype() == np.float32 else None
    error, inaccurate = _accuracy(weights, noise)
    panel = BoxPanel(box, weights, terms, error, False, inaccurate, axes)
    return Expansion([panel], sampler.matrix, error <= 3 * target.for_values)


def expand_sum(
    family: SumOfMatrices,
    box: np.ndarray,
    checks: np.ndarray,
    allowed: float,
    slope: float,
    budget: Budget,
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
    target = Target(lambda p: values(p) * sizes, allowed, slope, noise)
    found = cells.fit(target, box, checks, budget)
    weights = [cell._replace(coefficients=cell.coefficients / sizes / reach) for cell in found]
    error, inaccurate = _accuracy(weights, noise)
    panel = BoxPanel(box, weights, list(range(len(reach))), error, True, inaccurate)
    converged = all(cell.error <= target.for_values for cell in found)
    return Expansion([panel], lambda j: family.terms[j] * reach[j], converged)


def _accuracy(weights: list[Series], noise: float) -> tuple[float, bool]:
    """The largest error beyond rounding, and whether any is too large for the derivatives.

    A cell on which no motion was seen at all only has to be right to rounding.
    """
    error = max(0.0, *(cell.error - noise for cell in weights))
    return error, any(cell.error > _MISSED * (cell.for_slopes or noise) for cell in weights)


def _principal_axes(weights: list[Series], sketches: np.ndarray) -> np.ndarray:
    """Orthogonal coefficients that span these and the constant, and whose terms do not cancel.

    A family's matrices at different points are much alike, so their weights oscillate and their sum
    cancels, which float32 cannot afford. With the new coefficients the first term is a mean of S,
    with the weight 1 exactly. The others are the principal components of the rest, which decay.
    """
    constant = np.concatenate([~cell.degrees.any(axis=1) for cell in weights])
    coefficients = np.vstack([cell.coefficients for cell in weights])
    span = np.linalg.qr(np.c_[constant, coefficients])[0][:, 1:]
    return np.c_[constant, span @ dense.left_vectors(span.T @ coefficients @ sketches)]
