"""Families of graphs on points in space."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from gfi import _checks
from gfi._edges import Edges
from gfi.families import timeline
from gfi.families.family import Family, Graph

_REACH = 9  # standard deviations, beyond which a Gaussian is below rounding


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
