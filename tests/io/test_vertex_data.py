"""Class labels stay text, may not conflict, and may be marked as unknown."""

import pytest

import gfi
from gfi.io import read_labels

VERTICES = ["7", "007", "b"]


def test_labels_stay_text_and_may_not_conflict(write):
    for header in ("", "vertex,label\n", "Wer,Partei\n"):
        assert gfi.io.read_labels(write(header + "b,01\n7,1\n007,\nb,01\n"), VERTICES) == {
            2: "01",
            0: "1",
        }
    with pytest.raises(ValueError, match=r"line 2.*conflicting"):
        gfi.io.read_labels(write("b,x\nb,y\n"), VERTICES)
    with pytest.raises(ValueError, match=r"line 1.*unknown vertex"):
        gfi.io.read_labels(write("c,x\nb,x\n7,y\n"), VERTICES)


@pytest.mark.parametrize("unknown", ["NA", "nan", "-1"])
def test_a_mark_for_an_unknown_label_is_no_class(write, unknown):
    with pytest.warns(UserWarning, match="missing="):
        assert read_labels(write(f"x,a\ny,{unknown}\nz,b\n"), list("xyz")) == {0: "a", 2: "b"}
    assert read_labels(write(f"x,1\ny,{unknown}\n"), list("xyz")) == {0: "1", 1: unknown}
