"""Fits at given points: the contract at each, trouble at single ones, and the choice of a route."""

import datetime
import itertools
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import eigsh

import gfi
from gfi._solvers.continuation import Continuation
from tests import reference

SOLVERS = "auto", "dense", "lanczos", "shift-invert", "lobpcg"
MESSAGES = reference.messages(0, n=600)


def counted(family):
    """The family, with the list `at` of the parameters at which it was called."""

    def call(t):
        call.at.append(t)
        return family(t)

    call.at = []
    return call


def assert_within_tol(model, family, t):
    """The estimate is a bound at each t, and is itself within tol."""
    errors, estimates = reference.errors(model, family, t), gfi.error_estimate(model, t)
    assert (errors <= estimates + 1e-12).all() and (estimates <= model.tol).all()


def expander(n, seed=0):
    graph = nx.to_scipy_sparse_array(nx.barabasi_albert_graph(n, 4, seed=seed), dtype=float)
    return sp.csr_array(csgraph.laplacian(graph, normed=True))


def grid_family(rows, columns):
    across, down = reference.grid(rows, columns)
    return lambda t: (
        across + (1 + t) * down + sp.diags_array(t * np.linspace(0, 1e-2, rows * columns))
    )


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("tol", [1e-3, 1e-8])
def test_every_solver_meets_tol_on_a_network_whose_vertices_come_and_go(solver, tol):
    t = np.linspace(4, 5, 28)
    model = gfi.fit(MESSAGES, 4, at=t[::-1], tol=tol, solver=solver)
    assert model.converged and model.num_solves == 28
    assert_within_tol(model, MESSAGES, t[::3])


