"""Eigenvectors from those of nearby matrices: a basis to predict them in, and a correction."""

import numpy as np
import scipy.linalg

from gfi._matrices import EPS, Matrix
from gfi.solvers import dense
from gfi.solvers.ritz import RitzPairs

_NEW = 3e-6  # a direction this close to the span of those before it adds nothing to a basis
_DEFLATION = 3  # steps of conjugate gradients between two projections


def independent(columns: np.ndarray) -> np.ndarray:
    """A well-conditioned basis whose first j vectors span the first j `columns`, for every j.

    The columns have norms of at most 1. Those that depend on the ones before are left out.
    """
    precise = np.asarray(columns, float)
    gram = precise.T @ precise
    # Cholesky QR keeps the order. The shift lets it pass a column that depends on earlier ones.
    lower = np.linalg.cholesky(gram + 4 * len(gram) * EPS * np.eye(len(gram)))
    inverse = scipy.linalg.lapack.dtrtri(lower, lower=True)[0]
    return columns @ inverse[lower.diagonal() > _NEW].T.astype(columns.dtype)


def correct(
    matrix: Matrix, found: RitzPairs, shifts: np.ndarray, targets: np.ndarray, max_steps: int
) -> tuple[np.ndarray, int]:
    """Better vectors x − z, where (S − shift) z = r on the complement of the Ritz vectors.

    That is the correction equation of Jacobi and Davidson. One run of conjugate gradients solves
    it for all columns, each weighted by its target, so that the worst gets most of the effort.
    The correction is small and needs few digits, so `matrix` may be in float32.

    Returns:
        Well-conditioned vectors, and the number of block products with `matrix`.
    """
    dtype = matrix.dtype
    vectors, diagonal = found.vectors.astype(dtype, copy=False), np.diag(shifts).astype(dtype)
    residual = (found.residual / targets.astype(found.residual.dtype)).astype(dtype, copy=False)
    # The blocks are updated in place by BLAS, which sees them as flat vectors or transposed.
    axpy, dot, gemm, scal = scipy.linalg.get_blas_funcs(
        ("axpy", "dot", "gemm", "scal"), dtype=dtype
    )
    shape, residual = residual.shape, residual.ravel()
    solution, direction, square = np.zeros_like(residual), residual.copy(), dot(residual, residual)
    enough = max(1.0, square * (100 * np.finfo(dtype).eps) ** 2)
    steps = 0
    while square > enough and steps < max_steps:
        steps += 1
        block = direction.reshape(shape)
        image = gemm(-1, diagonal, block.T, 1, (matrix @ block).T, overwrite_c=True).T.ravel()
        curvature = dot(direction, image)
        if curvature <= 0:  # an eigenvector below the shifts is missing
            break
        solution = axpy(direction, solution, a=square / curvature)
        residual = axpy(image, residual, a=-square / curvature)
        if steps % _DEFLATION == 0:
            residual -= (vectors @ (vectors.T @ residual.reshape(shape))).ravel()
        before, square = square, dot(residual, residual)
        direction = axpy(residual, scal(square / before, direction))
    block = found.vectors - solution.reshape(shape) * targets
    # The correction is large only where a new eigenvector enters.
    return (block if np.vdot(block, block) < 2 * len(targets) else dense.orthonormal(block)), steps
