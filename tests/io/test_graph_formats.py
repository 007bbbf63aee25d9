"""The readers of GML, GraphML, GEXF and the formats of lines drop nothing in silence."""

import ast
import gzip
import random
import re
import warnings

import networkx as nx
import pytest
import scipy.sparse as sp

from gfi.io import limits, line_formats, read_graph


@pytest.fixture
def read(tmp_path):
    """The edges as {"a-b": weight}, the vertices, and the text of all warnings."""

    def read(suffix, content, **options):
        path = tmp_path / f"file.{suffix}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True, action="always") as caught:
            graph = read_graph(path, **options)
        upper, names = sp.triu(graph.adjacency).tocoo(), graph.vertices
        edges = {f"{names[u]}-{names[v]}": w for u, v, w in zip(*upper.coords, upper.data)}
        return edges, names, " ".join(str(each.message).replace(str(path), "") for each in caught)

    return read


def gml(edge="", graph=""):
    nodes = 'node [ id 1 label "a" ]\nnode [ id 2 label "b" ]'
    return f"graph [\n{nodes}\nedge [ source 1 target 2 {edge} ]\n{graph} ]"


def graphml(*edges, more=""):
    """Each edge a–b is a dictionary of attributes."""
    keys = "".join(f'<key id="_{n}" for="edge" attr.name="{n}"/>' for n in edges[0])
    data = ("".join(f'<data key="_{n}">{v}</data>' for n, v in each.items()) for each in edges)
    return (
        f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{keys}\n'
        '<graph edgedefault="undirected"><node id="a"/><node id="b"/>\n'
        + "".join(f'<edge source="a" target="b">{each}</edge>' for each in data)
        + f"\n{more}</graph></graphml>"
    )


def gexf(inside="", attribute='id="0" title="x" type="float"', on_edge=""):
    return (
        '<gexf xmlns="http://gexf.net/1.3"><graph defaultedgetype="undirected">\n'
        f'<attributes class="edge"><attribute {attribute}/></attributes>\n'
        '<nodes><node id="a"/><node id="b"/></nodes>\n'
        f'<edges><edge source="a" target="b" {on_edge}>{inside}</edge></edges></graph></gexf>'
    )


def changing(key):
    value = '<attvalue for="{}" value="{}" start="{}"/>'.format
    return f"<attvalues>{value(key, 4, 0)}{value(key, 6, 1)}</attvalues>"


def tntp(header):
    return f"<NUMBER OF LINKS> 2\n<END OF METADATA>\n~ {header} ;\n1 2 90 4 7 ;\n2 3 50 6 8 ;\n"


ABC = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n'
AB, PATH = {"a-b": 1}, {"a-b": 1, "b-c": 1}
WEIGHTED = nx.Graph([("a", "b", {"weight": 2.5}), ("a", "c", {"weight": 3}), ("b", "c", {})])
MULTILINE = "\n".join(nx.generate_multiline_adjlist(WEIGHTED))
LISTED = '<attvalues><attvalue for="0" value="{}"/></attvalues>'.format


