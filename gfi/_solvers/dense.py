"""Dense linear algebra by LAPACK: eigenpairs, eigenvalue counts, SVDs and orthonormal bases.

The iterative solvers and the fit use these for small matrices and for tall blocks of vectors. Where
the fastest LAPACK routine is known to fail on rare input, a slower one takes over.
"""

import numpy as np
import scipy.linalg

from gfi._solvers import syevr
from gfi._util.host_matrices import EPS, Matrix

# Rules of thumb. If more than one eigenpair in this many is wanted, computing all is faster.
_SUBSET_RATIO = 5
# Up to this n, computing all eigenpairs is about as fast as computing a few.
_MAX_FULL_SIZE = 128
# An error of this size in an inner product of unit vectors is put down to rounding.
_GRAM_ROUNDING = 2000 * EPS


def lowest(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest `count` eigenvalues of a symmetric matrix, ascending, and their eigenvectors."""
    subset_is_faster = len(matrix) > max(_MAX_FULL_SIZE, _SUBSET_RATIO * count)
    # In a tight cluster, dsyevr can return too few vectors, or vectors that are not orthogonal.
    if subset_is_faster and (subset := syevr.lowest(matrix, count)):
        values, vectors = subset
        if np.abs(vectors.T @ vectors - np.eye(count)).max() < _GRAM_ROUNDING:
            return values, vectors
    values, vectors = np.linalg.eigh(matrix)
    return values[:count], vectors[:, :count].copy()


def count_below(matrix: np.ndarray, level: float) -> int:
    """How many eigenvalues of a symmetric matrix S lie below `level`.

    By Sylvester's law of inertia, that is the number of negative eigenvalues of D in the
    factorization S − level · I = L D Lᵀ.
    """
    n = len(matrix)
    shifted = matrix.copy()
    shifted.flat[:: n + 1] -= level
    packed, pivots, _ = scipy.linalg.lapack.dsytrf(shifted.T, lwork=64 * n, overwrite_a=True)
    # D has blocks of size 1 and 2 (Bunch and Kaufman). LAPACK marks both rows of a 2 × 2 block by a
    # negative pivot index, and each such block has one eigenvalue of either sign.
    return int((packed.diagonal()[pivots > 0] < 0).sum() + (pivots < 0).sum() // 2)


def svd(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The thin SVD (U, singular values, Vᵀ) of a matrix, or of each matrix in a stack."""
    try:
        return np.linalg.svd(matrices, full_matrices=False)
    except np.linalg.LinAlgError:  # Divide and conquer can fail where singular values cluster.
        return scipy.linalg.svd(matrices, full_matrices=False, lapack_driver="gesvd")


def left_singular_vectors(wide: np.ndarray) -> np.ndarray:
    """The left singular vectors of a matrix with many columns, without forming the right ones."""
    # If wideᵀ = Q R, they are the right singular vectors of the small R: the rows of its Vᵀ.
    return svd(np.asarray(np.linalg.qr(wide.T, mode="r")))[2].T


def orthonormal(block: np.ndarray) -> np.ndarray:
    """A nearly orthonormal basis of the span of `block`. Two calls make it orthonormal to rounding.

    It diagonalizes the Gram matrix, which takes two matrix products and is several times faster
    than QR on a tall block. If the columns are linearly dependent, the result has fewer of them.
    """
    gram = block.T @ block
    inverse_norms = 1 / np.sqrt(np.maximum(gram.diagonal(), np.finfo(float).tiny))
    values, rotation = np.linalg.eigh(gram * inverse_norms[:, None] * inverse_norms)
    keep = values > 2 * _GRAM_ROUNDING
    return block @ (inverse_norms[:, None] * rotation[:, keep] / np.sqrt(values[keep]))


def rayleigh_ritz(matrix: Matrix, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Ritz pairs of a symmetric matrix S in the span of the columns of `block`.

    Returns:
        The ascending Ritz values, the orthonormal Ritz vectors X, and the product S X. There are
        fewer pairs than columns if the columns are linearly dependent.
    """
    basis = orthonormal(block)
    image = matrix @ basis
    values, rotation = scipy.linalg.eigh(basis.T @ image, basis.T @ basis)
    return values, basis @ rotation, image @ rotation
