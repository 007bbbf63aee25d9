"""Convert columns of a `Table` to numbers, to labels, or to the endpoints of edges.

The readers call these functions once they know which column is which. A bad cell raises an error
with its line. The argument `what` is the word for one cell in that error, such as "weight".

Labels are returned as *codes* and *texts*: the label in row i is `texts[codes[i]]`. The table gives
that form by `factorize`. Its `frame` is the rows as pandas has parsed them, and `verbatim` gives
columns with their spelling intact, so that 007 differs from 7. Columns are counted from 0.
"""

import itertools
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from gfi.io.cells import HEAD_ROWS, as_text, distinct_cells, is_missing, is_number
from gfi.io.table import Table

_MAX_DIGITS = 18  # Every integer with this many digits fits into int64.
_THOUSANDS_GAP = re.compile(r"(?<=\d)['’ \u202f](?=\d{3}(\D|$))")  # as in 1'234 and 1 234


def numbers(table: Table, columns: Sequence[int], what: str) -> np.ndarray:
    """Return the numbers in these columns as a float array (rows, columns). All must be finite."""
    values = numbers_with_gaps(table, columns, what)
    require_finite(table, columns, values, what)
    return values


def require_finite(table: Table, columns: Sequence[int], values: np.ndarray, what: str) -> None:
    """Raise an error about the first of `values`, read from these columns, that is not finite."""
    is_finite = np.isfinite(values)
    if is_finite.all():
        return
    row, place = divmod(int(is_finite.argmin()), len(columns))
    text = as_text(table.verbatim([columns[place]]).iloc[row, 0])
    if not text:
        raise empty_cell_error(table, columns[place], what, row)
    raise table.error(f"the {what} {text!r} is not a finite number. Correct it.", row)


def empty_cell_error(
    table: Table, column: int, what: str, rows: int | np.ndarray = 0
) -> ValueError:
    """Return the error for an empty cell in a row, or in the first row that a mask selects.

    `column` may lie beyond the table, if the whole column is absent.
    """
    if column < table.width and what in ("vertex", "time", "weight", "layer"):
        fix = "Fill it in, or in a table of edges pass skip_incomplete=True."
    elif table.cells.first_row_line is None:  # The source is no DataFrame.
        fix = "Fill it in. If the columns were split wrongly, pass delimiter=."
    else:
        fix = "Fill it in."
    return table.error(f"the {what} (column {table.number(column)}) is missing. {fix}", rows)


def numbers_with_gaps(table: Table, columns: Sequence[int], what: str) -> np.ndarray:
    """Return the numbers in these columns as a float array, with NaN for a missing one.

    Infinite values are allowed. The decimal mark is the option `decimal`, or else the one that
    some cell proves. A number such as 1,234 is refused if neither settles its value.
    """
    if max(columns) >= table.width:
        raise empty_cell_error(table, max(columns), what)
    frame, decimal = table.frame.iloc[:, list(columns)], table.options.get("decimal")
    # A comma may always group thousands. So may a point between semicolons, which are usual where
    # the comma is the decimal mark, and in times, which are large.
    ambiguous_marks = ".," if table.cells.delimiter == ";" or what == "time" else ","
    first_cells = (cell for column in columns[:HEAD_ROWS] for cell in table.first_cells(column))
    # The floats that pandas has parsed are right, unless a point is ambiguous and stays so.
    trusts_floats = decimal or ambiguous_marks == "," or any(map(decimal_mark, first_cells))
    if all(dtype.kind in ("iuf" if trusts_floats else "iu") for dtype in frame.dtypes):
        return frame.to_numpy(float, na_value=np.nan, copy=True)
    return _parse_numbers(table, columns, what, ambiguous_marks)


def _parse_numbers(
    table: Table, columns: Sequence[int], what: str, ambiguous_marks: str
) -> np.ndarray:
    """Parse each distinct cell of these columns by itself, where pandas could not be trusted to.

    `ambiguous_marks` are the marks that could be either a decimal mark or a thousands mark.
    """
    codes, cells = distinct_cells(table.verbatim(columns).to_numpy(object).ravel())
    # Cells that are numbers already, as in a workbook, tell nothing about the decimal mark.
    is_typed = np.array([isinstance(cell, Real | Decimal | np.bool_) for cell in cells])
    values = np.where(is_typed, cells, np.nan).astype(float)
    texts = {
        i: _THOUSANDS_GAP.sub("", as_text(cells[i])).replace("−", "-")
        for i in np.flatnonzero(~is_typed)
    }
    proven_marks = filter(None, map(decimal_mark, texts.values()))
    decimal = table.options.get("decimal") or next(proven_marks, None)
    mark, thousands = (",", ".") if decimal == "," else (".", ",")
    number = rf"(?=[^e]*\d)({_grouped_integer(thousands)}|[-+]?\d*)([{mark}]\d*)?(e[-+]?\d+)?"
    valid = re.compile(rf"(?i){number}|[-+]?inf(inity)?")
    for index, text in texts.items():
        if decimal is None and re.fullmatch(_grouped_integer(ambiguous_marks), text):
            problem = "may hold a decimal or a thousands mark. Pass decimal=',' or decimal='.'"
        elif valid.fullmatch(text):
            values[index] = float(text.replace(thousands, "").replace(mark, "."))
            continue
        elif is_missing(text):
            continue
        else:
            problem = f"is not a finite number with the decimal mark {mark!r}. Correct it"
        row = int((codes == index).argmax()) // len(columns)
        raise table.error(f"the {what} {text!r} {problem}.", row)
    return values[codes].reshape(-1, len(columns))


