"""Read values on vertices from a *wide* table, which has a column for each vertex.

Each row is one signal, or the signal at one time. One further column may hold the times. The header
has the labels of the vertices, unless the user passes `by_position`. `signals.read_vertex_values`
tries this layout first, and falls back on `long_tables`, in which a column names each row's vertex.

`raw` is the `Table` with any title and header still among its rows. Its `head` is the first rows as
text, and `top_row` the first row below a title. `request` has the user's arguments, among them the
labels `vertices` of the graph's n vertices. Columns are counted from 0.
"""

import re
from typing import NamedTuple

import numpy as np

from gfi._util import naming
from gfi.io import column_names, columns, dates, evidence, formats, long_tables, typed_tables
from gfi.io.cells import is_number
from gfi.io.long_tables import ValueOptions, VertexValues
from gfi.io.messages import refuse
from gfi.io.table import Table, normalize_name
from gfi.io.vertex_rows import lists_vertices

_TIME = f"{column_names.TIME}|frame|step|hour|minute"


class _Layout(NamedTuple):
    """Which column of a wide table is which.

    Attributes:
        table: the table, below its header.
        column_of_vertex: for each vertex of the graph its column, or −1 if it has none.
        time: the column that is no vertex and may hold the times, if there is one.
        is_time_known: whether its name or its cells show that it holds times, and not only its
            place. Otherwise it may be a vertex that the graph lacks.
    """

    table: Table
    column_of_vertex: np.ndarray
    time: int | None
    is_time_known: bool = True


def read(raw: Table, request: ValueOptions, varying: bool | None) -> VertexValues | None:
    """Read the values in a wide table, or return None if the table has no column for each vertex.

    `varying` says whether the rows are times. With None, they are if there is a column of times, or
    if there are several rows and values may be missing. The values have the shape (rows, n, 1) if
    they vary, and otherwise (n, rows).
    """
    layout = (
        _layout_by_position(raw, request, varying)
        if request.by_position
        else _layout_by_name(raw, request)
    )
    if layout is None:
        return None
    table, column_of_vertex, time, is_time_known = layout
    formats.require_no_options(
        raw.path, "a table with a column for each vertex", values=request.values
    )
    has_column = column_of_vertex >= 0
    values = np.full((len(table), len(column_of_vertex)), np.nan)
    values[:, has_column] = long_tables.read_values(
        table, list(column_of_vertex[has_column]), request.allow_missing
    )
    if varying is None:
        is_dated = time is not None and evidence.kind(table, time) == "date"
        varying = (
            is_dated
            or time in table.columns_named(_TIME)
            or (request.allow_missing and len(table) > 1)
        )
    if not varying:
        # The only column to warn of is one that is no vertex, and is not known to hold times.
        evidence.warn_of_unused(table, used=table.others(None if is_time_known else time))
        return VertexValues(values.T)
    if time is not None and (is_time_known or _holds_times(table, time, request.skip_unknown)):
        times, dated = dates.times(table, time, request.date_format)
        by_time = values[np.argsort(times), :, None]
        return VertexValues(by_time, varying=True, times=np.sort(times), dated=dated)
    typed_tables.warn_of_unused_index(table, "times", "time")
    if request.allow_missing:
        _require_no_empty_lines(table)
    return VertexValues(values[..., None], varying=True)


def _require_no_empty_lines(table: Table) -> None:
    """Raise if a line was skipped. With times that only count the rows, it would shift them."""
    lines = table.cells.lines[max(table.start - 1, 0) :]  # from the header on
    if (is_skipped := np.diff(lines) > 1).any():
        problem = "the next line is empty, and may stand for a time at which nothing is known."
        fix = "Remove it, or add a column of times."
        refuse(table.path, f"{problem} {fix}", lines[is_skipped.argmax()])


def _holds_times(table: Table, column: int, skip_unknown: bool) -> bool:
    """Decide whether a first column with an unknown name holds the times or an unknown vertex.

    If it ascends, it holds the times. If not, it is skipped on request, and otherwise refused.
    """
    problem = f"{table.describe(column)} is no vertex of the graph"
    option = table.option_value(column)
    advice = f"Pass time={option!r} or ignore={[option]}."
    if (np.diff(columns.numbers(table, [column], "time")[:, 0]) > 0).all():
        table.warn(f"{problem}, and is taken for the times because it ascends. {advice}")
        return True
    if not skip_unknown:
        raise table.error(f"{problem}, and may hold the times. {advice}")
    naming.warn_skipped(f"{table.path}: ", len(table), table.names[column])
    return False


