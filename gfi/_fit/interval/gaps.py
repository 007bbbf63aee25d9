"""The error of a reduction over its subinterval, with samples that crowd in where the gap narrows.

Between two samples, eigenvalues k and k + 1 are taken for a 2 × 2 matrix that is linear in t. Its
traceless part is a vector in the plane whose length is the gap, and which turns by twice the
angle between the subspaces. So the least gap is the distance from the origin to a line segment.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gfi._fit import estimate
from gfi._fit.approximation.polynomials import Span
from gfi._fit.approximation.refinement import MAX_HALVINGS
from gfi._fit.estimate import EVEN_GAP_RATIO, Cells, Estimate
from gfi._fit.interval.reduction_result import Requests
from gfi._fit.memo import Memo
from gfi._fit.problem import Problem
from gfi._fit.reduced_basis.projection import Ritz
from gfi._numerics.error_formulas import ratio
from gfi._util.host_matrices import EPS


class Profile(NamedTuple):
    """The gap after eigenvalue k, at the samples and on the cells that start there."""

    samples: Cells
    cells: Cells
    widest: np.ndarray  # the larger gap at the two ends
    dips: np.ndarray  # whether the gap is least inside the cell
    split: np.ndarray  # where a new sample would tell most
    angles: np.ndarray  # by which the subspace turns


def profile(pairs: Memo[Ritz], spans: Sequence[Span], k: int, eps: float, tol: float) -> Profile:
    """From the samples so far. `eps` is the rounding unit of the family."""
    t = pairs.within(spans[0][0], spans[-1][1])
    found, left = pairs.at(t), np.arange(len(t))
    # No cell leads across a jump. The last sample is a cell of its own.
    jumps = [a[1] for a, b in zip(spans, [*spans[1:], (np.inf,)]) if a[1] != b[0]]
    right = left + ~np.isin(t, jumps)
    own = np.array([pair[2:] for pair in found])
    sizes = np.maximum(own, own[right])
    noise = estimate.noise(sizes[:, 0], eps)
    excused = estimate.excused_gap(noise, tol)
    gap = gaps = np.full(len(t), np.inf)
    angles, fractions, dips = np.zeros(len(t)), np.zeros(len(t)), np.zeros(len(t), bool)
    if k < len(found[0].values):
        gaps = np.array([pair.values[k] - pair.values[k - 1] for pair in found])
        overlaps = [
            found[a].vectors[:, :k].T @ found[b].vectors[:, :k] for a, b in zip(left, right)
        ]
        angles = np.arccos(np.minimum(np.linalg.svdvals(overlaps)[:, -1], 1)) * (left < right)
        gap, fractions, dips = _least_gap(t, gaps, right, angles, noise, excused)
    stops = np.r_[t[1:], t[-1]]
    floored = np.maximum(gaps, excused)
    return Profile(
        Cells(t, t, floored, noise, own[:, 0], own[:, 1:], eps),
        Cells(t, stops, gap, noise, sizes[:, 0], sizes[:, 1:], eps),
        np.maximum(gaps, gaps[right]),
        dips,
        t + fractions * (t[right] - t),
        angles,
    )


class GapEstimates(NamedTuple):
    """The result of `sample_narrow_gaps`. The fields are those of a `Reduction`."""

    estimate: Estimate
    uninterpolated: Estimate
    turning: float
    requests: Requests


def sample_narrow_gaps(
    problem: Problem,
    pairs: Memo[Ritz],
    *,
    spans: Sequence[Span],
    error: Callable[[float, float], float],
    requests_of: Callable[[Estimate], Requests],
    proceed: Callable[[], bool],
) -> GapEstimates:
    """Add samples until each cell meets its share of the tolerance, or has a nearly constant gap.

    Cells with a local minimum of the gap come first. After those, it stops early if the error at
    the samples calls for more anchors or a finer expansion, which would outdate further samples.

    Args:
        error: the largest error of the expansion between two parameters.
        requests_of: what an estimate asks for.
        proceed: whether the budget allows a few more samples.
    """
    sampler, k, tolerances = problem.sampler, problem.solver.k, problem.tolerances

    def tabulate(cells: Cells, stored: Any = 0.0, turn: Any = 0.0) -> Estimate:
        expanded = np.array([error(*cell) for cell in zip(cells.starts, cells.stops)])
        return estimate.tabulate(cells, expanded, stored, 0.0, 0.0, turn, k, sampler.n)

    for rounds in range(MAX_HALVINGS, -1, -1):
        found = profile(pairs, spans, k, sampler.eps, tolerances.tol)
        table, cells = tabulate(found.cells), found.cells
        rough = (table.error > tolerances.reduction) & np.array(
            [t not in pairs for t in found.split]
        )
        rough &= found.widest > EVEN_GAP_RATIO * cells.gap
        dips = rough & found.dips
        if not dips.any() and any(requests := requests_of(tabulate(found.samples))):
            break
        slopes = rough & (found.widest > 1.1 * estimate.excused_gap(cells.noise, tolerances.tol))
        new = found.split[dips if dips.any() else slopes]
        if not (new.size and rounds and proceed()):
            requests = requests_of(table)
            break
        pairs.fill(new, proceed)
    # Within a cell, the subspace turns fastest where the gap is least.
    steepness = np.minimum(ratio(np.minimum(found.widest, 1 / EPS), cells.gap), 1 / EPS)
    speed = found.angles * steepness / np.maximum(cells.stops - cells.starts, EPS**2)
    starts, stops = np.transpose(spans)
    widths = (stops - starts)[np.searchsorted(starts, cells.starts, side="right") - 1]
    rounding = estimate.QUERY_ROUNDING * estimate.model_eps() * cells.scale
    uninterpolated = tabulate(cells, rounding, speed * widths)
    return GapEstimates(table, uninterpolated, float(found.angles.sum()), requests)


def _least_gap(
    t: np.ndarray,
    gaps: np.ndarray,
    right: np.ndarray,
    angles: np.ndarray,
    noise: np.ndarray,
    excused: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The least gap on each cell, the share of it at which to sample, and whether that is a dip."""
    step = gaps[right] * np.exp(2j * angles) - gaps
    nearest = np.clip(-gaps * step.real / np.maximum(np.abs(step) ** 2, np.finfo(float).tiny), 0, 1)
    least, (low, high) = np.abs(gaps + nearest * step), np.sort([gaps, gaps[right]], axis=0)
    dips = (least < low / EVEN_GAP_RATIO) & (low > noise / 2)
    # A slope is cut where a crossing's zone ends, or else at the geometric mean of its gaps.
    wanted = np.where(low < excused / EVEN_GAP_RATIO, excused, np.sqrt(low * high))
    slope = np.clip((wanted - low) / (high - low + noise), 0, 0.5)
    from_low = np.where(dips, np.minimum(nearest, 1 - nearest), slope)
    fractions = np.where(gaps < gaps[right], from_low, 1 - from_low)

    # Two crossings in one cell leave no angle. The parabola through a sampled minimum shows them.
    inner = np.flatnonzero((gaps[1:-1] < gaps[:-2]) & (gaps[1:-1] < gaps[2:])) + 1
    inner = inner[(right[inner - 1] == inner) & (right[inner] > inner)]
    before, after = t[inner] - t[inner - 1], t[inner + 1] - t[inner]
    down, up = (gaps[inner - 1] - gaps[inner]) / before, (gaps[inner + 1] - gaps[inner]) / after
    bend, tilt = (down + up) / (before + after), (up * before - down * after) / (before + after)
    offset = -tilt / (2 * bend + np.finfo(float).tiny / EPS)
    cell, lowest = inner - (offset < 0), np.maximum(gaps[inner] + tilt * offset / 2, 0)
    deeper = (lowest < least[cell] / EVEN_GAP_RATIO) & (gaps[inner] > noise[inner])
    least[cell[deeper]], dips[cell[deeper]] = lowest[deeper], True
    fractions[cell[deeper]] = np.where(offset < 0, 1 + offset / before, offset / after)[deeper]
    return least, fractions, dips
