"""Shift-invert Lanczos for a sequence of similar sparse matrices.

`sequence.SequenceSolver` uses this where a factor stays sparse. It runs the iteration of
`shift_invert`, with two differences from the solver for one matrix. It starts from the eigenvectors
of the last two matrices. And it stops as soon as `ritz.error_bound` shows that d_F is small enough,
which is the Frobenius distance between the computed and the true projector on the lowest k
eigenvectors.

A second factorization counts the eigenvalues below a level above λ_k. If that count equals the
number of Ritz values below the level, no eigenvector was missed. The count then gives the *lower
bound* that the error bound needs: one on the Rayleigh quotients orthogonal to the Ritz vectors.
"""

import numpy as np

from gfi._solvers import ritz, shift_invert, work
from gfi._solvers.factorization import Factorizer
from gfi._solvers.ritz import VerifiedPairs
from gfi._util import host_matrices
from gfi._util.host_matrices import SparseMatrix

# Rules of thumb. This many Ritz pairs beyond the k-th are computed, so that one narrow gap does not
# slow the iteration.
_EXTRA_PAIRS = 2
# The iteration aims at an error of this fraction of `tol`.
_TARGET_FRACTION = 0.8
# A start from earlier eigenvectors gets a random part of about this length, so that it has a
# component along eigenvectors that those lack.
_START_NOISE = 1e-3


class InverseLanczos:
    """Solves sparse matrices one after another, each for its lowest k eigenvectors to d_F ≤ tol."""

    def __init__(self, k: int, tol: float, factorize: Factorizer) -> None:
        self._k, self._tol, self._factorize = k, tol, factorize
        self._history: list[np.ndarray] = []  # the Ritz vectors of up to two matrices, newest last
        self._first_test = 0  # the Lanczos step before which convergence is not tested

    def solve(self, matrix: SparseMatrix, scale: float) -> VerifiedPairs | None:
        """Ritz pairs of `matrix / scale`, or None if they do not converge or one is missing.

        `scale` is about the norm of `matrix`. The pairs come with their lower bound, the rows on
        which they are given, which here are all, and an estimate of the work.
        """
        n = matrix.shape[0]
        scaled = matrix / scale
        start = self._start_vector(n)
        gershgorin_bound, _ = host_matrices.gershgorin_bounds(scaled)  # below all eigenvalues
        # The factor gets no name, so that the count below can reuse its memory and its ordering.
        converged = shift_invert.ritz_vectors(
            shift_invert.factor_below_spectrum(
                scaled, self._factorize, gershgorin_bound, close=False
            ),
            start,
            count=self._k + _EXTRA_PAIRS,
            is_converged=self._is_converged,
            first_test=self._first_test,
        )
        history, self._history = self._history, []  # After a failure, the next start is random.
        if converged is None:
            self._first_test = 0
            return None
        block, steps = converged
        # On a small graph a test costs as much as several steps. So the next solve begins to test
        # shortly before the step at which this one ended, unless this one had a random start.
        self._first_test = int(0.95 * steps) if history else 0
        pairs = ritz.lowest_pairs(block, scaled @ block, count=block.shape[1])
        level = self._count_level(pairs.values)
        if self._factorize.count_below(scaled, level) != (pairs.values < level).sum():
            return None
        self._history = [*history[-1:], pairs.vectors]
        lower_bound = ritz.lower_bound_from_count(pairs.values, pairs.residual_norms, level)
        return VerifiedPairs(pairs, lower_bound, np.arange(n), work.shift_invert_cost(matrix))

    def _start_vector(self, n: int) -> np.ndarray:
        """A vector that lies nearly in the span of the next eigenvectors, or else a random one.

        With the projectors P₀ and P₁ on the last two sets of Ritz vectors, the sum x of the newest
        vectors is extrapolated to x + (P₁ − P₀) x = 2 x − P₀ x.
        """
        noise = np.random.default_rng(0).standard_normal(n)
        if not self._history:
            return noise
        older, newest = self._history[0], self._history[-1]
        x = newest @ np.ones(newest.shape[1])
        return 2 * x - older @ (x @ older) + _START_NOISE / n**0.5 * noise

    def _count_level(self, values: np.ndarray) -> float:
        """The level below which eigenvalues are counted. It lies in the widest gap above λ_k."""
        gaps = np.diff(values[self._k - 1 :])
        # An irrational fraction of the gap avoids the diagonal entries, where a pivot would vanish.
        return float(values[self._k + gaps.argmax()] - gaps.max() / np.pi)

    def _is_converged(self, values: np.ndarray, residual_norms: np.ndarray) -> bool:
        """Whether these Ritz pairs are accurate enough, provided that the count confirms them.

        The `values` are those of the shifted matrix. Only their differences matter here.
        """
        level = self._count_level(values)
        # The count only agrees if the Ritz values above the level stay there as they converge.
        if not (residual_norms < (values - level))[values > level].all():
            return False
        lower_bound = ritz.lower_bound_from_count(values, residual_norms, level)
        error = ritz.error_bound(values, residual_norms, lower_bound, self._k)
        return error <= _TARGET_FRACTION * self._tol