def _layout_by_position(raw: Table, request: ValueOptions, varying: bool | None) -> _Layout:
    """Take the columns for the vertices in their order. One more, by default the first, is time."""
    top, has_header = raw.top_row, raw.options.get("header")
    header, n = raw.head[top], len(request.vertices)
    num_extra = len(header) - n
    if num_extra not in (0, 1):
        count = "is 1 column" if len(header) == 1 else f"are {len(header)} columns"
        raise raw.error(
            f"there {count} for {n} vertices. Give a column for each vertex, and at most one more "
            f"for the times. Or write rows of {long_tables.row_layout(varying)}, and leave out "
            "by_position=True."
        )
    if has_header is None and all(is_number(cell) or not cell for cell in header[num_extra:]):
        raise raw.error("this may be a header or data. Pass header=True or header=False.", top)
    table = raw.below(top) if has_header is False else raw.below(top + 1, header)
    table.require_no_long_rows()
    if not num_extra:
        return _Layout(table, np.arange(n), None)
    time = 0 if request.time is None else table.position(request.time, "time")
    return _Layout(table, np.delete(np.arange(len(header)), [time]), time)


def _layout_by_name(raw: Table, request: ValueOptions) -> _Layout | None:
    """Match the first row to the labels of the vertices, or return None if it is no such list.

    Each vertex must have exactly one column. If values may be missing, it is enough that most
    columns are vertices. A further column, beside the time and row ids, is an error unless the user
    has unknown vertices skipped.
    """
    n, top = len(request.vertices), raw.top_row
    header = raw.head[top]
    width = len(header)
    vertex_of = naming.Names(request.vertices).rows(header)  # for each column, or −1 for none

    # Choose the one column that may be the time: the user's, one with such a name, or the first.
    named = [
        i
        for i in range(width)
        if vertex_of[i] < 0 and re.fullmatch(_TIME, normalize_name(header[i]))
    ]
    if request.time is not None and (vertex_of >= 0).sum() > 1:
        named = [raw.below(top + 1, header).position(request.time, "time")]
        vertex_of[named] = -1
    are_half_vertices = 2 * (vertex_of >= 0).sum() >= width
    time = named[0] if named and are_half_vertices else 0
    # A first column also looks like the time if it has no name, or holds dates.
    looks_like_time = (
        time in named or not normalize_name(header[0]) or dates.is_date(raw.head[-1][0])
    )

    # A row of numbers such as 3, 7, 9 may be vertex 3 and its values, and not a header.
    is_header = (looks_like_time and vertex_of[time] < 0) or not any(map(is_number, header[1:]))
    if width > n and not request.skip_unknown and (not is_header or vertex_of[0] in vertex_of[1:]):
        vertex_of[time] = -1  # One column is too many, so this is the time whatever its name.
    listed = vertex_of[vertex_of >= 0]  # the vertices that have a column
    unknown = [i for i in range(width) if vertex_of[i] < 0 and i != time]
    # More than half of the columns beside the time are vertices, and at least two.
    is_mostly_vertices = is_header and 2 * len(listed) > max(width - 1, 2)

    # With as many columns as vertices, the header may number them in another way, such as from 1.
    may_be_renamed = unknown and len(listed) < n and n > 3 and width - n in (0, 1)
    if may_be_renamed and not request.skip_unknown:
        is_long_table = any(lists_vertices(raw, i, request.vertices) for i in range(width))
        if is_mostly_vertices or not is_long_table:
            raise raw.error(
                f"there may be a column for each vertex, but the graph has labels such as "
                f"{str(request.vertices[0])!r}, and not {header[unknown[-1]]!r}. Correct the "
                "header, or pass by_position=True if the columns are in the graph's order.",
                top,
            )
    is_complete = len(listed) == n or (request.allow_missing and is_mostly_vertices)
    if len(set(listed)) < len(listed) or not is_complete:
        return None

    table = raw.below(top + 1, header)
    table.require_no_long_rows()
    if unknown := [i for i in unknown if not evidence.is_row_id(table, i)]:
        if not request.skip_unknown:
            name = table.describe(unknown[0])
            raise raw.error(f"{name} is an unknown vertex. Pass skip_unknown=True.", top)
        naming.warn_skipped(f"{raw.path}: ", len(unknown), header[unknown[0]])
    column_of_vertex = np.full(n, -1)
    column_of_vertex[listed] = np.flatnonzero(vertex_of >= 0)
    is_time_known = looks_like_time or not table.is_numeric(time)
    return _Layout(table, column_of_vertex, time if vertex_of[time] < 0 else None, is_time_known)
