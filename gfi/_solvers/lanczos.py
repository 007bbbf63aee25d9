"""Krylov methods without a factorization, for graphs on which a factor would fill in.

The recurrence is written out because ARPACK has no test of completeness, and one tolerance for
all vectors. It also reorthogonalizes, which on a graph costs more than the product with S.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import ArpackError, eigsh

from gfi._solvers import dense
from gfi._solvers.request import VERIFIED_FRACTION, Request, Solution, level_of_copies
from gfi._util import host_matrices
from gfi._util.host_matrices import EPS, Matrix, column_norms

STEPS = 1500  # of the recurrence, whose vectors are kept
_KEPT = 2**27  # entries of those at most
_MISS = 1e-4  # the chance that a random start hides an eigenvector
_GHOST = 1e-9  # Ritz values this close are one eigenvalue that the recurrence found twice


def solve(matrix: Matrix, request: Request) -> Solution | None:
    """The lowest eigenpairs of a matrix of unit scale, or None if one is slow or missing."""
    attempts = (method(matrix, request) for method in (_lowest, _restarted))
    found = next((each for each in attempts if each and request.accepts(matrix, *each)), None)
    if found is None:
        return None
    values, vectors = found
    far = values[-1] - values[request.k - 1]
    to_rounding = request.accuracy is None
    level = level_of_copies(values) if to_rounding else values[-1] - (1 - VERIFIED_FRACTION) * far
    # A single vector finds one copy of a repeated eigenvalue, so the rest is searched.
    if level is None or not is_above(matrix, vectors, level, values[-1] - level):
        return Solution(values, vectors, lower_bound=values[0]) if request.size == 1 else None
    return Solution(values, vectors, lower_bound=level)


def is_above(matrix: Matrix, vectors: np.ndarray, level: float, margin: float) -> bool:
    """Whether S ≥ level on the complement of `vectors`. It is expected to hold by `margin`."""
    core, kept, dropped = host_matrices.pruned(matrix, margin / 4, vectors.shape[1])
    scale = np.abs(core.data).max(initial=abs(level)) or 1.0
    single, locked = (core / scale).astype(np.float32), dense.orthonormal(vectors[kept])
    return search_below(single, locked, (level + dropped) / scale)[0]


def search_below(matrix: Matrix, vectors: np.ndarray, level: float) -> tuple[bool, int]:
    """Search the complement of orthonormal `vectors` for an eigenvalue below `level`.

    While the Lanczos polynomials p_j of a random start have no root below the level, the start
    has at most the weight 1 / Σ p_j(level)² there (Chebyshev, Markov and Stieltjes). An
    eigenvector would have about 1 / n.

    Args:
        matrix: of unit scale. The search runs in its dtype.

    Returns:
        Whether such an eigenvalue is ruled out, and the number of Lanczos steps.
    """
    n, dtype = matrix.shape[0], matrix.dtype
    if vectors.shape[1] == n:
        return True, 0
    level += 8 * float(np.finfo(dtype).eps)
    locked = vectors.T.astype(dtype, order="C")
    start = np.random.default_rng(1).standard_normal(n, dtype)
    before, now, last, total = 0.0, 1.0, 0.0, 1.0
    for step, (_, alpha, beta) in enumerate(_recurrence(matrix, start, locked), 1):
        before, now = now, ((alpha - level) * now - last * before) / max(beta, EPS)
        last, total = beta, total + now**2
        if now <= 0 or total > n / _MISS**2:
            return bool(now > 0), step
    return False, STEPS


def ritz_vectors(
    matrix: Matrix,
    count: int,
    targets: Callable[[np.ndarray], np.ndarray],
    *,
    first_test: int,
    seed: int = 0,
    locked: np.ndarray | None = None,
) -> tuple[np.ndarray | None, int]:
    """Run Lanczos from a random start until its lowest `count` Ritz pairs have converged.

    It finds one copy of each repeated eigenvalue, so it may return fewer than `count` vectors.

    Args:
        matrix: of unit scale.
        targets: maps the Ritz values to the residual norms that they must reach.
        first_test: the step at which convergence is first tested.
        seed: of the start. It must not be 1, for `search_below` needs a start of its own.
        locked: orthonormal columns, in whose complement the iteration runs.

    Returns:
        The Ritz vectors, or None if they did not converge, and the number of steps.
    """
    n = matrix.shape[0]
    start = np.random.default_rng(seed).standard_normal(n)
    basis, alphas, betas = np.empty((min(STEPS, _KEPT // n), n)), [], []
    test = first_test
    recurrence = _recurrence(matrix, start, None if locked is None else locked.T.copy())
    for step, (vector, alpha, beta) in zip(range(1, len(basis) + 1), recurrence):
        basis[step - 1] = vector
        alphas.append(alpha)
        betas.append(beta)
        exhausted = beta <= _GHOST
        if step < min(test, len(basis)) and not exhausted:
            continue
        test += 1 + test // 4
        values, weights, residuals = _distinct(alphas, betas, count, n)
        if exhausted or (len(values) == count and (residuals <= targets(values)).all()):
            return (weights.T @ basis[:step]).T, step
    return None, len(basis)


def _lowest(matrix: Matrix, request: Request) -> tuple[np.ndarray, np.ndarray] | None:
    core, kept, _ = host_matrices.pruned(matrix, (request.accuracy or 0.0) ** 1.5, 3 * request.size)
    found, _ = ritz_vectors(core, request.size, request.targets, first_test=8 * request.size)
    if found is None:
        return None
    block = np.zeros((matrix.shape[0], found.shape[1]))
    block[kept] = found
    values, vectors, _ = dense.ritz(matrix, block)
    return (values, vectors) if len(values) == request.size else None


def _restarted(matrix: Matrix, request: Request) -> tuple[np.ndarray, np.ndarray] | None:
    """ARPACK, for when the recurrence alone runs out of steps. Its tolerance is relative."""
    try:
        values, vectors = eigsh(
            host_matrices.shifted(matrix, 2),
            request.size,
            which="SA",
            tol=(request.accuracy or 0.0) ** 2,
            maxiter=STEPS // 8,
            rng=0,
        )
    except ArpackError:
        return None
    return values + 2, vectors


def _recurrence(
    matrix: Matrix, start: np.ndarray, locked: np.ndarray | None
) -> Iterator[tuple[np.ndarray, float, float]]:
    """Lanczos vectors q_j with α_j and β_j, in the complement of the orthonormal rows `locked`."""
    # Unlike NumPy, these work in place and keep the interpreter lock, which is slow to hand over.
    axpy, dot, gemv, scal = scipy.linalg.get_blas_funcs(("axpy", "dot", "gemv", "scal"), (start,))
    start = start if locked is None else start - locked @ start @ locked
    previous, vector, beta = start, start / dot(start, start) ** 0.5, 0.0
    for _ in range(STEPS):
        image = axpy(previous, matrix @ vector, a=-beta)
        alpha = dot(image, vector)
        image = axpy(vector, image, a=-alpha)
        if locked is not None:
            weights = gemv(1, locked.T, image, trans=1)
            image = gemv(-1, locked.T, weights, 1, image, overwrite_y=True)
        beta = dot(image, image) ** 0.5
        yield vector, alpha, beta
        previous, vector = vector, scal(1 / beta, image)


def _distinct(
    alphas: list[float], betas: list[float], count: int, n: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lowest Ritz values, their weights on the Lanczos vectors, and their residuals.

    Without reorthogonalization a converged value comes again. Its copies are merged, and one that
    is still on its way has no weight in the start vector (Cullum and Willoughby 1985).
    """
    values, vectors = scipy.linalg.eigh_tridiagonal(alphas, betas[:-1], lapack_driver="stevd")
    firsts = np.flatnonzero(np.diff(values, prepend=-np.inf) > _GHOST)
    merged = np.add.reduceat(vectors * vectors[0], firsts, axis=1)
    sizes = column_norms(merged)
    real = np.flatnonzero(sizes > _MISS / n**0.5)[:count]
    weights = merged[:, real] / sizes[real]
    return values[firsts[real]], weights, np.abs(betas[-1] * weights[-1])
