"""The matching of vertex names to the rows of a matrix.

Inside gfi, a vertex is a row number. A user may identify it by a name: a node of a NetworkX graph,
a label of a pandas index, a key of a mapping, or text in a file. All matching of names happens
here, so that the readers, the families and the queries follow the same rules.

- `Names` holds the names of the rows, and looks them up.
- `chosen_rows` interprets a selection of vertices, which may hold names or row numbers.
- `matrix_and_names` and `on_common_vertices` extract the matrices and the names from graphs.
- `values_by_row` and `in_row_order` put the values of a signal in the order of the rows.
"""

import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from gfi._util.pandas_objects import (
    is_default_index,
    is_pandas,
    is_range_from_zero,
    is_series_or_dataframe,
    without_pandas,
)
from gfi._util.spreadsheet_text import unescape_formulas
from gfi._util.types import MatrixLike, Vertex

if TYPE_CHECKING:
    import pandas as pd


def normalized_text(name: Vertex) -> str:
    """Write a name as normalized text, so that it matches however it was typed or read.

    The text is in the Unicode form NFC, with plain spaces for no-break spaces. The float 3.0 gives
    "3", because pandas turns a column of integers into floats if one of them is missing.
    """
    if isinstance(name, float | np.floating) and float(name).is_integer():
        name = int(name)
    return unicodedata.normalize("NFC", str(name)).replace("\xa0", " ")


class Names:
    """The names of the vertices, in the order of the rows.

    A model holds them as static data of its pytree, which `jax.jit` hashes and compares at every
    call. So the hash is computed only once. Names that print alike compare equal, so the names of
    a model equal those of its saved copy, which are text.
    """

    def __init__(self, names: Iterable[Vertex]) -> None:
        self.names: list = list(names)
        self._hash = hash(tuple(map(str, self.names)))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Names) or self._hash != other._hash:
            return False
        return (
            self is other
            or self.names == other.names
            or list(map(str, self.names)) == list(map(str, other.names))
        )

    def __reduce__(self) -> tuple[type, tuple]:
        # The hash must not be pickled, because another process hashes text differently.
        return Names, (self.names,)

    @cached_property
    def _row_of(self) -> dict[Vertex, int]:
        """The row for each spelling of a name. Where two spellings collide, the exact name wins."""
        by_text = {normalized_text(name): row for row, name in enumerate(self.names)}
        # The CSV output of earlier releases put an apostrophe before a name that starts like a
        # spreadsheet formula, but escaped nothing within a name.
        by_old_escape = {f"'{key}": row for key, row in by_text.items() if re.match("[-=+@]", key)}
        return by_old_escape | by_text | {name: row for row, name in enumerate(self.names)}

    def rows(self, names: Iterable[Vertex]) -> np.ndarray:
        """Look up the row of each name. An unknown name gives −1.

        A name is looked up as it is, and then by its `normalized_text`, so that "3" finds the
        vertex 3.

        The names may come from gfi's own CSV output, in which some are escaped by apostrophes (see
        `spreadsheet_text`). That is assumed if one of them only matches without its escapes. The
        escapes are then removed from all names that match a vertex without them.
        """
        row_of, names = self._row_of, list(names)
        rows = [
            row_of[name] if name in row_of else row_of.get(normalized_text(name), -1)
            for name in names
        ]
        # For each position in `names` whose name matches a vertex without its escapes, that row.
        unescaped_rows = {
            i: row_of[plain]
            for i, name in enumerate(names)
            if isinstance(name, str)
            and "'" in name
            and (plain := unescape_formulas(normalized_text(name))) in row_of
        }
        # Such a name needed the unescaping if it had no match, or only one by `by_old_escape`.
        are_escaped = any(
            rows[i] < 0 or normalized_text(names[i]) != normalized_text(self.names[rows[i]])
            for i in unescaped_rows
        )
        if are_escaped:
            rows = [unescaped_rows.get(i, row) for i, row in enumerate(rows)]
        return np.array(rows, int)


