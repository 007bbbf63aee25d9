"""What the cells of a column show about its meaning, and the warning about unused columns.

The readers use these tests to choose among columns where the header does not tell. At the end, each
calls `warn_of_unused`, so that no data is dropped in silence. A column is *harmless* if leaving it
out loses nothing that could change the result. docs/tables.md lists the cases.

Columns are counted from 0. A `Table` gives all rows as the DataFrame `frame`, and the first 200
cells of a column as text by `first_cells`. Its `factorize` gives an integer *code* for each cell of
a column, and the distinct texts that the codes index.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from gfi.io import column_names, columns, dates
from gfi.io.cells import HEAD_ROWS, is_missing, is_number
from gfi.io.table import Table, normalize_name

Kind = Literal["text", "date", "integer", "timestamp", "number"]

FEW_ROWS = 8
"""In a table of up to this many rows, a pattern in a column may be chance. A rule of thumb."""
_AMOUNT = re.compile(r"\W*\d[\d.,]* ?\D{0,3}")  # a number with a unit, such as $2.50, 5% or 3 km


def kind(table: Table, column: int) -> Kind:
    """Classify a column by its first cells, without the missing ones.

    Returns:
        "date" if the first cell is one, and otherwise "text" unless most cells are numbers. Then
        "number" if one in the first 50 rows has more than digits, such as a sign or a fraction.
        Else "timestamp" if the first has 9 to 29 digits, as a Unix time has, and "integer" if not.
    """
    cells = [cell for cell in table.first_cells(column)[:50] if not is_missing(cell)] or [""]
    if dates.is_date(cells[0]):
        return "date"
    if not table.is_numeric(column):
        return "text"
    if not all(cell.isdecimal() for cell in cells if is_number(cell)):
        return "number"
    return "timestamp" if re.fullmatch(r"\d{9,29}", cells[0].lstrip("0")) else "integer"


def counts_rows(table: Table, column: int) -> bool:
    """Whether a column holds 0, 1, 2, … or 1, 2, 3, …, over at least three rows."""
    first_cells = table.first_cells(column)
    distinct_integers = {cell for cell in first_cells if re.fullmatch(r"0|[1-9]\d*", cell)}
    if len(table) < 3 or len(distinct_integers) < len(first_cells):
        return False
    values = pd.to_numeric(table.frame.iloc[:, column], errors="coerce")
    if values.min() not in (0, 1) or values.max() - values.min() != len(values) - 1:
        return False
    # The rows may have been sorted after they were numbered, so any order counts. In a short
    # table only the ascending order does, because a few small integers form a range by chance.
    is_convincing = len(values) > FEW_ROWS or values.is_monotonic_increasing
    return is_convincing and values.is_unique and not values.hasnans


def is_row_id(table: Table, column: int) -> bool:
    """Whether a column is named like a row number or an id, or has an empty name, and is one.

    Its cells must be integers or text, and all differ unless they are an index saved by pandas.
    """
    is_named_so = column in table.columns_named(column_names.ROW_NUMBER)
    if not is_named_so or kind(table, column) in ("date", "number"):
        return False
    # pandas saves its index without a name. That index repeats if tables were concatenated.
    is_saved_index = not table.names[column] and kind(table, column) == "integer"
    return is_saved_index or is_distinct(table, column)


def is_distinct(table: Table, column: int) -> bool:
    """Whether no two rows have the same cell in this column."""
    cells = table.frame.iloc[:, column]
    if cells.dtype.kind != "O":
        return cells.is_unique
    return len(table.factorize(column)[1]) == len(table)


def are_one_to_one(table: Table, chosen: Sequence[int]) -> bool:
    """Whether the cell in any of these columns determines the others, as an id and a name do."""
    # Codes are given in order of appearance, so such columns have the very same codes.
    return len(chosen) == 1 or len({table.factorize(i)[0].tobytes() for i in chosen}) == 1


def is_period_of(table: Table, period: int, time: int) -> bool:
    """Whether the column `period` adds nothing to `time`, as a year adds nothing to a date.

    That is so if the times of one period all come before or after those of another. It is not so
    for times that start again in each period, such as a month or a time of day.
    """
    codes, periods = table.factorize(period)
    if not table.is_numeric(time):  # Among times that are text, only a time of day starts again.
        return len(periods) == 1 or not re.match(r"\d\d?:", table.first_cells(time)[0])
    # With the rows sorted by time, each period must be a single run.
    order = np.lexsort((codes, columns.numbers_with_gaps(table, [time], "time")[:, 0]))
    return bool(np.count_nonzero(np.diff(codes[order])) < len(periods))


def is_harmless(table: Table, column: int, vertices: Sequence[np.ndarray] = ()) -> bool:
    """Whether a column is empty, only tells the rows apart, or describes a row or a vertex.

    `vertices` has an array for each column of vertices, with the index of the vertex in each row.
    """
    if table.frame.iloc[:, column].isna().all() or is_row_id(table, column):
        return True
    if kind(table, column) != "text":
        # Numbers are harmless only as row numbers. In a short table, 1, 2, 3 may well be data.
        is_convincing = column == 0 or len(table) > FEW_ROWS
        is_weight = column in table.columns_named("weights?")
        return is_convincing and counts_rows(table, column) and not is_weight
    if column in table.columns_named(column_names.DESCRIPTION):
        return True
    codes, texts = table.factorize(column)
    if not table.names and "" in texts:
        return False  # A word in only some rows may be the end of a label with a blank in it.
    if len(texts) in (1, len(table)) and not _AMOUNT.fullmatch(texts[0]):
        return True  # The text is the same in all rows, or differs in each.
    if any(_describes_vertex(indices, codes) for indices in vertices):
        return True
    # Gephi writes a column Type with these two words.
    return all(normalize_name(text) in ("directed", "undirected") for text in texts)


def _describes_vertex(indices: np.ndarray, codes: np.ndarray) -> bool:
    """Whether all rows of one vertex have the same code, as all rows of a pupil have one class."""
    # That shows nothing unless there are two rows or more for each vertex, on average. For speed,
    # only the vertices of the early rows are counted.
    num_vertices = np.count_nonzero(np.bincount(indices[: 2**16]))
    return (
        bool(2 * num_vertices <= len(codes))
        and _determines(indices[:HEAD_ROWS], codes[:HEAD_ROWS])  # a fast way to fail
        and _determines(indices, codes)
    )


def _determines(indices: np.ndarray, codes: np.ndarray) -> bool:
    """Whether equal indices always come with equal codes."""
    by_index = np.zeros(indices.max() + 1, codes.dtype)
    by_index[indices] = codes
    return np.array_equal(by_index[indices], codes)


def warn_of_unused(
    table: Table,
    used: Iterable[int | None],
    vertices: Sequence[np.ndarray] = (),
    may_be_weight: bool = False,
) -> None:
    """Warn of columns that are neither `used` nor harmless, and say how to use or drop them.

    Args:
        table: the table, below its header.
        used: the columns that need no warning. Entries that are None are skipped.
        vertices: an array for each column of vertices, with the index of the vertex in each row.
        may_be_weight: whether to offer `weight=` for the unused columns of numbers.
    """
    unused = [i for i in table.others(*used) if not is_harmless(table, i, vertices)]
    if not unused:
        return
    numeric = [i for i in unused if table.is_numeric(i)]
    fixes = [f"weight={table.option_value(i)!r}" for i in numeric[:4]] if may_be_weight else []
    fixes.append(f"ignore={list(map(table.option_value, unused))}")
    table.warn(
        f"the {'numbers' if numeric == unused else 'values'} in "
        f"{', '.join(map(table.describe, unused))} are not used. Pass {' or '.join(fixes)}."
    )
