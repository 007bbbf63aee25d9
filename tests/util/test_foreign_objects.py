"""Objects of pandas and NetworkX: nothing that they say is dropped in silence."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import gfi
from gfi import families, graphs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PATH = np.eye(3, k=1) + np.eye(3, k=-1)
LAPLACIAN = np.diag([1, 2, 1]) - PATH
BUILDERS = [
    lambda pairs, **more: families.weighted_edges(pairs, lambda t: [1, 2], **more),
    lambda pairs, **more: families.contacts([0, 0], pairs, 1.0, weights=[1, 2], **more),
]


def passing_all(vertices):
    """A model whose filter with the response [1] returns the signal in the order of the rows."""
    return gfi.fit(families.snapshots([0, 1], [PATH, PATH], vertices=vertices), 3, at=[0.0, 1.0])


@pytest.fixture(scope="module")
def unnamed():
    return passing_all(None)


@pytest.fixture(scope="module")
def numbered():
    return passing_all([1, 2, 0])


def edges(family, t=0):
    """A dictionary from each edge, as a pair of names, to its weight at t."""
    names = family.vertices or range(family(t).shape[0])
    return {(names[i], names[j]): w for (i, j), w in sp.triu(family.adjacency(t)).todok().items()}


@pytest.mark.parametrize("build", BUILDERS)
def test_integers_that_cannot_be_rows_are_names(build):
    expected = {(10, 20): 1, (20, 30): 2}
    assert edges(build([[10, 20], [20, 30]], vertices=[10, 20, 30])) == expected
    assert edges(build([[10, 20], [20, 30]], by_name=True)) == expected
    assert edges(build([[0, 1], [1, 2]], vertices=[10, 20, 30])) == expected
    assert edges(build([[-1, 0], [0, 1]], vertices=[-1, 0, 1])) == {(-1, 0): 1, (0, 1): 2}
    with pytest.raises(ValueError, match="no row 40"):
        build([[10, 20], [20, 40]], vertices=[10, 20, 30])
    with pytest.raises(ValueError, match="vertex 40"):
        build([[10, 20], [20, 40]], vertices=[10, 20, 30], by_name=True)


@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize("name", [int, str])
def test_pairs_that_may_be_rows_or_names_warn_until_by_name_decides(build, name):
    pairs, (a, b, c) = [[1, 2], [1, 2]], map(name, (1, 2, 3))
    with pytest.warns(UserWarning, match="taken as rows.*by_name=True"):
        assert edges(build(pairs, vertices=[a, b, c])) == {(b, c): 3}
    assert edges(build(pairs, vertices=[a, b, c], by_name=False)) == {(b, c): 3}
    assert edges(build(pairs, vertices=[a, b, c], by_name=True)) == {(a, b): 3}
    assert edges(build(pairs, vertices=[name(0), a, b])) == {(a, b): 3}


@pytest.mark.parametrize("build", BUILDERS)
def test_pairs_of_nullable_integers_warn_that_they_are_names(build):
    pairs = pd.DataFrame([[2, 0], [0, 1]]).convert_dtypes()
    with pytest.warns(UserWarning, match="order of appearance"):
        assert build(pairs).vertices == [2, 0, 1]
    assert build(pairs, by_name=True).vertices == [2, 0, 1]
    assert edges(build(pairs, by_name=False)) == {(0, 2): 1, (0, 1): 2}


@pytest.mark.parametrize(
    "query",
    [
        lambda model, x, **more: gfi.low_pass(model, [0.0], x, [1.0], **more),
        lambda model, x, **more: gfi.filter_bank(model, [0.0], x, [[1.0]], **more),
        lambda model, x, **more: next(gfi.low_pass_chunks(model, [0.0], x, [1.0], **more)),
    ],
)
def test_chosen_vertices_that_may_be_rows_or_names_warn_until_by_name_decides(numbered, query):
    def value(**options):
        return pytest.approx(query(numbered, {0: 0.0, 1: 10.0, 2: 20.0}, **options).item())

    with pytest.warns(UserWarning, match="1 is the vertex named 2"):
        assert value(vertices=[1]) == 20
    assert value(vertices=[1], by_name=False) == 20
    assert value(vertices=[1], by_name=True) == 10
    assert value(vertices=["1"]) == 10


def test_chosen_vertices_may_be_any_names():
    model = passing_all([(0, 1), "b", 70])
    for names, value in ([(0, 1)], 1), (["b"], 2), ([70], 3):
        found = gfi.low_pass(model, 0.0, np.array([1.0, 2, 3]), [1.0], vertices=names)
        np.testing.assert_allclose(found, [value])


def test_by_name_is_refused_where_it_cannot_work(unnamed, numbered):
    def query(model, vertices):
        return gfi.low_pass(model, 0.0, np.ones(3), [1.0], vertices=vertices, by_name=True)

    with pytest.raises(ValueError, match="needs a graph with names"):
        query(unnamed, [1])
    with pytest.raises(ValueError, match="no effect"):
        query(numbered, None)
    with pytest.raises(TypeError, match="Traced"):
        jax.jit(query)(numbered, np.array([1]))


@pytest.mark.parametrize("empty", [nx.Graph(), nx.MultiDiGraph(), pd.DataFrame()])
def test_an_empty_graph_has_no_edges_on_the_vertices_of_the_others(empty):
    path = nx.path_graph(3)
    for given in [empty, path], [path, empty]:
        assert edges(families.snapshots([0, 1], given), 0.5) == {(0, 1): 0.5, (1, 2): 0.5}
        np.testing.assert_array_equal(families.layers(given)([1, 1]).toarray(), LAPLACIAN)
        np.testing.assert_array_equal(families.affine(given, lambda p: p)([1, 1]).toarray(), PATH)
    for call in graphs.laplacian, lambda each: families.snapshots([0, 1], [each, each]):
        with pytest.raises(ValueError, match="is empty"):
            call(empty)


@pytest.mark.parametrize("loop", [np.inf, np.nan])
@pytest.mark.parametrize(
    "wrap", [np.array, jnp.array, sp.csr_array, lambda a: pd.DataFrame(a).astype("Float64")]
)
def test_the_diagonal_of_an_adjacency_need_not_be_finite(wrap, loop):
    given = wrap(PATH + np.diag([loop, 5, loop]))
    for found in (
        graphs.laplacian(given),
        families.threshold(given)(0),
        families.snapshots([0, 1], [given, given])(0.5),
        families.layers([given])([1]),
        families.similarity_corrected(given, lambda t: np.ones((3, 1)))(0),
    ):
        np.testing.assert_array_equal(found @ np.eye(3), LAPLACIAN)
    with pytest.raises(ValueError, match="not finite"):
        graphs.laplacian(wrap(np.full((3, 3), loop)))


@pytest.mark.parametrize("labels", [[0, 1, 2], [1, 2, 3], list("abc")])
def test_an_index_that_a_graph_without_names_cannot_use_is_named_in_a_warning(unnamed, labels):
    series = pd.Series([10.0, 20.0, 30.0], labels).iloc[[2, 0, 1]]
    for query in (
        lambda x: gfi.low_pass(unnamed, 0.0, x, [1.0]),
        lambda x: gfi.apply_filter(gfi.Spectrum(np.ones(3), np.eye(3)), x, [1.0]),
    ):
        with pytest.warns(UserWarning, match="not by their index"):
            np.testing.assert_allclose(query(series), [30, 10, 20])
        np.testing.assert_allclose(query(series.to_numpy()), [30, 10, 20])
        np.testing.assert_allclose(query(series.loc[labels].to_numpy()), [10, 20, 30])
    table = pd.DataFrame([series])
    with pytest.warns(UserWarning, match="vertices are the columns"):
        gfi.low_pass(unnamed, [0.0], table, [1.0], varying=True)
    found = gfi.low_pass(unnamed, [0.0], table.loc[:, labels].to_numpy(), [1.0], varying=True)
    np.testing.assert_allclose(found, [[10, 20, 30]])
    with pytest.warns(UserWarning, match="not by their index"):
        families.moving_points([series, series], 1.0, times=[0, 1])


@pytest.mark.parametrize("index", [None, [0, 1, 2], [1, 5, 9], list("012")])
def test_an_index_in_the_order_of_the_rows_is_harmless(unnamed, index):
    found = gfi.low_pass(unnamed, 0.0, pd.Series([3.0, 1.0, 2.0], index), [1.0])
    np.testing.assert_allclose(found, [3, 1, 2])


def test_labels_warn_of_an_index_that_is_not_used():
    graph = nx.to_numpy_array(nx.barbell_graph(3, 0))
    labels = pd.Series(list("yyyxxx"), index=[3, 4, 5, 0, 1, 2])
    with pytest.warns(UserWarning, match="not by their index"):
        assert gfi.classify(graph, labels).labels.tolist() == list("yyyxxx")
    assert gfi.classify(graph, labels.loc[range(6)].to_numpy()).labels.tolist() == list("xxxyyy")


def test_a_range_with_a_name_names_vertices(numbered):
    series = pd.DataFrame({"vertex": [0, 1, 2], "value": [0.0, 10, 20]}).set_index("vertex")[
        "value"
    ]
    assert graphs.arrange(series, [2, 0, 1]).tolist() == [20, 0, 10]
    np.testing.assert_allclose(gfi.low_pass(numbered, 0.0, series, [1.0]), [10, 20, 0], atol=1e-9)
    with pytest.warns(UserWarning, match="only count the rows"):
        assert graphs.arrange(series.rename_axis(None), [2, 0, 1]).tolist() == [0, 10, 20]
    with pytest.warns(UserWarning, match="no vertex 0"):
        assert graphs.arrange(series, [3, 2, 1]).tolist() == [0, 10, 20]


@pytest.mark.parametrize("day", ["1500-01-01", "2500-01-01"])
@pytest.mark.parametrize(
    "dtype", ["datetime64[s, UTC]", "datetime64[us, Asia/Tokyo]", "timestamp[ms, tz=UTC][pyarrow]"]
)
def test_dates_with_a_zone_do_not_wrap_around(day, dtype):
    days = (np.datetime64(day) + np.arange(2)).astype("M8[s]")
    times = pd.Series(days).dt.tz_localize("UTC").astype(dtype)
    for given in times, pd.Index(times), times.tolist():
        family = families.contacts(given, [[0, 1], [1, 2]], 3600.0)
        assert family.interval == tuple(days.astype(np.int64))


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_nullable_columns_are_numbers(unnamed, numbered, backend):
    values = np.array([[1.5, 4], [2, 5], [3, 6]])
    table = pd.DataFrame(values).convert_dtypes(dtype_backend=backend)
    for found in (
        gfi.low_pass(unnamed, 0.0, table, [1.0]),
        gfi.low_pass(numbered, 0.0, table.set_axis([1, 2, 0])[::-1], [1.0]),
        gfi.apply_filter(gfi.Spectrum(np.ones(3), np.eye(3)), table, [1.0]),
        graphs.arrange(table, range(3)),
    ):
        assert found.dtype == float
        np.testing.assert_allclose(found, values)
    with pytest.raises(ValueError, match="holds NaN"):
        gfi.low_pass(unnamed, 0.0, table.mask(values == 5), [1.0])
    model = gfi.fit(families.layers([PATH, PATH]), 3, at=table)
    np.testing.assert_allclose(gfi.eigenvalues(model, table)[:, 2], 3 * values.sum(axis=1))


def test_the_warning_on_skipped_values_spells_a_vertex_as_it_was_given():
    with pytest.warns(UserWarning, match="^Skipped 1 values .* such as 'NYC'"):
        gfi.graphs.arrange({"a": 1, "NYC": 2}, ["a"], skip_unknown=True)
