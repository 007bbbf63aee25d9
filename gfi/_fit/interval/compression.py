"""A smaller frame makes every query faster, so it gets the tolerance that the fit left over."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from gfi._fit.approximation import polynomials
from gfi._fit.approximation.polynomials import Polynomial
from gfi._fit.approximation.sampler import LARGE_GRAPH
from gfi._fit.estimate import Estimate, joined
from gfi._fit.reduced_basis.basis import Basis
from gfi._fit.tolerance import Tolerances
from gfi._model.model import MAX_DEFECT
from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._solvers import dense

if TYPE_CHECKING:
    from gfi._fit.interval.interpolation import Interpolation

# A polynomial of degree d exceeds its maximum at 4d Chebyshev nodes by at most this factor (Ehlich
# and Zeller).
_BETWEEN = 1 / np.cos(np.pi / 8)


class Compressed(NamedTuple):
    frame: tuple[np.ndarray, np.ndarray]  # its support, and its rows there
    bases: list[Polynomial]
    estimate: Estimate


def compress(found: "Interpolation", tolerances: Tolerances) -> Compressed:
    """The fewest directions of the frame that hold each piece to the tolerance that it left over.

    They also hold its derivative, to what the piece allows.
    """
    left = np.array([tolerances.tol - table.error.max() for table in found.estimates]) / _BETWEEN
    # Nothing is left over at a crossing, but the cells around it keep the compression's share.
    allowed = (
        np.minimum(np.where(left > 0, left, tolerances.compression), MAX_DEFECT / 10)
        / SINES_TO_DISTANCE
    )
    # Each series is in units of the error that it may have.
    series = [each.basis.coefficients / unit for each, unit in zip(found.pieces, allowed)]
    slopes = [
        each.basis.slope().coefficients / each.slope_allowed / max(1, each.derivative_excess)
        for each in found.pieces
    ]
    directions = _directions(
        [np.hstack([*values, *slope]) for values, slope in zip(series, slopes)]
    )
    lost = np.array([_losses(each, directions) for each in series])
    worst = np.max([*lost, *(_losses(each, directions) for each in slopes)], axis=0)
    count = int(np.argmax(worst <= max(1, worst[-1])))
    kept, projection = directions[:, :count], found.reduction.projection
    errors = SINES_TO_DISTANCE * allowed * lost[:, count]
    return Compressed(
        (projection.support, projection.rows.T @ kept)
        if projection
        else (np.arange(len(kept)), kept),
        [replace(p.basis, coefficients=kept.T @ p.basis.coefficients) for p in found.pieces],
        joined([each._replace(error=each.error + e) for each, e in zip(found.estimates, errors)]),
    )


def _losses(coefficients: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The most that a Chebyshev series sticks out of the first 0, 1, 2, … of the `directions`."""
    count, inside = len(coefficients), coefficients.mT @ directions
    at_nodes = chebvander(polynomials.nodes(-1, 1, 4 * count), count - 1)
    energy = (np.tensordot(at_nodes, inside, 1) ** 2).sum(axis=1)
    outside = polynomials.norms(coefficients.mT - inside @ directions.T).sum()
    dropped = np.r_[np.cumsum(energy[:, ::-1], axis=1).max(axis=0)[::-1], 0]
    return np.sqrt(dropped + outside**2)


def _directions(blocks: list[np.ndarray]) -> np.ndarray:
    """The left singular vectors of the blocks side by side. Some with tiny values are omitted."""
    if len(blocks[0]) < LARGE_GRAPH:
        return dense.left_vectors(np.hstack(blocks))
    # A rough basis first is cheaper than an SVD with so many rows.
    rough = Basis.empty(np.empty((0, len(blocks[0]))))
    for block in blocks:
        rough = rough.extended(block, 1 / 30)
    inside = np.hstack([rough.rows @ block[rough.support] for block in blocks])
    return rough.lift([dense.left_vectors(inside)])[0]
