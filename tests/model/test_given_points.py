"""Every query on a model that was fitted at given points."""

import pickle

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse as sp
from matplotlib.figure import Figure
from scipy.sparse import csgraph

import gfi
from tests import reference

T, SIGNAL = np.linspace(0, 1, 11), np.cos(np.arange(40))
SMOOTH = reference.smooth_family(n=30)


def family(t):
    """A smooth graph, and ten isolated vertices on which the lowest eigenvectors are zero.

    Only at t = 1 is the eigenvalue of one of those vertices among the lowest three.
    """
    return sp.block_diag([SMOOTH(t), np.diag(np.r_[[90.0] * 9, 0.5 if t == 1 else 99])], "csr")


@pytest.fixture(scope="module")
def model():
    return gfi.fit(family, 3, at=T, tol=1e-9)


def expected(t, **more):
    """The filtered `SIGNAL` at each t, from LAPACK. The default response is `reference.TAPS`."""
    return np.array([reference.filtered(family(s), 3, SIGNAL, **more) for s in t])


@pytest.mark.parametrize("jit", [lambda f: f, jax.jit], ids=["plain", "jit"])
def test_filters_match_lapack_one_by_one_batched_and_vmapped(model, jit):
    def one(model, t):
        return gfi.low_pass(model, t, SIGNAL, reference.TAPS)

    t = T[[10, 0, 3, 3]]
    for found in jit(one)(model, t), jit(jax.vmap(one, (None, 0)))(model, t):
        np.testing.assert_allclose(found, expected(t), atol=1e-8)
    np.testing.assert_allclose(jit(one)(model, 0.3), expected([0.3])[0], atol=1e-8)


def test_banks_chunks_shards_and_chosen_vertices_match_lapack(model):
    taps, both = reference.TAPS, np.c_[SIGNAL, 2 * SIGNAL]
    bank = gfi.filter_bank(model, T, both, [taps, gfi.responses.heat(1)])
    chex.assert_shape(bank, (11, 2, 40, 2))
    heat = expected(T, response=lambda x: np.exp(-x))
    np.testing.assert_allclose(bank[:, 1, :, 1], 2 * heat, atol=1e-8)
    chunks = np.concatenate(list(gfi.low_pass_chunks(model, T, SIGNAL, taps, size=4)))
    for found in chunks, gfi.low_pass_sharded(model, T, SIGNAL, taps):
        np.testing.assert_allclose(found, expected(T), atol=1e-8)
    some = gfi.low_pass(model, T, SIGNAL, taps, vertices=[-1, 2, 35])
    np.testing.assert_allclose(some, expected(T)[:, [-1, 2, 35]], atol=1e-8)


def test_a_zero_eigenvalue_is_exactly_zero():
    network = reference.messages(0, n=400, kind="normalized", rate=4000, length=2.0)
    model = gfi.fit(network, 2, at=np.linspace(0.9, 1, 24), tol=1e-2, solver="lanczos")
    assert not gfi.eigenvalues(model, model.points)[:, 0].any()


def test_gradients_in_the_signal_and_the_taps_are_right(model):
    @jax.jit
    def total(signal, taps, t):
        return (gfi.low_pass(model, t, signal, taps) @ SIGNAL).sum()

    in_signal, in_taps = jax.grad(total, (0, 1))(SIGNAL, reference.TAPS, T)
    np.testing.assert_allclose(in_signal, expected(T).sum(axis=0), atol=1e-7)
    powers = [(expected(T, response=lambda x, p=p: x**p) @ SIGNAL).sum() for p in range(5)]
    np.testing.assert_allclose(in_taps, powers, rtol=1e-7)


@pytest.mark.parametrize("derive", [jax.grad, jax.jacfwd, lambda f: jax.jit(jax.grad(jax.jit(f)))])
@pytest.mark.parametrize(
    "query",
    [
        lambda model, t: gfi.low_pass(model, t, SIGNAL, [1]),
        lambda model, t: gfi.spectrum(model, t).vectors,
        gfi.eigenvalues,
        gfi.error_estimate,
    ],
)
def test_a_derivative_in_t_is_an_error(model, derive, query):
    with pytest.raises(TypeError, match=r"no derivative in t.*interval"):
        derive(lambda t: query(model, t).sum())(0.5)


def test_another_t_names_the_nearest_point_or_is_nan_where_traced(model):
    with pytest.raises(ValueError, match=r"t = 0.52 is not.*nearest is 0.5\..*k, interval\)"):
        gfi.low_pass(model, [0.1, 0.52], SIGNAL, [1])
    t = jnp.array([0.5, 0.5 + 1e-9, -1, 2, jnp.nan])
    found = jax.jit(
        lambda t: (
            gfi.low_pass(model, t, SIGNAL, [1]),
            gfi.low_pass(model, t, SIGNAL, lambda values: 1.0),
            gfi.spectrum(model, t),
            gfi.error_estimate(model, t),
        )
    )(t)
    for leaf in jax.tree.leaves(found):
        assert np.isfinite(leaf[0]).all() and np.isnan(leaf[1:]).all()


