"""A cost model: how much work each numerical step is expected to take.

gfi chooses between methods by these counts and never by the clock, so that the same input always
gives the same result. `choice` and `continuation` choose eigensolvers with them, and the fit uses
them to decide whether interpolation pays.

Each function is named after a step and returns its cost. The unit is the work on one stored entry
in a sparse matrix-vector product, about a nanosecond. The factors are rough, and were measured with
SciPy and OpenBLAS on one core.
"""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from gfi._util import host_matrices
from gfi._util.host_matrices import EPS, Matrix

# The time that the Python interpreter adds to one product and the vector operations around it.
_CALL_OVERHEAD = 15_000


def product_cost(matrix: Matrix, columns: int = 1) -> float:
    """The cost of multiplying `matrix` by a block of vectors, and of a few sums of such blocks."""
    n = matrix.shape[0]
    # An entry of a dense matrix costs a sixth as much as one of a sparse matrix.
    entries = host_matrices.entries(matrix).size if sp.issparse(matrix) else n * n / 6
    per_entry = 1 if columns == 1 else 4 + columns / 8
    return _CALL_OVERHEAD + entries * per_entry + 2 * n * columns


def lanczos_cost(matrix: Matrix, steps: float) -> float:
    """The cost of this many Lanczos steps, including the tridiagonal eigenproblem."""
    return steps * product_cost(matrix) + 50 * steps**2


def expected_lanczos_steps(far_gap: float) -> float:
    """How many Lanczos steps a solve and its search for missed eigenvectors are expected to take.

    `far_gap` is the distance from λ_k to the last eigenvalue computed, relative to ‖S‖.
    """
    return 18 / max(far_gap, EPS) ** 0.5


def shift_invert_cost(matrix: Matrix, column_counts: ArrayLike = ()) -> float:
    """The cost of a shift-invert eigensolve, including its count of the eigenvalues below a level.

    `column_counts` holds the number of entries in each column of the sparse factor. Without them,
    the result is the cost for a factor that does not fill in.
    """
    return 300 * product_cost(matrix) + float(np.square(column_counts, dtype=float).sum())


def lobpcg_cost(matrix: Matrix, count: int) -> float:
    """The cost of LOBPCG for `count` eigenpairs, where neither Lanczos nor shift-invert suits."""
    return 200 * (product_cost(matrix, count) + ritz_cost(matrix.shape[0], 3 * count))


def ritz_cost(n: int, size: float) -> float:
    """The cost of Rayleigh-Ritz on `size` vectors of length n, once the matrix has been applied."""
    return n * size**2 / 5 + 2 * lapack_cost(size) + 10 * _CALL_OVERHEAD


def lapack_cost(n: float) -> float:
    """The cost of the lowest few eigenpairs of a dense n × n matrix."""
    return n**3 / 30 + 35 * n**2 + 10 * _CALL_OVERHEAD
