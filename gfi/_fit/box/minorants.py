"""Affine families G that lie below a family S on parts of a box: G(p) ⪯ S(p).

`missed_modes.py` can bound the eigenvalues of an affine family from a few points, and a bound for G
holds for S too. The expansion gives S(p) = Σ_j c_j(p) S_j. On a smaller box, the weights c are
close to an affine function a(p), and the remainder is bounded along a set of orthonormal axes:

    S(p) − Σ_j a_j(p) S_j = Σ_r e_r(p) A_r,   with |e_r(p)| ≤ radius_r,

where each A_r is a fixed combination of the S_j. Given matrices M_r ⪰ ±A_r, the *minorant* is

    G(p) = Σ_j a_j(p) S_j − Σ_r radius_r M_r.

The radii are taken from dense samples of the weights. They shrink as the box is halved, and are
zero if S is affine itself.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from gfi._fit.box.expansion import BoxPanel
from gfi._fit.box_points import corners, sobol
from gfi._fit.estimate import eigenvalue_noise
from gfi._fit.memo import Point
from gfi._fit.reduced_basis.projection import Projection
from gfi._util import host_matrices
from gfi._util.host_matrices import EPS, Matrix

# Minorants are built for a family that is not a known sum only if its expansion has at most this
# many Chebyshev products, as a polynomial of low degree has.
SHORT_SERIES = 128
_RADIUS_SAFETY = 1.25  # rule of thumb: how much a polynomial may grow between its samples


class Minorant(NamedTuple):
    """One affine family G, and the part of the box on which it lies below S.

    Attributes:
        box: (d, 2): that part.
        affine: (1 + d, J): the weights a at its lowest corner, then their change along each side.
        radii: the multiple of each M_r that is subtracted.
    """

    box: np.ndarray
    affine: np.ndarray
    radii: np.ndarray

    @property
    def is_exact(self) -> bool:
        """Whether S is affine on this part to rounding, so that G is S."""
        return not self.radii.any()

    def weights(self, points: np.ndarray) -> np.ndarray:
        """The affine weights a at T points, as (T, J)."""
        return affine_coordinates(self.box, points) @ self.affine


class Minorants:
    """Builds the minorants of one expansion, and their matrices.

    Of the `projection`, it only uses the expansion and a bound `scale` on each ‖S_j‖. The
    expansion's one *panel* holds the weights c, as a sum of products of Chebyshev polynomials on
    each *cell* of the box.
    """

    def __init__(self, projection: Projection[BoxPanel]) -> None:
        self._projection = projection
        (self._panel,) = projection.expansion.panels

    def on(self, box: np.ndarray) -> Minorant:
        """The minorant on a `box` that lies within one cell of the expansion."""
        points = self._sample_points(box)
        weights, rows = self._panel.weights(points), affine_coordinates(box, points)
        affine = np.linalg.lstsq(rows, weights)[0]
        remainder = (weights - rows @ affine) @ self._axes.T  # e_r at each point
        # Centre the remainder on zero, which makes its radius half of its range.
        affine[0] += (remainder.max(axis=0) + remainder.min(axis=0)) / 2 @ self._axes
        radii = _RADIUS_SAFETY * np.ptp(remainder, axis=0) / 2
        scales = [self._projection.terms[key].scale for key in self._panel.terms]
        axis_norms = np.abs(self._axes) @ scales  # a bound on each ‖A_r‖
        is_above_rounding = radii * axis_norms > eigenvalue_noise(max(scales), EPS)
        return Minorant(box, affine, radii * is_above_rounding)

    def halves(self, minorant: Minorant) -> list[Minorant]:
        """Halve the minorant's box, across the side along which the weights are most curved."""
        box = minorant.box
        cell = self._panel.cell_at(box.mean(axis=1))
        sizes = np.linalg.norm(cell.nonlinear_coefficients, axis=1)
        widths = np.ptp(box, axis=1) / np.ptp(cell.box, axis=1)
        # The sizes of the nonlinear products that depend on a side stand in for its curvature.
        side = np.argmax(sizes @ (cell.degrees > 0) * widths**2)
        lower, upper = box.copy(), box.copy()
        lower[side, 1] = upper[side, 0] = box[side].mean()
        return [self.on(lower), self.on(upper)]

    def matrix(self, minorant: Minorant, t: Point) -> Matrix:
        """The full n × n matrix G(t)."""
        affine_part = linear_combination(minorant.weights(np.array([t]))[0], self.terms)
        return affine_part - linear_combination(minorant.radii, self.dominants)

    @cached_property
    def terms(self) -> list[Matrix]:
        """The matrices S_j."""
        return [self._projection.expansion.matrix(key) for key in self._panel.terms]

    @cached_property
    def dominants(self) -> list[Matrix]:
        """The matrices M_r."""
        return [_dominant(linear_combination(axis, self.terms)) for axis in self._axes]

    @cached_property
    def nonlinear_coefficients(self) -> np.ndarray:
        """The Chebyshev coefficients of the weights on all cells, with the affine ones zeroed."""
        return np.vstack([cell.nonlinear_coefficients for cell in self._panel.cells])

    @cached_property
    def _axes(self) -> np.ndarray:
        """An orthogonal matrix whose row r gives A_r as a combination of the terms S_j.

        The terms of a known sum serve as they are. Those of any other family are much alike, and
        their weights cancel. Bounding each by itself would lose that cancellation, so the axes are
        then the principal axes of the weights' nonlinear part.
        """
        if self._panel.is_sum:
            return np.eye(len(self._panel.terms))
        return np.linalg.svd(self.nonlinear_coefficients).Vh

    def _sample_points(self, box: np.ndarray) -> np.ndarray:
        """The corners of `box`, and enough points inside it to show the range of the weights.

        A series with many products is costly to sample. So the number of points follows the
        fraction of its cell that `box` covers, in the Chebyshev measure. It is never less than what
        `SHORT_SERIES` products would take, as far as there are that many points.
        """
        cell = self._panel.cell_at(box.mean(axis=1))
        # The lowest and the highest corner of `box`, with the cell scaled to the unit cube.
        ends = affine_coordinates(cell.box, box.T)[:, 1:].clip(0, 1)
        fraction = np.prod(np.ptp(np.arccos(2 * ends - 1), axis=0) / np.pi)
        count = 2 ** len(box) + _sample_count(max(fraction * len(cell.degrees), SHORT_SERIES))
        return np.minimum(box[:, 0] + self._unit_points[:count] * np.ptp(box, axis=1), box[:, 1])

    @cached_property
    def _unit_points(self) -> np.ndarray:
        """The corners of the unit cube, then enough points in it for the longest series."""
        cube = np.tile([0.0, 1.0], (len(self._panel.box), 1))
        count = _sample_count(max(len(cell.degrees) for cell in self._panel.cells))
        return np.r_[corners(cube), sobol(cube, count, chebyshev=True)]


