"""The lowest eigenpairs of one operator."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from gfi import _checks, _matrices
from gfi._matrices import Matrix
from gfi.filters import Spectrum
from gfi.fitting import factorization, lapack
from gfi.fitting.factorization import Plan
from gfi.fitting.lobpcg import column_norms, lobpcg, orthonormal

__all__ = ["lowest_eigenpairs"]

SOLVERS = ("auto", "dense", "shift-invert", "lobpcg")
EPS = float(np.finfo(float).eps)

_SMALL = 700  # up to this n, LAPACK beats a sparse solver
_MEDIUM = 4000  # up to this n, it does so for a dense pattern or a large k
_RESIDUAL = 200 * EPS  # a residual of this times the operator's scale is rounding
_SLACK = 10  # a result is refused when its residual exceeds the target by this factor
_ROUGH = 0.02  # the residual of an extra vector, relative to the gap that it spans
NEAR = 0.25  # extra vectors within this share of that gap may cross the k-th, so count in full
_CROSSING = 0.01  # and within this share, everything is needed to rounding
_SHIFT = 1e-3  # the first distance below the spectrum, in units of scale / n
_LOOSE = 5e-7  # for a finer accuracy, inexact anchors cost more further solves than they save
_GAIN = 10  # a warm start that cuts its residual this much is not refined further
_RESTARTS = 12
_STEPS = 3000
_RESCUE = 50_000  # up to this n, a stalled LOBPCG gives way to a factorization


class Solution(NamedTuple):
    """Eigenpairs on the host. `complete` says that no lower eigenvalue can have been missed."""

    values: np.ndarray
    vectors: np.ndarray
    scale: float
    complete: bool


class Request(NamedTuple):
    """`size` eigenpairs, of which k span a subspace that is right to `accuracy` (0: rounding)."""

    k: int
    size: int
    solver: str = "auto"
    accuracy: float = 0.0
    complete: bool = True
    plan: Plan | None = None  # for the pattern of the matrix, if there is one already

    def at_crossing(self, values: np.ndarray) -> bool:
        """Whether eigenvalue k + 1 is so near that only an exact solve tells it from the k-th."""
        beyond = values - values[self.k - 1]
        return self.size > self.k and beyond[self.k] < _CROSSING * beyond[self.size - 1]

    def targets(self, values: np.ndarray, scale: float) -> np.ndarray:
        """The residual norm that each Ritz pair must reach."""
        beyond = values - values[self.k - 1]
        reach = beyond[self.size - 1]
        needed = (beyond <= NEAR * reach) | (self.accuracy == 0)
        relative = np.where(needed, 0 if self.at_crossing(values) else self.accuracy, _ROUGH)
        targets = np.maximum(relative * reach, _RESIDUAL * scale)
        targets[self.size :] = np.inf
        return targets


def lowest_eigenpairs(operator: Any, k: int, *, solver: str = "auto") -> Spectrum:
    """The lowest k eigenpairs of a symmetric matrix, with every copy of a repeated eigenvalue.

    `solver` is "dense" (LAPACK), "shift-invert" (ARPACK on a sparse factorization) or "lobpcg"
    (no factorization). By default the size and the pattern decide. An iterative result whose
    residuals are not at rounding level raises RuntimeError. This runs on the host.

    >>> lowest_eigenpairs(np.diag([3.0, 1.0, 2.0]), 2).values.tolist()
    [1.0, 2.0]
    """
    _checks.choice("solver", solver, SOLVERS)
    matrix = _matrices.symmetric(operator, "The operator")
    k = _checks.integer("k", k, 1, matrix.shape[0])
    solution = solve(matrix, Request(k, k, solver))
    return Spectrum(jnp.asarray(solution.values), jnp.asarray(solution.vectors))


def choose(matrix: Matrix, count: int, solver: str) -> str:
    """The solver for `count` eigenpairs of `matrix`."""
    n = matrix.shape[0]
    if 3 * (count + 2) > n:  # an iteration would span the whole space
        return "dense"
    if solver != "auto":
        return solver
    if not sp.issparse(matrix) or n <= _SMALL:
        return "dense"
    if n <= _MEDIUM and (20 * matrix.nnz > n * n or 12 * count > n):
        return "dense"
    return "lobpcg" if factorization.fills_in(matrix) else "shift-invert"


def solve(matrix: Matrix, request: Request, start: np.ndarray | None = None) -> Solution:
    """Answer `request`. `start` holds approximate eigenvectors, if there are any."""
    solver = choose(matrix, request.size, request.solver)
    lower, upper = _matrices.gershgorin(matrix)
    scale = max(abs(lower), abs(upper))
    if solver == "dense":
        return Solution(*lapack.lowest(_matrices.dense(matrix), request.size), scale, True)
    # At unit scale nothing under- or overflows, and every threshold below is relative.
    unit, lower = sp.csr_array(matrix / (scale or 1)), lower / (scale or 1)
    found = _factorization_free(unit, request, start, lower) if solver == "lobpcg" else None
    if found is None and (solver == "shift-invert" or unit.shape[0] <= _RESCUE):
        found = _shift_invert(unit, request, start, lower)
    if found is None:
        other = "shift-invert" if solver == "lobpcg" else "dense"
        raise RuntimeError(
            f"The {solver} eigensolver did not reach a small residual. Try solver={other!r}, "
            "a normalized Laplacian, or a k with a clearer gap."
        )
    return found._replace(values=found.values * scale, scale=scale)


def _accepted(
    matrix: Matrix, request: Request, values: np.ndarray, vectors: np.ndarray, slack: float = _SLACK
) -> bool:
    residuals = column_norms(matrix @ vectors - vectors * values)
    return bool((residuals <= slack * request.targets(values, 1.0)).all())


def _block_solve(
    matrix: Matrix,
    request: Request,
    start: np.ndarray | None,
    precondition: Callable[[np.ndarray], np.ndarray],
) -> Solution | None:
    """LOBPCG. From a random block it finds every copy, for the block is wider than `count`."""
    count = request.size
    spare = 2 if count > request.k else min(max(4, count // 4), matrix.shape[0] // 3 - count)
    block = np.random.default_rng(0).standard_normal((matrix.shape[0], count + spare))
    if start is not None:
        block[:, : start.shape[1]] = start
    values, vectors = lobpcg(matrix, block, precondition, lambda v: request.targets(v, 1.0), _STEPS)
    values, vectors = values[:count], vectors[:, :count].copy()
    if not _accepted(matrix, request, values, vectors):
        return None
    return Solution(values, vectors, 1.0, start is None)


def _factorization_free(
    matrix: Matrix, request: Request, start: np.ndarray | None, lower: float
) -> Solution | None:
    diagonal = matrix.diagonal() - lower
    jacobi = np.maximum(diagonal, max(_SHIFT * np.median(diagonal), EPS))[:, None]
    return _block_solve(matrix, request, None if request.complete else start, lambda r: r / jacobi)


def _shift_invert(
    matrix: Matrix, request: Request, start: np.ndarray | None, lower: float
) -> Solution | None:
    """ARPACK on (S − σI)⁻¹, with a block method on the same factor to fall back on."""
    n, plan = matrix.shape[0], request.plan or Plan(matrix)
    rng = np.random.default_rng(0)
    for distance in (_SHIFT / n, _RESIDUAL * _SLACK):
        solve = _factor_below_spectrum(matrix, plan, lower, distance, distance < _SHIFT / n).solve
        if start is not None and not request.complete and request.accuracy > _LOOSE:
            quick = _inverse_iteration(matrix, request, start, solve)
            if quick:
                return quick
        inverse = LinearOperator((n, n), solve, dtype=float)
        guess = solve(rng.standard_normal(n)) if start is None else start.sum(axis=1)
        try:
            vectors = eigsh(
                inverse, request.size, v0=guess, tol=request.accuracy, maxiter=_RESTARTS, rng=rng
            )[1]
        except ArpackError:  # the shift was too far below the eigenvalues to tell them apart
            continue
        values = np.einsum("ij,ij->j", vectors, matrix @ vectors)
        values, vectors = np.sort(values), vectors[:, np.argsort(values)]
        if not _accepted(matrix, request, values, vectors, slack=1):
            values, vectors = lobpcg(
                matrix, vectors, solve, lambda v: request.targets(v, 1.0), _RESTARTS
            )
            if not _accepted(matrix, request, values, vectors):
                break
        if not request.complete or _has_every_copy(matrix, values, plan):
            return Solution(values, vectors, 1.0, request.complete)
        break
    return _block_solve(matrix, request, None, solve)


def _inverse_iteration(
    matrix: Matrix, request: Request, start: np.ndarray, solve: Callable[[np.ndarray], np.ndarray]
) -> Solution | None:
    """A few steps from good Ritz vectors, if that is enough to cut their residuals by far.

    The result need not be exact, for the frame that takes it in is checked as a whole.
    """
    image = matrix @ start
    values = np.einsum("ij,ij->j", start, image)
    if request.at_crossing(values):
        return None
    before = np.linalg.norm(column_norms(image - start * values)[: request.k])
    for _ in range(2):
        start = solve(start)
    basis = orthonormal(start)
    if basis.shape != start.shape:
        return None
    image = matrix @ basis
    values, rotation = scipy.linalg.eigh(basis.T @ image, basis.T @ basis)
    vectors, lowest = basis @ rotation, slice(request.k)
    after = np.linalg.norm(image @ rotation[:, lowest] - vectors[:, lowest] * values[lowest])
    return Solution(values, vectors, 1.0, False) if _GAIN * after < before else None


def _has_every_copy(matrix: Matrix, values: np.ndarray, plan: Plan) -> bool:
    """Whether the count below the last distinct eigenvalue is right. Lanczos can drop copies."""
    below = values[values < values[-1] - _SLACK * _RESIDUAL]
    if not below.size:
        return True
    level = values[-1] - (values[-1] - below[-1]) / np.pi
    return factorization.count_below(matrix, level, plan) == below.size


def _factor_below_spectrum(
    matrix: Matrix, plan: Plan, lower: float, distance: float, close: bool
) -> Any:
    """A positive definite factor of S − σI, for a σ near the lowest eigenvalue."""

    def definite(shift: float) -> Any:
        factor = plan.factorize(matrix, shift)
        return factor if factor and not factor.negatives() else None

    if lower > -distance / 2 and not close:  # diagonally dominant, as Laplacians are
        return plan.factorize(matrix, lower - distance)
    low, high = lower - distance, float(matrix.diagonal().min()) + distance
    # Most other operators are semidefinite and singular, so the two sides of zero are tried first.
    trials, best = [-distance, distance] if close else [-distance], None
    while high - low > max(2 * distance, 0 if close else _SHIFT) * 1.01:
        shift = trials.pop(0) if trials else (low + high) / 2
        if not low < shift < high:
            continue
        factor = definite(shift)
        if factor and shift == -distance and not close:
            return factor
        low, high, best = (shift, high, factor) if factor else (low, shift, best)
    return best or plan.factorize(matrix, low)
