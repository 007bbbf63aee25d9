"""Probes that measure a residual in the dual of the energy norm.

On a mesh or a road map most of a residual r is rough, and moves an eigenvector far less than
‖r‖ / gap. If S ⪰ B ⪰ 0, then ‖r‖ may be replaced by √(μ + σ) · ‖(B + σ)^(−1/2) r‖,
where μ is the lowest eigenvalue outside the frame and σ > 0 is any shift. For a family of
combinatorial Laplacians, the graph with each edge at its least_weights is such a B.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from gfi._solvers.factorization import Factorizer
from gfi._util import host_matrices
from gfi._util.host_matrices import Matrix, column_norms

_UNSEEN = 0.8  # a weight may fall to this share of its least_weights sample between two samples
_BALANCED = 1e-8  # of the shift: row sums this small are rounding
_DEFICIT = 0.05  # of the shift: rows may sum to this far below zero, by rounding


class Probes(NamedTuple):
    """Rows with covariance (B + shift)⁻¹, and the differences along edges over √weight.

    `differences` is None unless all rows of the family sum to zero.
    """

    rows: np.ndarray
    shift: float
    differences: Matrix | None

    def sensitivity(self, top: float, vectors: np.ndarray) -> float:
        """A bound on what an error E in the weights does to `vectors`, as a share of ‖E‖_F.

        It acts only through their differences along edges, which are tiny for smooth vectors.
        """
        if self.differences is None:
            return np.inf
        return abs(top) ** 0.5 * float(column_norms((self.differences @ vectors).T).max(initial=0))


class LeastWeights:
    """The entrywise maximum of the sparse matrices seen, and their smallest row sums."""

    def __init__(self, matrix: Matrix) -> None:
        self._maximum, self._sums = matrix.copy(), np.full(matrix.shape[0], np.inf)
        self._largest_sum, self._changes = 0.0, False
        self._ones = np.ones(matrix.shape[0])

    @classmethod
    def of(cls, first: Matrix) -> "LeastWeights | None":
        """None unless the matrix is diagonally dominant, as combinatorial Laplacians are."""
        lower, upper = host_matrices.gershgorin(first)
        return cls(first) if lower > -(_BALANCED**0.5) * upper else None

    def see(self, matrix: Matrix) -> None:
        same = host_matrices.same_pattern(matrix, self._maximum)
        if same:
            np.maximum(self._maximum.data, matrix.data, out=self._maximum.data)
        else:
            self._maximum = self._maximum.maximum(matrix)
        sums = matrix @ self._ones
        np.minimum(self._sums, sums, out=self._sums)
        self._largest_sum = max(self._largest_sum, sums.max(), -sums.min())
        self._changes |= not same

    def probes(self, count: int, shift: float, factorize: Factorizer) -> Probes | None:
        """`count` probes, or None if the family is not one of Laplacians plus a diagonal."""
        edges = sp.triu(self._maximum, 1, format="coo")
        if edges.data.max(initial=0) > 0 or not self._sums.min() > -_DEFICIT * shift:
            return None
        n, m = len(self._sums), edges.nnz
        roots = np.sqrt(-_UNSEEN * edges.data)
        ends = np.r_[edges.row, edges.col], np.tile(np.arange(m, dtype=edges.row.dtype), 2)
        incidence = sp.csr_array((np.r_[roots, -roots], ends), shape=(n, m))
        diagonal = _UNSEEN * (self._sums + shift)
        lighter = host_matrices.filled(self._maximum, _UNSEEN * self._maximum.data)
        lighter.setdiag(lighter.diagonal() - lighter @ self._ones + diagonal)
        factor: Any = factorize(lighter, 0.0, shift / 10)
        rng = np.random.default_rng(3)
        right = [  # each has covariance B + shift
            incidence @ rng.standard_normal(m) + diagonal**0.5 * rng.standard_normal(n)
            for _ in range(count)
        ]
        differences = None
        if roots.all() and not self._changes and self._largest_sum < _BALANCED * shift:
            differences = sp.csr_array(incidence.T / roots[:, None] ** 2)
        return Probes(factor.solve(np.stack(right).T).T, shift, differences)
