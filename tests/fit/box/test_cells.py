"""Boxes with a kink, a jump or a bump, which a fit cuts into cells."""

from unittest.mock import Mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gfi
from gfi import families
from gfi._fit import box_points
from gfi._fit.box import cells, sparse_series
from gfi._fit.box.sparse_series import Target
from gfi._fit.budget import Budget, WorkCounter
from gfi._numerics.chebyshev_series import cell_of
from tests import reference
from tests.fit.contract_checks import assert_right, inside, rounded, slope_errors

TERMS = reference.random_laplacians(0, 12)
BOX, PLACE = [(0, 1), (0, 1)], 0.63
UNLIMITED = Budget(WorkCounter())
EVENTS = {
    "bump": lambda s: (abs(s) < 0.14) * (1 - (s / 0.14) ** 2) ** 3,
    "kink": lambda s: (s > 0) * s,
    "jump": lambda s: (s > 0) * 1.0,
}


def weights(event, p):
    """Away from the event, the family moves some hundred times more slowly than in a bump."""
    return [1, 2e-3 / (2.5 - p[0] - p[1] / 2), 0.1 * event]


def black_box(event):
    """A family that can only be called, with this event along the line p[0] = PLACE."""
    return lambda p: np.tensordot(weights(EVENTS[event](p[0] - PLACE), p), TERMS, 1)


@pytest.mark.parametrize("event", EVENTS)
def test_an_event_does_not_spoil_the_derivative_elsewhere(event):
    family = black_box(event)
    model = gfi.fit(family, 3, BOX, tol=0.1)
    assert model.converged and slope_errors(model, family, inside(BOX, 24)).max() < 0.05


@pytest.mark.parametrize("x64", [False, True], ids=["float32", "float64"])
def test_each_float_beside_a_jump_gets_its_own_side(x64):
    family, dtype = black_box("jump"), np.float64 if x64 else np.float32
    near = dtype(PLACE) + np.spacing(dtype(PLACE)) * np.arange(-2.0, 3.0)
    points = np.r_[np.c_[near, [0, 0.25, 1, 0.5, 0]], rounded(inside(BOX, 8)), [[0, 0], [1, 1]]]
    with jax.enable_x64(x64):
        model = gfi.fit(family, 3, BOX)
        assert_right(model, family, points)


def test_a_mode_that_comes_down_in_one_cell_of_a_sum_is_found():
    """The last eigenvalue is the lowest only within 0.02 of the point (0.63, 0.4)."""
    terms = np.diag(np.r_[:44, -1]), np.diag(np.eye(45)[44])
    family = families.affine(terms, lambda p: jnp.r_[1, 50 * abs(p - np.r_[PLACE, 0.4]).sum()])
    model = gfi.fit(family, 1, BOX)
    assert model.converged and gfi.eigenvalues(model, [0.635, 0.4])[0] == pytest.approx(-0.75)


def test_only_a_derivative_in_t_warns_where_cuts_do_not_help():
    def family(p):  # The kink is oblique, and too faint to matter for the values.
        return np.tensordot(weights(0.01 * abs(p[0] - p[1]), p), TERMS, 1)

    model, t, signal = gfi.fit(family, 3, BOX, tol=0.1), np.array([0.2, 0.7]), np.arange(12.0)
    assert_right(model, family, inside(BOX, 8))

    @jax.jit
    def total(t, signal):
        return (gfi.low_pass(model, t, signal, [1.0]) ** 2).sum()

    expected = 2 * gfi.low_pass(model, t, signal, [1.0])
    np.testing.assert_allclose(jax.grad(total, 1)(t, signal), expected, atol=1e-9)
    with pytest.warns(RuntimeWarning, match="derivative of this model.*kink"):
        assert np.isfinite(jax.grad(total)(t, signal)).all()


def test_a_motion_that_is_lost_in_the_rounding_of_the_family_warns():
    def family(p):
        return np.float32(black_box("kink")(p) + 1e4 * np.eye(12))

    model = gfi.fit(spy := Mock(spec=[], wraps=family), 3, BOX, tol=0.5)
    assert spy.call_count < 1000  # It is not chased with ever longer series.
    with pytest.warns(RuntimeWarning, match="derivative of this model.*float32"):
        jax.jacfwd(lambda t: gfi.eigenvalues(model, t))(np.array([0.2, 0.7]))


def test_a_point_is_in_the_last_cell_that_starts_below_it():
    """The right half is cut at y = 0.25. Points that rounding puts outside go to the nearest."""
    starts = np.array([[0, 0], [0.5, 0], [0.5, 0.25]])
    points = np.array([[0.4, 0.9], [0.5, 0.2], [0.5, 0.25], [0.7, -1e-9], [-1e-9, 0.5], [1, 1]])
    assert cell_of(starts, points).tolist() == [0, 1, 2, 1, 0, 2]


