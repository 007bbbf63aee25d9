"""The families whose parameter is a kernel's width, or a threshold on the weights."""

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csgraph
from sklearn.datasets import load_iris
from sklearn.neighbors import kneighbors_graph

import gfi
from gfi import families
from tests import reference


@pytest.mark.parametrize("dimension", [2, 30])  # with a k-d tree, and by comparing all pairs
def test_the_kernel_width_weighs_the_nearest_neighbours(dimension):
    points = np.random.default_rng(0).standard_normal((60, dimension))
    lengths = kneighbors_graph(points, 4, mode="distance")
    lengths = lengths.maximum(lengths.T).toarray()
    expected = csgraph.laplacian(np.exp(-(lengths**2) / 2 / 0.8**2) * (lengths > 0), normed=True)
    family = families.kernel_width(points, neighbors=4, kind="normalized")
    np.testing.assert_allclose(family(0.8).toarray(), expected, atol=1e-13)
    assert (family(1e-3).diagonal() == 1).all()


@pytest.mark.parametrize(
    "points, neighbors",
    [
        ([[0, 0], [0, 0], [1, 0], [0, 1], [2, 2]], 2),
        (load_iris().data, 10),
        (np.r_[np.zeros(40), -0.0, 1, 2, 4][:, None], 2),
        (np.repeat(np.random.default_rng(0).standard_normal((9, 30)), 5, axis=0), 3),
        ([[0], [1], [0], [1]], 3),
    ],
)
def test_copies_of_a_point_are_joined_and_count_as_one_neighbour(points, neighbors):
    # The graph must be that of the distinct points alone, with each row repeated for its copies.
    _, firsts, place = np.unique(points, axis=0, return_index=True, return_inverse=True)
    distinct = np.asarray(points)[np.sort(firsts)]
    alone = families.kernel_width(distinct, neighbors=min(neighbors, len(distinct) - 1))
    family = families.kernel_width(points, neighbors=neighbors)
    rows = firsts.argsort().argsort()[place]  # the row of each point in `distinct`
    assert family.interval == alone.interval and family.interval[0] > 0
    for t in family.interval:
        weights = alone.adjacency(t).toarray() + np.eye(len(distinct))
        expected = weights[np.ix_(rows, rows)] - np.eye(len(points))
        np.testing.assert_array_equal(family.adjacency(t).toarray(), expected)


def test_equal_points_have_an_interval_and_very_many_stay_sparse():
    few, many = (families.kernel_width(np.ones((n, 2)), neighbors=3) for n in (4, 30_000))
    assert few.interval == (0.3, 1.5) and (few.adjacency(1).toarray() == 1 - np.eye(4)).all()
    graph = many.adjacency(1)
    assert graph.nnz < 100 * 30_000 and csgraph.connected_components(graph)[0] == 1


@pytest.mark.parametrize("num_queries", [None, 3])
def test_a_threshold_lowers_every_weight(num_queries):
    graph = nx.to_numpy_array(nx.karate_club_graph())
    family = families.threshold(graph, kind="regularized")
    np.testing.assert_allclose(family.adjacency(2.5).toarray(), np.maximum(graph - 2.5, 0))
    model = gfi.fit(family, 2, (0, 4), num_queries=num_queries)
    assert model.converged
    reference.assert_contract(model, family, also=[1, 2, 3])


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda: families.kernel_width([[0], [1], [np.nan]], neighbors=1), "finite"),
        (lambda: families.kernel_width([[0], [1]], neighbors=1)(0), "positive"),
    ],
)
def test_wrong_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
