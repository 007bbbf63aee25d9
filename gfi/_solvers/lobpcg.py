"""LOBPCG (Knyazev), a preconditioned block eigensolver, with a residual target for each vector.

`lowest.solve` uses it for graphs with very uneven degrees on which a factor would fill in, and
wherever Lanczos fails. Each step is Rayleigh-Ritz in the span of three blocks: the current Ritz
vectors X, their preconditioned residuals, and the directions of the step before. The matrix S has
a norm of at most 1.

A `Request` asks for `size` eigenpairs, of which the lowest k have to be accurate. It sets a target
for each residual norm, and `accepts` a result that comes within a fixed factor of them.

SciPy's version has one tolerance for the whole block. The extra vectors beyond the k-th often lie
in a crowded part of the spectrum, where they would take most of the time, though they are only
needed roughly.
"""

from collections.abc import Callable

import numpy as np

from gfi._numerics.linalg import outside_span
from gfi._solvers.dense import orthonormal
from gfi._solvers.request import Request, Solution
from gfi._util.host_matrices import EPS, Matrix, column_norms

# Rules of thumb. The iteration gives up after this many steps.
_MAX_STEPS = 3000
# S X is updated along with X and drifts by rounding, so it is recomputed after this many steps.
_REFRESH_PERIOD = 20

Preconditioner = Callable[[np.ndarray], np.ndarray]
"""Maps a block of residuals to a block of search directions."""


def jacobi_preconditioner(matrix: Matrix, shift: float) -> Preconditioner:
    """Division by the diagonal of S − shift · I, for a `shift` that no eigenvalue lies below.

    For a Laplacian, that evens out the degrees. Entries near zero are raised before the division.
    """
    diagonal = matrix.diagonal() - shift
    divisor = np.maximum(diagonal, max(np.median(diagonal) / 1000, EPS))[:, None]
    return lambda residual: residual / divisor


def solve(matrix: Matrix, request: Request, precondition: Preconditioner) -> Solution | None:
    """The requested eigenpairs from a random start, or None if the iteration stalls.

    The random block is wider than `request.size`, so it finds every copy of a repeated eigenvalue.
    The `lower_bound`, below which no eigenvalue is missed, rests on that alone, and is not proved.
    """
    count, n = request.size, matrix.shape[0]
    has_extra_vectors = count > request.k
    # Extra vectors already widen the block. The cap at n / 3 lets three blocks be independent.
    spare_columns = 2 if has_extra_vectors else min(max(4, count // 4), n // 3 - count)
    block = np.random.default_rng(0).standard_normal((n, count + spare_columns))
    values, vectors = iterate(matrix, block, precondition, request, max_steps=_MAX_STEPS)
    values, vectors = values[:count], vectors[:, :count].copy()
    if not request.accepts(matrix, values, vectors):
        return None
    return Solution(values, vectors, lower_bound=values[-1])


def iterate(
    matrix: Matrix,
    block: np.ndarray,
    precondition: Preconditioner,
    request: Request,
    *,
    max_steps: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Improve `block` until its residuals meet the targets of `request`, or `max_steps` are spent.

    Returns:
        The Ritz values and vectors, whether or not they have converged.
    """
    width = block.shape[1]
    last_direction = None
    for step in range(max_steps):
        if step % _REFRESH_PERIOD == 0:
            block = orthonormal(orthonormal(block))  # One pass is only nearly orthonormal.
            image = matrix @ block
            values, rotation = np.linalg.eigh(block.T @ image)
            block, image = block @ rotation, image @ rotation
        residual = image - block * values
        unconverged = column_norms(residual) > request.targets(values)
        if not unconverged.any():
            break
        search = precondition(residual[:, unconverged])
        if last_direction is not None:
            search = np.hstack([search, last_direction[:, unconverged]])
        for _ in range(2):  # The second pass removes the rounding errors of the first.
            search = orthonormal(outside_span(block, search))
        # Rayleigh-Ritz in the orthonormal basis [block, search].
        search_image = matrix @ search
        coupling = image.T @ search
        values, rotation = np.linalg.eigh(
            np.block([[np.diag(values), coupling], [coupling.T, search.T @ search_image]])
        )
        values = values[:width]
        from_block, from_search = rotation[:width, :width], rotation[width:, :width]
        last_direction = search @ from_search
        block = block @ from_block + last_direction
        image = image @ from_block + search_image @ from_search
    return values, block
