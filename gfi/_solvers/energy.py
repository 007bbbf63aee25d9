"""Random vectors that measure a residual in the dual of the energy norm.

`gfi.fit` computes Ritz vectors of a symmetric matrix S in a reduced basis. It estimates the error
of each as the norm of its residual r, divided by a gap between eigenvalues. On a mesh or a road map
that is far too pessimistic, because most of r oscillates from vertex to vertex and so hardly moves
a low eigenvector. If S ⪰ B ⪰ 0, then ‖r‖ may be replaced by

    √(μ + σ) · ‖(B + σI)^(−1/2) r‖,

where μ is the lowest eigenvalue outside the reduced basis and σ > 0 is any shift. For a family S(t)
of combinatorial Laplacians, one B serves all t: the Laplacian of the graph in which each edge has
the least weight that it ever takes.

`LeastWeights` finds that graph among the matrices that the fit samples. It then draws *probes*,
which are random vectors ω with the covariance (B + σI)⁻¹. The mean of (ωᵀ r)² is the square of the
norm above.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gfi._solvers.factorization import Factorizer
from gfi._util import host_matrices
from gfi._util.host_matrices import SparseMatrix, column_norms

# Rules of thumb. Between two samples, a weight may fall to this fraction of the least one sampled.
_WEIGHT_SAFETY = 0.8
# A row sum below this fraction of the shift σ counts as zero.
_ZERO_ROW_SUM = 1e-8
# Rounding may make a row sum negative, by up to this fraction of the shift σ.
_MAX_NEGATIVE_ROW_SUM = 0.05
# A matrix counts as diagonally dominant if Gershgorin's lower bound on its eigenvalues is negative
# by less than this fraction of the upper bound.
_DOMINANCE_TOLERANCE = _ZERO_ROW_SUM**0.5


class Probes(NamedTuple):
    """Random vectors for the energy norm of one family.

    Attributes:
        rows: the probes, one in each row, with the covariance (B + σI)⁻¹. For safety, B + σI is
            scaled down by `_WEIGHT_SAFETY`.
        shift: σ.
        differences: the matrix that maps a vector x to (x_i − x_j) / √weight for each edge (i, j)
            of B. It is None unless all sampled matrices have the same edges, with weights above
            zero, and rows that sum to zero.
    """

    rows: np.ndarray
    shift: float
    differences: SparseMatrix | None

    def sensitivity(self, eigenvalue: float, vectors: np.ndarray) -> float:
        """Bound ‖E V‖ / ‖E‖_F for an error E in the edge weights, with E V in the norm above.

        Such an error acts on the `vectors` V only through their differences along edges, which are
        tiny for smooth vectors. `eigenvalue` stands in for μ. Without `differences`, no bound is
        known, and the result is infinite.
        """
        if self.differences is None:
            return np.inf
        largest_difference = column_norms((self.differences @ vectors).T).max(initial=0)
        return abs(eigenvalue) ** 0.5 * float(largest_difference)


class LeastWeights:
    """Records the least weight of each edge, and the least sum of each row, over many matrices.

    A Laplacian holds minus the weights off its diagonal. So the least weights are given by the
    entrywise maximum of the matrices.
    """

    def __init__(self, first: SparseMatrix) -> None:
        n = first.shape[0]
        self._maximum = first.copy()
        self._least_row_sums = np.full(n, np.inf)
        self._largest_row_sum = 0.0  # in absolute value
        self._pattern_changes = False
        self._ones = np.ones(n)

    @classmethod
    def of(cls, first: SparseMatrix) -> "LeastWeights | None":
        """A new record, or None unless `first` is diagonally dominant, as a Laplacian D − A is.

        The caller still has to `record` each matrix, for `first` does not enter the row sums.
        """
        lower, upper = host_matrices.gershgorin_bounds(first)
        return cls(first) if lower > -_DOMINANCE_TOLERANCE * upper else None

    def record(self, matrix: SparseMatrix) -> None:
        """Add one more matrix of the family to the record."""
        if host_matrices.same_pattern(matrix, self._maximum):
            np.maximum(self._maximum.data, matrix.data, out=self._maximum.data)
        else:
            self._maximum = self._maximum.maximum(matrix)
            self._pattern_changes = True
        row_sums = matrix @ self._ones
        np.minimum(self._least_row_sums, row_sums, out=self._least_row_sums)
        self._largest_row_sum = max(self._largest_row_sum, row_sums.max(), -row_sums.min())

    def probes(self, count: int, shift: float, factorize: Factorizer) -> Probes | None:
        """Draw `count` probes for the shift σ.

        The result is None unless each recorded matrix was a combinatorial Laplacian plus a diagonal
        that is not negative. B has the least weights, and the least row sums as that diagonal.
        """
        edges = sp.triu(self._maximum, 1, format="coo")
        has_negative_weight = edges.data.max(initial=0) > 0
        if has_negative_weight or not self._least_row_sums.min() > -_MAX_NEGATIVE_ROW_SUM * shift:
            return None
        # The matrix of the norm is _WEIGHT_SAFETY · (B + σI) = incidence · incidenceᵀ + diagonal.
        n, num_edges = len(self._ones), edges.nnz
        root_weights = np.sqrt(-_WEIGHT_SAFETY * edges.data)
        # `incidence` has a column for each edge, with +√weight and −√weight at its two ends.
        endpoints = np.r_[edges.row, edges.col]
        edge_numbers = np.tile(np.arange(num_edges, dtype=edges.row.dtype), 2)
        incidence = sp.csr_array(
            (np.r_[root_weights, -root_weights], (endpoints, edge_numbers)), shape=(n, num_edges)
        )
        diagonal = _WEIGHT_SAFETY * (self._least_row_sums + shift)
        energy: SparseMatrix
        energy = host_matrices.with_entries(self._maximum, _WEIGHT_SAFETY * self._maximum.data)
        # Keep the off-diagonal entries, and set the diagonal so that the rows sum to `diagonal`.
        energy.setdiag(energy.diagonal() - energy @ self._ones + diagonal)
        factor = factorize(energy, shift=0.0, allowed_error=shift / 10)
        assert factor is not None  # A strictly diagonally dominant matrix has no zero pivot.
        # Each sample s has the covariance `energy`, so the probe energy⁻¹ s has the inverse one.
        rng = np.random.default_rng(3)
        samples = [
            incidence @ rng.standard_normal(num_edges) + diagonal**0.5 * rng.standard_normal(n)
            for _ in range(count)
        ]
        differences = None
        rows_sum_to_zero = self._largest_row_sum < _ZERO_ROW_SUM * shift
        if root_weights.all() and not self._pattern_changes and rows_sum_to_zero:
            differences = sp.csr_array(incidence.T / root_weights[:, None] ** 2)
        return Probes(factor.solve(np.stack(samples).T).T, shift, differences)
