"""The two readers of graphs that change with time.

A *contact* is one event between two vertices, such as a message, and `read_contacts` returns the
list of them. A *snapshot* is the complete graph at one time, and `read_snapshots` returns one for
each time. Both read tables through `edge_tables`, which finds the columns and returns the
*entries*: the two vertex indices, the weight and the time of each row, and the vertices' labels.
"""

from collections.abc import Sequence
from typing import NamedTuple, Unpack

import numpy as np
import scipy.sparse as sp

from gfi._util import validation
from gfi.io import array_files, array_snapshots, edge_tables, formats, limits, sources
from gfi.io.entries import Selection, adjacencies, group_by
from gfi.io.roles import RequestedColumns
from gfi.io.sources import FileOrDataFrame
from gfi.io.table import Column, Table, TableOptions


# The results unpack as three values. Their further attributes are added by a subclass.
class _Contacts(NamedTuple):
    times: np.ndarray
    pairs: np.ndarray
    vertices: list[str]


class Contacts(_Contacts):
    """A list of m contacts, as `read_contacts` returns it. It unpacks as `times, pairs, vertices`.

    Attributes:
        times: the (m,) times, in the order of the rows. Dates are in seconds since 1970.
        pairs: the (m, 2) indices into `vertices` of the two who met.
        vertices: the label of each vertex, as text.
        weights: the (m,) weights, or None if none were read.
        ends: the (m,) times at which the contacts end, or None if none were read.
        columns: which columns of the table were read, in words.
        dated: whether the times were written as dates.
    """

    weights: np.ndarray | None = None
    ends: np.ndarray | None = None
    columns: str = ""
    dated: bool = False


class _Snapshots(NamedTuple):
    times: np.ndarray
    adjacencies: list[sp.csr_array]
    vertices: list[str]


class Snapshots(_Snapshots):
    """T graphs, as `read_snapshots` returns them. It unpacks as `times, adjacencies, vertices`.

    Attributes:
        times: the (T,) times, ascending. Dates are in seconds since 1970.
        adjacencies: for each time, a symmetric (n, n) SciPy CSR array on all of the vertices.
        vertices: the label of each row, as text.
        columns: which columns of the table were read, or the size of the array, in words.
        dated: whether the times were written as dates.
    """

    columns: str = ""
    dated: bool = False


def read_contacts(
    path: FileOrDataFrame,
    *,
    time: Column = None,
    source: Column = None,
    target: Column = None,
    weight: Column | bool = None,
    end: Column | bool = None,
    order: str | None = None,
    bipartite: bool | None = None,
    date_format: str | None = None,
    skip_incomplete: bool = False,
    **options: Unpack[TableOptions],
) -> Contacts:
    """Read a table in which each row is a contact: two vertices and a time.

    Pass the fields on to `gfi.families.contacts`. Times are numbers or dates. Dates become
    seconds since 1970, in UTC unless they name a zone. The columns are found from the header and
    the cells, by the rules in docs/tables.md, so the options are needed only if a message asks.

    Args:
        path: the path of a table (text such as CSV, `.xlsx` or Parquet), or a pandas DataFrame.
        time: the column of the times, by its name or its number from 1.
        source: the column of the first vertex, by its name or its number from 1.
        target: the column of the second vertex, by its name or its number from 1.
        weight: the column of the weights, or True to have the reader find it. By default no
            weights are read, so that each contact counts once.
        end: the column of the times at which contacts end, or False to leave it unread. By default
            a column with a name such as "end" or "stop" is read.
        order: the order of the columns: "tij", "ijt" or "ijwt" (as in KONECT), where t is the time,
            i and j are the vertices, and w is a weight. It is short for a `time` of 1, 3 or 4.
        bipartite: whether the two columns hold different kinds of vertex, as in `read_graph`.
        date_format: a format of `datetime.strptime`, "spreadsheet" for days since the end of 1899,
            or "number" for numbers that only look like dates. By default the cells decide.
        skip_incomplete: whether to skip the rows that lack a value, instead of raising.
        options: `ignore`, `encoding`, `delimiter`, `decimal`, `header` and `comments`, which
            `read_graph` describes.

    Returns:
        A `Contacts`, which unpacks as the `times` (m,), the vertex indices `pairs` (m, 2) and the
        labels `vertices`. It also has the attributes `weights` and `ends`.

    Raises:
        ValueError: if the file is no table, is damaged or too large, does not settle which column
            is which, or has a cell that cannot be read or a contact that ends before it starts.
            Also if an option is invalid, or both `order` and `time` are given.
        TypeError: if `path` is neither a path nor a DataFrame, or an option is unknown.
        OSError: if the file cannot be opened.

    Warns:
        UserWarning: if rows or columns that may matter are left out, or a reading is uncertain.

    Example:
        >>> import pandas as pd
        >>> import gfi
        >>> calls = pd.DataFrame({"time": [20, 80], "from": ["a", "b"], "to": ["b", "c"]})
        >>> times, pairs, vertices = gfi.io.read_contacts(calls)
        >>> times.tolist(), pairs.tolist(), vertices
        ([20.0, 80.0], [[0, 1], [1, 2]], ['a', 'b', 'c'])
    """
    if order is not None:
        validation.require_choice("order", order, ("tij", "ijt", "ijwt"))
        if time is not None:
            raise ValueError("order= has no effect beside time=. Leave one of them out.")
        time = order.index("t") + 1
    entries = edge_tables.read(
        sources.read_table(path, options),
        RequestedColumns(source=source, target=target, time=time, weight=weight, end=end),
        timed=True,
        contacts=True,
        bipartite=bipartite,
        date_format=date_format,
        skip_incomplete=skip_incomplete,
    )
    assert entries.times is not None
    contacts = Contacts(entries.times, entries.pairs, entries.vertices)
    contacts.weights = entries.weights if entries.weighted else None
    contacts.ends = entries.end_times
    contacts.columns, contacts.dated = entries.description, entries.dated
    return contacts


