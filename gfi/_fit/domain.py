"""The fit over a whole interval or box: set up the problem, and run a method on it."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from gfi._fit import arguments, model_arrays, tolerance, verdict
from gfi._fit.anchors import Solver
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.box import box_fit
from gfi._fit.budget import Budget
from gfi._fit.family import CompletedFamily
from gfi._fit.interval import assemble, interval_fit, paper_method
from gfi._fit.options import Options
from gfi._fit.problem import Problem
from gfi._model.model import Model
from gfi._solvers import work
from gfi._util import parallel, validation

_LOOKS = 7  # checks at which the components are counted before any solve
# The work for a model that is known not to converge, and that of a step beside its eigenproblem.
# It is about ten seconds in all, but counted, so that the model does not depend on the clock.
_HOPELESS, _STEP = 2e10, 2e6


def fit(
    family: CompletedFamily,
    k: int,
    interval: Any,
    options: Options,
    budget: Budget,
    given: np.ndarray | None = None,
) -> tuple[Model, str]:
    """The model, and the text of a warning if it did not converge.

    `given` holds parameters at which answers are wanted. The family is checked at each of them.
    """
    several = arguments.is_box(interval)
    interval = (
        arguments.checked_box(
            interval, family.as_sum is not None, options.method, options.breakpoints
        )
        if several
        else arguments.checked_interval(interval)
    )
    checks = arguments.check_points(interval, options.num_checks, family.timescale)
    with ExitStack() as stack:
        middle = checks[len(checks) // 2]
        sampler = Sampler(family, middle, budget)
        k = validation.integer("k", k, 1, sampler.n)
        base = arguments.checked_base(options.base, options.method, (sampler.n, k))
        threads = None
        if sampler.suits_threads:
            # NumPy, SciPy and XLA each keep a pool of threads, and on small blocks they collide.
            stack.enter_context(parallel.single_blas())
            threads = stack.enter_context(parallel.Pool(parallel.WORKERS))
            sampler.map = threads.map
        sampler.measure_noise(*np.transpose(interval))
        problem = Problem(
            sampler=sampler,
            solver=Solver(sampler.matrix, middle, k, options.solver, options.executor, threads),
            interval=interval,
            breakpoints=options.breakpoints,
            checks=checks,
            tolerances=tolerance.divide(options.tol, derivatives=given is None),
            num_queries=options.num_queries,
            stored_graph=family.stored_graph,
        )
        looks = checks[np.linspace(0, len(checks) - 1, _LOOKS).astype(int)]
        apart = verdict.find_disconnection(sampler.matrix, looks, interval, k)
        if apart:
            slow = problem.solver.name in ("lanczos", "lobpcg")
            if apart.share == 1 or slow or given is not None:
                advice = " With at=, fit answers at those of your points that have a filter."
                raise ValueError(f"{apart.message}.{advice * (apart.share < 1)}")
            # The rest of the interval may still be of use.
            is_dense, matrix = problem.solver.name == "dense", sampler.matrix(middle)
            cost = work.lapack(sampler.n) if is_dense else work.factorization(matrix)
            budget.max_steps = _HOPELESS / (_STEP + cost)
        if several:
            model, shortfall = box_fit.fit(
                problem, family.as_sum, options.num_anchors, budget, given
            )
            exhausted = budget.exhausted
        else:
            if given is not None:
                sampler.check(given, budget)
            model, shortfall, exhausted = _one_parameter(problem, options, base, budget)
    if not problem.solver.found_only_zero(sampler.eps):  # then a small λ₁ is no error of the model
        model = replace(model, _zero=model_arrays.on_device(np.zeros(())))
    if model.converged:
        return model, ""
    return model, verdict.explain(model, shortfall, options.limit(exhausted), apart)


def _one_parameter(
    problem: Problem, options: Options, base: Any, budget: Budget
) -> tuple[Model, verdict.Shortfall, str | None]:
    method, num_anchors = options.method, options.num_anchors
    if method == "grassmann":
        parts = paper_method.fit(problem, num_anchors, base, budget)
    elif num_anchors:
        parts = interval_fit.fit_fixed(problem, num_anchors, budget)
    else:
        parts = interval_fit.fit(problem, budget)
    model = assemble.model(
        parts, problem.solver.k, problem.tolerances.tol, method, budget.meter.solves
    )
    return (
        model,
        verdict.shortfall(model, parts.estimate, bool(num_anchors), problem.sampler.eps),
        parts.exhausted,
    )
