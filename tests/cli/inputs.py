"""The data behind the input files that conftest.py writes, and helpers to run a command."""

import contextlib
import csv
import io
import shlex

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from gfi.cli import main

# For the fixture `two_graphs`. One name looks like a formula, and two like the same number.
NAMES = ["=1+1", "007", "7", "d", "e", "f"]
_rng = np.random.default_rng(0)
WEIGHTS = np.triu(_rng.uniform(0.1, 1, (2, 6, 6)), 1)
FEATURES, SIGNAL = _rng.uniform(0.1, 1, (2, 6, 3)), _rng.standard_normal(6)

# For the fixture `daily_graphs`. MODES are the lowest three eigenvectors of each day's Laplacian.
LETTERS = list("abcdef")
DAYS = ["2024-01-01", "2024-01-02", "2024-01-03"]
_rng = np.random.default_rng(0)
DAILY_GRAPHS = np.triu(_rng.uniform(0.1, 1, (3, 6, 6)), 1)
MODES = np.array([np.linalg.eigh(csgraph.laplacian(g + g.T))[1][:, :3] for g in DAILY_GRAPHS])
DAILY_SIGNAL = pd.DataFrame(_rng.standard_normal((3, 6)), pd.Index(DAYS, name="date"), LETTERS)
SNAPSHOTS = "--snapshots graphs.csv --laplacian combinatorial -k 3 --signal x.csv --out y.csv"
# A signal in the span of those modes, and the same signal with some values missing.
SMOOTH = DAILY_SIGNAL * 0 + MODES @ [1, 2, 3]
HOLES = SMOOTH.mask(np.array([[1, 0, 1, 0, 0, 1], [0, 0, 0, 0, 0, 1], [0, 1, 0, 0, 1, 1]], bool))


def run(line):
    """Run `gfi` with this command line, and return its exit code."""
    return main(shlex.split(line))


def help_of(command):
    """What `gfi COMMAND --help` prints, as one line."""
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        run(f"{command} --help")
    return " ".join(printed.getvalue().split())


def write_rows(name, rows):
    with open(name, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


def write_table(name, header, rows):
    write_rows(name, [header.split(","), *rows])


def write_two_triangles(header, names, classes):
    """Write two triangles with an edge between them to e.csv, and four labels to l.csv."""
    pairs = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (4, 5), (5, 3)]
    write_table("e.csv", header, [(names[i], names[j]) for i, j in pairs])
    write_table("l.csv", "vertex,label", [(names[i], classes[i // 3]) for i in (0, 1, 4, 5)])


def read_rows(name, delimiter=","):
    with open(name, newline="", encoding="utf-8") as file:
        return list(csv.reader(file, delimiter=delimiter))


def read_result():
    return pd.read_csv("y.csv", index_col=0)


def long_table(table):
    """Turn a table with a column for each vertex into rows of date, vertex and value."""
    return table.stack().rename_axis(["date", "vertex"]).rename("value").dropna()
