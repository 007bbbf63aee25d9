"""Families that test the contract hardest: in float32, in boxes, and for derivatives.

The *contract* is that the estimate is never below half the error, and that a model that has
converged is within `tol`.
"""

import itertools
import time

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse as sp

import gfi
from gfi import families
from gfi._fit import budget
from gfi._fit.box.minorants import Minorants
from gfi._numerics import linalg
from tests import reference
from tests.fit.contract_checks import assert_right, inside, rounded, slope_errors

A, B, C = reference.random_laplacians(0, 120)


@pytest.fixture
def float32():
    with jax.enable_x64(False):
        yield


def layers(seed, n, count, kind="combinatorial"):
    graphs = [
        np.diag(each.diagonal()) - each for each in reference.random_laplacians(seed, n, count)
    ]
    return families.layers(graphs, kind=kind)


@pytest.mark.parametrize("options", [{}, {"num_queries": 1}], ids=["interpolated", "stored"])
def test_float32_keeps_a_narrow_avoided_crossing_in_its_place(float32, options):
    def family(t):
        return np.array([[t - 80.8, 1e-3, 0], [1e-3, 80.8 - t, 0], [0, 0, 2]])

    model = gfi.fit(family, 1, (80.3, 81.3), **options)
    assert_right(model, family, rounded(80.8 + np.linspace(-0.005, 0.005, 101)))


def test_float32_keeps_snapshots_at_their_times(float32):
    graphs = [np.diag(each.diagonal()) - each for each in reference.random_laplacians(0, 12, 41)]
    family = families.snapshots(np.linspace(80.3, 81.3, 41), graphs)
    model = gfi.fit(family, 12, (80.31, 81.29), num_queries=1)
    t = rounded(inside(model.interval, 40))
    expected = [reference.lowest(family(each), 12)[0] for each in t]
    np.testing.assert_allclose(gfi.eigenvalues(model, t), expected, rtol=0, atol=1e-5)


@pytest.mark.parametrize("share", [1e-6, 0], ids=["faint", "absent"])
def test_float32_follows_weights_that_all_but_vanish_at_a_snapshot(float32, share):
    graphs = [np.diag(each.diagonal()) - each for each in reference.random_laplacians(0, 20, 6)]
    rows = 20 if share else 2
    graphs[0][:rows] *= share
    graphs[0][rows:, :rows] *= share
    family = families.snapshots(np.arange(6) / 10, graphs, kind="normalized")
    model = gfi.fit(family, 5, (0, 0.45), tol=0.05, num_queries=1)
    assert_right(model, family, rounded([0, 1e-8, 1e-7, 1e-6, 1e-5, 0.1]))


def test_float32_loses_nothing_to_a_multiple_of_the_identity(float32):
    family = families.affine([A, B, 1e4 * np.eye(120)], lambda p: jnp.r_[p, 1])
    model = gfi.fit(family, 100, [(0.5, 1)] * 2, tol=0.9)
    points = rounded(inside(model.interval, 20))
    assert (reference.errors(model, family, points) < gfi.error_estimate(model, points) / 2).all()


@pytest.mark.parametrize(("size", "k"), [(3, 2), (7, 6), (30, 1)])
def test_float32_solves_every_small_eigenproblem_as_well_as_the_estimate_assumes(size, k):
    rng, count, gap = np.random.default_rng(0), 2000, 1e-3
    values = np.linspace(0, 1, size)
    values[k] = values[k - 1] + gap
    spreads = rng.choice([0.003, 3], (count, 1, 1))  # nearly diagonal matrices, and full ones
    true = np.linalg.qr(np.eye(size) + spreads * rng.standard_normal((count, size, size)))[0]
    matrices = (true * values @ true.mT).astype(np.float32)
    found = np.asarray(
        jax.vmap(lambda each: linalg.lowest_eigensystem(each, k).vectors)(matrices), float
    )
    angles = np.linalg.norm(true[..., k:].mT @ found, axis=(1, 2))
    assert angles.max() < np.finfo(np.float32).eps * values[-1] / gap
    np.testing.assert_allclose(found.mT @ found - np.eye(k), 0, atol=1e-6)


def test_float32_keeps_a_box_in_its_place(float32):
    def family(p):
        c, s = np.cos(30 * (p[0] - 80.3)), np.sin(30 * (p[0] - 80.3))
        return np.array([[c, s, 0], [s, -c, 0], [0, 0, 2 + p[1]]])

    model = gfi.fit(family, 1, [(80.3, 81.3), (0, 1)], tol=2e-5)
    assert_right(model, family, rounded(inside(model.interval, 100)))


