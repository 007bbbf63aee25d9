"""The cost of numerical steps, counted so that choices between them never depend on the clock.

The unit is the work on one stored entry in a sparse matrix-vector product, about a nanosecond. The
factors are rough, and were measured with SciPy and OpenBLAS on one core.
"""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from gfi._util.host_matrices import EPS, Matrix

_CALL = 15_000  # the interpreter's part of one product and of the vector operations around it


def product(matrix: Matrix, columns: int = 1) -> float:
    """One product with a block of vectors, and a few sums of such blocks."""
    n = matrix.shape[0]
    entries = matrix.nnz if sp.issparse(matrix) else n * n / 6
    return _CALL + entries * (1 if columns == 1 else 4 + columns / 8) + 2 * n * columns


def lanczos(matrix: Matrix, steps: float) -> float:
    """This many steps of Lanczos, with the tridiagonal eigenproblem."""
    return steps * product(matrix) + 50 * steps**2


def expected_steps(gap: float) -> float:
    """Lanczos steps for a solve and its check, given the far gap of a matrix of unit scale."""
    return 18 / max(gap, EPS) ** 0.5


def factorization(matrix: Matrix, columns: ArrayLike = ()) -> float:
    """A shift-invert solve with its count, for a factor with this many entries in each column."""
    return 300 * product(matrix) + float(np.square(columns, dtype=float).sum())


def lobpcg(matrix: Matrix, count: int) -> float:
    """LOBPCG for this many eigenpairs, on a graph that neither Lanczos nor a factor suits."""
    return 200 * (product(matrix, count) + ritz(matrix.shape[0], 3 * count))


def ritz(n: int, size: float) -> float:
    """Rayleigh-Ritz in a basis of `size` vectors of length n, without the product."""
    return n * size**2 / 5 + 2 * lapack(size) + 10 * _CALL


def lapack(n: float) -> float:
    """The lowest few eigenpairs of a dense n × n matrix."""
    return n**3 / 30 + 35 * n**2 + 10 * _CALL
