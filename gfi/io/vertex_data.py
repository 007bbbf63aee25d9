"""Signals, features and class labels, matched to the vertices of a graph by label."""

import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from gfi import _names
from gfi._names import Names
from gfi.io import columns, matrix_files, roles, sources
from gfi.io.header import below_header
from gfi.io.sources import read_table
from gfi.io.table import MAX_CELLS, SAMPLE, Table, TextOptions, is_missing, is_number, key

_VERTEX = r"(vertex|node|sensor|person|user)(id|name)?|id|name"
_LABEL = r"label|class|category|group|community"
_WORDS = rf"{_VERTEX}|{_LABEL}|{roles.TIME}|value|signal|confidence|[xyf]\d*"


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
        named = re.fullmatch(roles.TIME, key(wide.corner)) or columns.is_date(first)
        varying = bool(wide.has_times and named) or (allow_missing and len(wide.table.cells) > 1)
    elif varying is None:
        table, vertex = _by_vertex(raw, vertices)
        repeats = len(columns.factorize(table.cells[:, vertex])[1]) < len(table.cells)
        varying = None not in (table.column(roles.TIME), table.column(_VERTEX)) and repeats
    if varying:
        return _over_time(raw, wide, matching, date_format)
    return Measured(_constant(raw, wide, matching))


def _constant(raw: Table, wide: "_Wide | None", matching: _Matching) -> np.ndarray:
    """The (n, c) values of a table without times."""
    if wide:
        return wide.values(matching).T
    table, vertex = _by_vertex(raw, matching.vertices)
    table, places = _matched(table, vertex, matching.vertices, matching.skip_unknown)
    return _arranged(table, places, matching, {vertex}, 1)


