"""The refined method: expand, reduce, and interpolate if that saves time (docs/method.md)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from gfi._fit.approximation.polynomials import Span
from gfi._fit.budget import Budget
from gfi._fit.interval import assemble, interpolation, stages, subintervals, uninterpolated
from gfi._fit.interval.assemble import ModelParts
from gfi._fit.interval.reduction_result import Reduction
from gfi._fit.problem import Problem
from gfi._fit.reduced_basis.frame import Frame
from gfi._util.parallel import WORKERS

T = TypeVar("T")

_BULKY = 10**8  # bytes of Qᵀ S(t) Q, above which the far smaller pieces are worth their time


def fit(problem: Problem, budget: Budget) -> ModelParts:
    """Cut the interval into subintervals, reduce each, and join them into a model."""
    narrowest = 2 * np.ptp(problem.subinterval) / len(problem.checks)
    first = subintervals.cut(
        problem.solver, problem.subinterval, narrowest, problem.tolerances.anchor, budget
    )
    problem.sampler.finish_checks(problem.checks, budget.part(1 / 4))
    reductions = _each(stages.reduce_subinterval, problem, first, budget)
    unfinished = {span: each for span, each in reductions.items() if stages.is_resumable(each)}
    if unfinished and len(reductions) > 1 and budget.seconds_left > 0:
        # The time and the solves that other subintervals did not use go to those that ran out.
        rest = replace(budget, max_bytes=budget.max_bytes * len(unfinished) / len(reductions))
        reductions |= _each(stages.resume_subinterval, problem, unfinished, rest)
    return _finish(problem, reductions, budget)


def fit_fixed(problem: Problem, num_anchors: int, budget: Budget) -> ModelParts:
    """Fit with exactly `num_anchors` eigensolves at Chebyshev nodes, and one frame."""
    anchors = stages.chebyshev_anchors(problem, num_anchors, budget)
    frame = Frame.of(anchors, problem.sampler, problem.solver, accuracy=None, is_fixed=True)
    expansion = stages.first_expansion(problem, frame.typical_gap / frame.sensitivity, budget)
    reduction = stages.enrich(problem, expansion, frame, budget=budget)
    return _finish(problem, {problem.subinterval: reduction}, budget)


def _finish(problem: Problem, reductions: dict[Span, Reduction], budget: Budget) -> ModelParts:
    """Interpolate the reductions, or store their operators if time is up or that is cheaper."""
    found, tol, n = list(reductions.values()), problem.tolerances.tol, problem.solver.n
    is_late = any(each.exhausted == "max_seconds" for each in found)
    is_worthwhile = interpolation.is_worthwhile(found, problem.num_queries, tol, n)
    is_worthwhile |= uninterpolated.projected_bytes(found) > _BULKY
    operators = partial(uninterpolated.parts, problem, found, budget)
    stored = operators() if is_late or not is_worthwhile else None
    if stored and (is_late or stored.converged(tol)):
        return stored
    # A full-order subinterval still counts its solves in the budget that its reduction had. Those
    # counts hold the whole fit to `max_solves` only if the subintervals take turns.
    in_turn = any(each.projection is None for each in found)
    pieces = _each(stages.interpolate_subinterval, problem, reductions, budget, in_turn=in_turn)
    parts = assemble.interpolated(list(pieces.values()), problem.tolerances, n)
    if parts.exhausted and not parts.converged(tol):
        stored = stored or operators()
    return min(filter(None, [parts, stored]), key=lambda each: each.shortfall(tol))


def _each(
    work: Callable[[Problem, Any, Budget], T],
    problem: Problem,
    items: dict[Span, Any],
    budget: Budget,
    *,
    in_turn: bool = False,
) -> dict[Span, T]:
    """`work` on each subinterval, with an even share of what is left of the budget."""
    count, solves = len(items), budget.solves_left
    # On threads, solves are shared out beforehand, so that their order cannot change the model.
    may_overlap = not in_turn and budget.max_steps == np.inf
    threaded = count > 1 and may_overlap and problem.sampler.suits_threads
    solver, run = problem.solver, problem.sampler.run_on_threads
    problem = problem._replace(solver=solver.on_one_thread()) if threaded else problem

    def one(index: int, subinterval: Span) -> T:
        share = min(1, (WORKERS if threaded else 1) / (count - index))
        done = index / count, (index + 1) / count
        part = budget.part(share, done=done, max_bytes=budget.max_bytes / count)
        if threaded:
            part = replace(part, meter=budget.meter.own(), max_solves=solves // count)
        return work(problem.within(subinterval), items[subinterval], part)

    tasks = [partial(one, *each) for each in enumerate(items)]
    return dict(zip(items, run(tasks) if threaded else [task() for task in tasks]))
