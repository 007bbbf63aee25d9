"""Input files for the commands. Each test runs in an empty folder, into which a fixture writes."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest

import gfi
from gfi.cli import output
from tests.cli.inputs import (
    DAILY_GRAPHS,
    DAYS,
    FEATURES,
    LETTERS,
    NAMES,
    SIGNAL,
    WEIGHTS,
    write_rows,
    write_table,
)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def two_graphs():
    """Two complete graphs on six vertices, in several layouts.

    a.csv and b.csv hold one graph each, and l.csv holds both. c.csv has a contact for each edge,
    whose time is the edge's first weight. f.csv holds features, and x.csv a signal.
    """
    pairs = list(zip(*np.triu_indices(6, 1)))
    write_rows("x.csv", list(zip(NAMES, SIGNAL))[::-1])
    write_rows("a.csv", [(NAMES[u], NAMES[v], WEIGHTS[0, u, v]) for u, v in pairs])
    write_rows("b.csv", [(NAMES[u], NAMES[v], WEIGHTS[1, u, v]) for u, v in pairs[::-1]])
    features = [(t, name, *FEATURES[t, v]) for t in (0, 1) for v, name in enumerate(NAMES)]
    write_rows("f.csv", features)
    both = [(t, NAMES[u], NAMES[v], WEIGHTS[t, u, v]) for t in (0, 1) for u, v in pairs]
    write_table("l.csv", "year,source,target,weight", both)
    write_table("c.csv", "t,i,j", [(WEIGHTS[0, u, v], NAMES[u], NAMES[v]) for u, v in pairs])


@pytest.fixture
def signed_triangle(monkeypatch):
    """A triangle with one negative weight, as a graph, as snapshots and as a multiplex.

    f.csv holds features, p.csv weights of the layers, and x.csv a signal. No picture is drawn,
    because drawing would take most of the time.
    """
    monkeypatch.setattr(output, "saved_axes", mock.MagicMock())
    monkeypatch.setattr(gfi, "plots", mock.MagicMock())
    rows = [("a", "b", 1), ("b", "c", 1), ("a", "c", -1)]  # The signed eigenvalues are 1, 1 and 4.
    write_table("g.csv", "source,target,weight", rows)
    write_table("s.csv", "source,target,weight,time", [(*row, t) for row in rows for t in (0, 1)])
    write_table("m.csv", "source,target,weight,layer", [(*row, x) for row in rows for x in "xy"])
    write_table("f.csv", "time,vertex,x1,x2", [(t, name, 1, 2) for t in (0, 1) for name in "abc"])
    write_table("p.csv", "x,y", [(0.5, 0.5)])
    write_table("x.csv", "vertex,value", zip("abc", (1, 0, 0)))


@pytest.fixture
def daily_graphs():
    """A complete graph on each of three days in graphs.csv, and the first day's in graph.csv."""
    rows = [
        (DAYS[t], LETTERS[u], LETTERS[v], DAILY_GRAPHS[t, u, v])
        for t, u, v in np.argwhere(DAILY_GRAPHS)
    ]
    graphs = pd.DataFrame(rows, columns=["date", "source", "target", "weight"])
    graphs.to_csv("graphs.csv", index=False)
    graphs.iloc[:15, 1:].to_csv("graph.csv", index=False)
