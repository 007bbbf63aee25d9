"""Polynomials, their adaptive refinement, and the expansion of a family on an interval."""

import numpy as np
import pytest
import scipy.sparse as sp

from gfi._fit import arguments
from gfi._fit.approximation import breakpoints, panels, polynomials, refinement
from gfi._fit.approximation.polynomials import Polynomial
from gfi._fit.approximation.refinement import Approximant
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.approximation.sketch import Sketcher
from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.interval.expansion import expand
from tests import reference
from tests.fit.stages import CHECKS, expanded, sampled

A, B, C = reference.random_laplacians(0, 20)


def test_the_checks_are_twice_as_dense_as_the_timescale_of_a_family():
    checks = arguments.place_checks((0, 1000), None, timescale=1.0)
    assert np.diff(checks).max() == pytest.approx(0.5)
    with pytest.raises(ValueError, match="10,000,000 times as long as the family's window"):
        arguments.place_checks((0, 1e7), None, timescale=1.0)


def test_the_checks_do_not_all_fall_on_the_zeros_of_a_round_frequency():
    assert abs(np.sin(2 * np.pi * arguments.place_checks((0, 160), None, np.inf))).min() > 0.1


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


def refined(
    error_ratio=lambda *_: 0.0, derivative_ratio=lambda *_: 0.0, spans=((0.0, 1.0),), most=1000
):
    """The widths of the spans that `refine` returns after `most` attempts, of 5 samples each."""
    tried = []

    def fit_span(start, stop, count):
        tried.append(count)
        return Approximant(
            start=start,
            stop=stop,
            num_nodes=count,
            error_ratio=error_ratio(start, stop),
            derivative_ratio=derivative_ratio(start, stop),
        )

    found = refinement.refine(
        spans,
        fit_span,
        (5,),
        proceed=lambda *_: len(tried) < most,
        num_samples=lambda: 5 * len(tried),
    )
    return np.array([each.stop - each.start for each in found])


def at_one_point(start, stop):
    return 2.0 * (start < 0.3 <= stop)


def test_refinement_for_the_derivative_closes_in_on_a_kink_but_not_to_the_last_bit():
    assert 1e-3 < refined(derivative_ratio=at_one_point).min() < 1e-2


def test_refinement_ends_while_a_span_has_floats_for_its_nodes():
    assert np.spacing(0.3) < refined(at_one_point).min() < 1e-14


def test_the_worst_span_is_refined_first():
    widths = refined(lambda start, _: 2 + 100 * start, spans=[(0.0, 1.0), (1.0, 2.0)], most=3)
    assert widths.tolist() == [1, 0.5, 0.5]


def test_a_steep_slope_at_a_given_kink_is_no_jump():
    sampler = Sampler(lambda t: A + abs(t - 1e6) * B, 1e6, Budget(WorkCounter()))
    spans = breakpoints.spans(sampler, (1e6 - 1, 1e6 + 1), [1e6], Budget(WorkCounter()))
    assert spans == [(1e6 - 1, 1e6), (1e6, 1e6 + 1)]


def test_a_jump_at_zero_is_found_without_halving_down_to_the_smallest_float():
    sampler = sampled(lambda t: A + (t > 0) * B)
    assert breakpoints.split(sampler, -0.7, 1.0)[0] == 0
    assert len(sampler.within(-1, 1)) < 400


def test_the_rounding_of_t_leaves_no_second_difference_on_a_line():
    sampler, points = sampled(lambda t: A + (t - 1e6) * B), 1e6 + np.arange(5) * 1e-9
    assert breakpoints.differences(sampler, points, 2).max() < 1e-12


def test_a_panel_counts_the_terms_that_it_leaves_out():
    _, expansion = expanded(lambda t: A + t * B + 1e-7 * t**2 * C, allowed=1e-3)
    (panel,) = expansion.panels
    terms = [expansion.matrix(key) for key in panel.terms]
    misfits = [np.tensordot(panel.weights(t), terms, 1) - expansion.matrix(t) for t in CHECKS]
    assert len(terms) == 2 and polynomials.norms(np.array(misfits)).max() <= panel.error


def test_a_panel_keeps_a_faint_term_that_its_derivative_needs():
    sampler = sampled(lambda t: A + 1e-6 * t * B)
    assert (
        len(
            panels.fit_panel(
                0.0, 1.0, 5, sampler=sampler, allowed=lambda *_: 1e-3, derivative_tol=0.02
            ).terms
        )
        == 2
    )


@pytest.mark.parametrize("speed", [1, 1e-5])
def test_the_rounding_of_a_float32_family_takes_no_panels_or_terms(speed):
    sampler = sampled(lambda t: np.float32(A + speed * t * B))
    sampler.sketch_all(CHECKS, Budget(WorkCounter()))
    expansion = expand(
        sampler,
        [(0.0, 1.0)],
        lambda *_: 1e-12,
        max_samples=1000,
        budget=Budget(WorkCounter()),
        derivative_tol=1e-9,
    )
    assert [(panel.num_nodes, len(panel.terms) <= 2) for panel in expansion.panels] == [(5, True)]


def test_no_two_entries_of_a_sketch_stand_for_each_other():
    """Among so many entries, some share both of their buckets. Their weights must then differ."""
    matrix = reference.path(4000)
    below = Sketcher(matrix)._bucket_matrix(matrix)[:1024].tocsc()
    columns = sp.csc_array(below[:, np.flatnonzero(below.count_nonzero(axis=0))])
    units = columns / sp.linalg.norm(columns, axis=0)
    assert abs(sp.triu(units.T @ units, 1)).max() < 1 - 1e-9


def test_a_sampler_keeps_a_limited_amount_of_matrices(monkeypatch):
    monkeypatch.setattr("gfi._util.host_matrices.nbytes", lambda _: 2**30)
    calls = []
    sampler = sampled(lambda t: calls.append(t) or A)
    for t in 0.1, 0.2, 0.1:
        sampler.matrix(t)
    assert calls.count(0.1) == 2


def test_a_family_is_not_rough_for_its_rounding_alone():
    sampler = sampled(lambda t: np.float32(A + np.sin(t) * B))
    sampler.sketch_all(CHECKS, Budget(WorkCounter()))
    sampler.sketches(nodes := polynomials.nodes(0.0, 1.0, 9))
    noisy = sampled(lambda t: (A + t * B) * (1 + 5e-16 * np.sin(1e6 * t)))
    noisy.sketches(nodes)
    assert sampler.roughness(nodes) == noisy.roughness(nodes) == 0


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