@pytest.mark.parametrize(
    "suffix, content, expected",
    [
        ("adjlist", "a b # the hub\n  # a note\nb c #\n", PATH),
        ("adjlist", "a,b # the\thub\nb,c\n", PATH),
        ("adjlist", "C# F#\n", {"C#-F#": 1}),
        ("adjlist", MULTILINE, {"a-b": 2.5, "a-c": 3, "b-c": 1}),
        ("multiline_adjlist", "a,1\nb,{'weight': np.float64(2.0)}\nb,0\n", {"a-b": 2}),
        ("sif", "Unit # 5\tpp\tb\n", {"Unit # 5-b": 1}),
        ("net", ABC + "*Links 2\n1 2 2\n2 3 5\n", {"a-b": 2, "b-c": 5}),
        ("net", ABC + '*Edges\n1 2 c Red l "x y"\n2 3 1 w 4\n', PATH),
        ("net", ABC + "*Edgeslist\n1 2\n2 1 3\n", {"a-b": 2, "b-c": 1}),
        ("net", ABC + "*Edgeslist\n1 2\n2 1 3\n3 2\n", PATH),
        ("net", ABC.replace("3\n", "3 1\n", 1) + "*Matrix\n4 2\n", {"a-b": 4, "a-c": 2}),
        ("net", ABC.replace("3\n", "3 2\n", 1) + "*Matrix\n0\n2\n", {"b-c": 2}),
        ("paj", ABC + "*Edges\n1 2\n*Permutation p\n*Vertices 3\n3\n1\n2\n", AB),
        ("paj", ABC + "*Edges\n1 2\n*Vector v\n*Vertices 3\n.3\n1\n2\n*Arcs\n2 3\n", PATH),
        ("paj", f"*Partition p\n*Vertices 3\n1\n1\n2\n*Network n\n{ABC}*Arcs\n1 2\n", AB),
        ("col", "c x\np edge 2 1\nd 2 L2\nv 0 1\nn 1 5\ne 1 2\n", {"1-2": 1}),
        ("metis", "% x\n2 1 111 2\n9 8 7 2 4\n9 8 7 1 4\n", {"1-2": 4}),
        (
            "gml",
            gml("key 0 value 1e-3", "edge [ source 2 target 1 key 0 value 1 ]"),
            {"a-b": 1.001},
        ),
        ("gml", gml("graphics [ width 2 ] # directed 1\n", "edge [source 2 target 1]"), {"a-b": 2}),
        ("graphml", graphml({"key": 0, "weight": 2}, {"key": 0, "weight": 3}), {"a-b": 5}),
        ("graphml", graphml({"r": 0, "g": 9, "b": 9, "Edge Id": 4, "note": "x"}), AB),
        ("gexf", gexf(LISTED("[1, 2]"), 'id="0" title="x" type="listinteger"'), AB),
        ("gexf", gexf(LISTED(3), 'id="0" title="Weight" type="byte"'), {"a-b": 3}),
        ("gexf", gexf(LISTED(0.5), 'id="0" title="weight" type="bigdecimal"'), {"a-b": 0.5}),
    ],
)
def test_what_the_format_settles_is_read_without_a_word(read, suffix, content, expected):
    edges, _, said = read(suffix, content)
    assert (edges, said) == (expected, "")


@pytest.mark.parametrize(
    "suffix, content, expected, message",
    [
        ("paj", f"*Network x\n{ABC}*Edges\n1 2\n*Network y\n{ABC}*Edges\n2 3", AB, "Network y.*8"),
        ("net", f"{ABC}*Edges\n1 2\n{ABC}*Edges\n2 3", AB, "second network"),
        ("paj", f"{ABC}*Edges\n1 2\n*Vector v\n*Vertices 1\n1\n{ABC}*Edges\n2 3", AB, "second"),
        ("net", ABC + "*Edges\n1 2 [1-3]\n2 3 5 [2, 4-*]\n", {"a-b": 1, "b-c": 5}, "times"),
        ("net", "*Vertices 2\n1 a [1-3]\n2 b\n*Edges\n1 2\n", AB, "times"),
        ("net", ABC + '*Arcs :1 "likes"\n1 2\n*Arcs :2 "helps"\n2 3\n', PATH, "likes.*helps"),
        ("net", ABC + "*Arcs\n1 2 1 77\n", AB, "'77'"),
        ("gr", "p sp 2 1\na 1 2 3 77\n", {"1-2": 3}, "'77'"),
        ("sif", "a pp b\nb pd c\n", PATH, "'pd', 'pp'.*merged"),
        ("adjlist", "a 1\nb {'km': 3}\n", AB, "'km'"),
        ("adjlist", "a 1\nb\n", {"a-1": 1}, "If they count"),
        ("gml", gml(graph="hyperedge [ a 1 ]"), AB, "'hyperedge'"),
        ("gml", gml("weight 2 time 7"), {"a-b": 2}, "times in 'time'"),
        ("graphml", graphml({"layer": "x"}, {"layer": "y"}), {"a-b": 2}, "relations in 'layer'"),
        ("graphml", graphml({}, more='<node id="b"/>'), AB, r"ids \['b'\] are merged"),
        ("gexf", gexf().replace("</nodes>", '<node id="a"/></nodes>'), AB, r"ids \['a'\]"),
        ("gexf", gexf('<spells><spell start="4"/></spells>'), AB, "times"),
        ("gexf", gexf(on_edge='weight="2" end="2020-01-01"'), {"a-b": 2}, "times"),
        ("gexf", gexf(changing("weight")), {"a-b": 6}, "changes over time.*last"),
        ("gexf", gexf(changing(0), 'id="0" title="weight"'), {"a-b": 6}, "changes over time.*last"),
    ],
)
def test_what_is_not_read_is_named_in_a_warning(read, suffix, content, expected, message):
    edges, _, said = read(suffix, content)
    assert edges == expected and re.search(message, said)


