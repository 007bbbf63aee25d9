"""The directions that Ritz vectors lack, at a fraction of the cost of an eigensolve."""

import numpy as np

from gfi._solvers import complement, dense
from gfi._solvers.factorization import Factorizer
from gfi._solvers.request import Request, Solution
from gfi._util.host_matrices import Matrix, column_norms

_ROUNDS = 8  # of corrections, each of which gains a digit or two


def directions(
    matrix: Matrix,
    k: int,
    pairs: tuple[np.ndarray, np.ndarray],
    weights: np.ndarray,
    factorize: Factorizer | None,
) -> np.ndarray:
    """The corrections of the Ritz pairs (θ, x) whose weight is not zero.

    A correction solves (S − θ) z = S x − θ x on the complement of the Ritz vectors (Jacobi and
    Davidson). With a factor, it is the change of x in two steps of inverse iteration.

    Args:
        pairs: more than k lowest Ritz values of S, and their vectors.
        weights: the norm that each correction is given.
        factorize: for a sparse S that is cheap to factorize.
    """
    values, vectors = pairs
    chosen, level = np.flatnonzero(weights), (values[k - 1] + values[-1]) / 2
    # Shifts are capped below the last Ritz value, which keeps the equation positive definite.
    weights, shifts = weights[chosen], np.minimum(values[chosen], level)
    # The factor would be singular at a Ritz value, so the shift gets an irrational offset.
    centre = np.average(shifts, weights=weights**0.5) + np.ptp(values) / np.pi**3
    if factorize and (factor := factorize(matrix, centre, np.ptp(values) / 10)):
        rows, offsets = vectors.T[chosen], values[chosen] - centre
        for row, value in zip(rows, values[chosen]):
            row[:] = matrix @ row - value * row
        # Solving with the residual gives x − (θ − σ)² (S − σI)⁻² x without cancellation.
        found = factor.solve(rows.T)
        found += factor.solve(found * offsets)
        return _with_norms(found, weights)
    low = vectors.take(chosen, axis=1)
    residuals = _with_norms(matrix @ low - low * values[chosen], weights)
    return _with_norms(complement.solve(matrix, pairs, shifts, residuals, factorize), weights)


def converge(
    matrix: Matrix, request: Request, vectors: np.ndarray, factorize: Factorizer | None
) -> Solution | None:
    """Correct approximate eigenvectors until they meet `request`, or give up with None.

    The matrix has unit scale. The solution has no lower_bound, for it finds no eigenvector that the
    `vectors` lack altogether.
    """
    for _ in range(_ROUNDS):
        values, vectors, image = (each[..., : request.size] for each in dense.ritz(matrix, vectors))
        if len(values) < request.size:
            break
        excess = column_norms(image - vectors * values) / request.targets(values)
        if excess.max() <= 1:
            return Solution(values, vectors)
        more = directions(matrix, request.k, (values, vectors), excess * (excess > 1), factorize)
        vectors = np.hstack([vectors, more])
    return None


def _with_norms(block: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """`block`, with each column that is not zero scaled in place to its norm in `norms`."""
    before = column_norms(block)
    block *= norms / np.where(before > 0, before, 1)
    return block
