"""--meshes: smoothing a folder of meshes, their eigenvalues, and signals on them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import trimesh
from matplotlib import pyplot

from tests.cli.inputs import read_result, run
from tests.families.test_meshes import ROUGH, TRIANGLES, finite_elements


@pytest.fixture
def meshes():
    """Write three meshes far from the origin. Give (name, positions, eigenvalues, filter)."""
    Path("in").mkdir()
    found = []
    for name, height in ("m1.OBJ", 1), ("m2.OBJ", 1.5), ("m10.OBJ", 2):
        positions = (ROUGH * [1, 1, height] + 100).round(6)
        trimesh.Trimesh(positions, TRIANGLES, process=False).export(f"in/{name}", "obj")
        stiffness, mass = finite_elements(positions, TRIANGLES)
        values, modes = scipy.linalg.eigh(stiffness, np.diag(mass), subset_by_index=(0, 8))
        found.append((name, positions, values, (modes * np.exp(-0.1 * values)) @ modes.T * mass))
    return found


def test_a_folder_of_meshes_is_smoothed_into_another_with_a_picture(meshes):
    assert run("filter --meshes in -k 9 --heat 0.1 --out out") == 0
    for name, positions, _, matrix in meshes:
        found = trimesh.load(f"out/{name}", "obj", process=False)
        np.testing.assert_allclose(found.vertices, matrix @ positions, atol=1e-9)
        np.testing.assert_array_equal(found.faces, TRIANGLES)
    assert np.ptp(pyplot.imread("out/smoothed.png")[:, :-150, :3], axis=-1).max() > 0.2


def test_meshes_have_eigenvalues_and_filter_signals_with_their_masses(meshes):
    assert run("spectrum --meshes in -k 9 --times 0 10 30 --out y.csv") == 0
    np.testing.assert_allclose(read_result(), [each[2] for each in meshes], atol=1e-10)
    assert read_result().index.tolist() == [0, 10, 30]
    pd.Series(ROUGH[:, 0]).to_csv("x.csv", header=False)
    assert run("filter --meshes in -k 9 --heat 0.1 --signal x.csv --out y.csv") == 0
    np.testing.assert_allclose(
        read_result(), [each[3] @ ROUGH[:, 0] for each in meshes], atol=1e-10
    )
    pd.DataFrame(ROUGH.T, pd.Index([5, 6, 8], name="t")).to_csv("x.csv")
    assert run("filter --meshes in/m2.OBJ -k 9 --heat 0.1 --signal x.csv --out y.csv") == 0
    np.testing.assert_allclose(read_result().T, meshes[1][3] @ ROUGH, atol=1e-10)


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--out in", "would overwrite"),
        ("--out one.ply", "Name a folder"),
        ("--out one.stl", "Cannot write the format"),
        ("--out out --laplacian normalized", "--laplacian goes with"),
    ],
)
def test_a_mistake_with_meshes_changes_no_file(meshes, flags, cause, capsys):
    before = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
    assert run(f"filter --meshes in -k 9 {flags}") == 2 and cause in capsys.readouterr().err
    assert {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")} == before
