"""The search for eigenvectors that the frame lacks altogether.

A residual cannot see an eigenvector that is orthogonal to the frame and comes down between two
anchors, as happens in a separate component or under a symmetry. But the lowest eigenvalue of S
outside the frame is concave in S. Between two parameters where it is known, it lies above their
chord, less what S(t) itself falls short of its chord. Where that bound is too weak, the
solver looks at S(t) itself.
"""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from gfi._fit.anchors import Solver
from gfi._fit.approximation.polynomials import Span, norms
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.budget import Budget
from gfi._fit.memo import Memo
from gfi._fit.reduced_basis.bounds_outside import level, lower_bounds_at
from gfi._fit.reduced_basis.projection import Projection, Ritz
from gfi._solvers import dense
from gfi._util import host_matrices
from gfi._util.host_matrices import Matrix
from gfi._util.parallel import WORKERS

_LEVEL = 0.5  # of the far gap: no eigenvalue below this may be missing


def miscounted(
    projection: Projection, pairs: Memo[Ritz], checks: np.ndarray, budget: Budget
) -> list[float]:
    """The checks at which the number of Ritz values below the middle of the gap is not k.

    That middle is interpolated from the samples, so such a check reveals a crossing between them.
    """
    k, samples = projection.frame.k, pairs.within(-np.inf, np.inf)
    middles = [pair.values[k - 1 : k + 1].mean() for pair in pairs.at(samples)]
    points = [t for t in checks if t not in pairs and k < projection.frame.count]
    rows = zip(points, projection.operators(points), np.interp(points, samples, middles))
    return [t for t, each, level in rows if budget.allows() and dense.count_below(each, level) != k]


def verify_no_missed_modes(
    projection: Projection, pairs: Memo[Ritz], sampler: Sampler, solver: Solver, budget: Budget
) -> tuple[dict[float, float], dict[float, Span]]:
    """Verify lower_bounds until they bound the eigenvalues outside the frame along the whole subinterval.

    Returns:
        The lower_bounds that are known, and for each t at which none could be verified, the span around
        it that stays unverified.
    """
    frame, expansion = projection.frame, projection.expansion
    if frame.is_complete:
        return frame.lower_bounds, {}
    lower_bounds = dict(frame.lower_bounds)
    points = pairs.within(-np.inf, np.inf)
    checks = np.unique(np.r_[points, sampler.within(points[0], points[-1]), list(lower_bounds)])
    levels = np.interp(checks, points, [level(pair, solver.k, _LEVEL) for pair in pairs.at(points)])
    sketches = np.stack(
        [sampler.sketches([t])[0] if t in sampler else expansion.at(t).sketch(t) for t in checks]
    )
    # Short panels mark events, which can be small beside the change of the whole matrix.
    marks = [panel.test_points for panel in expansion.panels]
    marked = np.isin(checks, np.concatenate(marks))

    def verify(indices: list[int]) -> None:
        for first in range(0, len(indices), WORKERS):
            if budget.allows():
                points = checks[indices[first : first + WORKERS]].tolist()
                found = lower_bounds_at(
                    dict(zip(points, pairs.at(points))), projection, solver, budget
                )
                lower_bounds.update({t: each for t, each in zip(points, found) if each is not None})

    def weakest(first: int, last: int) -> int | None:
        """The check between two known ones at which the bound fails worst, if it fails."""
        a, b, inner = checks[first], checks[last], slice(first + 1, last)
        weights = (checks[inner] - a) / (b - a)
        chord = lower_bounds[a] + weights * (lower_bounds[b] - lower_bounds[a])
        bends = norms(
            sketches[inner] - sketches[first] - np.outer(weights, sketches[last] - sketches[first])
        )
        margins = spare = chord - levels[inner]
        for index in dict.fromkeys([int(bends.argmax()), *np.flatnonzero(marked[inner])]):
            if margins.min() < 0 or bends[index] <= sampler.noise(sketches[[first, last]]):
                continue
            three = [sampler.matrix(t) for t in (a, checks[inner][index], b)]
            best = np.inf
            for loss in _losses(three, weights[index], chord[index], bool(frame.energy)):
                if (best := min(best, loss)) <= spare.min():
                    break
            margins = np.minimum(margins, spare - best)
        if margins.min() >= 0:
            return None
        return first + 1 + int(np.argmax((margins < 0) * weights * (1 - weights)))

    verify([end for end in (0, len(checks) - 1) if checks[end] not in lower_bounds])
    known = np.flatnonzero(np.isin(checks, list(lower_bounds))).tolist()
    ends = {checks[0]: checks[[0, known[0]]], checks[-1]: checks[[known[-1], -1]]}
    maybe_missing = {t: tuple(span) for t, span in ends.items() if t not in lower_bounds}
    pending = list(itertools.pairwise(known))
    while pending := [(first, last) for first, last in pending if last > first + 1]:
        chosen = [weakest(*each) if budget.allows() else sum(each) // 2 for each in pending]
        cuts = [(a, index, b) for (a, b), index in zip(pending, chosen) if index is not None]
        verify([index for _, index, _ in cuts])
        failed = [cut for cut in cuts if checks[cut[1]] not in lower_bounds]
        maybe_missing |= {checks[index]: (checks[a], checks[b]) for a, index, b in failed}
        pending = [half for cut in cuts if cut not in failed for half in itertools.pairwise(cut)]
    return lower_bounds, maybe_missing


def _losses(
    three: list[Matrix], weight: float, lower_bound: float, laplacian: bool
) -> Iterator[float]:
    """Upper bounds on how far the lowest eigenvalue of S outside the frame lies below `lower_bound`.

    They hold if that of the matrix L does not lie below it.

    The `three` matrices are A, S and B, and L is (1 − weight) A + weight B. By Weyl the loss is at
    most ‖S − L‖. For a Laplacian, α L with the smallest ratio α of the edge weights leaves a
    Laplacian, and so loses nothing to the scale of S.
    """
    is_sparse = sp.issparse(three[0])
    pattern, (a, middle, b) = host_matrices.on_common_pattern(three) if is_sparse else (None, three)
    line = (1 - weight) * a + weight * b

    def less(ratio: float) -> Matrix:
        rest = middle - ratio * line
        return host_matrices.filled(pattern, rest) if is_sparse else rest

    if not laplacian:
        yield host_matrices.norm_bound(less(1))
    if pattern is not None:
        edges = (line != 0) & (pattern.indices != host_matrices.row_indices(pattern))
        ratio = max(0.0, float((middle[edges] / line[edges]).min())) if edges.any() else 1
        yield (1 - ratio) * lower_bound - host_matrices.gershgorin(less(ratio))[0]
