"""Vertices have names. This is the one place where they are matched."""

import re
import sys
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

# A spreadsheet may split a line at any of these separators, whatever the quotes around a name say.
_FORMULA = r"""(?:^|(?<=[,;\t\r\n])){0}(?=['"\s]*[-=+@])|^{0}(?='*[\t\r])"""


def escaped(text: str) -> str:
    """`text` with an apostrophe wherever a spreadsheet could find the start of a formula in it.

    A plain negative number stays as it is.

    >>> print(escaped("=A"), escaped("a;=2+2;"), escaped("'=A"), escaped("-1.5"))
    '=A a;'=2+2; ''=A -1.5
    """
    return text if re.fullmatch(r"-\d+(\.\d+)?", text) else re.sub(_FORMULA.format(""), "'", text)


def unescaped(text: str) -> str:
    """The inverse of `escaped`. Other apostrophes stay."""
    return re.sub(_FORMULA.format("'"), "", text)


def text(name: Any) -> str:
    """A name as text in one Unicode form, so that it matches however it was typed or read."""
    if isinstance(name, float | np.floating) and float(name).is_integer():
        name = int(name)  # pandas widens integers that have gaps
    return unicodedata.normalize("NFC", str(name)).replace("\xa0", " ")


class Names:
    """The names of the rows. A model keeps them in its structure, so they hash and compare fast."""

    def __init__(self, names: Iterable[Any]) -> None:
        self.names = list(names)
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
        return Names, (self.names,)  # another process hashes text differently

    @cached_property
    def _rows(self) -> dict[Any, int]:
        texts = {text(name): row for row, name in enumerate(self.names)}
        # Older CSV output has an apostrophe only at the start of a name.
        older = {f"'{name}": row for name, row in texts.items() if re.match("[-=+@]", name)}
        return older | texts | {name: row for row, name in enumerate(self.names)}

    def rows(self, names: Iterable[Any]) -> np.ndarray:
        """The row of each name, or −1. A name matches itself, and otherwise its text.

        If some are only found `unescaped`, the names come from CSV output, and all are read so.
        """
        known, names = self._rows, list(names)
        rows = [known[n] if n in known else known.get(text(n), -1) for n in names]
        marked = [i for i, name in enumerate(names) if isinstance(name, str) and "'" in name]
        plain = {i: known[name] for i in marked if (name := unescaped(text(names[i]))) in known}
        if any(rows[i] < 0 or text(names[i]) != text(self.names[rows[i]]) for i in plain):
            rows = [plain.get(i, row) for i, row in enumerate(rows)]
        return np.array(rows, int)


def chosen_rows(
    keys: np.ndarray, vertices: Names | None, allowed: range, by_name: bool | None, argument: str
) -> np.ndarray:
    """The rows that `keys` choose, in the same shape. Text is always a name.

    Unless `by_name` decides, integers are rows if all are `allowed`, and otherwise names if all
    are. It warns where both readings are possible and differ. The caller checks the rows.
    """
    is_integer, is_text = keys.dtype.kind in "iu", keys.dtype.kind in "OUT"
    if vertices is None:
        if by_name:
            raise ValueError("by_name=True needs a graph with names. Leave it out, and pass rows.")
        return keys
    if not (is_text or by_name or (is_integer and by_name is None)):
        return keys
    distinct, inverse = (
        np.unique(keys.ravel(), return_inverse=True) if is_integer else (keys.ravel(), slice(None))
    )
    rows = vertices.rows(distinct.tolist())[inverse].reshape(keys.shape)
    if is_text or by_name:
        if (rows < 0).any():
            raise ValueError(
                f"The vertex {keys.item(rows.argmin())!r} in {argument} is not among the vertices, "
                "so it has no row. Add it to them, or remove it."
            )
        return rows
    if (rows < 0).any() or np.array_equal(rows, keys):
        return keys
    if keys.min() < allowed.start or keys.max() >= allowed.stop:
        return rows
    key = keys.item((rows != keys).argmax())
    warnings.warn(
        f"The integers in {argument} are taken as rows, so {key} is the vertex named "
        f"{vertices.names[key]!r}. Pass by_name=True if they are names, or by_name=False if they "
        "are rows.",
        stacklevel=4,
    )
    return keys