def affine_coordinates(box: np.ndarray, points: ArrayLike) -> np.ndarray:
    """A row (1, x) for each point, where x runs from 0 to 1 along each side of `box`."""
    units = (np.reshape(points, (-1, len(box))) - box[:, 0]) / np.ptp(box, axis=1)
    return np.c_[np.ones(len(units)), units]


def linear_combination(weights: np.ndarray, matrices: Sequence[Matrix]) -> Matrix:
    """Σ_j weights[j] matrices[j], for sparse or dense matrices."""
    return sum((w * matrix for w, matrix in zip(weights, matrices) if w), start=0 * matrices[0])


def _sample_count(num_products: float) -> int:
    """Rule of thumb: how many points show the range of a series of so many Chebyshev products."""
    return 4 * round(num_products) + 128


def _dominant(matrix: Matrix) -> Matrix:
    """A matrix M with M ⪰ matrix and M ⪰ −matrix.

    A symmetric matrix is a Laplacian with signed weights, plus the diagonal of its row sums. M
    takes the absolute values of both, so it is small on smooth vectors.
    """
    diagonal: Callable = sp.diags_array if sp.issparse(matrix) else np.diag
    edges, ones = abs(matrix - diagonal(matrix.diagonal())), np.ones(matrix.shape[0])
    dominant = diagonal(edges @ ones + abs(matrix @ ones)) - edges
    converted, _ = host_matrices.convert(dominant, name="M")  # to gfi's standard dense or CSR form
    return converted
