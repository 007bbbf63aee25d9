"""The error of a reduction along its subinterval, from samples that crowd where the gap is narrow.

The error of the Ritz vectors is about their residual divided by the *gap* between eigenvalues k and
k + 1. That gap can dip sharply between two samples, at an avoided crossing. So on each *cell*,
which reaches from one sample to the next, the least gap is predicted, and new samples are placed
there. `reduction.py` and `full_order.py` call `sample_narrow_gaps`.

A sample is a `Ritz`: the lowest Ritz pairs of the matrix S(t), a bound `scale` on ‖S‖, and three
`residual_terms` that sum up the residuals. `estimate.sum_errors` turns those and the gaps into an
error for each cell. Where the gap is below the *crossing gap*, rounding alone comes near the
tolerance, and the error is excused as that of a true crossing.

The prediction models the two eigenvalues as those of a 2 × 2 matrix that is linear in t. The
traceless part of that matrix is a vector in the plane. Its length is the gap, and it turns by twice
the angle between the subspaces. So the least gap is the distance from the origin to a line segment.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gfi._fit import estimate
from gfi._fit.approximation.polynomials import Span
from gfi._fit.approximation.refinement import MAX_HALVINGS
from gfi._fit.estimate import EVEN_GAP_RATIO, Cells, Estimate
from gfi._fit.interval.reduction_result import Requests
from gfi._fit.memo import Memo
from gfi._fit.problem import Problem
from gfi._fit.reduced_basis.projection import Ritz
from gfi._numerics.error_formulas import divide_by_gap
from gfi._util.host_matrices import EPS


class _Profile(NamedTuple):
    """The gap after eigenvalue k along a subinterval. Cell c starts at sample c.

    Attributes:
        samples: the gap and the residuals at the samples themselves, as cells of no width.
        cells: the least gap and the largest residuals on each cell.
        scale: a bound on ‖S‖ on each cell.
        widest: the larger of the gaps at the two ends of each cell.
        has_dip: whether the gap is clearly narrower inside the cell than at its ends.
        next_sample: the parameter in each cell at which a new sample would tell most.
        angles: the largest principal angle between the subspaces at the two ends of each cell.
    """

    samples: Cells
    cells: Cells
    scale: np.ndarray
    widest: np.ndarray
    has_dip: np.ndarray
    next_sample: np.ndarray
    angles: np.ndarray


class _LeastGap(NamedTuple):
    """The prediction for the inside of each cell."""

    gap: np.ndarray
    fraction: np.ndarray  # where to sample next, from 0 at the cell's start to 1 at its end
    has_dip: np.ndarray


def _profile(
    pairs: Memo[Ritz], spans: Sequence[Span], *, k: int, eps: float, tol: float
) -> _Profile:
    """Collect the samples in `pairs` into a profile. `eps` is the rounding unit of the family."""
    t = pairs.within(spans[0][0], spans[-1][1])
    samples = pairs.at(t)
    # Cell c reaches from sample left[c] to sample right[c]. No cell leads across a jump, so the
    # sample before a jump is a cell by itself, and so is the last sample.
    before_jumps = [stop for (_, stop), (start, _) in pairwise(spans) if stop != start]
    left = np.arange(len(t))
    is_alone = np.isin(t, [*before_jumps, spans[-1][1]])
    right = np.where(is_alone, left, left + 1)
    sample_scales = np.array([pair.scale for pair in samples])
    sample_terms = np.array([pair.residual_terms for pair in samples])
    scale = np.maximum(sample_scales, sample_scales[right])
    noise = estimate.eigenvalue_noise(scale, eps)
    crossing_gap = estimate.crossing_gap(noise, tol)
    if k < len(samples[0].values):
        gaps = np.array([pair.values[k] - pair.values[k - 1] for pair in samples])
        overlaps = [
            samples[a].vectors[:, :k].T @ samples[b].vectors[:, :k] for a, b in zip(left, right)
        ]
        # The least singular value is the cosine of the largest principal angle.
        angles = np.arccos(np.minimum(np.linalg.svdvals(overlaps)[:, -1], 1)) * (left < right)
        least = _least_gap(
            t, gaps, right=right, angles=angles, noise=noise, crossing_gap=crossing_gap
        )
    else:  # k = n, so no eigenvalue follows
        gaps, angles = np.full(len(t), np.inf), np.zeros(len(t))
        least = _LeastGap(gap=gaps, fraction=np.zeros(len(t)), has_dip=np.zeros(len(t), bool))
    return _Profile(
        samples=Cells(
            starts=t,
            stops=t,
            gap=np.maximum(gaps, crossing_gap),  # a sample on a crossing must not request anchors
            noise=noise,
            residual_terms=sample_terms,
            eps=eps,
        ),
        cells=Cells(
            starts=t,
            stops=np.r_[t[1:], t[-1]],
            gap=least.gap,
            noise=noise,
            residual_terms=np.maximum(sample_terms, sample_terms[right]),
            eps=eps,
        ),
        scale=scale,
        widest=np.maximum(gaps, gaps[right]),
        has_dip=least.has_dip,
        next_sample=t + least.fraction * (t[right] - t),
        angles=angles,
    )


class GapEstimates(NamedTuple):
    """The result of `sample_narrow_gaps`."""

    estimate: Estimate  # the error of the Ritz vectors
    uninterpolated_estimate: Estimate  # likewise, with the rounding of a query that computes them
    turning: float  # the total angle by which the subspace turns
    requests: Requests  # for more vectors in the reduced basis, or a finer approximation of S


def sample_narrow_gaps(
    problem: Problem,
    pairs: Memo[Ritz],
    *,
    spans: Sequence[Span],
    expansion_error: Callable[[float, float], float],
    requests_of: Callable[[Estimate], Requests],
    proceed: Callable[[], bool],
    add_samples: bool = True,
) -> GapEstimates:
    """Add samples until each cell meets the reduction's tolerance, or has a nearly constant gap.

    Cells with a dip of the gap come first. After those, the search stops early if the error at the
    samples calls for a larger basis or a finer approximation of S, which would outdate further
    samples. It also stops when the budget runs out.

    Args:
        problem: the problem on one subinterval.
        pairs: the Ritz pairs. It must hold those at the ends of `spans`, and gains the new samples.
        spans: the subinterval, cut at the jumps of the family.
        expansion_error: takes two parameters, and returns the largest error in S between them.
        requests_of: returns what an estimate asks of the next pass.
        proceed: says whether the budget allows a few more samples.
        add_samples: False to estimate the error from the existing samples alone.
    """
    k, tol, limit = problem.k, problem.tol, problem.tolerances.reduction

    def sum_errors(
        cells: Cells, query_rounding: np.ndarray | float = 0.0, speed: np.ndarray | float = 0.0
    ) -> Estimate:
        errors = np.array([expansion_error(*ends) for ends in zip(cells.starts, cells.stops)])
        return estimate.sum_errors(
            cells,
            k=k,
            n=problem.n,
            expansion_error=errors,
            query_rounding=query_rounding,
            speed=speed,
        )

    for rounds_left in range(MAX_HALVINGS, -1, -1):
        profile = _profile(pairs, spans, k=k, eps=problem.sampler.eps, tol=tol)
        cells = profile.cells
        cell_errors = sum_errors(cells)
        is_new = np.array([t not in pairs for t in profile.next_sample])
        is_uneven = profile.widest > EVEN_GAP_RATIO * cells.gap
        unresolved = (cell_errors.error > limit) & is_new & is_uneven & add_samples
        dips = unresolved & profile.has_dip
        if not dips.any():
            requests = requests_of(sum_errors(profile.samples))
            if requests.any:
                break
        # A cell need not be resolved if its gaps are below the crossing gap, or within 10% of it.
        sloping = unresolved & (profile.widest > 1.1 * estimate.crossing_gap(cells.noise, tol))
        new_samples = profile.next_sample[dips if dips.any() else sloping]
        if not (new_samples.size and rounds_left and proceed()):
            requests = requests_of(cell_errors)
            break
        pairs.fill(new_samples, proceed)

    # A query that solves the small eigenproblem rounds both its matrix and t.
    rounding = estimate.QUERY_ROUNDING * estimate.model_eps() * profile.scale
    return GapEstimates(
        estimate=cell_errors,
        uninterpolated_estimate=sum_errors(
            cells, query_rounding=rounding, speed=_speeds(profile, spans)
        ),
        turning=float(profile.angles.sum()),
        requests=requests,
    )


def _speeds(profile: _Profile, spans: Sequence[Span]) -> np.ndarray:
    """The highest speed of the subspace on each cell, times the width of the span that holds it."""
    cells = profile.cells
    # Within a cell, the subspace turns fastest where the gap is least. So its mean speed is scaled
    # by the widest gap over the least. The limits with EPS only keep the numbers finite.
    steepness = np.minimum(divide_by_gap(np.minimum(profile.widest, 1 / EPS), cells.gap), 1 / EPS)
    speed = profile.angles * steepness / np.maximum(cells.stops - cells.starts, EPS**2)
    starts, stops = np.transpose(spans)
    span_of_cell = np.searchsorted(starts, cells.starts, side="right") - 1
    return speed * (stops - starts)[span_of_cell]


def _least_gap(
    t: np.ndarray,
    gaps: np.ndarray,
    *,
    right: np.ndarray,
    angles: np.ndarray,
    noise: np.ndarray,
    crossing_gap: np.ndarray | float,
) -> _LeastGap:
    """Predict the least gap inside each cell, and choose where to sample it.

    Args:
        t: the samples, ascending.
        gaps: the gap at each sample.
        right: the index of the sample at the right end of each cell.
        angles: the angle by which the subspace turns across each cell.
        noise: the rounding error of the eigenvalues.
        crossing_gap: the gap below which an error is put down to rounding.
    """
    # The 2 × 2 model, in the complex plane: a segment from `gaps` to `gaps + step`. It is nearest
    # to the origin at the fraction `nearest` of its length.
    step = gaps[right] * np.exp(2j * angles) - gaps
    nearest = np.clip(-gaps * step.real / np.maximum(np.abs(step) ** 2, np.finfo(float).tiny), 0, 1)
    least = np.abs(gaps + nearest * step)
    low, high = np.sort([gaps, gaps[right]], axis=0)
    has_dip = (least < low / EVEN_GAP_RATIO) & (low > noise / 2)
    # A dip is sampled at its bottom. Any other cell is sampled where the gap reaches
    # `crossing_gap`, if it starts well below that, or else the geometric mean of its two ends.
    wanted = np.where(low < crossing_gap / EVEN_GAP_RATIO, crossing_gap, np.sqrt(low * high))
    on_slope = np.clip((wanted - low) / (high - low + noise), 0, 0.5)
    from_low_end = np.where(has_dip, np.minimum(nearest, 1 - nearest), on_slope)
    fraction = np.where(gaps < gaps[right], from_low_end, 1 - from_low_end)

    # Two crossings in one cell leave no angle between its ends. To see them, a parabola is put
    # through each sample whose gap is below those of both neighbours.
    minima = np.flatnonzero((gaps[1:-1] < gaps[:-2]) & (gaps[1:-1] < gaps[2:])) + 1
    minima = minima[(right[minima - 1] == minima) & (right[minima] > minima)]  # not beside a jump
    before, after = t[minima] - t[minima - 1], t[minima + 1] - t[minima]
    down, up = (gaps[minima - 1] - gaps[minima]) / before, (gaps[minima + 1] - gaps[minima]) / after
    curvature = (down + up) / (before + after)
    slope = (up * before - down * after) / (before + after)
    offset = -slope / (2 * curvature + np.finfo(float).tiny / EPS)  # from the sample to the vertex
    cell = minima - (offset < 0)  # the cell that holds the vertex
    lowest = np.maximum(gaps[minima] + slope * offset / 2, 0)  # the gap there
    # Where the parabola predicts a clearly narrower gap, it overrules the 2 × 2 model.
    deeper = (lowest < least[cell] / EVEN_GAP_RATIO) & (gaps[minima] > noise[minima])
    least[cell[deeper]] = lowest[deeper]
    has_dip[cell[deeper]] = True
    fraction[cell[deeper]] = np.where(offset < 0, 1 + offset / before, offset / after)[deeper]
    return _LeastGap(least, fraction, has_dip)
