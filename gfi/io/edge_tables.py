"""Read a table in which each row is an edge.

`read_graph`, `read_contacts`, `read_snapshots` and `read_layers` all call `read`, so they follow
the same rules. It finds the header, has `roles` decide which column is which, converts those
columns, and warns of anything that may have been misread or left out.

A *role* is what a column means: source, target, time, weight, end or layer. `RequestedColumns` has
the user's option for each role, and `Roles` the column that was found, from 0, or None. The result,
`Entries`, has the two vertex indices of each row as `pairs`, its weight, and the vertices' labels.

Files of the KONECT network collection declare their kind of graph in a first comment such as
`% sym positive`. Its first word is "sym" (undirected), "asym" (directed) or "bip" (bipartite). Its
second word describes the weights, and matters here only if it is "dynamic" (rows may also remove
edges). A table keeps the comments above its first row as `cells.preamble`.
"""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from gfi.io import column_names, columns, dates, evidence, header, roles, typed_tables
from gfi.io.cells import is_missing
from gfi.io.entries import Entries, undirected
from gfi.io.messages import refuse
from gfi.io.roles import RequestedColumns, Roles
from gfi.io.table import Table, normalize_name

# Column names that suggest the second kind of vertex in a bipartite graph, as in `user,movie`.
_ITEM = "(item|movie|film|product|book|song|track|artist|page|paper|article|tag|business)(id)?"
_KONECT_DECLARATION = re.compile(r"%\s*(sym|asym|bip)\b\s*(\w*)")


def read(
    raw: Table,
    requested: RequestedColumns,
    *,
    timed: bool = False,
    contacts: bool = False,
    bipartite: bool | None = None,
    date_format: str | None = None,
    skip_incomplete: bool = False,
) -> Entries:
    """Return an entry for each row of a table of edges.

    Args:
        raw: the table, with any title and header still among its rows.
        requested: the user's options for the columns.
        timed: whether each row must have a time.
        contacts: whether the rows are contacts, and not the edges of graphs. Contacts keep the
            order of their endpoints, may have an end time, and have weights only on request.
        bipartite: whether the two endpoints are different kinds of vertex, or None if not stated.
        date_format: the format of the times, as `dates.times` takes it.
        skip_incomplete: whether to skip the rows with a missing value in a column that is read.
    """
    table = edge_rows(raw)
    if table.width < (3 if timed else 2):
        what = "time or a vertex" if timed else "vertex"
        # There are too few columns. The error reports the first absent one as a missing cell.
        raise columns.empty_cell_error(table, table.width, what)
    table.require_no_long_rows()
    # Rows that will be skipped should not mislead the choice of columns.
    complete = _complete_rows(table, range(table.width)) if skip_incomplete else table
    role = roles.find(
        complete if len(complete) else table, requested, timed=timed, contacts=contacts
    )
    used = {name: i for name, i in role._asdict().items() if i is not None}
    if skip_incomplete:
        table = _skip_incomplete_rows(table, used.values())

    declaration = _KONECT_DECLARATION.match(table.cells.preamble)
    # In `% sym positive`, the first word is the shape, and the second the kind of weights.
    konect_shape, konect_weights = declaration.groups() if declaration else (None, None)
    if timed and konect_weights == "dynamic":
        _require_no_removals(table)
    has_two_sides = konect_shape == "bip" if bipartite is None else bipartite

    pairs, vertices = columns.endpoints(table, role.source, role.target, has_two_sides)
    entries = Entries(
        pairs,
        np.ones(len(table)),
        vertices,
        description=", ".join(f"{name} {table.describe(i)}" for name, i in used.items()),
        weighted=role.weight is not None,
    )
    if konect_shape == "sym" and not contacts:
        # Put the smaller index first in each pair, so that the rows a–b and b–a add up.
        entries = entries._replace(pairs=undirected(pairs))
    if role.weight is not None:
        entries = entries._replace(weights=columns.numbers(table, [role.weight], "weight")[:, 0])
    if role.layer is not None:
        entries = entries._replace(layers=_read_layers(table, role.layer))
    if timed:
        entries = _with_times(entries, table, role, date_format)
    else:
        _warn_of_unknown_header(table, role, entries)
    if bipartite is None and table.names:
        _warn_of_two_kinds(table, role, pairs)
    _warn_of_unused(table, requested, role, pairs)
    return entries


