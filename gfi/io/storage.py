"""Save a fitted model as one .npz file, without pickle, and load it again.

A `Model` is a tree of dataclasses, which are called its *parts* here. Each array in that tree
becomes an entry of the file, named by its path, such as `frames_vectors`. All other fields go into
one JSON object, the *settings*, which is nested like the tree. So the names of those classes and
fields are the file format, and a rename in the code needs an entry in `_NAMES_IN_FILES`.

JAX does not report an index that is out of range, so a damaged model could give wrong answers in
silence. `load` therefore checks that the parts fit together. docs/formats.md describes all versions
of the format.

The checks refer to these parts, for a family of n × n matrices with a parameter t:

- `_frames` has the reduced bases Q, the *frames*, one for each subinterval of t.
- `_subspace` has the interpolated eigenvectors in those bases, and `_bases` any base points of
  their Grassmann logarithms.
- `_operator` has the matrix whose eigenpairs a query computes, and `_estimate` the error estimate.

A `Piecewise` is a polynomial in t between each two of its `breaks`. A `Multivariate` is one on each
of the `cells` of a box of parameters, and `owners` gives the cell of each term. A model that was
fitted at given `points` has `Eigenvectors` and `Eigenvalues` as its `_frames` and `_operator`.
"""

import dataclasses
import json
import os
import zipfile
from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import numpy as np

from gfi._model import queries
from gfi._model.eigenpair_tables import Eigenvalues, Eigenvectors
from gfi._model.estimates import ResidualEstimate, TabulatedEstimate
from gfi._model.frames import Frames
from gfi._model.given_points import Points
from gfi._model.model import Model
from gfi._model.stored_operators import StoredGraph
from gfi._numerics.chebyshev_series import Multivariate, Piecewise
from gfi._util import validation
from gfi._util.naming import Names
from gfi.io import array_files, files, limits
from gfi.io.files import PathLike
from gfi.io.messages import parsing, refuse

__all__ = ["load", "save"]

_FORMAT, _VERSION = "gfi-model", 4
# Where a class or a field has another name in the code than in the format, this gives the latter.
_NAMES_IN_FILES = {
    "StoredGraph": "WholeGraph",
    "TabulatedEstimate": "Steps",
    "ResidualEstimate": "Residuals",
    "compression": "kept",
}

_Settings: TypeAlias = dict[str, Any]  # as JSON holds them
_Arrays: TypeAlias = dict[str, Any]  # the entries of the file by name


def _stored_name(name: str) -> str:
    """Return the name that a class or a field has in a file."""
    return _NAMES_IN_FILES.get(name, name.lstrip("_"))


_CLASSES_BY_STORED_NAME: dict[str, type] = {
    _stored_name(part.__name__): part
    for part in (
        Model,
        Frames,
        Piecewise,
        Multivariate,
        StoredGraph,
        TabulatedEstimate,
        ResidualEstimate,
        Eigenvalues,
        Eigenvectors,
    )
}


