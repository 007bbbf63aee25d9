"""The search of a box for the largest error."""

from unittest.mock import Mock

import jax
import numpy as np
import pytest

import gfi
from gfi._fit import box_points
from gfi._fit.box import reduction
from gfi._fit.box.search import LogCoordinates
from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.reduced_basis.projection import Ritz
from tests import reference
from tests.fit.contract_checks import inside, rounded
from tests.fit.helpers import TOLERANCES

BOX = np.array([(0.0, 1.0)] * 2)
CHECKS = box_points.sobol(BOX, 64)
A, B, C = reference.random_laplacians(0, 12)


def test_each_search_of_a_box_looks_again_where_the_last_found_the_largest_errors(monkeypatch):
    searches, sample_errors = [], reduction.sample_errors
    monkeypatch.setattr(
        reduction,
        "sample_errors",
        lambda *a, **kw: searches.append(sample_errors(*a, **kw)) or searches[-1],
    )
    a, b, c = reference.random_laplacians(0, 120, 3)
    # Without the corners among its checks, the fit needs a second pass.
    monkeypatch.setattr("gfi._fit.box.box_fit.corners", lambda box: box.T[:0])
    gfi.fit(lambda p: a + 9 * p[0] * b + 9 * p[1] * c, 2, [(0, 1)] * 2, tol=1e-3, num_checks=2)
    assert len(searches) > 1 and set(searches[0].peaks) <= set(searches[-1].points)


def searched(monkeypatch, outside_angle=lambda p: 0.0, gap=lambda p: 1.0, coupling=0.0):
    """Search a frame whose Ritz pairs have these errors and gaps, and a far gap of 1."""
    monkeypatch.setattr(reduction, "_perturbation", lambda *_: 0.0)
    projection = Mock(expansion=Mock(panels=[Mock(test_points=[])]), frame=Mock(solved=()))
    projection.ritz = lambda points: [
        Ritz(np.array([0, gap(p), 1]), None, 1.0, outside_angle(p), coupling)
        for p in np.array(points)
    ]
    problem = Mock(box=BOX, checks=CHECKS, tolerances=TOLERANCES, k=1, n=9)
    coordinates = LogCoordinates(BOX, np.full((2, 2), 0.25))
    return reduction.sample_errors(
        problem,
        projection,
        coordinates,
        revisit=[],
        seed=0,
        can_grow=False,
        budget=Budget(WorkCounter()),
    )


def cone(place, radius):
    return lambda p: max(0.0, 1 - np.linalg.norm(p - place) / radius)


@pytest.mark.parametrize("place", [(0, 0.3), (0.6, 1), (1, 0.8)])
def test_the_error_search_climbs_to_the_top_of_a_small_peak_on_a_face(monkeypatch, place):
    found = searched(monkeypatch, cone(place, 0.05))
    assert max(pair.outside_angle for pair in found.pairs.at(found.points)) > 0.75


def test_the_error_search_climbs_a_peak_that_only_a_check_has_touched(monkeypatch):
    place = CHECKS[np.linalg.norm(CHECKS - 0.5, axis=1).argsort()[1]] + [0.02, 0]
    found = searched(monkeypatch, cone(place, 0.03), lambda p: 0.5 + 0.4 * p[0])
    assert max(pair.outside_angle for pair in found.pairs.at(found.points)) > 0.6


def test_the_error_search_looks_where_the_gap_is_narrowest_though_larger_errors_lead_elsewhere(
    monkeypatch,
):
    place = np.array([0.41, 0.57])
    found = searched(monkeypatch, lambda p: p[0], lambda p: np.linalg.norm(p - place))
    assert found.strict_gaps.min() < 0.02


def test_the_error_search_asks_for_the_tolerance_at_narrower_gaps_at_its_checks(monkeypatch):
    found = searched(monkeypatch, gap=lambda p: 2e-3, coupling=1e-9)
    assert found.strict_errors[0] == found.raw_errors[0] > 4 * found.promised_errors[0]


def test_the_error_search_visits_the_centre_and_the_corners_of_each_cell(last_search):
    gfi.fit(lambda p: A + p[1] * B + (p[0] > 0.63) * C / 9, 3, BOX, tol=0.1)
    points = np.array(last_search()[0].points)
    for place in [0.315, 0.5], [0.63, 1]:
        assert abs(points - place).sum(axis=1).min() < 1e-9


@pytest.mark.parametrize("speed", [1, 40])
def test_the_error_search_counts_how_float32_rounds_the_weights_and_their_sum(last_search, speed):
    def family(p):
        return np.diag([np.sin(speed * p[0]), 1.1, 1.2 + p[1] / 9])

    points = rounded(inside(BOX, 200))
    with jax.enable_x64(False):
        values = gfi.eigenvalues(gfi.fit(family, 1, BOX, tol=2e-5), points)[:, 0]
    assert (
        abs(np.asarray(values) - np.sin(speed * points[:, 0])).max()
        < 2 * last_search()[0].perturbation
    )
