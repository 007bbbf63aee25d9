"""`gfi.filter_bank` and the built-in banks of responses, against PyGSP."""

import jax
import numpy as np
import pygsp
import pytest

import gfi
from tests import reference


@pytest.fixture(scope="module")
def model():
    return gfi.fit(reference.smooth_family(), 5, (-1, 1), tol=1e-9)


def test_banks_equal_pygsp_cut_to_the_lowest_k(model):
    operator, signal = reference.smooth_family()(0.3), np.random.default_rng(0).random((30, 2))
    graph = pygsp.graphs.Graph(np.diag(operator.diagonal()) - operator)
    graph.compute_fourier_basis()
    low = graph.U[:, :5] @ graph.U[:, :5].T @ signal[:, 0]  # its part in the lowest 5 modes
    hats, heat = pygsp.filters.MexicanHat(graph, 4), pygsp.filters.Heat(graph, [1, 10])
    for bank in hats, heat, pygsp.filters.Meyer(graph, 3):
        found = gfi.filter_bank(model, 0.3, signal[:, 0], bank)
        np.testing.assert_allclose(found, bank.filter(low, method="exact").T, atol=1e-7)
    # PyGSP's hats start with a low-pass filter, which gfi's bank lacks. Its heat divides λ by lmax.
    ours = gfi.responses.mexican_hat(hats.scales) + gfi.responses.heat_bank(
        np.r_[1, 10] / graph.lmax
    )
    found = jax.jit(gfi.filter_bank)(model, np.array([0.0, 0.3]), signal, ours)
    assert found.shape == (2, 5, 30, 2)
    expected = np.c_[hats.filter(low, method="exact")[:, 1:], heat.filter(low, method="exact")]
    np.testing.assert_allclose(found[1, :, :, 0], expected.T, atol=1e-7)


def test_a_bank_solves_one_eigenproblem(model):
    banks = (gfi.responses.heat_bank(np.ones(count)) for count in (1, 6))
    texts = [
        jax.jit(gfi.filter_bank).lower(model, 0.0, np.ones(30), bank).as_text() for bank in banks
    ]
    assert texts[0].count("syevd") == texts[1].count("syevd") > 0  # LAPACK's eigensolver


def test_an_empty_bank_is_refused(model):
    with pytest.raises(ValueError, match="not empty"):
        gfi.filter_bank(model, 0, np.ones(30), [])
