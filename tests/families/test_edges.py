"""The weights of the similarity correction, against SciPy's distances."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from gfi import families
from tests import reference

FEATURES = np.random.default_rng(0).standard_normal((3, 40, 4))


@pytest.mark.parametrize("graph", [reference.cycle(40).toarray(), 1 - np.eye(40)])
@pytest.mark.parametrize(
    "negative, rule", [("absolute", np.abs), ("clamp", lambda x: x.clip(0)), ("signed", np.array)]
)
def test_the_similarity_correction_weighs_edges_by_the_cosine(graph, negative, rule):
    family = families.similarity_corrected(2 * graph, FEATURES, times=[4, 0, 1], negative=negative)
    middle = (FEATURES[0] + 2 * FEATURES[2]) / 3
    expected = 2 * graph * rule(1 - cdist(middle, middle, "cosine"))
    np.testing.assert_allclose(family.adjacency(2).toarray(), expected, atol=1e-14)
    np.testing.assert_allclose(
        family(2).toarray(), np.diag(abs(expected).sum(1)) - expected, atol=1e-13
    )


def test_a_similarity_function_replaces_the_cosine():
    graph = reference.cycle(40)
    family = families.similarity_corrected(
        graph, lambda t: t * FEATURES[0], similarity=lambda a, b: abs(a - b).sum(1)
    )
    expected = graph.toarray() * cdist(2 * FEATURES[0], 2 * FEATURES[0], "cityblock")
    np.testing.assert_allclose(family.adjacency(2).toarray(), expected)
