"""Tell the title and the header of a table from its data."""

import re
from dataclasses import replace

import numpy as np

from gfi.io.table import SAMPLE, TEXT, TITLE, Table, is_missing, is_number, key

_MOSTLY = 0.9  # a column with this share of numbers is numeric


def below_header(table: Table, words: str) -> Table:
    """The rows below any title and header, with the header as `names`.

    A header is known by names that match `words`, or by text above columns of numbers.
    """
    head = table.cells[:SAMPLE].tolist()
    first = next((i for i, row in enumerate(head) if sum(map(bool, row)) > 1), 0)
    wanted = table.options.get("header")
    found = [i for i in range(first, min(first + TITLE, len(head))) if _is_header(head, i, words)]
    if table.headed:
        wanted, first, found = True, 0, []
    if wanted is False or not (found or wanted):
        # A row with one cell that is no title is reported where a second cell is needed.
        return table.rows(first) if first <= TITLE and _is_title(head, first) else table
    # Of a title and a header that both pass for one, the header has the known names.
    row = max(found, key=lambda i: (_known(head[i], words), i), default=first)
    width = max(i for i, name in enumerate(head[row]) if name) + 1
    body = table.rows(row + 1)
    blank = np.zeros((len(body.cells), max(0, width - body.cells.shape[1])), TEXT)
    cells = np.hstack([body.cells, blank]) if blank.size else body.cells
    # Files that were joined end to end repeat their header.
    again = (cells[:, :width] == table.cells[row, :width]).all(axis=1)
    keep = ~again if again.any() and not again.all() else slice(None)
    return replace(body, cells=cells[keep], lines=body.lines[keep], names=tuple(head[row][:width]))


def _is_title(head: list[list[str]], first: int) -> bool:
    """Whether the single cells above row `first` are no part of the data."""
    body = {cell for row in head[first:] for cell in row if cell}
    return not any(cell in body or is_number(cell) for row in head[:first] for cell in row)


def _known(cells: list[str], words: str) -> int:
    return sum(bool(re.fullmatch(words, key(cell))) for cell in cells if cell)


def _is_header(head: list[list[str]], index: int, words: str) -> bool:
    row, above = head[index], head[:index]
    body = [cells for cells in head[index + 1 :] if cells != row]
    named = [cell for cell in row if cell]
    if len(named) < 2 and any(any(cells[1:]) for cells in body):
        return False
    # Vertices can have any name, but theirs come again in other rows.
    others = {cell for cells in body for cell in cells}
    leading = named[:2] + [cell for cells in above if cells != row for cell in cells[:1]]
    if row in above or any(cell in others and not is_number(cell) for cell in leading):
        return False
    if any(
        is_number(cells[0]) and is_number(cells[-1] or cells[1:2][0])
        for cells in above
        if cells[1:]
    ):
        return False
    if _known(row, words) >= min(2, len(named)) and not any(map(is_number, named[:2])):
        alike = sum(_known(cells, words) >= 2 for cells in above + body)
        return alike == 0 or 2 * alike < len(body)
    numeric = [
        cell
        for cell, *below in zip(row, *body)
        if cell
        and below
        and sum(map(is_number, below)) >= _MOSTLY * sum(not is_missing(c) for c in below) > 0
    ]
    # A typing error such as "1O" is no name, and is reported where the number is read.
    wordy = all(re.search(r"^[^\d.,+−-]", cell) and not is_missing(cell) for cell in numeric)
    unlike = all(sum(map(bool, cells)) != len(named) for cells in above)
    return bool(numeric) and wordy and unlike
