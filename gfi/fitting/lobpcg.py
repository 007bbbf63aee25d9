"""A block eigensolver (Knyazev's LOBPCG) with a tolerance for each vector.

SciPy's has one tolerance for the whole block. The extra vectors of an anchor often sit in a dense
part of the spectrum, where they would take most of the time, though they are only needed roughly.
"""

from collections.abc import Callable

import numpy as np

from gfi._matrices import Matrix

_DEPENDENT = 1e-12  # directions with a smaller squared singular value are lost to rounding
_REFRESH = 20  # steps between recomputations of S X, which otherwise drifts


def column_norms(block: np.ndarray) -> np.ndarray:
    """The Euclidean norm of each column."""
    return np.sqrt(np.einsum("ij,ij->j", block, block))


def orthonormal(block: np.ndarray) -> np.ndarray:
    """Nearly orthonormal columns with the same span. A second call makes them so to rounding."""
    gram = block.T @ block
    inverse = 1 / np.sqrt(np.maximum(gram.diagonal(), np.finfo(float).tiny))
    values, rotation = np.linalg.eigh(gram * inverse[:, None] * inverse)
    keep = values > _DEPENDENT
    return block @ (inverse[:, None] * rotation[:, keep] / np.sqrt(values[keep]))


def lobpcg(
    matrix: Matrix,
    block: np.ndarray,
    precondition: Callable[[np.ndarray], np.ndarray],
    targets: Callable[[np.ndarray], np.ndarray],
    steps: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Ritz pairs from `block`, improved until the residual norms are below `targets(values)`."""
    size, direction = block.shape[1], None
    for step in range(steps):
        if step % _REFRESH == 0:
            block = orthonormal(orthonormal(block))
            image = matrix @ block
            values, rotation = np.linalg.eigh(block.T @ image)
            block, image = block @ rotation, image @ rotation
        residual = image - block * values
        active = column_norms(residual) > targets(values)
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
