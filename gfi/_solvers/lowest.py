"""The lowest eigenpairs of one operator, by the solver that suits it."""

from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp

from gfi._solvers import correction, dense, lanczos, lobpcg, shift_invert
from gfi._solvers.factorization import Factorizer, fills_in
from gfi._solvers.request import Request, Solution
from gfi._util import host_matrices, validation
from gfi._util.host_matrices import Matrix
from gfi.filters import Spectrum

__all__ = ["lowest_eigenpairs"]

SOLVERS = ("auto", "dense", "shift-invert", "lanczos", "lobpcg")

SMALL = 700  # up to this n, LAPACK beats a sparse solver
_MEDIUM = 4000  # up to this n, it does so for a dense pattern or a large k
_UNEVEN = 4  # a diagonal entry this far above the mean calls for a preconditioner
_RESCUE = 50_000  # up to this n, a stalled LOBPCG gives way to a factorization


def lowest_eigenpairs(operator: Any, k: int, *, solver: str = "auto") -> Spectrum:
    """The lowest k eigenpairs of a symmetric matrix, with every copy of a repeated eigenvalue.

    `solver` is "dense" (LAPACK), "shift-invert" (Lanczos on a sparse factorization), or "lanczos"
    or "lobpcg" (no factorization). By default the size and the pattern decide. An iterative result
    whose residuals are not at rounding level raises RuntimeError. This runs on the host.

    >>> lowest_eigenpairs(np.diag([3.0, 1.0, 2.0]), 2).values.tolist()
    [1.0, 2.0]
    """
    validation.choice("solver", solver, SOLVERS)
    matrix = host_matrices.symmetric(operator, "The operator")
    k = validation.integer("k", k, 1, matrix.shape[0])
    solution = solve(matrix, Request(k, k, solver))
    return Spectrum(jnp.asarray(solution.values_with_zeros()), jnp.asarray(solution.vectors))


def choose(matrix: Matrix, count: int, solver: str) -> str:
    """The solver for `count` eigenpairs of `matrix`."""
    n = matrix.shape[0]
    if 3 * (count + 2) > n:  # an iteration would span the whole space
        return "dense"
    if solver != "auto":
        return solver
    if not sp.issparse(matrix) or n <= SMALL:
        return "dense"
    if n <= _MEDIUM and (20 * matrix.nnz > n * n or 12 * count > n):
        return "dense"
    if not fills_in(matrix):
        return "shift-invert"
    diagonal = np.abs(matrix.diagonal())
    return "lobpcg" if diagonal.max() > _UNEVEN * diagonal.mean() else "lanczos"


def solve(
    matrix: Matrix,
    request: Request,
    factorize: Factorizer | None = None,
    start: np.ndarray | None = None,
) -> Solution:
    """Answer `request`.

    Args:
        factorize: if it has seen the pattern before, it reuses its ordering.
        start: approximate eigenvectors. The answer then comes faster, but may have no `lower_bound`.
    """
    solver = choose(matrix, request.size, request.solver)
    scale = host_matrices.norm_bound(matrix)
    if solver == "dense":
        values, vectors = dense.lowest(host_matrices.dense(matrix), request.size)
        return Solution(values, vectors, scale, values[-1])
    # At unit scale nothing under- or overflows, and every threshold below is relative.
    unit = sp.csr_array(matrix / (scale or 1))
    lower = cache(lambda: host_matrices.gershgorin(unit)[0])
    factorize, found = factorize or Factorizer(), None
    if start is not None:
        found = correction.converge(
            unit, request, start, factorize if solver == "shift-invert" else None
        )
    if found is None and solver == "lanczos":
        found = lanczos.solve(unit, request)
    if found is None and solver != "shift-invert":
        found = lobpcg.solve(unit, request, lobpcg.jacobi(unit, lower()))
    if found is None and (solver == "shift-invert" or unit.shape[0] <= _RESCUE):
        found = shift_invert.solve(unit, request, lower(), factorize)
    if found is None:
        other = "dense" if solver == "shift-invert" else "shift-invert"
        raise RuntimeError(
            f"The {solver} eigensolver did not reach a small residual. Try solver={other!r}, "
            "a regularized or normalized Laplacian, or a k with a clearer gap."
        )
    return Solution(found.values * scale, found.vectors, scale, found.lower_bound * (scale or 1))
