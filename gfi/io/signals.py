"""Signals and features, constant or over time, matched to the vertices of a graph by label."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from gfi import _names
from gfi._names import Names
from gfi.io import columns, roles
from gfi.io.header import below_header
from gfi.io.sources import read_table
from gfi.io.table import MAX_CELLS, SAMPLE, Table, TextOptions, is_missing, is_number, key
from gfi.io.vertex_data import VERTEX, WORDS, by_vertex, matched

# Headers of the column of times, in a table whose other columns are the vertices.
_TIME = f"{roles.TIME}|frame|step|hour|minute"


class Measured(NamedTuple):
    """Values (n, c) of the vertices, or (T, n, c) if they are `varying`.

    `times` ascend, and are None if the table states none.
    """

    values: np.ndarray
    varying: bool = False
    times: np.ndarray | None = None
    dated: bool = False


class _Matching(NamedTuple):
    """The vertices of the graph, and the caller's options for matching a table to them."""

    vertices: Sequence[str]
    by_position: bool
    skip_unknown: bool
    allow_missing: bool


class _Wide(NamedTuple):
    """The rows of a table with a column for each vertex. `chosen` is −1 for a vertex without."""

    table: Table
    chosen: np.ndarray
    has_times: bool  # in the first column
    corner: str  # the name of that column

    def values(self, matching: _Matching) -> np.ndarray:
        """The (rows, n) numbers."""
        cells = self.table.cells
        listed = (self.chosen >= 0) & (self.chosen < cells.shape[1])
        picked = np.where(listed, cells[:, self.chosen * listed], "")
        picked[:, self.chosen < 0] = "NA"
        return _values(self.table, picked, matching.allow_missing)


def read_signal(
    path: Any,
    vertices: Sequence[str],
    *,
    by_position: bool = False,
    skip_unknown: bool = False,
    allow_missing: bool = False,
    **options: Unpack[TextOptions],
) -> np.ndarray:
    """Rows of `vertex, value, …`, as (n,) for one column of values and (n, c) for several.

    A table with a column for each vertex, under a header of their labels, works too. With
    `by_position` its columns are taken in the order of `vertices`, whatever the header says.
    With `skip_unknown`, values for vertices that the graph lacks are skipped, with a count.
    With `allow_missing`, an empty cell, NA and a vertex that is not listed give NaN, which
    `gfi.reconstruct` fills in. For a signal that changes with t, use `read_features`.
    """
    raw = read_table(path, options)
    matching = _Matching(vertices, by_position, skip_unknown, allow_missing)
    values = _constant(raw, _wide(raw, matching), matching)
    return values[:, 0] if values.shape[1] == 1 else values


def read_features(
    path: Any,
    vertices: Sequence[str],
    *,
    by_position: bool = False,
    skip_unknown: bool = False,
    allow_missing: bool = False,
    date_format: str | None = None,
    **options: Unpack[TextOptions],
) -> tuple[np.ndarray, np.ndarray]:
    """Ascending times (T,) and features (T, n, d), from rows of `time, vertex, x₁, …`.

    A table with a column for each vertex gives d = 1. Its times are in its first column, or else
    its rows count from 0. The table may also have a row for each vertex, under a header of times.
    The options are as for `read_signal`. A filter takes the result with `varying=True`.
    """
    raw = read_table(path, options)
    matching = _Matching(vertices, by_position, skip_unknown, allow_missing)
    values, _, times, _ = _over_time(raw, _wide(raw, matching), matching, date_format)
    return np.arange(len(values), dtype=float) if times is None else times, values


def read_measured(
    path: Any,
    vertices: Sequence[str],
    *,
    varying: bool | None,
    by_position: bool,
    skip_unknown: bool,
    allow_missing: bool,
    date_format: str | None,
    **options: Unpack[TextOptions],
) -> Measured:
    """As `read_features` if `varying`, and else as `read_signal`. With None, the table decides.

    It changes with t if it has a column of times. With `allow_missing`, so does any table that has
    a column for each vertex and several rows.
    """
    raw = read_table(path, options)
    matching = _Matching(vertices, by_position, skip_unknown, allow_missing)
    wide = _wide(raw, matching)
    if varying is None and wide:
        first = str(wide.table.cells[0, 0])
        named = re.fullmatch(_TIME, key(wide.corner)) or columns.is_date(first)
        varying = bool(wide.has_times and named) or (allow_missing and len(wide.table.cells) > 1)
    elif varying is None:
        table, vertex = by_vertex(raw, vertices)
        repeats = len(columns.factorize(table.cells[:, vertex])[1]) < len(table.cells)
        varying = None not in (table.column(roles.TIME), table.column(VERTEX)) and repeats
    if varying:
        return _over_time(raw, wide, matching, date_format)
    return Measured(_constant(raw, wide, matching))


