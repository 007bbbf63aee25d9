"""`gfi.fit` over an interval, from end to end: its contract, its options and its errors.

The *contract* is that the estimate is never below half the error, and that a model that has
converged is within `tol`.
"""

import warnings
from unittest.mock import Mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

import gfi
from gfi._fit.interval import stages
from tests import reference
from tests.reference import TAPS, assert_contract

EVENTS = {
    "jump": lambda x: x > 0,
    "other jump": lambda x: x >= 0,
    "kink": abs,
    "box": lambda x: abs(x) < 0.01,
    "bump": lambda x: max(0, 1 - (x / 0.01) ** 2) ** 3,
}
DIAGONAL = np.diag([1.0, 2, 3, 4])


@pytest.mark.parametrize("kind", ["combinatorial", "normalized"])
@pytest.mark.parametrize("tol", [1e-3, 1e-8])
def test_the_csbm_converges_in_few_solves_with_a_useful_estimate(kind, tol):
    family = gfi.csbm.sample(seed=1).family(kind)
    model = gfi.fit(family, 8, (-1, 1), tol=tol)
    assert model.converged and model.num_solves <= 40
    assert assert_contract(model, family, count=20) > tol / 100


def test_num_anchors_fixes_the_solves_and_keeps_the_contract():
    family = reference.smooth_family(n=200)
    with pytest.warns(gfi.ConvergenceWarning, match=r"reaches .* at t = .*num_anchors"):
        few = gfi.fit(family, 3, (-1, 1), num_anchors=3)
    many = gfi.fit(family, 3, (-1, 1), num_anchors=22)
    assert (few.num_solves, few.converged, many.num_solves, many.converged) == (3, False, 22, True)
    np.testing.assert_allclose(many.anchors, reference.first_kind(22), atol=1e-15)
    assert assert_contract(few, family) > 1e-6 > assert_contract(many, family)


@pytest.mark.parametrize("solver", ["shift-invert", "lanczos", "lobpcg"])
@pytest.mark.parametrize("kind", ["combinatorial", "normalized", "adjacency"])
def test_sparse_solvers_keep_the_contract(solver, kind):
    rng = np.random.default_rng(0)
    edges = np.r_[
        np.column_stack(sp.triu(sum(reference.grid(25, 13)), 1).nonzero()),
        rng.integers(0, 325, (60, 2)),
    ]
    phases = rng.uniform(0, 6, len(edges))
    family = gfi.families.weighted_edges(edges, lambda t: 1 + 0.3 * np.sin(t + phases), kind=kind)
    model = gfi.fit(family, 4, (-1, 1), solver=solver)
    assert model.converged and model.num_solves < 40
    assert_contract(model, family)


@pytest.mark.parametrize("kind", ["combinatorial", "normalized"])
def test_a_road_map_keeps_the_contract(kind):
    edges = np.column_stack(sp.triu(reference.roads(5000)).nonzero())
    phases = np.random.default_rng(0).uniform(0, 6, len(edges))
    family = gfi.families.weighted_edges(edges, lambda t: 1 + 0.5 * np.sin(t + phases), kind=kind)
    model = gfi.fit(family, 5, (-1, 1), tol=1e-5)
    assert model.converged
    for t in (-0.93, 0.11, 0.58):
        exact = eigsh(family(t), 5, sigma=-1e-4, rng=0)[1]
        error = gfi.grassmann.projector_distance(exact, gfi.spectrum(model, t).vectors)
        assert error <= min(1e-5, 2 * gfi.error_estimate(model, t))


def test_the_energy_norm_keeps_the_estimate_above_the_error():
    edges = np.column_stack(sp.triu(sum(reference.grid(60, 27)), 1).nonzero())
    place, noise = edges[:, 0] / 1620, np.random.default_rng(0).uniform(0.5, 1, len(edges))
    family = gfi.families.weighted_edges(
        edges, lambda t: 1 - 0.9 * noise * np.exp(-30 * (place - t) ** 2)
    )
    with pytest.warns(gfi.ConvergenceWarning):
        model = gfi.fit(family, 4, (0, 1), num_anchors=8)
    assert assert_contract(model, family, count=6) > 1e-6


