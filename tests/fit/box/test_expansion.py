"""The expansion of a family over a box."""

from types import SimpleNamespace

import numpy as np
import pytest

import gfi
from gfi._fit import box_points
from gfi._fit.approximation import polynomials, sketch
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.box import expansion as expansions
from gfi._fit.budget import Budget, WorkCounter
from tests import reference
from tests.fit.contract_checks import assert_right, inside
from tests.fit.helpers import TOLERANCES, spy_on

BOX = np.array([(0.0, 1.0)] * 2)
CHECKS, A, B, C = box_points.sobol(BOX, 64), *reference.random_laplacians(0, 12)


def expanded_box(family, allowed, earlier=()):
    budget = Budget(WorkCounter())
    sampler = Sampler(family, BOX.mean(axis=1), budget)
    return expansions.expand(
        sampler,
        BOX,
        CHECKS,
        allowed=allowed,
        derivative_tol=None,
        earlier_terms=earlier,
        budget=budget,
    )


def test_an_expansion_counts_the_terms_that_it_leaves_out():
    def family(p):
        return A + p[0] * B + 1e-7 * p[1] * C

    expansion = expanded_box(family, 1e-3)
    (panel,) = expansion.panels
    found = np.tensordot(panel.weights(CHECKS), [*map(family, panel.terms)], 1)
    assert 1e-8 < polynomials.norms(found - [*map(family, CHECKS)]).max() <= panel.error


def test_an_expansion_takes_no_more_terms_than_its_sketch_tells_apart(monkeypatch):
    monkeypatch.setattr(sketch, "_LENGTH_IN_BOX", 9)
    assert not expanded_box(lambda p: np.diag(np.outer(*np.vander(p, 4)).ravel()), 1e-6).converged


def test_a_finer_expansion_keeps_the_terms_that_were_projected():
    (panel,) = expanded_box(lambda p: A + p[0] * B + p[1] * C, 1e-6, [(0.3, 0.4)]).panels
    assert len(panel.terms) == 3 and panel.terms[0] == (0.3, 0.4)


@pytest.mark.parametrize("error, warns", [(0.04, False), (0.06, True)])
def test_a_derivative_counts_as_inaccurate_from_five_percent_on(error, warns):
    cell = SimpleNamespace(error=error, for_derivatives=TOLERANCES.derivative)
    _, inaccurate_derivative = expansions._accuracy([cell], noise=0.0)
    assert inaccurate_derivative == warns


def test_an_expansion_is_refined_where_the_gap_is_far_narrower_than_at_the_first_anchors():
    def family(p):
        return np.exp(-14 * p[0] ** 2) * reference.turning(p[1] / 9, 6)

    assert_right(gfi.fit(family, 1, BOX, tol=1e-2), family, inside(BOX, 10))


@pytest.mark.parametrize("allowed", [1.4e-3, 1.47e-3, 1.6e-3])
def test_an_expansion_whose_series_meets_its_aim_has_room_to_leave_out_terms(allowed):
    """At about these errors the series only just meets its aim."""
    rates = np.linspace(0, 1, 12)
    assert expanded_box(
        lambda p: np.diag(np.exp(-rates * p[0] - rates**2 * p[1])), allowed
    ).converged


def test_a_box_with_a_crossing_is_expanded_once(monkeypatch):
    spy = spy_on(monkeypatch, expansions, "expand")
    gfi.fit(lambda p: np.diag([0, 1 / (1 + p[0]) - 0.9 + p[1] / 99, 2, 3]), 1, BOX)
    assert spy.call_count == 1
