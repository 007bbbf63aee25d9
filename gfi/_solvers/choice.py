"""The choice of an eigensolver for each matrix of a sequence.

`sequence.SequenceSolver` asks a `Chooser` which method is expected to take the least work, by the
cost model in `work`. The cost of Lanczos depends on how closely the eigenvalues are spaced, and
that of shift-invert on how much the factor fills in. Neither is known beforehand, so the chooser
starts from guesses, and replaces them by what the earlier matrices have shown.

Distances between eigenvalues are relative to the norm of the matrix. A `Factorizer` computes the
sparse LDLᵀ factor of a shifted matrix, and returns None if that breaks down.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gfi._solvers import lanczos, work
from gfi._solvers.factorization import Factorizer, separator_size
from gfi._util import host_matrices
from gfi._util.host_matrices import Matrix, SparseMatrix

# Rules of thumb. The eigenvalues after λ_k are assumed to be this far apart, until one is computed.
_ASSUMED_SPACING = 4e-4
# A trial factorization is made only if it is expected to cost less than this many eigensolves.
_MAX_TRIAL_COST = 16
# A measured cost is reused for later matrices, until they have this many times as many entries.
_MAX_GROWTH = 1.5


class _ShiftInvertCost(NamedTuple):
    """The work of shift-invert on `matrix`, and whether its factor was computed or guessed."""

    matrix: SparseMatrix
    work: float
    is_measured: bool

    def applies_to(self, other: SparseMatrix) -> bool:
        """Whether this cost can stand for that of the `other` matrix."""
        if self.is_measured and other.nnz < _MAX_GROWTH * self.matrix.nnz:
            return True
        return host_matrices.same_pattern(other, self.matrix)


class Chooser:
    """Chooses a solver for `count` eigenpairs of each matrix, of which k have to be accurate.

    The caller reports what it learns from each solve by setting the two attributes.

    Attributes:
        spacing: the mean distance between neighbouring eigenvalues from λ_k upwards, or None if no
            solve has shown it yet.
        lanczos_work: the work that the "lanczos" method took last time, or None before its first
            use.
    """

    def __init__(self, k: int, count: int, factorize: Factorizer) -> None:
        self._k, self._count, self._factorize = k, count, factorize
        self.spacing: float | None = None
        self.lanczos_work: float | None = None
        self._shift_invert_cost: _ShiftInvertCost | None = None

    @property
    def far_gap(self) -> float:
        """The expected distance from eigenvalue k to eigenvalue `count`, relative to the norm."""
        return (self.spacing or _ASSUMED_SPACING) * (self._count - self._k)

    def cheapest(self, matrix: Matrix, *, after_failure: bool = False) -> str:
        """The name of the solver that is expected to take the least work on `matrix`.

        "lanczos" is ruled out if it would take too many steps, or `after_failure`, which says that
        one method has failed on this matrix. Only then is "lobpcg" considered. That and
        "shift-invert" need a sparse matrix.
        """
        n = matrix.shape[0]
        costs = {"dense": work.lapack_cost(n)}
        steps = work.expected_lanczos_steps(self.far_gap)
        if steps <= lanczos.MAX_STEPS and not after_failure:
            # Until Lanczos has run once, guess its steps plus the work of four Rayleigh-Ritz steps.
            expected = work.lanczos_cost(matrix, steps) + 4 * work.ritz_cost(n, self._count)
            costs["lanczos"] = self.lanczos_work or expected
        elif sp.issparse(matrix):
            costs["lobpcg"] = work.lobpcg_cost(matrix, self._count)
        best_other = min(costs.values())
        # Estimating the fill-in takes work too, and is skipped if shift-invert loses without any.
        if sp.issparse(matrix) and work.shift_invert_cost(matrix) < best_other:
            # While the cost of the others is a mere guess, a trial factorization is not worth it.
            allow_trial = self.spacing is not None or after_failure
            costs["shift-invert"] = self._shift_invert_work(matrix, best_other, allow_trial)
        return min(costs, key=costs.__getitem__)

    def _shift_invert_work(
        self, matrix: SparseMatrix, best_other: float, allow_trial: bool
    ) -> float:
        """The expected work of shift-invert, from the graph's bandwidth or from a trial factor.

        The bandwidth overrates the fill-in on graphs with hubs, by a factor of up to a hundred. So
        if that estimate loses to `best_other`, the work of the cheapest other method, but not by
        far, the matrix is factorized to learn the true cost.
        """
        cost = self._shift_invert_cost
        if cost is None or not cost.applies_to(matrix):
            # The bandwidth estimates the size s of a vertex set that cuts the graph in two. The
            # guess is a factor that is full on that set, with columns of 0, 1, …, s − 1 entries.
            guess = work.shift_invert_cost(matrix, np.arange(separator_size(matrix)))
            cost = _ShiftInvertCost(matrix, guess, is_measured=False)
        loses_narrowly = best_other < cost.work < _MAX_TRIAL_COST * best_other
        if allow_trial and not cost.is_measured and loses_narrowly:
            definite_shift = -2 * host_matrices.max_row_sum(matrix)  # below all eigenvalues
            if factor := self._factorize(matrix, definite_shift):
                # The first of the pair is L, and its column pointers give the counts.
                column_counts = np.diff(sp.csc_array(factor.lower_and_pivots()[0]).indptr)
                measured = work.shift_invert_cost(matrix, column_counts)
                cost = cost._replace(work=measured, is_measured=True)
        self._shift_invert_cost = cost
        return cost.work
