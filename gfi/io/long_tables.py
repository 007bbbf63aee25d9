"""Values in a table with a row for each vertex, or for each time and vertex."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gfi._util.naming import Names
from gfi.io import columns, dates, evidence, files, formats, frames, roles, vertex_data
from gfi.io.header import below_header, under_row
from gfi.io.table import Column, Columns, Table, as_list, is_number


class Request(NamedTuple):
    """The vertices of the graph, and the options of `read_features`."""

    vertices: Sequence[str]
    by_position: bool
    skip_unknown: bool
    allow_missing: bool
    values: Columns
    time: Column
    date_format: str | None


class Measured(NamedTuple):
    """A signal or features as a table gives them, in the order of the graph's vertices.

    The `values` are (n, c), or (T, n, c) if they are `varying` in time. `times` ascend, and are
    None if the table states none. `dated` says whether they were written as dates.
    """

    values: np.ndarray
    varying: bool = False
    times: np.ndarray | None = None
    dated: bool = False


def read(raw: Table, request: Request, varying: bool | None) -> Measured:
    """With `varying` None, the values change with t if a vertex repeats beside a named time."""
    if varying and (found := _column_per_time(raw, request)):
        return found
    vertices, n = request.vertices, len(request.vertices)
    table = (
        below_header(raw, vertex_data.WORDS)
        if varying
        else vertex_data.below_any_header(raw, vertices)
    )
    if table.names or not request.allow_missing:
        table.require_width()
    taken = [table.index(column, "values") for column in as_list(request.values)]
    named = table.named(vertex_data.VERTEX)
    times = table.named(roles.TIME) if request.time is None else [table.index(request.time, "time")]
    if varying is None and times and named:
        varying = not evidence.is_distinct(table, vertex_data.vertex_columns(table, vertices)[0])
    if varying:  # With several vertices, neither the time nor the vertex differs in every row.
        if n > 1 and table.width > 3 and evidence.counts_rows(table, 0):
            taken.append(0)
        times = times or [_unnamed_time(table, vertices, taken)]
    keys = times[:1] if varying else []
    vertex, *rivals = vertex_data.vertex_columns(table, vertices, taken + keys)
    if not varying:
        vertex_data.check_index(table, vertex, vertices)
    if rivals:
        rest = list(map(table.option, table.others(vertex)))
        fixes = f"ignore={[table.option(vertex)]} or values={rest}"
        raise table.error(f"{table.describe(vertex)} may only count the rows. Pass {fixes}.")
    used = _value_columns(table, request.values, [*keys, vertex])
    table, places = vertex_data.matched(table, vertex, vertices, request.skip_unknown)
    if not varying:
        return Measured(_arranged(table, places, request, used, 1)[0])
    stamps, dated = dates.times(table, times[0], request.date_format)
    stamps, step = np.unique(stamps, return_inverse=True)
    return Measured(
        _arranged(table, places + step * n, request, used, len(stamps)), True, stamps, dated
    )


def _unnamed_time(table: Table, vertices: Sequence[str], taken: list[int]) -> int:
    """The first column, unless it holds the vertices. Then the cells must show the time."""
    first, named = [*table.others(*taken), 0][0], table.named(vertex_data.VERTEX)
    is_known = Names(vertices).rows(table.first_cells(first)[:1]) >= 0
    rest = table.others(first, *taken, *named)
    if not (rest and (first in named or (is_known.any() and not table.is_numeric(first)))):
        return first
    steps = np.bincount(table.factorize(first)[0]).max()  # the most rows that a vertex has
    for column in rest:
        if evidence.kind(table, column) == "date" or len(table.factorize(column)[1]) == steps:
            return column
    raise table.refusal("cannot tell which column is the time", [{"time": i} for i in rest])


def _column_per_time(raw: Table, request: Request) -> Measured | None:
    """The values of a table with a row for each vertex and a column for each time, if it is one."""
    corner, *header = raw.head[raw.top]
    are_times = [is_number(cell) or dates.is_date(cell) for cell in (corner, *header)]
    if are_times[0] or not (header and all(are_times[1:])):
        return None
    table, lines = under_row(raw, raw.top), np.full(len(header), raw.line(raw.top))
    if Names(request.vertices).rows([corner])[0] >= 0 or not evidence.is_distinct(table, 0):
        return None
    what = "a table with a column for each time"
    formats.require_no_options(raw.path, what, time=request.time, values=request.values)
    table.require_width()
    listed = frames.from_rows(raw.path, header, lines, raw.options)
    times, dated = dates.times(listed, 0, request.date_format)
    table, places = vertex_data.matched(table, 0, request.vertices, request.skip_unknown)
    values = _arranged(table, places, request, (1 + np.argsort(times)).tolist(), 1)
    return Measured(values.T, True, np.sort(times), dated)


def _value_columns(table: Table, chosen: Columns, keys: list[int]) -> list[int]:
    """The columns of the values. `keys` are those of any time and of the vertex."""
    found = table.others(*keys)
    if found[1:] and found[0] < min(keys) and not table.names:
        found = found[1:]  # the row numbers, which the vertices come after
    found = [i for i in found if table.is_numeric(i) or any(map(is_number, table.factorize(i)[1]))]
    used = vertex_data.number_columns(table, found, chosen, "values")
    if chosen is None:
        evidence.warn_of_unused(table, [*keys, *used], [table.factorize(keys[-1])[0]])
    return used


def _arranged(
    table: Table, places: np.ndarray, request: Request, used: list[int], steps: int
) -> np.ndarray:
    """The (steps, n, c) numbers in the columns `used`. A row's place is n · step + vertex."""
    vertices, n = request.vertices, len(request.vertices)
    distinct, first = np.unique(places, return_index=True)
    if len(distinct) < len(places):
        row = int(np.setdiff1d(np.arange(len(places)), first)[0])
        fix = "Keep one" + ", or pass time= if the times are in another column" * (steps > 1)
        raise table.error(f"vertex {vertices[places[row] % n]!r} is listed again. {fix}.", row)
    if len(distinct) < steps * n and not request.allow_missing:
        absent = int(np.argmin(np.r_[distinct == np.arange(len(distinct)), False]))
        raise ValueError(
            f"{table.path} lacks {steps * n - len(distinct)} rows, such as one for vertex "
            f"{vertices[absent % n]!r}. Give one for every vertex{' at every time' * (steps > 1)}."
        )
    if steps * n * len(used) > files.MAX_CELLS:
        problem = f"{steps:,} distinct times are too many for a value of each vertex at each."
        files.refuse(table.path, f"{problem} Round the times.")
    values = np.full((steps * n, len(used)), np.nan)
    values[places] = numbers(table, used, request.allow_missing)
    return values.reshape(steps, n, -1)


def numbers(table: Table, used: list[int], allow_missing: bool) -> np.ndarray:
    """The values in these columns."""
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
