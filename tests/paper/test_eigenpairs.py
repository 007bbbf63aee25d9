"""`paper.lowest` and `paper.laplacian`, against LAPACK, closed forms and central differences."""

import subprocess
import sys

import chex
import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from jax.experimental.sparse import BCOO, BCSR
from scipy.sparse import csgraph

import gfi
from gfi import paper
from gfi._solvers import complement
from tests import reference
from tests.reference import TAPS


def edges_of(matrix):
    return np.column_stack(sp.triu(matrix, 1).nonzero())


def scipy_laplacian(edges, weights, n, kind="combinatorial"):
    upper = sp.csr_array((weights, tuple(edges.T)), (n, n))
    return csgraph.laplacian(upper + upper.T, normed=kind == "normalized")


def filtered(weights, edges, signal, k, kind="combinatorial", dense=False):
    operator = paper.laplacian(edges, weights, len(signal), kind)
    spectrum = paper.lowest(operator.todense() if dense else operator, k)
    return gfi.apply_filter(spectrum, signal, TAPS)


def exactly_filtered(weights, edges, signal, k, kind="combinatorial"):
    return reference.filtered(scipy_laplacian(edges, weights, len(signal), kind), k, signal)


RING = edges_of(reference.cycle(8))  # its eigenvalues 2 and 3 are equal, as are 4 and 5
SIGNAL = np.random.default_rng(0).standard_normal(8)
WEIGHTS = np.random.default_rng(1).uniform(0.5, 1.5, 8)


