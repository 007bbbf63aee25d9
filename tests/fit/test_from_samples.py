"""`gfi.fit_samples`: models from matrices or spectra at given parameters."""

import warnings

import numpy as np
import pytest

import gfi
from tests import reference
from tests.fit.contract_checks import assert_estimate_holds
from tests.reference import assert_contract


@pytest.mark.parametrize("degree", [2, 3, 4])
@pytest.mark.parametrize("angle", [np.sin, np.cos, lambda t: 1 / (1 + 2 * t * t)])
def test_the_estimate_from_samples_is_above_the_error(angle, degree):
    def family(t):
        return reference.turning(angle(t) / 2)

    for count in 6, 7:
        nodes = np.linspace(-1, 1, count)
        with warnings.catch_warnings(action="ignore", category=gfi.ConvergenceWarning):
            model = gfi.fit_samples(nodes, [*map(family, nodes)], 1, degree=degree)
        assert_estimate_holds(model, family, np.linspace(-0.99, 0.99, 41))


@pytest.mark.parametrize("dtype, rounding", [(np.float32, 1e-7), (np.float64, 1e-13)])
def test_a_lowest_eigenvalue_of_samples_that_is_zero_to_their_rounding_gives_zero(dtype, rounding):
    spectrum = gfi.Spectrum(np.array([rounding, 1], dtype), np.eye(3, 2, dtype=dtype))
    assert gfi.eigenvalues(gfi.fit_samples([0, 1], [spectrum] * 2, tol=1e-3), 0.5)[0] == 0


def test_samples_on_both_sides_of_a_crossing_are_not_trusted_between_them():
    nodes = np.linspace(0, 1, 10)
    with warnings.catch_warnings(action="ignore", category=gfi.ConvergenceWarning):
        model = gfi.fit_samples(nodes, [np.diag([t, 1 - t, 2]) for t in nodes], 1)
    t = np.linspace(0, 1, 181)
    errors = reference.errors(model, lambda s: np.diag([s, 1 - s + 1e-9, 2]), t)
    assert (errors <= np.asarray(gfi.error_estimate(model, t)) + 1e-9).all()


@pytest.mark.parametrize("as_spectra", [False, True])
def test_a_model_from_evenly_spaced_samples(as_spectra):
    a, b = sum(reference.grid(7, 4)).toarray(), reference.random_laplacians(0, 28)[0]

    def family(t):
        return a + 0.02 * np.sin(t) * b

    nodes = np.random.default_rng(0).permutation(np.linspace(-1, 1, 41))
    samples = [
        gfi.Spectrum(*reference.lowest(family(t), 2)) if as_spectra else family(t) for t in nodes
    ]
    model = gfi.fit_samples(nodes, samples, 2, tol=1e-5)
    assert model.converged and model.num_solves == (0 if as_spectra else 41)
    assert_contract(model, family)
    np.testing.assert_allclose(
        gfi.eigenvalues(model, 0.33), reference.lowest(family(0.33), 2)[0], atol=1e-8
    )


def test_samples_across_a_crossing_do_not_converge():
    nodes = np.linspace(0, 1, 10)
    with pytest.warns(gfi.ConvergenceWarning):
        assert not gfi.fit_samples(nodes, [np.diag([t, 1 - t, 2]) for t in nodes], 1).converged
