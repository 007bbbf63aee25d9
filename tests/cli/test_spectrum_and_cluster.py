"""`gfi spectrum` and `gfi cluster` find the three clusters of a point cloud."""

import numpy as np
import pytest

from gfi.cli import spectrum
from tests.cli.inputs import read_rows, run, write_rows


def test_three_blobs_suggest_three_clusters_and_get_them(capsys, tmp_path):
    noise = np.random.default_rng(1).standard_normal((60, 3))
    points = np.repeat(3 * np.eye(3), 20, axis=0) + 0.4 * noise
    write_rows("cloud.csv", [(f"p{i}", *row) for i, row in enumerate(points)])
    source = "--cloud cloud.csv --neighbors 25 --tol 1e-3 --count 5"
    assert run(f"spectrum {source} -k 6 --out values.csv") == 0
    assert "suggested k: 3" in capsys.readouterr().out and len(read_rows("values.csv")[0]) == 7
    assert run(f"cluster {source} --clusters 3 --out labels.csv") == 0
    assert [row[1:] for row in read_rows("labels.csv")[1:]] == [sorted("012" * 20)] * 5
    for name in "values", "labels":
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_the_suggested_k_comes_with_the_median_and_the_minimum_of_its_gap(capsys):
    spectrum._print_suggested_k(np.array([[0, 1, 1, 1 + gap] for gap in (0.5, 2, 3)]))
    assert capsys.readouterr().out == (
        "suggested k: 3 (the gap between eigenvalues 3 and 4 has a median over t of 2, and a "
        "minimum of 0.5)\n"
    )


@pytest.mark.parametrize("eigenvalues", [[0.0, 0, 0, 0], [0, 1, 1, np.nextafter(1, 2)]])
def test_no_k_is_suggested_if_none_has_a_gap(eigenvalues, capsys):
    spectrum._print_suggested_k(np.array([eigenvalues] * 3))
    assert "no k can be suggested: no k from 2 to 3 has a gap" in capsys.readouterr().out
