import csv
import re
import shutil
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from gfi.cli import main
from tests import reference

STORED = Path(__file__).parents[1] / "stored"
NAMES = ["=1+1", "007", "7", "d", "e", "f"]
RNG = np.random.default_rng(0)
WEIGHTS = np.triu(RNG.uniform(0.1, 1, (2, 6, 6)), 1)
FEATURES, SIGNAL = RNG.uniform(0.1, 1, (2, 6, 3)), RNG.standard_normal(6)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pairs = list(zip(*np.triu_indices(6, 1)))
    table("x.csv", list(zip(NAMES, SIGNAL))[::-1])
    table("a.csv", [(NAMES[u], NAMES[v], WEIGHTS[0, u, v]) for u, v in pairs])
    table("b.csv", [(NAMES[u], NAMES[v], WEIGHTS[1, u, v]) for u, v in pairs[::-1]])
    table("f.csv", [(t, name, *FEATURES[t, v]) for t in (0, 1) for v, name in enumerate(NAMES)])
    long = [(t, NAMES[u], NAMES[v], WEIGHTS[t, u, v]) for t in (0, 1) for u, v in pairs]
    table("l.csv", [("year", "source", "target", "weight"), *long])
    table("c.csv", [("t", "i", "j")] + [(WEIGHTS[0, u, v], NAMES[u], NAMES[v]) for u, v in pairs])


