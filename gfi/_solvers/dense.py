"""Dense decompositions by LAPACK, with a second driver where the first can fail."""

import numpy as np
import scipy.linalg

from gfi._solvers import syevr
from gfi._util.host_matrices import EPS, Matrix

_FEW = 5  # for more than one eigenpair in so many, computing all of them is faster
_SMALL = 128  # up to this size it is about as fast
_ORTHOGONAL = 2000 * EPS


def lowest(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest `count` eigenvalues of a symmetric matrix, ascending, and their vectors."""
    if len(matrix) > max(_SMALL, _FEW * count) and (found := syevr.lowest(matrix, count)):
        values, vectors = found
        # In a tight cluster, the subset driver can come back short or not orthogonal.
        if np.abs(vectors.T @ vectors - np.eye(count)).max() < _ORTHOGONAL:
            return values, vectors
    values, vectors = np.linalg.eigh(matrix)
    return values[:count], vectors[:, :count].copy()


def count_below(matrix: np.ndarray, level: float) -> int:
    """How many eigenvalues lie below `level`, by Sylvester's law of inertia."""
    n, shifted = len(matrix), matrix.copy()
    shifted.flat[:: n + 1] -= level
    packed, pivots, _ = scipy.linalg.lapack.dsytrf(shifted.T, lwork=64 * n, overwrite_a=True)
    # Each 2 × 2 pivot of Bunch and Kaufman has one eigenvalue of either sign.
    return int((packed.diagonal()[pivots > 0] < 0).sum() + (pivots < 0).sum() // 2)


def svd(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The thin SVD of a matrix, or of each in a stack."""
    try:
        return np.linalg.svd(matrices, full_matrices=False)
    except np.linalg.LinAlgError:  # divide and conquer can fail where singular values cluster
        return scipy.linalg.svd(matrices, full_matrices=False, lapack_driver="gesvd")


def left_vectors(wide: np.ndarray) -> np.ndarray:
    """The left singular vectors of a matrix with many columns."""
    return svd(np.asarray(np.linalg.qr(wide.T, mode="r")))[2].T


def orthonormal(block: np.ndarray) -> np.ndarray:
    """Nearly orthonormal columns with the same span. A second call makes them so to rounding.

    It takes two matrix products, and is several times faster than QR on a tall block.
    """
    gram = block.T @ block
    inverse = 1 / np.sqrt(np.maximum(gram.diagonal(), np.finfo(float).tiny))
    values, rotation = np.linalg.eigh(gram * inverse[:, None] * inverse)
    keep = values > 2 * _ORTHOGONAL  # smaller squares are lost to rounding
    return block @ (inverse[:, None] * rotation[:, keep] / np.sqrt(values[keep]))


def ritz(matrix: Matrix, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Ritz values and vectors in the span of `block`, and `matrix` times those vectors."""
    basis = orthonormal(block)
    image = matrix @ basis
    values, rotation = scipy.linalg.eigh(basis.T @ image, basis.T @ basis)
    return values, basis @ rotation, image @ rotation
