"""What the commands write: safe in a spreadsheet, on any terminal, and with advice that works."""

import contextlib
import csv
import io
import itertools
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import gfi
from gfi._util import naming
from gfi.cli import main, output

RISKY = ["a;=2+2;", "=A", "'=A", 'b;"@x', "c\t+1", "d,-e"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(output, "saved_axes", mock.MagicMock())  # drawing takes most of the time
    monkeypatch.setattr(gfi, "plots", mock.MagicMock())
    rows = [("a", "b", 1), ("b", "c", 1), ("a", "c", -1)]  # its signed Laplacian has 1, 1 and 4
    table("g.csv", "source,target,weight", rows)
    table("s.csv", "source,target,weight,time", [(*row, t) for row in rows for t in (0, 1)])
    table("m.csv", "source,target,weight,layer", [(*row, x) for row in rows for x in "xy"])
    table("f.csv", "time,vertex,x1,x2", [(t, name, 1, 2) for t in (0, 1) for name in "abc"])
    table("p.csv", "x,y", [(0.5, 0.5)])
    table("x.csv", "vertex,value", zip("abc", (1, 0, 0)))


def table(name, header, rows):
    with open(name, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header.split(","), *rows])


def cells(name, delimiter=","):
    with open(name, newline="", encoding="utf-8") as file:
        return list(csv.reader(file, delimiter=delimiter))


def two_triangles(header, names, classes):
    pairs = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (4, 5), (5, 3)]
    table("e.csv", header, [(names[i], names[j]) for i, j in pairs])
    table("l.csv", "vertex,label", [(names[i], classes[i // 3]) for i in (0, 1, 4, 5)])


def run(line):
    return main(line.split())


def test_every_text_comes_back_from_its_escape():
    for letters in itertools.product(["", *"a1=-;\t\n'\" "], repeat=4):
        text = "".join(letters)
        assert naming.unescaped(naming.escaped(text)) == text
    for text in "a-b", "O'Neil", "'s", "-7", "-0.5", "a, b":
        assert naming.escaped(text) == naming.unescaped(text) == text


def test_no_separator_uncovers_a_formula_and_the_names_match_again():
    two_triangles("source,target", RISKY, ["=A", "B,-C"])
    table("x.csv", "vertex,value", zip(RISKY, range(1, 7)))
    assert run("classify e.csv --labels l.csv --delimiter , --out labels.csv") == 0
    assert run("filter --graph e.csv -k 6 --signal x.csv --out signal.csv") == 0
    assert run("cluster --snapshots e.csv e.csv --clusters 2 --out clusters.csv") == 0
    for name, delimiter in itertools.product(["labels", "signal", "clusters"], ",;\t"):
        found = itertools.chain(*cells(f"{name}.csv", delimiter))
        assert [cell for cell in found if cell.lstrip().startswith(tuple("=+-@"))] == []
    labels = gfi.io.read_labels("labels.csv", RISKY[::-1])
    assert [labels[row] == labels[0] for row in range(6)] == [True] * 3 + [False] * 3
    np.testing.assert_allclose(gfi.io.read_features("signal.csv", RISKY)[1].ravel(), range(1, 7))


def test_names_match_with_an_apostrophe_only_at_their_start():
    names = ["=1+1", "a;=2", "=a;=b", "=a;'=c", "'=A", " @x", "-3"]
    written = ["'=1+1", "a;=2", "'=a;=b", "'=a;'=c", "'=A", "' @x", "-3"]
    assert gfi.graphs.arrange(dict(zip(written, range(7))), names).tolist() == list(range(7))


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_what_the_terminal_cannot_show_is_escaped(encoding, monkeypatch):
    def shown(line, name="stdout"):
        stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        with monkeypatch.context() as patch, contextlib.suppress(SystemExit):
            patch.setattr(sys, name, stream)
            assert run(line) == (0 if name == "stdout" else 2)
        return stream.buffer.getvalue().decode(encoding)

    two_triangles("źródło,cel", range(1, 7), "xy")
    assert r"\u017ar" in shown("classify e.csv --labels l.csv --out out.csv")
    assert [row[1] for row in cells("out.csv")[1:]] == list("xxxyyy")
    assert r"wrote \u017a.csv" in shown("spectrum --snapshots e.csv e.csv --out ź.csv")
    assert r"\u017a.txt" in shown("spectrum --snapshots ź.txt --out out.csv", "stderr")
    assert r"\u017a" in shown("ź", "stderr")
    for command in "", "demo", "filter", "reconstruct", "spectrum", "cluster", "classify":
        assert "usage" in shown(f"{command} --help")


@pytest.mark.parametrize(
    "source",
    [
        "--snapshots s.csv --at 0.5",
        "--snapshots g.csv g.csv --at 0.5",
        "--graph g.csv --features f.csv --at 0.5",
        "--layers g.csv g.csv --points p.csv",
        "--multiplex m.csv --points p.csv",
    ],
)
def test_negative_weights_ask_for_a_flag_that_gives_the_signed_spectrum(source, capsys):
    line = f"spectrum {source} --laplacian combinatorial --out out.csv"
    assert run(line) == 2 and "--signed" in capsys.readouterr().err
    assert run(f"{line} --signed") == 0
    np.testing.assert_allclose(np.array(cells("out.csv")[1][-3:], float), [1, 1, 4])


def test_a_fixed_graph_may_be_signed():
    flags = "--laplacian combinatorial -k 3 --taps 0 1"
    assert run(f"filter --graph g.csv --signed {flags} --signal x.csv --out out.csv") == 0
    np.testing.assert_allclose(np.array(cells("out.csv")[1][1:], float), [2, -1, 1])


@pytest.mark.parametrize(
    "source",
    [
        "--contacts s.csv --window 1",
        "--cloud p.csv",
        "--meshes frames",
        "--model m.npz",
        "--snapshots s.csv --laplacian adjacency",
    ],
)
def test_signed_is_refused_where_it_has_no_effect(source, capsys):
    assert run(f"spectrum {source} --signed --out out.csv") == 2
    assert "error: --signed" in capsys.readouterr().err


@pytest.mark.parametrize("flags", ["", "--range 0.2 0.5", "--range 2 3 --count 3", "--at 1"])
@pytest.mark.parametrize("source", ["--layers g.csv g.csv", "--multiplex m.csv"])
def test_layers_ask_for_points_and_show_a_row_that_works(source, flags, capsys):
    line = f"spectrum {source} --signed --out out.csv"
    assert run(f"{line} {flags}") == 2
    message = capsys.readouterr().err
    assert f"{source.split()[0]} needs --points" in message
    Path("p.csv").write_text(message.rpartition(": ")[2])
    assert run(f"{line} {flags.partition('--count')[0].partition('--at')[0]} --points p.csv") == 0


def test_points_that_do_not_suit_the_source_are_refused(capsys):
    for source, cause in ("--layers g.csv g.csv g.csv", "2 weights"), ("--snapshots s.csv", "goes"):
        assert run(f"spectrum {source} --signed --points p.csv --out out.csv") == 2
        assert cause in capsys.readouterr().err
