"""Corrections of approximate eigenvectors, at a fraction of the cost of an eigensolve.

The *correction* of a Ritz pair (θ, x) of S is the direction z in which x differs from an
eigenvector, to first order. It solves (S − θI) z = S x − θ x on the orthogonal complement of all
Ritz vectors (Jacobi and Davidson).

The fit adds such `directions` to its reduced basis. `lowest.solve` calls `converge`, which applies
them repeatedly, when it is given a start. Corrections cannot find an eigenvector that the Ritz
vectors miss altogether.

`factorize(S, σ)` returns a sparse factor of S − σI, or None if that breaks down.
"""

import numpy as np

from gfi._solvers import complement, dense
from gfi._solvers.factorization import Factorizer
from gfi._solvers.request import Request, Solution
from gfi._util.host_matrices import Matrix, column_norms

# `converge` gives up after this many rounds of corrections, each of which gains a digit or two.
_MAX_ROUNDS = 8


def directions(  # noqa: PLR0917 (the fit hands it to an executor, with positional arguments)
    matrix: Matrix,
    k: int,
    pairs: tuple[np.ndarray, np.ndarray],
    weights: np.ndarray,
    factorize: Factorizer | None,
) -> np.ndarray:
    """Approximate corrections of the Ritz pairs whose weight is not zero.

    With a sparse factor, a correction is taken to be the change of x in two steps of inverse
    iteration. Without one, or if the factorization breaks down, conjugate gradients solve the
    correction equation.

    Args:
        matrix: S.
        k: the dimension of the subspace that has to be accurate.
        pairs: more than k of the lowest Ritz values of S, and their vectors.
        weights: one for each pair. It becomes the norm of that pair's correction.
        factorize: the source of sparse factors, or None if S is dense or a factor costs too much.

    Returns:
        One column for each weight that is not zero.
    """
    values, vectors = pairs
    chosen = np.flatnonzero(weights)
    weights = weights[chosen]
    # The shifts are capped below the last Ritz value, which keeps the equation positive definite.
    shifts = np.minimum(values[chosen], (values[k - 1] + values[-1]) / 2)
    # One factor serves all pairs, at a shift σ amid theirs. It would be singular at an eigenvalue,
    # so σ gets an irrational offset.
    spread = np.ptp(values)
    sigma = np.average(shifts, weights=weights**0.5) + spread / np.pi**3
    if factorize and (factor := factorize(matrix, sigma, allowed_error=spread / 10)):
        residual_rows = vectors.T[chosen]  # a copy, in which each vector becomes its residual
        for row, value in zip(residual_rows, values[chosen]):
            row[:] = matrix @ row - value * row
        # Solving with the residual gives x − (θ − σ)² (S − σI)⁻² x without cancellation.
        corrections = factor.solve(residual_rows.T)
        corrections += factor.solve(corrections * (values[chosen] - sigma))
        return _scale_columns(corrections, weights)
    chosen_vectors = vectors.take(chosen, axis=1)
    residuals = _scale_columns(matrix @ chosen_vectors - chosen_vectors * values[chosen], weights)
    corrections = complement.solve_roughly(matrix, pairs, shifts, residuals, factorize=factorize)
    return _scale_columns(corrections, weights)


def converge(
    matrix: Matrix, request: Request, vectors: np.ndarray, factorize: Factorizer | None
) -> Solution | None:
    """Correct approximate eigenvectors until they meet `request`, or give up and return None.

    The request names how many pairs to compute (`size`), and a target for each residual norm. The
    matrix must have a norm of at most 1. Nothing here looks for missed eigenvectors, so the
    solution's `lower_bound` on their eigenvalues is −∞.
    """
    size = request.size
    for _ in range(_MAX_ROUNDS):
        values, vectors, image = dense.rayleigh_ritz(matrix, vectors)
        if len(values) < size:  # The vectors span too few dimensions.
            break
        values, vectors, image = values[:size], vectors[:, :size], image[:, :size]
        excess = column_norms(image - vectors * values) / request.targets(values)
        if excess.max() <= 1:
            return Solution(values, vectors)
        weights = excess * (excess > 1)  # Pairs that meet their target are not corrected.
        corrections = directions(matrix, request.k, (values, vectors), weights, factorize=factorize)
        vectors = np.hstack([vectors, corrections])
    return None


def _scale_columns(block: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """Scale the columns of `block` in place to these `norms`, and return it. Zeros stay zero."""
    current = column_norms(block)
    block *= norms / np.where(current > 0, current, 1)
    return block
