"""Interpolation: from a reduction to polynomial pieces of its subspace (Algorithm 1)."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gfi.fitting import estimate, refinement
from gfi.fitting.budget import Budget
from gfi.fitting.estimate import Estimate
from gfi.fitting.expansion import breakpoints
from gfi.fitting.expansion.sampler import Sampler
from gfi.fitting.interpolation import pieces
from gfi.fitting.interpolation.pieces import Piece
from gfi.fitting.reduction.projection import Ritz
from gfi.fitting.reduction.result import Needs, Reduction
from gfi.fitting.tolerance import Shares

_CROWDED = 50  # with more spans than this, pieces get fewer nodes, to keep the model small


class Interpolation(NamedTuple):
    """Pieces in the coordinates of a reduction's frame, and their error with its own."""

    reduction: Reduction
    pieces: list[Piece]
    estimates: list[Estimate]  # one for each piece
    needs: Needs
    spent: str | None


def interpolate(
    reduction: Reduction, sampler: Sampler, k: int, shares: Shares, budget: Budget
) -> Interpolation:
    """Pieces through the reduction's eigenpairs, checked at every other sample."""
    pairs, projection, spans = reduction.pairs, reduction.projection, reduction.spans
    counts = pieces.NODES[:-1] if len(spans) > _CROWDED else pieces.NODES
    node_bytes = pairs(spans[0][0]).vectors.nbytes

    def tolerance(found: list[Ritz], t: float) -> float:
        if projection is None:
            return shares.pieces_of_exact
        # There is no use in interpolating far better than the samples are known.
        widest = max(np.ptp(pair.values[k - 1 : k + 1]) for pair in found)
        expanded = projection.error(t) / widest / 10 if widest else 0
        lost = min(pair.error(k) for pair in found[:: len(found) // 4 + 1]) / 1000
        return shares.pieces * max(1, lost / shares.tol, expanded / shares.tol)

    def proceed(number: int, done: float) -> bool:
        budget.show("interpolating", done)
        nbytes = node_bytes * (len(pairs) + 4 * number * counts[-1])
        return budget.allows(0 if projection else 2 * counts[1], nbytes)

    # A projection is smooth on each panel. The family itself may have kinks that nothing found yet.
    roughness = (lambda _: 0.0) if projection else sampler.roughness
    split = refinement.halve if projection else partial(breakpoints.split, sampler, shares.tol)
    attempt = partial(pieces.attempt, pairs, k, tolerance, shares.slope, roughness, sampler.eps)
    before = len(pairs) if projection else 0  # exact samples are dear, so all of them count
    found = refinement.refine(spans, attempt, counts, proceed, split, lambda: len(pairs) - before)

    def tabulate(piece: Piece) -> Estimate:
        error = projection.error(refinement.halve(piece.start, piece.stop)[0]) if projection else 0
        return piece.tabulate(pairs, error, sampler.n, sampler.eps)

    tables = [tabulate(piece) for piece in found]
    needs = Needs()
    if projection:
        needs = Needs.of(estimate.joined(tables), shares.fit, projection.frame, shares)
    tables = [table.in_doubt(reduction.doubts, k, sampler.n) for table in tables]
    return Interpolation(reduction, found, tables, needs, reduction.spent or budget.spent)


def pays(reductions: Sequence[Reduction], num_queries: float, tol: float, n: int) -> bool:
    """Whether the queries would cost more, each solving its own eigenproblem, than the pieces.

    A rule of thumb: each digit takes a few samples for each span, and for each radian that the
    subspace turns. A sample costs as much as a query, unless that solves a large graph densely.
    """
    samples = -np.log10(tol) * sum(2 * len(each.spans) + 5 * each.turning for each in reductions)
    whole = any(each.projection is None for each in reductions)
    return num_queries * (max(1, (n / 500) ** 2) if whole else 1) > samples
