"""The safeguards of a fit, each on a family that the other safeguards would get wrong."""

import numpy as np
import pytest
import scipy.sparse as sp

import gfi
from tests import reference


def test_two_crossings_between_neighbouring_checks_are_found():
    model = gfi.fit(lambda t: np.diag([0, (t - 0.5031) ** 2 - 1e-6, 2]), 1, (0, 1))
    assert model.crossings == pytest.approx([0.5021, 0.5041], abs=1e-6)


def test_eigenvalues_meet_the_tolerance_where_the_eigenvectors_stand_still():
    model = gfi.fit(lambda t: np.diag([np.sin(9 * t), 2, 3]), 1, (0, 1), tol=1e-10)
    t = np.linspace(0, 1, 41)
    np.testing.assert_allclose(gfi.eigenvalues(model, t)[:, 0], np.sin(9 * t), rtol=0, atol=1e-9)


def test_a_gap_that_stays_closed_is_reported_long_before_the_solves_run_out():
    def family(t):
        turn = np.linalg.qr(np.eye(4) + np.sin(t + np.arange(16.0)).reshape(4, 4))[0]
        return turn * [0, max(0, t - 0.5), 2, 3] @ turn.T

    with pytest.warns(gfi.ConvergenceWarning, match="splits a repeated eigenvalue"):
        model = gfi.fit(family, 1, (0, 1), breakpoints=[0.5], max_solves=3000)
    assert model.num_solves < 1500


def test_a_repeated_eigenvalue_is_named_with_its_last_copy():
    complete = 20 * np.eye(21) - np.pad(np.ones((20, 20)), (0, 1)) + np.diag(9 * np.eye(21)[-1])
    for interval in (0, 1), [(0, 1)] * 2:
        with pytest.raises(ValueError, match=r"k = 1 or k = 20\."):
            gfi.fit(lambda t: (1 + np.sum(t)) * complete, 2, interval)


def test_a_box_whose_gap_is_closed_in_a_large_part_does_not_converge():
    def family(p):
        return np.diag([1, 1 + max(0, p[0] - 0.5), 2, 3, 4])

    with pytest.warns(gfi.ConvergenceWarning, match="splits a repeated eigenvalue"):
        gfi.fit(family, 1, [(0, 1)] * 2)


def test_a_graph_without_a_cheap_factor_is_refused_if_it_falls_apart_anywhere():
    def family(t):
        weights = np.where(np.arange(59) % 20 == 19, max(0.0, t - 0.4), 1)
        return sp.csr_array(gfi.graphs.laplacian(reference.path(60, weights)))

    with pytest.raises(ValueError, match=r"3 components.*With at="):
        gfi.fit(family, 2, (0, 1), solver="lanczos", max_solves=10)


def test_all_eigenvalues_from_fixed_anchors_meet_the_tolerance():
    def family(t):
        return (2 + np.sin(9 * t)) * reference.turning(t)

    model, t = gfi.fit(family, 3, (0, 1), num_anchors=3), np.linspace(0, 1, 41)
    expected = [np.linalg.eigvalsh(family(each)) for each in t]
    np.testing.assert_allclose(gfi.eigenvalues(model, t), expected, rtol=0, atol=1e-6)
