"""Two steps with which `continuation` gets eigenvectors from those of similar matrices.

`ordered_basis` combines earlier eigenvectors into a basis, in which Rayleigh-Ritz predicts the next
ones. `correct` then improves the predicted Ritz pairs (θ, x) of the matrix S by a linear solve.
"""

import numpy as np
import scipy.linalg

from gfi._solvers import dense
from gfi._solvers.complement import conjugate_gradients
from gfi._solvers.ritz import RitzPairs
from gfi._util.host_matrices import EPS, Matrix

# A column this close to the span of those before it adds nothing to a basis. A rule of thumb.
_MIN_DISTANCE_FROM_SPAN = 3e-6


def ordered_basis(columns: np.ndarray) -> np.ndarray:
    """A well-conditioned basis of the span of `columns` that keeps their order, as QR does.

    The columns must have norms of at most 1. One that depends on those before it is left out. The
    result has the dtype of `columns`.
    """
    in_float64 = np.asarray(columns, float)
    gram = in_float64.T @ in_float64
    # This is Cholesky QR. The small shift lets it get past a column that depends on earlier ones.
    lower = np.linalg.cholesky(gram + 4 * len(gram) * EPS * np.eye(len(gram)))
    inverse, _ = scipy.linalg.lapack.dtrtri(lower, lower=True)
    # The basis is columns · L⁻ᵀ, and L_jj is the distance of column j from the span before it.
    is_independent = lower.diagonal() > _MIN_DISTANCE_FROM_SPAN
    return columns @ inverse[is_independent].T.astype(columns.dtype)


def correct(
    matrix: Matrix, pairs: RitzPairs, shifts: np.ndarray, targets: np.ndarray, *, max_steps: int
) -> tuple[np.ndarray, int]:
    """Improve each Ritz vector x to x − z, by the correction equation of Jacobi and Davidson.

    That is (S − shift · I) z = S x − θ x, on the orthogonal complement of all Ritz vectors. One run
    of conjugate gradients solves it for all columns. Each column is divided by its target first,
    so that those furthest from their targets get most of the effort.

    Args:
        matrix: S. It may be in float32, because the correction is small and needs few digits.
        pairs: the Ritz pairs to improve.
        shifts: one for each pair, below the eigenvalues of S on that complement.
        targets: the residual norm that each pair should reach.
        max_steps: the limit on the steps of conjugate gradients.

    Returns:
        The improved vectors, which are well conditioned but need not be orthonormal, and the
        number of steps taken.
    """
    weighted = pairs.residuals / targets
    # The iteration is to reduce the weighted residual to a norm of 1, where all targets are met.
    accuracy = 1 / max(float(np.linalg.norm(weighted)), 1)
    solution, steps = conjugate_gradients(
        matrix, pairs.vectors, shifts, weighted, accuracy=accuracy, max_steps=max_steps
    )
    block = pairs.vectors - solution * targets
    # The correction is large only where a new eigenvector comes down among the lowest. Only then
    # can the block be ill conditioned. It counts as small below a mean squared column norm of 1,
    # which adds to the 1 of the Ritz vectors.
    is_small = np.vdot(block, block) < 2 * len(targets)
    return (block if is_small else dense.orthonormal(block)), steps
