"""Timed contacts: rows of `t i j` or `i j t`."""

from typing import NamedTuple, Unpack

import numpy as np

from gfi import _checks
from gfi.io import columns, edge_list
from gfi.io.files import PathLike
from gfi.io.header import below_header
from gfi.io.table import Table, TextOptions, read_table

_SAMPLE = 20_000
_CLEARLY = 3  # times as many shared labels between the two columns of vertices


class Contacts(NamedTuple):
    """`times` (m,), the indices `pairs` (m, 2) into `vertices`, and the vertices' labels."""

    times: np.ndarray
    pairs: np.ndarray
    vertices: list[str]


def read_contacts(
    path: PathLike,
    *,
    order: str | None = None,
    date_format: str | None = None,
    **options: Unpack[TextOptions],
) -> Contacts:
    """Read timed contacts, for `gfi.families.contacts`. Further columns are ignored.

    Times are numbers or dates. Dates become seconds since 1970, in UTC unless they name a zone.

    Args:
        order: "tij", "ijt" or "ijwt" (KONECT), where the header or the content does not tell.
        date_format: as for `datetime.strptime`.
        options: as for `read_graph`.
    """
    table = below_header(read_table(path, options), edge_list.WORDS)
    table.require(2, "third of time, vertex and vertex")
    if order is not None:
        _checks.choice("order", order, ("tij", "ijt", "ijwt"))
    time = order.index("t") if order else _time_column(table)
    if table.names:
        table.require_width()
    pairs, vertices = columns.ends(table, *edge_list.end_columns(table, besides=time))
    return Contacts(columns.times(table, time, date_format), pairs, vertices)


def _time_column(table: Table) -> int:
    named = table.column("timestamp|datetime|unixts")
    named = table.column(edge_list.TIME) if named is None else named
    if named is not None:
        if table.column("date|day") is not None and table.column("time") is not None:
            raise table.error(0, "the date and the time are in two columns. Join them into one.")
        return named
    first = table.cells[0, :4].tolist()
    dates = [index for index, cell in enumerate(first) if columns.is_date(cell)]
    if len(dates) == 1 and dates != [1]:
        return dates[0]
    a, b, c = (set(table.cells[:_SAMPLE, index].tolist()) for index in range(3))
    shared = len(a & b) / len(a | b), len(b & c) / len(b | c)
    numeric = [table.is_numeric(index) for index in range(len(first))]
    stamps = [
        i for i, cell in enumerate(first) if cell.isdecimal() and int(cell) > edge_list.UNIX_TIME
    ]
    if numeric[0] and (not numeric[2] or shared[1] > _CLEARLY * shared[0] or stamps == [0]):
        return 0
    if numeric[2] and (not numeric[0] or shared[0] > _CLEARLY * shared[1] or stamps in ([2], [3])):
        if stamps in ([2], [3]):
            return stamps[0]
        if not any(numeric[3:]):
            return 2
    raise table.error(0, "cannot tell which column is the time. Pass order='tij', 'ijt' or 'ijwt'.")
