"""A sequence of graphs that is stored as one array with three axes."""

import io
import zipfile
from typing import Any

import numpy as np

from gfi import _names, _times
from gfi.io import files
from gfi.io.files import PathLike
from gfi.io.matrix_files import is_stack, matlab_variables, numpy_array
from gfi.io.rows import Entries

_TIME_NAMES = ("t", "time", "times")


def read(path: PathLike, data: bytes, format: str) -> tuple[Entries, list[slice]]:
    """The entries of a (T, n, n) or (n, n, T) array, and which of them make each snapshot.

    `format` is "npy", "npz" or "mat". The `times` are one for each snapshot, and ascend.
    """
    variables = _variables(path, data, format)
    found = [name for name, value in variables.items() if getattr(value, "ndim", 0) == 3]
    if len(found) != 1:
        raise ValueError(
            f"{path} holds {len(found)} arrays with three axes. Save one (T, n, n) array. A single "
            "graph is read with read_graph, or passed as one of several snapshots."
        )
    stack = _time_first(path, variables[found[0]], format == "mat")
    count, n = stack.shape[:2]
    times, dated = _snapshot_times(path, variables, count)
    vertices = _snapshot_vertices(path, variables, n, int(format == "mat"))
    snapshot, i, j = np.nonzero(stack)
    weights = stack[snapshot, i, j].astype(float)
    weights[i == j] = 1  # Self-loops are only counted, and Fisher's z makes them infinite.
    if not np.isfinite(weights).all():
        at = np.isfinite(weights).argmin()
        raise ValueError(
            f"{path}: snapshot {snapshot[at] + (format == 'mat')} (counted from "
            f"{int(format == 'mat')}) has the weight {weights[at]} between the vertices "
            f"{vertices[i[at]]!r} and {vertices[j[at]]!r}. Replace it, with 0 for no edge."
        )
    bounds = np.searchsorted(snapshot, np.arange(count + 1))
    groups = [slice(bounds[index], bounds[index + 1]) for index in np.argsort(times)]
    pairs, read = np.column_stack([i, j]), f"{count} matrices of {n} × {n}"
    return Entries(pairs, weights, vertices, read, np.sort(times), dated=dated), groups


def _variables(path: PathLike, data: bytes, format: str) -> dict[str, Any]:
    if format != "npz":
        return matlab_variables(path, data) if format == "mat" else {"": numpy_array(path, data)}
    arrays = files.read_arrays(path, io.BytesIO(data))
    for member in zipfile.ZipFile(io.BytesIO(data)).namelist():
        name = member.removesuffix(".npy")
        if name.lower() in (*_TIME_NAMES, "vertices") and name not in arrays:
            raise ValueError(
                f"{path}: the array {name!r} holds Python objects, which need pickle. Save it as "
                "numbers, datetime64 or text, such as with .astype(str)."
            )
    return arrays


def _time_first(path: PathLike, array: np.ndarray, from_matlab: bool) -> np.ndarray:
    if not is_stack(array) or not array.size or array.dtype.kind not in "biuf":
        raise ValueError(
            f"{path} holds an array of {array.dtype} with the shape {array.shape}. Save real "
            "weights, as (T, n, n)."
        )
    readings = [
        each for each in (array, np.moveaxis(array, 2, 0)) if each.shape[1] == each.shape[2]
    ]
    if len(readings) == 2:
        symmetric = [
            each for each in readings if np.allclose(each, each.mT, atol=0, equal_nan=True)
        ]
        if from_matlab and not symmetric:
            raise ValueError(
                f"{path} holds an array of shape {array.shape} whose matrices are not symmetric, "
                "so the first axis may be the time or the last. Make each matrix symmetric."
            )
        readings = symmetric or readings
    return readings[0]


def _vector(path: PathLike, variables: dict[str, Any], names: Any, length: int) -> Any:
    """The array with one of these names, in any letter case, or None."""
    found = [name for name in variables if name.lower() in names]
    if len(found) > 1:
        raise ValueError(f"{path} holds both {found[0]!r} and {found[1]!r}. Keep one of them.")
    if not found:
        return None
    vector = np.asarray(variables[found[0]])
    if vector.size != length or max(vector.shape, default=1) != length:
        raise ValueError(
            f"{path}: the array {found[0]!r} has the shape {vector.shape}, but the matrices need "
            f"({length},). Correct it, or leave it out."
        )
    return vector.ravel()


def _snapshot_times(
    path: PathLike, variables: dict[str, Any], count: int
) -> tuple[np.ndarray, bool]:
    given = _vector(path, variables, _TIME_NAMES, count)
    if given is None:
        return np.arange(count, dtype=float), False
    if given.dtype.kind not in "iufMm" or not np.isfinite(given).all():
        raise ValueError(f"{path}: the times are not all finite numbers or datetime64. Save those.")
    times = np.asarray(_times.seconds(given), float)
    distinct, first, counts = np.unique(times, return_index=True, return_counts=True)
    if len(distinct) < count:
        raise ValueError(
            f"{path}: the time {given[first[counts.argmax()]]} comes more than once. Give each "
            "snapshot its own."
        )
    return times, given.dtype.kind == "M"


def _snapshot_vertices(path: PathLike, variables: dict[str, Any], n: int, first: int) -> list[str]:
    given = _vector(path, variables, ("vertices",), n)
    if given is None:
        return list(map(str, range(first, first + n)))
    given = np.strings.decode(given, errors="replace") if given.dtype.kind == "S" else given
    vertices = [_names.text(name).strip() for name in given.tolist()]  # MATLAB pads with blanks
    if len(set(vertices)) < n:
        twice = next(name for name in vertices if vertices.count(name) > 1)
        raise ValueError(f"{path}: two vertices are named {twice!r}. Give each its own name.")
    return vertices
