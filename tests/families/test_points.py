"""The weights of moving points, against their kernels on SciPy's distances."""

import numpy as np
import pytest
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from gfi import families

FEATURES = np.random.default_rng(0).standard_normal((3, 40, 4))


@pytest.mark.parametrize(
    "kernel, rule",
    [("gaussian", lambda x: np.exp(-x / 2)), ("compact", lambda x: (1 - x).clip(0) ** 4)],
)
def test_moving_points_follow_their_kernel(kernel, rule):
    family = families.moving_points(FEATURES, 1.5, times=[0, 1, 2], kernel=kernel)
    points = FEATURES[:2].mean(axis=0)
    expected = rule(cdist(points, points, "sqeuclidean") / 1.5**2) - np.eye(40)
    np.testing.assert_allclose(family.adjacency(0.5).toarray(), expected, atol=1e-14)


@pytest.mark.parametrize("distance", [9.1, 30])
def test_no_cut_off_isolates_a_point(distance):
    points = np.r_[:10, 9 + distance][:, None]
    weights = np.exp(-cdist(points, points, "sqeuclidean") / 2) * (1 - np.eye(11))
    found = families.moving_points(lambda t: points, 1, kind="normalized")(0).toarray()
    np.testing.assert_allclose(found, csgraph.laplacian(weights, normed=True), rtol=0, atol=1e-15)
