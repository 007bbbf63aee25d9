"""The stages on one stretch. Each is run again for as long as a later one needs more of it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import jax
import numpy as np

from gfi import chebyshev
from gfi.fitting.budget import Budget
from gfi.fitting.estimate import Estimate
from gfi.fitting.expansion import breakpoints, expand
from gfi.fitting.expansion.panels import Expansion
from gfi.fitting.interpolation import Interpolation, interpolate
from gfi.fitting.polynomials import Span
from gfi.fitting.problem import Problem
from gfi.fitting.reduction import reduce, whole
from gfi.fitting.reduction.anchors import Anchors
from gfi.fitting.reduction.frame import Frame
from gfi.fitting.reduction.growth import FULL
from gfi.fitting.reduction.projection import Projection
from gfi.fitting.reduction.result import Needs, Reduction
from gfi.fitting.reduction.stretches import FIRST, ROOMY

PASSES = 8  # times that a stage is run again
_SAMPLES = 10  # for each check: a family that needs more is too rough to expand


def reduced(problem: Problem, anchors: Anchors, budget: Budget) -> Reduction:
    """The reduction in a frame, or the whole one where the family is too rough for a frame."""
    sampler, solver, shares = problem.sampler, problem.solver, problem.shares
    affordable, small = _affords_whole(problem, budget), solver.n <= ROOMY * solver.count
    # A frame takes twice its first anchors at least, and about one for each breakpoint.
    needed = solver.count * max(2 * FIRST, len(problem.breakpoints))
    if affordable and small and needed > FULL * solver.n:
        return _whole(problem, anchors, budget)
    frame = Frame.of(anchors, shares.anchor, sampler, solver)
    expansion = first_expansion(problem, frame.typical_gap / frame.exposure, budget)
    if affordable and not expansion.converged and not budget.spent:
        return _whole(problem, anchors, budget)
    limit = FULL * solver.n if affordable else np.inf
    reduction = settled(problem, expansion, frame, Needs(), limit, budget)
    if affordable and not budget.spent and _is_curable(reduction.estimate, shares.fit):
        return _whole(problem, anchors, budget)
    return reduction


def resumed(problem: Problem, reduction: Reduction, budget: Budget) -> Reduction:
    """A reduction that was cut short, with more to spend."""
    is_cut_short = reduction.spent in ("max_seconds", "max_solves")
    if not (is_cut_short and reduction.projection and budget.seconds_left > 0):
        return reduction
    frame, expansion = reduction.projection.frame, reduction.projection.expansion
    if not expansion.converged:
        expansion = first_expansion(problem, frame.typical_gap / frame.exposure, budget)
    return settled(problem, expansion, reduction.projection, Needs(), np.inf, budget)


def interpolated(problem: Problem, reduction: Reduction, budget: Budget) -> Interpolation:
    """Polynomial pieces through the eigenpairs of a reduction."""
    if reduction.projection is None:
        reduction = replace(reduction, spans=_spans(problem, budget))
    return interpolate(reduction, problem.sampler, problem.solver.k, problem.shares, budget)


def chebyshev_anchors(problem: Problem, count: int, budget: Budget) -> Anchors:
    """Exact solves at `gfi.chebyshev.nodes`, in float64 whatever JAX's precision."""
    with jax.enable_x64():
        nodes = np.asarray(chebyshev.nodes(count, problem.stretch))
    check = partial(problem.sampler.check, problem.checks, budget)
    anchors = problem.solver.solve(nodes, 0.0, budget, least=count, meanwhile=check)
    problem.solver.require_gap(anchors)
    problem.sampler.finish_checks(problem.checks, budget)
    return anchors


def first_expansion(problem: Problem, gap: float, budget: Budget) -> Expansion:
    """Fine enough for a quarter of this gap, in a third of the time."""
    allowed, part = problem.shares.expansion * gap / 4, budget.part(1 / 3)
    problem.sampler.check(problem.checks, part)
    expansion = expanded(problem, _spans(problem, part), lambda *_: allowed, part)
    budget.spent = budget.spent or part.spent
    return expansion


def expanded(
    problem: Problem,
    spans: Sequence[Span],
    allowed: Callable[[float, float], float],
    budget: Budget,
) -> Expansion:
    """Panels within `spans`, with the error `allowed` on each."""
    samples = _SAMPLES * len(problem.checks)
    return expand(problem.sampler, spans, allowed, samples, budget, problem.shares.slope)


def settled(
    problem: Problem,
    expansion: Expansion,
    start: Frame | Projection,
    needs: Needs,
    max_size: float,
    budget: Budget,
) -> Reduction:
    """Expand and reduce in turn, until the reduction needs nothing that they can give."""
    given = problem.sampler, problem.solver, problem.checks, problem.shares
    for passes in range(PASSES, -1, -1):
        if needs.allowed:
            expansion = expanded(problem, expansion.spans, needs.allowed, budget)
        reduction = reduce(expansion, start, needs, *given, max_size, passes > 0, budget)
        if not any(reduction.needs) or reduction.projection is None:
            break
        start, needs = reduction.projection, reduction.needs
    return reduction


def checked(
    problem: Problem,
    exact: whole.Exact | Reduction,
    error: Callable[[float, float], float] | None,
    budget: Budget,
) -> Reduction:
    """The whole reduction from these exact solves."""
    ends = np.r_[problem.stretch, problem.breakpoints].clip(*problem.stretch)
    spans = list(pairwise(np.unique(ends).tolist()))
    sampler, k = problem.sampler, problem.solver.k
    return whole.reduce(exact, spans, problem.checks, error, sampler, k, problem.shares, budget)


def _whole(problem: Problem, anchors: Anchors, budget: Budget) -> Reduction:
    return checked(
        problem, whole.Exact(problem.sampler, problem.solver, anchors, budget), None, budget
    )


def _affords_whole(problem: Problem, budget: Budget) -> bool:
    return whole.is_affordable(
        problem.solver, len(problem.checks), len(problem.breakpoints) + 1, budget
    )


def _spans(problem: Problem, budget: Budget) -> list[Span]:
    return breakpoints.spans(problem.sampler, problem.stretch, problem.breakpoints, budget)


def _is_curable(table: Estimate, tol: float) -> bool:
    """Exact solves help with everything but rounding."""
    return bool((table.crossings(tol)[1] & (table.error > 2 * table.of_rounding)).any())
