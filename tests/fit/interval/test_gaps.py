"""The search for narrow gaps between the samples."""

from unittest.mock import Mock

import numpy as np
import pytest

from gfi._fit.interval import gaps
from gfi._fit.interval.reduction_result import Requests
from gfi._fit.memo import Memo
from gfi._fit.reduced_basis.projection import Ritz
from tests import reference
from tests.fit.helpers import TOLERANCES, problem_of, reduced

AXES = reference.orthonormal(np.random.default_rng(0), 40, 40)


def test_a_gap_that_is_smallest_at_a_sample_is_searched_for_a_crossing_beside_it():
    table = reduced(lambda t: np.diag(np.r_[0, (t - 0.5131) ** 2 - 1e-6, 2:40]), 1)[1].estimate
    assert table.find_crossings(1e-6)[0][0] == pytest.approx(0.5121, abs=1e-6)


@pytest.mark.parametrize("power, most", [(1, 30), (4, 50)])
def test_few_samples_follow_a_gap_that_closes(power, most):
    _, reduction = reduced(lambda t: AXES * np.r_[t, t + (t - 0.4) ** power, 3:41] @ AXES.T, 1)
    assert reduction.estimate.closed.any() and len(reduction.pairs) < most


def test_a_gap_that_is_rounding_has_no_dips_to_search():
    t, noise = np.array([0.0, 1.0]), np.full(2, 1e-14)
    dips = gaps._least_gap(
        t,
        noise / 10,
        right=np.array([1, 1]),
        angles=np.array([1.5, 0]),
        noise=noise,
        crossing_gap=noise,
    ).has_dip
    assert not dips.any()


def test_a_narrow_gap_is_not_followed_in_a_frame_that_is_about_to_grow():
    problem, reduction = reduced(lambda t: np.diag(np.r_[0, 1e-5 + t, 2:40]), 1)
    pairs, options = (
        Memo(reduction.projection.ritz),
        {"spans": [(0.0, 1.0)], "proceed": lambda: True},
    )
    pairs.at([0.0, 1.0])
    gaps.sample_narrow_gaps(
        problem,
        pairs,
        expansion_error=lambda *_: 1e-6,
        requests_of=lambda _: Requests([0.5]),
        **options,
    )
    assert len(pairs) == 2


def test_a_crossing_is_found_before_the_slopes_of_the_gap_and_is_no_error_of_the_frame():
    """The two Ritz pairs are coupled far below rounding. The request ends the search early."""

    def pair(t):
        values = np.array([0, (t - 0.25) * np.exp(9 * max(t - 0.5, 0)), 1e4])
        return Ritz(np.sort(values), np.eye(3)[:, values.argsort()], 1.0, 0.0, 1e-20)

    pairs, requests_of = Memo(lambda ts: map(pair, ts)), Mock(return_value=Requests([0.5]))
    pairs.at([0.0, 0.5, 1.0])
    options = {"spans": [(0.0, 1.0)], "expansion_error": lambda *_: 1e-3, "proceed": lambda: True}
    gaps.sample_narrow_gaps(
        problem_of(reference.turning, 1), pairs, requests_of=requests_of, **options
    )
    assert abs(pairs.within(0, 1) - 0.25).min() < 1e-9 and len(pairs.within(0.5, 1)) == 2
    assert requests_of.call_args.args[0].frame_error.max() < TOLERANCES.frame
