"""Each stage of a fit over a box by itself: the expansion, the searches and the compression."""

from functools import partial
from types import SimpleNamespace
from unittest.mock import Mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse as sp

import gfi
from gfi._fit import box_points
from gfi._fit.approximation import polynomials, sketch
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.box import cells, missed_modes, reduction, sparse_series
from gfi._fit.box import expansion as expansions
from gfi._fit.box.compression import compress
from gfi._fit.box.minorants import Minorant, Minorants, affine_coordinates
from gfi._fit.box.search import LogCoordinates
from gfi._fit.box.sparse_series import Target
from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.reduced_basis.projection import Ritz
from tests import reference
from tests.fit.contract_checks import assert_right, inside, rounded, slope_errors
from tests.fit.stages import TOLERANCES, spy_on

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


def series(function, allowed, derivative_tol=None):
    target = Target(lambda p: function(*p.T)[:, None], allowed, derivative_tol, 1e-14)
    return sparse_series.fit(target, BOX, CHECKS, Budget(WorkCounter()))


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
    assert expansions._accuracy([cell], 0.0)[1] == warns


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
    slopes = found.at(points + np.r_[1e-30j, 0]).imag[:, 0] / 1e-30
    np.testing.assert_allclose(slopes, 1 + 0.06 * np.cos(20 * points[:, 0]), atol=0.04)


def test_no_cell_is_too_thin_for_float32():
    """Only a check on the face itself sees the jump."""
    target = Target(lambda p: p[:, 1:] + (p[:, :1] > 1e-9), 1e-6, None, 1e-14)
    found = cells.fit(target, BOX, BOX.T, Budget(WorkCounter()))
    assert min(np.ptp(cell.box, axis=1).min() for cell in found) > 1e-5


def surveyed(monkeypatch, outside_angle=lambda p: 0.0, gap=lambda p: 1.0, coupling=0.0):
    """The survey of a frame whose Ritz pairs have these errors and gaps. The far gap is 1."""
    monkeypatch.setattr(reduction, "_perturbation", lambda *_: 0.0)
    projection = Mock(expansion=Mock(panels=[Mock(test_points=[])]), frame=Mock(solved=()))
    projection.ritz = lambda points: [
        Ritz(np.array([0, gap(p), 1]), None, 1.0, outside_angle(p), coupling)
        for p in np.array(points)
    ]
    problem = Mock(box=BOX, checks=CHECKS, tolerances=TOLERANCES, k=1, n=9)
    chart = LogCoordinates(BOX, np.full((2, 2), 0.25))
    return reduction.sample_errors(
        problem, projection, chart, revisit=[], seed=0, can_grow=False, budget=Budget(WorkCounter())
    )


def cone(place, radius):
    return lambda p: max(0.0, 1 - np.linalg.norm(p - place) / radius)


@pytest.mark.parametrize("place", [(0, 0.3), (0.6, 1), (1, 0.8)])
def test_a_survey_climbs_to_the_top_of_a_small_peak_on_a_face(monkeypatch, place):
    found = surveyed(monkeypatch, cone(place, 0.05))
    assert max(pair.outside_angle for pair in found.pairs.at(found.points)) > 0.75


def test_a_survey_climbs_a_peak_that_only_a_check_has_touched(monkeypatch):
    place = CHECKS[np.linalg.norm(CHECKS - 0.5, axis=1).argsort()[1]] + [0.02, 0]
    found = surveyed(monkeypatch, cone(place, 0.03), lambda p: 0.5 + 0.4 * p[0])
    assert max(pair.outside_angle for pair in found.pairs.at(found.points)) > 0.6


def test_a_survey_looks_where_the_gap_is_narrowest_though_larger_errors_lead_elsewhere(monkeypatch):
    place = np.array([0.41, 0.57])
    found = surveyed(monkeypatch, lambda p: p[0], lambda p: np.linalg.norm(p - place))
    assert found.strict_gaps.min() < 0.02


def test_a_survey_asks_for_the_tolerance_at_narrower_gaps_at_its_checks(monkeypatch):
    found = surveyed(monkeypatch, gap=lambda p: 2e-3, coupling=1e-9)
    assert found.strict_errors[0] == found.raw_errors[0] > 4 * found.contract_errors[0]


