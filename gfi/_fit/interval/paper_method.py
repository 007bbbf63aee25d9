"""The paper's method: Algorithm 1 on Chebyshev anchors, then Algorithm 2.

The refined method on the same anchors is far more accurate, so it serves to measure the error.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import jax
import numpy as np

from gfi import chebyshev, grassmann
from gfi._fit import model_arrays
from gfi._fit.approximation import polynomials, refinement
from gfi._fit.approximation.polynomials import Polynomial
from gfi._fit.budget import Budget
from gfi._fit.estimate import Estimate
from gfi._fit.interval import stages
from gfi._fit.interval.assemble import ModelParts
from gfi._fit.interval.reduction_result import Reduction
from gfi._fit.memo import Memo
from gfi._fit.problem import Problem
from gfi._fit.reduced_basis.frame import Frame
from gfi._fit.reduced_basis.projection import Projection
from gfi._model.frames import Frames
from gfi._numerics import linalg
from gfi._numerics.chebyshev_series import Piecewise
from gfi._numerics.error_formulas import SAMPLING_SAFETY, largest_error
from gfi._solvers import dense
from gfi.paper import algorithms

_COUNTS = (6, 12, 24, 48, 96)  # anchors to try in turn, when the caller names no number
_EXACT = 1e-12  # relative accuracy of Ṽᵀ S Ṽ, which Algorithm 2 takes as exact
_MAX_PIECES = 256


def fit(
    problem: Problem, num_anchors: int | None, base: np.ndarray | str | None, budget: Budget
) -> ModelParts:
    """Interpolate on `num_anchors` anchors, or on more and more until the tolerance holds."""
    if num_anchors:
        return _fit(problem, num_anchors, base, budget)
    tried = [_fit(problem, int(min(_COUNTS[0], budget.solves_left)), base, budget)]
    solver, tol = problem.solver, problem.tolerances.tol
    for more in _COUNTS[1:]:
        if tried[-1].converged(tol) or not budget.allows(more, 24 * solver.n * more * solver.count):
            break
        tried.append(_fit(problem, more, base, budget))
    return min(reversed(tried), key=lambda each: each.estimate.error.max())._replace(
        exhausted=budget.exhausted
    )


def _fit(problem: Problem, count: int, base: np.ndarray | str | None, budget: Budget) -> ModelParts:
    solver, interval = problem.solver, problem.subinterval
    k, tol = solver.k, problem.tolerances.tol
    anchors = stages.chebyshev_anchors(problem, count, budget)
    frame = Frame.of(anchors, problem.sampler, solver, accuracy=None, is_fixed=True)
    values = np.array([each.values for each in anchors.values()])
    scale = np.abs(values).max()
    expansion = stages.first_expansion(problem, frame.typical_gap / frame.sensitivity, budget)
    if expansion.converged:
        gap = np.ptp(values[:, k - 1 :], axis=1).min() or scale
        allowed = problem.tolerances.expansion * min(100 * _EXACT * scale / tol, gap / 250)
        expansion = stages.expand_spans(
            problem, expansion.spans, lambda *_: allowed / frame.sensitivity, budget
        )
    if isinstance(base, np.ndarray):
        frame = replace(frame, basis=frame.basis.extended(base))
    reference = stages.enrich(problem, expansion, frame, budget=budget)
    projection = reference.projection
    assert projection is not None
    rows, support = projection.rows, projection.support
    bases = np.stack([rows @ each.vectors[support, :k] for each in anchors.values()])
    given = rows @ base[support] if isinstance(base, np.ndarray) else None

    with jax.enable_x64():
        chosen = grassmann.karcher_mean(bases) if isinstance(base, str) else given
        fitted = algorithms.from_anchors(np.array(list(anchors)), bases, chosen)
        # A model stores the same polynomial Δ(t) by its Chebyshev coefficients.
        origin, extrema = np.asarray(fitted.base), polynomials.nodes(*interval, max(count, 2))
        at_extrema = chebyshev.interpolate(fitted.nodes, fitted.tangents, extrema)
        tangent = Polynomial.through(extrema, np.asarray(at_extrema))

        def basis(t: float) -> np.ndarray:
            return np.asarray(algorithms.subspace(fitted, t))

        operator = _projected_operator(projection, basis, scale, budget)
        table = _measure(reference, basis, problem.checks, solver.k, solver.n)
    # Only the span of the base and the anchors is needed, and not that of the extra vectors.
    left, sizes, _ = dense.svd(np.hstack([origin, *bases]))
    kept = left[:, sizes > _EXACT / 100]
    return ModelParts(
        Frames.of(np.array(interval), [(support, rows.T @ kept)], solver.n),
        polynomials.piecewise([replace(tangent, coefficients=kept.T @ tangent.coefficients)]),
        (kept.T @ origin)[None],
        operator,
        table,
        model_arrays.zero_level(np.r_[values[:, 0], 100 * _EXACT * scale], values, tol),
        list(anchors),
        budget.exhausted,
    )


@dataclass(frozen=True)
class _Part(refinement.Attempt):
    polynomial: Polynomial


def _projected_operator(
    projection: Projection, basis: Callable[[float], np.ndarray], scale: float, budget: Budget
) -> Piecewise:
    """Ṽ(t)ᵀ S(t) Ṽ(t), sampled finely enough to stand in for the family."""
    expansion = projection.expansion
    samples: Memo[np.ndarray] = Memo(
        lambda ts: (v.T @ each @ v for v, each in zip(map(basis, ts), projection.operators(ts)))
    )

    def attempt(start: float, stop: float, count: int) -> _Part:
        nodes = polynomials.nodes(start, stop, count)
        polynomial = Polynomial.through(nodes, np.stack(samples.at(nodes)))
        size = max(scale, polynomials.norms(polynomial.coefficients).sum()) or 1.0
        allowed = max(_EXACT * size, expansion.at(nodes[count // 2]).roughness)
        return _Part(start, stop, count, polynomial.error(kinks=0) / allowed, False, polynomial)

    most = len(expansion.spans) + _MAX_PIECES
    found = refinement.refine(
        expansion.spans, attempt, (9, 17, 33), lambda number, _: number < most and budget.allows()
    )
    return polynomials.piecewise([each.polynomial for each in found])


def _measure(
    reference: Reduction, basis: Callable[[float], np.ndarray], grid: np.ndarray, k: int, n: int
) -> Estimate:
    """The distance to the Ritz vectors of the reference, plus their own error."""
    table = reference.estimate
    grid = np.unique(np.r_[table.starts, grid])

    def distance(t: float, vectors: np.ndarray) -> float:
        true, ours = vectors[:, :k], basis(t)
        return float(linalg.projector_distance(true, ours))

    at_grid = np.array([distance(t, p.vectors) for t, p in zip(grid, reference.pairs.at(grid))])
    measured = SAMPLING_SAFETY * np.maximum(at_grid, np.r_[at_grid[1:], 0])
    cells = np.searchsorted(table.starts, grid, side="right") - 1
    table = Estimate(*(column[cells] for column in table))
    error = np.minimum(table.error + measured, largest_error(k, n))
    return table._replace(starts=grid, stops=np.r_[grid[1:], grid[-1]], error=error)
