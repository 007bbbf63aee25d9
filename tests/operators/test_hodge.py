"""The Hodge Laplacian on the edges of a graph, and the triangles that it is built from."""

import networkx as nx
import numpy as np
import pytest

import gfi
from gfi import graphs


def test_the_hodge_laplacian_is_its_formula():
    edges, weights = [[0, 1], [2, 1], [0, 2], [2, 3]], np.array([1.0, 2, 3, 4])
    lower = np.array([[-1, 0, -1, 0], [1, 1, 0, 0], [0, -1, 1, -1], [0, 0, 0, 1]]) * weights**0.5
    upper = np.array([1, -1, -1, 0]) / weights**0.5
    found = graphs.hodge_laplacian(edges, [[1, 0, 2]], edge_weights=weights, triangle_weights=[5])
    np.testing.assert_allclose(found.toarray(), lower.T @ lower + 5 * np.outer(upper, upper))


@pytest.mark.parametrize(
    "triangles, weights, diagonal",
    [
        ([[0, 1, 2], [2, 1, 0]], None, 3),
        ([[0, 1, 2], [1, 2, 0], [2, 1, 0]], [5, 5, 5], 7),
        ([[0, 1, 2]], [0], 2),
    ],
)
def test_a_triangle_counts_once_and_not_at_all_with_weight_zero(triangles, weights, diagonal):
    found = graphs.hodge_laplacian([[0, 1], [1, 2], [2, 0]], triangles, triangle_weights=weights)
    np.testing.assert_allclose(found.diagonal(), diagonal)


def test_the_triangles_are_the_cliques_of_three():
    graph = nx.karate_club_graph()
    expected = sorted(sorted(each) for each in nx.enumerate_all_cliques(graph) if len(each) == 3)
    assert graphs.triangles(list(graph.edges)).tolist() == expected


def test_the_drifters_have_two_holes_under_any_weights(data):
    with np.load(data / "drifters/madagascar.npz") as arrays:
        edges, triangles = arrays["edges"], arrays["triangles"]
    weights = np.split(np.random.default_rng(0).lognormal(size=506), [320])
    operator = graphs.hodge_laplacian(
        edges, triangles, edge_weights=weights[0], triangle_weights=weights[1]
    )
    values = gfi.lowest_eigenpairs(operator, 3).values
    assert abs(values[:2]).max() < 1e-11 and values[2] > 1e-4


@pytest.mark.parametrize(
    "call, cause",
    [
        (
            lambda: graphs.hodge_laplacian([[0, 1], [1, 2]], [[0, 1, 2]]),
            r"\[2, 0\], which is missing",
        ),
        (lambda: graphs.hodge_laplacian([[0, 1], [1, 0]], []), "repeated"),
        (lambda: graphs.hodge_laplacian([[0, 1]], [], edge_weights=[0]), "positive"),
        (lambda: graphs.hodge_laplacian([[0, 1]], [], edge_weights=[-1]), r"\[0\] is -1"),
        (lambda: graphs.hodge_laplacian([[0, 1]], [], edge_weights=[1, 1]), "shape"),
        (lambda: graphs.hodge_laplacian([[0, 1], [1, 1]], []), "self-loop"),
        (lambda: graphs.hodge_laplacian([[0, 1]], [[0, 1, 0]]), "repeats a vertex"),
        (
            lambda: graphs.hodge_laplacian(
                [[0, 1], [1, 2], [2, 0]], [[0, 1, 2], [2, 1, 0]], triangle_weights=[1, 2]
            ),
            "repeated, with the weights 1 and 2",
        ),
    ],
)
def test_wrong_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
