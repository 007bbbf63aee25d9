"""Lanczos on (S − σI)⁻¹, for graphs with a sparse factor, such as road maps and meshes.

With a shift σ just below the spectrum, the lowest eigenvalues of S become the largest and best
separated ones of the inverse. `lowest.solve` calls `solve` for one matrix, and `inverse_lanczos`
uses the two steps of it for a sequence. The matrix S has a norm of at most about 1.

`factorize(S, σ)` returns the sparse LDLᵀ `Factor` of S − σI, or None if that breaks down. A factor
solves linear systems, and counts the eigenvalues below σ by the signs of its pivots. A `Request`
asks for `size` eigenpairs, and sets a target for each residual norm.

The iteration is written out because ARPACK has one relative tolerance for all vectors, and tests it
only when it restarts. Stopping as soon as each vector is good enough takes a third fewer solves.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from gfi._solvers import dense, lobpcg
from gfi._solvers.factorization import Factor, Factorizer
from gfi._solvers.request import (
    RESIDUAL_SLACK,
    ROUNDING_RESIDUAL,
    Request,
    Solution,
    level_below_last_eigenvalue,
)
from gfi._util.host_matrices import EPS, SparseMatrix

# Rules of thumb. The first shift lies this number divided by n below the spectrum of a Laplacian.
# For an indefinite matrix, it lies within about this distance of the lowest eigenvalue.
_SHIFT_DISTANCE = 1e-3
# If the true residuals are larger than Lanczos estimated, LOBPCG takes up to this many steps.
_POLISHING_STEPS = 12


def solve(
    matrix: SparseMatrix, request: Request, gershgorin_bound: float, factorize: Factorizer
) -> Solution | None:
    """The requested eigenpairs, or None if the iteration stalls.

    Lanczos runs with a shift that is cheap to find, and if it does not converge, again with one
    next to λ₁. It can miss a copy of a repeated eigenvalue, so another factorization counts how
    many eigenvalues there should be. If one is missing, or Lanczos fails, LOBPCG takes over, with
    (S − σI)⁻¹ as its preconditioner. No eigenvalue may lie below `gershgorin_bound`.
    """
    n: int = matrix.shape[0]
    start = np.random.default_rng(0).standard_normal(n)

    def is_converged(values: np.ndarray, residual_norms: np.ndarray) -> bool:
        return bool((residual_norms <= request.targets(values) / 2).all())

    for close in (False, True):  # Each `break` hands over to LOBPCG.
        factor = factor_below_spectrum(matrix, factorize, gershgorin_bound, close=close)
        converged = ritz_vectors(factor, factor.solve(start), request.size, is_converged)
        if converged is None:  # The shift was too far below the eigenvalues to tell them apart.
            continue
        block, _ = converged
        values, vectors, _ = dense.rayleigh_ritz(matrix, block)
        if len(values) < request.size:
            break
        if not request.accepts(matrix, values, vectors, slack=1):
            values, vectors = lobpcg.iterate(
                matrix, vectors, factor.solve, request, max_steps=_POLISHING_STEPS
            )
            if not request.accepts(matrix, values, vectors):
                break
        del factor  # so that the count can reuse its memory and its ordering
        level = level_below_last_eigenvalue(values)  # None if all the values are equal
        if level is None or factorize.count_below(matrix, level) == (values < level).sum():
            return Solution(values, vectors, lower_bound=values[-1])
        break
    precondition = factor_below_spectrum(matrix, factorize, gershgorin_bound, close=close).solve
    return lobpcg.solve(matrix, request, precondition)


def ritz_vectors(
    factor: Factor,
    start: np.ndarray,
    count: int,
    is_converged: Callable[[np.ndarray, np.ndarray], bool],
    *,
    first_test: int = 0,
) -> tuple[np.ndarray, int] | None:
    """The lowest `count` Ritz vectors of S, by fully reorthogonalized Lanczos on (S − σI)⁻¹.

    A Ritz pair (μ, x) of the inverse has the residual s q, where q is the next Lanczos vector. One
    more step of inverse iteration would give x + (s / μ) q, so that better vector is returned at no
    cost. Its residual norm for S is |s| / μ² (Ericsson and Ruhe 1980).

    Args:
        factor: the factor of S − σI, which must be positive definite.
        start: the first Lanczos vector, of any length but zero.
        count: how many Ritz vectors.
        is_converged: takes the ascending Ritz values of S − σI and their residual norms.
        first_test: the step before which convergence is not tested.

    Returns:
        The nearly orthonormal vectors and the number of steps, or None if they did not converge.
    """
    # The limit on the steps, and the steps at which convergence is tested, are rules of thumb.
    max_steps = min(6 * count + 60, len(start) - 1)
    basis = np.empty((max_steps + 1, len(start)))  # the Lanczos vectors, as rows
    basis[0] = start / np.linalg.norm(start)
    alphas, betas = np.zeros(max_steps), np.zeros(max_steps)  # the tridiagonal matrix
    test_steps = range(max(count + 5, first_test), max_steps + 1, max(2, count // 8))
    for step in range(1, max_steps + 1):
        image = factor.solve(basis[step - 1])
        # The pass over the last two vectors is the Lanczos recurrence. The pass over all of them
        # removes its rounding errors.
        for earlier in basis[max(step - 2, 0) : step], basis[:step]:
            overlaps = earlier @ image
            image -= overlaps @ earlier
            alphas[step - 1] += overlaps[-1]
        betas[step - 1] = (image @ image) ** 0.5
        if not betas[step - 1] > EPS * alphas[step - 1]:  # The Krylov space cannot grow.
            break
        np.divide(image, betas[step - 1], out=basis[step])
        if step in test_steps:
            mu, coordinates = scipy.linalg.eigh_tridiagonal(
                alphas[:step], betas[: step - 1], check_finite=False
            )
            largest = slice(None, -count - 1, -1)  # the last `count`, in descending order
            mu, coordinates = mu[largest], coordinates[:, largest]
            along_next = betas[step - 1] * coordinates[-1] / mu  # s / μ
            if mu[-1] > 0 and is_converged(1 / mu, np.abs(along_next) / mu):
                return (np.vstack([coordinates, along_next]).T @ basis[: step + 1]).T, step
    return None


def factor_below_spectrum(
    matrix: SparseMatrix, factorize: Factorizer, gershgorin_bound: float, *, close: bool
) -> Factor:
    """A positive definite factor of S − σI, for a shift σ below the lowest eigenvalue λ₁.

    λ₁ lies between `gershgorin_bound` and the smallest diagonal entry. Bisection narrows that range
    down, for a shift lies below λ₁ exactly if all pivots of its factor are positive.

    Args:
        matrix: S.
        factorize: the source of sparse factors.
        gershgorin_bound: a level that no eigenvalue lies below.
        close: whether σ must be as close to λ₁ as rounding allows, which can take dozens of
            factorizations. Otherwise a semidefinite matrix takes one, with σ just below zero.
    """
    # The range is widened by `distance` at both ends, and bisected down to `final_width`.
    if close:
        distance = RESIDUAL_SLACK * ROUNDING_RESIDUAL
        final_width = 2 * distance
    else:
        distance = _SHIFT_DISTANCE / matrix.shape[0]
        final_width = max(2 * distance, _SHIFT_DISTANCE)
    low, high = gershgorin_bound - distance, float(matrix.diagonal().min()) + distance
    # Most operators are semidefinite and singular, so shifts next to zero are tried first.
    first_shifts = [-distance, distance] if close else [-distance]
    # Gershgorin's bound alone shows that a combinatorial Laplacian is semidefinite.
    bound_suffices = gershgorin_bound > -distance / 2 and not close
    factor_at_low = None
    while not bound_suffices and high - low > final_width * 1.01:
        shift = first_shifts.pop(0) if first_shifts else (low + high) / 2
        if not low < shift < high:
            continue
        factor = factorize(matrix, shift)
        if factor is None or factor.count_below_shift() != 0:
            high = shift
        elif shift == -distance and not close:  # S is semidefinite, or nearly so.
            return factor
        else:
            low, factor_at_low = shift, factor
    factor_at_low = factor_at_low or factorize(matrix, low)
    if factor_at_low is None:
        raise RuntimeError(
            "The shift-invert eigensolver could not factorize the operator, even with a shift that "
            "makes it positive definite. Try solver='lobpcg'."
        )
    return factor_at_low
