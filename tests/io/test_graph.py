"""`read_graph` gives one graph for every spelling of a file, and explains what it refuses."""

import bz2
import gzip
import io

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import gfi
from gfi.io import limits


def edges(graph):
    entries = sp.triu(graph.adjacency).tocoo()
    assert (graph.adjacency != graph.adjacency.T).nnz == 0
    names = np.array(graph.vertices)
    return {"-".join(sorted(names[[u, v]])): w for u, v, w in zip(*entries.coords, entries.data)}


@pytest.mark.parametrize(
    "name, vertices, count, total",
    [
        ("CA-GrQc.txt", 5242, 14484, 14484),
        ("out.moreno_lesmis_lesmis", 77, 254, 820),
        ("got-edges.csv", 107, 352, 4324),
        ("got-network.graphml", 107, 352, 4324),
        ("soc-dolphins.mtx", 62, 159, 159),
        ("USAir97.mtx", 332, 2126, 153.3864),
        ("football.gml", 115, 613, 613),
        ("../cora/cora.npz", 2708, 5278, 5278),
    ],
)
@pytest.mark.filterwarnings("ignore:.*self-loops")
def test_public_files_give_their_published_counts(data, name, vertices, count, total):
    graph = gfi.io.read_graph(data / "formats" / name)
    assert (len(graph.vertices), graph.adjacency.nnz) == (vertices, 2 * count)
    assert graph.adjacency.sum() / 2 == pytest.approx(total)
    assert graph.self_loops == 12 * (name == "CA-GrQc.txt")


def test_the_public_matrices_match_scipy_and_numpy(data):
    assert len(gfi.io.read_graph(data / "us_roads/usroads.mat").vertices) == 129_164
    with pytest.warns(UserWarning, match="207 self-loops"):
        graph = gfi.io.read_graph(data / "la_traffic/los_adj.csv")
    expected = np.loadtxt(data / "la_traffic/los_adj.csv", delimiter=",") - np.eye(207)
    np.testing.assert_array_equal(graph.adjacency.toarray(), expected)


