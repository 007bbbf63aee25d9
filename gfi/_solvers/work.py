"""A cost model: how much work each numerical step is expected to take.

gfi chooses between methods by these counts and never by the clock, so that the same input always
gives the same result. `choice` and `continuation` choose eigensolvers with them, and the fit uses
them to decide whether interpolation pays.

Each function named `..._cost` returns the cost of a step on a symmetric n × n matrix S. The unit is
the work on one stored entry in a sparse matrix-vector product, about a nanosecond. All numerical
factors are empirical: they were measured roughly, with SciPy and OpenBLAS on one core.
"""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from gfi._util import host_matrices
from gfi._util.host_matrices import EPS, Matrix

# The time that the Python interpreter adds to one product and the vector operations around it.
_CALL_OVERHEAD = 15_000
# Lanczos takes about this many steps, divided by the square root of the relative far gap.
_LANCZOS_STEPS_AT_UNIT_GAP = 18
# Without fill-in, a whole shift-invert eigensolve costs as much as this many products with S.
_PRODUCTS_PER_SHIFT_INVERT = 300
# LOBPCG is assumed to take this many steps.
_LOBPCG_STEPS = 200


def product_cost(matrix: Matrix, columns: int = 1) -> float:
    """The cost of multiplying S by an n × `columns` block, and of a few sums of such blocks."""
    n = matrix.shape[0]
    # An entry of a dense matrix costs a sixth as much as one of a sparse matrix.
    entries = host_matrices.entries(matrix).size if sp.issparse(matrix) else n * n / 6
    # With a block, each entry costs a fixed 4 units, and only an eighth of a unit for each column.
    per_entry = 1 if columns == 1 else 4 + columns / 8
    block_sums = 2 * n * columns
    return _CALL_OVERHEAD + entries * per_entry + block_sums


def lanczos_cost(matrix: Matrix, steps: float) -> float:
    """The cost of this many Lanczos steps: a product each, plus the tridiagonal eigenproblem."""
    return steps * product_cost(matrix) + 50 * steps**2


def expected_lanczos_steps(relative_far_gap: float) -> float:
    """How many Lanczos steps a solve and its search for missed eigenvectors are expected to take.

    A solve for the lowest k eigenpairs computes a few more. The *far gap* is the distance from λ_k
    to the last of those, and `relative_far_gap` is that distance divided by ‖S‖.
    """
    return _LANCZOS_STEPS_AT_UNIT_GAP / max(relative_far_gap, EPS) ** 0.5


def shift_invert_cost(matrix: Matrix, column_counts: ArrayLike = ()) -> float:
    """The cost of a shift-invert eigensolve, including its count of the eigenvalues below a level.

    `column_counts` holds the number of entries in each column of the sparse factor. Eliminating a
    column of c entries costs c². Without the counts, the factor is taken not to fill in.
    """
    elimination = float(np.square(column_counts, dtype=float).sum())
    return _PRODUCTS_PER_SHIFT_INVERT * product_cost(matrix) + elimination


def lobpcg_cost(matrix: Matrix, count: int) -> float:
    """The cost of LOBPCG for `count` eigenpairs, where neither Lanczos nor shift-invert suits."""
    # Each step is one product with a block, and Rayleigh-Ritz on three blocks of `count` vectors.
    return _LOBPCG_STEPS * (product_cost(matrix, count) + ritz_cost(matrix.shape[0], 3 * count))


def ritz_cost(n: int, size: float) -> float:
    """The cost of Rayleigh-Ritz on `size` vectors of length n, once the matrix has been applied."""
    # The terms are the products of n × size blocks, the small eigenproblem, and the interpreter.
    return n * size**2 / 5 + 2 * lapack_cost(size) + 10 * _CALL_OVERHEAD


def lapack_cost(n: float) -> float:
    """The cost of the lowest few eigenpairs of a dense n × n matrix."""
    return n**3 / 30 + 35 * n**2 + 10 * _CALL_OVERHEAD
