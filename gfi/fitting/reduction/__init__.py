"""Reduction: from an expansion and a few exact solves to a frame Q, Qᵀ S_j Q and their error."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gfi.fitting.budget import Budget
from gfi.fitting.estimate import Estimate
from gfi.fitting.expansion.panels import Expansion
from gfi.fitting.expansion.sampler import Sampler
from gfi.fitting.memo import Memo
from gfi.fitting.polynomials import Span
from gfi.fitting.reduction import gaps, growth, guard, tangents
from gfi.fitting.reduction.anchors import Solver
from gfi.fitting.reduction.frame import Frame
from gfi.fitting.reduction.projection import Projection, Projector
from gfi.fitting.reduction.result import Needs, Reduction, one_between
from gfi.fitting.tolerance import Shares


def reduce(
    expansion: Expansion,
    start: Frame | Projection,
    needs: Needs,
    sampler: Sampler,
    solver: Solver,
    checks: np.ndarray,
    shares: Shares,
    max_size: float,
    may_ask: bool,
    budget: Budget,
) -> Reduction:
    """Grow the frame to at most `max_size`, and estimate the error of Rayleigh-Ritz in it.

    The search for missing eigenvectors comes last, and is skipped while the result has needs.
    It has none unless it `may_ask`.
    """
    spans, projector = expansion.spans, Projector(expansion)
    frame, before = (start, None) if isinstance(start, Frame) else (start.frame, start)
    candidates = growth.Candidates(
        partial(_between_anchors, spans), lambda pair: pair.error(solver.k), _worst_few
    )
    projection, grown = growth.grow(
        projector(frame, before),
        projector,
        solver,
        candidates,
        *needs[:2],
        shares.frame,
        max_size,
        budget,
    )
    frame, pairs = projection.frame, Memo(projection.ritz)
    if grown and frame.accuracy and shares.slope < np.inf:
        part, ends = budget.part(1 / 4), _ends(spans, frame)
        places = tangents.in_doubt(pairs, ends, solver.k, shares.slope, part)
        projection = tangents.completed(projection, projector, solver, places, shares.slope, part)
        if projection.frame.size > frame.size:
            pairs = Memo(projection.ritz)
        frame = projection.frame
    budget.show("estimating the error")
    nodes = [panel.landmarks for panel in expansion.panels]
    pairs.at(np.unique(spans))
    first = np.unique(np.concatenate([list(frame.anchors), _between_anchors(spans, frame), *nodes]))
    pairs.fill(first, budget.allows)

    def needs_of(table: Estimate) -> Needs:
        needs = Needs.of(table, shares.reduction, frame, shares)
        finer = needs.allowed if expansion.converged else None
        return Needs(needs.wanted if grown else (), (), finer) if may_ask else Needs()

    follow = partial(
        gaps.follow, pairs, spans, projection.error, needs_of, sampler, solver.k, shares, budget
    )
    found = follow()
    if not any(found.needs) and (hidden := guard.miscounted(projection, pairs, checks, budget)):
        pairs.fill(hidden, budget.allows)
        found = follow()
    needs = found.needs
    doubts: Sequence[Span] = [(spans[0][0], spans[-1][1])]
    if not any(needs) and sampler.check(checks, budget) and budget.allows():
        budget.show("looking for missed eigenvectors")
        floors, unverified = guard.unverified(projection, pairs, sampler, solver, budget)
        projection = replace(projection, frame=replace(frame, floors=floors))
        needs, doubts = (
            Needs((), list(unverified) if grown and may_ask else ()),
            list(unverified.values()),
        )
    return Reduction(
        spans,
        projection,
        pairs,
        lambda: list(frame.anchors),
        found.estimate.in_doubt(doubts, solver.k, solver.n),
        found.kept.in_doubt(doubts, solver.k, solver.n),
        doubts,
        found.turning,
        needs,
        budget.spent,
    )


def _between_anchors(spans: Sequence[Span], frame: Frame) -> list[float]:
    """The middle between each two anchors or ends of panels, and the ends of the stretch."""
    ends = _ends(spans, frame)
    return [*(ends[:-1] + np.diff(ends) / 2).tolist(), spans[0][0], spans[-1][1]]


def _ends(spans: Sequence[Span], frame: Frame) -> np.ndarray:
    """The anchors and the ends of the panels, ascending."""
    return np.unique(np.r_[list(frame.anchors), np.ravel(spans)])


def _worst_few(frame: Frame, worst: list[float]) -> list[float]:
    return one_between(frame, worst)[: growth.BATCH]