def save(path: PathLike, model: Model, *, vertices: Sequence[str] | None = None) -> None:
    """Write a fitted model to one file, which `gfi.load` reads.

    The file is a NumPy `.npz` archive without pickle, as docs/formats.md describes. It is written
    under a temporary name and then renamed, so a failure leaves an existing file as it was.

    Args:
        path: the file to write. No suffix is added to it.
        model: the model.
        vertices: a label for each of the model's n vertices, to be stored in place of its own
            labels. Either are stored as text.

    Raises:
        TypeError: if `model` is no `gfi.Model`, as when the two arguments are swapped.
        ValueError: if there are not n `vertices`.
        OSError: if the folder does not exist, or the file cannot be written.

    Example:
        >>> import tempfile
        >>> import numpy as np
        >>> import gfi
        >>> model = gfi.fit(lambda t: np.diag([t, 2.0, 3.0]), k=1, at=[0.5])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     gfi.save(f"{folder}/model.npz", model, vertices=["a", "b", "c"])
        ...     gfi.load(f"{folder}/model.npz").vertices
        ['a', 'b', 'c']
    """
    if not isinstance(model, Model):
        raise TypeError(f"Expected save(path, model), but the model is a {type(model).__name__}.")
    if vertices is not None and len(vertices) != model.n:
        raise ValueError(
            f"There are {len(vertices)} labels. Give one for each of {model.n} vertices."
        )
    arrays: _Arrays = {"format": _FORMAT, "version": _VERSION}
    settings = _flatten(model, "", arrays)
    # JSON cannot hold these two fields as they are, so they are stored as "vertices" and "points".
    del settings["names"], settings["points"]
    vertices = model.vertices if vertices is None else vertices
    if model.points is not None:
        arrays["points"] = model.points
    settings["vertices"] = None if vertices is None else [str(vertex) for vertex in vertices]
    arrays["settings"] = np.frombuffer(json.dumps(settings).encode(), np.uint8)
    with files.replacing(path) as file:
        np.savez(file, allow_pickle=False, **arrays)


def load(path: PathLike) -> Model:
    """Read a model that `gfi.save` wrote, with this release of gfi or an earlier one.

    Nothing in the file is executed, because it holds no pickle.

    Args:
        path: the file.

    Returns:
        The `gfi.Model`, with its arrays on JAX's default device.

    Raises:
        ValueError: if the file is cut off or damaged, is no gfi model, comes from a newer release,
            or was compressed and would grow by more than 2 GiB. Also if the model is in float64
            while JAX's x64 mode is off.
        OSError: if the file cannot be opened.

    Example:
        >>> import tempfile
        >>> import numpy as np
        >>> import gfi
        >>> model = gfi.fit(lambda t: np.diag([t, 2.0, 3.0]), k=1, at=[0.5])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     gfi.save(f"{folder}/model.npz", model)
        ...     loaded = gfi.load(f"{folder}/model.npz")
        >>> loaded.k, loaded.n, loaded.points.tolist()
        (1, 3, [0.5])
    """
    arrays, settings = _read_file(path)
    try:
        settings["names"] = Names(settings["vertices"]) if settings.get("vertices") else None
        settings["points"] = Points(arrays["points"]) if "points" in arrays else None
        if "operator_box" in arrays:
            _upgrade_box(arrays, settings)
        if arrays["version"] == 1:
            model = _from_version_1(arrays, settings)
        else:
            model = _unflatten(settings, "", arrays)
        is_intact = _is_consistent(model)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError):
        is_intact = False
    if not is_intact:
        refuse(path, "it is damaged: its parts are missing or do not fit. Fit the model again.")
    model_dtype = model._zero.dtype
    if model_dtype.itemsize > validation.float_dtype().itemsize:
        fix = f"Turn on x64: {validation.X64_HINT}."
        refuse(path, f"it holds a float64 model, which float32 would spoil. {fix}")
    return jax.device_put(model)


def saved_vertices(path: PathLike) -> list[str] | None:
    """Return the labels of the vertices that were saved with a model, without building the model.

    Args:
        path: a file that `gfi.save` wrote.

    Returns:
        The label of each vertex as text, or None if the model was saved without labels.

    Raises:
        ValueError: if the file is cut off or damaged, is no gfi model, comes from a newer release,
            or was compressed and would grow by more than 2 GiB.
        OSError: if the file cannot be opened.

    Example:
        >>> import tempfile
        >>> import numpy as np
        >>> import gfi
        >>> model = gfi.fit(lambda t: np.diag([t, 2.0, 3.0]), k=1, at=[0.5])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     gfi.save(f"{folder}/model.npz", model, vertices=["a", "b", "c"])
        ...     gfi.io.saved_vertices(f"{folder}/model.npz")
        ['a', 'b', 'c']
    """
    _, settings = _read_file(path)
    return settings.get("vertices")


