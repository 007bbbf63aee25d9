"""Helpers: the first stages of a fit on [0, 1] as input for the later ones, and spies."""

import warnings
from dataclasses import replace
from unittest.mock import Mock

import numpy as np

import gfi
from gfi._fit import estimate, tolerance
from gfi._fit.anchors import Solver
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.interval.expansion import expand
from gfi._fit.interval.reduction import reduce
from gfi._fit.interval.reduction_result import Requests
from gfi._fit.problem import Problem
from gfi._fit.reduced_basis.frame import Frame
from gfi._util.host_matrices import EPS

CHECKS, TOLERANCES = np.linspace(0.013, 0.991, 40), tolerance.divide(1e-6)


def fitted(*arguments, **options):
    """`gfi.fit`, for a model that may or may not converge."""
    with warnings.catch_warnings(action="ignore", category=gfi.ConvergenceWarning):
        return gfi.fit(*arguments, **options)


def spy_on(monkeypatch, owner, name, **options):
    """Replace a function by a `Mock` with these options, or else by one that calls through."""
    monkeypatch.setattr(owner, name, spy := Mock(**options or {"wraps": getattr(owner, name)}))
    return spy


def sampled(family):
    return Sampler(family, 0.5, Budget(WorkCounter()))


def problem_with(sampler, solver):
    """The input of a fit on [0, 1] to a tolerance of 1e-6, without breakpoints."""
    return Problem(
        sampler=sampler,
        solver=solver,
        sides=((0.0, 1.0),),
        breakpoints=np.zeros(0),
        checks=CHECKS,
        tolerances=TOLERANCES,
        num_queries=None,
        stored_graph=lambda: None,
    )


def problem_of(family, k):
    sampler = sampled(family)
    return problem_with(sampler, Solver(sampler.matrix, 0.5, k))


def expanded(family, allowed=1e-10, budget=None):
    """The sampler of `family`, and its polynomial approximation on [0, 1] to within `allowed`."""
    budget = budget or Budget(WorkCounter())
    sampler = Sampler(family, 0.5, budget)
    sampler.sketch_all(CHECKS, budget)
    return sampler, expand(
        sampler, [(0.0, 1.0)], lambda *_: allowed, max_samples=1000, budget=budget
    )


def reduced(family, k, first=(0.0, 1.0), fixed=False):
    """The problem on [0, 1], and its `Reduction` after one pass.

    The reduced basis (the frame) starts from solves at the parameters `first`. With `fixed`, this
    pass adds no others, but a later stage may.
    """
    sampler, expansion = expanded(family)
    budget, solver = Budget(WorkCounter()), Solver(sampler.matrix, 0.5, k)
    frame = Frame.of(
        solver.solve(first, None, budget),
        sampler,
        solver,
        accuracy=None if fixed else TOLERANCES.anchor,
        is_fixed=fixed,
    )
    problem = problem_with(sampler, solver)
    found = reduce(problem, expansion, frame, requests=Requests(), may_request=True, budget=budget)
    frame = replace(found.projection.frame, accuracy=TOLERANCES.anchor, is_fixed=False)
    return problem, replace(found, projection=replace(found.projection, frame=frame))


def tabulated(gaps, widths=1.0, *, eps=EPS, **errors):
    """The estimate for k = 1 on cells with these gaps, where the frame has no error and ‖S‖ = 1."""
    gaps = np.atleast_1d(gaps)
    ends = np.r_[0, np.cumsum(widths * np.ones(len(gaps)))]
    terms = np.zeros((len(gaps), 3))
    cells = estimate.Cells(
        starts=ends[:-1],
        stops=ends[1:],
        gap=gaps,
        noise=estimate.eigenvalue_noise(1.0, eps),
        residual_terms=terms,
        eps=eps,
    )
    return estimate.sum_errors(cells, k=1, n=2, **{"expansion_error": 0.0, **errors})
