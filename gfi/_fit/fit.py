"""`gfi.fit`: check the arguments, run a method, and warn if it fell short."""

import time
import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from gfi._fit import arguments, domain, verdict
from gfi._fit.budget import Budget, Meter
from gfi._fit.family import CompletedFamily, Family
from gfi._fit.options import Options
from gfi._fit.points import points_fit
from gfi._model.model import Model
from gfi._solvers.lowest import SOLVERS
from gfi._util import timestamps, validation
from gfi._util.naming import Names
from gfi._util.types import FamilyFunction

__all__ = ["fit"]

_MAX_SOLVES = 60_000


def fit(
    family: FamilyFunction | Family,
    k: int,
    interval: Any = None,
    *,
    at: Any = None,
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
    """A model of the lowest k eigenpairs of `family(t)`, at given points or over an interval.

    Pass `at` if you know the values of t at which you want answers. `fit` then solves each,
    predicts each from its neighbours, or interpolates between a few, whichever it expects to be
    cheapest. Leave it out for a model that answers at every t in `interval`, with derivatives in t.

    If the model does not meet `tol`, its `converged` is False, and a `ConvergenceWarning` says
    how large the error is, where, and what to try.

    Args:
        family: takes a float, or a (d,) array for d parameters, and returns a symmetric n × n
            NumPy, JAX or SciPy sparse matrix.
        k: how many eigenpairs. The filter is not defined where eigenvalues k and k + 1 are equal.
        interval: (start, stop), with both ends included. Or a box [(a₁, b₁), …, (a_d, b_d)], for
            a family that takes a (d,) array: see docs/method.md for what `converged` means there.
            By default the family's own. With `at` it is optional, and allows `fit` to call the
            family between the points.
        at: the points, in any order: (T,) numbers or dates, or (T, d) for a family that takes a
            (d,) array. The family gets them as floats, and dates as seconds since 1970. A point at
            which the filter is not defined is named in the warning, and does not affect the others.
            `at` cannot be combined with `num_anchors`, `method`, `base` or `num_queries`, and
            `breakpoints` and `num_checks` only matter if `fit` interpolates.
        tol: the bound on d_F, the Frobenius distance between the computed projector and the true
            one. By default 1e-6, or 1e-3 when JAX is in float32.
        num_anchors: solve exactly this often, at Chebyshev nodes or, in a box, at the centre,
            two corners and quasi-random points. By default `fit` chooses.
        method: "refined", or "grassmann" for Algorithms 1 and 2 of the paper.
        base: the (n, k) base point of "grassmann", or "karcher" for the mean of the anchors. By
            default anchor N // 2.
        breakpoints: known kinks and jumps. Others are searched for, which takes longer.
        num_checks: at how many evenly spaced parameters the family is checked. An event between
            two of them can be missed. By default 160, or more if the family has a `timescale`,
            and 256 in a box.
        num_queries: at how many values of t the model will be asked, if you know that but not
            the values. By default very many. For few, it is cheaper to solve a small eigenproblem
            at each. The contract is the same.
        max_solves: by default 60,000, and one more for each point of `at`.
        max_seconds: a fit that runs out of time returns a model that is coarse everywhere. It may
            take half as long again, or the time of one solve. With `at`, the points that it did
            not reach give NaN.
        max_bytes: the limit on the size of the model. It does not cover one eigensolve. With
            `at`, a model that would be larger raises ValueError before most of the work is done.
        solver: as for `lowest_eigenpairs`.
        executor: a `concurrent.futures.Executor` for the eigensolves. It is sent matrices, so
            the family need not be picklable.
        progress: whether to show a progress bar. By default, for long fits on a terminal.

    >>> model = fit(lambda t: np.diag([t, 1 - t, 2.0]), 1, (0.0, 1.0))
    >>> model.converged, model.crossings.round(6).tolist()
    (True, [0.5])
    >>> model = fit(lambda t: np.diag([t, 1 - t, 2.0]), 1, at=[0.75, 0.25])
    >>> model.converged, model.points.tolist()
    (True, [0.25, 0.75])
    """
    if not callable(family):
        raise TypeError(
            f"family must be a function of t that returns a matrix, not {type(family).__name__}. "
            "For matrices at given parameters, see gfi.families.snapshots and gfi.fit_samples."
        )
    validation.choice("method", method, ("refined", "grassmann"))
    validation.choice("solver", solver, SOLVERS)
    completed = CompletedFamily.of(family)
    own = completed.interval
    if at is None and interval is None and own is None:
        raise TypeError(
            "fit needs to know the values of t. Pass at= for given points, or an interval "
            "(start, stop) for all between."
        )
    if at is not None:
        arguments.refuse_with_points(
            num_anchors=num_anchors is not None,
            method=method != "refined",
            base=base is not None,
            num_queries=num_queries is not None,
        )
    given = None if at is None else arguments.checked_points(at, interval)
    if num_anchors is not None:
        num_anchors = validation.integer("num_anchors", num_anchors, 1, max_solves)
    if max_solves is None:
        max_solves = _MAX_SOLVES + (len(given.values) if given else 0)
    known = np.asarray(timestamps.seconds(list(breakpoints)), float)
    options = Options(
        tol=arguments.checked_tol(tol),
        num_anchors=num_anchors,
        method=method,
        base=base,
        breakpoints=np.r_[known, completed.breakpoints],
        num_checks=num_checks
        if num_checks is None
        else validation.integer("num_checks", num_checks, 1),
        num_queries=np.inf
        if num_queries is None
        else validation.integer("num_queries", num_queries, 1),
        solver=solver,
        executor=executor,
        limits={
            "max_seconds": validation.positive("max_seconds", max_seconds),
            "max_solves": validation.integer("max_solves", max_solves, 1),
            "max_bytes": validation.positive("max_bytes", max_bytes),
        },
    )
    meter = Meter(progress)
    budget = Budget(meter, time.monotonic() + max_seconds, num_anchors or max_solves, max_bytes)
    with meter.bar:
        if given:
            between = interval is not None or (
                own is not None and arguments.holds(own, given).all()
            )
            model, warning = points_fit.fit(completed, k, given, bool(between), options, budget)
        else:
            whole = own if interval is None else interval
            model, warning = domain.fit(completed, k, whole, options, budget)
    if completed.vertices is not None:
        model = replace(model, _names=Names(completed.vertices))
    if warning:
        warnings.warn(warning, verdict.ConvergenceWarning, stacklevel=2)
    return model
