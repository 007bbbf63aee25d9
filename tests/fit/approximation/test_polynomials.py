"""Chebyshev interpolants, their error estimate, and their conversion to float32."""

import numpy as np
import pytest

from gfi._fit.approximation import polynomials
from gfi._fit.approximation.polynomials import Polynomial


@pytest.mark.parametrize("count", [5, 9, 17, 33])
def test_the_error_of_a_polynomial_is_at_least_half_that_of_a_kink_anywhere(count):
    nodes, fine = polynomials.nodes(-1, 1, count), np.linspace(-1, 1, 2001)
    for place in np.linspace(-0.97, 0.97, 211):
        polynomial = polynomials.Polynomial.through(nodes, abs(nodes - place)[:, None])
        assert abs(polynomial(fine)[:, 0] - abs(fine - place)).max() <= 2 * polynomial.error()


def test_a_polynomial_fits_on_a_span_with_fewer_floats_than_nodes():
    nodes = polynomials.nodes(1.0, 1 + 3 * np.spacing(1.0), 9)
    np.testing.assert_allclose(Polynomial.through(nodes, np.full(9, 7.0))(nodes), 7)


def test_a_span_without_any_float32_keeps_its_value():
    polynomial = Polynomial(0.1, 0.1 + 1e-12, np.array([[7.0], [1e-9]]))
    assert polynomial.moved(0.1, 0.11, np.float32)(0.1) == pytest.approx(7)


def test_a_jump_just_above_zero_stays_above_it_in_xla():
    assert polynomials.upward(np.array([5e-324]), np.float32) >= np.finfo(np.float32).tiny


@pytest.mark.parametrize("speeds, least", [([1, 0, 1, 1], 1), ([1, 0, 0, 0], 1e-3)])
def test_a_speed_that_vanishes_does_not_ask_for_an_exact_derivative(speeds, least):
    assert polynomials.least_change(np.linspace(0, 1, 5), np.divide(speeds, 4)) == least


def test_the_estimate_holds_where_the_coefficients_decay_more_slowly_than_at_first():
    """The second term has a faint singularity, which slows the decay of its coefficients."""
    nodes, fine = polynomials.nodes(-1, 1, 9), np.linspace(-1, 1, 201)
    few, many = nodes, np.r_[nodes, -0.9, -0.5, 0.55, 0.8]
    for weight in np.geomspace(1e-7, 1e-2, 40):

        def function(t, weight=weight):
            return (np.exp(t) + weight / (1 + 25 * t**2))[:, None]

        polynomial = Polynomial.through(nodes, function(nodes))
        errors = [polynomial.error(each, function(each), max_kink_error=0) for each in (few, many)]
        assert abs(polynomial(fine) - function(fine)).max() <= 2 * min(errors)


def test_checks_that_lie_beside_the_nodes_leave_the_estimate_above_the_error():
    def function(t):
        return abs(t - 0.3)[:, None] ** 5

    nodes, fine = polynomials.nodes(-1, 1, 9), np.linspace(-1, 1, 201)
    polynomial, points = Polynomial.through(nodes, function(nodes)), np.r_[nodes, nodes[2:6] + 1e-3]
    assert abs(polynomial(fine) - function(fine)).max() < polynomial.error(
        points, function(points), max_kink_error=0
    )


def test_a_polynomial_that_keeps_its_ends_keeps_its_coefficients_to_the_last_bit():
    polynomial = Polynomial(0.1, 0.7, np.random.default_rng(0).random((9, 1, 1)))
    assert (polynomials.piecewise([polynomial]).coefficients == polynomial.coefficients).all()
