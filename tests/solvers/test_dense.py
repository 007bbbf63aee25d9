"""The LAPACK wrappers: eigenpairs on several threads, and the fallback of the SVD."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from gfi._solvers import dense
from tests import reference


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
    # Both matrices are orthogonal, so all singular values are 1.
    stack = np.stack([reference.hard_rotation(1553), np.eye(250)])
    left, values, right = dense.svd(stack)
    np.testing.assert_allclose(values, 1, rtol=0, atol=1e-12)
    np.testing.assert_allclose(left @ right, stack, rtol=0, atol=1e-12)
