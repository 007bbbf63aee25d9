"""`gfi spectrum` and `gfi cluster` find the three clusters of a point cloud."""

import numpy as np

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
