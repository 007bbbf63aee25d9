"""The search of a box for eigenvectors that a frame lacks, and its minorants."""

from unittest.mock import Mock

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse as sp

import gfi
from gfi._fit import box_points
from gfi._fit.box import missed_modes
from gfi._fit.box.minorants import Minorant, Minorants, affine_coordinates
from gfi._fit.reduced_basis.projection import Ritz
from tests import reference
from tests.fit.contract_checks import inside

BOX = np.array([(0.0, 1.0)] * 2)
CHECKS, A, B, C = box_points.sobol(BOX, 64), *reference.random_laplacians(0, 12)


@pytest.mark.parametrize("lower_bound, holds", [(0.1, False), (0.5, True)])
def test_a_lower_bound_must_lie_well_above_the_kth_eigenvalue(lower_bound, holds):
    """The estimate from residuals assumes that nothing is missing near that eigenvalue."""
    corners, pair = [*map(tuple, box_points.corners(BOX))], Ritz(np.array([0.0, 1.0]), None, 1.0)
    bound = Mock(_samples=CHECKS, corners=corners, _solver=Mock(k=1))
    bound._pairs.at = lambda points: [pair] * len(points)
    bound._lower_bound = lambda t, _: lower_bound if t in corners else None
    assert (missed_modes._Verifier._find_failure(bound, Mock(box=BOX)) is None) == holds


def test_a_lower_bound_inside_a_part_raises_the_bound_around_it():
    known = affine_coordinates(BOX, [*box_points.corners(BOX), [0.5, 0.5]])
    point = affine_coordinates(BOX, [0.25, 0.25])
    lacking = missed_modes._shortfalls(known, np.r_[0, 0, 0, 0, 1.0], point, np.array([0.4]))
    assert lacking == pytest.approx(-0.1)


def test_a_lower_bound_that_never_holds_is_given_up(monkeypatch):
    def failure(bound, part):
        bound._tested += [None] * 1000
        return 0.5, 0.5

    monkeypatch.setattr(missed_modes._Verifier, "_find_failure", failure)
    monkeypatch.setattr(Minorants, "halves", lambda _, part: [part])
    monkeypatch.setattr(missed_modes._Verifier, "_lower_bound", lambda self, t, minorant: 0.0)
    terms = np.diag(np.r_[:45]), np.eye(45)
    family = gfi.families.affine(terms, lambda p: jnp.r_[1, p[0] ** 2])
    with pytest.warns(gfi.ConvergenceWarning, match="An eigenvector may be missing"):
        gfi.fit(family, 1, BOX, max_seconds=10)


def test_the_lower_bound_covers_a_weight_between_its_samples(monkeypatch):
    parts, part = [], Minorants.on
    monkeypatch.setattr(Minorants, "on", lambda *a: parts.append((a[0], part(*a))) or parts[-1][1])
    terms = np.diag(np.r_[:45]), np.eye(45)
    gfi.fit(gfi.families.affine(terms, lambda p: jnp.r_[1, jnp.cos(5 * p - 2).prod()]), 1, BOX)
    (bound, whole), points = parts[0], inside(BOX, 10_000)
    assert abs(bound._panel.weights(points) - whole.weights(points))[:, 1].max() <= whole.radii[1]


def test_the_most_curved_mode_is_told_from_many_that_are_half_as_curved():
    term = sp.diags_array(np.r_[np.linspace(0, 0.5, 3000), 1])
    bound = Mock(
        _minorants=Mock(nonlinear_coefficients=np.ones((1, 1)), terms=[term]),
        _solver=Mock(n=3001),
        _minimize=lambda q: q,
    )
    assert np.max(missed_modes._Verifier.likely_dips(bound)) > 0.99


@pytest.mark.parametrize("speed, is_bounded", [(1, True), (30, False)])
def test_a_black_box_gets_a_lower_bound_if_it_is_a_short_series(speed, is_bounded, monkeypatch):
    """Otherwise a graph that LAPACK does not solve is searched at a few of the checks."""

    def family(p):
        return sp.diags_array(np.r_[:45] + np.sin(speed * p.mean()) / 99, format="csr")

    outcomes, search = [], missed_modes.search
    monkeypatch.setattr(
        missed_modes, "search", lambda *a, **kw: outcomes.append(search(*a, **kw)) or outcomes[-1]
    )
    monkeypatch.setattr(missed_modes._Verifier, "likely_dips", dips := Mock(return_value=[]))
    assert gfi.fit(family, 1, BOX, tol=1e-2, solver="shift-invert").converged
    assert dips.called != is_bounded and len(outcomes[-1].tested) < 50


def test_a_lower_bound_that_fails_at_the_usual_level_is_tried_at_the_least_that_will_do():
    pair = Ritz(np.array([0.0, 1.0]), None, 1.0)
    solver = Mock(k=1, misses_none_below=lambda _, level, **__: level < 0.5)
    bound = Mock(
        _tested=[], _minorants=Mock(matrix=lambda *_: 0 * A), _solver=solver, _pairs=lambda _: pair
    )
    bound._frame.basis.lift = lambda _: [np.eye(12, 2)]
    part = Minorant(BOX, np.ones((3, 1)), np.ones(1))
    assert missed_modes._MARGIN < missed_modes._Verifier._lower_bound(bound, (0.0, 0.0), part) < 0.5


def test_the_lower_bound_of_a_black_box_does_not_pay_for_terms_that_cancel(monkeypatch):
    def family(p):
        return np.diag(np.r_[:45] + np.cos(np.r_[:45] * p[0] / 27 + p[1]))

    monkeypatch.setattr(
        missed_modes._Verifier, "verify", spy := Mock(return_value=missed_modes.MissedModes([], []))
    )
    gfi.fit(family, 1, BOX, tol=1e-2)
    assert len(spy.call_args.args[0]) < 5
