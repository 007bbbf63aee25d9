"""The public queries on a model over an interval: their values, derivatives and errors.

`FAMILY` is a Laplacian on 30 vertices that is smooth in t. `reference.lowest` and
`reference.filtered` are the exact answers from LAPACK, by default for the polynomial `TAPS`.
"""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pygsp
import pytest
import scipy.sparse as sp

import gfi
from tests import reference
from tests.reference import TAPS

FAMILY, T = reference.smooth_family(), np.array([-1, -0.3, 0.52, 1])
SIGNAL = np.random.default_rng(0).standard_normal((30, 2))


@pytest.fixture(scope="module")
def model():
    return gfi.fit(FAMILY, 4, (-1, 1), tol=1e-10)


def test_the_spectrum_is_orthonormal_and_matches_lapack(model):
    values, vectors = gfi.spectrum(model, T)
    chex.assert_shape(
        [values, vectors, gfi.spectrum(model, 0).vectors], [(4, 4), (4, 30, 4), (30, 4)]
    )
    expected = [reference.lowest(FAMILY(t), 4)[0] for t in T]
    np.testing.assert_allclose(values, expected, atol=1e-9)
    np.testing.assert_allclose(gfi.eigenvalues(model, T), expected, atol=1e-9)
    for t, row, basis in zip(T, values, vectors):
        np.testing.assert_allclose(FAMILY(t) @ basis, basis * row, atol=1e-8)


def test_a_loose_model_is_orthonormal_and_agrees_with_itself():
    loose = gfi.fit(FAMILY, 4, (-1, 1), tol=0.1)
    spectra = gfi.spectrum(loose, T)
    np.testing.assert_allclose(spectra.vectors.mT @ spectra.vectors, [np.eye(4)] * 4, atol=1e-12)
    np.testing.assert_allclose(
        gfi.low_pass(loose, T, SIGNAL, TAPS), gfi.apply_filter(spectra, SIGNAL, TAPS), atol=1e-11
    )


@pytest.mark.parametrize(
    "response, function",
    [
        ([1, 0.5], lambda x: 1 + x / 2),
        (gfi.responses.heat(0.3), lambda x: np.exp(-0.3 * x)),
        (gfi.responses.tikhonov(2), lambda x: 1 / (1 + 2 * x)),
        (gfi.responses.ideal(), np.ones_like),
        (gfi.responses.ideal(1e-3), lambda x: x < 1e-3),
        (jnp.cos, np.cos),
        (np.cos, np.cos),
        (lambda x: 2, lambda x: 2),
    ],
)
@pytest.mark.parametrize("signal", [SIGNAL, SIGNAL[:, 0]])
def test_low_pass_matches_the_exact_filter(model, response, function, signal):
    expected = np.array([reference.filtered(FAMILY(t), 4, signal, function) for t in T])
    np.testing.assert_allclose(gfi.low_pass(model, T, signal, response), expected, atol=1e-8)
    np.testing.assert_allclose(gfi.low_pass(model, T[1], signal, response), expected[1], atol=1e-8)


def test_a_pygsp_filter_is_a_response(model):
    graph = pygsp.graphs.Ring(30)
    graph.compute_fourier_basis()
    expected = reference.filtered(FAMILY(0), 4, SIGNAL, lambda x: np.exp(-10 * x / graph.lmax))
    found = gfi.low_pass(model, 0, SIGNAL, pygsp.filters.Heat(graph, 10))
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_a_response_that_reads_a_changed_variable_is_not_stale(model):
    gain = [1.0]

    def response(values):
        return gain[0] + 0 * values

    before = gfi.low_pass(model, 0, SIGNAL, response)
    gain[0] = 3.0
    np.testing.assert_allclose(gfi.low_pass(model, 0, SIGNAL, response), 3 * before)


@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array])
def test_rayleigh_ritz_ignores_the_choice_of_basis(wrap):
    basis = reference.lowest(FAMILY(0), 4)[1] @ reference.orthonormal(
        np.random.default_rng(0), 4, 4
    )
    found = gfi.apply_filter(gfi.rayleigh_ritz(wrap(FAMILY(0)), basis), SIGNAL, TAPS)
    np.testing.assert_allclose(found, reference.filtered(FAMILY(0), 4, SIGNAL), atol=1e-11)


def test_chosen_vertices_and_chunks_are_parts_of_the_full_result(model):
    t = np.linspace(-1, 1, 11)
    full = np.array([reference.filtered(FAMILY(s), 4, SIGNAL) for s in t])
    np.testing.assert_allclose(
        gfi.low_pass(model, t, SIGNAL, TAPS, vertices=[7, 2]), full[:, [7, 2]], atol=1e-7
    )
    chunks = list(gfi.low_pass_chunks(model, t, SIGNAL, TAPS, size=4))
    assert [len(chunk) for chunk in chunks] == [4, 4, 3]
    np.testing.assert_allclose(np.concatenate(chunks), full, atol=1e-7)


def test_derivatives_of_a_vmapped_query_keep_its_axes_apart():
    """The batch is as long as t, so that mixing up the two would raise no error."""
    model = gfi.fit(reference.turning, 1, (0, 1), num_queries=1)
    t = np.array([[0.1, 0.2], [0.5, 0.9]])

    def total(t):  # the projector's first entry is cos² t
        return jax.vmap(lambda row: gfi.low_pass(model, row, np.eye(3)[0], [1.0]))(t)[..., 0] * t

    expected = np.cos(t) ** 2 - t * np.sin(2 * t)
    np.testing.assert_allclose(jax.grad(lambda t: total(t).sum())(t), expected, atol=1e-5)