def chosen_rows(
    keys: np.ndarray, vertices: Names | None, *, allowed: range, by_name: bool | None, argument: str
) -> np.ndarray:
    """Convert a selection of vertices, which may hold names or row numbers, to row numbers.

    Text is always a name. Integers can be either, and `by_name` decides. If it is None, they are
    rows, unless all of them are names and at least one cannot be a row. If both readings are
    possible and differ, a warning says that they were taken as rows.

    Args:
        keys: the selection, in any shape.
        vertices: the names of the graph's vertices, or None if it has no names.
        allowed: the integers that are valid row numbers.
        by_name: whether integers are names (True) or rows (False), or None if the user did not say.
        argument: what messages call the selection, such as "vertices=".

    Returns:
        An array in the shape of `keys`. Keys that are not taken as names come back unchanged, so
        the caller must still check that they are integers within range.
    """
    if vertices is None:
        if by_name:
            raise ValueError("by_name=True needs a graph with names. Leave it out, and pass rows.")
        return keys
    is_integer, is_text = keys.dtype.kind in "iu", keys.dtype.kind in "OUT"
    must_be_names = is_text or by_name
    may_be_names = is_integer and by_name is None
    if not (must_be_names or may_be_names):
        return keys

    if is_integer:  # A long list of edges repeats each vertex often, so look it up only once.
        distinct, inverse = np.unique(keys.ravel(), return_inverse=True)
        rows = vertices.rows(distinct.tolist())[inverse].reshape(keys.shape)
    else:
        rows = vertices.rows(keys.ravel().tolist()).reshape(keys.shape)
    if must_be_names:
        if (rows < 0).any():
            raise ValueError(
                f"The vertex {keys.item(rows.argmin())!r} in {argument} is not among the vertices "
                "of the graph. Correct its name, or leave it out."
            )
        return rows

    if (rows < 0).any() or np.array_equal(rows, keys):
        return keys  # They cannot all be names, or both readings agree.
    if keys.min() < allowed.start or keys.max() >= allowed.stop:
        return rows  # They cannot all be rows.
    key = keys.item((rows != keys).argmax())
    warnings.warn(
        f"The integers in {argument} are taken as rows, so {key} is the vertex named "
        f"{vertices.names[key]!r}. Pass by_name=True if they are names, or by_name=False if they "
        "are rows.",
        stacklevel=4,
    )
    return keys


def matrix_and_names(graph: Any) -> tuple[Any, list | None]:
    """Split a graph of any supported kind into its matrix and the names of its vertices.

    Args:
        graph: a NetworkX graph, a square DataFrame, a `gfi.io.Graph`, a PyGSP graph or a matrix.

    Returns:
        The matrix, which has not been checked, and the name of each row, or None without names.
    """
    if is_pandas(graph, "DataFrame"):
        return _dataframe_matrix_and_names(graph)
    if hasattr(graph, "is_multigraph"):
        import networkx  # It is slow to import, but a caller with such a graph has loaded it.

        if not len(graph):
            return sp.csr_array((0, 0)), []
        return networkx.to_scipy_sparse_array(graph, dtype=float), list(graph)
    # A `gfi.io.Graph` is recognized by its attributes, because this layer may not import `gfi.io`.
    if hasattr(graph, "vertices") and hasattr(graph, "adjacency"):
        return graph.adjacency, graph.vertices
    return getattr(graph, "W", graph), None  # PyGSP calls the adjacency W.


