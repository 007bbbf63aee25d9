"""What is built on a model: tracking, clustering and banks, with their families and operators."""

import jax
import networkx as nx
import numpy as np
import pygsp
import pytest
import scipy.sparse as sp
from scipy.sparse import csgraph
from sklearn.cluster import spectral_clustering
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score
from sklearn.neighbors import kneighbors_graph

import gfi
from gfi import families, graphs
from tests import reference


@pytest.mark.parametrize("t", [np.linspace(-0.5, 0.5, 101), [-0.5, 0.5], [0, 0.3]])
def test_tracked_modes_go_straight_through_a_crossing(t):
    across, down = reference.grid(8, 8)
    model = gfi.fit(lambda t: (1 + t / 2) * across + (1 - t / 2) * down, 3, (-0.5, 0.5))
    values, vectors = gfi.track(model, t)
    np.testing.assert_allclose(vectors, np.broadcast_to(vectors[0], vectors.shape), atol=1e-6)
    slopes = (values[-1] - values[0]) / (t[-1] - t[0])
    np.testing.assert_allclose(
        np.sort(slopes), (1 - np.cos(np.pi / 8)) * np.r_[-1, 0, 1], atol=1e-9
    )


def test_a_narrow_avoided_crossing_is_followed_at_any_spacing():
    model = gfi.fit(lambda t: [[t, 1e-4, 0], [1e-4, -t, 0], [0, 0, 2]], 2, (-1, 1.1))
    coarse, fine = (gfi.track(model, t) for t in ([-1, 1], np.r_[-1, -1e-4:1e-4:9j, 1]))
    np.testing.assert_allclose(coarse.values[-1], [-1, 1], atol=1e-7)
    np.testing.assert_allclose(coarse.vectors[-1], fine.vectors[-1], atol=1e-9)
    assert (np.einsum("tnk,tnk->tk", fine.vectors[1:], fine.vectors[:-1]) > 0.9).all()


def test_a_column_goes_on_after_a_jump_and_with_the_mode_that_enters():
    model = gfi.fit(lambda t: np.diag([1.5 * (t > 0.2), 1, 4 - 4 * t]), 2, (0, 1))
    found = gfi.track(model, [0, 0.5, 1])
    np.testing.assert_allclose(found.values, [[0, 1], [1.5, 1], [0, 1]], atol=1e-9)
    np.testing.assert_allclose(
        found.vectors[-1], gfi.track(model, np.linspace(0, 1, 30)).vectors[-1]
    )


def test_clusters_keep_their_numbers_while_a_vertex_moves_and_one_is_absent():
    blocks = sp.block_diag([np.ones((6, 6))] * 3 + [np.zeros((2, 2))]).toarray()
    before, after = blocks.copy(), blocks.copy()
    before[18, :6] = before[:6, 18] = after[18, 12:18] = after[12:18, 18] = 1
    family = families.snapshots([0, 1], [before, after], kind="regularized")
    labels = gfi.cluster(gfi.fit(family, 3, (0, 1)), np.linspace(0, 1, 8), 3)
    assert (labels[:, :18] == np.repeat([0, 1, 2], 6)).all()
    assert labels[:, 18].tolist() == [0] * 4 + [2] * 4 and (labels[:, 19] == -1).all()


def test_the_classes_of_the_school_are_its_clusters_in_the_morning(data):
    path = data / "primary_school/primaryschool.csv"
    times, pairs, vertices = gfi.io.read_contacts(path)
    rows = np.loadtxt(path, str)
    classes = dict(np.r_[rows[:, [1, 3]], rows[:, [2, 4]]])
    family, t = families.contacts(times, pairs, 3600, kind="normalized"), [32_400, 36_000]
    for s, labels in zip(t, gfi.cluster(gfi.fit(family, 10, t, tol=1e-3), t, 10)):
        present, graph = np.asarray(labels) >= 0, family.adjacency(s).toarray()
        assert present[graph.sum(axis=1) > 1].all() and not present[graph.sum(axis=1) < 1e-9].any()
        theirs = spectral_clustering(graph[present][:, present], n_clusters=10, random_state=0)
        truth = np.array([classes[vertex] for vertex in vertices])[present]
        assert (
            adjusted_rand_score(truth, labels[present]) > adjusted_rand_score(truth, theirs) - 0.03
        )


