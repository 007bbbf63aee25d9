"""Ruling out eigenvectors that the frame (the reduced basis Q) lacks altogether, on a subinterval.

Q is built from eigenvectors of the symmetric matrix S(t) at a few t. No residual shows an
eigenvector that is orthogonal to Q and comes down among the lowest k between two of those. That
happens in a separate component of the graph, or under a symmetry.

Let μ(S) be the lowest eigenvalue of S on the complement of Q. It is a concave function of S.
Suppose that *lower bounds* on μ have been verified at two parameters a and b. On the straight line
L(t) from S(a) to S(b), μ then lies above the chord of those bounds. The true S(t) differs from
L(t), which lowers the bound by some *loss*. Where the result is not well above Ritz value k, one
more lower bound is verified in between, and both halves are treated in the same way. The loss is
computed only at a few likely t, so this is a test and no proof.

`find_unseen_crossings` is a cheaper search for a related fault: an eigenvector that Q does hold,
but that dips among the lowest k only between the samples. The caller adds samples there.

`reduction.py` calls this module as its last step. The *far gap* below is the distance from Ritz
value k to the last Ritz value. `projection` holds Q and Qᵀ S(t) Q, with S approximated by
polynomials on *panels*, and `pairs` caches its Ritz pairs. The *checks* are evenly spaced test
parameters. A *sketch* is a short vector, linear in S, that has about the Frobenius norm of S.
"""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp

from gfi._fit.anchors import Solver
from gfi._fit.approximation.panels import Panel
from gfi._fit.approximation.polynomials import Span, norms
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.budget import Budget
from gfi._fit.memo import Memo, Point
from gfi._fit.reduced_basis.bounds_outside import lower_bounds_at
from gfi._fit.reduced_basis.projection import Projection, Ritz
from gfi._solvers import dense
from gfi._util import host_matrices
from gfi._util.host_matrices import Matrix, SparseMatrix
from gfi._util.parallel import WORKERS

_MARGIN = 0.5  # no eigenvalue may be missing up to this fraction of the far gap above Ritz value k


def find_unseen_crossings(
    projection: Projection[Panel], pairs: Memo[Ritz], checks: np.ndarray, budget: Budget
) -> list[float]:
    """The checks that reveal a crossing of Ritz values k and k + 1 between the samples in `pairs`.

    The middle of the gap is interpolated from those samples. A check is returned if the number of
    Ritz values below that level is not k. Counting them is cheaper than computing them.
    """
    k, samples = projection.frame.k, pairs.within(-np.inf, np.inf)
    middles = [pair.values[k - 1 : k + 1].mean() for pair in pairs.at(samples)]
    points = [t for t in checks if t not in pairs and k < projection.frame.num_pairs]
    levels = np.interp(points, samples, middles)
    return [
        t
        for t, operator, level in zip(points, projection.operators(points), levels)
        if budget.allows() and dense.count_below(operator, level) != k
    ]


