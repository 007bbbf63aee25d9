"""How a fit shares out its time, its solves, its memory and its threads."""

import threading
import warnings
from concurrent.futures import Executor, Future
from unittest.mock import Mock

import numpy as np
import pytest
import scipy.sparse as sp

import gfi
from gfi._fit import executors
from gfi._fit.anchors import Solver
from gfi._fit.approximation import breakpoints
from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.interval import stages
from gfi._fit.reduced_basis import bounds_outside
from gfi._util import parallel
from tests import reference
from tests.fit.helpers import reduced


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


def test_a_portion_of_a_budget_has_its_fraction_and_runs_out_by_itself(fake_clock):
    budget = Budget(WorkCounter(), 100, 10)
    budget.counter.tick(2)
    part = budget.portion(1 / 4)
    assert part.solves_left == 2 and 24 < part.seconds_left <= 25
    assert not part.allows(3) and budget.allows(3)
    assert (part.exhausted, budget.exhausted) == ("max_solves", None)


def test_workers_can_call_on_the_callers_thread_and_an_error_ends_them_all():
    home = parallel.CallerThread()
    idents = home.run([lambda: (threading.get_ident(), home.call(threading.get_ident))] * 3)
    assert all(worker != threading.get_ident() == called for worker, called in idents)

    def forever():
        while True:
            home.call(int)

    with pytest.raises(ZeroDivisionError):
        home.run([forever, lambda: home.call(lambda: 1 / 0), forever])
