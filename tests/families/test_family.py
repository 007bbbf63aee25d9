"""What the ready-made families share: the default regularization, and errors for wrong input."""

import numpy as np
import pytest

from gfi import families
from tests import reference

RNG = np.random.default_rng(0)
FEATURES = RNG.standard_normal((3, 40, 4))


@pytest.mark.parametrize(
    "build, cause",
    [
        (lambda: families.weighted_edges([[0, 1]], lambda t: [-1])(0), "negative"),
        (lambda: families.weighted_edges([[0, 1]], lambda t: [1, 2])(0), "one for each edge"),
        (lambda: families.weighted_edges([[0, 3]], np.ones, n=2), "out of range"),
        (lambda: families.weighted_edges([[0, 1]], np.ones, kind="random_walk"), "normalized"),
        (lambda: families.snapshots([0, 0], [np.eye(2)] * 2), "repeated"),
        (lambda: families.snapshots([0, 1], [np.eye(2), np.eye(3)]), "size"),
        (lambda: families.moving_points(FEATURES, 1), "times"),
    ],
)
def test_the_error_for_wrong_input_names_its_cause(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


TIMES, PAIRS = RNG.uniform(0, 100, 300), RNG.integers(0, 30, (300, 2))
GRAPHS = [np.diag(each.diagonal()) - each for each in reference.random_laplacians(0, 20)]


@pytest.mark.parametrize(
    "build",
    [
        lambda **kind: families.contacts(TIMES, PAIRS, 2, **kind),
        lambda **kind: families.contacts(TIMES, PAIRS, 9, window="box", **kind),
        lambda **kind: families.snapshots([0, 1, 3], GRAPHS, **kind),
        lambda **kind: families.moving_points(FEATURES, 1.5, times=[0, 1, 2], **kind),
        lambda **kind: families.similarity_corrected(
            reference.cycle(40), FEATURES, times=[4, 0, 1], **kind
        ),
    ],
)
def test_tau_is_the_mean_degree_averaged_over_the_interval(build):
    plain, family = build(kind="adjacency"), build(kind="regularized")
    t, n = np.linspace(*plain.interval, 1001), plain(1).shape[0]
    tau = np.trapezoid([plain(s).sum() / n for s in t]) / 1000
    assert family.regularization == pytest.approx(tau, rel=2e-3)
    for s in t[::250]:
        roots = np.sqrt(plain(s).sum(axis=1) + 0.7)
        found = build(kind="regularized", regularization=0.7)(s).toarray()
        expected = np.eye(n) - plain(s).toarray() / np.outer(roots, roots)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-15)


def test_a_family_without_an_interval_asks_for_tau():
    with pytest.raises(ValueError, match="regularization="):
        families.weighted_edges([[0, 1]], lambda t: [t], kind="regularized")