@pytest.mark.parametrize("count", [5, 2100])  # for the linear search and for the binary one
def test_each_point_finds_itself_however_close_its_neighbours(count):
    t = np.unique(np.r_[np.geomspace(1e-300, 1, count), np.nextafter(1, 2)])
    model = gfi.fit(lambda s: np.diag([np.searchsorted(t, s) + 1.0, 1e4]), 1, at=t)
    for query in gfi.eigenvalues, jax.jit(gfi.eigenvalues):
        np.testing.assert_allclose(query(model, t)[:, 0], np.arange(len(t)) + 1)
    with pytest.raises(ValueError, match="nearest"):
        gfi.eigenvalues(model, 1e-200 * np.pi)


def test_several_parameters_are_found_and_drawn():
    at = np.random.default_rng(0).uniform([0, 1e6, 0], [1, 2e6, 0], (30, 3))
    model = gfi.fit(lambda p: np.diag([p[0], p[1] / 1e6, 5]), 1, at=at)
    np.testing.assert_allclose(jax.jit(gfi.eigenvalues)(model, at)[:, 0], at[:, 0])
    assert np.isnan(jax.jit(gfi.eigenvalues)(model, at[0] + [0, 0, 1e-9]))
    with pytest.raises(ValueError, match="nearest"):
        gfi.eigenvalues(model, [at[0, 0], at[1, 1], 0])
    x, y, _ = model.points.T
    for plot, colours in (gfi.plots.eigenvalues, x), (gfi.plots.gap, y / 1e6 - x):
        (dots,) = plot(model, Figure().subplots()).collections
        np.testing.assert_allclose(dots.get_array(), colours)
    assert (
        gfi.plots.error_estimate(model, Figure().subplots()).collections[0].get_array().max() < 1e-6
    )


def test_curves_are_drawn_at_the_points(model):
    t, values = gfi.plots.eigenvalues(model, Figure().subplots()).lines[2].get_data()
    np.testing.assert_allclose(values, [reference.lowest(family(s), 3)[0][2] for s in t])
    t, errors = gfi.plots.error_estimate(model, Figure().subplots()).lines[0].get_data()
    assert t.tolist() == T.tolist() and errors.max() <= 1e-9


def test_tracking_follows_modes_through_the_points_that_are_not_asked_for():
    def turning(t):
        turn = np.linalg.eigh(reference.turning(0))[1]
        turn[:2, :2] = [[np.cos(3 * t), -np.sin(3 * t)], [np.sin(3 * t), np.cos(3 * t)]]
        return turn * [t, 1.05 - t, 3] @ turn.T

    values, vectors = gfi.track(gfi.fit(turning, 2, at=T), [0, 1])
    np.testing.assert_allclose(values, [[0, 1.05], [1, 0.05]], atol=1e-12)
    np.testing.assert_allclose(vectors[0, :, 0] @ vectors[1, :, 0], np.cos(3))


def test_tracking_and_clusters_pass_over_a_point_without_an_answer():
    pairs = gfi.families.weighted_edges([[0, 1], [1, 2], [2, 3]], lambda t: [1, t, 1])
    with pytest.warns(gfi.ConvergenceWarning):
        model = gfi.fit(pairs, 2, at=[0.1, 0.2, 0.3], max_solves=2)
    assert gfi.cluster(model, model.points, 2).tolist() == [[0, 0, 1, 1], [0, 0, 1, 1], [-1] * 4]
    assert np.isnan(gfi.track(model, model.points).values).all(axis=1).tolist() == [0, 0, 1]
    with pytest.warns(UserWarning, match="no answer"):
        assert np.isinf(gfi.certify(model, pairs, model.points)).tolist() == [0, 0, 1]


def test_a_single_point_is_a_model():
    model = gfi.fit(lambda t: csgraph.laplacian(reference.path(4, t)), 4, at=2.0)
    assert "at 1 point " in repr(model) and model.converged
    np.testing.assert_allclose(
        gfi.track(model, 2.0).values, 4 - 4 * np.cos(np.arange(4) * np.pi / 4)
    )


def test_a_certificate_is_above_the_error(model):
    bounds = gfi.certify(model, family, T)
    assert (reference.errors(model, family, T) <= bounds).all() and bounds.max() < 1e-9


def test_a_model_comes_back_from_a_file_and_from_pickle(model, tmp_path):
    gfi.save(tmp_path / "model.npz", model)
    for copy in gfi.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model)):
        chex.assert_trees_all_equal(copy, model)
        assert copy.points.tolist() == T.tolist()


@pytest.mark.parametrize(
    "name, damage",
    [
        ("points", lambda a: a[:-1]),
        ("points", lambda a: a[::-1]),
        ("frames_rows", lambda a: a + 5),
        ("frames_starts", lambda a: a[::-1]),
        ("frames_vectors", lambda a: a[:-1]),
        ("operator_values", lambda a: a[:-1]),
    ],
)
def test_a_damaged_file_is_refused(model, tmp_path, name, damage):
    gfi.save(tmp_path / "model.npz", model)
    arrays = dict(np.load(tmp_path / "model.npz"))
    np.savez(tmp_path / "model.npz", **arrays | {name: damage(arrays[name])})
    with pytest.raises(ValueError, match="damaged"):
        gfi.load(tmp_path / "model.npz")
