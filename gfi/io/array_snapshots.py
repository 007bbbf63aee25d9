"""A sequence of graphs that is stored as one array with three axes."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gfi._util import naming, timestamps
from gfi.io import array_files
from gfi.io.entries import Entries
from gfi.io.files import PathLike, refuse

_TIME_NAMES = ("t", "time", "times")


def read(path: PathLike, data: bytes, format: str) -> tuple[Entries, list[slice]]:
    """The entries of a (T, n, n) or (n, n, T) array, and which of them make each snapshot.

    `format` is "npy", "npz" or "mat". The `times` are one for each snapshot, and ascend.
    """
    variables, first = array_files.read_variables(path, data, format), int(format == "mat")
    found = [name for name, value in variables.items() if getattr(value, "ndim", 0) == 3]
    if len(found) != 1:
        held = array_files.describe(variables)
        fix = "Save one (T, n, n) array, or read a single graph with read_graph."
        refuse(path, f"it holds {len(found)} arrays with three axes, among {held}. {fix}")
    stack = _time_first(path, variables[found[0]], format == "mat")
    count, n = stack.shape[:2]
    given = _pop_vector(path, variables, _TIME_NAMES, np.arange(count))
    times = _seconds(path, given)
    vertices = _labels(path, _pop_vector(path, variables, ("vertices",), np.arange(n) + first))
    (snapshot, i, j), weights = array_files.nonzero_weights(stack)
    if not np.isfinite(weights).all():
        at = np.isfinite(weights).argmin()
        refuse(
            path,
            f"snapshot {snapshot[at] + first} (counted from {first}) has the weight {weights[at]} "
            f"between {vertices[i[at]]!r} and {vertices[j[at]]!r}. Replace it, with 0 for no edge.",
        )
    array_files.warn_of_unused(path, variables, found, n, count)
    bounds = np.searchsorted(snapshot, np.arange(count + 1))
    groups = [slice(bounds[index], bounds[index + 1]) for index in np.argsort(times)]
    pairs, read = np.column_stack([i, j]), f"{count} matrices of {n} × {n}"
    dated = given.dtype.kind == "M"
    return Entries(pairs, weights, vertices, read, np.sort(times), dated=dated), groups


def _time_first(path: PathLike, array: np.ndarray, from_matlab: bool) -> np.ndarray:
    if not array_files.is_stack(array) or not array.size or array.dtype.kind not in "biuf":
        fix = "Save real weights, as (T, n, n)."
        refuse(path, f"it holds an array of {array.dtype} with the shape {array.shape}. {fix}")
    readings = [
        each for each in (array, np.moveaxis(array, 2, 0)) if each.shape[1] == each.shape[2]
    ]
    if len(readings) == 2:
        close = partial(np.allclose, atol=0, equal_nan=True)
        symmetric = [each for each in readings if all(map(close, each, each.mT))]
        if from_matlab and not symmetric:
            cause = f"the matrices in its array of shape {array.shape} are not symmetric"
            fix = "Make each matrix symmetric."
            refuse(path, f"{cause}, so the first axis may be the time or the last. {fix}")
        readings = symmetric or readings
    return readings[0]


def _pop_vector(
    path: PathLike, variables: dict[str, Any], names: tuple[str, ...], default: np.ndarray
) -> np.ndarray:
    """Take out the array with one of these names, in any letter case, and the default's length."""
    found = [name for name in variables if name.lower() in names]
    if len(found) > 1:
        refuse(path, f"it holds both {found[0]!r} and {found[1]!r}. Keep one of them.")
    if found and variables[found[0]] is None:
        fix = "Save it as numbers, datetime64 or text, such as with .astype(str)."
        refuse(path, f"the array {found[0]!r} holds Python objects, which need pickle. {fix}")
    vector = np.asarray(variables.pop(found[0])) if found else default
    if not vector.size == max(vector.shape, default=1) == len(default):
        problem = f"the array {found[0]!r} has the shape {vector.shape}, and not {default.shape}."
        refuse(path, f"{problem} Correct it, or leave it out.")
    return vector.ravel()


def _seconds(path: PathLike, given: np.ndarray) -> np.ndarray:
    if given.dtype.kind not in "iufMm" or not np.isfinite(given).all():
        refuse(path, "the times are not all finite numbers or datetime64. Save those.")
    times = np.asarray(timestamps.seconds(given), float)
    if (repeated := given[pd.Index(times).duplicated()]).size:
        refuse(path, f"the time {repeated[0]} comes more than once. Give each snapshot its own.")
    return times


def _labels(path: PathLike, given: np.ndarray) -> list[str]:
    given = np.strings.decode(given, errors="replace") if given.dtype.kind == "S" else given
    vertices = [naming.text(name).strip() for name in given.tolist()]  # MATLAB pads with blanks
    if repeated := [name for name, count in Counter(vertices).items() if count > 1]:
        refuse(path, f"two vertices are named {repeated[0]!r}. Give each its own name.")
    return vertices
