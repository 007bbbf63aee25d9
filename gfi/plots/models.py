"""Pictures of a fitted model: its eigenvalues, its gap and its error estimate.

A model of one parameter is drawn as curves over t. A model of several parameters is drawn as a
colour map over two of them, which the argument `sides` chooses. A model that was fitted at given
points is drawn only at those points.

The pictures mark the model's anchors, which are the parameters at which the full eigenproblem was
solved. The curves also mark its crossings, where eigenvalues k and k + 1 meet. d_F is the Frobenius
distance between the model's projector on the lowest k eigenvectors and the true one.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from jax.typing import ArrayLike

from gfi._model import queries, query_arguments
from gfi._model.eigenpair_tables import Eigenvalues
from gfi._model.estimates import TabulatedEstimate
from gfi._model.model import Model
from gfi._util.types import AnyArray
from gfi.plots._axes import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection

# The model is evaluated at this many values along a curve, and along each side of a colour map.
_CURVE_RESOLUTION = 600
_MAP_RESOLUTION = 41
# More ticks for anchors than this would merge into a solid bar, and more dots into a thick line.
_MAX_MARKERS = 200
_ANCHOR_TICK_HEIGHT = 0.04  # as a fraction of the height of the axes


def eigenvalues(
    model: Model,
    ax: "Axes | None" = None,
    *,
    index: int = -1,
    sides: tuple[int, int] = (0, 1),
    at: ArrayLike | None = None,
) -> "Axes":
    """Plot the lowest k eigenvalues of a model.

    With one parameter, each eigenvalue is a curve over t. Black ticks mark the anchors, where the
    full eigenproblem was solved, if there are at most 200. Dotted red lines mark the crossings of
    eigenvalues k and k + 1. With several parameters, one eigenvalue is drawn as a colour map over
    two of them. A model that was fitted at given points is drawn at all of those, without anchors.

    Args:
        model: a model from `gfi.fit`.
        ax: the axes to draw on. By default those of a new figure.
        index: with several parameters, which eigenvalue to draw, counted from 0. By default the
            highest of the k.
        sides: with several parameters, the indices of the two on the horizontal and vertical axes.
        at: for a model over a box, a point in it that fixes the other parameters. By default the
            centre of the box.

    Returns:
        The axes.

    Raises:
        ValueError: with several parameters, if `sides` are not two different ones, or if `at` is
            not a point in the box or is given for a model that was fitted at given points.
        IndexError: with several parameters, if `index` is out of range.

    Example:
        >>> import gfi
        >>> import matplotlib.pyplot as plt
        >>> import numpy as np
        >>> model = gfi.fit(lambda t: np.diag([t, 2 * t, 9]), 2, at=[1, 2, 3], tol=1e-3)
        >>> ax = gfi.plots.eigenvalues(model)
        >>> [line.get_ydata().round(3).tolist() for line in ax.lines]
        [[1.0, 2.0, 3.0], [2.0, 4.0, 6.0]]
        >>> plt.close(ax.figure)
    """
    if _has_several_parameters(model):
        number = range(model.k)[index] + 1  # counted from 1, also for a negative index
        return _draw_colour_map(
            model,
            ax,
            lambda points: queries.eigenvalues(model, points)[:, index],
            label=f"eigenvalue {number}",
            scale="linear",
            sides=sides,
            at=at,
        )
    ax = axes_or_new(ax)
    t = model.points
    if t is None:
        t = np.linspace(model.interval[0], model.interval[1], _CURVE_RESOLUTION)
    marker = "." if len(t) <= _MAX_MARKERS else None
    ax.plot(t, queries.eigenvalues(model, t), linewidth=1.2, marker=marker, markersize=4)
    ax.set(xlabel="t", ylabel="eigenvalue")
    _mark_anchors_and_crossings(model, ax)
    return ax


def gap(
    model: Model,
    ax: "Axes | None" = None,
    *,
    sides: tuple[int, int] = (0, 1),
    at: ArrayLike | None = None,
) -> "Axes":
    """Plot the gap after eigenvalue k as a colour map over two of a model's parameters.

    The gap is `λ_{k+1} − λ_k`. Where it closes, the filter jumps. A model that was fitted at given
    points is drawn at all of those. With one parameter, fit k + 1 eigenvalues and use
    `gfi.plots.eigenvalues` instead.

    Args:
        model: a model of several parameters from `gfi.fit`, with k < n.
        ax: the axes to draw on. By default those of a new figure.
        sides: the indices of the two parameters on the horizontal and vertical axes.
        at: for a model over a box, a point in it that fixes the other parameters. By default the
            centre of the box.

    Returns:
        The axes.

    Raises:
        ValueError: if the model has only one parameter, or k = n; if `sides` are not two different
            parameters; or if `at` is not a point in the box or is given for a model that was fitted
            at given points.

    Example:
        >>> import gfi
        >>> import matplotlib.pyplot as plt
        >>> import numpy as np
        >>> model = gfi.fit(lambda p: np.diag([p[0], p[1], 9]), 1, at=[[0, 2], [1, 4]], tol=1e-3)
        >>> ax = gfi.plots.gap(model)
        >>> ax.collections[0].get_array().round(3).tolist()
        [2.0, 3.0]
        >>> plt.close(ax.figure)
    """
    if not _has_several_parameters(model) or model.k == model.n:
        raise ValueError(
            "gap needs a model over a box, or at points of several parameters, with k < n. With "
            "one parameter, fit k + 1 eigenvalues and draw them with gfi.plots.eigenvalues."
        )

    def gaps(points: np.ndarray) -> AnyArray:
        if isinstance(model._operator, Eigenvalues):
            # The model was fitted at given points. It stores their gaps, and all are drawn.
            return model._operator.gaps
        # A model over a box solves a small eigenproblem at each point, which has more than k pairs.
        one_more = replace(model, k=model.k + 1)
        return np.diff(queries.eigenvalues(one_more, points))[:, -1]

    return _draw_colour_map(
        model, ax, gaps, label="gap after k", scale="linear", sides=sides, at=at
    )


def error_estimate(
    model: Model,
    ax: "Axes | None" = None,
    *,
    sides: tuple[int, int] = (0, 1),
    at: ArrayLike | None = None,
) -> "Axes":
    """Plot a model's estimate of its error, on a logarithmic scale.

    The error d_F is the Frobenius distance between the model's projector on the lowest k
    eigenvectors and the true one. An estimate below machine precision is drawn at that precision.

    With one parameter, the estimate is a step function of t, beside a dashed line at the tolerance.
    Every step is drawn, so no peak is too narrow to show. Anchors and crossings are marked as in
    `gfi.plots.eigenvalues`. With several parameters, the estimate is a colour map over two of them.
    A model that was fitted at given points is drawn at all of those.

    Args:
        model: a model from `gfi.fit`.
        ax: the axes to draw on. By default those of a new figure.
        sides: with several parameters, the indices of the two on the horizontal and vertical axes.
        at: for a model over a box, a point in it that fixes the other parameters. By default the
            centre of the box.

    Returns:
        The axes.

    Raises:
        ValueError: with several parameters, if `sides` are not two different ones, or if `at` is
            not a point in the box or is given for a model that was fitted at given points.

    Example:
        >>> import gfi
        >>> import matplotlib.pyplot as plt
        >>> import numpy as np
        >>> model = gfi.fit(lambda t: np.diag([t, 2 * t, 9]), 2, at=[1, 2, 3], tol=1e-3)
        >>> ax = gfi.plots.error_estimate(model)
        >>> estimate, tolerance = (line.get_ydata() for line in ax.lines)
        >>> bool(max(estimate) < tolerance[0])
        True
        >>> plt.close(ax.figure)
    """
    eps = np.finfo(model._zero.dtype).eps  # A logarithmic scale cannot show an estimate of 0.
    if _has_several_parameters(model):
        return _draw_colour_map(
            model,
            ax,
            lambda points: queries.error_estimate(model, points).clip(eps),
            label="$d_F$",
            scale="log",
            sides=sides,
            at=at,
        )
    steps = model._estimate
    assert isinstance(
        steps, TabulatedEstimate
    )  # Only a model over a box has another kind of estimate.
    ax = axes_or_new(ax)
    errors = np.maximum(steps.errors, eps)
    if model.points is None:
        # Repeating the last value at the end of the interval gives the last step its width.
        step_ends = np.r_[steps.starts, model.interval[1]]
        ax.step(step_ends, np.r_[errors, errors[-1]], where="post", label="estimate")
    else:
        ax.plot(model.points, errors, ".", label="estimate")
    ax.axhline(model.tol, color="black", linestyle="--", linewidth=1, label="tol")
    ax.set(xlabel="t", ylabel="$d_F$", yscale="log")
    _mark_anchors_and_crossings(model, ax)
    return ax


def _has_several_parameters(model: Model) -> bool:
    """Whether the model's parameter is a vector, which has a shape, rather than a number."""
    return bool(model._point_shape)


