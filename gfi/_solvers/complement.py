"""Linear systems with S − θI, on the orthogonal complement of the lowest eigenvectors of S.

Let the orthonormal columns X be the lowest eigenvectors or Ritz vectors of a symmetric matrix S.
Given right-hand sides R and a shift θ for each of their columns, the functions here find Z with

    (I − X Xᵀ) (S Z − Z diag(θ)) = (I − X Xᵀ) R,    Xᵀ Z = 0.

The shifts lie below the eigenvalues that X leaves out. So the system is positive definite, and
conjugate gradients solve it. It arises in two places. With the residuals as R, it is the correction
equation of Jacobi and Davidson, which improves Ritz vectors. With R = S′ X for a change S′ of the
matrix, it gives the derivative of the eigenvectors.

`solve_roughly` gives two or three digits, for the fit and for `correction`. `solve_exactly` gives
nearly all, for the derivatives of `gfi.paper.lowest`.

S is the matrix of a graph, whose *edges* are its off-diagonal entries. `factorize(S, σ)` returns a
sparse factor of S − σI, or None if that breaks down.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from gfi._numerics import linalg
from gfi._solvers.factorization import MAX_SIZE_WITH_FILL_IN, Factorizer, fills_in
from gfi._solvers.request import ROUNDING_RESIDUAL
from gfi._util import host_matrices
from gfi._util.host_matrices import EPS, Matrix, SparseMatrix
from gfi._util.parallel import WORKERS

# The relative residual of a rough solve. A looser one leaves errors that later corrections must
# repair, and each of those adds vectors to the reduced basis of a fit.
_ROUGH_ACCURACY = 5e-3
# Rules of thumb. The relative residual of an exact solve.
_EXACT_ACCURACY = 1e-11
# Conjugate gradients stop after this many steps.
_MAX_STEPS = 300
# Without a preconditioner, the residual is made orthogonal to X again after this many steps.
_PROJECTION_PERIOD = 3
# S − λI is singular at an eigenvalue λ, so it is factorized this fraction of the gap below it.
_SHIFT_OFFSET = 1e-4


def solve_roughly(
    matrix: Matrix,
    pairs: tuple[np.ndarray, np.ndarray],
    shifts: np.ndarray,
    right_sides: np.ndarray,
    *,
    factorize: Factorizer | None,
) -> np.ndarray:
    """Solve S Z − Z diag(shifts) = R roughly, on the orthogonal complement of the Ritz vectors X.

    Args:
        matrix: S.
        pairs: the lowest Ritz values of S, and their vectors X.
        shifts: one for each column of R. They lie below the last Ritz value, so that the equation
            is positive definite.
        right_sides: R.
        factorize: the source of a sparse factor, to precondition with, or None if a factor would
            cost too much. A dense S is always factorized.

    Returns:
        Z, in the shape of R.
    """
    if factorize is None and sp.issparse(matrix):
        return _solve_without_factor(matrix, pairs, shifts, right_sides)
    values, vectors = pairs
    size = np.abs(right_sides).max() or 1.0
    # The preconditioner has one shift, as far below the lowest Ritz value as the last is above it.
    inverse = _approximate_inverse(matrix, values[0] - np.ptp(values), factorize)
    solution, _ = conjugate_gradients(
        matrix, vectors, shifts, right_sides / size, precondition=inverse
    )
    return size * solution


def _solve_without_factor(
    matrix: SparseMatrix,
    pairs: tuple[np.ndarray, np.ndarray],
    shifts: np.ndarray,
    right_sides: np.ndarray,
) -> np.ndarray:
    """`solve_roughly` with at most a diagonal preconditioner, which takes many more steps.

    To make the steps cheap, they run in float32, and without the edges whose weights are tiny
    beside the distance from the shifts to the last Ritz value.
    """
    values, vectors = pairs
    # This stands in for the smallest eigenvalue of the system. The last term keeps it above zero.
    margin = values[-1] - shifts.max() + EPS * np.abs(values).max()
    pruned: SparseMatrix
    # `rows` are the vertices that stay: those that still have an edge, and up to `count` others.
    pruned, rows, _ = host_matrices.drop_small_entries(
        matrix, allowed=_ROUGH_ACCURACY * margin, count=3 * len(values)
    )
    # Both sides are scaled to unit size, so that nothing underflows in float32.
    size = np.abs(right_sides).max() or 1.0
    scale = host_matrices.max_abs_entry(pruned) or 1.0
    scaled = host_matrices.with_entries(pruned, (pruned.data / scale).astype(np.float32))
    diagonal = np.maximum(matrix.diagonal()[:, None] - shifts, margin)  # a column for each shift
    precondition = None
    if np.ptp(pruned.diagonal()) > np.ptp(values):  # A nearly constant diagonal would not help.
        precondition = partial(np.multiply, (scale / diagonal[rows]).astype(np.float32))
    on_rows, _ = conjugate_gradients(
        scaled, vectors[rows], shifts / scale, right_sides[rows] / size, precondition=precondition
    )
    solution = right_sides / diagonal  # This is exact at a vertex that has no edge left.
    solution[rows] = size / scale * on_rows.astype(float)
    return solution


def conjugate_gradients(
    matrix: Matrix,
    vectors: np.ndarray,
    shifts: np.ndarray,
    right_sides: np.ndarray,
    *,
    precondition: Callable[[np.ndarray], np.ndarray] | None = None,
    accuracy: float = _ROUGH_ACCURACY,
    max_steps: int = _MAX_STEPS,
) -> tuple[np.ndarray, int]:
    """Solve S Z − Z diag(shifts) = R on the orthogonal complement of X, in the dtype of S.

    All columns are treated as one long vector, so the largest get most of the effort.

    Args:
        matrix: S.
        vectors: the orthonormal columns X.
        shifts: one for each column of R.
        right_sides: R.
        precondition: multiplies a block in the shape of R by an approximate inverse.
        accuracy: the iteration ends when the residual has fallen by this factor, or to rounding.
        max_steps: it also ends after this many steps, or if the system proves to be indefinite.
            Neither raises an error.

    Returns:
        Z, and the number of steps taken. Each step is one product of S with a block.
    """
    dtype, shape = matrix.dtype, right_sides.shape
    vectors = np.ascontiguousarray(vectors, dtype)
    shift_matrix = np.diag(shifts).astype(dtype)
    # The blocks are updated in place by BLAS, which sees them as flat vectors or transposed.
    axpy, dot, gemm, scal = scipy.linalg.get_blas_funcs(
        ("axpy", "dot", "gemm", "scal"), dtype=dtype
    )

    def project(flat: np.ndarray) -> np.ndarray:
        return linalg.outside_span(vectors, flat.reshape(shape)).ravel()

    residual = project(np.ascontiguousarray(right_sides, dtype))
    solution, direction = np.zeros_like(residual), np.zeros_like(residual)
    squared_target = dot(residual, residual) * max(accuracy, 100 * np.finfo(dtype).eps) ** 2
    previous_rho, steps = 1.0, 0
    while dot(residual, residual) > squared_target and steps < max_steps:
        steps += 1
        search = project(precondition(residual.reshape(shape))) if precondition else residual
        rho = dot(residual, search)
        direction = axpy(search, scal(rho / previous_rho, direction))  # search + β · direction
        previous_rho = rho
        block = direction.reshape(shape)
        # image = S block − block diag(shifts)
        image = gemm(-1, shift_matrix, block.T, 1, (matrix @ block).T, overwrite_c=True).T.ravel()
        curvature = dot(direction, image)
        if curvature <= 0:  # The system is indefinite: X misses an eigenvector below the shifts.
            break
        solution = axpy(direction, solution, a=rho / curvature)
        residual = axpy(image, residual, a=-rho / curvature)
        if precondition or steps % _PROJECTION_PERIOD == 0:
            residual = project(residual)
    return solution.reshape(shape), steps


def solve_exactly(
    matrix: SparseMatrix,
    values: np.ndarray,
    vectors: np.ndarray,
    right_sides: np.ndarray,
    *,
    factorize: Factorizer,
) -> np.ndarray:
    """Solve S Z − Z diag(λ₁, …, λ_k) = R accurately, on the orthogonal complement of X.

    Conjugate gradients solve for each column on its own. Their preconditioner is a factor of S at a
    shift next to the column's eigenvalue, or the diagonal of S where a factor would fill in. If one
    fails, the other is tried, unless that means a factor that fills in on a very large graph.

    Args:
        matrix: S.
        values: its lowest k + 1 eigenvalues. The last one gives the gap.
        vectors: its lowest k eigenvectors X.
        right_sides: R, with k columns.
        factorize: the source of sparse factors.

    Raises:
        RuntimeError: if no preconditioner leads to a small residual.
    """
    n = len(vectors)
    scale, gap = host_matrices.max_row_sum(matrix), values[-1] - values[-2]
    transposed = np.ascontiguousarray(vectors.T)
    attempts = ["factor", "diagonal"]
    # A pattern that has been factorized before is known to be affordable.
    if not factorize.has_ordering(matrix) and fills_in(matrix):
        attempts = ["diagonal", "factor"] if n <= MAX_SIZE_WITH_FILL_IN else ["diagonal"]

    def project(x: np.ndarray) -> np.ndarray:
        return x - (transposed @ x) @ transposed

    def solve_column(value: float, b: np.ndarray) -> np.ndarray:
        size = np.abs(b).max() or 1.0
        b = project(project(b / size))  # The second pass removes the rounding errors of the first.
        system = LinearOperator((n, n), lambda x: project(matrix @ x - value * x), dtype=float)
        for attempt in attempts:
            if attempt == "factor":
                inverse = _approximate_inverse(matrix, value - _SHIFT_OFFSET * gap, factorize)
                max_steps = _MAX_STEPS
            else:
                inverse = _approximate_inverse(matrix, values[0] - gap, factorize=None)
                max_steps = 30 * _MAX_STEPS
            preconditioner = LinearOperator(
                (n, n), lambda x, inverse=inverse: project(inverse(x[:, None])[:, 0]), dtype=float
            )
            z, _ = cg(system, b, rtol=_EXACT_ACCURACY, maxiter=max_steps, M=preconditioner)
            # The residual that the iteration updates can drift, so the true one is checked.
            rounding = ROUNDING_RESIDUAL * scale * np.linalg.norm(z)
            allowed = 10 * _EXACT_ACCURACY * np.linalg.norm(b) + rounding
            if np.linalg.norm(system @ z - b) <= allowed:
                return size * z
        raise RuntimeError(
            "The linear system for the derivative of the eigenvectors did not converge. Choose a "
            "k with a wider gap between eigenvalues k and k + 1, or a normalized or regularized "
            "Laplacian."
        )

    with ThreadPoolExecutor(WORKERS) as pool:
        return np.column_stack(list(pool.map(solve_column, values[:-1], right_sides.T)))


def _approximate_inverse(
    matrix: Matrix, shift: float, factorize: Factorizer | None
) -> Callable[[np.ndarray], np.ndarray]:
    """A function that multiplies a block by (S − shift · I)⁻¹.

    For a sparse S, if `factorize` is None or breaks down, it only divides by the absolute diagonal
    of S − shift · I.
    """
    if not sp.issparse(matrix):
        factors = scipy.linalg.lu_factor(matrix - shift * np.eye(len(matrix)))
        return lambda block: scipy.linalg.lu_solve(factors, block)
    if factorize and (factor := factorize(matrix, shift)):
        return factor.solve
    diagonal = np.abs(matrix.diagonal() - shift)[:, None]
    return lambda block: block / np.maximum(diagonal, EPS * diagonal.max())
