"""Which solver is expected to take the least work, given what the last matrices have shown."""

import numpy as np
import scipy.sparse as sp

from gfi._solvers import lanczos, work
from gfi._solvers.factorization import Factorizer, separator
from gfi._util import host_matrices
from gfi._util.host_matrices import Matrix

_FIRST_SPACING = 4e-4  # assumed of the eigenvalues after the k-th, until a solve has shown it
_TRIAL = 16  # solves: a factorization to learn its true cost may take the work of this many


class Chooser:
    """Chooses a solver for each matrix of a sequence, for k eigenpairs and a few more to `count`.

    Attributes:
        spacing: the mean distance of the last eigenvalues after the k-th, over the matrix's scale.
        lanczos_work: what the last attempt without a factorization took, or 0 before the first.
    """

    def __init__(self, k: int, count: int, factorize: Factorizer) -> None:
        self._k, self._count, self._factorize = k, count, factorize
        self.spacing: float | None = None
        self.lanczos_work = 0.0
        self._pattern: Matrix | None = None
        self._factor_work, self._is_measured = np.inf, False  # for that pattern

    @property
    def far_gap(self) -> float:
        """The expected distance from eigenvalue k to eigenvalue `count`, over the scale."""
        return (self.spacing or _FIRST_SPACING) * (self._count - self._k)

    def cheapest(self, matrix: Matrix, *, after_failure: bool = False) -> str:
        """The name of the solver. After a first one has failed, it is never "lanczos"."""
        n, steps = matrix.shape[0], work.expected_steps(self.far_gap)
        costs = {"dense": work.lapack(n)}
        if steps <= lanczos.STEPS and not after_failure:
            expected = work.lanczos(matrix, steps) + 4 * work.ritz(n, self._count)
            costs["lanczos"] = self.lanczos_work or expected
        elif sp.issparse(matrix):
            costs["lobpcg"] = work.lobpcg(matrix, self._count)
        rival = min(costs.values())
        if sp.issparse(matrix) and work.factorization(matrix) < rival:
            is_guess = self.spacing is None and not after_failure
            costs["shift-invert"] = self._factorization(matrix, rival, may_try=not is_guess)
        return min(costs, key=costs.__getitem__)

    def _factorization(self, matrix: Matrix, rival: float, *, may_try: bool) -> float:
        """The work of shift-invert, from the graph's bandwidth or from a trial factorization.

        The bandwidth overrates the fill-in on graphs with hubs, by a factor of up to a hundred.
        """
        known = self._pattern
        alike = known is not None and self._is_measured and matrix.nnz < 1.5 * known.nnz
        if not (alike or (known is not None and host_matrices.same_pattern(matrix, known))):
            self._pattern, self._is_measured = matrix, False
            self._factor_work = work.factorization(matrix, np.arange(separator(matrix)))
        if may_try and not self._is_measured and rival < self._factor_work < _TRIAL * rival:
            factor = self._factorize(matrix, -2 * host_matrices.scale(matrix))
            if factor:
                columns = np.diff(sp.csc_array(factor.parts()[0]).indptr)
                self._factor_work, self._is_measured = work.factorization(matrix, columns), True
        return self._factor_work
