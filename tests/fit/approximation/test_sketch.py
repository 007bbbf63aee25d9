"""Sketches keep the norm of a matrix, and tell its entries apart."""

import numpy as np
import pytest
import scipy.sparse as sp

from gfi._fit.approximation.sketch import Sketcher
from gfi.graphs import laplacian
from tests import reference


def test_no_two_entries_of_a_sketch_stand_for_each_other():
    """Among so many entries, some share both of their buckets. Their weights must then differ."""
    matrix = reference.path(4000)
    below = Sketcher(matrix)._bucket_matrix(matrix)[:1024].tocsc()
    columns = sp.csc_array(below[:, np.flatnonzero(below.count_nonzero(axis=0))])
    units = columns / sp.linalg.norm(columns, axis=0)
    assert abs(sp.triu(units.T @ units, 1)).max() < 1 - 1e-9


def test_a_sketch_keeps_the_norm_of_a_matrix_whose_entries_are_all_alike():
    ones = np.ones((300, 300))
    assert np.linalg.norm(Sketcher(ones)(ones)[0]) == pytest.approx(300, rel=0.25)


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