def read_snapshots(
    path: FileOrDataFrame,
    *,
    time: Column = None,
    source: Column = None,
    target: Column = None,
    weight: Column | bool = None,
    combine: str | None = None,
    bipartite: bool | None = None,
    date_format: str | None = None,
    skip_incomplete: bool = False,
    **options: Unpack[TableOptions],
) -> Snapshots:
    """Read a graph for each of several times, all on the same vertices.

    Pass the fields on to `gfi.families.snapshots`. The input is one of these two:

    - A table of edges with a time in each row. The rows of each time make one graph.
    - An array of shape (T, n, n) or (n, n, T) in an `.npy`, `.npz` or `.mat` file. The file may
      also hold the times, named `t`, `time` or `times`, and the labels, named `vertices`. The times
      are otherwise 0, 1, 2, and so on. Of the options, only `weight=False` and `combine` apply.

    Each graph is made undirected by the rules of `read_graph`, and its self-loops are dropped.

    With one file for each snapshot, pass `[gfi.io.read_graph(path) for path in paths]` to
    `gfi.families.snapshots` instead, together with the times.

    Args:
        path: the path of a file, or a pandas DataFrame.
        time: the column of the times, by its name or its number from 1. By default this column and
            the next three are found from the header and the cells.
        source: the column of the first endpoint, by its name or its number from 1.
        target: the column of the second endpoint, by its name or its number from 1.
        weight: the column of the weights, or False to count each row or nonzero entry as 1.
        combine: "sum", "max", "min" or "mean" of the rows that join two vertices at one time, in
            place of the default rule of `read_graph`.
        bipartite: whether the two columns hold different kinds of vertex, as in `read_graph`.
        date_format: the format of the times, as in `read_contacts`.
        skip_incomplete: whether to skip the rows that lack a value, instead of raising.
        options: `ignore`, `encoding`, `delimiter`, `decimal`, `header` and `comments`, which
            `read_graph` describes.

    Returns:
        A `Snapshots`, which unpacks as the ascending `times` (T,), a list of T sparse
        `adjacencies`, and the labels `vertices`.

    Raises:
        ValueError: if the file is damaged or too large, does not settle which column or axis is
            the time, or has a weight that is not finite or a cell that cannot be read. Also if an
            option is invalid or has no effect on this file.
        TypeError: if `path` is neither a path nor a DataFrame, or an option is unknown.
        OSError: if the file cannot be opened.

    Warns:
        UserWarning: if self-loops, rows or data that may matter are left out, if the two
            directions of an edge have different weights, or if a reading is uncertain.

    Example:
        >>> import pandas as pd
        >>> import gfi
        >>> trade = pd.DataFrame(
        ...     [(2002, "a", "b", 3), (2001, "a", "b", 1), (2001, "b", "c", 2)],
        ...     columns=["year", "source", "target", "weight"],
        ... )
        >>> times, adjacencies, vertices = gfi.io.read_snapshots(trade)
        >>> times.tolist(), vertices
        ([2001.0, 2002.0], ['a', 'b', 'c'])
        >>> [float(adjacency[0, 1]) for adjacency in adjacencies]
        [1.0, 3.0]
    """
    if isinstance(path, list | tuple):
        raise TypeError(
            f"Pass the path of a file or a DataFrame, not {type(path).__name__}. With one file for "
            "each snapshot, pass [gfi.io.read_graph(path) for path in paths] to "
            "gfi.families.snapshots, together with the times."
        )
    opened = sources.read(path, options)
    selections: Sequence[Selection]  # for each time, the indices of its entries
    if isinstance(opened, Table) or opened.format not in array_files.FORMATS:
        table = sources.as_table(opened, options)
        entries = edge_tables.read(
            table,
            RequestedColumns(source=source, target=target, time=time, weight=weight),
            timed=True,
            bipartite=bipartite,
            date_format=date_format,
            skip_incomplete=skip_incomplete,
        )
        assert entries.times is not None
        times, codes = np.unique(entries.times, return_inverse=True)
        # Even an empty CSR matrix stores an integer for each vertex.
        if len(times) * len(entries.vertices) > limits.MAX_CELLS:
            raise ValueError(
                f"{table.path} has {len(times):,} distinct times, too many for a graph at each. "
                "Use read_contacts, or round the times."
            )
        selections = group_by(codes)
    else:
        # This raises for any of these options that is not None.
        formats.require_no_options(
            path,
            "a file of arrays",
            bipartite=bipartite,
            date_format=date_format,
            time=time,
            source=source,
            target=target,
            weight=None if isinstance(weight, bool) else weight,
            skip_incomplete=skip_incomplete or None,
        )
        entries, times, selections = array_snapshots.read(path, opened.data, opened.format)
        if weight is False:
            entries = entries._replace(weights=np.ones(len(entries.weights)))
    matrices, _ = adjacencies(opened.path, entries, selections, combine)
    snapshots = Snapshots(times, matrices, entries.vertices)
    snapshots.columns, snapshots.dated = entries.description, entries.dated
    return snapshots
