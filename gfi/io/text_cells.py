"""Split delimited text, such as a CSV file, into cells.

The module `gfi.io.text` has already removed the comments and found the separator.

The text is parsed in two ways. Python's `csv` module reads the first rows, and finds line numbers
when a message asks for one. pandas, which is much faster, reads all rows, in chunks on several
threads. The first `HEAD_ROWS` rows, as text, are the *head*. `Table` uses this class through
`head`, `lines`, `typed_rows` and `verbatim`, which count rows from 0 and skip the empty ones.
"""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial

import numpy as np
import pandas as pd

from gfi._util.parallel import WORKERS
from gfi.io import limits
from gfi.io.cells import HEAD_ROWS, Cells
from gfi.io.columns import decimal_mark
from gfi.io.files import PathLike
from gfi.io.messages import refuse

_CHUNK_LENGTH = 2**22  # characters that one call of pandas parses; a rule of thumb
_SAMPLE_COLUMNS = 200  # columns that are searched for the decimal mark; a rule of thumb
# A table may have this many cells for each character of its text, plus a fixed allowance so that a
# tiny file is not refused. Both are rules of thumb.
_CELLS_PER_CHARACTER, _EXTRA_CELLS = 64, 2**12
_ASSUMED_ROW_LENGTH = 100  # characters that a row seldom exceeds; a rule of thumb
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")

_Row = tuple[int, int, list[str]]  # a row's line number, its offset in the text, and its cells