def is_pandas(value: Any, kind: str) -> bool:
    """Whether `value` is a "Series" or "DataFrame". If it is, pandas is imported already."""
    return isinstance(value, getattr(sys.modules.get("pandas"), kind, ()))


def without_pandas(values: Any) -> Any:
    """A Series or a DataFrame as a NumPy array, with NaN for a missing number. Others stay."""
    if not (is_pandas(values, "Series") or is_pandas(values, "DataFrame")):
        return values
    array = values.to_numpy()
    if array.dtype == object:  # as it is for nullable columns, and for those of several types
        table = values.infer_objects()
        if all(each.kind in "biuf" for each in (table.dtypes if table.ndim > 1 else [table.dtype])):
            return table.to_numpy(float, na_value=np.nan)
    return array


def named(graph: Any) -> tuple[Any, list | None]:
    """The matrix inside any kind of graph, and the names of its rows if it has any."""
    if hasattr(graph, "is_multigraph") and not is_pandas(graph, "DataFrame"):
        import networkx  # slow to import, and loaded already if the caller has such a graph

        if not len(graph):
            return sp.csr_array((0, 0)), []
        return networkx.to_scipy_sparse_array(graph, dtype=float), list(graph)
    if is_pandas(graph, "DataFrame"):
        return _from_frame(graph)
    if hasattr(graph, "vertices") and hasattr(graph, "adjacency"):
        return graph.adjacency, graph.vertices
    return getattr(graph, "W", graph), None


def aligned(
    graphs: Iterable[Any], convert: Callable[[Any, int], Any]
) -> tuple[list[sp.csr_array], list | None]:
    """The graphs on all of their vertices together, in order of appearance.

    A graph without names is taken to be in that order already. `convert(matrix, index)` checks
    each matrix, except for the empty ones beside a graph with names.
    """
    given = [named(each) for each in graphs]
    has_names = any(names is not None and len(names) for _, names in given)
    parts = [
        (sp.csr_array((0, 0)), [])
        if has_names and getattr(matrix, "shape", None) == (0, 0)
        else (sp.csr_array(convert(matrix, index)), names)
        for index, (matrix, names) in enumerate(given)
    ]
    vertices: list = []
    placed = []
    for matrix, names in parts:
        if names is not None and list(names) != vertices:
            rows = Names(vertices).rows(names)
            vertices = vertices + [name for name, row in zip(names, rows) if row < 0]
            rows[rows < 0] = np.arange(len(vertices) - (rows < 0).sum(), len(vertices))
            entries = matrix.tocoo()
            matrix = sp.csr_array(
                (entries.data, (rows[entries.row], rows[entries.col])), (len(vertices),) * 2
            )
        placed.append(matrix.copy())
    for matrix, (_, names) in zip(placed, parts):
        if names is not None:
            matrix.resize(len(vertices), len(vertices))
    return placed, vertices or None


def by_row(
    values: Any,
    vertices: Names | None,
    n: int,
    *,
    skip_unknown: bool = False,
    convert: Callable[[Any], Any] = np.asarray,
) -> dict | None:
    """{row: value} for a mapping or a pandas object. None for what is in the order of the rows."""
    if isinstance(values, Mapping):
        keys, items = list(values), list(values.values())
    elif (is_pandas(values, "Series") or is_pandas(values, "DataFrame")) and _is_indexed(
        values, vertices, n
    ):
        keys, items = list(values.index), list(convert(values))
    else:
        return None
    rows = (vertices or Names(range(n))).rows(keys)
    if (rows < 0).any():
        unknown = keys[int(rows.argmin())]
        if not skip_unknown:
            known = (
                f"has names such as {vertices.names[0]!r}"
                if vertices
                else f"has no names, but rows from 0 to {n - 1}"
            )
            raise ValueError(
                f"There is a value for the unknown vertex {unknown!r}. The graph {known}. Remove "
                "it, or pass skip_unknown=True to gfi.graphs.arrange or gfi.classify."
            )
        warn_skipped("", int((rows < 0).sum()), unknown)
    found = {row: item for row, item in zip(rows.tolist(), items) if row >= 0}
    if len(found) < (rows >= 0).sum():
        again = np.bincount(rows[rows >= 0]).argmax()
        raise ValueError(
            f"Vertex {keys[int((rows == again).argmax())]!r} has two values. Keep one."
        )
    return found


