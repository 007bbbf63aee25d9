"""`gfi.classify`: its accuracy against label spreading, its warnings and its errors."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import gfi
from tests import reference
from tests.classification.karate import KARATE


def planted_partition(classes, size=30, seed=0):
    graph = nx.planted_partition_graph(classes, size, 0.3, 0.06 / classes**0.5, seed=seed)
    return nx.to_scipy_sparse_array(graph, dtype=float), np.repeat(np.arange(classes), size)


@pytest.mark.parametrize("classes", [2, 20])
def test_classify_matches_label_spreading_and_knows_its_accuracy(classes):
    graph, truth = planted_partition(classes, 600 // classes // (5 if classes == 2 else 1))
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
    graph, _ = planted_partition(4, 80)
    assert gfi.classify(graph, np.random.default_rng(0).integers(0, 2, 320)).accuracy < 0.6


def test_lone_examples_and_unlabelled_components_warn():
    graph = sp.block_diag([KARATE, reference.path(3)])
    with pytest.warns(UserWarning) as caught:
        result = gfi.classify(graph, {0: "hi", 1: "hi", 33: "officer"})
    assert "one example" in str(caught[0].message)
    assert "no label" in str(caught[1].message)
    assert result.labels[[4, 32, 35]].tolist() == ["hi", "officer", "hi"]
    assert result.confidence[35] == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    "labels, cause",
    [({0: 1, 99: 0}, "unknown vertex"), ({0: 1, 1: 1}, "single class"), ([0, 1], "one for each")],
)
def test_wrong_labels_are_named(labels, cause):
    with pytest.raises(ValueError, match=cause):
        gfi.classify(KARATE, labels)
