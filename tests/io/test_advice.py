"""Where a table can be read in several ways, each option in the message gives one of them."""

import ast
import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pytest

import gfi
from gfi import io
from gfi.cli import main, reading

OPTION = r"\w+=(?:'[^']*'|\[[^\]]*\]|True|False|\d+)"
FLAG = r"--[a-z-]+(?:=(?:'[^']*'|\S*[^\s.,]))?"
ABC = list("abc")
FIT = "-k 2 --out out.csv"


def graph(found):
    return len(found.vertices), found.adjacency.sum() / 2


# For each kind of file: its reader, a summary of the result, and a command that reads it.
KINDS = {
    "graph": (io.read_graph, graph, "classify {} --labels labels.csv --out out.csv"),
    "contacts": (
        io.read_contacts,
        lambda f: (len(f.vertices), f.times[0]),
        f"spectrum --contacts {{}} --window 9 {FIT}",
    ),
    "snapshots": (
        io.read_snapshots,
        lambda f: (len(f.vertices), f.times[0]),
        f"spectrum --snapshots {{}} {FIT}",
    ),
    "layers": (
        io.read_layers,
        lambda f: len(f.names),
        f"spectrum --multiplex {{}} --points p.csv {FIT}",
    ),
    "points": (io.read_points, lambda f: f[0][0].tolist(), f"spectrum --cloud {{}} {FIT}"),
    "signal": (
        lambda p, **o: io.read_signal(p, ABC, **o),
        lambda f: np.ravel(getattr(f, "values", f)).tolist(),
        f"filter --graph abc.csv --signal {{}} {FIT}",
    ),
    "features": (
        lambda p, **o: io.read_features(p, ABC, **o),
        lambda f: (f[0].tolist(), f[1][0, 0].tolist()),
        f"spectrum --graph abc.csv --features {{}} {FIT}",
    ),
    "labels": (
        lambda p, **o: io.read_labels(p, ABC, **o),
        dict,
        "classify abc.csv --labels {} --out out.csv",
    ),
}
MULTIPLEX = "1 1 2 1 / 1 2 3 1 / 1 3 4 1 / 1 4 5 1 / 2 1 3 1 / 2 2 4 1 / 2 3 5 1 / 2 1 5 1"
POINTS = "1,0.5,0.1 / 2,0.4,0.3 / 3,0.9,0.8 / 4,0.2,0.7 / 5,0.6,0.6"
FEATURES = "1,0,a,0.5 / 2,0,b,0.4 / 3,0,c,0.9 / 4,1,a,0.2 / 5,1,b,0.6 / 6,1,c,0.3"
# A file, and what each piece of advice must give, in the order of the message.
CASES = [
    ("graph", MULTIPLEX, [(4, 22), (5, 8)]),
    ("graph", "a;b;1,250 / b;c;2", [(3, 3.25), (3, 1252)]),
    ("graph", "1 2 1082040961 / 2 3 1082040962", [(3, 2164081923), (3, 2)]),
    ("graph", "1 2 3 / 2 3 1 / 3 1 2", [(3, 6), (3, 6)]),
    ("graph", ",a,b,c,sum / a,0,1,2,3 / b,1,0,4,5 / c,2,4,0,6", [(3, 7)]),
    ("graph", "a,b / #c,b", [(3, 2), (2, 1)]),
    ("graph", "source,target / age,bmi / % fat,bmi", [(3, 2), (2, 1)]),
    ("graph", "//cdn.a.com b.com / b.com c.com", [(3, 2), (2, 1)]),
    ("graph", "source,target / #1,#2 / 1,2 / 2,3", [(5, 3), (3, 2)]),
    ("graph", "Hall,Room # 2 / Hall,Room # 3", [(3, 2)]),
    ("graph", "gene1,gene2 / TP53,MDM2 / EGFR,GRB2", [(4, 2), (6, 3)]),
    ("graph", "source,target,cost / a,b,$2.50 / b,c,$3", [(3, 2)]),
    ("graph", "source,target,km / a,b,1 / b,c,2 / c,d,3", [(4, 6), (4, 3)]),
    ("graph", "New York Boston / Boston Chicago", [(4, 2)]),
    ("graph", "a b 1 / b a 3", [(2, 3), (2, 4)]),
    ("graph", "source,target,Length (km),'R' / a,b,7,2 / b,c,4,3", [(3, 11), (3, 5), (3, 2)]),
    ("graph", "p,q,size / a,b,7 / b,c,4", [(3, 11), (3, 2)]),
    ("graph", "source,target,mood / a,b,x / b,c,x / c,d,y", [(4, 3)]),
    ("graph", "year,source,target / 2001,a,b / 2002,a,b", [(2, 2)]),
    ("graph", "user,movie / 1,2 / 2,3", [(4, 2), (3, 2)]),
    ("graph", "a,b / b,c,x / c,a", [(3, 3)]),
    ("graph", "a,b,1 / b,c, / c,a,2 / c,d,2", [(4, 5)]),
    ("graph", "a b {'load': 2} / b c {'load': 3}", [(3, 5), (3, 2)]),
    ("contacts", "0 1 2 / 1 2 0 / 2 0 1", [(3, 2), (3, 1), (3, 0)]),
    ("contacts", "01/02/1970 10:00,a,b / 01/03/1970 10:00,b,c", [(3, 2714400), (3, 122400)]),
    ("contacts", "source,target,date / a,b,45123.5 / b,c,45124.5", [(3, 1689508800), (3, 45123.5)]),
    ("contacts", "a,b,19700102 / b,c,19700103", [(3, 86400), (3, 19700102)]),
    ("contacts", "year,day,from,to,at / 1,2,a,b,1970-01-02", [(2, 1), (2, 2), (2, 86400)]),
    ("contacts", "start,end,source,target / 5,1,a,b / 6,7,b,c", [(3, 5)]),
    ("snapshots", "1 2 5 10 / 2 3 6 20 / 3 1 7 20", [(3, 5), (3, 10)]),
    ("layers", "source,target,type,kind / a,b,x,p / b,c,x,q / c,a,y,r", [2, 3]),
    ("points", f"it,x,y / {POINTS}", [[0.5, 0.1], [1, 0.5, 0.1]]),
    ("points", "x,y,id / 5,1,7 / 4,2,9", [[5, 1]]),
    ("points", POINTS, [[0.5, 0.1], [1, 0.5, 0.1]]),
    ("signal", "a,5,1 / b,4,2 / c,7,3", [[5, 4, 7], [5, 1, 4, 2, 7, 3]]),
    ("signal", "vertex,x,mood / a,5,p / b,4,p / c,7,q", [[5, 4, 7]]),
    ("signal", "a,5 / z,1 / b,4 / c,7", [[5, 4, 7]]),
    ("features", f"it,time,vertex,x / {FEATURES}", [([0, 1], [0.5]), ([0, 1], [1, 0.5])]),
    ("features", "z,a,b,c / 61,1,2,3 / 48,4,5,6", [([48, 61], [4]), ([0, 1], [1])]),
    ("features", "z,a,b,c / 41,1,2,3 / 48,4,5,6", [([41, 48], [1]), ([0, 1], [1])]),
    ("features", "t,month,vertex,x / 0,5,a,1 / 0,5,b,3 / 0,5,c,2", [([0], [1]), ([0], [5, 1])]),
    ("labels", "vertex,age,party / a,30,p / b,40,q", [{0: "30", 1: "40"}, {0: "p", 1: "q"}]),
    ("labels", "Id,Label,part / a,Al,4 / b,Bo,2", [{0: "Al", 1: "Bo"}, {0: "4", 1: "2"}]),
    ("labels", "a,x / b,-1 / c,y", [{0: "x", 1: "-1", 2: "y"}]),
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("abc.csv").write_text("a,b\nb,c\n")


def message(read, **options):
    """The error, or else the first warning."""
    with warnings.catch_warnings(action="error"):
        try:
            read("my table.csv", **options)
        except (ValueError, UserWarning) as error:
            return str(error)
    return ""


@pytest.mark.parametrize("kind, text, expected", CASES, ids=range(len(CASES)))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_advice_works_in_python(kind, text, expected):
    read, summary, _ = KINDS[kind]
    Path("my table.csv").write_text(text.replace(" / ", "\n"))
    said, found = message(read), []
    for advice in re.findall(rf"{OPTION}(?:, {OPTION})*", said):
        call = ast.parse(f"read({advice})", mode="eval").body
        options = {each.arg: ast.literal_eval(each.value) for each in call.keywords}
        assert message(read, **options) != said
        found.append(summary(read("my table.csv", **options)))
    assert found == expected, said


@pytest.mark.parametrize("kind, text, expected", CASES, ids=range(len(CASES)))
def test_advice_works_on_the_command_line(kind, text, expected, monkeypatch, capsys):
    _, summary, command = KINDS[kind]
    Path("my table.csv").write_text(text.replace(" / ", "\n"))
    read, found = reading.read, []

    def read_and_stop(reader, path, *more):
        result = read(reader, path, *more)
        if path.name == "my table.csv":
            found.append(summary(result))
            raise KeyboardInterrupt
        return result

    monkeypatch.setattr(reading, "read", read_and_stop)
    line = shlex.split(command.format("'my table.csv'"))
    main(line)
    said = capsys.readouterr().err.splitlines()[0]
    found.clear()
    for advice in re.findall(
        rf"{FLAG}(?: {FLAG})*", said[said.lower().rindex("pass ") :] if "merged" in said else said
    ):
        if advice != "--order":
            assert main(line + shlex.split(advice)) == 130, advice
            assert said not in capsys.readouterr().err
    assert found == expected, said


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--header other.csv=yes", "other.csv, which is no input"),
        ("--coordinates x", "--coordinates goes with --cloud"),
        ("--values x", "go with --signal"),
        ("--ignore x", "no column 'x' among 'a', 'b'"),
    ],
)
def test_a_flag_without_an_effect_is_refused(flags, cause, capsys):
    assert main(shlex.split(f"spectrum --snapshots abc.csv abc.csv {FIT} {flags}")) == 2
    assert cause in capsys.readouterr().err


def test_weights_that_count_up_are_no_row_numbers(monkeypatch):
    def fit(*_, at, **__):
        assert at.tolist() == [[1, 0.5], [2, 0.5], [3, 0.5]]
        raise KeyboardInterrupt

    monkeypatch.setattr(gfi, "fit", fit)
    Path("p.csv").write_text("1,0.5\n2,0.5\n3,0.5\n")
    assert main(shlex.split(f"spectrum --layers abc.csv abc.csv --points p.csv {FIT}")) == 130
