"""Sparse factorizations P (S − σI) Pᵀ = L D Lᵀ of a symmetric matrix S with a shift σ.

The permutation P orders the rows so that the unit lower triangular L stays sparse. There is no
numerical pivoting, so D is diagonal, and a factorization can break down if S − σI is indefinite.

The solvers use a factor in two ways. They solve linear systems with it, and they count the
eigenvalues of S below σ, which are as many as the negative entries of D (Sylvester's law of
inertia). The library qdldl factorizes most matrices, and SciPy's SuperLU the largest ones.
"""

import copy
import weakref
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from gfi._util import host_matrices
from gfi._util.host_matrices import SparseMatrix

# Rules of thumb. Up to this n, a factor is affordable even if it fills in.
MAX_SIZE_WITH_FILL_IN = 30_000
# A factor fills in if its densest block holds more than this many times the entries of the matrix.
_MAX_FILL_RATIO = 4
# qdldl has no supernodes. On graphs with more independent cycles than this, which is about the
# number of edges minus that of vertices, SuperLU was measured to be faster.
_MAX_QDLDL_CYCLES = 150_000


def separator_size(matrix: SparseMatrix) -> float:
    """Estimate how many vertices must be removed to cut the graph of `matrix` in two.

    The estimate is the root mean square distance of the entries from the diagonal, after a
    breadth-first ordering. It is about √n on road maps and meshes, and a fixed fraction of n on
    expanders.
    """
    position = np.argsort(csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True))
    widths = position[host_matrices.row_indices(matrix)] - position[matrix.indices]
    return float(np.mean(widths**2.0)) ** 0.5 if matrix.nnz else 0.0


def fills_in(matrix: SparseMatrix) -> bool:
    """Whether a factor is expected to be much denser than `matrix`.

    The factor has a full block on the vertices that cut the graph in two.
    """
    return separator_size(matrix) ** 2 > _MAX_FILL_RATIO * matrix.nnz


class Factor(NamedTuple):
    """A factorization P (S − σI) Pᵀ = L D Lᵀ.

    Attributes:
        solve: multiplies a vector, or the columns of a block, by (S − σI)⁻¹.
        lower_and_pivots: returns L and the diagonal of D. SuperLU stores the unit diagonal of L,
            and qdldl leaves it out.
    """

    solve: Callable[[np.ndarray], np.ndarray]
    lower_and_pivots: Callable[[], tuple[sp.csc_matrix, np.ndarray]]

    def count_below_shift(self) -> int | None:
        """How many eigenvalues of S lie below σ, or None if a pivot is zero or not finite."""
        pivots = self.lower_and_pivots()[1]
        return int((pivots < 0).sum()) if np.isfinite(pivots).all() and pivots.all() else None


class Factorizer:
    """Factorizes sparse matrices, and reuses qdldl's ordering P while their pattern stays the same.

    Threads may share one. Another process gets an empty copy, because qdldl cannot be pickled.
    """

    def __init__(self) -> None:
        self._pool: _QdldlPool | None = None

    def __reduce__(self) -> tuple[type, tuple]:
        return Factorizer, ()

    def __call__(
        self, matrix: SparseMatrix, shift: float, *, allowed_error: float = 0.0
    ) -> Factor | None:
        """Factorize `matrix` − `shift` · I.

        Args:
            matrix: the symmetric matrix S.
            shift: σ.
            allowed_error: how far the eigenvalues of L D Lᵀ may be from those of S − σI. SuperLU
                works in float32 if that is accurate enough.

        Returns:
            The factor, or None if the factorization reports a zero pivot. With a reused ordering
            qdldl reports none, and only `Factor.count_below_shift` shows it.
        """
        n = matrix.shape[0]
        edges = (matrix.nnz - n) // 2
        if edges - n > _MAX_QDLDL_CYCLES:
            shifted = host_matrices.shifted(matrix, shift)
            scale = host_matrices.max_row_sum(shifted) or 1.0
            float32_suffices = allowed_error > np.finfo(np.float32).eps * scale
            return _superlu_factor(shifted, scale, np.float32 if float32_suffices else np.float64)
        pool = self._pool  # Another thread may replace the attribute at any time.
        if pool is None or not host_matrices.same_pattern(matrix, pool.pattern):
            self._pool = pool = _QdldlPool(matrix)
        return pool.factorize(matrix, shift)

    def has_ordering(self, matrix: SparseMatrix) -> bool:
        """Whether the last matrix that qdldl factorized had the sparsity pattern of `matrix`."""
        pool = self._pool
        return pool is not None and host_matrices.same_pattern(matrix, pool.pattern)

    def count_below(self, matrix: SparseMatrix, level: float) -> int | None:
        """How many eigenvalues lie below `level`, or None if the factorization breaks down."""
        factor = self(matrix, level)
        return factor.count_below_shift() if factor else None


