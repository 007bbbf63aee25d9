"""The directions in which the subspace moves, which a frame needs for derivatives in t.

A frame that holds the subspace to `tol` may lack them altogether, if the subspace turns by less
than that. So the derivative has a residual of its own, which is measured against its speed.
For Ritz pairs (Θ, V), that residual is S′ V + S V′ − V′ Θ − V (Vᵀ S′ V).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gfi._fit.anchors import Solver
from gfi._fit.approximation.refinement import halve
from gfi._fit.budget import Budget
from gfi._fit.estimate import EIGENVALUE_ROUNDING
from gfi._fit.memo import Memo, Point
from gfi._fit.reduced_basis.projection import Projection, Projector, Ritz
from gfi._numerics import linalg
from gfi._numerics.error_formulas import residual_terms
from gfi._util.host_matrices import EPS

_CLOSED = 0.01  # of the far gap: the derivative is not followed across a narrower gap
_STILL = 1e-10  # of ‖S′‖ over the far gap: a subspace that is slower than this stands still
_TRIES = 2  # corrections at one point. A subspace that stands still never passes.


class Motion(NamedTuple):
    """The Ritz pairs of H, and how the lowest k of them, V, change with each parameter."""

    values: np.ndarray
    vectors: np.ndarray
    tangents: np.ndarray  # (d, r, k): V′, orthogonal to V
    mixing: np.ndarray  # (d, k, k): Vᵀ H′ V
    noise: np.ndarray  # (d,): the error that rounding leaves in V′

    @classmethod
    def of(cls, operator: np.ndarray, slopes: np.ndarray, k: int, count: int) -> "Motion":
        """By first-order perturbation theory, from H and each H′. It keeps `count` pairs."""
        values, vectors = np.linalg.eigh(operator)
        change = vectors.T @ (slopes @ vectors[:, :k])
        apart = np.maximum(values[k:, None] - values[:k], EPS * np.abs(values).max() or 1.0)
        tangents = -vectors[:, k:] @ (change[:, k:] / apart)
        sizes = np.abs(slopes).sum(axis=2).max(axis=1)
        noise = EIGENVALUE_ROUNDING * EPS * sizes / apart.min(initial=np.inf)
        return cls(values[:count], vectors[:, :count].copy(), tangents, change[:, :k], noise)

    @property
    def has_gap(self) -> bool:
        """Whether a gap follows Ritz value k that is wide enough for a derivative to be of use."""
        beyond = self.values[self.mixing.shape[1] - 1 :]
        rounding = EIGENVALUE_ROUNDING * EPS * np.abs(self.values).max()
        return len(beyond) > 1 and beyond[1] - beyond[0] > _CLOSED * np.ptp(beyond) + rounding

    @property
    def speeds(self) -> np.ndarray:
        return np.linalg.norm(self.tangents, axis=(1, 2))


def places_to_test(
    pairs: Memo[Ritz], ends: np.ndarray, k: int, aim: float, budget: Budget
) -> list[float]:
    """Where to test the derivative in one parameter, given the anchors and the `ends` of panels.

    An error that vanishes at two ends and reaches e between them has a slope of about 4 e over the
    width, near those ends. No test is needed where that is well below `aim` times the speed.
    """
    points = []
    for start, stop in pairwise(ends.tolist()):
        if not budget.allows():
            break
        found = pairs.at([start, halve(start, stop)[0], stop])
        bases = np.stack([pair.vectors[:, :k] for pair in found])
        if 4 * max(pair.outside_angle for pair in found) > aim * angles(bases).min():
            points += [start + (stop - start) / 10, stop - (stop - start) / 10]
    return points


def angles(bases: np.ndarray) -> np.ndarray:
    """‖sin Θ‖_F from each basis of a stack to the next."""
    before, after = bases[:-1], bases[1:]
    return np.linalg.norm(linalg.outside_span(before, after), axis=(1, 2))


def enrich(
    projection: Projection,
    projector: Projector,
    solver: Solver,
    points: Sequence[Point],
    aim: float,
    budget: Budget,
) -> Projection:
    """Extend the frame until the derivatives at `points` have the relative error `aim`."""
    if projection.frame.is_complete:
        return projection
    budget.show("following the derivative")
    tries = dict.fromkeys(points, 0)
    pending = list(tries)
    while pending and budget.allows():
        frame = projection.frame
        # A correction helps at other points too, so all that still fail are measured again.
        found = dict(zip(pending, solver.map(partial(_measure, projection), pending)))
        pending = [t for t in pending if found[t][1].max() > aim and tries[t] < _TRIES]
        if pending:
            worst = max(pending, key=lambda t: (found[t][1].max(), t))
            motion, relative = found[worst]
            if not budget.allows(0, projection.nbytes(motion.tangents[0].shape[1] * len(relative))):
                break
            vectors = _corrections(projection, solver, worst, motion, relative > aim)
            basis = frame.basis.extended(vectors, aim / 10)
            projection = projector(replace(frame, basis=basis), projection)
            tries[worst] += 1
    return projection


def _measure(projection: Projection, t: Point) -> tuple[Motion, np.ndarray]:
    """The derivative at `t`, and an estimate of its relative error for each parameter."""
    frame, slopes, projected = projection.frame, projection.slopes(t), projection.at(t)
    k, probed = frame.k, frame.basis.probed
    rows = len(probed)
    motion = Motion.of(projected[rows:], slopes[:, rows:], k, frame.count)
    vectors, tangents = motion.vectors[:, :k], motion.tangents
    residuals = slopes[:, :rows] @ vectors + projected[:rows] @ tangents
    residuals -= probed @ (tangents * motion.values[:k] + vectors @ motion.mixing)
    if not motion.has_gap:
        return motion, np.zeros(len(slopes))
    far = motion.values[-1] - motion.values[k - 1]
    speeds = np.maximum(
        motion.speeds, _STILL * projection.slope_scales(t) / far + np.finfo(float).tiny
    )
    padded = np.pad(residuals / speeds[:, None, None], [(0, 0), (0, 0), (0, frame.count - k)])
    return motion, np.array([residual_terms(motion.values, r, frame.shift, k)[0] for r in padded])


def _corrections(
    projection: Projection, solver: Solver, t: Point, motion: Motion, chosen: np.ndarray
) -> np.ndarray:
    """What the true derivatives in the `chosen` parameters add, side by side, over their norms."""
    motion = motion._replace(tangents=motion.tangents[chosen], mixing=motion.mixing[chosen])
    expansion, k = projection.expansion, solver.k
    (lifted,) = projection.frame.basis.lift([np.hstack([motion.vectors, *motion.tangents])])
    vectors, tangents = np.hsplit(lifted, [len(motion.values)])
    tangents = np.stack(np.hsplit(tangents, len(motion.tangents)))
    matrix, panel = solver.matrix(t), expansion.at(t)
    residuals = np.stack([matrix @ each for each in tangents])
    residuals -= tangents * motion.values[:k] + vectors[:, :k] @ motion.mixing
    for key, slopes in zip(panel.terms, panel.slopes(t)[chosen].T):
        residuals += slopes[:, None, None] * (expansion.matrix(key) @ vectors[:, :k])
    pairs = motion.values, vectors
    corrections = np.stack([solver.solve_outside(matrix, pairs, each) for each in residuals])
    sizes = np.linalg.norm(tangents - corrections, axis=(1, 2), keepdims=True)
    return np.hstack(list(corrections / np.where(sizes > 0, sizes, 1)))
