"""The table of --signal: its layouts, and how its times are matched with the graph's."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.inputs import (
    DAILY_GRAPHS,
    DAILY_SIGNAL,
    DAYS,
    HOLES,
    LETTERS,
    MODES,
    SNAPSHOTS,
    long_table,
    read_result,
    run,
)


@pytest.mark.usefixtures("daily_graphs")
@pytest.mark.parametrize(
    "table, flags",
    [
        (DAILY_SIGNAL.iloc[::-1, ::-1], ""),
        (DAILY_SIGNAL.rename_axis(None), ""),
        (long_table(DAILY_SIGNAL).iloc[::-1], ""),
        (DAILY_SIGNAL.T.iloc[::-1, ::-1], "--varying"),
        (DAILY_SIGNAL.assign(z=0).T.iloc[:, ::-1].rename_axis("name"), "--varying --skip-unknown"),
        (DAILY_SIGNAL.assign(z=0).iloc[::-1].rename_axis("when"), "--skip-unknown"),
        (DAILY_SIGNAL.iloc[::-1].reset_index().set_index("c"), ""),
        (DAILY_SIGNAL.set_index("a"), "--varying"),
        (DAILY_SIGNAL.set_axis([f"0{day}/01/2024" for day in "123"]), "--date-format %d/%m/%Y"),
    ],
)
def test_each_row_is_filtered_on_the_graph_of_its_time(table, flags):
    table.to_csv("x.csv")
    if "date-format" in flags:
        text = re.sub(r"2024-01-(..)", r"\1/01/2024", Path("graphs.csv").read_text())
        Path("graphs.csv").write_text(text)
    assert run(f"filter {SNAPSHOTS} --dates {flags}") == 0
    expected = np.einsum("tnk,tmk,tm->tn", MODES, MODES, DAILY_SIGNAL)
    np.testing.assert_allclose(read_result(), expected, atol=1e-10)
    assert [day[:10] for day in read_result().index] == DAYS and list(read_result()) == LETTERS


@pytest.mark.usefixtures("daily_graphs")
def test_rows_without_times_stay_several_signals():
    DAILY_SIGNAL.to_csv("x.csv", index=False)
    assert run(f"filter {SNAPSHOTS}") == 0
    assert read_result()["signal"].tolist() == [1, 2, 3] * 3
    expected = read_result()
    DAILY_SIGNAL.to_csv("x.csv")
    assert run(f"filter {SNAPSHOTS} --no-varying") == 0
    pd.testing.assert_frame_equal(read_result(), expected)


@pytest.mark.usefixtures("daily_graphs")
def test_a_time_outside_the_graph_is_named_and_the_advice_works(capsys):
    DAILY_SIGNAL.set_axis([*DAYS[1:], "2024-02-01"]).to_csv("x.csv")
    assert run(f"filter {SNAPSHOTS}") == 2
    advice = re.search(r"time 2024-02-01.*Pass (.*) to use", capsys.readouterr().err)[1]
    assert run(f"filter {SNAPSHOTS} {advice}") == 0
    expected = np.einsum("tnk,tmk,tm->tn", MODES[1:], MODES[1:], DAILY_SIGNAL[:2])
    np.testing.assert_allclose(read_result(), expected, atol=1e-10)


@pytest.mark.usefixtures("daily_graphs")
@pytest.mark.parametrize(
    "text, command, cause",
    [
        (HOLES.to_csv(), "filter", "line 2: a value is missing.*gfi reconstruct"),
        (HOLES.to_csv(sep=" "), "reconstruct", "Write NA"),
        (DAILY_SIGNAL.iloc[[0, 1, 1]].to_csv(), "filter", "several rows for t = 2024-01-02"),
        (DAILY_SIGNAL.to_csv(), "filter --at 12h", "no row for t = 2024-01-01T12"),
        (
            DAILY_SIGNAL.reset_index(drop=True).to_csv(index_label="t"),
            "filter",
            "same kind of times",
        ),
        ("a,b,c,d,e,f\n1,2,3,4,5,6\n,,,,,\n1,2,3,4,5,\n", "reconstruct", "line 2: the next line"),
        ("a,b,c,d,e,f\n1,2,3,4,5,inf\n", "reconstruct", "'inf' is not a finite number"),
        (HOLES.add_prefix("id_").to_csv(), "reconstruct", "not 'id_f'.* --by-position if"),
    ],
    ids=range(8),
)
def test_a_table_that_cannot_be_matched_is_named(text, command, cause, capsys):
    Path("x.csv").write_text(text)
    assert run(f"{command} {SNAPSHOTS}") == 2
    assert re.search(cause, capsys.readouterr().err)


@pytest.mark.usefixtures("daily_graphs")
def test_an_array_of_snapshots_takes_times_and_columns_counted_from_1_are_not_shifted(capsys):
    np.save("graphs.npy", DAILY_GRAPHS + DAILY_GRAPHS.mT)
    table = pd.DataFrame(DAILY_SIGNAL.to_numpy(), pd.Index([5, 6, 8], name="frame"), range(1, 7))
    table.to_csv("x.csv")
    flags = SNAPSHOTS.replace("graphs.csv", "graphs.npy --times 5 6 8")
    for command in "filter", "reconstruct":
        assert run(f"{command} {flags}") == 2 and "--by-position" in capsys.readouterr().err
    assert run(f"filter {flags} --by-position --header x.csv=yes") == 0
    expected = np.einsum("tnk,tmk,tm->tn", MODES, MODES, DAILY_SIGNAL)
    np.testing.assert_allclose(read_result(), expected, atol=1e-10)