@pytest.fixture(scope="module")
def model():
    return gfi.fit(reference.smooth_family(), 5, (-1, 1), tol=1e-9)


def test_banks_equal_pygsp_cut_to_the_lowest_k(model):
    operator, signal = reference.smooth_family()(0.3), np.random.default_rng(0).random((30, 2))
    graph = pygsp.graphs.Graph(np.diag(operator.diagonal()) - operator)
    graph.compute_fourier_basis()
    low = graph.U[:, :5] @ graph.U[:, :5].T @ signal[:, 0]
    hats, heat = pygsp.filters.MexicanHat(graph, 4), pygsp.filters.Heat(graph, [1, 10])
    for bank in hats, heat, pygsp.filters.Meyer(graph, 3):
        found = gfi.filter_bank(model, 0.3, signal[:, 0], bank)
        np.testing.assert_allclose(found, bank.filter(low, method="exact").T, atol=1e-7)
    ours = gfi.responses.mexican_hat(hats.scales) + gfi.responses.heat_bank(
        np.r_[1, 10] / graph.lmax
    )
    found = jax.jit(gfi.filter_bank)(model, np.array([0.0, 0.3]), signal, ours)
    assert found.shape == (2, 5, 30, 2)
    expected = np.c_[hats.filter(low, method="exact")[:, 1:], heat.filter(low, method="exact")]
    np.testing.assert_allclose(found[1, :, :, 0], expected.T, atol=1e-7)


def test_a_bank_solves_one_eigenproblem(model):
    banks = (gfi.responses.heat_bank(np.ones(count)) for count in (1, 6))
    texts = [
        jax.jit(gfi.filter_bank).lower(model, 0.0, np.ones(30), bank).as_text() for bank in banks
    ]
    assert texts[0].count("syevd") == texts[1].count("syevd") > 0


@pytest.mark.parametrize("dimension", [2, 30])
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
    _, firsts, place = np.unique(points, axis=0, return_index=True, return_inverse=True)
    distinct = np.asarray(points)[np.sort(firsts)]
    alone = families.kernel_width(distinct, neighbors=min(neighbors, len(distinct) - 1))
    family, rows = families.kernel_width(points, neighbors=neighbors), firsts.argsort().argsort()
    assert family.interval == alone.interval and family.interval[0] > 0
    for t in family.interval:
        weights = alone.adjacency(t).toarray() + np.eye(len(distinct))
        expected = weights[np.ix_(rows[place], rows[place])] - np.eye(len(points))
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
            lambda _: graphs.hodge_laplacian([[0, 1], [1, 2]], [[0, 1, 2]]),
            r"\[2, 0\], which is missing",
        ),
        (lambda _: graphs.hodge_laplacian([[0, 1], [1, 0]], []), "repeated"),
        (lambda _: graphs.hodge_laplacian([[0, 1]], [], edge_weights=[0]), "positive"),
        (lambda _: graphs.hodge_laplacian([[0, 1]], [], edge_weights=[-1]), r"\[0\] is -1"),
        (lambda _: graphs.hodge_laplacian([[0, 1]], [], edge_weights=[1, 1]), "shape"),
        (lambda _: graphs.hodge_laplacian([[0, 1], [1, 1]], []), "self-loop"),
        (lambda _: graphs.hodge_laplacian([[0, 1]], [[0, 1, 0]]), "repeats a vertex"),
        (
            lambda _: graphs.hodge_laplacian(
                [[0, 1], [1, 2], [2, 0]], [[0, 1, 2], [2, 1, 0]], triangle_weights=[1, 2]
            ),
            "repeated, with the weights 1 and 2",
        ),
        (lambda model: gfi.cluster(model, [0], 6), "more than the model's k"),
        (lambda model: gfi.cluster(model, [0.1, 0], 2), "ascend"),
        (lambda model: gfi.track(model, [0.1, 0]), "ascend"),
        (lambda model: gfi.filter_bank(model, 0, np.ones(30), []), "not empty"),
        (lambda _: families.kernel_width([[0], [1], [np.nan]], neighbors=1), "finite"),
        (lambda _: families.kernel_width([[0], [1]], neighbors=1)(0), "positive"),
    ],
)
def test_wrong_input_is_named(model, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(model)
