"""Families of graphs on points in space."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from gfi import _checks, _names
from gfi._edges import Edges
from gfi.families import timeline
from gfi.families.family import Family, Graph, checked_vertices

_REACH = 9  # standard deviations, beyond which a Gaussian is below rounding
_TREE = 12  # in more dimensions, a tree is slower than trying all pairs
_BLOCK = 2**22  # distances at one time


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
    _checks.choice("kernel", kernel, ("gaussian", "compact"))
    width = _checks.positive("width", width)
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

    An edge is there if either end chose it. The family's `interval` runs from 0.3 to 1.5 times the
    median length of an edge, and any t > 0 may be fitted.
    """
    if vertices is None and _names.is_pandas(points, "DataFrame"):
        vertices = list(points.index)
    points = np.asarray(points, dtype=float)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or len(points) < 2 or not np.isfinite(points).all():
        raise ValueError(
            f"The points must be a finite (n, dim) array, and have shape {points.shape}. "
            "Remove NaN and infinite rows."
        )
    n = len(points)
    nearest = _nearest(points, _checks.integer("neighbors", neighbors, 1, n - 1))
    edges = Edges.from_pairs(
        np.column_stack([np.repeat(np.arange(n), neighbors), nearest.ravel()]), n
    )[0]
    blocks = np.array_split(np.arange(len(edges.first)), 1 + points.size * neighbors // _BLOCK)
    squares = np.concatenate(
        [((points[edges.first[e]] - points[edges.second[e]]) ** 2).sum(axis=1) for e in blocks]
    )
    if not squares.all():
        twins = edges.first[squares.argmin()], edges.second[squares.argmin()]
        raise ValueError(
            f"Point {twins[0]} is repeated as point {twins[1]}, so their neighbours are not "
            "defined. Keep one copy: numpy.unique(points, axis=0)."
        )

    def logs(t: float) -> Graph:
        return edges, squares / (-2 * _checks.positive("The kernel width t", t) ** 2)

    median = float(np.median(np.sqrt(squares)))
    return Family(
        lambda t: (edges, np.exp(logs(t)[1])),
        kind,
        (0.3 * median, 1.5 * median),
        regularization=regularization,
        vertices=checked_vertices(vertices, n),
        _logs=logs,
    )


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
