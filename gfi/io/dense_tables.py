"""Adjacency matrices in delimited text, and how to tell one from a list of edges."""

import re

import numpy as np

from gfi import _names
from gfi.io import columns
from gfi.io.roles import SOURCE, WORDS
from gfi.io.rows import Entries
from gfi.io.table import Table, is_number, key

_SMALL = 4  # a square table up to this size may be an edge list
_WIDE = 12  # a table of numbers this wide, without a header, is no edge list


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
    top = [_names.text(cell) for cell in cells[0].tolist()]
    side = [_names.text(cell) for cell in cells[1:, 0].tolist()]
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
    return Entries(np.column_stack(where), matrix[where], vertices, "a matrix")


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
