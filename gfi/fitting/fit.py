"""`gfi.fit`: check the arguments, run a method, and warn if it fell short."""

import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from gfi import _checks, _threads, _times
from gfi._names import Names
from gfi.fitting import arguments, assemble, box, driver, paper, tolerance, verdict
from gfi.fitting.budget import Budget, Meter
from gfi.fitting.expansion.sampler import LARGE, Sampler
from gfi.fitting.problem import Problem
from gfi.fitting.reduction.anchors import Solver
from gfi.model import Model
from gfi.solvers.lowest import SOLVERS

__all__ = ["fit"]

_THREADED = 300  # below this n, handing work to a thread takes longer than doing it
_MAX_SOLVES = 60_000
_LOOKS = 7  # checks at which the components are counted before any solve
_HOPELESS = 6.0  # seconds for a model that is known not to converge


def fit(
    family: Callable[[Any], Any],
    k: int,
    interval: Any,
    *,
    tol: float | None = None,
    num_anchors: int | None = None,
    method: str = "refined",
    base: Any = None,
    breakpoints: Iterable[float] = (),
    num_checks: int | None = None,
    num_queries: int | None = None,
    max_solves: int | None = None,
    max_seconds: float = 900.0,
    max_bytes: float = 8 * 2**30,
    solver: str = "auto",
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Model:
    """A model of the lowest k eigenpairs of `family(t)`, for every t in `interval`.

    If the model does not meet `tol`, its `converged` is False, and a `ConvergenceWarning` says
    how large the error is, where, and what to try.

    Args:
        family: takes a float, and returns a symmetric n × n NumPy, JAX or SciPy sparse matrix.
        k: how many eigenpairs. It must not split a repeated eigenvalue.
        interval: (start, stop), with both ends included. Or a box [(a₁, b₁), …, (a_d, b_d)], for
            a family that takes a (d,) array: see docs/method.md for what `converged` means there.
        tol: the bound on d_F. By default 1e-6, or 1e-3 when JAX is in float32.
        num_anchors: solve exactly this often, at Chebyshev nodes or, in a box, at the centre,
            two corners and quasi-random points. By default `fit` chooses.
        method: "refined", or "grassmann" for Algorithms 1 and 2 of the paper.
        base: the (n, k) base point of "grassmann", or "karcher" for the mean of the anchors. By
            default anchor N // 2.
        breakpoints: known kinks and jumps. Others are searched for, which takes longer.
        num_checks: at how many evenly spaced parameters the family is checked. An event between
            two of them can be missed. By default 160, or more if the family has a `timescale`,
            and 256 in a box.
        num_queries: at how many values of t the model will be asked, by default very many. For
            few, it is cheaper to solve a small eigenproblem at each. The contract is the same.
        max_solves: by default 60,000.
        max_seconds: a fit that runs out of time returns a model that is coarse everywhere. It may
            take half as long again, or the time of one solve.
        max_bytes: the limit on the frames and the pieces. It does not cover one eigensolve.
        solver: as for `lowest_eigenpairs`.
        executor: a `concurrent.futures.Executor` for the anchors. It is sent matrices, so the
            family need not be picklable.
        progress: whether to show a progress bar. By default, for long fits on a terminal.

    >>> model = fit(lambda t: np.diag([t, 1 - t, 2.0]), 1, (0.0, 1.0))
    >>> model.converged, model.crossings.round(6).tolist()
    (True, [0.5])
    """
    if not callable(family):
        raise TypeError(
            f"family must be a function of t that returns a matrix, not {type(family).__name__}. "
            "For matrices at given parameters, see gfi.families.snapshots and gfi.fit_samples."
        )
    _checks.choice("method", method, ("refined", "grassmann"))
    _checks.choice("solver", solver, SOLVERS)
    known = np.r_[
        np.asarray(_times.seconds(list(breakpoints)), float), getattr(family, "breakpoints", ())
    ]
    several, tol = arguments.is_box(interval), arguments.checked_tol(tol)
    interval = (
        arguments.checked_box(interval, family, method, known)
        if several
        else arguments.checked_interval(interval)
    )
    checks = arguments.check_points(family, interval, num_checks)
    queries = np.inf if num_queries is None else _checks.integer("num_queries", num_queries, 1)
    if num_anchors is not None:
        num_anchors = _checks.integer("num_anchors", num_anchors, 1, max_solves)
    limits = {
        "max_seconds": _checks.positive("max_seconds", max_seconds),
        "max_solves": _checks.integer(
            "max_solves", _MAX_SOLVES if max_solves is None else max_solves, 1
        ),
        "max_bytes": _checks.positive("max_bytes", max_bytes),
    }
    meter = Meter(progress)
    budget = Budget(
        meter, time.monotonic() + max_seconds, num_anchors or limits["max_solves"], max_bytes
    )

    with ExitStack() as stack:
        stack.enter_context(meter.bar)
        middle = checks[len(checks) // 2]
        sampler = Sampler(family, middle, budget)
        k = _checks.integer("k", k, 1, sampler.n)
        base = arguments.checked_base(base, method, (sampler.n, k))
        threads = None
        if sampler.sparse or sampler.n < LARGE:
            # NumPy, SciPy and XLA each keep a pool of threads, and on small blocks they collide.
            stack.enter_context(_threads.single_blas())
            if sampler.n >= _THREADED:
                threads = stack.enter_context(ThreadPoolExecutor(_threads.WORKERS))
        sampler.measure_noise(*np.transpose(interval))
        exact = Solver(sampler.matrix, middle, k, solver, executor, threads)
        whole = getattr(family, "_whole", lambda: None)
        problem = Problem(
            sampler, exact, interval, known, checks, tolerance.share(tol), queries, whole
        )
        looks = checks[np.linspace(0, len(checks) - 1, _LOOKS).astype(int)]
        apart = verdict.falls_apart(sampler.matrix, looks, interval, k)
        if apart and (apart.share == 1 or exact.name in ("lanczos", "lobpcg")):
            raise ValueError(f"{apart.message}.")
        if apart:  # the rest of the interval may still be of use
            budget.deadline = min(budget.deadline, time.monotonic() + _HOPELESS)
        if several:
            model, shortfall = box.fit(problem, family, num_anchors, budget)
            spent = budget.spent
        else:
            model, shortfall, spent = _one_parameter(problem, method, num_anchors, base, budget)

    if (vertices := getattr(family, "vertices", None)) is not None:
        model = replace(model, _names=Names(vertices))
    if not model.converged:
        message = verdict.explain(model, shortfall, spent and f"{spent} = {limits[spent]:g}", apart)
        warnings.warn(message, verdict.ConvergenceWarning, stacklevel=2)
    return model


def _one_parameter(
    problem: Problem, method: str, num_anchors: int | None, base: Any, budget: Budget
) -> tuple[Model, verdict.Shortfall, str | None]:
    if method == "grassmann":
        parts = paper.fit(problem, num_anchors, base, budget)
    elif num_anchors:
        parts = driver.fit_fixed(problem, num_anchors, budget)
    else:
        parts = driver.fit(problem, budget)
    model = assemble.model(parts, problem.solver.k, problem.shares.tol, method, budget.meter.solves)
    return (
        model,
        verdict.shortfall(model, parts.estimate, bool(num_anchors), problem.sampler.eps),
        parts.spent,
    )
