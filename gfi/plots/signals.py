"""Pictures of values on a graph of n vertices and m edges.

`signal` draws a value on each vertex, and `flow` a value on each edge. Both lay the graph out in
the plane unless the caller has positions. `clusters` draws the cluster of each vertex over t.
"""

from __future__ import annotations  # so that help() shows the short names of the types

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt
import scipy.sparse as sp

from gfi import graphs
from gfi._operators.edge_sets import Edges
from gfi._solvers.lowest import lowest_eigenpairs
from gfi._util import naming, validation
from gfi._util.types import GraphLike, Times
from gfi.plots._axes import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A force-directed layout is slow for more vertices than this, and drawing is slow for more edges
# than this. Both are rules of thumb.
_MAX_VERTICES_FOR_SPRING_LAYOUT = 1000
_MAX_DRAWN_EDGES = 50_000


def signal(
    adjacency: GraphLike,
    values: npt.ArrayLike | Mapping[Any, float],
    positions: npt.ArrayLike | Mapping[Any, npt.ArrayLike] | None = None,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Draw a graph with a signal as the colours of its vertices.

    The edges are grey lines. They are left out if there are more than 50,000.

    Args:
        adjacency: the graph, in any of the forms that `gfi.graphs` lists.
        values: (n,) finite numbers, or a mapping or a Series that names the vertices.
        positions: (n, 2) coordinates, or a mapping or a DataFrame that names the vertices. By
            default, a graph of up to 1,000 vertices gets a force-directed layout. A larger one is
            laid out by the second and third eigenvectors of its Laplacian.
        ax: the axes to draw on. By default those of a new figure.
        style: further keyword arguments for Matplotlib's `Axes.scatter`, such as `cmap` or `s`.

    Returns:
        The axes.

    Raises:
        ValueError: if the graph is not symmetric and finite; if `values` or `positions` has the
            wrong shape, lacks a vertex or names an unknown one; if a value is not finite; or if a
            graph of more than 1,000 vertices is not connected and has no `positions`.

    Warns:
        UserWarning: if a pandas object is taken in the order of its rows although its index might
            have been meant as names.

    Example:
        >>> import gfi
        >>> import matplotlib.pyplot as plt
        >>> path = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
        >>> ax = gfi.plots.signal(path, [1, 0, -1], positions=[[0, 0], [1, 1], [2, 0]])
        >>> edges, vertices = ax.collections
        >>> len(edges.get_segments()), vertices.get_array().tolist()
        (2, [1.0, 0.0, -1.0])
        >>> plt.close(ax.figure)
    """
    from matplotlib.collections import LineCollection

    matrix = abs(sp.csr_array(graphs.adjacency(adjacency)))
    n = matrix.shape[0]
    vertices = naming.matrix_and_names(adjacency)[1]
    names = naming.Names(vertices) if vertices else None
    values = np.asarray(validation.as_signal(naming.in_row_order(values, names, n), n))
    coordinates = np.asarray(
        _layout(matrix) if positions is None else naming.in_row_order(positions, names, n),
        dtype=float,
    )
    if values.ndim != 1 or coordinates.shape != (n, 2):
        raise ValueError(f"Pass one signal of shape ({n},), and positions of shape ({n}, 2).")

    # In a larger graph, the edges are fainter and the dots smaller. The numbers are rules of thumb.
    ax = axes_or_new(ax)
    edges = np.column_stack(sp.triu(matrix, 1).nonzero())
    if len(edges) <= _MAX_DRAWN_EDGES:
        opacity = min(0.6, 20 / max(len(edges), 1) ** 0.6)
        segments = list(coordinates[edges])
        ax.add_collection(
            LineCollection(segments, colors="grey", linewidths=0.5, alpha=opacity, zorder=1)
        )
    dot_area = np.clip(6000 / n, 0.2, 80)
    style = {"s": dot_area, "linewidths": 0, "zorder": 2} | style
    dots = ax.scatter(coordinates[:, 0], coordinates[:, 1], c=values, **style)
    ax.figure.colorbar(dots, ax=ax, shrink=0.7)
    ax.set_axis_off()
    return ax


def flow(
    edges: npt.ArrayLike,
    values: npt.ArrayLike,
    positions: npt.ArrayLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a flow as an arrow on each edge of a graph.

    An arrow covers the fraction `|value| / max |values|` of its edge, and its colour shows the
    absolute value.

    Args:
        edges: (m, 2) vertex indices. An edge points from its first vertex to its second.
        values: the (m,) flow along the edges. A negative value runs against its edge.
        positions: (n, 2) coordinates of the vertices. By default the graph is laid out as in
            `gfi.plots.signal`.
        ax: the axes to draw on. By default those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: if `edges` is not an (m, 2) array of integers from 0; if `values` or `positions`
            has the wrong shape; or if a graph of more than 1,000 vertices is not connected and has
            no `positions`.

    Example:
        The second edge points up, but its flow is negative and half as strong as the first.

        >>> import gfi
        >>> import matplotlib.pyplot as plt
        >>> ax = gfi.plots.flow([[0, 1], [1, 2]], [2, -1], positions=[[0, 0], [1, 0], [1, 1]])
        >>> lines, arrows = ax.collections
        >>> arrows.V.tolist()  # the vertical components
        [0.0, -0.5]
        >>> plt.close(ax.figure)
    """
    from matplotlib.collections import LineCollection

    edges, n = Edges.validate_pairs(edges, None)
    values = np.asarray(values, float)
    if positions is None:
        directed = sp.csr_array((np.ones(len(edges)), edges.T), (n, n))
        positions = _layout(directed + directed.T)
    positions = np.asarray(positions, float)
    if values.shape != (len(edges),) or positions.shape[1:] != (2,) or len(positions) < n:
        raise ValueError(f"Pass a flow of shape ({len(edges)},), and positions of shape ({n}, 2).")

    ax = axes_or_new(ax)
    segments = positions[edges]  # (m, 2, 2): the edge, its two ends, and their two coordinates
    ax.add_collection(LineCollection(list(segments), colors="lightgrey", linewidths=0.5, zorder=1))
    relative_flow = values / (np.abs(values).max() or 1)
    x, y = segments.mean(axis=1).T
    dx, dy = ((segments[:, 1] - segments[:, 0]) * relative_flow[:, None]).T
    # These options measure an arrow in the coordinates of the data, and centre it on its edge.
    arrows = ax.quiver(
        x,
        y,
        dx,
        dy,
        np.abs(values),
        angles="xy",
        scale_units="xy",
        scale=1,
        pivot="middle",
        zorder=2,
    )
    ax.figure.colorbar(arrows, ax=ax, shrink=0.7)
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def clusters(t: Times, labels: npt.ArrayLike, ax: "Axes | None" = None) -> "Axes":
    """Show how the vertices move between clusters as t changes.

    The picture has a row for each vertex and a column for each t, in the colour of the cluster. The
    rows are sorted by the cluster that each vertex is in most often, so a vertex that moves stands
    out against its neighbours.

    Args:
        t: the T values on the horizontal axis.
        labels: the (T, n) integer labels that `gfi.cluster` returns for them. A negative label
            means that the vertex is in no cluster, and is left blank.
        ax: the axes to draw on. By default those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: if `labels` is not a (T, n) array of integers, with a row for each t.

    Example:
        Vertex 0 is mostly in cluster 1, so its row comes last.

        >>> import gfi
        >>> import matplotlib.pyplot as plt
        >>> ax = gfi.plots.clusters([0, 1, 2], [[1, 0], [1, 0], [0, 0]])
        >>> ax.collections[0].get_array().tolist()
        [[0, 0, 0], [1, 1, 0]]
        >>> plt.close(ax.figure)
    """
    from matplotlib import colormaps

    t, labels = np.asarray(t), np.asarray(labels)
    if labels.ndim != 2 or t.shape != labels.shape[:1] or labels.dtype.kind not in "iu":
        raise ValueError(
            "Pass T values of t, and the (T, n) labels that gfi.cluster gives for them."
        )
    num_clusters = max(labels.max() + 1, 1)
    visits = np.stack([(labels == cluster).sum(axis=0) for cluster in range(num_clusters)])
    usual_cluster = visits.argmax(axis=0)
    # `lexsort` sorts by its last key first: by the usual cluster, then by the label at each t.
    rows = labels[:, np.lexsort((*labels[::-1], usual_cluster))].T

    if num_clusters <= 20:
        colour_map = colormaps["tab10" if num_clusters <= 10 else "tab20"]
        num_colours = colour_map.N  # Cluster i gets colour i of the palette.
    else:
        colour_map = colormaps["turbo"]
        num_colours = num_clusters  # The clusters are spread over a continuous map.
    ax = axes_or_new(ax)
    ax.pcolormesh(
        t,
        np.arange(len(rows)),
        np.ma.masked_less(rows, 0),
        cmap=colour_map,
        rasterized=True,
        vmin=-0.5,
        vmax=num_colours - 0.5,
    )
    ax.set(xlabel="t", ylabel="vertices, by their usual cluster")
    return ax


def _layout(adjacency: sp.csr_array) -> np.ndarray:
    """(n, 2) positions for the vertices of a graph whose weights are not negative."""
    n = adjacency.shape[0]
    if n > _MAX_VERTICES_FOR_SPRING_LAYOUT:
        # The spectral layout takes the two Laplacian eigenvectors after the constant one. With
        # several components, it would shrink some of them to points.
        num_components = sp.csgraph.connected_components(adjacency)[0]
        if num_components > 1:
            raise ValueError(
                f"This large graph has {num_components} components, so it cannot be laid out "
                "automatically. Pass positions, or plot one of the components."
            )
        return np.asarray(lowest_eigenpairs(graphs.laplacian(adjacency), 3).vectors)[:, 1:]
    import networkx  # slow to import

    graph = networkx.from_scipy_sparse_array(adjacency / (adjacency.max() or 1))
    positions = networkx.spring_layout(graph, seed=0)
    return np.array([positions[vertex] for vertex in range(n)])
