"""The expansion S(t) ≈ Σ c_j(t) S_j, with polynomials c_j on each panel of an interval."""

import numpy as np

from tests import reference
from tests.fit.helpers import expanded

A, B, C = reference.random_laplacians(0, 20)


def value(expansion, t):
    panel = expansion.panel_at(t)
    return np.tensordot(panel.weights(t), [expansion.matrix(key) for key in panel.terms], 1)


def test_an_expansion_takes_one_term_for_each_matrix_of_the_family():
    _, expansion = expanded(lambda t: A + np.exp(t) * B + np.sin(3 * t) * C)
    assert expansion.converged and [len(panel.terms) for panel in expansion.panels] == [3]
    expected = A + np.exp(0.3) * B + np.sin(0.9) * C
    np.testing.assert_allclose(value(expansion, 0.3), expected, rtol=0, atol=1e-10)


def test_an_expansion_finds_a_jump_to_the_last_bit():
    _, expansion = expanded(lambda t: A + (t > 0.3) * B)
    assert expansion.spans == [(0, 0.3), (np.nextafter(0.3, 1), 1)]