def _read_file(path: PathLike) -> tuple[_Arrays, _Settings]:
    """Return the arrays and the settings of a file, after checking its format and version."""
    with open(path, "rb") as file:
        with parsing(path, "is not an .npz file, or is cut off"):
            archive = zipfile.ZipFile(file)
        # `save` does not compress, so a model of any size is within this limit.
        unpacked_size = sum(member.file_size for member in archive.infolist())
        if unpacked_size > os.path.getsize(path) + limits.MAX_BYTES:
            limit = f"{limits.MAX_BYTES / 2**30:g} GiB"
            fix = "Pass the file as gfi.save wrote it, without compression."
            refuse(path, f"unpacking would add more than the limit of {limit}. {fix}")
        with parsing(path, "is damaged or cut off"):
            members = array_files.read_archive(archive)
    arrays = {name: array for name, array in members.items() if array is not None}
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


def _flatten(part: Any, prefix: str, arrays: _Arrays) -> _Settings:
    """Return the settings of a part and of the parts within it, and add their arrays to `arrays`.

    The name of each array is `prefix` followed by its path within the part.
    """
    settings: _Settings = {"type": _stored_name(type(part).__name__)}
    for field in dataclasses.fields(part):
        name, value = _stored_name(field.name), getattr(part, field.name)
        if _is_static(field) or value is None:
            settings[name] = value
        elif dataclasses.is_dataclass(value):
            settings[name] = _flatten(value, f"{prefix}{name}_", arrays)
        else:
            arrays[prefix + name] = value
    return settings


def _unflatten(settings: _Settings, prefix: str, arrays: _Arrays) -> Any:
    """Build a part, of the class that its settings name, from what `_flatten` has made of it."""

    def value_of(field: dataclasses.Field) -> object:
        name = _stored_name(field.name)
        if _is_static(field):
            return _lists_to_tuples(settings[name])
        if name not in settings:
            return arrays[prefix + name]
        # The settings of a part that is absent are None.
        return settings[name] and _unflatten(settings[name], f"{prefix}{name}_", arrays)

    part_class = _CLASSES_BY_STORED_NAME[settings["type"]]
    return part_class(*map(value_of, dataclasses.fields(part_class)))


def _is_static(field: dataclasses.Field) -> bool:
    """Whether a field was declared with `validation.static_field`, and so is a setting."""
    return bool(field.metadata)


def _lists_to_tuples(setting: object) -> Any:
    """Restore the tuples that JSON has made lists, because JAX hashes the static fields."""
    return tuple(map(_lists_to_tuples, setting)) if isinstance(setting, list) else setting


def _upgrade_box(arrays: _Arrays, settings: _Settings) -> None:
    """Describe the undivided box of versions 2 and 3 as a box with one cell, in place."""
    arrays["operator_cells"] = arrays["operator_box"][None]
    arrays["operator_owners"] = np.zeros_like(arrays["operator_degrees"][:, 0])
    settings["operator"]["inaccurate_derivative"] = False


def _from_version_1(arrays: _Arrays, settings: _Settings) -> Model:
    """Build a model from a file of version 1, which has one frame and always a subspace."""
    frame = arrays["frame"]
    return Model(
        _frames=Frames(np.asarray(settings["interval"], frame.dtype), frame[None]),
        _subspace=Piecewise(arrays["subspace_breaks"], arrays["subspace_coefficients"]),
        _bases=arrays["bases"] if settings["method"] != "refined" else None,
        _operator=Piecewise(arrays["operator_breaks"], arrays["operator_coefficients"]),
        _estimate=TabulatedEstimate(arrays["cells"], arrays["errors"]),
        _zero=np.zeros((), frame.dtype),
        anchors=arrays["anchors"],
        crossings=arrays["crossings"],
        _names=settings["names"],
        **{
            name: _lists_to_tuples(settings[name])
            for name in ("k", "interval", "tol", "method", "converged", "num_solves")
        },
    )