def verify_no_missed_modes(
    projection: Projection[Panel],
    pairs: Memo[Ritz],
    *,
    sampler: Sampler,
    solver: Solver,
    budget: Budget,
) -> tuple[dict[Point, float], dict[Point, Span]]:
    """Verify lower bounds at more and more parameters, until they cover the whole subinterval.

    Returns:
        All lower bounds that are known, by parameter. Second, the parameters at which a bound could
        not be verified, each with the span around it that stays unverified.
    """
    frame = projection.frame
    if frame.is_complete:  # Q spans the whole space
        return frame.lower_bounds, {}
    bounds = _Bounds(projection, pairs, sampler=sampler, solver=solver, budget=budget)
    grid, lower_bounds = bounds.grid, bounds.lower_bounds
    bounds.verify([end for end in (0, len(grid) - 1) if grid[end] not in lower_bounds])
    # The frame's first eigensolves gave bounds, so some are always known.
    known = np.flatnonzero(np.isin(grid, list(lower_bounds))).tolist()
    # If an end has no bound, all from there to the nearest known bound stays unverified.
    end_spans = {grid[0]: (grid[0], grid[known[0]]), grid[-1]: (grid[known[-1]], grid[-1])}
    maybe_missing = {t: span for t, span in end_spans.items() if t not in lower_bounds}
    pending = list(itertools.pairwise(known))  # pairs of indices into the grid, with known bounds
    while pending := [(first, last) for first, last in pending if last > first + 1]:
        # If the time is up, the middle is chosen. It is not verified, and so marks the whole span.
        chosen = [bounds.weak_point(a, b) if budget.allows() else (a + b) // 2 for a, b in pending]
        cuts = [(a, index, b) for (a, b), index in zip(pending, chosen) if index is not None]
        bounds.verify([index for _, index, _ in cuts])
        pending = []
        for a, index, b in cuts:
            if grid[index] in lower_bounds:
                pending += [(a, index), (index, b)]
            else:
                maybe_missing[grid[index]] = grid[a], grid[b]
    return lower_bounds, maybe_missing


class _Bounds:
    """The lower bounds on one subinterval, and the test of the chord between two of them.

    Attributes:
        grid: the parameters at which the bound must hold, ascending. They are all those at which
            the family or the Ritz pairs have been sampled. The methods take indices into it.
        lower_bounds: the bounds that have been verified, by parameter.
    """

    def __init__(
        self,
        projection: Projection[Panel],
        pairs: Memo[Ritz],
        *,
        sampler: Sampler,
        solver: Solver,
        budget: Budget,
    ) -> None:
        self._frame, self._pairs = projection.frame, pairs
        self._sampler, self._solver, self._budget = sampler, solver, budget
        self.lower_bounds = dict(projection.frame.lower_bounds)
        with_pairs = pairs.within(-np.inf, np.inf)
        with_sketches = sampler.within(with_pairs[0], with_pairs[-1])
        self.grid = np.unique(np.r_[with_pairs, with_sketches, list(self.lower_bounds)])
        levels = [pair.level_above(solver.k, _MARGIN) for pair in pairs.at(with_pairs)]
        self._levels = np.interp(self.grid, with_pairs, levels)  # which the bound must exceed
        expansion = projection.expansion
        # Where S itself was not sampled, its polynomial supplies the sketch.
        self._sketches = np.stack(
            [
                sampler.sketches([t])[0] if t in sampler else expansion.panel_at(t).sketch(t)
                for t in self.grid
            ]
        )
        nodes = np.concatenate([panel.test_points for panel in expansion.panels])
        self._is_panel_node = np.isin(self.grid, nodes)

    def verify(self, indices: list[int]) -> None:
        """Try to verify a lower bound at each of these points, while the budget allows."""
        for first in range(0, len(indices), WORKERS):
            if self._budget.allows():
                points = self.grid[indices[first : first + WORKERS]].tolist()
                pairs = dict(zip(points, self._pairs.at(points)))
                bounds = lower_bounds_at(pairs, self._frame.basis, self._solver, self._budget)
                self.lower_bounds.update({t: b for t, b in zip(points, bounds) if b is not None})

    def weak_point(self, first: int, last: int) -> int | None:
        """Test the chord between two known bounds, at all points of the grid between them.

        Returns:
            None if it holds. Otherwise, of the points where it fails, the nearest to the middle.
        """
        grid, sketches, inner = self.grid, self._sketches, slice(first + 1, last)
        a, b = grid[first], grid[last]
        weights = (grid[inner] - a) / (b - a)
        chord = self.lower_bounds[a] + weights * (self.lower_bounds[b] - self.lower_bounds[a])
        deviations = norms(  # ‖S(t) − L(t)‖_F
            sketches[inner] - sketches[first] - np.outer(weights, sketches[last] - sketches[first])
        )
        noise = partial(self._sampler.noise, sketches[[first, last]])  # their rounding error
        headroom = chord - self._levels[inner]  # the loss that each point can bear
        margins = headroom  # what is left of that after the losses
        # A loss takes full matrices. So it is computed only where S deviates most from the line,
        # and at some interpolation nodes of each panel. A short panel marks a brief change of S,
        # which may be small beside that deviation. As a heuristic, the largest of these losses is
        # applied to every point.
        indices = [int(deviations.argmax()), *np.flatnonzero(self._is_panel_node[inner])]
        for index in dict.fromkeys(indices):
            if margins.min() < 0 or deviations[index] <= noise():
                continue
            matrices = [self._sampler.matrix(t) for t in (a, grid[inner][index], b)]
            # The fit sets `frame.energy` only if S is sparse, and a combinatorial Laplacian plus a
            # diagonal that is not negative.
            losses = _losses(
                matrices, weights[index], chord[index], is_laplacian=bool(self._frame.energy)
            )
            least_loss = np.inf
            for loss in losses:  # the second bound is only computed if the first is too large
                least_loss = min(least_loss, loss)
                if least_loss <= headroom.min():
                    break
            margins = np.minimum(margins, headroom - least_loss)
        if margins.min() >= 0:
            return None
        # w (1 − w) is largest in the middle, and the mask sets it to 0 where the chord holds.
        return first + 1 + int(np.argmax((margins < 0) * weights * (1 - weights)))


def _losses(
    matrices: list[Matrix], weight: float, lower_bound: float, *, is_laplacian: bool
) -> Iterator[float]:
    """Yield upper bounds on how far μ(S) lies below `lower_bound`, given that μ(L) does not.

    `matrices` holds A, S and B, and L is (1 − weight) A + weight B. There are two bounds:

    - By Weyl's inequality, the loss is at most ‖S − L‖. This is skipped if `is_laplacian`, which
      implies sparse matrices, because the next bound suits those better.
    - For sparse matrices, let α be the least ratio of an edge's weight in S to that in L. Then the
      loss is at most (1 − α) · lower_bound − λ_min(S − α L), with λ_min bounded by Gershgorin. If S
      and L are Laplacians, so is S − α L, and this bound does not grow with ‖S‖.
    """
    is_sparse = sp.issparse(matrices[0])
    # Sparse matrices are combined as vectors of their entries on a common pattern.
    pattern: SparseMatrix | None
    pattern, (a, middle, b) = (
        host_matrices.on_common_pattern(matrices) if is_sparse else (None, matrices)
    )
    line = (1 - weight) * a + weight * b

    def remainder(alpha: float) -> Matrix:
        """S − α L."""
        entries = middle - alpha * line
        return entries if pattern is None else host_matrices.with_entries(pattern, entries)

    if not is_laplacian:
        yield host_matrices.norm_bound(remainder(1))
    if pattern is not None:
        edges = (line != 0) & (pattern.indices != host_matrices.row_indices(pattern))
        alpha = max(0.0, float((middle[edges] / line[edges]).min())) if edges.any() else 1
        yield (1 - alpha) * lower_bound - host_matrices.gershgorin_bounds(remainder(alpha))[0]
