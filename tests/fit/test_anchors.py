"""Solves of the full eigenproblem, and counts of its eigenvalues."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

from gfi._fit import anchors
from gfi._fit.anchors import Solver
from gfi._fit.budget import Budget, WorkCounter
from gfi._solvers import lobpcg
from gfi._solvers.factorization import Factorizer
from gfi.graphs import laplacian
from tests import reference
from tests.fit.helpers import spy_on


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


def test_a_graph_that_gains_long_edges_is_no_longer_factorized(monkeypatch):
    n, rng = 3000, np.random.default_rng(0)
    shortcuts = sp.random_array((n, n), density=4 / n, rng=rng)
    graphs = [reference.cycle(n), reference.cycle(n) + shortcuts + shortcuts.T]
    solver = Solver(lambda t: sp.csr_array(laplacian(graphs[int(t)])), 0.0, 2)
    assert solver.name == "shift-invert"
    monkeypatch.delattr(Factorizer, "__call__")
    (found,) = solver.solve([1.0], 1e-6, Budget(WorkCounter())).values()
    expected = eigsh(solver.matrix(1.0), 2, which="SA", rng=0)[0]
    np.testing.assert_allclose(found.values[:2], expected, atol=1e-8)
    assert solver._factorizer(solver.matrix(0.0)) and not solver._factorizer(solver.matrix(1.0))


@pytest.mark.parametrize("found, is_clear", [([0, 1, 2], True), ([0, 2, 3], False)])
def test_lobpcg_counts_eigenvalues_where_a_factor_is_too_dear(found, is_clear, monkeypatch):
    monkeypatch.setattr(anchors, "_FACTOR_BEATS_LOBPCG", 0)
    monkeypatch.delattr(Factorizer, "count_below")
    matrix = sp.diags_array(np.arange(200.0), format="csr")
    solver = Solver(lambda t: matrix, 0.0, 2, "lobpcg")
    assert (
        solver.misses_none_below(
            matrix, 2.5, values=np.array(found), vectors=None, budget=Budget(WorkCounter())
        )
        == is_clear
    )


def test_lobpcg_counts_eigenvalues_in_fewer_steps_than_it_solves_for_them(monkeypatch):
    monkeypatch.setattr(anchors, "_FACTOR_BEATS_LOBPCG", 0)
    steps = spy_on(monkeypatch, lobpcg, "orthonormal")
    matrix = sp.csr_array(reference.random_laplacians(0, 200, 1)[0])
    solver = Solver(lambda t: matrix, 0.0, 2, "lobpcg")
    (found,), solving = solver.solve([0.0], None, Budget(WorkCounter())).values(), steps.call_count
    steps.reset_mock()
    assert solver.misses_none_below(
        matrix,
        found.values[2:4].mean(),
        values=found.values,
        vectors=None,
        budget=Budget(WorkCounter()),
    )
    assert steps.call_count < solving / 2


def test_an_anchor_has_an_eighth_more_eigenpairs_than_a_large_k():
    """The contract measures the gap of a box against the distance to the last of them."""
    assert [anchors.num_eigenpairs(k, 100) for k in (8, 80, 99)] == [12, 90, 100]
