"""The commands on signals that change with t, on empty cells, on meshes and on multiplex files."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import trimesh
from matplotlib import pyplot
from scipy.sparse import csgraph

from gfi import io
from gfi.cli import main
from tests.families.test_meshes import ROUGH, TRIANGLES, finite_elements

RNG, NAMES = np.random.default_rng(0), list("abcdef")
DAYS = ["2024-01-01", "2024-01-02", "2024-01-03"]
GRAPHS = np.triu(RNG.uniform(0.1, 1, (3, 6, 6)), 1)
MODES = np.array([np.linalg.eigh(csgraph.laplacian(g + g.T))[1][:, :3] for g in GRAPHS])
SIGNAL = pd.DataFrame(RNG.standard_normal((3, 6)), pd.Index(DAYS, name="date"), NAMES)
SNAPSHOTS = "--snapshots graphs.csv --laplacian combinatorial -k 3 --signal x.csv --out y.csv"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [(DAYS[t], NAMES[u], NAMES[v], GRAPHS[t, u, v]) for t, u, v in np.argwhere(GRAPHS)]
    graphs = pd.DataFrame(rows, columns=["date", "source", "target", "weight"])
    graphs.to_csv("graphs.csv", index=False)
    graphs.iloc[:15, 1:].to_csv("graph.csv", index=False)


def gfi(line):
    return main(shlex.split(line))


def result():
    return pd.read_csv("y.csv", index_col=0)


def long(table):
    return table.stack().rename_axis(["date", "vertex"]).rename("value").dropna()


@pytest.mark.parametrize(
    "table, flags",
    [
        (SIGNAL.iloc[::-1, ::-1], ""),
        (SIGNAL.rename_axis(None), ""),
        (long(SIGNAL).iloc[::-1], ""),
        (SIGNAL.T.iloc[::-1, ::-1], "--varying"),
        (SIGNAL.assign(z=0).T.iloc[:, ::-1].rename_axis("name"), "--varying --skip-unknown"),
        (SIGNAL.assign(z=0).iloc[::-1].rename_axis("when"), "--skip-unknown"),
        (SIGNAL.iloc[::-1].reset_index().set_index("c"), ""),
        (SIGNAL.set_index("a"), "--varying"),
        (SIGNAL.set_axis([f"0{day}/01/2024" for day in "123"]), "--date-format %d/%m/%Y"),
    ],
)
def test_each_row_is_filtered_on_the_graph_of_its_time(table, flags):
    table.to_csv("x.csv")
    if "date-format" in flags:
        text = re.sub(r"2024-01-(..)", r"\1/01/2024", Path("graphs.csv").read_text())
        Path("graphs.csv").write_text(text)
    assert gfi(f"filter {SNAPSHOTS} --dates {flags}") == 0
    expected = np.einsum("tnk,tmk,tm->tn", MODES, MODES, SIGNAL)
    np.testing.assert_allclose(result(), expected, atol=1e-10)
    assert [day[:10] for day in result().index] == DAYS and list(result()) == NAMES


def test_rows_without_times_stay_several_signals():
    SIGNAL.to_csv("x.csv", index=False)
    assert gfi(f"filter {SNAPSHOTS}") == 0
    assert result()["signal"].tolist() == [1, 2, 3] * 3
    expected = result()
    SIGNAL.to_csv("x.csv")
    assert gfi(f"filter {SNAPSHOTS} --no-varying") == 0
    pd.testing.assert_frame_equal(result(), expected)


def test_a_time_outside_the_graph_is_named_and_the_advice_works(capsys):
    SIGNAL.set_axis([*DAYS[1:], "2024-02-01"]).to_csv("x.csv")
    assert gfi(f"filter {SNAPSHOTS}") == 2
    advice = re.search(r"time 2024-02-01.*Pass (.*) to use", capsys.readouterr().err)[1]
    assert gfi(f"filter {SNAPSHOTS} {advice}") == 0
    expected = np.einsum("tnk,tmk,tm->tn", MODES[1:], MODES[1:], SIGNAL[:2])
    np.testing.assert_allclose(result(), expected, atol=1e-10)


SMOOTH = SIGNAL * 0 + MODES @ [1, 2, 3]
HOLES = SMOOTH.mask(np.array([[1, 0, 1, 0, 0, 1], [0, 0, 0, 0, 0, 1], [0, 1, 0, 0, 1, 1]], bool))


@pytest.mark.parametrize(
    "table, style",
    [
        (HOLES, {}),
        (HOLES.drop(columns="f"), {"na_rep": "NA", "sep": " "}),
        (HOLES, {"sep": ";", "decimal": ","}),
        (long(HOLES), {"sep": "\t"}),
    ],
)
def test_empty_cells_get_the_values_of_a_smooth_signal(table, style):
    table.to_csv("x.csv", **style)
    assert gfi(f"reconstruct {SNAPSHOTS}") == 0
    np.testing.assert_allclose(result(), SMOOTH, atol=1e-9)
    np.testing.assert_allclose(result().mask(HOLES.isna().to_numpy()), HOLES, rtol=1e-13)


def test_too_few_cells_name_the_time_and_a_row_without_any_stays_empty(capsys):
    table = HOLES.copy()
    table.iloc[1, 1:] = table.iloc[2] = np.nan
    table.to_csv("x.csv", sep="\t")
    command = "reconstruct --graph graph.csv -k 3 --signal x.csv --out y.csv"
    assert gfi(command) == 2 and not Path("y.csv").exists()
    advice = re.search(r"t = 2024-01-02 .*pass (\S+),", capsys.readouterr().err)[1]
    assert gfi(f"{command} {advice}") == 0
    assert re.search("6 cells stay empty. At t = 2024-01-03", capsys.readouterr().err)
    np.testing.assert_allclose(result()[1:], [[table.iloc[1, 0]] * 6, [np.nan] * 6])


@pytest.mark.parametrize(
    "text, command, cause",
    [
        (HOLES.to_csv(), "filter", "line 2: a value is missing.*gfi reconstruct"),
        (HOLES.to_csv(sep=" "), "reconstruct", "Write NA"),
        (SIGNAL.iloc[[0, 1, 1]].to_csv(), "filter", "several rows for t = 2024-01-02"),
        (SIGNAL.to_csv(), "filter --at 12h", "no row for t = 2024-01-01T12"),
        (SIGNAL.reset_index(drop=True).to_csv(index_label="t"), "filter", "same kind of times"),
        ("a,b,c,d,e,f\n1,2,3,4,5,6\n,,,,,\n1,2,3,4,5,\n", "reconstruct", "line 2: the next line"),
        ("a,b,c,d,e,f\n1,2,3,4,5,inf\n", "reconstruct", "'inf' is not a finite number"),
        (HOLES.add_prefix("id_").to_csv(), "reconstruct", "not 'id_f'.* --by-position if"),
    ],
    ids=range(8),
)
def test_a_table_that_cannot_be_matched_is_named(text, command, cause, capsys):
    Path("x.csv").write_text(text)
    assert gfi(f"{command} {SNAPSHOTS}") == 2
    assert re.search(cause, capsys.readouterr().err)


def test_the_readers_give_nan_for_what_is_missing():
    Path("x.csv").write_text("b,\nc,n/a\na,1.5\ne,-2\n")
    found = io.read_signal("x.csv", NAMES, allow_missing=True)
    np.testing.assert_array_equal(found, [1.5, np.nan, np.nan, np.nan, -2, np.nan])
    times, values = io.read_features(HOLES, NAMES, allow_missing=True)
    np.testing.assert_array_equal(values[..., 0], HOLES)
    assert times.tolist() == [1704067200, 1704153600, 1704240000]


@pytest.fixture
def frames():
    """Three frames far from the origin, with their eigenvalues and their heat filters."""
    Path("in").mkdir()
    found = []
    for name, stretch in ("m1.OBJ", 1), ("m2.OBJ", 1.5), ("m10.OBJ", 2):
        positions = (ROUGH * [1, 1, stretch] + 100).round(6)
        trimesh.Trimesh(positions, TRIANGLES, process=False).export(f"in/{name}", "obj")
        stiffness, mass = finite_elements(positions, TRIANGLES)
        values, modes = scipy.linalg.eigh(stiffness, np.diag(mass), subset_by_index=(0, 8))
        found.append((name, positions, values, (modes * np.exp(-0.1 * values)) @ modes.T * mass))
    return found


def test_a_folder_of_meshes_is_smoothed_into_another_with_a_picture(frames):
    assert gfi("filter --meshes in -k 9 --heat 0.1 --out out") == 0
    for name, positions, _, matrix in frames:
        found = trimesh.load(f"out/{name}", "obj", process=False)
        np.testing.assert_allclose(found.vertices, matrix @ positions, atol=1e-9)
        np.testing.assert_array_equal(found.faces, TRIANGLES)
    assert np.ptp(pyplot.imread("out/smoothed.png")[:, :-150, :3], axis=-1).max() > 0.2


def test_meshes_have_eigenvalues_and_filter_signals_with_their_masses(frames):
    assert gfi("spectrum --meshes in -k 9 --times 0 10 30 --out y.csv") == 0
    np.testing.assert_allclose(result(), [each[2] for each in frames], atol=1e-10)
    assert result().index.tolist() == [0, 10, 30]
    pd.Series(ROUGH[:, 0]).to_csv("x.csv", header=False)
    assert gfi("filter --meshes in -k 9 --heat 0.1 --signal x.csv --out y.csv") == 0
    np.testing.assert_allclose(result(), [each[3] @ ROUGH[:, 0] for each in frames], atol=1e-10)
    pd.DataFrame(ROUGH.T, pd.Index([5, 6, 8], name="t")).to_csv("x.csv")
    assert gfi("filter --meshes in/m2.OBJ -k 9 --heat 0.1 --signal x.csv --out y.csv") == 0
    np.testing.assert_allclose(result().T, frames[1][3] @ ROUGH, atol=1e-10)


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--out in", "would overwrite"),
        ("--out one.ply", "Name a folder"),
        ("--out one.stl", "Cannot write the format"),
        ("--out out --laplacian normalized", "--laplacian goes with"),
    ],
)
def test_a_mistake_with_meshes_changes_no_file(frames, flags, cause, capsys):
    before = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
    assert gfi(f"filter --meshes in -k 9 {flags}") == 2 and cause in capsys.readouterr().err
    assert {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")} == before


def test_a_multiplex_file_gives_a_parameter_to_each_layer():
    edges = np.argwhere(GRAPHS)
    np.savetxt("ties.edges", np.c_[edges + 1, GRAPHS[*edges.T]], ["%d"] * 3 + ["%.17g"])
    Path("names.txt").write_text("1 bus\n2 rail\n3 air\n")
    Path("p.csv").write_text("Air,bus,rail\n1.0,0.5,0.25\n")
    flags = "--layer-names names.txt --points p.csv --laplacian combinatorial -k 3 --out y.csv"
    assert gfi(f"spectrum --multiplex ties.edges {flags}") == 0
    total = np.tensordot([0.5, 0.25, 1], GRAPHS + GRAPHS.mT, 1)
    expected = np.linalg.eigvalsh(csgraph.laplacian(total))[:3]
    np.testing.assert_allclose(result().iloc[0, 2:], expected, atol=1e-10)
    assert Path("y.csv").read_text().startswith("bus,rail,air,lambda1")


def test_an_array_of_snapshots_takes_times_and_columns_counted_from_1_are_not_shifted(capsys):
    np.save("graphs.npy", GRAPHS + GRAPHS.mT)
    table = pd.DataFrame(SIGNAL.to_numpy(), pd.Index([5, 6, 8], name="frame"), range(1, 7))
    table.to_csv("x.csv")
    flags = SNAPSHOTS.replace("graphs.csv", "graphs.npy --times 5 6 8")
    for command in "filter", "reconstruct":
        assert gfi(f"{command} {flags}") == 2 and "--by-position" in capsys.readouterr().err
    assert gfi(f"filter {flags} --by-position --header x.csv=yes") == 0
    expected = np.einsum("tnk,tmk,tm->tn", MODES, MODES, SIGNAL)
    np.testing.assert_allclose(result(), expected, atol=1e-10)
