"""Locating the kinks and jumps of a family."""

import jax.numpy as jnp
import numpy as np
import pytest

from gfi._fit.approximation import breakpoints
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.budget import Budget, WorkCounter
from tests import reference
from tests.fit.helpers import sampled

A, B, C = reference.random_laplacians(0, 20)
D, E = reference.random_laplacians(0, 20, 2)


@pytest.mark.parametrize(("faint", "expected"), [(0.0, 0.97), (0.01, 0.4)])
def test_a_span_is_cut_near_its_end_only_if_its_middle_has_no_kink(faint, expected):
    sampler = Sampler(
        lambda t: A + abs(t - 0.97) * B + faint * abs(t - 0.4) * C, 0.5, Budget(WorkCounter())
    )
    np.testing.assert_allclose(breakpoints.split(sampler, 0.0, 1.0), expected, atol=1e-5)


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


@pytest.mark.parametrize("weight", [lambda t: np.exp(5 * t), np.sqrt], ids=["smooth", "root"])
def test_a_span_without_a_kink_inside_is_cut_in_the_middle(weight):
    assert breakpoints.split(sampled(lambda t: D + weight(t) * E), 0.0, 1.0) == (0.5, 0.5)


@pytest.mark.parametrize("place", [0.0, 0.25])
def test_a_given_breakpoint_belongs_to_the_side_that_it_continues(place):
    """JAX reads the floats next to zero as zero."""
    sampler = sampled(lambda t: D + float(jnp.asarray(t) > place) * E)
    (_, end), (beginning, _) = breakpoints.spans(
        sampler, (-1.0, 1.0), [place], Budget(WorkCounter())
    )
    assert end == place < beginning < place + 1e-16
