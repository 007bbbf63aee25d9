"""`read_layers`, the reader of multiplex networks.

A multiplex network has several graphs, its *layers*, on the same vertices: one for friendship and
one for work, say. Its file is a table of edges with a layer in each row. This module finds the
column of the layer, and leaves all else to `edge_tables`.

The program muxViz writes an *extended* form `i layer j layer weight`, in which each endpoint has a
layer of its own. Only the rows whose two layers agree are edges within a layer.

A `Table` addresses its columns by *position*, from 0. `RequestedColumns` holds the user's option
for each *role* (source, target, weight, layer), which is a name or a *number*, from 1.
`table.number` converts a position to a number, and `table.head` is the first rows as text.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, Unpack

import numpy as np
import scipy.sparse as sp

from gfi.io import column_names, edge_tables, evidence, limits, roles, sources
from gfi.io.entries import adjacencies, group_by
from gfi.io.files import PathLike
from gfi.io.header import with_header_row
from gfi.io.roles import RequestedColumns
from gfi.io.sources import FileOrDataFrame
from gfi.io.table import Column, Table, TableOptions, normalize_name

# Patterns for the name of the layer's column, as in `column_names`. Earlier ones are preferred.
_PLAIN_LAYER = r"(source|target|from|to|edge)?layer(id|name|label)?(from|to|[12abij])?"
_RANKED_LAYERS = (
    _PLAIN_LAYER,
    r"(relation(ship)?|interaction|tie|link)(type|id|name)?|edgetype",
    r"type|kind|category|channel|mode|network",
)
_LAYER = "|".join(_RANKED_LAYERS)
# The position of each role in the extended form, whose second layer is at position 3.
_EXTENDED_FORM = {"source": 0, "layer": 1, "target": 2, "weight": 4}


@dataclass(frozen=True, eq=False)
class Layers:
    """Several graphs on the same n vertices, as `read_layers` returns them.

    Attributes:
        names: the name of each layer.
        adjacencies: for each layer, a symmetric (n, n) SciPy CSR array.
        vertices: the label of each row, which is the same in every layer.
        columns: which columns of the table were read, in words.
    """

    names: list[str]
    adjacencies: list[sp.csr_array] = field(repr=False)
    vertices: list[str] = field(repr=False)
    columns: str = field(default="", repr=False)


def read_layers(
    path: FileOrDataFrame,
    *,
    layer: Column = None,
    source: Column = None,
    target: Column = None,
    weight: Column | bool = None,
    names: FileOrDataFrame | Literal[False] | None = None,
    combine: str | None = None,
    bipartite: bool | None = None,
    skip_incomplete: bool = False,
    **options: Unpack[TableOptions],
) -> Layers:
    """Read a multiplex network from a table in which each row is an edge of one layer.

    Pass the fields on to `gfi.families.layers`. The rows of each layer make one undirected graph,
    by the rules of `read_graph`. A header may name the columns in any order. Without one, the rows
    are `layer i j`, perhaps with a weight, or muxViz's `i layer j layer weight`. Layers are in
    numerical order if all are whole numbers, and otherwise in order of appearance.

    Args:
        path: the path of a table (text such as CSV, `.xlsx` or Parquet), or a pandas DataFrame.
        layer: the column of the layer, by its name or its number from 1. By default this column
            and the next three are found from the header and the cells.
        source: the column of the first endpoint, by its name or its number from 1.
        target: the column of the second endpoint, by its name or its number from 1.
        weight: the column of the weights, or False to count each row as 1.
        names: a file with a layer's id and its name in each row, or False to keep the ids. For
            `x_multiplex.edges`, the default is the file `x_layers.txt` beside it, if there is one.
        combine: "sum", "max", "min" or "mean" of the rows that join two vertices in one layer, in
            place of the default rule of `read_graph`.
        bipartite: whether the two columns hold different kinds of vertex, as in `read_graph`.
        skip_incomplete: whether to skip the rows that lack a value, instead of raising.
        options: `ignore`, `encoding`, `delimiter`, `decimal`, `header` and `comments`, which
            `read_graph` describes.

    Returns:
        A `Layers`, with the `names` and the `adjacencies` of the layers, and their common
        `vertices`.

    Raises:
        ValueError: if the file is no table, is damaged or too large, does not settle which column
            is which, or has a cell that cannot be read. Also if an option is invalid, or the file
            of names lacks a layer or gives it two names.
        TypeError: if `path` is neither a path nor a DataFrame, or an option is unknown.
        OSError: if a file cannot be opened.

    Warns:
        UserWarning: if rows that join two layers, self-loops or data that may matter are left out,
            if the two directions of an edge have different weights, or if a reading is uncertain.

    Example:
        >>> import pandas as pd
        >>> import gfi
        >>> ties = pd.DataFrame(
        ...     [("work", "a", "b"), ("work", "b", "c"), ("lunch", "a", "c")],
        ...     columns=["layer", "source", "target"],
        ... )
        >>> network = gfi.io.read_layers(ties)
        >>> network.names, network.vertices
        (['work', 'lunch'], ['a', 'b', 'c'])
        >>> [adjacency.nnz // 2 for adjacency in network.adjacencies]  # edges in each layer
        [2, 1]
    """
    table = _below_header(sources.read_table(path, options))
    requested = RequestedColumns(source, target, weight=weight, layer=layer)
    find_layer = _find_layer_by_header if table.names else _find_layer_by_content
    table, requested = find_layer(table, requested)
    entries = edge_tables.read(
        table, requested, bipartite=bipartite, skip_incomplete=skip_incomplete
    )
    assert entries.layers is not None
    codes, labels = entries.layers  # Row i belongs to the layer labels[codes[i]].
    # Even an empty CSR matrix stores an integer for each vertex.
    if len(labels) * len(entries.vertices) > limits.MAX_CELLS:
        raise ValueError(
            f"{table.path} has {len(labels):,} layers, too many for a graph of each. Pass layer= "
            "the right column."
        )
    names = _file_of_names(table.path) if names is None else names
    if names is not None and names is not False:
        labels = _read_names(names, labels, options.get("encoding"))
    matrices, _ = adjacencies(table.path, entries, group_by(codes), combine)
    return Layers(labels, matrices, entries.vertices, entries.description)


def _below_header(raw: Table) -> Table:
    """Return the rows below the header, where names of a layer count as familiar too."""
    table = edge_tables.edge_rows(raw, f"{column_names.EDGE_HEADER}|{_LAYER}|node(id)?")
    if not table.names and raw.options.get("header") is None:
        # In `layer,person,friend` above rows of text, one known name has to be enough.
        for column, cell in enumerate(table.head[0]):
            if (
                re.fullmatch(_LAYER, normalize_name(cell))
                and cell not in table.first_cells(column)[1:]
            ):
                return with_header_row(table, 0)
    return table


def _find_layer_by_header(
    table: Table, requested: RequestedColumns
) -> tuple[Table, RequestedColumns]:
    """Find the column of the layer in a table with a header.

    Returns:
        The table, without any second column of layers and any rows between two layers, and the
        user's options with `layer` filled in.
    """
    positions = roles.requested_positions(table, requested)
    chosen = positions.pop("layer", None)
    free = [
        i
        for i in range(len(table.names))
        # Gephi's column Type is named like a layer, but says whether an edge is directed.
        if i not in positions.values()
        and normalize_name(table.head[0][i]) not in ("directed", "undirected")
    ]
    matches = ([i for i in table.columns_named(pattern) if i in free] for pattern in _RANKED_LAYERS)
    named = next(filter(None, matches), [])
    # Two columns may be the layers of the two endpoints, or the id and the name of one layer.
    if (
        len(named) == 2
        and chosen in (None, *named)
        and named[0] in table.columns_named(_PLAIN_LAYER)
    ):
        first, second = named
        (_, first_labels), (_, second_labels) = table.factorize(first), table.factorize(second)
        if set(first_labels) & set(second_labels):  # the extended form
            requested = requested._replace(layer=table.number(first))
            return _within_layers(table, first, second), requested
        if evidence.are_one_to_one(table, named):
            # One column has the id and the other the name. Take the user's, or else the name.
            used, unused = sorted(
                named, key=table.is_numeric if chosen is None else lambda i: i != chosen
            )
            return table.without(unused), requested._replace(layer=table.number(used))
    candidates = named if chosen is None else [chosen]
    if len(candidates) != 1:
        raise _layer_error(table, "cannot tell which column is the layer", candidates)
    return table, requested._replace(layer=table.number(candidates[0]))


def _find_layer_by_content(
    table: Table, requested: RequestedColumns
) -> tuple[Table, RequestedColumns]:
    """Find the columns of the layer and of the endpoints in a table without a header.

    Returns:
        The table, without any second column of layers and any rows between two layers, and the
        user's options with `layer`, `source` and `target` filled in.
    """
    positions, width = roles.requested_positions(table, requested), table.width
    if width < 3:
        raise table.error("a layer and two vertices need three columns. Check the separator.")
    cells = [table.texts(i) for i in range(min(width, 4))]
    if _has_extended_form(table, cells, positions):
        numbers = {role: table.number(i) for role, i in _EXTENDED_FORM.items() if i < width}
        weight = False if requested.weight is False else numbers.get("weight", requested.weight)
        requested = RequestedColumns(**numbers | {"weight": weight})
        return _within_layers(table, first=1, second=3), requested
    if "layer" not in positions:
        free = table.others(*positions.values())
        # With both endpoints given, the layer is the first column or the only one that is left.
        is_implied = {"source", "target"} <= positions.keys() and (0 in free or len(free) == 1)
        if not is_implied and (0 not in free or width > 4 or _has_likelier_layer_column(cells)):
            raise _layer_error(table, "the rows do not look like `layer i j weight`", free)
        positions["layer"] = free[0]
    missing = [role for role in ("source", "target") if role not in positions]
    positions.update(zip(missing, table.others(*positions.values())))
    return table, requested._replace(**{role: table.number(i) for role, i in positions.items()})


def _has_extended_form(table: Table, cells: list[np.ndarray], positions: dict[str, int]) -> bool:
    """Whether the rows are `i layer j layer`, perhaps with a weight. Raise if that is unclear.

    `cells` has the texts of the first four columns. `positions` has the columns that the user chose
    for any roles, which must agree with that form. Five columns with the layer chosen are enough.
    """
    if table.width not in (4, 5) or not positions.items() <= _EXTENDED_FORM.items():
        return False
    # Each row must lie within a layer, or join a vertex to itself in another layer.
    is_within = cells[1] == cells[3]
    fits = bool(is_within.any() and (is_within | (cells[0] == cells[2])).all())
    if fits and table.width == 4 and "layer" not in positions:
        raise _layer_error(table, "the rows may be `layer i j weight` or `i layer j layer`", [0, 1])
    return fits or (table.width == 5 and "layer" in positions)


def _has_likelier_layer_column(cells: list[np.ndarray]) -> bool:
    """Whether the second or the third column looks more like the layer than the first does.

    With the right choice, there are few layers, the other two columns have many labels in common,
    and self-loops are rare. The factors of 2 in the comparisons are rules of thumb.
    """
    labels = list(map(set, cells[:3]))

    def measures(layer: int) -> tuple[int, float, int]:
        """Return the number of layers, the endpoints' overlap, and the number of self-loops."""
        i, j = {0, 1, 2} - {layer}
        overlap = len(labels[i] & labels[j]) / len(labels[i] | labels[j])
        return len(labels[layer]), overlap, int((cells[i] == cells[j]).sum())

    count, overlap, loops = measures(0)
    for other_count, other_overlap, other_loops in map(measures, (1, 2)):
        has_fewer_layers = other_count < count and (other_overlap > 0 or overlap == 0)
        if other_loops <= loops and (has_fewer_layers or other_overlap > overlap):
            return True  # It has no more self-loops, and is better in another respect.
        if other_loops < loops and 2 * other_overlap > overlap and other_count < 2 * count:
            return True  # It has fewer self-loops, and is not much worse otherwise.
        if other_overlap > overlap and 2 * other_count <= count:
            return True  # It has more overlap and far fewer layers, whatever its self-loops.
    return False


def _within_layers(table: Table, first: int, second: int) -> Table:
    """Drop the rows whose two columns of layers differ, with a warning, and the second column."""
    one, other = table.texts(first), table.texts(second)
    between = (one != other) & (one != "") & (other != "")
    if between.all():
        raise table.error("every row joins two different layers. Pass layer= another column.")
    if between.any():
        table.warn(
            f"skipped {between.sum()} rows that join two different layers, such as line "
            f"{table.line(between)}. Only the edges within a layer are read."
        )
    return table.take(~between).without(second)


def _layer_error(table: Table, problem: str, candidates: list[int]) -> ValueError:
    """Return an error that asks for `layer=`, and offers these columns if there are any."""
    if not candidates:
        return table.error(f"{problem}. {table.list_columns()} Pass layer= a name or a number.")
    return table.ambiguity_error(problem, [{"layer": i} for i in candidates])


def _file_of_names(path: PathLike) -> Path | None:
    """Return the file `x_layers.txt`, if `path` is `x_multiplex.edges` and it lies beside that."""
    stem = re.fullmatch(r"(?i)(.*)_multiplex\.edges(\.(gz|bz2|xz|zip))?", Path(path).name)
    beside = Path(path).with_name(f"{stem[1]}_layers.txt") if stem else None
    return beside if beside and beside.is_file() else None


def _read_names(path: FileOrDataFrame, ids: list[str], encoding: str | None) -> list[str]:
    """Return the name of each layer in `ids`, from a file with rows of an id and a name.

    A header needs no special care, because it is just a row whose id is not asked for.
    """
    table = sources.read_table(path, {"encoding": encoding})
    names: dict[str, str] = {}
    for row, (layer, *words) in enumerate(zip(*map(table.texts, range(table.width)))):
        # If blanks separate the columns, a name of several words fills several of them.
        name = " ".join(words if table.cells.delimiter == " " else words[:1]).strip()
        if name and names.setdefault(layer, name) != name:
            raise table.error(f"the layer {layer!r} has a second name. Remove one of them.", row)
    if missing := [layer for layer in ids if layer not in names]:
        raise ValueError(
            f"{table.path} has no name for the layer {missing[0]!r}. Add a row with the id and the "
            "name, or pass names=False."
        )
    return [names[layer] for layer in ids]
