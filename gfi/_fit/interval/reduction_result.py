"""The result of reducing a subinterval, and its requests for a further pass.

`reduction.py` produces a `Reduction` from a *frame* Q, which is a basis of eigenvectors at a few
parameters (the *anchors*). `full_order.py` produces one from exact solves. Interpolation reads
either kind in the same way.

S(t) is the symmetric n × n matrix whose lowest k eigenpairs are wanted. Its *expansion* is a
polynomial approximation on each of several *panels*. An `Estimate` gives the error of the
eigenvectors, its sources and the gap after eigenvalue k, on each of many short *cells* of t.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gfi._fit.approximation.panels import Panel
from gfi._fit.approximation.polynomials import Span
from gfi._fit.estimate import Estimate
from gfi._fit.memo import Memo, Point
from gfi._fit.reduced_basis.frame import Frame
from gfi._fit.reduced_basis.projection import Projection, Ritz
from gfi._fit.tolerance import Tolerances


class Requests(NamedTuple):
    """What a reduction whose error is too large asks of the next pass.

    Attributes:
        inaccurate: parameters at which the frame's error is too large.
        maybe_missing: parameters at which the frame may lack an eigenvector altogether.
        expansion_error: None if the expansion of the family is fine enough. Otherwise it takes the
            ends of a panel, and returns the error that a finer expansion may have there.
    """

    inaccurate: Sequence[Point] = ()
    maybe_missing: Sequence[Point] = ()
    expansion_error: Callable[[float, float], float] | None = None

    @property
    def any(self) -> bool:
        """Whether anything is requested."""
        return bool(self.inaccurate or self.maybe_missing or self.expansion_error)

    @classmethod
    def of(
        cls, estimate: Estimate, limit: float, frame: Frame, tolerances: Tolerances
    ) -> "Requests":
        """Where the error exceeds `limit`, ask more of each stage that misses its own tolerance."""
        failing = estimate.failing_cells(limit)  # a mask
        cells = np.flatnonzero(failing & (estimate.frame_error > tolerances.frame))
        # The largest errors come first. Errors above 1 say nothing, so among those the narrowest
        # gap comes first, which is the crossing itself.
        order = np.lexsort((estimate.gap[cells], -np.minimum(estimate.frame_error[cells], 1)))
        middles = (estimate.starts + (estimate.stops - estimate.starts) / 2)[cells[order]]

        def allowed(start: float, stop: float) -> float:
            """Half the error in S at which the expansion would just meet its tolerance here.

            An error E turns the eigenvectors by about `frame.sensitivity` · ‖E‖_F / gap.
            """
            overlaps = (estimate.stops >= start) & (estimate.starts <= stop)
            least_gap = estimate.gap[overlaps].min(initial=np.inf)
            return tolerances.expansion * least_gap / 2 / frame.sensitivity

        is_coarse = (failing & (estimate.expansion_error > tolerances.expansion)).any()
        return cls(
            inaccurate=_one_per_anchor_interval(frame, middles),
            expansion_error=allowed if is_coarse else None,
        )


@dataclass(frozen=True)
class Reduction:
    """Approximate eigenpairs at every t of a subinterval, with an estimate of their error.

    Attributes:
        spans: the subinterval, cut wherever the eigenpairs are known not to be smooth.
        projection: the frame and Qᵀ S(t) Q, or None if the eigenpairs come from exact solves.
        pairs: the eigenpairs at any t. Without a projection, each new t takes an exact solve.
        anchors: returns the anchors. It is a function because each exact solve adds one.
        estimate: the error of `pairs`.
        uninterpolated_estimate: the error of a model that stores the matrix and solves it at each
            query. It includes the rounding of such a query.
        unverified: the spans on which a missed eigenvector was not ruled out.
        turning: the total angle by which the subspace turns along the subinterval.
        requests: what a further pass should do.
        exhausted: the name of the limit that cut the reduction short, if one did.
    """

    spans: Sequence[Span]
    projection: Projection[Panel] | None
    pairs: Memo[Ritz]
    anchors: Callable[[], Sequence[Point]]
    estimate: Estimate
    uninterpolated_estimate: Estimate
    unverified: Sequence[Span]
    turning: float
    requests: Requests
    exhausted: str | None


def _one_per_anchor_interval(frame: Frame, points: Sequence[float] | np.ndarray) -> list[float]:
    """Thin out `points` to the first between each two anchors, ignoring those already solved."""
    unsolved = np.array([t for t in points if t not in frame.solved], float)
    next_anchors = np.searchsorted(sorted(frame.anchors), unsolved)
    _, firsts = np.unique(next_anchors, return_index=True)
    return unsolved[np.sort(firsts)].tolist()
