"""The readers of points and of class labels: `read_points` and `read_labels`.

Both read a table with one vertex in each row, through the steps in `vertex_rows`. Elsewhere in this
package, a label is the name of a vertex. For `read_labels` it is the class of a vertex.

Columns are counted from 0. `column_names` has regular expressions for familiar names, which
`Table.columns_named` matches against the header, and `evidence` has tests on the cells of a column.
"""

import re
from collections.abc import Collection, Sequence
from typing import Unpack

import numpy as np

from gfi._util import spreadsheet_text
from gfi.io import (
    array_files,
    column_names,
    columns,
    evidence,
    formats,
    sources,
    typed_tables,
    vertex_rows,
)
from gfi.io.cells import as_text, is_missing
from gfi.io.header import below_header
from gfi.io.sources import FileOrDataFrame
from gfi.io.table import Columns, Table, TableOptions


def read_points(
    path: FileOrDataFrame, *, coordinates: Columns = None, **options: Unpack[TableOptions]
) -> tuple[np.ndarray, list[str]]:
    """Read n points, each as a row of coordinates, from a table or an `.npy` file.

    A first column holds the labels of the points if it holds text, is named like an id, or has no
    name under a header. Otherwise the points are labelled "0", "1", "2", and so on.

    Args:
        path: the path of a table (text such as CSV, `.xlsx` or Parquet) or of an `.npy` file, or a
            pandas DataFrame.
        coordinates: the columns of the coordinates, by name or by number from 1. By default they
            are all columns of numbers, except ids and classes.
        options: `ignore`, `encoding`, `delimiter`, `decimal`, `header` and `comments`, which
            `read_graph` describes.

    Returns:
        The coordinates as a float array of shape (n, dim), and the n labels.

    Raises:
        ValueError: if a coordinate in a table is no finite number, the first column may be either
            a coordinate or row numbers, or an array is no real matrix. Also if the file has another
            format, is damaged or too large, or an option is invalid or has no effect on it.
        TypeError: if `path` is neither a path nor a DataFrame, or an option is unknown.
        OSError: if the file cannot be opened.

    Warns:
        UserWarning: if a column that may matter is left out, or one that may be a time or row
            numbers is read as a coordinate.

    Example:
        >>> import pandas as pd
        >>> import gfi
        >>> table = pd.DataFrame({"name": ["p", "q"], "x": [0.0, 3.0], "y": [0.5, 4.0]})
        >>> coordinates, labels = gfi.io.read_points(table)
        >>> coordinates.tolist(), labels
        ([[0.0, 0.5], [3.0, 4.0]], ['p', 'q'])
    """
    opened = sources.read(path, options)
    if isinstance(opened, Table) or opened.format != "npy":
        return points_in_table(
            below_header(sources.as_table(opened, options), column_names.VERTEX_DATA_HEADER),
            coordinates,
        )
    formats.require_no_options(path, "an array", coordinates=coordinates)
    (array,) = array_files.read_variables(path, opened.data, "npy").values()
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise ValueError(
            f"{path} holds {array.dtype} {array.shape}. Save an (n, dim) array of numbers."
        )
    return array.astype(float), list(map(str, range(len(array))))


def points_in_table(table: Table, coordinates: Columns) -> tuple[np.ndarray, list[str]]:
    """Return the coordinates and the labels of the points in a table that is below its header.

    `coordinates` is the user's choice of columns, or None.
    """
    table.require_no_long_rows()
    numeric = [i for i in range(table.width) if table.is_numeric(i)]
    label_columns = _point_label_columns(table, numeric)
    # "target" is scikit-learn's name for the class.
    ids_and_classes = table.columns_named(f"{column_names.VERTEX}|{column_names.CLASS}|target")
    candidates = [i for i in numeric if i not in label_columns + ids_and_classes]
    fix = "Write a row of plain numbers for each point."
    used = vertex_rows.data_columns(table, candidates, coordinates, "coordinates", fix=fix)
    label = next((i for i in reversed(label_columns) if i not in used), None)
    if coordinates is None:
        evidence.warn_of_unused(table, [label, *used])
    if label is None:
        typed_tables.warn_of_unused_index(table, "labels", "id")
        if coordinates is None and (named := table.columns_named(column_names.VERTEX)):
            fix = f"Put it first, or pass ignore={[table.option_value(named[0])]}."
            table.warn(f"{table.describe(named[0])} is not taken for the labels. {fix}")
        names = list(map(str, range(len(table))))
    else:
        codes, texts = columns.labels(table, label, "label")
        names = [texts[code] for code in codes.tolist()]
    return columns.numbers(table, used, "coordinate"), names


def _point_label_columns(table: Table, numeric: list[int]) -> list[int]:
    """Return the columns that may label the points, of which the last is the best.

    The candidates are the first column, and the second too if the first holds row ids. They must
    hold text, be named like a vertex, or have no name. If one of them has dates, fractions or
    repeated cells, which make poor labels, any column that is named like a vertex replaces them.
    """
    leading = range(min(table.width, 2 if evidence.is_row_id(table, 0) else 1))
    named_or_unnamed = table.columns_named(f"{column_names.VERTEX}|")
    candidates = [i for i in leading if i not in numeric or i in named_or_unnamed]
    kinds = {evidence.kind(table, i) for i in candidates}
    if kinds & {"date", "number"} or not all(evidence.is_distinct(table, i) for i in candidates):
        return table.columns_named(column_names.VERTEX)[:1] or candidates
    return candidates


