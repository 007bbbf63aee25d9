"""Multiplex edge lists: tables with a layer in each row."""

import re
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import scipy.sparse as sp

from gfi import _names
from gfi.io import columns, roles, rows, sources
from gfi.io.roles import Column, Roles
from gfi.io.table import Table, TextOptions, key

_LAYERS = (  # an earlier name outranks a later one
    r"(source|target|from|to|edge)?layer(id|name|label)?(from|to|[12abij])?",
    r"(relation(ship)?|interaction|tie|link)(type|id|name)?|edgetype",
    r"type|kind|category|channel|mode|network",
)
_LAYER = "|".join(_LAYERS)


@dataclass(frozen=True, eq=False)
class Layers:
    """Several graphs on the same vertices.

    Attributes:
        names: the name of each layer.
        adjacencies: a symmetric CSR array for each layer.
        vertices: the label of each row, in every layer.
        columns: which columns of the table were read.
    """

    names: list[str]
    adjacencies: list[sp.csr_array] = field(repr=False)
    vertices: list[str] = field(repr=False)
    columns: str = field(default="", repr=False)


def read_layers(
    path: Any,
    *,
    layer: Column = None,
    source: Column = None,
    target: Column = None,
    weight: Column | bool = None,
    names: Any = None,
    skip_incomplete: bool = False,
    **options: Unpack[TextOptions],
) -> Layers:
    """Read a multiplex edge list, for `gfi.families.layers`.

    The rows of each layer make one graph, by the rules of `read_graph`. A header may name the
    columns in any order. Without one, the rows are `layer i j`, perhaps with a weight, or muxViz's
    `i layer j layer weight`. Layers are in numerical order if all are whole numbers, and otherwise
    in order of appearance.

    Args:
        path: a file or a DataFrame.
        layer, source, target: columns, by name or counted from 1, where the file does not tell.
        weight: the column of the weights, or False for none.
        names: a file with a layer's id and its name in each row, or False to keep the ids. For
            `x_multiplex.edges`, the default is the file `x_layers.txt` beside it, if there is one.
        skip_incomplete: whether to skip rows that lack a value, with a warning that counts them.
        options: `encoding`, `delimiter`, `decimal`, `header` and `comments`, for ambiguous text.

    Returns:
        A `Layers`, with the layers' `.names` and `.adjacencies`, and the shared `.vertices`.

    Raises:
        ValueError: if the file does not settle which column is the layer, a row cannot be read,
            or the file of names lacks a layer.
    """
    table = _below_header(sources.read_table(path, options))
    asked = Roles(source, target, weight=weight, layer=layer)
    table, asked = (_by_header if table.names else _by_content)(table, asked)
    found = rows.read(table, asked, skip_incomplete=skip_incomplete)
    codes, labels = columns.factorize(found.layers)
    if len(labels) * len(found.vertices) > sources.MAX_CELLS:
        raise ValueError(
            f"{table.path} has {len(labels):,} layers, too many for a graph of each. Pass layer= "
            "the right column."
        )
    _warn_of_twins(table, labels)
    groups = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
    if all(label.isdecimal() for label in labels):
        order = sorted(range(len(labels)), key=lambda i: int(labels[i]))
        labels, groups = [labels[i] for i in order], [groups[i] for i in order]
    names = _file_of_names(table.path) if names is None else names
    if names is not None and names is not False:
        labels = _read_names(names, labels, options.get("encoding"))
    adjacencies = rows.adjacencies(table.path, found, groups)[0]
    return Layers(labels, adjacencies, found.vertices, found.columns)


def _below_header(raw: Table) -> Table:
    words = f"{roles.WORDS}|{_LAYER}|node(id)?"
    table = rows.headed(raw, words)
    if not table.names and raw.options.get("header") is None:
        # In `layer,person,friend` above rows of text, one known name has to be enough.
        for column, cell in enumerate(table.cells[0].tolist()):
            if re.fullmatch(_LAYER, key(cell)) and cell not in table.cells[1:, column]:
                return rows.headed(replace(table, headed=True), words)
    return table


def _by_header(table: Table, asked: Roles) -> tuple[Table, Roles]:
    """The rows within layers, and the roles with the layer's column filled in."""
    given = roles.indices(table, asked)
    chosen = given.pop("layer", None)
    free = {
        i: key(name)
        for i, name in enumerate(table.names[: table.cells.shape[1]])
        # Gephi's column Type says whether an edge is directed.
        if i not in given.values() and key(table.cells[0, i]) not in ("directed", "undirected")
    }
    named = ([i for i in free if re.fullmatch(pattern, free[i])] for pattern in _LAYERS)
    found = next(filter(None, named), [])
    if len(found) == 2 and chosen in (None, *found) and re.fullmatch(_LAYERS[0], free[found[0]]):
        (codes, labels), (other_codes, others) = (
            columns.factorize(table.cells[:, i]) for i in found
        )
        if set(labels) & set(others):  # each end of an edge has a layer
            ends = [i for i in free if i not in found and free[i] not in ("", "weight")]
            if len(ends) == 2 and asked.source is None and asked.target is None:
                ends.sort(key=lambda i: not re.fullmatch(f"{roles.SOURCE}|nodefrom", free[i]))
                asked = asked._replace(source=ends[0] + 1, target=ends[1] + 1)
            return _within_layers(table, *found), asked._replace(layer=found[0] + 1)
        if np.array_equal(codes, other_codes):  # an id and a name
            found = [min(found, key=table.is_numeric)]
    found = found if chosen is None else [chosen]
    if len(found) != 1:
        raise _refusal(table, "cannot tell which column is the layer")
    return table, asked._replace(layer=found[0] + 1)