def test_a_series_answers_for_an_event_that_only_a_later_round_came_upon():
    box = np.array(BOX, float)
    spike = box_points.sobol(box, 64, 1, chebyshev=True)[-1]

    def function(points):
        return (np.exp(points[:, 0] * points[:, 1]) + (points == spike).all(axis=1))[:, None]

    target = sparse_series.Target(function, 1e-12, None, 0.0)
    series = sparse_series.fit(target, box, box_points.corners(box), UNLIMITED)
    assert series.error >= abs(series.at(spike[None]) - function(spike[None])).max() > 0.1


@pytest.mark.parametrize("is_above", [np.greater, np.greater_equal])
def test_a_jump_at_zero_takes_one_cut(is_above):
    target = sparse_series.Target(lambda p: is_above(p[:, :1], 0) + p[:, 1:], 1e-9, 0.02, 1e-14)
    box = np.array([(-0.7, 1), (0, 1)])
    found = cells.fit(target, box, box_points.sobol(box, 16), UNLIMITED)
    assert len(found) == 2 and max(cell.error for cell in found) < 1e-14


def test_a_single_series_answers_for_what_its_cells_came_upon():
    """The faint kink is cut for the derivative alone. Only a cell's corner meets the spike."""

    def function(p):
        return (p[:, 1] + 1e-3 * abs(p[:, 0] - PLACE) + is_spike(p))[:, None]

    def is_spike(p):
        return (abs(p[:, 0] - PLACE) < 1e-7) & (p[:, 1] == 1)

    box = np.array(BOX, float)
    found = cells.fit(sparse_series.Target(function, 0.01, 1e-4, 1e-14), box, box.T, UNLIMITED)
    assert max(cell.error for cell in found) > 0.5


def test_cells_answer_for_a_check_that_rounding_put_just_outside_the_box():
    outside = np.array([[1 + 1e-9, 0.3]])

    def function(points):
        return 1.0 * (points[:, 1:] > PLACE) + 0.1 * (points == outside).all(axis=1)[:, None]

    box = np.array(BOX, float)
    checks = np.r_[box_points.sobol(box, 64), outside]
    found = cells.fit(sparse_series.Target(function, 1e-3, None, 1e-15), box, checks, UNLIMITED)
    assert max(cell.error for cell in found) > 0.05


@pytest.mark.parametrize(
    "function, allowed, count",
    [
        (lambda x, y: abs(x - PLACE) + abs(y - 0.3), 1e-6, 4),
        (lambda x, y: y + np.maximum(x - PLACE, 0) ** 3, 1e-9, 2),
        (lambda x, y: np.sin(14 * x) + (y > 0.6), 1e-6, 2),
    ],
    ids=["two kinks", "a jump in the third derivative", "a jump across a wave"],
)
def test_each_event_takes_one_cut_and_few_calls(function, allowed, count):
    box, spy = np.array(BOX, float), Mock(wraps=lambda p: function(*p.T)[:, None])
    target = sparse_series.Target(spy, allowed, None, 1e-14)
    found = cells.fit(target, box, box_points.sobol(box, 64), UNLIMITED)
    assert len(found) == count and max(cell.error for cell in found) <= allowed
    assert sum(len(call.args[0]) for call in spy.call_args_list) < 4000


def test_a_series_that_was_given_up_for_cuts_is_finished_if_they_do_not_help(monkeypatch):
    """The bump is smooth, but too sharp for one polynomial on a line. Only one cut is allowed."""
    monkeypatch.setattr(cells, "_MAX_CALLS", 1)

    def bump(points):
        return np.exp(-200 * ((points - [0.43, 0.55]) ** 2).sum(axis=1, keepdims=True))

    box = np.array(BOX, float)
    target = sparse_series.Target(bump, 0.01, None, 1e-14)
    (series,) = cells.fit(target, box, box_points.sobol(box, 64), UNLIMITED)
    points = np.random.default_rng(0).random((500, 2))
    assert abs(series.at(points) - bump(points)).max() < 0.01


def test_no_cell_is_too_thin_for_float32():
    """Only a check on the face itself sees the jump."""
    target = Target(lambda p: p[:, 1:] + (p[:, :1] > 1e-9), 1e-6, None, 1e-14)
    box = np.array(BOX, float)
    found = cells.fit(target, box, box.T, Budget(WorkCounter()))
    assert min(np.ptp(cell.box, axis=1).min() for cell in found) > 1e-5