@pytest.mark.parametrize("num_queries", [None, 1])
@pytest.mark.parametrize("side", [6, 20])
def test_an_exact_crossing_is_reported_and_resolved(side, num_queries):
    across, down = reference.grid(side, side)

    def family(t):
        return (1 + 0.5 * (t - 0.123)) * across + (1 - 0.5 * (t - 0.123)) * down

    model = gfi.fit(family, 2, (-1, 1), tol=1e-8, num_queries=num_queries)
    assert model.converged and "0.123" in repr(model)
    np.testing.assert_allclose(model.crossings, [0.123], atol=1e-9)
    assert_contract(model, family, also=[0.1229, 0.1231], rounding=1e-9)
    assert np.isfinite(gfi.low_pass(model, 0.123, np.ones(side**2), TAPS)).all()


@pytest.mark.parametrize("num_queries", [None, 1])
@pytest.mark.parametrize("n", [30, 300])
def test_an_eigenvector_that_no_residual_sees_is_found(n, num_queries):
    def family(t):
        return np.diag(np.r_[np.arange(n - 1.0), 1000 * (t - 0.35) ** 2 + 1.5])

    model = gfi.fit(family, 3, (-1, 1), num_queries=num_queries)
    assert model.converged
    np.testing.assert_allclose(model.crossings, 0.35 + np.array([-1, 1]) * 5e-4**0.5, atol=1e-9)
    assert_contract(model, family, also=[0.35])
    with pytest.warns(gfi.ConvergenceWarning):
        assert_contract(gfi.fit(family, 3, (-1, 1), num_anchors=2), family, also=[0.35])


@pytest.mark.parametrize("event", EVENTS)
@pytest.mark.parametrize("n, place", [(20, 0.0), (20, -0.7712), (200, 0.3337)])
def test_rough_families_converge(event, n, place):
    a, b, c = reference.random_laplacians(0, n)

    def family(t):
        return a + 0.2 * np.exp(t) * b + 0.3 * EVENTS[event](t - place) * c

    model = gfi.fit(family, 3, (-1, 1))
    assert model.converged
    assert_contract(model, family, also=place + np.array([0, 1e-15, -1e-15, 1e-6, 0.004, -0.009]))


def test_crossings_at_the_first_anchors_are_not_taken_for_a_repeated_eigenvalue():
    def family(t):
        return np.diag([0, t**3 - t, 2])

    model = gfi.fit(family, 1, (-1, 1))
    assert model.converged
    np.testing.assert_allclose(model.crossings, [-1, 0, 1], atol=1e-9)
    assert_contract(model, family)


def test_given_breakpoints_and_more_checks_catch_a_very_brief_event():
    a, b, _ = reference.random_laplacians(0, 20)

    def family(t):
        return a + b * (0.3001 < t <= 0.3012)

    for hint in ({"breakpoints": [0.3001, 0.3012]}, {"num_checks": 2000}):
        assert_contract(gfi.fit(family, 3, (-1, 1), **hint), family, also=[0.3001, 0.3005, 0.3012])


@pytest.mark.parametrize("kind", ["combinatorial", "normalized"])
def test_a_graph_may_fall_apart_into_at_most_k_parts(kind):
    def family(t):
        weights = np.ones(29)
        weights[[0, 4, 10, 19]] = np.maximum(0, t - np.array([0.6, 0.2, -0.1, -0.5]))
        return gfi.graphs.laplacian(reference.path(30, weights).toarray(), kind)

    model = gfi.fit(family, 6, (-1, 1))
    assert model.converged
    assert_contract(model, family, also=[0.6, 0.6 + 1e-9, 0.2, -0.5])
    with pytest.warns(gfi.ConvergenceWarning, match="splits a repeated eigenvalue between"):
        assert not gfi.fit(family, 3, (-1, 1)).converged


