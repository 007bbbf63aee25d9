"""How subintervals divide the threads and the solves."""

import threading

import numpy as np
import pytest
import scipy.sparse as sp

from gfi._fit.anchors import Solver
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.interval import full_order, interval_fit
from tests import reference
from tests.fit.helpers import problem_of, problem_with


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


def test_subintervals_that_solve_at_every_sample_keep_to_max_solves_together():
    problem = problem_of(lambda t: reference.turning(np.sin(300 * t)), 1)
    budget = Budget(WorkCounter(), max_solves=400)
    halves = (0.0, 0.5), (0.5, 1.0)
    found = {half: full_order.from_solves(problem.restrict(half), budget) for half in halves}
    interval_fit._finish(problem, found, budget)
    assert 200 < budget.counter.solves <= 400
