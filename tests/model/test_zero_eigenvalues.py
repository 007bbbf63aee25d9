"""A Laplacian's zero eigenvalue comes back as exactly 0, and a small positive one does not.

The `options` choose the kind of model. With `num_queries=1`, the fit does not interpolate.
"""

import numpy as np
import pygsp
import pytest

import gfi
from tests import reference


@pytest.mark.parametrize("options", [{}, {"num_queries": 1}, {"tol": 1e-3}])
@pytest.mark.parametrize("k", [1, 3])
def test_a_step_at_zero_lets_the_constant_through(k, options):
    family, t = reference.smooth_family(), np.linspace(-1, 1, 50)
    model, ring = gfi.fit(family, k, (-1, 1), **options), pygsp.graphs.Ring(30)
    ring.compute_fourier_basis()
    for response in (
        gfi.responses.ideal(0.0),
        pygsp.filters.Rectangular(ring),
        pygsp.filters.Simoncelli(ring)[0],
    ):
        np.testing.assert_allclose(gfi.low_pass(model, t, np.ones(30), response), 1, atol=1e-2)
        exact = gfi.lowest_eigenpairs(family(0.3), k)
        np.testing.assert_allclose(gfi.apply_filter(exact, np.ones(30), response), 1)


@pytest.mark.parametrize("options", [{}, {"num_queries": 1}, {"method": "grassmann"}])
def test_a_small_shift_of_a_laplacian_is_not_returned_as_zero(options):
    family = reference.smooth_family()
    model = gfi.fit(lambda t: family(t) + 1e-5 * np.eye(30), 3, (-1, 1), tol=1e-3, **options)
    np.testing.assert_allclose(gfi.eigenvalues(model, np.linspace(-1, 1, 9))[:, 0], 1e-5, rtol=0.1)


@pytest.mark.parametrize("shift", [0, 1e-4])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("as_spectrum", [False, True])
@pytest.mark.parametrize("k", [1, 3])
def test_samples_give_a_zero_eigenvalue_only_if_they_have_one(k, as_spectrum, dtype, shift):
    family, nodes = reference.smooth_family(), np.linspace(-0.5, 0.5, 16)
    # Widened again, so that only the numbers show how they were rounded.
    samples = [(family(t) + shift * np.eye(30)).astype(dtype).astype(float) for t in nodes]
    if as_spectrum:
        pairs = map(np.linalg.eigh, samples)
        samples = [gfi.Spectrum(values.astype(dtype), vectors) for values, vectors in pairs]
    model = gfi.fit_samples(nodes, samples, k, tol=1e-3)
    lowest = gfi.eigenvalues(model, np.linspace(-0.5, 0.5, 9))[:, 0]
    np.testing.assert_allclose(lowest, shift, rtol=0.1)


def test_samples_of_the_null_vector_alone_give_the_eigenvalue_zero():
    family, nodes = reference.smooth_family(), np.linspace(-1, 1, 6)
    model = gfi.fit_samples(nodes, [family(t) for t in nodes], 1)
    np.testing.assert_array_equal(gfi.eigenvalues(model, np.linspace(-1, 1, 9)), 0)
