"""`gfi.fit(method="grassmann")`: the paper's Algorithms 1 and 2, with an error estimate.

Algorithm 1 interpolates the subspaces at Chebyshev nodes (the *anchors*) as Ṽ(t) = Exp(Δ(t)), where
Δ is one polynomial in the tangent space of a base point. Algorithm 2 diagonalizes Ṽᵀ S Ṽ. The model
must answer without the family, so that matrix is stored as a piecewise polynomial, which is
accurate to rounding for a smooth family.

All vectors are held as coordinates in the *frame*, an orthonormal basis of the eigenvectors at the
anchors. Rayleigh-Ritz in that frame is far more accurate than Ṽ, and has an error estimate of its
own. So it serves as the reference against which the error of Ṽ is measured.

The *family* is the symmetric n × n matrix S(t), and Ṽ approximates its lowest k eigenvectors. Its
*expansion* approximates S(t) by a polynomial on each of several *panels*, and a `Projection` is
that expansion projected on the frame. The *checks* are evenly spaced test parameters, and d_F is
the Frobenius distance of two projectors. The factors 100 and 250 below are rules of thumb.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import jax
import numpy as np

from gfi import chebyshev, grassmann
from gfi._fit import model_arrays
from gfi._fit.approximation import polynomials, refinement
from gfi._fit.approximation.panels import Expansion, Panel
from gfi._fit.approximation.polynomials import Polynomial
from gfi._fit.budget import Budget
from gfi._fit.estimate import Estimate
from gfi._fit.interval import stages
from gfi._fit.interval.assemble import ModelParts
from gfi._fit.interval.reduction_result import Reduction
from gfi._fit.memo import Memo, Point
from gfi._fit.problem import Problem
from gfi._fit.reduced_basis.frame import Frame
from gfi._fit.reduced_basis.projection import Projection
from gfi._model.frames import Frames
from gfi._numerics import linalg
from gfi._numerics.chebyshev_series import Piecewise
from gfi._numerics.error_formulas import SAMPLING_SAFETY, largest_error
from gfi._solvers import dense
from gfi.paper import algorithms

_ANCHOR_COUNTS = (6, 12, 24, 48, 96)  # tried in turn, if the user did not pass `num_anchors`
_OPERATOR_TOL = 1e-12  # the relative accuracy of Ṽᵀ S Ṽ, which Algorithm 2 takes as exact
_MAX_EXTRA_PIECES = 256  # for Ṽᵀ S Ṽ, beside one for each panel of the family's expansion


def fit(
    problem: Problem, num_anchors: int | None, base: np.ndarray | str | None, budget: Budget
) -> ModelParts:
    """Interpolate on `num_anchors` anchors, or on more and more until the tolerance holds.

    `base` is the (n, k) base point, "karcher" for the mean of the anchors, or None for the middle
    anchor. If the counts or the budget run out, the attempt with the least error is returned.
    """
    if num_anchors:
        return _fit_with_anchors(problem, num_anchors, base, budget)
    tried = [
        _fit_with_anchors(problem, int(min(_ANCHOR_COUNTS[0], budget.solves_left)), base, budget)
    ]
    for count in _ANCHOR_COUNTS[1:]:
        nbytes = 24 * problem.n * count * problem.solver.num_pairs  # three float64 copies
        if tried[-1].converged(problem.tol) or not budget.allows(count, nbytes):
            break
        tried.append(_fit_with_anchors(problem, count, base, budget))
    best = min(reversed(tried), key=lambda parts: parts.estimate.error.max())
    return best._replace(exhausted=budget.exhausted)


def _fit_with_anchors(
    problem: Problem, count: int, base: np.ndarray | str | None, budget: Budget
) -> ModelParts:
    """Run Algorithms 1 and 2 on `count` anchors, and measure their error."""
    k, n, interval = problem.k, problem.n, problem.interval
    anchors = stages.chebyshev_anchors(problem, count, budget)
    frame = Frame.of(anchors, problem.sampler, problem.solver, accuracy=None, is_fixed=True)
    values = np.array([anchor.values for anchor in anchors.values()])
    scale = np.abs(values).max()
    expansion = _fine_expansion(problem, frame, values, budget)
    if isinstance(base, np.ndarray):
        frame = replace(frame, basis=frame.basis.extended(base))
    # The frame is fixed, so `enrich` adds no anchors. It gives Ritz pairs and their error estimate.
    reference = stages.enrich(problem, expansion, frame, budget=budget)
    projection = reference.projection
    assert projection is not None
    # The frame's vectors are the `rows`, restricted to the vertices on which any is not zero.
    rows, support = projection.rows, projection.support
    bases = np.stack([rows @ anchor.vectors[support, :k] for anchor in anchors.values()])
    given_base = rows @ base[support] if isinstance(base, np.ndarray) else None

    with jax.enable_x64():
        chosen_base = grassmann.karcher_mean(bases) if isinstance(base, str) else given_base
        interpolant = algorithms.from_anchors(np.array(list(anchors)), bases, chosen_base)
        base_point = np.asarray(interpolant.base)
        # A model stores the same polynomial Δ(t) by its Chebyshev coefficients.
        extrema = polynomials.nodes(*interval, max(count, 2))
        at_extrema = chebyshev.interpolate(interpolant.nodes, interpolant.tangents, extrema)
        tangent = Polynomial.through(extrema, np.asarray(at_extrema))

        def basis(t: Point) -> np.ndarray:
            """Ṽ(t), in the coordinates of the frame."""
            return np.asarray(algorithms.subspace(interpolant, float(np.asarray(t))))

        operator = _projected_operator(projection, basis, scale, budget)
        estimate = _estimate_error(reference, basis, problem.checks, k=k, n=n)
    # The frame also spans eigenvectors past the k-th. The model does without those directions.
    left, singular_values, _ = dense.svd(np.hstack([base_point, *bases]))
    used = left[:, singular_values > _OPERATOR_TOL / 100]
    # A query rounds eigenvalues up to `zero_level` to 0. λ₁ may be off by the error of the stored
    # operator, also where it is exact at the anchors.
    lowest_values = np.r_[values[:, 0], 100 * _OPERATOR_TOL * scale]
    return ModelParts(
        frames=Frames.of(np.array(interval), [(support, rows.T @ used)], n),
        subspace=polynomials.piecewise(
            [replace(tangent, coefficients=used.T @ tangent.coefficients)]
        ),
        bases=(used.T @ base_point)[None],  # one base point, for the one polynomial
        operator=operator,
        estimate=estimate,
        zero_level=model_arrays.zero_level(modelled=lowest_values, sampled=values, tol=problem.tol),
        anchors=list(anchors),
        exhausted=budget.exhausted,
    )


def _fine_expansion(
    problem: Problem, frame: Frame, values: np.ndarray, budget: Budget
) -> Expansion[Panel]:
    """Expand the family to nearly rounding, unless it is too rough even for the usual accuracy.

    `values` has a row of eigenvalues for each anchor.
    """
    expansion = stages.first_expansion(problem, frame.effective_gap, budget)
    if not expansion.converged:
        return expansion
    scale = np.abs(values).max()
    # The least distance from eigenvalue k to the last one that was computed.
    far_gap = np.ptp(values[:, problem.k - 1 :], axis=1).min() or scale
    # The error in S must be small beside the operator's accuracy, and beside that distance. Only
    # the fraction `frame.sensitivity` of it acts on the eigenvectors.
    allowed = problem.tolerances.expansion * min(
        100 * _OPERATOR_TOL * scale / problem.tol, far_gap / 250
    )
    return stages.expand_spans(
        problem, expansion.spans, lambda _start, _stop: allowed / frame.sensitivity, budget
    )


@dataclass(frozen=True, kw_only=True)
class _OperatorPiece(refinement.Approximant):
    """Ṽᵀ S Ṽ on one span."""

    polynomial: Polynomial


def _projected_operator(
    projection: Projection[Panel],
    basis: Callable[[Point], np.ndarray],
    scale: float,
    budget: Budget,
) -> Piecewise:
    """Approximate Ṽ(t)ᵀ S(t) Ṽ(t) by polynomials.

    `basis` returns Ṽ(t) in the coordinates of the frame, and `scale` is the size of the
    eigenvalues.
    """
    expansion = projection.expansion

    def evaluate(points: list[Point]) -> Iterator[np.ndarray]:
        for vectors, operator in zip(map(basis, points), projection.operators(points)):
            yield vectors.T @ operator @ vectors

    samples = Memo(evaluate)

    def fit_span(start: float, stop: float, num_nodes: int) -> _OperatorPiece:
        nodes = polynomials.nodes(start, stop, num_nodes)
        polynomial = Polynomial.through(nodes, np.stack(samples.at(nodes)))
        size = max(scale, polynomials.norms(polynomial.coefficients).sum()) or 1.0
        # It is no use to be more accurate than the expansion from which the samples come.
        allowed = max(_OPERATOR_TOL * size, expansion.panel_at(nodes[num_nodes // 2]).roughness)
        error_ratio = polynomial.error_if_smooth() / allowed
        return _OperatorPiece(
            start=start,
            stop=stop,
            num_nodes=num_nodes,
            error_ratio=error_ratio,
            polynomial=polynomial,
        )

    max_pieces = len(expansion.spans) + _MAX_EXTRA_PIECES
    pieces = refinement.refine(
        expansion.spans,
        fit_span,
        node_counts=(9, 17, 33),
        proceed=lambda num_pieces, _: num_pieces < max_pieces and budget.allows(),
    )
    return polynomials.piecewise([piece.polynomial for piece in pieces])


def _estimate_error(
    reference: Reduction,
    basis: Callable[[Point], np.ndarray],
    checks: np.ndarray,
    *,
    k: int,
    n: int,
) -> Estimate:
    """The distance d_F from `basis(t)` to the reference's Ritz vectors, plus the error of those."""
    grid = np.unique(np.r_[reference.estimate.starts, checks])
    distances = np.array(
        [
            float(linalg.projector_distance(pair.vectors[:, :k], basis(t)))
            for t, pair in zip(grid, reference.pairs.at(grid))
        ]
    )
    # A cell reaches from one grid point to the next. It gets the larger distance, with a margin.
    on_cells = SAMPLING_SAFETY * np.maximum(distances, np.r_[distances[1:], 0])
    # Each cell of the finer grid inherits the estimate of the reference's cell that holds it.
    cells = np.searchsorted(reference.estimate.starts, grid, side="right") - 1
    inherited = Estimate._make(field[cells] for field in reference.estimate)
    error = np.minimum(inherited.error + on_cells, largest_error(k, n))
    return inherited._replace(starts=grid, stops=np.r_[grid[1:], grid[-1]], error=error)
