"""A bound, proved up to rounding, on how far a basis is from the lowest eigenspace of a matrix.

This is the numerical part of `gfi.certify`, for one symmetric matrix S. The distance is d_F, the
Frobenius norm of the difference of two orthogonal projectors. The proof uses only residuals and a
count of eigenvalues by Sylvester's law of inertia. No random search enters it.
"""

import numpy as np
import scipy.sparse as sp

from gfi._numerics import linalg
from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._solvers import dense, lowest
from gfi._solvers.factorization import MAX_SIZE_WITH_FILL_IN, Factorizer, fills_in
from gfi._solvers.request import Request
from gfi._util import host_matrices
from gfi._util.host_matrices import EPS, Matrix

# The eigenvalues are counted at these fractions of the gap above λ_k, until one count succeeds.
# They are irrational, because a level near a diagonal entry makes the factor's entries large.
_LEVEL_FRACTIONS = (2 / np.pi, 1 / np.e)


class NoCertificate(Exception):
    """No bound could be proved. The message gives the reason, as a clause in lower case."""


def distance_bound(matrix: Matrix, basis: np.ndarray, factorize: Factorizer) -> float:
    """Bound d_F between the n × k `basis` and the lowest k eigenvectors V of `matrix`.

    Let U be any k orthonormal Ritz vectors, with the Ritz values Θ = diag(θ₁, …, θ_k). If a count
    shows that only k eigenvalues lie below a level σ > θ_k, then Davis and Kahan's theorem gives

        d_F(basis, V) ≤ d_F(basis, U) + √2 ‖S U − U Θ‖_F / (σ − θ_k).

    With the basis itself as U, that would be hundreds of times too large. So U comes from an
    eigensolve, but the proof does not assume that this solve is right. Terms are added for rounding
    and for a basis that is not quite orthonormal. `factorize` supplies the sparse LDLᵀ factors.

    Raises:
        NoCertificate: if the eigenvalues cannot be counted, or the gap after λ_k is not verified.
    """
    n, k = basis.shape
    orthonormal_basis = np.linalg.qr(basis)[0]
    orthonormality_error = float(np.linalg.norm(basis.T @ basis - np.eye(k)))
    if k == n:
        return orthonormality_error
    if sp.issparse(matrix) and n > MAX_SIZE_WITH_FILL_IN and fills_in(matrix):
        raise NoCertificate(
            "the graph is too large and too well connected for the factorization that counts its "
            "eigenvalues, which would fill in"
        )
    try:
        # This solves for k + 1 eigenpairs to rounding. `scale` is a bound on ‖S‖₂.
        values, vectors, scale, _ = lowest.solve(matrix, Request(k=k + 1, size=k + 1), factorize)
    except RuntimeError:
        raise NoCertificate("the eigensolver stalled") from None
    thetas, vectors, image = dense.rayleigh_ritz(matrix, vectors[:, :k])  # Θ, U and S U
    rounding = 8 * EPS * k**0.5  # an allowance of 8 eps for each column, in the Frobenius norm
    residual = np.linalg.norm(image - vectors * thetas) + rounding * scale
    for fraction in _LEVEL_FRACTIONS:
        level = thetas[-1] + fraction * (values[k] - thetas[-1])
        counted = _count_below(matrix, level, scale, factorize)
        if counted is None:
            continue
        count, backward_error = counted
        # If the count is k, then λ_{k+1} ≥ level − backward_error, by Weyl's inequality.
        gap = level - backward_error - thetas[-1]
        if count == k and gap > max(backward_error, residual):
            sines = np.linalg.norm(linalg.outside_span(vectors, orthonormal_basis))
            distance = SINES_TO_DISTANCE * (sines + residual / gap)
            return float(distance + orthonormality_error + rounding)
    raise NoCertificate(f"no gap after eigenvalue {k} can be told from rounding")


def _count_below(
    matrix: Matrix, level: float, scale: float, factorize: Factorizer
) -> tuple[int, float] | None:
    """Count the eigenvalues below `level`, and bound the effect of rounding on that count.

    `scale` is a bound on ‖S‖₂.

    Returns:
        The count and a backward error δ, or None if the factorization breaks down. The count is
        exact for some matrix within δ of S in the 2-norm. For a sparse factor L D Lᵀ, which has no
        pivoting, δ = c · eps · ‖ |L| |D| |L|ᵀ ‖, where c is the most terms in any sum (Higham 2002,
        section 11.1). A dense or small matrix goes to LAPACK, with δ = n · eps · `scale`.
    """
    n = matrix.shape[0]
    if not sp.issparse(matrix) or n <= lowest.SMALL_GRAPH:
        return dense.count_below(host_matrices.to_dense(matrix), level), n * EPS * scale
    factor = factorize(matrix, level)
    if factor is None:
        return None
    lower, pivots = factor.lower_and_pivots()
    lower = abs(sp.csr_array(sp.tril(lower, -1))) + sp.eye_array(n)  # |L|, with its unit diagonal
    largest_row_sum = (lower @ (np.abs(pivots) * (lower.T @ np.ones(n)))).max()
    most_terms = np.diff(lower.indptr).max() + 1
    count = factor.count_below_shift()
    return None if count is None else (count, float(most_terms * EPS * largest_row_sum))
