"""Eigenvectors from those of nearby matrices: a basis to predict them in, and a correction."""

import numpy as np
import scipy.linalg

from gfi._solvers import dense
from gfi._solvers.complement import conjugate_gradients
from gfi._solvers.ritz import RitzPairs
from gfi._util.host_matrices import EPS, Matrix

_NEW = 3e-6  # a direction this close to the span of those before it adds nothing to a basis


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
    residual = found.residual / targets
    accuracy = 1 / max(float(np.linalg.norm(residual)), 1)
    solution, steps = conjugate_gradients(
        matrix, found.vectors, shifts, residual, accuracy=accuracy, max_steps=max_steps
    )
    block = found.vectors - solution * targets
    # The correction is large only where a new eigenvector enters.
    return (block if np.vdot(block, block) < 2 * len(targets) else dense.orthonormal(block)), steps
