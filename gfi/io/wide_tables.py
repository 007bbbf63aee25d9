"""Values in a table with a column for each vertex, and perhaps one for the times."""

import re
from typing import NamedTuple

import numpy as np

from gfi._util import naming
from gfi.io import columns, dates, evidence, files, formats, frames, long_tables, roles
from gfi.io.long_tables import Measured, Request
from gfi.io.table import Table, as_list, is_number, key
from gfi.io.vertex_data import lists_vertices

_TIME = f"{roles.TIME}|frame|step|hour|minute"


class _Layout(NamedTuple):
    table: Table  # below its header
    chosen: np.ndarray  # the column of each vertex, or −1
    time: int | None  # the column that is no vertex
    is_time_known: bool = True  # whether more than its place shows that it holds times


def read(raw: Table, request: Request, varying: bool | None) -> Measured | None:
    """The values, or None if the table has no column for each vertex.

    With `varying` None, they change with t if there is a column of times, or if there are several
    rows and values may be missing.
    """
    if (layout := (_by_position if request.by_position else _by_name)(raw, request)) is None:
        return None
    table, chosen, time, is_time_known = layout
    formats.require_no_options(
        raw.path, "a table with a column for each vertex", values=request.values
    )
    values = np.full((len(table), len(chosen)), np.nan)
    values[:, chosen >= 0] = long_tables.numbers(
        table, [*chosen[chosen >= 0]], request.allow_missing
    )
    if varying is None:
        is_dated = time is not None and evidence.kind(table, time) == "date"
        varying = (
            is_dated or time in table.named(_TIME) or (request.allow_missing and len(table) > 1)
        )
    if not varying:
        evidence.warn_of_unused(table, table.others(None if is_time_known else time))
        return Measured(values.T)
    if time is not None and (is_time_known or _is_time(table, time, request.skip_unknown)):
        times, dated = dates.times(table, time, request.date_format)
        return Measured(values[np.argsort(times), :, None], True, np.sort(times), dated)
    frames.warn_of_index(table, "times", "time")
    lines = table.cells.lines[max(table.start - 1, 0) :] if request.allow_missing else np.zeros(0)
    if (is_skipped := np.diff(lines) > 1).any():
        problem = "the next line is empty, and may stand for a time at which nothing is known."
        fix = "Remove it, or add a column of times."
        files.refuse(table.path, f"{problem} {fix}", lines[is_skipped.argmax()])
    return Measured(values[..., None], True)


def _is_time(table: Table, column: int, skip_unknown: bool) -> bool:
    """Whether a first column with an unknown name holds the times, or else an unknown vertex."""
    doubt = f"{table.describe(column)} is no vertex of the graph"
    advice = f"Pass time={table.option(column)!r} or ignore={[table.option(column)]}."
    if (np.diff(columns.numbers(table, [column], "time")[:, 0]) > 0).all():
        table.warn(f"{doubt}, and is taken for the times because it ascends. {advice}")
        return True
    if not skip_unknown:
        raise table.error(f"{doubt}, and may hold the times. {advice}")
    naming.warn_skipped(f"{table.path}: ", len(table), table.names[column])
    return False


def _by_position(raw: Table, request: Request) -> _Layout:
    top, header, is_headed = raw.top, raw.head[raw.top], raw.options.get("header")
    if (extra := len(header) - len(request.vertices)) not in (0, 1):
        raise raw.error(f"there are {len(header)} columns for {len(request.vertices)} vertices.")
    if is_headed is None and all(is_number(cell) or not cell for cell in header[extra:]):
        raise raw.error("this may be a header or data. Pass header=True or header=False.", top)
    table = raw.below(top) if is_headed is False else raw.below(top + 1, header)
    table.require_width()
    time = None if not extra else 0 if request.time is None else table.index(request.time, "time")
    return _Layout(table, np.delete(np.arange(len(header)), as_list(time)), time)


def _by_name(raw: Table, request: Request) -> _Layout | None:
    """The layout if the first row names the vertices, perhaps beside a column of times."""
    n, top, header = len(request.vertices), raw.top, raw.head[raw.top]
    vertex_of = naming.Names(request.vertices).rows(header)  # for each column, or −1 for none
    width = len(header)
    named = [i for i in range(width) if vertex_of[i] < 0 and re.fullmatch(_TIME, key(header[i]))]
    if request.time is not None and (vertex_of >= 0).sum() > 1:
        named = [raw.below(top + 1, header).index(request.time, "time")]
        vertex_of[named] = -1
    time = named[0] if named and 2 * (vertex_of >= 0).sum() >= width else 0
    is_time = time in named or not key(header[0]) or dates.is_date(raw.head[-1][0])
    # A row of numbers such as 3, 7, 9 may be vertex 3 and its values, and not a header.
    is_header = (is_time and vertex_of[time] < 0) or not any(map(is_number, header[1:]))
    if width > n and not request.skip_unknown and (not is_header or vertex_of[0] in vertex_of[1:]):
        vertex_of[time] = -1  # one column is too many, so this is the time whatever its name
    known, unknown = (
        vertex_of[vertex_of >= 0],
        [i for i in range(width) if vertex_of[i] < 0 and i != time],
    )
    names_most = is_header and 2 * len(known) > max(width - 1, 2)
    # With as many columns as vertices, the header may number them in another way, such as from 1.
    is_renamed = unknown and len(known) < n and n > 3 and width - n in (0, 1)
    is_long = (lists_vertices(raw, i, request.vertices) for i in range(width))
    if is_renamed and not request.skip_unknown and (names_most or not any(is_long)):
        raise raw.error(
            f"there may be a column for each vertex, but the graph has labels such as "
            f"{str(request.vertices[0])!r}, and not {header[unknown[-1]]!r}. Correct the header, "
            "or pass by_position=True if the columns are in the graph's order.",
            top,
        )
    is_complete = len(known) == n or (request.allow_missing and names_most)
    if len(set(known)) < len(known) or not is_complete:
        return None
    table = raw.below(top + 1, header)
    table.require_width()
    if unknown := [i for i in unknown if not evidence.is_row_id(table, i)]:
        if not request.skip_unknown:
            name = table.describe(unknown[0])
            raise raw.error(f"{name} is an unknown vertex. Pass skip_unknown=True.", top)
        naming.warn_skipped(f"{raw.path}: ", len(unknown), header[unknown[0]])
    chosen = np.full(n, -1)
    chosen[known] = np.flatnonzero(vertex_of >= 0)
    is_time_known = is_time or not table.is_numeric(time)
    return _Layout(table, chosen, time if vertex_of[time] < 0 else None, is_time_known)
