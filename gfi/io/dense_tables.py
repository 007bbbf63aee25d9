"""Read a table that is an adjacency matrix, and tell such a table from a list of edges.

`read_graph` offers each table to `read` before it takes the rows for edges. A matrix may have the
labels of its vertices in a header, in a header and a first column, or nowhere. The two kinds of
table can look alike: three edges with weights are a 3 × 3 square of numbers. Where the cells do not
decide, the error asks for `format="dense"` or `format="edges"`.

A `Table` has up to `HEAD_ROWS` leading rows as text in `head`. `top_row` is the first row below any
title, and `below(i, names)` drops the first i rows and names the columns, which count from 0.
"""

import re
from typing import NamedTuple

import numpy as np

from gfi.io import column_names, columns, evidence
from gfi.io.cells import HEAD_ROWS, is_missing, is_number
from gfi.io.entries import Entries
from gfi.io.table import Table, normalize_name

# Both are rules of thumb.
_EDGE_LIST_WIDTH = 4  # Edge lists often have up to this many columns: i, j, weight and time.
_MATRIX_WIDTH = 12  # A table of numbers this wide, without familiar names, is no edge list.


class _Layout(NamedTuple):
    """Where the entries of a square matrix stand in a table."""

    body: Table  # the rows of entries, without the header
    vertex_columns: list[int]  # the column of each vertex, in the order of the rows
    vertices: list[str]


def read(raw: Table, *, is_required: bool) -> Entries | None:
    """Return the nonzero entries if the table is a square matrix, or None if it lists edges.

    `is_required` says that the user passed `format="dense"`, so that anything else is an error.
    """
    layout = _find_layout(raw.below(raw.top_row), is_required)
    if layout is None:
        _require_no_broken_matrix(raw, is_required)
        return None
    body, vertex_columns, vertices = layout
    has_row_labels = 0 not in vertex_columns
    matrix = columns.numbers_with_gaps(body, vertex_columns, "entry")
    if has_row_labels:  # Then an empty cell is no edge.
        matrix[body.frame.iloc[:, vertex_columns].isna().to_numpy()] = 0
    # Fisher's z-transform makes the diagonal of a correlation matrix infinite, and some files
    # leave it blank. Neither is a self-loop.
    np.fill_diagonal(matrix, np.nan_to_num(matrix.diagonal(), posinf=0, neginf=0))
    columns.require_finite(body, vertex_columns, matrix, "entry")
    if not (is_required or has_row_labels or _is_matrix(body, matrix)):
        _require_no_broken_matrix(raw, is_required)
        return None
    evidence.warn_of_unused(body, used=[0, *vertex_columns])
    where = np.nonzero(matrix)
    return Entries(np.column_stack(where), matrix[where], vertices, description="a matrix")


def _find_layout(table: Table, is_required: bool) -> _Layout | None:
    """Return the layout if the table, less any labels, is square and starts with numbers."""
    top, width = table.head[0], len(table.head[0])
    # The first rows alone mostly show that the height does not fit the width.
    fewest_rows = max(2, min(width, HEAD_ROWS - table.start))
    if not fewest_rows <= len(table.head) <= width + 1:
        return None
    body = table.below(1, top)
    is_square = len(body) == width - 1  # with the first row and the first column counted
    header_labels = top[1:] if top[-1] else top[:-1]  # R leaves out the corner cell.
    fewest_vertices = 1 if is_required else 2
    if is_square and all(is_number(cell) or cell.lower() == "inf" for cell in top):
        layout = _Layout(table, list(range(width)), list(map(str, range(width))))  # no labels
    elif (
        is_square
        and len(body) >= fewest_vertices
        and (row_labels := body.factorize(0)[1])  # the distinct texts of the first column
        and (matched := _match_columns_to_rows(header_labels, row_labels))
    ):
        layout = _Layout(body, matched, row_labels)  # labels above and at the left
    elif len(body) == width == len(set(top)) and (is_required or not _is_edge_header(top)):
        layout = _Layout(body, list(range(width)), top)  # labels only above
    else:
        return None
    return layout if is_required or _starts_with_numbers(layout) else None


def _starts_with_numbers(layout: _Layout) -> bool:
    """Whether the top left corner of the matrix holds numbers.

    A value may be missing on the diagonal, and any cell may be empty if the rows have labels.
    """
    size, has_row_labels = _EDGE_LIST_WIDTH + 1, 0 not in layout.vertex_columns
    return all(
        is_number(row[j])
        or (has_row_labels and not row[j])
        or (j == diagonal and is_missing(row[j]))
        for row, diagonal in zip(layout.body.head[:size], layout.vertex_columns)
        for j in layout.vertex_columns[:size]
    )


