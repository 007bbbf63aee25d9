"""Several parameters at once, and `certify`.

The *contract* is that the estimate is never below half the error, and that a model that has
converged is within `tol`.
"""

import itertools
import warnings
from concurrent.futures import ThreadPoolExecutor

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.sparse as sp

import gfi
from gfi import families
from tests import reference
from tests.reference import TAPS

LAPLACIANS = reference.random_laplacians(0, 150)
FAMILY = families.layers([np.diag(each.diagonal()) - each for each in LAPLACIANS])
SMALL_TERMS = reference.random_laplacians(0, 12)
BOX, SIGNAL = [(0.8, 1), (0.1, 0.3), (0.1, 0.2)], np.cos(np.arange(150))


def inside(box, count, seed=0):
    return np.random.default_rng(seed).uniform(*np.transpose(box), (count, len(box)))


def assert_contract(model, family):
    points = np.r_[inside(model.interval, 30), list(itertools.product(*model.interval))]
    error, estimate = reference.errors(model, family, points), gfi.error_estimate(model, points)
    assert (estimate >= error / 2 - 1e-11).all()
    if model.converged:
        values = np.array(
            [reference.lowest(family(p), model.k + 4)[0][model.k - 1 :] for p in points]
        )
        clear = values[:, 1] - values[:, 0] > 1e-2 * np.ptp(values, axis=1)
        assert error[clear].max() <= model.tol
    return error.max()


@pytest.fixture(scope="module")
def model():
    return gfi.fit(FAMILY, 3, BOX, tol=1e-7)


def test_layers_add_their_laplacians():
    np.testing.assert_allclose(FAMILY([1, 2, 3]).toarray(), np.tensordot([1, 2, 3], LAPLACIANS, 1))


def test_every_query_takes_points(model, tmp_path):
    points = inside(BOX, 5)
    expected = [reference.filtered(FAMILY(p), 3, SIGNAL) for p in points]
    gfi.save(tmp_path / "model", model)
    chex.assert_trees_all_equal(gfi.load(tmp_path / "model"), model)
    found = (
        gfi.low_pass(model, points, SIGNAL, TAPS),
        jax.jit(jax.vmap(lambda p: gfi.low_pass(model, p, SIGNAL, TAPS)))(points),
        np.concatenate(list(gfi.low_pass_chunks(model, points, SIGNAL, TAPS, size=2))),
        gfi.low_pass_sharded(model, points, SIGNAL, TAPS),
    )
    np.testing.assert_allclose(found, [expected] * 4, rtol=0, atol=1e-6 * np.abs(expected).max())
    chex.assert_shape(
        [gfi.eigenvalues(model, points[0]), gfi.error_estimate(model, points)], [(3,), (5,)]
    )
    assert np.isnan(jax.jit(gfi.eigenvalues)(model, jnp.ones(3))).all()


def test_gradients_match_differences_of_exact_solves(model):
    p = inside(BOX, 1)[0]
    found = jax.jacrev(gfi.low_pass, 1)(model, p, SIGNAL, [1.0, -0.1])
    for slope, step in zip(found.T, 1e-5 * np.eye(3)):
        ahead, behind = (
            reference.filtered(FAMILY(p + h), 3, SIGNAL, lambda x: 1 - x / 10)
            for h in (step, -step)
        )
        assert np.linalg.norm(slope - (ahead - behind) / 2e-5) < 1e-4 * np.linalg.norm(slope)


