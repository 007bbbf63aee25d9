"""The Hodge Laplacian of a graph with filled triangles, for flows on its edges.

The graph has n vertices, m directed edges and p filled triangles. Two boundary matrices describe
it. B₁ is n × m, and the column of an edge has −1 at its first vertex and +1 at its second. B₂ is
m × p, and the column of a triangle has ±1 at its three sides: +1 where the edge points the way in
which the triangle lists its vertices. Without weights, the Hodge Laplacian is B₁ᵀ B₁ + B₂ B₂ᵀ. Its
null space has one dimension for each hole, that is, for each independent cycle that no triangles
fill.

`gfi.graphs` publishes `hodge_laplacian` and `triangles`. `gfi.families.rips` uses the boundary
matrices directly.
"""

from __future__ import annotations  # so that help() shows the short names of the types

import numpy as np
import numpy.typing as npt
import scipy.sparse as sp

from gfi._operators.edge_sets import Edges


def hodge_laplacian(
    edges: npt.ArrayLike,
    triangles: npt.ArrayLike,
    *,
    edge_weights: npt.ArrayLike | None = None,
    triangle_weights: npt.ArrayLike | None = None,
) -> sp.csr_array:
    """The Hodge Laplacian of a graph with filled triangles, which acts on flows along its edges.

    It is the symmetric matrix::

        W₁^(1/2) B₁ᵀ B₁ W₁^(1/2) + W₁^(−1/2) B₂ W₂ B₂ᵀ W₁^(−1/2)

    B₁ and B₂ are the boundary matrices of the edges and of the triangles, and the diagonal matrices
    W₁ and W₂ hold their weights. Each hole, which is a cycle that no triangles fill, gives a zero
    eigenvalue.

    Args:
        edges: (m, 2) vertex indices, with each pair once. An edge points from its first vertex to
            its second.
        triangles: (p, 3) vertex indices, in any order. A triangle that is listed several times
            counts once. `gfi.graphs.triangles` finds all triangles of a graph.
        edge_weights: m positive numbers, or one for all edges. By default 1.
        triangle_weights: p numbers that are not negative, or one for all triangles. By default 1.
            A triangle of weight 0 is not filled, so a family can open a hole by lowering a weight
            to 0.

    Returns:
        The sparse (m, m) matrix, with its rows in the order of `edges`.

    Raises:
        ValueError: if an argument has the wrong shape; if an edge is repeated or is a self-loop; if
            a triangle repeats a vertex, has a side that is not among the edges, or is listed with
            different weights; or if a weight is out of range.

    Example:
        A cycle of three edges has one hole, until its triangle is filled.

        >>> import gfi
        >>> import numpy as np
        >>> cycle = [[0, 1], [1, 2], [2, 0]]
        >>> for filled in [], [[0, 1, 2]]:
        ...     matrix = gfi.graphs.hodge_laplacian(cycle, filled).toarray()
        ...     print(abs(np.linalg.eigvalsh(matrix)).round(6))
        [0. 3. 3.]
        [3. 3. 3.]
    """
    triangles = _validate_triangles(triangles)
    b1, b2 = boundary_matrices(edges, triangles)
    edge_roots = np.sqrt(_validate_weights("edge_weights", edge_weights, b1.shape[1]))
    if not edge_roots.all():
        raise ValueError(
            f"edge_weights[{edge_roots.argmin()}] is 0, but the weight of an edge must be "
            "positive. Its row would be infinite, or would give a zero eigenvalue where there is "
            "no hole. Remove that edge and its triangles."
        )
    triangle_weights = _validate_weights("triangle_weights", triangle_weights, len(triangles))
    triangle_weights = _zero_repeated_triangles(triangles, triangle_weights)
    b1 = b1 @ sp.diags_array(edge_roots)
    b2 = sp.diags_array(1 / edge_roots) @ b2 @ sp.diags_array(np.sqrt(triangle_weights))
    return sp.csr_array(b1.T @ b1 + b2 @ b2.T)


def boundary_matrices(
    edges: npt.ArrayLike, triangles: np.ndarray
) -> tuple[sp.csc_array, sp.csc_array]:
    """The boundary matrices B₁ (n, m) of the edges and B₂ (m, p) of the triangles.

    The column of a triangle (a, b, c) stores exactly three entries, for its sides a→b, b→c and c→a
    in that order. ValueError is raised if a side is not among the edges.
    """
    edges, n = _validate_edges(edges)
    m, p = len(edges), len(triangles)
    # The edges are numbered from 1 here, so that a number can carry a sign and 0 means no edge.
    edge_numbers = sp.csr_array((np.arange(1, m + 1), edges.T), (n, n))
    # `sides` is (2, 3p), with the start of each side in its first row and the end in its second.
    sides = np.stack([triangles, np.roll(triangles, -1, axis=1)]).reshape(2, -1)
    if p:
        # Each side gets the number of its edge, negated if the edge points the other way. The clip
        # only makes the look-up safe: a vertex that is out of range is refused below.
        signed_numbers = (edge_numbers - edge_numbers.T)[*np.clip(sides, 0, n - 1)]
    else:
        signed_numbers = np.empty(0, int)
    is_missing = (signed_numbers == 0) | (sides < 0).any(axis=0) | (sides >= n).any(axis=0)
    if is_missing.any():
        side = int(is_missing.argmax())
        raise ValueError(
            f"The triangle {triangles[side // 3].tolist()} has the side {sides[:, side].tolist()}, "
            "which is missing from the edges. Add that edge, or remove the triangle."
        )
    # Each matrix is given as (entries, their rows, the start of each column).
    b1 = np.tile([-1.0, 1.0], m), edges.ravel(), 2 * np.arange(m + 1)
    b2 = np.sign(signed_numbers).astype(float), np.abs(signed_numbers) - 1, 3 * np.arange(p + 1)
    return sp.csc_array(b1, (n, m)), sp.csc_array(b2, (m, p))


