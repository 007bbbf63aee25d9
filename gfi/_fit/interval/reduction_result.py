"""The result of reducing a subinterval, and its requests for more anchors or a finer expansion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gfi._fit.approximation.polynomials import Span
from gfi._fit.estimate import Estimate
from gfi._fit.memo import Memo
from gfi._fit.reduced_basis.frame import Frame
from gfi._fit.reduced_basis.projection import Projection, Ritz
from gfi._fit.tolerance import Tolerances


class Requests(NamedTuple):
    """What a reduction whose error is too large asks for in the next pass."""

    inaccurate: Sequence[float] = ()  # where the frame's error is too large
    maybe_missing: Sequence[float] = ()  # where the frame may lack an eigenvector altogether
    # The error that a finer expansion may have between two parameters.
    expansion_error: Callable[[float, float], float] | None = None

    @classmethod
    def of(cls, table: Estimate, limit: float, frame: Frame, tolerances: Tolerances) -> "Requests":
        """What would help where the estimate exceeds `limit`."""
        failing = table.crossings(limit)[1]
        lacking = np.flatnonzero(failing & (table.of_frame > tolerances.frame))
        # Among cells whose error is beyond measure, the narrowest gap is the crossing itself.
        order = np.lexsort((table.gap[lacking], -np.minimum(table.of_frame[lacking], 1)))
        middles = (table.starts + (table.stops - table.starts) / 2)[lacking[order]]

        def allowed(start: float, stop: float) -> float:
            cells = (table.stops >= start) & (table.starts <= stop)
            return (
                tolerances.expansion * table.gap[cells].min(initial=np.inf) / 2 / frame.sensitivity
            )

        coarse = (failing & (table.of_expansion > tolerances.expansion)).any()
        return cls(_one_per_anchor_interval(frame, middles), (), allowed if coarse else None)


@dataclass(frozen=True)
class Reduction:
    """A small eigenproblem for each t of a subinterval. Without a projection, Q is the identity."""

    spans: Sequence[Span]
    projection: Projection | None
    pairs: Memo[Ritz]
    anchors: Callable[[], Sequence[float]]
    estimate: Estimate
    uninterpolated: Estimate  # for a model that stores the operator, in that model's precision
    unverified: Sequence[Span]  # where a missed eigenvector was not ruled out
    turning: float  # the angle by which the subspace turns along the subinterval
    requests: Requests
    exhausted: str | None  # the budget that cut it short


def _one_per_anchor_interval(frame: Frame, points: Sequence[float] | np.ndarray) -> list[float]:
    """The first of `points` between each two neighbouring anchors, but none that was solved."""
    others = np.array([t for t in points if t not in frame.solved], float)
    firsts = np.unique(np.searchsorted(sorted(frame.anchors), others), return_index=True)[1]
    return others[np.sort(firsts)].tolist()
