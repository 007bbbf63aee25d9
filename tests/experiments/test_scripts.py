"""Each script of experiments/ at its small setting, and what it reports there.

For a new script, write a function with the script's name under `@check`. That function gets the
output folder and the printed text.
"""

import json
import os
import re
import runpy
import sys
from pathlib import Path
from unittest import mock

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from threadpoolctl import threadpool_limits

import experiments

EXPERIMENTS = Path(__file__).parents[2] / "experiments"
CHECKS = {}


def check(function):
    """Register `function` as the check of the script with the same name."""
    CHECKS[function.__name__] = function
    return function


def table(path):
    """The columns of a Markdown table by their headings. No cell may be NaN or infinite."""
    text = path.read_text(encoding="utf-8")
    assert not re.search(r"\b(nan|inf)\b", text), text
    header, _, *rows = (line[2:-2].split(" | ") for line in text.splitlines())
    assert len(set(header)) == len(header), header
    return dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))


def numbers(column):
    return np.array([float(cell.replace(",", "")) for cell in column])


def has_colour(path):
    """Whether a figure shows more than its axes and labels, which are grey."""
    return (np.ptp(pyplot.imread(path)[..., :3], axis=-1) > 0.2).any()


@check
def classification_accuracy(out, _):
    assert has_colour(out / "classification_accuracy.png")
    found = table(out / "classification_accuracy_paper.md")
    validated = found["accuracy at the validated δ, paper's method"]
    assert validated == found["accuracy at the validated δ, exact solves"]
    assert 0.85 < numbers(validated) <= numbers(found["accuracy at the best δ for the test set"])
    found = table(out / "classification_accuracy_classify.md")
    assert numbers(found["accuracy of `gfi.classify`"]).min() > 0.85
    assert len(table(out / "classification_accuracy_speed.md")["peer (fastest solver)"]) == 1


@check
def meshes(out, _):
    assert has_colour(out / "meshes_smoothed/smoothed.png")
    sphere, agreement, frames, between = (
        table(out / f"meshes_{part}.md") for part in ("sphere", "agreement", "frames", "between")
    )
    assert numbers(sphere["largest relative error of an eigenvalue"]).max() < 0.2
    assert numbers(agreement["largest difference from SciPy"]).max() < 1e-5
    assert numbers(frames["relative difference of the results"]).max() < 1e-2
    assert between["converged"] == ["True"]


@check
def missing_values(out, _):
    found = table(out / "missing_values.md")
    errors = dict(zip(found["method"][:4], numbers(found["RMS error with 30% hidden (mph)"])))
    mean, harmonic, _, chosen = errors.values()
    assert harmonic < mean / 2 and chosen < mean / 2  # the modelled speeds are smooth


@check
def cost(out, printed):
    assert len(table(out / "cost_gradient.md")["computation"]) == 4
    assert float(re.search(r"central difference by (\S+)", printed)[1]) < 1e-5
    assert numbers(table(out / "cost_sweep.md")["largest difference of their losses"]).max() < 1e-10


@check
def over_interval(out, _):
    found = table(out / "over_interval.md")
    assert found["family"] == ["small grid"] and found["converged"] == ["True"]
    assert numbers(found["largest true d_F"]).max() <= 1e-3


@check
def at_points(out, _):
    found = table(out / "at_points.md")
    assert found["points"] == ["8"] and found["converged"] == ["True"]
    assert numbers(found["largest true d_F"]).max() <= 1e-3


@check
def campaign(out, _):
    records = list(map(json.loads, (out / "campaign.jsonl").read_text().splitlines()))
    assert [each["outcome"] for each in records] == ["converged"] * 2, records
    found = table(out / "campaign.md")
    assert found["precision"] == ["float64", "float32", "both"]
    assert found["converged"] == ["1", "1", "2"]
    assert numbers(found["largest d_F / tol, if converged"]).max() <= 1


@check
def clustering(out, _):
    found = table(out / "clustering.md")
    assert found["family"] == ["blocks"]
    assert numbers(found["gfi's mean ARI"] + found["scikit-learn's mean ARI"]).min() > 0.95


@check
def csbm_figures(out, _):
    assert has_colour(out / "csbm_figures_setup.png")
    assert has_colour(out / "csbm_figures_results.png")
    found = table(out / "csbm_figures.md")
    assert found["method"] == ["frozen", "random base", "paper", "refined"]
    assert found["eigensolves N"] == ["1", "8", "8", "8"]
    frozen, _, papers, refined = numbers(found["d_F, median draw"])
    assert refined < 1e-9 < papers < frozen / 5
    # The draws differ, so their errors do.
    assert numbers(found["d_F, best draw"])[2] < numbers(found["d_F, worst draw"])[2]


@check
def cut_short(out, _):
    found = table(out / "cut_short.md")
    assert found["converged"] == ["False", "True"]
    early, finished = numbers(found["largest true d_F"])
    assert finished <= 1e-3 < early


@check
def derivatives(out, _):
    found = table(out / "derivatives.md")
    assert found["derivatives compared"] == ["4"]
    assert numbers(found["largest relative error"]).max() <= 0.05


@check
def roads(out, _):
    assert has_colour(out / "roads.png")


@check
def scaling(out, _):
    assert has_colour(out / "scaling.png")
    assert table(out / "scaling_record.md")["length of the record (years)"] == ["2"]
    assert table(out / "scaling_reading.md")["contacts"] == ["1,000"] * 4


@check
def tolerance(out, _):
    found = table(out / "tolerance.md")
    assert found["family"] == ["exact crossing", "jump"]
    assert set(found["fits that converged"]) == {"1 of 1"}
    assert (numbers(found["largest true d_F"]) <= numbers(found["tol"])).all()


@check
def variants(out, _):
    assert has_colour(out / "variants.png")
    found = table(out / "variants.md")
    errors = dict(zip(found["method"], numbers(found["median d_F with 8 solves"])))
    assert len(errors) == 4 and errors["Hermite"] < errors["the paper's method"] / 2 < 0.1


def test_every_script_has_a_check():
    scripts = {
        path.stem for path in EXPERIMENTS.glob("*/*.py") if "__main__" in path.read_text("utf-8")
    }
    assert scripts == set(CHECKS)


@pytest.fixture
def isolated(monkeypatch, tmp_path):
    """Let a script run in this process, and afterwards undo the global settings that it changes.

    A process of its own would spend most of its time on imports. pytest restores the warning
    filters, and JAX is in float64 already.
    """
    monkeypatch.chdir(tmp_path)  # There is no data folder here.
    monkeypatch.setitem(sys.modules, "mlxtend", None)
    with matplotlib.rc_context(), mock.patch.dict(os.environ), threadpool_limits(1):
        yield
    pyplot.close("all")
    # The next script must import `common` anew, so that its settings are applied again.
    sys.modules.pop("experiments.common", None)
    vars(experiments).pop("common", None)


@pytest.mark.parametrize("script", CHECKS)
def test_a_script_runs_at_its_small_setting(script, isolated, monkeypatch, tmp_path, capsys):
    (path,) = map(str, EXPERIMENTS.glob(f"*/{script}.py"))
    monkeypatch.setattr(sys, "argv", [path, "--small", "--out", str(tmp_path)])
    runpy.run_path(path, run_name="__main__")
    CHECKS[script](tmp_path, capsys.readouterr().out)
    assert all(file.name.startswith(script) for file in tmp_path.iterdir())