@pytest.mark.parametrize(
    "suffix, content, message",
    [
        ("net", ABC + "*Triples\n1 2 3\n", r"line 5.*\*Triples"),
        ("net", ABC + '4 "d"\n', "line 5.*'4'"),
        ("net", ABC + "*Matrix\n0 1\n", "line 5.*3 × 3"),
        ("col", "p edge 2 1\nq 1 2\ne 1 2\n", "line 2.*'q'"),
        ("col", "p edge 2 1\ne 1 2\np edge 2 1\n", "line 3.*'p'"),
        ("metis", "\n2 1\n2\n3\n", "line 4.*index"),
        ("adjlist", "a 2\nb {}\n", "counts"),
        ("adjlist", "a 1\nb {'weight': 'x'}\n", "line 2.*no number"),
        ("gml", gml("target 1"), "line 4.*target 1"),
        ("gml", gml(graph="edge [ source 1 target 9 ]"), "no node's id"),
        ("gml", gml() + "\n" + gml(), "2 graphs"),
        ("graphml", graphml({}, more="<hyperedge/>"), "line 4.*<hyperedge>"),
        ("graphml", graphml({})[:-9], "not valid XML"),
        ("graphml", '<!DOCTYPE x [<!ENTITY a "b">]>' + graphml({}), "entities"),
        ("gexf", gexf("<via/>"), "line 4.*<via>"),
    ],
)
def test_what_is_unknown_or_broken_is_refused_by_name(read, suffix, content, message):
    with pytest.raises(ValueError, match=message):
        read(suffix, content)


@pytest.mark.parametrize(
    "suffix, content, options, readings",
    [
        ("gml", gml("capacity 5 km 2"), {}, [{"a-b": 5}, {"a-b": 2}, AB]),
        ("gml", gml('weight "heavy" r 0.5'), {}, [{"a-b": 0.5}, AB]),
        ("graphml", graphml({"km": 5}), {"weight": "miles"}, [{"a-b": 5}, AB]),
        ("graphml", graphml({"km": 5}, {"km": "far"}), {}, [{"a-b": 2}]),
        ("gexf", gexf(LISTED(3)), {}, [{"a-b": 3}, AB]),
        ("adjlist", "a b #hub\n", {}, [AB, {"a-b": 1, "a-#hub": 1}]),
    ],
)
def test_each_option_that_is_advised_gives_its_reading(read, suffix, content, options, readings):
    try:
        said = read(suffix, content, **options)[2]
    except ValueError as error:
        said = str(error)
    advised = [each.split("=") for each in re.search(r"Pass (.*)\.$", said)[1].split(" or ")]
    found = [read(suffix, content, **{name: ast.literal_eval(value)}) for name, value in advised]
    assert [(edges, said) for edges, _, said in found] == [(each, "") for each in readings]


@pytest.mark.parametrize(
    "header",
    [
        "Init node Term node Capacity Length Toll",
        "init_node term_node capacity length toll",
        "From To Capacity (veh/h) Free Flow Time (min) Toll",
        "Init node \tTerm node \tCapacity \tMy own column \tToll",
    ],
)
def test_tntp_names_of_several_words_keep_their_columns(read, header):
    assert read("tntp", tntp(header), weight="capacity")[0] == {"1-2": 90, "2-3": 50}
    assert read("tntp", tntp(header), weight="toll")[0] == {"1-2": 7, "2-3": 8}


def test_tntp_names_that_do_not_fit_the_columns_are_not_guessed(read):
    content = tntp("Init node Term node Capacity My own Toll")
    edges, _, said = read("tntp", content, weight="capacity")
    assert edges == {"1-2": 90, "2-3": 50} and "does not name 5 columns" in said
    with pytest.raises(ValueError, match="no column 'toll'"):
        read("tntp", content, weight="toll")


