"""Read a column of times: numbers stay as they are, and dates and durations become seconds.

Readers call `times` on the column that they have chosen as the time. The format of dates is not
taken from one cell. Every known format that fits the first cell is tried on the whole column, and
if two of them fit and give different dates, as for 03/04/2024, the user is asked for `date_format`.

A `Table` gives its rows as the DataFrame `frame`, and the first cells of a column as text by
`first_cells`. Each distinct text is parsed once, and `codes` gives the index of each row's text.
"""

import re

import numpy as np
import pandas as pd

from gfi.io import columns
from gfi.io.table import Table

# A part of a cell such as 2024-03-04, 2024-03, 4.3.2024, 10:30, Mar 4, 2024, 4 Mar 2024 or 2024Q1.
_DATE = re.compile(
    r"\d[-/]\d+[-/]\d|^\d{4}-\d\d$|^\d\d?\.\d\d?\.\d{4}|^\d{4}\.\d\d?\.\d|\d:\d\d|\d, \d{4}"
    r"|\d[ -][A-Za-z]{3,9}[ -]\d{4}|^[A-Za-z]{3,9} \d\d? \d{4}$|^\d{4}-?Q[1-4]$"
)
# The formats that are tried, in the codes of strptime. A time of day may follow each date.
_DAY_FORMATS = (
    *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m-%d-%Y", "%Y/%m/%d", "%Y.%m.%d"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%B %d %Y"),
)
_CLOCK_FORMATS = " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p"
# Formats without separators, by their number of digits.
_DIGIT_FORMATS = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# Spreadsheets count days from the end of 1899. These are their numbers for two New Year's Days.
_SPREADSHEET_1970, _SPREADSHEET_2070 = 25_569, 62_094
_SECONDS_PER_DAY = 86_400


def is_date(cell: str) -> bool:
    """Whether `cell` looks like a date, a period, a duration or a time of day."""
    return bool(_DATE.search(cell))


def times(table: Table, column: int, date_format: str | None) -> tuple[np.ndarray, bool]:
    """Read the times in a column.

    Dates become seconds since 1970, in UTC unless they name a zone. A period, such as a quarter,
    counts as its start. A duration or a time of day becomes seconds too, but is no date.

    Args:
        table: the table, below its header.
        column: the position of the column.
        date_format: a format of strptime, "spreadsheet" for a count of days, "number" for plain
            numbers, or None to tell from the cells.

    Returns:
        A float for each row, and whether those were written as dates.
    """
    cells = table.frame.iloc[:, column]
    first = next(filter(None, table.first_cells(column)), "")
    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.start_time
    if cells.dtype.kind in "Mm" and not cells.hasnans and date_format is None:
        return _seconds(cells), cells.dtype.kind == "M"  # M is datetime64, and m timedelta64.
    are_numbers = table.is_numeric(column) and not is_date(first)
    if date_format in ("number", "spreadsheet") or (date_format is None and are_numbers):
        values = columns.numbers(table, [column], "time")[:, 0]
        date_format = date_format or _format_of_numbers(table, column, values)
        if date_format == "spreadsheet":  # Spreadsheets are accurate to milliseconds.
            return np.round((values - _SPREADSHEET_1970) * _SECONDS_PER_DAY, 3), True
        if date_format == "number":
            return values, False
    seconds, format = _parse_column(table, column, date_format)
    is_time_of_day = re.fullmatch(r"\d+:[\d:.]+( [AP]M)?", first)
    return seconds, format != "duration" and not is_time_of_day


def _parse_column(table: Table, column: int, date_format: str | None) -> tuple[np.ndarray, str]:
    """Return the seconds in a column of text, and the format that fits all of its cells.

    Raise if no format fits all of them, or if two do and disagree.
    """
    codes, texts = columns.labels(table, column, "time")
    try:
        readings = _seconds_by_format(pd.Series(texts, dtype=object), date_format)
    except (ValueError, re.error) as error:
        fix = "Correct date_format=, which takes the codes of strptime."
        raise table.error(f"cannot read the dates ({error}). {fix}") from None
    complete = {name: seconds for name, seconds in readings.items() if not np.isnan(seconds).any()}
    if not complete:
        # Blame the cell at which the format that got furthest has failed.
        bad = max((int(np.isnan(seconds).argmax()) for seconds in readings.values()), default=0)
        fix = "Correct it, or pass date_format= with the codes of strptime."
        raise table.error(f"cannot read the date {texts[bad]!r}. {fix}", codes == bad)
    (format, seconds), *others = complete.items()
    for other_format, other_seconds in others:
        differs = other_seconds != seconds
        if differs.any():
            raise table.error(
                f"in {texts[differs.argmax()]!r} either the day or the month may come first. Pass "
                f"date_format={format!r} or date_format={other_format!r}.",
                differs[codes],
            )
    return seconds[codes], format


