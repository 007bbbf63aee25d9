"""The loops that repeat a stage, and the choice of the full-order problem."""

from dataclasses import replace

import numpy as np
import pytest

from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.estimate import join_estimates
from gfi._fit.interval import missed_modes, stages
from gfi._fit.reduced_basis import growth
from tests import reference
from tests.fit.helpers import TOLERANCES, expanded, problem_of, reduced, spy_on


def test_a_frame_grows_again_where_the_samples_of_the_pieces_show_too_large_an_error():
    family, budget = reference.smooth_family(n=100), Budget(WorkCounter())
    problem, coarse = reduced(family, 2, first=(0.0, 0.5, 1.0), fixed=True)
    assert coarse.estimate.error.max() > 100 * TOLERANCES.tol
    found = stages.interpolate_subinterval(problem, coarse, budget)
    assert max(table.error.max() for table in found.estimates) < TOLERANCES.fit


def test_checked_pieces_are_kept_if_time_runs_out_while_the_frame_grows_again(monkeypatch):
    family, budget = reference.smooth_family(n=100), Budget(WorkCounter())
    problem, coarse = reduced(family, 2, first=(0.0, 0.5, 1.0), fixed=True)
    expected = stages.interpolate(problem, coarse, budget)

    def runs_out(*_):
        budget.deadline = 0.0
        return []

    # This is the first step of the checks.
    monkeypatch.setattr(missed_modes, "find_unseen_crossings", runs_out)
    found = stages.interpolate_subinterval(problem, coarse, budget)
    assert found.exhausted == "max_seconds" and not found.reduction.unverified
    assert join_estimates(found.estimates).error.max() == pytest.approx(
        join_estimates(expected.estimates).error.max()
    )


def test_a_family_too_rough_for_polynomials_gets_few_samples_and_no_frame(monkeypatch):
    problem = problem_of(lambda t: reference.turning(np.sin(3e3 * t), 160), 1)
    anchors, enrich = (
        problem.solver.solve([0, 1], None, Budget(WorkCounter())),
        spy_on(monkeypatch, stages, "enrich"),
    )
    assert stages.reduce_subinterval(problem, anchors, Budget(WorkCounter())).projection is None
    assert not enrich.called and len(problem.sampler.within(0, 1)) < 1000


def test_exact_solves_take_over_from_a_frame_that_stops_growing(monkeypatch):
    monkeypatch.setattr(growth, "grow", lambda projection, *_, **__: (projection, False))
    problem, _ = reduced(reference.smooth_family(n=200), 2, fixed=True)
    anchors = problem.solver.solve([0.0], None, Budget(WorkCounter()))
    assert (
        stages.reduce_subinterval(problem, anchors, Budget(WorkCounter())).estimate.error.max()
        < 1e-6
    )


def test_an_expansion_that_was_cut_short_is_resumed():
    problem, reduction = reduced(lambda t: reference.turning(t, 60), 1)
    _, coarse = expanded(
        lambda t: reference.turning(t, 60), budget=Budget(WorkCounter(), deadline=0)
    )
    reduction = replace(reduction, projection=replace(reduction.projection, expansion=coarse))
    assert not coarse.converged
    assert (
        stages.resume_subinterval(problem, reduction, Budget(WorkCounter())).estimate.error.max()
        < 1e-6
    )


def test_an_expansion_is_refined_if_it_is_too_coarse_for_the_gap():
    problem, reduction = reduced(lambda t: reference.turning(t, 60), 1)
    _, coarse = expanded(lambda t: reference.turning(t, 60), allowed=1e-2)
    found = stages.enrich(problem, coarse, reduction.projection.frame, budget=Budget(WorkCounter()))
    assert coarse.panel_at(0.5).error > 1e-6 > found.estimate.error.max()
