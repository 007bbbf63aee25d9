"""The Vietoris–Rips family, beside boundary matrices that are written down by brute force."""

import tracemalloc
from itertools import combinations

import jax
import numpy as np
import pytest
from scipy.sparse import csgraph
from scipy.spatial.distance import pdist, squareform

import gfi
from gfi.families.filtration import rips


def ring(n, seed):
    rng = np.random.default_rng(seed)
    angles = 2 * np.pi * np.arange(n) / n
    return np.c_[np.cos(angles), np.sin(angles)] + 0.04 * rng.standard_normal((n, 2))


CIRCLE, RINGS = ring(24, 0), np.r_[ring(12, 1), 0.7 * ring(12, 2) + [2.6, 0]]
GRID = np.indices((4, 3)).reshape(2, -1).T


def boundaries(points, t):
    """The edges at t, B₁ and B₂."""
    near, n = squareform(pdist(np.reshape(points, (len(points), -1)))) <= t, len(points)
    edges = [pair for pair in combinations(range(n), 2) if near[pair]]
    triangles = [(i, j, k) for i, j in edges for k in range(j + 1, n) if near[i, k] & near[j, k]]
    lower, upper = np.zeros((n, len(edges))), np.zeros((len(edges), len(triangles)))
    for column, pair in enumerate(edges):
        lower[pair, column] = -1, 1
    for column, (i, j, k) in enumerate(triangles):
        upper[[edges.index(side) for side in ((j, k), (i, k), (i, j))], column] = 1, -1, 1
    return edges, lower, upper


def betti(points, t):
    """The number of components and the number of holes at t."""
    edges, lower, upper = boundaries(points, t)
    first, second = (np.linalg.matrix_rank(each) if each.size else 0 for each in (lower, upper))
    return len(points) - first, len(edges) - first - second


@pytest.mark.filterwarnings("ignore::gfi.ConvergenceWarning")  # at first there are too few edges
@pytest.mark.parametrize(
    "points, start, holes, x64", [(CIRCLE, 0.28, {0, 1}, True), (RINGS, 0.5, {0, 1, 2}, False)]
)
def test_the_zero_eigenvalues_are_the_betti_numbers(points, start, holes, x64):
    t = np.linspace(start, 1.9, 12)
    expected = np.array([betti(points, each) for each in t])
    assert holes <= set(expected[:, 1]) and expected[0, 0] > 1
    for order in 0, 1:
        with jax.enable_x64(x64):
            values = gfi.eigenvalues(gfi.fit(rips(points, 1.9, order=order), 10, at=t), t)
        assert (np.asarray(values) == 0).sum(axis=1).tolist() == expected[:, order].tolist()


@pytest.mark.parametrize(
    "points, max_distance",
    [
        (GRID, 2),
        (GRID, 1),  # no triangles
        (0.1 * GRID, np.hypot(0.1, 0.1)),  # ties that rounding breaks
        ([0, 0, 0, 1, 3, 3, 4.5], 2),
        (np.random.default_rng(0).standard_normal((9, 20)), 6.5),
    ],
)
def test_both_orders_are_their_formulas_at_and_just_below_each_length(points, max_distance):
    graph, hodge = (rips(points, max_distance, order=order) for order in (0, 1))
    assert graph.interval == hodge.interval == (0, max_distance)
    rows = list(map(tuple, hodge.edges.tolist()))
    assert sorted(rows) == boundaries(points, max_distance)[0]
    for t in np.r_[0, hodge.breakpoints, np.nextafter(hodge.breakpoints, 0), max_distance]:
        edges, lower, upper = boundaries(points, t)
        np.testing.assert_array_equal(graph(t).toarray(), lower @ lower.T)
        there, found = [rows.index(each) for each in edges], hodge(t).toarray()
        complex_ = lower.T @ lower + upper @ upper.T
        expected = np.diag(found.diagonal())
        expected[np.ix_(there, there)] = complex_
        np.testing.assert_array_equal(found, expected)
        absent = np.delete(found.diagonal(), there)
        assert (absent >= np.linalg.eigvalsh(complex_).max(initial=0) + 1 - 1e-9).all()
        assert (absent <= len(points) + 1).all()


@pytest.mark.parametrize("x64", [True, False])
def test_a_fit_that_interpolates_keeps_each_jump_in_its_place(x64):
    family = rips(CIRCLE, 0.6, order=1)
    lengths = family.breakpoints[-5:]
    t = np.sort(np.r_[lengths, lengths[1:] * (1 - 1e-6), np.linspace(*lengths[[0, -1]], 600)])
    with jax.enable_x64(x64):
        model = gfi.fit(family, 3, at=t, max_solves=500)
        found = gfi.eigenvalues(model, t)
    exact = np.linalg.eigvalsh([family(each).toarray() for each in lengths])[:, :3]
    assert model.converged and np.abs(np.diff(exact, axis=0)).max(axis=1).min() > 1e-3
    np.testing.assert_allclose(found, exact[np.searchsorted(lengths, t, "right") - 1], atol=2e-4)


def test_order_zero_takes_a_kind_and_names_and_may_have_no_edges():
    family = rips(GRID, 2, kind="normalized", vertices=list("abcdefghijkl"))
    expected = csgraph.laplacian(squareform(1.0 * (pdist(GRID) <= 1.5)), normed=True)
    np.testing.assert_allclose(family(1.5).toarray(), expected, atol=1e-15)
    assert family.vertices == list("abcdefghijkl")
    # The mean degree is 0, 2/3 and 4/3 for 40%, 40% and 20% of the interval.
    assert rips([0, 1, 3], 2.5, kind="regularized").regularization == pytest.approx(1.6 / 3)
    assert not rips(GRID, 0.5)(0.5).toarray().any()


def test_max_distance_may_be_rounded_up_to_float32():
    family = rips([0, 0.3, 0.60000001], 0.3)
    assert family(np.float32(0.3)).diagonal().tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    "n, order, count", [(20_000, 0, "199,990,000 edges"), (1000, 1, "166,167,000 possible tri")]
)
def test_too_large_a_complex_is_refused_before_it_is_listed(n, order, count):
    points = np.random.default_rng(0).random((n, 2))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"{count}.*Lower max_distance"):
            rips(points, 2, order=order)
        assert tracemalloc.get_traced_memory()[1] < 2e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda: rips(GRID, 1)(1.001), "Raise max_distance"),
        (lambda: rips(GRID, 1, order=1)(1.001), "Raise max_distance"),
        (lambda: rips(GRID, 1)(-1), "between 0 and"),
        (lambda: rips(GRID, 0.5, order=1), "closest two are 1 apart"),
        (lambda: rips(GRID, 1, order=2), "from 0 to 1"),
        (lambda: rips(GRID, 1, order=1, kind="normalized"), "for order 0"),
        (lambda: rips(GRID, 0), "positive"),
        (lambda: rips(GRID, np.inf), "finite"),
        (lambda: rips([0, np.nan], 1), "Point 1 is not finite"),
    ],
)
def test_the_error_for_wrong_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
