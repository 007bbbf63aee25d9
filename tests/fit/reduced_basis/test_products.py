"""The fast products of a basis with many matrices."""

import numpy as np
import pytest
import scipy.sparse as sp

from gfi._fit.reduced_basis import products
from gfi._fit.reduced_basis.basis import Basis
from gfi._fit.reduced_basis.products import Products
from gfi.graphs import laplacian
from tests import reference


@pytest.mark.parametrize("form", ["one pattern", "several patterns", "dense"])
@pytest.mark.parametrize("reach", [90, 300])
def test_products_with_a_basis_are_those_of_dense_matrices(form, reach, monkeypatch):
    monkeypatch.setattr(products, "_MAX_BLOCK_SIZE", 16)
    rng, n = np.random.default_rng(0), 300
    hub = sp.csr_array((np.ones(40), (np.zeros(40, int), np.arange(5, 205, 5))), (n, n))
    # Each half of the path has one weight, so the terms are linearly dependent on most blocks.
    graphs = [reference.path(n, np.repeat(rng.random(2), 150)[1:]) + hub + hub.T for _ in range(6)]
    matrices = [sp.csr_array(laplacian(each)) for each in graphs]
    if form == "several patterns":
        matrices[1:3] = sp.csr_array(reference.cycle(n)), sp.csr_array((n, n))
    elif form == "dense":
        matrices = [each.toarray() for each in matrices]
    probes, vectors = rng.standard_normal((3, n)), np.zeros((n, 7))
    vectors[:reach] = np.cos(np.outer(np.arange(reach) / reach, np.arange(1, 22, 3)))
    basis = Basis.empty(probes).extended(vectors)
    (columns,) = basis.lift([np.eye(7)])
    expected = [np.vstack([probes, columns.T]) @ (each @ columns[:, 2:]) for each in matrices]
    np.testing.assert_allclose(Products(matrices, basis)(basis, 2), expected, rtol=0, atol=1e-12)
