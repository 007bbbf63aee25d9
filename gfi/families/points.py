"""Families of graphs on n points in space, whose weights fall with the distance d of two points.

In `moving_points`, the points move with t and the kernel is fixed. In `kernel_width`, the points
are fixed and t is the width of the kernel. Each defines a `Graph` at t, which is a pair (edges,
weights), and `Family` builds the Laplacian or the adjacency matrix from it.

A Gaussian weight underflows for points that are far apart. The normalized Laplacian depends only
on ratios of weights, and an underflow would isolate a point by mistake. So both functions also give
`Family` the logarithms of their weights.
"""

from __future__ import annotations  # so that help() shows the short names of the types

from collections.abc import Collection

import numpy as np
import numpy.typing as npt
from scipy.spatial import KDTree

from gfi._operators.edge_sets import Edges
from gfi._util import validation
from gfi._util.types import Times, Vertex
from gfi.families import _timeline
from gfi.families._point_clouds import nearest_neighbour_graph, squared_distances, validate_points
from gfi.families.family import Family, Graph

# At this many widths, a Gaussian has fallen to 3e-18 of its peak, which is below rounding.
_GAUSSIAN_CUTOFF = 9
# The default interval of `kernel_width`, in units of the median length of an edge. Rule of thumb.
_SMALLEST_WIDTH, _LARGEST_WIDTH = 0.3, 1.5


def moving_points(
    positions: _timeline.VertexVectorsOverTime,
    width: float,
    *,
    times: Times | None = None,
    kernel: str = "gaussian",
    kind: str = "combinatorial",
    regularization: float | None = None,
) -> Family:
    """Points that move with t, joined with weights that fall with their distance.

    For two points at the Euclidean distance d at time t, the two kernels give the weights::

        "gaussian"   w_ij(t) = exp(−d² / (2 width²))
        "compact"    w_ij(t) = max(1 − d² / width², 0)⁴

    The compact kernel joins only the points within one width of each other, and so keeps a large
    graph sparse. The Gaussian one leaves out only the weights that are below rounding.

    Args:
        positions: a function from t to (n, dim) coordinates, or a (T, n, dim) array of samples at
            `times`, between which the points move along straight lines.
        width: the width of the kernel, in the unit of the coordinates.
        times: T ≥ 2 distinct numbers or dates in any order, if `positions` holds samples.
        kernel: "gaussian" or "compact".
        kind: which matrix the family returns, as listed in `gfi.families`.
        regularization: τ of the regularized Laplacian. By default the mean degree, averaged over
            the range of `times`. If `positions` is a function, that kind requires it.

    Returns:
        A family. With `times`, its `interval` is their range and they are its `breakpoints`.
        Otherwise it has no interval. Calling it raises ValueError for a t outside the times, or if
        a position is not finite.

    Raises:
        ValueError: if `width` is not positive; if `times` comes with a function, is missing for an
            array, or is not one distinct time for each sample; or if `kernel`, `kind` or
            `regularization` is not valid.
        TypeError: if `width` is not a number.

    Example:
        Two points on a line are at the distance t, so their weight is exp(−t² / 2).

        >>> import gfi
        >>> family = gfi.families.moving_points(lambda t: [[0.0], [t]], width=1.0)
        >>> [round(float(family.adjacency(t)[0, 1]), 3) for t in (0, 1, 2)]
        [1.0, 0.607, 0.135]
    """
    validation.require_choice("kernel", kernel, ("gaussian", "compact"))
    width = validation.as_positive("width", width)
    # `trajectory.at(t)` gives the (n, dim) positions, from the function or from the samples.
    trajectory = _timeline.as_trajectory(positions, times, argument="positions")
    is_gaussian = kernel == "gaussian"

    def edges_and_squares(t: float, *, relative_cutoff: bool) -> Graph:
        """The edges at t, and d² / width² for each.

        With `relative_cutoff`, a weight is only left out if it is negligible beside the largest one
        at each of its two points, and not merely beside 1.
        """
        points = trajectory.at(t) / width
        if relative_cutoff:
            pairs = _pairs_within_relative_cutoff(points)
        else:
            cutoff = _GAUSSIAN_CUTOFF if is_gaussian else 1
            pairs = KDTree(points).query_pairs(cutoff, output_type="ndarray")
        first, second = pairs.T
        edges = Edges(first, second, len(points))
        return edges, ((points[first] - points[second]) ** 2).sum(axis=1)

    def graph(t: float) -> Graph:
        edges, squares = edges_and_squares(t, relative_cutoff=is_gaussian and kind == "normalized")
        return edges, np.exp(-squares / 2) if is_gaussian else (1 - squares) ** 4

    def log_graph(t: float) -> Graph:
        edges, squares = edges_and_squares(t, relative_cutoff=True)
        return edges, -squares / 2

    return Family(
        _graph=graph,
        kind=kind,
        interval=trajectory.interval,
        breakpoints=trajectory.breakpoints,
        regularization=regularization,
        _log_graph=log_graph if is_gaussian else None,
    )


