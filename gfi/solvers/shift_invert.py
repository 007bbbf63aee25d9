"""ARPACK on (S − σI)⁻¹, for graphs with small separators, such as road maps and meshes."""

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from gfi._matrices import Matrix
from gfi.solvers import lobpcg
from gfi.solvers.factorization import Factor, Factorizer
from gfi.solvers.request import RESIDUAL, SLACK, Request, Solution, level_of_copies

_SHIFT = 1e-3  # the first distance below the spectrum, in units of scale / n
_RESTARTS = 12


def solve(
    matrix: Matrix, request: Request, lower: float, factorize: Factorizer, start: np.ndarray | None
) -> Solution | None:
    """Eigenpairs of a matrix of unit scale, with none below `lower`.

    Without a `start`, a count confirms that none was dropped. LOBPCG on the same factor takes over
    if one was.
    """
    n, rng = matrix.shape[0], np.random.default_rng(0)
    for close in (False, True):
        factor = below_spectrum(matrix, factorize, lower, close)
        inverse = LinearOperator((n, n), factor.solve, dtype=float)
        guess = factor.solve(rng.standard_normal(n)) if start is None else start.sum(axis=1)
        try:
            vectors = eigsh(
                inverse, request.size, v0=guess, tol=request.accuracy, maxiter=_RESTARTS, rng=rng
            )[1]
        except ArpackError:  # the shift was too far below the eigenvalues to tell them apart
            continue
        values = np.einsum("ij,ij->j", vectors, matrix @ vectors)
        values, vectors = np.sort(values), vectors[:, np.argsort(values)]
        if not request.accepts(matrix, values, vectors, slack=1):
            values, vectors = lobpcg.iterate(matrix, vectors, factor.solve, request, _RESTARTS)
            if not request.accepts(matrix, values, vectors):
                break
        if start is not None:
            return Solution(values, vectors)
        level = level_of_copies(values)
        if level is None or factorize.count_below(matrix, level) == (values < level).sum():
            return Solution(values, vectors, floor=values[-1])
        break
    return lobpcg.solve(matrix, request, factor.solve, None)


def improve(matrix: Matrix, lower: float, factorize: Factorizer, block: np.ndarray) -> np.ndarray:
    """Two steps of inverse iteration."""
    factor = below_spectrum(matrix, factorize, lower, False)
    return factor.solve(factor.solve(block))


def below_spectrum(matrix: Matrix, factorize: Factorizer, lower: float, close: bool) -> Factor:
    """A positive definite factor of S − σI, for a σ below the spectrum, and `close` if asked."""
    distance = SLACK * RESIDUAL if close else _SHIFT / matrix.shape[0]
    low, high = lower - distance, float(matrix.diagonal().min()) + distance
    # Most operators are semidefinite and singular, so the two sides of zero are tried first.
    trials, best = [-distance, distance] if close else [-distance], None
    dominant = lower > -distance / 2 and not close  # as Laplacians are
    while not dominant and high - low > max(2 * distance, 0 if close else _SHIFT) * 1.01:
        shift = trials.pop(0) if trials else (low + high) / 2
        if not low < shift < high:
            continue
        factor = factorize(matrix, shift)
        if factor is None or factor.negatives() != 0:
            high = shift
        elif shift == -distance and not close:
            return factor
        else:
            low, best = shift, factor
    best = best or factorize(matrix, low)
    if best is None:
        raise RuntimeError("A positive definite matrix did not factorize. Try solver='lobpcg'.")
    return best
