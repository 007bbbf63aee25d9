"""How many parts the graph of a Laplacian falls into, exactly or to rounding."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import ArpackError, eigsh

from gfi import _matrices
from gfi._matrices import Matrix
from gfi.solvers import lowest
from gfi.solvers.request import Request

_ZERO = 1e-12  # of the scale: an eigenvalue that rounding cannot tell from its neighbours
_STACKED = 100  # parts up to this size are solved densely, all at once


def count_null(matrix: Matrix, k: int) -> int:
    """How many parts have an eigenvalue of zero, if more than k do. Otherwise 0.

    Parts with Rayleigh quotients near zero give a semidefinite matrix as many such eigenvalues,
    however they are joined. A normalized Laplacian holds the roots of weights, so entries up to
    the root of rounding are cut. What is not a Laplacian gives 0.
    """
    scale = _matrices.scale(matrix)
    # No part is smaller than the fewest neighbours of a vertex.
    if (k + 1) * (abs(matrix) > _ZERO**0.5 * scale).sum(axis=1).min() > matrix.shape[0]:
        return 0
    matrix = sp.csr_array(matrix)
    diagonal, zero = matrix.diagonal(), _ZERO * scale
    links = _links(matrix, scale)
    count, part = csgraph.connected_components(links, directed=False)
    if count <= k or diagonal.min() < 0 or (diagonal[np.diff(links.indptr) > 0] == 0).any():
        return 0
    sizes = np.bincount(part)
    order = np.lexsort((part, sizes[part]))
    ordered, first, null, large = matrix[order][:, order], 0, 0, []
    for size, number in zip(*np.unique(sizes, return_counts=True)):
        rows = slice(first, first := first + size * number)
        block = ordered[rows, rows]
        if size > _STACKED:
            large += [block[i : i + size, i : i + size] for i in range(0, size * number, size)]
            continue
        entries, stack = block.tocoo(), np.zeros((number * size, size))
        own = entries.row // size == entries.col // size
        stack[entries.row[own], entries.col[own] % size] = entries.data[own]
        least = np.linalg.eigvalsh(stack.reshape(-1, size, size))[:, 0]
        if least.min() < -zero:
            return 0
        null += (least <= zero).sum()
    if null + len(large) <= k:
        return 0
    # Once the small parts have settled it, the large ones only complete the count.
    null += len(large) if null > k else sum(_is_singular(block, scale) for block in large)
    return int(null) if null > k else 0


def null_vectors(matrix: Matrix, k: int) -> np.ndarray:
    """Eigenvectors for the eigenvalue zero, one on each of the k smallest parts that have one.

    `count_null` must have found more than k such parts.
    """
    matrix, scale = sp.csr_array(matrix), _matrices.scale(matrix)
    part = csgraph.connected_components(_links(matrix, scale), directed=False)[1]
    vectors, found = np.zeros((matrix.shape[0], k)), 0
    for label in np.argsort(np.bincount(part), kind="stable"):
        members = np.flatnonzero(part == label)
        solution = lowest.solve(matrix[members][:, members], Request(1, 1))
        if solution.values[0] <= _ZERO * scale:
            vectors[members, found] = solution.vectors[:, 0]
            if (found := found + 1) == k:
                break
    return vectors


def _links(matrix: sp.csr_array, scale: float) -> sp.csr_array:
    """The edges that are strong enough to join two parts."""
    strong = np.abs(matrix.data) > _ZERO**0.5 * scale
    links = sp.csr_array((strong, matrix.indices, matrix.indptr), matrix.shape, copy=True)
    links.eliminate_zeros()
    return links


def _is_singular(matrix: Matrix, scale: float) -> bool:
    ones = np.ones(matrix.shape[0])
    if abs(ones @ (matrix @ ones)) <= _ZERO * scale * len(ones):
        return True
    try:
        shifted = _matrices.shifted(matrix, 2 * scale)
        least = eigsh(shifted, 1, which="SA", v0=ones, tol=_ZERO**0.75, maxiter=100)[0][0]
    except ArpackError:
        return False
    return bool(abs(least + 2 * scale) <= _ZERO * scale)
