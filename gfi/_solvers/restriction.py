"""A smaller stand-in for a sparse matrix: no negligible edges, and few vertices without an edge.

The rows of a symmetric matrix S are the *vertices* of a graph, and its off-diagonal entries are the
*edges*. In a graph that changes with time, most edges may have faded to almost nothing at any one
moment. The eigensolver in `continuation` saves work by iterating without them. The vertices that
this leaves without an edge are dropped too, except for a few that could hold one of the lowest
eigenvectors.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gfi._util import host_matrices
from gfi._util.host_matrices import Matrix, SparseMatrix, with_entries

# An edge is dropped only if it can grow by this factor and still be negligible, so that one choice
# of edges serves many matrices. A rule of thumb.
_GROWTH_ALLOWANCE = 16


class RestrictedMatrix(NamedTuple):
    """A matrix S, restricted to some of its vertices.

    Attributes:
        rows: those vertices.
        submatrix: takes a dtype, and returns S[rows][:, rows] without its negligible edges.
        dropped_norm: a bound on the 2-norm of all edges that were left out.
        columns: S[:, rows] with nothing left out, for true residuals. Its rows are permuted so that
            it begins with `rows`.
    """

    rows: np.ndarray
    submatrix: Callable[[type], Matrix]
    dropped_norm: float
    columns: Matrix


class Restriction:
    """Restricts one matrix after another, and reuses its choice of entries while that is valid.

    Args:
        num_isolated: how many of the vertices without an edge stay. Each such vertex has its
            diagonal entry as an eigenvalue. Those with the lowest entries stay, so that the lowest
            `num_isolated` eigenvectors do not depend on the others.
    """

    def __init__(self, num_isolated: int) -> None:
        self._num_isolated = num_isolated
        self._selection: _Selection | None = None

    def __call__(self, matrix: Matrix, scale: float, negligible: float) -> RestrictedMatrix:
        """Restrict `matrix / scale`. Edges of that scaled matrix up to `negligible` may be dropped.

        A dense matrix keeps all its entries.
        """
        if sp.issparse(matrix):
            return self._restrict_sparse(matrix, scale, negligible)
        scaled = matrix / scale
        return RestrictedMatrix(np.arange(len(scaled)), cache(scaled.astype), 0.0, scaled)

    def _restrict_sparse(
        self, matrix: SparseMatrix, scale: float, negligible: float
    ) -> RestrictedMatrix:
        data = np.empty(matrix.nnz + 1)  # the array that the positions of a `_Selection` refer to
        data[0] = 0
        np.divide(matrix.data, scale, out=data[1:])
        selection = self._selection
        if (
            selection is None
            or not selection.applies_to(matrix, data)
            or (largest_dropped := selection.largest_dropped(data)) > negligible
        ):
            self._selection = selection = None  # Free its memory before the next one is built.
            cutoff = negligible / _GROWTH_ALLOWANCE
            selection = _select(matrix, np.abs(data[1:]) > cutoff, self._num_isolated)
            self._selection = selection
            largest_dropped = selection.largest_dropped(data)
        pattern = selection.submatrix
        entries = data.take(pattern.data)
        return RestrictedMatrix(
            rows=selection.rows,
            submatrix=cache(lambda dtype: with_entries(pattern, entries.astype(dtype, copy=False))),
            dropped_norm=selection.max_dropped_per_row * largest_dropped,
            columns=with_entries(selection.columns, data.take(selection.columns.data)),
        )


class _Selection(NamedTuple):
    """Which entries go where in a `RestrictedMatrix`, for all matrices of one sparsity pattern.

    An entry is named by its *position* in the array `data` = [0, *matrix.data]. Position 0 stands
    for a diagonal entry that is not stored.

    Attributes:
        pattern: the matrix for which the selection was made.
        rows: the vertices that stay.
        submatrix: `RestrictedMatrix.submatrix`, with positions in place of entries.
        columns: `RestrictedMatrix.columns`, with positions in place of entries.
        dropped_edges: the positions of the edges that `submatrix` lacks.
        max_dropped_per_row: the largest number of those in any one row.
        retained_diagonal: the diagonal positions of the vertices without an edge that stay.
        dropped_diagonal: the diagonal positions of the vertices that are left out.
    """

    pattern: SparseMatrix
    rows: np.ndarray
    submatrix: SparseMatrix
    columns: SparseMatrix
    dropped_edges: np.ndarray
    max_dropped_per_row: int
    retained_diagonal: np.ndarray
    dropped_diagonal: np.ndarray

    def applies_to(self, matrix: SparseMatrix, data: np.ndarray) -> bool:
        """Whether the pattern is the same, and the right vertices without an edge still stay."""
        if not host_matrices.same_pattern(matrix, self.pattern):
            return False
        highest_retained = data.take(self.retained_diagonal).max(initial=-np.inf)
        return bool(highest_retained <= data.take(self.dropped_diagonal).min(initial=np.inf))

    def largest_dropped(self, data: np.ndarray) -> float:
        """The largest absolute entry among the edges that are left out."""
        return host_matrices.max_abs_entry(data.take(self.dropped_edges))


def _select(matrix: SparseMatrix, is_strong: np.ndarray, num_isolated: int) -> _Selection:
    """Select the edges that `is_strong` marks, their vertices, and `num_isolated` other vertices.

    `is_strong` has one flag for each stored entry of `matrix`.
    """
    row_of_entry = host_matrices.row_indices(matrix)
    is_edge = row_of_entry != matrix.indices
    degrees = np.bincount(row_of_entry[is_edge & is_strong], minlength=matrix.shape[0])
    # The vertices are sorted by falling degree, because a product is faster where rows of equal
    # length follow each other. Those without an edge come last, by rising diagonal entry.
    order = np.lexsort((matrix.diagonal() * (degrees == 0), -degrees))
    num_connected = np.count_nonzero(degrees)
    rows = order[: num_connected + num_isolated]

    # Slicing a matrix that holds positions in place of entries shows where each entry ends up.
    # Position p belongs to matrix.data[p − 1].
    positions: SparseMatrix = with_entries(matrix, np.arange(1, matrix.nnz + 1))
    columns = positions[order][:, rows]
    submatrix = columns[: len(rows)]
    # Remove the weak edges, by setting their positions to 0.
    submatrix.data *= (is_strong | ~is_edge).take(submatrix.data - 1)
    submatrix.eliminate_zeros()

    is_dropped = is_edge  # The array is reused: what remains marked is not in the submatrix.
    is_dropped[submatrix.data - 1] = False
    isolated_diagonal = positions.diagonal()[order[num_connected:]]
    return _Selection(
        pattern=matrix,
        rows=rows,
        submatrix=submatrix,
        columns=columns,
        dropped_edges=np.flatnonzero(is_dropped) + 1,
        max_dropped_per_row=int(np.bincount(row_of_entry[is_dropped]).max(initial=0)),
        retained_diagonal=isolated_diagonal[:num_isolated],
        dropped_diagonal=isolated_diagonal[num_isolated:],
    )