CLEAN = "Source,Target,Weight\nZoë,007,1.5\n007,7,2\n7,Zoë,0.25\n7,b,1\n"
EDGES = {"007-Zoë": 1.5, "007-7": 2, "7-Zoë": 0.25, "7-b": 1}
BODY = CLEAN.partition("\n")[2]
GRAPH = nx.Graph([(*pair.split("-"), {"weight": w}) for pair, w in EDGES.items()])
SPELLINGS = {
    "clean": CLEAN,
    "no header": BODY,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    **{
        f"ends {end!r}": CLEAN.replace("\n", end)
        for end in ("\r\n", "\r", "\n\n", ",,\n", "\n,,\n")
    },
    **{
        f"separator {s!r}": CLEAN.replace(",", s) for s in (";", "\t", " ", "|", ", ", "   ", " ; ")
    },
    **{f"commas {s!r}": BODY.replace(",", s).replace(".", ",") for s in (";", "\t", " ")},
    "quotes": "\n".join(
        '"' + row.replace(",", '","').replace(".", ",") + '"' for row in CLEAN.split()
    ),
    "comments": "# a note, of sorts\n% more\n" + CLEAN.replace("2\n", "2\n# see above\n"),
    "title": "My network\n\n" + CLEAN,
    "title with commas": "Export of May 3, 2020,,\n" + CLEAN.upper()[:21] + BODY,
    "title in words": "Who knows whom\n" + CLEAN.replace(",", " "),
    "title alone": "My network\n" + BODY,
    "excel": "sep=;\n" + CLEAN.replace(",", ";"),
    "other language": "Von,Nach,Gewicht\n" + BODY,
    "two files joined": CLEAN.replace("2\n", "2\nSource,Target,Weight\n"),
    "gephi": "Id,Weight,Target,Type,Source\n"
    + "".join(
        f"{i},{w},{u},Undirected,{v}\n" for i, (u, v, w) in enumerate(GRAPH.edges(data="weight"))
    ),
    "pandas": ",source,target,weight\n"
    + "".join(f"{i},{row}\n" for i, row in enumerate(BODY.split())),
    "repeats and both directions": CLEAN.replace("007,7,2", "007,7,1\n007,7,1\n7,007,2"),
    "decomposed accent": CLEAN.replace("ë", "e\u0308", 1),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "networkx": "\n".join(nx.generate_edgelist(GRAPH)),
    "gml": "\n".join(nx.generate_gml(GRAPH)),
    "graphml": "\n".join(nx.generate_graphml(GRAPH)).encode("utf-16"),
    "dense": nx.to_pandas_adjacency(GRAPH).to_csv(),
    "dense under a header": nx.to_pandas_adjacency(GRAPH).to_csv(index=False),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.filterwarnings("error")
def test_every_spelling_reads_the_same(write, spelling):
    assert edges(gfi.io.read_graph(write(SPELLINGS[spelling]))) == EDGES


@pytest.mark.parametrize(
    "content, expected",
    [
        ("u,v\nv,w\n", {"u-v": 1, "v-w": 1}),
        ("a b\nc d\n", {"a-b": 1, "c-d": 1}),
        (
            "Jon Snow,Arya Stark\nArya Stark,Hot Pie\n",
            {"Arya Stark-Jon Snow": 1, "Arya Stark-Hot Pie": 1},
        ),
        ("Jon Snow\tArya\nArya\tHot Pie\n", {"Arya-Jon Snow": 1, "Arya-Hot Pie": 1}),
        ("NA,null\nnull,nan\n", {"NA-null": 1, "nan-null": 1}),
        ("0 1 1\n1 2 1\n2 0 1\n", {"0-1": 1, "1-2": 1, "0-2": 1}),
        ("0,2,0\n2,0,3\n0,3,0\n", {"0-1": 2, "1-2": 3}),
        ("% sym positive\n% 2 3 3\n1 2\t3 1234567890\n2 3\t1 1234567899\n", {"1-2": 3, "2-3": 1}),
        ("% bip unweighted\n1 1\n1 2\n", {"left:1-right:1": 1, "left:1-right:2": 1}),
        ("# from to time\n1 2 5\n2 3 6\n", {"1-2": 1, "2-3": 1}),
        ("1 2 -3\n2 3 1 # a note\n", {"1-2": -3, "2-3": 1}),
        ("a;b;1.234,5\nb;c;1.000\n", {"a-b": 1234.5, "b-c": 1000}),
        ("%MatrixMarket MATRIX Coordinate Pattern\n3 3 2\n2 1\n3 2\n", {"1-2": 1, "2-3": 1}),
        ("3 3 2\n2 1\n3 2\n", {"1-2": 1, "2-3": 1}),
        ("%%MatrixMarket matrix array real symmetric\n2 2\n0\n4\n0\n", {"1-2": 4}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_look_alikes_are_told_apart(write, content, expected):
    assert edges(gfi.io.read_graph(write(content))) == expected


@pytest.mark.parametrize(
    "content, message, option, expected",
    [
        ("a;b;1,234\nb;c;2\n", "line 1.*decimal=", {"decimal": ","}, {"a-b": 1.234, "b-c": 2}),
        ("1 2 1082040961\n", "line 1.*weight=", {"weight": False}, {"1-2": 1}),
        ("a,b\n#c,b\n", "line 2.*comments=", {"comments": ""}, {"a-b": 1, "#c-b": 1}),
        ("1 2 3\n2 3 1\n3 1 2\n", "format=", {"format": "edges"}, {"1-2": 3, "2-3": 1, "1-3": 2}),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(
    write, content, message, option, expected
):
    with pytest.raises(ValueError, match=message):
        gfi.io.read_graph(write(content))
    assert edges(gfi.io.read_graph(write(content), **option)) == expected


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "empty"),
        ("target,weight\na,1\nb,2\nc,3\n", "missing"),
        ("1,2\n#N/A,3\n3,4\n", "line 2.*missing vertex"),
        ("n/a,1,0,0,1\n" + "1,0,1,0,0\n" * 4, "look like a matrix"),
        ("Жук,b\n".encode("cp1251"), "encoding="),
        (CLEAN.encode() + b"\xe9,b,1\n", "line 6.*encoding="),
        ("source,target\n", "no data"),
        ("1 2\n3\n4 5\n", "line 2.*missing"),
        ("1 2 1\n2 3\n3 4 1\n4 5 1\n", "line 2.*weight"),
        ("1 2 x\n2 3 1\n3 4 1\n4 5 1\n", "line 1.*weight"),
        ("1 2 1\n2 3 nan\n", "line 2.*finite"),
        ("source,target,weight\na,b,1\nb,c,0,5\n", "line 3.*more than"),
        ('a,b\n"b,c\nc,d\n', "line 2.*quote"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 3\n1 2\n", "cut off"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 1\n0 2\n", "line 3.*index"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 4 1\n1 2\n", "not square"),
        (f"%%MatrixMarket matrix coordinate real general\n{10**12} {10**12} 1\n1 2 1\n", "limit"),
        (gzip.compress(CLEAN.encode())[:-9], "cut off"),
        (b"\x89PNG\0\0\0\x81", "text"),
        ("<!DOCTYPE html>\n<html lang=en>", "no format"),
        ("graph [ node [ id 1", "GML"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(write, content, message):
    with pytest.raises(ValueError, match=message):
        gfi.io.read_graph(write(content))


@pytest.mark.parametrize(
    "content, message, expected",
    [
        (CLEAN.encode("cp1252"), "line 2.*encoding=", EDGES),
        ("1,2.0\n2,3.0\n", "two vertices", {"1-2.0": 1, "2-3.0": 1}),
        ("a b 1\nb a 3\n", "disagree", {"a-b": 3}),
        ("1 1\n1 2\n2 2\n", "2 self-loops", {"1-2": 1}),
        ("source,target,km\na,b,7\n", "weight='km'", {"a-b": 1}),
    ],
)
def test_what_is_dropped_or_guessed_is_said(write, content, message, expected):
    with pytest.warns(UserWarning, match=message):
        assert edges(gfi.io.read_graph(write(content))) == expected


def test_binary_matrices_round_trip(write):
    matrix = sp.csr_array(nx.to_numpy_array(GRAPH))
    parts = {
        f"adj_{name}": getattr(matrix, name) for name in ("data", "indices", "indptr", "shape")
    }
    for save in (
        lambda file: scipy.io.savemat(file, {"Problem": {"A": matrix, "name": "x"}}),
        lambda file: scipy.io.mmwrite(file, matrix),
        lambda file: sp.save_npz(file, matrix.tocoo()),
        lambda file: np.savez(file, **parts, extra=np.array({})),
        lambda file: np.savez(file, A=matrix.toarray()),
    ):
        save(buffer := io.BytesIO())
        found = gfi.io.read_graph(write(gzip.compress(buffer.getvalue())))
        np.testing.assert_array_equal(found.adjacency.toarray(), matrix.toarray())


def test_limits_hold_for_what_a_file_declares_or_unpacks_to(write, monkeypatch):
    sp.save_npz(buffer := io.BytesIO(), sp.coo_array((10**12, 10**12)))
    with pytest.raises(ValueError, match="limit"):
        gfi.io.read_graph(write(buffer.getvalue()))
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    with pytest.raises(ValueError, match="limit"):
        gfi.io.read_graph(write(gzip.compress(b"1 2\n" * 10_000)))
