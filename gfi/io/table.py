"""Delimited text as people save it: find the separator, and drop comments and empty rows."""

import csv
import io
import itertools
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from gfi.io.files import PathLike

TEXT = np.dtypes.StringDType()
SAMPLE = 200  # rows that decide the separator and the header
TITLE = 5  # lines that may stand above a table
_CHUNK = 2**12
MAX_CELLS = 2**28
_NUMBER = re.compile(r"[-+−]?(\d[\d.,'’\xa0\u202f]*|[.,]\d+)([eE][-+]?\d+)?")
_SPACED = re.compile(r"[-+−]?\d{1,3}( \d{3})+([.,]\d+)?")
_ERROR = r"#(?:N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!)"  # from a spreadsheet's formula
_MISSING = re.compile(rf"na|n/a|nan|null|none|-|\?|[-+]?inf(inity)?|{_ERROR}|", re.IGNORECASE)
_BLANK_ROW = re.compile(r"^\d+ +\d[-\d. ]*$", re.MULTILINE)
_COMMENT = r"^[ \t]*\"?(?!" + _ERROR + r")(?:{})[^\n]*"


class TextOptions(TypedDict, total=False):
    """What settles an ambiguous text file. docs/formats.md explains each."""

    encoding: str | None
    delimiter: str | None
    decimal: str | None
    header: bool | None
    comments: str | None


