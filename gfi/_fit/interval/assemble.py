"""The last step of a fit over an interval: the results of all subintervals become one `Model`.

Every method over an interval, and `fit_samples`, first produces `ModelParts` in NumPy. Frames and
polynomials of different sizes are padded to one shape for that. `build_model` then rounds the parts
to JAX's precision, and decides whether the model has converged.

A *frame* is the reduced basis Q of one subinterval. A `Reduction` holds the Ritz pairs in it, and
an `Interpolation` holds the *pieces*, which are polynomials in t fitted to those. An `Estimate` is
the error as a step function of t. A *crossing* is a t at which eigenvalues k and k + 1 are equal.
"""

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
from gfi._fit.memo import Point
from gfi._fit.model_arrays import on_device, zero_level
from gfi._fit.tolerance import Tolerances
from gfi._model.estimates import TabulatedEstimate
from gfi._model.frames import Frames
from gfi._model.model import Model
from gfi._model.stored_operators import StoredGraph
from gfi._numerics.chebyshev_series import Piecewise
from gfi._util import validation


class ModelParts(NamedTuple):
    """The contents of a `Model` of one parameter, in NumPy and float64.

    At each t, the model's eigenvectors are Q Y U, where U holds the lowest k eigenvectors of H.

    Attributes:
        frames: the reduced basis Q of each subinterval, or None if Q is the identity.
        subspace: the basis Y(t), or its Grassmann logarithm if there are `bases`. It is None if Y
            is the identity, which is the case in a model that is not interpolated.
        bases: the base point of that logarithm on each piece.
        operator: the small matrix H(t), or the full matrix as a graph.
        estimate: the error along the interval.
        zero_level: a query rounds eigenvalues up to this size to 0.
        anchors: the parameters of the solves that the model is built from.
        exhausted: the name of the limit that cut the fit short, if one did.
    """

    frames: Frames | None
    subspace: Piecewise | None
    bases: np.ndarray | None
    operator: Piecewise | StoredGraph
    estimate: Estimate
    zero_level: float
    anchors: Sequence[Point] | np.ndarray
    exhausted: str | None = None

    def converged(self, tol: float) -> bool:
        """Whether the estimate is within `tol` everywhere but at crossings."""
        return not self.estimate.failing_cells(tol).any()

    def missing_digits(self, tol: float) -> float:
        """The number of digits by which the estimate misses `tol`, integrated over the interval."""
        failing = self.estimate.failing_cells(tol)
        widths = self.estimate.stops - self.estimate.starts
        return float(np.log10(self.estimate.error[failing] / tol) @ widths[failing])


def interpolated_parts(
    interpolations: Sequence[Interpolation], tolerances: Tolerances, n: int
) -> ModelParts:
    """Compress the frame of each subinterval, and join the pieces of all of them."""
    compressed = [compression.compress(each, tolerances) for each in interpolations]
    pieces = [piece for each in interpolations for piece in each.pieces]
    reductions = [each.reduction for each in interpolations]
    lowest_values = np.concatenate([piece.lowest_values() for piece in pieces])
    return ModelParts(
        frames=join_frames(reductions, [(each.support, each.vectors) for each in compressed], n),
        subspace=polynomials.piecewise([basis for each in compressed for basis in each.bases]),
        bases=None,
        operator=join_operators([piece.operator for piece in pieces]),
        estimate=estimate.join_estimates([each.estimate for each in compressed]),
        zero_level=zero_level(lowest_values, sampled_values(reductions), tolerances.tol),
        anchors=[t for each in reductions for t in each.anchors()],
        exhausted=next((each.exhausted for each in interpolations if each.exhausted), None),
    )


def build_model(parts: ModelParts, *, k: int, tol: float, method: str, num_solves: int) -> Model:
    """Round the parts to JAX's precision, and record the crossings and whether `tol` is met."""
    errors, dtype = parts.estimate, validation.float_dtype()
    crossings, failing = errors.find_crossings(tol)
    frames, operator = parts.frames, parts.operator
    # All ends of spans are rounded upward, so that each t stays on its side of a jump.
    if frames is not None:
        frames = replace(frames, breaks=polynomials.upward(frames.breaks, dtype))
    if isinstance(operator, StoredGraph):
        operator = replace(operator, table=polynomials.rounded(operator.table, dtype))
    else:
        operator = polynomials.rounded(operator, dtype)
    # Until `on_device`, the model holds NumPy arrays where its annotations name JAX arrays.
    arrays: dict[str, Any] = {
        "_bases": parts.bases,
        "anchors": np.unique(parts.anchors),
        "crossings": crossings,
    }
    on_host = Model(
        _frames=frames,
        _subspace=None if parts.subspace is None else polynomials.rounded(parts.subspace, dtype),
        _operator=operator,
        _estimate=TabulatedEstimate(polynomials.upward(errors.starts, dtype), errors.error),
        _zero=np.asarray(parts.zero_level),
        **arrays,
        k=k,
        interval=(float(errors.starts[0]), float(errors.stops[-1])),
        tol=tol,
        method=method,
        converged=not failing.any(),
        num_solves=num_solves,
    )
    return on_device(on_host)


def sampled_values(reductions: Sequence[Reduction]) -> np.ndarray:
    """The eigenvalues of the reductions, with a row for each sample in their estimates."""
    return np.array([p.values for each in reductions for p in each.pairs.at(each.estimate.starts)])


def join_frames(
    reductions: Sequence[Reduction], vectors: Sequence[tuple[np.ndarray, np.ndarray]], n: int
) -> Frames:
    """Join the frames, each given as the vertices on which it is not zero and its rows there."""
    breaks = [*(each.spans[0][0] for each in reductions), reductions[-1].spans[-1][1]]
    return Frames.of(np.array(breaks), vectors, n)


def join_operators(operators: Sequence[Polynomial]) -> Piecewise:
    """Join adjacent polynomials H(t) of different sizes, padded to the largest size.

    The padding gets a diagonal above all eigenvalues of H, so that a query never selects it.
    """
    piecewise = polynomials.piecewise(operators)
    for padded, operator in zip(piecewise.coefficients, operators):
        padding = np.arange(operator.coefficients.shape[-1], padded.shape[-1])
        # The largest absolute row sums of the coefficients add up to a bound on ‖H(t)‖, and the
        # factor 1.5 is a margin.
        above = 1.5 * np.abs(operator.coefficients).sum(axis=2).max(axis=1).sum()
        padded[0, padding, padding] = above or 1.0  # in the constant term, and above 0 if H = 0
    return piecewise
