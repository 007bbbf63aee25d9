"""Cells of a table as numbers, times or vertices."""

import contextlib
import itertools
import re
import unicodedata
import warnings
from collections import defaultdict
from datetime import UTC, datetime

import numpy as np

from gfi import _names
from gfi.io.table import TEXT, Table, is_missing, is_number, key

_CHUNK = 2**16
_GROUPED = r"[-+]?[1-9]\d{{0,2}}({}\d{{3}})+"
_DAYS = (
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d-%m-%Y",
    "%m-%d-%Y",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%Y-%m-%d",
    "%Y-%m",
    "%d %b %Y",
    "%d %B %Y",
    "%d-%b-%Y",
    "%b %d, %Y",
    "%B %d, %Y",
)
_PACKED = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")


def numbers(table: Table, cells: np.ndarray, what: str) -> np.ndarray:
    """Finite numbers from `cells`, which holds one entry or one row for each row of the table."""
    decimal = table.options.get("decimal")
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", not {decimal!r}.')
    # Between semicolons, and in times, which are large, a point may group thousands.
    if decimal == "." or (decimal is None and table.delimiter != ";" and what != "time"):
        with contextlib.suppress(ValueError):
            values = cells.astype(float)
            if np.isfinite(values).all() and not (np.strings.find(cells, "_") >= 0).any():
                return values
    codes, texts = factorize(cells.ravel())
    texts = [
        re.sub(r"(?<=\d)['’ \xa0\u202f](?=\d{3}(\D|$))", "", t).replace("−", "-") for t in texts
    ]

    def error(index: int, problem: str) -> ValueError:
        row = int((codes == index).argmax()) // (cells.size // len(cells))
        return table.error(row, f"the {what} {texts[index]!r} {problem}")

    if decimal is None:
        sure = [mark for text in texts if (mark := _decimal_mark(text))]
        unsure = [i for i, t in enumerate(texts) if re.fullmatch(_GROUPED.format("[.,]"), t)]
        if unsure and not sure:
            raise error(unsure[0], "may hold a decimal mark or a thousands mark. Pass decimal=.")
        decimal = sure[0] if sure else "."
    group = "," if decimal == "." else "."
    whole = rf"({_GROUPED.format(re.escape(group))}|[-+]?\d*)"
    valid = re.compile(rf"(?=[^eE]*\d){whole}({re.escape(decimal)}\d*)?([eE][-+]?\d+)?")
    values = np.empty(len(texts))
    for index, text in enumerate(texts):
        plain = text.replace(group, "").replace(decimal, ".")
        values[index] = float(plain) if valid.fullmatch(text) else np.nan
        if not np.isfinite(values[index]):
            raise error(
                index,
                f"is not a finite number with the decimal mark {decimal!r}. Correct it, or pass "
                "decimal= or header=.",
            )
    return values[codes].reshape(cells.shape)


def _decimal_mark(text: str) -> str | None:
    """The decimal mark that this number proves, if any."""
    marks = re.findall("[.,]", text)
    if not marks or not re.fullmatch(r"[-+\d.,eE]+", text):
        return None
    if re.fullmatch(_GROUPED.format(re.escape(marks[-1])), text):
        return None if len(marks) == 1 else {".": ",", ",": "."}[marks[-1]]
    return marks[-1]


def is_date(cell: str) -> bool:
    """Whether `cell` looks like a date or a time of day."""
    return bool(
        re.search(
            r"\d[-/]\d+[-/]\d|^\d{4}-\d\d$|"
            r"^\d\d?\.\d\d?\.\d{4}|\d:\d\d|\d[ -][A-Za-z]{3,9}[ -]\d{4}|\d, \d{4}",
            cell,
        )
    )


def times(table: Table, column: int, date_format: str | None) -> tuple[np.ndarray, bool]:
    """Numbers as they are, or dates as seconds since 1970, and whether they are dates.

    Dates are in UTC unless they name a zone.
    """
    cells = table.require(column, "time")
    date_format = date_format or _packed_format(table, column)
    if date_format == "number" or (date_format is None and not is_date(str(cells[0]))):
        return numbers(table, cells, "time"), False
    codes, texts = factorize(cells)
    texts = [" ".join(text.split()) for text in texts]
    readings, furthest = {}, 0
    for day in [date_format] if date_format else ["iso", *_DAYS, ""]:
        seconds = list(
            itertools.takewhile(np.isfinite, (_seconds(t, day, bool(date_format)) for t in texts))
        )
        furthest = max(furthest, len(seconds))
        if len(seconds) == len(texts):
            readings[day] = np.array(seconds)
    if not readings:
        row = int((codes == furthest).argmax())
        raise table.error(row, f"cannot read the date {texts[furthest]!r}. Pass date_format=.")
    first, *others = readings.values()
    for other in others:
        if (other != first).any():
            index = int((other != first).argmax())
            raise table.error(
                int((codes == index).argmax()),
                f"in {texts[index]!r} the day may come first or the month. Pass date_format=, "
                "such as '%d/%m/%Y %H:%M'.",
            )
    return first[codes], not re.fullmatch(r"[\d:.]+( [AP]M)?", texts[0]) or ":" not in texts[0]