def is_number(cell: str) -> bool:
    """Whether `cell` is a number in some locale."""
    return bool(_NUMBER.fullmatch(cell) or _SPACED.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Whether `cell` is empty, or a usual way to write that a value is missing."""
    return bool(_MISSING.fullmatch(cell))


def key(name: str) -> str:
    """A column name without its case, spaces, punctuation and unit."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name).casefold()


@dataclass(frozen=True)
class Table:
    """Stripped cells, padded with "", with the line on which each row stands."""

    path: PathLike
    cells: np.ndarray
    lines: np.ndarray
    delimiter: str
    options: TextOptions
    preamble: str  # the comments above the first row
    names: tuple[str, ...] = ()
    headed: bool = False  # whether the first row is known to be the header

    def error(self, row: int, problem: str) -> ValueError:
        return ValueError(f"{self.path}, line {self.lines[row]}: {problem}")

    def rows(self, start: int) -> "Table":
        """The table from row `start` on, without the columns that are then empty at its edge."""
        if start >= len(self.cells):
            raise ValueError(f"{self.path} has a header but no data. Check that it is complete.")
        used = np.flatnonzero((self.cells[start:] != "").any(axis=0))
        return replace(self, cells=self.cells[start:, : used[-1] + 1], lines=self.lines[start:])

    def under(self, names: list[str]) -> "Table":
        """The table with this header as its first row."""
        cells = np.vstack([np.array([names], TEXT), self.cells])
        return replace(self, cells=cells, lines=np.r_[self.lines[0] - 1, self.lines], headed=True)

    def column(self, pattern: str) -> int | None:
        """The first column whose name matches `pattern`, as `key` spells it."""
        found = (i for i, name in enumerate(self.names) if re.fullmatch(pattern, key(name)))
        return next(found, None)

    def is_numeric(self, column: int) -> bool:
        """Whether most of the first cells of a column are numbers."""
        sample = [cell for cell in self.cells[:SAMPLE, column].tolist() if not is_missing(cell)]
        return 2 * sum(map(is_number, sample)) > len(sample)

    def require(self, column: int, what: str) -> np.ndarray:
        """A column in which no cell may be empty."""
        cells = self.cells[:, column] if column < self.cells.shape[1] else np.zeros(1, TEXT)
        if (cells == "").any():
            raise self.error(
                int((cells == "").argmax()),
                f"the {what} (column {column + 1}) is missing. Fill it in, or pass "
                "skip_incomplete=True; if the columns were split wrongly, pass delimiter=.",
            )
        return cells

    def require_width(self) -> None:
        """Raise if a row is longer than the header, or than the first row if there is none."""
        width = len(self.names) or int(np.flatnonzero(self.cells[0] != "")[-1]) + 1
        if self.cells.shape[1] > width:
            raise self.error(
                int((self.cells[:, width:] != "").any(axis=1).argmax()),
                f"there are more than the {width} fields of the first row. Quote a field that "
                "holds the separator, or pass delimiter=.",
            )


def parse_table(path: PathLike, options: TextOptions, text: str) -> Table:
    """The cells of delimited text."""
    delimiter = options.get("delimiter")
    if stated := re.match(r'"?sep=(.)"?(?=[,;\t]*\n)', text):  # Excel's hint
        text, delimiter = text[stated.end() :], delimiter or stated[1]
    if delimiter is not None and len(delimiter) != 1:
        raise ValueError(f"delimiter must be one character, not {delimiter!r}.")

    marks = options.get("comments")
    starts = "|".join(["#", "%", "//"] if marks is None else map(re.escape, marks)) or "(?!)"
    comment = re.compile(_COMMENT.format(starts), re.MULTILINE)
    comments = list(comment.finditer(text)) if re.search(starts, text) else []
    plain = comment.sub("", text) if comments else text
    if marks is None and (" # " in plain or "\t# " in plain):
        plain = re.sub(r'[ \t]+# [^\n"]*$', "", plain, flags=re.MULTILINE)
    content = (line[0] for line in re.finditer(r"[^\n]+", plain) if line[0].strip(' \t,;|"'))
    sample = list(itertools.islice(content, SAMPLE))
    if not sample:
        raise ValueError(
            f"{path} is empty, or holds only comments. If its rows start with # or %, pass "
            "comments=''."
        )
    delimiter = delimiter or _separator(sample)
    if delimiter == "\t" and " " in plain and not any(" " in line for line in sample[TITLE:]):
        # Somewhere among the tabs, a row of numbers was typed with blanks.
        plain = _BLANK_ROW.sub(lambda row: "\t".join(row[0].split()), plain)
    cells, lines = _parse(path, plain, delimiter)
    preamble = "\n".join(line for line in text.split("\n", lines[0] - 1)[:-1] if line.strip())
    table = Table(path, cells, lines, delimiter, options, preamble)
    if marks is None:
        _require_true_comments(table, text, comments)
    return table


def _fields(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ") if delimiter == " " else line
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in row if cell.strip()]


def _separator(sample: list[str]) -> str:
    """The separator that splits the rows, a title aside. " " stands for any run of blanks."""
    body = sample[min(TITLE, len(sample) // 2) :]
    tokens = [token for line in body for token in line.split()]
    if all(len(line.split()) > 1 for line in body):
        # Numbers between blanks, tabs mixed in or not, or the only commas are decimal ones.
        commas = [token for token in tokens if "," in token]
        decimal = all(re.fullmatch(r"[-+]?[\d.]*\d,\d+([eE][-+]?\d+)?", each) for each in commas)
        spaced = any(" " in line.strip() for line in body) and not any("\t\t" in s for s in body)
        if decimal and spaced and all(map(is_number, tokens)):
            return " "
        if commas and decimal and not any(mark in line for line in body for mark in "\t;|"):
            return " "
    split = {mark: sum(len(_fields(line, mark)) > 1 for line in body) for mark in "\t;|, "}
    if split["\t"] and len({line.count("\t") for line in body}) == 1:
        return "\t"  # even if some rows have only one cell that is not empty
    for mark in "\t;|,":
        # Tabs and blanks may alternate from row to row. Other separators rule out blanks.
        if split[mark] == len(body) or (mark != "\t" and 2 * split[mark] > len(body)):
            return mark
    if any(mark in line for line in body for mark in ";,") and split[" "] < len(body):
        return max(";,", key=lambda mark: sum(mark in line for line in body))
    return " "


def _parse(path: PathLike, text: str, delimiter: str) -> tuple[np.ndarray, np.ndarray]:
    if delimiter == " ":
        text = text.replace("\t", " ").replace("\xa0", " ")
        if ":" in text:  # a date and its time are one field
            text = re.sub(
                r"(?<=[-/.]\d\d) (?=\d\d?:\d\d)|(?<=[/.]\d{4}) (?=\d\d?:\d\d)", "\xa0", text
            )
    stream = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    numbers = array("q")

    def rows() -> Iterator[list[str]]:
        for row in reader:
            if row:
                numbers.append(reader.line_num)
                yield row

    chunks, source, width = [], rows(), 0
    try:
        while chunk := list(itertools.islice(source, _CHUNK)):
            width = max(width, *map(len, chunk))
            if width * len(numbers) > min(MAX_CELLS, 64 * len(text) + _CHUNK):
                raise csv.Error(f"a row of {width:,} fields makes the table too large")
            if min(map(len, chunk)) < width:
                chunk = [row + [""] * (width - len(row)) for row in chunk]
            chunks.append(np.strings.strip(np.array(chunk, TEXT)))
    except csv.Error as error:
        raise ValueError(
            f"{path}, line {reader.line_num}: {error}. Check the quotes there."
        ) from None
    cells, lines, top = np.zeros((len(numbers), width), TEXT), np.array(numbers), 0
    while chunks:
        block = chunks.pop(0)
        cells[top : top + len(block), : block.shape[1]] = block
        top += len(block)
    if '"' in text:
        _require_closed_quotes(path, text, cells, lines)
    filled = cells != ""
    used = np.flatnonzero(filled.any(axis=0))
    if not used.size:
        raise ValueError(f"{path} is empty.")
    keep = slice(None) if filled.any(axis=1).all() else filled.any(axis=1)
    return cells[keep, used[0] : used[-1] + 1], lines[keep]


def _require_closed_quotes(path: PathLike, text: str, cells: np.ndarray, lines: np.ndarray) -> None:
    """A quote that is never closed swallows the rows after it."""
    broken = np.strings.count(cells, "\n").sum(axis=1)
    if broken.any() and text.count('"') % 2:
        row = int(np.flatnonzero(broken)[0])
        raise ValueError(
            f"{path}, line {lines[row - 1] + 1 if row else 1}: a quote is not closed. Close or "
            "remove it."
        )


def _require_true_comments(table: Table, text: str, comments: list[re.Match[str]]) -> None:
    """Raise where a comment looks like a row whose first label starts with # or %."""
    if not comments or table.is_numeric(0):
        return
    widths = set((table.cells[:SAMPLE] != "").sum(axis=1).tolist())
    for index, match in enumerate(comments):
        fields = _fields(match[0], table.delimiter)
        heading = index == table.preamble.count("\n") and re.search(
            "source|from|vertex|node|id", key(fields[0])
        )
        if len(fields) in widths - {1} and re.match(r"[#%]\w", fields[0]) and not heading:
            line = text.count("\n", 0, match.start()) + 1
            raise ValueError(
                f"{table.path}, line {line}: {fields[0]!r} may be a label or start a comment. "
                f"Pass comments='' for a label, or comments={fields[0][0]!r} for a comment."
            )
