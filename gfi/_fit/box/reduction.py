"""The reduction over a box: a greedy frame, checked at fixed points and by a search for peaks.

The gap after k closes on whole curves, which no finite set of anchors resolves. So the tolerance
is asked for wherever that gap is at least NARROW times the far gap. At the checks, which are what
most points are like, it is asked for down to a tenth of that.
"""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from gfi._fit import estimate
from gfi._fit.box import search
from gfi._fit.box.search import Chart
from gfi._fit.box_points import corners
from gfi._fit.budget import Budget
from gfi._fit.memo import BATCH_SIZE, Memo, Point, point
from gfi._fit.problem import Problem
from gfi._fit.reduced_basis import growth
from gfi._fit.reduced_basis.projection import Projection, Projector, Ritz
from gfi._numerics.error_formulas import subspace_error

NARROW = 1e-2  # part of the contract
_SAMPLES = 32  # for each parameter: new points near the faces, in each search
_MANY, _FEW = (6, 6, 3, 2, 1), (2, 2, 2, 1, 1)  # the climbers of `search.peaks`


class Survey(NamedTuple):
    """A projection, and its estimate at each of the `points` that were tried."""

    projection: Projection
    pairs: Memo[Ritz]
    points: list[Point]
    contract_errors: np.ndarray  # with gaps no narrower than NARROW, as the contract has it
    strict_errors: np.ndarray  # with gaps down to a tenth of that at the checks
    raw_errors: np.ndarray  # with the gaps as they are
    gaps: np.ndarray  # those that `strict_errors` has
    perturbation: float
    wanted: list[Point]  # where more anchors would help

    @property
    def peaks(self) -> list[Point]:
        """The few points with the largest errors."""
        return [self.points[i] for i in np.argsort(-self.strict_errors)[: _MANY[0]]]


def grow(
    problem: Problem,
    projection: Projection,
    projector: Projector,
    wanted: Sequence[Point],
    maybe_missing: Sequence[Point],
    budget: Budget,
) -> tuple[Projection, bool]:
    """Add an anchor at each of the `maybe_missing`, and then more until the error at `wanted` is small.

    If the frame has to stop short of that aim, and holds about half of all n directions or more, it
    is completed to the whole space, provided that the budget has the memory for it.

    Returns:
        The projection, and whether its frame can still grow.
    """
    solver = problem.solver
    if projection.frame.is_fixed:
        return projection, False
    candidates = growth.Candidates(
        lambda _: list(wanted), lambda pair: _frame_error(pair, solver.k)
    )
    projection, grown = growth.grow(
        projection,
        projector,
        solver,
        candidates=candidates,
        inaccurate=(),
        maybe_missing=maybe_missing,
        aim=problem.tolerances.frame,
        max_size=solver.n,
        budget=budget,
    )
    frame = projection.frame
    is_large = frame.size + growth.ANCHORS_PER_ROUND * solver.count > solver.n / 2
    if not grown and is_large and budget.allows(0, projection.nbytes(solver.n - frame.size)):
        return projector(frame.completed(), projection), False
    return projection, grown


