"""A bound, proved up to rounding, on how far a basis is from the lowest eigenspace of a matrix."""

import numpy as np
import scipy.sparse as sp

from gfi._numerics import linalg
from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._solvers import dense, lowest
from gfi._solvers.factorization import FACTORIZABLE, Factorizer, fills_in
from gfi._solvers.request import Request
from gfi._util import host_matrices
from gfi._util.host_matrices import EPS, Matrix


def distance(matrix: Matrix, basis: np.ndarray, factorize: Factorizer) -> float | str:
    """d_F(basis, lowest k) ≤ d_F(basis, U) + √2 ‖S U − U Θ‖_F / (σ − θ_k), or why there is none.

    That is Davis and Kahan's bound, for any orthonormal U with Ritz values Θ, once a count shows
    that only k eigenvalues lie below σ. On the basis itself it would be hundreds of times too
    large, so U comes from a solve. Nothing rests on that solve being right.
    """
    (n, k), found = basis.shape, np.linalg.qr(basis)[0]
    defect = float(np.linalg.norm(basis.T @ basis - np.eye(k)))
    if k == n:
        return defect
    if sp.issparse(matrix) and n > FACTORIZABLE and fills_in(matrix):
        return "a factorization to count the eigenvalues would fill in"
    try:
        values, vectors, scale, _ = lowest.solve(matrix, Request(k + 1, k + 1), factorize)
    except RuntimeError:
        return "the eigensolver stalled"
    top, (thetas, vectors, image) = values[k], dense.ritz(matrix, vectors[:, :k])
    rounding = 8 * EPS * k**0.5
    residual = np.linalg.norm(image - vectors * thetas) + rounding * scale
    for share in (2 / np.pi, 1 / np.e):  # a level near a diagonal entry makes the factor grow
        level = thetas[-1] + share * (top - thetas[-1])
        count, blur = _count_below(matrix, level, scale, factorize)
        if count == k and (gap := level - blur - thetas[-1]) > max(blur, residual):
            apart = np.linalg.norm(linalg.outside_span(vectors, found))
            return float(SINES_TO_DISTANCE * (apart + residual / gap) + defect + rounding)
    return f"no gap after eigenvalue {k} can be told from rounding"


def _count_below(
    matrix: Matrix, level: float, scale: float, factorize: Factorizer
) -> tuple[int | None, float]:
    """The count of a matrix that is within the second number of S, in the 2-norm.

    Without pivoting, that is c eps ‖ |L| |D| |L|ᵀ ‖ for c terms in a sum (Higham 2002, 11.1).
    """
    n = matrix.shape[0]
    if not sp.issparse(matrix) or n <= lowest.SMALL:
        return dense.count_below(host_matrices.dense(matrix), level), n * EPS * scale
    factor = factorize(matrix, level)
    if factor is None:
        return None, np.inf
    lower, pivots = factor.parts()
    lower = abs(sp.csr_array(sp.tril(lower, -1))) + sp.eye_array(n)
    growth = (lower @ (np.abs(pivots) * (lower.T @ np.ones(n)))).max()
    return factor.negatives(), float((np.diff(lower.indptr).max() + 1) * EPS * growth)