@pytest.mark.parametrize("seed", range(6))
def test_random_families_meet_tol_in_one_and_in_several_parameters(seed):
    rng = np.random.default_rng(seed)
    n, k, d = rng.integers(20, 400), int(rng.integers(1, 7)), seed % 3 + 1
    terms = [expander(n, 10 * seed + each) for each in range(3)]
    scale, shift = 10.0 ** rng.integers(-20, 20), rng.choice([0, -3, 50])

    def family(p):
        weights = np.r_[np.exp(p), 0.3, 0.3][:3]
        matrix = scale * (sum(w * s for w, s in zip(weights, terms)) + shift * sp.eye_array(n))
        return matrix.toarray() if seed % 2 else matrix

    at = rng.uniform(-0.3, 0.3, (24, d) if d > 1 else 24)
    model = gfi.fit(
        family, k, at=at, tol=10.0 ** -rng.integers(2, 8), solver=SOLVERS[2 + seed // 4]
    )
    assert model.converged
    assert_within_tol(model, family, at[::2])


@pytest.mark.parametrize("solver", ["lanczos", "shift-invert"])
@pytest.mark.parametrize("size", [1, 30])
def test_a_mode_that_comes_down_for_a_single_point_is_found(solver, size):
    main, other, t = expander(320), csgraph.laplacian(reference.path(size)), np.arange(40.0)

    def family(s):
        apart = other + (0.1 if s == 17 else 3) * sp.eye_array(size)
        return sp.block_diag([main * (1 + s / 1000), apart], "csr")

    model = gfi.fit(family, 3, at=t, tol=1e-4, solver=solver)
    assert model.converged and np.isclose(gfi.eigenvalues(model, 17.0)[1], 0.1)
    assert_within_tol(model, family, t[15:20])


@pytest.mark.parametrize("solver", ["lanczos", "shift-invert"])
def test_every_copy_of_a_repeated_eigenvalue_is_found(solver):
    first, second = expander(120), expander(120, 1)

    def family(t):
        return sp.block_diag([first + t * second] * 3, "csr")

    model = gfi.fit(family, 6, at=np.linspace(0, 0.1, 12), tol=1e-5, solver=solver)
    assert model.converged
    assert_within_tol(model, family, model.points[::2])


def test_close_points_are_predicted_for_less_work_than_solving_them():
    family = reference.messages(0, n=3000, rate=2500)
    matrices = [family(t) for t in np.linspace(5, 5.05, 8)]
    warm = Continuation(4, 8, 1e-3)
    for matrix in matrices:
        found = warm.solve(matrix, 1.0, 0.05)
    assert found.work < Continuation(4, 8, 1e-3).solve(matrix, 1.0, 0.05).work / 1.5
    values = eigsh(matrix, 4, which="SA", rng=0)[0]
    np.testing.assert_allclose(found.pairs.values[:4], values, atol=1e-6)


def test_without_an_interval_the_family_is_called_at_the_points_only():
    family, t = counted(reference.smooth_family()), np.random.default_rng(0).uniform(-1, 1, 500)
    assert gfi.fit(family, 2, at=t).converged and set(family.at) == set(t)


def test_a_family_that_reuses_its_array_gets_the_right_answers():
    fixed, kept, ramp = expander(320), expander(320), sp.diags_array(np.linspace(0, 1, 320))

    def pure(t):
        return sp.csr_array(fixed + t * ramp)

    def family(t):
        kept.data[:] = pure(t).data
        return kept

    model = gfi.fit(family, 2, at=np.linspace(0.1, 1, 12))
    assert_within_tol(model, pure, model.points)


@pytest.mark.parametrize("solver", ["dense", "lanczos", "shift-invert"])
def test_a_closed_gap_is_reported_for_its_point_alone(solver):
    across, down = reference.grid(18, 18)
    family, t = (lambda s: across + s * down), np.arange(6, 15) / 10
    with pytest.warns(
        gfi.ConvergenceWarning, match="1 of its 9 points.*At t = 1 eigenvalues 2 and 3"
    ):
        model = gfi.fit(family, 2, at=t, solver=solver)
    assert not model.converged and model.crossings.tolist() == [1.0]
    assert gfi.error_estimate(model, 1.0) == 2
    np.testing.assert_allclose(gfi.eigenvalues(model, 1.0), [0, 2 - 2 * np.cos(np.pi / 18)])
    assert_within_tol(model, family, t[t != 1])


@pytest.mark.parametrize("n", [60, 800])
def test_too_many_components_are_reported_for_their_point_alone(n):
    edges = np.array(nx.barabasi_albert_graph(n, 3, seed=0).edges)
    kept = (edges < n - 5).all(axis=1)
    family = gfi.families.weighted_edges(edges, lambda t: kept + ~kept * abs(t), kind="normalized")
    t = np.array([-1, -0.5, 0, 0.5, 1])
    with pytest.warns(gfi.ConvergenceWarning, match="At t = 0 the graph has 6 components.*regul"):
        model = gfi.fit(family, 3, at=t)
    values, vectors = gfi.spectrum(model, 0.0)
    assert not values.any() and np.abs(family(0) @ np.asarray(vectors)).max() < 1e-12
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(3), atol=1e-12)
    assert_within_tol(model, family, t[t != 0])


def test_a_large_graph_without_edges_at_one_point_spoils_no_other():
    edges = np.array(nx.barabasi_albert_graph(4000, 3, seed=0).edges)
    family = gfi.families.weighted_edges(
        edges, lambda t: np.full(len(edges), abs(t)), kind="regularized", regularization=1
    )
    with pytest.warns(gfi.ConvergenceWarning, match="1 of its 8 points.*At t = 0 .* no edges"):
        model = gfi.fit(family, 2, at=np.arange(-1, 7), tol=1e-4)
    np.testing.assert_allclose(gfi.eigenvalues(model, 0), 1)
    values = eigsh(family(1), 2, which="SA", rng=0)[0]
    np.testing.assert_allclose(gfi.eigenvalues(model, [-1, 1]), [values] * 2, atol=1e-7)


def test_a_filter_that_is_defined_at_no_point_is_an_error():
    with pytest.raises(ValueError, match="Use k = 1 or k = 3"):
        gfi.fit(lambda t: t * csgraph.laplacian(reference.cycle(9)), 2, at=[1, 2, 3])
    with pytest.raises(ValueError, match=r"none of the 3 points.*4 components"):
        gfi.fit(lambda t: t * sp.block_diag([expander(9)] * 4), 2, at=[1, 2, 3])