def test_float32_loses_nothing_to_cancellation_between_the_terms_of_a_box(float32):
    rng, n = np.random.default_rng(0), 40
    logs, edges = np.triu(rng.uniform(-5, 0, (n, n)), 1), np.triu(rng.random((n, n)) < 0.2, 1)

    def family(p):
        factors = np.where(np.arange(n) < 8, p[1], 1)
        weights = edges * np.exp(p[0] * logs) * np.outer(factors, factors)
        return sp.csgraph.laplacian(weights + weights.T, normed=True)

    model = gfi.fit(family, 3, [(0.1, 1.3), (0.2, 1)], tol=3e-4)
    points = rounded([*itertools.product(*model.interval), *inside(model.interval, 20)])
    assert_right(model, family, points)
    assert gfi.certify(model, family, points).max() < model.tol


def test_a_certificate_holds_for_single_and_batched_queries(float32):
    family = layers(0, 30, 2)
    model = gfi.fit(family, 4, [(0.3, 1)] * 2)
    points = rounded(inside(model.interval, 60))
    bounds = np.asarray(gfi.certify(model, family, points))
    single = [reference.errors(model, family, [p])[0] for p in points]
    assert (np.maximum(reference.errors(model, family, points), single) <= bounds).all()
    assert bounds.max() < model.tol


