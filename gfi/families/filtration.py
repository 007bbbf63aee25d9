"""The Vietoris–Rips filtration of a point cloud."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from gfi._operators import hodge
from gfi._operators.edge_sets import Edges
from gfi._util import validation
from gfi.families.family import Family, Graph
from gfi.families.points import checked_points, squared_distances

_MAX_EDGES = 10_000_000
_MAX_TRIANGLES = 5_000_000
_SLACK = 1 + 1e-12  # the tree compares squares, and may round a pair at the very limit out
_SAMPLE = 64  # points whose neighbours are counted first


@dataclass(frozen=True, eq=False, kw_only=True)
class Filtration(Family):
    """A family whose edges enter one by one. `adjacency` gives its graph at either order.

    Attributes:
        edges: the (m, 2) pairs i < j, from the shortest to the longest. An edge points from i to j.
        lengths: the t at which each edge enters.
    """

    edges: np.ndarray = field(repr=False)
    lengths: np.ndarray = field(repr=False)
    _hodge_laplacian: Callable[[float], sp.csr_array] | None = field(repr=False)

    def __call__(self, t: float) -> sp.csr_array:
        return self._hodge_laplacian(t) if self._hodge_laplacian else super().__call__(t)


def rips(
    points: Any,
    max_distance: float,
    *,
    order: int = 0,
    kind: str = "combinatorial",
    regularization: float | None = None,
    vertices: Any = None,
) -> Filtration:
    """A Laplacian of the Vietoris–Rips complex, which joins the points that are at most t apart.

    Three points that are joined in pairs form a filled triangle. With the boundary matrices B₁ of
    the edges and B₂ of the triangles at t, the family is

    - for order 0, the graph Laplacian B₁ B₁ᵀ. It has a zero eigenvalue for each component.
    - for order 1, the Hodge Laplacian B₁ᵀ B₁ + B₂ B₂ᵀ. It has a zero eigenvalue for each hole.

    Order 1 has a row for each edge up to `max_distance`. The row of an edge that is not there yet
    holds only a diagonal entry, which exceeds the eigenvalues of the complex at every t by at least
    1. It is 1 plus the number of points joined to either end of an edge, maximized over the edges.

    The family is constant between the lengths of its edges and jumps at each, so fit it at given
    points, with `gfi.fit(family, k, at=t)`. Distances are Euclidean, and are compared with t
    without any tolerance.

    Args:
        points: an (n, dim) array or DataFrame, or (n,) for points on a line. Copies of a point are
            joined from t = 0 on.
        max_distance: the largest t.
        order: 0 for signals on the points, or 1 for flows on the edges.
        kind, regularization: the shift operator of order 0, as described in `gfi.families`.
        vertices: a name for each point, for order 0. By default the index of a DataFrame.

    Returns:
        A family with the `interval` (0, `max_distance`). Its `edges` are the (m, 2) pairs i < j,
        from the shortest to the longest, and a flow is positive from i to j. Its `lengths` are
        theirs, and its `breakpoints` are the distinct lengths.

    Raises:
        ValueError: if there are more than 10 million edges. Order 1 also needs at least one edge,
            and allows 5 million possible triangles, which is a third of the number of pairs of
            edges that share a point. Both are counted before any is listed. The family raises it
            for a t outside its interval.

    >>> square = rips([[0, 0], [1, 0], [1, 1], [0, 1]], 1.5, order=1)
    >>> [int((np.linalg.eigvalsh(square(t).toarray()) < 1e-9).sum()) for t in (0.5, 1, 1.5)]
    [0, 1, 0]
    """
    order = validation.integer("order", order, 0, 1)
    if order == 1 and (kind != "combinatorial" or vertices is not None):
        raise ValueError(
            "kind= and vertices= are for order 0. Order 1 is the Hodge Laplacian, whose rows are "
            "family.edges. Leave them out."
        )
    if (max_distance := validation.positive("max_distance", max_distance)) == np.inf:
        raise ValueError("max_distance must be finite. Pass the largest t that you need.")
    points, vertices = checked_points(np.asarray(points) if order == 1 else points, vertices)
    edges, lengths = _edges_by_length(points, max_distance, order)
    pattern = Edges(edges[:, 0], edges[:, 1], len(points))
    # A t in float32 that stands for max_distance may have been rounded up.
    last = max(max_distance, float(np.float32(min(max_distance, np.finfo(np.float32).max.item()))))

    def present(t: float) -> np.ndarray:
        if not 0 <= float(t) <= last:
            fix = "Raise max_distance." if t > 0 else "Pass a distance in that range."
            raise ValueError(f"t = {t} is not between 0 and max_distance = {max_distance}. {fix}")
        return lengths <= float(t)

    def graph(t: float) -> Graph:
        return pattern, present(t).astype(float)

    if kind == "regularized" and regularization is None:
        # The mean degree over the interval in closed form, which saves a call at each breakpoint.
        regularization = 2 * (1 - lengths / max_distance).sum() / len(points) or 1.0
    return Filtration(
        graph,
        kind,
        (0.0, max_distance),
        np.unique(lengths),
        regularization=regularization,
        vertices=vertices,
        edges=edges,
        lengths=lengths,
        _hodge_laplacian=_hodge_laplacian(edges, present) if order == 1 else None,
    )


def _edges_by_length(
    points: np.ndarray, max_distance: float, order: int
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs that are at most `max_distance` apart, shortest first, and their distances."""
    tree = KDTree(points)
    _require_within_limits(tree, max_distance, order)
    pairs = tree.query_pairs(max_distance * _SLACK, output_type="ndarray")
    lengths = np.sqrt(squared_distances(points, *pairs.T))
    kept = np.lexsort((*pairs.T[::-1], lengths))[: np.count_nonzero(lengths <= max_distance)]
    if order == 1 and not kept.size:
        raise ValueError(
            f"No two points are within max_distance = {max_distance:g}, so order 1 has no rows. "
            f"Raise it: the closest two are {tree.query(points, [2])[0].min():g} apart."
        )
    edges, lengths = pairs[kept], lengths[kept]
    edges.flags.writeable = lengths.flags.writeable = False
    return edges, lengths


