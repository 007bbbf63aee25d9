"""The reduction over a box: growing the frame Q, and searching for the largest error in it.

The *frame* is the reduced basis, built from solves at a few points (the *anchors*). A `Projection`
holds the matrices Qᵀ S_j Q of an *expansion* S(p) ≈ Σ c_j(p) S_j of the family, and gives Ritz
pairs at any p. The expansion's one *panel* holds the weights c_j.

The error is the estimated Frobenius distance d_F between the projectors on the lowest k Ritz
vectors and on the true eigenvectors. It is about their residual over the gap after eigenvalue k. In
a box this gap closes on whole curves (*crossings*), near which no frame is accurate enough. So the
error is computed as if the gap were never below a certain fraction of the *far gap*, which is the
distance from eigenvalue k to the last one that is computed. There are three variants:

- The *promised* error takes the fraction `NARROW`. It must be within `tol` at every point.
- The *strict* error takes a tenth of that at the *checks*, the fit's fixed test points, because
  those are what most points are like. It decides where anchors are added.
- The *raw* error takes the gap as it is. It shows where the crossings are.

`box_fit.py` calls `grow` and `sample_errors` in turn.
"""

from collections.abc import Sequence
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from gfi._fit import estimate
from gfi._fit.anchors import Solver
from gfi._fit.box import search
from gfi._fit.box.expansion import BoxPanel
from gfi._fit.box.search import LogCoordinates
from gfi._fit.box_points import corners
from gfi._fit.budget import Budget
from gfi._fit.memo import BATCH_SIZE, Memo, Point, point
from gfi._fit.problem import Problem
from gfi._fit.reduced_basis import growth
from gfi._fit.reduced_basis.projection import Projection, Projector, Ritz
from gfi._numerics.error_formulas import subspace_error

NARROW = 1e-2  # users rely on this value: `Model.converged` and docs/guarantees.md state it
_STRICT = NARROW / 10
_SAMPLES_PER_PARAMETER = 32  # new points near the faces, in each search
# How many points move in each round of `search.find_peaks`: in the main search, and in the others.
_WIDE_SEARCH, _QUICK_SEARCH = (6, 6, 3, 2, 1), (2, 2, 2, 1, 1)


class ErrorSamples(NamedTuple):
    """The estimated error of a frame, at all points that one search of the box visited.

    Attributes:
        projection: the family, projected on that frame.
        pairs: the Ritz pairs at any point.
        points: the points. The arrays below have one entry for each.
        promised_errors: the errors with the gap raised to `NARROW` times the far gap.
        strict_errors: the errors with the gaps in `strict_gaps`.
        raw_errors: the errors with the gaps as they are.
        strict_gaps: the gaps, raised as for `promised_errors`, but a tenth as far at the checks.
        perturbation: the error in S from its expansion and from rounding, which all errors include.
        inaccurate: the points at which more anchors are needed. It is empty if the frame cannot
            grow.
    """

    projection: Projection[BoxPanel]
    pairs: Memo[Ritz]
    points: list[Point]
    promised_errors: np.ndarray
    strict_errors: np.ndarray
    raw_errors: np.ndarray
    strict_gaps: np.ndarray
    perturbation: float
    inaccurate: list[Point]

    @property
    def peaks(self) -> list[Point]:
        """The few points with the largest errors."""
        return [self.points[i] for i in np.argsort(-self.strict_errors)[: _WIDE_SEARCH[0]]]


