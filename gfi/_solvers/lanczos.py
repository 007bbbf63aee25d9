"""Lanczos on a symmetric matrix S itself, for graphs on which a sparse factor would fill in.

The recurrence β_j q_{j+1} = (S − α_j I) q_j − β_{j−1} q_{j−1} is run from a random start, without
reorthogonalization, for two purposes:

- `ritz_vectors` finds the lowest eigenvectors, but only one copy of each repeated eigenvalue.
- `search_below` starts again in the orthogonal complement of known vectors, to show that no
  eigenvalue below some level was missed.

`solve` combines the two for `lowest.solve`, and `continuation` uses them for a sequence of
matrices. A matrix has *unit scale* if it has been divided by a bound on its norm, and its *edges*
are its off-diagonal entries.

A `Request` asks for `size` eigenpairs, of which the lowest k may be wrong by an angle of about
`accuracy`, or only by rounding if that is None. Its `targets` are the residual norms that this
takes. The *far gap* is the distance from λ_k to the last of those eigenvalues.

The recurrence is written out because ARPACK has no test for missed eigenvalues, and one tolerance
for all vectors. It also reorthogonalizes, which on a graph costs more than the product with S.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import ArpackError, eigsh

from gfi._solvers import dense
from gfi._solvers.request import VERIFIED_FRACTION, Request, Solution, level_below_last_eigenvalue
from gfi._util import host_matrices
from gfi._util.host_matrices import EPS, Matrix, SparseMatrix, column_norms

# The recurrence gives up after this many steps, a rule of thumb.
MAX_STEPS = 1500
# `ritz_vectors` stores every Lanczos vector, and gives up before they take more than 1 GiB.
_MAX_STORED_ENTRIES = 2**27
# The accepted chance that a random start is so nearly orthogonal to an eigenvector as to hide it.
_MISS_PROBABILITY = 1e-4
# Ritz values this close count as one eigenvalue that the recurrence found twice. A rule of thumb.
_DUPLICATE_DISTANCE = 1e-9


def solve(matrix: SparseMatrix, request: Request) -> Solution | None:
    """The requested eigenpairs of a matrix of unit scale.

    If plain Lanczos does not converge, ARPACK is tried. The result is None if that fails too, or if
    several pairs are requested and one may have been missed, as when an eigenvalue is repeated.
    Otherwise its `lower_bound` is a level below which none was missed.
    """
    for method in _plain_lanczos, _restarted_lanczos:
        pairs = method(matrix, request)
        if pairs and request.accepts(matrix, *pairs):
            break
    else:
        return None
    values, vectors = pairs
    # The search stops short of the last eigenvalue, which may have copies that nobody asked for.
    if request.accuracy is None:  # The level is None if all the values are equal.
        level = level_below_last_eigenvalue(values)
    else:
        far_gap = values[-1] - values[request.k - 1]
        level = values[-1] - (1 - VERIFIED_FRACTION) * far_gap
    if level is not None and misses_none_below(matrix, vectors, level, margin=values[-1] - level):
        return Solution(values, vectors, lower_bound=level)
    if request.size == 1:  # Any one copy of the lowest eigenvalue answers this request.
        return Solution(values, vectors, lower_bound=values[0])
    return None


def misses_none_below(
    matrix: SparseMatrix, vectors: np.ndarray, level: float, margin: float
) -> bool:
    """Whether a random search shows that xᵀ S x ≥ level for all unit x orthogonal to `vectors`.

    Args:
        matrix: S, of any scale.
        vectors: approximations of its lowest eigenvectors.
        level: the lower bound to show.
        margin: by how much the bound is expected to hold. To save time, the search leaves out weak
            edges whose norm is at most a quarter of this, and raises the level to make up for them.
    """
    # `rows` are the vertices that stay: those that still have an edge, and up to `count` others.
    pruned, rows, dropped_norm = host_matrices.drop_small_entries(
        matrix, allowed=margin / 4, count=vectors.shape[1]
    )
    scale = np.abs(pruned.data).max(initial=abs(level)) or 1.0
    in_float32 = (pruned / scale).astype(np.float32)
    locked = dense.orthonormal(vectors[rows])
    is_ruled_out, _ = search_below(in_float32, locked, (level + dropped_norm) / scale)
    return is_ruled_out


def search_below(matrix: Matrix, vectors: np.ndarray, level: float) -> tuple[bool, int]:
    """Search the orthogonal complement of `vectors` for an eigenvalue below `level`.

    The Lanczos vectors are q_j = p_j(S) q_0, and the roots of the polynomial p_j are the Ritz
    values after j steps. While none of them lies below the level, the squared component of q_0
    along all eigenvectors below the level is at most 1 / Σ p_j(level)² (Chebyshev, Markov and
    Stieltjes). A random q_0 has a squared component of about 1 / n along any one eigenvector. So
    the search ends when a root passes the level, or when that bound has fallen far below 1 / n.

    Args:
        matrix: S, of unit scale. The search runs in its dtype.
        vectors: orthonormal columns.
        level: the lower bound to show.

    Returns:
        Whether such an eigenvalue is ruled out, and the number of Lanczos steps taken. It is not
        ruled out if one is found, or if `MAX_STEPS` steps do not decide.
    """
    n: int = matrix.shape[0]
    if vectors.shape[1] == n:
        return True, 0
    level += 8 * float(np.finfo(matrix.dtype).eps)  # an allowance for rounding
    locked = vectors.T.astype(matrix.dtype, order="C")
    start = np.random.default_rng(1).standard_normal(n, matrix.dtype)
    # `p` is (−1)^j p_j(level), which stays positive as long as no root lies below the level.
    previous_p, p = 0.0, 1.0
    previous_beta, sum_of_squares = 0.0, 1.0
    for step, (_, alpha, beta) in enumerate(_recurrence(matrix, start, locked), 1):
        previous_p, p = p, ((alpha - level) * p - previous_beta * previous_p) / max(beta, EPS)
        previous_beta = beta
        sum_of_squares = sum_of_squares + p**2
        # A random component falls below ε / √n with a probability of about ε.
        if p <= 0 or sum_of_squares > n / _MISS_PROBABILITY**2:
            return bool(p > 0), step
    return False, MAX_STEPS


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

    It finds one copy of each repeated eigenvalue. So if the matrix has few distinct eigenvalues,
    it returns fewer than `count` vectors.

    Args:
        matrix: S, of unit scale.
        count: how many Ritz vectors.
        targets: maps the Ritz values to the residual norms that they must reach.
        first_test: the step at which convergence is first tested. Later tests come at steps that
            grow by a quarter each time.
        seed: the seed of the random start. It must not be 1, which `search_below` uses: a search
            from the same start would miss the same eigenvectors.
        locked: orthonormal columns. If given, the iteration runs in their orthogonal complement.

    Returns:
        The Ritz vectors, or None if they did not converge, and the number of steps taken.
    """
    n: int = matrix.shape[0]
    start = np.random.default_rng(seed).standard_normal(n)
    max_steps = min(MAX_STEPS, _MAX_STORED_ENTRIES // n)
    basis = np.empty((max_steps, n))
    alphas, betas = [], []
    next_test = first_test
    recurrence = _recurrence(matrix, start, None if locked is None else locked.T.copy())
    for step, (vector, alpha, beta) in zip(range(1, max_steps + 1), recurrence):
        basis[step - 1] = vector
        alphas.append(alpha)
        betas.append(beta)
        is_invariant = beta <= _DUPLICATE_DISTANCE  # The Krylov space cannot grow any further.
        if step < min(next_test, max_steps) and not is_invariant:
            continue
        next_test += 1 + next_test // 4
        values, coordinates, residual_norms = _distinct_ritz_pairs(alphas, betas, count, n)
        if is_invariant or (len(values) == count and (residual_norms <= targets(values)).all()):
            return (coordinates.T @ basis[:step]).T, step
    return None, max_steps


def _plain_lanczos(matrix: SparseMatrix, request: Request) -> tuple[np.ndarray, np.ndarray] | None:
    """Ritz values and vectors from `ritz_vectors`, or None if it finds fewer than requested.

    The iteration leaves out edges that are far too weak to matter at the requested accuracy. The
    final Rayleigh-Ritz step uses all edges.
    """
    negligible = (request.accuracy or 0.0) ** 1.5  # The power, 3 and 8 are rules of thumb.
    pruned, rows, _ = host_matrices.drop_small_entries(matrix, negligible, count=3 * request.size)
    on_rows, _ = ritz_vectors(pruned, request.size, request.targets, first_test=8 * request.size)
    if on_rows is None:
        return None
    block = np.zeros((matrix.shape[0], on_rows.shape[1]))
    block[rows] = on_rows
    values, vectors, _ = dense.rayleigh_ritz(matrix, block)
    return (values, vectors) if len(values) == request.size else None


def _restarted_lanczos(
    matrix: SparseMatrix, request: Request
) -> tuple[np.ndarray, np.ndarray] | None:
    """Ritz values and vectors from ARPACK, or None. It is the fallback for `_plain_lanczos`."""
    # ARPACK's tolerance is relative to each eigenvalue, so the shift moves them away from zero.
    shift = 2  # At unit scale, S − 2 I has its eigenvalues between −3 and −1.
    try:
        values, vectors = eigsh(
            host_matrices.shifted(matrix, shift),
            request.size,
            which="SA",
            tol=(request.accuracy or 0.0) ** 2,
            maxiter=MAX_STEPS // 8,
            rng=0,
        )
    except ArpackError:
        return None
    return values + shift, vectors


def _recurrence(
    matrix: Matrix, start: np.ndarray, locked: np.ndarray | None
) -> Iterator[tuple[np.ndarray, float, float]]:
    """Yield (q_j, α_j, β_j) for each Lanczos step, orthogonal to the orthonormal rows `locked`."""
    # Unlike NumPy, these work in place and keep the interpreter lock, which is slow to hand over.
    axpy, dot, gemv, scal = scipy.linalg.get_blas_funcs(("axpy", "dot", "gemv", "scal"), (start,))
    if locked is not None:
        start = start - locked @ start @ locked
    vector = start / dot(start, start) ** 0.5
    previous, beta = start, 0.0
    for _ in range(MAX_STEPS):
        image = axpy(previous, matrix @ vector, a=-beta)  # S q_j − β_{j−1} q_{j−1}
        alpha = dot(image, vector)
        image = axpy(vector, image, a=-alpha)
        if locked is not None:  # image −= lockedᵀ (locked image)
            overlaps = gemv(1, locked.T, image, trans=1)
            image = gemv(-1, locked.T, overlaps, 1, image, overwrite_y=True)
        beta = dot(image, image) ** 0.5
        yield vector, alpha, beta
        previous, vector = vector, scal(1 / beta, image)


def _distinct_ritz_pairs(
    alphas: list[float], betas: list[float], count: int, n: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solve the tridiagonal eigenproblem, and remove the false copies among its eigenvalues.

    Without reorthogonalization, a Ritz value that has converged appears again and again. Copies
    that coincide are merged. A copy that has not yet converged is recognized by having almost no
    component along the start vector, and is dropped (Cullum and Willoughby 1985).

    Returns:
        The lowest `count` Ritz values, or all if there are fewer; the coordinates of their vectors
        in the basis of Lanczos vectors, as columns; and their residual norms.
    """
    values, vectors = scipy.linalg.eigh_tridiagonal(alphas, betas[:-1], lapack_driver="stevd")
    # The values ascend, so copies follow each other. Find the index at which each run begins.
    first_copies = np.flatnonzero(np.diff(values, prepend=-np.inf) > _DUPLICATE_DISTANCE)
    # The start vector is e₁ here, so its components along the eigenvectors are their first row.
    # Each column of `merged` is its projection on all copies of one value.
    merged = np.add.reduceat(vectors * vectors[0], first_copies, axis=1)
    start_components = column_norms(merged)
    genuine = np.flatnonzero(start_components > _MISS_PROBABILITY / n**0.5)[:count]
    coordinates = merged[:, genuine] / start_components[genuine]
    return values[first_copies[genuine]], coordinates, np.abs(betas[-1] * coordinates[-1])
