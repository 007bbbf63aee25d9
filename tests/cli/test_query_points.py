"""The values of t at which a command answers, by default and with --at, --count or --points."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csgraph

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
