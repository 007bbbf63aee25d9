"""Lanczos on (S − σI)⁻¹ for one matrix after another, stopped by the bound on d_F."""

import numpy as np

from gfi._solvers import ritz, shift_invert, work
from gfi._solvers.factorization import Factorizer
from gfi._solvers.ritz import Verified
from gfi._util import host_matrices
from gfi._util.host_matrices import Matrix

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
        lower = host_matrices.gershgorin(unit)[0]
        block, steps = shift_invert.lanczos(
            shift_invert.below_spectrum(unit, self._factorize, lower, close=False),
            start,
            self._k + _FURTHER,
            self._is_converged,
            # On a small graph a test costs several steps, so the tests start just in time.
            first_test=int(0.95 * self._steps),
        )
        self._earlier, self._steps = [], steps if earlier else 0
        if block is None:
            return None
        found = ritz.pairs(block, unit @ block, block.shape[1])
        level = self._level(found.values)
        if self._factorize.count_below(unit, level) != (found.values < level).sum():
            return None
        self._earlier = [*earlier[-1:], found.vectors]
        lower_bound = ritz.lower_bound_from_count(found.values, found.norms, level)
        return Verified(found, lower_bound, np.arange(n), work.factorization(matrix))

    def _level(self, values: np.ndarray) -> float:
        """A level in the widest gap after k, at an irrational share so that no pivot vanishes."""
        gaps = np.diff(values[self._k - 1 :])
        return float(values[self._k + gaps.argmax()] - gaps.max() / np.pi)

    def _is_converged(self, values: np.ndarray, norms: np.ndarray) -> bool:
        """Whether Ritz values with these residual norms meet the bound."""
        level = self._level(values)
        # The count only agrees if the Ritz values above the level stay there as they converge.
        settled = (norms < (values - level))[values > level].all()
        lower_bound = ritz.lower_bound_from_count(values, norms, level)
        return settled and ritz.error_bound(values, norms, lower_bound, self._k) <= _AIM * self._tol
