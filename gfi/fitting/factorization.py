"""Symmetric factorizations of S − σI: to solve with, and to count the eigenvalues below σ."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from gfi._matrices import Matrix
from gfi.fitting.elimination import Elimination

_NARROW = 1000  # a band this narrow factorizes quickly, whatever the graph
_FILL = 4  # otherwise the densest block of the factor may hold this many times nnz


def fills_in(matrix: Matrix) -> bool:
    """Whether a sparse factor would be much denser than `matrix`.

    The width of the band after a breadth-first ordering stands in for the size of a separator.
    It is about √n on road maps and meshes, and a fixed share of n on expanders.
    """
    position = np.argsort(csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True))
    rows = np.repeat(position, np.diff(matrix.indptr))
    squared_width = np.mean((rows - position[matrix.indices]) ** 2.0) if matrix.nnz else 0.0
    return bool(squared_width > max(_NARROW**2, _FILL * matrix.nnz))


class Factor(NamedTuple):
    """L D Lᵀ of S − σI, with the vertices in `order`."""

    order: np.ndarray
    position: np.ndarray  # the inverse of `order`
    pivots: np.ndarray  # of the eliminated vertices
    stages: list[Matrix]  # the rows of Lᵀ that each stage adds, right of their diagonal block
    core: Any  # SuperLU's factor of the rest

    def solve(self, right: np.ndarray) -> np.ndarray:
        """(S − σI)⁻¹ right, for one column or several."""
        result = right.take(self.order, axis=0)
        rest, parts = result, []
        for stage in self.stages:
            part, rest = rest[: stage.shape[0]], rest[stage.shape[0] :]
            rest -= stage.T @ part
            parts.append(part)
        # The core is symmetric. For one column, SuperLU's transposed solve is the faster.
        rest[:] = self.core.solve(rest, "T" if rest.ndim == 1 else "N")
        result[: len(self.pivots)].T[...] /= self.pivots
        for stage, part in zip(self.stages[::-1], parts[::-1]):
            part -= stage @ result[-stage.shape[1] :]
        return result.take(self.position, axis=0)

    def negatives(self) -> int:
        """The number of eigenvalues below σ, by Sylvester's law of inertia."""
        return int((self.pivots < 0).sum() + (self.core.U.diagonal() < 0).sum())


class Plan:
    """What the factorizations of all sparse matrices with one pattern share.

    With `reused`, it pays for one factorization now, to order the core for all later ones.
    """

    def __init__(self, pattern: Matrix, *, reused: bool = False) -> None:
        self._elimination = elimination = Elimination(pattern)
        self._ordered = reused
        if reused:
            ones = sp.csr_array(
                (np.ones(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape
            )
            dominant = elimination.run(ones, -2.0 * pattern.shape[0])[2]
            elimination.core = elimination.core[np.argsort(_superlu(dominant, False).perm_c)]
        self._order = np.concatenate([*(s.vertices for s in elimination.stages), elimination.core])
        self._position = np.argsort(self._order)
        self._layouts, done = [], 0
        for stage in elimination.stages:
            done += len(stage.vertices)
            columns, starts = self._position[stage.ends] - done, np.r_[0, stage.degrees.cumsum()]
            shape = len(stage.vertices), len(self._order) - done
            self._layouts.append((columns.astype(np.int32), starts.astype(np.int32), shape))

    def factorize(self, matrix: Matrix, shift: float) -> Factor | None:
        """The factor of S − σI, or None if it needs pivoting."""
        try:
            diagonal, multipliers, rest = self._elimination.run(matrix, shift)
        except FloatingPointError:
            return None
        core = _superlu(rest, self._ordered)
        if core is None:
            return None
        stages = [
            sp.csr_array((data, columns, starts), shape)
            for data, (columns, starts, shape) in zip(multipliers, self._layouts)
        ]
        pivots = diagonal[self._order[: -rest.shape[0]]]
        return Factor(self._order, self._position, pivots, stages, core)


def _superlu(matrix: Matrix, ordered: bool) -> Any:
    try:
        factor = splu(
            matrix.T,
            permc_spec="NATURAL" if ordered else "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            # The supernodes of a graph are small, and wide panels only cost time.
            panel_size=2,
            relax=1,
            options={"SymmetricMode": True},
        )
    except RuntimeError:  # exactly singular
        return None
    return factor if np.array_equal(factor.perm_r, factor.perm_c) else None


def count_below(matrix: Matrix, level: float, plan: Plan | None = None) -> int:
    """How many eigenvalues lie below `level`. If the factorization breaks down, n."""
    n = matrix.shape[0]
    if sp.issparse(matrix):
        factor = (plan or Plan(matrix)).factorize(matrix, level)
        return n if factor is None else factor.negatives()
    shifted = matrix.copy()
    shifted.flat[:: n + 1] -= level
    packed, pivots, _ = scipy.linalg.lapack.dsytrf(shifted.T, lwork=64 * n, overwrite_a=True)
    # Each 2 × 2 pivot of Bunch and Kaufman has one eigenvalue of either sign.
    return int((packed.diagonal()[pivots > 0] < 0).sum() + (pivots < 0).sum() // 2)
