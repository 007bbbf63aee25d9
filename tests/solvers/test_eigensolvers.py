import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import gfi
from gfi._solvers import components, correction, dense, factorization, lanczos, lobpcg, lowest, ritz
from gfi._solvers.request import Request
from gfi.graphs import laplacian
from tests import reference

SOLVERS = ["dense", "shift-invert", "lanczos", "lobpcg"]
ISOLATED = sp.block_diag([reference.path(60), sp.csr_array((3, 3))])
RANDOM = nx.to_scipy_sparse_array(nx.barabasi_albert_graph(300, 3, seed=0), dtype=float)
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
    assert lowest.choose(expander, 8, "auto") == "lanczos"
    hubs = laplacian(nx.barabasi_albert_graph(8000, 3, seed=0))
    assert lowest.choose(hubs, 8, "auto") == "lobpcg"
    assert lowest.choose(sum(reference.grid(300, 300)), 8, "auto") == "shift-invert"


def test_a_solver_that_stalls_raises(monkeypatch):
    monkeypatch.setattr(lobpcg, "_STEPS", 2)
    monkeypatch.setattr(lowest, "_RESCUE", 0)
    with pytest.raises(RuntimeError, match="residual"):
        gfi.lowest_eigenpairs(laplacian(RANDOM), 4, solver="lobpcg")


SOCIAL = laplacian(RANDOM, "regularized") / 2


@pytest.mark.parametrize("accuracy", [None, 1e-5])
def test_lanczos_answers_by_itself_unless_an_eigenvalue_is_repeated(accuracy):
    request = Request(4, 8, accuracy=accuracy)
    found, expected = lanczos.solve(SOCIAL, request), reference.lowest(SOCIAL, 4)
    assert reference.d_f(found.vectors[:, :4], expected[1]) < max(100 * (accuracy or 0), 1e-10)
    assert found.lower_bound > expected[0][-1]
    assert lanczos.solve(sp.block_diag([SOCIAL] * 2, "csr"), request) is None


@pytest.mark.parametrize("missing", range(6))
def test_the_search_outside_known_vectors_finds_the_one_left_out(missing):
    values, vectors = reference.lowest(SOCIAL, 7)
    level, margin = values[5:].mean(), np.ptp(values[5:]) / 2
    assert lanczos.is_above(SOCIAL, vectors[:, :6], level, margin)
    assert not lanczos.is_above(SOCIAL, np.delete(vectors[:, :6], missing, 1), level, margin)


@pytest.mark.parametrize("way", ["qdldl", "SuperLU", "no factor", "uneven diagonal"])
def test_one_correction_cuts_the_error_of_ritz_vectors_tenfold(way, monkeypatch):
    monkeypatch.setattr(factorization, "_CYCLES", -np.inf if way == "SuperLU" else np.inf)
    matrix = laplacian(RANDOM, "combinatorial" if way == "uneven diagonal" else "normalized")
    matrix = sp.csr_array(
        matrix if "factor" in way or "diagonal" in way else sum(reference.grid(23, 13))
    )
    exact, rng = reference.lowest(matrix, 24)[1], np.random.default_rng(0)
    # As in a frame, the next eigenvectors are no part of the error.
    noise = 1e-5 * rng.standard_normal((len(exact), 8))
    values, vectors, _ = dense.ritz(matrix, exact[:, :8] + noise - exact @ (exact.T @ noise))
    factorize = factorization.Factorizer() if way in ("qdldl", "SuperLU") else None
    more = correction.directions(matrix, 4, (values, vectors), np.r_[[1.0] * 4, [0] * 4], factorize)
    better = dense.ritz(matrix, np.hstack([vectors, more]))[1]
    before, after = (reference.d_f(each[:, :4], exact[:, :4]) for each in (vectors, better))
    assert more.shape[1] == 4 and after < before / 10


@pytest.mark.parametrize("solver", SOLVERS[1:])
def test_a_warm_start_is_much_improved(solver):
    exact = reference.lowest(SOCIAL, 8)[1]
    start = np.linalg.qr(exact + 1e-4 * np.random.default_rng(0).standard_normal(exact.shape))[0]
    found = lowest.solve(SOCIAL, Request(4, 8, solver, 1e-5), start=start).vectors
    assert 5 * reference.d_f(found[:, :4], exact[:, :4]) < reference.d_f(start[:, :4], exact[:, :4])


@pytest.mark.parametrize("size", [5, 150])
@pytest.mark.parametrize("bridge", [0, 1e-15])
def test_parts_are_counted_where_they_give_a_zero_eigenvalue(size, bridge):
    graph = reference.path(6 * size, np.where(np.arange(1, 6 * size) % size, 1, bridge))
    for kind, count in ("combinatorial", 6), ("normalized", 6), ("regularized", 0):
        assert components.count_null(laplacian(graph, kind), 5) == count
    assert components.count_null(laplacian(graph), 6) == components.count_null(graph, 5) == 0


@pytest.mark.parametrize("seed", range(40))
def test_the_bound_on_ritz_vectors_holds_at_any_gap_and_is_not_loose(seed):
    rng, k, count = np.random.default_rng(seed), 3, 6
    values = np.sort(rng.random(30))
    values[k] = values[k - 1] + (values[k] - values[k - 1]) * 10.0 ** -rng.integers(0, 5)
    vectors = reference.orthonormal(rng, 30, 30)
    matrix = vectors * values @ vectors.T
    noise = rng.standard_normal((30, count)) * 10.0 ** rng.uniform(-9, -4, count)
    found = ritz.pairs(vectors[:, :count] + noise, matrix @ (vectors[:, :count] + noise), count)
    rest = np.linalg.svd(found.vectors)[0][:, count:]
    bound = ritz.error_bound(
        found.values, found.norms, np.linalg.eigvalsh(rest.T @ matrix @ rest)[0], k
    )
    error = reference.d_f(found.vectors[:, :k], vectors[:, :k])
    assert error <= bound and (
        bound < 1000 * error or found.norms[k:].max() > values[k] - values[k - 1]
    )


def test_shift_invert_counts_eigenvalues_with_the_ordering_that_it_solved_with(monkeypatch):
    ordered, order = [], factorization.qdldl.Solver

    def counted(matrix, **options):
        ordered.append(matrix)
        return order(matrix, **options)

    monkeypatch.setattr(factorization.qdldl, "Solver", counted)
    values = gfi.lowest_eigenpairs(laplacian(reference.path(400)), 3, solver="shift-invert").values
    np.testing.assert_allclose(values, 2 - 2 * np.cos(np.pi * np.arange(3) / 400), atol=1e-12)
    assert len(ordered) == 1
