"""The cells of a table as its source holds them, and tests for a single cell.

`Cells` hides the difference between a DataFrame and delimited text (`text_cells.TextCells`). It
knows nothing about headers or the meaning of columns. The readers use it through `table.Table`.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gfi._util import naming

HEAD_ROWS = 200
"""How many leading rows (the head) are also held as text, to judge a table by. A rule of thumb."""
MAX_TITLE_ROWS = 5
"""How many lines of a title may stand above a table. A rule of thumb."""
FORMULA_ERROR = r"#(?:N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!)"
"""The pattern of what a spreadsheet shows in a cell whose formula has failed."""

_NUMBER = re.compile(
    r"[-+−]?((\d[\d.,'’\xa0\u202f]*|[.,]\d+)([eE][-+]?\d+)?|\d{1,3}( \d{3})+([.,]\d+)?)"
)
_MISSING = re.compile(rf"NaT|(?i:<NA>|n/?a|nan|null|none|[-+]?inf(inity)?|{FORMULA_ERROR})|[-?]?")


def is_number(cell: str) -> bool:
    """Whether `cell` is a number in the notation of some country, such as 1.5, 1,5 or 1 234."""
    return bool(_NUMBER.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Whether `cell` is empty, or marks a missing value, as NA, nan, inf, - and ? do."""
    return bool(_MISSING.fullmatch(cell))


def as_text(cell: object) -> str:
    """Return a cell of any type as text without outer blanks. A missing value gives ""."""
    return (
        ""
        if not isinstance(cell, str) and pd.isna(cell) is True
        else naming.normalized_text(cell).strip()
    )


def distinct_cells(cells: pd.Series | np.ndarray) -> tuple[np.ndarray, Any]:
    """Return a code for each cell, and the distinct values that the codes index.

    A missing value gets a code like any other. The values are a pandas object if `cells` is one,
    and otherwise an array.
    """
    try:
        return pd.factorize(cells, use_na_sentinel=False)
    except TypeError:  # Cells such as lists cannot be hashed, so each counts as distinct.
        return np.arange(len(cells)), cells


class Cells:
    """All rows of a source that are not empty, including any title and header.

    This class holds a DataFrame, whose column `names` become row 0 if there are any. The subclass
    `TextCells` holds text.

    Attributes:
        head: the first `HEAD_ROWS` rows as text.
        delimiter: the separator of a text, where " " stands for any run of blanks.
        preamble: the comment lines above the first row of a text.
        has_names: whether row 0 is known to be the header.
        first_row_line: for a DataFrame, the line number that stands for `iloc[0]`, so that
            messages can give a position in the DataFrame. None for text.
        row_numbers: a DataFrame's index, if that holds integers and has no name. Such an index
            does not become a column.
        num_index_levels: how many leading columns come from a DataFrame's index without a name.
            The user's column number 1 is the first after them.
    """

    delimiter = ","
    preamble = ""
    has_names = False
    first_row_line: int | None = None
    row_numbers: pd.Index | None = None
    num_index_levels = 0

    def __init__(self, frame: pd.DataFrame, lines: np.ndarray, names: Sequence[str] = ()) -> None:
        self._frame, self._lines = frame.set_axis(range(frame.shape[1]), axis=1), lines
        rows = frame.iloc[:HEAD_ROWS].astype(object).to_numpy().tolist()
        self.head = [list(map(as_text, row)) for row in ([names] if names else []) + rows]
        self.has_names = bool(names)

    @property
    def lines(self) -> np.ndarray:
        """The number, from 1, of the line on which each row starts."""
        return self._lines

    def typed_rows(self, start: int) -> pd.DataFrame:
        """Return the rows from `start` on, with a dtype for each column and NaN for empty cells.

        The dtypes depend on `start`, because a header above numbers makes their column text.
        """
        # The names are row 0, but are not in `_frame`, so they are put on top if they are wanted.
        num_header_rows = int(self.has_names)
        frame = self._frame.iloc[max(0, start - num_header_rows) :]
        if start < num_header_rows:
            frame = pd.concat([pd.DataFrame(self.head[:1], dtype=object), frame.astype(object)])
        return frame.reset_index(drop=True).infer_objects()

    def verbatim(self, start: int, count: int, columns: list[int]) -> pd.DataFrame:
        """Return `count` rows of some columns from row `start` on, with their spelling intact.

        A column is text wherever a numeric dtype would lose something, such as the zeros of 007.
        """
        return self.typed_rows(start)[columns].iloc[:count]
