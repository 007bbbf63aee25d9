"""The fit over a whole range of t, which is an interval or a box.

`fit` sets up what both have in common: the sampler of the family, the eigensolver and the threads.
It then calls `interval/` or `box/`, and words a warning if their model misses the tolerance. Its
callers are `gfi.fit`, and the fit at given points when that decides to interpolate.

The *family* maps t to a symmetric matrix, and the *sampler* calls it, validates it and caches the
results. The *checks* are fixed parameters at which the fit compares its approximations with the
family. A graph with more than k components has no well-defined lowest k eigenvectors. If that shows
at all of a few checks, `fit` raises ValueError. If it shows at some, `fit` raises it too, or goes
on with a small budget and warns.
"""

from contextlib import ExitStack
from dataclasses import replace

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
from gfi._util.host_matrices import Matrix
from gfi._util.types import Times

_COMPONENT_CHECKS = 7  # the number of parameters at which components are counted before any solve
# A fit that is known not to converge gets this much work, in the unit of `gfi._solvers.work`. That
# is about ten seconds. It is counted and not timed, so that the model does not depend on the clock.
_WORK_IF_DISCONNECTED = 2e10
_WORK_PER_STEP = 2e6  # what one step of such a fit is taken to cost, beside its eigenproblem


def fit(
    family: CompletedFamily,
    k: int,
    interval: Times,
    options: Options,
    *,
    budget: Budget,
    given_points: np.ndarray | None = None,
) -> tuple[Model, str | None]:
    """Fit a model of the lowest k eigenpairs over the user's `interval`, which may be a box.

    `given_points` holds the only parameters at which the model will be queried, if those are known.
    The family is then checked at each of them, and derivatives in t are ignored.

    Returns:
        The model, and the text of a warning, or None if the model converged.
    """
    is_box = arguments.is_box(interval)
    if is_box:
        sides = arguments.parse_box(
            interval,
            is_sum=family.as_sum is not None,
            method=options.method,
            breakpoints=options.breakpoints,
        )
    else:
        sides = (arguments.parse_interval(interval),)
    bounds = sides if is_box else sides[0]
    start, stop = np.transpose(bounds)  # two numbers, or two opposite corners of a box
    checks = arguments.place_checks(bounds, options.num_checks, family.timescale)
    with ExitStack() as stack:
        middle = checks[len(checks) // 2]
        sampler = Sampler(family, middle, budget)  # calls the family there, and so learns n
        k = validation.as_integer("k", k, 1, sampler.n)
        base = arguments.parse_base(options.base, options.method, (sampler.n, k))
        threads = None
        if sampler.suits_threads:
            # NumPy, SciPy and XLA each keep a pool of threads, and on small blocks they collide.
            stack.enter_context(parallel.single_threaded_blas())
            threads = stack.enter_context(parallel.Pool(parallel.WORKERS))
            sampler.map = threads.map
        sampler.measure_noise(start, stop)  # increases `sampler.eps` if the family is noisy
        solver = Solver(
            sampler.matrix, middle, k, options.solver, executor=options.executor, threads=threads
        )
        problem = Problem(
            sampler=sampler,
            solver=solver,
            sides=sides,
            breakpoints=options.breakpoints,
            checks=checks,
            tolerances=tolerance.divide(options.tol, derivatives=given_points is None),
            num_queries=options.num_queries,
            stored_graph=family.stored_graph,
        )
        few_checks = checks[np.linspace(0, len(checks) - 1, _COMPONENT_CHECKS).astype(int)]
        disconnection = verdict.find_disconnection(sampler.matrix, few_checks, (start, stop), k)
        if disconnection:
            if disconnection.fraction == 1:
                raise ValueError(f"{disconnection.message}.")
            if solver.name in ("lanczos", "lobpcg") or given_points is not None:
                # These solvers are too slow to go on, and given points can be solved one by one.
                raise ValueError(
                    f"{disconnection.message}. With at=, fit answers at those of your points that "
                    "have a filter."
                )
            # The model cannot converge, but the rest of the interval may still be of use.
            budget.max_steps = _steps_if_disconnected(sampler.matrix(middle), solver.name)
        if is_box:
            model, shortfall = box_fit.fit(
                problem,
                budget,
                as_sum=family.as_sum,
                num_anchors=options.num_anchors,
                given_points=given_points,
            )
            exhausted = budget.exhausted
        else:
            if given_points is not None:
                sampler.sketch_all(given_points, budget)  # every sample serves as a check
            model, shortfall, exhausted = _fit_interval(problem, options, base, budget)
    if not solver.lowest_was_always_zero(sampler.eps):
        # A small λ₁ may then be real, so a query must not round it to zero. `_zero` is the size up
        # to which it would.
        model = replace(model, _zero=model_arrays.on_device(np.zeros(())))
    if model.converged:
        return model, None
    return model, verdict.explain(
        model, shortfall, options.describe_limit(exhausted), disconnection
    )


def _steps_if_disconnected(matrix: Matrix, solver_name: str) -> float:
    """The `Budget.max_steps` that amounts to `_WORK_IF_DISCONNECTED` for matrices like this."""
    work_per_solve = (
        work.lapack_cost(matrix.shape[0])
        if solver_name == "dense"
        else work.shift_invert_cost(matrix)
    )
    return _WORK_IF_DISCONNECTED / (_WORK_PER_STEP + work_per_solve)


def _fit_interval(
    problem: Problem, options: Options, base: np.ndarray | str | None, budget: Budget
) -> tuple[Model, verdict.Shortfall, str | None]:
    """Run the method that the options ask for, on a problem with one parameter.

    Returns:
        The model, its worst error, and the name of the limit that cut the fit short, if one did.
    """
    method, num_anchors = options.method, options.num_anchors
    if method == "grassmann":
        parts = paper_method.fit(problem, num_anchors, base, budget)
    elif num_anchors:
        parts = interval_fit.fit_fixed(problem, num_anchors, budget)
    else:
        parts = interval_fit.fit(problem, budget)
    model = assemble.build_model(
        parts, k=problem.k, tol=problem.tol, method=method, num_solves=budget.counter.solves
    )
    shortfall = verdict.interval_shortfall(
        model, parts.estimate, has_fixed_anchors=bool(num_anchors), family_eps=problem.sampler.eps
    )
    return model, shortfall, parts.exhausted