def _constant(raw: Table, wide: _Wide | None, matching: _Matching) -> np.ndarray:
    """The (n, c) values of a table without times."""
    if wide:
        return wide.values(matching).T
    table, vertex = by_vertex(raw, matching.vertices)
    table, places = matched(table, vertex, matching.vertices, matching.skip_unknown)
    return _arranged(table, places, matching, {vertex}, 1)


def _over_time(
    raw: Table, wide: _Wide | None, matching: _Matching, date_format: str | None
) -> Measured:
    """The (T, n, d) values of a table in any of the layouts of `read_features`."""
    vertices = matching.vertices
    if wide is None and _has_header_of_times(body := raw.rows(_top(raw)), vertices):
        cells, lines = body.cells.T.copy(), np.full(body.cells.shape[1], body.lines[0])
        cells[0, 0] = "time"
        wide = _wide(replace(raw, cells=cells, lines=lines), matching)
    if wide:
        values = wide.values(matching)[..., None]
        if not wide.has_times:
            if matching.allow_missing and (skipped := np.diff(raw.lines[_top(raw) :]) > 1).any():
                raise raw.error(
                    _top(raw) + int(skipped.argmax()),
                    "the next line is empty, and may stand for a time at which nothing is known. "
                    "Remove that line, or add a column of times.",
                )
            return Measured(values, True)
        times, dated = columns.times(wide.table, 0, date_format)
        return Measured(values[np.argsort(times)], True, np.sort(times), dated)
    table = below_header(raw, WORDS)
    time, vertex = table.column(roles.TIME), table.column(VERTEX)
    if time is None:
        time = int(vertex == 0)
    if vertex is None:
        vertex = int(time == 0)
    table, places = matched(table, vertex, vertices, matching.skip_unknown)
    times, dated = columns.times(table, time, date_format)
    times, step = np.unique(times, return_inverse=True)
    values = _arranged(table, places + step * len(vertices), matching, {time, vertex}, len(times))
    return Measured(values.reshape(len(times), len(vertices), -1), True, times, dated)


def _has_header_of_times(raw: Table, vertices: Sequence[str]) -> bool:
    """Whether the first row holds times after its first cell, and each other row one vertex."""
    corner, *times = raw.cells[0].tolist()
    return (
        not is_number(corner)
        and not columns.is_date(corner)
        and all(is_number(cell) or columns.is_date(cell) for cell in times)
        and Names(vertices).rows([corner])[0] < 0
        and len(set(raw.cells[:, 0].tolist())) == len(raw.cells)
    )


def _top(raw: Table) -> int:
    """The first row below any title, which is a row with a single cell."""
    return int(((raw.cells[:8] != "").sum(axis=1) > 1).argmax())


def _wide(raw: Table, matching: _Matching) -> _Wide | None:
    """The table below its header, if it has a column for each vertex."""
    n, width, top = len(matching.vertices), raw.cells.shape[1], _top(raw)
    header = raw.cells[top].tolist()
    if matching.by_position:
        if width - n not in (0, 1):
            raise raw.error(0, f"there are {width} columns. Give one for each of {n} vertices.")
        headed = raw.options.get("header")
        if headed is None and all(is_number(cell) or not cell for cell in header[width - n :]):
            raise raw.error(top, "this row may be a header or data. Pass header=True or False.")
        table = raw.rows(top + (headed is not False))
        return _Wide(table, np.arange(width - n, width), width > n, header[0])
    order = Names(matching.vertices).rows(header)
    timed = [i for i in np.flatnonzero(order < 0) if re.fullmatch(_TIME, key(header[i]))]
    if timed and timed[0] > 0 and 2 * (order >= 0).sum() > width:  # the times go first
        moved = np.r_[timed[0], np.delete(np.arange(width), timed[0])]
        return _wide(replace(raw, cells=raw.cells[:, moved]), matching)
    is_time = bool(re.fullmatch(rf"{_TIME}|", key(header[0])))
    is_time |= columns.is_date(str(raw.cells[-1, 0]))
    if width > n and not matching.skip_unknown:
        order[0] = -1
    known = order[order >= 0]
    unknown = [name for name, row in zip(header[1:], order[1:]) if row < 0]
    # A row of numbers such as 3, 7, 9 may be vertex 3 and its values, and not a header.
    is_header = (is_time and order[0] < 0) or not any(map(is_number, header[1:]))
    names_most = is_header and 2 * len(known) > max(width - 1, 2)
    fits = len(set(known)) == len(known) and (
        len(known) == n or (matching.allow_missing and names_most)
    )
    # With as many columns as vertices, the header may number them in another way, such as from 1.
    is_renamed = unknown and len(known) < n and n > 3 and width - n in (0, 1)
    if (
        is_renamed
        and not matching.skip_unknown
        and (names_most or not _lists_vertices(raw, matching))
    ):
        raise raw.error(
            top,
            f"there may be a column for each vertex, but the graph has labels such as "
            f"{str(matching.vertices[0])!r}, and not {unknown[-1]!r}. Correct the header, or pass "
            "by_position=True if the columns are in the graph's order.",
        )
    if not fits:
        return None
    if unknown and not matching.skip_unknown:
        raise raw.error(top, f"unknown vertex {unknown[0]!r}. Pass skip_unknown=True.")
    if unknown:
        _names.warn_skipped(f"{raw.path}: ", len(unknown), unknown[0])
    chosen = np.full(n, -1)
    chosen[known] = np.flatnonzero(order >= 0)
    return _Wide(raw.rows(top + 1), chosen, order[0] < 0 and (is_time or not unknown), header[0])


