"""When a model may store the matrix S(t) itself, and solve it at each query."""

from types import SimpleNamespace

import numpy as np

from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.interval import full_order, uninterpolated
from tests import reference
from tests.fit.helpers import TOLERANCES, reduced


def test_the_matrices_of_a_small_black_box_are_stored_if_they_fit_max_bytes():
    a, b = reference.random_laplacians(0, 30, 2)
    problem, _ = reduced(lambda t: a + np.exp(t) * b + np.eye(30), 1)
    problem, budget = problem._replace(stored_graph=lambda: None), Budget(WorkCounter())
    reductions = [full_order.from_solves(problem, budget)]
    parts = uninterpolated.model_parts(problem, reductions, budget)
    assert parts.converged(TOLERANCES.tol)
    budget.max_bytes = parts.operator.table.coefficients.nbytes / 2
    assert uninterpolated.model_parts(problem, reductions, budget) is None


def test_the_matrices_of_a_large_graph_are_never_stored():
    problem = SimpleNamespace(n=10_000)
    frameless = SimpleNamespace(projection=None)
    assert uninterpolated.model_parts(problem, [frameless], Budget(WorkCounter())) is None
