"""Detection of a graph that has more than k connected components, exactly or to rounding.

The Laplacian S of such a graph has more than k eigenvalues of zero, so its lowest k eigenvectors
are not determined and no eigensolver can reach a tolerance. The fit and `sequence.SequenceSolver`
use this module to recognize that case cheaply, and to name it in their messages.

Only components whose lowest eigenvalue is zero are counted. So a matrix such as a regularized
Laplacian, whose components have different lowest eigenvalues, does not count as disconnected.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import ArpackError, eigsh

from gfi._util import host_matrices
from gfi._util.host_matrices import EPS, Matrix, SparseMatrix

# An eigenvalue below this fraction of ‖S‖ counts as zero. A rule of thumb.
_ZERO_EIGENVALUE = 1e-12
# An entry below this fraction of ‖S‖ counts as no edge. It is the square root of the above, because
# a normalized Laplacian can hold the square root of a weight.
_ZERO_ENTRY = _ZERO_EIGENVALUE**0.5
# Components of up to this many vertices are solved by LAPACK, in batches. A rule of thumb.
_MAX_BATCHED_SIZE = 100


def has_no_edges(matrix: Matrix) -> bool:
    """Whether `matrix` is a multiple of the identity, to rounding."""
    lower, upper = host_matrices.gershgorin_bounds(matrix)
    return upper - lower <= 1e3 * EPS * upper


def components_if_more_than(matrix: Matrix, k: int) -> list[np.ndarray]:
    """The components that have an eigenvalue of zero, if there are more than k of them.

    Tiny entries are ignored. That is safe: if m disjoint sets of vertices each hold a vector with a
    Rayleigh quotient near zero, a semidefinite matrix has m eigenvalues near zero, however the sets
    are joined. There are two exceptions to the test for zero. In a multiple of the identity, each
    vertex counts, whatever the multiple is. And if more than k small components pass the test, the
    large ones are included without it.

    Returns:
        The vertices of each such component, smallest component first. The list is empty if there
        are at most k of them, or if the matrix is found not to be positive semidefinite.
    """
    n = matrix.shape[0]
    if n > k and has_no_edges(matrix):
        return list(np.arange(n)[:, None])
    scale = host_matrices.max_row_sum(matrix)
    if not sp.issparse(matrix):
        # No component is smaller than the number of entries in the emptiest row. For most dense
        # matrices that settles the question, without the conversion below.
        smallest_size = (abs(matrix) > _ZERO_ENTRY * scale).sum(axis=1).min()
        if (k + 1) * smallest_size > n:
            return []
    return _sparse_components(sp.csr_array(matrix), k, scale)


def _sparse_components(matrix: SparseMatrix, k: int, scale: float) -> list[np.ndarray]:
    """`components_if_more_than` for a sparse matrix with edges. `scale` bounds its norm."""
    # `links` is the Boolean pattern of the entries that are not tiny, with those on the diagonal.
    links: SparseMatrix = host_matrices.with_entries(
        matrix, np.abs(matrix.data) > _ZERO_ENTRY * scale
    )
    links = links.copy()  # so that removing entries does not change the indices of `matrix`
    links.eliminate_zeros()
    # The links are symmetric, so the strong components are the components. SciPy finds those
    # without forming a transpose.
    count, labels = csgraph.connected_components(links, connection="strong")
    if count <= k:
        return []
    # In a semidefinite matrix, no diagonal entry is negative, and one of zero has an empty row.
    diagonal = matrix.diagonal()
    if diagonal.min() < 0 or (diagonal[np.diff(links.indptr) > 0] == 0).any():
        return []

    zero = _ZERO_EIGENVALUE * scale
    sizes = np.bincount(labels)
    order = np.lexsort((labels, sizes[labels]))  # the vertices by component, smallest first
    ordered = matrix[order][:, order]
    # These collect the small components with an eigenvalue of zero, and the untested large ones.
    singular: list[np.ndarray] = []
    large: list[np.ndarray] = []
    stop = 0
    # In `ordered`, all components of one size form one range of equal blocks along the diagonal.
    for size, number in zip(*np.unique(sizes, return_counts=True)):
        start, stop = stop, stop + size * number
        vertices = order[start:stop].reshape(number, size)  # one row for each component
        if size > _MAX_BATCHED_SIZE:
            large += list(vertices)
            continue
        lowest = _lowest_eigenvalue_of_blocks(ordered[start:stop, start:stop], size)
        if lowest.min() < -zero:
            return []
        singular += list(vertices[lowest <= zero])
    if len(singular) + len(large) <= k:
        return []
    # A large component is costly to test. If the small ones alone are more than k, the large ones
    # only complete the count, and are taken to be singular too.
    if len(singular) <= k:
        large = [rows for rows in large if _is_singular(matrix[rows][:, rows], scale)]
    return singular + large if len(singular) + len(large) > k else []


def _lowest_eigenvalue_of_blocks(matrix: SparseMatrix, size: int) -> np.ndarray:
    """The lowest eigenvalue of each of the `size` × `size` blocks along the diagonal."""
    entries = matrix.tocoo()
    in_block = entries.row // size == entries.col // size
    blocks = np.zeros((matrix.shape[0], size))  # the dense blocks, one below the other
    blocks[entries.row[in_block], entries.col[in_block] % size] = entries.data[in_block]
    return np.linalg.eigvalsh(blocks.reshape(-1, size, size))[:, 0]


def _is_singular(matrix: SparseMatrix, scale: float) -> bool:
    """Whether the lowest eigenvalue of one component is zero, relative to `scale`.

    The constant vector is tried first, which settles it for a combinatorial Laplacian. If ARPACK
    is needed and does not converge, the answer is False.
    """
    ones = np.ones(matrix.shape[0])
    if abs(ones @ (matrix @ ones)) <= _ZERO_EIGENVALUE * scale * len(ones):
        return True
    # ARPACK's tolerance is relative to the eigenvalue, so the shift moves that away from zero.
    shift = 2 * scale
    try:
        shifted = host_matrices.shifted(matrix, shift)
        tol = _ZERO_EIGENVALUE**0.75  # The power is a rule of thumb.
        values, _ = eigsh(shifted, 1, which="SA", v0=ones, tol=tol, maxiter=100, rng=0)
    except ArpackError:
        return False
    return bool(abs(values[0] + shift) <= _ZERO_EIGENVALUE * scale)
