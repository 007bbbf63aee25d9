"""The readers of values on the vertices of a graph: `read_signal` and `read_features`.

A table of values is *wide* if it has a column for each vertex, and *long* if it has a column that
names the vertex of each row. `wide_tables` and `long_tables` read these two. Both match the
vertices by their labels, and return the values in the order of the graph.
"""

from collections.abc import Sequence
from typing import Unpack

import numpy as np

from gfi.io import long_tables, wide_tables
from gfi.io.long_tables import ValueOptions, VertexValues
from gfi.io.sources import FileOrDataFrame, read_table
from gfi.io.table import Column, Columns, TableOptions


def read_signal(
    path: FileOrDataFrame,
    vertices: Sequence[str],
    *,
    values: Columns = None,
    by_position: bool = False,
    skip_unknown: bool = False,
    allow_missing: bool = False,
    **options: Unpack[TableOptions],
) -> np.ndarray:
    """Read one or several values for each vertex of a graph, in the order of its vertices.

    The table has rows `vertex, value, …`. It may instead have a column for each vertex, with the
    labels in its header, and then each row is one signal. For a signal that changes with t, use
    `read_features`.

    Args:
        path: the path of a table (text such as CSV, `.xlsx` or Parquet), or a pandas DataFrame.
        vertices: the labels of the graph's n vertices, such as `graph.vertices`.
        values: the column or columns of the values, by name or by number from 1. By default they
            are all columns of numbers, except the vertices and the row numbers.
        by_position: whether the columns are the vertices in their order, whatever the header says.
        skip_unknown: whether to skip the values of vertices that the graph lacks, instead of
            raising.
        allow_missing: whether an empty cell, NA and a vertex that is not listed give NaN, instead
            of an error. `gfi.reconstruct` can fill those in.
        options: `ignore`, `encoding`, `delimiter`, `decimal`, `header` and `comments`, which
            `read_graph` describes.

    Returns:
        A float array of shape (n,) for one signal, and of shape (n, c) for c signals.

    Raises:
        ValueError: if a vertex is unknown, absent or listed twice, or a value is missing or no
            finite number. Also if the file is no table, is damaged or too large, or can be read in
            two ways, or if an option is invalid or has no effect on it.
        TypeError: if `path` is neither a path nor a DataFrame, or an option is unknown.
        OSError: if the file cannot be opened.

    Warns:
        UserWarning: if values or columns that may matter are left out, or a reading is uncertain.

    Example:
        >>> import pandas as pd
        >>> import gfi
        >>> table = pd.DataFrame({"vertex": ["c", "a", "b"], "value": [3.5, 1.5, 2.5]})
        >>> gfi.io.read_signal(table, ["a", "b", "c"]).tolist()
        [1.5, 2.5, 3.5]
    """
    request = ValueOptions(
        vertices=vertices,
        by_position=by_position,
        skip_unknown=skip_unknown,
        allow_missing=allow_missing,
        values=values,
        time=None,
        date_format=None,
    )
    signals = read_vertex_values(path, request, varying=False, options=options).values
    return signals[:, 0] if signals.shape[1] == 1 else signals


def read_features(
    path: FileOrDataFrame,
    vertices: Sequence[str],
    *,
    time: Column = None,
    values: Columns = None,
    by_position: bool = False,
    skip_unknown: bool = False,
    allow_missing: bool = False,
    date_format: str | None = None,
    **options: Unpack[TableOptions],
) -> tuple[np.ndarray, np.ndarray]:
    """Read d values for each vertex of a graph at each of T times.

    A filter takes the result as a signal with `varying=True`. The table has one of three layouts:

    - Rows `time, vertex, x₁, …` with d values each.
    - A column for each vertex and a row for each time, which gives d = 1. The times are in a
      further column, or else they are 0, 1, 2, and so on.
    - A row for each vertex, under a header of times, which gives d = 1.

    Args:
        path: the path of a table (text such as CSV, `.xlsx` or Parquet), or a pandas DataFrame.
        vertices: the labels of the graph's n vertices, such as `graph.vertices`.
        time: the column of the times, by its name or its number from 1. By default it is found
            from the header and the cells.
        values: the column or columns of the values in the first layout, by name or by number from
            1. By default they are all other columns of numbers, except the row numbers.
        by_position: whether the columns are the vertices in their order, whatever the header says.
        skip_unknown: whether to skip the values of vertices that the graph lacks, instead of
            raising.
        allow_missing: whether an empty cell, NA and a vertex that is not listed give NaN, instead
            of an error. `gfi.reconstruct` can fill those in.
        date_format: the format of the times, as in `read_contacts`.
        options: `ignore`, `encoding`, `delimiter`, `decimal`, `header` and `comments`, which
            `read_graph` describes.

    Returns:
        The ascending times, of shape (T,), and the values, of shape (T, n, d). Dates are in seconds
        since 1970.

    Raises:
        ValueError: if a vertex is unknown, or is absent or listed twice at some time, if a value is
            missing or no finite number, or if the times cannot be found or read. Also if the file
            is no table, is damaged or too large, or an option is invalid or has no effect on it.
        TypeError: if `path` is neither a path nor a DataFrame, or an option is unknown.
        OSError: if the file cannot be opened.

    Warns:
        UserWarning: if values or columns that may matter are left out, or a reading is uncertain.

    Example:
        >>> import pandas as pd
        >>> import gfi
        >>> table = pd.DataFrame({"time": [0, 5], "b": [2.0, 4.0], "a": [1.0, 3.0]})
        >>> times, features = gfi.io.read_features(table, ["a", "b"])
        >>> times.tolist(), features[:, :, 0].tolist()
        ([0.0, 5.0], [[1.0, 2.0], [3.0, 4.0]])
    """
    request = ValueOptions(
        vertices=vertices,
        by_position=by_position,
        skip_unknown=skip_unknown,
        allow_missing=allow_missing,
        values=values,
        time=time,
        date_format=date_format,
    )
    measured = read_vertex_values(path, request, varying=True, options=options)
    if measured.times is None:
        return np.arange(len(measured.values), dtype=float), measured.values
    return measured.times, measured.values


def read_vertex_values(
    path: FileOrDataFrame, request: ValueOptions, varying: bool | None, options: TableOptions
) -> VertexValues:
    """Read values on the vertices from a wide or a long table.

    `varying` says whether the values change with time, as for `read_features`, or do not, as for
    `read_signal`. The command line also passes None, which lets the table decide. The result has
    the `values`, and their `times` or None. A table that is not wide is read as a long one.
    """
    raw = read_table(path, options)
    return wide_tables.read(raw, request, varying) or long_tables.read(raw, request, varying)
