"""`gfi.lowest_eigenpairs` against LAPACK, with each solver, and the choice among the solvers."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import gfi
from gfi._solvers import lobpcg, lowest
from gfi._solvers.request import Request
from gfi.graphs import laplacian
from tests import reference
from tests.solvers.matrices import RANDOM, SOCIAL

SOLVERS = ["dense", "shift-invert", "lanczos", "lobpcg"]
ISOLATED = sp.block_diag([reference.path(60), sp.csr_array((3, 3))])
# Each case is a matrix and its k.
CASES = {
    "six paths": (laplacian(sp.block_diag([reference.path(30 + i) for i in range(6)])), 8),
    "six equal paths": (laplacian(sp.block_diag([reference.path(50)] * 6)), 12),
    "cycle": (laplacian(reference.cycle(20)), 5),
    "long cycle": (laplacian(reference.cycle(400)), 5),
    "square grid": (sum(reference.grid(20, 20)), 6),
    "hypercube": (laplacian(nx.hypercube_graph(8)), 9),
    "isolated": (laplacian(ISOLATED), 6),
    "isolated, normalized": (laplacian(ISOLATED, "normalized"), 6),
    "indefinite": (-RANDOM, 4),
    "far from zero": (laplacian(RANDOM, "normalized") + 100 * sp.eye_array(300), 4),
    "k = 1": (laplacian(RANDOM), 1),
    "k = n - 1": (laplacian(reference.path(9)), 8),
    "k = n": (laplacian(reference.path(9)), 9),
}


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("case", CASES)
def test_eigenpairs_match_lapack(case, solver):
    matrix, k = CASES[case]
    values, vectors = gfi.lowest_eigenpairs(matrix, k, solver=solver)
    expected = reference.lowest(matrix, k)
    np.testing.assert_allclose(values, expected[0], rtol=0, atol=1e-11)
    assert reference.d_f(vectors, expected[1]) < 1e-8


@pytest.fixture(scope="module")
def graded_path():
    matrix = laplacian(reference.path(2000, np.geomspace(1e-6, 1, 1999)))
    return matrix, reference.lowest(matrix, 6)


@pytest.mark.parametrize("solver", ["dense", "auto"])
@pytest.mark.parametrize("scale", [1, 1e-8, 1e8])
def test_a_path_with_weights_over_six_decades_at_any_scale(graded_path, solver, scale):
    matrix, expected = graded_path
    values, vectors = gfi.lowest_eigenpairs(scale * matrix, 6, solver=solver)
    np.testing.assert_allclose(values / scale, expected[0], rtol=0, atol=1e-14)
    assert reference.d_f(vectors, expected[1]) < 1e-6  # eps over a gap of 1e-9


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_graph_with_no_edge_has_only_zeros(solver):
    values, vectors = gfi.lowest_eigenpairs(laplacian(sp.csr_array((50, 50))), 4, solver=solver)
    np.testing.assert_array_equal(values, 0)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(4), atol=1e-12)


def test_an_expander_is_not_factorized_and_a_mesh_is():
    expander = laplacian(nx.random_regular_graph(8, 8000, seed=0))
    assert lowest.choose_solver(expander, 8, "auto") == "lanczos"
    hubs = laplacian(nx.barabasi_albert_graph(8000, 3, seed=0))
    assert lowest.choose_solver(hubs, 8, "auto") == "lobpcg"
    assert lowest.choose_solver(sum(reference.grid(300, 300)), 8, "auto") == "shift-invert"


def test_a_solver_that_stalls_raises(monkeypatch):
    monkeypatch.setattr(lobpcg, "_MAX_STEPS", 2)
    monkeypatch.setattr(lowest, "_MAX_FALLBACK_SIZE", 0)
    with pytest.raises(RuntimeError, match="residual"):
        gfi.lowest_eigenpairs(laplacian(RANDOM), 4, solver="lobpcg")


@pytest.mark.parametrize("solver", SOLVERS[1:])
def test_a_start_from_approximate_eigenvectors_is_much_improved(solver):
    exact = reference.lowest(SOCIAL, 8)[1]
    start = np.linalg.qr(exact + 1e-4 * np.random.default_rng(0).standard_normal(exact.shape))[0]
    request = Request(k=4, size=8, solver=solver, accuracy=1e-5)
    found = lowest.solve(SOCIAL, request, start=start).vectors
    assert 5 * reference.d_f(found[:, :4], exact[:, :4]) < reference.d_f(start[:, :4], exact[:, :4])