def _require_within_limits(tree: KDTree, max_distance: float, order: int) -> None:
    """Raise if the degrees of the points add up to too many edges or possible triangles.

    The points are counted in random batches of doubling size. So a complex that is far too large
    is refused after a few of them, and those give an estimate of its size.
    """
    shuffled = np.random.default_rng(0).permutation(tree.n)
    counted, edges, triangles = 0, 0.0, 0.0
    while counted < tree.n:
        # In the tree's own order, one query finds in the cache what the last one read.
        batch = tree.data[tree.indices[np.sort(shuffled[counted : 2 * counted + _SAMPLE])]]
        degrees = tree.query_ball_point(batch, max_distance * _SLACK, return_length=True) - 1.0
        counted += len(batch)
        edges += degrees.sum() / 2
        # Each triangle closes three pairs of edges that share a point. Each pair is also an entry
        # of the Hodge Laplacian until it is closed, so this bounds the size of the matrix too.
        triangles += order * (degrees * (degrees - 1)).sum() / 6
        for count, limit, name in (
            (edges, _MAX_EDGES, "edges"),
            (triangles, _MAX_TRIANGLES, "possible triangles"),
        ):
            if count > limit:
                raise ValueError(
                    f"max_distance = {max_distance:g} gives {'about ' * (counted < tree.n)}"
                    f"{count * tree.n / counted:,.0f} {name}, and the limit is {limit:,}. Lower "
                    "max_distance, or take fewer points."
                )


def _hodge_laplacian(
    edges: np.ndarray, present: Callable[[float], np.ndarray]
) -> Callable[[float], sp.csr_array]:
    """t ↦ the Hodge Laplacian of the edges that are `present(t)` and of all their triangles."""
    lower, upper = hodge.boundaries(edges, hodge.triangles(edges))
    sides = upper.indices.reshape(-1, 3)
    longest = sides.max(axis=1)
    # The row of an edge uv in T triangles has the absolute sum d_u + d_v − T. That is the number of
    # points joined to u or v, so it grows with t, and by Gershgorin it bounds every eigenvalue.
    sums = np.bincount(edges.ravel())[edges].sum(axis=1)
    level = 1.0 + (sums - np.bincount(sides.ravel(), minlength=len(edges))).max()

    def at(t: float) -> sp.csr_array:
        is_there = present(t)
        down, up = lower @ sp.diags_array(is_there.astype(float)), upper[:, is_there[longest]]
        matrix = sp.csr_array(down.T @ down + up @ up.T + sp.diags_array(level * ~is_there))
        matrix.sum_duplicates()
        return matrix

    return at
