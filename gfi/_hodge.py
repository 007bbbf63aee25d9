"""The Hodge Laplacian of a graph with filled triangles, for signals on its edges."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gfi._edges import Edges


def hodge_laplacian(
    edges: Any, triangles: Any, *, edge_weights: Any = None, triangle_weights: Any = None
) -> sp.csr_array:
    """W₁^½ B₁ᵀ B₁ W₁^½ + W₁^(−½) B₂ W₂ B₂ᵀ W₁^(−½), with a row for each edge.

    An edge points from its first vertex to its second, and a triangle is three vertices in any
    order. The weights are positive, and by default 1. Each hole gives a zero eigenvalue.

    >>> hodge_laplacian([[0, 1], [1, 2], [2, 0]], [[0, 1, 2]]).toarray().diagonal().tolist()
    [3.0, 3.0, 3.0]
    """
    edges, n = _checked_edges(edges)
    triangles = np.asarray(triangles) if np.size(triangles) else np.empty((0, 3), int)
    if triangles.ndim != 2 or triangles.shape[1] != 3 or triangles.dtype.kind not in "iu":
        raise ValueError(
            f"triangles must be (p, 3) vertex indices, not {triangles.dtype} {triangles.shape}."
        )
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
    roots = np.sqrt(_weights("edge_weights", edge_weights, m))
    lower = sp.csr_array(
        (np.r_[-roots, roots], (edges.T.ravel(), np.tile(np.arange(m), 2))), (n, m)
    )
    rows, columns = np.abs(signed) - 1, np.repeat(np.arange(p), 3)
    entries = (
        np.sign(signed)
        * np.sqrt(_weights("triangle_weights", triangle_weights, p))[columns]
        / roots[rows]
    )
    upper = sp.csr_array((entries, (rows, columns)), (m, p))
    return sp.csr_array(lower.T @ lower + upper @ upper.T)


def triangles(edges: Any) -> np.ndarray:
    """All triangles among the (m, 2) `edges`, as rows of three ascending vertices.

    >>> triangles([[0, 1], [1, 2], [2, 0], [2, 3]]).tolist()
    [[0, 1, 2]]
    """
    edges, n = _checked_edges(edges)
    # Towards the higher degree, no vertex has more than √(2m) edges.
    rank = np.argsort(np.argsort(np.bincount(edges.ravel(), minlength=n)))
    low, high = np.where(rank[edges[:, :1]] < rank[edges[:, 1:]], edges, edges[:, ::-1]).T
    onward = sp.csr_array((np.ones(len(low), bool), (low, high)), (n, n))
    edge, third = (onward[low] * onward[high]).nonzero()
    return np.unique(np.sort(np.column_stack([low[edge], high[edge], third]), axis=1), axis=0)


def _checked_edges(edges: Any) -> tuple[np.ndarray, int]:
    edges, n = Edges.checked(edges, None)
    if (
        len(np.unique(np.sort(edges, axis=1), axis=0)) < len(edges)
        or (edges[:, 0] == edges[:, 1]).any()
    ):
        raise ValueError("An edge is repeated, or is a self-loop. List each pair of vertices once.")
    return edges.astype(np.intp), n


def _weights(name: str, weights: Any, count: int) -> np.ndarray:
    array = np.asarray(1.0 if weights is None else weights, float)
    if array.shape not in ((), (count,)) or not (np.isfinite(array) & (array > 0)).all():
        raise ValueError(
            f"{name} must be {count} finite positive numbers, and has shape {array.shape}."
        )
    return np.broadcast_to(array, count)
