"""Jacobi-Davidson corrections of Ritz vectors, with and without a sparse factor."""

import numpy as np
import pytest
import scipy.sparse as sp

from gfi._solvers import correction, dense, factorization
from gfi.graphs import laplacian
from tests import reference
from tests.solvers.matrices import RANDOM


@pytest.mark.parametrize("way", ["qdldl", "SuperLU", "no factor", "uneven diagonal"])
def test_one_correction_cuts_the_error_of_ritz_vectors_tenfold(way, monkeypatch):
    monkeypatch.setattr(factorization, "_MAX_QDLDL_CYCLES", -np.inf if way == "SuperLU" else np.inf)
    matrix = laplacian(RANDOM, "combinatorial" if way == "uneven diagonal" else "normalized")
    matrix = sp.csr_array(
        matrix if "factor" in way or "diagonal" in way else sum(reference.grid(23, 13))
    )
    exact, rng = reference.lowest(matrix, 24)[1], np.random.default_rng(0)
    # The error is orthogonal to the lowest 24 eigenvectors, as if a reduced basis held those.
    noise = 1e-5 * rng.standard_normal((len(exact), 8))
    values, vectors, _ = dense.rayleigh_ritz(
        matrix, exact[:, :8] + noise - exact @ (exact.T @ noise)
    )
    factorize = factorization.Factorizer() if way in ("qdldl", "SuperLU") else None
    weights = np.r_[[1.0] * 4, [0] * 4]  # Only the lowest four of the eight pairs are corrected.
    more = correction.directions(matrix, 4, (values, vectors), weights, factorize)
    better = dense.rayleigh_ritz(matrix, np.hstack([vectors, more]))[1]
    before, after = (reference.d_f(each[:, :4], exact[:, :4]) for each in (vectors, better))
    assert more.shape[1] == 4 and after < before / 10
