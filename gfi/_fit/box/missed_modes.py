"""Ruling out eigenvectors that the frame (the reduced basis Q) lacks altogether, in a box.

No residual shows such a vector. But let μ(S) be the lowest eigenvalue of S on the complement of Q.
It is concave in S, and grows with S. A *lower bound* on μ can be verified at a single point, by
counting eigenvalues. If S is affine in the parameters p, concavity extends those bounds to every
convex combination of the points. No eigenvector is missed where the result lies well above Ritz
value k.

Any other family is replaced by affine *minorants* G(p) ⪯ S(p), each on a part of the box (see
`minorants.py`). A part is halved until its G is close enough to S. This resembles the successive
constraint method of Huynh, Rozza, Sen and Patera (2007). If that would cost too much, only single
points are tested, which proves nothing between them.

`box_fit.py` calls `search` once the residuals are small. By then S(p) ≈ Σ_j c_j(p) S_j, and a
*panel* holds the weights c_j, as one Chebyshev series on each *cell* of the box. A few more than k
Ritz values are computed, and the *far gap* is the distance from Ritz value k to the last.
"""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse as sp

from gfi._fit.anchors import Solver
from gfi._fit.box.minorants import (
    SHORT_SERIES,
    Minorant,
    Minorants,
    affine_coordinates,
    linear_combination,
)
from gfi._fit.box.reduction import ErrorSamples
from gfi._fit.box.search import LogCoordinates, find_peaks
from gfi._fit.box_points import corners
from gfi._fit.budget import Budget
from gfi._fit.memo import Memo, Point, point
from gfi._fit.reduced_basis import bounds_outside
from gfi._solvers.request import VERIFIED_FRACTION

# Minorants are only used if their boxes have at most this many corners in all, each of which takes
# a test. The limit is higher for a graph that LAPACK solves.
_MAX_CORNERS_DENSE, _MAX_CORNERS_SPARSE = 2048, 256
_OVERRUN = 8  # the search gives up after this many times as many tests
_POINTS_PER_ROUND = 4, 4, 3, 2, 1, 1, 1, 1  # how many points move in each round of `find_peaks`
_CHECKS_IF_SPARSE = 32  # without minorants, a large graph is tested at only this many of the checks
# `likely_dips` takes this many random matrices, vectors from each, and steps of subspace iteration.
_NUM_MIXES, _DIPS_PER_MIX, _POWER_STEPS = 2, 4, 12
_MARGIN = 0.25  # the bound must lie this fraction of the far gap above Ritz value k
_MAX_LOSS = 0.3  # the Ritz values of G may lie this fraction of the far gap below those of S


class MissedModes(NamedTuple):
    """The result of `search`."""

    maybe_missing: list[Point]  # where a missed eigenvector could not be ruled out
    tested: list[Point]  # where a lower bound was tested


def search(
    errors: ErrorSamples,
    coordinates: LogCoordinates,
    solver: Solver,
    *,
    given_points: Sequence[Point],
    checks: Sequence[Point],
    budget: Budget,
) -> MissedModes | None:
    """Look for missed eigenvectors at the `given_points`, and then in the whole box.

    Args:
        errors: the frame, and the points of the last search for errors. The bound must lie above
            Ritz value k by `_MARGIN` far gaps at each of those.
        coordinates: the coordinates of the box in which to search for weak points of the bound.
        solver: counts the eigenvalues of full matrices.
        given_points: the points at which the user wants answers, if any.
        checks: points to test if there are no minorants. The corners, the centres of the cells and
            the `likely_dips` are then tested too.
        budget: limits the time.

    Returns:
        The result, or None if the search could not be finished.
    """
    if errors.projection.frame.is_complete:  # Q spans all n directions
        return MissedModes([], []) if budget.allows() else None
    budget.show("looking for missed eigenvectors")
    verifier = _Verifier(errors, coordinates, solver, budget)
    minorants = verifier.cover_box()
    if not budget.allows():
        return None
    points = list(given_points)
    if not minorants:
        points += checks if solver.name == "dense" else checks[:_CHECKS_IF_SPARSE]
        points += [
            *verifier.corners,
            *errors.projection.expansion.panels[0].centres,
            *verifier.likely_dips(),
        ]
    points = list(dict.fromkeys(points))
    maybe_missing = [t for t in points if not (budget.allows() and verifier.misses_none_at(t))]
    if minorants and not maybe_missing:
        return verifier.verify(minorants)
    return MissedModes(maybe_missing, points) if budget.allows() else None