def _dataframe_matrix_and_names(table: "pd.DataFrame") -> tuple[np.ndarray, list | None]:
    """Convert an adjacency DataFrame to an array, and find the names of its rows.

    If the columns have the same labels as the rows, they are put in the order of the rows. Labels
    that agree only in part are an error, unless one axis is only numbered from 0. Otherwise the
    columns stay as they are, and the names are the labels of the rows, or of the columns if the
    rows are only numbered. If both axes are only numbered, there are no names.
    """
    rows_are_numbered, columns_are_numbered = map(is_range_from_zero, table.axes)
    index, columns = list(table.index), list(table.columns)
    column_of_row = Names(columns).rows(index)
    try:
        matrix = without_pandas(table)
        matrix = matrix.astype(float) if matrix.dtype == object else matrix
    except (TypeError, ValueError):
        matrix = None
    if matrix is None or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"The DataFrame is not square, or not all numbers: it has shape {table.shape}. For a "
            "table of edges, pass gfi.io.read_graph(frame)."
        )
    if sorted(column_of_row) == list(range(len(index))):
        has_names = not (rows_are_numbered and columns_are_numbered)
        return matrix[:, column_of_row], index if has_names else None
    if (column_of_row >= 0).any() and not (rows_are_numbered or columns_are_numbered):
        raise ValueError(
            f"The DataFrame has a row {index[int(column_of_row.argmin())]!r} without one such "
            "column. Give the rows and the columns the same names, or pass .to_numpy() to ignore "
            "the names."
        )
    return matrix, columns if rows_are_numbered else index


def on_common_vertices(
    graphs: Iterable[object], convert: Callable[[MatrixLike, int], MatrixLike]
) -> tuple[list[sp.csr_array], list | None]:
    """Put several graphs on the union of their vertices, so that their rows correspond.

    The vertices are ordered by their first appearance. A graph without names is taken to be in
    that order already, and keeps its size.

    Args:
        graphs: graphs of any kind that `matrix_and_names` takes.
        convert: a function that checks and converts one matrix, given that matrix and its position
            in `graphs`. If any graph has names, it is not called for the graphs without vertices.

    Returns:
        A new CSR matrix for each graph, and the names of the rows, or None if no graph has any.
    """
    given = [matrix_and_names(graph) for graph in graphs]
    has_names = any(names is not None and len(names) for _, names in given)
    converted = [
        (sp.csr_array((0, 0)), [])
        if has_names and getattr(matrix, "shape", None) == (0, 0)
        else (sp.csr_array(convert(matrix, index)), names)
        for index, (matrix, names) in enumerate(given)
    ]
    # Renumber each graph by the union of the names so far, to which it appends its new ones.
    vertices: list = []
    results = []
    for matrix, names in converted:
        if names is not None and list(names) != vertices:
            rows = Names(vertices).rows(names)
            is_new, num_old = rows < 0, len(vertices)
            vertices = vertices + [name for name, new in zip(names, is_new) if new]
            n = len(vertices)
            rows[is_new] = np.arange(num_old, n)
            entries = matrix.tocoo()
            matrix = sp.csr_array((entries.data, (rows[entries.row], rows[entries.col])), (n, n))
        results.append(matrix.copy())
    # Each graph gets empty rows and columns for the vertices that appeared after it.
    for matrix, (_, names) in zip(results, converted):
        if names is not None:
            matrix.resize(len(vertices), len(vertices))
    return results, vertices or None


def values_by_row(
    values: Any,
    vertices: Names | None,
    n: int,
    *,
    skip_unknown: bool = False,
    convert: Callable[["pd.Series | pd.DataFrame"], Iterable[object]] = np.asarray,
) -> dict | None:
    """Match values that are labelled by vertex to the rows. Some vertices may have no value.

    Args:
        values: a mapping from vertices to values, a pandas object, or anything else.
        vertices: the names of the graph's vertices. If it is None, the labels are row numbers.
        n: the number of vertices.
        skip_unknown: whether a label that is no vertex gives a warning instead of a ValueError.
        convert: a function that turns a pandas object into its values, one for each label.

    Returns:
        A dictionary from row numbers to values. It is None if `values` has no labels to go by, and
        is thus taken to be in the order of the rows already.
    """
    if isinstance(values, Mapping):
        keys, items = list(values), list(values.values())
    elif is_series_or_dataframe(values) and _is_matched_by_index(values.index, vertices, n):
        keys, items = list(values.index), list(convert(values))
    else:
        return None
    rows = (vertices or Names(range(n))).rows(keys)
    if (rows < 0).any():
        unknown = keys[int(rows.argmin())]
        if not skip_unknown:
            description = (
                f"has names such as {vertices.names[0]!r}"
                if vertices
                else f"has no names, but rows from 0 to {n - 1}"
            )
            raise ValueError(
                f"There is a value for the unknown vertex {unknown!r}. The graph {description}. "
                "Remove it, or pass skip_unknown=True to gfi.graphs.arrange or gfi.classify."
            )
        warn_skipped(prefix=None, count=int((rows < 0).sum()), example=unknown)
    value_of_row = {row: item for row, item in zip(rows.tolist(), items) if row >= 0}
    if len(value_of_row) < (rows >= 0).sum():
        repeated_row = np.bincount(rows[rows >= 0]).argmax()
        raise ValueError(
            f"Vertex {keys[int((rows == repeated_row).argmax())]!r} has two values. Keep one."
        )
    return value_of_row