def _lists_vertices(raw: Table, matching: _Matching) -> bool:
    """Whether some column lists vertices, to judge by its first rows."""
    sample, names = raw.cells[_top(raw) :][:SAMPLE].T.tolist(), Names(matching.vertices)
    return any((names.rows(column) >= 0).mean() >= 0.5 for column in sample)


def _arranged(
    table: Table, places: np.ndarray, matching: _Matching, keys: set[int], steps: int
) -> np.ndarray:
    """The numbers outside the columns `keys`, with row r moved to `places[r]`."""
    vertices = matching.vertices
    if table.names or not matching.allow_missing:
        table.require_width()
    rest = [index for index in range(table.cells.shape[1]) if index not in keys]
    if table.names:  # a named column without any number is a note
        filled = (column[column != ""][:1000] for column in table.cells.T[rest])
        rest = [i for i, cells in zip(rest, filled) if any(map(is_number, cells.tolist()))]
    if not rest:
        raise table.error(0, "there is no column of values. Write rows of vertex,value.")
    distinct, first = np.unique(places, return_index=True)
    if len(distinct) < len(places):
        row = int(np.setdiff1d(np.arange(len(places)), first)[0])
        raise table.error(
            row, f"vertex {vertices[places[row] % len(vertices)]!r} is listed again. Keep one row."
        )
    if len(distinct) < steps * len(vertices) and not matching.allow_missing:
        absent = int(np.argmin(np.r_[distinct == np.arange(len(distinct)), False]))
        raise ValueError(
            f"{table.path} lacks {steps * len(vertices) - len(distinct)} rows, such as one for "
            f"vertex {vertices[absent % len(vertices)]!r}. Give a value for every vertex"
            f"{' at every time' if steps > 1 else ''}."
        )
    if steps * len(vertices) * len(rest) > MAX_CELLS:
        raise ValueError(
            f"{table.path} has {steps:,} distinct times, too many for a value of each vertex at "
            "each. Round the times."
        )
    values = np.full((steps * len(vertices), len(rest)), np.nan)
    values[places] = _values(table, table.cells[:, rest], matching.allow_missing)
    return values


def _values(table: Table, cells: np.ndarray, allow_missing: bool) -> np.ndarray:
    """The numbers in `cells`, which has a row for each row of the table."""
    gaps = cells == ""
    if gaps.any() and (table.delimiter == " " or not allow_missing):
        fix = "Write NA for it, or use commas: between blanks, a gap does not show its column."
        if not allow_missing:
            fix = "Fill it in, or see gfi reconstruct (in Python, pass allow_missing=True)."
        raise table.error(int(gaps.any(axis=1).argmax()), f"a value is missing. {fix}")
    if not allow_missing:
        return columns.numbers(table, cells, "value")
    codes, texts = columns.factorize(cells.ravel())
    absent = [text == "<NA>" or (is_missing(text) and "inf" not in text.lower()) for text in texts]
    gaps = np.array(absent)[codes].reshape(cells.shape)
    return np.where(gaps, np.nan, columns.numbers(table, np.where(gaps, "0", cells), "value"))
