"""Read values on vertices from a table in which a column names the vertex of each row.

Such a *long* table has rows `vertex, value, …` or `time, vertex, value, …`. A table with a row for
each vertex and a column for each time is read here too. `signals.read_vertex_values` calls `read`
when `wide_tables` has not found a column for each vertex.

Columns are counted from 0. A `Table` has its first rows as text in `head`, and its `factorize`
gives an integer code for each cell of a column, and the distinct texts. `Names(vertices).rows`
gives the index of each label among the graph's vertices, or −1 for an unknown one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gfi._util.naming import Names
from gfi.io import (
    column_names,
    columns,
    dates,
    evidence,
    formats,
    limits,
    typed_tables,
    vertex_rows,
)
from gfi.io.cells import is_number
from gfi.io.header import below_header, with_header_row
from gfi.io.messages import refuse
from gfi.io.table import Column, Columns, Table, as_list


class ValueOptions(NamedTuple):
    """What the user asks of a table of values. The fields are the arguments of `read_features`."""

    vertices: Sequence[str]
    by_position: bool
    skip_unknown: bool
    allow_missing: bool
    values: Columns
    time: Column
    date_format: str | None


class VertexValues(NamedTuple):
    """The values that were read from a table, in the order of the graph's n vertices.

    Attributes:
        values: an array (n, c) of c values for each vertex, or (T, n, c) if they vary.
        varying: whether the values change with time, so that their first axis runs over T times.
        times: the (T,) times, ascending, or None if the table states none.
        dated: whether the times were written as dates.
    """

    values: np.ndarray
    varying: bool = False
    times: np.ndarray | None = None
    dated: bool = False


def read(raw: Table, request: ValueOptions, varying: bool | None) -> VertexValues:
    """Read the values in a long table, whose header is still among its rows.

    `varying` says whether the values change with time. With None, they do if there are columns for
    both the time and the vertex by name, and a vertex has several rows.
    """
    if varying and (measured := _read_column_per_time(raw, request)):
        return measured
    vertices, n = request.vertices, len(request.vertices)
    if varying:
        table = below_header(raw, column_names.VERTEX_DATA_HEADER)
    else:
        table = vertex_rows.below_any_header(raw, vertices)
    # Without a header, the first row may be short only because its last values are missing.
    if table.names or not request.allow_missing:
        table.require_no_long_rows()
    # The columns that can hold neither the time nor the vertex.
    taken = [table.position(column, "values") for column in as_list(request.values)]
    if request.time is None:
        named_times = table.columns_named(column_names.TIME)
    else:
        named_times = [table.position(request.time, "time")]
    if varying is None and named_times and table.columns_named(column_names.VERTEX):
        varying = not evidence.is_distinct(table, vertex_rows.vertex_columns(table, vertices)[0])
    time_columns = []  # the one column of the times, if the values vary
    if varying:
        # With several vertices, neither the time nor the vertex differs in every row. So a first
        # column 1, 2, 3, … only numbers the rows.
        if n > 1 and table.width > 3 and evidence.counts_rows(table, 0):
            taken.append(0)
        time_columns = named_times[:1] or [_find_unnamed_time(table, vertices, taken)]

    vertex, *rivals = vertex_rows.vertex_columns(table, vertices, taken + time_columns)
    if not varying:
        vertex_rows.check_unused_index(table, vertex, vertices)
    if rivals:  # The next column could hold the vertices too.
        others = list(map(table.option_value, table.others(vertex)))
        fixes = f"ignore={[table.option_value(vertex)]} or values={others}"
        problem = f"{table.describe(vertex)} may hold the vertices, or only count the rows."
        raise table.error(f"{problem} Pass {fixes}.")
    used = _value_columns(table, request.values, time_columns, vertex)
    table, indices = vertex_rows.match_rows(table, vertex, vertices, request.skip_unknown)
    if not varying:
        (values,) = _arrange(table, indices, request, used)  # as one time
        return VertexValues(values)
    row_times, dated = dates.times(table, time_columns[0], request.date_format)
    times, time_indices = np.unique(row_times, return_inverse=True)
    values = _arrange(table, indices + time_indices * n, request, used, num_times=len(times))
    return VertexValues(values, varying=True, times=times, dated=dated)


def _find_unnamed_time(table: Table, vertices: Sequence[str], taken: list[int]) -> int:
    """Return the column of the times, where the header does not name it.

    It is the first column that is not `taken`, unless that holds the vertices. Then it is the next
    column that holds dates, or has as many distinct values as a vertex has rows.
    """
    first = next(iter(table.others(*taken)), 0)
    named_vertices = table.columns_named(column_names.VERTEX)
    starts_with_vertex = (Names(vertices).rows(table.first_cells(first)[:1]) >= 0).any()
    holds_vertices = first in named_vertices or (starts_with_vertex and not table.is_numeric(first))
    candidates = table.others(first, *taken, *named_vertices)
    if not (candidates and holds_vertices):
        return first
    num_times = np.bincount(table.factorize(first)[0]).max()  # the most rows that a vertex has
    for column in candidates:
        if evidence.kind(table, column) == "date" or len(table.factorize(column)[1]) == num_times:
            return column
    readings = [{"time": i} for i in candidates]
    raise table.ambiguity_error("cannot tell which column is the time", readings)


def _read_column_per_time(raw: Table, request: ValueOptions) -> VertexValues | None:
    """Read a table with a row for each vertex under a header of times. Any other gives None."""
    top = raw.top_row  # the first row below any title
    corner, *header = raw.head[top]

    def is_time(cell: str) -> bool:
        return is_number(cell) or dates.is_date(cell)

    if is_time(corner) or not (header and all(map(is_time, header))):
        return None
    table = with_header_row(raw, top)
    # If the corner is a vertex, the row is data. If a vertex repeats, the table is a long one.
    if Names(request.vertices).rows([corner])[0] >= 0 or not evidence.is_distinct(table, 0):
        return None
    what = "a table with a column for each time"
    formats.require_no_options(raw.path, what, time=request.time, values=request.values)
    table.require_no_long_rows()
    # The header is turned into a table of one column, so that the usual rules for times apply.
    lines = np.full(len(header), raw.line(top))
    header_table = typed_tables.from_rows(raw.path, header, lines, raw.options)
    times, dated = dates.times(header_table, 0, request.date_format)
    table, indices = vertex_rows.match_rows(table, 0, request.vertices, request.skip_unknown)
    columns_by_time = (1 + np.argsort(times)).tolist()  # Column 0 holds the vertices.
    values = _arrange(table, indices, request, columns_by_time)  # (1, n, T)
    return VertexValues(values.T, varying=True, times=np.sort(times), dated=dated)


def row_layout(varying: bool | None) -> str:
    """Return the columns of a long table, as a message advises them."""
    return "time,vertex,value" if varying else "vertex,value"


def _value_columns(
    table: Table, chosen: Columns, time_columns: list[int], vertex: int
) -> list[int]:
    """Return the columns of the values: those that the user has `chosen`, or all with numbers.

    `time_columns` has the column of the times if there is one, and `vertex` is that of the
    vertices. Together they are the keys of a row.
    """
    keys = [*time_columns, vertex]
    free = table.others(*keys)
    if len(free) > 1 and free[0] < min(keys) and not table.names:
        free = free[1:]  # A column before the keys holds row numbers.
    numeric = [i for i in free if table.is_numeric(i) or any(map(is_number, table.factorize(i)[1]))]
    fix = f"Write rows of {row_layout(varying=bool(time_columns))}."
    used = vertex_rows.data_columns(table, numeric, chosen, "values", fix=fix)
    if chosen is None:
        vertex_codes, _ = table.factorize(vertex)
        evidence.warn_of_unused(table, [*keys, *used], vertices=[vertex_codes])
    return used


def _arrange(
    table: Table, places: np.ndarray, request: ValueOptions, used: list[int], *, num_times: int = 1
) -> np.ndarray:
    """Put the values of each row in their place, and check that each place has one row.

    Args:
        table: the rows, all of which belong to vertices of the graph.
        places: for each row, n · (the index of its time) + (the index of its vertex).
        request: the n vertices, and whether values may be missing.
        used: the c columns of the values.
        num_times: the number T of distinct times.

    Returns:
        An array (T, n, c), with NaN where a value is missing.
    """
    vertices, n = request.vertices, len(request.vertices)
    num_places = num_times * n
    distinct, first_rows = np.unique(places, return_index=True)
    if len(distinct) < len(places):
        row = int(np.setdiff1d(np.arange(len(places)), first_rows)[0])
        hint = ", or pass time= if the times are in another column" if num_times > 1 else ""
        vertex = vertices[places[row] % n]
        raise table.error(f"vertex {vertex!r} is listed again. Keep one{hint}.", row)
    if len(distinct) < num_places and not request.allow_missing:
        # The first place without a row is where `distinct` stops counting 0, 1, 2, ….
        absent = int(np.argmin(np.r_[distinct == np.arange(len(distinct)), False]))
        when = " at every time" if num_times > 1 else ""
        raise ValueError(
            f"{table.path} lacks {num_places - len(distinct)} rows, such as one for vertex "
            f"{vertices[absent % n]!r}. Give one for every vertex{when}."
        )
    if num_places * len(used) > limits.MAX_CELLS:
        problem = f"{num_times:,} distinct times are too many for a value of each vertex at each."
        refuse(table.path, f"{problem} Round the times.")
    values = np.full((num_places, len(used)), np.nan)
    values[places] = read_values(table, used, request.allow_missing)
    return values.reshape(num_times, n, -1)


def read_values(table: Table, used: list[int], allow_missing: bool) -> np.ndarray:
    """Return the finite numbers in these columns, with NaN for a missing one if that is allowed."""
    values = columns.numbers_with_gaps(table, used, "value")
    is_empty = table.frame.iloc[:, used].isna().any(axis=1).to_numpy()
    if is_empty.any() and table.cells.delimiter == " " and allow_missing:
        fix = "Write NA for it, or use commas: blanks do not show which column is empty."
        raise table.error(f"a value is missing. {fix}", is_empty)
    if np.isnan(values).any() and not allow_missing:
        fix = "Fill it in, or see gfi reconstruct (in Python, pass allow_missing=True)."
        raise table.error(f"a value is missing. {fix}", np.isnan(values).any(axis=1))
    columns.require_finite(table, used, np.where(np.isnan(values), 0, values), "value")
    return values
