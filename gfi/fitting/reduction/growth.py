"""The greedy choice of anchors: solve where the residual is largest."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gfi.fitting.budget import Budget
from gfi.fitting.memo import Point
from gfi.fitting.reduction.anchors import Solver
from gfi.fitting.reduction.frame import Frame
from gfi.fitting.reduction.projection import Projection, Projector, Ritz

FULL = 0.8  # of n: a frame this large saves nothing
_STALLS = 3  # rounds in a row that may add nothing to the frame
_RESERVE = 0.35  # of the time: kept back to check the frame


class Candidates(NamedTuple):
    """Where to try the residual of a frame, and which of the bad places, worst first, to solve."""

    places: Callable[[Frame], list[Point]]
    error: Callable[[Ritz], float]
    choose: Callable[[Frame, list[Point]], list[Point]]


def batch_size(frame: Frame) -> int:
    """An anchor also helps far from itself, so a round takes few: one for each thread, at first."""
    return 2 * max(1, len(frame.floors) // 18)


def grow(
    projection: Projection,
    projector: Projector,
    solver: Solver,
    candidates: Candidates,
    wanted: Sequence[Point],
    suspects: Sequence[Point],
    aim: float,
    max_size: float,
    budget: Budget,
) -> tuple[Projection, bool]:
    """Add anchors until the error at `wanted` and at the candidates is below `aim`.

    `suspects` are solved afresh, whatever their residual. False means that it had to stop.
    """
    passed: set[Point] = set()
    failed = dict.fromkeys(wanted, np.inf)  # with their last errors, which more anchors only lower
    stalls, reserve = 0, _RESERVE * min(budget.seconds_left, 1e9)
    while stalls < _STALLS:
        frame = projection.frame
        places = candidates.places(frame)
        # Only the worst can be chosen, so the others need not be tried yet.
        again = sorted(failed, key=lambda t: -failed[t])[: 12 * batch_size(frame)]
        pending = [] if suspects else sorted({*again, *(set(places) - passed - failed.keys())})
        pairs = dict(zip(pending, projection.ritz(pending)))
        failed |= {t: candidates.error(pair) for t, pair in pairs.items()}
        passed |= {t for t in pairs if failed[t] <= aim or frame.is_exact_at(t)}
        failed = {t: error for t, error in failed.items() if t not in passed}
        worst = sorted(pairs.keys() & failed.keys(), key=lambda t: (-failed[t], t))
        batch = list(suspects) or candidates.choose(frame, worst)
        if not batch:
            passed |= set(worst)
            failed = {t: error for t, error in failed.items() if t not in passed}
        if not batch and failed and budget.allows():
            continue
        if not batch:
            return projection, not failed
        budget.show("solving anchors", len(passed) / (len(passed) + len(failed) + 1))
        batch = batch[: int(np.clip(budget.solves_left, 1, len(batch)))]
        more = len(batch) * solver.count
        if frame.size + more > max_size:
            break
        if not budget.allows(len(batch), projection.nbytes(more), reserve=reserve):
            break

        def start(ts: Sequence[Point], frame: Frame = frame, pairs: dict = pairs) -> list:
            return frame.basis.lift([pairs[t].vectors for t in ts])

        anchors = solver.solve(batch, frame.accuracy, budget, start=None if suspects else start)
        projection, suspects = projector(frame.extended(anchors), projection), ()
        stalls = 0 if len(projection.rows) > frame.size else stalls + 1
    return projection, False