def _seconds_by_format(texts: pd.Series, date_format: str | None) -> dict[str, np.ndarray]:
    """Return the seconds of all texts in each format that fits the first, with NaN for misfits.

    The keys are formats of strptime, "ISO8601", "quarter", "duration" or "time of day".
    """
    if date_format is None and re.match(r"\d{4}-?Q", texts[0]):
        quarters = pd.PeriodIndex(texts.where(texts.str.fullmatch(r"\d{4}-?Q[1-4]")), freq="Q")
        return {"quarter": _seconds(quarters.start_time)}
    if date_format is None and re.fullmatch(r"(-?\d+ days?,? \+?)?\d+:\d\d:[\d.]+", texts[0]):
        # pandas would take a bare number for nanoseconds.
        durations = pd.to_timedelta(texts.where(texts.str.contains(":")), errors="coerce")
        if durations.notna().all():
            return {"duration": _seconds(durations)}
    is_iso = date_format is None and re.match(r"\d{4}-\d|\d{8}T", texts[0])
    day_formats = ["ISO8601"] if is_iso else [date_format] if date_format else _DAY_FORMATS
    readings = {
        day_format: _parse_dates(texts, day_format)
        for day_format in day_formats
        if not np.isnan(_parse_dates(texts[:1], day_format)[0])
    }
    if not (is_iso or date_format) and not np.isnan(_parse_times_of_day(texts[:1])[0]):
        readings["time of day"] = _parse_times_of_day(texts)
    return readings


def _parse_times_of_day(texts: pd.Series) -> np.ndarray:
    """Return the seconds since midnight of texts such as 10:30, with NaN for any other text."""
    return _parse_dates("01/01/1970 " + texts, "%d/%m/%Y")


def _parse_dates(texts: pd.Series, day_format: str) -> np.ndarray:
    """Return the seconds of dates in this format, each with or without a time of day, or NaN."""

    def parse(texts: pd.Series, format: str) -> np.ndarray:
        texts = texts.mask(texts.isin(["now", "today"]))  # pandas would give the current time.
        return _seconds(pd.to_datetime(texts, format=format, utc=True, errors="coerce"))

    seconds = parse(texts, day_format)
    # Tidy the texts that have failed. pandas writes a week as "first/last", of which the first day
    # counts, and ISO 8601 allows a decimal comma in the seconds.
    failed = texts[np.isnan(seconds)].str.replace(r" UTC$|(?<=-\d\d)/\d{4}-.*", "", regex=True)
    failed = failed.str.replace(r"(?<=:\d\d),(?=\d)", ".", regex=True).str.split().str.join(" ")
    # Try them again, first as they are and then with each format of a time of day.
    clocks = () if re.search("%[HIX]", day_format) else _CLOCK_FORMATS
    with_clocks = [day_format.replace("ISO8601", "%Y-%m-%d") + clock for clock in clocks]
    for format in (day_format, *with_clocks):
        failed = failed[np.isnan(seconds[failed.index])]
        if len(failed):
            seconds[failed.index] = parse(failed, format)
    return seconds


def _seconds(moments: pd.Series | pd.Index) -> np.ndarray:
    """Convert pandas's durations to seconds, or its dates to seconds since 1970."""
    if moments.dtype.kind == "m":
        return moments.to_numpy() / np.timedelta64(1, "s")
    return (moments.to_numpy("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def _format_of_numbers(table: Table, column: int, values: np.ndarray) -> str:
    """Return "number" for a column of plain numbers, or the format of dates such as 20231230.

    Such digits are dates only if the column is named like a date. Otherwise it raises, and asks for
    `date_format`, except that six digits such as 202312 are then plain numbers. Numbers that may be
    a spreadsheet's count of days are an error in a column called date, and else cause a warning.
    """
    first = table.first_cells(column)[0]
    is_named_date = column in table.columns_named(".*(date|day|month).*")

    def may_be_dates(format: str) -> str:
        return (
            f"times such as {first} may be dates. Pass date_format={format!r} or "
            "date_format='number'."
        )

    if values.min() > _SPREADSHEET_1970 and values.max() < _SPREADSHEET_2070:
        if column in table.columns_named(".*dat(e|um).*"):
            raise table.error(may_be_dates("spreadsheet"))
        table.warn(f"{may_be_dates('spreadsheet')} They are read as numbers.")
    format = _DIGIT_FORMATS.get(len(first)) if re.fullmatch(r"(19|20)\d+", first) else None
    if format is None or (len(first) == 6 and not is_named_date):
        return "number"

    def fit_format(cells: list[str]) -> bool:
        texts = pd.Series(cells, dtype=object)
        dates = pd.to_datetime(texts, format=format, errors="coerce")
        return not dates.hasnans and (texts.str.len() == len(first)).all()

    # The first rows mostly rule dates out, which spares the conversion of the whole column.
    if not (fit_format(table.first_cells(column)) and fit_format(table.factorize(column)[1])):
        return "number"
    if not is_named_date:
        raise table.error(may_be_dates(format))
    return format