def _grouped_integer(marks: str) -> str:
    """Return the pattern of an integer such as 1,234,567, with any of these thousands marks."""
    return rf"[-+]?[1-9]\d{{0,2}}([{marks}]\d{{3}})+"


def decimal_mark(text: str) -> str | None:
    """Return the decimal mark that a number proves, or None if it proves none.

    >>> decimal_mark("0,5"), decimal_mark("1,234,567"), decimal_mark("1,234")
    (',', '.', None)
    """
    marks = re.findall("[.,]", text)
    if not marks or not re.fullmatch(r"[-+]?[\d.,]*\d[.,]?([eE][-+]?\d+)?", text):
        return None
    if re.fullmatch(_grouped_integer(marks[-1]), text):
        # A mark that comes twice groups thousands, so the other one is the decimal mark.
        return None if len(marks) == 1 else {".": ",", ",": "."}[marks[-1]]
    return marks[-1] if marks.count(marks[-1]) == 1 else None


def labels(table: Table, column: int, what: str) -> tuple[np.ndarray, list[str]]:
    """Return the codes and the texts of a column in which no cell may be empty."""
    codes, texts = table.factorize(column)
    if "" in texts:
        raise empty_cell_error(table, column, what, codes == texts.index(""))
    return codes, texts


def endpoints(
    table: Table, source: int, target: int, bipartite: bool = False
) -> tuple[np.ndarray, list[str]]:
    """Read the endpoints of m edges from the columns `source` and `target`.

    If `bipartite`, the labels of the two columns get the prefixes "left:" and "right:", so that
    equal labels are different vertices.

    Returns:
        The (m, 2) vertex indices, and the label of each vertex. The vertices are in numerical order
        if all labels are whole numbers, and otherwise in order of appearance.
    """
    both = table.verbatim([source, target])
    # Plain integers are the usual case in large files, and are ranked without making them text.
    if not bipartite and all(dtype.kind == "i" for dtype in both.dtypes):
        integers = [cells.to_numpy(np.int64, na_value=-1) for _, cells in both.items()]
        low, high = min(map(np.min, integers)), max(map(np.max, integers))
        if low >= 0 and high < 10**_MAX_DIGITS:
            pairs, distinct = _ranks(integers, high)
            return pairs, list(map(str, distinct.tolist()))
    codes, texts = table.factorize(source, target)
    pairs = codes.reshape(2, -1).T  # The codes list all sources, and then all targets.
    if "" in texts:
        row, side = divmod(int((pairs == texts.index("")).argmax()), 2)
        raise empty_cell_error(table, (source, target)[side], "vertex", row)
    _require_no_missing_marks(table, pairs, texts)
    if bipartite:
        pairs = pairs + np.array([0, len(texts)])
        texts = [f"{side}:{text}" for side in ("left", "right") for text in texts]
    # Renumber the labels in order of appearance, row after row.
    codes, order = pd.factorize(pairs.ravel())
    codes, vertices = sort_labels(table, codes, [texts[i] for i in order.tolist()], "vertices")
    return codes.reshape(-1, 2), vertices


def _require_no_missing_marks(table: Table, pairs: np.ndarray, texts: list[str]) -> None:
    """Raise if a mark such as NA stands among vertices that are otherwise all numbers.

    There it means a missing vertex. Among other words it is a label like any other.
    """
    words = (i for i, text in enumerate(texts) if not (text.isdecimal() or is_number(text)))
    marks = list(itertools.takewhile(lambda i: is_missing(texts[i]), words))
    are_minority = 0 < 2 * len(marks) < len(texts)
    if are_minority and len(marks) + sum(map(is_number, texts)) == len(texts):
        problem = f"{texts[marks[0]]!r} stands for a missing vertex. Pass skip_incomplete=True."
        raise table.error(problem, (pairs == marks[0]).any(axis=1))


def _ranks(integers: list[np.ndarray], high: int) -> tuple[np.ndarray, np.ndarray]:
    """Rank two columns of integers from 0 to `high`.

    Returns:
        The (m, 2) indices into the distinct integers, and those in ascending order.
    """
    pairs = np.column_stack(integers)
    if high > pairs.size:
        codes, distinct = pd.factorize(pairs.ravel(), sort=True)
        return codes.reshape(-1, 2), distinct
    is_used = np.zeros(high + 1, bool)  # A lookup table is much faster than hashing.
    is_used[pairs] = True
    rank_of_integer = is_used.cumsum() - 1
    return rank_of_integer.take(pairs), np.flatnonzero(is_used)


def sort_labels(
    table: Table, codes: np.ndarray, texts: list[str], what: str
) -> tuple[np.ndarray, list[str]]:
    """Return the codes and texts in numerical order if all are whole numbers, or else unchanged.

    In the second case it warns of two labels that were probably meant as one. Those differ only in
    letter case, in Unicode form, or as 7 and 7.0 do. `what` is a plural, such as "vertices".
    """
    if all(text.isdecimal() and len(text) <= _MAX_DIGITS for text in texts):
        order = np.argsort(list(map(int, texts)), kind="stable")
        new_code = np.argsort(order)  # the inverse permutation
        return new_code[codes], [texts[i] for i in order.tolist()]
    # All labels are normalised as one string, which is faster than one by one.
    joined = unicodedata.normalize("NFKC", "\0".join(texts)).casefold()
    plain = re.sub(r"\.0*(?=\0|$)", "", joined).split("\0")
    if len(set(plain)) < len(plain) == len(texts):
        again = int(pd.Index(plain).duplicated().argmax())
        twins = f"{texts[plain.index(plain[again])]!r} and {texts[again]!r}"
        table.warn(f"{twins} are two {what}. If they are one, spell them alike.")
    return codes, texts