@pytest.mark.parametrize("limit", [{"max_solves": 4}, {"max_seconds": 1e-9}])
def test_points_that_a_budget_does_not_reach_are_nan(limit, fake_clock):
    t = np.linspace(0, 1, 9)
    with pytest.warns(gfi.ConvergenceWarning, match=f"{next(iter(limit))} = .* ran out"):
        model = gfi.fit(reference.turning, 1, at=t, **limit)
    missing = np.isnan(gfi.low_pass(model, t, np.ones(3), [1])).all(axis=1)
    assert missing.sum() == 9 - limit.get("max_solves", 0)
    np.testing.assert_array_equal(gfi.error_estimate(model, t) > model.tol, missing)


def test_messages_show_dates_as_dates_and_name_a_point_outside_the_record():
    days = np.array(["2020-02-01", "2020-02-02", "2020-02-03"], "datetime64[D]")
    family = gfi.families.contacts(days, [[0, 1], [1, 2], [2, 3]], np.timedelta64(2, "D"))
    at = np.array(["2020-02-02", "2021-02-02"], "datetime64[D]")
    with pytest.warns(
        gfi.ConvergenceWarning, match="from 2020-02-01 to 2020-02-03, not 2021-02-02"
    ):
        model = gfi.fit(family, 1, at=at)
    with pytest.raises(ValueError, match=r"t = 2020-02-03 is not.*nearest is 2020-02-02\."):
        gfi.eigenvalues(model, days[2])


def test_a_smooth_family_is_interpolated_if_max_solves_is_less_than_its_points():
    family, t = grid_family(20, 17), np.linspace(0, 0.3, 150)
    model = gfi.fit(family, 3, (0, 1), at=t, tol=1e-3, max_solves=100)
    assert model.converged and model.num_solves <= 100
    assert reference.errors(model, family, t[::30]).max() <= 1e-3


def test_eigenvectors_are_stored_only_where_they_are_not_zero():
    def family(t):
        return sp.block_diag([expander(50) * (1 + t), 9 * sp.eye_array(20_000)], "csr")

    model = gfi.fit(family, 3, at=np.linspace(0, 1, 10), max_bytes=30_000)
    assert model.converged and sum(leaf.nbytes for leaf in jax.tree.leaves(model)) < 30_000


def test_a_model_past_max_bytes_is_refused_before_the_work():
    family = counted(reference.smooth_family(n=100))
    with pytest.raises(ValueError, match=r"2\.8e\+06 bytes.*max_bytes.*at most 357 points"):
        gfi.fit(family, 3, at=np.linspace(0, 1, 1000), max_bytes=1e6)
    assert len(family.at) < 10


def test_threads_and_an_executor_give_the_same_model():
    t = np.linspace(4, 6, 40)
    with ThreadPoolExecutor(3) as pool:
        jobs, submit = [], pool.submit
        pool.submit = lambda *job: jobs.append(job) or submit(*job)
        models = [gfi.fit(MESSAGES, 3, at=t, tol=1e-3, executor=e) for e in (None, None, pool)]
    assert len(jobs) == 4
    for model in models[1:]:
        assert jax.tree.all(jax.tree.map(np.array_equal, model, models[0]))


def test_small_eigenvalues_are_not_taken_for_zero_or_for_a_closed_gap():
    def family(p):
        return np.diag([-1 - p[0], 1 + p[1], 100, 101, 102, 103])

    points = np.random.default_rng(0).random((400, 2))
    model = gfi.fit(family, 1, [(0, 1)] * 2, at=points, tol=0.3, max_solves=360)
    assert model.converged and model.num_solves < 360
    np.testing.assert_allclose(gfi.eigenvalues(model, points)[:, 0], -1 - points[:, 0])


def test_the_clock_does_not_change_the_model(monkeypatch):
    t, family = np.linspace(0, 1, 20), grid_family(20, 17)
    model, ticks = gfi.fit(family, 3, at=t), itertools.count()
    for name in "monotonic", "perf_counter", "time":
        monkeypatch.setattr(f"time.{name}", lambda: next(ticks) / 10)
    assert jax.tree.all(jax.tree.map(np.array_equal, gfi.fit(family, 3, at=t), model))