def table(name, rows):
    with open(name, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


def rows(name):
    with open(name, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def gfi(line):
    return main(line.split())


MIDDLE = FEATURES.mean(axis=0)
SOURCES = {
    "--snapshots a.csv b.csv": WEIGHTS.mean(axis=0),
    "--snapshots l.csv": WEIGHTS.mean(axis=0),
    "--contacts c.csv --window 0.5": np.triu(np.exp(-2 * (WEIGHTS[0] - 0.5) ** 2), 1),
    "--graph a.csv --features f.csv": WEIGHTS[0] * (1 - cdist(MIDDLE, MIDDLE, "cosine")),
}


@pytest.mark.parametrize("source", SOURCES)
def test_filter_matches_the_exact_filter_and_reuses_its_model(source, capsys):
    common = "--signal x.csv --at 0.5 --heat 2"
    assert gfi(f"filter {source} -k 3 {common} --out y.csv --save m.npz") == 0
    assert "estimated error" in capsys.readouterr().out
    operator = csgraph.laplacian(SOURCES[source] + SOURCES[source].T, normed=True)
    expected = reference.filtered(operator, 3, SIGNAL, lambda x: np.exp(-2 * x))
    header, values = rows("y.csv")
    assert header == ["t", "'=1+1", *NAMES[1:]]
    np.testing.assert_allclose(np.array(values[1:], float), expected, atol=1e-5)
    assert gfi(f"filter --model m.npz {common} --out y.npz") == 0
    with np.load("y.npz") as result:
        assert result["vertices"].tolist() == NAMES
        np.testing.assert_allclose(result["filtered"], [expected], atol=1e-5)


@pytest.mark.parametrize("save", ["", "--save m.npz"])
def test_a_missed_tolerance_is_a_nonzero_exit(save, capsys, fake_clock):
    assert (
        gfi(
            "filter --snapshots a.csv b.csv -k 2 --tol 1e-12 --max-seconds 1e-9 --signal x.csv "
            f"--out y.csv --count 100 {save}"
        )
        == 3
    )
    assert "--max-seconds" in capsys.readouterr().err and len(rows("y.csv")) == 101


def test_snapshots_are_solved_at_their_own_times_and_nowhere_else(capsys):
    line = "filter --snapshots a.csv b.csv a.csv --times 2 3 7 -k 3 --signal x.csv --out y.csv"
    assert gfi(line) == 0
    assert "at 3 points" in capsys.readouterr().out
    found = np.array(rows("y.csv")[1:], float)
    for row, t, weights in zip(found, [2, 3, 7], WEIGHTS[[0, 1, 0]], strict=True):
        operator = csgraph.laplacian(weights + weights.T, normed=True)
        expected = reference.filtered(operator, 3, SIGNAL, np.ones_like)
        np.testing.assert_allclose(row, [t, *expected], atol=1e-9)
    for more, times in ("--interval 2.5 7", ["3.0", "7.0"]), ("--count 2", ["2.0", "7.0"]):
        assert gfi(f"{line} {more}") == 0 and [row[0] for row in rows("y.csv")[1:]] == times


def test_a_snapshot_that_falls_apart_is_named_and_the_others_are_written(capsys):
    table("apart.csv", [(*NAMES[:2], 1), (*NAMES[2:4], 1), (*NAMES[4:], 1)])
    assert gfi("filter --snapshots a.csv apart.csv b.csv -k 2 --signal x.csv --out y.csv") == 3
    assert "At t = 1 the graph has 3 components" in capsys.readouterr().err
    operator = csgraph.laplacian(WEIGHTS[1] + WEIGHTS[1].T, normed=True)
    expected = reference.filtered(operator, 2, SIGNAL, np.ones_like)
    np.testing.assert_allclose(np.array(rows("y.csv")[3][1:], float), expected, atol=1e-9)


def test_a_saved_model_of_given_points_answers_at_those(capsys):
    table("v.csv", [("007", 1), ("Zoë", 0), ("c", 0)])
    shutil.copy(STORED / "version_3_points.npz", "m.npz")
    line = "filter --model m.npz --signal v.csv --out y.csv"
    assert gfi(line) == 0
    found = np.array(rows("y.csv")[1:], float)
    np.testing.assert_allclose(found[:, :2], np.c_[[0.3, 0.9], np.cos([0.3, 0.9]) ** 2])
    assert gfi(f"{line} --at 0.5") == 2 and "nearest is 0.3" in capsys.readouterr().err


@pytest.mark.parametrize(
    "line, cause",
    [
        ("filter --contacts no.csv --window 1 -k 2 --signal x.csv --out y.csv", "no.csv"),
        ("filter --contacts c.csv -k 2 --signal x.csv --out y.csv", "--window"),
        ("filter --contacts c.csv --window 1 -k 20 --signal x.csv --out y.csv", "out of range"),
        ("filter --contacts c.csv --window 1 -k 2 --signal x.csv --out x.csv", "overwrite"),
        ("filter --contacts c.csv --window 1 -k 2 --signal x.csv --out y.csv --at 9", "outside"),
        ("filter --model x.csv --signal a.csv --out y.csv", "not an .npz"),
        (
            "filter --contacts c.csv --window 1 --weight w -k 2 --signal x.csv --out y.csv",
            "no column",
        ),
        ("filter --snapshots a.csv b.csv --end 2 -k 2 --signal x.csv --out y.csv", "--end goes"),
        ("filter --contacts c.csv --window 1y -k 2 --signal x.csv --out y.csv", "not a number or a duration"),
        ("filter --signal x.csv --out y.csv", "required"),
        ("classify a.csv --labels c.csv --out y.csv", "unknown vertex"),
    ],
)
def test_a_mistake_is_one_line(line, cause, capsys):
    with pytest.raises(SystemExit, match="2"):
        sys.exit(gfi(line))
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message


def test_classify_labels_every_vertex(capsys):
    graph = nx.karate_club_graph()
    clubs = {str(v): "@" + club for v, club in graph.nodes("club")}
    table("karate.csv", graph.edges)
    table("known.csv", list(clubs.items())[::3])
    assert gfi("classify karate.csv --labels known.csv --out y.csv") == 0
    header, *found = rows("y.csv")
    assert header == ["vertex", "label", "confidence"] and len(found) == 34
    assert sum(label == "'" + clubs[vertex] for vertex, label, _ in found) >= 32
    assert "validated accuracy" in capsys.readouterr().out


def test_the_demo_runs_as_a_module(tmp_path):
    output = subprocess.check_output(
        [sys.executable, "-m", "gfi", "demo", "--out", "new"], text=True
    )
    assert float(output.split("random t:")[1].split()[0]) < 1e-6 and "speed-up" in output
    assert (tmp_path / "new/demo.png").read_bytes().startswith(b"\x89PNG")


def test_dated_and_weighted_contacts_take_durations_and_give_dates(capsys):
    pairs = list(zip(*np.triu_indices(6, 1)))
    rows_ = [
        (NAMES[u], NAMES[v], f"2024-03-0{1 + (u + v) % 5}", WEIGHTS[0, u, v]) for u, v in pairs
    ]
    table("d.csv", [("from", "to", "date", "size"), *rows_])
    line = "filter --contacts d.csv --weight size --window 1d12h -k 3 --signal x.csv --out y.csv"
    assert gfi(f"{line} --interval 2024-03-02 3d --at 2024-03-03 --dates") == 0
    assert re.search(r"weight 'size'.*6 vertices, 15 edges.*2024-03-05", capsys.readouterr().out)
    weights = WEIGHTS[0] * np.exp(-((np.add.outer(range(6), range(6)) % 5 - 2) ** 2) / 4.5)
    expected = reference.filtered(
        csgraph.laplacian(weights + weights.T, normed=True), 3, SIGNAL, np.ones_like
    )
    assert rows("y.csv")[1][0] == "2024-03-03T00:00:00"
    np.testing.assert_allclose(np.array(rows("y.csv")[1][1:], float), expected, atol=1e-5)


def test_like_warnings_from_many_files_come_once(capsys):
    for count, name in enumerate("ab", 1):
        table(f"{name}.csv", rows(f"{name}.csv") + [("d", "d", 1)] * count)
    assert gfi("filter --snapshots a.csv b.csv -k 2 --signal x.csv --out y.csv") == 0
    (warning,) = capsys.readouterr().err.splitlines()
    assert "self-loop" in warning and "2 files" in warning


def test_layers_are_filtered_at_a_file_of_points():
    table("p.csv", [("a", "b"), (0.3, 0.9), (1, 0.5)])
    common = "--points p.csv --signal x.csv --out y.csv"
    layers = [csgraph.laplacian(each + each.T, normed=True) for each in WEIGHTS]
    expected = reference.filtered(0.3 * layers[0] + 0.9 * layers[1], 3, SIGNAL, np.ones_like)
    for source in "--layers a.csv b.csv --range 0.2 1 --range 0.5 1 -k 3 --save m", "--model m":
        assert gfi(f"filter {source} {common}") == 0
        np.testing.assert_allclose(
            np.array(rows("y.csv")[1], float), [0.3, 0.9, *expected], atol=1e-5
        )


def test_three_blobs_suggest_three_clusters_and_get_them(capsys, tmp_path):
    noise = np.random.default_rng(1).standard_normal((60, 3))
    points = np.repeat(3 * np.eye(3), 20, axis=0) + 0.4 * noise
    table("cloud.csv", [(f"p{i}", *row) for i, row in enumerate(points)])
    source = "--cloud cloud.csv --neighbors 25 --tol 1e-3 --count 5"
    assert gfi(f"spectrum {source} -k 6 --out values.csv") == 0
    assert "suggested k: 3" in capsys.readouterr().out and len(rows("values.csv")[0]) == 7
    assert gfi(f"cluster {source} --clusters 3 --out labels.csv") == 0
    assert [row[1:] for row in rows("labels.csv")[1:]] == [sorted("012" * 20)] * 5
    for name in "values", "labels":
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
