"""The values of t at which a command answers, by default and with --at, --count or --points."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csgraph

import gfi
from tests import reference
from tests.cli.inputs import SIGNAL, WEIGHTS, read_rows, run, write_rows

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.usefixtures("two_graphs")
def test_snapshots_are_solved_at_their_own_times_and_nowhere_else(capsys):
    line = "filter --snapshots a.csv b.csv a.csv --times 2 3 7 -k 3 --signal x.csv --out y.csv"
    assert run(line) == 0
    assert "at 3 points" in capsys.readouterr().out
    found = np.array(read_rows("y.csv")[1:], float)
    for row, t, weights in zip(found, [2, 3, 7], WEIGHTS[[0, 1, 0]], strict=True):
        operator = csgraph.laplacian(weights + weights.T, normed=True)
        expected = reference.filtered(operator, 3, SIGNAL, np.ones_like)
        np.testing.assert_allclose(row, [t, *expected], atol=1e-9)
    for more, times in ("--interval 2.5 7", ["3.0", "7.0"]), ("--count 2", ["2.0", "7.0"]):
        assert run(f"{line} {more}") == 0 and [row[0] for row in read_rows("y.csv")[1:]] == times


@pytest.mark.usefixtures("two_graphs")
def test_a_saved_model_of_given_points_answers_at_those(capsys):
    write_rows("v.csv", [("007", 1), ("Zoë", 0), ("c", 0)])
    shutil.copy(STORED / "version_3_points.npz", "m.npz")
    line = "filter --model m.npz --signal v.csv --out y.csv"
    assert run(line) == 0
    found = np.array(read_rows("y.csv")[1:], float)
    np.testing.assert_allclose(found[:, :2], np.c_[[0.3, 0.9], np.cos([0.3, 0.9]) ** 2])
    assert run(f"{line} --at 0.5") == 2 and "nearest is 0.3" in capsys.readouterr().err


@pytest.mark.usefixtures("two_graphs")
def test_layers_are_filtered_at_a_file_of_points():
    write_rows("p.csv", [("a", "b"), (0.3, 0.9), (1, 0.5)])
    common = "--points p.csv --signal x.csv --out y.csv"
    layers = [csgraph.laplacian(each + each.T, normed=True) for each in WEIGHTS]
    expected = reference.filtered(0.3 * layers[0] + 0.9 * layers[1], 3, SIGNAL, np.ones_like)
    for source in "--layers a.csv b.csv --range 0.2 1 --range 0.5 1 -k 3 --save m", "--model m":
        assert run(f"filter {source} {common}") == 0
        np.testing.assert_allclose(
            np.array(read_rows("y.csv")[1], float), [0.3, 0.9, *expected], atol=1e-5
        )


@pytest.mark.usefixtures("signed_triangle")
@pytest.mark.parametrize("flags", ["", "--range 0.2 0.5", "--range 2 3 --count 3", "--at 1"])
@pytest.mark.parametrize("source", ["--layers g.csv g.csv", "--multiplex m.csv"])
def test_layers_ask_for_points_and_show_a_row_that_works(source, flags, capsys):
    line = f"spectrum {source} --signed --out out.csv"
    assert run(f"{line} {flags}") == 2
    message = capsys.readouterr().err
    assert f"{source.split()[0]} needs --points" in message
    Path("p.csv").write_text(message.rpartition(": ")[2])
    assert run(f"{line} {flags.partition('--count')[0].partition('--at')[0]} --points p.csv") == 0


@pytest.mark.usefixtures("signed_triangle")
def test_points_that_do_not_suit_the_source_are_refused(capsys):
    for source, cause in ("--layers g.csv g.csv g.csv", "2 weights"), ("--snapshots s.csv", "goes"):
        assert run(f"spectrum {source} --signed --points p.csv --out out.csv") == 2
        assert cause in capsys.readouterr().err


WEEKS = np.array(["2011-06-06", "2011-06-13"], "datetime64[D]")


@pytest.mark.usefixtures("signed_triangle")
@pytest.mark.parametrize(
    "flags, asked, nearest",
    [
        ("--at 2011-06-13 2011-06-07", "2011-06-07", "2011-06-06"),
        ("--at 2011-06-12T09:30", "2011-06-12T09:30", "2011-06-13"),
        ("--dates --at 1d", "2011-06-07", "2011-06-06"),
        ("--at 1307404800", "1307404800.0", "1307318400.0"),
    ],
)
def test_a_t_that_a_model_lacks_is_named_as_typed_with_advice_in_flags(
    flags, asked, nearest, capsys
):
    gfi.save("m.npz", gfi.fit(gfi.families.snapshots(WEEKS, WEIGHTS + WEIGHTS.mT), 2, at=WEEKS))
    line = "spectrum --model m.npz --out y.csv"
    assert run(f"{line} {flags}") == 2
    message = capsys.readouterr().err
    assert f"t = {asked} is not one of the 2 points" in message
    assert f"nearest is {nearest}. Leave out --at" in message and "--save" in message
    assert "at=" not in message and "gfi.fit" not in message
    assert run(f"{line} --at {nearest}") == 0
    assert run(f"{line} --at nan") == 2 and "Pass finite values" in capsys.readouterr().err


def test_weights_that_a_model_lacks_are_named_with_advice_in_flags(capsys):
    family = gfi.families.layers(list(WEIGHTS + WEIGHTS.mT))
    gfi.save("m.npz", gfi.fit(family, 2, at=[[0.5, 1.0], [1.0, 0.5]]))
    write_rows("p.csv", [(0.5, 1.0), (0.9, 0.5)])
    assert run("spectrum --model m.npz --points p.csv --out y.csv") == 2
    message = capsys.readouterr().err
    assert "t = [0.9, 0.5] is" in message and "is [1.0, 0.5]. Leave out --points" in message


def test_a_date_outside_the_interval_of_a_model_is_answered_in_dates(capsys):
    gfi.save("m.npz", gfi.fit(gfi.families.snapshots(WEEKS, WEIGHTS + WEIGHTS.mT), 1))
    assert run("spectrum --model m.npz --at 2011-07-01 --out y.csv") == 2
    assert "range ('2011-06-06T00:00:00', '2011-06-13T00:00:00')" in capsys.readouterr().err
