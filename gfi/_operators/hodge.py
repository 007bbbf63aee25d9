"""The Hodge Laplacian of a graph with filled triangles, for signals on its edges."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gfi._operators.edge_sets import Edges


def hodge_laplacian(
    edges: Any, triangles: Any, *, edge_weights: Any = None, triangle_weights: Any = None
) -> sp.csr_array:
    """W₁^½ B₁ᵀ B₁ W₁^½ + W₁^(−½) B₂ W₂ B₂ᵀ W₁^(−½), with a row for each edge.

    B₁ and B₂ are the boundary matrices of the edges and of the triangles, and W₁ and W₂ hold their
    weights. Each hole gives a zero eigenvalue.

    Args:
        edges: (m, 2) vertex indices, with each pair once. An edge points from its first vertex to
            its second.
        triangles: (p, 3) vertex indices, in any order. A triangle that is listed several times
            counts once.
        edge_weights: m positive numbers, by default 1.
        triangle_weights: p numbers, by default 1. A triangle of weight 0 is not filled, so a family
            can open a hole by lowering a weight to 0.

    Returns:
        The sparse m × m matrix.

    Raises:
        ValueError: if an edge is repeated, if a triangle repeats a vertex, lacks a side or is
            listed with different weights, or if a weight is out of range.

    >>> hodge_laplacian([[0, 1], [1, 2], [2, 0]], [[0, 1, 2]]).toarray().diagonal().tolist()
    [3.0, 3.0, 3.0]
    """
    triangles = _checked_triangles(triangles)
    lower, upper = boundaries(edges, triangles)
    roots = np.sqrt(_weights("edge_weights", edge_weights, upper.shape[0]))
    if not roots.all():
        raise ValueError(
            f"edge_weights[{roots.argmin()}] is 0, but the weight of an edge must be positive: its "
            "row would be infinite, or pass for a hole. Remove that edge and its triangles."
        )
    fills = _counted_once(triangles, _weights("triangle_weights", triangle_weights, len(triangles)))
    lower = lower @ sp.diags_array(roots)
    upper = sp.diags_array(1 / roots) @ upper @ sp.diags_array(np.sqrt(fills))
    return sp.csr_array(lower.T @ lower + upper @ upper.T)


def boundaries(edges: Any, triangles: np.ndarray) -> tuple[sp.csc_array, sp.csc_array]:
    """B₁ (n, m) and B₂ (m, p). The column of a triangle follows its vertices in their order."""
    edges, n = _checked_edges(edges)
    m, p = len(edges), len(triangles)
    numbers = sp.csr_array((np.arange(1, m + 1), edges.T), (n, n))
    sides = np.stack([triangles, np.roll(triangles, -1, axis=1)]).reshape(2, -1)
    # ± the number of the edge on each side, by whether it points along it
    signed = (numbers - numbers.T)[*np.clip(sides, 0, n - 1)] if p else np.empty(0, int)
    if (missing := (signed == 0) | (sides < 0).any(axis=0) | (sides >= n).any(axis=0)).any():
        side = int(missing.argmax())
        raise ValueError(
            f"The triangle {triangles[side // 3].tolist()} has the side {sides[:, side].tolist()}, "
            "which is missing from the edges. Add that edge, or remove the triangle."
        )
    lower = np.tile([-1.0, 1.0], m), edges.ravel(), 2 * np.arange(m + 1)
    upper = np.sign(signed).astype(float), np.abs(signed) - 1, 3 * np.arange(p + 1)
    return sp.csc_array(lower, (n, m)), sp.csc_array(upper, (m, p))


def triangles(edges: Any) -> np.ndarray:
    """All triangles among the (m, 2) `edges`, as rows of three ascending vertices.

    Args:
        edges: vertex indices, with each pair once.

    Returns:
        A (p, 3) array, whose rows are in lexicographic order.

    Raises:
        ValueError: if an edge is repeated, or is a self-loop.

    >>> triangles([[0, 1], [1, 2], [2, 0], [2, 3]]).tolist()
    [[0, 1, 2]]
    """
    edges, n = _checked_edges(edges)
    # Towards the higher degree, no vertex has more than √(2m) edges.
    rank = np.argsort(np.argsort(np.bincount(edges.ravel(), minlength=n)))
    low, high = np.where(rank[edges[:, :1]] < rank[edges[:, 1:]], edges, edges[:, ::-1]).T
    onward = sp.csr_array((np.ones(len(low), bool), (low, high)), (n, n))
    edge, third = (onward[low] * onward[high]).nonzero()
    found = np.sort(np.column_stack([low[edge], high[edge], third]), axis=1)
    return found[np.lexsort(found.T[::-1])]


def _checked_edges(edges: Any) -> tuple[np.ndarray, int]:
    edges, n = Edges.checked(edges, None)
    if (loops := edges[:, 0] == edges[:, 1]).any():
        raise ValueError(f"The edge {edges[loops.argmax()].tolist()} is a self-loop. Remove it.")
    if (copies := _repeats(edges)[1]).size:
        raise ValueError(
            f"The edge {edges[copies[0]].tolist()} is repeated. List each pair of vertices once."
        )
    return edges.astype(np.intp), n


def _checked_triangles(triangles: Any) -> np.ndarray:
    triangles = np.asarray(triangles) if np.size(triangles) else np.empty((0, 3), int)
    if triangles.ndim != 2 or triangles.shape[1] != 3 or triangles.dtype.kind not in "iu":
        raise ValueError(
            f"triangles must be (p, 3) vertex indices, not {triangles.dtype} {triangles.shape}."
        )
    if (flat := (triangles == np.roll(triangles, 1, axis=1)).any(axis=1)).any():
        raise ValueError(
            f"The triangle {triangles[flat.argmax()].tolist()} repeats a vertex, so it fills "
            "nothing. Remove it."
        )
    return triangles.astype(np.intp)


def _repeats(simplices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices (earlier, later) of rows that hold the same vertices, in any order."""
    rows = np.sort(simplices, axis=1)
    order = np.lexsort(rows.T)
    same = (rows[order[:-1]] == rows[order[1:]]).all(axis=1)
    return order[:-1][same], order[1:][same]


def _counted_once(triangles: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weights, with 0 for each further copy of a triangle."""
    earlier, later = _repeats(triangles)
    if (differ := ~np.isclose(weights[earlier], weights[later], atol=0)).any():
        first, second = earlier[differ][0], later[differ][0]
        raise ValueError(
            f"The triangle {triangles[second].tolist()} is repeated, with the weights "
            f"{weights[first]:g} and {weights[second]:g}. List it once."
        )
    weights = weights.copy()
    weights[later] = 0
    return weights


def _weights(name: str, weights: Any, count: int) -> np.ndarray:
    array = np.asarray(1.0 if weights is None else weights, float)
    if array.shape not in ((), (count,)):
        raise ValueError(f"{name} has shape {array.shape}. Pass one number, or {count} of them.")
    array = np.broadcast_to(array, count)
    if (wrong := np.flatnonzero(~np.isfinite(array) | (array < 0))).size:
        raise ValueError(
            f"{name}[{wrong[0]}] is {array[wrong[0]]:g}. Replace it by a finite positive number."
        )
    return array