class _Verifier:
    """Verifies lower bounds on μ for one frame, at single points and on parts of the box.

    Attributes:
        corners: the corners of the whole box.
        misses_none_at: takes a point, and says whether a lower bound holds for S itself there.
    """

    def __init__(
        self, errors: ErrorSamples, coordinates: LogCoordinates, solver: Solver, budget: Budget
    ) -> None:
        self._frame, self._pairs = errors.projection.frame, errors.pairs
        (self._panel,) = errors.projection.expansion.panels
        self._samples = np.array(errors.points)
        self._coordinates, self._solver, self._budget = coordinates, solver, budget
        self._minorants = Minorants(errors.projection)
        self.corners = [point(t) for t in corners(self._panel.box)]
        max_corners = _MAX_CORNERS_DENSE if solver.name == "dense" else _MAX_CORNERS_SPARSE
        self._max_corners = max(max_corners, len(self.corners))
        self._far_gaps = [pair.far_gap(solver.k) for pair in errors.pairs.at(errors.points)]
        self._tested: list[Point] = []
        self.misses_none_at = Memo(
            lambda points: [self._lower_bound(t, minorant=None) is not None for t in points]
        )

    def cover_box(self) -> list[Minorant] | None:
        """Minorants that cover the box and lie close to S, or None if that would cost too much.

        That is so if they have too many corners in all. For a family that did not come as a sum of
        known terms, it is also so if the weights are a long series.
        """
        if not (self._panel.is_sum or len(self._panel.degrees) <= SHORT_SERIES):
            return None
        done: list[Minorant] = []
        pending = [self._minorants.on(cell.box) for cell in self._panel.cells]
        while pending:
            num_corners = (len(done) + len(pending)) * len(self.corners)
            if num_corners > self._max_corners or not self._budget.allows():
                return None
            minorant = pending.pop()
            if not minorant.is_exact and minorant.radii @ self._losses > _MAX_LOSS * np.median(
                self._far_gaps
            ):
                pending += self._minorants.halves(minorant)
            else:
                done.append(minorant)
        return done

    def likely_dips(self) -> list[Point]:
        """Points at which an eigenvalue is likely to dip. This is a heuristic, and not a bound.

        An eigenvalue that lies high at all checks and low between them must be sharply curved in p.
        Its vector v then tends to dominate a random combination of the matrices that multiply the
        nonlinear terms of S. Each point minimizes vᵀ S(p) v for one such dominant vector.
        """
        terms, nonlinear = self._minorants.terms, self._minorants.nonlinear_coefficients
        rng = np.random.default_rng(3)
        points: list[Point] = []
        for mix in rng.standard_normal((_NUM_MIXES, len(nonlinear))):
            matrix = linear_combination(mix @ nonlinear, terms)
            vectors = rng.standard_normal((self._solver.n, _DIPS_PER_MIX))
            for _ in range(_POWER_STEPS):
                vectors = np.linalg.qr(matrix @ vectors)[0]
            vectors = vectors @ np.linalg.eigh(vectors.T @ (matrix @ vectors))[1]
            # vᵀ S_j v, with a row for each term and a column for each vector.
            quotients = np.array([(vectors * (term @ vectors)).sum(axis=0) for term in terms])
            points += [self._minimize(of_vector) for of_vector in quotients.T]
        return points

    def verify(self, minorants: list[Minorant]) -> MissedModes | None:
        """Verify the bound of each minorant, or return None if the time or the tests run out.

        Where one fails, S itself is tested. If that fails too, the point is reported. Otherwise G
        lay too far below S, and its box is halved.
        """
        pending = list(minorants)
        while pending:
            minorant = pending.pop()
            failure = self._find_failure(minorant)
            if not self._may_go_on():
                return None
            if failure is not None:
                if minorant.is_exact or not self.misses_none_at(failure):
                    return MissedModes([failure], self._tested)
                pending += self._minorants.halves(minorant)
        return MissedModes([], self._tested)

    def _may_go_on(self) -> bool:
        return len(self._tested) <= _OVERRUN * self._max_corners and self._budget.allows()

    def _find_failure(self, minorant: Minorant) -> Point | None:
        """Verify lower bounds for G until their convex combinations are high enough in its box.

        It starts with the corners, and goes on at the samples where the bound falls shortest, in
        batches that grow with the number of bounds.

        Returns:
            A point at which no bound could be verified, or None if all is well.
        """
        box, k = minorant.box, self._solver.k
        inside = ((box[:, 0] <= self._samples) & (self._samples <= box[:, 1])).all(axis=1)
        samples = [point(t) for t in self._samples[inside]]
        lower_bounds: dict[Point, float] = {}

        def shortfalls(points: Sequence[Point], margin: float) -> np.ndarray:
            """How far the bounds so far lie below Ritz value k plus `margin` far gaps."""
            levels = np.array([pair.level_above(k, margin) for pair in self._pairs.at(points)])
            known = affine_coordinates(box, list(lower_bounds))
            bounds = np.array(list(lower_bounds.values()))
            return _shortfalls(known, bounds, affine_coordinates(box, points), levels)

        uncovered, to_test = samples, [point(t) for t in corners(box)]
        while to_test:
            for t in to_test:
                lower_bound = self._lower_bound(t, minorant) if self._may_go_on() else None
                if lower_bound is None:
                    return t
                lower_bounds[t] = lower_bound
            uncovered = [t for t in uncovered if t not in lower_bounds]
            short_by = shortfalls(uncovered, _MARGIN)
            uncovered = [uncovered[i] for i in np.argsort(-short_by) if short_by[i] > 0]
            to_test = uncovered[: 1 + len(lower_bounds) // 16]
            if not to_test and len(lower_bounds) > len(self.corners):
                # The inner bounds were placed to suit the samples, so Ritz value k may rise above
                # the bound between those. Search for such a place.
                peaks = find_peaks(
                    partial(shortfalls, margin=0),
                    [*samples, *lower_bounds],
                    self._coordinates._replace(box=box),
                    points_per_round=_POINTS_PER_ROUND,
                    budget=self._budget,
                )
                short_by = shortfalls(peaks, margin=0)
                to_test = [
                    t for t, short in zip(peaks, short_by) if short > 0 and t not in lower_bounds
                ]
        return None

    def _lower_bound(self, t: Point, minorant: Minorant | None) -> float | None:
        """Verify a lower bound on μ at `t` for the minorant, or for S itself if there is none.

        Returns:
            The bound, or None if it could not be verified.
        """
        self._tested.append(t)
        pair, frame, solver = self._pairs(t), self._frame, self._solver
        if minorant is None or minorant.is_exact:
            if t in frame.lower_bounds:  # from the eigensolve at t
                return frame.lower_bounds[t]
            return bounds_outside.lower_bounds_at({t: pair}, frame.basis, solver, self._budget)[0]
        matrix = self._minorants.matrix(minorant, t)
        (vectors,) = frame.basis.lift([pair.vectors])  # the Ritz vectors of S, with n rows
        values = np.linalg.eigvalsh(vectors.T @ (matrix @ vectors))
        # The usual level lies just below the last Ritz value of S. It may fail because G lies below
        # S, and one just above the margin is tried then.
        for fraction in VERIFIED_FRACTION, 1.1 * _MARGIN:
            level = pair.level_above(solver.k, fraction)
            if solver.misses_none_below(
                matrix, level, values=values, vectors=lambda: vectors, budget=self._budget
            ):
                return level
        return None

    def _minimize(self, values: np.ndarray) -> Point:
        """A local minimum of Σ_j weights(p)[j] values[j], by descent from the best sample."""
        low, high = self._panel.box.T
        sampled = self._panel.weights(self._samples) @ values

        def objective(x: np.ndarray) -> float:
            """That sum on the unit cube, scaled to a range of about 1."""
            value = self._panel.weights(low + x[None] * (high - low))[0] @ values
            return (value - sampled.min()) / (np.ptp(sampled) or 1)

        start = (self._samples[sampled.argmin()] - low) / (high - low)
        result = scipy.optimize.minimize(objective, start, bounds=[(0, 1)] * len(low))
        return point(np.clip(low + result.x * (high - low), low, high))

    @cached_property
    def _losses(self) -> np.ndarray:
        """For each radius of a minorant: how far one unit of it can lower the Ritz values.

        A minorant subtracts radius_r times a fixed matrix M_r (a *dominant*) from an affine fit of
        S. The loss is the norm of M_r on the Ritz vectors at the centre of the box.
        """
        pair = self._pairs(self._panel.box.mean(axis=1))
        (vectors,) = self._frame.basis.lift([pair.vectors])
        dominants = self._minorants.dominants
        return np.array([np.linalg.norm(vectors.T @ (matrix @ vectors), 2) for matrix in dominants])


def _shortfalls(
    known: np.ndarray, lower_bounds: np.ndarray, points: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """By how much the level at each point exceeds the best convex combination of lower bounds.

    Args:
        known: a row (1, x) for each point with a bound, where x is its place in the unit cube. The
            corners come first.
        lower_bounds: the bound at each of those.
        points: such a row for each point to test.
        levels: the level that the bound must reach at each of those.

    Returns:
        The shortfall at each point. Where it is not positive, only its sign is exact.
    """
    # The multilinear interpolant of the corners is one convex combination, and settles most points.
    num_corners = 2 ** (known.shape[1] - 1)
    weights = (1 - np.abs(points[:, None, 1:] - known[:num_corners, 1:])).prod(axis=2)
    shortfalls = levels - weights @ lower_bounds[:num_corners]
    unsettled = np.flatnonzero(shortfalls > 0)
    if unsettled.size:
        # For each other point, maximize w · lower_bounds over the w ≥ 0 with w @ known = point.
        # These are the blocks of one linear program. If that fails, the corners' values stand.
        heights = lower_bounds - lower_bounds.min()
        result = scipy.optimize.linprog(
            -np.tile(heights / (np.ptp(lower_bounds) or 1), len(unsettled)),
            A_eq=sp.kron(sp.eye_array(len(unsettled)), sp.csr_array(known.T)),
            b_eq=points[unsettled].ravel(),
        )
        if result.success:
            best = result.x.reshape(len(unsettled), -1) @ heights + lower_bounds.min()
            shortfalls[unsettled] = levels[unsettled] - best
    return shortfalls
