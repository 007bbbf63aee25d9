"""The search of a box for eigenvectors that the frame lacks altogether.

No residual shows such a vector. But the lowest eigenvalue μ(S) outside the frame is concave in S,
and grows with S. So if S(p) ⪰ G(p) on a part of the box, with G affine in p, then μ lies above
every convex combination of the lower_bounds that were verified for G. That holds between the checks.

A family that is affine in p is its own G. For any other, G is its affine fit less a matrix that
dominates the rest, and the box is halved until that costs little. This is close to the successive
constraint method of Huynh, Rozza, Sen and Patera (2007).
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from numpy.typing import ArrayLike

from gfi._fit.anchors import Solver
from gfi._fit.box.reduction import Survey
from gfi._fit.box.search import Chart, peaks
from gfi._fit.box_points import corners, sobol
from gfi._fit.budget import Budget
from gfi._fit.estimate import noise
from gfi._fit.memo import Memo, Point, point
from gfi._fit.reduced_basis import bounds_outside
from gfi._solvers.request import VERIFIED_FRACTION
from gfi._util import host_matrices
from gfi._util.host_matrices import EPS, Matrix

_PRODUCTS = 128  # a family that is no sum counts as a polynomial up to so many Chebyshev products
_MATRICES = 2048, 256  # the most that a bound is expected to test: by LAPACK, and by other solvers
_OVERRUN = 8  # it may take this many times as many, before it gives up
_CLIMBERS = 4, 4, 3, 2, 1, 1, 1, 1  # see `search.peaks`
_CHECKS = 32  # at which a large graph is searched, beside the corners, if there is no bound
_MIXES, _DIPS = 2, 4  # random combinations in `dips`, and the vectors that are taken from each
_POWER_STEPS = 12
_LEVEL = 0.25  # of the far gap: how far above eigenvalue k the bound must lie
_LOSS = 0.3  # of the far gap: how much lower than S the Ritz values of G may be
_GROWTH = 1.25  # rule of thumb: how much a polynomial may grow between its samples


class Outcome(NamedTuple):
    """Where an eigenvector may be missing, and where lower_bounds were verified."""

    maybe_missing: list[Point]
    tested: list[Point]


class Part(NamedTuple):
    """A part of the box, on which G(p) = Σ_j weights(p)[j] S_j − Σ_r radii[r] M_r."""

    box: np.ndarray
    affine: np.ndarray  # (1 + d, J): the weights at the lowest corner, and their change on a side
    radii: np.ndarray

    def weights(self, points: np.ndarray) -> np.ndarray:
        return _coordinates(self.box, points) @ self.affine


def search(
    found: Survey,
    chart: Chart,
    solver: Solver,
    given: Sequence[Point],
    checks: Sequence[Point],
    budget: Budget,
) -> Outcome | None:
    """Look for missed eigenvectors at the `given` points, and in the whole box by a lower bound.

    At every point of the survey, the bound must lie above Ritz value k by the margin `_LEVEL`. If
    the lower_bounds at the corners do not achieve that, more lower_bounds are verified, and a search looks for
    places between the survey's points where Ritz value k rises above the bound.

    If a bound would cost too much, only single points are tested: the `given` ones, the corners,
    the `checks` (the first `_CHECKS`, unless LAPACK solves the graph) and those of `_Bound.dips`.

    Returns:
        The outcome, or None if the search could not be finished.
    """
    if found.projection.frame.is_complete:
        return Outcome([], []) if budget.allows() else None
    budget.show("looking for missed eigenvectors")
    bound = _Bound(found, chart, solver, budget)
    parts = bound.parts()
    if not budget.allows():
        return None
    points = list(given)
    if not parts:
        points += [*checks[: None if solver.name == "dense" else _CHECKS], *bound.corners]
        points += [*found.projection.expansion.panels[0].centres, *bound.dips()]
    points = list(dict.fromkeys(points))
    maybe_missing = [t for t in points if not (budget.allows() and bound.clears(t))]
    if parts and not maybe_missing:
        return bound.verify(parts)
    return Outcome(maybe_missing, points) if budget.allows() else None


class _Bound:
    """The matrices G of one family, and the tests of their lower_bounds."""

    def __init__(self, found: Survey, chart: Chart, solver: Solver, budget: Budget) -> None:
        self._projection, self._pairs, self._chart = found.projection, found.pairs, chart
        self._samples, self._solver, self._budget = np.array(found.points), solver, budget
        (self._panel,) = found.projection.expansion.panels
        self.corners = [*map(point, corners(self._panel.box))]
        self._most = max(_MATRICES[solver.name != "dense"], len(self.corners))
        self._far_gaps = [pair.far_gap(solver.k) for pair in found.pairs.at(found.points)]
        self._tested: list[Point] = []
        self.clears = Memo(lambda points: [self._lower_bound(t, None) is not None for t in points])

    def parts(self) -> list[Part] | None:
        """Parts of the box on which G is close to S. None if too many, or if time is up."""
        if not (self._panel.is_sum or len(self._panel.degrees) <= _PRODUCTS):
            return None
        done, pending = list[Part](), [self._part(cell.box) for cell in self._panel.cells]
        while pending:
            are_many = (len(done) + len(pending)) * len(self.corners) > self._most
            if are_many or not self._budget.allows():
                return None
            part = pending.pop()
            if part.radii.any() and part.radii @ self._losses > _LOSS * np.median(self._far_gaps):
                pending += self._halves(part)
            else:
                done.append(part)
        return done

    def dips(self) -> list[Point]:
        """Points at which an eigenvalue is likely to dip. This is a heuristic, and not a bound.

        An eigenvalue that lies high at all checks and low between them must be sharply curved in p.
        Its vector v then tends to dominate a random combination of the matrices that multiply the
        nonlinear terms of S. Each point minimizes vᵀ S(p) v for one such dominant vector.
        """
        rng, found = np.random.default_rng(3), list[Point]()
        for mix in rng.standard_normal((_MIXES, len(self._curved))):
            matrix = _combination(mix @ self._curved, self._terms)
            vectors = rng.standard_normal((self._solver.n, _DIPS))
            for _ in range(_POWER_STEPS):
                vectors = np.linalg.qr(matrix @ vectors)[0]
            vectors = vectors @ np.linalg.eigh(vectors.T @ (matrix @ vectors))[1]
            quotients = np.array([(vectors * (term @ vectors)).sum(axis=0) for term in self._terms])
            found += [self._least(each) for each in quotients.T]
        return found

    def verify(self, parts: list[Part]) -> Outcome | None:
        """Halve each part whose bound fails, until it holds or S itself fails the test."""
        pending = list(parts)
        while pending:
            part = pending.pop()
            failed = self._failure(part)
            if not self._may_go_on():
                return None
            if failed is not None and not (part.radii.any() and self.clears(failed)):
                return Outcome([failed], self._tested)
            pending += self._halves(part) if failed is not None else []
        return Outcome([], self._tested)

    def _may_go_on(self) -> bool:
        return len(self._tested) <= _OVERRUN * self._most and self._budget.allows()

    def _failure(self, part: Part) -> Point | None:
        """A point at which G has no lower_bound that is high enough, if there is one."""
        inside = ((part.box[:, 0] <= self._samples) & (self._samples <= part.box[:, 1])).all(axis=1)
        samples = pending = [*map(point, self._samples[inside])]
        lower_bounds: dict[Point, float] = {}

        def shortfalls(points: Sequence[Point], share: float = _LEVEL) -> np.ndarray:
            levels = [
                bounds_outside.level(pair, self._solver.k, share) for pair in self._pairs.at(points)
            ]
            known, wanted = (_coordinates(part.box, each) for each in (list(lower_bounds), points))
            return _shortfalls(known, np.array([*lower_bounds.values()]), wanted, np.array(levels))

        wanted = [*map(point, corners(part.box))]
        while wanted:
            for t in wanted:
                lower_bound = self._lower_bound(t, part) if self._may_go_on() else None
                if lower_bound is None:
                    return t
                lower_bounds[t] = lower_bound
            pending = [t for t in pending if t not in lower_bounds]
            lacking = shortfalls(pending)
            pending = [pending[i] for i in np.argsort(-lacking) if lacking[i] > 0]
            wanted = pending[: 1 + len(lower_bounds) // 16]
            if not wanted and len(lower_bounds) > len(self.corners):
                # The lower_bounds were chosen for the samples, so eigenvalue k may pass them in between.
                chart, starts = self._chart._replace(box=part.box), [*samples, *lower_bounds]
                found = peaks(partial(shortfalls, share=0), starts, _CLIMBERS, chart, self._budget)
                wanted = [
                    t
                    for t, each in zip(found, shortfalls(found, 0))
                    if each > 0 and t not in lower_bounds
                ]
        return None

    def _lower_bound(self, t: Point, part: Part | None) -> float | None:
        """A lower_bound of the part's G at `t`, or of S itself."""
        self._tested.append(t)
        pair, frame = self._pairs(t), self._projection.frame
        if part is None or not part.radii.any():
            if t in frame.lower_bounds:
                return frame.lower_bounds[t]
            return bounds_outside.lower_bounds_at(
                {t: pair}, self._projection, self._solver, self._budget
            )[0]
        matrix = _combination(part.weights(np.array([t]))[0], self._terms)
        matrix = matrix - _combination(part.radii, self._dominants)
        (vectors,) = frame.basis.lift([pair.vectors])
        values = np.linalg.eigvalsh(vectors.T @ (matrix @ vectors))
        # G lies below S by up to `_LOSS`, so the lower level is tried where the usual one fails.
        levels = (
            bounds_outside.level(pair, self._solver.k, each)
            for each in (VERIFIED_FRACTION, 1.1 * _LEVEL)
        )
        test = self._solver.misses_none_below
        return next(
            (each for each in levels if test(matrix, each, values, lambda: vectors, self._budget)),
            None,
        )

    def _least(self, values: np.ndarray) -> Point:
        """Where Σ_j weights(p)[j] values[j] is least, by descent from the best of the samples."""
        (low, high), sampled = self._panel.box.T, self._panel.weights(self._samples) @ values
        result = scipy.optimize.minimize(
            lambda x: (
                (self._panel.weights(low + x[None] * (high - low))[0] @ values - sampled.min())
                / (np.ptp(sampled) or 1)
            ),
            (self._samples[sampled.argmin()] - low) / (high - low),
            bounds=[(0, 1)] * len(low),
        )
        return point(np.clip(low + result.x * (high - low), low, high))

    def _part(self, box: np.ndarray) -> Part:
        points, weights = self._sampled(box)
        affine = np.linalg.lstsq(_coordinates(box, points), weights)[0]
        rest = (weights - _coordinates(box, points) @ affine) @ self._axes.T
        affine[0] += (rest.max(axis=0) + rest.min(axis=0)) / 2 @ self._axes
        radii = _GROWTH * np.ptp(rest, axis=0) / 2
        scales = [self._projection.terms[key].scale for key in self._panel.terms]
        negligible = noise(max(scales), EPS)
        return Part(box, affine, radii * (radii * (np.abs(self._axes) @ scales) > negligible))

    def _halves(self, part: Part) -> list[Part]:
        """Cut across the side along which the weights are most curved."""
        cell = self._panel.cell_at(part.box.mean(axis=1))
        curved = np.linalg.norm(cell.curved, axis=1)
        widths = np.ptp(part.box, axis=1) / np.ptp(cell.box, axis=1)
        side = np.argmax(curved @ (cell.degrees > 0) * widths**2)
        lower, upper = part.box.copy(), part.box.copy()
        lower[side, 1] = upper[side, 0] = part.box[side].mean()
        return [self._part(lower), self._part(upper)]

    def _sampled(self, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points of a part, and the weights there.

        A polynomial with many products is costly to sample. So a part gets points for its share of
        the products only, by the Chebyshev measure, but for no fewer than `_PRODUCTS` of them.
        """
        cell = self._panel.cell_at(box.mean(axis=1))
        ends = _coordinates(cell.box, box.T)[:, 1:].clip(0, 1)
        share = np.prod(np.ptp(np.arccos(2 * ends - 1), axis=0) / np.pi)
        count = len(self.corners) + _sample_count(max(share * len(cell.degrees), _PRODUCTS))
        points = np.minimum(box[:, 0] + self._units[:count] * np.ptp(box, axis=1), box[:, 1])
        return points, self._panel.weights(points)

    @cached_property
    def _units(self) -> np.ndarray:
        cube = np.tile([0.0, 1.0], (len(self._panel.box), 1))
        count = _sample_count(max(len(cell.degrees) for cell in self._panel.cells))
        return np.r_[corners(cube), sobol(cube, count, chebyshev=True)]

    @cached_property
    def _axes(self) -> np.ndarray:
        """Orthonormal combinations of the terms, in which the rest is bounded one by one.

        The terms of a sum suit that. Those of any other family are much alike, so it takes the
        principal axes of the weights' curvature.
        """
        if self._panel.is_sum:
            return np.eye(len(self._panel.terms))
        return np.linalg.svd(self._curved)[2]

    @cached_property
    def _curved(self) -> np.ndarray:
        return np.vstack([cell.curved for cell in self._panel.cells])

    @cached_property
    def _terms(self) -> list[Matrix]:
        return [self._projection.expansion.matrix(key) for key in self._panel.terms]

    @cached_property
    def _dominants(self) -> list[Matrix]:
        return [_dominant(_combination(axis, self._terms)) for axis in self._axes]

    @cached_property
    def _losses(self) -> np.ndarray:
        """How much each M_r lowers the Ritz values at the centre of the box."""
        pair = self._pairs(self._panel.box.mean(axis=1))
        (vectors,) = self._projection.frame.basis.lift([pair.vectors])
        return np.array([np.linalg.norm(vectors.T @ (m @ vectors), 2) for m in self._dominants])


def _sample_count(products: float) -> int:
    """How many points show the range of a polynomial with so many Chebyshev products."""
    return 4 * round(products) + 128


def _coordinates(box: np.ndarray, points: ArrayLike) -> np.ndarray:
    """A row (1, x) for each point, with x from 0 to 1 along each side."""
    units = (np.reshape(points, (-1, len(box))) - box[:, 0]) / np.ptp(box, axis=1)
    return np.c_[np.ones(len(units)), units]


def _combination(weights: np.ndarray, matrices: Sequence[Matrix]) -> Matrix:
    return sum((w * each for w, each in zip(weights, matrices) if w), start=0 * matrices[0])


def _dominant(matrix: Matrix) -> Matrix:
    """M with M ⪰ matrix and M ⪰ −matrix.

    A symmetric matrix is a Laplacian with signed weights, plus the diagonal of its row sums. M
    takes the absolute values of both, so it is small on smooth vectors.
    """
    diagonal: Callable = sp.diags_array if sp.issparse(matrix) else np.diag
    edges, ones = abs(matrix - diagonal(matrix.diagonal())), np.ones(matrix.shape[0])
    return host_matrices.convert(diagonal(edges @ ones + abs(matrix @ ones)) - edges, "M")[0]


def _shortfalls(
    known: np.ndarray, lower_bounds: np.ndarray, points: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """By how much each level exceeds the best convex combination of the lower_bounds, if it does.

    The rows of `known` and `points` are `_coordinates`, and `known` begins with the corners. Their
    multilinear interpolant settles most points, and a linear program the others.
    """
    count = 2 ** (known.shape[1] - 1)
    weights = (1 - np.abs(points[:, None, 1:] - known[:count, 1:])).prod(axis=2)
    lacking = levels - weights @ lower_bounds[:count]
    if (rows := np.flatnonzero(lacking > 0)).size:
        gains = (lower_bounds - lower_bounds.min()) / (np.ptp(lower_bounds) or 1)
        result = scipy.optimize.linprog(
            -np.tile(gains, len(rows)),
            A_eq=sp.kron(sp.eye_array(len(rows)), sp.csr_array(known.T)),
            b_eq=points[rows].ravel(),
        )
        if result.success:
            best = (
                result.x.reshape(len(rows), -1) @ (lower_bounds - lower_bounds.min())
                + lower_bounds.min()
            )
            lacking[rows] = levels[rows] - best
    return lacking
