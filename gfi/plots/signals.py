"""Pictures of values on vertices and on edges."""

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from gfi import graphs
from gfi._operators.edge_sets import Edges
from gfi._solvers.lowest import lowest_eigenpairs
from gfi._util import naming, validation
from gfi.plots._axes import given_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SPRING = 1000  # the largest graph for a force-directed layout
_MAX_EDGES = 50_000


def signal(
    adjacency: Any, values: Any, positions: Any = None, ax: "Axes | None" = None, **style: Any
) -> "Axes":
    """A signal (n,) as colours on the vertices, at the (n, 2) `positions` or in a layout.

    `style` goes to `Axes.scatter`. The edges of a very large graph are left out.
    """
    from matplotlib.collections import LineCollection

    matrix = abs(sp.csr_array(graphs.adjacency(adjacency)))
    n, names = matrix.shape[0], naming.named(adjacency)[1]
    vertices = naming.Names(names) if names else None
    values = np.asarray(validation.signal(naming.arranged(values, vertices, n), n))
    positions = _layout(matrix) if positions is None else naming.arranged(positions, vertices, n)
    positions = np.asarray(positions, dtype=float)
    if values.ndim != 1 or positions.shape != (n, 2):
        raise ValueError(f"Pass one signal of shape ({n},), and positions of shape ({n}, 2).")
    ax, edges = given_or_new(ax), np.column_stack(sp.triu(matrix, 1).nonzero())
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


def flow(edges: Any, values: Any, positions: Any = None, ax: "Axes | None" = None) -> "Axes":
    """A flow (m,) as arrows on the (m, 2) `edges`. A negative value runs against its edge."""
    from matplotlib.collections import LineCollection

    (edges, n), values = Edges.checked(edges, None), np.asarray(values, float)
    if positions is None:
        half = sp.csr_array((np.ones(len(edges)), edges.T), (n, n))
        positions = _layout(half + half.T)
    positions = np.asarray(positions, float)
    if values.shape != edges.shape[:1] or positions.shape[1:] != (2,) or len(positions) < n:
        raise ValueError(f"Pass a flow of shape ({len(edges)},), and positions of shape ({n}, 2).")
    ax, ends = given_or_new(ax), positions[edges]
    ax.add_collection(LineCollection(list(ends), colors="lightgrey", linewidths=0.5, zorder=1))
    arrows = (ends[:, 1] - ends[:, 0]) * (values / (np.abs(values).max() or 1))[:, None]
    style: Any = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "middle", "zorder": 2}
    ax.figure.colorbar(
        ax.quiver(*ends.mean(axis=1).T, *arrows.T, np.abs(values), **style), ax=ax, shrink=0.7
    )
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def clusters(t: Any, labels: Any, ax: "Axes | None" = None) -> "Axes":
    """Who moves: a row for each vertex, in the colours of its (T, n) `labels`, and white if absent.

    The vertices are sorted by the cluster in which they spend most time.
    """
    from matplotlib import colormaps

    t, labels = np.asarray(t), np.asarray(labels)
    if labels.ndim != 2 or t.shape != labels.shape[:1] or labels.dtype.kind not in "iu":
        raise ValueError(
            "Pass T values of t, and the (T, n) labels that gfi.cluster gives for them."
        )
    count = max(labels.max() + 1, 1)
    usual = np.stack([(labels == each).sum(axis=0) for each in range(count)]).argmax(axis=0)
    ordered = labels[:, np.lexsort((*labels[::-1], usual))].T
    colours = colormaps["tab10" if count <= 10 else "tab20" if count <= 20 else "turbo"]
    ax = given_or_new(ax)
    limits: Any = {"vmin": -0.5, "vmax": (colours.N if count <= 20 else count) - 0.5}
    ax.pcolormesh(
        t,
        np.arange(len(ordered)),
        np.ma.masked_less(ordered, 0),
        cmap=colours,
        rasterized=True,
        **limits,
    )
    ax.set(xlabel="t", ylabel="vertices, by their usual cluster")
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