def survey(
    problem: Problem,
    projection: Projection,
    chart: Chart,
    also: Sequence[Point],
    seed: int,
    can_grow: bool,
    budget: Budget,
) -> Survey:
    """Search for the largest error, from points that the frame was not built for.

    The points begin with the checks, unless the search has already found that anchors are wanted.
    They include those that are `also` given, so that no pass forgets an error that another found.
    """
    budget.show("estimating the error")
    box, k, tolerances = np.array(problem.interval), problem.solver.k, problem.tolerances
    pairs, perturbation = Memo(projection.ritz), _perturbation(problem, projection)
    checks = dict.fromkeys(map(point, np.r_[problem.checks, corners(box)]))

    def errors_at(points: Sequence[Point]) -> np.ndarray:
        return np.array([error(pair, gap(pair, k), perturbation) for pair in pairs.at(points)])

    def narrowness(points: Sequence[Point]) -> np.ndarray:
        return -np.array([gap(pair, k, 0) / (gap(pair, k, 1) or 1) for pair in pairs.at(points)])

    def known(points: Sequence[Point]) -> list[Point]:
        pairs.at(points[:1])
        pairs.fill(points, budget.allows)
        return [t for t in dict.fromkeys(points) if t in pairs]

    def result(points: list[Point]) -> Survey:
        found = pairs.at(points)
        gaps = [gap(p, k, NARROW / 10 if t in checks else NARROW) for t, p in zip(points, found)]
        strict = np.array([error(pair, each, perturbation) for pair, each in zip(found, gaps)])
        raw = np.array([error(pair, gap(pair, k, 0), perturbation) for pair in found])
        lacking = np.array([_frame_error(pair, k) for pair in found]) > tolerances.frame
        lacking &= np.array([t not in projection.frame.solved for t in points])
        is_needed = can_grow and (lacking & (strict > tolerances.fit)).any()
        wanted = list(compress(points, is_needed & lacking & (strict > tolerances.frame)))
        errors = errors_at(points), strict, raw
        return Survey(projection, pairs, points, *errors, np.array(gaps), perturbation, wanted)

    (panel,) = projection.expansion.panels
    points = known([*chart.samples(_SAMPLES * len(box), seed), *also, *panel.test_points])
    if (found := result(points)).wanted:
        return found
    points += search.peaks(errors_at, points, _MANY, chart, budget)
    if (found := result(points)).wanted:
        return found
    at_checks = known(list(checks))
    points += search.peaks(errors_at, at_checks, _FEW, chart, budget)
    if k < problem.solver.n:
        points += search.peaks(narrowness, at_checks + points, _FEW, chart, budget)
    return result(list(dict.fromkeys(at_checks + points)))


def gap(pair: Ritz, k: int, narrow: float = NARROW) -> float:
    """The gap after Ritz value k, but at least the share `narrow` of the far gap."""
    beyond = pair.values[k:] - pair.values[k - 1]
    # Where k + 1 is the last of all eigenvalues, their whole spread stands in for the far gap.
    far = beyond[-1] if len(beyond) > 1 else np.ptp(pair.values)
    return max(beyond[0], narrow * far) if len(beyond) else np.inf


def error(pair: Ritz, gap: float, perturbation: float) -> float:
    """The estimate of d_F, if the Ritz pairs had this gap."""
    return float(subspace_error(*pair[3:], np.float64(gap), perturbation))


def _frame_error(pair: Ritz, k: int) -> float:
    return error(pair, gap(pair, k, NARROW / 10), 0.0)


def _perturbation(problem: Problem, projection: Projection) -> float:
    """How far the expansion and rounding perturb S on the eigenvectors."""
    (panel,) = projection.expansion.panels
    scale = max(projection.terms[key].scale for key in panel.terms)
    in_weights = _largest_norm(panel.rounding(problem.checks), projection.stack(panel)[1])
    in_query = np.hypot(estimate.QUERY_ROUNDING * estimate.model_eps() * scale, in_weights)
    eps = problem.sampler.eps
    in_family = estimate.family_rounding(estimate.noise(scale, eps), eps)
    return projection.error(problem.checks[0]) + in_family + in_query


def _largest_norm(weights: np.ndarray, terms: np.ndarray) -> float:
    """An estimate of the largest ‖Σ_j weights[i, j] terms[j]‖₂ over the rows i.

    It ranks the sums by their product with one random vector, and takes the norms of the first few.
    """
    probe = np.random.default_rng(0).standard_normal(terms.shape[1])
    sizes = np.linalg.norm(weights @ (terms @ probe), axis=1)
    sums = (np.tensordot(weights[i], terms, 1) for i in np.argsort(-sizes)[:BATCH_SIZE] if sizes[i])
    return max((np.abs(np.linalg.eigvalsh(each)).max() for each in sums), default=0.0)
