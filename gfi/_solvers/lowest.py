"""The lowest eigenpairs of one symmetric matrix, by the solver that suits it.

`lowest_eigenpairs` is the public function. It checks its input and calls `solve`, which the rest of
gfi calls directly. `solve` picks a method by the size and the sparsity pattern of the matrix, and
tries others if that one fails. Each method has its own file in this package.

A `Request` asks for `size` eigenpairs, of which the lowest k have to be accurate. A `Solution`
holds the eigenpairs, a bound `scale` on the norm of the matrix, and a `lower_bound`: a level below
which no eigenvalue was missed.
"""

from __future__ import annotations  # so that help() shows the short names of the types

from functools import cache

import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp

from gfi._solvers import correction, dense, lanczos, lobpcg, shift_invert
from gfi._solvers.factorization import Factorizer, fills_in
from gfi._solvers.request import Request, Solution
from gfi._util import host_matrices, validation
from gfi._util.host_matrices import Matrix
from gfi._util.types import MatrixLike
from gfi.filters import Spectrum

__all__ = ["lowest_eigenpairs"]

SOLVERS = ("auto", "dense", "shift-invert", "lanczos", "lobpcg")

# Rules of thumb. Up to this n, LAPACK is faster than any sparse solver.
SMALL_GRAPH = 700
# Up to this n, LAPACK is also faster if many entries are nonzero or many eigenpairs are wanted.
_MEDIUM_GRAPH = 4000
# A diagonal entry of more than this many times the mean calls for LOBPCG and its preconditioner.
_UNEVEN_DIAGONAL = 4
# Up to this n, a matrix on which LOBPCG stalls is factorized, however much the factor fills in.
_MAX_FALLBACK_SIZE = 50_000


def lowest_eigenpairs(operator: MatrixLike, k: int, *, solver: str = "auto") -> Spectrum:
    """The lowest k eigenpairs of a symmetric matrix, with every copy of a repeated eigenvalue.

    It solves S V = V Λ to rounding, in float64. It runs in NumPy and SciPy, so it does not work
    under `jit`, `vmap` or `grad`. Use `gfi.paper.lowest` there.

    Args:
        operator: the real symmetric n × n matrix S, dense or sparse.
        k: how many eigenpairs, from 1 to n.
        solver: "dense" (LAPACK), "shift-invert" (Lanczos on a sparse factorization), or "lanczos"
            or "lobpcg", which need no factorization. The default, "auto", chooses by the size and
            the sparsity pattern. An iterative solver that fails may hand over to another one.
            LAPACK is always used if 3 (k + 2) > n.

    Returns:
        A `Spectrum` of the ascending eigenvalues (k,) and their orthonormal eigenvectors (n, k),
        in JAX's default precision. An eigenvalue within rounding of zero is exactly 0.

    Raises:
        ValueError: if `operator` is empty, not square, not finite or not symmetric, if `k` is out
            of range, or if `solver` is unknown.
        TypeError: if `operator` is not a real matrix, if `k` is not an integer, or if either is
            traced by JAX.
        RuntimeError: if the iterative solvers do not bring the residuals down to rounding.

    Example:
        The Laplacian of a path of three vertices has the eigenvalues 0, 1 and 3.

        >>> import gfi
        >>> laplacian = [[1, -1, 0], [-1, 2, -1], [0, -1, 1]]
        >>> values, vectors = gfi.lowest_eigenpairs(laplacian, 2)
        >>> [round(value, 4) for value in values.tolist()], vectors.shape
        ([0.0, 1.0], (3, 2))
    """
    validation.require_choice("solver", solver, SOLVERS)
    matrix = host_matrices.as_symmetric(operator, "The operator")
    k = validation.as_integer("k", k, 1, matrix.shape[0])
    solution = solve(matrix, Request(k=k, size=k, solver=solver))
    return Spectrum(jnp.asarray(solution.snapped_values()), jnp.asarray(solution.vectors))


def is_too_small_to_iterate(n: int, count: int) -> bool:
    """Whether an iteration for `count` eigenpairs would span the whole n-dimensional space."""
    # LOBPCG works in the span of three blocks, each with at least two spare columns.
    return 3 * (count + 2) > n


def choose_solver(matrix: Matrix, count: int, solver: str) -> str:
    """The name of the solver for `count` eigenpairs. `solver` is the user's choice, or "auto"."""
    n = matrix.shape[0]
    if is_too_small_to_iterate(n, count):
        return "dense"
    if solver != "auto":
        return solver
    if not sp.issparse(matrix) or n <= SMALL_GRAPH:
        return "dense"
    is_nearly_dense = 20 * host_matrices.entries(matrix).size > n * n  # over 5% are stored
    wants_many_pairs = 12 * count > n
    if n <= _MEDIUM_GRAPH and (is_nearly_dense or wants_many_pairs):
        return "dense"
    if not fills_in(matrix):  # A factor is expected to stay sparse.
        return "shift-invert"
    diagonal = np.abs(matrix.diagonal())
    return "lobpcg" if diagonal.max() > _UNEVEN_DIAGONAL * diagonal.mean() else "lanczos"


def solve(
    matrix: Matrix,
    request: Request,
    factorize: Factorizer | None = None,
    start: np.ndarray | None = None,
) -> Solution:
    """Compute the lowest eigenpairs of a symmetric matrix.

    If Lanczos fails, LOBPCG is tried. If that fails, shift-invert is tried, unless n is very large.

    Args:
        matrix: the n × n matrix, which is not checked here.
        request: how many eigenpairs, how accurately, and by which solver.
        factorize: the source of sparse factors. Pass the same one for matrices of one sparsity
            pattern, so that it can reuse its ordering of the rows.
        start: approximate eigenvectors. An iterative solver first tries to correct these. That is
            faster, but does not look for missed eigenvectors, so the `lower_bound` is then −∞.

    Raises:
        RuntimeError: if no method meets the request.
    """
    solver = choose_solver(matrix, request.size, request.solver)
    scale = host_matrices.norm_bound(matrix)
    if solver == "dense":
        values, vectors = dense.lowest(host_matrices.to_dense(matrix), request.size)
        return Solution(values, vectors, scale, lower_bound=values[-1])
    # With a norm of at most 1, nothing under- or overflows, and all thresholds are relative.
    scaled = sp.csr_array(matrix / (scale or 1))
    # Gershgorin's lower bound on the eigenvalues is computed only if a method asks for it.
    gershgorin_bound = cache(lambda: host_matrices.gershgorin_bounds(scaled)[0])
    factorize = factorize or Factorizer()
    solution = None  # Each method below returns None if it fails.
    if start is not None:
        solution = correction.converge(
            scaled, request, start, factorize if solver == "shift-invert" else None
        )
    if solution is None and solver == "lanczos":
        solution = lanczos.solve(scaled, request)
    if solution is None and solver != "shift-invert":
        precondition = lobpcg.jacobi_preconditioner(scaled, gershgorin_bound())
        solution = lobpcg.solve(scaled, request, precondition)
    if solution is None and (solver == "shift-invert" or scaled.shape[0] <= _MAX_FALLBACK_SIZE):
        solution = shift_invert.solve(scaled, request, gershgorin_bound(), factorize)
    if solution is None:
        other = "dense" if solver == "shift-invert" else "shift-invert"
        raise RuntimeError(
            f"The {solver} eigensolver did not reach a small residual. Try solver={other!r}, "
            "a regularized or normalized Laplacian, or a k with a wider gap between eigenvalues "
            "k and k + 1."
        )
    lower_bound = solution.lower_bound * (scale or 1)
    return Solution(solution.values * scale, solution.vectors, scale, lower_bound)