def triangles(edges: npt.ArrayLike) -> np.ndarray:
    """All triangles of a graph: the triples of vertices of which each two share an edge.

    Args:
        edges: (m, 2) vertex indices, with each pair once and in either direction.

    Returns:
        A (p, 3) array. The vertices in each row ascend, and the rows are in lexicographic order.

    Raises:
        ValueError: if `edges` is not an (m, 2) array of integers from 0, or if an edge is repeated
            or is a self-loop.

    Example:
        >>> import gfi
        >>> gfi.graphs.triangles([[0, 1], [1, 2], [2, 0], [2, 3]]).tolist()
        [[0, 1, 2]]
    """
    edges, n = _validate_edges(edges)
    # Point each edge towards its end of higher degree. Then at most √(2m) edges leave any vertex,
    # even a hub, which bounds the work below.
    degree_rank = np.argsort(np.argsort(np.bincount(edges.ravel(), minlength=n)))
    points_upward = degree_rank[edges[:, :1]] < degree_rank[edges[:, 1:]]
    tails, heads = np.where(points_upward, edges, edges[:, ::-1]).T
    successors = sp.csr_array((np.ones(len(tails), bool), (tails, heads)), (n, n))
    # Each triangle appears once, as an edge with a third vertex to which both of its ends point.
    # The entrywise product has a row for each edge, which marks those vertices.
    edge, third = (successors[tails] * successors[heads]).nonzero()
    triples = np.sort(np.column_stack([tails[edge], heads[edge], third]), axis=1)
    return triples[np.lexsort(triples.T[::-1])]


def _validate_edges(edges: npt.ArrayLike) -> tuple[np.ndarray, int]:
    """Refuse self-loops and repeated edges. Return the (m, 2) edges and the number of vertices."""
    edges, n = Edges.validate_pairs(edges, n=None)
    if (is_loop := edges[:, 0] == edges[:, 1]).any():
        raise ValueError(f"The edge {edges[is_loop.argmax()].tolist()} is a self-loop. Remove it.")
    _, copies = _repeated_rows(edges)
    if copies.size:
        raise ValueError(
            f"The edge {edges[copies[0]].tolist()} is repeated. List each pair of vertices once."
        )
    return edges.astype(np.intp), n


def _validate_triangles(triangles: npt.ArrayLike) -> np.ndarray:
    """Return a (p, 3) array of integers, in which no row repeats a vertex. p may be 0."""
    array = np.asarray(triangles) if np.size(triangles) else np.empty((0, 3), int)
    if array.ndim != 2 or array.shape[1] != 3 or array.dtype.kind not in "iu":
        raise ValueError(
            f"triangles must be (p, 3) vertex indices, not {array.dtype} {array.shape}."
        )
    if (is_degenerate := (array == np.roll(array, 1, axis=1)).any(axis=1)).any():
        raise ValueError(
            f"The triangle {array[is_degenerate.argmax()].tolist()} repeats a vertex, so it fills "
            "nothing. Remove it."
        )
    return array.astype(np.intp)


def _validate_weights(name: str, weights: npt.ArrayLike | None, count: int) -> np.ndarray:
    """Return `count` finite weights that are not negative. `name` is the argument, for errors."""
    array = np.asarray(1.0 if weights is None else weights, float)
    if array.shape not in ((), (count,)):
        raise ValueError(f"{name} has shape {array.shape}. Pass one number, or {count} of them.")
    array = np.broadcast_to(array, count)
    if (wrong := np.flatnonzero(~np.isfinite(array) | (array < 0))).size:
        raise ValueError(
            f"{name}[{wrong[0]}] is {array[wrong[0]]:g}. Replace it by a finite positive number."
        )
    return array


def _repeated_rows(simplices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the edges or triangles that are listed again, with their vertices in any order.

    Returns:
        Two arrays of row indices `(earlier, later)`. Row later[i] repeats row earlier[i].
    """
    rows = np.sort(simplices, axis=1)
    order = np.lexsort(rows.T)
    equals_next = (rows[order[:-1]] == rows[order[1:]]).all(axis=1)
    return order[:-1][equals_next], order[1:][equals_next]


def _zero_repeated_triangles(triangles: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A copy of `weights` with 0 for each repetition of a triangle, so that it counts once.

    ValueError is raised if the copies of a triangle have different weights.
    """
    earlier, later = _repeated_rows(triangles)
    if (differ := ~np.isclose(weights[earlier], weights[later], atol=0)).any():
        first, second = earlier[differ][0], later[differ][0]
        raise ValueError(
            f"The triangle {triangles[second].tolist()} is repeated, with the weights "
            f"{weights[first]:g} and {weights[second]:g}. List it once."
        )
    weights = weights.copy()
    weights[later] = 0
    return weights
