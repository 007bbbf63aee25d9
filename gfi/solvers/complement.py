"""Linear systems with S − θ, on the complement of the lowest eigenvectors of S."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from gfi import _matrices
from gfi._matrices import Matrix
from gfi.solvers.factorization import Factorizer

_ACCURACY, _STEPS = 1e-3, 300


def solve(
    matrix: Matrix,
    values: np.ndarray,
    vectors: np.ndarray,
    rights: np.ndarray,
    factorize: Factorizer | None,
) -> np.ndarray:
    """Roughly, for each (n, k) block R of `rights`: Z ⟂ `vectors` with S Z − Z Θ = R.

    `values` and `vectors` are more than k lowest Ritz pairs, and Θ holds the first k values. So the
    system is positive definite. Conjugate gradients solve it, with a factor of S as the
    preconditioner. Without `factorize`, a sparse S has its diagonal instead.
    """
    n, k = rights.shape[1:]
    inverse = _inverse(matrix, values[0] - np.ptp(values), factorize)

    def outside(block: np.ndarray) -> np.ndarray:
        return block - vectors @ (vectors.T @ block)

    def operator(apply: Callable[[np.ndarray], np.ndarray]) -> LinearOperator:
        return LinearOperator(
            (n * k, n * k), lambda x: outside(apply(x.reshape(n, k))).ravel(), dtype=float
        )

    system, rough = operator(lambda block: matrix @ block - block * values[:k]), operator(inverse)
    found = [
        cg(system, outside(right).ravel(), rtol=_ACCURACY, maxiter=_STEPS, M=rough)[0]
        for right in rights
    ]
    return np.reshape(found, rights.shape)


def _inverse(
    matrix: Matrix, shift: float, factorize: Factorizer | None
) -> Callable[[np.ndarray], np.ndarray]:
    """About (S − shift)⁻¹, for a shift below the spectrum."""
    if not sp.issparse(matrix):
        factors = scipy.linalg.lu_factor(matrix - shift * np.eye(len(matrix)))
        return lambda block: scipy.linalg.lu_solve(factors, block)
    if factorize and (factor := factorize(matrix, shift)):
        return factor.solve
    diagonal = np.abs(matrix.diagonal() - shift)[:, None]
    return lambda block: block / np.maximum(diagonal, _matrices.EPS * diagonal.max())
