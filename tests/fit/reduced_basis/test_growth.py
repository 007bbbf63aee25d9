"""When a frame grows by corrections or by solves, and when it stops."""

from functools import partial

import numpy as np

import gfi
from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.reduced_basis import growth
from gfi._fit.reduced_basis.projection import Projector
from gfi._solvers import correction
from tests import reference
from tests.fit.helpers import CHECKS, reduced, spy_on


def test_a_frame_stops_growing_in_time_to_be_checked(fake_clock):
    problem, first = reduced(partial(reference.well, speed=160), 1, fixed=True)
    projection, budget = first.projection, Budget(WorkCounter())
    budget.deadline = gfi._fit.budget.time.monotonic() + 0.04
    candidates = growth.Candidates(lambda _: CHECKS.tolist(), lambda _: 1.0)
    options = {
        "inaccurate": (),
        "maybe_missing": (),
        "aim": 1e-6,
        "budget": budget,
    }
    projector = Projector(projection.expansion)
    growth.grow(projection, projector, problem.solver, candidates=candidates, **options)
    assert budget.exhausted == "max_seconds" and budget.seconds_left > 0.005


def test_a_frame_grows_by_eigensolves_if_corrections_add_nothing(monkeypatch):
    monkeypatch.setattr(
        correction, "directions", lambda matrix, *_, **__: np.zeros((matrix.shape[0], 1))
    )
    family = reference.smooth_family(n=200)
    model = gfi.fit(family, 2, (0, 2), solver="shift-invert", num_queries=1, max_solves=100)
    assert model.converged


def test_a_frame_stops_growing_after_a_few_rounds_that_add_nothing():
    problem, reduction = reduced(lambda t: reference.turning(t, 60), 1)
    projection, budget = reduction.projection, Budget(WorkCounter(), max_solves=100)
    candidates = growth.Candidates(lambda _: CHECKS.tolist(), lambda _: 1.0)
    options = {
        "inaccurate": (),
        "maybe_missing": (),
        "aim": 1e-30,
        "budget": budget,
    }
    projector = Projector(projection.expansion)
    _, reached = growth.grow(
        projection, projector, problem.solver, candidates=candidates, **options
    )
    assert not reached and budget.counter.solves < 10


def test_a_frame_grows_by_corrections_unless_the_tolerance_is_too_fine_for_them(monkeypatch):
    spy, family = spy_on(monkeypatch, correction, "directions"), reference.smooth_family(n=200)
    for tol, is_corrected in (1e-9, False), (1e-5, True):
        assert gfi.fit(family, 2, (0, 2), tol=tol, solver="shift-invert", num_queries=1).converged
        assert spy.called == is_corrected
