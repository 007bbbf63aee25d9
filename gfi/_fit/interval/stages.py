"""The stages of a fit on one subinterval, and the loops that repeat them until the error is small.

The *family* is a symmetric n × n matrix S(t), whose lowest k eigenpairs are wanted. The *expansion*
approximates it by Σ c_j(t) S_j, with polynomials c_j on each of several *panels*. The *reduction*
grows an orthonormal basis Q (the *frame*) from the eigenvectors at a few parameters (the
*anchors*), and estimates the error of Rayleigh-Ritz in it. The *interpolation* fits polynomial
*pieces* to the Ritz vectors. A later stage can find that an earlier one was too coarse, and then
returns `Requests` for more anchors or a finer expansion.

`interval_fit.py` calls `reduce_subinterval`, `resume_subinterval` and `interpolate_subinterval`.
The first also chooses between a frame and the *full-order problem*, in which S(t) itself is solved
at every sample. The `projection` of a reduction holds Q and Qᵀ S(t) Q, and is None in that case.

A `Problem` holds the family, its known kinks and jumps (*breakpoints*), evenly spaced test
parameters (*checks*), and the tolerance of each stage. A `Budget` limits time, solves and memory,
and `exhausted` names the limit that was reached, if any.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import jax
import numpy as np

from gfi import chebyshev
from gfi._fit.anchors import Anchors
from gfi._fit.approximation import breakpoints
from gfi._fit.approximation.panels import Expansion, Panel
from gfi._fit.approximation.polynomials import Span
from gfi._fit.budget import Budget
from gfi._fit.estimate import join_estimates
from gfi._fit.interval import full_order
from gfi._fit.interval.expansion import expand
from gfi._fit.interval.interpolation import Interpolation, interpolate
from gfi._fit.interval.reduction import reduce
from gfi._fit.interval.reduction_result import Reduction, Requests
from gfi._fit.interval.subintervals import FIRST_ANCHORS, SMALL_GRAPH
from gfi._fit.problem import Problem
from gfi._fit.reduced_basis.frame import Frame
from gfi._fit.reduced_basis.projection import Projection

_MAX_FRAME_FRACTION = 0.8  # a frame with more than this fraction of n vectors saves nothing
_MAX_PASSES = 8  # how often a stage may request more anchors or a finer expansion
_SAMPLES_PER_CHECK = 10  # an expansion may call the family this many times for each check


def reduce_subinterval(problem: Problem, anchors: Anchors, budget: Budget) -> Reduction:
    """Reduce the problem to a frame that starts from `anchors`, or else use the full-order problem.

    The full-order problem is used in three cases, if the budget covers it: the graph is so small
    that a frame would nearly span the space, the family is too rough for polynomials, or a frame
    was built and misses the tolerance.
    """
    solver, tolerances = problem.solver, problem.tolerances
    affordable = full_order.is_affordable(problem, budget)
    use_full_order = partial(full_order.from_solves, problem, budget)
    # A frame takes at least its first anchors, and about one for each breakpoint. Each anchor adds
    # `num_pairs` vectors, a few more than k.
    expected_size = solver.num_pairs * max(FIRST_ANCHORS, len(problem.breakpoints))
    is_small = solver.n <= SMALL_GRAPH * solver.num_pairs
    if affordable and is_small and expected_size > _MAX_FRAME_FRACTION * solver.n:
        return use_full_order()
    frame = Frame.of(anchors, problem.sampler, solver, accuracy=tolerances.anchor)
    expansion = first_expansion(problem, frame.effective_gap, budget)
    if affordable and not expansion.converged and not budget.exhausted:
        return use_full_order()
    reduction = enrich(problem, expansion, frame, budget=budget)
    estimate = reduction.estimate
    # Exact solves remove every error but rounding, so they help where that is under half of it.
    is_avoidable = estimate.error > 2 * estimate.rounding_error
    would_help = (estimate.failing_cells(tolerances.fit) & is_avoidable).any()
    return use_full_order() if affordable and not budget.exhausted and would_help else reduction


def is_resumable(reduction: Reduction) -> bool:
    """Whether the reduction has a frame, and ran out of time or solves."""
    return reduction.projection is not None and reduction.exhausted in ("max_seconds", "max_solves")


def resume_subinterval(problem: Problem, reduction: Reduction, budget: Budget) -> Reduction:
    """Continue a reduction that `is_resumable`, with a new budget."""
    assert reduction.projection is not None
    frame, expansion = reduction.projection.frame, reduction.projection.expansion
    if not expansion.converged:
        expansion = first_expansion(problem, frame.effective_gap, budget)
    return enrich(problem, expansion, reduction.projection, budget=budget)


def interpolate_subinterval(
    problem: Problem, reduction: Reduction, budget: Budget
) -> Interpolation:
    """Fit polynomial pieces to the eigenpairs of a reduction.

    That takes new samples of the Ritz pairs. If those show too large an error, the reduction is
    enriched, and the pieces are fitted again.
    """
    if reduction.projection is None:
        # The full-order problem's spans meet at the breakpoints. But at a jump, the pieces on both
        # sides must end on adjacent floats.
        spans = breakpoints.spans(problem.sampler, problem.interval, problem.breakpoints, budget)
        reduction = replace(reduction, spans=spans)
    tolerances = problem.tolerances
    result = interpolate(problem, reduction, budget)
    for _ in range(_MAX_PASSES):
        before = result.reduction.projection
        if not before or result.exhausted or result.reduction.unverified:
            break
        requests = Requests.of(
            join_estimates(result.estimates), tolerances.fit, before.frame, tolerances
        )
        if not (requests.any and before.expansion.converged):
            break
        enriched = enrich(problem, before.expansion, before, requests=requests, budget=budget)
        if enriched.unverified and not budget.allows():  # Time ran out before the new checks ended.
            return result._replace(exhausted=budget.exhausted)
        assert enriched.projection is not None
        if _resolution(enriched.projection) == _resolution(before):
            break
        result = interpolate(problem, enriched, budget)
    return result


def enrich(
    problem: Problem,
    expansion: Expansion[Panel],
    start: Frame | Projection[Panel],
    *,
    requests: Requests | None = None,
    budget: Budget,
) -> Reduction:
    """Grow the frame and refine the expansion in turn, until the reduction requests neither.

    Args:
        problem: the problem on one subinterval.
        expansion: the approximation of the family to start from.
        start: the frame to start from, or its projection from an earlier reduction.
        requests: what the first pass should do, if the caller already knows of errors.
        budget: the limits on all passes together.
    """
    requests = requests or Requests()
    for passes_left in range(_MAX_PASSES, -1, -1):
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
        if not reduction.requests.any:
            break
        assert reduction.projection is not None
        start, requests = reduction.projection, reduction.requests
    return reduction


def chebyshev_anchors(problem: Problem, count: int, budget: Budget) -> Anchors:
    """Solve to rounding at `count` Chebyshev nodes, and sample the family at its checks."""
    with jax.enable_x64():
        nodes = np.asarray(chebyshev.nodes(count, problem.interval))
    anchors = problem.solver.solve(nodes, accuracy=None, budget=budget, at_least=count)
    problem.solver.require_gap(anchors)
    problem.sampler.finish_checks(problem.checks, budget)
    return anchors


def first_expansion(problem: Problem, gap: float, budget: Budget) -> Expansion[Panel]:
    """Expand the family accurately enough for a gap after eigenvalue k that is a quarter of `gap`.

    `gap` is a typical value, and the quarter leaves room for narrower ones. The work may take a
    third of the remaining time. If that does not suffice, the expansion stays coarse, and `budget`
    is marked as exhausted.
    """
    allowed = problem.tolerances.expansion * gap / 4
    portion = budget.portion(1 / 3)
    problem.sampler.sketch_all(problem.checks, portion)  # every sample then tests the panels
    spans = breakpoints.spans(problem.sampler, problem.interval, problem.breakpoints, portion)
    expansion = expand_spans(problem, spans, lambda _start, _stop: allowed, portion)
    budget.exhausted = budget.exhausted or portion.exhausted
    return expansion


def expand_spans(
    problem: Problem,
    spans: Sequence[Span],
    allowed: Callable[[float, float], float],
    budget: Budget,
) -> Expansion[Panel]:
    """Expand the family on `spans`, with the error `allowed(start, stop)` on each panel."""
    return expand(
        problem.sampler,
        spans,
        allowed,
        max_samples=_SAMPLES_PER_CHECK * len(problem.checks),
        derivative_tol=problem.tolerances.derivative,
        budget=budget,
    )


def _resolution(projection: Projection[Panel]) -> tuple[int, list[float]]:
    """The size of the frame and the error of each panel. If neither changed, nothing was gained."""
    return projection.frame.size, [panel.error for panel in projection.expansion.panels]