def test_descent_recovers_hidden_weights(model):
    hidden, (low, high) = np.array([0.93, 0.25, 0.12]), np.transpose(BOX)
    observed = reference.filtered(FAMILY(hidden), 3, SIGNAL, lambda x: 1 - x / 10)
    optimizer = optax.lbfgs()

    def loss(x):
        p = low + (high - low) * jax.nn.sigmoid(x)
        return ((gfi.low_pass(model, p, SIGNAL, [1, -0.1]) - observed) ** 2).sum()

    def step(carry, _):
        x, state = carry
        value, grad = jax.value_and_grad(loss)(x)
        updates, state = optimizer.update(grad, state, x, value=value, grad=grad, value_fn=loss)
        return (x + updates, state), None

    x = jax.lax.scan(step, (jnp.zeros(3), optimizer.init(jnp.zeros(3))), length=40)[0][0]
    np.testing.assert_allclose(low + (high - low) * jax.nn.sigmoid(x), hidden, rtol=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_the_contract_holds_on_random_families(seed):
    rng = np.random.default_rng(seed)
    n, d, k = rng.choice([12, 40, 200]), 2 + seed % 3, rng.integers(1, 5)
    terms, mix = reference.random_laplacians(seed, n, d + 1), rng.uniform(-0.5, 0.5, (d, d))
    terms[0] = terms[0] + gfi.graphs.laplacian(reference.path(n)).toarray()
    known = families.affine(terms, jax.jit(lambda p: jnp.r_[1, 0.2 * jnp.exp(mix @ p)]))
    family = (
        known if d == 4 or seed % 2 else lambda p: known(p) + 0.1 * np.sin(p[0] * p[1]) * terms[1]
    )
    model = gfi.fit(family, k, [(-0.5, 0.5)] * d, tol=10.0 ** -rng.integers(2, 6))
    assert model.converged
    assert_contract(model, family)


def test_a_road_map_in_zones_needs_few_anchors_on_any_executor():
    upper = sp.triu(reference.roads(2000)).tocoo()
    halves = [sp.csr_array((1.0 * (upper.row % 2 == i), upper.coords), upper.shape) for i in (0, 1)]
    family = families.layers([half + half.T for half in halves])
    with ThreadPoolExecutor(1) as pool:
        model = gfi.fit(family, 4, [(0.5, 1)] * 2, tol=1e-3, executor=pool)
    assert model.converged and model.num_solves < 15 and model.anchors.shape[1] == 2
    assert gfi.certify(model, family, inside(model.interval, 5)).max() < 1e-3


def test_a_curve_of_crossings_converges_and_shows_in_the_estimate():
    family = families.affine(reference.grid(12, 12), lambda p: p)
    model = gfi.fit(family, 2, [(0.8, 1.2), (0.9, 1.3)])
    assert model.converged and assert_contract(model, family) < 1e-6
    assert gfi.error_estimate(model, [1.0, 1.0]) > 1 > 1e6 * gfi.error_estimate(model, [1.0, 1.001])


def test_an_eigenvector_that_no_residual_sees_is_found():
    def family(p):
        return np.diag(np.r_[:199, 200 * ((p - 0.35) ** 2).sum() - 1])

    model = gfi.fit(family, 3, [(0, 1)] * 2)
    assert model.converged and gfi.eigenvalues(model, [0.35, 0.35])[0] == pytest.approx(-1)


@pytest.mark.parametrize(
    "family, options, cause",
    [
        (lambda p: np.tensordot([1, abs(p[0] - p[1]), 0.1], SMALL_TERMS, 1), {}, "too rough"),
        (lambda p: FAMILY([1, *p]), {"max_solves": 3}, "max_solves"),
        (lambda p: FAMILY([1, *p]), {"max_seconds": 1e-3}, "max_seconds"),
        (lambda p: FAMILY([1, *p]), {"num_anchors": 2}, "num_anchors"),
    ],
)
@pytest.mark.usefixtures("fake_clock")
def test_what_falls_short_says_so(family, options, cause):
    with pytest.warns(gfi.ConvergenceWarning, match=cause):
        model = gfi.fit(family, 3, [(0, 0.5)] * 2, **options)
    assert not model.converged
    assert_contract(model, family)


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda _: gfi.fit(FAMILY, 3, [(0, 1), (1, 1), (0, 1)]), "Side 2.*empty"),
        (lambda _: gfi.fit(FAMILY, 3, [(0, 1)] * 2), "each of the 3 layers"),
        (lambda _: gfi.fit(FAMILY, 3, [(0, 1)] * 9), "9 parameters are too many"),
        (lambda _: gfi.fit(lambda p: FAMILY(p[:3]), 3, [(0, 1)] * 4), "too many.*affine"),
        (lambda model: gfi.spectrum(model, [1, 0.2]), "length 3"),
        (lambda model: gfi.spectrum(model, [1, 0.2, 0.3]), "outside the model's box"),
    ],
)
def test_wrong_boxes_and_points_are_named(model, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(model)


@pytest.mark.parametrize("options", [{"tol": 1e-5}, {"num_anchors": 2}])
def test_a_certificate_is_above_the_error_and_close_to_it(options):
    edges = np.column_stack(sp.triu(reference.roads(900)).nonzero())
    family = families.weighted_edges(edges, lambda t: 1 + 0.5 * np.sin(t + edges[:, 0]))
    with warnings.catch_warnings(action="ignore"):
        model = gfi.fit(family, 4, (-1, 1), **options)
    t = np.array([-0.9, 0.05, 0.6])
    ratios = gfi.certify(model, family, t) / reference.errors(model, family, t)
    assert (ratios > 1).all() and (ratios < 1.1).all()


def test_without_a_gap_there_is_no_certificate():
    def family(t):
        return np.diag([t, 1 - t, 2])

    with pytest.warns(UserWarning, match="1 of 2.*no gap"):
        bounds = gfi.certify(gfi.fit(family, 1, (0, 1)), family, [0.5, 0.4])
    assert bounds[0] == np.inf and bounds[1] < 1e-12


def test_the_warning_gives_the_error_on_the_part_of_a_box_where_the_gap_is_closed():
    def family(p):
        return np.diag([1, 1 + max(0, p[0] - 0.5), 2, 3, 4])

    # Two lines can be a d_F of √2 apart.
    with pytest.warns(gfi.ConvergenceWarning, match="error reaches 1.4 at"):
        gfi.fit(family, 1, [(0, 1)] * 2)
