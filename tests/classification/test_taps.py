"""The filter's taps and scores, against scikit-learn's ridge regression and SciPy's minimizer."""

import jax
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import log_softmax
from sklearn.linear_model import Ridge

import gfi
from gfi import classification as steps
from tests import reference
from tests.classification.karate import CLUBS, KARATE

SPECTRUM = gfi.Spectrum(*reference.lowest(gfi.graphs.laplacian(KARATE, "normalized"), 5))


def test_ridge_taps_solve_the_papers_problem():
    signs, vertex = 2.0 * CLUBS - 1, np.arange(34)
    train, known = signs * (vertex % 3 == 0), signs * (vertex % 3 < 2)
    values, vectors = SPECTRUM
    design = (
        np.diag(known)
        @ vectors
        @ np.diag(vectors.T @ train)
        @ np.vander(values, 4, increasing=True)
    )
    expected = Ridge(0.1, fit_intercept=False).fit(design, np.ones(34)).coef_
    np.testing.assert_allclose(steps.ridge_taps(SPECTRUM, train, known, ridge=0.1), expected)
    both = steps.ridge_taps(SPECTRUM, np.c_[train, -train], np.c_[known, -known], ridge=0.1)
    np.testing.assert_allclose(both, [expected] * 2)
    filtered = vectors * np.polyval(expected[::-1], values) @ vectors.T @ known
    np.testing.assert_allclose(steps.scores(SPECTRUM, known, expected), filtered)


def test_logistic_taps_minimize_the_cross_entropy():
    held = np.arange(34) % 2 == 0
    train, targets = steps.one_vs_all(CLUBS, 2, ~held), steps.one_vs_all(CLUBS, 2, held)

    def loss(taps):
        values, vectors = SPECTRUM
        logits = vectors * np.polyval(taps[::-1], values) @ vectors.T @ np.asarray(train)
        return -log_softmax(logits, axis=1)[held, CLUBS[held]].sum() + 0.1 * taps @ taps

    found = jax.jit(lambda s: steps.logistic_taps(s, train, targets, ridge=0.1))(SPECTRUM)
    np.testing.assert_allclose(found, minimize(loss, np.zeros(4)).x, atol=1e-3)


@pytest.mark.parametrize("shapes", [[(34,), (34, 2)], [(34, 2), (34,)]])
def test_logistic_taps_refuse_a_signal_without_columns(shapes):
    with pytest.raises(ValueError, match="one column for each class"):
        steps.logistic_taps(SPECTRUM, *map(np.ones, shapes))


def test_several_sets_of_taps_on_one_signal_give_a_column_each():
    spectrum = gfi.Spectrum(np.array([1.0, 2.0]), np.eye(3, 2))
    found = gfi.classification.scores(spectrum, np.ones(3), [[1.0, 0.0], [0.0, 1.0]])
    np.testing.assert_allclose(found, [[1, 1], [1, 2], [0, 0]])
