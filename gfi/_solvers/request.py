"""What a caller asks of an eigensolver for one matrix S, and what the solver returns.

A `Request` asks for the lowest k eigenpairs and for some extra ones above them. It turns the
accuracy that the caller wants into a target for each residual norm ‖S x − θ x‖ of a Ritz pair
(θ, x). The solvers behind `lowest.solve` iterate until they meet those targets.

The *gap* is λ_{k+1} − λ_k, and the *far gap* is the distance from λ_k to the last eigenvalue that
is requested. A matrix has *unit scale* if it has been divided by a bound on its norm.
"""

from typing import NamedTuple

import numpy as np

from gfi._numerics import linalg
from gfi._numerics.error_formulas import NEAR_FRACTION
from gfi._util.host_matrices import EPS, Matrix, column_norms

# Rules of thumb. For a matrix of unit scale, a residual norm this small is put down to rounding.
ROUNDING_RESIDUAL = 200 * EPS
# A result is refused if a residual norm exceeds its target by more than this factor.
RESIDUAL_SLACK = 10
# A search for missed eigenvalues goes up to this fraction of the far gap above λ_k.
VERIFIED_FRACTION = 0.9
# The residual norm of an extra vector far above λ_k may be at most this fraction of the far gap.
_FAR_VECTOR_TARGET = 0.02
# A gap below this fraction of the far gap is narrow, and calls for smaller residuals.
_NARROW_GAP = 0.01


class Solution(NamedTuple):
    """The lowest eigenpairs of a matrix S.

    Attributes:
        values: the eigenvalues, ascending.
        vectors: the orthonormal eigenvectors, as columns.
        scale: an upper bound on ‖S‖₂.
        lower_bound: no eigenvalue below this level is missing from `values`. A solver that did
            not look for missed eigenvalues leaves it at −∞, which is always true.
    """

    values: np.ndarray
    vectors: np.ndarray
    scale: float = 1.0
    lower_bound: float = -np.inf

    def snapped_values(self) -> np.ndarray:
        """The eigenvalues, with exactly 0 for those that differ from 0 only by rounding."""
        return linalg.snap_to_zero(self.values, 8 * EPS * self.scale)


class Request(NamedTuple):
    """How many of the lowest eigenpairs to compute, and how accurately.

    The methods take the ascending Ritz values of a matrix of unit scale, at least `size` of them.

    Attributes:
        k: the dimension of the subspace that has to be accurate.
        size: how many eigenpairs to compute, at least k.
        solver: one of `lowest.SOLVERS`.
        accuracy: the residual norm that each of the lowest k vectors may have, divided by the far
            gap. That is about the angle by which the vector may be wrong. None asks for all the
            accuracy that rounding allows.
    """

    k: int
    size: int
    solver: str = "auto"
    accuracy: float | None = None

    def targets(self, values: np.ndarray) -> np.ndarray:
        """The residual norm that each Ritz pair must reach. Pairs beyond `size` may have any."""
        far_gap = values[self.size - 1] - values[self.k - 1]
        targets = np.maximum(self.relative_targets(values) * far_gap, ROUNDING_RESIDUAL)
        targets[self.size :] = np.inf
        return targets

    def relative_targets(self, values: np.ndarray) -> np.ndarray:
        """The residual norm that each Ritz pair may have, as a fraction of the far gap."""
        if self.accuracy is None:  # `targets` raises these zeros to the level of rounding.
            return np.zeros(len(values))
        above_kth = values - values[self.k - 1]
        # The lowest k pairs are near, and so are those within a fraction of the far gap above them.
        is_near = above_kth <= NEAR_FRACTION * above_kth[self.size - 1]
        # The residuals of the vectors far above λ_k enter the error of the subspace only squared.
        far_target = min(_FAR_VECTOR_TARGET, self.accuracy**0.5)
        return np.where(is_near, self._near_target(values, self.accuracy), far_target)

    def accepts(
        self, matrix: Matrix, values: np.ndarray, vectors: np.ndarray, slack: float = RESIDUAL_SLACK
    ) -> bool:
        """Whether the residual norms of these Ritz pairs are at most `slack` times the targets."""
        residual_norms = column_norms(matrix @ vectors - vectors * values)
        return bool((residual_norms <= slack * self.targets(values)).all())

    def _near_target(self, values: np.ndarray, accuracy: float) -> float:
        """The relative target for the lowest k vectors, and for those just above them.

        It is `accuracy`, unless the gap is narrow. Then it shrinks in proportion to the gap, until
        the error of a Ritz value, about residual² / far gap, is down to eps / 16.
        """
        if self.size == self.k:
            return accuracy
        gap = values[self.k] - values[self.k - 1]
        far_gap = values[self.size - 1] - values[self.k - 1]
        narrow_gap = _NARROW_GAP * far_gap
        if gap >= narrow_gap:
            return accuracy
        at_rounding = (EPS / far_gap) ** 0.5 / 4
        return min(accuracy, max(accuracy * gap / narrow_gap, at_rounding))


def level_below_last_eigenvalue(values: np.ndarray) -> float | None:
    """A level between the last of the ascending `values` and the next lower distinct one.

    The last eigenvalue may have more copies than were requested, so a check for missed eigenvalues
    has to stop below it. The result is None if all `values` are equal up to rounding.
    """
    lower_values = values[values < values[-1] - RESIDUAL_SLACK * ROUNDING_RESIDUAL]
    if not lower_values.size:
        return None
    # An irrational fraction keeps the level off the diagonal entries, where a pivot would vanish.
    return values[-1] - (values[-1] - lower_values[-1]) / np.pi
