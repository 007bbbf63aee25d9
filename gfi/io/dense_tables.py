"""Graphs in delimited text: edge lists and dense adjacency matrices."""

import re
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gfi.io import columns
from gfi.io.header import below_header
from gfi.io.table import Table, is_number, key

_SUFFIX, _END = "(node|vertex)?(id|name|label)?", "(node|vertex|id|user|person)(id)?"
SOURCE = rf"(source|src|from|start|origin|tail){_SUFFIX}|{_END}[1a]"
TARGET = rf"(target|tgt|dst|dest|destination|to|end|head){_SUFFIX}|{_END}[2b]"
TIME = r"t|ts|time|times|timestamp|unixts|date|datetime|day|year|seconds|sec"
WORDS = rf"{SOURCE}|{TARGET}|{TIME}|[uvijw]|weights?|(character|actor|name|author|v|n)[12]"
WEIGHT = r"(edge)?weights?|w|wt"
_ALSO_WEIGHT = r"value|count|strength|frequency"
_NEVER_WEIGHT = rf"{TIME}|id|edgeid|key|label|type|timeset|"
UNIX_TIME = 1e8  # whole numbers above this are more likely seconds than weights
_SMALL = 4  # a square table up to this size may be an edge list
_WIDE = 12  # a table of numbers this wide, without a header, is no edge list


class Entries(NamedTuple):
    """Directed entries of an adjacency, which may repeat."""

    pairs: np.ndarray
    weights: np.ndarray
    vertices: list[str]


def without_attribute_dictionaries(text: str) -> str:
    """NetworkX writes `a b {'weight': 2}`. This leaves `a b 2`."""
    if not re.search(r"[ \t,;]\{('.*)?\}$", text[:10_000], re.MULTILINE):
        return text

    def weight(match: re.Match[str]) -> str:
        found = re.search(r"'weight': (?:np\.\w+\()?([^,})]+)", match[0])
        return found[1] if found else "1"

    return re.sub(r"\{.*\}$", weight, text, flags=re.MULTILINE)


def end_columns(table: Table, besides: int | None = None) -> tuple[int, int]:
    """The columns of the two ends: by name, or else the first two after any unnamed index."""
    source, target = table.column(SOURCE), table.column(TARGET)
    if source is not None and target is not None:
        return source, target
    skipped = {besides, table.column(WEIGHT), 0 if table.names[:1] == ("",) else None}
    first, second = [i for i in range(5) if i not in skipped][:2]
    return first, second


def edges(raw: Table, weight: str | int | bool | None) -> Entries:
    """One edge for each row."""
    table = below_header(raw, WORDS)
    heading = re.split(r"[\s,;]+", table.preamble.rpartition("\n")[2].strip("#%/ \t"))
    if (
        not table.names
        and len(heading) == table.cells.shape[1]
        and re.fullmatch(SOURCE, key(heading[0]))
    ):
        table = replace(table, names=tuple(heading))
    source, target = end_columns(table)
    table.require(target, "second vertex")
    table.require_width()
    column = _weight_column(table, weight, (source, target))
    weights = np.ones(len(table.cells))
    if column is not None:
        weights = columns.numbers(table, table.require(column, "weight"), "weight")
        if (
            weight is None
            and not table.names
            and weights.min() > UNIX_TIME
            and not (weights % 1).any()
        ):
            raise table.error(
                0,
                f"column {column + 1} may hold weights or time stamps. Pass weight={column + 1} or "
                "weight=False.",
            )
    if re.match(r"%\s*bip\b", table.preamble):  # KONECT numbers the two sides separately
        cells = table.cells[:, :2].copy()
        cells[:, 0], cells[:, 1] = "left:" + cells[:, 0], "right:" + cells[:, 1]
        table = replace(table, cells=cells)
    pairs, vertices = columns.ends(table, source, target)
    if not table.names and table.options.get("header") is None and not table.is_numeric(source):
        counts = np.bincount(pairs.ravel())
        if column is None and (counts[pairs[0]] == 1).all() and np.median(counts) > 1:
            message = "read as an edge, but its names never come again. Pass header=True or False."
            warnings.warn(str(table.error(0, message)), stacklevel=3)
    return Entries(pairs, weights, vertices)