class _QdldlPool:
    """Factorizes matrices of one sparsity pattern, and recycles the qdldl solvers that did so.

    A solver computes the ordering once, when it is created, and holds one factor at a time. It
    returns to the pool when that factor is no longer referred to.
    """

    def __init__(self, pattern: SparseMatrix) -> None:
        self.pattern = pattern.copy()
        n = pattern.shape[0]
        # qdldl takes the upper triangle by columns, with every diagonal entry stored. By symmetry,
        # such a column is a row of the matrix, up to and including the diagonal.
        # The entry at `_sources[i]` in the data of a matrix goes to `_destinations[i]` in `_upper`.
        # The sources are the entries left of the diagonal. Each is put one place later for each
        # earlier row, to leave room for that row's diagonal entry.
        rows = host_matrices.row_indices(pattern)
        self._sources = np.flatnonzero(pattern.indices < rows)
        self._destinations = np.arange(len(self._sources)) + rows[self._sources]
        starts = np.r_[0, (np.bincount(rows[self._sources], minlength=n) + 1).cumsum()]
        indices = np.repeat(np.arange(n), np.diff(starts))  # right for the diagonal entries only
        indices[self._destinations] = pattern.indices[self._sources]
        self._upper = sp.csc_matrix((np.zeros(len(indices)), indices, starts), pattern.shape)
        self._idle_solvers: list[qdldl.Solver] = []

    def factorize(self, matrix: SparseMatrix, shift: float) -> Factor | None:
        """The factor of `matrix` − `shift` · I, or None if a new solver meets a zero pivot."""
        upper = copy.copy(self._upper)  # A shallow copy shares the indices and skips their check.
        upper.data = np.empty_like(upper.data)
        upper.data[self._destinations] = matrix.data.take(self._sources)
        upper.data[upper.indptr[1:] - 1] = matrix.diagonal() - shift  # the last of each column
        try:
            solver = self._idle_solvers.pop()
            solver.update(upper, upper=True)
        except IndexError:  # No solver is idle.
            try:
                solver = qdldl.Solver(upper, upper=True)
            except (RuntimeError, ValueError):  # a zero pivot
                return None

        def solve(right: np.ndarray) -> np.ndarray:
            if right.ndim == 1:
                return solver.solve(right)
            return np.stack([solver.solve(column) for column in np.ascontiguousarray(right.T)]).T

        weakref.finalize(solve, self._idle_solvers.append, solver)
        return Factor(solve, lambda: solver.factors()[:2])  # L and D, without P


def _superlu_factor(shifted: SparseMatrix, scale: float, dtype: type) -> Factor | None:
    """The factor of `shifted` = S − σI by SuperLU, or None if that is singular or needs pivoting.

    SuperLU works in `dtype` on the matrix divided by `scale`, a bound on its norm. The factor that
    is returned undoes that division, and its solutions are float64.
    """
    try:
        factor = splu(
            host_matrices.with_entries(shifted, (shifted.data / scale).astype(dtype)).T,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            # The supernodes of a graph are small, and wide panels only cost time.
            panel_size=2,
            relax=1,
            options={"SymmetricMode": True},
        )
    except RuntimeError:  # exactly singular
        return None
    if not np.array_equal(factor.perm_r, factor.perm_c):  # It pivoted, so U is not D Lᵀ.
        return None

    def solve(right: np.ndarray) -> np.ndarray:
        size = np.abs(right).max() or 1.0  # At unit size, nothing underflows in float32.
        # The matrix is symmetric, and for one column the transposed solve is the faster.
        solution = factor.solve((right / size).astype(dtype), "T" if right.ndim == 1 else "N")
        return solution.astype(float) * (size / scale)

    return Factor(solve, lambda: (factor.L, scale * factor.U.diagonal()))
