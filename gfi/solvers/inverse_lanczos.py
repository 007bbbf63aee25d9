"""Lanczos on (S − σI)⁻¹ for one matrix after another, stopped by the bound on d_F.

ARPACK has one relative tolerance for all vectors, and tests it only when it restarts. This
iteration stops at the first step that meets the bound, which takes a third fewer solves.
"""

import numpy as np
import scipy.linalg

from gfi import _matrices
from gfi._matrices import Matrix
from gfi.solvers import ritz, shift_invert, work
from gfi.solvers.factorization import Factorizer
from gfi.solvers.ritz import Verified

_FURTHER = 2  # Ritz pairs beyond the k-th, so that one narrow gap does not slow the iteration
_AIM = 0.8  # of tol
_NOISE = 1e-3  # of a warm start: its part along modes that the last answer lacked


class InverseLanczos:
    """Solves sparse matrices in turn. The inertia of a second factor rules out a missed mode."""

    def __init__(self, k: int, tol: float, factorize: Factorizer) -> None:
        self._k, self._tol, self._factorize = k, tol, factorize
        self._earlier: list[np.ndarray] = []  # the Ritz vectors of the last two matrices
        self._steps = 0  # that the last warm start took

    def solve(self, matrix: Matrix, scale: float) -> Verified | None:
        """Ritz pairs of `matrix / scale`, or None if they are slow or one is missing."""
        unit, n = matrix / scale, matrix.shape[0]
        earlier, start = self._earlier, np.random.default_rng(0).standard_normal(n)
        if earlier:
            # With the last two projectors P₀ and P₁, the sum x of the last vectors is
            # extrapolated to x + (P₁ − P₀) x.
            older, x = earlier[0], earlier[-1] @ np.ones(earlier[-1].shape[1])
            start = 2 * x - older @ (x @ older) + _NOISE / n**0.5 * start
        block, steps = self._iterate(unit, start)
        self._earlier, self._steps = [], steps if earlier else 0
        if block is None:
            return None
        found = ritz.pairs(block, unit @ block, block.shape[1])
        level = self._level(found.values)
        if self._factorize.count_below(unit, level) != (found.values < level).sum():
            return None
        self._earlier = [*earlier[-1:], found.vectors]
        floor = ritz.floor_from_count(found.values, found.norms, level)
        return Verified(found, floor, np.arange(n), work.factorization(matrix))

    def _level(self, values: np.ndarray) -> float:
        """A level in the widest gap after k, at an irrational share so that no pivot vanishes."""
        gaps = np.diff(values[self._k - 1 :])
        return float(values[self._k + gaps.argmax()] - gaps.max() / np.pi)

    def _iterate(self, matrix: Matrix, start: np.ndarray) -> tuple[np.ndarray | None, int]:
        """Ritz vectors that are good enough, by fully reorthogonalized Lanczos, and its steps."""
        count, lower = self._k + _FURTHER, _matrices.gershgorin(matrix)[0]
        factor = shift_invert.below_spectrum(matrix, self._factorize, lower, close=False)
        most = min(5 * count + 40, len(start) - 1)
        basis, alphas, betas = np.empty((most + 1, len(start))), np.zeros(most), np.zeros(most)
        basis[0] = start / np.linalg.norm(start)
        # On a small graph a test of convergence costs several steps, so they start just in time.
        tests = range(max(count + 5, int(0.95 * self._steps)), most + 1, 2)
        for size in range(1, most + 1):
            image = factor.solve(basis[size - 1])
            # The recurrence removes the large parts, and one more pass removes their rounding.
            for known in basis[max(size - 2, 0) : size], basis[:size]:
                weights = known @ image
                image -= weights @ known
                alphas[size - 1] += weights[-1]
            betas[size - 1] = (image @ image) ** 0.5
            if not betas[size - 1] > _matrices.EPS * alphas[size - 1]:
                break
            np.divide(image, betas[size - 1], out=basis[size])
            if size in tests:
                weights = self._converged(alphas[:size], betas[:size])
                if weights is not None:
                    return basis[: size + 1].T @ weights, size
        return None, 0

    def _converged(self, alphas: np.ndarray, betas: np.ndarray) -> np.ndarray | None:
        """The coefficients of the Ritz vectors after one more solve, if those meet the bound.

        For a Ritz pair (μ, x) of the inverse with residual s q, that solve gives x + (s / μ) q for
        free. Its residual in S is s / μ² (Ericsson and Ruhe 1980).
        """
        inverses, weights = scipy.linalg.eigh_tridiagonal(alphas, betas[:-1], check_finite=False)
        count = self._k + _FURTHER
        inverses, weights = inverses[: -count - 1 : -1], weights[:, : -count - 1 : -1]
        values, last = 1 / inverses, betas[-1] * weights[-1] / inverses
        norms, level = np.abs(last) * values, self._level(values)
        # The count only agrees if the Ritz values above the level stay there as they converge.
        settled = (norms < (values - level))[values > level].all()
        floor = ritz.floor_from_count(values, norms, level)
        if settled and ritz.error_bound(values, norms, floor, self._k) <= _AIM * self._tol:
            return np.vstack([weights, last])
        return None
