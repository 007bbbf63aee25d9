"""The searches of a reduction on an interval: for narrow gaps, missed modes and derivatives."""

from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
import scipy.sparse as sp

from gfi._fit import anchors
from gfi._fit.anchors import Solver
from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.estimate import Estimate
from gfi._fit.interval import gaps, missed_modes, subintervals
from gfi._fit.interval.interpolation import is_worthwhile
from gfi._fit.interval.reduction_result import Requests
from gfi._fit.memo import Memo
from gfi._fit.reduced_basis import tangents
from gfi._fit.reduced_basis.projection import Projector, Ritz
from gfi._numerics.error_formulas import SAMPLING_SAFETY
from gfi._solvers import lobpcg
from tests import reference
from tests.fit.stages import CHECKS, TOLERANCES, problem_of, reduced, spy_on

AXES = reference.orthonormal(np.random.default_rng(0), 40, 40)


def test_a_gap_that_is_smallest_at_a_sample_is_searched_for_a_crossing_beside_it():
    table = reduced(lambda t: np.diag(np.r_[0, (t - 0.5131) ** 2 - 1e-6, 2:40]), 1)[1].estimate
    assert table.find_crossings(1e-6)[0][0] == pytest.approx(0.5121, abs=1e-6)


@pytest.mark.parametrize("power, most", [(1, 30), (4, 50)])
def test_few_samples_follow_a_gap_that_closes(power, most):
    _, reduction = reduced(lambda t: AXES * np.r_[t, t + (t - 0.4) ** power, 3:41] @ AXES.T, 1)
    assert reduction.estimate.closed.any() and len(reduction.pairs) < most


def test_a_gap_that_is_rounding_has_no_dips_to_search():
    t, noise = np.array([0.0, 1.0]), np.full(2, 1e-14)
    dips = gaps._least_gap(
        t,
        noise / 10,
        right=np.array([1, 1]),
        angles=np.array([1.5, 0]),
        noise=noise,
        crossing_gap=noise,
    ).has_dip
    assert not dips.any()


def test_a_mode_that_comes_near_the_kth_is_asked_for():
    """The estimate from residuals assumes that nothing is missing so near."""
    _, reduction = reduced(lambda t: np.diag(np.r_[:39, 3.6 * (2 * t - 1) ** 2 + 1.5]), 2)
    assert reduction.requests.maybe_missing


def test_a_brief_mode_is_found_though_the_family_bends_more_elsewhere():
    def family(t):
        dip = 40 * max(0, 1 - abs(t - CHECKS[4]) / 1e-3)
        return sp.diags_array(np.r_[:38, 1e3 + 1e3 * t * (1 - t), 39 - dip], format="csr")

    assert reduced(family, 2)[1].requests.maybe_missing


def test_an_error_that_vanishes_at_the_ends_and_the_middle_of_a_panel_is_seen():
    def family(t):
        matrix = np.diag(np.arange(40.0))
        matrix[0, -1] = matrix[-1, 0] = t * (t - 0.5) * (t - 1)
        return matrix

    assert reduced(family, 1, fixed=True)[1].estimate.error.max() > 1e-3


def test_one_anchor_is_asked_for_between_two_others_where_the_error_is_largest():
    ends, errors = np.linspace(0, 1, 5), np.array([0.1, 0.3, 0.2, 0.4])
    zero = np.zeros(4)
    table = Estimate(ends[:-1], ends[1:], errors, errors, zero, zero, zero + 1, zero > 0)
    frame = SimpleNamespace(anchors=(0.0, 0.5, 1.0), solved=())
    assert Requests.of(table, 1e-6, frame, TOLERANCES).inaccurate == [0.875, 0.375]


def test_a_narrow_gap_is_not_followed_in_a_frame_that_is_about_to_grow():
    problem, reduction = reduced(lambda t: np.diag(np.r_[0, 1e-5 + t, 2:40]), 1)
    pairs, options = (
        Memo(reduction.projection.ritz),
        {"spans": [(0.0, 1.0)], "proceed": lambda: True},
    )
    pairs.at([0.0, 1.0])
    gaps.sample_narrow_gaps(
        problem,
        pairs,
        expansion_error=lambda *_: 1e-6,
        requests_of=lambda _: Requests([0.5]),
        **options,
    )
    assert len(pairs) == 2


@pytest.mark.parametrize("n, ripple", [(5, 1), (40, 0)], ids=["whole space", "solved anchors"])
def test_no_missed_mode_is_looked_for_where_that_is_known(n, ripple, monkeypatch):
    spy = spy_on(monkeypatch, missed_modes, "lower_bounds_at")
    _, reduction = reduced(lambda t: np.diag(np.r_[:n]) * (1 + t + ripple * np.sin(9 * t) / 2), 1)
    assert not reduction.unverified and not spy.called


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