def test_a_box_holds_on_its_faces_and_edges():
    rng, edges = np.random.default_rng(0), sp.triu(-sum(reference.grid(16, 16)), 1).tocoo()
    weights = rng.uniform(0.5, 1.5, edges.nnz)
    bands = [
        sp.csr_array((weights * (edges.row // 64 == i), edges.coords), edges.shape)
        for i in range(4)
    ]
    family = families.layers([each + each.T for each in bands])
    model = gfi.fit(family, 3, [(0.003, 1)] * 4, tol=1e-2)
    points = np.array(list(itertools.product([0.003, 0.013, 0.06, 0.6, 1], repeat=4)))
    worst = points[np.argsort(-np.asarray(gfi.error_estimate(model, points)))[:30]]
    assert_right(model, family, np.r_[worst, [[0.013, 0.79, 0.003, 0.6]]])


@pytest.mark.parametrize(
    "n, k, d", [(16, 2, 2), (16, 2, 3), (60, 6, 3), (100, 18, 3), (200, 60, 2)]
)
def test_a_box_converges_on_a_small_graph(n, k, d):
    family = layers(0, n, d, "normalized")
    model = gfi.fit(family, k, [(0.1, 1)] * d, tol=1e-3)
    assert_right(model, family, inside(model.interval, 10))


def test_the_five_layers_of_aarhus_converge(data):
    layer, first, second, _ = np.loadtxt(data / "aarhus/CS-Aarhus_multiplex.edges", int).T - 1
    graphs = np.zeros((5, 61, 61))
    graphs[layer, first, second] = graphs[layer, second, first] = 1
    family = families.layers(list(graphs), kind="normalized")
    model = gfi.fit(family, 6, [(0.1, 1)] * 5)
    assert_right(model, family, inside(model.interval, 30))


def test_a_gaussian_well_that_moves_in_two_parameters_converges():
    """It takes one matrix for each vertex, so the sketch must tell all diagonal entries apart."""
    grid, places = sum(reference.grid(10, 10)).toarray(), np.argwhere(np.ones((10, 10))) / 9

    def family(p):
        return grid - np.diag(np.exp(-((places - p) ** 2).sum(axis=1) / 0.02))

    model = gfi.fit(family, 3, [(0, 1)] * 2, tol=1e-3)
    assert_right(model, family, inside(model.interval, 100))


@pytest.mark.parametrize("form", ["black box", "sum", "sparse"])
def test_a_mode_that_comes_down_between_the_checks_of_a_box_is_found(form):
    n, d, solver = (61, 3, "auto") if form != "sparse" else (90, 2, "shift-invert")
    centre, terms = (
        np.array([0.35, 0.54, 0.63])[:d],
        [np.diag(np.r_[: n - 1, 0]), np.diag(np.eye(n)[-1])],
    )
    steepness = 2000 if d == 3 else 1e6
    known = families.affine(terms, lambda p: jnp.r_[1, 1.5 + steepness * ((p - centre) ** 2).sum()])

    def black_box(p):
        return sp.diags_array(np.r_[: n - 1, 1.5 + steepness * ((p - centre) ** 2).sum()])

    model = gfi.fit(known if form == "sum" else black_box, 3, [(0, 1)] * d, solver=solver)
    assert model.converged
    np.testing.assert_allclose(gfi.eigenvalues(model, centre), [0, 1, 1.5], atol=1e-6)


@pytest.mark.parametrize("form", ["black box", "sum"])
def test_a_mode_that_comes_down_is_found_in_a_family_too_curved_for_a_lower_bound(form):
    d = 5 if form == "sum" else 2
    centre = np.array([0.35, 0.54, 0.63, 0.2, 0.8])[:d]
    terms = [np.diag(each) for each in (np.r_[:60, 0], np.r_[0, 0, 0, 3:60, 0], np.eye(61)[-1])]

    def weights(p, xp=jnp):
        curved = 1e3 * (p.mean() - 0.5) ** 2 if form == "sum" else xp.sin(25 * p.mean())
        return xp.asarray([1, 1 + curved, 1.5 + 1e5 * ((p - centre) ** 2).sum()])

    def black_box(p):
        return np.tensordot(weights(p, np), terms, 1)

    family = families.affine(terms, weights) if form == "sum" else black_box
    model = gfi.fit(family, 3, [(0, 1)] * d, tol=1e-3)
    assert model.converged
    np.testing.assert_allclose(gfi.eigenvalues(model, centre), [0, 1, 1.5], atol=1e-3)


def test_cutting_a_box_into_parts_stops_when_the_time_is_up(monkeypatch, fake_clock):
    make_part, parts = Minorants.on, []

    def part_in_one_second(bound, box):
        for _ in range(1000):  # each reading advances the fake clock by a millisecond
            budget.time.monotonic()
        parts.append(box)
        return make_part(bound, box)

    monkeypatch.setattr(Minorants, "on", part_in_one_second)
    terms = [np.diag(np.r_[:60]), np.diag(np.r_[0, 0, 0, 3:60])]
    family = families.affine(terms, lambda p: jnp.r_[1, 1e3 * (p.mean() - 0.5) ** 2])
    with pytest.warns(gfi.ConvergenceWarning, match="max_seconds"):
        gfi.fit(family, 3, [(0, 1)] * 3, tol=1e-3, max_seconds=10)
    assert 3 <= len(parts) <= 15


def test_a_mode_that_comes_down_inside_a_linear_family_is_found():
    """The lowest eigenvalue of the first block is 1 − |x| − |y|, and passes the mode near zero."""
    x, y = (np.diag(np.r_[signs, np.zeros(57)]) for signs in ([1, 1, -1, -1], [1, -1, 1, -1]))
    base = np.diag(np.r_[np.zeros(4), -0.01, 5:61])
    family = families.affine([base, x, y], lambda p: jnp.r_[1, p])
    model = gfi.fit(family, 1, [(-0.7, 1), (-1, 0.6)], tol=1e-3)
    assert model.converged and gfi.eigenvalues(model, [0.0, 0.0])[0] == pytest.approx(-0.01)


def test_a_mode_is_found_on_a_face_where_all_eigenvalues_are_small():
    terms = np.diag(np.r_[:5, 10:50]), np.diag(np.eye(45)[5])
    family = families.affine(terms, lambda p: jnp.r_[1e-5 + p[1], -4e-3 * p[0] * (1 - p[0])])
    model = gfi.fit(family, 1, [(0, 1)] * 2)
    assert model.converged and gfi.eigenvalues(model, [0.5, 0])[0] == pytest.approx(-9e-4)


def test_a_mode_is_found_under_a_narrow_peak_of_the_others():
    """Five eigenvalues are about −‖p − c‖, and pass the mode within 0.012 of the centre c."""
    base = np.diag(np.r_[np.tile(0.002 * np.arange(5), 2), -0.012, 5:45])
    z, x = (np.pad(np.kron(each, np.eye(5)), (0, 41)) for each in (np.diag([1, -1]), 1 - np.eye(2)))
    family = families.affine([base, z, x], lambda p: jnp.r_[1, p - np.array([0.31, 0.67])])
    model = gfi.fit(family, 1, [(0, 1)] * 2)
    assert model.converged and gfi.eigenvalues(model, [0.313, 0.67])[0] == pytest.approx(-0.012)


SLOWEST_SPEED = {
    "short interval": (lambda t: A + t * B, (0.5, 0.501), {}),
    "stored": (lambda t: A + t * B, (0.5, 0.500001), {"num_queries": 1}),
    "slow at one end": (lambda t: A + np.exp(12 * t) * B, (-1, 0), {}),
    "faint wiggle": (lambda t: A + 1e-5 * (np.sin(9 * t) * B + t * C), (-1, 1), {}),
    "loose tol": (lambda t: A + t * B, (0, 1), {"tol": 0.1}),
    "Lanczos": (lambda t: sp.csr_array(A + t * B), (0.5, 0.501), {"solver": "lanczos"}),
    "weak parameter": (
        lambda p: A + np.exp(p[0]) * B + 1e-6 * np.sin(3 * p[1] + p[0]) * C,
        [(0, 0.2), (0, 0.2)],
        {},
    ),
}


@pytest.mark.parametrize("name", SLOWEST_SPEED)
def test_the_derivative_is_within_five_percent_where_the_subspace_barely_turns(name):
    family, interval, options = SLOWEST_SPEED[name]
    model = gfi.fit(family, 3, interval, **{"tol": 1e-3} | options)
    assert slope_errors(model, family, np.linspace(*np.transpose(interval), 7)).max() < 0.05


def test_the_derivative_is_within_five_percent_in_float32(float32):
    family = SLOWEST_SPEED["short interval"][0]
    model = gfi.fit(family, 3, (0.5, 0.51))
    assert slope_errors(model, family, rounded([0.501, 0.507])).max() < 0.05


def test_a_family_in_float32_keeps_the_direction_in_which_it_slowly_turns():
    potentials = (np.diag(np.random.default_rng(seed).random(6)) for seed in range(3))
    a, b, c = map(np.add, reference.random_laplacians(1, 6), potentials)

    def family(t):
        return a + 1e-4 * t * b + 1e-2 * (t > 0.24) * c

    model = gfi.fit(lambda t: family(t).astype(np.float32), 1, (0, 1), tol=1e-3)
    assert slope_errors(model, family, np.array([0.1, 0.4, 0.6, 0.9])).max() < 0.05


@pytest.mark.parametrize("place", [0.0793, 0.41, 0.77])
def test_a_kink_is_placed_exactly_where_floats_are_scarce(place):
    """The interval holds ten million floats, so the rounding of a midpoint outweighs the kink."""
    start, width, (a, b, c) = 326618.75782177463, 7.0833e-4, reference.random_laplacians(1, 8)

    def family(t):
        u = (t - start) / width
        return a + np.exp(u) * b + 3e-4 * abs(u - place) * c

    model = gfi.fit(family, 3, (start, start + width), tol=1e-8, num_queries=10)
    assert_right(model, family, start + width * (place + np.linspace(-1e-4, 1e-4, 41)))


def test_the_estimate_counts_a_panel_that_lies_between_two_solves():
    """The oscillation at 0.5037 defeats any polynomial, and is far narrower than the checks."""

    def family(t):
        s = t - 0.5037
        return reference.turning(abs(s) + 1e-3 * (abs(s) < 1e-4) * np.sin(1e9 * s))

    with pytest.warns(gfi.ConvergenceWarning):
        model = gfi.fit(family, 1, (0, 1), num_queries=1, max_solves=1000)
    reference.assert_contract(model, family, 0.5037 + np.linspace(-9e-5, 9e-5, 9))


def test_a_stored_graph_is_not_solved_at_breakpoints_outside_its_interval():
    def family(t):
        assert 0 <= t <= 1
        return reference.turning(abs(t - 0.4))

    model = gfi.fit(family, 1, (0, 1), breakpoints=[-1, 0.4, 2], num_queries=1)
    assert_right(model, family, np.linspace(0, 1, 11))


@pytest.mark.parametrize("x64", [False, True])
def test_the_threads_of_a_fit_work_in_the_precision_of_its_caller(x64):
    def fitted(everywhere):
        jax.config.update("jax_enable_x64", everywhere)
        try:
            with jax.enable_x64(x64):
                return gfi.fit(lambda t: reference.well(t, 30, 160), 1, (0, 1), tol=1e-3)
        finally:
            jax.config.update("jax_enable_x64", True)

    model = fitted(everywhere=not x64)
    assert model.num_frames > 1
    chex.assert_trees_all_equal(model, fitted(everywhere=x64))


def test_a_model_does_not_depend_on_the_order_of_its_threads():
    def fitted(delay):
        def family(t):
            time.sleep(delay * (int(t * 1e6) % 7 == 0))
            return sp.csr_array(reference.well(t, 200, 320))

        return gfi.fit(family, 2, (0, 1), tol=1e-2, num_queries=1, max_solves=1300)

    first = fitted(0)
    assert first.num_frames > 4
    chex.assert_trees_all_equal(first, fitted(0.005))
