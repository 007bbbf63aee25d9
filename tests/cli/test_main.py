"""What all commands share: mistakes and warnings in one line each, on any terminal."""

import contextlib
import io
import sys

import pytest

from tests.cli.inputs import (
    read_rows,
    run,
    write_rows,
    write_two_triangles,
)


@pytest.mark.usefixtures("two_graphs")
@pytest.mark.parametrize(
    "line, cause",
    [
        ("filter --contacts no.csv --window 1 -k 2 --signal x.csv --out y.csv", "no.csv"),
        ("filter --contacts c.csv -k 2 --signal x.csv --out y.csv", "--window"),
        ("filter --contacts c.csv --window 1 -k 20 --signal x.csv --out y.csv", "out of range"),
        ("filter --contacts c.csv --window 1 -k 2 --signal x.csv --out x.csv", "overwrite"),
        ("filter --contacts c.csv --window 1 -k 2 --signal x.csv --out y.csv --at 9", "outside"),
        ("filter --model x.csv --signal a.csv --out y.csv", "not an .npz"),
        (
            "filter --contacts c.csv --window 1 --weight w -k 2 --signal x.csv --out y.csv",
            "no column",
        ),
        ("filter --snapshots a.csv b.csv --end 2 -k 2 --signal x.csv --out y.csv", "--end goes"),
        (
            "filter --contacts c.csv --window 1y -k 2 --signal x.csv --out y.csv",
            "not a number or a duration",
        ),
        ("filter --signal x.csv --out y.csv", "required"),
        ("classify a.csv --labels c.csv --out y.csv", "unknown vertex"),
    ],
)
def test_a_mistake_is_one_line(line, cause, capsys):
    with pytest.raises(SystemExit, match="2"):
        sys.exit(run(line))
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message


@pytest.mark.usefixtures("two_graphs")
def test_like_warnings_from_many_files_come_once(capsys):
    for count, name in enumerate("ab", 1):
        write_rows(f"{name}.csv", read_rows(f"{name}.csv") + [("d", "d", 1)] * count)
    assert run("filter --snapshots a.csv b.csv -k 2 --signal x.csv --out y.csv") == 0
    (warning,) = capsys.readouterr().err.splitlines()
    assert "self-loop" in warning and "2 files" in warning


@pytest.mark.usefixtures("signed_triangle")
@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_what_the_terminal_cannot_show_is_escaped(encoding, monkeypatch):
    def shown(line, name="stdout"):
        stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        with monkeypatch.context() as patch, contextlib.suppress(SystemExit):
            patch.setattr(sys, name, stream)
            assert run(line) == (0 if name == "stdout" else 2)
        return stream.buffer.getvalue().decode(encoding)

    write_two_triangles("źródło,cel", range(1, 7), "xy")
    assert r"\u017ar" in shown("classify e.csv --labels l.csv --out out.csv")
    assert [row[1] for row in read_rows("out.csv")[1:]] == list("xxxyyy")
    assert r"wrote \u017a.csv" in shown("spectrum --snapshots e.csv e.csv --out ź.csv")
    assert r"\u017a.txt" in shown("spectrum --snapshots ź.txt --out out.csv", "stderr")
    assert r"\u017a" in shown("ź", "stderr")
    for command in "", "demo", "filter", "reconstruct", "spectrum", "cluster", "classify":
        assert "usage" in shown(f"{command} --help")
