"""Points and class labels, and how the rows of a table are matched to vertices."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from gfi._util import naming
from gfi._util.naming import Names
from gfi.io import array_files, columns, evidence, files, formats, frames, roles, sources
from gfi.io.header import below_header
from gfi.io.table import (
    HEAD,
    Columns,
    Table,
    TableOptions,
    as_list,
    as_text,
    is_missing,
    is_number,
    key,
)

_VERTICES = r"(vertex|node|sensor|person|user)(id|name)?", "id|name"  # the first outranks the other
_LABELS = "label", "class|category|group|community"
_VALUE = r"value|signal|[xyzfp]\d*"
VERTEX = "|".join(_VERTICES)
WORDS = "|".join([VERTEX, *_LABELS, roles.TIME, r"value|signal|confidence|[xyf]\d*"])


def read_points(
    path: Any, *, coordinates: Columns = None, **options: Unpack[TableOptions]
) -> tuple[np.ndarray, list[str]]:
    """Read rows of coordinates from a table or an .npy file.

    The labels are in a first column that holds text, is named like an id, or has no name under a
    header. Otherwise they count from 0.

    Args:
        path: a file or a DataFrame.
        coordinates: the columns of the coordinates, by name or counted from 1. By default they
            are all columns of numbers, except ids and classes.
        options: as for `read_graph`.

    Returns:
        The (n, dim) coordinates, and n labels.

    Raises:
        ValueError: if a coordinate is no finite number, or the first column may count the rows.
    """
    found = sources.read(path, options)
    if isinstance(found, Table) or found.format != "npy":
        return points(below_header(sources.as_table(found, options), WORDS), coordinates)
    formats.require_no_options(path, "an array", coordinates=coordinates)
    array = array_files.read_variables(path, found.data, "npy")[""]
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise ValueError(
            f"{path} holds {array.dtype} {array.shape}. Save an (n, dim) array of numbers."
        )
    return array.astype(float), list(map(str, range(len(array))))


def points(table: Table, coordinates: Columns) -> tuple[np.ndarray, list[str]]:
    """The coordinates and the labels in a table that is below its header."""
    table.require_width()
    numeric = [i for i in range(table.width) if table.is_numeric(i)]
    leading = range(min(table.width, 1 + evidence.is_row_id(table, 0)))
    labels = [i for i in leading if i not in numeric or i in table.named(f"{VERTEX}|")]
    kinds = {evidence.kind(table, i) for i in labels}
    if kinds & {"date", "number"} or not all(evidence.is_distinct(table, i) for i in labels):
        labels = table.named(VERTEX)[:1] or labels
    others = [*labels, *table.named("|".join([VERTEX, *_LABELS, "target"]))]
    used = number_columns(
        table, [i for i in numeric if i not in others], coordinates, "coordinates"
    )
    label = next((i for i in labels[::-1] if i not in used), None)
    if coordinates is None:
        evidence.warn_of_unused(table, [label, *used])
    if label is None:
        frames.warn_of_index(table, "labels", "id")
        for column in table.named(VERTEX)[: coordinates is None]:
            fix = f"Put it first, or pass ignore={[table.option(column)]}."
            table.warn(f"{table.describe(column)} is not taken for the labels. {fix}")
        names = list(map(str, range(len(table))))
    else:
        codes, texts = columns.labels(table, label, "label")
        names = [texts[code] for code in codes.tolist()]
    return columns.numbers(table, used, "coordinate"), names


def number_columns(table: Table, found: list[int], chosen: Columns, option: str) -> list[int]:
    """The columns `chosen` by this option, or else those `found` that do not count the rows."""
    if as_list(chosen):
        return [table.index(column, option) for column in as_list(chosen)]
    ids = [i for i in found if evidence.is_row_id(table, i)]
    used = [i for i in found if i not in ids or (i and not evidence.counts_rows(table, i))] or found
    if not used:
        raise table.error(f"no column of numbers is left for the {option}. {table.listing()}")
    for column in [i for i in used if used[1:] and i not in table.named(_VALUE)]:
        is_counter = evidence.counts_rows(table, column)
        if is_counter or column in table.named(roles.TIME):
            without, with_it = ([table.option(i) for i in used if i != x] for x in (column, None))
            doubt = (
                f"{table.describe(column)} may {'count the rows' if is_counter else 'be a time'}"
            )
            advice = f"Pass {option}={without} or {option}={with_it}."
            if is_counter and column == 0:
                raise table.error(f"{doubt}. {advice}")
            table.warn(f"{doubt}, but is read as one of the {option}. {advice}")
    return used


def read_labels(
    path: Any,
    vertices: Sequence[str],
    *,
    missing: Collection[str] | None = None,
    skip_unknown: bool = False,
    **options: Unpack[TableOptions],
) -> dict[int, str]:
    """Read rows of `vertex, label`, for `gfi.classify`.

    Args:
        path: a file or a DataFrame.
        vertices: the labels of the graph's vertices.
        missing: the labels that mean unknown, as an empty cell does. By default those are NA, nan,
            null, ? and the like, and −1, as long as two classes are left.
        skip_unknown: whether to skip rows for vertices that the graph lacks, with a warning.
        options: as for `read_graph`.

    Returns:
        A mapping from the index of a vertex to its label.

    Raises:
        ValueError: if a row names an unknown vertex, or a vertex has two labels.
    """
    table = below_any_header(sources.read_table(path, options), vertices)
    table.require_width()
    named = next(filter(None, map(table.named, _LABELS)), [])
    vertex = vertex_columns(table, vertices, named[:1])[-1]
    check_index(table, vertex, vertices)
    known, indices = matched(table, vertex, vertices, skip_unknown)
    table, column = known, _label_column(table, vertex, named)
    codes, classes = columns.in_order(table, *table.factorize(column), "classes")
    texts = [naming.unescaped(classes[code]) for code in codes.tolist()]
    if missing is None:
        missing = _unknown_labels(table, texts)
    missing = set(map(as_text, np.atleast_1d(missing) if np.isscalar(missing) else missing))
    labels: dict[int, str] = {}
    for row, (index, text) in enumerate(zip(indices.tolist(), texts)):
        if text and text not in missing and labels.setdefault(index, text) != text:
            raise table.error(
                f"vertex {vertices[index]!r} has the conflicting labels {labels[index]!r} and "
                f"{text!r}. Keep one.",
                row,
            )
    return labels


def _label_column(table: Table, vertex: int, named: list[int]) -> int:
    """The first of the columns that are `named` like labels, or else of those that can be."""
    others = [i for i in table.others(vertex) if i > vertex or not evidence.counts_rows(table, i)]
    if not (found := named or [i for i in others if not evidence.is_row_id(table, i)] or others):
        raise table.error("there is no column of labels. Write rows of vertex,label.")
    column, remarks = found[0], table.named(f"confidence|{evidence.DESCRIPTION}")
    rest = table.others(vertex, column, *remarks)
    if rivals := [i for i in rest if i in found or not evidence.is_harmless(table, i)]:
        choices = [column, *rivals]
        fixes = (f"ignore={[table.option(i) for i in choices if i != x]}" for x in choices[:4])
        table.warn(
            f"{table.describe(column)} is taken for the labels, and not "
            f"{' or '.join(map(table.describe, rivals))}. Pass {' or '.join(fixes)}."
        )
    return column


def _unknown_labels(table: Table, texts: list[str]) -> set[str]:
    distinct = set(texts) - {""}
    unknown = set(filter(is_missing, distinct))
    minus = {text for text in distinct if re.fullmatch(r"-1(\.0*)?", text)}
    unknown = next((each for each in (unknown | minus, unknown) if len(distinct - each) > 1), set())
    if unknown:
        table.warn(
            f"labels such as {min(unknown)!r} are taken as unknown, in "
            f"{sum(text in unknown for text in texts)} of the rows. If they are a class, pass "
            "missing=''."
        )
    return unknown


def matched(
    table: Table, column: int, vertices: Sequence[str], skip_unknown: bool
) -> tuple[Table, np.ndarray]:
    """The rows for vertices of the graph, and for each the index of its vertex."""
    codes, texts = columns.labels(table, column, "vertex")
    found = Names(vertices).rows(texts)[codes]
    known, row = found >= 0, int(found.argmin())
    if known.all():
        return table, found
    if not (skip_unknown and known.any()):
        may_be_header = row == 0 and not table.names and known[1:].all() and len(known) > 1
        fix = f", or pass {'header=True or ' * bool(may_be_header)}skip_unknown=True"
        raise table.error(
            f"unknown vertex {texts[codes[row]]!r} in {table.describe(column)}. The graph has "
            f"labels such as {str(vertices[0])!r}, and they are compared as text. Correct the "
            f"row{fix if known.any() else ''}.",
            row,
        )
    naming.warn_skipped(f"{table.path}: ", int((~known).sum()), texts[codes[row]])
    return table.take(known), found[known]


def below_any_header(raw: Table, vertices: Sequence[str]) -> Table:
    """A table with a vertex in each row, below its header if it has one."""
    first, *rows = raw.head
    known = Names(vertices).rows([first[0], (rows or [first])[0][0]]) >= 0
    if raw.options.get("header") is None:
        if known[0] and key(first[0]) not in ("vertex", "node", "id"):
            return raw
        # A first row that names no vertex, and whose next cell never comes again, is a header.
        name = next(filter(None, first[1:]), "0")
        is_new = not is_number(name) and not any(name in row[1:] for row in rows)
        if is_new and not is_number(first[0]) and known[1]:
            raw = replace(raw, options={**raw.options, "header": True})
    return below_header(raw, WORDS)


def vertex_columns(table: Table, vertices: Sequence[str], taken: Sequence[int] = ()) -> list[int]:
    """The column of the vertices. If it may count the rows instead, the other candidate follows."""
    free = table.others(*taken) or [0]
    named = next(filter(None, map(table.named, _VERTICES)), [])
    is_counted = evidence.is_row_id(table, free[0]) or evidence.counts_rows(table, free[0])
    found = named or free[: 1 + (is_counted and len(free) + len(taken) > 2)]
    found = [i for i in found if lists_vertices(table, i, vertices)] or found[:1]
    return found if not named and evidence.is_distinct(table, found[-1]) else found[:1]


def check_index(table: Table, column: int, vertices: Sequence[str]) -> None:
    """Raise or warn if a DataFrame's index of integers may hold the vertices, and not `column`."""
    if table.cells.row_numbers is None or column in table.named(VERTEX):
        return
    index, cells = list(map(str, table.cells.row_numbers[:HEAD])), table.first_cells(column)
    if (Names(vertices).rows(index) < 0).mean() > 0.5 or index[: len(cells)] == cells:
        return
    problem = (
        f"{table.describe(column)} is taken for the vertices, because the index has no name. If "
        "the index holds them, pass frame.rename_axis('vertex'), or else call that column 'vertex'."
    )
    if table.width == 1 or (Names(vertices).rows(table.factorize(column)[1]) < 0).all():
        files.refuse(table.path, problem)
    table.warn(problem)


def lists_vertices(table: Table, column: int, vertices: Sequence[str]) -> bool:
    """Whether most of the first cells of a column name vertices."""
    return bool((Names(vertices).rows(table.first_cells(column) or [""]) >= 0).mean() >= 0.5)
