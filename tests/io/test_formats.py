"""An input never becomes another graph than the one that was meant."""

import bz2
import gzip
import io
import lzma
import pickle
import tarfile
import warnings
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp

from gfi.io import limits, read_contacts, read_graph, read_labels, read_signal, read_snapshots


@pytest.fixture
def write(tmp_path):
    def write(content, name="file"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def edges(adjacency, vertices):
    entries = sp.triu(adjacency).tocoo()
    return {
        frozenset((vertices[u], vertices[v])): w for u, v, w in zip(*entries.coords, entries.data)
    }


def table(header, row, separator=","):
    ring = [("abcde"[i % 5], "abcde"[(i + 1) % 5]) for i in range(15)]
    return "\n".join(
        [header] * bool(header)
        + [separator.join(map(str, row(i, *ends))) for i, ends in enumerate(ring)]
    )


def zipped(data, name="inner"):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"folder/{name}", data)
        archive.writestr("README.txt", "About.")
    return buffer.getvalue()


def saved(save, *given, **more):
    save(buffer := io.BytesIO(), *given, **more)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content, origin",
    [
        (table(",p,q,StartTime", lambda i, u, v: (i, u, v, 1600000000 + 10 * i)), 1600000000),
        (table("start,end,source,target", lambda i, u, v: (10 * i, 10 * i + 7, u, v)), 0),
        (table("id,sender,receiver,timestamp", lambda i, u, v: (i + 1, u, v, 10 * i)), 0),
        (table("day,t,i,j", lambda i, u, v: (1 + i // 8, 10 * i, u, v)), 0),
        (table("", lambda i, u, v: (i, u, v, 1600000000 + 10 * i), " "), 1600000000),
        (table("# j t i", lambda i, u, v: (v, 10 * i, u), " "), 0),
    ],
)
def test_names_outrank_position_and_a_counter_has_no_role(write, content, origin):
    found = times, pairs, vertices = read_contacts(write(content))
    assert (times - origin).tolist() == [*range(0, 150, 10)] and vertices == list("abcde")
    assert pairs[:2].tolist() == [[0, 1], [1, 2]]
    assert (found.ends is None) if "start," not in content else (found.ends == times + 7).all()


@pytest.mark.parametrize(
    "content, options",
    [
        ("9 0 + 0\n9 0 - 5\n3 11 + 0\n3 11 - 5\n0 3 + 7\n", {"source": 1, "target": 2, "time": 4}),
        ("n,p,q,x\n0,9,0,0\n1,3,11,5\n2,0,3,7\n", {"source": "p", "target": "q", "time": "x"}),
        ("day,t,i,j\n1,0,9,0\n1,7,3,11\n2,5,0,3\n", {"time": "t"}),
    ],
)
def test_two_readings_are_refused_with_the_columns_and_the_option(write, content, options):
    with pytest.raises(ValueError, match=r"The columns .* 4 '.*Pass (time|source)="):
        read_contacts(write(content))
    found = read_contacts(write(content), **options)
    assert (set(found.times), found.vertices) == ({0, 5, 7}, ["0", "3", "9", "11"])


def test_weights_of_contacts_are_read_on_request(write):
    path = write("i,j,t,weight\n0,1,0,50\n0,2,0,0\n1,2,1,3\n")
    with pytest.warns(UserWarning, match="'weight' are not used"):
        assert read_contacts(path).weights is None
    assert pickle.loads(pickle.dumps(read_contacts(path, weight="weight"))).weights.tolist() == [
        50,
        0,
        3,
    ]
    with pytest.raises(ValueError, match="no column 'size'"):
        read_contacts(path, weight="size")


def test_packed_dates_are_dates_if_the_header_says_so(write):
    body = "a,b,20231230\nb,c,20231231\na,c,20240101\n"
    assert (
        np.diff(read_contacts(write("source,target,date\n" + body)).times).tolist() == [86400] * 2
    )
    with pytest.raises(ValueError, match="date_format="):
        read_contacts(write(body))
    assert read_contacts(write(body), date_format="number").times[0] == 20231230


def test_the_two_sides_of_bipartite_contacts_stay_apart(write):
    found = read_contacts(
        write("% bip positive\n1 1 1 1100000000\n1 2 1 1100000100\n2 1 1 1100000200\n")
    )
    assert sorted(found.vertices) == ["left:1", "left:2", "right:1", "right:2"]


def test_a_long_table_is_snapshots_or_a_sum_with_a_warning(write):
    path = write("year,source,target,weight\n2002,a,b,3\n2001,a,b,1\n2001,b,c,2\n")
    with pytest.warns(UserWarning, match="merged.*read_snapshots"):
        assert read_graph(path).adjacency[0, 1] == 4
    times, graphs, vertices = read_snapshots(path, time="year")
    assert times.tolist() == [2001, 2002] and vertices == list("abc")
    assert [[each[0, 1], each[1, 2]] for each in graphs] == [[1, 2], [3, 0]]


def test_incomplete_rows_are_skipped_on_request(write):
    path = write("t,i,j,note\n0,a,b,\n1,,b,x\nNA,b,c,x\n3,c,a,\n")
    with pytest.raises(ValueError, match="skip_incomplete="):
        read_contacts(path)
    with pytest.warns(UserWarning, match="skipped 2 incomplete"):
        assert read_contacts(path, skip_incomplete=True).times.tolist() == [0, 3]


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


@pytest.mark.parametrize("unknown", ["NA", "nan", "-1"])
def test_a_mark_for_an_unknown_label_is_no_class(write, unknown):
    with pytest.warns(UserWarning, match="missing="):
        assert read_labels(write(f"x,a\ny,{unknown}\nz,b\n"), list("xyz")) == {0: "a", 2: "b"}
    assert read_labels(write(f"x,1\ny,{unknown}\n"), list("xyz")) == {0: "1", 1: unknown}


@pytest.mark.parametrize("content", ["b,2\nc,9\na,1\n", "b,c,a\n2,9,1\n"])
def test_values_for_other_vertices_are_skipped_on_request(write, content):
    with pytest.raises(ValueError, match="skip_unknown="):
        read_signal(write(content), ["a", "b"])
    with pytest.warns(UserWarning, match="skipped 1"):
        assert read_signal(write(content), ["a", "b"], skip_unknown=True).tolist() == [1, 2]


def test_a_random_temporal_graph_reads_back_the_same_or_is_refused(write):
    read = 0
    for seed in range(120):
        rng = np.random.default_rng(seed)
        n, m = rng.integers(4, 30), rng.integers(20, 80)
        first = rng.integers(n, size=m)
        label = [str, "v{}".format, "Dr Zoë {}".format][seed % 3]
        u, v = ([label(i) for i in each] for each in (first, (first + rng.integers(1, n, m)) % n))
        t = rng.choice([0, 1_600_000_000]) + rng.integers(1000, 10**6, m)
        names = [
            ("source", "target", "time"),
            ("i", "j", "t"),
            ("Sender", "Receiver", "Timestamp"),
            ("p", "q", "when"),
        ][rng.integers(4)]
        frame = pd.DataFrame(
            dict(zip(names, (u, v, pd.to_datetime(t, unit="s") if seed % 7 == 0 else t)))
        )
        extras = {"row": range(m), "mood": rng.choice(["good", "bad"], m), "size": rng.random(m)}
        frame = frame.assign(**{name: each for name, each in extras.items() if rng.random() < 0.4})
        frame = frame[rng.permutation(frame.columns)]
        form, index = rng.integers(8), bool(rng.integers(2))
        if form < 5:
            text = frame.to_csv(
                index=index, sep=",;\t|,"[form], lineterminator=rng.choice(["\n", "\r\n"])
            )
            pack = [bytes, gzip.compress, lzma.compress, zipped][rng.integers(4)]
            source = write(pack(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))))
        else:
            source = (
                frame
                if form == 5
                else write(saved(frame.to_excel if form == 6 else frame.to_parquet, index=index))
            )
        try:
            with warnings.catch_warnings(action="ignore"):
                times, pairs, vertices = read_contacts(source)
        except ValueError:
            assert names[0] == "p", seed
            continue
        found = [(s, {vertices[a], vertices[b]}) for s, (a, b) in zip(times, pairs)]
        assert found == [(s, {a, b}) for s, a, b in zip(t, u, v)], seed
        read += 1
    assert read > 92
