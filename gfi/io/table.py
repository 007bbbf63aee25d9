"""The table, with a dtype for each column, that text files, workbooks and DataFrames become."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from gfi._util import naming
from gfi.io import files

HEAD = 200  # rows that are also kept as text, to find the separator and the header
TITLE = 5  # lines that may stand above a table
FORMULA_ERROR = r"#(?:N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!)"  # as a spreadsheet shows it
_NUMBER = re.compile(
    r"[-+−]?((\d[\d.,'’\xa0\u202f]*|[.,]\d+)([eE][-+]?\d+)?|\d{1,3}( \d{3})+([.,]\d+)?)"
)
_MISSING = re.compile(rf"NaT|(?i:<NA>|n/?a|nan|null|none|[-+]?inf(inity)?|{FORMULA_ERROR})|[-?]?")

Column = str | int | None  # a name, or a number from 1
Columns = Column | Sequence[str | int]


class TableOptions(TypedDict, total=False):
    """What settles an ambiguous table. docs/tables.md explains each option."""

    encoding: str | None
    delimiter: str | None
    decimal: str | None
    header: bool | None
    comments: str | None
    ignore: Columns


def is_number(cell: str) -> bool:
    """Whether `cell` is a number in some locale."""
    return bool(_NUMBER.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Whether `cell` is empty, or a usual way to write that a value is missing."""
    return bool(_MISSING.fullmatch(cell))


