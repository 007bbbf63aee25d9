"""Pictures of a model and of signals. Each draws on `ax`, or on a new figure, and returns it."""

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from gfi import _checks, _names, graphs, queries
from gfi.model import Model
from gfi.solvers.lowest import lowest_eigenpairs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["eigenvalues", "error_estimate", "signal"]

_POINTS = 600
_MAX_TICKS = 200  # more anchors than this would draw a solid bar
_SPRING = 1000  # the largest graph for a force-directed layout
_MAX_EDGES = 50_000


def eigenvalues(model: Model, ax: "Axes | None" = None) -> "Axes":
    """The lowest k eigenvalues over t, with the anchors and the crossings."""
    ax, t = _axes(ax), np.linspace(model.interval[0], model.interval[1], _POINTS)
    ax.plot(t, queries.eigenvalues(model, t), linewidth=1.2)
    ax.set(xlabel="t", ylabel="eigenvalue")
    return _mark(model, ax)


def error_estimate(model: Model, ax: "Axes | None" = None) -> "Axes":
    """The estimated d_F over t, against the tolerance. No peak is too narrow to show."""
    steps: Any = model._estimate
    ax, errors = _axes(ax), np.maximum(steps.errors, np.finfo(steps.errors.dtype).eps)
    ax.step(
        np.r_[steps.starts, model.interval[1]],
        np.r_[errors, errors[-1]],
        where="post",
        label="estimate",
    )
    ax.axhline(model.tol, color="black", linestyle="--", linewidth=1, label="tol")
    ax.set(xlabel="t", ylabel="$d_F$", yscale="log")
    return _mark(model, ax)


def signal(
    adjacency: Any, values: Any, positions: Any = None, ax: "Axes | None" = None, **style: Any
) -> "Axes":
    """A signal (n,) as colours on the vertices, at the (n, 2) `positions` or in a layout.

    `style` goes to `Axes.scatter`. The edges of a very large graph are left out.
    """
    from matplotlib.collections import LineCollection

    matrix = abs(sp.csr_array(graphs.adjacency(adjacency)))
    n, names = matrix.shape[0], _names.named(adjacency)[1]
    values = np.asarray(
        _checks.signal(_names.arranged(values, _names.Names(names) if names else None, n), n)
    )
    positions = _layout(matrix) if positions is None else np.asarray(positions, dtype=float)
    if values.ndim != 1 or positions.shape != (n, 2):
        raise ValueError(f"Pass one signal of shape ({n},), and positions of shape ({n}, 2).")
    ax, edges = _axes(ax), np.column_stack(sp.triu(matrix, 1).nonzero())
    if len(edges) <= _MAX_EDGES:
        fade = min(0.6, 20 / max(len(edges), 1) ** 0.6)
        ax.add_collection(
            LineCollection(
                list(positions[edges]), colors="grey", linewidths=0.5, alpha=fade, zorder=1
            )
        )
    style = {"s": np.clip(6000 / n, 0.2, 80), "linewidths": 0, "zorder": 2} | style
    points = ax.scatter(positions[:, 0], positions[:, 1], c=values, **style)
    ax.figure.colorbar(points, ax=ax, shrink=0.7)
    ax.set_axis_off()
    return ax


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot  # slow to import, and it picks a backend

    return pyplot.subplots(layout="constrained")[1]


def _mark(model: Model, ax: "Axes") -> "Axes":
    edge = ax.get_xaxis_transform()
    if len(model.anchors) <= _MAX_TICKS:
        ax.vlines(model.anchors, 0, 0.04, transform=edge, color="black", label="anchors")
    if len(model.crossings):
        ax.vlines(
            model.crossings, 0, 1, transform=edge, colors="red", linestyles=":", label="crossings"
        )
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax


def _layout(matrix: sp.csr_array) -> np.ndarray:
    if matrix.shape[0] > _SPRING:
        count = sp.csgraph.connected_components(matrix)[0]
        if count > 1:
            raise ValueError(
                f"This large graph has {count} components. Pass positions, or plot one of them."
            )
        return np.asarray(lowest_eigenpairs(graphs.laplacian(matrix), 3).vectors)[:, 1:]
    import networkx  # slow to import

    places = networkx.spring_layout(
        networkx.from_scipy_sparse_array(matrix / (matrix.max() or 1)), seed=0
    )
    return np.array([places[vertex] for vertex in range(matrix.shape[0])])
