"""The bounds in `host_matrices`: on the norm of a matrix, and on the effect of pruning it."""

import numpy as np
import scipy.sparse as sp

from gfi._util import host_matrices
from gfi.graphs import laplacian
from tests import reference


def test_the_norm_bound_is_sharp_on_a_star_where_gershgorin_is_not():
    n = 401  # The adjacency matrix has the norm √400, and Gershgorin's bound is 400.
    spokes = sp.csr_array((np.ones(n - 1), (np.zeros(n - 1, int), np.arange(1, n))), (n, n))
    assert 20 <= host_matrices.norm_bound(spokes + spokes.T) < 21


def test_pruning_moves_no_low_eigenvalue_by_more_than_its_bound():
    matrix = laplacian(reference.path(200, np.geomspace(1, 1e-12, 199)), "regularized")
    pruned, rows, dropped = host_matrices.drop_small_entries(matrix, 1e-5, 3)
    assert len(rows) < 120 and dropped <= 1e-5
    np.testing.assert_allclose(
        reference.lowest(pruned, 30)[0], reference.lowest(matrix, 30)[0], rtol=0, atol=dropped
    )
