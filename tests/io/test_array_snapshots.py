"""Snapshots that a NumPy or MATLAB file stores as one array with three axes."""

import numpy as np
import pytest
import scipy.io

from gfi.io import read_graph, read_snapshots

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def dense(found):
    return np.array([adjacency.toarray() for adjacency in found.adjacencies])


def stack(count, n):
    upper = np.triu(np.random.default_rng(0).normal(size=(count, n, n)), 1)
    return upper + upper.mT


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("axis", [0, 2])
def test_the_axis_of_time_follows_from_shape_or_symmetry(tmp_path, count, axis):
    stored = np.moveaxis(stack(count, 3), 0, axis)
    np.save(tmp_path / "a.npy", stored)
    np.savez(tmp_path / "a.npz", stored)
    scipy.io.savemat(tmp_path / "a.mat", {"A": stored})
    for name, vertices in (("a.npy", "012"), ("a.npz", "012"), ("a.mat", "123")):
        found = read_snapshots(tmp_path / name)
        assert (found.times.tolist(), found.vertices) == (list(range(count)), list(vertices))
        np.testing.assert_array_equal(dense(found), stack(count, 3))
        with pytest.raises(ValueError, match="read_snapshots"):
            read_graph(tmp_path / name)


def test_a_directed_cube_from_matlab_is_ambiguous(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"A": np.arange(27.0).reshape(3, 3, 3)})
    with pytest.raises(ValueError, match="first axis may be the time or the last"):
        read_snapshots(tmp_path / "a.mat")


def test_times_and_vertices_lie_beside_the_array(tmp_path):
    names, days = ["a", "bb", "c"], np.array(["1970-01-03", "1970-01-02"], "M8[D]")
    np.savez(tmp_path / "a.npz", A=stack(2, 3), times=days, vertices=names)
    scipy.io.savemat(
        tmp_path / "a.mat", {"A": stack(2, 3), "t": [172800, 86400], "vertices": names}
    )
    for name in ("a.npz", "a.mat"):
        found = read_snapshots(tmp_path / name)
        assert (found.times.tolist(), found.vertices) == ([86400, 172800], names)
        assert found.dated == (name == "a.npz")
        np.testing.assert_array_equal(dense(found), stack(2, 3)[::-1])


def test_an_infinite_diagonal_is_dropped_with_one_warning(tmp_path):
    np.save(tmp_path / "z.npy", stack(4, 3) + np.diag([np.inf] * 3))
    with pytest.warns(UserWarning, match="dropped 12 self-loops") as caught:
        np.testing.assert_array_equal(dense(read_snapshots(tmp_path / "z.npy")), stack(4, 3))
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        ({"B": stack(2, 3)}, {}, "2 arrays with three axes"),
        ({"A": np.eye(3)}, {}, "read_graph"),
        ({"A": np.ones((2, 3, 4))}, {}, r"shape \(2, 3, 4\)"),
        ({"A": [np.zeros((3, 3)), np.diag([0, np.nan], 1)]}, {}, "snapshot 1 .* '1' and '2'"),
        ({"t": [1, 2, 3]}, {}, "'t' has the shape"),
        ({"t": [1, 1]}, {}, "more than once"),
        ({"t": [1, np.nan]}, {}, "finite"),
        ({"vertices": list("aba")}, {}, "named 'a'"),
        ({"vertices": np.array(list("abc"), object)}, {}, "pickle"),
        ({}, {"time": 1}, "time= has no effect"),
        ({}, {"delimiter": ","}, "delimiter= has no effect"),
    ],
)
def test_a_bad_array_file_is_refused(tmp_path, arrays, options, message):
    np.savez(tmp_path / "a.npz", **{"A": stack(2, 3)} | arrays)
    with pytest.raises(ValueError, match=message):
        read_snapshots(tmp_path / "a.npz", **options)
