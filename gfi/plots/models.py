"""Pictures of a model: curves over an interval, or maps over two sides of a box.

For a box, `sides` are the indices of the two parameters to show, and the others are held at the
point `at`, by default the centre. A model that was fitted at given points is drawn at those, and
with several parameters all of them are shown, whatever their other coordinates.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gfi._model import queries
from gfi._model.eigenpair_tables import Eigenvalues
from gfi._model.model import Model
from gfi.plots._axes import given_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS, _PIXELS = 600, 41  # along a curve, and along a side of a map
_MAX_TICKS = 200  # more anchors than this would draw a solid bar, and more markers a thick line


def eigenvalues(
    model: Model,
    ax: "Axes | None" = None,
    *,
    index: int = -1,
    sides: tuple[int, int] = (0, 1),
    at: Any = None,
) -> "Axes":
    """The lowest k eigenvalues over t, with anchors and crossings. Over a box, one `index`."""
    if model._point_shape:
        label = f"eigenvalue {range(model.k)[index] + 1}"
        return _map(
            model, ax, lambda t: queries.eigenvalues(model, t)[:, index], label, "linear", sides, at
        )
    ax = given_or_new(ax)
    if (t := model.points) is None:
        t = np.linspace(model.interval[0], model.interval[1], _POINTS)
    marker = "." if len(t) <= _MAX_TICKS else None
    ax.plot(t, queries.eigenvalues(model, t), linewidth=1.2, marker=marker, markersize=4)
    ax.set(xlabel="t", ylabel="eigenvalue")
    return _mark(model, ax)


def gap(
    model: Model, ax: "Axes | None" = None, *, sides: tuple[int, int] = (0, 1), at: Any = None
) -> "Axes":
    """The gap after eigenvalue k, over a box."""
    if not model._point_shape or model.k == model.n:
        raise ValueError(
            "gap needs a model over a box, with k < n. Over t, plot the eigenvalues of k + 1."
        )

    def gaps(t: np.ndarray) -> Any:
        if isinstance(model._operator, Eigenvalues):
            return model._operator.gaps
        return np.diff(queries.eigenvalues(replace(model, k=model.k + 1), t))[:, -1]

    return _map(model, ax, gaps, "gap after k", "linear", sides, at)


def error_estimate(
    model: Model, ax: "Axes | None" = None, *, sides: tuple[int, int] = (0, 1), at: Any = None
) -> "Axes":
    """The estimated d_F, against the tolerance. Over t, no peak is too narrow to show."""
    floor = np.finfo(model._zero.dtype).eps
    if model._point_shape:
        return _map(
            model,
            ax,
            lambda t: queries.error_estimate(model, t).clip(floor),
            "$d_F$",
            "log",
            sides,
            at,
        )
    steps: Any = model._estimate
    ax, errors = given_or_new(ax), np.maximum(steps.errors, floor)
    if model.points is None:
        ends = np.r_[steps.starts, model.interval[1]]
        ax.step(ends, np.r_[errors, errors[-1]], where="post", label="estimate")
    else:
        ax.plot(model.points, errors, ".", label="estimate")
    ax.axhline(model.tol, color="black", linestyle="--", linewidth=1, label="tol")
    ax.set(xlabel="t", ylabel="$d_F$", yscale="log")
    return _mark(model, ax)


def _mark(model: Model, ax: "Axes") -> "Axes":
    edge = ax.get_xaxis_transform()
    if model.points is None and len(model.anchors) <= _MAX_TICKS:
        ax.vlines(model.anchors, 0, 0.04, transform=edge, color="black", label="anchors")
    if len(model.crossings):
        ax.vlines(
            model.crossings, 0, 1, transform=edge, colors="red", linestyles=":", label="crossings"
        )
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax


def _map(
    model: Model,
    ax: "Axes | None",
    function: Callable[[np.ndarray], Any],
    label: str,
    norm: str,
    sides: tuple[int, int],
    at: Any,
) -> "Axes":
    box = np.array(model.interval)
    if len(sides) != 2 or len(set(sides) & set(range(len(box)))) != 2:
        raise ValueError(
            f"sides must be two different parameters from 0 to {len(box) - 1}, not {sides}."
        )
    if model.points is not None:
        if at is not None:
            raise ValueError("A model of given points is drawn at all of them. Leave out at.")
        ax, (x, y) = given_or_new(ax), model.points[:, sides].T
        drawn: Any = ax.scatter(x, y, c=function(model.points), norm=norm)
    else:
        centre = box.mean(axis=1) if at is None else np.asarray(queries.parameters(model, at))
        x, y = np.meshgrid(*(np.linspace(low, high, _PIXELS) for low, high in box[list(sides)]))
        points = np.tile(centre, (x.size, 1))
        points[:, sides] = np.column_stack([x.ravel(), y.ravel()])
        ax, values = given_or_new(ax), np.reshape(function(points), x.shape)
        drawn = ax.pcolormesh(x, y, values, norm=norm, rasterized=True)
        ax.plot(*np.asarray(model.anchors)[:, sides].T, "k+", label="anchors")
    ax.figure.colorbar(drawn, ax=ax, label=label)
    ax.set(xlabel=f"parameter {sides[0]}", ylabel=f"parameter {sides[1]}")
    return ax