def _weight_column(
    table: Table, weight: str | int | bool | None, ends: tuple[int, int]
) -> int | None:
    width = table.cells.shape[1]
    if weight is False:
        return None
    if weight is not None and weight is not True:
        column = table.column(re.escape(key(weight))) if isinstance(weight, str) else weight - 1
        if column is None or not 0 <= column < width:
            raise ValueError(
                f"{table.path} has no column {weight!r}. Pass weight= a name from the header, or a "
                f"number from 1 to {width}."
            )
        return column
    for pattern in (WEIGHT, _ALSO_WEIGHT):
        if (column := table.column(pattern)) is not None:
            return column
    numeric = [
        i
        for i in range(width)
        if i not in ends
        and table.is_numeric(i)
        and not (table.names and re.fullmatch(_NEVER_WEIGHT, key(table.names[i])))
    ]
    third = max(ends) + 1
    if numeric[:1] == [third] and (table.column(SOURCE) is None or weight):
        return third
    if not table.names and third < width and any(map(is_number, table.cells[:50, third].tolist())):
        return third  # some weights are unreadable, which the caller reports
    if numeric:
        name = table.names[numeric[0]] if table.names else numeric[0] + 1
        warnings.warn(
            f"{table.path}: the numbers in column {name!r} are not used. Pass weight={name!r} to "
            "use them, or weight=False.",
            stacklevel=4,
        )
    return None


def require_no_broken_matrix(table: Table) -> None:
    """Raise for a wide table of numbers that `dense` turned down, and that names no source."""
    rows, width = table.cells.shape
    if width < _WIDE and (width < _SMALL or rows - width not in (-1, 0, 1)):
        return
    named = any(re.fullmatch(SOURCE, key(cell)) for cell in table.cells[:8].ravel().tolist())
    if named or not all(map(table.is_numeric, range(1, width))):
        return
    if width > _SMALL or ((table.cells == "0").sum() > table.cells.size / 3):
        raise table.error(
            0,
            f"these {rows} × {width} cells look like a matrix, but are not a full square of "
            "numbers. Correct them; for an edge list, pass format='edges'.",
        )


def dense(raw: Table, asked: bool) -> Entries | None:
    """A square matrix, with or without labels. None if the table is rather an edge list."""
    if not asked and len(raw.cells) > raw.cells.shape[1] + 8:
        return None
    filled = (raw.cells[:8] != "").sum(axis=1)
    table = raw.rows(int((filled > 1).argmax()))
    cells = table.cells
    rows, width = cells.shape
    top = [columns.label(cell) for cell in cells[0].tolist()]
    side = [columns.label(cell) for cell in cells[1:, 0].tolist()]
    named = top[1:] if top[-1] else top[:-1]  # R leaves out the corner cell
    numeric_top = all(map(is_number, top))
    if (
        rows == width > 2 - asked
        and sorted(named) == sorted(side)
        and len(set(side)) == len(side)
        and not numeric_top
    ):
        body, vertices = table.rows(1), side
        place = {name: index for index, name in enumerate(named)}
        block = cells[1:, 1:][:, [place[name] for name in side]]
        block = np.where(block == "", "0", block)
    elif rows == width and numeric_top:
        body, block, vertices = table, cells, [str(index) for index in range(rows)]
    elif (
        rows == width + 1
        and len(set(top)) == width
        and (asked or sum(bool(re.fullmatch(WORDS, key(n))) for n in top) < 2)
    ):
        body, block, vertices = table.rows(1), cells[1:], top
    elif asked:
        raise table.error(0, f"a table of {rows} × {width} cells is not a square matrix.")
    else:
        return None
    if not asked and not all(map(is_number, block[: _SMALL + 1, : _SMALL + 1].ravel().tolist())):
        return None
    matrix = columns.numbers(body, block, "entry")
    if not asked and vertices is not side and not _is_matrix(table, matrix, numeric_top):
        return None
    where = np.nonzero(matrix)
    return Entries(np.column_stack(where), matrix[where], vertices)


def _is_matrix(table: Table, matrix: np.ndarray, numeric_top: bool) -> bool:
    """Tell a small square of numbers from a short edge list."""
    symmetric, hollow = np.array_equal(matrix, matrix.T), not matrix.diagonal().any()
    if (
        len(matrix) > _SMALL
        and len(table.cells) > len(matrix)
        and numeric_top
        and not (symmetric or hollow)
    ):
        raise table.error(
            0,
            "the matrix has one row too many to be square. Pass format='dense' if this row holds "
            "labels.",
        )
    if len(matrix) > _SMALL or (symmetric and hollow) or (matrix[:, :2] % 1).any():
        return True
    if len(matrix) > 2 and (symmetric or hollow):
        raise table.error(
            0, "this may be a matrix or an edge list. Pass format='dense' or format='edges'."
        )
    return False
