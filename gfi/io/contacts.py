"""Graphs in time: contacts, and snapshots."""

from typing import Any, NamedTuple, Unpack

import numpy as np
import scipy.sparse as sp

from gfi._util import validation
from gfi.io import array_files, array_snapshots, entries, files, formats, rows, sources
from gfi.io.roles import Roles
from gfi.io.table import Column, Table, TableOptions


class _Contacts(NamedTuple):
    times: np.ndarray
    pairs: np.ndarray
    vertices: list[str]


class Contacts(_Contacts):
    """`times` (m,), the indices `pairs` (m, 2) into `vertices`, and the vertices' labels.

    It unpacks as those three. Its other attributes are the `weights` and the `ends`, or None where
    none were read, which `columns` were, and whether the times were `dated`.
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
    """Ascending `times`, and for each an adjacency on all the `vertices`. It unpacks as those."""

    columns: str = ""
    dated: bool = False


def read_contacts(
    path: Any,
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
    """Read timed contacts from a file or a DataFrame, for `gfi.families.contacts`.

    Times are numbers or dates. Dates become seconds since 1970, in UTC unless they name a zone.

    Args:
        path: a file or a DataFrame.
        time, source, target: columns, by name or counted from 1, where the file does not tell.
        weight: the column of weights. By default each contact counts once.
        end: the column of the times at which contacts end, or False to leave it unread.
        order: "tij", "ijt" or "ijwt" (KONECT), which is short for a `time` of 1, 3 or 4.
        date_format: as for `datetime.strptime`, or "spreadsheet" for days since the end of 1899,
            or "number" for what only looks like a date.
        bipartite, skip_incomplete, options: as for `read_graph`.

    Returns:
        A `Contacts`, which unpacks as the `times`, the `pairs` and the `vertices`.

    Raises:
        ValueError: if the table does not settle which column is which, or a cell cannot be read.
    """
    if order is not None:
        validation.choice("order", order, ("tij", "ijt", "ijwt"))
        if time is not None:
            raise ValueError("order= has no effect beside time=. Leave one of them out.")
        time = order.index("t") + 1
    found = rows.read(
        sources.read_table(path, options),
        Roles(source, target, time, weight, end),
        timed=True,
        weighted=False,
        bipartite=bipartite,
        date_format=date_format,
        skip_incomplete=skip_incomplete,
    )
    contacts = Contacts(found.times, found.pairs, found.vertices)
    contacts.weights, contacts.ends = found.weights if found.weighted else None, found.ends
    contacts.columns, contacts.dated = found.columns, found.dated
    return contacts


def read_snapshots(
    path: Any,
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
    """Read a graph for each of several times, for `gfi.families.snapshots`.

    The file is one long table of edges with a time in each row, or a (T, n, n) or (n, n, T) array
    in an .npy, .npz or .mat file. Beside the array may lie its times, named `t`, `time` or `times`,
    and its `vertices`. The times are otherwise 0, 1, and so on. Each graph follows the rules of
    `read_graph`, so the diagonal is dropped.

    Args:
        path: a file or a DataFrame.
        time, source, target: columns, by name or counted from 1, where a table does not tell.
        weight: the column of the weights, or False for none.
        date_format: as for `read_contacts`.
        combine, bipartite, skip_incomplete, options: as for `read_graph`.

    Returns:
        A `Snapshots`, which unpacks as the ascending `times`, the `adjacencies` and the `vertices`.

    Raises:
        ValueError: if the file does not settle which column or axis is the time, a weight is not
            finite, or an option has no effect on this file.
    """
    read = sources.read(path, options)
    flags: Any = {"bipartite": bipartite, "date_format": date_format}
    if isinstance(read, Table) or read.format not in array_files.FORMATS:
        table, asked = sources.as_table(read, options), Roles(source, target, time, weight)
        found = rows.read(table, asked, timed=True, skip_incomplete=skip_incomplete, **flags)
        times, codes = np.unique(found.times, return_inverse=True)
        if len(times) * len(found.vertices) > files.MAX_CELLS:
            raise ValueError(
                f"{table.path} has {len(times):,} distinct times, too many for a graph at each. "
                "Use read_contacts, or round the times."
            )
        groups: list[Any] = entries.groups(codes)
    else:
        flags |= {"time": time, "source": source, "target": target}
        flags["weight"] = None if isinstance(weight, bool) else weight
        flags["skip_incomplete"] = skip_incomplete or None
        formats.require_no_options(path, "a file of arrays", **flags)
        found, groups = array_snapshots.read(path, read.data, read.format)
        times = found.times
        if weight is False:
            found = found._replace(weights=np.ones(len(found.weights)))
    graphs = entries.adjacencies(read.path, found, groups, combine)[0]
    snapshots = Snapshots(times, graphs, found.vertices)
    snapshots.columns, snapshots.dated = found.columns, found.dated
    return snapshots