def in_row_order(values: Any, vertices: Names | None, n: int, *, skip_unknown: bool = False) -> Any:
    """Put values that are labelled by vertex in the order of the rows. Each vertex must have one.

    The arguments are those of `values_by_row`. Values without labels keep their order, and their
    length is not checked. They become a NumPy array if they have a `to_numpy` method, and are
    otherwise returned unchanged.
    """
    value_of_row = values_by_row(
        values, vertices, n, skip_unknown=skip_unknown, convert=without_pandas
    )
    if value_of_row is None:
        values = without_pandas(values)
        return values.to_numpy() if hasattr(values, "to_numpy") else values
    if len(value_of_row) < n:
        absent = next(row for row in range(n) if row not in value_of_row)
        raise ValueError(
            f"There is no value for {n - len(value_of_row)} of the vertices, such as "
            f"{vertices.names[absent] if vertices else absent!r}. Give one for each."
        )
    return np.array([value_of_row[row] for row in range(n)])


def warn_skipped(prefix: str | None, count: int, example: Vertex) -> None:
    """Warn that `count` values were skipped, because they name vertices that the graph lacks.

    `prefix` starts the message, as in "signal.csv: ", and `example` is one of those names.
    """
    start = "Skipped" if prefix is None else f"{prefix}skipped"
    message = f"{start} {count} values for vertices that the graph lacks, such as {example!r}."
    warnings.warn(message, stacklevel=4)


def _is_matched_by_index(index: "pd.Index", vertices: Names | None, n: int) -> bool:
    """Whether values with this pandas index are matched to the vertices by label, or by position.

    If there are not n values, the labels are used whenever the graph has names. With exactly n,
    both ways are possible. The labels are then used only if the graph has names and the index seems
    to hold them. If they are ignored although the user may have meant them, a warning says so.
    """
    if len(index) != n:
        return vertices is not None
    if vertices is None and index.dtype.kind in "iuf" and index.is_monotonic_increasing:
        return False  # Ascending numbers, such as 1 to n, confirm the order of the rows.
    rows = (vertices or Names(range(n))).rows(index)
    is_vertex = rows >= 0
    if (rows == np.arange(n)).all() or (is_default_index(index) and not is_vertex.all()):
        return False  # Both ways agree, or the index only counts the rows.
    if vertices is None:
        cause = "the graph has no names"
    elif is_default_index(index):
        cause = "the index may only count the rows"
    elif is_vertex.all() or (is_vertex.any() and not is_range_from_zero(index)):
        return True
    else:
        cause = f"the graph has no vertex {index.tolist()[is_vertex.argmin()]!r}"
    warnings.warn(
        f"The values are taken in the order of the graph's rows, and not by their index, because "
        f"{cause}. To keep that order, pass .to_numpy(). To go by the index, list its labels in "
        "the order of the graph's rows and pass .loc[labels].to_numpy(), or "
        ".loc[:, labels].to_numpy() if the vertices are the columns.",
        stacklevel=5,
    )
    return False
