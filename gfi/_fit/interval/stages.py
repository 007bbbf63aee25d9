"""The stages of a fit on one subinterval, and the choice between a frame and the full-order problem."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import jax
import numpy as np

from gfi import chebyshev
from gfi._fit.anchors import Anchors
from gfi._fit.approximation import breakpoints
from gfi._fit.approximation.panels import Expansion
from gfi._fit.approximation.polynomials import Span
from gfi._fit.budget import Budget
from gfi._fit.estimate import joined
from gfi._fit.interval import full_order
from gfi._fit.interval.expansion import expand
from gfi._fit.interval.interpolation import Interpolation, interpolate
from gfi._fit.interval.reduction import reduce
from gfi._fit.interval.reduction_result import Reduction, Requests
from gfi._fit.interval.subintervals import FIRST_ANCHORS, SMALL_GRAPH
from gfi._fit.problem import Problem
from gfi._fit.reduced_basis.frame import Frame
from gfi._fit.reduced_basis.projection import Projection

_FULL = 0.8  # of n: a frame this large saves nothing
_PASSES = 8  # times that a reduction may request more anchors or a finer expansion
_SAMPLES = 10  # An expansion may sample the family this many times for each check.


def reduce_subinterval(problem: Problem, anchors: Anchors, budget: Budget) -> Reduction:
    """Reduce the problem to a frame, or else solve the full-order problem at every sample.

    If the budget allows it, the second is chosen for a graph so small that a frame is expected to
    nearly span the space, for a family too rough for polynomials, and if a frame misses `tol`.
    """
    solver, tolerances = problem.solver, problem.tolerances
    affordable = full_order.is_affordable(problem, budget)
    solve_all = partial(full_order.from_solves, problem, budget)
    # A frame takes at least its first anchors, and about one for each breakpoint.
    expected_size = solver.count * max(FIRST_ANCHORS, len(problem.breakpoints))
    is_small = solver.n <= SMALL_GRAPH * solver.count
    if affordable and is_small and expected_size > _FULL * solver.n:
        return solve_all()
    frame = Frame.of(anchors, problem.sampler, solver, accuracy=tolerances.anchor)
    expansion = first_expansion(problem, frame.typical_gap / frame.sensitivity, budget)
    if affordable and not expansion.converged and not budget.exhausted:
        return solve_all()
    reduction = enrich(problem, expansion, frame, budget=budget)
    table = reduction.estimate
    # Exact solves remove every error but rounding.
    avoidable = table.crossings(tolerances.fit)[1] & (table.error > 2 * table.of_rounding)
    return solve_all() if affordable and not budget.exhausted and avoidable.any() else reduction


def is_resumable(reduction: Reduction) -> bool:
    """Whether the reduction has a frame, and ran out of time or solves."""
    return reduction.projection is not None and reduction.exhausted in ("max_seconds", "max_solves")


def resume_subinterval(problem: Problem, reduction: Reduction, budget: Budget) -> Reduction:
    """Go on with a reduction that `is_resumable`."""
    assert reduction.projection is not None
    frame, expansion = reduction.projection.frame, reduction.projection.expansion
    if not expansion.converged:
        expansion = first_expansion(problem, frame.typical_gap / frame.sensitivity, budget)
    return enrich(problem, expansion, reduction.projection, budget=budget)


def interpolate_subinterval(
    problem: Problem, reduction: Reduction, budget: Budget
) -> Interpolation:
    """Polynomial pieces through the eigenpairs of a reduction.

    The pieces add samples. If those show too large an error, the reduction is enriched again.
    """
    if reduction.projection is None:
        # These spans meet at the breakpoints. At a jump, they must end on neighbouring floats.
        spans = breakpoints.spans(problem.sampler, problem.subinterval, problem.breakpoints, budget)
        reduction = replace(reduction, spans=spans)
    found, tolerances = interpolate(problem, reduction, budget), problem.tolerances
    for _ in range(_PASSES):
        before = found.reduction.projection
        if not before or found.exhausted or found.reduction.unverified:
            break
        requests = Requests.of(joined(found.estimates), tolerances.fit, before.frame, tolerances)
        if not (any(requests) and before.expansion.converged):
            break
        again = enrich(problem, before.expansion, before, requests=requests, budget=budget)
        if again.unverified and not budget.allows():  # Time ran out before the new checks ended.
            return found._replace(exhausted=budget.exhausted)
        assert again.projection is not None
        if _resolution(again.projection) == _resolution(before):
            break
        found = interpolate(problem, again, budget)
    return found


def enrich(
    problem: Problem,
    expansion: Expansion,
    start: Frame | Projection,
    *,
    requests: Requests | None = None,
    budget: Budget,
) -> Reduction:
    """Grow the frame and refine the expansion in turn, until the reduction requests neither."""
    requests = requests or Requests()
    for passes_left in range(_PASSES, -1, -1):
        if requests.expansion_error:
            expansion = expand_spans(problem, expansion.spans, requests.expansion_error, budget)
        reduction = reduce(
            problem,
            expansion,
            start,
            requests=requests,
            may_request=passes_left > 0,
            budget=budget,
        )
        if not any(reduction.requests):
            break
        assert reduction.projection is not None
        start, requests = reduction.projection, reduction.requests
    return reduction


def chebyshev_anchors(problem: Problem, count: int, budget: Budget) -> Anchors:
    """Exact solves at `gfi.chebyshev.nodes`, in float64 whatever JAX's precision."""
    with jax.enable_x64():
        nodes = np.asarray(chebyshev.nodes(count, problem.subinterval))
    anchors = problem.solver.solve(nodes, None, budget, least=count)
    problem.solver.require_gap(anchors)
    problem.sampler.finish_checks(problem.checks, budget)
    return anchors


def first_expansion(problem: Problem, gap: float, budget: Budget) -> Expansion:
    """An expansion whose error keeps to its share of `tol` where the gap is a quarter of `gap`.

    It may take a third of the remaining time.
    """
    allowed, part = problem.tolerances.expansion * gap / 4, budget.part(1 / 3)
    problem.sampler.check(problem.checks, part)
    spans = breakpoints.spans(problem.sampler, problem.subinterval, problem.breakpoints, part)
    expansion = expand_spans(problem, spans, lambda *_: allowed, part)
    budget.exhausted = budget.exhausted or part.exhausted
    return expansion


def expand_spans(
    problem: Problem,
    spans: Sequence[Span],
    allowed: Callable[[float, float], float],
    budget: Budget,
) -> Expansion:
    """An expansion whose panels lie within `spans`, and have the error `allowed(start, stop)`."""
    samples = _SAMPLES * len(problem.checks)
    return expand(problem.sampler, spans, allowed, samples, budget, problem.tolerances.derivative)


def _resolution(projection: Projection) -> tuple[int, list[float]]:
    """The size of the frame and the error of each panel, one of which any enrichment changes."""
    return projection.frame.size, [panel.error for panel in projection.expansion.panels]
