"""How many parts the graph of a Laplacian falls into, exactly or to rounding."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import ArpackError, eigsh

from gfi._util import host_matrices
from gfi._util.host_matrices import EPS, Matrix

_ZERO = 1e-12  # of the scale: an eigenvalue that rounding cannot tell from its neighbours
_STACKED = 100  # parts up to this size are solved densely, all at once


def has_no_edges(matrix: Matrix) -> bool:
    """Whether `matrix` is a multiple of the identity, to rounding."""
    lower, upper = host_matrices.gershgorin(matrix)
    return upper - lower <= 1e3 * EPS * upper


def count_null(matrix: Matrix, k: int) -> int:
    """How many parts have an eigenvalue of zero, if more than k do. Otherwise 0."""
    return len(null_parts(matrix, k))


def null_parts(matrix: Matrix, k: int) -> list[np.ndarray]:
    """The vertices of each part with an eigenvalue of zero, smallest first, if more than k have.

    Parts with Rayleigh quotients near zero give a semidefinite matrix as many such eigenvalues,
    however they are joined. A normalized Laplacian holds the roots of weights, so entries up to
    the root of rounding are cut. What is not a Laplacian has no such parts. Without any edge, each
    vertex counts as such a part, even if the diagonal is not zero.
    """
    if matrix.shape[0] > k and has_no_edges(matrix):
        return list(np.arange(matrix.shape[0])[:, None])
    scale = host_matrices.scale(matrix)
    # No part is smaller than the fewest neighbours of a vertex.
    fewest = 0 if sp.issparse(matrix) else (abs(matrix) > _ZERO**0.5 * scale).sum(axis=1).min()
    if (k + 1) * fewest > matrix.shape[0]:
        return []
    matrix, zero = sp.csr_array(matrix), _ZERO * scale
    links = host_matrices.filled(matrix, np.abs(matrix.data) > _ZERO**0.5 * scale).copy()
    links.eliminate_zeros()
    # The links are symmetric, and the search for strong components needs no transpose of them.
    count, part = csgraph.connected_components(links, connection="strong")
    diagonal = matrix.diagonal()
    if count <= k or diagonal.min() < 0 or (diagonal[np.diff(links.indptr) > 0] == 0).any():
        return []
    sizes = np.bincount(part)
    order = np.lexsort((part, sizes[part]))
    ordered, first = matrix[order][:, order], 0
    null: list[np.ndarray] = []
    large: list[np.ndarray] = []
    for size, number in zip(*np.unique(sizes, return_counts=True)):
        rows = slice(first, first := first + size * number)
        members = order[rows].reshape(number, size)
        if size > _STACKED:
            large += list(members)
            continue
        entries, stack = ordered[rows, rows].tocoo(), np.zeros((number * size, size))
        own = entries.row // size == entries.col // size
        stack[entries.row[own], entries.col[own] % size] = entries.data[own]
        least = np.linalg.eigvalsh(stack.reshape(-1, size, size))[:, 0]
        if least.min() < -zero:
            return []
        null += list(members[least <= zero])
    if len(null) + len(large) <= k:
        return []
    # Once the small parts have settled it, the large ones only complete the count.
    if len(null) <= k:
        large = [each for each in large if _is_singular(matrix[each][:, each], scale)]
    return null + large if len(null + large) > k else []


def _is_singular(matrix: Matrix, scale: float) -> bool:
    ones = np.ones(matrix.shape[0])
    if abs(ones @ (matrix @ ones)) <= _ZERO * scale * len(ones):
        return True
    try:
        shifted = host_matrices.shifted(matrix, 2 * scale)
        least = eigsh(shifted, 1, which="SA", v0=ones, tol=_ZERO**0.75, maxiter=100, rng=0)[0][0]
    except ArpackError:
        return False
    return bool(abs(least + 2 * scale) <= _ZERO * scale)
