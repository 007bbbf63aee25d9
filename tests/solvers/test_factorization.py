"""Sparse factors by qdldl and SuperLU: linear solves, and counts of eigenvalues."""

import numpy as np
import pytest
import scipy.sparse as sp

from gfi._solvers import factorization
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
    # qdldl takes the graphs with at most this many cycles, and SuperLU the others.
    monkeypatch.setattr(factorization, "_MAX_QDLDL_CYCLES", cycles)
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


@pytest.mark.parametrize("level", [-0.1, 1e-4, 0.77, 2.3, 4.1])
def test_the_count_below_a_level_matches_the_spectrum_of_a_path(level):
    values = 2 - 2 * np.cos(np.pi * np.arange(5000) / 5000)
    matrix = laplacian(reference.path(5000))
    assert factorization.Factorizer().count_below(matrix, level) == (values < level).sum()


def test_a_zero_pivot_counts_as_a_breakdown():
    matrix, factorize = laplacian(reference.cycle(5000)), factorization.Factorizer()
    # At level 2 the diagonal vanishes. The first call has a new qdldl solver, the last a reused
    # one.
    assert [factorize.count_below(matrix, level) for level in (2, -1, 2)] == [None, 0, None]