def grow(
    projection: Projection[BoxPanel],
    projector: Projector[BoxPanel],
    *,
    solver: Solver,
    inaccurate: Sequence[Point],
    maybe_missing: Sequence[Point],
    aim: float,
    budget: Budget,
) -> tuple[Projection[BoxPanel], bool]:
    """Solve at the points `maybe_missing`, then add anchors until those in `inaccurate` meet `aim`.

    If the frame has to stop short of that aim, and holds about half of all n directions or more, it
    is completed to the whole space, provided that the budget has the memory for it. A frame whose
    number of anchors the user has fixed stays as it is.

    Returns:
        The projection on the new frame, and whether that frame can still grow.
    """
    if projection.frame.is_fixed:
        return projection, False
    # As candidates, the points are all tested in the first round, and not just a few in each.
    candidates = growth.Candidates(
        places=lambda _frame: inaccurate, error=lambda pair: _frame_error(pair, solver.k)
    )
    projection, has_passed = growth.grow(
        projection,
        projector,
        solver,
        candidates=candidates,
        inaccurate=(),
        maybe_missing=maybe_missing,
        aim=aim,
        max_size=solver.n,
        budget=budget,
    )
    frame = projection.frame
    is_large = frame.size + growth.ANCHORS_PER_ROUND * solver.num_pairs > solver.n / 2
    complete_bytes = projection.nbytes(new_vectors=solver.n - frame.size)
    if not has_passed and is_large and budget.allows(nbytes=complete_bytes):
        return projector(frame.completed(), projection), False
    return projection, has_passed


def sample_errors(
    problem: Problem,
    projection: Projection[BoxPanel],
    coordinates: LogCoordinates,
    *,
    revisit: Sequence[Point],
    seed: int,
    can_grow: bool,
    budget: Budget,
) -> ErrorSamples:
    """Search the box for the largest error, starting from points that the frame was not built for.

    The search tries new points near the faces, and climbs from the worst of them. It returns early
    if either step shows that anchors are needed. Otherwise it also climbs from the checks, and
    towards the narrowest gaps. The result's points then begin with the checks.

    Args:
        problem: the box, the checks and the tolerances. Of those, `fit` is for the whole error, and
            `frame` for the part that the frame causes.
        projection: the family, projected on the frame to test.
        coordinates: the coordinates of the box in which to sample and to climb.
        revisit: further points to test, so that no pass forgets an error that an earlier one found.
        seed: chooses the new points.
        can_grow: whether the result may ask for anchors.
        budget: limits the time.
    """
    budget.show("estimating the error")
    box, k, tolerances = problem.box, problem.k, problem.tolerances
    pairs = Memo(projection.ritz)  # caches the Ritz pairs at each point
    perturbation = _perturbation(projection, problem.checks, problem.sampler.eps)
    checks = dict.fromkeys(map(point, np.r_[problem.checks, corners(box)]))
    climb = partial(search.find_peaks, coordinates=coordinates, budget=budget)

    def promised_errors(points: Sequence[Point]) -> np.ndarray:
        return np.array(
            [_error(pair, _gap(pair, k, NARROW), perturbation) for pair in pairs.at(points)]
        )

    def narrowness(points: Sequence[Point]) -> np.ndarray:
        """Minus the ratio of the gap to the far gap, which peaks where the gap is narrowest."""
        return -np.array([_gap(pair, k, 0) / (_gap(pair, k, 1) or 1) for pair in pairs.at(points)])

    def evaluate(points: Sequence[Point]) -> list[Point]:
        """Compute Ritz pairs at the first point and while time lasts. Return the points done."""
        pairs.at(points[:1])
        pairs.fill(points, budget.allows)
        return [t for t in dict.fromkeys(points) if t in pairs]

    def collect(points: list[Point]) -> ErrorSamples:
        """The three errors at these points, and which of the points need anchors."""
        at_points = pairs.at(points)
        gaps = [
            _gap(pair, k, _STRICT if t in checks else NARROW) for t, pair in zip(points, at_points)
        ]
        strict = np.array([_error(pair, gap, perturbation) for pair, gap in zip(at_points, gaps)])
        # An anchor only helps where the frame itself is at fault, and the point was not solved yet.
        would_help = np.array([_frame_error(pair, k) for pair in at_points]) > tolerances.frame
        would_help &= np.array([t not in projection.frame.solved for t in points])
        # Once one such point fails, all those above the frame's own tolerance are treated with it.
        must_grow = can_grow and (would_help & (strict > tolerances.fit)).any()
        return ErrorSamples(
            projection=projection,
            pairs=pairs,
            points=points,
            promised_errors=promised_errors(points),
            strict_errors=strict,
            raw_errors=np.array(
                [_error(pair, _gap(pair, k, 0), perturbation) for pair in at_points]
            ),
            strict_gaps=np.array(gaps),
            perturbation=perturbation,
            inaccurate=list(compress(points, must_grow & would_help & (strict > tolerances.frame))),
        )

    (panel,) = projection.expansion.panels
    near_faces = coordinates.samples(_SAMPLES_PER_PARAMETER * len(box), seed)
    points = evaluate([*near_faces, *revisit, *panel.test_points])
    if (result := collect(points)).inaccurate:
        return result
    points += climb(promised_errors, points, points_per_round=_WIDE_SEARCH)
    if (result := collect(points)).inaccurate:
        return result
    at_checks = evaluate(list(checks))
    points += climb(promised_errors, at_checks, points_per_round=_QUICK_SEARCH)
    if k < problem.n:
        points += climb(narrowness, at_checks + points, points_per_round=_QUICK_SEARCH)
    return collect(list(dict.fromkeys(at_checks + points)))


