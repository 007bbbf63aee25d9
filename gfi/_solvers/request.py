"""What is asked of a solver, and what it answers."""

from typing import NamedTuple

import numpy as np

from gfi._numerics import linalg
from gfi._numerics.error_formulas import NEAR_FRACTION
from gfi._util.host_matrices import EPS, Matrix, column_norms

RESIDUAL = 200 * EPS  # a residual of this times the operator's scale is rounding
SLACK = 10  # a result is refused when its residual exceeds the target by this factor
VERIFIED_FRACTION = 0.9  # of the far gap: how far up a search for missing eigenvalues goes
_ROUGH = 0.02  # of the far gap: the residual of an extra vector that only keeps its place
_CROSSING = 0.01  # of the far gap: a narrower gap after k asks for more accuracy


class Solution(NamedTuple):
    """Eigenpairs, and a bound on the matrix's norm. No eigenvalue below `lower_bound` is missing."""

    values: np.ndarray
    vectors: np.ndarray
    scale: float = 1.0
    lower_bound: float = -np.inf

    def values_with_zeros(self) -> np.ndarray:
        """The eigenvalues, with 0 for those within the solver's rounding of it."""
        return linalg.snap_to_zero(self.values, 8 * EPS * self.scale)


class Request(NamedTuple):
    """`size` eigenpairs, of which k span a subspace that is right to `accuracy`, or to rounding.

    The far gap is the distance from eigenvalue k to the last one asked for.
    """

    k: int
    size: int
    solver: str = "auto"
    accuracy: float | None = None  # None asks for all the accuracy that rounding allows

    def needed(self, values: np.ndarray) -> float:
        """The residual over the far gap that the vectors up to and near the k-th may have.

        A narrow gap after k asks for less, until the square of the residual is rounding.
        """
        if self.accuracy is None:
            return 0.0
        beyond = values[self.k - 1 : self.size] - values[self.k - 1]
        clear = _CROSSING * beyond[-1]
        if self.size == self.k or beyond[1] >= clear:
            return self.accuracy
        return min(
            self.accuracy, max(self.accuracy * beyond[1] / clear, (EPS / beyond[-1]) ** 0.5 / 4)
        )

    def relative_targets(self, values: np.ndarray) -> np.ndarray:
        """The residual over the far gap, for each Ritz pair of a matrix of unit scale."""
        if self.accuracy is None:
            return np.zeros(len(values))
        beyond = values - values[self.k - 1]
        near = beyond <= NEAR_FRACTION * beyond[self.size - 1]
        # The far vectors only have to keep their place, and enter the error squared.
        return np.where(near, self.needed(values), min(_ROUGH, self.accuracy**0.5))

    def targets(self, values: np.ndarray) -> np.ndarray:
        """The residual norm that each of those pairs must reach."""
        far = values[self.size - 1] - values[self.k - 1]
        targets = np.maximum(self.relative_targets(values) * far, RESIDUAL)
        targets[self.size :] = np.inf
        return targets

    def accepts(
        self, matrix: Matrix, values: np.ndarray, vectors: np.ndarray, slack: float = SLACK
    ) -> bool:
        """Whether the residuals meet their targets."""
        residuals = column_norms(matrix @ vectors - vectors * values)
        return bool((residuals <= slack * self.targets(values)).all())


def level_of_copies(values: np.ndarray) -> float | None:
    """A level below the last distinct eigenvalue and above all others, if there are others."""
    below = values[values < values[-1] - SLACK * RESIDUAL]
    # An irrational share keeps it off the diagonal entries, where a pivot would vanish.
    return values[-1] - (values[-1] - below[-1]) / np.pi if below.size else None
