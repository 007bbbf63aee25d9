"""Tell the title and the header of a table from its data.

A table may start with a few lines of title, then a header with the names of the columns, and either
may be absent. The readers call `below_header` before they look at the columns. Its argument `words`
is a regular expression for the names that are familiar in their kind of table, such as "source".

The decision rests on the table's `head`, which is its first rows as text, with "" for an empty
cell. `top_row` is the first row with several filled cells, and `below(i)` drops the first i rows.
"""

import itertools
import re

import numpy as np

from gfi.io import column_names, dates
from gfi.io.cells import MAX_TITLE_ROWS, as_text, is_missing, is_number
from gfi.io.table import Table, normalize_name

_NUMERIC_SHARE = 0.9  # A column with this share of numbers is numeric. A rule of thumb.


def below_header(table: Table, words: str) -> Table:
    """Return the rows below any title and header, with the header as their `names`.

    The option `header` says whether there is one. Without it, a header is recognised by names that
    match `words`, or by text above columns of numbers or dates.
    """
    head, top, has_header = table.head, table.top_row, table.options.get("header")
    if table.names:
        return table
    if table.cells.has_names:  # The source, such as a DataFrame, has named its columns.
        return with_header_row(table, 0)
    early_rows = range(top, min(top + MAX_TITLE_ROWS, len(head)))
    candidates = [i for i in early_rows if _is_header(head, i, words)]
    if has_header is False or not (candidates or has_header):
        # A row with one cell that is no title stays, and is reported later as incomplete.
        has_title = 0 < top <= MAX_TITLE_ROWS and _is_title(head[:top], head[top:])
        return table.below(top) if has_title else table
    # A title may pass for a header too. The header has more familiar names, or else comes later.
    best = max(candidates, key=lambda i: (_count_familiar(head[i], words), i), default=top)
    return with_header_row(table, best)


def with_header_row(table: Table, row: int) -> Table:
    """Return the rows below `row`, with that as their `names`, and without any repeats of it."""
    names = table.head[row]
    width = max((i for i, name in enumerate(names, 1) if name), default=0)
    body = table.below(row + 1, names[:width])
    is_repeat = _repeats_header(body)
    if is_repeat.all() or not is_repeat.any():
        return body
    other_rows = body.take(~is_repeat)
    # Under the header u,v, the row u,v is an edge if one of those is a vertex of other rows.
    are_vertices = set(filter(None, body.names)) & {*itertools.chain(*other_rows.head)}
    return body if are_vertices else other_rows


def _repeats_header(body: Table) -> np.ndarray:
    """Return a mask of the rows that equal the header, as in files that were joined end to end."""
    is_repeat = np.ones(len(body), bool)
    named = [i for i, name in enumerate(body.names) if name]
    for column in named:
        cells, name = body.frame.iloc[:, column], body.names[column]
        if cells.dtype.kind not in "OU":  # A column that was parsed as numbers holds no name.
            return np.zeros(len(body), bool)
        if column == named[0]:  # This fast test leaves few rows for the slow `as_text`.
            is_repeat[is_repeat] = cells.isin([name])
        else:
            is_repeat[is_repeat] = cells[is_repeat].map(as_text) == name
    return is_repeat


def _is_title(rows: list[list[str]], body: list[list[str]]) -> bool:
    """Whether `rows` hold neither a number nor any cell that comes again in the `body` below."""
    body_cells = {cell for row in body for cell in row if cell}
    return not any(cell in body_cells or is_number(cell) for row in rows for cell in row)


def _count_familiar(cells: list[str], words: str) -> int:
    """Count the cells that match `words`. A pair such as From Bus and To Bus gives at least 2."""
    count = sum(bool(re.fullmatch(words, normalize_name(cell))) for cell in cells if cell)
    return max(count, 2) if column_names.from_to_pair(cells) else count


def _holds_numbers(cells: list[str]) -> bool:
    """Whether some cells are not missing, and nearly all of those are numbers or dates."""
    count = sum(is_number(cell) or dates.is_date(cell) for cell in cells)
    num_present = sum(not is_missing(cell) for cell in cells)
    return num_present > 0 and count >= _NUMERIC_SHARE * num_present


def _is_header(head: list[list[str]], index: int, words: str) -> bool:
    """Whether row `index` of the first rows can be the header, with a title above it."""
    row, above = head[index], head[:index]
    body = [cells for cells in head[index + 1 :] if cells != row]
    names = [cell for cell in row if cell]
    if len(names) < 2 and any(any(cells[1:]) for cells in body):
        return False  # A single cell above wider rows is a title.

    # Vertices can have any label, even "source", but theirs come again in other rows.
    body_cells = {cell for cells in body for cell in cells}
    # So neither the first two names nor the first cell of a title line may be a word of the body.
    leading = names[:2] + [cell for cells in above if cells != row for cell in cells[:1]]
    if row in above or any(cell in body_cells and not is_number(cell) for cell in leading):
        return False
    # A row with numbers at both ends is data, and no header comes below data.
    wide_above = (cells for cells in above if len(cells) > 1)
    if any(is_number(cells[0]) and is_number(cells[-1] or cells[1]) for cells in wide_above):
        return False

    # The first sign of a header is familiar names, unless about half of the other rows or more
    # have such names too.
    if _count_familiar(row, words) >= min(2, len(names)) and not any(map(is_number, names[:2])):
        num_alike = sum(_count_familiar(cells, words) >= 2 for cells in above + body)
        if num_alike == 0 or 2 * num_alike < len(body):
            return True

    # The second sign is a word above each column of numbers. A typing error such as "1O" is no
    # word, and is reported where the number is read.
    over_numbers = [cell for cell, *below in zip(row, *body) if cell and _holds_numbers(below)]
    are_words = all(
        re.search(r"^[^\d.,+−-]", cell) and not is_missing(cell) and not dates.is_date(cell)
        for cell in over_numbers
    )
    is_first_of_its_width = all(sum(map(bool, cells)) != len(names) for cells in above)
    return bool(over_numbers) and are_words and is_first_of_its_width
