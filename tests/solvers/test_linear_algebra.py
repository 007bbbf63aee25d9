from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

from gfi._fit.approximation.sketch import Sketcher
from gfi._solvers import dense, factorization
from gfi._util import host_matrices
from gfi.graphs import laplacian
from tests import reference


def star(n):
    spokes = sp.csr_array((np.ones(n - 1), (np.zeros(n - 1, int), np.arange(1, n))), (n, n))
    return spokes + spokes.T


PATTERNS = {
    "roads": lambda: laplacian(reference.roads(4000)),
    "no diagonal": lambda: reference.roads(4000),
    "path and isolated vertices": lambda: laplacian(
        sp.block_diag([reference.path(3000), sp.csr_array((900, 900))])
    ),
    "star": lambda: laplacian(star(1500)),
    "grid": lambda: sum(reference.grid(40, 40)),
    "no edge": lambda: sp.eye_array(1500, format="csr"),
}


@pytest.mark.parametrize("cycles", [-np.inf, np.inf], ids=["SuperLU", "qdldl"])
@pytest.mark.parametrize("name", PATTERNS)
def test_a_factorizer_solves_with_other_values_in_its_pattern(name, cycles, monkeypatch):
    monkeypatch.setattr(factorization, "_CYCLES", cycles)
    pattern, rng = sp.csr_array(PATTERNS[name]()), np.random.default_rng(0)
    n = pattern.shape[0]
    scaling = sp.diags_array(rng.uniform(0.5, 2, n))
    matrix = sp.csr_array(scaling @ pattern @ scaling).sorted_indices()
    factorize = factorization.Factorizer()
    factorize(pattern, -0.11)
    factor = factorize(matrix, -0.37)
    factorize(pattern, -0.11)  # this must not overwrite the factor that is in use
    for right in rng.standard_normal(n), rng.standard_normal((n, 3)):
        found = factor.solve(right)
        np.testing.assert_allclose(matrix @ found + 0.37 * found, right, rtol=0, atol=1e-7)


def test_the_norm_bound_is_sharp_on_a_star_where_gershgorin_is_not():
    assert 20 <= host_matrices.norm_bound(star(401)) < 21


def test_pruning_moves_no_low_eigenvalue_by_more_than_it_says():
    matrix = laplacian(reference.path(200, np.geomspace(1, 1e-12, 199)), "regularized")
    core, kept, dropped = host_matrices.pruned(matrix, 1e-5, 3)
    assert len(kept) < 120 and dropped <= 1e-5
    np.testing.assert_allclose(
        reference.lowest(core, 30)[0], reference.lowest(matrix, 30)[0], rtol=0, atol=dropped
    )


@pytest.mark.parametrize("level", [-0.1, 1e-4, 0.77, 2.3, 4.1])
def test_the_count_below_a_level_matches_the_spectrum_of_a_path(level):
    values = 2 - 2 * np.cos(np.pi * np.arange(5000) / 5000)
    matrix = laplacian(reference.path(5000))
    assert factorization.Factorizer().count_below(matrix, level) == (values < level).sum()


def test_a_zero_pivot_counts_as_a_breakdown():
    matrix, factorize = laplacian(reference.cycle(5000)), factorization.Factorizer()
    assert [factorize.count_below(matrix, level) for level in (2, -1, 2)] == [None, 0, None]


def test_lapack_gives_the_lowest_eigenpairs_on_threads_and_leaves_its_input():
    stack = np.stack(reference.random_laplacians(0, 120, count=16))
    before = stack.copy()
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda matrix: dense.lowest(matrix, 5), stack))
    np.testing.assert_array_equal(stack, before)
    for matrix, (values, vectors) in zip(stack, found):
        np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix)[:5], rtol=0, atol=1e-12)
        np.testing.assert_allclose(matrix @ vectors, vectors * values, rtol=0, atol=1e-12)


def test_the_svd_has_a_second_driver_to_fall_back_on(monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "svd", fail)
    stack = np.stack([reference.hard_rotation(1553), np.eye(250)])
    left, values, right = dense.svd(stack)
    np.testing.assert_allclose(values, 1, rtol=0, atol=1e-12)
    np.testing.assert_allclose(left @ right, stack, rtol=0, atol=1e-12)


@pytest.mark.parametrize("edges", [1, 2, 50, 2000])
def test_a_sketch_keeps_the_norm_in_any_pattern_and_format(edges):
    n, rng = 300, np.random.default_rng(edges)
    sketcher = Sketcher(laplacian(reference.path(n)))
    for _ in range(40):
        upper = sp.csr_array((np.ones(edges), rng.integers(n, size=(2, edges))), (n, n))
        for matrix in upper + upper.T, laplacian(upper + upper.T):
            sketch, asymmetry = sketcher(matrix)
            norm = np.linalg.norm(matrix.data)
            assert 0.55 * norm <= np.linalg.norm(sketch) <= 1.6 * norm
            assert asymmetry <= 1e-14 * norm
    np.testing.assert_allclose(sketcher(matrix.toarray())[0], sketch, rtol=0, atol=1e-11)
    assert sketcher(sp.csr_array(sp.triu(reference.path(n))))[1] > 1
