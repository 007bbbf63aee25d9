"""`gfi.cluster` on graphs with several components, isolated vertices and clusters that vanish."""

import jax
import numpy as np
import pytest
from scipy.linalg import block_diag

import gfi
from gfi import families

T = np.linspace(0, 1, 7)


def cliques(sizes, *edges):
    adjacency = block_diag(*(1 - np.eye(size) for size in sizes))
    for i, j, weight in edges:
        adjacency[i, j] = adjacency[j, i] = weight
    return adjacency


def through(graphs, kind="combinatorial"):
    return families.snapshots(np.arange(len(graphs)), graphs, kind=kind)


@pytest.mark.parametrize("kind, x64", [("combinatorial", True), ("normalized", False)])
def test_more_components_than_clusters_are_grouped_alike_at_every_t(kind, x64):
    family = through([cliques([3] * 4), cliques([3] * 4, (0, 1, 2), (6, 7, 3))], kind)
    with jax.enable_x64(x64):
        models = gfi.fit(family, 4), gfi.fit(family, 4, at=T)
        labels = np.concatenate([gfi.cluster(model, T, 2) for model in models])
    assert (labels == np.repeat(labels[0, ::3], 3)).all() and set(labels[0]) == {0, 1}


@pytest.mark.parametrize("weak", [0.05, 0])
@pytest.mark.parametrize("kind", ["combinatorial", "normalized"])
def test_isolated_vertices_use_up_no_eigenvectors(kind, weak):
    graph = cliques([4, 4, 4, 1, 1, 1], (3, 4, weak), (7, 8, weak))
    labels = gfi.cluster(gfi.fit(through([graph, 2 * graph], kind), 6), [0, 0.5, 1], 3)
    assert labels.tolist() == [[0] * 4 + [1] * 4 + [2] * 4 + [-1] * 3] * 3


def test_too_small_a_k_for_the_isolated_vertices_warns_and_names_one_that_suffices():
    family = through([cliques([4, 4, 1, 1], (3, 4, 0.05))] * 2)
    with pytest.warns(UserWarning, match="k = 4 or more"):
        gfi.cluster(gfi.fit(family, 3, at=[0]), [0], 2)
    assert gfi.cluster(gfi.fit(family, 4, at=[0]), 0, 2).tolist() == [0] * 4 + [1] * 4 + [-1] * 2


def test_a_short_last_chunk_keeps_the_labels_and_the_warning(monkeypatch):
    model = gfi.fit(through([cliques([4, 4, 1, 1], (3, 4, 0.05))] * 2), 3, at=[0, 0.5, 1])
    monkeypatch.setattr(gfi._tasks.clustering, "_CHUNK", 2 * model.n * model.k)
    with pytest.warns(UserWarning, match="k = 4 or more"):
        labels = gfi.cluster(model, [0, 0.5, 1], 2)
    assert labels.tolist() == [[0] * 8 + [-1] * 2] * 3


def test_the_labels_do_not_depend_on_the_basis_of_an_eigenspace(monkeypatch):
    graph = cliques([3, 3, 3, 3, 1, 1, 1])
    model = gfi.fit(through([graph, 2 * graph]), 7, at=T)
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
        labels = gfi.cluster(gfi.fit(through([graph, 2 * graph]), 12, at=T), T, 2)
    assert labels.tolist() == [[0] * 8 + [1] * 4] * len(T)


@pytest.mark.parametrize("route", [{}, {"at": np.arange(7) / 2}])
def test_a_cluster_that_vanishes_and_returns_keeps_its_number(route):
    whole, last = cliques([4, 4, 4]), cliques([1] * 8 + [4])
    with pytest.warns(gfi.ConvergenceWarning):
        model = gfi.fit(through([whole, last, last, whole], "regularized"), 3, **route)
    numbers = np.repeat([0, 1, 2], 4).tolist()
    assert gfi.cluster(model, [0, 1.5, 3], 3).tolist() == [numbers, [-1] * 8 + [2] * 4, numbers]
    assert gfi.cluster(model, np.arange(7) / 2, 3)[-1].tolist() == numbers


def test_a_new_cluster_does_not_take_the_number_of_an_absent_one():
    sizes = [4] + [1] * 4 + [4], [1] * 4 + [4, 4], [4, 4, 4]
    with pytest.warns(gfi.ConvergenceWarning):
        model = gfi.fit(through([*map(cliques, sizes)], "regularized"), 3, at=[0, 1, 2])
    labels = gfi.cluster(model, [0, 1, 2], 3)
    assert labels[:, ::4].tolist() == [[0, -1, 1], [-1, 2, 1], [0, 2, 1]]