def _is_consistent(model: Model) -> bool:
    """Whether the parts of a loaded model fit together. It may also raise if they do not."""
    # Tracing the queries computes nothing, but raises for most shapes that clash.
    t = jax.ShapeDtypeStruct((1, *model._point_shape), np.float32)  # a batch of one parameter
    shape = jax.eval_shape(queries.spectrum, model, t).vectors.shape
    jax.eval_shape(queries.error_estimate, model, t)
    k = validation.as_integer("k", model.k, 1)  # This raises unless k is an integer ≥ 1.
    if shape != (1, model.n, k):
        return False
    if model.points is None:
        return _is_consistent_over_domain(model)
    return _is_consistent_at_points(model, model.points)


def _is_consistent_at_points(model: Model, points: np.ndarray) -> bool:
    """Whether a model of given points has an entry for each of them, and indices within range.

    The eigenvectors are stored as in a CSR matrix. Point p has the `vectors` from `starts[p]` on,
    at most `height` of them, and `rows` gives their vertices. A point that was interpolated has
    `coordinates` instead, in the one of the `count` frames in `shared` that `owners` names.
    """
    vectors, values, estimate = model._frames, model._operator, model._estimate
    if not (
        isinstance(vectors, Eigenvectors)
        and isinstance(values, Eigenvalues)
        and isinstance(estimate, TabulatedEstimate)
    ):
        return False
    shared, lengths = vectors.shared, np.diff(vectors.starts)
    per_point = [lengths, vectors.owners, vectors.coordinates]
    per_point += [values.values, values.gaps, estimate.errors]
    index_bounds = [  # pairs of integers and the number that they must stay below
        (vectors.rows, model.n),
        (lengths, vectors.height + 1),
        (vectors.owners, vectors.count),
    ]
    if shared and shared.positions is not None:
        index_bounds.append((shared.positions, shared.vectors.shape[1]))
    return (
        np.array_equal(points, np.unique(points, axis=0))  # distinct and ascending
        and points.shape[1:] == model._point_shape
        and np.array_equal(estimate.starts, np.arange(len(points)))
        and all(len(array) == len(points) for array in per_point)
        and len(vectors.rows) == len(vectors.vectors) == vectors.starts[-1] == lengths.sum()
        and all(((indices >= 0) & (indices < bound)).all() for indices, bound in index_bounds)
        and all(np.isfinite(a).all() for a in jax.tree.leaves((points, vectors, estimate)))
    )


def _is_consistent_over_domain(model: Model) -> bool:
    """Whether a model over an interval or a box has matching lengths and indices within range."""
    for side in np.reshape(model.interval, (-1, 2)):
        validation.as_interval(side)  # This raises for an invalid one.
    operator = model._operator
    series = [model._subspace, operator.table if isinstance(operator, StoredGraph) else operator]
    # This collects pairs of an array and the length that it must have.
    lengths = [(p.breaks, len(p.coefficients) + 1) for p in series if isinstance(p, Piecewise)]
    if isinstance(model._frames, Frames):
        lengths.append((model._frames.breaks, model.num_frames + 1))
    if isinstance(model._estimate, TabulatedEstimate):
        lengths.append((model._estimate.starts, len(model._estimate.errors)))
    if model._subspace and model._bases is not None:
        lengths.append((model._bases, len(model._subspace.coefficients)))
    # All integers in the model are indices: of rows of a frame, of vertices of a stored graph, or
    # of degrees and cells in a box.
    bound = model._frames.vectors.shape[1] if model._frames else model.n
    if isinstance(operator, Multivariate):
        bound = max(operator.count, len(operator.cells))  # The degrees are below `count`.
        has_all_cells = np.array_equal(np.unique(operator.owners), range(len(operator.cells)))
        if not has_all_cells or operator.degrees.max() >= operator.count:
            return False
        lengths.append((operator.owners, len(operator.degrees)))
    return all(len(array) == length for array, length in lengths) and all(
        ((a >= 0) & (a < bound)).all() if a.dtype.kind == "i" else np.isfinite(a).all()
        for a in jax.tree.leaves(model)
    )
