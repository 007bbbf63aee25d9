"""The greedy growth of a frame (the reduced basis Q), for an interval and for a box alike.

Each round estimates the error of the Ritz pairs at some candidate parameters, from their residuals,
and extends Q at the worst two, which become *anchors*. There, Q usually gains one Jacobi-Davidson
correction of the Ritz vectors, which is cheaper than an eigensolve and adds fewer vectors. The full
eigenproblem is solved where a correction would not be enough, and if LAPACK is the solver.

The error is d_F, the Frobenius distance between the projectors on the lowest k Ritz vectors and on
the true eigenvectors. The *far gap* is the distance from Ritz value k to the last one computed.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gfi._fit.anchors import Solver
from gfi._fit.approximation.panels import PanelLike, PanelT
from gfi._fit.budget import Budget
from gfi._fit.memo import Point
from gfi._fit.reduced_basis.frame import Frame
from gfi._fit.reduced_basis.projection import Projection, Projector, Ritz
from gfi._numerics.error_formulas import NEAR_FRACTION, divide_by_gap

# An anchor also lowers the error far from itself, so more in one round would waste solves.
ANCHORS_PER_ROUND = 2
_MAX_RETESTED = 12 * ANCHORS_PER_ROUND  # each round tests this many of the worst failures again
_MAX_STALLS = 3  # growth ends after this many rounds in a row that add nothing to the frame
_NEGLIGIBLE_ERROR = 0.3  # a direction is skipped if its error is below this fraction of the aim
_MIN_AIM_FOR_CORRECTIONS = 1e-7  # a finer aim takes so many corrections that solves are cheaper
_RESERVED_TIME = 0.35  # the fraction of the time that is left for checking the frame afterwards


class Candidates(NamedTuple):
    """Where to test a frame, and how to judge it there."""

    places: Callable[[Frame], Sequence[Point]]  # the parameters to test, given the current frame
    error: Callable[[Ritz], float]  # the estimated d_F of the Ritz pairs at one parameter


def grow(
    projection: Projection[PanelT],
    projector: Projector[PanelT],
    solver: Solver,
    *,
    candidates: Candidates,
    inaccurate: Sequence[Point],
    maybe_missing: Sequence[Point],
    aim: float,
    max_size: int | None = None,
    budget: Budget,
) -> tuple[Projection[PanelT], bool]:
    """Add anchors until the error at the `inaccurate` points and the candidates is below `aim`.

    A frame that `is_fixed` is only tested, and gets no anchors.

    Args:
        projection: the family, projected on the frame so far. It gives Ritz pairs at any point.
        projector: updates that projection when the frame grows.
        solver: computes the eigenvectors and the corrections.
        candidates: where to test the frame.
        inaccurate: points at which an earlier pass found too large an error.
        maybe_missing: points at which the frame may lack an eigenvector altogether. They are solved
            first, from a random start, whatever their residual is.
        aim: the error d_F at which a point passes.
        max_size: a limit on the number of vectors in the frame, if there is one.
        budget: limits the time, the solves and the memory.

    Returns:
        The projection on the larger frame, and whether all points passed. That is False if the
        budget, the frame's size or rounds without progress stopped the growth.
    """
    passed: set[Point] = set()
    failed = dict.fromkeys(inaccurate, np.inf)  # with their last errors, which anchors only lower
    reserve = _RESERVED_TIME * min(budget.seconds_left, 1e9)  # finite even without a deadline
    stalls = 0
    while stalls < _MAX_STALLS:
        frame = projection.frame
        untested = set(candidates.places(frame)) - passed - failed.keys()
        retested = sorted(failed, key=lambda t: -failed[t])[:_MAX_RETESTED]
        to_test = [] if maybe_missing else sorted({*retested, *untested})
        pairs = dict(zip(to_test, projection.ritz(to_test)))
        failed |= {t: candidates.error(pair) for t, pair in pairs.items()}
        # A point that was solved passes in any case, because another solve would not improve it.
        passed |= {t for t in pairs if failed[t] <= aim or t in frame.solved}
        failed = {t: error for t, error in failed.items() if t not in passed}
        worst = sorted(pairs.keys() & failed.keys(), key=lambda t: (-failed[t], t))
        batch = list(maybe_missing) or worst[:ANCHORS_PER_ROUND]
        if not batch:  # All points of this round passed, but earlier failures may await a test.
            if failed and budget.allows():
                continue
            return projection, not failed

        budget.show("solving anchors", len(passed) / (len(passed) + len(failed) + 1))
        # At least one point stays, so that `allows` below records it if no solve is left.
        batch = batch[: int(np.clip(budget.solves_left, 1, len(batch)))]
        new_vectors = len(batch) * solver.num_pairs
        if frame.is_fixed or (max_size is not None and frame.size + new_vectors > max_size):
            break
        if not budget.allows(len(batch), projection.nbytes(new_vectors), reserve=reserve):
            break
        if maybe_missing or solver.name == "dense" or aim < _MIN_AIM_FOR_CORRECTIONS:
            grown = frame.extended(solver.solve(batch, frame.accuracy, budget))
        else:
            # One correction does too little where Ritz values k and k + 1 cross, which makes the
            # error infinite, and after a round that added nothing.
            to_correct = {t: failed[t] / aim for t in batch if failed[t] < np.inf and not stalls}
            grown = _enriched_frame(
                projection,
                solver,
                {t: pairs[t] for t in batch},
                error_ratios=to_correct,
                budget=budget,
            )
        projection = projector(grown, projection)
        maybe_missing = ()
        stalls = 0 if grown.size > frame.size else stalls + 1
    return projection, False


def _enriched_frame(
    projection: Projection[PanelLike],
    solver: Solver,
    pairs: dict[Point, Ritz],
    *,
    error_ratios: dict[Point, float],
    budget: Budget,
) -> Frame:
    """The frame, extended by the directions that the Ritz `pairs` at some points lack.

    The points in `error_ratios` get a single correction. That argument gives the factor by which
    the error at each is too large. At the other points, the eigenproblem is solved, starting from
    the Ritz vectors.
    """
    frame = projection.frame
    vectors = dict(zip(pairs, frame.basis.lift([pair.vectors for pair in pairs.values()])))
    to_solve = [t for t in pairs if t not in error_ratios]
    frame = frame.extended(solver.solve(to_solve, frame.accuracy, budget, starts=vectors))
    # The contributions are relative to the largest, so this turns a fraction of the aim into their
    # unit. Each correction is scaled to its weight, and is not computed if that is zero.
    cutoff = _NEGLIGIBLE_ERROR / max(error_ratios.values(), default=1)
    weights = {}
    for t in error_ratios:
        contributions = _error_contributions(pairs[t], projection.residuals(t, pairs[t]), solver.k)
        weights[t] = contributions * (contributions > cutoff)
    lifted = {t: (pairs[t].values, vectors[t]) for t in error_ratios}
    return frame.corrected(lifted, solver.correct(lifted, weights, budget), cutoff)


def _error_contributions(pair: Ritz, residuals: np.ndarray, k: int) -> np.ndarray:
    """How much each Ritz vector adds to the error, relative to the one that adds most.

    One of the lowest k vectors adds its angle to the true eigenvector, which is about its residual
    over the distance to the last Ritz value. A vector past the k-th adds its own angle times that
    of the lowest k. The nearer its Ritz value is to the k-th, the more that product counts, but it
    never adds more than its own angle.
    """
    values, far_gap = pair.values, pair.far_gap(k)
    angles = np.minimum(divide_by_gap(residuals, np.maximum(values[-1] - values, far_gap)), 1)
    nearness = np.maximum(divide_by_gap(far_gap, values[k:] - values[k - 1]), 1 / NEAR_FRACTION)
    angles[k:] *= np.minimum(1, nearness * (np.linalg.norm(angles[:k]) or 1))
    return angles / (angles.max() or 1)
