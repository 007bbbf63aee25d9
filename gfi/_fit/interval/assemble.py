"""From the results of the stages, on the host, to the arrays of a Model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gfi._fit import estimate
from gfi._fit.approximation import polynomials
from gfi._fit.approximation.polynomials import Polynomial
from gfi._fit.estimate import Estimate
from gfi._fit.interval import compression
from gfi._fit.interval.interpolation import Interpolation
from gfi._fit.interval.reduction_result import Reduction
from gfi._fit.model_arrays import on_device, zero_level
from gfi._fit.tolerance import Tolerances
from gfi._model.estimates import Steps
from gfi._model.frames import Frames
from gfi._model.model import Model
from gfi._model.stored_operators import StoredGraph
from gfi._numerics.chebyshev_series import Piecewise
from gfi._util import validation


class ModelParts(NamedTuple):
    """The representation of a Model of one parameter, in NumPy."""

    frames: Frames | None
    subspace: Piecewise | None
    bases: np.ndarray | None
    operator: Piecewise | StoredGraph
    estimate: Estimate
    zero: float
    anchors: Sequence[float] | np.ndarray
    exhausted: str | None = None

    def converged(self, tol: float) -> bool:
        return not self.estimate.crossings(tol)[1].any()

    def shortfall(self, tol: float) -> float:
        """By how many digits the estimate misses `tol`, summed over the interval."""
        table = self.estimate
        failing = table.crossings(tol)[1]
        return float(np.log10(table.error[failing] / tol) @ (table.stops - table.starts)[failing])


def interpolated(found: Sequence[Interpolation], tolerances: Tolerances, n: int) -> ModelParts:
    """Pad the pieces to one size, and drop the directions of each frame that none needs."""
    compressed = [compression.compress(each, tolerances) for each in found]
    bases = [basis for each in compressed for basis in each.bases]
    pieces = [piece for each in found for piece in each.pieces]
    reductions = [each.reduction for each in found]
    lowest = [piece.lowest_values() for piece in pieces]
    return ModelParts(
        frames(reductions, [each.frame for each in compressed], n),
        polynomials.piecewise(bases),
        None,
        operators([piece.operator for piece in pieces]),
        estimate.joined([each.estimate for each in compressed]),
        zero_level(np.concatenate(lowest), sampled_values(reductions), tolerances.tol),
        [t for each in reductions for t in each.anchors()],
        next((each.exhausted for each in found if each.exhausted), None),
    )


def model(parts: ModelParts, k: int, tol: float, method: str, num_solves: int) -> Model:
    """The Model in JAX's precision, with its verdict."""
    table, dtype, frames = parts.estimate, validation.float_dtype(), parts.frames
    crossings, failing = table.crossings(tol)

    def rounded(part: Any) -> Any:
        if isinstance(part, StoredGraph):
            return replace(part, table=rounded(part.table))
        return part and polynomials.rounded(part, dtype)

    arrays: Any = (
        frames and replace(frames, breaks=polynomials.upward(frames.breaks, dtype)),
        rounded(parts.subspace),
        parts.bases,
        rounded(parts.operator),
        Steps(polynomials.upward(table.starts, dtype), table.error),
        *map(np.asarray, (parts.zero, np.unique(parts.anchors), crossings)),
    )
    interval = float(table.starts[0]), float(table.stops[-1])
    settings: Any = k, interval, tol, method, not failing.any(), num_solves
    return on_device(Model(*arrays, *settings))


def sampled_values(reductions: Sequence[Reduction]) -> np.ndarray:
    """A row of eigenvalues for each sample."""
    return np.array([p.values for each in reductions for p in each.pairs.at(each.estimate.starts)])


def frames(reductions: Sequence[Reduction], vectors: Sequence[tuple], n: int) -> Frames:
    """From the support and the rows of each subinterval's frame."""
    breaks = [*(each.spans[0][0] for each in reductions), reductions[-1].spans[-1][1]]
    return Frames.of(np.array(breaks), vectors, n)


def operators(each: Sequence[Polynomial]) -> Piecewise:
    """Padded to one size, with a diagonal above their own eigenvalues."""
    table = polynomials.piecewise(each)
    for padded, operator in zip(table.coefficients, each):
        rest = np.arange(operator.coefficients.shape[-1], padded.shape[-1])
        above = 1.5 * np.abs(operator.coefficients).sum(axis=2).max(axis=1).sum()
        padded[0, rest, rest] = above or 1.0
    return table
