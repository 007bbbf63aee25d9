"""Families of graphs on points in space."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from gfi._operators.edge_sets import Edges
from gfi._util import naming, validation
from gfi.families import timeline
from gfi.families.family import Family, Graph, checked_vertices

_REACH = 9  # standard deviations, beyond which a Gaussian is below rounding
_TREE = 12  # in more dimensions, a tree is slower than trying all pairs
_BLOCK = 2**22  # distances at one time
_CHOICES = 2**22  # of one point by another: copies do not raise their number above this


def moving_points(
    positions: Any,
    width: float,
    *,
    times: Any = None,
    kernel: str = "gaussian",
    kind: str = "combinatorial",
    regularization: float | None = None,
) -> Family:
    """Points at distance d, joined with a weight that falls with d / `width`.

    `positions` is a function of t that returns (n, dim), or a (T, n, dim) array at `times`. The
    "gaussian" kernel is exp(−d² / 2 width²). The "compact" one, (1 − d² / width²)⁴ up to d = width,
    keeps a large graph sparse.
    """
    validation.choice("kernel", kernel, ("gaussian", "compact"))
    width = validation.positive("width", width)
    where, interval, breakpoints = timeline.over_time(positions, times, "positions")

    def pairs(t: float, relative: bool) -> Graph:
        """The pairs above rounding, or above it `relative` to the nearest, and their d²."""
        points = where(t) / width
        tree, reach = KDTree(points), _REACH if kernel == "gaussian" else 1
        found = tree.query_pairs(reach + relative, output_type="ndarray")
        if relative and len(points) > 1:
            radii = np.hypot(tree.query(points, 2)[0][:, 1], reach)
            far = np.flatnonzero(radii > reach + 1)
            more = [
                (i, j)
                for i, near in zip(far, tree.query_ball_point(points[far], radii[far]))
                for j in near
                if i != j
            ]
            found = np.unique(np.r_[found, np.sort(more, axis=1)], axis=0) if more else found
        first, second = found.T
        return Edges(first, second, len(points)), ((points[first] - points[second]) ** 2).sum(
            axis=1
        )

    def logs(t: float) -> Graph:
        edges, squares = pairs(t, True)
        return edges, -squares / 2

    def graph(t: float) -> Graph:
        # Beside its degree, no weight is negligible under the normalized Laplacian.
        edges, squares = pairs(t, kind == "normalized" and kernel == "gaussian")
        return edges, np.exp(-squares / 2) if kernel == "gaussian" else (1 - squares) ** 4

    return Family(
        graph,
        kind,
        interval,
        breakpoints,
        regularization=regularization,
        _logs=logs if kernel == "gaussian" else None,
    )


def kernel_width(
    points: Any,
    *,
    neighbors: int = 10,
    kind: str = "combinatorial",
    regularization: float | None = None,
    vertices: Any = None,
) -> Family:
    """exp(−d² / 2t²) on the edges that join each of the (n, dim) points to its nearest `neighbors`.

    An edge is there if either end chose it. Copies of a point are joined to each other with the
    weight 1, and together count as one neighbour. A point that chooses one copy chooses them all,
    up to 2²² / (n (`neighbors` + 1)) of them and at least one, so that the graph stays sparse.

    Args:
        points: an (n, dim) array or DataFrame, or (n,) for points on a line.
        neighbors: how many other distinct points each point chooses, if there are that many.
        kind, regularization: the shift operator, as described in `gfi.families`.
        vertices: a name for each point. By default the index of a DataFrame.

    Returns:
        A family whose `interval` runs from 0.3 to 1.5 times the median length of an edge between
        distinct points, or from 0.3 to 1.5 if all points are equal. Any t > 0 may be fitted.

    Raises:
        ValueError: if a point is not finite, or `neighbors` is not between 1 and n − 1.

    >>> kernel_width([0, 0, 1], neighbors=1).adjacency(1.0).toarray().round(2).tolist()
    [[0.0, 1.0, 0.61], [1.0, 0.0, 0.61], [0.61, 0.61, 0.0]]
    """
    points, vertices = checked_points(points, vertices)
    neighbors = validation.integer("neighbors", neighbors, 1, len(points) - 1)
    edges, is_original = _neighbour_graph(points, neighbors)
    squares = squared_distances(points, edges.first, edges.second)

    def logs(t: float) -> Graph:
        return edges, squares / (-2 * validation.positive("The kernel width t", t) ** 2)

    proper = squares[is_original[edges.first] & is_original[edges.second] & (squares > 0)]
    median = float(np.median(np.sqrt(proper))) if proper.size else 1.0
    return Family(
        lambda t: (edges, np.exp(logs(t)[1])),
        kind,
        (0.3 * median, 1.5 * median),
        regularization=regularization,
        vertices=vertices,
        _logs=logs,
    )


def checked_points(points: Any, vertices: Any) -> tuple[np.ndarray, list | None]:
    """At least two points as a finite (n, dim) array, and their names."""
    if vertices is None and naming.is_pandas(points, "DataFrame"):
        vertices = list(points.index)
    points = np.asarray(points, dtype=float)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or len(points) < 2 or not points.size:
        raise ValueError(
            f"The points have shape {points.shape}. Pass an (n, dim) array of at least two points."
        )
    if not (finite := np.isfinite(points).all(axis=1)).all():
        raise ValueError(f"Point {finite.argmin()} is not finite. Remove NaN and infinite rows.")
    return points, checked_vertices(vertices, len(points))


def squared_distances(points: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """‖points[first] − points[second]‖², summed in the order of `scipy.spatial.distance.pdist`."""
    squares = np.zeros(len(first))
    for coordinate in np.ascontiguousarray(points.T):
        squares += (coordinate[first] - coordinate[second]) ** 2
    return squares


def _neighbour_graph(points: np.ndarray, neighbors: int) -> tuple[Edges, np.ndarray]:
    """The edges of `kernel_width`, and whether each point is the first of its copies."""
    n, seen = len(points), dict[bytes, int]()
    # Adding 0 turns −0 into 0.
    place = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in points + 0.0])
    order, rank = np.argsort(place, kind="stable"), np.empty(n, int)
    rank[order] = np.arange(n) - np.searchsorted(place[order], place[order])
    chosen = np.arange(len(seen))[:, None]
    if len(seen) > 1:
        chosen = np.c_[chosen, _nearest(points[rank == 0], min(neighbors, len(seen) - 1))]
    eligible = np.flatnonzero(rank < max(_CHOICES // (n * (neighbors + 1)), 1))
    copies = sp.csr_array((np.ones(len(eligible), bool), (place[eligible], eligible)))
    choice, other = copies[chosen[place].ravel()].nonzero()
    return Edges.from_pairs(np.c_[choice // chosen.shape[1], other], n)[0], rank == 0


def _nearest(points: np.ndarray, count: int) -> np.ndarray:
    """The `count` nearest others of each point."""
    if points.shape[1] <= _TREE:
        found = KDTree(points).query(points, count + 1)[1]
        others = np.argsort(found == np.arange(len(points))[:, None], axis=1, kind="stable")
        return np.take_along_axis(found, others[:, :count], axis=1)
    points, parts = points - points.mean(axis=0), []
    squares = (points**2).sum(axis=1)
    for rows in np.array_split(np.arange(len(points)), 1 + len(points) ** 2 // _BLOCK):
        distances = squares - 2 * points[rows] @ points.T
        distances[np.arange(len(rows)), rows] = np.inf
        parts.append(np.argpartition(distances, count - 1)[:, :count].copy())
    return np.concatenate(parts)