def edge_rows(raw: Table, name_pattern: str = column_names.EDGE_HEADER) -> Table:
    """Return the rows below the header, which may also be a comment such as `# from to time`.

    `header.below_header` finds a header among the rows. If there is none, the last comment above
    the table is tried. `name_pattern` is a regular expression that matches familiar column names.
    """
    table = header.below_header(raw, name_pattern)
    last_comment = table.cells.preamble.rpartition("\n")[2].strip("#%/ \t")
    names = re.split(r"[\s,;]+", last_comment)
    # The comment also names the columns that the user has left out with `ignore=`. Drop those.
    names = [name for i, name in enumerate(names) if i not in table.ignored] or [""]
    num_familiar = sum(bool(re.fullmatch(name_pattern, normalize_name(name))) for name in names)
    is_header = num_familiar >= 2 or re.fullmatch(column_names.SOURCE, normalize_name(names[0]))
    if is_header and not table.names and len(names) == table.width:
        return replace(table, names=tuple(names))
    return table


def _with_times(entries: Entries, table: Table, role: Roles, date_format: str | None) -> Entries:
    """Return the entries with the time of each row, and with its end time if there is one."""
    assert role.time is not None
    times, dated = dates.times(table, role.time, date_format)
    if not dated and role.time not in table.columns_named(column_names.TIME):
        # Nothing confirms that this column is the time. If the table is a DataFrame with an
        # unnamed index of integers, the times may be there, and naming it "time" would select it.
        typed_tables.warn_of_unused_index(table, role="times", name="time")
    ends = None if role.end is None else dates.times(table, role.end, date_format)[0]
    if ends is not None and (ends < times).any():
        problem = "the contact ends before it starts. Correct it, or pass end=False."
        raise table.error(problem, ends < times)
    return entries._replace(times=times, end_times=ends, dated=dated)


def _read_layers(table: Table, column: int) -> tuple[np.ndarray, list[str]]:
    """Return the index of each row's layer, and the labels of the layers."""
    codes, texts = columns.labels(table, column, "layer")
    if (is_gap := np.array(list(map(is_missing, texts)))).any():
        raise columns.empty_cell_error(table, column, "layer", is_gap[codes])
    return columns.sort_labels(table, codes, texts, "layers")


def _skip_incomplete_rows(table: Table, used: Iterable[int]) -> Table:
    """Return the rows that are complete in the columns `used`, with a warning about the others."""
    complete = _complete_rows(table, used)
    if not len(complete):
        refuse(table.path, "there is no complete row. Check which columns are read.")
    if len(complete) < len(table):
        table.warn(f"skipped {len(table) - len(complete)} incomplete rows.")
    return complete


def _complete_rows(table: Table, used: Iterable[int]) -> Table:
    """Return the rows that have no missing or infinite value in the columns `used`."""
    is_complete = np.ones(len(table), bool)
    for column in used:
        if (cells := table.frame.iloc[:, column]).dtype.kind in "iufMm":  # numbers or times
            is_complete &= ~(cells.isna() | cells.isin([np.inf, -np.inf])).to_numpy(bool)
        else:
            codes, texts = table.factorize(column)
            is_complete &= ~np.array(list(map(is_missing, texts)))[codes]
    return table.take(is_complete)


def _require_no_removals(table: Table) -> None:
    """Raise if a row of a dynamic KONECT file removes an edge, by a negative third column."""
    if (removes := columns.numbers(table, [2], "weight")[:, 0] < 0).any():
        raise table.error(
            "in a dynamic KONECT file, this row removes an edge, and gfi does not replay such "
            "changes. Write each edge as one contact, with a start and an end.",
            removes,
        )


