from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import reference
import scipy.sparse as sp

from gfi.fitting import factorization, lapack
from gfi.fitting.elimination import Elimination
from gfi.fitting.sketch import Sketcher
from gfi.graphs import laplacian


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


@pytest.mark.parametrize("reused", [False, True])
@pytest.mark.parametrize("name", PATTERNS)
def test_a_plan_solves_with_other_values_in_its_pattern(name, reused):
    pattern, rng = sp.csr_array(PATTERNS[name]()), np.random.default_rng(0)
    n = pattern.shape[0]
    scaling = sp.diags_array(rng.uniform(0.5, 2, n))
    matrix = sp.csr_array(scaling @ pattern @ scaling).sorted_indices()
    factor = factorization.Plan(pattern, reused=reused).factorize(matrix, -0.37)
    for right in rng.standard_normal(n), rng.standard_normal((n, 3)):
        found = factor.solve(right)
        np.testing.assert_allclose(matrix @ found + 0.37 * found, right, rtol=0, atol=1e-7)


def test_elimination_shrinks_a_road_map_and_leaves_a_grid():
    assert len(Elimination(reference.roads(4000)).core) < 1200
    assert not Elimination(sum(reference.grid(70, 70))).stages


@pytest.mark.parametrize("level", [-0.1, 1e-4, 0.77, 2.3, 4.1])
def test_the_count_below_a_level_matches_the_spectrum_of_a_path(level):
    values = 2 - 2 * np.cos(np.pi * np.arange(5000) / 5000)
    matrix = laplacian(reference.path(5000))
    assert factorization.count_below(matrix, level) == (values < level).sum()


def test_a_zero_pivot_counts_as_a_breakdown():
    assert factorization.count_below(laplacian(reference.path(5000)), 2.0) == 5000


def test_lapack_gives_the_lowest_eigenpairs_on_threads_and_leaves_its_input():
    stack = np.stack(reference.random_laplacians(0, 120, count=16))
    before = stack.copy()
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda matrix: lapack.lowest(matrix, 5), stack))
    np.testing.assert_array_equal(stack, before)
    for matrix, (values, vectors) in zip(stack, found):
        np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix)[:5], rtol=0, atol=1e-12)
        np.testing.assert_allclose(matrix @ vectors, vectors * values, rtol=0, atol=1e-12)


def test_the_svd_has_a_second_driver_to_fall_back_on(monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "svd", fail)
    stack = np.stack([reference.hard_rotation(1553), np.eye(250)])
    left, values, right = lapack.svd(stack)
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
