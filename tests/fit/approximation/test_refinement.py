"""The order and the limits of adaptive refinement."""

import numpy as np
import pytest

from gfi._fit.approximation import refinement
from gfi._fit.approximation.refinement import Approximant


def test_refinement_without_a_budget_still_covers_every_span():
    spans = [(i, i + 1.0) for i in range(100)]
    found = refinement.refine(
        spans,
        lambda start, stop, count: Approximant(
            start=start, stop=stop, num_nodes=count, error_ratio=2.0
        ),
        (5,),
        proceed=lambda *_: False,
    )
    assert len(found) < 10 and (found[0].start, found[-1].stop) == (0, 100)
    assert [each.start for each in found[1:]] == [each.stop for each in found[:-1]]


def test_derivatives_get_a_tenth_more_samples_however_many_the_values_took():
    spans, tried = [(i, i + 1.0) for i in range(200)], []

    def fit_span(start, stop, count):
        tried.append(count)
        return Approximant(
            start=start, stop=stop, num_nodes=count, error_ratio=0.5, derivative_ratio=2.0
        )

    refinement.refine(
        spans, fit_span, (5, 9), proceed=lambda *_: True, num_samples=lambda: 5 * len(tried)
    )
    assert len(tried) == pytest.approx(220, abs=2)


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
