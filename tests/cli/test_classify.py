"""`gfi classify` labels the members of Zachary's karate club."""

import networkx as nx

from tests.cli.inputs import read_rows, run, write_rows


def test_classify_labels_every_vertex(capsys):
    graph = nx.karate_club_graph()
    clubs = {str(v): "@" + club for v, club in graph.nodes("club")}
    write_rows("karate.csv", graph.edges)
    write_rows("known.csv", list(clubs.items())[::3])
    assert run("classify karate.csv --labels known.csv --out y.csv") == 0
    header, *found = read_rows("y.csv")
    assert header == ["vertex", "label", "confidence"] and len(found) == 34
    assert sum(label == "'" + clubs[vertex] for vertex, label, _ in found) >= 32
    assert "validated accuracy" in capsys.readouterr().out
