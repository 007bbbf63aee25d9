"""Interpolation: from a reduction to polynomial pieces of its subspace (Algorithm 1)."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gfi._fit.approximation import breakpoints, refinement
from gfi._fit.budget import Budget
from gfi._fit.estimate import Estimate
from gfi._fit.interval import pieces
from gfi._fit.interval.pieces import Piece
from gfi._fit.interval.reduction_result import Reduction
from gfi._fit.problem import Problem


class Interpolation(NamedTuple):
    """Pieces in the coordinates of a frame, with estimates that include the reduction's error."""

    reduction: Reduction
    pieces: list[Piece]
    estimates: list[Estimate]  # one for each piece
    exhausted: str | None


def interpolate(problem: Problem, reduction: Reduction, budget: Budget) -> Interpolation:
    """Pieces through the reduction's eigenpairs, checked at every other sample."""
    sampler, k, tolerances = problem.sampler, problem.solver.k, problem.tolerances
    pairs, projection, spans = reduction.pairs, reduction.projection, reduction.spans
    counts, node_bytes = pieces.NODES, pairs(spans[0][0]).vectors.nbytes

    def proceed(number: int, done: float) -> bool:
        budget.show("interpolating", done)
        nbytes = node_bytes * (len(pairs) + 4 * number * counts[-1])
        return budget.allows(0 if projection else 2 * counts[1], nbytes)

    # A projection is smooth on each panel. The family itself may have kinks that nothing found yet.
    roughness = (lambda _: 0.0) if projection else sampler.roughness
    split = refinement.halve if projection else partial(breakpoints.split, sampler)
    allowed = tolerances.pieces if projection else tolerances.pieces_of_exact
    attempt = partial(
        pieces.attempt, pairs, k, allowed, tolerances.derivative, roughness, sampler.eps
    )
    found = refinement.refine(spans, attempt, counts, proceed, split, lambda: len(pairs))

    def tabulate(piece: Piece) -> Estimate:
        error = projection.error(piece.start, piece.stop) if projection else 0
        table = piece.tabulate(pairs, error, sampler.n, sampler.eps)
        return table.with_unverified(reduction.unverified, k, sampler.n)

    tables = [tabulate(piece) for piece in found]
    return Interpolation(reduction, found, tables, reduction.exhausted or budget.exhausted)


def is_worthwhile(reductions: Sequence[Reduction], num_queries: float, tol: float, n: int) -> bool:
    """Whether the queries would cost more, each solving its own eigenproblem, than the pieces.

    A rule of thumb: each digit takes a few samples for each span, and for each radian that the
    subspace turns. A sample costs as much as a query, unless that solves a large graph densely.
    """
    samples = -np.log10(tol) * sum(2 * len(each.spans) + 5 * each.turning for each in reductions)
    is_full_order = any(each.projection is None for each in reductions)
    return num_queries * (max(1, (n / 500) ** 2) if is_full_order else 1) > samples