def read_labels(
    path: FileOrDataFrame,
    vertices: Sequence[str],
    *,
    missing: Collection[str] | None = None,
    skip_unknown: bool = False,
    **options: Unpack[TableOptions],
) -> dict[int, str]:
    """Read the class labels of some vertices from rows `vertex, label`, for `gfi.classify`.

    The labels are in the column that is called label, class, category, group or community, or else
    in the first column beside the vertices.

    Args:
        path: the path of a table (text such as CSV, `.xlsx` or Parquet), or a pandas DataFrame.
        vertices: the names of the graph's vertices, such as `graph.vertices`.
        missing: the labels that mean "unknown", as an empty cell always does. By default those are
            NA, nan, null, ?, -1 and the like, as long as two classes are left without them.
        skip_unknown: whether to skip the rows of vertices that the graph lacks, instead of raising.
        options: `ignore`, `encoding`, `delimiter`, `decimal`, `header` and `comments`, which
            `read_graph` describes.

    Returns:
        A dict from the index of a vertex in `vertices` to its label, as text. Vertices without a
        known label are left out.

    Raises:
        ValueError: if a row names a vertex that the graph lacks, a vertex has two different labels,
            or there is no column of labels. Also if the file is no table, is damaged or too large,
            or an option is invalid or has no effect on it.
        TypeError: if `path` is neither a path nor a DataFrame, or an option is unknown.
        OSError: if the file cannot be opened.

    Warns:
        UserWarning: if rows are skipped, labels are taken as unknown by default, two labels differ
            only in their spelling, or another column could hold the labels.

    Example:
        >>> import pandas as pd
        >>> import gfi
        >>> table = pd.DataFrame({"vertex": ["c", "a"], "label": ["red", "blue"]})
        >>> gfi.io.read_labels(table, ["a", "b", "c"])
        {2: 'red', 0: 'blue'}
    """
    table = vertex_rows.below_any_header(sources.read_table(path, options), vertices)
    table.require_no_long_rows()
    # The columns that are called label, or else those that are called class, category and so on.
    named = next(filter(None, map(table.columns_named, column_names.RANKED_CLASSES)), [])
    # Of two candidates, the first may only count the rows.
    vertex = vertex_rows.vertex_columns(table, vertices, taken=named[:1])[-1]
    vertex_rows.check_unused_index(table, vertex, vertices)
    known_rows, indices = vertex_rows.match_rows(table, vertex, vertices, skip_unknown)
    column = _class_column(table, vertex, named)  # judged by all rows, also the skipped ones
    table = known_rows
    codes, classes = columns.sort_labels(table, *table.factorize(column), "classes")
    # gfi's own CSV output has apostrophes that keep a spreadsheet from seeing formulas in labels.
    texts = [spreadsheet_text.unescape_formulas(classes[code]) for code in codes.tolist()]
    if missing is None:
        missing = _default_missing_labels(table, texts)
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


def _class_column(table: Table, vertex: int, named: list[int]) -> int:
    """Return the column of the class labels, and warn if another could hold them too.

    It is the first of `named`, the columns with a name such as label or class. Without any, it is
    the first beside the column `vertex` that holds no row numbers.
    """
    others = [i for i in table.others(vertex) if i > vertex or not evidence.counts_rows(table, i)]
    candidates = named or [i for i in others if not evidence.is_row_id(table, i)] or others
    if not candidates:
        raise table.error("there is no column of labels. Write rows of vertex,label.")
    column = candidates[0]
    remarks = table.columns_named(f"confidence|{column_names.DESCRIPTION}")
    unused = table.others(vertex, column, *remarks)
    if rivals := [i for i in unused if i in candidates or not evidence.is_harmless(table, i)]:
        # There is no option that chooses the column, so the advice is to ignore all but one.
        choices = [column, *rivals]
        fixes = (
            f"ignore={[table.option_value(i) for i in choices if i != choice]}"
            for choice in choices[:4]
        )
        table.warn(
            f"{table.describe(column)} is taken for the labels, and not "
            f"{' or '.join(map(table.describe, rivals))}. Pass {' or '.join(fixes)}."
        )
    return column


def _default_missing_labels(table: Table, texts: list[str]) -> set[str]:
    """Return the labels among `texts` that are taken to mean "unknown", and warn of them.

    Those are marks such as NA, and -1, as long as two classes are left. So -1 is a class beside 1.
    """
    distinct = set(texts) - {""}
    marks = set(filter(is_missing, distinct))
    minus_one = {text for text in distinct if re.fullmatch(r"-1(\.0*)?", text)}
    choices = marks | minus_one, marks
    unknown = next((choice for choice in choices if len(distinct - choice) > 1), set())
    if unknown:
        table.warn(
            f"labels such as {min(unknown)!r} are taken as unknown, in "
            f"{sum(text in unknown for text in texts)} of the rows. If they are a class, pass "
            "missing=''."
        )
    return unknown