def test_lobpcg_counts_eigenvalues_in_fewer_steps_than_it_solves_for_them(monkeypatch):
    monkeypatch.setattr(anchors, "_FACTOR_BEATS_LOBPCG", 0)
    steps = spy_on(monkeypatch, lobpcg, "orthonormal")
    matrix = sp.csr_array(reference.random_laplacians(0, 200, 1)[0])
    solver = Solver(lambda t: matrix, 0.0, 2, "lobpcg")
    (found,), solving = solver.solve([0.0], 0, Budget(WorkCounter())).values(), steps.call_count
    steps.reset_mock()
    assert solver.misses_none_below(
        matrix,
        found.values[2:4].mean(),
        values=found.values,
        vectors=None,
        budget=Budget(WorkCounter()),
    )
    assert steps.call_count < solving / 2


def test_three_solves_go_to_the_middle_and_the_ends():
    budget = Budget(WorkCounter(), max_solves=3)
    (found,) = subintervals.cut(
        Solver(reference.turning, 0.5, 1), (0.0, 1.0), min_width=1e-3, accuracy=0, budget=budget
    ).values()
    assert list(found) == [0, 0.5, 1]


def test_interpolation_pays_later_where_the_subspace_turns_far():
    def pays(turning):
        reduction = SimpleNamespace(spans=[(0, 1)], turning=turning, projection=True)
        return is_worthwhile([reduction], 100, 1e-3, 1000)

    assert pays(turning=1.0) and not pays(turning=100.0)


def test_a_crossing_is_found_before_the_slopes_of_the_gap_and_is_no_error_of_the_frame():
    """The two Ritz pairs are coupled far below rounding. The request ends the search early."""

    def pair(t):
        values = np.array([0, (t - 0.25) * np.exp(9 * max(t - 0.5, 0)), 1e4])
        return Ritz(np.sort(values), np.eye(3)[:, values.argsort()], 1.0, 0.0, 1e-20)

    pairs, requests_of = Memo(lambda ts: map(pair, ts)), Mock(return_value=Requests([0.5]))
    pairs.at([0.0, 0.5, 1.0])
    options = {"spans": [(0.0, 1.0)], "expansion_error": lambda *_: 1e-3, "proceed": lambda: True}
    gaps.sample_narrow_gaps(
        problem_of(reference.turning, 1), pairs, requests_of=requests_of, **options
    )
    assert abs(pairs.within(0, 1) - 0.25).min() < 1e-9 and len(pairs.within(0.5, 1)) == 2
    assert requests_of.call_args.args[0].frame_error.max() < TOLERANCES.frame


def test_a_request_for_a_finer_expansion_asks_for_less_than_the_error_that_there_is():
    one, error = np.ones(1), 0.6 * TOLERANCES.expansion
    table = Estimate(
        0 * one, one, one, 0 * one, 2**0.5 * SAMPLING_SAFETY * error * one, 0 * one, one, one < 0
    )
    frame = SimpleNamespace(anchors=(), solved=(), sensitivity=1.0)
    assert Requests.of(table, 1e-6, frame, TOLERANCES).expansion_error(0.0, 1.0) < error


def test_the_subinterval_whose_eigenvectors_change_most_is_halved_first():
    solver = Solver(lambda t: reference.well(t * t), 0.5, 1)
    found = subintervals.cut(
        solver, (0.0, 1.0), min_width=1e-3, accuracy=0, budget=Budget(WorkCounter(), max_solves=12)
    )
    assert list(found) == [(0, 0.5), (0.5, 0.75), (0.75, 1)]


def test_the_derivative_is_not_tested_where_the_error_is_far_below_the_motion():
    _, reduction = reduced(lambda t: reference.turning(t, 60), 1)
    ends = np.array([0.0, 1.0])
    assert not tangents.places_to_test(
        reduction.pairs, ends, k=1, aim=TOLERANCES.derivative, budget=Budget(WorkCounter())
    )


def test_an_anchor_has_an_eighth_more_eigenpairs_than_a_large_k():
    """The contract measures the gap of a box against the distance to the last of them."""
    assert [anchors.num_eigenpairs(k, 100) for k in (8, 80, 99)] == [12, 90, 100]


def test_a_faint_correction_to_a_derivative_does_not_join_the_frame(monkeypatch):
    problem, reduction = reduced(reference.smooth_family(n=60), 2, fixed=True)
    spy = spy_on(monkeypatch, tangents, "_corrections", return_value=np.eye(60, 2) * [1, 1e-9])
    before, budget = reduction.projection, Budget(WorkCounter())
    after = tangents.enrich(
        before, Projector(before.expansion), problem.solver, [0.5], aim=1e-4, budget=budget
    )
    assert spy.called and after.frame.size == before.frame.size + 1
