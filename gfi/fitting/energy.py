"""Probes that measure a residual in the dual of the energy norm.

On a mesh or a road map most of a residual r is rough, and moves an eigenvector far less than
‖r‖ / gap. If S(t) ⪰ B ⪰ 0 for all t, then ‖r‖ may be replaced by √(μ + σ) · ‖(B + σ)^(−1/2) r‖,
where μ is the lowest eigenvalue outside the frame and σ > 0 is any shift. For a family of
combinatorial Laplacians, the graph with each edge at its lightest is such a B.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gfi import _matrices
from gfi._matrices import Matrix
from gfi.fitting import factorization

_UNSEEN = 0.8  # a weight may fall to this share of its lightest sample between two samples
_DEFICIT = 0.05  # of the shift: rows may sum to this far below zero, by rounding


class Probes(NamedTuple):
    """Rows with covariance (B + shift)⁻¹."""

    rows: np.ndarray
    shift: float


class Lightest:
    """The entrywise maximum of the sparse matrices seen, and their smallest row sums."""

    def __init__(self, matrix: Matrix) -> None:
        self._maximum, self._sums = matrix.copy(), np.full(matrix.shape[0], np.inf)
        self._ones = np.ones(matrix.shape[0])

    def see(self, matrix: Matrix) -> None:
        if _matrices.same_pattern(matrix, self._maximum):
            np.maximum(self._maximum.data, matrix.data, out=self._maximum.data)
        else:
            self._maximum = self._maximum.maximum(matrix)
        np.minimum(self._sums, matrix @ self._ones, out=self._sums)

    def probes(self, count: int, shift: float) -> Probes | None:
        """`count` probes, or None if the family is not one of Laplacians plus a diagonal."""
        edges = sp.triu(self._maximum, 1, format="coo")
        if edges.data.max(initial=0) > 0 or not self._sums.min() > -_DEFICIT * shift:
            return None
        n, m = len(self._sums), edges.nnz
        roots = np.sqrt(-_UNSEEN * edges.data)
        ends = np.r_[edges.row, edges.col], np.tile(np.arange(m, dtype=edges.row.dtype), 2)
        incidence = sp.csr_array((np.r_[roots, -roots], ends), shape=(n, m))
        diagonal = _UNSEEN * (self._sums + shift)
        factor = factorization.factorize(incidence @ incidence.T + sp.diags_array(diagonal), 0.0)
        rng = np.random.default_rng(3)
        rows = [  # each right-hand side has covariance B + shift
            factor.solve(
                incidence @ rng.standard_normal(m) + diagonal**0.5 * rng.standard_normal(n)
            )
            for _ in range(count)
        ]
        return Probes(np.stack(rows), shift)
