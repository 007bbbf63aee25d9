"""Lanczos without a factorization, and its search for missed eigenvectors."""

import numpy as np
import pytest
import scipy.sparse as sp

from gfi._solvers import lanczos
from gfi._solvers.request import Request
from tests import reference
from tests.solvers.matrices import SOCIAL


@pytest.mark.parametrize("accuracy", [None, 1e-5])
def test_lanczos_answers_by_itself_unless_an_eigenvalue_is_repeated(accuracy):
    request = Request(k=4, size=8, accuracy=accuracy)
    found, expected = lanczos.solve(SOCIAL, request), reference.lowest(SOCIAL, 4)
    assert reference.d_f(found.vectors[:, :4], expected[1]) < max(100 * (accuracy or 0), 1e-10)
    assert found.lower_bound > expected[0][-1]
    # Two copies of the graph have each eigenvalue twice.
    assert lanczos.solve(sp.block_diag([SOCIAL] * 2, "csr"), request) is None


@pytest.mark.parametrize("missing", range(6))
def test_the_search_outside_known_vectors_finds_the_one_left_out(missing):
    values, vectors = reference.lowest(SOCIAL, 7)
    # The level lies halfway between eigenvalues 6 and 7.
    level, margin = values[5:].mean(), np.ptp(values[5:]) / 2
    assert lanczos.misses_none_below(SOCIAL, vectors[:, :6], level, margin)
    assert not lanczos.misses_none_below(
        SOCIAL, np.delete(vectors[:, :6], missing, 1), level, margin
    )