def _over_time(
    raw: Table, wide: "_Wide | None", matching: _Matching, date_format: str | None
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
    table = below_header(raw, _WORDS)
    time, vertex = table.column(roles.TIME), table.column(_VERTEX)
    if time is None:
        time = int(vertex == 0)
    if vertex is None:
        vertex = int(time == 0)
    table, places = _matched(table, vertex, vertices, matching.skip_unknown)
    times, dated = columns.times(table, time, date_format)
    times, step = np.unique(times, return_inverse=True)
    values = _arranged(table, places + step * len(vertices), matching, {time, vertex}, len(times))
    return Measured(values.reshape(len(times), len(vertices), -1), True, times, dated)


def read_points(path: Any, **options: Unpack[TextOptions]) -> tuple[np.ndarray, list[str]]:
    """Rows of coordinates, from a table or an .npy file, as an (n, dim) array and n labels.

    The labels are in a first column that holds text, is named like an id, or has no name under a
    header. Otherwise they count from 0. Other columns of text are left out.
    """
    found = sources.read(path, options)
    if not isinstance(found, Table) and found[1] == "npy":
        array = matrix_files.numpy_array(path, found[0].data)
        if array.ndim != 2 or array.dtype.kind not in "biuf":
            raise ValueError(
                f"{path} holds {array.dtype} {array.shape}. Save an (n, dim) array of numbers."
            )
        return array.astype(float), list(map(str, range(len(array))))
    table = below_header(sources.as_table(found, options), _WORDS)
    table.require_width()
    labelled = not table.is_numeric(0) or table.column(f"{_VERTEX}|") == 0
    if (
        not table.names
        and not labelled
        and len(table.cells) > 2
        and (table.cells[:, 0] == np.arange(len(table.cells)).astype(str)).all()
    ):
        raise table.error(
            0, "column 1 may count the rows. Add a header, with id above it if it does."
        )
    used = [i for i in range(labelled, table.cells.shape[1]) if table.is_numeric(i)]
    if (classes := table.column(f"{_LABEL}|target")) in used:
        warnings.warn(
            f"{table.path}: {table.names[classes]!r} is taken for no coordinate.", stacklevel=2
        )
        used.remove(classes)
    if not used:
        raise table.error(0, "there is no column of numbers. Write rows of coordinates.")
    names = table.require(0, "label").tolist() if labelled else range(len(table.cells))
    return columns.numbers(table, table.cells[:, used], "coordinate"), list(map(_names.text, names))


def read_labels(
    path: Any,
    vertices: Sequence[str],
    *,
    missing: Collection[str] | None = None,
    skip_unknown: bool = False,
    **options: Unpack[TextOptions],
) -> dict[int, str]:
    """Rows of `vertex, label`, as a mapping from vertex index to label.

    Blanks are skipped, and so are the labels in `missing`. By default those are NA, nan, null, ?
    and the like, and −1, as long as two classes are left. `skip_unknown` is as for `read_signal`.
    """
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
    table, indices = _matched(table, vertex, vertices, skip_unknown)
    texts = [_names.text(text) for text in table.cells[:, column].tolist()]
    if missing is None:
        missing = _unknown_labels(table, texts)
    for row, (index, text) in enumerate(zip(indices.tolist(), texts)):
        if text and text not in missing and labels.setdefault(index, text) != text:
            raise table.error(
                row,
                f"vertex {vertices[index]!r} has the conflicting labels {labels[index]!r} and "
                f"{text!r}. Keep one.",
            )
    return labels


def _unknown_labels(table: Table, texts: list[str]) -> set[str]:
    distinct = set(texts) - {""}
    unknown = {text for text in distinct if is_missing(text) or text in ("<NA>", "NaT")}
    minus = {text for text in distinct if re.fullmatch(r"-1(\.0*)?", text)}
    unknown = next((each for each in (unknown | minus, unknown) if len(distinct - each) > 1), set())
    if unknown:
        warnings.warn(
            f"{table.path}: {sum(map(unknown.__contains__, texts))} labels such as "
            f"{min(unknown)!r} are taken as unknown. If they are a class, pass missing=''.",
            stacklevel=3,
        )
    return unknown


def _matched(
    table: Table, column: int, vertices: Sequence[str], skip_unknown: bool
) -> tuple[Table, np.ndarray]:
    """The rows for vertices of the graph, and for each the index of its vertex."""
    codes, texts = columns.factorize(table.require(column, "vertex"))
    found = Names(vertices).rows(texts)[codes]
    known, row = found >= 0, int(found.argmin())
    if known.all():
        return table, found
    if not (skip_unknown and known.any()):
        raise table.error(
            row,
            f"unknown vertex {texts[codes[row]]!r}. The graph has labels such as "
            f"{str(vertices[0])!r}, and they are compared as text. Correct the row, or pass "
            f"{'header=True or ' * (row == 0 and not table.names)}skip_unknown=True.",
        )
    _names.warn_skipped(f"{table.path}: ", int((~known).sum()), texts[codes[row]])
    return replace(table, cells=table.cells[known], lines=table.lines[known]), found[known]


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
    return int(((raw.cells[:8] != "").sum(axis=1) > 1).argmax())


def _by_vertex(raw: Table, vertices: Sequence[str]) -> tuple[Table, int]:
    """The table below its header, and the column of the vertices."""
    top = raw.cells[:2].tolist()
    known = Names(vertices).rows([top[0][0], top[-1][0]]) >= 0
    if raw.options.get("header") is None:
        if known[0] and key(top[0][0]) not in ("vertex", "node", "id"):
            return raw, 0
        # A first row that names no vertex, and whose other cells never come again, is a header.
        rest = [cell for cell in top[0][1:] if cell]
        fresh = rest and not any(is_number(c) or (raw.cells[1:, 1:] == c).any() for c in rest[:1])
        if fresh and not is_number(top[0][0]) and known[1]:
            raw = replace(raw, options={**raw.options, "header": True})
    table = below_header(raw, _WORDS)
    return table, table.column(_VERTEX) or 0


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
    timed = [i for i in np.flatnonzero(order < 0) if re.fullmatch(roles.TIME, key(header[i]))]
    if timed and timed[0] > 0 and 2 * (order >= 0).sum() > width:  # the times go first
        moved = np.r_[timed[0], np.delete(np.arange(width), timed[0])]
        return _wide(replace(raw, cells=raw.cells[:, moved]), matching)
    is_time = bool(re.fullmatch(rf"{roles.TIME}|", key(header[0])))
    is_time |= columns.is_date(str(raw.cells[-1, 0]))
    if width > n and not matching.skip_unknown:
        order[0] = -1
    known = order[order >= 0]
    # Some vertices may lack a column, if the row cannot be that of one vertex and its values.
    is_header = (is_time and order[0] < 0) or not any(map(is_number, header[1:]))
    suffices = matching.allow_missing and is_header and 2 * len(known) > max(width - 1, 2)
    if len(set(known)) < len(known) or (len(known) < n and not suffices):
        if n > 3 and width - n in (0, 1) and not _has_column_of_vertices(raw, matching):
            absent = header[-1 - int(order[::-1].argmin())]
            raise raw.error(
                top,
                f"there may be a column for each vertex, but the graph has labels such as "
                f"{str(matching.vertices[0])!r}, and not {absent!r}. Correct the header, or pass "
                "by_position=True if the columns are in the graph's order.",
            )
        return None
    if unknown := [name for name, row in zip(header[1:], order[1:]) if row < 0]:
        if not matching.skip_unknown:
            raise raw.error(top, f"unknown vertex {unknown[0]!r}. Pass skip_unknown=True.")
        _names.warn_skipped(f"{raw.path}: ", len(unknown), unknown[0])
    chosen = np.full(n, -1)
    chosen[known] = np.flatnonzero(order >= 0)
    return _Wide(raw.rows(top + 1), chosen, order[0] < 0 and (is_time or not unknown), header[0])


def _has_column_of_vertices(raw: Table, matching: _Matching) -> bool:
    """Whether the first rows of some column mostly name vertices, or need not do so."""
    sample, names = raw.cells[_top(raw) :][:SAMPLE].T.tolist(), Names(matching.vertices)
    return matching.skip_unknown or any((names.rows(each) >= 0).mean() >= 0.5 for each in sample)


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
