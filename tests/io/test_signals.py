"""Signals and features are matched to the vertices of a graph by label."""

import pytest

import gfi
from gfi.io import read_signal

VERTICES = ["7", "007", "b"]


@pytest.mark.parametrize(
    "content",
    [
        "b,3\n7,1.5\n007,2\n",
        "Value;Node\n3;b\n1,5;7\n2;007\n",
        "id,x,note\nb,3,ok\n7,1.5,\n007,2,\n",
        "b 3\n7 1,5\n007 2\n",
        "b,7,007\n3,1.5,2\n",
    ],
)
def test_a_signal_is_matched_by_label(write, content):
    assert gfi.io.read_signal(write(content), VERTICES).tolist() == [1.5, 2, 3]


@pytest.mark.parametrize(
    "content, cause",
    [
        ("7,1\nb,2\n", "'007'"),
        ("7,1\n07,2\nb,3\n", "line 2.*unknown vertex"),
        ("7,1\n7,2\nb,3\n", "line 2.*again"),
        ("7,1\n007,\nb,3\n", "line 2"),
    ],
)
def test_a_signal_must_cover_each_vertex_once(write, content, cause):
    with pytest.raises(ValueError, match=cause):
        gfi.io.read_signal(write(content), VERTICES)


@pytest.mark.parametrize(
    "reader, layout", [(read_signal, "vertex,value"), (gfi.io.read_features, "time,vertex,value")]
)
@pytest.mark.parametrize(
    "by_position, message",
    [
        (False, r"no column of numbers is left .* Write rows of {}\.$"),
        (True, r"is 1 column for 3 vertices.* rows of {}, and leave out by_position=True\.$"),
    ],
)
def test_a_bare_column_is_refused_with_the_layout(write, reader, layout, by_position, message):
    with pytest.raises(ValueError, match=message.format(layout)):
        reader(write("1.5\n2.5\n3.5\n"), VERTICES, by_position=by_position)


@pytest.mark.parametrize(
    "content",
    [
        "t,vertex,x\n5,b,6\n5,7,4\n5,007,5\n0,7,1\n0,007,2\n0,b,3\n",
        "time,b,7,007\n0,3,1,2\n5,6,4,5\n",
    ],
)
def test_features_in_long_and_wide_tables(write, content):
    times, features = gfi.io.read_features(write(content), VERTICES)
    assert (times.tolist(), features[..., 0].tolist()) == ([0, 5], [[1, 2, 3], [4, 5, 6]])


@pytest.mark.parametrize("content", ["b,2\nc,9\na,1\n", "b,c,a\n2,9,1\n"])
def test_values_for_other_vertices_are_skipped_on_request(write, content):
    with pytest.raises(ValueError, match="skip_unknown="):
        read_signal(write(content), ["a", "b"])
    with pytest.warns(UserWarning, match="skipped 1"):
        assert read_signal(write(content), ["a", "b"], skip_unknown=True).tolist() == [1, 2]