@pytest.mark.parametrize("seed", range(25))
def test_the_contract_holds_on_random_families(seed):
    rng = np.random.default_rng(seed)
    n, k, tol = rng.choice([8, 25, 90]), rng.integers(1, 6), 10.0 ** -rng.integers(2, 9)
    edges = np.r_[np.column_stack([np.arange(n - 1), np.arange(1, n)]), rng.integers(0, n, (n, 2))]
    size, speed, phase = rng.uniform([0.1, 0, 0], [0.9, 2, 6], (len(edges), 3)).T
    touched = 10 ** rng.uniform(-4, 0) * (rng.random(len(edges)) < 0.3)
    place, event = rng.uniform(-0.98, 0.98), EVENTS[rng.choice(list(EVENTS))]
    family = gfi.families.weighted_edges(
        edges,
        lambda t: 1 + size * np.sin(speed * t + phase) + touched * event(t - place),
        kind=rng.choice(["combinatorial", "normalized", "adjacency"]),
    )
    few = {"num_queries": 5}
    paper = {"num_anchors": 12, "method": "grassmann"}
    options = [{}, {}, {"num_anchors": 7}, paper, few][seed % 5]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = gfi.fit(family, k, (-1, 1), tol=tol, **options)
    assert [each.category for each in caught] == [gfi.ConvergenceWarning] * (not model.converged)
    assert model.converged or "num_anchors" in options
    assert_contract(model, family, also=place + np.linspace(-0.01, 0.01, 10))


@pytest.mark.parametrize("limit", [{"max_solves": 3}, {"max_seconds": 1e-3}, {"max_bytes": 5e4}])
@pytest.mark.parametrize("n", [30, 200])
def test_an_exhausted_budget_gives_the_best_model_and_a_warning(limit, n, fake_clock):
    family = reference.smooth_family(n=n)
    with pytest.warns(gfi.ConvergenceWarning, match=next(iter(limit))):
        model = gfi.fit(family, 3, (-1, 1), tol=1e-9, **limit)
    assert not model.converged and model.num_solves <= limit.get("max_solves", 10)
    assert_contract(model, family)


def test_noise_from_float32_is_named_and_not_chased():
    smooth = reference.smooth_family()
    with pytest.warns(gfi.ConvergenceWarning, match="float32"):
        model = gfi.fit(lambda t: smooth(t).astype("f").astype(float), 3, (-1, 1), tol=1e-9)
    assert model.num_solves < 1000


@pytest.mark.parametrize("scale, origin", [(1e-8, 0), (1e8, 0), (1, 1.7e9)])
def test_neither_scale_nor_origin_matters(scale, origin):
    smooth = reference.smooth_family(n=120)

    def family(t):
        return scale * smooth((t - origin) / 3600)

    model = gfi.fit(family, 3, (origin, origin + 3600))
    assert model.converged
    assert_contract(model, family)


@pytest.mark.parametrize("k", [1, 11, 12])
def test_k_may_be_anything_from_1_to_n(k):
    family = reference.smooth_family(n=12)
    model = gfi.fit(family, k, (-1, 1), tol=1e-9)
    expected = reference.filtered(family(0.3), k, np.arange(12), np.cos)
    np.testing.assert_allclose(
        gfi.low_pass(model, 0.3, np.arange(12), jnp.cos), expected, atol=1e-6
    )


def test_a_family_may_reuse_its_buffer():
    smooth, buffer = reference.smooth_family(n=120), np.empty((120, 120))

    def family(t):
        buffer[:] = smooth(t)
        return buffer

    assert_contract(gfi.fit(family, 3, (-1, 1)), smooth)


def test_float32_has_its_own_tolerance_and_refuses_less():
    a, b, _ = reference.random_laplacians(0, 30)
    with jax.enable_x64(False):

        def family(t):
            return jnp.asarray(a) + 0.2 * jnp.sin(t) * jnp.asarray(b)

        model = gfi.fit(family, 2, (-0.1, 0.7))
        assert (model.tol, model.converged) == (1e-3, True)
        assert gfi.eigenvalues(model, jnp.linspace(-0.1, 0.7, 3)).dtype == np.float32
        assert_contract(model, family, rounding=1e-6)
        with pytest.raises(ValueError, match="jax_enable_x64"):
            gfi.fit(family, 2, (0, 1), tol=1e-8)
        with pytest.raises(ValueError, match="too far from zero"):
            gfi.fit(family, 2, (1.7e9, 1.7e9 + 3600))


def test_float32_resolves_the_near_crossings_of_the_csbm():
    family = gfi.csbm.sample().family()
    with jax.enable_x64(False):
        model = gfi.fit(family, 8, (-1, 1))
        assert model.converged and model.num_solves <= 40
        assert_contract(model, family, also=[0.867], count=15)