def arranged(values: Any, vertices: Names | None, n: int, *, skip_unknown: bool = False) -> Any:
    """A value for every vertex, in the order of the rows."""
    found = by_row(values, vertices, n, skip_unknown=skip_unknown, convert=without_pandas)
    if found is None:
        values = without_pandas(values)
        return values.to_numpy() if hasattr(values, "to_numpy") else values
    if len(found) < n:
        absent = next(row for row in range(n) if row not in found)
        raise ValueError(
            f"There is no value for {n - len(found)} of the vertices, such as "
            f"{vertices.names[absent] if vertices else absent!r}. Give one for each."
        )
    return np.array([found[row] for row in range(n)])


def warn_skipped(prefix: str, count: int, example: Any) -> None:
    """Say how many rows named a vertex that the graph lacks."""
    message = f"skipped {count} values for vertices that the graph lacks, such as {example!r}."
    warnings.warn(prefix + message if prefix else message.capitalize(), stacklevel=4)


def is_default_index(axis: Any) -> bool:
    """Whether a pandas index only counts from 0, as it does when nobody has named the rows."""
    return _is_range(axis) and axis.name is None


def _is_range(axis: Any) -> bool:
    return type(axis).__name__ == "RangeIndex" and axis.start == 0


def _is_indexed(values: Any, vertices: Names | None, n: int) -> bool:
    """Whether a pandas object is matched by its index. Warns if an unused index may matter."""
    if len(values) != n:
        return vertices is not None
    index = values.index
    if vertices is None and index.dtype.kind in "iuf" and index.is_monotonic_increasing:
        return False
    rows = (vertices or Names(range(n))).rows(index)
    known = rows >= 0
    if (rows == np.arange(n)).all() or (is_default_index(index) and not known.all()):
        return False
    if vertices is None:
        cause = "the graph has no names"
    elif is_default_index(index):
        cause = "the index may only count the rows"
    elif known.all() or (known.any() and not _is_range(index)):
        return True
    else:
        cause = f"the graph has no vertex {index.tolist()[known.argmin()]!r}"
    warnings.warn(
        f"The values are taken in the order of the graph's rows, and not by their index, because "
        f"{cause}. To keep that order, pass .to_numpy(). To go by the index, list its labels in "
        "the order of the graph's rows and pass .loc[labels].to_numpy(), or "
        ".loc[:, labels].to_numpy() if the vertices are the columns.",
        stacklevel=5,
    )
    return False


def _from_frame(frame: Any) -> tuple[np.ndarray, list | None]:
    """An adjacency DataFrame, with its columns in the order of its rows."""
    counted = [_is_range(axis) for axis in frame.axes]
    index, columns = list(frame.index), list(frame.columns)
    order = Names(columns).rows(index)
    try:
        matrix = without_pandas(frame)
        matrix = matrix.astype(float) if matrix.dtype == object else matrix
    except (TypeError, ValueError):
        matrix = np.empty((0, 1))
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"The DataFrame is not square, or not all numbers: it has shape {frame.shape}. For a "
            "table of edges, pass gfi.io.read_graph(frame)."
        )
    if sorted(order) == list(range(len(order))):
        return matrix[:, order], None if all(counted) else index
    if (order >= 0).any() and not any(counted):
        raise ValueError(
            f"The DataFrame has a row {index[int(order.argmin())]!r} without one such column. Give "
            "both the same names, or pass .to_numpy()."
        )
    return matrix, columns if counted[0] else index
