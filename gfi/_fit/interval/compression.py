"""Shrinking the frame (the reduced basis) of a subinterval after interpolation.

The cost of a query grows with the size of the frame. But the polynomial pieces hardly use some of
its directions, and their error is usually well below the tolerance. So the frame is truncated to
the leading singular vectors of the pieces' coefficients, as far as the unused tolerance allows.
`assemble.py` calls this for each subinterval.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from gfi._fit.approximation import polynomials
from gfi._fit.approximation.polynomials import Polynomial
from gfi._fit.approximation.sampler import LARGE_GRAPH
from gfi._fit.estimate import Estimate, join_estimates
from gfi._fit.interval.interpolation import Interpolation
from gfi._fit.reduced_basis.basis import Basis
from gfi._fit.tolerance import Tolerances
from gfi._model.model import MAX_BASIS_ERROR
from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._solvers import dense

# A polynomial of degree d exceeds its maximum at 4d Chebyshev nodes by at most this factor (Ehlich
# and Zeller).
_BETWEEN_NODES = 1 / np.cos(np.pi / 8)


class Compressed(NamedTuple):
    """A smaller frame, and the pieces of its subinterval in the new coordinates."""

    support: np.ndarray  # the vertices on which the frame is not zero
    vectors: np.ndarray  # the frame on those vertices
    bases: list[Polynomial]  # the basis Y(t) of each piece
    estimate: Estimate  # the total error, including that of the compression


def compress(interpolation: Interpolation, tolerances: Tolerances) -> Compressed:
    """Keep the fewest directions with which each piece and its derivative stay within tolerance."""
    pieces, estimates = interpolation.pieces, interpolation.estimates
    unused = np.array([tolerances.tol - each.error.max() for each in estimates]) / _BETWEEN_NODES
    # A piece with a crossing leaves nothing unused, but its other cells have room for this much.
    unused = np.where(unused > 0, unused, tolerances.compression)
    # A query can only repair a basis that is nearly orthonormal, however loose the tolerance is.
    allowed = np.minimum(unused, MAX_BASIS_ERROR / 10) / SINES_TO_DISTANCE
    # Each series is divided by the error that it may have, so that a loss of up to 1 is acceptable.
    values = [piece.basis.coefficients / angle for piece, angle in zip(pieces, allowed)]
    derivatives = [
        piece.basis.derivative().coefficients
        / piece.allowed_derivative_error
        / max(1, piece.derivative_ratio)
        for piece in pieces
    ]
    directions = _directions([np.hstack([*a, *b]) for a, b in zip(values, derivatives)])
    value_losses = np.array([_losses(series, directions) for series in values])
    worst = np.max(
        [*value_losses, *(_losses(series, directions) for series in derivatives)], axis=0
    )
    size = int(np.argmax(worst <= max(1, worst[-1])))  # the first size that is acceptable
    leading = directions[:, :size]
    errors = SINES_TO_DISTANCE * allowed * value_losses[:, size]
    projection = interpolation.reduction.projection  # None if the old frame is the identity
    return Compressed(
        support=projection.support if projection else np.arange(len(leading)),
        vectors=projection.rows.T @ leading if projection else leading,
        bases=[replace(p.basis, coefficients=leading.T @ p.basis.coefficients) for p in pieces],
        estimate=join_estimates(
            [each._replace(error=each.error + e) for each, e in zip(estimates, errors)]
        ),
    )


def _losses(coefficients: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The largest part of a Chebyshev series outside the first c `directions`, for c = 0, 1, …."""
    count, inside = len(coefficients), coefficients.mT @ directions
    at_nodes = chebvander(polynomials.nodes(-1, 1, 4 * count), count - 1)
    energy = (np.tensordot(at_nodes, inside, 1) ** 2).sum(axis=1)
    outside = polynomials.norms(coefficients.mT - inside @ directions.T).sum()
    dropped = np.r_[np.cumsum(energy[:, ::-1], axis=1).max(axis=0)[::-1], 0]
    return np.sqrt(dropped + outside**2)


def _directions(blocks: list[np.ndarray]) -> np.ndarray:
    """The left singular vectors of the blocks side by side. Some with tiny values are omitted."""
    if len(blocks[0]) < LARGE_GRAPH:
        return dense.left_singular_vectors(np.hstack(blocks))
    # An SVD with so many rows is costly. So it is taken in a basis that roughly spans the blocks.
    rough = Basis.empty(np.empty((0, len(blocks[0]))))
    for block in blocks:
        rough = rough.extended(block, 1 / 30)
    inside = np.hstack([rough.rows @ block[rough.support] for block in blocks])
    return rough.lift([dense.left_singular_vectors(inside)])[0]
