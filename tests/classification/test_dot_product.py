"""The embedding, the graphs G(δ) and their interpolation, against dense NumPy formulas."""

import numpy as np
import pytest
import scipy.sparse as sp

import gfi
from gfi import classification as steps
from gfi.classification import dot_product
from tests.classification.karate import CLUBS, KARATE, karate_family


@pytest.mark.parametrize("n", [40, 600])
def test_g_delta_is_the_thresholded_low_rank_matrix(n, monkeypatch):
    monkeypatch.setattr(dot_product, "_SCORES_PER_BLOCK", 7 * n)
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


def test_the_interval_or_a_blend_keeps_the_graph_in_few_components():
    embedding = steps.embed(KARATE, 2)
    interval = steps.suggest_interval(embedding, (1, 24), k=3)
    graph = steps.dot_product_graphs(embedding, interval).adjacency(interval[1])
    assert sp.csgraph.connected_components(graph)[0] <= 3
    blended = steps.dot_product_graphs(embedding, (0.1, 0.8), original=KARATE, blend=0.25)
    assert blended.adjacency(0.8).sum() == pytest.approx(4 * KARATE.sum())
    with pytest.raises(ValueError, match="components"):
        steps.suggest_interval(embedding, (1, 2), k=2)


def test_an_unconverged_interpolation_warns_its_caller_once():
    family = karate_family()
    start, stop = family.interval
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