def expansion_error(projection: Projection[BoxPanel]) -> float:
    """How far the error of the expansion perturbs S on the eigenvectors, anywhere in the box."""
    (panel,) = projection.expansion.panels
    return projection.expansion_error(panel.start, panel.stop)


def _gap(pair: Ritz, k: int, min_fraction: float) -> float:
    """The gap after Ritz value k, raised to at least `min_fraction` of the far gap.

    So 0 gives the gap itself, and 1 the far gap. The result is infinite for k = n.
    """
    beyond = pair.values[k:] - pair.values[k - 1]
    # Where k + 1 is the last of all eigenvalues, their whole spread stands in for the far gap.
    far_gap = beyond[-1] if len(beyond) > 1 else np.ptp(pair.values)
    return max(beyond[0], min_fraction * far_gap) if len(beyond) else np.inf


def _error(pair: Ritz, gap: float, perturbation: float) -> float:
    """The estimate of d_F, if the Ritz pairs had this gap and S had this perturbation."""
    return float(
        subspace_error(*pair.residual_terms, gap=np.float64(gap), perturbation=perturbation)
    )


def _frame_error(pair: Ritz, k: int) -> float:
    """The part of the strict error that comes from the frame, which more anchors would remove."""
    return _error(pair, _gap(pair, k, _STRICT), perturbation=0.0)


def _perturbation(projection: Projection[BoxPanel], checks: np.ndarray, eps: float) -> float:
    """How far the expansion and rounding perturb S on the eigenvectors.

    A query rounds the weights c_j, which is measured at the `checks`, and then their sum with the
    terms. The family's own matrices have the rounding unit `eps`.
    """
    (panel,) = projection.expansion.panels
    scale = projection.scale(panel)  # bounds each ‖S_j‖
    _, projected_terms = projection.stack(panel)
    in_weights = _largest_norm(panel.rounding(checks), projected_terms)
    in_query = np.hypot(estimate.QUERY_ROUNDING * estimate.model_eps() * scale, in_weights)
    in_family = estimate.family_rounding(estimate.eigenvalue_noise(scale, eps), eps)
    return expansion_error(projection) + in_family + in_query


def _largest_norm(weights: np.ndarray, terms: np.ndarray) -> float:
    """An estimate of the largest ‖Σ_j weights[i, j] terms[j]‖₂ over the rows i.

    It ranks the sums by their product with one random vector, and takes the norms of the first few.
    """
    probe = np.random.default_rng(0).standard_normal(terms.shape[1])
    sizes = np.linalg.norm(weights @ (terms @ probe), axis=1)
    sums = (np.tensordot(weights[i], terms, 1) for i in np.argsort(-sizes)[:BATCH_SIZE] if sizes[i])
    return max((np.abs(np.linalg.eigvalsh(each)).max() for each in sums), default=0.0)
