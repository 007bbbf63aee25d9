"""What the reduction of a stretch leaves, and what it asks for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gfi.fitting.estimate import Estimate
from gfi.fitting.memo import Memo
from gfi.fitting.polynomials import Span
from gfi.fitting.reduction.frame import Frame
from gfi.fitting.reduction.projection import Projection, Ritz
from gfi.fitting.tolerance import Shares


class Needs(NamedTuple):
    """What an estimate that fails asks of the earlier stages."""

    wanted: Sequence[float] = ()  # where the frame's error is too large
    suspects: Sequence[float] = ()  # where the frame may lack an eigenvector altogether
    allowed: Callable[[float, float], float] | None = None  # the error of a finer expansion

    @classmethod
    def of(cls, table: Estimate, limit: float, frame: Frame | None, shares: Shares) -> "Needs":
        """What would help where `table` is above `limit`."""
        failing, exposure = table.crossings(limit)[1], frame.exposure if frame else 1.0
        lacking = np.flatnonzero(failing & (table.of_frame > shares.frame))
        # Among cells whose error is beyond measure, the narrowest gap is the crossing itself.
        order = np.lexsort((table.gap[lacking], -np.minimum(table.of_frame[lacking], 1)))
        middles = (table.starts + (table.stops - table.starts) / 2)[lacking[order]]

        def allowed(start: float, stop: float) -> float:
            cells = (table.stops >= start) & (table.starts <= stop)
            return shares.expansion * table.gap[cells].min(initial=np.inf) / 2 / exposure

        coarse = (failing & (table.of_expansion > 3 * shares.expansion)).any()
        wanted = one_between(frame, middles) if frame else []
        return cls(wanted, (), allowed if coarse else None)


@dataclass(frozen=True)
class Reduction:
    """A small eigenproblem for each t of a stretch. Without a projection it is the whole one."""

    spans: Sequence[Span]
    projection: Projection | None
    pairs: Memo[Ritz]
    anchors: Callable[[], Sequence[float]]
    estimate: Estimate
    kept: Estimate  # the same for a model that keeps the operator, in its own precision
    doubts: Sequence[Span]  # where no estimate holds
    turning: float  # the angle by which the subspace turns along the stretch
    needs: Needs
    spent: str | None  # the budget that cut it short


def one_between(frame: Frame, points: Sequence[float] | np.ndarray) -> list[float]:
    """The first of `points` between each two neighbouring anchors, but none that was solved."""
    others = np.array([t for t in points if t not in frame.solved], float)
    firsts = np.unique(np.searchsorted(sorted(frame.anchors), others), return_index=True)[1]
    return others[np.sort(firsts)].tolist()
