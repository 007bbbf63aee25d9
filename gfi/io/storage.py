"""Models on disk: one .npz file, without pickle. docs/formats.md describes the format."""

import json
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from gfi import _checks
from gfi.io import files
from gfi.io.files import PathLike
from gfi.model import Model, Piecewise

__all__ = ["load", "save"]

_FORMAT, _VERSION = "gfi-model", 1
_SETTINGS = {
    "k": int,
    "interval": tuple,
    "tol": float,
    "method": str,
    "converged": bool,
    "num_solves": int,
}


def save(path: PathLike, model: Model, *, vertices: Sequence[str] | None = None) -> None:
    """Write `model` to exactly `path`. A file that is there stays whole until the new one is.

    `vertices` stores the labels of the vertices with it, for `gfi.io.saved_vertices`.
    """
    if not isinstance(model, Model):
        raise TypeError(f"Expected save(path, model), but the model is a {type(model).__name__}.")
    if vertices is not None and len(vertices) != model.n:
        raise ValueError(
            f"There are {len(vertices)} labels. Give one for each of {model.n} vertices."
        )
    settings = {name: getattr(model, name) for name in _SETTINGS}
    settings["vertices"] = None if vertices is None else [str(vertex) for vertex in vertices]
    arrays: dict[str, Any] = {
        "format": _FORMAT,
        "version": _VERSION,
        "settings": np.frombuffer(json.dumps(settings).encode(), np.uint8),
        "frame": model._frame,
        "subspace_breaks": model._subspace.breaks,
        "subspace_coefficients": model._subspace.coefficients,
        "operator_breaks": model._operator.breaks,
        "operator_coefficients": model._operator.coefficients,
        "cells": model._cells,
        "errors": model._errors,
        "anchors": model.anchors,
        "crossings": model.crossings,
    }
    if model._bases is not None:
        arrays["bases"] = model._bases
    with files.replacing(path) as file:
        np.savez(file, allow_pickle=False, **arrays)


def load(path: PathLike) -> Model:
    """The model that `save` wrote. A cut-off, foreign or newer file raises ValueError."""
    arrays, settings = _read(path)
    try:
        model = Model(
            arrays["frame"],
            Piecewise(arrays["subspace_breaks"], arrays["subspace_coefficients"]),
            arrays["bases"] if settings["method"] != "refined" else None,
            Piecewise(arrays["operator_breaks"], arrays["operator_coefficients"]),
            *(arrays[name] for name in ("cells", "errors", "anchors", "crossings")),
            **{name: kind(settings[name]) for name, kind in _SETTINGS.items()},
        )
        whole = _is_consistent(model)
    except (KeyError, TypeError, ValueError, IndexError):
        whole = False
    if not whole:
        raise ValueError(
            f"{path} is damaged: its parts are missing or do not fit. Fit the model again."
        )
    if model._frame.dtype.itemsize > _checks.float_dtype().itemsize:
        raise ValueError(
            f"{path} holds a float64 model, which float32 would spoil. Turn on x64: "
            f"{_checks.X64_HINT}."
        )
    return jax.device_put(model)


def saved_vertices(path: PathLike) -> list[str] | None:
    """The labels that were saved with a model, if any were."""
    return _read(path)[1].get("vertices")


def _read(path: PathLike) -> tuple[dict[str, Any], dict[str, Any]]:
    with open(path, "rb") as file:
        arrays = files.read_arrays(path, file, limited=False)
    try:
        if str(arrays["format"]) != _FORMAT:
            raise KeyError("format")
        version = int(arrays["version"])
        if version == _VERSION:
            return arrays, dict(json.loads(arrays["settings"].tobytes()))
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"{path} is not a gfi model. Pass a file that gfi.save wrote.") from None
    raise ValueError(
        f"{path} has format version {version}, and this gfi reads version {_VERSION}. It comes "
        "from a newer release: upgrade gfi."
    )


def _is_consistent(model: Model) -> bool:
    (pieces, _, size, m), (others, *_, rows, columns) = (
        model._subspace.coefficients.shape,
        model._operator.coefficients.shape,
    )
    return (
        all(
            a.dtype in (np.float32, np.float64) and np.isfinite(a).all()
            for a in jax.tree.leaves(model)
        )
        and model._frame.shape[1:] == (size,)
        and 1 <= model.k <= m == rows == columns
        and model._subspace.breaks.shape == (pieces + 1,)
        and model._operator.breaks.shape == (others + 1,)
        and (model._bases is None or model._bases.shape == (pieces, size, m))
        and model._cells.shape == model._errors.shape == (len(model._cells),)
        and bool(_checks.interval(model.interval))
    )
