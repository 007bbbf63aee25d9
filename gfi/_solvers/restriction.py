"""A sparse matrix without its negligible edges, on the vertices that still have an edge."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gfi._util import host_matrices
from gfi._util.host_matrices import Matrix, filled

_RESERVE = 16  # an edge is dropped only if it may grow by this factor and still be negligible


class Restricted(NamedTuple):
    """A matrix S of unit scale, as seen from some of its vertices.

    Attributes:
        rows: those vertices.
        core: S between them, without its negligible edges, in the dtype that is asked for.
        dropped: a bound on the 2-norm of the edges that `core` lacks.
        columns: the whole columns of S for those vertices. The first rows are theirs.
    """

    rows: np.ndarray
    core: Callable[[type], Matrix]
    dropped: float
    columns: Matrix


class Restriction:
    """Restricts one matrix after another, and keeps its choice of entries while that is valid.

    The vertices are sorted by degree, for a product is faster where rows of one length follow each
    other. Of the vertices without an edge, the `count` with the lowest diagonal entries stay, so
    that the others cannot hold one of the lowest `count` eigenvectors.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._pattern: Matrix | None = None

    def __call__(self, matrix: Matrix, scale: float, negligible: float) -> Restricted:
        """`matrix / scale`, where entries up to `negligible` may be dropped."""
        if not sp.issparse(matrix):
            unit = matrix / scale
            return Restricted(np.arange(len(unit)), cache(unit.astype), 0.0, unit)
        data = np.empty(matrix.nnz + 1)
        data[0] = 0  # stands for a diagonal entry that is not stored
        np.divide(matrix.data, scale, out=data[1:])
        known = self._pattern is not None and host_matrices.same_pattern(matrix, self._pattern)
        if not known or (largest := self._largest_dropped(data)) > negligible:
            self._choose(matrix, np.abs(data[1:]) > negligible / _RESERVE)
            largest = self._largest_dropped(data)
        entries, core = data.take(self._core.data), self._core
        return Restricted(
            self._rows,
            cache(lambda dtype: filled(core, entries.astype(dtype, copy=False))),
            self._most_dropped * largest,
            filled(self._columns, data.take(self._columns.data)),
        )

    def _choose(self, matrix: sp.csr_array, is_strong: np.ndarray) -> None:
        n, rows = matrix.shape[0], host_matrices.row_indices(matrix)
        is_edge = rows != matrix.indices
        degrees = np.bincount(rows[is_edge & is_strong], minlength=n)
        order = np.lexsort((matrix.diagonal() * (degrees == 0), -degrees))
        connected = np.count_nonzero(degrees)
        self._pattern, self._rows = matrix, order[: connected + self._count]
        # These tables hold, for each entry, its position in the data of a matrix, counted from 1.
        positions = filled(matrix, np.arange(1, matrix.nnz + 1))
        self._columns = positions[order][:, self._rows]
        self._core = self._columns[: len(self._rows)]
        self._core.data *= (is_strong | ~is_edge).take(self._core.data - 1)
        self._core.eliminate_zeros()
        is_edge[self._core.data - 1] = False
        self._dropped = np.flatnonzero(is_edge) + 1
        self._most_dropped = int(np.bincount(rows[is_edge]).max(initial=0))
        self._alone, self._others = np.split(positions.diagonal()[order[connected:]], [self._count])

    def _largest_dropped(self, data: np.ndarray) -> float:
        """Infinite if a vertex that was left out has come down below one that was kept."""
        if data.take(self._others).min(initial=np.inf) < data.take(self._alone).max(
            initial=-np.inf
        ):
            return np.inf
        return host_matrices.largest(data.take(self._dropped))