def _warn_of_two_kinds(table: Table, role: Roles, pairs: np.ndarray) -> None:
    """Warn if the header names two kinds of vertex, such as user and item, that share a label."""
    names = [table.names[role.source], table.names[role.target]]
    # Remove digits, and an a or b after "id". So user1 and user2 become equal, as do idA and idB.
    a, b = (re.sub(r"\d|(?<=id)[ab]$", "", normalize_name(name)) for name in names)
    both_are_ids = a.endswith("id") and b.endswith("id")  # as in student_id,course_id
    suggest_two = any(re.fullmatch(_ITEM, name) for name in (a, b)) or both_are_ids
    suggest_one = (
        a in b
        or b in a
        or all(re.fullmatch(column_names.EDGE_HEADER, normalize_name(name)) for name in names)
        or column_names.from_to_pair(names)
    )
    if suggest_two and not suggest_one and np.isin(pairs[:, 0], pairs[:, 1]).any():
        table.warn(
            f"{names[0]!r} and {names[1]!r} may be two kinds of vertex, but equal labels are read "
            "as one vertex. Pass bipartite=True or bipartite=False."
        )


def _warn_of_unknown_header(table: Table, role: Roles, entries: Entries) -> None:
    """Warn if the first edge may be a header with unfamiliar names, such as `parent,child`.

    Its two labels must never come again, and must stand out. They stand out if most other labels do
    come again, or if they alone share a stem, as gene1 and gene2 do.
    """
    # A header above numbers has been recognised already, so only a table of text can hide one.
    may_hide_header = role.weight is None and not table.is_numeric(role.source)
    is_header_settled = bool(table.names) or table.options.get("header") is not None
    if not may_hide_header or is_header_settled:
        return
    counts = np.bincount(entries.pairs.ravel())
    if (counts[entries.pairs[0]] > 1).any():
        return
    stem, other_stem = (entries.vertices[i][:-1] for i in entries.pairs[0])  # less one character
    share_stem_alone = (
        len(stem) > 1
        and stem == other_stem
        and sum(label.startswith(stem) for label in entries.vertices) == 2
    )
    if np.median(counts) > 1 or (share_stem_alone and len(table) > 1):
        table.warn(
            f"line {table.line(0)} is read as an edge, but its names never come again, so it may "
            "be a header. Pass header=True or header=False."
        )


def _warn_of_unused(
    table: Table, requested: RequestedColumns, role: Roles, pairs: np.ndarray
) -> None:
    """Warn of the columns without a role, except the harmless ones, whose loss changes nothing."""
    unused = table.others(*role)  # `role` is a tuple of columns, so these are all without a role.
    numeric = [i for i in unused if table.is_numeric(i)]
    if requested.weight is not None:  # The user has chosen among the numbers.
        harmless = numeric
    elif role.weight is None:  # Without weights, each edge weighs 1 anyway.
        harmless = [i for i in numeric if (table.frame.iloc[:, i] == 1).all()]
    else:
        harmless = []
    if requested.end is False:
        harmless += table.columns_named(column_names.END_TIME)
    if role.time is not None:  # A period may add nothing to the time, like a year beside a date.
        periods = [i for i in table.columns_named(column_names.PERIOD) if i in unused]
        harmless += [i for i in periods if evidence.is_period_of(table, i, role.time)]
    else:
        if table.names:
            time_columns = [i for i in table.columns_named(column_names.TIME) if i in unused]
        else:
            time_columns = [i for i in unused if evidence.kind(table, i) in ("timestamp", "date")]
        _warn_of_merged_times(table, time_columns, pairs)
        harmless += time_columns
    evidence.warn_of_unused(
        table, [*role, *harmless], list(pairs.T), may_be_weight=requested.weight is None
    )


def _warn_of_merged_times(table: Table, time_columns: list[int], pairs: np.ndarray) -> None:
    """Warn if one of the unused `time_columns` varies, and some pair of vertices repeats."""
    varying = [i for i in time_columns if table.frame.iloc[:, i].nunique() > 1]
    if varying and pd.DataFrame(pairs).duplicated().any():
        table.warn(
            f"rows that differ in {table.describe(varying[0])} are merged into one graph. For a "
            "graph at each time, use read_snapshots or read_contacts. To merge them, pass "
            f"ignore={list(map(table.option_value, time_columns))}."
        )
