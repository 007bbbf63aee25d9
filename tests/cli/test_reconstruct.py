"""`gfi reconstruct` fills in missing values, and says where it cannot."""

import re
from pathlib import Path

import numpy as np
import pytest

import gfi
from tests.cli.inputs import HOLES, LETTERS, SMOOTH, SNAPSHOTS, long_table, read_result, run


@pytest.mark.usefixtures("daily_graphs")
@pytest.mark.parametrize(
    "table, style",
    [
        (HOLES, {}),
        (HOLES.drop(columns="f"), {"na_rep": "NA", "sep": " "}),
        (HOLES, {"sep": ";", "decimal": ","}),
        (long_table(HOLES), {"sep": "\t"}),
    ],
)
def test_empty_cells_get_the_values_of_a_smooth_signal(table, style):
    table.to_csv("x.csv", **style)
    assert run(f"reconstruct {SNAPSHOTS}") == 0
    np.testing.assert_allclose(read_result(), SMOOTH, atol=1e-9)
    np.testing.assert_allclose(read_result().mask(HOLES.isna().to_numpy()), HOLES, rtol=1e-13)


@pytest.mark.usefixtures("daily_graphs")
def test_too_few_cells_name_the_time_and_a_row_without_any_stays_empty(capsys):
    table = HOLES.copy()
    table.iloc[1, 1:] = table.iloc[2] = np.nan
    table.to_csv("x.csv", sep="\t")
    command = "reconstruct --graph graph.csv -k 3 --signal x.csv --out y.csv"
    assert run(command) == 2 and not Path("y.csv").exists()
    advice = re.search(r"t = 2024-01-02 .*pass (\S+),", capsys.readouterr().err)[1]
    assert run(f"{command} {advice}") == 0
    assert re.search("6 cells stay empty. At t = 2024-01-03", capsys.readouterr().err)
    np.testing.assert_allclose(read_result()[1:], [[table.iloc[1, 0]] * 6, [np.nan] * 6])


def test_the_readers_give_nan_for_what_is_missing():
    Path("x.csv").write_text("b,\nc,n/a\na,1.5\ne,-2\n")
    found = gfi.io.read_signal("x.csv", LETTERS, allow_missing=True)
    np.testing.assert_array_equal(found, [1.5, np.nan, np.nan, np.nan, -2, np.nan])
    times, values = gfi.io.read_features(HOLES, LETTERS, allow_missing=True)
    np.testing.assert_array_equal(values[..., 0], HOLES)
    assert times.tolist() == [1704067200, 1704153600, 1704240000]
