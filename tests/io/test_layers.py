"""Multiplex edge lists: the column of the layer is found in every layout, or asked for."""

import itertools

import numpy as np
import pandas as pd
import pytest

from gfi.io import read_layers

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIES = [(1, 1, 2, 3), (1, 2, 3, 4), (1, 3, 4, 5), (1, 4, 5, 6), (2, 1, 3, 7), (2, 2, 5, 8)]
EXPECTED = np.zeros((2, 5, 5))
for _layer, _i, _j, _weight in TIES:
    EXPECTED[_layer - 1, [_i - 1, _j - 1], [_j - 1, _i - 1]] = _weight


def table(row, header=""):
    return header + "".join(row.format(l=a, i=i, j=j, w=w) + "\n" for a, i, j, w in TIES)


def dense(found):
    return np.array([adjacency.toarray() for adjacency in found.adjacencies])


@pytest.fixture
def write(tmp_path):
    def write(text, name="ties.txt"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("", "{l} {i} {j} {w}", {}),
        ("", "{i} {l} {j} {l} {w}", {}),
        ("", "{i} {l} {j} {l} {w}", {"layer": 2}),
        ("", "{i} {j} {l} {w}", {"layer": 3}),
        ("", "{i} {j} {w} {l}", {"layer": 4}),
        ("", "{i} {j} {w} {l}", {"source": 1, "target": 2, "weight": 3}),
        ("layerID nodeID nodeID weight\n", "{l} {i} {j} {w}", {}),
        ("# i j layer weight\n", "{i} {j} {l} {w}", {}),
        ("from,to,weight,relation\n", "{i},{j},{w},{l}", {}),
        ("Source,Target,Type,Weight,Kind\n", "{i},{j},Undirected,{w},{l}", {}),
        ("node.from;layer.from;node.to;layer.to;weight\n", "{i};{l};{j};{l};{w}", {}),
        ("source,target,source_layer,target_layer,weight\n", "{i},{j},{l},{l},{w}", {}),
        ("a,b,year,weight\n", "{i},{j},{l},{w}", {"layer": "year"}),
    ],
)
def test_every_layout_gives_the_same_layers(write, header, row, options):
    found = read_layers(write(table(row, header)), **options)
    assert (found.names, found.vertices) == (["1", "2"], list("12345"))
    np.testing.assert_array_equal(dense(found), EXPECTED)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{i} {j} {l}"),
        ("", "{i} {j} {l} {w}"),
        ("", "{i} {j} {w} {l}"),
        ("", "{i} {l} {j} {l}"),
        ("", "v{i} v{j} kind{l}"),
        ("", "v{i} kind{l} v{j}"),
        ("source,target,weight\n", "{i},{j},{w}"),
        ("Source,Target,Type\n", "{i},{j},Undirected"),
    ],
)
def test_a_layer_that_is_not_first_or_not_named_is_asked_for(write, header, row):
    with pytest.raises(ValueError, match="Pass layer="):
        read_layers(write(table(row, header)))


def test_self_loops_betray_a_layer_in_the_last_column(write):
    rows = [(i, j, a) for a in (1, 2, 3) for i, j in itertools.permutations((1, 2, 3), 2)]
    with pytest.raises(ValueError, match="Pass layer="):
        read_layers(write("".join("{} {} {}\n".format(*row) for row in rows)))


def test_layers_may_outnumber_vertices(write):
    pairs = list(itertools.combinations(range(1, 5), 2))
    text = "".join(f"{a} {i} {j}\n{a} {j} {i}\n" for a in range(12, 0, -1) for i, j in pairs)
    found = read_layers(write(text))
    assert found.names == [str(a) for a in range(1, 13)]
    assert (dense(found) == 1 - np.eye(4)).all()


def test_layers_of_text_are_in_order_of_appearance(write):
    rows = [("work", "Ann", "Bo"), ("lunch", "Bo", "Cy"), ("work", "Cy", "Ann")]
    text, names = "\n".join(map(",".join, rows)), ["layer", "person", "friend"]
    headed = write(",".join(names) + "\n" + text, "headed.csv")
    for source in (write(text), headed, pd.DataFrame(rows, columns=names)):
        found = read_layers(source)
        assert (found.names, found.vertices) == (["work", "lunch"], ["Ann", "Bo", "Cy"])
        assert dense(found).sum(axis=2).tolist() == [[2, 1, 1], [0, 1, 1]]


@pytest.mark.parametrize("layer", [None, 2])
@pytest.mark.parametrize("header", ["", "node.from layer.from node.to layer.to weight\n"])
def test_couplings_between_layers_are_skipped_with_a_warning(write, header, layer):
    with pytest.warns(UserWarning, match="skipped 1 rows that join two different layers"):
        found = read_layers(
            write(table("{i} {l} {j} {l} {w}", header) + "3 1 3 2 1\n"), layer=layer
        )
    np.testing.assert_array_equal(dense(found), EXPECTED)


def test_repeats_add_and_self_loops_are_dropped(write):
    with pytest.warns(UserWarning, match="dropped 1 self-loop"):
        found = read_layers(write("a 1 2 1\na 1 2 2\nb 1 2 5\nb 2 1 5\nb 2 2 1\n"))
    assert dense(found).tolist() == [[[0, 3], [3, 0]], [[0, 5], [5, 0]]]


@pytest.mark.parametrize("gap", ["", "NA"])
def test_a_row_without_a_layer_is_refused_or_skipped(write, gap):
    path = write(table("{l},{i},{j},{w}", "layer,i,j,weight\n") + f"{gap},1,5,1\n")
    with pytest.raises(ValueError, match=r"line 8.*skip_incomplete"):
        read_layers(path)
    with pytest.warns(UserWarning, match="skipped 1"):
        np.testing.assert_array_equal(dense(read_layers(path, skip_incomplete=True)), EXPECTED)


def test_names_come_from_the_file_beside_or_from_the_option(write):
    path = write(table("{l} {i} {j} {w}"), "x_multiplex.edges")
    write("layerID layerLabel\n2 joint papers\n1 lunch\n", "x_layers.txt")
    assert read_layers(path).names == ["lunch", "joint papers"]
    assert read_layers(path, names=False).names == ["1", "2"]
    assert read_layers(path, names=write("1,a\n2,b\n")).names == ["a", "b"]
    with pytest.raises(ValueError, match="no name for the layer '2'"):
        read_layers(path, names=write("1,a\n"))


def test_aarhus_has_five_named_layers(data):
    found = read_layers(data / "aarhus" / "CS-Aarhus_multiplex.edges")
    assert found.names == ["lunch", "facebook", "coauthor", "leisure", "work"]
    assert len(found.vertices) == 61
    assert [adjacency.nnz // 2 for adjacency in found.adjacencies] == [193, 124, 21, 88, 194]
