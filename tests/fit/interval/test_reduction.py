"""Rayleigh-Ritz in a reduced basis (a frame): its error estimate, and its requests for more."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.estimate import Estimate
from gfi._fit.interval.reduction import reduce
from gfi._fit.interval.reduction_result import Requests
from gfi._numerics.error_formulas import SAMPLING_SAFETY
from tests import reference
from tests.fit.helpers import CHECKS, TOLERANCES, expanded, reduced


def test_a_reduction_needs_one_anchor_where_that_spans_every_eigenvector():
    _, reduction = reduced(lambda t: reference.turning(t, 60), 1, first=[0.0])
    assert reduction.anchors() == [0] and not reduction.requests.any
    assert reduction.estimate.error.max() < 1e-9 and reduction.turning == pytest.approx(1)
    (vector,) = reduction.projection.frame.basis.lift([reduction.pairs(0.4).vectors[:, :1]])
    np.testing.assert_allclose(abs(vector[:2, 0]), [np.cos(0.4), np.sin(0.4)], atol=1e-9)


def test_the_estimate_of_a_reduction_is_above_its_error():
    family = reference.smooth_family(n=120)
    _, reduction = reduced(family, 3, fixed=True)
    for t, estimate in zip(reduction.estimate.starts, reduction.estimate.error):
        (found,) = reduction.projection.frame.basis.lift([reduction.pairs(t).vectors[:, :3]])
        assert reference.d_f(found, reference.lowest(family(t), 3)[1]) <= estimate


def test_a_reduction_follows_an_avoided_crossing_to_its_narrowest():
    def family(t):
        matrix = np.diag(np.r_[t, 0.6 - t, 2:40])
        matrix[0, 1] = matrix[1, 0] = 1e-9
        return matrix

    table = reduced(family, 1)[1].estimate
    assert table.gap.min() == pytest.approx(2e-9, rel=0.3)
    assert table.starts[table.gap.argmin()] == pytest.approx(0.3, abs=1e-7)


def test_a_reduction_asks_for_the_eigenvector_that_it_lacks():
    _, reduction = reduced(lambda t: np.diag(np.r_[:39, 400 * (t - 0.3) ** 2 - 1]), 2)
    assert reduction.requests.maybe_missing and reduction.estimate.error.max() == 2


def test_an_error_that_vanishes_at_the_ends_and_the_middle_of_a_panel_is_seen():
    def family(t):
        matrix = np.diag(np.arange(40.0))
        matrix[0, -1] = matrix[-1, 0] = t * (t - 0.5) * (t - 1)
        return matrix

    assert reduced(family, 1, fixed=True)[1].estimate.error.max() > 1e-3


def test_one_anchor_is_asked_for_between_two_others_where_the_error_is_largest():
    ends, errors = np.linspace(0, 1, 5), np.array([0.1, 0.3, 0.2, 0.4])
    zero = np.zeros(4)
    table = Estimate(
        starts=ends[:-1],
        stops=ends[1:],
        error=errors,
        frame_error=errors,
        expansion_error=zero,
        rounding_error=zero,
        gap=np.ones(4),
        closed=np.zeros(4, bool),
    )
    frame = SimpleNamespace(anchors=(0.0, 0.5, 1.0), solved=())
    assert Requests.of(table, 1e-6, frame, TOLERANCES).inaccurate == [0.875, 0.375]


def test_a_request_for_a_finer_expansion_asks_for_less_than_the_error_that_there_is():
    one, error = np.ones(1), 0.6 * TOLERANCES.expansion
    table = Estimate(
        starts=np.zeros(1),
        stops=one,
        error=one,
        frame_error=np.zeros(1),
        expansion_error=2**0.5 * SAMPLING_SAFETY * error * one,
        rounding_error=np.zeros(1),
        gap=one,
        closed=np.zeros(1, bool),
    )
    frame = SimpleNamespace(anchors=(), solved=(), sensitivity=1.0)
    assert Requests.of(table, 1e-6, frame, TOLERANCES).expansion_error(0.0, 1.0) < error


def test_an_eigenvalue_in_the_frame_that_dips_below_the_kth_at_one_check_is_found():
    """The frame is the whole space, so only a count of eigenvalues shows the dip."""

    def family(t):
        return np.diag(np.r_[:19, 1e6 * (t - CHECKS[11]) ** 2 - 1])

    problem, first = reduced(family, 1, fixed=True)
    frame, budget = (
        replace(first.projection.frame, lower_bounds={}).completed(),
        Budget(WorkCounter()),
    )
    options = {"requests": Requests(), "may_request": True, "budget": budget}
    table = reduce(problem, expanded(family)[1], frame, **options).estimate
    assert table.find_crossings(1e-6)[0] == pytest.approx(
        CHECKS[11] + np.array([-1e-3, 1e-3]), abs=1e-5
    )


def test_a_jump_that_swaps_two_eigenvectors_is_no_crossing():
    _, reduction = reduced(lambda t: np.diag(np.r_[t > 0.3, t <= 0.3, 2:40]), 1)
    assert reduction.estimate.gap.min() == pytest.approx(1)