@pytest.mark.parametrize("x64", [True, False])
def test_many_points_of_a_smooth_family_are_answered_from_a_fit_over_their_range(x64):
    family, t = grid_family(30, 23), np.linspace(0, 0.3, 2500)
    with jax.enable_x64(x64):
        model = gfi.fit(family, 3, (0, 1), at=t, tol=1e-3)
        assert model.converged and model.num_solves < 100
        assert reference.errors(model, family, t[::400]).max() <= 1e-3
        with pytest.raises(ValueError, match="nearest"):
            gfi.spectrum(model, 0.2001)


@pytest.mark.parametrize("kinks, step", [(0, "interpolate"), (24, "solve")])
def test_a_fit_over_the_range_has_little_memory_and_is_not_tried_across_many_kinks(
    monkeypatch, kinks, step
):
    def interpolate(family, k, hull, options, budget, given_points):
        assert budget.max_bytes < 2**30
        raise StopIteration("interpolate")

    def solve(runner):
        raise StopIteration("solve")

    monkeypatch.setattr("gfi._fit.domain.fit", interpolate)
    monkeypatch.setattr("gfi._fit.points.runs.Runner.solve_remaining", solve)
    t, breakpoints = np.linspace(0, 0.3, 1000), np.linspace(0, 0.3, kinks)
    with pytest.raises(StopIteration, match=step):
        gfi.fit(grid_family(43, 37), 16, (0, 1), at=t, tol=1e-3, breakpoints=breakpoints)


def test_a_fit_over_the_range_does_not_lose_an_event_at_a_single_point():
    t, well = np.linspace(0, 1, 400), np.diag(np.r_[np.zeros(199), -300])

    def family(s):
        return reference.reflected(s) + well * (s == t[123])

    model = gfi.fit(family, 1, (0, 1), at=t, tol=1e-3, max_bytes=8e5)  # too few to solve each
    assert model.converged and reference.errors(model, family, t[122:125]).max() <= 1e-3


def test_a_box_shares_a_frame_and_solves_the_points_near_a_crossing(tmp_path):
    family = gfi.families.affine(reference.grid(20, 20), lambda p: p)
    at = np.r_[np.random.default_rng(0).uniform(0.5, 1, (300, 2)), [[0.7, 0.7]]]
    with pytest.warns(gfi.ConvergenceWarning, match=r"1 of its 301 points.*\(0.7, 0.7\)"):
        model = gfi.fit(family, 2, [(0.5, 1)] * 2, at=at, max_bytes=1e6)
    gfi.save(tmp_path / "model.npz", model)
    model = gfi.load(tmp_path / "model.npz")
    assert model.num_solves < 60 and reference.errors(model, family, at[:-1:30]).max() <= model.tol
    signal = np.cos(np.arange(400))
    values, vectors = gfi.spectrum(model, at[-2:])
    assert np.abs(family(at[-1]) @ np.asarray(vectors[1]) - vectors[1] * values[1]).max() < 1e-9
    np.testing.assert_allclose(
        gfi.low_pass(model, at[-2:], signal, [1]), vectors @ vectors.mT @ signal, atol=1e-12
    )


def test_dates_are_points_in_any_order_and_with_repeats():
    days = np.array(["2024-03-05", "2024-03-01", "2024-03-05"], "datetime64[s]") + 50
    start = datetime.datetime(2024, 3, 1, 0, 0, 50, tzinfo=datetime.UTC).timestamp()

    def family(t):
        return reference.turning((t - start) / 864_000)

    for x64 in True, False:
        with jax.enable_x64(x64):
            model = gfi.fit(family, 1, at=days)
            assert model.points.tolist() == [start, start + 4 * 86_400]
            np.testing.assert_allclose(gfi.eigenvalues(model, days)[:, 0], [0.4, 0, 0.4], atol=1e-5)
            assert gfi.certify(model, family, days).max() < 1e-6


def test_float32_meets_tol_and_refuses_points_that_it_cannot_tell_apart():
    with jax.enable_x64(False):
        t = np.linspace(4, 4.3, 12)
        model = gfi.fit(MESSAGES, 4, at=t)
        assert model.converged and gfi.spectrum(model, t[0]).vectors.dtype == np.float32
        assert_within_tol(model, MESSAGES, t)
        assert len(gfi.fit(reference.turning, 1, at=[0.1 + 0.2, 0.3]).points) == 1
        with pytest.raises(ValueError, match="same in float32"):
            gfi.fit(reference.turning, 1, at=[1.7e9, 1.7e9 + 10])


