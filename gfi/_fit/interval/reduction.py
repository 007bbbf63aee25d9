"""Reduction: from an expansion and a few exact solves to a frame Q, Qᵀ S_j Q and their error."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gfi._fit.approximation.panels import Expansion
from gfi._fit.approximation.polynomials import Span
from gfi._fit.budget import Budget
from gfi._fit.estimate import Estimate
from gfi._fit.interval import gaps, missed_modes
from gfi._fit.interval.reduction_result import Reduction, Requests
from gfi._fit.memo import Memo
from gfi._fit.problem import Problem
from gfi._fit.reduced_basis import growth, tangents
from gfi._fit.reduced_basis.frame import Frame
from gfi._fit.reduced_basis.projection import Projection, Projector


def reduce(
    problem: Problem,
    expansion: Expansion,
    start: Frame | Projection,
    *,
    requests: Requests,
    may_request: bool,
    budget: Budget,
) -> Reduction:
    """Grow a frame, and estimate the error of Rayleigh-Ritz in it.

    If the error is too large, the result requests more anchors or a finer expansion, and the search
    for missed eigenvectors is postponed.

    Args:
        start: the frame, or its projection from an earlier pass.
        requests: what that pass asked for.
        may_request: False in the last pass, whose result must be final.
    """
    sampler, solver = problem.sampler, problem.solver
    checks, tolerances = problem.checks, problem.tolerances
    spans, projector = expansion.spans, Projector(expansion)
    frame, before = (start, None) if isinstance(start, Frame) else (start.frame, start)
    projection, can_grow = growth.grow(
        projector(frame, before),
        projector,
        solver,
        candidates=growth.Candidates(
            partial(_between_anchors, spans), lambda pair: pair.error(solver.k)
        ),
        inaccurate=requests.inaccurate,
        maybe_missing=requests.maybe_missing,
        aim=tolerances.frame,
        max_size=0 if frame.is_fixed else np.inf,
        budget=budget,
    )
    frame, pairs = projection.frame, Memo(projection.ritz)
    if can_grow and not frame.is_fixed and tolerances.derivative < np.inf:
        part, ends = budget.part(1 / 4), _ends(spans, frame)
        places = tangents.places_to_test(pairs, ends, solver.k, tolerances.derivative, part)
        projection = tangents.enrich(
            projection, projector, solver, places, tolerances.derivative, part
        )
        if projection.frame.size > frame.size:
            pairs = Memo(projection.ritz)
        frame = projection.frame
    budget.show("estimating the error")
    nodes = [panel.test_points for panel in expansion.panels]
    pairs.at(np.unique(spans))
    first = np.unique(np.concatenate([list(frame.anchors), _between_anchors(spans, frame), *nodes]))
    pairs.fill(first, budget.allows)

    def requests_of(table: Estimate) -> Requests:
        if not may_request:
            return Requests()
        inaccurate, _, finer = Requests.of(table, tolerances.reduction, frame, tolerances)
        return Requests(inaccurate if can_grow else (), (), finer if expansion.converged else None)

    sample_gaps = partial(
        gaps.sample_narrow_gaps,
        problem,
        pairs,
        spans=spans,
        error=projection.error,
        requests_of=requests_of,
        proceed=budget.allows,
    )
    found = sample_gaps()
    if not any(found.requests) and (
        hidden := missed_modes.miscounted(projection, pairs, checks, budget)
    ):
        pairs.fill(hidden, budget.allows)
        found = sample_gaps()
    requests, unverified = found.requests, [(spans[0][0], spans[-1][1])]
    if not any(requests) and sampler.check(checks, budget) and budget.allows():
        budget.show("looking for missed eigenvectors")
        lower_bounds, maybe_missing = missed_modes.verify_no_missed_modes(
            projection, pairs, sampler, solver, budget
        )
        projection = replace(projection, frame=replace(frame, lower_bounds=lower_bounds))
        requests = Requests(maybe_missing=list(maybe_missing) if can_grow and may_request else ())
        unverified = list(maybe_missing.values())
    return Reduction(
        spans=spans,
        projection=projection,
        pairs=pairs,
        anchors=lambda: list(frame.anchors),
        estimate=found.estimate.with_unverified(unverified, solver.k, solver.n),
        uninterpolated=found.uninterpolated.with_unverified(unverified, solver.k, solver.n),
        unverified=unverified,
        turning=found.turning,
        requests=requests,
        exhausted=budget.exhausted,
    )


def _between_anchors(spans: Sequence[Span], frame: Frame) -> list[float]:
    """The middle between each two anchors or ends of panels, and the ends of the subinterval."""
    ends = _ends(spans, frame)
    return [*(ends[:-1] + np.diff(ends) / 2).tolist(), spans[0][0], spans[-1][1]]


def _ends(spans: Sequence[Span], frame: Frame) -> np.ndarray:
    """The anchors and the ends of the panels, ascending."""
    return np.unique(np.r_[list(frame.anchors), np.ravel(spans)])
