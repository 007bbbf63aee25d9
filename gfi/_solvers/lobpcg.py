"""A block eigensolver (Knyazev's LOBPCG) with a tolerance for each vector.

SciPy's has one tolerance for the whole block. The extra vectors of an anchor often sit in a dense
part of the spectrum, where they would take most of the time, though they are only needed roughly.
"""

from collections.abc import Callable

import numpy as np

from gfi._solvers.dense import orthonormal
from gfi._solvers.request import Request, Solution
from gfi._util.host_matrices import EPS, Matrix, column_norms

_STEPS = 3000
_REFRESH = 20  # steps between recomputations of S X, which otherwise drifts

Preconditioner = Callable[[np.ndarray], np.ndarray]


def jacobi(matrix: Matrix, lower: float) -> Preconditioner:
    """Division by the diagonal of S − lower · I, which evens out the degrees."""
    diagonal = matrix.diagonal() - lower
    divisor = np.maximum(diagonal, max(np.median(diagonal) / 1000, EPS))[:, None]
    return lambda residual: residual / divisor


def solve(matrix: Matrix, request: Request, precondition: Preconditioner) -> Solution | None:
    """From a random block it finds every copy, for the block is wider than `request.size`."""
    count, n = request.size, matrix.shape[0]
    spare = 2 if count > request.k else min(max(4, count // 4), n // 3 - count)
    block = np.random.default_rng(0).standard_normal((n, count + spare))
    values, vectors = iterate(matrix, block, precondition, request, _STEPS)
    values, vectors = values[:count], vectors[:, :count].copy()
    if not request.accepts(matrix, values, vectors):
        return None
    return Solution(values, vectors, lower_bound=values[-1])


def iterate(
    matrix: Matrix, block: np.ndarray, precondition: Preconditioner, request: Request, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Ritz pairs from `block`, improved until their residuals meet the request."""
    size, direction = block.shape[1], None
    for step in range(steps):
        if step % _REFRESH == 0:
            block = orthonormal(orthonormal(block))
            image = matrix @ block
            values, rotation = np.linalg.eigh(block.T @ image)
            block, image = block @ rotation, image @ rotation
        residual = image - block * values
        active = column_norms(residual) > request.targets(values)
        if not active.any():
            break
        search = precondition(residual[:, active])
        if direction is not None:
            search = np.hstack([search, direction[:, active]])
        for _ in range(2):
            search = orthonormal(search - block @ (block.T @ search))
        mapped = matrix @ search
        cross = image.T @ search
        values, rotation = np.linalg.eigh(
            np.block([[np.diag(values), cross], [cross.T, search.T @ mapped]])
        )
        values, old, new = values[:size], rotation[:size, :size], rotation[size:, :size]
        direction = search @ new
        block, image = block @ old + direction, image @ old + mapped @ new
    return values, block