def _packed_format(table: Table, column: int) -> str | None:
    """The format of dates such as 20231230, if every cell of the column is one."""
    cells, name = table.cells[:, column], key(table.names[column]) if table.names else ""
    first, named = str(cells[0]), bool(re.search("date|day|month", name))
    format = _PACKED.get(len(first)) if re.fullmatch(r"(19|20)\d+", first) else None
    if format is None or (len(first) == 6 and not named):
        return None
    if not all(
        len(text) == len(first) and np.isfinite(_seconds(text, format, True))
        for text in factorize(cells)[1]
    ):
        return None
    if not named:
        raise table.error(
            0,
            f"the time {first} may be a date. Pass date_format={format!r} or 'number'.",
        )
    return format


def _seconds(text: str, day: str, exact: bool) -> float:
    for clock in ("",) if exact or day == "iso" else _CLOCKS:
        with contextlib.suppress(ValueError):
            if day == "iso":
                moment = datetime.fromisoformat(text.removesuffix(" UTC"))
            else:
                moment = datetime.strptime(text, (day + clock).strip())
            moment = moment if day else moment.replace(year=1970)  # a time of day alone
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return np.nan


def factorize(cells: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """An index for each cell of a 1-D array, and the distinct texts as they first appear."""
    index: dict[str, int] = defaultdict(itertools.count().__next__)
    codes = np.empty(len(cells), np.int64)
    for top in range(0, len(cells), _CHUNK):
        codes[top : top + _CHUNK] = list(map(index.__getitem__, cells[top : top + _CHUNK].tolist()))
    return codes, list(index)


def ends(
    table: Table, first: int, second: int, two_sides: bool = False
) -> tuple[np.ndarray, list[str]]:
    """The (m, 2) vertex indices of two columns, and the vertices.

    Vertices are in numerical order if all are whole numbers, and otherwise as they first appear.
    """
    both = np.stack([table.require(first, "vertex"), table.require(second, "vertex")], axis=1)
    if two_sides:
        both = np.array(["left:", "right:"], TEXT) + both
    lengths = np.strings.str_len(both)
    if np.strings.isdecimal(both).all() and lengths.max() < 19:
        # Plain integers are sorted as such, which stays fast where a dictionary outgrows the cache.
        padded = np.strings.startswith(both, "0") & (lengths > 1)
        if not padded.any() and both.ravel().max().isascii():
            numbers, codes = np.unique(both.astype(np.int64), return_inverse=True)
            return codes, list(map(str, numbers.tolist()))
    codes, texts = factorize(both.ravel())
    if all(text.isdecimal() and len(text) < 19 for text in texts):
        order = np.argsort(np.array(texts, TEXT).astype(np.int64), kind="stable")
        return np.argsort(order)[codes].reshape(-1, 2), [texts[i] for i in order.tolist()]
    words = [index for index, text in enumerate(texts) if not is_number(text)]
    if len(words) < len(texts) / 2 and words and all(is_missing(texts[index]) for index in words):
        row = int((codes == words[0]).argmax()) // 2
        raise table.error(
            row, f"{texts[words[0]]!r} stands for a missing vertex. Pass skip_incomplete=True."
        )
    merged, vertices = factorize(np.array([_names.text(text) for text in texts], TEXT))
    _warn_of_twins(table, vertices)
    return merged[codes].reshape(-1, 2), vertices


def _warn_of_twins(table: Table, vertices: list[str]) -> None:
    """Of labels that differ only in case or width, or as 7 and 7.0 do."""
    seen: dict[str, str] = {}
    for text in vertices:
        twin = seen.setdefault(
            re.sub(r"(?<=\d)\.0+$", "", unicodedata.normalize("NFKC", text).casefold()), text
        )
        if twin != text:
            warnings.warn(
                f"{table.path}: {twin!r} and {text!r} are two vertices, for labels are text. If "
                "they are one, spell them alike.",
                stacklevel=5,
            )
            return