@pytest.mark.parametrize("n, solver", [(20, "dense"), (400, "shift-invert")])
def test_a_k_that_splits_a_pair_names_its_neighbours(n, solver):
    ring = gfi.graphs.laplacian(reference.cycle(n))
    with pytest.raises(ValueError, match=r"splits a repeated eigenvalue.*k = 5 or k = 7"):
        gfi.fit(lambda t: (1 + t) * ring, 6, (0, 1), solver=solver)
    assert_contract(
        gfi.fit(lambda t: (1 + t) * ring, 5, (0, 1), solver=solver), lambda t: ring, rounding=1e-9
    )
    with pytest.raises(ValueError, match=f"k = {n}"):
        gfi.fit(lambda t: 0 * ring, 3, (0, 1), solver=solver)


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ({"family": lambda t: np.ones((3, 4))}, "not square"),
        (
            {"family": lambda t: DIAGONAL + np.eye(4, k=1) * (t > 0.9)},
            r"family\((1|0\.9\d*)\) is not symmetric",
        ),
        ({"family": lambda t: sp.csr_array(DIAGONAL + np.eye(4, k=1))}, "not symmetric"),
        ({"family": lambda t: DIAGONAL * (np.nan if t < 0.1 else 1)}, "not finite"),
        ({"family": lambda t: DIAGONAL + np.inf}, "not finite"),
        ({"family": lambda t: np.diag(np.arange(4.0 + (t > 0.7)))}, "changes size"),
        ({"family": lambda t: DIAGONAL * 1j}, "real"),
        ({"family": lambda t: DIAGONAL * np.random.default_rng().random()}, "different matrices"),
        ({"family": DIAGONAL}, "function of t"),
        ({"k": 0}, "out of range"),
        ({"k": 5}, "out of range"),
        ({"k": 1.5}, "integer"),
        ({"interval": (1, 1)}, "empty"),
        ({"interval": (0, np.inf)}, "not finite"),
        ({"tol": 1e-17}, "out of reach"),
        ({"tol": -1}, "positive"),
        ({"num_anchors": 0}, "num_anchors"),
        ({"method": "fast"}, "Unknown method"),
        ({"base": np.eye(4)[:, :2]}, "grassmann"),
    ],
)
def test_wrong_input_is_named(arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        gfi.fit(**{"family": lambda t: DIAGONAL, "k": 2, "interval": (0, 1), **arguments})


def test_progress_shows_only_on_a_terminal_or_on_request(capsys):
    gfi.fit(lambda t: DIAGONAL, 2, (0, 1))
    assert capsys.readouterr().err == ""
    gfi.fit(lambda t: DIAGONAL, 2, (0, 1), progress=True)
    assert "solves" in capsys.readouterr().err


@pytest.mark.parametrize("interval", [(0, 1), [(0, 1), (0, 1)]], ids=["interval", "box"])
def test_a_gap_that_is_closed_only_at_the_first_anchors_is_no_error(interval):
    def family(t):
        return np.diag([0, np.sin(2 * np.pi * np.ravel(t)[0]), 2, 3])

    with warnings.catch_warnings(action="ignore", category=gfi.ConvergenceWarning):
        model = gfi.fit(family, 1, interval)
    values = gfi.eigenvalues(model, np.full(np.shape(interval)[:-1], 0.75))
    np.testing.assert_allclose(values, [-1], atol=1e-3)


def test_a_fit_that_runs_out_of_time_while_it_interpolates_still_converges(monkeypatch):
    def show(budget, stage, done=None):
        budget.deadline = -np.inf if stage == "interpolating" else budget.deadline

    monkeypatch.setattr(gfi._fit.budget.Budget, "show", show)
    family = reference.smooth_family()
    model = gfi.fit(family, 3, (-1, 1), tol=1e-8, max_solves=200)
    assert model.converged and "solved at each query" in repr(model)
    assert_contract(model, family, count=8)


def test_a_subinterval_gets_the_solves_that_the_others_left(monkeypatch):
    def family(t):
        return reference.well(t**4, speed=60, n=200)

    options = {"tol": 1e-6, "num_queries": 1}
    unlimited = gfi.fit(family, 1, (0, 1), **options)
    monkeypatch.setattr(
        stages, "resume_subinterval", resume := Mock(wraps=stages.resume_subinterval)
    )
    limited = gfi.fit(family, 1, (0, 1), max_solves=unlimited.num_solves + 2, **options)
    assert resume.called and limited.converged
