"""Signals, features and class labels, matched to the vertices of a graph by label."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from gfi.io import columns, edge_list
from gfi.io.files import PathLike
from gfi.io.header import below_header
from gfi.io.table import Table, TextOptions, is_number, key, read_table

_VERTEX = r"(vertex|node|sensor|person|user)(id|name)?|id|name"
_LABEL = r"label|class|category|group|community"
_WORDS = rf"{_VERTEX}|{_LABEL}|{edge_list.TIME}|value|signal|confidence|[xyf]\d*"


def read_signal(
    path: PathLike,
    vertices: Sequence[str],
    *,
    by_position: bool = False,
    **options: Unpack[TextOptions],
) -> np.ndarray:
    """Rows of `vertex, value, …`, as (n,) for one column of values and (n, c) for several.

    A table with a column for each vertex, under a header of their labels, works too. With
    `by_position` its columns are taken in the order of `vertices`, whatever the header says.
    """
    raw = read_table(path, options)
    if wide := _wide(raw, vertices, by_position):
        values = wide[1].T
    else:
        table, vertex = _by_vertex(raw, vertices)
        values = _arranged(table, columns.match(table, vertex, vertices), vertices, {vertex}, 1)
    return values[:, 0] if values.shape[1] == 1 else values


def read_features(
    path: PathLike,
    vertices: Sequence[str],
    *,
    by_position: bool = False,
    date_format: str | None = None,
    **options: Unpack[TextOptions],
) -> tuple[np.ndarray, np.ndarray]:
    """Ascending times (T,) and features (T, n, d), from rows of `time, vertex, x₁, …`.

    A table with a column for each vertex gives d = 1. Its times are in its first column, or else
    its rows count from 0. `by_position` is as for `read_signal`.
    """
    raw = read_table(path, options)
    if wide := _wide(raw, vertices, by_position):
        table, values = wide
        timed = table.cells.shape[1] > len(vertices)
        times = (
            columns.times(table, 0, date_format) if timed else np.arange(len(values), dtype=float)
        )
        return np.sort(times), values[np.argsort(times), :, None]
    table = below_header(raw, _WORDS)
    time, vertex = table.column(edge_list.TIME), table.column(_VERTEX)
    if time is None:
        time = int(vertex == 0)
    if vertex is None:
        vertex = int(time == 0)
    times, step = np.unique(columns.times(table, time, date_format), return_inverse=True)
    places = step * len(vertices) + columns.match(table, vertex, vertices)
    values = _arranged(table, places, vertices, {time, vertex}, len(times))
    return times, values.reshape(len(times), len(vertices), -1)


def read_labels(
    path: PathLike, vertices: Sequence[str], **options: Unpack[TextOptions]
) -> dict[int, str]:
    """Rows of `vertex, label`, as a mapping from vertex index to label. Blanks are skipped."""
    table, vertex = _by_vertex(read_table(path, options), vertices)
    table.require_width()
    column = (
        table.column("class|category|group|community")
        if table.column("label") is None
        else table.column("label")
    )
    column = int(vertex == 0) if column in (None, vertex) else column
    if column is None or column >= table.cells.shape[1]:
        raise table.error(0, "there is no column of labels. Write rows of vertex,label.")
    labels: dict[int, str] = {}
    indices = columns.match(table, vertex, vertices).tolist()
    for row, (index, text) in enumerate(
        zip(indices, map(columns.label, table.cells[:, column].tolist()))
    ):
        if text and labels.setdefault(index, text) != text:
            raise table.error(
                row,
                f"vertex {vertices[index]!r} has the conflicting labels {labels[index]!r} and "
                f"{text!r}. Keep one.",
            )
    return labels


def _by_vertex(raw: Table, vertices: Sequence[str]) -> tuple[Table, int]:
    """The table below its header, and the column of the vertices."""
    known = columns.positions(vertices)
    top = raw.cells[:2].tolist()
    if raw.options.get("header") is None:
        if columns.label(top[0][0]) in known and key(top[0][0]) not in ("vertex", "node", "id"):
            return raw, 0
        # A first row that names no vertex, and whose other cells never come again, is a header.
        rest = [cell for cell in top[0][1:] if cell]
        fresh = rest and not any(is_number(c) or (raw.cells[1:, 1:] == c).any() for c in rest[:1])
        if fresh and not is_number(top[0][0]) and top[-1][0] in known:
            raw = replace(raw, options={**raw.options, "header": True})
    table = below_header(raw, _WORDS)
    return table, table.column(_VERTEX) or 0


def _wide(
    raw: Table, vertices: Sequence[str], by_position: bool
) -> tuple[Table, np.ndarray] | None:
    """The rows and their (rows, n) values, if the table has a column for each vertex."""
    n, width = len(vertices), raw.cells.shape[1]
    if width - n not in (0, 1):
        if by_position:
            raise raw.error(0, f"there are {width} columns. Give one for each of {n} vertices.")
        return None
    top = int(((raw.cells[:8] != "").sum(axis=1) > 1).argmax())
    known = columns.positions(vertices)
    order = [known.get(columns.label(cell), -1) for cell in raw.cells[top, width - n :].tolist()]
    if by_position:
        headed = raw.options.get("header")
        if headed is None and all(map(is_number, raw.cells[top, width - n :].tolist())):
            raise raw.error(top, "this row may be a header or data. Pass header=True or False.")
        order, top = list(range(n)), top - (headed is False)
    elif sorted(order) != list(range(n)):
        return None
    table = raw.rows(top + 1)
    return table, columns.numbers(table, table.cells[:, width - n :], "value")[:, np.argsort(order)]


def _arranged(
    table: Table, places: np.ndarray, vertices: Sequence[str], keys: set[int], steps: int
) -> np.ndarray:
    """The numbers outside the columns `keys`, with row r moved to `places[r]`."""
    table.require_width()
    rest = [index for index in range(table.cells.shape[1]) if index not in keys]
    if table.names:  # a named column without any number is a note
        rest = [i for i in rest if any(map(is_number, table.cells[:1000, i].tolist()))]
    if not rest:
        raise table.error(0, "there is no column of values. Write rows of vertex,value.")
    distinct, first = np.unique(places, return_index=True)
    if len(distinct) < len(places):
        row = int(np.setdiff1d(np.arange(len(places)), first)[0])
        raise table.error(
            row, f"vertex {vertices[places[row] % len(vertices)]!r} is listed again. Keep one row."
        )
    if len(distinct) < steps * len(vertices):
        absent = int(np.argmin(np.r_[distinct == np.arange(len(distinct)), False]))
        raise ValueError(
            f"{table.path} lacks {steps * len(vertices) - len(distinct)} rows, such as one for "
            f"vertex {vertices[absent % len(vertices)]!r}. Give a value for every vertex"
            f"{' at every time' if steps > 1 else ''}."
        )
    return columns.numbers(table, table.cells[:, rest], "value")[first]
