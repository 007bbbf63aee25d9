"""Missing values, against LAPACK's least squares on SciPy's eigenvectors."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import gfi
from tests import reference

FAMILY, T, RNG = reference.smooth_family(), np.array([0.52, -1, 0.1]), np.random.default_rng(0)
FULL, MASS = RNG.standard_normal((3, 30, 2)), RNG.uniform(0.2, 5, (3, 30))
HOLES = np.where(RNG.random(FULL.shape) < 0.5, np.nan, FULL)


@pytest.fixture(scope="module")
def model():
    return gfi.fit(FAMILY, 4, (-1, 1), tol=1e-10)


def least_squares(spectrum, signal, smoothing=0.0, mass=1.0):
    """The expected result of `gfi.reconstruct`, with the penalty as extra rows of the system."""
    (values, vectors), known = spectrum, ~np.isnan(signal)
    rows = np.r_[vectors[known], np.diag(np.sqrt(smoothing * abs(values)))]
    target = np.r_[(signal * np.sqrt(mass))[known], 0 * values]
    return vectors @ scipy.linalg.lstsq(rows, target)[0] / np.sqrt(mass)


@pytest.mark.parametrize("smoothing", [0, 0.3, 1e14])
def test_each_t_and_each_column_has_its_own_known_values(model, smoothing):
    found = gfi.reconstruct(model, T, HOLES, smoothing=smoothing, mass=MASS, varying=True)
    for t, signals, mass, results in zip(T, HOLES, MASS, found):
        values, vectors = reference.lowest(FAMILY(t), 4)
        spectrum = np.r_[0, values[1:]], vectors
        for signal, result in zip(signals.T, results.T):
            expected = least_squares(spectrum, signal, smoothing, mass)
            np.testing.assert_allclose(result, expected, atol=1e-8)


def test_k_known_values_recover_a_combination_of_k_modes(model):
    smooth = reference.lowest(FAMILY(0.3), 4)[1] @ [1, -2, 3, 4]
    found = gfi.reconstruct(model, 0.3, np.where(np.arange(30) < 4, smooth, np.nan))
    np.testing.assert_allclose(found, smooth, atol=1e-6)


@pytest.mark.parametrize("name", ["2_frames", "2_whole", "4_cells", "3_shared"])
def test_each_kind_of_model_reconstructs(name):
    model = gfi.load(Path(__file__).parents[1] / "stored" / f"version_{name}.npz")
    t = np.linspace(*np.transpose(model.interval), 2) if model.points is None else model.points[:2]
    signal = np.where(np.arange(model.n) % 5 == 1, np.nan, RNG.standard_normal(model.n))
    spectra = zip(*map(np.asarray, gfi.spectrum(model, t)))
    expected = [least_squares(each, signal, 0.1) for each in spectra]
    np.testing.assert_allclose(
        gfi.reconstruct(model, t, signal, smoothing=0.1), expected, atol=1e-9
    )


def test_gradients_are_right_at_repeated_eigenvalues_and_zero_at_missing_values():
    turn = np.diag(np.cos(np.arange(8.0)))  # splits the double eigenvalues of a cycle

    def family(t):
        return 3 * np.eye(8) - reference.cycle(8).toarray() + t * turn

    def total(x, solve):
        """A scalar to differentiate. x holds t, the smoothing, and then the signal."""
        holes = jnp.where(jnp.arange(8) % 3 == 0, jnp.nan, x[2:])
        return solve(x[0], holes, x[1]) @ np.arange(8)

    def ours(t, signal, smoothing):
        return gfi.reconstruct(model, t, signal, smoothing=smoothing)

    def lapack(t, signal, smoothing):
        return least_squares(reference.lowest(family(float(t)), 3), np.array(signal), smoothing)

    model, x = gfi.fit(family, 3, (-0.2, 0.2), tol=1e-10), np.r_[0, 0.7, FULL[0, :8, 0]]
    found = jax.jit(jax.vmap(jax.grad(lambda x: total(x, ours))))(np.stack([x, x]))[1]
    expected = reference.central_differences(lambda x: total(x, lapack), x)
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert not found[2::3].any()


def test_too_few_known_values_name_t_and_the_advice_works(model):
    signal, more = HOLES.copy(), {"mass": MASS, "varying": True}
    signal[2, :, 1] = np.r_[1, 2, 3, [np.nan] * 27]
    with pytest.raises(ValueError, match=r"t = 0.1, .*column 1.*smoothing=") as caught:
        gfi.reconstruct(model, T, signal, **more)
    advised = float(re.search(r"smoothing=(\S+),", str(caught.value))[1])
    assert np.abs(gfi.reconstruct(model, T, signal, smoothing=advised, **more)).max() < 10
    gaps = np.isnan(jax.jit(lambda x: gfi.reconstruct(model, T, x, **more))(signal))
    assert gaps[2, :, 1].all() and gaps.sum() == 30


@pytest.mark.parametrize("x64", [True, False])
def test_a_component_without_a_known_value_is_an_error_however_many_others_are_known(x64):
    parts = sp.csgraph.laplacian(sp.block_diag([reference.path(20), reference.path(3)]))
    signal = np.r_[np.arange(20.0), [np.nan] * 3]
    with jax.enable_x64(x64):
        model = gfi.fit(lambda t: t * parts, 4, at=[2.0], tol=1e-4)
        for smoothing, advice in (0.0, "pass smoothing"), (5.0, "connected component"):
            with pytest.raises(ValueError, match=f"t = 2, .*vertex 20.*{advice}"):
                gfi.reconstruct(model, 2.0, signal, smoothing=smoothing)
        signal[21] = 7
        np.testing.assert_allclose(gfi.reconstruct(model, 2.0, signal)[20:], 7, rtol=1e-5)


@pytest.mark.parametrize(
    "signal, smoothing, cause",
    [(FULL[0], -1, "at least 0"), (FULL[0], [1, 2], "one finite"), (FULL[0] * np.inf, 0, "finite")],
)
def test_wrong_input_is_named(model, signal, smoothing, cause):
    with pytest.raises(ValueError, match=cause):
        gfi.reconstruct(model, 0.0, signal, smoothing=smoothing)
