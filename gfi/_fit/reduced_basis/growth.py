"""The greedy growth of a frame, by corrections or solves where its residual is largest."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gfi._fit.anchors import Solver
from gfi._fit.budget import Budget
from gfi._fit.memo import Point
from gfi._fit.reduced_basis.frame import Frame
from gfi._fit.reduced_basis.projection import Projection, Projector, Ritz
from gfi._numerics.error_formulas import NEAR_FRACTION, ratio

# Anchors in one round. Each also lowers the error far from itself, so more would waste solves.
ANCHORS_PER_ROUND = 2
_RETRIED = (
    12 * ANCHORS_PER_ROUND
)  # of the points that failed, only so many of the worst are tried each round
_STALLS = 3  # rounds in a row that may add nothing to the frame
_SPARE = 0.3  # a direction that contributes less than this times the aim to the error is skipped
_FINE = 1e-7  # a smaller error takes so many corrections that eigensolves are the better choice
_RESERVE = 0.35  # of the time: kept back to check the frame


class Candidates(NamedTuple):
    """Where to try the residual of a frame, and the error that a Ritz pair has there."""

    places: Callable[[Frame], list[Point]]
    error: Callable[[Ritz], float]


def grow(
    projection: Projection,
    projector: Projector,
    solver: Solver,
    *,
    candidates: Candidates,
    inaccurate: Sequence[Point],
    maybe_missing: Sequence[Point],
    aim: float,
    max_size: float,
    budget: Budget,
) -> tuple[Projection, bool]:
    """Add anchors until the error at the `inaccurate` points and the candidates is below `aim`.

    Args:
        inaccurate: points at which an earlier pass found too large an error.
        maybe_missing: points that are solved from a random start first, whatever their residual.
        max_size: no anchor is added that would take the frame past this many vectors.

    Returns:
        The projection on the larger frame, and whether the growth ended by itself. That is False
        if the budget, `max_size` or rounds without progress stopped it.
    """
    passed: set[Point] = set()
    failed = dict.fromkeys(inaccurate, np.inf)  # with their last errors, which anchors only lower
    stalls, reserve = 0, _RESERVE * min(budget.seconds_left, 1e9)
    while stalls < _STALLS:
        frame = projection.frame
        places = candidates.places(frame)
        again = sorted(failed, key=lambda t: -failed[t])[:_RETRIED]
        pending = [] if maybe_missing else sorted({*again, *(set(places) - passed - failed.keys())})
        pairs = dict(zip(pending, projection.ritz(pending)))
        failed |= {t: candidates.error(pair) for t, pair in pairs.items()}
        passed |= {t for t in pairs if failed[t] <= aim or t in frame.solved}
        failed = {t: error for t, error in failed.items() if t not in passed}
        worst = sorted(pairs.keys() & failed.keys(), key=lambda t: (-failed[t], t))
        batch = list(maybe_missing) or worst[:ANCHORS_PER_ROUND]
        if not batch:  # The worst points have passed, so the others are tried.
            if failed and budget.allows():
                continue
            return projection, not failed
        budget.show("solving anchors", len(passed) / (len(passed) + len(failed) + 1))
        batch = batch[: int(np.clip(budget.solves_left, 1, len(batch)))]
        more = len(batch) * solver.count
        if frame.size + more > max_size:
            break
        if not budget.allows(len(batch), projection.nbytes(more), reserve=reserve):
            break
        if maybe_missing or solver.name == "dense" or aim < _FINE:
            grown = frame.extended(solver.solve(batch, frame.accuracy, budget))
        else:
            # One correction does too little at a crossing, where the error is infinite, and
            # after a round that added nothing.
            excess = {t: failed[t] / aim for t in batch if failed[t] < np.inf and not stalls}
            grown = _enriched_frame(
                projection, solver, {t: pairs[t] for t in batch}, excess, budget
            )
        projection, maybe_missing = projector(grown, projection), ()
        stalls = 0 if len(projection.rows) > frame.size else stalls + 1
    return projection, False


def _enriched_frame(
    projection: Projection,
    solver: Solver,
    pairs: dict[Point, Ritz],
    excess: dict[Point, float],
    budget: Budget,
) -> Frame:
    """The frame, extended by the directions that these Ritz pairs lack.

    Args:
        excess: for the points that get a single correction, by what factor their error is too
            large. At the other points, the eigenproblem is solved from the Ritz vectors.
    """
    frame = projection.frame
    vectors = dict(zip(pairs, frame.basis.lift([pair.vectors for pair in pairs.values()])))
    others = [t for t in pairs if t not in excess]
    frame = frame.extended(solver.solve(others, frame.accuracy, budget, starts=vectors))
    share = _SPARE / max(excess.values(), default=1)
    weights = {t: _weights(pairs[t], projection.residuals(t, pairs[t]), solver.k) for t in excess}
    weights = {t: each * (each > share) for t, each in weights.items()}
    lifted = {t: (pairs[t].values, vectors[t]) for t in excess}
    return frame.corrected(lifted, solver.correct(lifted, weights, budget), share)


def _weights(pair: Ritz, residuals: np.ndarray, k: int) -> np.ndarray:
    """How much each Ritz vector adds to the error, as a share of the most that any does.

    A vector past the k-th adds its own angle times that of the lowest k. The nearer its Ritz value
    is to the k-th, the more that product counts.
    """
    values, far = pair.values, pair.far_gap(k)
    angles = np.minimum(ratio(residuals, np.maximum(values[-1] - values, far)), 1)
    nearness = np.maximum(ratio(far, values[k:] - values[k - 1]), 1 / NEAR_FRACTION)
    angles[k:] *= np.minimum(1, nearness * (np.linalg.norm(angles[:k]) or 1))
    return angles / (angles.max() or 1)
