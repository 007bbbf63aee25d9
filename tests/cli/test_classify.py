"""`gfi classify` labels the members of Zachary's karate club."""

import re

import networkx as nx

from tests.cli.inputs import help_of, read_rows, run, write_rows


def test_classify_labels_every_vertex(capsys):
    graph = nx.karate_club_graph()
    clubs = {str(v): "@" + club for v, club in graph.nodes("club")}
    write_rows("karate.csv", graph.edges)
    write_rows("known.csv", list(clubs.items())[::3])
    assert run("classify karate.csv --labels known.csv --out y.csv") == 0
    header, *found = read_rows("y.csv")
    assert header == ["vertex", "label", "confidence"] and len(found) == 34
    assert sum(label == "'" + clubs[vertex] for vertex, label, _ in found) >= 32
    assert re.search(r"validated accuracy: [\d.]+ .*a little optimistic", capsys.readouterr().out)


def test_the_help_introduces_the_words_of_the_summary():
    text = help_of("classify")
    for words in "calls the static graph", "G(delta) joins", "embeds the graph:", "optimistic":
        assert words in text
