"""Each format is recognised however it is packed, and is not taken for one that looks alike."""

import bz2
import gzip
import io
import lzma
import pickle
import tarfile

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from gfi.io import limits, read_contacts, read_graph
from tests.io.packing import saved, zipped


def edges(adjacency, vertices):
    entries = sp.triu(adjacency).tocoo()
    return {
        frozenset((vertices[u], vertices[v])): w for u, v, w in zip(*entries.coords, entries.data)
    }


KARATE = nx.convert_node_labels_to_integers(nx.karate_club_graph(), 1)
WEIGHTED = list(KARATE.edges(data="weight"))
MATRIX, FRAME = nx.to_numpy_array(KARATE), nx.to_pandas_edgelist(KARATE)


def lines(head, form):
    return head + "".join(form.format(*edge) + "\n" for edge in WEIGHTED)


FORMATS = {
    "k.gr": lambda: lines("c roads\np sp 34 156\n", "a {0} {1} {2}\na {1} {0} {2}"),
    "k.net": lambda: "\n".join(nx.generate_pajek(KARATE)),
    "k.gexf": lambda: "\n".join(nx.generate_gexf(KARATE)).replace("1.2draft", "1.3"),
    "k.graph": lambda: (
        "% a note\n34 78 001\n"
        + "".join(
            " ".join(f"{v} {e['weight']}" for v, e in KARATE[u].items()) + "\n" for u in KARATE
        )
    ),
    "k.tntp": lambda: lines(
        "<NUMBER OF LINKS> 78\n<END OF METADATA>\n\n~\tinit_node\tterm_node\tweight\t;\n",
        "\t{}\t{}\t{}\t;",
    ),
    "k.txt": lambda: lines("34 78\n", "{} {} {}"),
    "k.mtx": lambda: lines(
        "%%MatrixMarket matrix coordinate real symmetric\n% 34 34 78\n", "{} {} {}"
    ),
    "k.npy": lambda: saved(np.save, np.array(WEIGHTED)),
    "4.mat": lambda: saved(scipy.io.savemat, {"x": sp.csc_array(MATRIX)}, format="4"),
    "k.mat": lambda: saved(scipy.io.savemat, {"W": 2 * MATRIX, "A": MATRIX}, do_compression=True),
    "k.xlsx": lambda: saved(FRAME.to_excel),
    "k.parquet": lambda: saved(FRAME.to_parquet),
    "plain.sif": lambda: lines("", "{}\tpp\t{}"),
    "plain.adjlist": lambda: "".join(" ".join(map(str, [u, *KARATE[u]])) + "\n" for u in KARATE),
    "plain.signed": lambda: saved(lambda file: nx.write_adjlist(KARATE, file)),
    "plain.col": lambda: lines("p edge 34 78\n", "e {} {}"),
    "plain.txt": lambda: lines("34 78\n", "{} {}"),
    "plain.mtx": lambda: lines(
        "%%MatrixMarket matrix coordinate pattern symmetric\n% 34 34 78\n", "{} {}"
    ),
    "plain.paj": lambda: (
        "*Vertices 34\n*Arcs\n*Edgeslist\n"
        + "".join(" ".join(map(str, [u, *KARATE[u]])) + "\n" for u in KARATE)
    ),
}


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.filterwarnings("error")
def test_every_format_gives_the_karate_club_however_it_is_packed(write, name):
    data = FORMATS[name]()
    data = data.encode() if isinstance(data, str) else data
    expected = {frozenset(map(str, ends)): 1 if "plain" in name else w for *ends, w in WEIGHTED}
    for packed, suffix in (data, ""), (lzma.compress(data), ".xz"), (zipped(data, name), "2.zip"):
        graph = read_graph(write(packed, name + suffix))
        assert len(graph.vertices) == 34 and edges(graph.adjacency, graph.vertices) == expected


def test_arrays_and_frames_are_graphs(write):
    shuffled = nx.to_pandas_adjacency(KARATE).iloc[:, ::-1]
    for source in (
        write(saved(np.save, MATRIX)),
        shuffled,
        FRAME,
        FRAME.set_index(["source", "target"]),
    ):
        np.testing.assert_array_equal(read_graph(source).adjacency.toarray(), MATRIX)


GRAPHML = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="w" for="all" attr.name="weight" attr.type="double"><default>5</default></key>
<graph edgedefault="undirected">{}</graph></graphml>"""
PAIR = '<node id="a"/><node id="b"/><edge source="a" target="b"/>'


@pytest.mark.parametrize(
    "content, n, weights",
    [
        ("ROAD,P,Q,minutes\n0,1,2,6\n1,1,3,4\n2,2,3,5\n3,3,4,2\n", 4, [2, 4, 5, 6]),
        ("\n".join(nx.generate_edgelist(nx.grid_2d_graph(3, 3))), 9, [1] * 12),
        ("% sym positive\n1 2 1\n2 1 1\n2 3 1\n2 3 1\n", 3, [2, 2]),
        (GRAPHML.format(PAIR + '<edge source="b" target="a"/>'), 2, [10]),
        (
            GRAPHML.format(
                f'<node id="g"><graph>{PAIR}</graph></node>'
                '<node id="c"/><edge source="c" target="a"/>'
            ),
            4,
            [5, 5],
        ),
        ('*Vertices 3\n1 "x"\n2 "x"\n*Edges\n1 2 4 c Red\n2 1\n', 3, [5]),
        ("0 1 2\n1 2 3\n2 3 2\n3 4 3\n4 0 1\n", 5, [1, 2, 2, 3, 3]),
    ],
)
def test_look_alikes_keep_their_vertices_and_weights(write, content, n, weights):
    graph = read_graph(write(content))
    assert (len(graph.vertices), sorted(sp.triu(graph.adjacency).data)) == (n, weights)


def test_labels_that_differ_in_case_are_named(write):
    with pytest.warns(UserWarning, match="'Ben' and 'ben'"):
        assert len(read_graph(write("source,target\nAda,Ben\nben,Cy\n")).vertices) == 4


def tarred():
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("edges"))
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content, name",
    [
        ("graph G {\n a -- b;\n}", "DOT"),
        ('{"nodes": []}', "JSON"),
        ("DL n=4\nformat = edgelist1\n", "UCINET"),
        ("nodedef>name VARCHAR\na\n", "GDF"),
        (pickle.dumps(KARATE), "pickle"),
        (tarred(), "tar"),
        (b"\x89HDF\r\n\x1a\n\0\0", "HDF5"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "xls"),
    ],
)
@pytest.mark.parametrize("reader", [read_graph, read_contacts])
def test_other_formats_are_refused_by_name(write, content, name, reader):
    with pytest.raises(ValueError, match=name) as caught:
        reader(write(content))
    assert "delimiter=" not in str(caught.value) and "encoding=" not in str(caught.value)


def test_an_option_without_an_effect_is_an_error(write):
    for option in {"source": 1}, {"weight": "w"}, {"delimiter": ";"}:
        with pytest.raises(ValueError, match="no effect"):
            read_graph(write(saved(np.save, MATRIX)), **option)


def test_the_limit_covers_every_compression(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 20_000)
    text, matrix = b"1 2\n" * 10_000, {"A": np.zeros((200, 200))}
    mat = saved(scipy.io.savemat, matrix, do_compression=True)
    for data in (
        lzma.compress(text),
        bz2.compress(text),
        zipped(text),
        zipped(gzip.compress(text)),
        mat,
    ):
        with pytest.raises(ValueError, match="limit"):
            read_graph(write(data))