def _by_content(table: Table, asked: Roles) -> tuple[Table, Roles]:
    """For a table without a header, the rows within layers and the roles of its columns."""
    given, cells = roles.indices(table, asked), table.cells
    width = cells.shape[1]
    if width < 3:
        table.require(2, "third of layer, vertex and vertex")
    extended = {"source": 0, "layer": 1, "target": 2, "weight": 4}
    if width in (4, 5) and all(extended[role] == column for role, column in given.items()):
        within = cells[:, 1] == cells[:, 3]
        fits = within.any() and (within | (cells[:, 0] == cells[:, 2])).all()
        if fits and width == 4 and "layer" not in given:
            raise _refusal(table, "the rows may be `layer i j weight` or `i layer j layer`")
        if fits or (width == 5 and "layer" in given):
            weight = 5 if width == 5 and asked.weight is not False else asked.weight
            return _within_layers(table, 1, 3), Roles(1, 3, weight=weight, layer=2)
    if "layer" not in given:
        left = [i for i in range(width) if i not in given.values()]
        if {"source", "target"} <= given.keys() and (left[0] == 0 or len(left) == 1):
            return table, asked._replace(layer=left[0] + 1)
        if 0 in given.values() or width > 4 or _contradicts_layer_first(cells):
            raise _refusal(table, "the rows do not look like `layer i j weight`")
        given["layer"] = 0
    free = (i for i in range(width) if i not in given.values())
    for role in ("source", "target"):
        if role not in given and (column := next(free, None)) is not None:
            given[role] = column
    return table, asked._replace(**{role: column + 1 for role, column in given.items()})


def _contradicts_layer_first(cells: np.ndarray) -> bool:
    """Whether the first column rather holds vertices.

    Layers are few, the two ends of the edges share their labels, and self-loops are rare.
    """
    labels = [set(cells[:, i].tolist()) for i in range(3)]

    def evidence(layer: int) -> tuple[int, float, int]:
        i, j = {0, 1, 2} - {layer}
        shared = len(labels[i] & labels[j]) / len(labels[i] | labels[j])
        return len(labels[layer]), shared, int((cells[:, i] == cells[:, j]).sum())

    count, shared, loops = evidence(0)
    for other_count, other_shared, other_loops in map(evidence, (1, 2)):
        fewer = other_count < count and (other_shared > 0 or shared == 0)
        if other_loops <= loops and (fewer or other_shared > shared):
            return True
        if other_loops < loops and 2 * other_shared > shared and other_count < 2 * count:
            return True
        if other_shared > shared and 2 * other_count <= count:
            return True
    return False


def _within_layers(table: Table, first: int, second: int) -> Table:
    """The rows whose two columns of layers agree. The second becomes text, and so no weight."""
    one, other = table.cells[:, first], table.cells[:, second]
    between = (one != other) & (one != "") & (other != "")
    if between.all():
        raise _refusal(table, "every row joins two different layers")
    if between.any():
        warnings.warn(
            f"{table.path}: skipped {between.sum()} rows that join two different layers, such as "
            f"line {table.lines[between][0]}. Only the edges within a layer are read.",
            stacklevel=4,
        )
    cells = table.cells[~between]
    cells[:, second] = "layer"
    return replace(table, cells=cells, lines=table.lines[~between])


def _refusal(table: Table, problem: str) -> ValueError:
    return table.error(
        0, f"{problem}. {roles.listing(table)} Pass layer= a name or a number from 1."
    )


def _warn_of_twins(table: Table, labels: list[str]) -> None:
    seen: dict[str, str] = {}
    for label in labels:
        twin = seen.setdefault(re.sub(r"^0+\B|\.0+$", "", _names.text(label).casefold()), label)
        if twin != label:
            warnings.warn(
                f"{table.path}: {twin!r} and {label!r} are two layers, for labels are text. If "
                "they are one, spell them alike.",
                stacklevel=3,
            )
            return


def _file_of_names(path: Any) -> Path | None:
    """The file `x_layers.txt`, if it lies beside `x_multiplex.edges`."""
    stem = re.fullmatch(r"(?i)(.*)_multiplex\.edges(\.(gz|bz2|xz|zip))?", Path(path).name)
    beside = Path(path).with_name(f"{stem[1]}_layers.txt") if stem else None
    return beside if beside and beside.is_file() else None


def _read_names(path: Any, ids: list[str], encoding: str | None) -> list[str]:
    """The name of each layer, from rows of an id and a name. A header is one more unused row."""
    table = sources.read_table(path, {"encoding": encoding})
    names: dict[str, str] = {}
    for row, (layer, *words) in enumerate(table.cells.tolist()):
        name = " ".join(words if table.delimiter == " " else words[:1]).strip()
        if name and names.setdefault(layer, name) != name:
            raise table.error(row, f"the layer {layer!r} has a second name. Remove one of them.")
    if missing := [layer for layer in ids if layer not in names]:
        raise ValueError(
            f"{table.path} has no name for the layer {missing[0]!r}. Add a row with the id and the "
            "name, or pass names=False."
        )
    return [names[layer] for layer in ids]
