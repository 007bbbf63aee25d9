"""Symmetric factorizations of S − σI: to solve with, and to count the eigenvalues below σ."""

import copy
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from gfi._util import host_matrices
from gfi._util.host_matrices import Matrix

FACTORIZABLE = 30_000  # the largest graph whose factor may fill in
_FILL = 4  # the densest block of a factor may hold this many times the matrix's entries
# qdldl has no supernodes. With more independent cycles than this, SuperLU measures faster.
_CYCLES = 150_000


def separator(matrix: Matrix) -> float:
    """About how many vertices it takes to cut the graph of a sparse matrix in two.

    The width of the band after a breadth-first ordering stands in for that. It is about √n on road
    maps and meshes, and a fixed share of n on expanders.
    """
    position = np.argsort(csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True))
    widths = position[host_matrices.row_indices(matrix)] - position[matrix.indices]
    return float(np.mean(widths**2.0)) ** 0.5 if matrix.nnz else 0.0


def fills_in(matrix: Matrix) -> bool:
    """Whether a sparse factor would be much denser than `matrix`."""
    return separator(matrix) ** 2 > _FILL * matrix.nnz


class Factor(NamedTuple):
    """P (S − σI) Pᵀ = L D Lᵀ, without pivoting."""

    solve: Callable[[np.ndarray], np.ndarray]  # (S − σI)⁻¹ times one column or several
    parts: Callable[[], tuple[Any, np.ndarray]]  # L with or without its unit diagonal, and D

    def negatives(self) -> int | None:
        """How many eigenvalues lie below σ (Sylvester's law), or None after a zero pivot."""
        pivots = self.parts()[1]
        return int((pivots < 0).sum()) if np.isfinite(pivots).all() and pivots.all() else None


class Factorizer:
    """Factorizes sparse matrices, and keeps the ordering for as long as their pattern stays.

    Threads may share one. Another process gets an empty copy, for qdldl cannot be pickled.
    """

    def __init__(self) -> None:
        self._layout: _Layout | None = None

    def __reduce__(self) -> tuple[type, tuple]:
        return Factorizer, ()

    def __call__(self, matrix: Matrix, shift: float, precision: float = 0.0) -> Factor | None:
        """The factor of S − σI, or None if it is found to need pivoting.

        It may be the factor of a matrix whose eigenvalues are off by `precision`.
        """
        n, layout = matrix.shape[0], self._layout
        if (matrix.nnz - n) // 2 - n > _CYCLES:
            shifted = host_matrices.shifted(matrix, shift)
            scale = host_matrices.scale(shifted) or 1.0
            is_rough = precision > np.finfo(np.float32).eps * scale
            return _superlu(shifted, scale, np.float32 if is_rough else np.float64)
        if layout is None or not host_matrices.same_pattern(matrix, layout.pattern):
            self._layout = layout = _Layout(matrix)
        return layout.factorize(matrix, shift)

    def has_ordering(self, matrix: Matrix) -> bool:
        """Whether a matrix of this pattern was the last one that qdldl factorized."""
        layout = self._layout
        return layout is not None and host_matrices.same_pattern(matrix, layout.pattern)

    def count_below(self, matrix: Matrix, level: float) -> int | None:
        """How many eigenvalues lie below `level`, or None if the factorization breaks down."""
        factor = self(matrix, level)
        return factor.negatives() if factor else None


class _Layout:
    """The upper triangle of one pattern, and the idle qdldl solvers that know its ordering."""

    def __init__(self, pattern: Matrix) -> None:
        self.pattern, n = pattern.copy(), pattern.shape[0]
        rows = host_matrices.row_indices(pattern)
        self._lower = np.flatnonzero(pattern.indices < rows)
        starts = np.r_[0, (np.bincount(rows[self._lower], minlength=n) + 1).cumsum()]
        self._places = np.arange(len(self._lower)) + rows[self._lower]
        indices = np.repeat(np.arange(n), np.diff(starts))
        indices[self._places] = pattern.indices[self._lower]
        self._upper = sp.csc_matrix((np.zeros(len(indices)), indices, starts), pattern.shape)
        self._idle: list[Any] = []

    def factorize(self, matrix: Matrix, shift: float) -> Factor | None:
        upper = copy.copy(self._upper)  # it shares the indices, which need no new check
        upper.data = np.empty_like(upper.data)
        upper.data[self._places] = matrix.data.take(self._lower)
        upper.data[upper.indptr[1:] - 1] = matrix.diagonal() - shift
        try:
            solver = self._idle.pop()
            solver.update(upper, upper=True)
        except IndexError:
            try:
                solver = qdldl.Solver(upper, upper=True)
            except (RuntimeError, ValueError):  # a zero pivot
                return None

        def solve(right: np.ndarray) -> np.ndarray:
            if right.ndim == 1:
                return solver.solve(right)
            return np.stack([solver.solve(column) for column in np.ascontiguousarray(right.T)]).T

        weakref.finalize(solve, self._idle.append, solver)
        return Factor(solve, lambda: solver.factors()[:2])


def _superlu(matrix: Matrix, scale: float, dtype: type) -> Factor | None:
    try:
        factor = splu(
            host_matrices.filled(matrix, (matrix.data / scale).astype(dtype)).T,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            # The supernodes of a graph are small, and wide panels only cost time.
            panel_size=2,
            relax=1,
            options={"SymmetricMode": True},
        )
    except RuntimeError:  # exactly singular
        return None
    if not np.array_equal(factor.perm_r, factor.perm_c):
        return None

    def solve(right: np.ndarray) -> np.ndarray:
        size = np.abs(right).max() or 1.0  # At unit size, nothing underflows in float32.
        # The matrix is symmetric, and for one column the transposed solve is the faster.
        found = factor.solve((right / size).astype(dtype), "T" if right.ndim == 1 else "N")
        return found.astype(float) * (size / scale)

    return Factor(solve, lambda: (factor.L, scale * factor.U.diagonal()))
