"""Lanczos on (S − σI)⁻¹, for graphs with small separators, such as road maps and meshes.

ARPACK has one relative tolerance for all vectors, and tests it only when it restarts. This
iteration stops as soon as each vector is good enough, which takes a third fewer solves.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from gfi._solvers import dense, lobpcg
from gfi._solvers.factorization import Factor, Factorizer
from gfi._solvers.request import RESIDUAL, SLACK, Request, Solution, level_of_copies
from gfi._util.host_matrices import EPS, Matrix

_SHIFT = 1e-3  # the first distance below the spectrum, in units of scale / n
_POLISH = 12  # steps of LOBPCG for vectors whose true residuals are above those that Lanczos saw


def solve(matrix: Matrix, request: Request, lower: float, factorize: Factorizer) -> Solution | None:
    """Eigenpairs of a matrix of unit scale, with none below `lower`.

    A count confirms that none was dropped. LOBPCG on the same factor takes over if one was.
    """
    start = np.random.default_rng(0).standard_normal(matrix.shape[0])

    def is_converged(values: np.ndarray, residuals: np.ndarray) -> bool:
        return bool((residuals <= request.targets(values) / 2).all())

    for close in (False, True):
        factor = below_spectrum(matrix, factorize, lower, close)
        block, _ = lanczos(factor, factor.solve(start), request.size, is_converged)
        if block is None:  # the shift was too far below the eigenvalues to tell them apart
            continue
        values, vectors, _ = dense.ritz(matrix, block)
        if len(values) < request.size:
            break
        if not request.accepts(matrix, values, vectors, slack=1):
            values, vectors = lobpcg.iterate(matrix, vectors, factor.solve, request, _POLISH)
            if not request.accepts(matrix, values, vectors):
                break
        del factor  # so that the count can reuse its memory and its ordering
        level = level_of_copies(values)
        if level is None or factorize.count_below(matrix, level) == (values < level).sum():
            return Solution(values, vectors, lower_bound=values[-1])
        break
    return lobpcg.solve(matrix, request, below_spectrum(matrix, factorize, lower, close).solve)


def lanczos(
    factor: Factor,
    start: np.ndarray,
    count: int,
    is_converged: Callable[[np.ndarray, np.ndarray], bool],
    first_test: int = 0,
) -> tuple[np.ndarray | None, int]:
    """The lowest `count` Ritz vectors of S, by fully reorthogonalized Lanczos on its inverse.

    For a Ritz pair (μ, x) of the inverse with residual s q, one more solve would give
    x + (s / μ) q, which is therefore free. Its residual in S is s / μ² (Ericsson and Ruhe 1980).

    Args:
        factor: of S − σI, which is positive definite.
        is_converged: takes the Ritz values of S − σI and the norms of their residuals.
        first_test: the step before which convergence is not tested.

    Returns:
        The vectors and the number of steps, or (None, 0) if they did not converge.
    """
    most = min(6 * count + 60, len(start) - 1)
    basis, alphas, betas = np.empty((most + 1, len(start))), np.zeros(most), np.zeros(most)
    basis[0] = start / np.linalg.norm(start)
    tests = range(max(count + 5, first_test), most + 1, max(2, count // 8))
    for size in range(1, most + 1):
        image = factor.solve(basis[size - 1])
        # The recurrence removes the large parts, and one more pass removes their rounding.
        for known in basis[max(size - 2, 0) : size], basis[:size]:
            weights = known @ image
            image -= weights @ known
            alphas[size - 1] += weights[-1]
        betas[size - 1] = (image @ image) ** 0.5
        if not betas[size - 1] > EPS * alphas[size - 1]:
            break
        np.divide(image, betas[size - 1], out=basis[size])
        if size in tests:
            inverses, weights = scipy.linalg.eigh_tridiagonal(
                alphas[:size], betas[: size - 1], check_finite=False
            )
            inverses, weights = inverses[: -count - 1 : -1], weights[:, : -count - 1 : -1]
            last = betas[size - 1] * weights[-1] / inverses
            if inverses[-1] > 0 and is_converged(1 / inverses, np.abs(last) / inverses):
                return (np.vstack([weights, last]).T @ basis[: size + 1]).T, size
    return None, 0


def below_spectrum(matrix: Matrix, factorize: Factorizer, lower: float, close: bool) -> Factor:
    """A positive definite factor of S − σI, for a σ below the spectrum, and `close` if asked."""
    distance = SLACK * RESIDUAL if close else _SHIFT / matrix.shape[0]
    low, high = lower - distance, float(matrix.diagonal().min()) + distance
    # Most operators are semidefinite and singular, so the two sides of zero are tried first.
    trials, best = [-distance, distance] if close else [-distance], None
    dominant = lower > -distance / 2 and not close  # as Laplacians are
    while not dominant and high - low > max(2 * distance, 0 if close else _SHIFT) * 1.01:
        shift = trials.pop(0) if trials else (low + high) / 2
        if not low < shift < high:
            continue
        factor = factorize(matrix, shift)
        if factor is None or factor.negatives() != 0:
            high = shift
        elif shift == -distance and not close:
            return factor
        else:
            low, best = shift, factor
    best = best or factorize(matrix, low)
    if best is None:
        raise RuntimeError("A positive definite matrix did not factorize. Try solver='lobpcg'.")
    return best