def _pairs_within_relative_cutoff(points: np.ndarray) -> np.ndarray:
    """The (m, 2) pairs i < j whose Gaussian weight matters in the normalized Laplacian.

    That Laplacian divides by the degrees, so even a tiny weight matters if it is among the largest
    of its point. If the nearest neighbour of a point is at the distance d, the point's weights fall
    below rounding, relative to the largest, at the radius √(d² + cutoff²).

    The `points` are in units of the kernel's width.
    """
    tree = KDTree(points)
    # One search, with a radius a little above the cutoff, serves all points but the remote ones.
    common_radius = _GAUSSIAN_CUTOFF + 1
    pairs = tree.query_pairs(common_radius, output_type="ndarray")
    if len(points) <= 1:
        return pairs
    nearest_distances = tree.query(points, k=2)[0][:, 1]  # Column 0 is the distance to itself.
    radii = np.hypot(nearest_distances, _GAUSSIAN_CUTOFF)
    remote = np.flatnonzero(radii > common_radius)
    remote_pairs = [
        (i, j)
        for i, neighbours in zip(remote, tree.query_ball_point(points[remote], radii[remote]))
        for j in neighbours
        if i != j
    ]
    if not remote_pairs:
        return pairs
    return np.unique(np.r_[pairs, np.sort(remote_pairs, axis=1)], axis=0)


def kernel_width(
    points: npt.ArrayLike,
    *,
    neighbors: int = 10,
    kind: str = "combinatorial",
    regularization: float | None = None,
    vertices: Collection[Vertex] | None = None,
) -> Family:
    """A graph of nearest neighbours, with Gaussian weights whose width is the parameter t.

    Each point chooses its nearest `neighbors`, and two points share an edge if either chose the
    other. The edges do not depend on t. An edge of the Euclidean length d has the weight::

        w_ij(t) = exp(−d² / (2t²))

    Copies of a point are joined to each other with the weight 1, and together count as one
    neighbour. A point that chooses one copy chooses them all. To keep the graph sparse, that is
    limited to the first 2²² / (n · (neighbors + 1)) copies, but at least one.

    Args:
        points: an (n, dim) array or DataFrame, or (n,) for points on a line.
        neighbors: how many other distinct points each point chooses, if there are that many.
        kind: which matrix the family returns, as listed in `gfi.families`.
        regularization: τ of the regularized Laplacian. By default the mean degree, averaged over
            the family's interval.
        vertices: a name for each point. By default the index of a DataFrame.

    Returns:
        A family whose `interval` runs from 0.3 to 1.5 times the median length of an edge between
        distinct points, or from 0.3 to 1.5 if all points are equal. Any t > 0 may be fitted.
        Calling the family raises ValueError for any other t.

    Raises:
        ValueError: if there are fewer than two points, or one is not finite; if `neighbors` is not
            between 1 and n − 1; if `vertices` does not name each point once; or if `kind` or
            `regularization` is not valid.
        TypeError: if `neighbors` is not an integer.

    Example:
        The points at 0 and 1 choose each other, and the point at 3 chooses the one at 1.

        >>> import gfi
        >>> family = gfi.families.kernel_width([0, 1, 3], neighbors=1)
        >>> family.adjacency(1.0).toarray().round(2).tolist()
        [[0.0, 0.61, 0.0], [0.61, 0.0, 0.14], [0.0, 0.14, 0.0]]
    """
    points, vertices = validate_points(points, vertices)
    neighbors = validation.as_integer("neighbors", neighbors, low=1, high=len(points) - 1)
    edges, is_first_copy = nearest_neighbour_graph(points, neighbors)
    squared_lengths = squared_distances(points, edges.first, edges.second)

    def log_weights(t: float) -> np.ndarray:
        return squared_lengths / (-2 * validation.as_positive("The kernel width t", t) ** 2)

    # Copies must not sway the median, so it counts only the edges between first copies.
    is_counted = is_first_copy[edges.first] & is_first_copy[edges.second] & (squared_lengths > 0)
    median = float(np.median(np.sqrt(squared_lengths[is_counted]))) if is_counted.any() else 1.0
    return Family(
        _graph=lambda t: (edges, np.exp(log_weights(t))),
        kind=kind,
        interval=(_SMALLEST_WIDTH * median, _LARGEST_WIDTH * median),
        regularization=regularization,
        vertices=vertices,
        _log_graph=lambda t: (edges, log_weights(t)),
    )
