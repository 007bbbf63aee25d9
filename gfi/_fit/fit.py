"""`gfi.fit`: check the arguments, run the fit, and warn if the model misses its tolerance.

The work is done by `points/` if the caller gave the values of t, and otherwise by `domain.py`.
"""

from __future__ import annotations  # so that help() shows the short names of the types

import time
import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from gfi._fit import arguments, domain, verdict
from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.family import CompletedFamily, FamilyLike
from gfi._fit.options import Options
from gfi._fit.points import points_fit
from gfi._model.model import Model
from gfi._solvers.lowest import SOLVERS
from gfi._util import timestamps, validation
from gfi._util.naming import Names
from gfi._util.types import FamilyFunction, Time, Times

__all__ = ["fit"]

_DEFAULT_MAX_SOLVES = 60_000


def fit(
    family: FamilyFunction | FamilyLike,
    k: int,
    interval: Times | None = None,
    *,
    at: Times | None = None,
    tol: float | None = None,
    num_anchors: int | None = None,
    method: str = "refined",
    base: ArrayLike | str | None = None,
    breakpoints: Iterable[Time] = (),
    num_checks: int | None = None,
    num_queries: int | None = None,
    max_solves: int | None = None,
    max_seconds: float = 900.0,
    max_bytes: float = 8 * 2**30,
    solver: str = "auto",
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Model:
    """Fit a model of the lowest k eigenpairs of `family(t)`, at given points or over an interval.

    Pass `at` if you know the values of t at which you want answers. `fit` then solves each,
    predicts each from its neighbours, or interpolates between a few, whichever it expects to be
    cheapest. Leave `at` out for a model that answers at every t in `interval`, with derivatives in
    t.

    The model has converged if its eigenvectors Ṽ(t) and the true ones V(t) satisfy::

        d_F = ‖Ṽ Ṽᵀ − V Vᵀ‖_F ≤ tol

    Over an interval, d_F is estimated and not proved, and points at which eigenvalues k and k + 1
    cross are exempt. docs/guarantees.md gives the exact terms, also for a box.

    Args:
        family: a function that takes a float, or a (d,) array for d parameters, and returns a
            symmetric n × n NumPy, JAX or SciPy sparse matrix. See `gfi.families` for ready-made
            ones.
        k: the number of eigenpairs, from 1 to n. The filter is not defined where eigenvalues k and
            k + 1 are equal.
        interval: (start, stop), with both ends included. For a family of d parameters it is a box
            [(a₁, b₁), …, (a_d, b_d)], with d ≤ 3, or d ≤ 8 for `gfi.families.layers` and
            `gfi.families.affine`. By default it is the family's own interval. With `at` it is
            optional, and allows `fit` to call the family between the points.
        at: the points, in any order: (T,) numbers or dates, or (T, d) for d parameters. The family
            gets them as floats, and dates as seconds since 1970. A point at which the filter is not
            defined is named in the warning, and does not affect the others. `at` cannot be combined
            with `num_anchors`, `method`, `base` or `num_queries`. With `at`, `breakpoints` and
            `num_checks` only matter if `fit` interpolates.
        tol: the bound on d_F. By default it is 1e-6, or 1e-3 when JAX is in float32. It must be
            below 1, and at least 1e-13, or 2e-5 in float32.
        num_anchors: the exact number of eigenproblems to solve. They are solved at Chebyshev nodes
            or, in a box, at the centre, two corners and quasi-random points. By default `fit`
            chooses how many and where.
        method: "refined", which is Rayleigh-Ritz in a reduced basis, or "grassmann" for Algorithms
            1 and 2 of the paper.
        base: the base point of method "grassmann". It is an orthonormal (n, k) basis, or "karcher"
            for the mean of the subspaces at the N anchors. By default it is the subspace at anchor
            N // 2.
        breakpoints: values of t at which the family is known to have a kink or a jump. `fit`
            searches for others, which takes longer.
        num_checks: the number of evenly spaced parameters at which the family is checked. An event
            between two of them can be missed. By default it is 160, or more if the family has a
            `timescale`, and 256 in a box.
        num_queries: the number of values of t at which you will query the model, if you know that
            but not the values. By default `fit` assumes very many. For a few, it is cheaper not to
            interpolate, and to solve a small eigenproblem at each query. `tol` holds either way.
        max_solves: the limit on the number of eigensolves. By default it is 60,000, plus one for
            each point of `at`.
        max_seconds: the limit on the time. A fit that reaches it returns a model that is coarse
            everywhere. It may overrun by half, or by the time of one solve. With `at`, the points
            that it did not reach give NaN.
        max_bytes: the limit on the size of the model, by default 8 GiB. It does not cover the
            workspace of an eigensolve.
        solver: the eigensolver, as for `gfi.lowest_eigenpairs`.
        executor: a `concurrent.futures.Executor` for the eigensolves. It is sent matrices, so the
            family need not be picklable.
        progress: whether to show a progress bar. By default it shows for long fits on a terminal.

    Returns:
        A `Model`, for queries such as `gfi.low_pass` and `gfi.spectrum`. Its `converged` says
        whether it meets `tol`.

    Raises:
        TypeError: if `family` is not callable, an argument has the wrong type or is traced by JAX,
            or neither the caller nor the family gives the values of t.
        ValueError: if an argument is out of range or does not go with another. If a matrix is not
            square, finite and symmetric, changes size, or differs between two calls at one t. If
            the filter is not defined at any parameter tried, because k splits a repeated eigenvalue
            or the graph has more than k components. Over an interval, too many components in a part
            of it are an error too if the graph has no cheap factorization. With `at`, if the model
            would exceed `max_bytes`, which is found before most of the work is done.
        RuntimeError: if `executor` takes no more work, or a solve fails twice on its workers.

    Warns:
        ConvergenceWarning: if the model misses `tol`. The message says how large the error is,
            where it occurs, and what to try.

    Example:
        The two lowest eigenvalues of this family are t and 1 − t, which cross at t = 0.5.

        >>> import gfi
        >>> import numpy as np
        >>> def family(t):
        ...     return np.diag([t, 1 - t, 2.0])
        >>> model = gfi.fit(family, 1, (0.0, 1.0))
        >>> model.converged, [round(t, 4) for t in model.crossings.tolist()]
        (True, [0.5])
        >>> model = gfi.fit(family, 1, at=[0.75, 0.25])
        >>> model.converged, model.points.tolist()
        (True, [0.25, 0.75])
    """
    if not callable(family):
        raise TypeError(
            f"family must be a function of t that returns a matrix, not {type(family).__name__}. "
            "For matrices at given parameters, see gfi.families.snapshots and gfi.fit_samples."
        )
    validation.require_choice("method", method, ("refined", "grassmann"))
    validation.require_choice("solver", solver, SOLVERS)
    completed = CompletedFamily.of(family)  # with defaults for `interval`, `breakpoints` and so on
    if at is None and interval is None and completed.interval is None:
        raise TypeError(
            "fit needs to know the values of t. Pass at= for given points, or an interval "
            "(start, stop) for all between."
        )
    points = None
    if at is not None:
        arguments.refuse_with_points(
            num_anchors=num_anchors is not None,
            method=method != "refined",
            base=base is not None,
            num_queries=num_queries is not None,
        )
        points = arguments.parse_points(at, interval)
    if num_anchors is not None:
        num_anchors = validation.as_integer("num_anchors", num_anchors, 1, max_solves)
    if max_solves is None:
        max_solves = _DEFAULT_MAX_SOLVES + (len(points.values) if points else 0)
    given_breakpoints = np.asarray(timestamps.to_seconds(list(breakpoints)), float)
    options = Options(
        tol=arguments.parse_tol(tol),
        num_anchors=num_anchors,
        method=method,
        base=base,
        breakpoints=np.r_[given_breakpoints, completed.breakpoints],
        num_checks=_optional_count("num_checks", num_checks),
        num_queries=_optional_count("num_queries", num_queries),
        solver=solver,
        executor=executor,
        limits={
            "max_seconds": validation.as_positive("max_seconds", max_seconds),
            "max_solves": validation.as_integer("max_solves", max_solves, 1),
            "max_bytes": validation.as_positive("max_bytes", max_bytes),
        },
    )
    counter = WorkCounter(progress)  # counts the solves, and draws the progress bar
    budget = Budget(
        counter,
        deadline=time.monotonic() + max_seconds,
        max_solves=num_anchors or max_solves,
        max_bytes=max_bytes,
    )
    with counter.bar:
        if points:
            # The family may only be called between the points if an interval holds them all.
            may_interpolate = interval is not None or (
                completed.interval is not None
                and bool(arguments.are_inside(completed.interval, points).all())
            )
            model, warning = points_fit.fit(
                completed, k, points, options, budget=budget, may_interpolate=may_interpolate
            )
        else:
            interval = completed.interval if interval is None else interval
            assert interval is not None
            model, warning = domain.fit(completed, k, interval, options, budget=budget)
    if completed.vertices is not None:
        model = replace(model, _names=Names(completed.vertices))
    if warning is not None:
        warnings.warn(warning, verdict.ConvergenceWarning, stacklevel=2)
    return model


def _optional_count(name: str, value: int | None) -> int | None:
    """The argument `name`, which must be a positive integer or None."""
    return None if value is None else validation.as_integer(name, value, 1)
