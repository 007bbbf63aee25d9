"""A spreadsheet finds no formula in a written table, and gfi reads the names back unchanged."""

import itertools

import numpy as np
import pytest

import gfi
from gfi._util import spreadsheet_text
from tests.cli.inputs import read_rows, run, write_table, write_two_triangles

RISKY = ["a;=2+2;", "=A", "'=A", 'b;"@x', "c\t+1", "d,-e"]  # names that hold a formula


def test_every_text_comes_back_from_its_escape():
    for letters in itertools.product(["", *"a1=-;\t\n'\" "], repeat=4):
        text = "".join(letters)
        assert spreadsheet_text.unescape_formulas(spreadsheet_text.escape_formulas(text)) == text
    for text in "a-b", "O'Neil", "'s", "-7", "-0.5", "a, b":
        assert (
            spreadsheet_text.escape_formulas(text)
            == spreadsheet_text.unescape_formulas(text)
            == text
        )


@pytest.mark.usefixtures("signed_triangle")
def test_no_separator_uncovers_a_formula_and_the_names_match_again():
    write_two_triangles("source,target", RISKY, ["=A", "B,-C"])
    write_table("x.csv", "vertex,value", zip(RISKY, range(1, 7)))
    assert run("classify e.csv --labels l.csv --delimiter , --out labels.csv") == 0
    assert run("filter --graph e.csv -k 6 --signal x.csv --out signal.csv") == 0
    assert run("cluster --snapshots e.csv e.csv --clusters 2 --out clusters.csv") == 0
    for name, delimiter in itertools.product(["labels", "signal", "clusters"], ",;\t"):
        found = itertools.chain(*read_rows(f"{name}.csv", delimiter))
        assert [cell for cell in found if cell.lstrip().startswith(tuple("=+-@"))] == []
    labels = gfi.io.read_labels("labels.csv", RISKY[::-1])
    assert [labels[row] == labels[0] for row in range(6)] == [True] * 3 + [False] * 3
    np.testing.assert_allclose(gfi.io.read_features("signal.csv", RISKY)[1].ravel(), range(1, 7))


def test_names_match_with_an_apostrophe_only_at_their_start():
    names = ["=1+1", "a;=2", "=a;=b", "=a;'=c", "'=A", " @x", "-3"]
    written = ["'=1+1", "a;=2", "'=a;=b", "'=a;'=c", "'=A", "' @x", "-3"]
    assert gfi.graphs.arrange(dict(zip(written, range(7))), names).tolist() == list(range(7))
