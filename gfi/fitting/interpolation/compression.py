"""A smaller frame makes every query faster, so it gets the tolerance that the fit left over."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from gfi.fitting import polynomials
from gfi.fitting.estimate import Estimate
from gfi.fitting.expansion.sampler import LARGE
from gfi.fitting.polynomials import Polynomial
from gfi.fitting.reduction.basis import Basis
from gfi.fitting.tolerance import Shares
from gfi.model import MAX_DEFECT
from gfi.solvers import dense

if TYPE_CHECKING:
    from gfi.fitting.interpolation import Interpolation

_BETWEEN = 1 / np.cos(np.pi / 8)  # between 4d nodes, degree d grows no more (Ehlich and Zeller)


class Compressed(NamedTuple):
    frame: tuple[np.ndarray, np.ndarray]  # its support, and its rows there
    bases: list[Polynomial]
    estimate: Estimate


def compress(found: "Interpolation", shares: Shares) -> Compressed:
    """The fewest directions of the frame that hold every basis to the tolerance that is left.

    They also hold its derivative, to what the piece allows.
    """
    table, bases = found.estimate, [piece.basis for piece in found.pieces]
    left = max(shares.compression, (shares.tol - table.error.max()) / _BETWEEN)
    allowed = min(left, MAX_DEFECT / 10) / 2**0.5
    # Each derivative is scaled so that it may lose as much as a basis. Its coefficients help to
    # choose the directions only where they then exceed those of the basis.
    slopes = [
        each.basis.slope().coefficients * allowed / each.slope_allowed / max(1, each.slope_excess)
        for each in found.pieces
    ]
    series = [each.coefficients for each in bases]
    blocks = [
        np.hstack([*values, *slope[polynomials.norms(slope) > polynomials.norms(values[1:])]])
        if len(values) > 1
        else values[0]
        for values, slope in zip(series, slopes)
    ]
    directions = _directions(blocks, allowed)
    lost = np.max([_losses(each, directions) for each in series], axis=0)
    worst = np.max([lost, *(_losses(each, directions) for each in slopes)], axis=0)
    keep = int(np.argmax(worst <= max(allowed, worst[-1])))
    kept, projection = directions[:, :keep], found.reduction.projection
    return Compressed(
        (projection.support, projection.rows.T @ kept)
        if projection
        else (np.arange(len(kept)), kept),
        [replace(each, coefficients=kept.T @ each.coefficients) for each in bases],
        table._replace(error=table.error + 2**0.5 * lost[keep]),
    )


def _losses(coefficients: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The most that a Chebyshev series sticks out of the first 0, 1, 2, … of the `directions`."""
    count, inside = len(coefficients), coefficients.mT @ directions
    at_nodes = chebvander(polynomials.nodes(-1, 1, 4 * count), count - 1)
    energy = (np.tensordot(at_nodes, inside, 1) ** 2).sum(axis=1)
    outside = polynomials.norms(coefficients.mT - inside @ directions.T).sum()
    dropped = np.r_[np.cumsum(energy[:, ::-1], axis=1).max(axis=0)[::-1], 0]
    return np.sqrt(dropped + outside**2)


def _directions(blocks: list[np.ndarray], allowed: float) -> np.ndarray:
    """The left singular vectors of the blocks side by side, less some that are negligible."""
    if len(blocks[0]) < LARGE:
        return dense.left_vectors(np.hstack(blocks))
    # A rough basis first is cheaper than an SVD with so many rows.
    rough = Basis.empty(np.empty((0, len(blocks[0]))))
    for block in blocks:
        rough = rough.extended(block, allowed / 30)
    inside = np.hstack([rough.rows @ block[rough.support] for block in blocks])
    return rough.lift([dense.left_vectors(inside)])[0]