@pytest.mark.parametrize(
    "arguments, error, cause",
    [
        ({}, TypeError, "Pass at="),
        ({"at": []}, ValueError, "shape"),
        ({"at": np.zeros((2, 2, 2))}, ValueError, "shape"),
        ({"at": [0, np.nan]}, ValueError, "not finite"),
        ({"at": ["2011-01-01"]}, TypeError, "real numbers.*datetime64"),
        ({"interval": np.linspace(0, 1, 5)}, ValueError, "pass those as at="),
        ({"at": [0, 2], "interval": (0, 1)}, ValueError, "point 2 of at is outside"),
        ({"at": [0, 1], "interval": [(0, 1)] * 2}, ValueError, r"Pass \(T, 2\)"),
        ({"at": [0], "num_anchors": 3}, ValueError, "Leave out num_anchors"),
        ({"at": [0], "method": "grassmann"}, ValueError, "Leave out method"),
    ],
)
def test_bad_points_are_refused(arguments, error, cause):
    with pytest.raises(error, match=cause):
        gfi.fit(reference.turning, 1, **arguments)


@pytest.mark.parametrize(
    "bad, cause",
    [
        (np.triu(np.ones((3, 3))), r"family\(2\) is not symmetric"),
        (np.full((3, 3), np.nan), r"family\(2\) is not finite"),
        (np.eye(4), "changes size"),
    ],
)
def test_a_bad_matrix_is_named(bad, cause):
    with pytest.raises(ValueError, match=cause):
        gfi.fit(lambda t: bad if t == 2 else jnp.diag(jnp.arange(3.0)), 1, at=[0, 1, 2])


def test_a_family_brings_its_own_interval():
    family = gfi.families.snapshots([2, 5], [reference.path(4), 2 * reference.path(4)])
    assert gfi.fit(family, 2).interval == (2, 5)


def test_points_are_solved_if_the_family_fails_between_them():
    t = np.linspace(0, 1, 30)

    def family(s):
        return reference.turning(s) if s in t else np.full((3, 3), np.nan)

    with pytest.warns(gfi.ConvergenceWarning, match="max_solves"):
        model = gfi.fit(family, 1, (0, 1), at=t, tol=0.5, max_solves=29)
    assert model.num_solves == 29


def test_a_fit_over_the_range_is_given_up_on_a_family_that_is_too_rough():
    family = counted(lambda s: reference.turning(1 + 0.3 * np.sin(1e4 * s), 160))
    with pytest.warns(gfi.ConvergenceWarning, match="max_solves"):
        gfi.fit(family, 1, (0, 1), at=np.linspace(0, 1, 50), tol=0.1, max_solves=49)
    assert len(family.at) < 1000


def test_points_that_cost_less_than_starting_a_fit_over_their_range_are_just_solved():
    t = np.linspace(0, 1, 120)
    family = counted(lambda s: reference.turning(s / 10, 160))
    assert gfi.fit(family, 1, (0, 1), at=t, tol=0.1).converged
    assert set(family.at) == set(t)


def test_a_warning_names_only_the_first_few_points():
    with pytest.warns(gfi.ConvergenceWarning, match=r"t = 0, 1, 2, 3, 4 and 15 more"):
        gfi.fit(lambda t: np.diag([1, 1 + (t == 20), 3.0]), 1, at=np.arange(21.0))


def test_a_single_point_without_a_filter_gives_a_warning_and_no_error():
    with pytest.warns(gfi.ConvergenceWarning, match="are equal"):
        gfi.fit(lambda t: np.diag([1, 1, 2.0]), 1, at=[0])


def test_fewer_solves_than_points_are_enough_through_a_fit_over_their_range():
    t = np.linspace(0, 1, 40)
    model = gfi.fit(lambda s: reference.turning(s, 160), 1, (0, 1), at=t, tol=0.5, max_solves=26)
    assert model.converged
