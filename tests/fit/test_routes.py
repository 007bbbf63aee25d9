"""Which route a fit takes, and the work that each shortcut saves. Work is counted, not timed."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
import scipy.sparse as sp

import gfi
from gfi._fit import arguments, domain
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.box import cells
from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.interval import full_order, interval_fit, paper_method, stages
from gfi._fit.points import interpolated
from gfi._fit.reduced_basis import growth, tangents
from gfi._solvers import correction, work
from tests import reference
from tests.fit.stages import expanded, fitted, problem_of, reduced, spy_on

A, B, C = reference.random_laplacians(0, 20)


def first_call(monkeypatch, owner, name, *given, **options):
    """The arguments with which a fit first calls this function. The fit ends there."""
    spy = spy_on(monkeypatch, owner, name, side_effect=StopIteration)
    with pytest.raises(StopIteration):
        gfi.fit(*given, **options)
    return *spy.call_args.args, *spy.call_args.kwargs.values()


def test_a_family_that_stands_still_is_not_solved_at_every_check():
    assert gfi.fit(lambda t: A, 2, (0, 1)).num_solves < 10


def test_a_small_graph_gets_a_frame_unless_its_breakpoints_would_fill_that():
    def solves(breakpoints):
        family = reference.smooth_family(n=50)
        return gfi.fit(family, 1, (0, 1), breakpoints=breakpoints, num_queries=1).num_solves

    assert solves([]) < 30 < 160 < solves(np.linspace(0, 1, 30))


def test_a_family_too_rough_for_polynomials_gets_few_samples_and_no_frame(monkeypatch):
    problem = problem_of(lambda t: reference.turning(np.sin(3e3 * t), 160), 1)
    anchors, enrich = (
        problem.solver.solve([0, 1], 0, Budget(WorkCounter())),
        spy_on(monkeypatch, stages, "enrich"),
    )
    assert stages.reduce_subinterval(problem, anchors, Budget(WorkCounter())).projection is None
    assert not enrich.called and len(problem.sampler.within(0, 1)) < 1000


def test_exact_solves_take_over_from_a_frame_that_stops_growing(monkeypatch):
    monkeypatch.setattr(growth, "grow", lambda projection, *_, **__: (projection, False))
    problem, _ = reduced(reference.smooth_family(n=200), 2, fixed=True)
    anchors = problem.solver.solve([0.0], 0, Budget(WorkCounter()))
    assert (
        stages.reduce_subinterval(problem, anchors, Budget(WorkCounter())).estimate.error.max()
        < 1e-6
    )


def test_exact_solves_are_not_spent_on_an_error_that_is_rounding():
    axes = reference.orthonormal(np.random.default_rng(0), 200, 200)
    matrix = axes * np.r_[0, 1, np.linspace(2, 3, 198)] @ axes.T
    model = fitted(
        lambda t: np.float32(matrix + t * matrix[::-1, ::-1] / 100),
        1,
        (0, 1),
        tol=1e-7,
        num_queries=1,
    )
    assert not model.converged and model.num_solves < 50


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


def test_a_piece_through_a_crossing_takes_few_more_solves_than_another():
    def solves(level):
        return gfi.fit(lambda t: np.diag([t, level - t, 3]), 1, (0, 1)).num_solves

    assert solves(0.8) < 1.1 * solves(2.5)


def test_subintervals_that_solve_at_every_sample_keep_to_max_solves_together():
    problem = problem_of(lambda t: reference.turning(np.sin(300 * t)), 1)
    budget = Budget(WorkCounter(), max_solves=400)
    halves = (0.0, 0.5), (0.5, 1.0)
    found = {half: full_order.from_solves(problem.restrict(half), budget) for half in halves}
    interval_fit._finish(problem, found, budget)
    assert 200 < budget.counter.solves <= 400


def test_a_subinterval_holds_at_least_two_checks(monkeypatch):
    given = lambda t: reference.well(t, n=200), 1, (0, 1)
    _, _, subintervals, _ = first_call(
        monkeypatch, interval_fit, "_map_subintervals", *given, num_checks=8
    )
    assert min(map(np.ptp, subintervals)) == 2 / 8


@pytest.mark.parametrize(
    "owner, stage, sides",
    [
        (Sampler, "finish_checks", (0, 1)),
        (Sampler, "finish_checks", [(0, 1)] * 2),
        (stages, "expand", (0, 1)),
        (cells, "fit", [(0, 1)] * 2),
        (tangents, "enrich", (0, 1)),
        (tangents, "enrich", [(0, 1)] * 2),
    ],
)
def test_a_stage_that_uses_up_its_time_leaves_some_for_the_others(
    owner, stage, sides, monkeypatch, fake_clock
):
    original = getattr(owner, stage)

    def slow(*given, **named):
        result = original(*given, **named)
        budget = next(a for a in (*given, *named.values()) if isinstance(a, Budget))
        while budget.allows():
            pass
        return result

    monkeypatch.setattr(owner, stage, slow)
    family = lambda t: reference.turning(np.mean(t), 100)  # noqa: E731
    assert gfi.fit(family, 1, sides, tol=1e-3, num_queries=1, max_seconds=20).converged


def test_a_fit_takes_at_most_60000_solves_by_default(monkeypatch):
    budget = first_call(monkeypatch, domain, "fit", reference.turning, 1, (0, 1))[-1]
    assert budget.solves_left == 60_000


def test_a_fit_that_cannot_converge_gets_few_steps_however_small_the_graph(monkeypatch):
    def family(t):
        return gfi.graphs.laplacian(reference.path(4, max(t - 0.3, 0)))

    assert first_call(monkeypatch, interval_fit, "fit", family, 1, (0, 1))[-1].max_steps <= 10_000


def test_a_fit_for_given_points_does_not_follow_the_derivative(monkeypatch):
    spy, t = spy_on(monkeypatch, tangents, "enrich"), np.linspace(0, 1, 40)
    model = gfi.fit(lambda s: reference.turning(s, 160), 1, (0, 1), at=t, tol=0.5, max_solves=26)
    assert model.converged and not spy.called


def test_the_papers_method_gives_up_on_an_operator_that_no_polynomial_follows():
    _, reduction = reduced(lambda t: reference.turning(t, 60), 1)
    rng, size = np.random.default_rng(0), reduction.projection.frame.size
    given = reduction.projection, lambda _: rng.random((size, 1)), 1.0
    budget = Budget(WorkCounter(), max_steps=3000)
    assert len(paper_method._projected_operator(*given, budget).breaks) < 300


def test_a_sparse_sum_is_not_evaluated_at_every_check_of_a_box(monkeypatch):
    family = gfi.families.affine([sp.csr_array(A), sp.csr_array(B)], lambda p: p)
    calls, evaluate = [], Sampler._evaluate
    monkeypatch.setattr(Sampler, "_evaluate", lambda *a: calls.append(a) or evaluate(*a))
    assert gfi.fit(family, 2, [(0.9, 1)] * 2, tol=1e-2).converged and len(calls) < 100


def test_a_frame_grows_by_corrections_unless_the_tolerance_is_too_fine_for_them(monkeypatch):
    spy, family = spy_on(monkeypatch, correction, "directions"), reference.smooth_family(n=200)
    for tol, is_corrected in (1e-9, False), (1e-5, True):
        assert gfi.fit(family, 2, (0, 2), tol=tol, solver="shift-invert", num_queries=1).converged
        assert spy.called == is_corrected


@pytest.mark.parametrize(
    "cold, entries, pays",
    [(1e8, 1e3, True), (1e9, 1e3, False), (1e8, 1e7, False)],
    ids=["cheap", "dear anchors", "dear calls"],
)
def test_a_fit_over_the_range_pays_unless_its_anchors_or_calls_are_dear(
    cold, entries, pays, monkeypatch
):
    """Solving the 1,000 points would take 1e8 operations each. The subspace stands still."""
    monkeypatch.setattr(work, "product", lambda _: entries)
    monkeypatch.setattr(interpolated, "_angle", lambda *_: 0.0)
    points = arguments.parse_points(np.linspace(0, 1, 1000), None)
    runner = Mock(points=points, k=1, n=100, answers=[Mock(work=cold), Mock(work=1e8)])
    options = Mock(tol=1e-3, breakpoints=np.zeros(0))
    allowed = interpolated._allowed_solves_and_bytes(runner, [np.array([0, 1])], options)
    assert (allowed is not None and allowed[0] > 0) == pays
