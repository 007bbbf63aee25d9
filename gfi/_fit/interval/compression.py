"""Shrinking the frame (the reduced basis) of a subinterval after interpolation.

On each short span, a *piece* gives a basis of the lowest m eigenvectors as Q Y(t). Q is the n × r
frame, and Y is a Chebyshev series, whose coefficients are a stack of r × m matrices.

The cost of a query grows with r. But the pieces hardly use some directions of Q, and their error is
usually well below the tolerance. So the frame is truncated to the leading left singular vectors of
the coefficients, as far as the unused tolerance allows. `assemble.py` calls this for each
subinterval. Errors are Frobenius distances of projectors, which are `SINES_TO_DISTANCE` = √2 times
the angles.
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
    # A piece on which eigenvalues k and k + 1 cross leaves nothing unused. But away from the
    # crossing, it has room for `tolerances.compression`.
    unused = np.where(unused > 0, unused, tolerances.compression)
    # A query can only repair a basis that is nearly orthonormal, however loose the tolerance is. So
    # the compression takes at most a tenth of the error that it can repair.
    allowed = np.minimum(unused, MAX_BASIS_ERROR / 10) / SINES_TO_DISTANCE
    # Each series is divided by the error that it may have, so that a loss of up to 1 is acceptable.
    values = [piece.basis.coefficients / angle for piece, angle in zip(pieces, allowed)]
    derivatives = [
        piece.basis.derivative().coefficients
        / piece.allowed_derivative_error
        / max(1, piece.derivative_ratio)  # the factor by which the piece already exceeds that
        for piece in pieces
    ]
    directions = _directions([np.hstack([*a, *b]) for a, b in zip(values, derivatives)])
    # value_losses[p, c] is the loss of piece p if c directions remain. `worst` has an entry per c.
    value_losses = np.array([_losses(series, directions) for series in values])
    worst = np.max(
        [*value_losses, *(_losses(series, directions) for series in derivatives)], axis=0
    )
    # The first size that is acceptable or, if none is, that is as good as keeping all directions.
    size = int(np.argmax(worst <= max(1, worst[-1])))
    leading = directions[:, :size]
    errors = SINES_TO_DISTANCE * allowed * value_losses[:, size]
    projection = interpolation.reduction.projection  # None if the old frame is the identity
    return Compressed(
        support=projection.support if projection else np.arange(len(leading)),
        vectors=projection.rows.T @ leading if projection else leading,  # `rows` is Qᵀ
        bases=[replace(p.basis, coefficients=leading.T @ p.basis.coefficients) for p in pieces],
        estimate=join_estimates(
            [each._replace(error=each.error + e) for each, e in zip(estimates, errors)]
        ),
    )


def _losses(coefficients: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The largest part of a Chebyshev series outside the first c `directions`, for c = 0, 1, …."""
    count, inside = len(coefficients), coefficients.mT @ directions
    at_nodes = chebvander(polynomials.nodes(-1, 1, 4 * count), count - 1)
    # energy[i, j] is the squared norm of the series along direction j, at node i.
    energy = (np.tensordot(at_nodes, inside, 1) ** 2).sum(axis=1)
    # A bound on the part that lies outside all the directions.
    outside = polynomials.norms(coefficients.mT - inside @ directions.T).sum()
    # dropped[c] is the energy of directions c, c + 1, …, at the node where that is largest.
    dropped = np.r_[np.cumsum(energy[:, ::-1], axis=1).max(axis=0)[::-1], 0]
    return np.sqrt(dropped + outside**2)


def _directions(blocks: list[np.ndarray]) -> np.ndarray:
    """The left singular vectors of the blocks side by side. Some with tiny values are omitted."""
    if len(blocks[0]) < LARGE_GRAPH:
        return dense.left_singular_vectors(np.hstack(blocks))
    # An SVD with so many rows is costly. So it is taken in a basis that roughly spans the blocks.
    # The blocks are in units of the acceptable loss, so the parts that it omits are far below that.
    rough = Basis.empty(np.empty((0, len(blocks[0]))))  # it has no vectors and no random probes
    for block in blocks:
        rough = rough.extended(block, negligible=1 / 30)
    inside = np.hstack([rough.rows @ block[rough.support] for block in blocks])
    (directions,) = rough.lift([dense.left_singular_vectors(inside)])  # back in the frame
    return directions