class TextCells(Cells):
    """The cells of a text without comments. The separator " " stands for any run of blanks.

    Columns at the left that are empty in all of the first rows are a margin, and are left out.

    Attributes:
        head_lines: the line number of each row of `head`.
    """

    def __init__(self, path: PathLike, text: str, delimiter: str, decimal: str | None) -> None:
        self.delimiter, self._path, self._text = delimiter, path, text
        self._frames_by_start: dict[int, pd.DataFrame] = {}
        # This turns False when a chunk holds an integer such as 007, whose spelling int64 loses.
        self._has_plain_integers = True
        self.head_lines, offsets, rows = zip(*itertools.islice(self._filled_rows(), HEAD_ROWS))
        self._offsets = *offsets, len(text)  # where each row of the head starts, and the end
        self._set_width(max(map(len, rows)))
        # The head is the first rows, padded to one length, without empty columns on either side.
        padded = [[cell.strip() for cell in row] + [""] * (self._width - len(row)) for row in rows]
        filled = [i for i, column in enumerate(zip(*padded)) if any(column)] or [0]
        self._margin = filled[0]
        self.head = [row[filled[0] : filled[-1] + 1] for row in padded]
        # The decimal mark is a comma if some cell of the head proves that, and none proves a point.
        marks = {decimal_mark(cell) for row in self.head for cell in row[:_SAMPLE_COLUMNS]} - {None}
        self._decimal = decimal or ("," if marks == {","} else ".")

    def _filled_rows(self) -> Iterator[_Row]:
        """Yield the rows that are not blank. `_parse_chunk` must skip the same rows as this."""
        for line, start, row in self._rows():
            is_only_whitespace = len(row) == 1 and not row[0].strip(" \t")
            if any(row) and not is_only_whitespace:  # `any` is false for a row such as ",,".
                yield line, start, row

    def _rows(self) -> Iterator[_Row]:
        """Yield all rows, as the `csv` module splits them."""
        line, start = 1, 0
        # A quoted cell may span lines. A second iterator follows the reader to give the offsets.
        for_reader, for_offsets = itertools.tee(re.finditer(r".*\n|.+", self._text))
        lines = (match[0] for match in for_reader)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        try:
            for row in reader:
                yield line, start, row
                num_lines_in_row = reader.line_num + 1 - line
                *_, last_line = itertools.islice(for_offsets, num_lines_in_row)
                line, start = reader.line_num + 1, last_line.end()
        except csv.Error as error:
            refuse(self._path, f"{error}. Check the quotes there.", line)

    def _set_width(self, width: int) -> None:
        """Set the number of columns, or raise if the table would have too many cells.

        pandas pads every row to the longest, so one long row could make a small file huge.
        """
        self._width = width
        limit = min(limits.MAX_CELLS, _CELLS_PER_CHARACTER * len(self._text) + _EXTRA_CELLS)
        # Counting the rows with `lines` is slow, so two cheap upper bounds are tried first: the
        # number of characters, and the number of line ends (which misses an unended last line).
        may_exceed = width * len(self._text) > limit and width * self._text.count("\n") > limit
        if may_exceed and width * len(self.lines) > limit:
            problem = f"rows of {width:,} fields take the table past the limit on cells"
            refuse(self._path, f"{problem}. Check the separator, or read a part of it.")

    @cached_property
    def lines(self) -> np.ndarray:
        """The line on which each row starts. This takes a slow pass over the whole text."""
        return np.fromiter((line for line, *_ in self._filled_rows()), int)

    def typed_rows(self, start: int) -> pd.DataFrame:
        """Return the rows from `start` on, with a dtype for each column, also for ISO dates."""
        if start not in self._frames_by_start:
            columns = zip(*self.head[start:])
            dated = [i for i, cells in enumerate(columns) if all(map(_ISO_DATE.match, cells))]
            frame = self._parse(start, {"parse_dates": dated, "date_format": "ISO8601"})
            if self._margin and (in_margin := frame.iloc[:, : self._margin].notna()).any(axis=None):
                line = self.lines[start + in_margin.any(axis=1).argmax()]
                problem = "this row starts further left than the first rows. Align it with them."
                refuse(self._path, problem, line)
            self._frames_by_start[start] = frame.iloc[:, self._margin :]
        return self._frames_by_start[start]

    def verbatim(self, start: int, count: int, columns: list[int]) -> pd.DataFrame:
        """Return `count` rows of some columns from row `start` on, with their spelling intact.

        They are parsed again as text if their dtype may have lost it, as 7 has that of 007.
        """
        frame = self.typed_rows(start)[columns]
        # `_has_plain_integers` rules out 007 and +7, but not -07. So a column with a negative
        # integer is parsed again too.
        is_spelling_intact = all(
            cells.dtype == "str"
            or (cells.dtype.kind == "i" and self._has_plain_integers and cells.min() >= 0)
            for _, cells in frame.items()
        )
        if is_spelling_intact:
            return frame.iloc[:count]
        as_text = {"dtype": dict.fromkeys(columns, "str")}
        return self._parse(start, as_text, count=count)[columns].iloc[:count]

    def _parse(
        self,
        start: int,
        csv_options: Mapping[str, object],
        *,
        count: int | None = None,
        chunk_length: int | None = None,
    ) -> pd.DataFrame:
        """Parse the rows from `start` on with pandas.

        Args:
            start: the first row, which must be one of `head`.
            csv_options: further arguments of `pandas.read_csv`.
            count: how many rows are enough, or None if all are wanted. More may be returned.
            chunk_length: the characters in a chunk, by default `_CHUNK_LENGTH`. Each chunk goes
                on to the end of its last line.
        """
        chunk_length = _CHUNK_LENGTH if chunk_length is None else chunk_length
        cuts = [self._offsets[start]]
        while cuts[-1] < len(self._text):
            line_end = self._text.find("\n", cuts[-1] + chunk_length)
            cuts.append(len(self._text) if line_end < 0 else line_end + 1)
        chunks = list(map(slice, cuts, cuts[1:]))
        parse = partial(self._parse_chunk, start, csv_options)
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frames = []
                is_enough = False
                # If the first chunk is likely to hold `count` rows, parse it alone. The other
                # chunks are then parsed only if it turns out to hold fewer.
                if count is not None and count <= chunk_length // _ASSUMED_ROW_LENGTH:
                    frames = [parse(chunks[0])]
                    is_enough = len(frames[0]) >= count
                if not is_enough:
                    with ThreadPoolExecutor(WORKERS) as pool:
                        frames += pool.map(parse, chunks[len(frames) :])
            return pd.concat(frames, ignore_index=True)
        except pd.errors.ParserError as error:
            # Try again if a later row is longer than the first ones, or a cut may have fallen
            # between two quotes.
            if (longest := max(len(row) for *_, row in self._rows())) > self._width:
                self._set_width(longest)
            elif len(chunks) > 1:
                chunk_length = len(self._text)
            else:
                problem = f"a quote is not closed, or the text is damaged ({error}). Correct it."
                refuse(self._path, problem, self.lines[-1])
        return self._parse(start, csv_options, count=count, chunk_length=chunk_length)

    def _parse_chunk(
        self, start: int, csv_options: Mapping[str, object], chunk: slice
    ) -> pd.DataFrame:
        """Parse one slice of the text. The columns of the margin get negative labels."""
        # If the first row is too long, pandas takes its first cells for an index, and raises no
        # error. So a copy of row `start`, which is known to fit, is put in front of each later
        # chunk, and is dropped from the result.
        first_row = slice(*self._offsets[start : start + 2])
        prefix = self._text[first_row] if chunk.start > first_row.start else ""
        data = (prefix + self._text[chunk]).encode()
        if csv_options.get("parse_dates") and (b"now" in data or b"today" in data):
            csv_options = {}  # pandas would turn these two words into the current time.
        if _has_padded_integer(data, self.delimiter):
            self._has_plain_integers = False
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=r"\s+" if self.delimiter == " " else self.delimiter,
            names=range(-self._margin, self._width - self._margin),
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
            decimal=self._decimal,
            engine="c" if self.delimiter.isascii() else "python",
            **csv_options,
        ).iloc[1 if prefix else 0 :]
        # Drop the empty rows. There can be one only if column 0 has an empty cell, and testing that
        # column is faster than testing them all.
        return frame.dropna(how="all") if frame[0].hasnans else frame


def _has_padded_integer(data: bytes, delimiter: str) -> bool:
    """Whether a field may be an integer with a leading zero or a plus sign, as 007 and +7 are.

    Fields such as 0.5 and 09:30 do not count. A false alarm only costs a second parse.
    """
    codes = np.frombuffer(b"\n" + data + b"\n\n", np.uint8)
    # For each place in the text: the byte before it, and the three bytes from it on.
    before, first, second, third = codes[:-3], codes[1:-2], codes[2:-1], codes[3:]
    # The codes up to that of the double quote include the line end, the tab and the blank.
    is_start = (before <= ord('"')) | (before == delimiter.encode()[-1])
    is_padding = (first == ord("0")) | (first == ord("+"))
    is_digit = second - ord("0") < 10  # In uint8, codes below that of "0" wrap around.
    return bool((is_start & is_padding & is_digit & (third != ord(":"))).any())
