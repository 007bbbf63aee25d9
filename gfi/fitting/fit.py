"""`gfi.fit`: check the arguments, run a method, and warn if it fell short."""

import os
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from gfi import _checks, grassmann
from gfi.fitting import assemble, direct, paper, refined, verdict
from gfi.fitting import breakpoints as breaks
from gfi.fitting.anchors import Anchors
from gfi.fitting.budget import Budget, progress_bar
from gfi.fitting.problem import Problem
from gfi.fitting.sampler import LARGE, Sampler
from gfi.model import Model
from gfi.solvers.lowest import SOLVERS

__all__ = ["fit"]

_DEFAULT_TOL = {"float64": 1e-6, "float32": 1e-3}
_LEAST_TOL = {"float64": 1e-13, "float32": 2e-5}
_COARSEST = 1e-5  # of the interval: float32 must tell parameters this close apart
_CHECKS = 160
_THREADED = 300  # below this n, handing work to a thread takes longer than doing it
_SOLVES_SMALL, _SOLVES_LARGE = 60_000, 200
_blas = cache(ThreadpoolController)


def fit(
    family: Callable[[float], Any],
    k: int,
    interval: tuple[float, float],
    *,
    tol: float | None = None,
    num_anchors: int | None = None,
    method: str = "refined",
    base: Any = None,
    breakpoints: Iterable[float] = (),
    num_checks: int | None = None,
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
        interval: (start, stop), with both ends included.
        tol: the bound on d_F. By default 1e-6, or 1e-3 when JAX is in float32.
        num_anchors: solve exactly this often, at Chebyshev nodes. By default `fit` chooses.
        method: "refined", or "grassmann" for Algorithms 1 and 2 of the paper.
        base: the (n, k) base point of "grassmann". By default anchor N // 2.
        breakpoints: known kinks and jumps. Others are searched for, which takes longer.
        num_checks: at how many evenly spaced parameters the family is checked. An event between
            two of them can be missed. By default 160, or more if the family has a `timescale`.
        max_solves: by default 60,000 up to n = 2,000, and 200 above.
        max_seconds: refinement stops after this time. The step under way is finished.
        max_bytes: the limit on the frame and the pieces. It does not cover one eigensolve.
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
    interval, tol = checked_interval(interval), checked_tol(tol)
    checks = _check_points(family, interval, num_checks)
    known = np.r_[np.fromiter(breakpoints, float), getattr(family, "breakpoints", ())]
    if num_anchors is not None:
        num_anchors = _checks.integer("num_anchors", num_anchors, 1, max_solves)
    if max_solves is not None:
        max_solves = _checks.integer("max_solves", max_solves, 1)
    limits = _checks.positive("max_seconds", max_seconds), _checks.positive("max_bytes", max_bytes)

    with ExitStack() as stack:
        budget = Budget(0, *limits, stack.enter_context(progress_bar(progress)))
        middle = float(checks[len(checks) // 2])
        sampler = Sampler(family, middle, budget)
        k = _checks.integer("k", k, 1, sampler.n)
        base = _checked_base(base, method, (sampler.n, k))
        small = sampler.n <= direct.MAX_SIZE
        budget.max_solves = num_anchors or max_solves or (_SOLVES_SMALL if small else _SOLVES_LARGE)
        threads = None
        if sampler.sparse or sampler.n < LARGE:
            # NumPy, SciPy and XLA each keep a pool of threads, and on small blocks they collide.
            stack.enter_context(_blas().limit(limits=1))
            if sampler.n >= _THREADED:
                threads = stack.enter_context(ThreadPoolExecutor(min(2, os.cpu_count() or 1)))
        sampler.measure_noise(interval)
        anchors = Anchors(sampler, k, solver, executor or threads, middle)
        spans = breaks.spans(sampler, interval, known)
        problem = Problem(
            sampler, anchors, interval, spans, checks, tol, threads.map if threads else map
        )
        if method == "grassmann":
            parts = paper.fit(problem, num_anchors, base)
        elif num_anchors:
            nodes = paper.anchor_parameters(num_anchors, interval)
            parts = assemble.parts(refined.FrameFit(problem, nodes, 0.0).fixed(), tol)
        else:
            parts = assemble.parts(refined.fit(problem), tol)

    model = assemble.model(parts, anchors.parameters, k, tol, method, budget.solves)
    if not model.converged:
        message = verdict.explain(model, parts.estimate, budget, bool(num_anchors), sampler.eps)
        warnings.warn(message, verdict.ConvergenceWarning, stacklevel=2)
    return model


def checked_tol(tol: float | None) -> float:
    """The tolerance, if JAX's precision can reach it."""
    dtype = _checks.float_dtype().name
    tol = _DEFAULT_TOL[dtype] if tol is None else _checks.positive("tol", tol)
    if tol < _LEAST_TOL[dtype]:
        fix = f", or turn on x64: {_checks.X64_HINT}" if dtype == "float32" else ""
        raise ValueError(
            f"tol = {tol:g} is out of reach in {dtype}. Pass at least {_LEAST_TOL[dtype]:g}{fix}."
        )
    if tol >= 1:
        raise ValueError(f"tol = {tol:g} would allow almost any subspace. Pass a tol below 1.")
    return tol


def checked_interval(interval: Any) -> tuple[float, float]:
    """The interval, if JAX's precision can tell its parameters apart."""
    start, stop = _checks.interval(interval)
    dtype = _checks.float_dtype()
    if np.finfo(dtype).eps * max(abs(start), abs(stop)) > _COARSEST * (stop - start):
        fix = f", or turn on x64: {_checks.X64_HINT}" if dtype == np.float32 else ""
        raise ValueError(
            f"The interval ({start}, {stop}) is too far from zero for its width in {dtype.name}. "
            f"Measure t from its start{fix}."
        )
    return start, stop


def _check_points(family: Any, interval: tuple[float, float], count: int | None) -> np.ndarray:
    start, stop = interval
    if count is None:
        count = max(_CHECKS, int(2 * (stop - start) / getattr(family, "timescale", np.inf)))
    count = _checks.integer("num_checks", count, 1)
    # The irrational offset keeps them off the nodes, and off round numbers.
    return start + (stop - start) * (np.arange(count) + 2**-1.1) / count


def _checked_base(base: Any, method: str, shape: tuple[int, int]) -> np.ndarray | None:
    if base is None:
        return None
    if method != "grassmann":
        raise ValueError('Only method="grassmann" has a base point. Pass that, or leave out base.')
    if np.shape(base) != shape:
        raise ValueError(f"base has shape {np.shape(base)}. Pass a basis of shape {shape}.")
    grassmann.checked_basis(base)
    return np.linalg.qr(np.asarray(base, dtype=float))[0]
