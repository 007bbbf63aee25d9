"""A smaller frame for the queries in a box. It gets the tolerance that the fit left over."""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from gfi._fit.box.reduction import Survey
from gfi._fit.budget import Budget
from gfi._fit.memo import Point
from gfi._fit.reduced_basis.projection import Projection
from gfi._fit.reduced_basis.tangents import Motion
from gfi._fit.tolerance import Tolerances
from gfi._numerics import linalg
from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._solvers import dense

_UNSEEN = 2  # rule of thumb: how much more a smaller frame may lose between the points
_ROUGHLY = 0.9  # the share of its squared norm that each higher Ritz vector must keep
_HIGHER = 30  # times tol: the weight of a higher Ritz vector, which may come down nearby


def compress(
    found: Survey,
    tested: Sequence[Point],
    moving: Sequence[Point],
    tolerances: Tolerances,
    budget: Budget,
) -> np.ndarray:
    """The fewest directions of the frame, as (r, r′), that the queries need.

    The residual overestimates the error, so the frame is larger than needed. The directions are
    singular vectors of the Ritz vectors at most of the points, and are tried at all of them. They
    also hold the derivatives at the points `moving`. And they roughly hold every Ritz vector at the
    points that were `tested` for missed eigenvectors, for the search there took those as present.
    """
    projection, k, tol = found.projection, found.projection.frame.k, tolerances.tol
    errors = np.where(found.strict_errors < tol, found.strict_errors, found.contract_errors)
    size, allowed = len(projection.rows), (tol - errors) / _UNSEEN
    if allowed.min() <= 0 or projection.frame.is_complete:
        return np.eye(size)
    pairs = found.pairs.at(found.points)
    motions = dict(zip(moving, projection.frame.basis.map(partial(_motion, projection), moving)))
    motions = {t: motion for t, motion in motions.items() if motion.has_gap}
    peaks, higher = set(found.peaks), min(1, _HIGHER * tol)
    blocks = [
        pair.vectors[:, : k + 1]
        for i, (t, pair) in enumerate(zip(found.points, pairs))
        if i % 4 or t in peaks
    ]
    present = [pair.vectors for pair in found.pairs.at(dict.fromkeys(tested))]
    blocks += [higher * vectors for vectors in present]
    blocks += [
        tol / tolerances.derivative * tangent / speed
        for motion in motions.values()
        for tangent, speed, noise in zip(
            motion.tangents, motion.speeds, motion.noise / tolerances.derivative
        )
        if speed > noise
    ]
    directions = dense.left_vectors(np.hstack(blocks))

    (panel,) = projection.expansion.panels
    each_term = projection.frame.basis.map
    terms = np.stack(
        [*each_term(lambda t: directions.T @ t @ directions, projection.stack(panel)[1])]
    )

    leading = lru_cache(1)(lambda count: terms[:, :count, :count].copy())

    def summed(weights: np.ndarray, count: int) -> np.ndarray:
        return np.tensordot(weights, leading(count), 1)

    def holds(index: int, count: int) -> bool:
        values, vectors = dense.lowest(summed(weights[index], count), k + 1)
        true, ours = pairs[index].vectors[:, :k], directions[:, :count] @ vectors
        # The error outside the lowest k + 1 vectors, and the mixing with vector k + 1.
        outside = np.linalg.norm(linalg.outside_span(ours, true))
        inside = np.linalg.norm(ours[:, k] @ true) * min(1, np.ptp(values[-2:]) / found.gaps[index])
        shift = np.abs(values - pairs[index].values[: k + 1])[-2:].max()
        return (
            SINES_TO_DISTANCE * np.hypot(outside, inside) <= allowed[index]
            and 10 * shift < found.gaps[index]
        )

    def holds_motion(t: Point, count: int) -> bool:
        true, kept = motions[t], directions[:, :count]
        operator = summed(panel.weights(np.array([t]))[0], count)
        ours = Motion.of(operator, summed(panel.slopes(t), count), k, k)
        rotation = (kept @ ours.vectors).T @ true.vectors[:, :k]
        misfit = np.linalg.norm(kept @ ours.tangents @ rotation - true.tangents, axis=(1, 2))
        return bool((misfit <= tolerances.derivative * true.speeds + true.noise).all())

    weights = panel.weights(np.array(found.points))
    tests = [partial(holds, index) for index in np.argsort(allowed)]
    tests += [partial(holds_motion, t) for t in motions]
    count, total = projection.frame.count, directions.shape[1]
    for vectors in present:
        held = np.cumsum((directions.T @ vectors) ** 2, axis=0).min(axis=1)
        count = max(count, 1 + int((held < _ROUGHLY).sum()))
    for test in tests:
        while count < total and not (budget.allows() and test(count)):
            count += 1 + count // 20
    return directions[:, :count] if count < total else np.eye(size)


def _motion(projection: Projection, t: Point) -> Motion:
    size, frame = projection.frame.size, projection.frame
    return Motion.of(
        projection.at(t)[-size:], projection.slopes(t)[:, -size:], frame.k, frame.count
    )
