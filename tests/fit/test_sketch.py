"""Sketches: a few random sums of the entries of a matrix, which preserve its Frobenius norm."""

import numpy as np
import pytest
import scipy.sparse as sp

from gfi._fit.approximation.sketch import Sketcher
from gfi.graphs import laplacian
from tests import reference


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
