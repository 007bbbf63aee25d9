"""The one path from the rows of a table to edges, and from edges to a graph."""

import re
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from gfi.io import columns, roles
from gfi.io.header import below_header
from gfi.io.roles import Roles
from gfi.io.table import Table, is_missing, key

_AGREE = 1e-9  # relative difference up to which the two directions of an edge are the same


class Entries(NamedTuple):
    """Directed entries of an adjacency, which may repeat, and what else their rows held."""

    pairs: np.ndarray
    weights: np.ndarray
    vertices: list[str]
    columns: str = ""
    times: Any = None
    ends: Any = None
    weighted: bool = True
    dated: bool = False
    layers: Any = None


def read(
    raw: Table,
    asked: Roles,
    *,
    timed: bool = False,
    weighted: bool = True,
    date_format: str | None = None,
    skip_incomplete: bool = False,
) -> Entries:
    """An entry for each row. Weights are looked for only if `weighted`."""
    table = headed(raw)
    if timed and table.cells.shape[1] < 3:
        table.require(2, "third of time, vertex and vertex")
    complete = _without_gaps(table, range(table.cells.shape[1])) if skip_incomplete else table
    found = roles.find(complete if len(complete.cells) else table, asked, timed, weighted)
    if skip_incomplete:
        count, table = len(table.cells), _without_gaps(table, [i for i in found if i is not None])
        if not len(table.cells):
            raise ValueError(f"{table.path} has no complete row. Check which columns are read.")
        if count > len(table.cells):
            warnings.warn(
                f"{table.path}: skipped {count - len(table.cells)} incomplete rows.", stacklevel=3
            )
    if table.names or not timed:
        table.require_width()
    weights = np.ones(len(table.cells))
    if found.weight is not None:
        weights = columns.numbers(table, table.require(found.weight, "weight"), "weight")
    two_sides = bool(re.match(r"%\s*bip\b", table.preamble))  # KONECT numbers them separately
    pairs, vertices = columns.ends(table, found.source, found.target, two_sides)
    if re.match(r"%\s*sym\b", table.preamble) and not timed:
        pairs = undirected(pairs)
    entries = Entries(
        pairs, weights, vertices, roles.describe(table, found), weighted=found.weight is not None
    )
    if found.layer is not None:
        entries = entries._replace(layers=_layers(table, found.layer))
    if not timed:
        _warn_of_doubts(table, found, pairs)
        return entries
    times, dated = columns.times(table, found.time, date_format)
    ends = None if found.end is None else columns.times(table, found.end, date_format)[0]
    if ends is not None and (ends < times).any():
        raise table.error(
            int((ends < times).argmax()),
            "the contact ends before it starts. Correct it, or pass end=False.",
        )
    return entries._replace(times=times, ends=ends, dated=dated)


def undirected(pairs: np.ndarray) -> np.ndarray:
    """For a file that declares its edges undirected: a–b and b–a are one edge twice, and add."""
    return np.sort(pairs, axis=1)


def adjacencies(path: Any, entries: Entries, groups: list[Any]) -> tuple[list[sp.csr_array], int]:
    """The undirected graph of each group of entries, and how many self-loops were dropped.

    An edge takes the larger of its two directions, or the one that is given, negative or not.
    """
    n, loops = len(entries.vertices), entries.pairs[:, 0] == entries.pairs[:, 1]
    if not np.isfinite(entries.weights).all():
        raise ValueError(
            f"{path} holds weights that are not finite. Correct them, or pass weight=False."
        )
    if dropped := int(np.count_nonzero(entries.weights[loops])):
        warnings.warn(f"{path}: dropped {dropped} self-loop{'s' * (dropped > 1)}.", stacklevel=3)
    weights, found, count, example = np.where(loops, 0, entries.weights), [], 0, ""
    for group in groups:
        directed = sp.csr_array(
            (weights[group], tuple(entries.pairs[group].T.astype(np.int32))), (n, n)
        )
        directed.eliminate_zeros()
        backward = directed.T.tocsr()
        there, back = directed * (backward != 0), backward * (directed != 0)
        found.append(sp.csr_array((directed - there) + (backward - back) + there.maximum(back)))
        first, second = sp.triu(abs(there - back) > _AGREE * abs(there), 1).nonzero()
        count += first.size
        if first.size and not example:
            u, v = first[0], second[0]
            example = f"{entries.vertices[u]}–{entries.vertices[v]} "
            example += f"({directed[u, v]:g} and {directed[v, u]:g})"
    if count:
        warnings.warn(
            f"{path}: the two directions disagree on {count} of the edges, such as {example}. The "
            "larger weight is used.",
            stacklevel=3,
        )
    return found, dropped


def headed(raw: Table, words: str = roles.WORDS) -> Table:
    """Below the header, which may also be the last comment above the rows."""
    if raw.names:
        return raw
    table = below_header(raw, words)
    heading = re.split(r"[\s,;]+", table.preamble.rpartition("\n")[2].strip("#%/ \t"))
    known = sum(bool(re.fullmatch(words, key(name))) for name in heading)
    fits = len(heading) == table.cells.shape[1] and (
        known >= 2 or re.fullmatch(roles.SOURCE, key(heading[0]))
    )
    return replace(table, names=tuple(heading)) if fits and not table.names else table


def _layers(table: Table, column: int) -> np.ndarray:
    cells = table.require(column, "layer")
    codes, texts = columns.factorize(cells)
    if (gaps := np.array(list(map(is_missing, texts)))[codes]).any():
        raise table.error(
            int(gaps.argmax()),
            f"{cells[gaps.argmax()]!r} stands for a missing layer. Name the layer, or pass "
            "skip_incomplete=True.",
        )
    return cells


def _without_gaps(table: Table, used: Any) -> Table:
    keep = np.ones(len(table.cells), bool)
    for column in used:
        codes, texts = columns.factorize(table.cells[:, column])
        keep &= ~np.array([is_missing(text) or text == "NaT" for text in texts])[codes]
    return replace(table, cells=table.cells[keep], lines=table.lines[keep])


def _warn_of_doubts(table: Table, found: Roles, pairs: np.ndarray) -> None:
    if (
        not table.names
        and table.options.get("header") is None
        and not table.is_numeric(found.source)
    ):
        counts = np.bincount(pairs.ravel())
        if found.weight is None and (counts[pairs[0]] == 1).all() and np.median(counts) > 1:
            message = "read as an edge, but its names never come again. Pass header=True or False."
            warnings.warn(str(table.error(0, message)), stacklevel=5)
    time = table.column(roles.TIME)
    if (
        time is not None
        and time not in found
        and (table.cells[:, time] != table.cells[0, time]).any()
    ):
        keys = np.sort(pairs[:, 0] * (pairs.max() + 1) + pairs[:, 1])
        if not np.diff(keys).all():
            warnings.warn(
                f"{table.path}: the rows of every {table.names[time]!r} are summed into one graph. "
                "For a graph at each time, use read_snapshots or read_contacts.",
                stacklevel=5,
            )
