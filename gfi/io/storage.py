"""Models on disk: one .npz file, without pickle. docs/formats.md describes the format."""

import dataclasses
import json
import os
import zipfile
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from gfi._model import queries
from gfi._model.eigenpair_tables import Eigenvalues, Eigenvectors
from gfi._model.estimates import Residuals, Steps
from gfi._model.frames import Frames
from gfi._model.given_points import Points
from gfi._model.model import Model
from gfi._model.stored_operators import StoredGraph
from gfi._numerics.chebyshev_series import Multivariate, Piecewise
from gfi._util import validation
from gfi._util.naming import Names
from gfi.io import array_files, files
from gfi.io.files import PathLike, refuse

__all__ = ["load", "save"]

_FORMAT, _VERSION = "gfi-model", 4
# A file holds the names of these classes and of their fields. Where the code has another name than
# the format, `_NAMES_IN_FILES` gives the one that is stored.
_NAMES_IN_FILES = {"StoredGraph": "WholeGraph", "compression": "kept"}


def _stored_name(name: str) -> str:
    """The name that a class or a field has in a file."""
    return _NAMES_IN_FILES.get(name, name.lstrip("_"))


_PARTS: dict[str, Any] = {
    _stored_name(part.__name__): part
    for part in (
        Model,
        Frames,
        Piecewise,
        Multivariate,
        StoredGraph,
        Steps,
        Residuals,
        Eigenvalues,
        Eigenvectors,
    )
}


def save(path: PathLike, model: Model, *, vertices: Sequence[str] | None = None) -> None:
    """Write `model` to exactly `path`. A file that is there stays whole until the new one is.

    The labels of the vertices are stored with it as text: the model's own, or `vertices`.
    """
    if not isinstance(model, Model):
        raise TypeError(f"Expected save(path, model), but the model is a {type(model).__name__}.")
    if vertices is not None and len(vertices) != model.n:
        raise ValueError(
            f"There are {len(vertices)} labels. Give one for each of {model.n} vertices."
        )
    arrays: dict[str, Any] = {"format": _FORMAT, "version": _VERSION}
    settings = _describe(model, "", arrays)
    vertices = model.vertices if vertices is None else vertices
    del settings["names"], settings["points"]
    if model.points is not None:
        arrays["points"] = model.points
    settings["vertices"] = None if vertices is None else [str(vertex) for vertex in vertices]
    arrays["settings"] = np.frombuffer(json.dumps(settings).encode(), np.uint8)
    with files.replacing(path) as file:
        np.savez(file, allow_pickle=False, **arrays)


def load(path: PathLike) -> Model:
    """The model that `save` wrote. A cut-off, foreign or newer file raises ValueError."""
    arrays, settings = _read(path)
    try:
        old = arrays["version"] == 1
        settings["names"] = Names(settings["vertices"]) if settings.get("vertices") else None
        settings["points"] = Points(arrays["points"]) if "points" in arrays else None
        if "operator_box" in arrays:  # up to version 3, a box was never cut into cells
            arrays["operator_cells"] = arrays["operator_box"][None]
            arrays["operator_owners"] = np.zeros_like(arrays["operator_degrees"][:, 0])
            settings["operator"]["inaccurate_derivative"] = False
        model = _from_version_1(arrays, settings) if old else _build(settings, "", arrays)
        whole = _is_consistent(model)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError):
        whole = False
    if not whole:
        refuse(path, "it is damaged: its parts are missing or do not fit. Fit the model again.")
    if model._zero.dtype.itemsize > validation.float_dtype().itemsize:
        fix = f"Turn on x64: {validation.X64_HINT}."
        refuse(path, f"it holds a float64 model, which float32 would spoil. {fix}")
    return jax.device_put(model)


def saved_vertices(path: PathLike) -> list[str] | None:
    """The labels that were saved with a model, if any were."""
    return _read(path)[1].get("vertices")


def _read(path: PathLike) -> tuple[dict[str, Any], dict[str, Any]]:
    with open(path, "rb") as file:
        with files.parsing(path, "is not an .npz file, or is cut off"):
            archive = zipfile.ZipFile(file)
        # `save` does not compress, so a model of any size is within this limit.
        if sum(e.file_size for e in archive.infolist()) > os.path.getsize(path) + files.MAX_BYTES:
            problem = f"unpacking would add more than the limit of {files.MAX_BYTES / 2**30:g} GiB."
            refuse(path, f"{problem} Pass the file as gfi.save wrote it, without compression.")
        with files.parsing(path, "is damaged or cut off"):
            arrays = {k: a for k, a in array_files.read_archive(archive).items() if a is not None}
    try:
        if str(arrays["format"]) != _FORMAT:
            raise KeyError("format")
        version = int(arrays["version"])
        if 1 <= version <= _VERSION:
            return arrays, dict(json.loads(arrays["settings"].tobytes()))
    except (KeyError, TypeError, ValueError):
        refuse(path, "it is not a gfi model. Pass a file that gfi.save wrote.")
    fix = "It comes from a newer release: upgrade gfi."
    refuse(path, f"it has format version {version}, and this gfi reads up to {_VERSION}. {fix}")