def _match_columns_to_rows(header: list[str], row_labels: list[str]) -> list[int] | None:
    """Return the column of each row's label, if the header has the same labels in any letter case.

    `header` starts at column 1, after the column of the row labels.
    """
    if sorted(header) != sorted(row_labels):
        header, row_labels = list(map(str.casefold, header)), list(map(str.casefold, row_labels))
    column_of = {name: column for column, name in enumerate(header, 1)}
    if sorted(column_of) == sorted(row_labels) == sorted(header):
        return [column_of[name] for name in row_labels]
    return None


def _is_edge_header(cells: list[str]) -> bool:
    """Whether a row has the familiar column names of an edge list, such as source and target."""
    num_familiar = sum(
        bool(re.fullmatch(column_names.EDGE_HEADER, normalize_name(cell))) for cell in cells
    )
    return num_familiar > 1 or column_names.from_to_pair(cells) is not None


def _is_matrix(body: Table, matrix: np.ndarray) -> bool:
    """Whether a square of numbers is an adjacency matrix, and no edge list. Raise if it is unclear.

    Symmetry and a zero diagonal speak for a matrix. So do many columns, and fractions in the first
    two columns, where an edge list has its vertices.
    """
    is_symmetric, has_zero_diagonal = np.array_equal(matrix, matrix.T), not matrix.diagonal().any()
    hints_at_matrix = is_symmetric or has_zero_diagonal
    is_large, has_fractions = len(matrix) > _EDGE_LIST_WIDTH, (matrix[:, :2] % 1).any()
    if is_large and body.names and all(map(is_number, body.names)) and not hints_at_matrix:
        raise body.error(
            "the matrix has one row too many to be square. Pass format='dense' if the first row "
            "holds labels, or format='edges'."
        )
    has_row_numbers = evidence.counts_rows(body, 0) and not (is_symmetric or has_fractions)
    if (is_symmetric and has_zero_diagonal) or has_fractions or (is_large and not has_row_numbers):
        return True
    if len(matrix) > 2 and (hints_at_matrix or is_large):
        raise body.error(
            "this may be a matrix or an edge list. Pass format='dense' or format='edges'."
        )
    return False


def _require_no_broken_matrix(table: Table, is_required: bool) -> None:
    """Raise for a table that is no square matrix, if it was said to be one or looks like one."""
    height, width = len(table.head), len(table.head[0])
    if is_required:
        raise table.error(f"this table of {width} columns is not a square matrix. Correct it.")
    _require_no_extra_columns(table)
    is_nearly_square = width >= _EDGE_LIST_WIDTH and abs(height - width) <= 1
    if width < _MATRIX_WIDTH and not is_nearly_square:
        return
    cells = [cell for row in table.head for cell in row]
    first_eight_rows = cells[: 8 * width]
    looks_like_edges = (
        any(re.fullmatch(column_names.SOURCE, normalize_name(cell)) for cell in first_eight_rows)
        or _is_edge_header(table.head[table.top_row])
        or not all(map(table.is_numeric, range(1, width)))
    )
    has_many_zeros = cells.count("0") > len(cells) / 3
    if not looks_like_edges and (width > _EDGE_LIST_WIDTH or has_many_zeros):
        raise table.error(
            f"these {width} columns look like a matrix, but are not a full square of numbers. "
            "Correct them; for an edge list, pass format='edges'."
        )


def _require_no_extra_columns(table: Table) -> None:
    """Raise for a labelled matrix with further columns, such as row sums or a second label."""
    top, *body = table.head[table.top_row :]
    if not 2 < len(body) < len(top) - 1:
        return
    # One of the first three columns labels the rows, if all of its cells are in the header too.
    leading = [set(cells) for cells in zip(*body)][:3]
    label_columns = [
        i
        for i, cells in enumerate(leading)
        if len(cells & set(top)) == len(body) and not is_number(top[i])
    ]
    if not label_columns:
        return
    extra = [i for i, name in enumerate(top) if name not in leading[label_columns[0]]]
    names = ", ".join(map(table.below(table.top_row + 1, top).describe, extra))
    fixes = (f"ignore={[table.number(i) for i in extra if i != label]}" for label in label_columns)
    raise table.error(
        f"this looks like a matrix, but the columns {names} name no vertex, and only one column "
        f"can label the rows. Pass {' or '.join(fixes)}."
    )
