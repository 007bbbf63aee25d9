"""The Laplacians of `gfi.graphs`, against SciPy, NetworkX, PyGSP and their formulas."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pygsp
import pytest
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import csgraph

import gfi
from gfi.graphs import laplacian
from tests import reference


def weighted():
    """A random symmetric adjacency matrix with self-loops, in which vertex 0 is isolated."""
    matrix = np.random.default_rng(0).random((6, 6))
    matrix[0] = matrix[:, 0] = 0
    return matrix + matrix.T


@pytest.mark.parametrize(
    "wrap", [np.asarray, jnp.asarray, sp.csr_array, sp.coo_matrix, sp.lil_array]
)
def test_laplacians_match_scipy_and_keep_their_type(wrap):
    matrix = weighted()
    plain = csgraph.laplacian(matrix)
    expected = {
        "combinatorial": plain,
        "normalized": csgraph.laplacian(matrix, normed=True),
        "random_walk": plain / np.r_[1, plain.diagonal()[1:]][:, None],
    }
    given = wrap(matrix.copy())
    for kind, value in expected.items():
        found = laplacian(given, kind)
        assert sp.issparse(found) == sp.issparse(given)
        np.testing.assert_allclose(reference.dense(found), value, atol=1e-14)
    np.testing.assert_array_equal(reference.dense(given), matrix)


def test_an_isolated_vertex_has_a_finite_derivative():
    slope = jax.jacfwd(lambda t: laplacian(t * jnp.asarray(weighted()), "normalized"))(2.0)
    np.testing.assert_allclose(slope, 0, atol=1e-14)


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int8, int, np.float32])
@pytest.mark.parametrize("wrap", [np.asarray, jnp.asarray, sp.csr_array, sp.coo_array])
def test_a_degree_over_255_does_not_overflow(dtype, wrap):
    star = nx.to_numpy_array(nx.star_graph(300)).astype(dtype)
    values = gfi.lowest_eigenpairs(laplacian(wrap(star)), 301).values
    np.testing.assert_allclose(values, np.r_[0, np.ones(299), 301], atol=1e-11)


def test_networkx_and_pygsp_graphs_are_adjacencies():
    graph = nx.les_miserables_graph()
    np.testing.assert_allclose(laplacian(graph).toarray(), nx.laplacian_matrix(graph).toarray())
    sensor = pygsp.graphs.Sensor(40, seed=0)
    np.testing.assert_allclose(laplacian(sensor).toarray(), sensor.L.toarray())


def test_negative_and_directed_input_is_refused_with_the_fix():
    negative = np.array([[0, -2.0], [-2, 0]])
    with pytest.raises(ValueError, match="signed=True"):
        laplacian(negative)
    np.testing.assert_array_equal(laplacian(negative, signed=True), [[2, 2], [2, 2]])
    for directed in (np.eye(3, k=1), sp.eye_array(3, k=1), nx.DiGraph([(0, 1)])):
        with pytest.raises(ValueError, match=r"\(A \+ A.T\) / 2"):
            laplacian(directed)


def test_the_random_walk_filter_matches_its_own_eigenvectors():
    family = gfi.csbm.sample((10, 20)).family("normalized")
    model = gfi.fit(family, 3, (-1, 1), tol=1e-9)
    t, signal = np.array([-0.5, 0.4]), np.random.default_rng(0).standard_normal(30)
    degrees = np.stack([gfi.graphs.degrees(family.adjacency(s)) for s in t])
    found = gfi.graphs.random_walk_low_pass(model, t, signal, reference.TAPS, degrees)
    for s, row in zip(t, found):
        values, vectors = scipy.linalg.eig(laplacian(family.adjacency(s), "random_walk").toarray())
        gains = np.polyval(reference.TAPS[::-1], values) * (values.argsort().argsort() < 3)
        np.testing.assert_allclose(
            row, vectors @ (gains * np.linalg.solve(vectors, signal)), atol=1e-8
        )


@pytest.mark.parametrize("wrap", [np.asarray, jnp.asarray, sp.csr_array])
@pytest.mark.parametrize("tau", [None, 0.3])
def test_the_regularized_laplacian_is_its_formula(wrap, tau):
    matrix = weighted() * (1 - np.eye(6))
    roots = np.sqrt(matrix.sum(axis=1) + (tau or matrix.sum() / 6))
    found = laplacian(wrap(weighted()), "regularized", regularization=tau)
    np.testing.assert_allclose(reference.dense(found), np.eye(6) - matrix / np.outer(roots, roots))


def test_a_regularization_must_be_positive_and_have_an_effect():
    for kind, tau, cause in ("normalized", 1, "no effect"), ("regularized", -1, "positive"):
        with pytest.raises(ValueError, match=cause):
            laplacian(weighted(), kind, regularization=tau)
