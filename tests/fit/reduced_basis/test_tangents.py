"""Enriching a frame for derivatives in t."""

from unittest.mock import Mock

import numpy as np

from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.reduced_basis import tangents
from gfi._fit.reduced_basis.projection import Projector
from tests import reference
from tests.fit.helpers import TOLERANCES, reduced, spy_on


def test_the_derivative_is_not_followed_across_a_gap_that_is_all_but_closed():
    motion = tangents.RitzDerivative.of(np.diag([0, 1e-6, 1.0]), np.ones((1, 3, 3)), 1, 3)
    assert not motion.has_gap


def test_corrections_to_a_derivative_end_if_they_do_not_help(monkeypatch):
    problem, reduction = reduced(reference.smooth_family(n=60), 1, fixed=True)
    monkeypatch.setattr(tangents, "_corrections", spy := Mock(return_value=np.zeros((60, 1))))
    projection, budget = reduction.projection, Budget(WorkCounter(), max_steps=50)
    tangents.enrich(
        projection, Projector(projection.expansion), problem.solver, [0.5], aim=0.0, budget=budget
    )
    assert 0 < spy.call_count < 5


def test_the_derivative_is_not_tested_where_the_error_is_far_below_the_motion():
    _, reduction = reduced(lambda t: reference.turning(t, 60), 1)
    ends = np.array([0.0, 1.0])
    assert not tangents.places_to_test(
        reduction.pairs, ends, k=1, aim=TOLERANCES.derivative, budget=Budget(WorkCounter())
    )


def test_a_faint_correction_to_a_derivative_does_not_join_the_frame(monkeypatch):
    problem, reduction = reduced(reference.smooth_family(n=60), 2, fixed=True)
    spy = spy_on(monkeypatch, tangents, "_corrections", return_value=np.eye(60, 2) * [1, 1e-9])
    before, budget = reduction.projection, Budget(WorkCounter())
    after = tangents.enrich(
        before, Projector(before.expansion), problem.solver, [0.5], aim=1e-4, budget=budget
    )
    assert spy.called and after.frame.size == before.frame.size + 1