@pytest.mark.parametrize("suffix", ["metis.gz", "graph.gz"])
def test_too_many_metis_vertices_are_refused_from_the_first_line(read, monkeypatch, suffix):
    monkeypatch.setattr(limits, "MAX_VERTICES", 3_000_000)
    monkeypatch.setattr(line_formats, "edge_table", None)
    with pytest.raises(ValueError, match="3,100,000 vertices, and the limit is 3,000,000"):
        read(suffix, gzip.compress(b"3100000 0\n" + b"\n" * 3_100_000, 1))


def test_many_pajek_sections_all_add_their_edges(read):
    assert read("net", "*Vertices 2\n" + "*Edges\n1 2\n" * 20_000)[0] == {"1-2": 20_000}


def test_a_long_name_is_not_copied_for_each_neighbour(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    assert read("adjlist", "a" * 1000 + " b" * 1000)[0] == {"a" * 1000 + "-b": 1000}
    with pytest.raises(ValueError, match="limit"):
        read("net", "*Vertices 2\n*Arcslist\n" + "1".zfill(1000) + " 2" * 1000)


# A good file with a § wherever something may be added, what to add, and whether it is harmless.
# The addition holds a new word {w} and a new number {n}.
ADDITIONS = [
    ("gml", gml("§", "§"), "{w} [ source 1 target 2 ]", False),
    ("gml", gml("§"), "{w} {n}", False),
    ("gml", gml("§", "§").replace('"a"', '"a" §'), '{w} "text"', True),
    ("graphml", graphml({}, more="§").replace("</edge>", "§</edge>§"), "<{w}/>", False),
    ("graphml", graphml({}).replace("</edge>", "§</edge>"), '<data key="{w}">{n}</data>', False),
    ("graphml", graphml({}).replace("<edge", "<edge §"), '{w}="{n}"', False),
    ("graphml", graphml({}).replace("<node", "<node §"), '{w}="{n}"', True),
    ("gexf", re.sub("(?=</)", "§", gexf()), "<{w}/>", False),
    ("gexf", gexf(on_edge="§"), '{w}="{n}"', False),
    ("gexf", gexf("§"), '<attvalues><attvalue for="{w}" value="{n}"/></attvalues>', False),
    ("net", f"§{ABC}§*Edges\n1 2\n§*Arcslist\n2 3\n§", "*{w}\n1 3\n", False),
    ("net", f"{ABC}§*Edges\n§1 2\n§*Arcslist\n2 3\n§", "{w} 1 3\n", False),
    ("net", f"{ABC}*Edges\n1 2 §\n2 3 4 § c Red §\n", "{w} {n}", False),
    ("net", f"{ABC}*Edges\n1 2 1 §\n*Arcs\n2 3 4 §\n", "{n}", False),
    ("net", ABC.replace('"\n', '" §\n') + "*Edges\n1 2\n", "{w} {n}", True),
    ("gr", "c x\n§p sp 3 2\n§a 1 2 4\n§a 2 3 5\n§", "q {w} {n}\n", False),
    ("gr", "p sp 3 2\na 1 2 4 §\na 2 3 5 §\n", "{n}", False),
    ("metis", "3 2\n2 §\n1 3 §\n2 §\n§", "{n}", False),
    ("metis", "§3 2\n§2\n§1 3\n2\n§", "% {w}\n", True),
    ("sif", "§a pp b\n§b pp c\n§", "a {w} c\n", False),
    ("adjlist", "a b §\nb c §\n§", "# {w} {n}", True),
    ("adjlist", "a 2\nb {§'weight': 2}\nc {§}\n", "'{w}': {n}, ", False),
    ("tntp", "§" + tntp("From To weight b toll").replace("<END", "§<END"), "<{w}> {n}\n", True),
]


@pytest.mark.parametrize("seed", range(len(ADDITIONS)))
def test_an_addition_is_named_or_is_harmless_and_changes_nothing(read, seed):
    suffix, template, addition, harmless = ADDITIONS[seed]
    rng, parts = random.Random(seed), template.split("§")
    before = read(suffix, "".join(parts))
    for place in range(1, len(parts)):
        word, number = "z" + "".join(rng.choices("abcdefgh", k=6)), rng.randrange(10**5, 10**6)
        content = "".join([*parts[:place], addition.format(w=word, n=number), *parts[place:]])
        try:
            after = read(suffix, content)
        except ValueError as error:
            after = None, None, str(error)
        named = re.search(rf"{word}|{number}|line \d|declares", after[2])
        assert after == before if harmless else named, content