def _describe(part: Any, prefix: str, arrays: dict[str, Any]) -> dict[str, Any]:
    """The settings of `part` and of the parts within it. Its arrays go into `arrays`."""
    settings: dict[str, Any] = {"type": _stored_name(type(part).__name__)}
    for field in dataclasses.fields(part):
        name, value = _stored_name(field.name), getattr(part, field.name)
        if field.metadata or value is None:
            settings[name] = value
        elif dataclasses.is_dataclass(value):
            settings[name] = _describe(value, f"{prefix}{name}_", arrays)
        else:
            arrays[prefix + name] = value
    return settings


def _build(settings: dict[str, Any], prefix: str, arrays: dict[str, Any]) -> Any:
    """The inverse of `_describe`."""

    def value(name: str, static: bool) -> Any:
        if static:
            return _hashable(settings[name])
        if name not in settings:
            return arrays[prefix + name]
        return settings[name] and _build(settings[name], f"{prefix}{name}_", arrays)

    part = _PARTS[settings["type"]]
    return part(*(value(_stored_name(f.name), bool(f.metadata)) for f in dataclasses.fields(part)))


def _hashable(setting: Any) -> Any:
    return tuple(map(_hashable, setting)) if isinstance(setting, list) else setting


def _from_version_1(arrays: dict[str, Any], settings: dict[str, Any]) -> Model:
    """Version 1 has one frame, and always a subspace."""
    frame, operator = arrays["frame"], arrays["operator_coefficients"]
    return Model(
        Frames(np.asarray(settings["interval"], frame.dtype), frame[None]),
        Piecewise(arrays["subspace_breaks"], arrays["subspace_coefficients"]),
        arrays["bases"] if settings["method"] != "refined" else None,
        Piecewise(arrays["operator_breaks"], operator),
        Steps(arrays["cells"], arrays["errors"]),
        np.zeros((), frame.dtype),
        arrays["anchors"],
        arrays["crossings"],
        _names=settings["names"],
        **{
            name: _hashable(settings[name])
            for name in ("k", "interval", "tol", "method", "converged", "num_solves")
        },
    )


def _is_consistent(model: Model) -> bool:
    """Whether the parts fit. Tracing the queries tries most shapes, and raises where they clash."""
    t = jax.ShapeDtypeStruct((1, *model._point_shape), np.float32)
    shape = jax.eval_shape(queries.spectrum, model, t).vectors.shape
    jax.eval_shape(queries.error_estimate, model, t)
    if shape != (1, model.n, validation.integer("k", model.k, 1)):
        return False
    return _pieces_fit(model) if model.points is None else _tables_fit(model, model.points)


def _tables_fit(model: Model, points: np.ndarray) -> bool:
    """Whether a model of given points has a row for each of them, and indices within range."""
    vectors: Any = model._frames
    values: Any = model._operator
    steps: Any = model._estimate
    shared, lengths = vectors.shared, np.diff(vectors.starts)
    tables = lengths, vectors.owners, vectors.coordinates, values.values, values.gaps, steps.errors
    limits = [
        (vectors.rows, model.n),
        (lengths, vectors.height + 1),
        (vectors.owners, vectors.count),
    ]
    if shared and shared.positions is not None:
        limits.append((shared.positions, shared.vectors.shape[1]))
    return (
        np.array_equal(points, np.unique(points, axis=0))
        and points.shape[1:] == model._point_shape
        and np.array_equal(steps.starts, np.arange(len(points)))
        and all(len(table) == len(points) for table in tables)
        and len(vectors.rows) == len(vectors.vectors) == vectors.starts[-1] == lengths.sum()
        and all(((array >= 0) & (array < limit)).all() for array, limit in limits)
        and all(np.isfinite(a).all() for a in jax.tree.leaves((points, vectors, steps)))
    )


def _pieces_fit(model: Model) -> bool:
    """Whether a model over an interval or a box has its lengths and its indices right."""
    for side in np.reshape(model.interval, (-1, 2)):
        validation.interval(side)
    operator: Any = model._operator
    tables = [model._subspace, getattr(operator, "table", operator)]
    lengths = [(p.breaks, len(p.coefficients) + 1) for p in tables if isinstance(p, Piecewise)]
    if isinstance(model._frames, Frames):
        lengths.append((model._frames.breaks, model.num_frames + 1))
    if isinstance(model._estimate, Steps):
        lengths.append((model._estimate.starts, len(model._estimate.errors)))
    if model._subspace and model._bases is not None:
        lengths.append((model._bases, len(model._subspace.coefficients)))
    # Integers are vertices of a whole graph, degrees or cells of a box, or rows of a frame.
    limit = model._frames.vectors.shape[1] if model._frames else model.n
    if isinstance(operator, Multivariate):
        limit = max(operator.count, len(operator.cells))
        has_all_cells = np.array_equal(np.unique(operator.owners), range(len(operator.cells)))
        if not has_all_cells or operator.degrees.max() >= operator.count:
            return False
        lengths.append((operator.owners, len(operator.degrees)))
    return all(len(array) == length for array, length in lengths) and all(
        ((a >= 0) & (a < limit)).all() if a.dtype.kind == "i" else np.isfinite(a).all()
        for a in jax.tree.leaves(model)
    )
