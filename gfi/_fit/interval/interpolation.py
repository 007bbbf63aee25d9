"""The third stage on a subinterval: fitting polynomial pieces to the eigenpairs of a reduction.

A reduction gives Ritz pairs at any t, but each takes an eigenproblem of the size of the reduced
basis (the *frame*). Interpolating them, as in the paper's Algorithm 1, leaves a query with a
problem of about size k. This module refines the pieces from `pieces.py` until they are accurate,
and predicts whether that is worth the work.

A *piece* holds the polynomials for one short span. The reduction's `pairs` caches the eigenpairs of
the matrix S(t). Its `projection` is a polynomial approximation of S(t), projected on the frame. If
that is None, there is no frame, and `pairs` solves S(t) itself.
"""

from collections.abc import Callable, Sequence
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
    exhausted: str | None  # the name of the limit that cut this stage or the reduction short


def interpolate(problem: Problem, reduction: Reduction, budget: Budget) -> Interpolation:
    """Fit pieces to the eigenpairs of `reduction`, and estimate the total error on each.

    If the budget runs out, the pieces still cover the subinterval, but may miss their tolerance.
    """
    sampler, k, n, tolerances = problem.sampler, problem.k, problem.n, problem.tolerances
    pairs, projection, spans = reduction.pairs, reduction.projection, reduction.spans
    node_counts, bytes_per_sample = pieces.NODE_COUNTS, pairs(spans[0][0]).vectors.nbytes

    def proceed(num_pieces: int, done: float) -> bool:
        """Whether the budget allows one more step of the refinement."""
        budget.show("interpolating", done)
        # The cached samples, and by a rule of thumb four arrays of that size for each coefficient.
        nbytes = bytes_per_sample * (len(pairs) + 4 * num_pieces * node_counts[-1])
        # Without a frame, each new node takes an exact solve. No step adds more nodes than this.
        return budget.allows(solves=0 if projection else 2 * node_counts[1], nbytes=nbytes)

    # A projection is smooth on each span. The family itself may have kinks that were not found
    # yet. So its spans are split at those, and its `roughness` (how far it is from a polynomial)
    # counts in the error.
    split: Callable[[float, float], refinement.Cut] = (
        refinement.halve if projection else partial(breakpoints.split, sampler)
    )
    fit_piece = partial(
        pieces.fit_piece,
        pairs=pairs,
        k=k,
        tol=tolerances.pieces if projection else tolerances.pieces_of_exact,
        derivative_tol=tolerances.derivative,
        roughness=(lambda _: 0.0) if projection else sampler.roughness,
        eps=sampler.eps,
    )
    fitted = refinement.refine(
        spans, fit_piece, node_counts, proceed=proceed, split=split, num_samples=lambda: len(pairs)
    )

    def total_error(piece: Piece) -> Estimate:
        expansion_error = projection.expansion_error(piece.start, piece.stop) if projection else 0
        estimate = piece.total_error(pairs, expansion_error, n, sampler.eps)
        # Where an eigenvector may be missing from the frame, the error is the largest possible.
        return estimate.with_unverified(reduction.unverified, k, n)

    estimates = [total_error(piece) for piece in fitted]
    return Interpolation(reduction, fitted, estimates, reduction.exhausted or budget.exhausted)


def is_worthwhile(
    reductions: Sequence[Reduction], num_queries: int | None, tol: float, n: int
) -> bool:
    """Whether interpolating is cheaper than solving an eigenproblem at each of the queries.

    It always is if `num_queries` is None, which stands for very many. Otherwise a rule of thumb
    decides: each digit of `tol` takes two samples for each span, and five for each radian that the
    subspace turns. A query costs as much as a sample. But without a frame it solves the n × n
    matrix densely, which counts as (n / 500)² samples if that is more.
    """
    if num_queries is None:
        return True
    samples = -np.log10(tol) * sum(2 * len(each.spans) + 5 * each.turning for each in reductions)
    is_full_order = any(each.projection is None for each in reductions)
    return num_queries * (max(1, (n / 500) ** 2) if is_full_order else 1) > samples
