"""Filters for a long batch of t outside `jit`, which NumPy computes in place of JAX."""

from functools import partial

import jax
import numpy as np
import pytest

import gfi
from tests import reference

FAMILY = reference.smooth_family()
SIGNAL = np.random.default_rng(0).standard_normal((30, 2))


@pytest.fixture(scope="module", params=[None, 1], ids=["interpolated", "not interpolated"])
def moving(request):
    """A well that moves along a path, so that the model has several frames (reduced bases)."""
    family = partial(reference.well, speed=100, n=200)
    return family, gfi.fit(family, 2, (0, 1), tol=1e-6, num_queries=request.param)


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_long_eager_sweep_matches_the_exact_filters(moving, varying, shuffled):
    (family, model), rng = moving, np.random.default_rng(0)
    assert model.num_frames > 1
    t = rng.permutation(np.linspace(0, 1, 120)) if shuffled else np.linspace(0, 1, 120)
    signal = rng.standard_normal((len(t), model.n) if varying else model.n)
    found = gfi.filter_bank(model, t, signal, [[1.0], np.cos], varying=varying)
    assert isinstance(found, jax.Array)
    for i in 0, 31, 77, 119:
        row = signal[i] if varying else signal
        expected = [reference.filtered(family(t[i]), 2, row, h) for h in (np.ones_like, np.cos)]
        np.testing.assert_allclose(found[i], expected, rtol=0, atol=1e-5)


def test_a_long_sweep_is_the_same_eagerly_and_under_transformations():
    model = gfi.fit(FAMILY, 4, (-1, 1), tol=1e-10)
    t, signal = np.linspace(-1, 1, 120), SIGNAL[:, 0]
    # The constant eigenvector passes only if its eigenvalue is returned as exactly 0.
    constant = np.full((len(t), len(signal)), signal.mean())
    found = gfi.low_pass(model, t, signal, gfi.responses.ideal(0.0))
    np.testing.assert_allclose(found, constant, atol=1e-9)

    def sweep(gain):
        return gfi.low_pass(model, t, signal, lambda values: gain * (values == 0))

    for result in sweep(1.0), jax.jit(sweep)(1.0), jax.jacfwd(sweep)(1.0):
        np.testing.assert_allclose(result, constant, atol=1e-9)
