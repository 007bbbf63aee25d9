"""What is asked of a solver, and what it answers."""

from typing import NamedTuple

import numpy as np

from gfi._matrices import EPS, Matrix, column_norms

RESIDUAL = 200 * EPS  # a residual of this times the operator's scale is rounding
SLACK = 10  # a result is refused when its residual exceeds the target by this factor
NEAR = 0.25  # of the far gap: extra vectors this near may cross the k-th, so count in full
CLEARED = 0.9  # of the far gap: how far up a search for missing eigenvalues goes
GAIN = 10  # a warm start that cuts its residual this much is not refined further
_ROUGH = 0.02  # of the far gap: the residual of an extra vector that only keeps its place
_CROSSING = 0.01  # of the far gap: a narrower gap after k asks for more accuracy


class Solution(NamedTuple):
    """Eigenpairs, and a bound on the matrix's norm. No eigenvalue below `floor` is missing."""

    values: np.ndarray
    vectors: np.ndarray
    scale: float = 1.0
    floor: float = -np.inf


class Request(NamedTuple):
    """`size` eigenpairs, of which k span a subspace that is right to `accuracy` (0: rounding).

    The far gap is the distance from eigenvalue k to the last one asked for.
    """

    k: int
    size: int
    solver: str = "auto"
    accuracy: float = 0.0
    seed: int = 0

    def openness(self, values: np.ndarray) -> float:
        """1 for a clear gap after k, and down to 0 at a crossing."""
        beyond = values[self.k - 1 : self.size] - values[self.k - 1]
        clear = _CROSSING * beyond[-1]
        return 1.0 if self.size == self.k or beyond[1] >= clear else beyond[1] / clear

    def targets(self, values: np.ndarray) -> np.ndarray:
        """The residual norm that each Ritz pair of a matrix of unit scale must reach."""
        beyond = values - values[self.k - 1]
        far = beyond[self.size - 1]
        needed = (beyond <= NEAR * far) | (self.accuracy == 0)
        relative = np.where(needed, self.accuracy * self.openness(values), _ROUGH)
        targets = np.maximum(relative * far, RESIDUAL)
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
