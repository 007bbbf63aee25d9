"""Linear systems with S − θ, on the complement of the lowest eigenvectors of S."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from gfi._solvers.factorization import FACTORIZABLE, Factorizer, fills_in
from gfi._solvers.request import RESIDUAL
from gfi._util import host_matrices
from gfi._util.host_matrices import EPS, Matrix
from gfi._util.parallel import WORKERS

# The relative residual and the most steps of conjugate gradients for a correction. A looser solve
# leaves errors that later corrections must repair, which enlarges the frame.
_ACCURACY, _STEPS = 5e-3, 300
_DEFLATION = 3  # steps of conjugate gradients between two projections
_EXACT = 1e-11  # the relative residual of an exact solve
_NEAR = 1e-4  # a factor's shift lies this share of the gap after k below its eigenvalue


def solve(
    matrix: Matrix,
    pairs: tuple[np.ndarray, np.ndarray],
    shifts: np.ndarray,
    rights: np.ndarray,
    factorize: Factorizer | None,
) -> np.ndarray:
    """Roughly, the Z ⟂ X with S Z − Z diag(shifts) = `rights` on the complement of X.

    That is the correction equation of Jacobi and Davidson.

    Args:
        pairs: the lowest Ritz values of S, and their vectors X.
        shifts: one for each column. They lie below the last Ritz value, so that the equation is
            positive definite.
        factorize: gives a factor of S as the preconditioner. Without it, the iteration on a sparse
            S runs in float32, and leaves out the edges that are faint beside the gap.
    """
    (values, vectors), size = pairs, np.abs(rights).max() or 1.0
    if factorize or not sp.issparse(matrix):
        inverse = _inverse(matrix, values[0] - np.ptp(values), factorize)
        return size * conjugate_gradients(matrix, vectors, shifts, rights / size, inverse)[0]
    gap = values[-1] - shifts.max() + EPS * np.abs(values).max()
    core, kept, _ = host_matrices.pruned(matrix, _ACCURACY * gap, 3 * len(values))
    scale, single = host_matrices.largest(core) or 1.0, np.float32
    diagonal = np.maximum(matrix.diagonal()[:, None] - shifts, gap)
    unit, precondition = host_matrices.filled(core, (core.data / scale).astype(single)), None
    if np.ptp(core.diagonal()) > np.ptp(values):  # or else the diagonal would change nothing
        precondition = partial(np.multiply, (scale / diagonal[kept]).astype(single))
    on_core, _ = conjugate_gradients(
        unit, vectors[kept], shifts / scale, rights[kept] / size, precondition
    )
    found = rights / diagonal  # This is exact at a vertex that has no edge left.
    found[kept] = size / scale * on_core.astype(float)
    return found


def conjugate_gradients(
    matrix: Matrix,
    vectors: np.ndarray,
    shifts: np.ndarray,
    rights: np.ndarray,
    precondition: Callable[[np.ndarray], np.ndarray] | None = None,
    *,
    accuracy: float = _ACCURACY,
    max_steps: int = _STEPS,
) -> tuple[np.ndarray, int]:
    """Solve S Z − Z diag(shifts) = `rights` on the complement of `vectors`, in the dtype of S.

    One run serves all columns, so the largest get most of the effort. It ends when the residual
    has fallen by the factor `accuracy`.

    Returns:
        Z, and the number of block products with S.
    """
    dtype, shape = matrix.dtype, rights.shape
    vectors, diagonal = np.ascontiguousarray(vectors, dtype), np.diag(shifts).astype(dtype)
    # The blocks are updated in place by BLAS, which sees them as flat vectors or transposed.
    axpy, dot, gemm, scal = scipy.linalg.get_blas_funcs(
        ("axpy", "dot", "gemm", "scal"), dtype=dtype
    )

    def outside(flat: np.ndarray) -> np.ndarray:
        block = flat.reshape(shape)
        return (block - vectors @ (vectors.T @ block)).ravel()

    residual = outside(np.ascontiguousarray(rights, dtype))
    solution, direction, before = np.zeros_like(residual), np.zeros_like(residual), 1.0
    enough = dot(residual, residual) * max(accuracy, 100 * np.finfo(dtype).eps) ** 2
    steps = 0
    while dot(residual, residual) > enough and steps < max_steps:
        steps += 1
        search = outside(precondition(residual.reshape(shape))) if precondition else residual
        square = dot(residual, search)
        direction, before = axpy(search, scal(square / before, direction)), square
        block = direction.reshape(shape)
        image = gemm(-1, diagonal, block.T, 1, (matrix @ block).T, overwrite_c=True).T.ravel()
        curvature = dot(direction, image)
        if curvature <= 0:  # an eigenvector below the shifts is missing
            break
        solution = axpy(direction, solution, a=square / curvature)
        residual = axpy(image, residual, a=-square / curvature)
        if precondition or steps % _DEFLATION == 0:
            residual = outside(residual)
    return solution.reshape(shape), steps


def solve_exactly(
    matrix: Matrix,
    values: np.ndarray,
    vectors: np.ndarray,
    right: np.ndarray,
    factorize: Factorizer,
) -> np.ndarray:
    """The Z ⟂ `vectors` with S Z − Z Λ = the part of `right` that is orthogonal to them.

    `vectors` are the lowest k eigenvectors of a sparse S, and `values` the lowest k + 1
    eigenvalues. Conjugate gradients solve for each column. Their preconditioner is a factor of S
    at a shift next to the column's eigenvalue, or the diagonal of S where a factor would fill in.
    If one fails, the other is tried.
    """
    n, scale, gap = len(vectors), host_matrices.scale(matrix), values[-1] - values[-2]
    rows = np.ascontiguousarray(vectors.T)
    attempts = ["factor", "diagonal"]
    if not factorize.has_ordering(matrix) and fills_in(matrix):
        attempts = ["diagonal", "factor"] if n <= FACTORIZABLE else ["diagonal"]

    def outside(x: np.ndarray) -> np.ndarray:
        return x - (rows @ x) @ rows

    def column(value: float, b: np.ndarray) -> np.ndarray:
        size = np.abs(b).max() or 1.0
        b = outside(outside(b / size))
        system = LinearOperator((n, n), lambda x: outside(matrix @ x - value * x), dtype=float)
        for attempt in attempts:
            if attempt == "factor":
                inverse, steps = _inverse(matrix, value - _NEAR * gap, factorize), _STEPS
            else:
                inverse, steps = _inverse(matrix, values[0] - gap, None), 30 * _STEPS
            preconditioner = LinearOperator(
                (n, n), lambda x, f=inverse: outside(f(x[:, None])[:, 0]), dtype=float
            )
            z = cg(system, b, rtol=_EXACT, maxiter=steps, M=preconditioner)[0]
            # The residual that the iteration keeps can drift from the true one.
            allowed = 10 * _EXACT * np.linalg.norm(b) + RESIDUAL * scale * np.linalg.norm(z)
            if np.linalg.norm(system @ z - b) <= allowed:
                return size * z
        raise RuntimeError(
            "The linear system for the derivative of the eigenvectors did not converge. Choose a "
            "k with a clearer gap, or a normalized or regularized Laplacian."
        )

    with ThreadPoolExecutor(WORKERS) as pool:
        return np.column_stack(list(pool.map(column, values[:-1], right.T)))


def _inverse(
    matrix: Matrix, shift: float, factorize: Factorizer | None
) -> Callable[[np.ndarray], np.ndarray]:
    """About (S − shift)⁻¹, or without a factor, the inverse of its diagonal."""
    if not sp.issparse(matrix):
        factors = scipy.linalg.lu_factor(matrix - shift * np.eye(len(matrix)))
        return lambda block: scipy.linalg.lu_solve(factors, block)
    if factorize and (factor := factorize(matrix, shift)):
        return factor.solve
    diagonal = np.abs(matrix.diagonal() - shift)[:, None]
    return lambda block: block / np.maximum(diagonal, host_matrices.EPS * diagonal.max())
