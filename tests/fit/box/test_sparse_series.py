"""Sparse Chebyshev series in several parameters."""

import numpy as np
import pytest

from gfi._fit import box_points
from gfi._fit.box import sparse_series
from gfi._fit.box.sparse_series import Target
from gfi._fit.budget import Budget, WorkCounter
from tests.fit.contract_checks import inside

BOX = np.array([(0.0, 1.0)] * 2)
CHECKS = box_points.sobol(BOX, 64)


def series(function, allowed, derivative_tol=None):
    target = Target(lambda p: function(*p.T)[:, None], allowed, derivative_tol, 1e-14)
    return sparse_series.fit(target, BOX, CHECKS, Budget(WorkCounter()))


@pytest.mark.parametrize("allowed", [1e-1, 1e-3, 1e-6, 1e-13])
def test_a_series_holds_its_error_between_its_points(allowed):
    def function(x, y):
        return 1 / (1 + (x - y) ** 2 / 2)

    found, points = series(function, allowed), inside(BOX, 4000)
    assert abs(found.at(points)[:, 0] - function(*points.T)).max() <= found.error <= allowed


def test_a_series_is_given_up_at_a_kink_but_not_while_it_resolves_an_oscillation(monkeypatch):
    monkeypatch.setattr(sparse_series, "MANY_PRODUCTS", 20)
    assert series(lambda x, y: np.sin(7 * x + 7 * y), 1e-6).error < 1e-6
    assert len(series(lambda x, y: 1.0 * (x > y), 1e-6).degrees) < 200


def test_a_series_has_a_limited_length_and_gives_up_the_derivative_sooner(monkeypatch):
    monkeypatch.setattr(sparse_series, "MAX_PRODUCTS", 100)
    assert len(series(lambda x, y: np.sin(9 * x * y), 1e-13).degrees) == 100
    assert len(series(lambda x, y: np.sin(x * y), 0.1, derivative_tol=1e-12).degrees) < 50


@pytest.mark.parametrize(
    "function, speeds",
    [
        (lambda x, y: x + 0 * y, [0.5, np.inf]),
        (lambda x, y: np.maximum(x, 0.7) + y, [0.5e-3, 0.5]),
        (lambda x, y: np.where(x < 0.25, x / 10, x - 0.225) + y, [0.05, 0.5]),
    ],
)
def test_a_derivative_is_measured_against_the_lowest_speed_along_each_side(function, speeds):
    target = Target(lambda p: function(*p.T)[:, None], 1.0, 1.0, 1e-14)
    np.testing.assert_allclose(sparse_series._allowed_derivative_errors(target, BOX), speeds)


def test_a_short_series_does_not_hide_a_faint_ripple_in_the_derivative():
    found = series(lambda x, y: x + y + 3e-3 * np.sin(20 * x), 0.1, derivative_tol=0.02)
    points = inside([(0.1, 0.9)] * 2, 50)
    slopes = found.at(points + np.r_[1e-30j, 0]).imag[:, 0] / 1e-30  # in x, by a complex step
    np.testing.assert_allclose(slopes, 1 + 0.06 * np.cos(20 * points[:, 0]), atol=0.04)
