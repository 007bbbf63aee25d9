"""Steps that are common to tables with a vertex or a point in each row.

The readers of labels and points (`vertex_data`) and of values (`long_tables`) use them to find the
header, the column of the vertices and the columns of the data, and to match the rows to a graph.
The argument `vertices` is the list of the graph's labels. `Names(vertices).rows(labels)` gives the
index of each label in it, or −1 for a label that the graph lacks.

Columns are counted from 0, and a table's `head` is its first rows as text. `column_names` has
regular expressions for familiar names in the header, and `evidence` has tests on the cells.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gfi._util import naming
from gfi._util.naming import Names
from gfi.io import column_names, columns, evidence
from gfi.io.cells import HEAD_ROWS, is_number
from gfi.io.header import below_header
from gfi.io.messages import refuse
from gfi.io.table import Columns, Table, as_list, normalize_name


def below_any_header(raw: Table, vertices: Sequence[str]) -> Table:
    """Return the rows below the header, if there is one, with the graph's labels as evidence.

    A first row that starts with a vertex is data. One that does not, above a row that does, may be
    a header even if its names are unfamiliar.
    """
    first, *rows = raw.head
    second = rows[0] if rows else first
    first_is_vertex, second_is_vertex = Names(vertices).rows([first[0], second[0]]) >= 0
    if raw.options.get("header") is None:
        if first_is_vertex and normalize_name(first[0]) not in ("vertex", "node", "id"):
            return raw
        # The next cell of a header is a word that never comes again, unlike the name of a class.
        name = next(filter(None, first[1:]), None)
        is_new_word = name and not is_number(name) and not any(name in row[1:] for row in rows)
        if is_new_word and not is_number(first[0]) and second_is_vertex:
            raw = replace(raw, options={**raw.options, "header": True})
    return below_header(raw, column_names.VERTEX_DATA_HEADER)


def vertex_columns(table: Table, vertices: Sequence[str], taken: Sequence[int] = ()) -> list[int]:
    """Find the column of the vertices: one with such a name, or else the first that is not `taken`.

    Returns:
        A list with that column. It has two columns if the first may only count the rows, and both
        it and the next one could list the vertices.
    """
    free = table.others(*taken) or [0]
    # The columns with a name such as vertex or node, or else those that are called id or name.
    named = next(filter(None, map(table.columns_named, column_names.RANKED_VERTICES)), [])
    may_count_rows = evidence.is_row_id(table, free[0]) or evidence.counts_rows(table, free[0])
    has_spare_column = len(free) + len(taken) > 2  # beside those of the vertex and of the data
    candidates = named or free[: 2 if may_count_rows and has_spare_column else 1]
    candidates = [i for i in candidates if lists_vertices(table, i, vertices)] or candidates[:1]
    if not named and evidence.is_distinct(table, candidates[-1]):
        return candidates
    return candidates[:1]


def lists_vertices(table: Table, column: int, vertices: Sequence[str]) -> bool:
    """Whether at least half of the first cells of a column are vertices of the graph."""
    return bool((Names(vertices).rows(table.first_cells(column) or [""]) >= 0).mean() >= 0.5)


def check_unused_index(table: Table, column: int, vertices: Sequence[str]) -> None:
    """Warn if a DataFrame's unnamed index of integers may hold the vertices, and not `column`.

    Raise instead if `column` cannot hold them, because it is the only one or names no vertex.
    """
    unnamed_index = table.cells.row_numbers
    if unnamed_index is None or column in table.columns_named(column_names.VERTEX):
        return
    index, cells = list(map(str, unnamed_index[:HEAD_ROWS])), table.first_cells(column)
    # All is well if most of the index is no vertex, or if the column says the same.
    if (Names(vertices).rows(index) < 0).mean() > 0.5 or index[: len(cells)] == cells:
        return
    problem = (
        f"{table.describe(column)} is taken for the vertices, because the index has no name. If "
        "the index holds them, pass frame.rename_axis('vertex'), or else call that column 'vertex'."
    )
    _, labels = table.factorize(column)
    if table.width == 1 or (Names(vertices).rows(labels) < 0).all():
        refuse(table.path, problem)
    table.warn(problem)


def match_rows(
    table: Table, column: int, vertices: Sequence[str], skip_unknown: bool
) -> tuple[Table, np.ndarray]:
    """Look up the vertex in `column` of each row. An unknown one is an error unless it is skipped.

    Returns:
        The rows whose vertex is in the graph, and for each the index of its vertex.
    """
    codes, texts = columns.labels(table, column, "vertex")
    indices = Names(vertices).rows(texts)[codes]
    is_known = indices >= 0
    if is_known.all():
        return table, indices
    row = int(indices.argmin())  # the first row with an unknown vertex
    if skip_unknown and is_known.any():
        naming.warn_skipped(f"{table.path}: ", int((~is_known).sum()), texts[codes[row]])
        return table.take(is_known), indices[is_known]
    if not is_known.any():
        fix = "Correct the row."
    elif row == 0 and not table.names and is_known[1:].all():
        fix = "Correct the row, or pass header=True or skip_unknown=True."
    else:
        fix = "Correct the row, or pass skip_unknown=True."
    raise table.error(
        f"unknown vertex {texts[codes[row]]!r} in {table.describe(column)}. The graph has labels "
        f"such as {str(vertices[0])!r}, and they are compared as text. {fix}",
        row,
    )


def data_columns(
    table: Table, numeric: list[int], chosen: Columns, option: str, *, fix: str
) -> list[int]:
    """Choose the columns of the values or coordinates, and warn of any that may be something else.

    Among several, a column that counts the rows or is named like a time causes a warning. If the
    table's first column counts the rows, that is an error.

    Args:
        table: the table, below its header.
        numeric: the columns of numbers that have no other role.
        chosen: the columns that the user passed, which settle the matter if there are any.
        option: the name of that option, "values" or "coordinates".
        fix: advice to add to the error if there is no column to choose.
    """
    if as_list(chosen):
        return [table.position(column, option) for column in as_list(chosen)]
    # A column that is named like an id is left out if it comes first or counts the rows.
    named_ids = [i for i in numeric if evidence.is_row_id(table, i)]
    ids = [i for i in named_ids if i == 0 or evidence.counts_rows(table, i)]
    used = [i for i in numeric if i not in ids] or numeric
    if not used:
        problem = f"no column of numbers is left for the {option}. {table.list_columns()}"
        raise table.error(f"{problem} {fix}")
    if len(used) == 1:
        return used
    for column in [i for i in used if i not in table.columns_named(column_names.VALUE)]:
        is_counter = evidence.counts_rows(table, column)
        if not is_counter and column not in table.columns_named(column_names.TIME):
            continue
        without_it = [table.option_value(i) for i in used if i != column]
        with_it = list(map(table.option_value, used))
        problem = f"{table.describe(column)} may {'count the rows' if is_counter else 'be a time'}"
        advice = f"Pass {option}={without_it} or {option}={with_it}."
        if is_counter and column == 0:
            raise table.error(f"{problem}. {advice}")
        table.warn(f"{problem}, but is read as one of the {option}. {advice}")
    return used
