"""Families of graphs on points in space."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from gfi import _checks
from gfi._edges import Edges
from gfi.families import timeline
from gfi.families.family import Family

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

    def graph(t: float) -> tuple[Edges, np.ndarray]:
        points = where(t)
        reach = width * (_REACH if kernel == "gaussian" else 1)
        first, second = KDTree(points).query_pairs(reach, output_type="ndarray").T
        pattern = Edges(first, second, len(points))
        squared = ((points[first] - points[second]) ** 2).sum(axis=1) / width**2
        return pattern, np.exp(-squared / 2) if kernel == "gaussian" else (1 - squared) ** 4

    return Family(graph, kind, interval, breakpoints, regularization=regularization)
