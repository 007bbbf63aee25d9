import jax
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize
from scipy.special import log_softmax
from sklearn.linear_model import Ridge

import gfi
from gfi import classification as steps
from gfi.classification import dot_product
from tests import reference

KARATE = nx.to_scipy_sparse_array(nx.karate_club_graph(), weight=None, dtype=float)
CLUBS = np.array([club == "Officer" for _, club in nx.karate_club_graph().nodes("club")], int)
SPECTRUM = gfi.Spectrum(*reference.lowest(gfi.graphs.laplacian(KARATE, "normalized"), 5))


def blocks(classes, size=30, seed=0):
    graph = nx.planted_partition_graph(classes, size, 0.3, 0.06 / classes**0.5, seed=seed)
    return nx.to_scipy_sparse_array(graph, dtype=float), np.repeat(np.arange(classes), size)


@pytest.mark.parametrize("n", [40, 600])
def test_g_delta_is_the_thresholded_low_rank_matrix(n, monkeypatch):
    monkeypatch.setattr(dot_product, "_BLOCK", 7 * n)
    directed = sp.random_array((n, n), density=0.1, rng=0)
    u, s, vt = np.linalg.svd(directed.toarray())
    low = u[:, :3] * s[:3] @ vt[:3]
    embedding = steps.embed(directed, 3)
    start, stop = steps.suggest_interval(embedding, (2, 8))
    family = steps.dot_product_graphs(embedding, (start, stop))
    expected = (np.minimum(low, low.T) - (start + stop) / 2).clip(0) * (1 - np.eye(n))
    np.testing.assert_allclose(family.adjacency((start + stop) / 2).toarray(), expected, atol=1e-10)
    np.testing.assert_allclose(
        [family.adjacency(d).nnz / n for d in (start, stop)], [8, 2], atol=0.06
    )


def test_the_interval_or_a_blend_keeps_the_graph_in_few_parts():
    embedding = steps.embed(KARATE, 2)
    interval = steps.suggest_interval(embedding, (1, 24), k=3)
    graph = steps.dot_product_graphs(embedding, interval).adjacency(interval[1])
    assert sp.csgraph.connected_components(graph)[0] <= 3
    blended = steps.dot_product_graphs(embedding, (0.1, 0.8), original=KARATE, blend=0.25)
    assert blended.adjacency(0.8).sum() == pytest.approx(4 * KARATE.sum())
    with pytest.raises(ValueError, match="components"):
        steps.suggest_interval(embedding, (1, 2), k=2)


def test_ridge_taps_solve_the_papers_problem():
    signs, vertex = 2.0 * CLUBS - 1, np.arange(34)
    train, known = signs * (vertex % 3 == 0), signs * (vertex % 3 < 2)
    values, vectors = SPECTRUM
    design = (
        np.diag(known)
        @ vectors
        @ np.diag(vectors.T @ train)
        @ np.vander(values, 4, increasing=True)
    )
    expected = Ridge(0.1, fit_intercept=False).fit(design, np.ones(34)).coef_
    np.testing.assert_allclose(steps.ridge_taps(SPECTRUM, train, known, ridge=0.1), expected)
    both = steps.ridge_taps(SPECTRUM, np.c_[train, -train], np.c_[known, -known], ridge=0.1)
    np.testing.assert_allclose(both, [expected] * 2)
    filtered = vectors * np.polyval(expected[::-1], values) @ vectors.T @ known
    np.testing.assert_allclose(steps.scores(SPECTRUM, known, expected), filtered)


def test_logistic_taps_minimize_the_cross_entropy():
    held = np.arange(34) % 2 == 0
    train, targets = steps.one_vs_all(CLUBS, 2, ~held), steps.one_vs_all(CLUBS, 2, held)

    def loss(taps):
        values, vectors = SPECTRUM
        logits = vectors * np.polyval(taps[::-1], values) @ vectors.T @ np.asarray(train)
        return -log_softmax(logits, axis=1)[held, CLUBS[held]].sum() + 0.1 * taps @ taps

    found = jax.jit(lambda s: steps.logistic_taps(s, train, targets, ridge=0.1))(SPECTRUM)
    np.testing.assert_allclose(found, minimize(loss, np.zeros(4)).x, atol=1e-3)


@pytest.fixture(scope="module")
def karate():
    embedding = steps.embed(KARATE, 2)
    family = steps.dot_product_graphs(embedding, steps.suggest_interval(embedding, k=3))
    with pytest.warns(gfi.ConvergenceWarning):
        model = steps.interpolate(family, 3)
    return family, model, steps.draw_splits(CLUBS, 100)


