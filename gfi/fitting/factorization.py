"""Symmetric factorizations of S − σI: to solve with, and to count the eigenvalues below σ."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from gfi._matrices import Matrix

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


def factorize(matrix: Matrix, shift: float, *, ordered: bool = False) -> Any:
    """SuperLU's L D Lᵀ of a sparse S − σI, or None if it needs pivoting.

    With `ordered`, the matrix is in a fill-reducing order already.
    """
    shifted = (matrix - shift * sp.eye_array(matrix.shape[0], format="csr")).T
    try:
        factor = splu(
            shifted,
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


def solve(factor: Any, right: np.ndarray) -> np.ndarray:
    """(S − σI)⁻¹ right. The matrix is symmetric, and SuperLU's transposed solve is the faster."""
    return factor.solve(right, "T")


def negative_pivots(factor: Any) -> int:
    """The number of eigenvalues below the shift, by Sylvester's law of inertia."""
    return int((factor.U.diagonal() < 0).sum())


def count_below(matrix: Matrix, level: float, *, ordered: bool = False) -> int:
    """How many eigenvalues lie below `level`. If the factorization breaks down, n."""
    n = matrix.shape[0]
    if sp.issparse(matrix):
        factor = factorize(matrix, level, ordered=ordered)
        return n if factor is None else negative_pivots(factor)
    shifted = matrix.copy()
    shifted.flat[:: n + 1] -= level
    packed, pivots, _ = scipy.linalg.lapack.dsytrf(shifted.T, lwork=64 * n, overwrite_a=True)
    # Each 2 × 2 pivot of Bunch and Kaufman has one eigenvalue of either sign.
    return int((packed.diagonal()[pivots > 0] < 0).sum() + (pivots < 0).sum() // 2)
