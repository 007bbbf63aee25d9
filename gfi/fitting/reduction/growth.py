"""The greedy choice of anchors: solve where the residual is largest."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gfi.fitting.budget import Budget
from gfi.fitting.memo import Point
from gfi.fitting.reduction.anchors import Solver
from gfi.fitting.reduction.frame import Frame
from gfi.fitting.reduction.projection import Projection, Projector

_STALLS = 3  # rounds in a row that may add nothing to the frame
_RESERVE = 0.35  # of the time: kept back to check the frame


class Candidates(NamedTuple):
    """Where to try the residual of a frame, and which of the bad places, worst first, to solve."""

    places: Callable[[Frame], list[Point]]
    choose: Callable[[Frame, list[Point]], list[Point]]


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
    stalls, reserve = 0, _RESERVE * min(budget.seconds_left, 1e9)
    while stalls < _STALLS:
        frame = projection.frame
        pending = sorted({*wanted, *candidates.places(frame)} - passed) if not suspects else []
        pairs = dict(zip(pending, projection.ritz(pending)))
        errors = {t: pair.error(solver.k) for t, pair in pairs.items()}
        wanted = sorted((t for t in errors if errors[t] > aim), key=lambda t: -errors[t])
        passed |= errors.keys() - wanted
        batch = list(suspects) or candidates.choose(
            frame, [t for t in wanted if t not in frame.floors]
        )
        if not batch:
            return projection, True
        budget.show("solving anchors", len(passed) / (len(passed) + len(wanted) + 1))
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
