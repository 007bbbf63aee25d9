"""An orthonormal basis that grows."""

import numpy as np

from gfi._fit.reduced_basis.basis import Basis
from tests import reference


def test_a_basis_widens_its_support_and_leaves_the_narrower_one_valid():
    rng = np.random.default_rng(0)
    probes, vectors = rng.standard_normal((2, 100)), np.zeros((100, 4))
    vectors[10:20, :2], vectors[15:40, 2:] = rng.random((10, 2)), rng.random((25, 2))
    narrow = Basis.empty(probes).extended(vectors[:, :2])
    wide = narrow.extended(vectors)
    assert (narrow.support.tolist(), wide.support.tolist()) == ([*range(10, 20)], [*range(10, 40)])
    for basis in narrow, wide:
        (columns,) = basis.lift([np.eye(basis.size)])
        assert reference.d_f(columns, np.linalg.qr(vectors[:, : basis.size])[0]) < 1e-13
        np.testing.assert_allclose(basis.probed, probes @ columns, atol=1e-13)


def test_a_basis_stays_orthonormal_on_vectors_that_are_all_but_dependent():
    rng = np.random.default_rng(0)
    axes = reference.orthonormal(rng, 200, 30)
    vectors = axes * np.logspace(0, -17, 30) @ reference.orthonormal(rng, 30, 30)
    first = Basis.empty(np.empty((0, 200))).extended(vectors)
    assert first.size < 30  # The last directions are rounding.
    for basis in first, first.extended(vectors, 1e-18):
        (columns,) = basis.lift([np.eye(basis.size)])
        np.testing.assert_allclose(columns.T @ columns, np.eye(basis.size), rtol=0, atol=1e-14)
        np.testing.assert_allclose(columns @ (columns.T @ vectors), vectors, rtol=0, atol=1e-14)


def test_a_basis_keeps_neighbours_together_however_the_vertices_are_numbered():
    place = np.random.default_rng(0).permutation(4096) / 4096
    basis = Basis.empty(np.empty((0, 4096))).extended(np.cos(np.pi * np.outer(place, [0, 1])))
    assert np.ptp(place[basis.support].reshape(4, -1), axis=1).max() < 0.3