def test_independent_jitted_sweeps_of_ten_thousand_finish(model):
    other = gfi.fit(FAMILY, 5, (-1, 1))

    @jax.jit
    def sweep(a, b, t):
        return jax.vmap(lambda s: [gfi.low_pass(m, s, SIGNAL[:, 0], TAPS) for m in (a, b)])(t)

    first, second = sweep(model, other, jnp.linspace(-1, 1, 10_000))
    np.testing.assert_allclose(first[-1], reference.filtered(FAMILY(1), 4, SIGNAL[:, 0]), atol=1e-7)
    np.testing.assert_allclose(
        second[0], reference.filtered(FAMILY(-1), 5, SIGNAL[:, 0]), atol=1e-4
    )


def test_the_query_has_no_host_callback(model):
    traced = jax.jit(gfi.low_pass).trace(model, T, SIGNAL, TAPS)
    assert "callback" not in traced.lower().as_text()
    assert "callback" not in str(traced.jaxpr)


def test_a_t_outside_raises_or_is_nan_when_traced(model):
    queries = [
        gfi.spectrum,
        gfi.eigenvalues,
        gfi.error_estimate,
        lambda m, t: gfi.low_pass(m, t, SIGNAL, gfi.responses.ideal()),
    ]
    for query in queries:
        for t in (1.001, np.nan, [0, -2]):
            with pytest.raises(ValueError, match="outside"):
                query(model, t)
        for leaf in jax.tree.leaves(jax.jit(query)(model, jnp.array([1.0, 1.001]))):
            assert np.isfinite(leaf[0]).all() and np.isnan(leaf[1]).all()


def test_a_date_as_text_is_refused_with_the_types_to_use(model):
    with pytest.raises(
        TypeError, match=r"real number.*'2011-06-06'.*datetime or a numpy.datetime64"
    ):
        gfi.eigenvalues(model, "2011-06-06")


@pytest.mark.parametrize(
    "signal, response, cause",
    [
        (np.ones(29), TAPS, "length"),
        (SIGNAL.T, TAPS, "Transpose"),
        (np.full(30, np.nan), TAPS, "not finite"),
        (SIGNAL, [], "taps"),
        (SIGNAL, "heat", "response must be"),
        (SIGNAL, lambda x: x[:2], "one gain"),
    ],
)
def test_wrong_signals_and_responses_are_named(model, signal, response, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        gfi.low_pass(model, 0, signal, response)


def splitting(t):
    """A cycle, whose double eigenvalues split in a turning direction as t leaves 0."""
    a, b, _ = reference.random_laplacians(1, 30)
    return gfi.graphs.laplacian(reference.cycle(30)).toarray() + 0.01 * (t * a + t * t * b)


@pytest.mark.parametrize("t", [0.0, 0.4])
@pytest.mark.parametrize("differentiate", [jax.jacfwd, jax.jacrev])
def test_derivatives_match_differences_also_at_repeated_eigenvalues(t, differentiate):
    model, signal = gfi.fit(splitting, 5, (-1, 1), tol=1e-10), SIGNAL[:, 0]
    slopes = differentiate(gfi.low_pass, (1, 2, 3))(model, t, signal, TAPS)  # in t, signal, taps
    ahead, behind = (reference.filtered(splitting(t + h), 5, signal) for h in (1e-5, -1e-5))
    values, vectors = reference.lowest(splitting(t), 5)
    in_taps = vectors * (vectors.T @ signal) @ np.vander(values, 5, increasing=True)
    expected = (ahead - behind) / 2e-5, reference.filtered(splitting(t), 5, np.eye(30)), in_taps
    chex.assert_trees_all_close(slopes, expected, atol=1e-7)


def test_eigenvalues_have_their_derivative_up_to_the_ends(model):
    for t in T:
        ahead, behind = (reference.lowest(FAMILY(t + h), 4)[0] for h in (1e-5, -1e-5))
        np.testing.assert_allclose(
            jax.jacfwd(gfi.eigenvalues, 1)(model, t), (ahead - behind) / 2e-5, atol=1e-6
        )


def test_optax_recovers_t_and_the_taps(model):
    taps = np.array([1.0, -0.2])
    observed = reference.filtered(FAMILY(0.3), 4, SIGNAL, lambda x: taps[0] + taps[1] * x)
    optimizer, guess = optax.adam(optax.cosine_decay_schedule(0.05, 1500)), (0.0, jnp.zeros(2))

    def step(carry, _):
        guess, state = carry
        gradient = jax.grad(
            lambda g: ((gfi.low_pass(model, g[0], SIGNAL, g[1]) - observed) ** 2).sum()
        )(guess)
        updates, state = optimizer.update(gradient, state)
        t, taps = optax.apply_updates(guess, updates)
        return ((jnp.clip(t, -1, 1), taps), state), None

    guess = jax.lax.scan(step, (guess, optimizer.init(guess)), length=1500)[0][0]
    chex.assert_trees_all_close(guess, (0.3, taps), atol=1e-3)
