"""Linear systems with S − θ, on the complement of the lowest eigenvectors of S."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from gfi import _matrices
from gfi._matrices import Matrix
from gfi._threads import WORKERS
from gfi.solvers.factorization import FACTORIZABLE, Factorizer, fills_in
from gfi.solvers.request import RESIDUAL

_ACCURACY, _STEPS = 1e-3, 300
_EXACT = 1e-11  # the relative residual of an exact solve
_NEAR = 1e-4  # a factor's shift lies this share of the gap after k below its eigenvalue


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


def solve_exactly(
    matrix: Matrix,
    values: np.ndarray,
    vectors: np.ndarray,
    right: np.ndarray,
    factorize: Factorizer,
) -> np.ndarray:
    """The Z ⟂ `vectors` with S Z − Z Λ = the part of `right` that is orthogonal to them.

    `vectors` are the lowest k eigenvectors of a sparse S, and `values` the lowest k + 1
    eigenvalues. Conjugate gradients solve for each column. Their preconditioner is a factor of S
    at a shift next to the column's eigenvalue, or the diagonal of S where a factor would fill in.
    If one fails, the other is tried.
    """
    n, scale, gap = len(vectors), _matrices.scale(matrix), values[-1] - values[-2]
    rows = np.ascontiguousarray(vectors.T)
    attempts = ["factor", "diagonal"]
    if not factorize.has_ordering(matrix) and fills_in(matrix):
        attempts = ["diagonal", "factor"] if n <= FACTORIZABLE else ["diagonal"]

    def outside(x: np.ndarray) -> np.ndarray:
        return x - (rows @ x) @ rows

    def column(value: float, b: np.ndarray) -> np.ndarray:
        size = np.abs(b).max() or 1.0
        b = outside(outside(b / size))
        system = LinearOperator((n, n), lambda x: outside(matrix @ x - value * x), dtype=float)
        for attempt in attempts:
            if attempt == "factor":
                inverse, steps = _inverse(matrix, value - _NEAR * gap, factorize), _STEPS
            else:
                inverse, steps = _inverse(matrix, values[0] - gap, None), 30 * _STEPS
            preconditioner = LinearOperator(
                (n, n), lambda x, f=inverse: outside(f(x[:, None])[:, 0]), dtype=float
            )
            z = cg(system, b, rtol=_EXACT, maxiter=steps, M=preconditioner)[0]
            # The residual that the iteration keeps can drift from the true one.
            allowed = 10 * _EXACT * np.linalg.norm(b) + RESIDUAL * scale * np.linalg.norm(z)
            if np.linalg.norm(system @ z - b) <= allowed:
                return size * z
        raise RuntimeError(
            "The linear system for the derivative of the eigenvectors did not converge. Choose a "
            "k with a clearer gap, or a normalized or regularized Laplacian."
        )

    with ThreadPoolExecutor(WORKERS) as pool:
        return np.column_stack(list(pool.map(column, values[:-1], right.T)))


def _inverse(
    matrix: Matrix, shift: float, factorize: Factorizer | None
) -> Callable[[np.ndarray], np.ndarray]:
    """About (S − shift)⁻¹, or without a factor, the inverse of its diagonal."""
    if not sp.issparse(matrix):
        factors = scipy.linalg.lu_factor(matrix - shift * np.eye(len(matrix)))
        return lambda block: scipy.linalg.lu_solve(factors, block)
    if factorize and (factor := factorize(matrix, shift)):
        return factor.solve
    diagonal = np.abs(matrix.diagonal() - shift)[:, None]
    return lambda block: block / np.maximum(diagonal, _matrices.EPS * diagonal.max())
