"""The notebooks and the examples in the manual run, and print what the manual says."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient

import gfi
from gfi.cli import main

ROOT = Path(__file__).parents[1]
# The slowest examples run every line, but with these smaller graphs and fewer repetitions.
SMALLER = {
    "3_error_bound": {"csbm(key": "csbm(key, (40, 80)", "[(-1, 1), (-0.25": "[(-0.25"},
    "6_learning_views": {
        "].astype(": "][::5].astype(",  # every fifth digit, in the features and the labels
        "np.empty(2000": "np.empty(400",
        "permutation(200)": "permutation(40)",
        "seed in range(10)": "seed in range(2)",
    },
    "7_spectral_network": {"random((8,": "random((2,"},
    "guide": {
        '"2010-11-15", "2016-01-25", 7': '"2010-11-22", "2016-01-25", 28',
    },
}


def made_smaller(text, name):
    for large, small in SMALLER.get(name, {}).items():
        assert large in text, f"{name} no longer contains {large}"
        text = text.replace(large, small)
    return text


def stated_output(code):
    """What the comments after the calls of `print` say that they print."""
    return re.findall(r"^print.*# (.*)", code, re.MULTILINE)


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / name).read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path, monkeypatch, request, socket_path, tmp_path):
    text = path.read_text("utf-8")
    if "GFI_DATA" in text:
        monkeypatch.setenv("GFI_DATA", str(request.getfixturevalue("data")))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = NotebookClient(
        nbformat.reads(made_smaller(text, path.stem), 4),
        km=AsyncKernelManager(transport="ipc", ip=socket_path),
        timeout=200,
        startup_timeout=200,
        iopub_timeout=200,  # by default, a figure that comes four seconds late is dropped
        shutdown_kernel="immediate",
    ).execute(cleanup_kc=True)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_its_results(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert path.stat().st_size < 500_000


@pytest.mark.parametrize("page", ["docs/method.md", "CONTRIBUTING.md"])
def test_a_page_names_files_that_exist(page):
    names = re.findall(r"`([\w./]+\.py)`", (ROOT / page).read_text("utf-8"))
    folders = ROOT, ROOT / "gfi/_fit", ROOT / "gfi/_model"
    assert names
    assert [name for name in names if not any((each / name).exists() for each in folders)] == []


@pytest.mark.parametrize("page", ["README.md", "docs/paper.md", "docs/tables.md"])
def test_the_examples_print_what_they_say(page):
    code = "".join(blocks(page, "python"))
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.splitlines() == stated_output(code)


def guide_code():
    """The Python code of the guide, before and after its first use of a data file."""
    code = made_smaller("".join(blocks("docs/guide.md", "python")), "guide")
    first_file = code.index('path = "data/')
    return code[:first_file], code[first_file:]


def test_the_first_half_of_the_guide_needs_no_data(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code, names = guide_code()[0], {}
    exec(code, names)
    assert capsys.readouterr().out.splitlines() == stated_output(code)
    assert names["box"].converged and np.isfinite(names["slopes"]).all()


def test_the_second_half_of_the_guide_runs_on_its_data(data, tmp_path, monkeypatch, capsys):
    (tmp_path / "data").symlink_to(data.resolve())
    monkeypatch.chdir(tmp_path)
    code, names = guide_code()[1], {"gfi": gfi, "np": np, "Path": Path}
    exec(code, names)
    assert capsys.readouterr().out.splitlines() == stated_output(code)
    assert names["smoothed"].shape == (68, 5881) and names["networks"].converged
    for command in "".join(blocks("docs/guide.md", "sh")).replace("\\\n", "").splitlines():
        assert main(shlex.split(command)[1:]) == 0


@pytest.mark.parametrize("page", ["docs/signals.md", "docs/shapes.md"])
def test_a_page_runs_on_its_data(page, data, tmp_path, monkeypatch, capsys):
    (tmp_path / "data").symlink_to(data.resolve())
    monkeypatch.chdir(tmp_path)
    code, names = "".join(blocks(page, "python")), {}
    exec(code, names)
    assert names["model"].converged
    assert capsys.readouterr().out.splitlines() == stated_output(code)


def test_importing_gfi_changes_no_jax_setting():
    code = "import jax; c = jax.config; a = dict(c.values); import gfi; "
    code += "print(a.items() <= c.values.items())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "True\n"
