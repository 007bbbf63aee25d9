"""The ways to give a graph: dated contacts, multiplex files, and negative weights."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csgraph

from tests import reference
from tests.cli.inputs import (
    DAILY_GRAPHS,
    NAMES,
    SIGNAL,
    WEIGHTS,
    help_of,
    read_result,
    read_rows,
    run,
    write_rows,
)


@pytest.mark.usefixtures("two_graphs")
def test_dated_and_weighted_contacts_take_durations_and_give_dates(capsys):
    pairs = list(zip(*np.triu_indices(6, 1)))
    contacts = [
        (NAMES[u], NAMES[v], f"2024-03-0{1 + (u + v) % 5}", WEIGHTS[0, u, v]) for u, v in pairs
    ]
    write_rows("d.csv", [("from", "to", "date", "size"), *contacts])
    line = "filter --contacts d.csv --weight size --window 1d12h -k 3 --signal x.csv --out y.csv"
    assert run(f"{line} --interval 2024-03-02 3d --at 2024-03-03 --dates") == 0
    assert re.search(r"weight 'size'.*6 vertices, 15 edges.*2024-03-05", capsys.readouterr().out)
    weights = WEIGHTS[0] * np.exp(-((np.add.outer(range(6), range(6)) % 5 - 2) ** 2) / 4.5)
    expected = reference.filtered(
        csgraph.laplacian(weights + weights.T, normed=True), 3, SIGNAL, np.ones_like
    )
    assert read_rows("y.csv")[1][0] == "2024-03-03T00:00:00"
    np.testing.assert_allclose(np.array(read_rows("y.csv")[1][1:], float), expected, atol=1e-5)


@pytest.mark.usefixtures("daily_graphs")
def test_a_multiplex_file_gives_a_parameter_to_each_layer():
    edges = np.argwhere(DAILY_GRAPHS)
    np.savetxt("ties.edges", np.c_[edges + 1, DAILY_GRAPHS[*edges.T]], ["%d"] * 3 + ["%.17g"])
    Path("names.txt").write_text("1 bus\n2 rail\n3 air\n")
    Path("p.csv").write_text("Air,bus,rail\n1.0,0.5,0.25\n")
    flags = "--layer-names names.txt --points p.csv --laplacian combinatorial -k 3 --out y.csv"
    assert run(f"spectrum --multiplex ties.edges {flags}") == 0
    total = np.tensordot([0.5, 0.25, 1], DAILY_GRAPHS + DAILY_GRAPHS.mT, 1)
    expected = np.linalg.eigvalsh(csgraph.laplacian(total))[:3]
    np.testing.assert_allclose(read_result().iloc[0, 2:], expected, atol=1e-10)
    assert Path("y.csv").read_text().startswith("bus,rail,air,lambda1")


@pytest.mark.usefixtures("signed_triangle")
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
    np.testing.assert_allclose(np.array(read_rows("out.csv")[1][-3:], float), [1, 1, 4])


@pytest.mark.usefixtures("signed_triangle")
def test_a_fixed_graph_may_be_signed():
    flags = "--laplacian combinatorial -k 3 --taps 0 1"
    assert run(f"filter --graph g.csv --signed {flags} --signal x.csv --out out.csv") == 0
    np.testing.assert_allclose(np.array(read_rows("out.csv")[1][1:], float), [2, -1, 1])


@pytest.mark.usefixtures("signed_triangle")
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


@pytest.mark.usefixtures("two_graphs")
@pytest.mark.parametrize(
    "line, matrix",
    [
        ("filter --contacts c.csv --window 1", "normalized Laplacian"),
        ("filter --snapshots a.csv b.csv --laplacian regularized", "regularized Laplacian"),
        ("filter --snapshots l.csv --laplacian adjacency", "adjacency matrix"),
        ("filter --graph a.csv --signed", "signed normalized Laplacian"),
        ("filter --graph a.csv --features f.csv", "normalized Laplacian"),
        ("filter --layers a.csv b.csv", "normalized Laplacian"),
        ("filter --multiplex l.csv --layer-column year", "normalized Laplacian"),
        ("filter --cloud p.csv", "normalized Laplacian"),
        ("reconstruct --graph a.csv", "combinatorial Laplacian"),
    ],
)
def test_the_line_about_the_graph_names_its_matrix(line, matrix, capsys):
    write_rows("p.csv", WEIGHTS[0])
    assert run(f"{line} -k 2 --signal absent.csv --out y.csv") == 2  # It stops before the fit.
    assert re.fullmatch(f"read .*; using the {matrix}\n", capsys.readouterr().out)


@pytest.mark.parametrize(
    "command, default", [("filter", "normalized"), ("reconstruct", "combinatorial")]
)
def test_the_help_contrasts_the_default_laplacian_with_that_of_python(command, default):
    pattern = rf"\(default: {default}\).*gfi.families in Python defaults to combinatorial"
    assert re.search(pattern, help_of(command))


@pytest.mark.parametrize(
    "time, window, expected",
    [
        ("2024-03-01T09:00:0", "60", "60 seconds"),
        ("2024-03-01T09:00:0", "1h", "1 hour"),
        ("2024-03-01T09:00:0", "60d", "60 days"),
        ("", "60", "60 in the unit of the times"),
    ],
)
def test_the_summary_of_contacts_shows_the_window(time, window, expected, capsys):
    rows = [(f"{time}{i}", *pair) for i, pair in enumerate(["ab", "bc", "ca"])]
    write_rows("c.csv", [("time", "from", "to"), *rows])
    assert run(f"spectrum --contacts c.csv --window {window} -k 1 --count 2 --out y.csv") == 0
    assert f"3 contacts, a window of {expected}," in capsys.readouterr().out
