"""Read T graphs on n vertices that a NumPy or MATLAB file stores as one array with three axes.

`read_snapshots` calls this module for such files. The array is (T, n, n) or (n, n, T). Beside it,
the file may hold the times, under the name t, time or times, and the labels, as `vertices`.
"""

from collections import Counter
from functools import partial

import numpy as np
import pandas as pd

from gfi._util import naming, timestamps
from gfi.io import array_files
from gfi.io.array_files import Variables
from gfi.io.entries import Entries
from gfi.io.files import PathLike
from gfi.io.messages import refuse

_TIME_NAMES = ("t", "time", "times")


def read(path: PathLike, data: bytes, format: str) -> tuple[Entries, np.ndarray, list[slice]]:
    """Read the snapshots in the bytes of a file, whose `format` is "npy", "npz" or "mat".

    Returns:
        The nonzero entries of all snapshots, as vertex pairs and weights, the T ascending times,
        and the slice of the entries that belongs to each time.
    """
    variables = array_files.read_variables(path, data, format)
    first = array_files.first_vertex(format)  # 1 in MATLAB, and 0 in NumPy
    names = [name for name, value in variables.items() if getattr(value, "ndim", 0) == 3]
    if len(names) != 1:
        held = array_files.describe(variables)
        fix = "Save one (T, n, n) array, or read a single graph with read_graph."
        refuse(path, f"it holds {len(names)} arrays with three axes, among {held}. {fix}")
    stack = _move_time_axis_first(path, variables[names[0]], from_matlab=format == "mat")
    count, n = stack.shape[:2]
    stored_times = _pop_vector(path, variables, _TIME_NAMES, default=np.arange(count))
    times = _seconds(path, stored_times)
    stored_labels = _pop_vector(path, variables, ("vertices",), default=np.arange(n) + first)
    vertices = _labels(path, stored_labels)
    (snapshot, i, j), weights = array_files.nonzero_weights(stack)
    if not np.isfinite(weights).all():
        at = np.isfinite(weights).argmin()
        refuse(
            path,
            f"snapshot {snapshot[at] + first} (counted from {first}) has the weight {weights[at]} "
            f"between {vertices[i[at]]!r} and {vertices[j[at]]!r}. Replace it, with 0 for no edge.",
        )
    array_files.warn_of_unused(path, variables, used=names, n=n, count=count)
    # The entries come snapshot by snapshot, in the order of the array.
    bounds = np.searchsorted(snapshot, np.arange(count + 1))
    selections = [slice(bounds[index], bounds[index + 1]) for index in np.argsort(times)]
    entries = Entries(
        np.column_stack([i, j]),
        weights,
        vertices,
        description=f"{count} matrices of {n} × {n}",
        dated=stored_times.dtype.kind == "M",
    )
    return entries, np.sort(times), selections


def _move_time_axis_first(path: PathLike, array: np.ndarray, *, from_matlab: bool) -> np.ndarray:
    """Return the array as (T, n, n).

    If T = n, the time is the first or the last axis, whichever makes the matrices symmetric. If
    neither does, it is the first, except in a MATLAB file, which is refused.
    """
    if not array_files.is_stack(array) or not array.size or array.dtype.kind not in "biuf":
        fix = "Save real weights, as (T, n, n)."
        refuse(path, f"it holds an array of {array.dtype} with the shape {array.shape}. {fix}")
    orders = array, np.moveaxis(array, 2, 0)
    readings = [stack for stack in orders if stack.shape[1] == stack.shape[2]]
    if len(readings) == 2:
        close = partial(np.allclose, atol=0, equal_nan=True)
        symmetric = [stack for stack in readings if all(map(close, stack, stack.mT))]
        if from_matlab and not symmetric:
            cause = f"the matrices in its array of shape {array.shape} are not symmetric"
            fix = "Make each matrix symmetric."
            refuse(path, f"{cause}, so the first axis may be the time or the last. {fix}")
        readings = symmetric or readings
    return readings[0]


def _pop_vector(
    path: PathLike, variables: Variables, names: tuple[str, ...], default: np.ndarray
) -> np.ndarray:
    """Remove and return the variable with one of these names in any case, or else `default`.

    It must be a vector as long as `default`, though it may have further axes of length 1.
    """
    present = [name for name in variables if name.lower() in names]
    if not present:
        return default
    name = present[0]
    if len(present) > 1:
        refuse(path, f"it holds both {name!r} and {present[1]!r}. Keep one of them.")
    if variables[name] is None:
        fix = "Save it as numbers, datetime64 or text, such as with .astype(str)."
        refuse(path, f"the array {name!r} holds Python objects, which need pickle. {fix}")
    vector = np.asarray(variables.pop(name))
    if not vector.size == max(vector.shape, default=1) == len(default):
        problem = f"the array {name!r} has the shape {vector.shape}, and not {default.shape}."
        refuse(path, f"{problem} Correct it, or leave it out.")
    return vector.ravel()


def _seconds(path: PathLike, given: np.ndarray) -> np.ndarray:
    """Return the times as floats, with dates as seconds since 1970. All must differ."""
    if given.dtype.kind not in "iufMm" or not np.isfinite(given).all():
        refuse(path, "the times are not all finite numbers or datetime64. Save those.")
    times = np.asarray(timestamps.to_seconds(given), float)
    if (repeated := given[pd.Index(times).duplicated()]).size:
        refuse(path, f"the time {repeated[0]} comes more than once. Give each snapshot its own.")
    return times


def _labels(path: PathLike, given: np.ndarray) -> list[str]:
    """Return the labels of the vertices as text. All must differ."""
    given = np.strings.decode(given, errors="replace") if given.dtype.kind == "S" else given
    # MATLAB pads text with blanks.
    vertices = [naming.normalized_text(name).strip() for name in given.tolist()]
    if repeated := [name for name, count in Counter(vertices).items() if count > 1]:
        refuse(path, f"two vertices are named {repeated[0]!r}. Give each its own name.")
    return vertices
