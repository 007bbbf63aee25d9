"""Vertices are matched by name and times may be dates, in families and in what is built on them.

The last two tests cover responses written in NumPy, and the embedding of a symmetric graph.
"""

import datetime
from pathlib import Path

import jax
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import gfi
from gfi import families
from tests import reference

ONE, OTHER = nx.Graph(["ab", "bc", "cd"]), nx.Graph(["bc", "cd", "ab"])


@pytest.mark.parametrize(
    "wrap",
    [nx.Graph, nx.to_pandas_adjacency, lambda g: gfi.io.read_graph(nx.to_pandas_edgelist(g))],
)
def test_snapshots_are_matched_by_name(wrap):
    family = families.snapshots([0, 1, 2], [wrap(ONE), wrap(OTHER), wrap(nx.Graph(["ea"]))])
    assert family.vertices == list("abcde") and family.adjacency(2)[0, 4] == 1
    np.testing.assert_array_equal(family.adjacency(0.5).toarray()[:4, :4], nx.to_numpy_array(ONE))


def test_the_columns_of_a_dataframe_follow_its_rows():
    graph = nx.relabel_nodes(ONE, {"a": "W"})
    found = gfi.graphs.adjacency(nx.to_pandas_adjacency(graph).iloc[:, [2, 0, 3, 1]])
    np.testing.assert_array_equal(found, nx.to_numpy_array(graph))


def test_a_signal_may_name_its_vertices(tmp_path):
    gfi.save(tmp_path / "model", gfi.fit(families.snapshots([0, 1], [ONE, OTHER]), 2, (0, 1)))
    model, values = gfi.load(tmp_path / "model"), {"d": 4.0, "a": 1.0, "c": 9.0, "b": 2.0}
    expected = reference.filtered(nx.laplacian_matrix(ONE), 2, [1, 2, 9, 4], np.ones_like)
    for signal in values, pd.Series(values):
        np.testing.assert_allclose(gfi.low_pass(model, 0.5, signal, [1]), expected)
    for signal, cause in (values | {"e": 0}, "unknown vertex 'e'"), ({"a": 1}, "no value for 3"):
        with pytest.raises(ValueError, match=cause):
            gfi.low_pass(model, 0.5, signal, [1])
    with pytest.warns(UserWarning, match="1 values"):
        assert gfi.graphs.arrange(values, list("abc"), skip_unknown=True).tolist() == [1, 2, 9]


def test_labels_are_rows_or_names_and_may_have_gaps():
    order = [3, 0, 4, 1, 5, 2]
    graph, known = nx.path_graph(order), {3: "a", 0: "a", 5: "b", 2: "b"}
    with pytest.warns(UserWarning, match="by_name=True"):
        assert gfi.classify(graph, known).labels[3] == "a"
    gaps = pd.Series(["a", "a", None, None, "b", "b"], index=map(str, order), dtype="string")
    named = nx.relabel_nodes(graph, str)
    for found in (
        gfi.classify(graph, known, by_name=True),
        gfi.classify(named, {str(v): x for v, x in known.items()}),
        gfi.classify(named, gaps[::-1]),
        gfi.classify(nx.to_numpy_array(graph), gaps.reset_index(drop=True)),
    ):
        assert found.labels.tolist() == list("aaabbb")


DAYS = np.array(["1970-01-02", "1970-01-03"], "M8[D]")


@pytest.mark.parametrize(
    "times",
    [
        *(DAYS.astype(f"M8[{unit}]") for unit in ("D", "s", "ns")),
        DAYS - np.datetime64(0, "ms"),
        DAYS.tolist(),
        pd.Series(DAYS).dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        pd.PeriodIndex(DAYS, freq="D"),
    ],
)
@pytest.mark.parametrize(
    "width", [86400, pd.Timedelta("1D"), datetime.timedelta(1), np.timedelta64(24, "h")]
)
def test_times_of_any_type_and_unit_are_seconds(times, width):
    family = families.contacts(times, [["a", "b"], ["b", "c"]], width)
    assert family.interval == (86400, 172800) and family.vertices == list("abc")
    assert family.adjacency(DAYS[0]).toarray()[1].tolist() == [1, 0, np.exp(-0.5)]


def test_a_model_takes_dates_and_a_missing_one_is_refused():
    family = families.snapshots(DAYS, [ONE, OTHER])
    assert gfi.eigenvalues(gfi.fit(family, 2, DAYS), DAYS)[1, 1] == pytest.approx(2 - 2**0.5)
    with pytest.raises(ValueError, match="NaT"):
        families.contacts(np.array(["NaT"], "M8[s]"), [[0, 1]], 1)
    with pytest.raises(ValueError, match="same unit"):
        gfi.fit(families.contacts([0, 1e15], [[0, 1], [1, 2]], 3600), 1, (0, 1e15))


def test_a_numpy_response_works_in_every_sweep_and_under_a_device_mesh():
    family, t, signal = reference.smooth_family(), np.array([-0.5, 0.1, 0.7]), np.cos(np.r_[:30])
    model = gfi.fit(family, 3, (-1, 1))
    expected = [reference.filtered(family(s), 3, signal, np.cos) for s in t]
    found = [gfi.graphs.random_walk_low_pass(model, t, signal, np.cos, np.ones((3, 30)))]
    with jax.set_mesh(jax.make_mesh((1,), ("mine",))):
        found += [gfi.low_pass_sharded(model, t, signal, each) for each in (np.cos, jax.numpy.cos)]
    np.testing.assert_allclose(found, [expected] * 3, atol=1e-5)


def test_an_embedding_keeps_every_copy_of_a_singular_value():
    torus = nx.to_scipy_sparse_array(nx.grid_2d_graph(24, 24, periodic=True), dtype=float)
    sizes = (gfi.classification.embed(torus, 10).left ** 2).sum(axis=0)
    np.testing.assert_allclose(sizes, [4] * 2 + [2 + 2 * np.cos(np.pi / 12)] * 8)


def test_a_query_for_an_unknown_vertex_advises_to_correct_its_name():
    model = gfi.fit(families.snapshots([0, 1], [ONE, OTHER]), 2, (0, 1))
    with pytest.raises(ValueError, match=r"'jon' in vertices=.*Correct its name, or leave it out"):
        gfi.low_pass(model, 0.5, np.ones(4), [1.0], vertices=["jon"])


@pytest.mark.parametrize("path", ["edges.csv", Path("edges.csv")])
def test_a_path_in_place_of_a_graph_points_to_the_reader(path):
    with pytest.raises(TypeError, match=r"not text or a path.*gfi\.io\.read_graph"):
        families.threshold(path)