def test_an_unconverged_interpolation_warns_its_caller_once(karate):
    family, (start, stop) = karate[0], karate[0].interval
    advice = rf"between δ = {start:g} and {stop:g}\. .*num_anchors.*gfi\.fit"
    with pytest.warns(gfi.ConvergenceWarning, match=advice) as caught:
        model = steps.interpolate(family, 3, num_anchors=2)
    assert not model.converged
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.filterwarnings("error")
def test_a_converged_interpolation_and_the_classifier_do_not_warn():
    scaled = gfi.families.snapshots([0, 1], [KARATE, 2 * KARATE])  # its eigenvectors are constant
    assert steps.interpolate(scaled, 3).converged
    assert gfi.classify(KARATE, np.where(np.arange(34) % 3, -1, CLUBS)).delta is not None


@pytest.mark.parametrize("taps", ["refit", "fixed", "interpolated"])
def test_on_karate_the_validated_delta_beats_the_static_graph(karate, taps):
    family, model, splits = karate
    deltas = np.linspace(*family.interval, 25)
    exact, interpolated = (
        steps.sweep(source, deltas, CLUBS, splits, taps=taps).validated()[1].mean()
        for source in (lambda d: gfi.Spectrum(*reference.lowest(family(d), 3)), model)
    )
    original = gfi.Spectrum(*reference.lowest(gfi.graphs.laplacian(KARATE), 3))
    static = steps.sweep(lambda _: original, [0], CLUBS, splits)
    assert abs(exact - interpolated) < 0.01
    assert interpolated > static.accuracy.mean()


def test_golden_section_is_about_as_good_as_the_grid(karate):
    family, model, splits = karate
    grid = steps.sweep(model, np.linspace(*family.interval, 25), CLUBS, splits)
    assert (
        steps.golden_search(model, CLUBS, splits).loss.min(1).mean()
        < grid.loss.min(1).mean() + 0.02
    )


def test_test_labels_never_touch_the_choice(karate):
    family, model, splits = karate
    one, deltas = steps.Splits(*(mask[:1] for mask in splits)), np.linspace(*family.interval, 9)
    honest, flipped = (
        steps.sweep(model, deltas, y, one) for y in (CLUBS, CLUBS ^ np.asarray(one.test[0]))
    )
    np.testing.assert_array_equal(honest.loss, flipped.loss)
    np.testing.assert_allclose(honest.accuracy, 1 - flipped.accuracy, atol=1e-6)


@pytest.mark.parametrize("classes", [2, 20])
def test_classify_matches_label_spreading_and_knows_its_accuracy(classes):
    graph, truth = blocks(classes, 600 // classes // (5 if classes == 2 else 1))
    known = np.arange(len(truth)) % 3 == 0
    result = gfi.classify(graph, np.where(known, truth, -1))
    accuracy = (result.labels == truth)[~known].mean()
    step = np.eye(len(truth)) - gfi.graphs.laplacian(graph, "normalized").toarray()
    for alpha in (0.2, 0.6, 0.9):
        spread = np.linalg.solve(
            np.eye(len(truth)) - alpha * step, np.eye(classes)[truth] * known[:, None]
        )
        assert accuracy >= (spread.argmax(1) == truth)[~known].mean()
    assert abs(result.accuracy - accuracy) < 0.06
    np.testing.assert_array_equal(result.labels[known], truth[known])


def test_random_labels_validate_at_chance():
    graph, _ = blocks(4, 80)
    assert gfi.classify(graph, np.random.default_rng(0).integers(0, 2, 320)).accuracy < 0.6


def test_lone_examples_and_unlabelled_components_warn():
    graph = sp.block_diag([KARATE, reference.path(3)])
    with pytest.warns(UserWarning) as caught:
        result = gfi.classify(graph, {0: "hi", 1: "hi", 33: "officer"})
    assert ["one example" in str(caught[0].message), "no label" in str(caught[1].message)] == [
        True
    ] * 2
    assert result.labels[[4, 32, 35]].tolist() == ["hi", "officer", "hi"]
    assert result.confidence[35] == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    "labels, cause",
    [({0: 1, 99: 0}, "unknown vertex"), ({0: 1, 1: 1}, "single class"), ([0, 1], "one for each")],
)
def test_wrong_labels_are_named(labels, cause):
    with pytest.raises(ValueError, match=cause):
        gfi.classify(KARATE, labels)


def test_several_sets_of_taps_on_one_signal_give_a_column_each():
    spectrum = gfi.Spectrum(np.array([1.0, 2.0]), np.eye(3, 2))
    found = gfi.classification.scores(spectrum, np.ones(3), [[1.0, 0.0], [0.0, 1.0]])
    np.testing.assert_allclose(found, [[1, 1], [1, 2], [0, 0]])
