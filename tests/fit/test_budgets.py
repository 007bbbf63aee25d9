"""How a fit shares out its time, its solves, its memory and its threads."""

import threading
import warnings
from concurrent.futures import Executor, Future
from functools import partial
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
import scipy.sparse as sp

import gfi
from gfi._fit import executors
from gfi._fit.anchors import Solver
from gfi._fit.approximation import breakpoints
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.box import reduction
from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.interval import full_order, interval_fit, stages, subintervals, uninterpolated
from gfi._fit.reduced_basis import bounds_outside, growth
from gfi._fit.reduced_basis.projection import Projector
from gfi._solvers.factorization import Factorizer
from tests import reference
from tests.fit.stages import CHECKS, TOLERANCES, problem_with, reduced


class Lazy(Executor):
    """Runs a job when its result is asked for, and records how many were waiting then."""

    def __init__(self):
        self.jobs, self.waiting = [], []

    def submit(self, function, *arguments):
        def result():
            self.waiting.append(len(self.jobs) - len(self.waiting))
            return function(*arguments)

        future = Future()
        future.result = result
        self.jobs.append(arguments)
        return future


@pytest.mark.parametrize(
    "n, form, limits, on_threads",
    [
        (1500, sp.csr_array, {}, True),
        (100, np.asarray, {}, True),
        (1500, np.asarray, {}, False),  # BLAS has the cores
        (100, np.asarray, {"max_steps": 1000}, False),  # the order of the steps must be fixed
    ],
)
def test_subintervals_share_threads_where_that_is_safe(n, form, limits, on_threads):
    budget, matrix = Budget(WorkCounter(), **limits), form(np.eye(n))
    sampler = Sampler(lambda t: matrix, 0.5, budget)
    solver = Solver(sampler.matrix, 0.5, 1)
    problem = problem_with(sampler, solver)
    halves = dict.fromkeys([(0.0, 0.5), (0.5, 1.0)])
    threads = interval_fit._map_subintervals(
        lambda *_: threading.get_ident(), problem, halves, budget
    ).values()
    assert (threading.get_ident() not in threads) == on_threads


def test_few_matrices_wait_for_an_executor_if_they_are_large(monkeypatch):
    monkeypatch.setattr(executors, "MAX_QUEUED_BYTES", 1)
    for where in {"interval": (0, 1), "num_anchors": 9}, {"at": np.linspace(0, 1, 12)}:
        executor = Lazy()
        gfi.fit(reference.turning, 1, executor=executor, **where)
        assert max(executor.waiting) == 2 < len(executor.jobs)


def test_waiting_solves_are_cancelled_when_the_time_is_up(fake_clock):
    executor, budget = Lazy(), Budget(WorkCounter(), deadline=0.015)
    solver = Solver(reference.turning, 0.5, 1, executor=executor)
    found = solver.solve(np.linspace(0, 1, 10), None, budget)
    assert 0 < len(found) == len(executor.waiting) < len(executor.jobs)


def test_a_run_of_points_is_short_and_shorter_for_large_matrices(monkeypatch):
    def longest():
        executor = Lazy()
        gfi.fit(reference.turning, 1, at=np.linspace(0, 1, 320), executor=executor)
        return max(len(matrices) for _, matrices, _ in executor.jobs)

    assert longest() == 64
    monkeypatch.setattr("gfi._util.host_matrices.nbytes", lambda _: 2**25)
    assert longest() == 8


def test_cutting_an_interval_leaves_solves_and_memory_for_the_frames():
    def anchors(**limits):
        solver, budget = Solver(reference.well, 0.5, 1), Budget(WorkCounter(), **limits)
        subintervals.cut(solver, (0.0, 1.0), min_width=1e-3, accuracy=0, budget=budget)
        return budget.counter.solves

    assert anchors(max_solves=30) < 25
    assert anchors(max_bytes=30 * 8 * 240 * 5) <= 30  # An anchor has 5 vectors of 240 entries.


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


def test_the_matrices_of_a_small_black_box_are_stored_if_they_fit_max_bytes():
    a, b = reference.random_laplacians(0, 30, 2)
    problem, _ = reduced(lambda t: a + np.exp(t) * b + np.eye(30), 1)
    problem, budget = problem._replace(stored_graph=lambda: None), Budget(WorkCounter())
    reductions = [full_order.from_solves(problem, budget)]
    whole = uninterpolated.model_parts(problem, reductions, budget)
    assert whole.converged(TOLERANCES.tol)
    budget.max_bytes = whole.operator.table.coefficients.nbytes / 2
    assert uninterpolated.model_parts(problem, reductions, budget) is None


