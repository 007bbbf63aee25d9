"""`Table`, the common form of text files, workbooks, Parquet files and DataFrames.

All rules about headers and columns are written against this class, so they hold for every source.
It also words the messages about rows and columns. The data are in a `Cells`, which gives the
source's first 200 rows as text (the *head*), and parses all of its rows into a DataFrame on demand.

A column has a *position* and a *number*. The position counts from 0 among the columns that are not
ignored, and is what the code uses. The number counts from 1 among all columns of the source, and is
what the user passes in an option and reads in a message. A DataFrame's index without a name may
become leading columns, whose numbers are then 0 and below.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Self, TypedDict

import numpy as np
import pandas as pd

from gfi._util import naming
from gfi.io import messages
from gfi.io.cells import (
    HEAD_ROWS,
    MAX_TITLE_ROWS,
    Cells,
    as_text,
    distinct_cells,
    is_missing,
    is_number,
)
from gfi.io.files import PathLike
from gfi.io.messages import refuse

Column = str | int | None
"""How a user chooses a column: by its name, by its number from 1, or not at all."""
Columns = Column | Sequence[str | int]
Reading = Mapping[str, int]
"""One way to read a table: for each of some options, the position of the column to pass."""

# These keep a message short.
_MAX_LISTED_COLUMNS = 12
_MAX_LISTED_READINGS = 8


class TableOptions(TypedDict, total=False):
    """The options that every reader of tables takes. `read_graph` explains each of them."""

    encoding: str | None
    delimiter: str | None
    decimal: str | None
    header: bool | None
    comments: str | None
    ignore: Columns


def normalize_name(name: str) -> str:
    """Return a column name in the form in which names are compared.

    Letter case, punctuation and anything in brackets go, so "Start_Time (s)" gives "starttime".
    """
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name).casefold()


def as_list(columns: Columns) -> list[str | int]:
    """Return the value of an option that takes one column or several as a list."""
    return [] if columns is None else np.atleast_1d(np.array(columns, object)).tolist()


@dataclass(frozen=True)
class Table:
    """A view of some rows and columns of `cells`, which are parsed when they are first used.

    A table starts with all rows, and `below` then takes off the title and the header. Methods take
    and return columns by position, unless they say otherwise.

    Attributes:
        path: what messages call the source.
        cells: all rows and columns of the source.
        options: the options that the user passed.
        ignored: the columns of `cells` that are left out, counted from 0.
        start: the row of `cells` at which the table starts.
        names: the names of the columns. It is empty as long as no header is known.
        selected_rows: the rows that belong to the table, counted from `start`, or None for all.
    """

    path: PathLike
    cells: Cells
    options: TableOptions
    ignored: frozenset[int] = frozenset()
    start: int = 0
    names: tuple[str, ...] = ()
    selected_rows: np.ndarray | None = None

    @classmethod
    def from_cells(cls, path: PathLike, cells: Cells, options: TableOptions) -> Self:
        """Return a table of all rows of `cells`, without the columns in the option `ignore`."""
        ignored = {_find_ignored(path, cells, column) for column in as_list(options.get("ignore"))}
        if ignored >= set(range(len(cells.head[0]))):
            refuse(path, "ignore= leaves no column. Keep those that are to be read.")
        return cls(path, cells, options, frozenset(ignored))

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def head(self) -> list[list[str]]:
        """The first rows as text, by which the header and the kind of each column are judged."""
        rows = self.cells.head[self.start :]
        if self.selected_rows is not None:  # If none of the first rows is selected, all serve.
            rows = [rows[i] for i in self.selected_rows[:HEAD_ROWS] if i < len(rows)] or rows
        return [[cell for i, cell in enumerate(row) if i not in self.ignored] for row in rows]

    @cached_property
    def frame(self) -> pd.DataFrame:
        """All rows as a DataFrame, up to the last column that has a name or a value.

        Its columns are labelled by their index in `cells`, and its rows by theirs from `start`.
        """
        frame = self.cells.typed_rows(self.start).drop(columns=list(self.ignored), errors="ignore")
        while frame.shape[1] > max(len(self.names), 1) and _is_blank(frame.iloc[:, -1]):
            frame = frame.iloc[:, :-1]
        return frame if self.selected_rows is None else frame.iloc[self.selected_rows]

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.frame.shape[1]

    @property
    def top_row(self) -> int:
        """The index of the first row with several filled cells. Rows above it may be a title."""
        return next((i for i, row in enumerate(self.head) if sum(map(bool, row)) > 1), 0)

    # Tables that are derived from this one.

    def below(self, count: int, names: Sequence[str] = ()) -> Self:
        """Return the table without its first `count` rows, and with these column names."""
        if count >= len(self.head):
            refuse(self.path, "there is a header but no data. Check that it is complete.")
        return replace(self, start=self.start + count, names=tuple(names))

    def take(self, rows: np.ndarray | slice) -> Self:
        """Return the table of the rows that a mask or a slice selects."""
        return replace(self, selected_rows=self.frame.index[rows].to_numpy())

    def without(self, column: int) -> Self:
        """Return the table without one column. Later positions shift, but numbers do not."""
        names = self.names[:column] + self.names[column + 1 :]
        return replace(self, names=names, ignored=self.ignored | {self.frame.columns[column]})

    # The content of columns.

    def verbatim(self, columns: Sequence[int]) -> pd.DataFrame:
        """Return these columns with their spelling intact, so that 007 differs from 7."""
        count = self.frame.index[-1] + 1  # up to the last selected row
        source_columns = self.frame.columns[list(columns)].tolist()
        frame = self.cells.verbatim(self.start, count, source_columns)
        return frame if self.selected_rows is None else frame.iloc[self.selected_rows]

    def factorize(self, *columns: int) -> tuple[np.ndarray, list[str]]:
        """Encode the texts of these columns as integers, one column after the other.

        Returns:
            A code for each cell, and the distinct texts that the codes index, in order of
            appearance. An empty cell has the text "".
        """
        frame = self.verbatim(columns)
        frame = frame.astype(object) if frame.dtypes.nunique() > 1 else frame
        cells = pd.concat([cells for _, cells in frame.items()], ignore_index=True)
        codes, distinct = distinct_cells(cells)
        # Plain integers and clean text skip the slow conversion of each value by `as_text`.
        if distinct.dtype.kind == "i" and not distinct.hasnans:
            return codes, list(map(str, distinct.tolist()))
        if distinct.dtype == "str" and not distinct.hasnans and _is_clean_text(distinct):
            return codes, distinct.tolist()
        # Different values, such as "a" and "a ", may have the same text.
        merged, texts = pd.factorize(np.array(list(map(as_text, distinct.tolist())), object))
        return merged[codes], texts.tolist()

    def texts(self, column: int) -> np.ndarray:
        """Return the text of each cell of a column."""
        codes, texts = self.factorize(column)
        return np.array(texts, object)[codes]

    def first_cells(self, column: int) -> list[str]:
        """Return the cells of a column in the `head`."""
        return [row[column] for row in self.head if column < len(row)]

    def is_numeric(self, column: int) -> bool:
        """Whether most filled cells of a column in the `head` are numbers."""
        cells = [cell for cell in self.first_cells(column) if not is_missing(cell)]
        return 2 * sum(map(is_number, cells)) > len(cells)

    # Finding columns.

    def others(self, *taken: int | None) -> list[int]:
        """Return all columns except those that are `taken`."""
        return sorted(set(range(self.width)).difference(taken))

    def columns_named(self, pattern: str) -> list[int]:
        """Return the columns whose name, after `normalize_name`, matches a regular expression."""
        return [
            i for i, name in enumerate(self.names) if re.fullmatch(pattern, normalize_name(name))
        ]

    def position(self, column: str | int, option: str) -> int:
        """Return the position of the column whose name or number the user passed as `option`.

        A name may differ from the header in case and punctuation, if only one column fits it.
        """
        exact = [i for i in self.others() if column in (self.number(i), *self.names[i : i + 1])]
        if exact:
            return exact[0]
        if isinstance(column, str) and normalize_name(column):
            similar = self.columns_named(re.escape(normalize_name(column)))
            if len(similar) == 1:
                return similar[0]
        raise ValueError(
            f"{self.path} has no column {column!r}. {self.list_columns()} Pass {option}= a name "
            "from the header, or a number from 1."
        )

    def number(self, column: int) -> int:
        """Return the number by which the user knows the column at this position."""
        for ignored in sorted(self.ignored):
            if ignored <= column:
                column += 1
        return column + 1 - self.cells.num_index_levels

    # Messages.

    def option_value(self, column: int) -> str | int:
        """Return what the user should pass for a column: its name, or else its number.

        The name must be unique and usable in a flag of the command line, where "no", a number,
        commas, equals signs, quotes and backslashes have other meanings.
        """
        name = self._name(column)
        is_safe = self.names.count(name) == 1 and re.fullmatch(r"(?!no$|\d+$)[^,='\"\\]+", name)
        return name if is_safe else self.number(column)

    def describe(self, column: int) -> str:
        """Return what a message calls a column, such as "'weight'", "column 3" or "the index"."""
        if name := self._name(column):
            return repr(name)
        number = self.number(column)
        return f"column {number}" if number > 0 else "the index"

    def _name(self, column: int) -> str:
        return self.names[column] if column < len(self.names) else ""

    def list_columns(self) -> str:
        """Return a sentence with the number of each column, and its name or its first cell."""
        cells = self.names or self.head[0]
        shown = cells[:_MAX_LISTED_COLUMNS]
        listed = ", ".join(f"{self.number(i)} {name!r}" for i, name in enumerate(shown))
        if len(cells) > len(shown):
            listed += f", and {len(cells) - len(shown)} more"
        return f"The columns {'are' if self.names else 'start with'} {listed}."

    def line(self, rows: int | np.ndarray) -> int:
        """Return the line number of a row, or of the first row that a mask selects."""
        row = rows.argmax() if isinstance(rows, np.ndarray) else rows
        offset = row if self.selected_rows is None else self.selected_rows[row]
        return int(self.cells.lines[self.start + offset])

    def error(self, problem: str, rows: int | np.ndarray = 0) -> ValueError:
        """Return an error about a row, or about the first row that a mask selects.

        It names the line of a file, or the position `iloc[i]` in a DataFrame.
        """
        line, first = self.line(rows), self.cells.first_row_line
        place = f"line {line}" if first is None or line < first else f"iloc[{line - first}]"
        return ValueError(f"{self.path}, {place}: {problem}")

    def advice(self, readings: Sequence[Reading]) -> str:
        """Return a sentence such as "Pass source=1, target=2 or source=2, target=3."."""
        alternatives = [
            ", ".join(f"{option}={self.option_value(i)!r}" for option, i in reading.items())
            for reading in readings[:_MAX_LISTED_READINGS]
        ]
        return f"Pass {' or '.join(alternatives)}."

    def ambiguity_error(self, problem: str, readings: Sequence[Reading]) -> ValueError:
        """Return an error that lists the columns, and the options for each way to read them."""
        return self.error(f"{problem}. {self.list_columns()} {self.advice(readings)}")

    def warn(self, problem: str) -> None:
        """Warn about this table."""
        messages.warn(self.path, problem)

    def require_no_long_rows(self) -> None:
        """Raise if a row is longer than the header, or than the first row if there is none."""
        is_filled = list(map(bool, self.head[0]))
        width = len(self.names) or len(np.trim_zeros(is_filled, "b"))  # to the last filled cell
        if self.width <= width:
            return
        is_long = self.frame.iloc[:, width:].notna().any(axis=1).to_numpy()
        extra = list(map(self.number, range(width, self.width)[:_MAX_LISTED_COLUMNS]))
        if is_long.all():
            fix = f"Give column {extra[0]} a name in the header."
        else:
            fix = f"Quote a field that holds the separator, or pass ignore={extra} to drop it."
        raise self.error(f"there are more than the {width} fields of the first row. {fix}", is_long)


def _find_ignored(path: PathLike, cells: Cells, column: object) -> int:
    """Return the index in `cells` of a column that the option `ignore` gives by name or number.

    The header is not known yet, so the name may stand in any of the first rows.
    """
    rows = cells.head[: 2 * MAX_TITLE_ROWS]
    if isinstance(column, Integral):
        index = int(column) - 1 + cells.num_index_levels
        if index >= 0 and (index < len(rows[0]) or index < cells.typed_rows(0).shape[1]):
            return index
    elif isinstance(column, str):
        for spell in (str, str.casefold):  # An exact match outranks one in another letter case.
            for row in rows:
                if spell(column) in (names := list(map(spell, row))):
                    return names.index(spell(column))
    fullest_row = max(rows, key=lambda row: sum(map(bool, row)))
    listed = ", ".join(map(repr, fullest_row[:_MAX_LISTED_COLUMNS]))
    refuse(path, f"there is no column {column!r} among {listed}. Correct ignore=.")


def _is_blank(cells: pd.Series) -> bool:
    return not any(map(as_text, cells.dropna()))


def _is_clean_text(texts: pd.Index) -> bool:
    """Whether `as_text` would leave all of these texts as they are."""
    joined = "\0".join(texts.tolist())
    return naming.normalized_text(joined) == joined and texts.equals(texts.str.strip())
