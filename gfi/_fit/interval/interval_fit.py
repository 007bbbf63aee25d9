"""The default method over an interval, from the first eigensolves to the parts of a model.

The model gives the lowest k eigenpairs of a symmetric matrix S(t) at any t. `domain.py` calls
`fit`, or `fit_fixed` if the user chose the number of *anchors* (the parameters at which the full
eigenproblem is solved). This module divides the `Budget` (the limits on time, solves and memory)
and the threads among the subintervals, and decides whether interpolation is worth its cost.

The work on a single subinterval is in `stages.py`. It first gives a `Reduction`: eigenpairs at any
t with an error estimate, from the small matrix Qᵀ S(t) Q for a reduced basis Q, the *frame*. A
reduction whose `projection` is None has no frame, and solves S(t) itself. Its `exhausted` names the
limit that cut it short, if one did.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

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
Item = TypeVar("Item")

# If Qᵀ S(t) Q would take more bytes than this, the model is interpolated even for a few queries,
# because that makes it far smaller.
_MAX_OPERATOR_BYTES = 10**8


def fit(problem: Problem, budget: Budget) -> ModelParts:
    """Cut the interval into subintervals, reduce each, and join them into a model."""
    # The checks are evenly spaced parameters, at which every approximation is compared with S(t).
    first_anchors = subintervals.cut(
        problem.solver,
        problem.interval,
        min_width=2 * np.ptp(problem.interval) / len(problem.checks),  # room for two checks
        accuracy=problem.tolerances.anchor,
        budget=budget,
    )
    # Evaluate S at the checks, in at most a quarter of the remaining time.
    problem.sampler.finish_checks(problem.checks, budget.portion(1 / 4))
    reductions = _map_subintervals(stages.reduce_subinterval, problem, first_anchors, budget)
    unfinished = {span: each for span, each in reductions.items() if stages.is_resumable(each)}
    if unfinished and len(reductions) > 1 and budget.seconds_left > 0:
        # The time and the solves that other subintervals did not use go to those that ran out.
        leftover = replace(budget, max_bytes=budget.max_bytes * len(unfinished) / len(reductions))
        reductions |= _map_subintervals(stages.resume_subinterval, problem, unfinished, leftover)
    return _finish(problem, reductions, budget)


def fit_fixed(problem: Problem, num_anchors: int, budget: Budget) -> ModelParts:
    """Fit with exactly `num_anchors` eigensolves at Chebyshev nodes, and one fixed frame."""
    anchors = stages.chebyshev_anchors(problem, num_anchors, budget)
    frame = Frame.of(anchors, problem.sampler, problem.solver, accuracy=None, is_fixed=True)
    # The expansion S(t) ≈ Σ c_j(t) S_j makes Qᵀ S(t) Q cheap. `enrich` refines it as needed.
    expansion = stages.first_expansion(problem, frame.effective_gap, budget)
    reduction = stages.enrich(problem, expansion, frame, budget=budget)
    return _finish(problem, {problem.interval: reduction}, budget)


def _finish(problem: Problem, reductions: dict[Span, Reduction], budget: Budget) -> ModelParts:
    """Build a model that interpolates the eigenvectors, or one that stores the matrices to solve.

    Storing is tried first if time is up, and its result is then final. It is also tried first if
    interpolation is not worth its cost, but must then converge. Last, it is the fallback if a limit
    keeps the interpolation from converging. If both kinds of model get built, the one that misses
    the tolerance by less is returned.
    """
    in_order, tol, n = list(reductions.values()), problem.tol, problem.n
    is_late = any(reduction.exhausted == "max_seconds" for reduction in in_order)
    is_worthwhile = interpolation.is_worthwhile(in_order, problem.num_queries, tol, n)
    is_worthwhile |= uninterpolated.projected_bytes(in_order) > _MAX_OPERATOR_BYTES
    # This returns None if the matrices cannot be stored.
    store_operators = partial(uninterpolated.model_parts, problem, in_order, budget)
    stored = store_operators() if is_late or not is_worthwhile else None
    if stored and (is_late or stored.converged(tol)):
        return stored
    # A subinterval without a frame solves the full problem at each new sample, and counts that in
    # the budget of its reduction. Those counts only keep the whole fit within `max_solves` if the
    # subintervals take turns.
    in_turn = any(reduction.projection is None for reduction in in_order)
    interpolations = _map_subintervals(
        stages.interpolate_subinterval, problem, reductions, budget, in_turn=in_turn
    )
    interpolated = assemble.interpolated_parts(list(interpolations.values()), problem.tolerances, n)
    if interpolated.exhausted and not interpolated.converged(tol):
        stored = stored or store_operators()
    if stored and stored.missing_digits(tol) < interpolated.missing_digits(tol):
        return stored
    return interpolated


def _map_subintervals(
    work: Callable[[Problem, Item, Budget], T],
    problem: Problem,
    items: dict[Span, Item],
    budget: Budget,
    *,
    in_turn: bool = False,
) -> dict[Span, T]:
    """Call `work` on the item of each subinterval, with an even portion of the remaining budget.

    The calls run on threads, unless `in_turn` is set or the problem does not suit threads.
    """
    count, solves_left = len(items), budget.solves_left
    # With a limit on the steps, their order decides where the fit stops, so it must be fixed.
    may_overlap = not in_turn and budget.max_steps is None
    threaded = count > 1 and may_overlap and problem.sampler.suits_threads
    if threaded:
        problem = problem._replace(solver=problem.solver.on_one_thread())

    def work_on(index: int, subinterval: Span) -> T:
        # The subintervals to come share the remaining time. On threads, `WORKERS` run at once.
        fraction = min(1, (WORKERS if threaded else 1) / (count - index))
        portion = replace(
            budget.portion(fraction),
            progress_range=(index / count, (index + 1) / count),
            max_bytes=budget.max_bytes / count,
        )
        if threaded:
            # The solves are divided beforehand, so that the threads' pace cannot change the model.
            counter = budget.counter.for_thread()
            portion = replace(portion, counter=counter, max_solves=solves_left // count)
        return work(problem.restrict(subinterval), items[subinterval], portion)

    tasks = [partial(work_on, index, subinterval) for index, subinterval in enumerate(items)]
    results = problem.sampler.run_on_threads(tasks) if threaded else [task() for task in tasks]
    return dict(zip(items, results))