def test_the_matrices_of_a_large_graph_are_never_stored():
    problem = SimpleNamespace(n=10_000)
    frameless = SimpleNamespace(projection=None)
    assert uninterpolated.model_parts(problem, [frameless], Budget(WorkCounter())) is None


def test_eigenvalues_of_a_small_graph_are_counted_by_inertia_even_with_lobpcg():
    """A count by LOBPCG would take a solve, and the budget has none."""
    matrix, budget = (
        sp.diags_array(np.arange(200.0), format="csr"),
        Budget(WorkCounter(), max_solves=0),
    )
    assert Solver(lambda t: matrix, 0.0, 2, "lobpcg").misses_none_below(
        matrix, 2.5, values=np.r_[:3], vectors=None, budget=budget
    )


def test_a_graph_that_lanczos_solves_is_not_factorized_for_a_count(monkeypatch):
    monkeypatch.delattr(Factorizer, "count_below")
    matrix = sp.diags_array(np.arange(200.0), format="csr")
    solver = Solver(lambda t: matrix, 0.0, 2, "lanczos")
    assert solver.misses_none_below(
        matrix, 2.5, values=np.r_[:4], vectors=lambda: np.eye(200, 4), budget=Budget(WorkCounter())
    )


def test_a_frame_that_cannot_grow_is_interpolated_once(monkeypatch):
    monkeypatch.setattr(stages, "interpolate", spy := Mock(wraps=stages.interpolate))
    with warnings.catch_warnings(action="ignore", category=gfi.ConvergenceWarning):
        assert not gfi.fit(reference.smooth_family(n=60), 2, (0, 2), num_anchors=3).converged
    assert spy.call_count == 1


def many_crossings(t):
    return np.diag([0, np.sin(200 * t), 2, 3])


def test_the_search_for_crossings_of_a_small_graph_keeps_to_max_solves():
    with pytest.warns(gfi.ConvergenceWarning, match="max_solves"):
        assert gfi.fit(many_crossings, 1, (0, 1), max_solves=600).num_solves <= 600


def test_the_full_order_problem_adds_no_samples_near_a_narrow_gap():
    problem, _ = reduced(lambda t: np.diag([t, 0.4, 2, 3]), 1)
    assert len(full_order.from_solves(problem, Budget(WorkCounter())).pairs) == len(CHECKS) + 2


def test_a_given_jump_of_a_small_graph_is_not_searched_for(monkeypatch):
    monkeypatch.setattr(breakpoints, "split", spy := Mock(wraps=breakpoints.split))
    model = gfi.fit(lambda t: np.diag([t > 0.3, t <= 0.3, 2]), 1, (0, 1), breakpoints=[0.3])
    assert model.converged and not spy.called


def test_a_limit_on_the_steps_cancels_no_solve_that_a_thread_may_have_begun():
    executor = Lazy()
    solver = Solver(reference.turning, 0.5, 1, executor=executor)
    found = solver.solve(
        np.linspace(0, 1, 10), None, Budget(WorkCounter(), max_steps=5), at_least=1
    )
    assert 1 < len(found) == len(executor.jobs) < 10


def test_each_survey_of_a_box_looks_again_where_the_last_found_the_largest_errors(monkeypatch):
    surveys, survey = [], reduction.sample_errors
    monkeypatch.setattr(
        reduction, "sample_errors", lambda *a, **kw: surveys.append(survey(*a, **kw)) or surveys[-1]
    )
    a, b, c = reference.random_laplacians(0, 120, 3)
    monkeypatch.setattr(
        "gfi._fit.box.box_fit.corners", lambda box: box.T[:0]
    )  # forces a second pass
    gfi.fit(lambda p: a + 9 * p[0] * b + 9 * p[1] * c, 2, [(0, 1)] * 2, tol=1e-3, num_checks=2)
    assert len(surveys) > 1 and set(surveys[0].peaks) <= set(surveys[-1].points)


def test_sketches_and_factorizations_are_handed_to_the_threads():
    problem, first = reduced(lambda t: sp.csr_array(reference.turning(t, 60)), 1)
    sampler, solver = problem.sampler, Solver(problem.sampler.matrix, 0.5, 1, "shift-invert")
    sampler.map, solver.map = Mock(wraps=map), Mock(wraps=map)
    sampler.sketches(np.linspace(0.1, 0.2, 16))
    bounds_outside.lower_bounds_at(
        {t: first.pairs(t) for t in (0.3, 0.6)},
        first.projection.frame.basis,
        solver,
        Budget(WorkCounter()),
    )
    assert sampler.map.called and solver.map.called