def _mark_anchors_and_crossings(model: Model, ax: "Axes") -> None:
    """Add ticks at the anchors, lines at the crossings and a legend to a plot over t."""
    # With this transform, x is a value of t, and y runs from 0 at the bottom to 1 at the top.
    transform = ax.get_xaxis_transform()
    if model.points is None and len(model.anchors) <= _MAX_MARKERS:
        height = _ANCHOR_TICK_HEIGHT
        ax.vlines(model.anchors, 0, height, transform=transform, color="black", label="anchors")
    if len(model.crossings):
        ax.vlines(
            model.crossings,
            0,
            1,
            transform=transform,
            colors="red",
            linestyles=":",
            label="crossings",
        )
    labelled_artists, _ = ax.get_legend_handles_labels()
    if labelled_artists:
        ax.legend(fontsize="small")


def _draw_colour_map(
    model: Model,
    ax: "Axes | None",
    quantity: Callable[[np.ndarray], AnyArray],
    *,
    label: str,
    scale: str,
    sides: tuple[int, int],
    at: ArrayLike | None,
) -> "Axes":
    """Draw a quantity in colour, over two of a model's d parameters.

    A model over a box is evaluated on a grid, and its anchors are projected onto it. For a
    model that was fitted at given points, each point gets a dot, whatever its other coordinates.

    Args:
        model: a model of several parameters.
        ax: the axes to draw on, or None for a new figure.
        quantity: maps (T, d) points to the T values to draw.
        label: the label of the colour bar.
        scale: "linear" or "log", for the colours.
        sides: the indices of the parameters on the horizontal and the vertical axis.
        at: the point that fixes the other parameters of the grid, or None for the box's centre.
    """
    box = np.array(model.interval)  # (d, 2), with the range of each parameter
    valid_sides = set(sides) & set(range(len(box)))
    if len(sides) != 2 or len(valid_sides) != 2:
        raise ValueError(
            f"sides must be two different parameters from 0 to {len(box) - 1}, not {sides}."
        )
    colours: Collection
    if model.points is not None:
        if at is not None:
            raise ValueError("A model of given points is drawn at all of them. Leave out at.")
        ax = axes_or_new(ax)
        x, y = model.points[:, sides].T
        colours = ax.scatter(x, y, c=quantity(model.points), norm=scale)
    else:
        fixed_point = (
            box.mean(axis=1) if at is None else np.asarray(query_arguments.as_query_t(model, at))
        )
        ticks = [np.linspace(low, high, _MAP_RESOLUTION) for low, high in box[list(sides)]]
        x, y = np.meshgrid(*ticks)
        points = np.tile(fixed_point, (x.size, 1))
        points[:, sides] = np.column_stack([x.ravel(), y.ravel()])
        ax = axes_or_new(ax)
        values = np.reshape(quantity(points), x.shape)
        colours = ax.pcolormesh(x, y, values, norm=scale, rasterized=True)
        anchor_x, anchor_y = np.asarray(model.anchors)[:, sides].T
        ax.plot(anchor_x, anchor_y, "k+", label="anchors")
    ax.figure.colorbar(colours, ax=ax, label=label)
    ax.set(xlabel=f"parameter {sides[0]}", ylabel=f"parameter {sides[1]}")
    return ax
