"""The cells of delimited text, which pandas parses in pieces on several threads."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gfi._util.parallel import WORKERS
from gfi.io import files
from gfi.io.columns import decimal_mark
from gfi.io.table import HEAD, Cells

_PIECE = 2**22  # characters that one call of pandas parses
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")

Row = tuple[int, int, list[str]]  # its line, its place in the text, and its cells


class TextCells(Cells):
    """The cells of text without comments. The separator " " stands for any run of blanks."""

    def __init__(self, path: Any, text: str, delimiter: str, decimal: str | None) -> None:
        self.delimiter, self._path, self._text = delimiter, path, text
        self._typed: dict[int, pd.DataFrame] = {}
        self._has_plain_integers = True  # until a piece has one like 007, which int64 would lose
        self.head_lines, offsets, rows = zip(*itertools.islice(self._filled_rows(), HEAD))
        self._offsets = *offsets, len(text)
        self._set_width(max(map(len, rows)))
        padded = [[cell.strip() for cell in row] + [""] * (self._width - len(row)) for row in rows]
        filled = [i for i, column in enumerate(zip(*padded)) if any(column)] or [0]
        self._margin, self.head = filled[0], [row[filled[0] : filled[-1] + 1] for row in padded]
        marks = {decimal_mark(cell) for row in self.head for cell in row[:HEAD]} - {None}
        self._decimal = decimal or ("," if marks == {","} else ".")

    def _filled_rows(self) -> Iterator[Row]:
        for line, start, row in self._rows():
            if any(row) and (row[1:] or row[0].strip(" \t")):
                yield line, start, row

    def _rows(self) -> Iterator[Row]:
        line, start = 1, 0
        found, matches = itertools.tee(re.finditer(r".*\n|.+", self._text))
        lines = (match[0] for match in found)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        try:
            for row in reader:
                yield line, start, row
                *_, last = itertools.islice(matches, reader.line_num + 1 - line)
                line, start = reader.line_num + 1, last.end()
        except csv.Error as error:
            files.refuse(self._path, f"{error}. Check the quotes there.", line)

    def _set_width(self, width: int) -> None:
        """pandas pads every row to the longest, which must not make a small file huge."""
        self._width, limit = width, min(files.MAX_CELLS, 64 * len(self._text) + 2**12)
        may_exceed = width * len(self._text) > limit and width * self._text.count("\n") > limit
        if may_exceed and width * len(self.lines) > limit:
            problem = f"rows of {width:,} fields take the table past the limit on cells"
            files.refuse(self._path, f"{problem}. Check the separator, or read a part of it.")

    @cached_property
    def lines(self) -> np.ndarray:
        return np.fromiter((line for line, *_ in self._filled_rows()), int)

    def typed(self, start: int) -> pd.DataFrame:
        if start not in self._typed:
            cells = zip(*self.head[start:])
            dated = [i for i, each in enumerate(cells) if all(map(_ISO_DATE.match, each))]
            frame = self._parse(start, parse_dates=dated, date_format="ISO8601")
            if self._margin and (is_left := frame.iloc[:, : self._margin].notna()).any(axis=None):
                line = self.lines[start + is_left.any(axis=1).argmax()]
                files.refuse(self._path, "this row starts further left. Align it.", line)
            self._typed[start] = frame.iloc[:, self._margin :]
        return self._typed[start]

    def written(self, start: int, stop: int, columns: list[int]) -> pd.DataFrame:
        frame = self.typed(start)[columns]
        if all(
            cells.dtype == "str"
            or (cells.dtype.kind == "i" and self._has_plain_integers and cells.min() >= 0)
            for _, cells in frame.items()
        ):
            return frame.iloc[:stop]
        return self._parse(start, stop, dtype=dict.fromkeys(columns, "str"))[columns].iloc[:stop]

    def _parse(self, start: int, count: int = -1, size: int = 0, **more: Any) -> pd.DataFrame:
        """The rows from `start` on, or at least `count` of them."""
        cuts, size = [self._offsets[start]], size or _PIECE
        while cuts[-1] < len(self._text):
            cuts.append(self._text.find("\n", cuts[-1] + size) + 1 or len(self._text))
        parse, pieces = partial(self._parse_piece, start, more), list(map(slice, cuts, cuts[1:]))
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frames = [parse(pieces[0])] if 0 <= count <= size // 100 else []
                if not frames or len(frames[0]) < count:
                    with ThreadPoolExecutor(WORKERS) as pool:
                        frames += pool.map(parse, pieces[len(frames) :])
            return pd.concat(frames, ignore_index=True)
        except pd.errors.ParserError as error:
            if (longest := max(len(row) for *_, row in self._rows())) > self._width:
                self._set_width(longest)
            elif len(pieces) > 1:  # a cut may have fallen between two quotes
                size = len(self._text)
            else:
                problem = f"a quote is not closed, or the text is damaged ({error}). Correct it."
                files.refuse(self._path, problem, self.lines[-1])
        return self._parse(start, count, size, **more)

    def _parse_piece(self, start: int, more: dict[str, Any], piece: slice) -> pd.DataFrame:
        # If the first row is too long, pandas takes its first cells for an index, and raises no
        # error. So each piece begins with the first row of the table, which is known to fit.
        first = slice(*self._offsets[start : start + 2])
        skip = int(piece.start > first.start)
        data = (self._text[first] * skip + self._text[piece]).encode()
        if more.get("parse_dates") and (b"now" in data or b"today" in data):
            more = {}  # pandas would read those off the clock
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
            **more,
        ).iloc[skip:]
        return frame.dropna(how="all") if frame[0].hasnans else frame


def _has_padded_integer(data: bytes, delimiter: str) -> bool:
    """Whether a field may be an integer with a leading zero or a plus sign, unlike 0.5 or 09:30."""
    codes = np.frombuffer(b"\n" + data + b"\n\n", np.uint8)
    before, first, second, third = codes[:-3], codes[1:-2], codes[2:-1], codes[3:]
    is_start = (before <= ord('"')) | (before == delimiter.encode()[-1])
    is_padding = (first == ord("0")) | (first == ord("+"))
    return bool((is_start & is_padding & (second - ord("0") < 10) & (third != ord(":"))).any())
