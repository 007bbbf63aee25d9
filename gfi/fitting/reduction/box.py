"""The reduction over a box: the same greedy frame, checked at points and by local search.

The gap after k closes on whole curves, which no finite set of anchors resolves. So the tolerance
is asked for wherever that gap is at least NARROW times the far gap. At the checks, which are what
most points are like, it is asked for down to a tenth of that.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gfi._estimates import subspace_error
from gfi.fitting import estimate
from gfi.fitting.budget import Budget
from gfi.fitting.memo import Memo, Point, point
from gfi.fitting.reduction import growth, guard
from gfi.fitting.reduction.anchors import Solver
from gfi.fitting.reduction.frame import Frame
from gfi.fitting.reduction.projection import Projection, Projector, Ritz
from gfi.fitting.tolerance import Shares
from gfi.solvers import dense

NARROW = 1e-2  # part of the contract
_STARTS, _STEPS = 2, 5  # of the local search
_UNSEEN = 2  # rule of thumb: how much more a smaller frame may lose between the points
_GUARDED = 32  # checks beside the corners at which a sparse graph is searched for missed vectors


class BoxReduction(NamedTuple):
    """A projection, and its estimate at each of the `points` that were tried."""

    projection: Projection
    points: np.ndarray
    pairs: list[Ritz]
    errors: np.ndarray  # with gaps no narrower than NARROW
    plain: np.ndarray  # with the gaps as they are
    gaps: np.ndarray  # those that `errors` has
    perturbation: float
    wanted: list[Point]
    suspects: list[Point] | None  # None while nothing was looked for


def reduce(
    projector: Projector,
    start: Frame | BoxReduction,
    solver: Solver,
    box: np.ndarray,
    checks: np.ndarray,
    num_given: int,
    eps: float,
    shares: Shares,
    budget: Budget,
) -> BoxReduction:
    """Grow the frame where the estimate is largest. The `checks` end with the corners.

    They begin with `num_given` points of the caller's, each of which is searched for a missed
    eigenvector.
    """
    k = solver.k
    needs: tuple[list[Point], list[Point]]
    if isinstance(start, Frame):
        projection, needs = projector(start, None), ([], [])
    else:
        projection = projector(start.projection.frame, start.projection)
        needs = start.wanted, start.suspects or []
    points = list(map(point, checks))

    def frame_error(pair: Ritz) -> float:
        return _error(pair, _gap(pair, k, NARROW / 10), 0.0)

    # A frame cannot make up for what the expansion lacks.
    aim = max(shares.frame, projection.error(points[0]) / (projection.frame.typical_gap or 1))
    candidates = growth.Candidates(
        lambda _: points if isinstance(start, Frame) else [],
        frame_error,
        lambda f, worst: _apart(box, worst, f),
    )
    free = bool(projection.frame.accuracy)  # or else the caller chose the number of anchors
    projection, grown = growth.grow(
        projection,
        projector,
        solver,
        candidates,
        *needs,
        aim,
        growth.FULL * solver.n * free,
        budget,
    )
    if free and not (grown or budget.spent) and 2 * projection.frame.size > solver.n:
        projection = projector(projection.frame.completed(), projection)

    budget.show("estimating the error")
    pairs = Memo(projection.ritz)
    scale = pairs(points[0]).scale
    (panel,) = projection.expansion.panels
    scales = [projection.terms[key].scale for key in panel.terms]
    rounding = (
        estimate.noise(scale, eps) / estimate.NOISE
        + estimate.STORAGE * estimate.model_eps() * scale
        + np.linalg.norm(panel.rounding(checks) * scales, axis=1).max()
    )
    perturbation = projection.error(points[0]) + rounding

    def error(pair: Ritz) -> float:
        return _error(pair, _gap(pair, k, NARROW), perturbation)

    pairs.fill(points, budget.allows)
    points = [t for t in points if t in pairs]
    narrow = [NARROW / 10] * len(points)
    for size in error, lambda pair: -_gap(pair, k, NARROW):
        for t in sorted(points, key=lambda t: -size(pairs(t)))[:_STARTS]:
            points.append(_climb(pairs, size, t, box, budget))
            narrow.append(NARROW)
    found = pairs.at(points)
    gaps = [_gap(pair, k, share) for pair, share in zip(found, narrow)]
    errors = np.array([_error(pair, gap, perturbation) for pair, gap in zip(found, gaps)])
    lacking = [
        t for t, e in zip(points, errors) if e > shares.reduction and frame_error(pairs(t)) > aim
    ]
    lacking = lacking if errors.max() > shares.fit else []
    wanted, suspects = [t for t in lacking if grown and not projection.frame.is_exact_at(t)], None
    if projection.frame.is_whole and budget.allows():
        suspects = []
    elif not wanted and budget.allows():
        budget.show("looking for missed eigenvectors")
        guarded = points[: len(checks)]
        if solver.name != "dense":
            guarded = guarded[: num_given + _GUARDED] + guarded[-(2 ** len(box)) :]
        suspects = [
            t
            for t in dict.fromkeys(guarded)
            if not (
                budget.allows()
                and guard.floor_at(t, pairs(t), projection, solver, budget) is not None
            )
        ]
    return BoxReduction(
        projection,
        np.array(points),
        found,
        errors,
        np.array([_error(pair, _gap(pair, k, 0), perturbation) for pair in found]),
        np.array(gaps),
        perturbation,
        wanted,
        suspects and _apart(box, suspects, projection.frame),
    )


def _gap(pair: Ritz, k: int, narrow: float) -> float:
    beyond = pair.values[k:] - pair.values[k - 1]
    # Where k + 1 is the last of all eigenvalues, their whole spread stands in for the far gap.
    far = beyond[-1] if len(beyond) > 1 else np.ptp(pair.values)
    return max(beyond[0], narrow * far) if len(beyond) else np.inf


def _error(pair: Ritz, gap: float, perturbation: float) -> float:
    return float(subspace_error(*pair[3:], np.float64(gap), perturbation))


def _apart(box: np.ndarray, worst: Sequence[Point], frame: Frame) -> list[Point]:
    """The worst few that are not near each other, for an anchor also helps around itself."""
    chosen: list[Point] = []
    for t in worst:
        distances = np.linalg.norm(np.subtract([t, *chosen], t) / np.ptp(box, axis=1), axis=1)
        if len(chosen) < growth.batch_size(frame) and (distances[1:] > len(box) ** 0.5 / 3).all():
            chosen.append(t)
    return chosen


def _climb(
    pairs: Memo[Ritz], size: Callable[[Ritz], float], t: Point, box: np.ndarray, budget: Budget
) -> Point:
    """Compass search for a larger `size`, with steps that halve."""
    for step in 0.5 ** np.arange(2, 2 + _STEPS):
        for move in np.diag(step * np.ptp(box, axis=1)):
            if budget.allows():
                others = (point(np.clip(np.add(t, each), *box.T)) for each in (move, -move))
                t = next((other for other in others if size(pairs(other)) > size(pairs(t))), t)
    return t


def compress(found: BoxReduction, num_checks: int, tol: float, budget: Budget) -> np.ndarray:
    """The fewest directions of the frame, as (r, r′), that the queries need.

    A residual is cautious, so the frame is larger than the tolerance asks. The directions are
    singular vectors of the Ritz vectors at most of the points, and are tried at all of them.
    """
    projection, pairs, k = found.projection, found.pairs, found.projection.frame.k
    size, allowed = len(projection.rows), (tol - found.errors) / _UNSEEN
    if allowed.min() <= 0 or projection.frame.is_whole:
        return np.eye(size)
    # Vector k + 1 is kept roughly, so that a query finds the right side of a crossing.
    shown = [pair for i, pair in enumerate(pairs) if i % 4 or i >= num_checks]
    sampled = np.hstack([pair.vectors[:, : k + 1] * np.r_[[1] * k, 0.3] for pair in shown])
    # Rayleigh-Ritz is best in the energy norm, so that is the one to compress in.
    levels, modes = np.linalg.eigh(next(projection.operators(found.points[:1])))
    roots = np.sqrt(levels - levels[0] + (levels[k] - levels[0] or 1))[:, None]
    axes = dense.svd(np.asarray(np.linalg.qr((roots * (modes.T @ sampled)).T, mode="r")))[2].T
    directions = np.linalg.qr(modes @ (axes / roots))[0]

    def holds(index: int, operator: np.ndarray, kept: np.ndarray) -> bool:
        values, vectors = dense.lowest(kept.T @ operator @ kept, k + 1)
        true, ours = pairs[index].vectors[:, :k], kept @ vectors
        # Beside the lowest k + 1, and within them as far as the gap is not excused.
        outside = np.linalg.norm(true - ours @ (ours.T @ true))
        inside = np.linalg.norm(ours[:, k] @ true) * min(1, np.ptp(values[-2:]) / found.gaps[index])
        shift = np.abs(values - pairs[index].values[: k + 1])[-2:].max()
        return (
            2**0.5 * np.hypot(outside, inside) <= allowed[index] and 10 * shift < found.gaps[index]
        )

    count = projection.frame.count
    order = np.argsort(allowed)
    for index, operator in zip(order, projection.operators(found.points[order])):
        while count < directions.shape[1] and not (
            budget.allows() and holds(index, operator, directions[:, :count])
        ):
            count += 1 + count // 20
    return directions[:, :count] if count < directions.shape[1] else np.eye(size)