@pytest.fixture
def last_survey(monkeypatch):
    """Gives the last survey of a fit, and its chart."""
    seen, survey = [], reduction.sample_errors
    monkeypatch.setattr(
        reduction,
        "sample_errors",
        lambda *a, **kw: seen.append((survey(*a, **kw), a[2])) or seen[-1][0],
    )
    return lambda: seen[-1]


def test_samples_crowd_to_a_face_on_which_all_eigenvalues_are_small(last_survey):
    family = gfi.families.affine([np.diag(np.r_[:45])], lambda p: jnp.r_[1e-5 + p[1]])
    gfi.fit(family, 1, BOX)
    heights = np.array(last_survey()[1].samples(64, 0))[:, 1]
    assert ((heights > 0) & (heights < 1e-3)).sum() > 5


def test_a_survey_visits_the_centre_and_the_corners_of_each_cell(last_survey):
    gfi.fit(lambda p: A + p[1] * B + (p[0] > 0.63) * C / 9, 3, BOX, tol=0.1)
    points = np.array(last_survey()[0].points)
    for place in [0.315, 0.5], [0.63, 1]:
        assert abs(points - place).sum(axis=1).min() < 1e-9


def test_an_expansion_is_refined_where_the_gap_is_far_narrower_than_at_the_first_anchors():
    def family(p):
        return np.exp(-14 * p[0] ** 2) * reference.turning(p[1] / 9, 6)

    assert_right(gfi.fit(family, 1, BOX, tol=1e-2), family, inside(BOX, 10))


@pytest.mark.parametrize("speed", [1, 40])
def test_a_survey_counts_how_float32_rounds_the_weights_and_their_sum(last_survey, speed):
    def family(p):
        return np.diag([np.sin(speed * p[0]), 1.1, 1.2 + p[1] / 9])

    points = rounded(inside(BOX, 200))
    with jax.enable_x64(False):
        values = gfi.eigenvalues(gfi.fit(family, 1, BOX, tol=2e-5), points)[:, 0]
    assert (
        abs(np.asarray(values) - np.sin(speed * points[:, 0])).max()
        < 2 * last_survey()[0].perturbation
    )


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
    monkeypatch.setattr(missed_modes._Verifier, "_lower_bound", lambda *_: 0.0)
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


LAYERS = reference.random_laplacians(0, 150)


def layers(p, scale=5):
    return LAYERS[0] + (p[0] * LAYERS[1] + p[1] ** 3 * LAYERS[2]) / scale


@pytest.mark.parametrize("scale, tol, share", [(3, 0.9, 0.7), (9, 1e-2, 0.55)])
def test_a_compression_shrinks_a_frame_and_keeps_the_derivative(scale, tol, share, last_survey):
    family = partial(layers, scale=scale)
    model = gfi.fit(family, 2, BOX, tol=tol)
    assert model.frame_size < share * last_survey()[0].projection.frame.size
    assert slope_errors(model, family, inside(BOX, 5)).max() < TOLERANCES.derivative


@pytest.mark.parametrize("tol, count", [(0.02, None), (0.9, None), (0.02, 16)])
def test_a_compression_keeps_the_gap_and_leaves_half_of_tol_unused(
    tol, count, last_survey, monkeypatch
):
    """The compression sees `count` points. If they are few, those that it holds out guard it."""
    monkeypatch.setattr("gfi._util.parallel.Pool.map", lambda _, *arguments: map(*arguments))
    gfi.fit(layers, 2, BOX, tol=1e-2)
    found, fields = last_survey()[0], ("points", "contract_errors", "strict_errors", "strict_gaps")
    seen = found._replace(**{name: getattr(found, name)[:count] for name in fields})
    kept = compress(
        seen,
        TOLERANCES._replace(tol=tol),
        tested_points=[],
        derivative_points=[],
        budget=Budget(WorkCounter()),
    )
    points = found.points[::7]
    for pair, operator in zip(found.pairs.at(points), found.projection.operators(points)):
        values, vectors = np.linalg.eigh(kept.T @ operator @ kept)
        assert reference.d_f(kept @ vectors[:, :2], pair.vectors[:, :2]) < tol / 2
        assert abs(values[2] - pair.values[2]) < np.diff(pair.values)[1] / 10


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
