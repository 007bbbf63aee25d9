import jax.numpy as jnp
import numpy as np
import pytest
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

import gfi
from gfi import families
from tests import reference

RNG = np.random.default_rng(0)
FEATURES = RNG.standard_normal((3, 40, 4))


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


def test_a_similarity_of_ones_own():
    graph = reference.cycle(40)
    family = families.similarity_corrected(
        graph, lambda t: t * FEATURES[0], similarity=lambda a, b: abs(a - b).sum(1)
    )
    expected = graph.toarray() * cdist(2 * FEATURES[0], 2 * FEATURES[0], "cityblock")
    np.testing.assert_allclose(family.adjacency(2).toarray(), expected)


def test_snapshots_are_linear_in_between_and_fit():
    graphs = [-each + np.diag(each.diagonal()) for each in reference.random_laplacians(0, 20)]
    family = families.snapshots([0, 1, 3], graphs, kind="normalized")
    expected = csgraph.laplacian(0.75 * graphs[1] + 0.25 * graphs[2], normed=True)
    np.testing.assert_allclose(family(1.5).toarray(), expected, atol=1e-14)
    reference.assert_contract(gfi.fit(family, 3, family.interval), family, also=[0, 1, 3])
    with pytest.raises(ValueError, match="outside the sampled times"):
        gfi.fit(family, 3, (0, 4))


def test_contacts_add_up_under_their_window():
    times, pairs = [0, 2, 2, 5], [[0, 1], [1, 0], [1, 2], [2, 2]]
    gaussian = families.contacts(times, pairs, 2).adjacency(1).toarray()
    np.testing.assert_allclose(gaussian[1], np.exp(-1 / 8) * np.array([2, 0, 1]))
    box = families.contacts(times, pairs, 2, window="box")
    assert [box.adjacency(t)[0, 1] for t in (-1.5, -1, 1, 2.9, 3)] == [0, 1, 1, 1, 0]


def test_a_box_window_fits_through_its_jumps():
    rng = np.random.default_rng(0)
    family = families.contacts(
        rng.integers(0, 30, 900) / 7, rng.integers(0, 12, (900, 2)), 1.1, window="box"
    )
    model = gfi.fit(family, 3, family.interval)
    reference.assert_contract(model, family, also=family.breakpoints[10:30])
    assert model.converged and model.num_solves < 70


@pytest.mark.parametrize(
    "kernel, rule",
    [("gaussian", lambda x: np.exp(-x / 2)), ("compact", lambda x: (1 - x).clip(0) ** 4)],
)
def test_moving_points_follow_their_kernel(kernel, rule):
    family = families.moving_points(FEATURES, 1.5, times=[0, 1, 2], kernel=kernel)
    points = FEATURES[:2].mean(axis=0)
    expected = rule(cdist(points, points, "sqeuclidean") / 1.5**2) - np.eye(40)
    np.testing.assert_allclose(family.adjacency(0.5).toarray(), expected, atol=1e-14)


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
def test_wrong_families_are_named(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_the_csbm_has_its_densities_and_means():
    model = gfi.csbm.sample()
    matrix = model.adjacency.toarray()
    np.testing.assert_allclose(
        [matrix[200:, 200:].mean(), matrix[:200, 200:].mean()], [0.45, 0.4], atol=0.01
    )
    first, second = model.means(jnp.asarray(-1.0))
    np.testing.assert_allclose([first @ first, second @ second, first @ second], [12.8, 28.8, 9.6])


def test_lemma_4_1_approaches_monte_carlo_as_d_grows():
    rng, misses = np.random.default_rng(0), []
    for dimension in (4, 256):
        means = gfi.csbm.sample((1, 1), dimension=dimension).means(1.0)
        x, y = (means[b] + rng.standard_normal((40_000, dimension)) for b in (0, 1))
        cosines = (x * y).sum(1) / np.linalg.norm(x, axis=1) / np.linalg.norm(y, axis=1)
        misses.append(
            abs(gfi.csbm.expected_adjacency(means, [0, 1], 0.9, 0.5)[0, 1] - cosines.mean() / 2)
        )
    assert misses[0] > 10 * misses[1] and misses[1] < 1e-3


def test_the_school_converges(data):
    contacts = gfi.io.read_contacts(data / "primary_school/primaryschool.csv")
    family = families.contacts(contacts.times, contacts.pairs, 3600, kind="normalized")
    assert (len(contacts.vertices), family.adjacency(90_000).nnz) == (242, 2 * 8317)
    model = gfi.fit(family, 10, (32_400, 61_200))
    assert model.converged
    reference.assert_contract(model, family, count=100)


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