@pytest.mark.usefixtures("checked_shapes")
class TestEigenpairs(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_a_path_has_its_closed_form_in_every_format(self):
        matrix = sp.csr_array(csgraph.laplacian(reference.path(9)))
        angles = np.pi * np.arange(3) / 9
        modes = np.cos(np.outer(np.arange(9) + 0.5, angles))
        modes /= np.linalg.norm(modes, axis=0)
        dense = matrix.toarray()
        forms = [dense, dense.astype(int), BCSR.fromdense(dense)]
        forms += [BCOO.fromdense(dense, nse=40), BCOO.fromdense(dense, n_batch=1)]
        found = [self.variant(lambda each: paper.lowest(each, 3))(each) for each in forms]
        chex.assert_trees_all_close(*found, paper.lowest(matrix, 3), atol=1e-12)
        values, vectors = found[0]
        assert isinstance(found[0], gfi.Spectrum)
        chex.assert_shape([values, vectors], [(3,), (9, 3)])
        chex.assert_trees_all_close(values, 2 - 2 * np.cos(angles), atol=1e-14)
        chex.assert_trees_all_close(abs(vectors.T @ modes), np.eye(3), atol=1e-12)

    @chex.variants(with_jit=True, without_jit=True)
    def test_the_laplacian_is_scipys(self):
        edges = np.r_[RING, [[3, 3], [1, 0]]]  # with a loop, a repeated edge and a lone vertex
        weights = np.r_[WEIGHTS, 5, 2]
        for kind in ("combinatorial", "normalized"):
            found = self.variant(lambda e, w, kind=kind: paper.laplacian(e, w, 9, kind))
            expected = scipy_laplacian(edges, weights, 9, kind).toarray()
            chex.assert_trees_all_close(found(edges, weights).todense(), expected, atol=1e-14)


def test_the_other_kinds_of_laplacian_match_their_formulas():
    signs = WEIGHTS * np.resize([1, -1], 8)
    adjacency = nx.to_numpy_array(
        nx.Graph([(*e, {"weight": w}) for e, w in zip(RING, signs)]), range(8)
    )
    roots = np.sqrt(abs(adjacency).sum(axis=1) + 2)
    found = paper.laplacian(RING, signs, 8, "regularized", signed=True, regularization=2)
    np.testing.assert_allclose(found.todense(), np.eye(8) - adjacency / np.outer(roots, roots))
    np.testing.assert_allclose(paper.laplacian(RING, signs, 8, "adjacency").todense(), adjacency)


@pytest.mark.parametrize("dense", [False, True])
def test_a_filter_has_the_right_jacobian_in_the_weights_also_at_repeated_eigenvalues(dense):
    def output(weights, k):
        # Between the two steps, the spectrum passes through the result of a compiled function.
        operator = paper.laplacian(RING, weights, 8)
        spectrum = jax.jit(paper.lowest, static_argnums=1)(
            operator.todense() if dense else operator, k
        )
        return gfi.apply_filter(spectrum, SIGNAL, TAPS), gfi.classification.scores(
            spectrum, SIGNAL, TAPS
        )

    # The last graph falls into three parts, so that all of its lowest k eigenvalues are zero.
    cases = np.stack([WEIGHTS, np.ones(8), WEIGHTS * [0, 1, 1, 0, 1, 1, 0, 1]])
    for jacobian, k in ((jax.jacfwd, 3), (jax.jacrev, 3), (jax.jacrev, 8)):
        found = jax.jit(jax.vmap(jacobian(lambda w, k=k: output(w, k))))(cases)
        expected = [
            reference.central_differences(lambda w, k=k: exactly_filtered(w, RING, SIGNAL, k), each)
            for each in cases
        ]
        chex.assert_trees_all_close(*found, np.stack(expected), rtol=1e-5, atol=1e-7)


def padded(matrix):
    """All 16 entries, and two that a BCOO must ignore because they lie outside the matrix."""
    positions = np.r_[np.argwhere(np.ones((4, 4))), [[4, 4], [4, 0]]]
    return BCOO((jnp.r_[matrix.ravel(), matrix[0, :2]], positions), shape=(4, 4))


@pytest.mark.parametrize("form", [jnp.asarray, padded])
def test_distinct_eigenpairs_have_their_derivatives_in_each_entry(form):
    matrix = np.diag([0.0, 1, 3, 4]) + 0.2 * np.add.outer(SIGNAL[:4], SIGNAL[:4])
    found = jax.jit(jax.jacrev(lambda each: tuple(paper.lowest(form(each), 2))))(matrix)
    signs = np.asarray(paper.lowest(matrix, 2).vectors)

    def with_matching_signs(each):
        values, vectors = reference.lowest((each + each.T) / 2, 2)
        return np.vstack([values, vectors * np.sign((vectors * signs).sum(axis=0))])

    expected = reference.central_differences(with_matching_signs, matrix)
    chex.assert_trees_all_close(found, (expected[0], expected[1:]), atol=1e-8)


def test_a_steep_response_is_right_between_eigenvalues_that_count_as_repeated():
    def output(x):
        spectrum = paper.lowest(jnp.array([[0, x, 0], [x, 1, 0], [0, 0, 1e9]]), 2)
        return gfi.apply_filter(spectrum, np.array([1.0, 0, 0]), gfi.responses.heat(3.0))[1]

    np.testing.assert_allclose(jax.grad(output)(0.0), np.exp(-3) - 1)


GRAPHS = {
    "roads": (lambda: reference.roads(900), 6),
    "square grid": (lambda: -sum(reference.grid(30, 30)), 6),
    "expander": (lambda: nx.adjacency_matrix(nx.random_regular_graph(6, 900, seed=0)), 4),
    "hubs": (lambda: nx.adjacency_matrix(nx.barabasi_albert_graph(900, 5, seed=0)), 4),
}


@pytest.mark.parametrize(
    "name, kind", [*((name, "combinatorial") for name in GRAPHS), ("roads", "normalized")]
)
def test_the_sparse_solvers_give_the_right_gradient(name, kind):
    build, k = GRAPHS[name]
    edges, rng = edges_of(build()), np.random.default_rng(0)
    (signal, probe), change = rng.standard_normal((2, 900)), rng.standard_normal(len(edges))
    gradient = jax.jit(jax.grad(lambda w: probe @ filtered(w, edges, signal, k, kind)))
    expected = reference.central_differences(
        lambda s: probe @ exactly_filtered(1 + s * change, edges, signal, k, kind), 0.0
    )
    np.testing.assert_allclose(gradient(np.ones(len(edges))) @ change, expected, rtol=1e-5)


def test_a_sparse_gradient_forms_no_n_by_n_array_and_is_traced_once():
    edges, signal = edges_of(reference.path(1001)), np.linspace(0, 1, 1001)

    @jax.jit
    @chex.assert_max_traces(n=1)
    def gradient(weights):
        return jax.grad(lambda w: signal @ filtered(w, edges, signal**2, 3))(weights)

    chex.clear_trace_counter()
    program = gradient.lower(np.ones(1000)).as_text()
    assert "1001x3x" in program and "1001x1001" not in program
    chex.assert_tree_all_finite([gradient(np.full(1000, weight)) for weight in (1.0, 2.0)])


def test_a_linear_solve_that_fails_is_an_error(monkeypatch):
    monkeypatch.setattr(complement, "cg", lambda system, b, **_: (b, 0))
    with pytest.raises(jax.errors.JaxRuntimeError, match="did not converge"):
        jax.grad(lambda w: filtered(w, RING, SIGNAL, 3)[0])(WEIGHTS).block_until_ready()


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("dense", [False, True])
def test_a_closed_gap_gives_nan_or_an_error(dense, x64):
    def first(weights):
        return filtered(weights, RING, SIGNAL, 2, "normalized", dense)[0]

    with jax.enable_x64(x64):
        with pytest.raises(ValueError, match="no gap after eigenvalue k = 2"):
            first(np.full(8, 0.3))
        cases = np.stack([np.full(8, 0.3), WEIGHTS])
        values, gradients = jax.jit(jax.vmap(jax.value_and_grad(first)))(cases)
    assert np.isnan(values[0]) and np.isnan(gradients[0]).all()
    expected = reference.central_differences(
        lambda w: exactly_filtered(w, RING, SIGNAL, 2, "normalized")[0], WEIGHTS
    )
    np.testing.assert_allclose(gradients[1], expected, atol=1e-8 if x64 else 1e-4)


def test_the_callback_keeps_float64_and_does_not_hang_on_jaxs_only_thread():
    code = """
import os
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jax, numpy as np
from gfi import paper
n = 20_000
edges = np.c_[np.arange(n - 1), np.arange(1, n)]
with jax.enable_x64():
    second = lambda w: paper.lowest(paper.laplacian(edges, w, n), 2).values[1]
    second = jax.jit(jax.value_and_grad(second))
    # While its input is still being computed, a program runs on a thread of JAX's own.
    slow = jax.jit(lambda a: (a @ a @ a).sum() + np.full(n - 1, 0.1))
    for _ in range(3):
        found, _ = second(slow(np.zeros((600, 600))))
    np.testing.assert_allclose(found, 0.4 * np.sin(np.pi / n / 2) ** 2, rtol=1e-9)
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)


def test_the_callback_for_a_gpu_or_tpu_gives_the_same_gradient(monkeypatch):
    def gradient():
        return jax.grad(lambda w: filtered(w, edges, SIGNAL[:5], 2)[0])(WEIGHTS[:4])

    # No other test has a graph of this size, so no compiled program is reused.
    edges = edges_of(reference.path(5))
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *given, cpu, default: default(*given))
    expected = reference.central_differences(
        lambda w: exactly_filtered(w, edges, SIGNAL[:5], 2)[0], WEIGHTS[:4]
    )
    program = str(jax.make_jaxpr(gradient)())
    assert "pure_callback" in program and "buffer_callback" not in program
    np.testing.assert_allclose(gradient(), expected, atol=1e-8)


@pytest.mark.parametrize("form", [jnp.asarray, BCOO.fromdense])
def test_a_bad_matrix_is_named_or_gives_nan(form):
    for entry, cause in ((1.0, "not symmetric"), (np.nan, "not finite"), (np.inf, "not finite")):
        matrix = form(np.array([[1.0, entry], [0.0, 2.0]]))
        with pytest.raises(ValueError, match=cause):
            paper.lowest(matrix, 1)
        assert all(np.isnan(each).all() for each in jax.jit(lambda m: paper.lowest(m, 1))(matrix))
    with pytest.raises(ValueError, match="not square"):
        paper.lowest(form(np.ones((2, 3))), 1)
    with pytest.raises(ValueError, match="out of range"):
        paper.lowest(form(np.eye(2)), 3)
    with pytest.raises(TypeError, match="real"):
        paper.lowest(form(1j * np.eye(2)), 1)


def test_bad_edges_are_named_or_give_nan():
    with pytest.raises(ValueError, match="at least 8"):
        paper.laplacian(RING, WEIGHTS, 7)
    assert np.isnan(jax.jit(lambda e: paper.laplacian(e, WEIGHTS, 7).todense())(RING)).any()
    with pytest.raises(ValueError, match="m weights"):
        paper.laplacian(RING, WEIGHTS[1:], 8)
    with pytest.raises(ValueError, match="negative weights"):
        paper.laplacian(RING, -WEIGHTS, 8)
    traced = jax.jit(lambda w: paper.laplacian(RING, w, 8, "normalized").data)
    assert np.isnan(traced(-WEIGHTS)).any()
    with pytest.raises(ValueError, match="not symmetric"):
        paper.laplacian(RING, WEIGHTS, 8, "random_walk")