def key(name: str) -> str:
    """The spelling in which names of columns are compared: without case, punctuation and unit."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name).casefold()


def as_text(cell: Any) -> str:
    """A cell of any type as text, which is empty for a missing value."""
    return "" if not isinstance(cell, str) and pd.isna(cell) is True else naming.text(cell).strip()


def distinct_cells(cells: pd.Series | np.ndarray) -> tuple[np.ndarray, Any]:
    """As `pandas.factorize`, with an index for missing cells too."""
    try:
        return pd.factorize(cells, use_na_sentinel=False)
    except TypeError:  # cells such as lists have no hash
        return np.arange(len(cells)), cells


def _is_blank(cells: pd.Series) -> bool:
    return not any(map(as_text, cells.dropna()))


def _is_tidy(texts: pd.Index) -> bool:
    """Whether `as_text` would change none of these."""
    joined = "\0".join(texts.tolist())
    return naming.text(joined) == joined and texts.equals(texts.str.strip())


def as_list(columns: Columns) -> list[Any]:
    """The columns in an option that takes one or several."""
    return [] if columns is None else np.atleast_1d(np.array(columns, object)).tolist()


class Cells:
    """All rows of a source that are not empty, with its title and header.

    This class holds a DataFrame, whose column `names` become the first row. `TextCells` holds
    text. `head` has the first rows as text, and `lines` the line number of each row.
    """

    delimiter = ","
    preamble = ""  # the comments above the first row of a text
    first_row_line: int | None = None  # the line that stands for a DataFrame's `iloc[0]`
    has_names = False  # whether the first row is known to be the header
    row_numbers: pd.Index | None = None  # a DataFrame's index of integers, which is no column
    num_index_levels = 0  # leading columns that stand for a DataFrame's index without a name

    def __init__(self, frame: pd.DataFrame, lines: np.ndarray, names: Sequence[str] = ()) -> None:
        self._frame, self._lines = frame.set_axis(range(frame.shape[1]), axis=1), lines
        rows = frame.iloc[:HEAD].astype(object).to_numpy().tolist()
        self.head = [list(map(as_text, row)) for row in ([names] if names else []) + rows]
        self.has_names = bool(names)

    @property
    def lines(self) -> np.ndarray:
        """The line on which each row stands."""
        return self._lines

    def typed(self, start: int) -> pd.DataFrame:
        """The rows from `start` on, with a dtype for each column and NaN for an empty cell."""
        frame = self._frame.iloc[max(0, start - self.has_names) :]
        if start < self.has_names:
            frame = pd.concat([pd.DataFrame(self.head[:1], dtype=object), frame.astype(object)])
        return frame.reset_index(drop=True).infer_objects()

    def written(self, start: int, stop: int, columns: list[int]) -> pd.DataFrame:
        """These cells, as text wherever their dtype would lose the spelling, as of 007."""
        return self.typed(start)[columns].iloc[:stop]


def _position(path: Any, cells: Cells, column: Any) -> int:
    """Where a column of `ignore=` is. The header is not known yet, so any early row may name it."""
    rows = cells.head[: 2 * TITLE]
    if isinstance(column, Integral):
        place = int(column) - 1 + cells.num_index_levels
        if place >= 0 and (place < len(rows[0]) or place < cells.typed(0).shape[1]):
            return place
    elif isinstance(column, str):
        for spell in (str, str.casefold):
            for row in rows:
                if spell(column) in (names := list(map(spell, row))):
                    return names.index(spell(column))
    first = ", ".join(map(repr, max(rows, key=lambda row: sum(map(bool, row)))[:12]))
    files.refuse(path, f"there is no column {column!r} among {first}. Correct ignore=.")


@dataclass(frozen=True)
class Table:
    """Some rows and columns of `cells`, which pandas parses when they are first needed.

    A table starts with all rows, and `below` then takes off the title and the header. Methods take
    a column by its position among those that are not `ignored`.
    """

    path: Any
    cells: Cells
    options: TableOptions
    ignored: frozenset[int] = frozenset()
    start: int = 0
    names: tuple[str, ...] = ()
    kept: np.ndarray | None = None  # the rows that are left, counted from `start`

    @classmethod
    def of(cls, path: Any, cells: Cells, options: TableOptions) -> "Table":
        """All rows of `cells`, without the columns that the option `ignore` names."""
        ignored = {_position(path, cells, column) for column in as_list(options.get("ignore"))}
        if ignored >= set(range(len(cells.head[0]))):
            files.refuse(path, "ignore= leaves no column. Keep those that are to be read.")
        return cls(path, cells, options, frozenset(ignored))

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def head(self) -> list[list[str]]:
        """The first rows as text."""
        rows = self.cells.head[self.start :]
        if self.kept is not None:
            rows = [rows[i] for i in self.kept[:HEAD] if i < len(rows)] or rows
        return [[cell for i, cell in enumerate(row) if i not in self.ignored] for row in rows]

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The typed columns, up to the last that has a name or a value."""
        frame = self.cells.typed(self.start).drop(columns=list(self.ignored), errors="ignore")
        while frame.shape[1] > max(len(self.names), 1) and _is_blank(frame.iloc[:, -1]):
            frame = frame.iloc[:, :-1]
        return frame if self.kept is None else frame.iloc[self.kept]

    @property
    def width(self) -> int:
        return self.frame.shape[1]

    @property
    def top(self) -> int:
        """The index of the first row with several cells. Any rows above it may be a title."""
        return next((i for i, row in enumerate(self.head) if sum(map(bool, row)) > 1), 0)

    def below(self, count: int, names: Sequence[str] = ()) -> "Table":
        """The table without its first `count` rows, under these column names."""
        if count >= len(self.head):
            files.refuse(self.path, "there is a header but no data. Check that it is complete.")
        return replace(self, start=self.start + count, names=tuple(names))

    def take(self, rows: np.ndarray | slice) -> "Table":
        """The table of some rows."""
        return replace(self, kept=self.frame.index[rows].to_numpy())

    def without(self, column: int) -> "Table":
        """The table without one column. The others keep their numbers."""
        names = self.names[:column] + self.names[column + 1 :]
        return replace(self, names=names, ignored=self.ignored | {self.frame.columns[column]})

    def written(self, columns: Sequence[int]) -> pd.DataFrame:
        """The cells of these columns, with nothing lost of their spelling."""
        stop, chosen = self.frame.index[-1] + 1, self.frame.columns[list(columns)].tolist()
        found = self.cells.written(self.start, stop, chosen)
        return found if self.kept is None else found.iloc[self.kept]

    def factorize(self, *columns: int) -> tuple[np.ndarray, list[str]]:
        """As `pandas.factorize` on the texts of these columns, stacked into one.

        Returns a code for each cell, and the distinct texts that the codes index.
        """
        frame = self.written(columns)
        frame = frame.astype(object) if frame.dtypes.nunique() > 1 else frame
        cells = pd.concat([cells for _, cells in frame.items()], ignore_index=True)
        codes, distinct = distinct_cells(cells)
        if distinct.dtype.kind == "i" and not distinct.hasnans:
            return codes, list(map(str, distinct.tolist()))
        if distinct.dtype == "str" and not distinct.hasnans and _is_tidy(distinct):
            return codes, distinct.tolist()
        merged, texts = pd.factorize(np.array(list(map(as_text, distinct.tolist())), object))
        return merged[codes], texts.tolist()

    def texts(self, column: int) -> np.ndarray:
        """The text of each cell of a column."""
        codes, texts = self.factorize(column)
        return np.array(texts, object)[codes]

    def first_cells(self, column: int) -> list[str]:
        return [row[column] for row in self.head if column < len(row)]

    def is_numeric(self, column: int) -> bool:
        """Whether most of the first cells of a column are numbers."""
        cells = [cell for cell in self.first_cells(column) if not is_missing(cell)]
        return 2 * sum(map(is_number, cells)) > len(cells)

    def others(self, *taken: int | None) -> list[int]:
        """The columns that are not `taken`."""
        return sorted(set(range(self.width)).difference(taken))

    def named(self, pattern: str) -> list[int]:
        """The columns whose name matches `pattern`, as `key` spells it."""
        return [i for i, name in enumerate(self.names) if re.fullmatch(pattern, key(name))]

    def number(self, column: int) -> int:
        """The number by which the caller knows a column."""
        for ignored in sorted(self.ignored):
            column += ignored <= column
        return column + 1 - self.cells.num_index_levels

    def option(self, column: int) -> str | int:
        """What to pass for this column: its name if that is safe in a flag, or else its number."""
        name = "".join(self.names[column : column + 1])
        is_safe = self.names.count(name) == 1 and re.fullmatch(r"(?!no$|\d+$)[^,='\"\\]+", name)
        return name if is_safe else self.number(column)

    def describe(self, column: int) -> str:
        """Such as "'weight'" or "column 3"."""
        name, number = "".join(self.names[column : column + 1]), self.number(column)
        return repr(name) if name else f"column {number}" if number > 0 else "the index"

    def index(self, column: Any, option: str) -> int:
        """The position of the column that the caller passed as `option`."""
        found = [i for i in self.others() if column in (self.number(i), *self.names[i : i + 1])]
        alike = self.named(re.escape(key(column))) if isinstance(column, str) else []
        if not found and (len(alike) != 1 or not key(column)):
            raise ValueError(
                f"{self.path} has no column {column!r}. {self.listing()} Pass {option}= a name "
                "from the header, or a number from 1."
            )
        return (found or alike)[0]

    def listing(self) -> str:
        """A sentence that numbers the columns."""
        cells = self.names or self.head[0]
        listed = ", ".join(f"{self.number(i)} {name!r}" for i, name in enumerate(cells[:12]))
        listed += f", and {len(cells) - 12} more" * (len(cells) > 12)
        return f"The columns {'are' if self.names else 'start with'} {listed}."

    def line(self, rows: int | np.ndarray) -> int:
        """The line of a row, or of the first that a mask selects."""
        row = rows.argmax() if isinstance(rows, np.ndarray) else rows
        return int(self.cells.lines[self.start + (row if self.kept is None else self.kept[row])])

    def error(self, problem: str, rows: int | np.ndarray = 0) -> ValueError:
        """An error about a row, or about the first that a mask selects."""
        line, first = self.line(rows), self.cells.first_row_line
        place = f"line {line}" if first is None or line < first else f"iloc[{line - first}]"
        return ValueError(f"{self.path}, {place}: {problem}")

    def advice(self, readings: Sequence[dict[str, int]]) -> str:
        """A sentence that gives, for each way to read the table, the column of each option."""
        options = ([f"{name}={self.option(i)!r}" for name, i in r.items()] for r in readings[:8])
        return f"Pass {' or '.join(map(', '.join, options))}."

    def refusal(self, problem: str, readings: Sequence[dict[str, int]]) -> ValueError:
        return self.error(f"{problem}. {self.listing()} {self.advice(readings)}")

    def warn(self, problem: str) -> None:
        files.warn(self.path, problem)

    def require_width(self) -> None:
        """Raise if a row is longer than the header, or than the first row if there is none."""
        width = len(self.names) or len(np.trim_zeros(list(map(bool, self.head[0])), "b"))
        if self.width > width:
            is_long = self.frame.iloc[:, width:].notna().any(axis=1).to_numpy()
            extra = list(map(self.number, range(width, self.width)[:12]))
            fix = f"Quote a field that holds the separator, or pass ignore={extra} to drop it."
            fix = f"Give column {extra[0]} a name in the header." if is_long.all() else fix
            raise self.error(
                f"there are more than the {width} fields of the first row. {fix}", is_long
            )
