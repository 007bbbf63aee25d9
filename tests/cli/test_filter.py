"""`gfi filter` agrees with the exact filter, and exits with 3 where it misses its tolerance."""

import re

import numpy as np
import pytest
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from tests import reference
from tests.cli.inputs import FEATURES, NAMES, SIGNAL, WEIGHTS, help_of, read_rows, run, write_rows

MIDDLE = FEATURES.mean(axis=0)
# For each way to give the graph, the upper triangle of its adjacency matrix at t = 0.5.
SOURCES = {
    "--snapshots a.csv b.csv": WEIGHTS.mean(axis=0),
    "--snapshots l.csv": WEIGHTS.mean(axis=0),
    "--contacts c.csv --window 0.5": np.triu(np.exp(-2 * (WEIGHTS[0] - 0.5) ** 2), 1),
    "--graph a.csv --features f.csv": WEIGHTS[0] * (1 - cdist(MIDDLE, MIDDLE, "cosine")),
}


@pytest.mark.usefixtures("two_graphs")
@pytest.mark.parametrize("source", SOURCES)
def test_filter_matches_the_exact_filter_and_reuses_its_model(source, capsys):
    common = "--signal x.csv --at 0.5 --heat 2"
    assert run(f"filter {source} -k 3 {common} --out y.csv --save m.npz") == 0
    assert "estimated error" in capsys.readouterr().out
    operator = csgraph.laplacian(SOURCES[source] + SOURCES[source].T, normed=True)
    expected = reference.filtered(operator, 3, SIGNAL, lambda x: np.exp(-2 * x))
    header, values = read_rows("y.csv")
    assert header == ["t", "'=1+1", *NAMES[1:]]
    np.testing.assert_allclose(np.array(values[1:], float), expected, atol=1e-5)
    assert run(f"filter --model m.npz {common} --out y.npz") == 0
    with np.load("y.npz") as result:
        assert result["vertices"].tolist() == NAMES
        np.testing.assert_allclose(result["filtered"], [expected], atol=1e-5)


@pytest.mark.usefixtures("two_graphs")
@pytest.mark.parametrize("save", ["", "--save m.npz"])
def test_a_missed_tolerance_is_a_nonzero_exit(save, capsys, fake_clock):
    assert (
        run(
            "filter --snapshots a.csv b.csv -k 2 --tol 1e-12 --max-seconds 1e-9 --signal x.csv "
            f"--out y.csv --count 100 {save}"
        )
        == 3
    )
    assert "--max-seconds" in capsys.readouterr().err and len(read_rows("y.csv")) == 101


@pytest.mark.usefixtures("two_graphs")
def test_a_snapshot_that_falls_apart_is_named_and_the_others_are_written(capsys):
    write_rows("apart.csv", [(*NAMES[:2], 1), (*NAMES[2:4], 1), (*NAMES[4:], 1)])
    assert run("filter --snapshots a.csv apart.csv b.csv -k 2 --signal x.csv --out y.csv") == 3
    assert "At t = 1 the graph has 3 components" in capsys.readouterr().err
    operator = csgraph.laplacian(WEIGHTS[1] + WEIGHTS[1].T, normed=True)
    expected = reference.filtered(operator, 2, SIGNAL, np.ones_like)
    np.testing.assert_allclose(np.array(read_rows("y.csv")[3][1:], float), expected, atol=1e-9)


@pytest.mark.parametrize("named", [False, True])
def test_the_example_for_a_cloud_runs_on_the_vertices_that_the_help_promises(named):
    text = help_of("filter")
    assert "The points are the vertices 0, 1, ... in the order of the rows, unless" in text
    names = [f"p{row}" if named else str(row) for row in range(12)]
    points = np.random.default_rng(0).uniform(size=(12, 2))
    write_rows("points.csv", [(name, *p) if named else p for name, p in zip(names, points)])
    write_rows("x.csv", [("vertex", "value"), *zip(names, points[:, 0])])
    assert run(re.search(r"gfi (filter --cloud .*? y\.csv)", text)[1] + " --count 1") == 0
    assert read_rows("y.csv")[0] == ["t", *names]
