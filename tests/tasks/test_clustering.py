"""`gfi.cluster` on real data, and with components, isolated vertices or vanishing clusters."""

import jax
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import block_diag
from sklearn.cluster import spectral_clustering
from sklearn.metrics import adjusted_rand_score

import gfi
from gfi import families
from gfi._tasks import embedding
from tests import reference

T = np.linspace(0, 1, 7)


def cliques(sizes, *edges):
    """The adjacency of disjoint cliques, with each of the `edges` (i, j, weight) then set."""
    adjacency = block_diag(*(1 - np.eye(size) for size in sizes))
    for i, j, weight in edges:
        adjacency[i, j] = adjacency[j, i] = weight
    return adjacency


def snapshots_of(graphs, kind="combinatorial"):
    """The family of Laplacians that passes through these graphs at t = 0, 1, 2, …"""
    return families.snapshots(np.arange(len(graphs)), graphs, kind=kind)


@pytest.mark.parametrize("kind, x64", [("combinatorial", True), ("normalized", False)])
def test_more_components_than_clusters_are_grouped_alike_at_every_t(kind, x64):
    family = snapshots_of([cliques([3] * 4), cliques([3] * 4, (0, 1, 2), (6, 7, 3))], kind)
    with jax.enable_x64(x64):
        models = gfi.fit(family, 4), gfi.fit(family, 4, at=T)
        labels = np.concatenate([gfi.cluster(model, T, 2) for model in models])
    assert (labels == np.repeat(labels[0, ::3], 3)).all() and set(labels[0]) == {0, 1}


@pytest.mark.parametrize("weak", [0.05, 0])
@pytest.mark.parametrize("kind", ["combinatorial", "normalized"])
def test_isolated_vertices_use_up_no_eigenvectors(kind, weak):
    graph = cliques([4, 4, 4, 1, 1, 1], (3, 4, weak), (7, 8, weak))
    labels = gfi.cluster(gfi.fit(snapshots_of([graph, 2 * graph], kind), 6), [0, 0.5, 1], 3)
    assert labels.tolist() == [[0] * 4 + [1] * 4 + [2] * 4 + [-1] * 3] * 3


def test_too_small_a_k_for_the_isolated_vertices_warns_and_names_one_that_suffices():
    family = snapshots_of([cliques([4, 4, 1, 1], (3, 4, 0.05))] * 2)
    with pytest.warns(UserWarning, match="k = 4 or more"):
        gfi.cluster(gfi.fit(family, 3, at=[0]), [0], 2)
    assert gfi.cluster(gfi.fit(family, 4, at=[0]), 0, 2).tolist() == [0] * 4 + [1] * 4 + [-1] * 2


def test_a_short_last_chunk_keeps_the_labels_and_the_warning(monkeypatch):
    model = gfi.fit(snapshots_of([cliques([4, 4, 1, 1], (3, 4, 0.05))] * 2), 3, at=[0, 0.5, 1])
    monkeypatch.setattr(embedding, "_MAX_CHUNK_ENTRIES", 2 * model.n * model.k)
    with pytest.warns(UserWarning, match="k = 4 or more"):
        labels = gfi.cluster(model, [0, 0.5, 1], 2)
    assert labels.tolist() == [[0] * 8 + [-1] * 2] * 3


def test_the_labels_do_not_depend_on_the_basis_of_an_eigenspace(monkeypatch):
    graph = cliques([3, 3, 3, 3, 1, 1, 1])
    model = gfi.fit(snapshots_of([graph, 2 * graph]), 7, at=T)
    expected = gfi.cluster(model, T, 3)
    spectrum = gfi.spectrum(model, T)
    turns = np.linalg.qr(np.random.default_rng(0).standard_normal((len(T), 7, 7)))[0]
    turned = gfi.Spectrum(spectrum.values, np.asarray(spectrum.vectors) @ turns)
    monkeypatch.setattr(gfi._model.queries, "spectrum", lambda *_: turned)
    assert gfi.cluster(model, T, 3).tolist() == expected.tolist()
    assert set(expected[0, :12].tolist()) == {0, 1, 2} and (expected[:, 12:] == -1).all()


def test_the_weaker_of_two_weak_links_is_cut_even_with_every_eigenvector_in_float32():
    graph = cliques([4, 4, 4], (3, 4, 5e-3), (7, 8, 5e-4))
    with jax.enable_x64(False):
        labels = gfi.cluster(gfi.fit(snapshots_of([graph, 2 * graph]), 12, at=T), T, 2)
    assert labels.tolist() == [[0] * 8 + [1] * 4] * len(T)


@pytest.mark.parametrize("route", [{}, {"at": np.arange(7) / 2}])
def test_a_cluster_that_vanishes_and_returns_keeps_its_number(route):
    full, last = cliques([4, 4, 4]), cliques([1] * 8 + [4])
    with pytest.warns(gfi.ConvergenceWarning):
        model = gfi.fit(snapshots_of([full, last, last, full], "regularized"), 3, **route)
    numbers = np.repeat([0, 1, 2], 4).tolist()
    assert gfi.cluster(model, [0, 1.5, 3], 3).tolist() == [numbers, [-1] * 8 + [2] * 4, numbers]
    assert gfi.cluster(model, np.arange(7) / 2, 3)[-1].tolist() == numbers


def test_a_new_cluster_does_not_take_the_number_of_an_absent_one():
    sizes = [4] + [1] * 4 + [4], [1] * 4 + [4, 4], [4, 4, 4]
    with pytest.warns(gfi.ConvergenceWarning):
        model = gfi.fit(snapshots_of([*map(cliques, sizes)], "regularized"), 3, at=[0, 1, 2])
    labels = gfi.cluster(model, [0, 1, 2], 3)
    assert labels[:, ::4].tolist() == [[0, -1, 1], [-1, 2, 1], [0, 2, 1]]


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
    # Each row is a contact: its time, the two people, and their two classes.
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


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda model: gfi.cluster(model, [0], 6), "more than the model's k"),
        (lambda model: gfi.cluster(model, [0.1, 0], 2), "ascend"),
    ],
)
def test_wrong_input_is_named(model, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(model)
