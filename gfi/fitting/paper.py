"""The paper's method: Algorithm 1 on Chebyshev anchors, then Algorithm 2.

The refined method on the same anchors is far more accurate, so it serves to measure the error.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import jax
import numpy as np

from gfi import chebyshev, grassmann
from gfi.fitting import estimate, segments
from gfi.fitting.assemble import Parts
from gfi.fitting.estimate import Estimate
from gfi.fitting.pieces import Piece
from gfi.fitting.problem import Problem
from gfi.fitting.refined import FrameFit
from gfi.fitting.segments import Polynomial, Samples, Segment
from gfi.model import Piecewise
from gfi.solvers import dense

_COUNTS = (6, 12, 24, 48, 96)  # anchors to try in turn, when the caller names no number
_EXACT = 1e-12  # relative accuracy of Ṽᵀ S Ṽ, which Algorithm 2 takes as exact
_MAX_PIECES = 256
_CELLS = 8  # parameters for each anchor at which the error is measured, beside the checks


def anchor_parameters(count: int, interval: segments.Span) -> np.ndarray:
    """`gfi.chebyshev.nodes`, in float64 whatever JAX's precision."""
    with jax.enable_x64():
        return np.asarray(chebyshev.nodes(count, interval))


def fit(problem: Problem, num_anchors: int | None, base: np.ndarray | None) -> Parts:
    """Interpolate on `num_anchors` anchors, or on more and more until the tolerance holds."""
    budget, n = problem.sampler.budget, problem.sampler.n
    if num_anchors:
        return _fit(problem, num_anchors, base)
    count = min(_COUNTS[0], budget.max_solves)
    tried = {count: _fit(problem, count, base)}
    for more in _COUNTS[1:]:
        converged = not tried[count].estimate.crossings(problem.tol)[1].any()
        if converged or not budget.allows(more, 24 * n * more * problem.anchors.count):
            break
        count, tried[more] = more, _fit(problem, more, base)
    count = min(reversed(tried), key=lambda each: tried[each].estimate.error.max())
    problem.anchors.parameters[:] = anchor_parameters(count, problem.interval).tolist()
    return tried[count]


def _fit(problem: Problem, count: int, base: np.ndarray | None) -> Parts:
    k, nodes = problem.k, anchor_parameters(count, problem.interval)
    problem.anchors.parameters.clear()
    search = FrameFit(replace(problem, tol=problem.tol / 4), nodes, 0.0)
    scale = max(np.abs(each.values).max() for each in search.first)
    if search.surveyed:
        gap = min(np.ptp(each.values[k - 1 :]) for each in search.first) or scale
        search.refine_survey(lambda *_: min(100 * _EXACT * scale, problem.tol * gap / 1000))
    if base is not None:
        search.frame.basis.extend(base)
    reference = search.fixed()
    rows = search.frame.basis.rows
    bases = np.stack([rows @ each.vectors[:, :k] for each in search.first])
    origin = bases[count // 2] if base is None else rows @ base

    with jax.enable_x64():
        tangents = np.stack([grassmann.log(origin, each) for each in bases])
        extrema = segments.nodes(*problem.interval, max(count, 2))
        tangent = Polynomial.through(
            extrema, np.asarray(chebyshev.interpolate(nodes, tangents, extrema))
        )

        def basis(t: float) -> np.ndarray:
            return np.asarray(grassmann.exp(origin, tangent(t)))

        operator = _projected_operator(problem, search, basis, scale)
        table = _measure(problem, reference.pieces, reference.estimate, basis, count)
    # Only the span of the base and the anchors is needed, and not that of the extra vectors.
    left, sizes, _ = dense.svd(np.hstack([origin, *bases]))
    kept = left[:, sizes > _EXACT / 100]
    tangent.coefficients = kept.T @ tangent.coefficients
    subspace = segments.piecewise([tangent])
    return Parts(rows.T @ kept, subspace, (kept.T @ origin)[None], operator, table)


def _projected_operator(
    problem: Problem, search: FrameFit, basis: Callable[[float], np.ndarray], scale: float
) -> Piecewise:
    """Ṽ(t)ᵀ S(t) Ṽ(t), sampled finely enough to stand in for the family."""

    def project(t: float) -> np.ndarray:
        vectors = basis(t)
        return vectors.T @ search.frame.operator(t) @ vectors

    samples = Samples(partial(map, project))

    def attempt(start: float, stop: float, count: int) -> _Part:
        nodes = segments.nodes(start, stop, count)
        polynomial = Polynomial.through(nodes, np.stack(samples.at(nodes)))
        panel = search.survey.at(nodes[count // 2])
        size = max(scale, segments.norms(polynomial.coefficients).sum()) or 1.0
        allowed = max(_EXACT * size, panel.error)
        return _Part(start, stop, count, polynomial.error(kinks=0) / allowed, False, polynomial)

    spans = search.survey.spans
    found = segments.refine(
        spans,
        attempt,
        (9, 17, 33),
        lambda number: number < len(spans) + _MAX_PIECES and problem.sampler.budget.allows(),
    )
    return segments.piecewise([each.polynomial for each in found])


@dataclass
class _Part(Segment):
    polynomial: Polynomial


def _measure(
    problem: Problem,
    pieces: list[Piece],
    table: Estimate,
    basis: Callable[[float], np.ndarray],
    count: int,
) -> Estimate:
    """The distance to the reference model, plus the error of that model."""
    k, starts = problem.k, [piece.start for piece in pieces]
    fine = np.r_[problem.checks, segments.nodes(*problem.interval, _CELLS * count)]
    grid = np.unique(np.r_[table.starts, fine, table.stops[-1]])

    def distance(t: float) -> float:
        piece = pieces[np.searchsorted(starts, t, side="right") - 1]
        lowest = np.linalg.eigh(piece.operator(t))[1][:, :k]
        true, ours = np.linalg.qr(piece.basis(t) @ lowest)[0], basis(t)
        return 2**0.5 * float(np.linalg.norm(ours - true @ (true.T @ ours)))

    at_grid = np.array([distance(t) for t in grid])
    # The end of the interval is a cell of its own, for a family may jump there.
    cells = np.searchsorted(table.starts, grid, side="right") - 1
    measured = estimate.BETWEEN * np.maximum(at_grid, np.r_[at_grid[1:], 0])
    table = Estimate(*(column[cells] for column in table))
    error = np.minimum(table.error + measured, estimate.largest_error(k, problem.sampler.n))
    return table._replace(starts=grid, stops=np.r_[grid[1:], grid[-1]], error=error)
