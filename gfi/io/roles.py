"""Decide which column of a table of edges has which role: source, target, time, weight and so on.

`edge_tables.read` calls `find`. The user's options come first, then the names in the header, and
last the content of the cells. Where that leaves two plausible readings, the error gives the options
for each. The rules for the time and the weight are here, and those for the two endpoints are in
`endpoint_columns`. docs/tables.md states them all for users.

The rules share a `RoleSearch`. Its `assigned` maps each settled role to a column, counted from 0.
`free(pattern)` lists the columns without a role, except those whose name matches the pattern, and
`assign(role, candidates)` raises unless there is exactly one candidate. The `kind` of a column is
"text", "date", "integer", "timestamp" (a Unix time) or "number" (signed or with fractions).
"""

from typing import NamedTuple

from gfi.io import column_names, endpoint_columns, evidence
from gfi.io.cells import is_number
from gfi.io.role_search import RoleSearch
from gfi.io.table import Column, Table

# Columns with these names are not taken for the weights because of their place alone.
_NO_WEIGHT = "|".join(
    [column_names.TIME, column_names.END_TIME, column_names.ROW_NUMBER, "label|type|timeset"]
)


class RequestedColumns(NamedTuple):
    """The user's option for each role: a name, a number from 1, or None to let the reader decide.

    For `weight` and `end`, False means that no such column is read. `weight=True` demands weights,
    and leaves it to the reader to find them.
    """

    source: Column = None
    target: Column = None
    time: Column = None
    weight: Column | bool = None
    end: Column | bool = None
    layer: Column = None


class Roles(NamedTuple):
    """The position of the column that has each role, or None if no column has it."""

    source: int
    target: int
    time: int | None = None
    weight: int | None = None
    end: int | None = None
    layer: int | None = None


def requested_positions(table: Table, requested: RequestedColumns) -> dict[str, int]:
    """Return the position of each column that the user chose, by its role."""
    positions = {
        role: table.position(column, role)
        for role, column in requested._asdict().items()
        if not isinstance(column, bool | None)
    }
    if len(set(positions.values())) < len(positions):
        options = " and ".join(f"{role}=" for role in positions)
        raise ValueError(f"{table.path}: {options} must name different columns.")
    return positions


def find(table: Table, requested: RequestedColumns, *, timed: bool, contacts: bool) -> Roles:
    """Find the column for each role, or raise if the table does not settle them.

    Args:
        table: the table, below its header.
        requested: the user's options.
        timed: whether a column of times must be found.
        contacts: whether the rows are contacts. Those may have an end time, and have weights only
            on request. Otherwise weights are looked for.
    """
    search = RoleSearch(table, requested_positions(table, requested), timed)
    endpoint_columns.assign_by_name(search)
    if search.lacks_time:
        _assign_time_by_name(search)
    if contacts and requested.end is not False:
        _assign_end_by_name(search)
    if search.lacks_time:
        _assign_time_by_content(search)
    endpoint_columns.assign_by_content(search, has_order_option=contacts)
    if search.lacks_time:
        _assign_time_by_elimination(search)
    if requested.weight is True or (requested.weight is None and not contacts):
        _assign_weight(search, is_required=requested.weight is True)
    return Roles(**search.assigned)


def _assign_time_by_name(search: RoleSearch) -> None:
    """Assign the column that is named like a time, if there is one."""
    named = search.best_named(column_names.RANKED_TIMES)
    if not named:
        return
    # If several names fit, the error also offers the columns that hold dates.
    dated = [i for i in search.free() if i not in named and search.kind(i) == "date"]
    search.assign("time", named + dated if len(named) > 1 else named)
    # A column such as year or day must add nothing to the time, because it is not read.
    for period in search.columns_named(column_names.PERIOD):
        if not evidence.is_period_of(search.sample, period, named[0]):
            problem = "the date and the time are in two columns, which you may have to join"
            raise search.choice_error("time", [named[0], period], problem)


def _assign_end_by_name(search: RoleSearch) -> None:
    """Assign the column that is named like the end of a contact, if its start is known."""
    named = search.columns_named(column_names.END_TIME)
    if named and "time" in search.assigned:
        search.assigned.setdefault("end", named[0])


def _assign_time_by_content(search: RoleSearch) -> None:
    """Assign the column of dates, or else the only column of Unix times, if there is one."""
    free = search.free(column_names.WEIGHT)
    dates = [i for i in free if search.kind(i) == "date"]
    timestamps = [i for i in free if search.kind(i) == "timestamp"]
    if dates:
        search.assign("time", dates)
    elif len(timestamps) == 1:
        # Large integers that come again in another column are rather the ids of vertices.
        [column] = timestamps
        if not any(search.overlap(column, i) for i in free if i != column):
            search.assign("time", timestamps)


def _assign_time_by_elimination(search: RoleSearch) -> None:
    """Assign the one column of numbers that is left beside the endpoints, or raise.

    Of several such columns, the first is taken if it ascends and comes before the endpoints.
    Without a header, a time that stands apart to the right of numeric endpoints is an error too.
    """
    table, times = search.table, search.possible_times()
    left, right = sorted([search.assigned["source"], search.assigned["target"]])
    if times:
        first = times[0]
        ascends = table.frame.iloc[:, first].is_monotonic_increasing
        if ascends and first < left and not search.counts_rows(first):
            times = [first]
        if first > right + 1 and not table.names and search.kind(left) != "text":
            raise search.choice_error("time", times, "the time is not next to the vertices")
    search.assign("time", times)


def _assign_weight(search: RoleSearch, *, is_required: bool) -> None:
    """Assign the column that is named like a weight, or else the numbers after the endpoints.

    Without either, the edges have no weights, which is an error if they are required.
    """
    table, assigned = search.table, search.assigned
    if named := search.best_named(column_names.RANKED_WEIGHTS):
        assigned["weight"] = named[0]
        return
    # The usual place of the weights is right after the endpoints, or after one time or layer there.
    following = max(assigned["source"], assigned["target"]) + 1
    if following in (assigned.get("time"), assigned.get("layer")):
        following += 1
    free = search.free(_NO_WEIGHT)
    # `counter` is a column 1, 2, 3, …, if there is one. Left of that place it numbers the rows.
    numeric = [i for i in free if table.is_numeric(i) and (i >= following or i != search.counter)]
    if not table.names and following in free and any(map(is_number, table.first_cells(following))):
        numeric = [following]  # Any cell in it that is no number is reported when it is read.
    # A header with familiar names for the endpoints (v and w, source, From Bus) would also have one
    # for the weight.
    has_familiar_header = (
        assigned["target"] in table.columns_named("w")
        or table.columns_named(column_names.SOURCE)
        or column_names.from_to_pair(table.names)
    )
    if numeric[:1] == [following] and (is_required or not has_familiar_header):
        assigned["weight"] = following
        if not is_required:
            _check_guessed_weight(search, following)
    elif is_required:
        raise search.choice_error("weight", numeric, "cannot tell which column is the weight")


def _check_guessed_weight(search: RoleSearch, column: int) -> None:
    """Raise if weights that were chosen by their place look like times. Warn of an odd name."""
    table = search.table
    advice = f"Pass weight={table.option_value(column)!r} or weight=False."
    if not table.names and search.kind(column) == "timestamp":
        raise table.error(f"{table.describe(column)} may hold weights or times. {advice}")
    if table.names and column not in table.columns_named(column_names.FOREIGN_WEIGHT):
        table.warn(f"{table.describe(column)} is taken for the weights. {advice}")
