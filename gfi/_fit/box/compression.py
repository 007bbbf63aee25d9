"""Shrinking the frame (the reduced basis) of a box, which makes every query faster.

The frame was grown until an estimate from residuals met the tolerance. That estimate is
pessimistic, so the frame is larger than needed. Its directions are ranked by an SVD of sampled Ritz
vectors. The leading ones are taken, as many as it takes for Rayleigh-Ritz in them to stay close to
Rayleigh-Ritz in the full frame, within the tolerance that the fit left unused. `box_fit.py` calls
`compress` as its last stage.

The family is S(p) ≈ Σ_j c_j(p) S_j. A *panel* holds the weights c_j, and a `Projection` the *terms*
Qᵀ S_j Q in the frame Q. All vectors here are in the coordinates of Q. A `RitzDerivative` holds the
derivatives of the lowest k Ritz vectors in each parameter (`tangents`), and their norms (`speeds`).
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache, partial

import numpy as np

from gfi._fit.box.expansion import BoxPanel
from gfi._fit.box.reduction import ErrorSamples
from gfi._fit.budget import Budget
from gfi._fit.memo import Point
from gfi._fit.reduced_basis.projection import Projection
from gfi._fit.reduced_basis.tangents import RitzDerivative
from gfi._fit.tolerance import Tolerances
from gfi._numerics import linalg
from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._solvers import dense

_SAMPLING_SAFETY = 2  # rule of thumb: between the sampled points, the loss may be this much larger
# At a point that was tested for missed eigenvectors, each Ritz vector must keep this fraction of
# its squared norm.
_MIN_RETAINED = 0.9
_TESTED_WEIGHT = 30  # in the SVD, the Ritz vectors at such a point have this weight times `tol`


def compress(
    samples: ErrorSamples,
    tolerances: Tolerances,
    *,
    tested_points: Sequence[Point],
    derivative_points: Sequence[Point],
    budget: Budget,
) -> np.ndarray:
    """Choose few directions in the frame that still give accurate eigenvectors and derivatives.

    Args:
        samples: the frame, and its errors at the points where the smaller one is tested. Both kinds
            of error count a very narrow gap after eigenvalue k as wider, the strict ones less so.
        tolerances: the errors allowed in the eigenvectors and in their derivatives.
        tested_points: where missed eigenvectors were ruled out. That test relied on all Ritz
            vectors there, also those past the k-th, so the smaller frame must roughly contain them.
        derivative_points: where the derivatives in the parameters must stay accurate.
        budget: limits the time. If it runs out, the frame stays as it is.

    Returns:
        An (r, r′) matrix with orthonormal columns, by which to multiply the frame of r vectors. It
        is the identity if no tolerance is left, if r = n, or if all directions are needed.
    """
    projection, tol = samples.projection, tolerances.tol
    frame, k = projection.frame, projection.frame.k
    errors = np.where(samples.strict_errors < tol, samples.strict_errors, samples.promised_errors)
    allowed = (tol - errors) / _SAMPLING_SAFETY
    if allowed.min() <= 0 or frame.is_complete:
        return np.eye(frame.size)
    pairs = samples.pairs.at(samples.points)
    computed = frame.basis.map(partial(_derivative, projection), derivative_points)  # on threads
    derivatives = {t: each for t, each in zip(derivative_points, computed) if each.has_gap}
    at_tested = [pair.vectors for pair in samples.pairs.at(dict.fromkeys(tested_points))]
    directions = _rank_directions(samples, at_tested, derivatives.values(), tolerances)

    (panel,) = projection.expansion.panels
    weights = panel.weights(np.array(samples.points))
    _, in_frame = projection.stack(panel)
    terms = np.stack([*frame.basis.map(lambda term: directions.T @ term @ directions, in_frame)])
    leading_terms = lru_cache(1)(lambda size: terms[:, :size, :size].copy())

    def weighted_sum(weights: np.ndarray, size: int) -> np.ndarray:
        """The sum of the terms with these weights, projected on the first `size` directions."""
        return np.tensordot(weights, leading_terms(size), 1)

    def keeps_subspace(index: int, size: int) -> bool:
        """Whether `size` directions reproduce the subspace and the gap at one sampled point."""
        values, vectors = dense.lowest(weighted_sum(weights[index], size), k + 1)
        full, truncated = pairs[index].vectors[:, :k], directions[:, :size] @ vectors
        gap = samples.strict_gaps[index]
        # The error has a part outside the lowest k + 1 vectors, and a mixing with vector k + 1. The
        # latter is discounted where the true gap is narrower than the tolerance has to cover.
        outside = np.linalg.norm(linalg.outside_span(truncated, full))
        mixing = np.linalg.norm(truncated[:, k] @ full) * min(1, np.ptp(values[-2:]) / gap)
        # Ritz values k and k + 1 may move by a tenth of the gap.
        value_shift = np.abs(values - pairs[index].values[: k + 1])[-2:].max()
        return (
            SINES_TO_DISTANCE * np.hypot(outside, mixing) <= allowed[index]
            and 10 * value_shift < gap
        )

    def keeps_derivative(t: Point, derivative_tol: float, size: int) -> bool:
        """Whether `size` directions reproduce the derivative of the subspace at `t`."""
        full, leading = derivatives[t], directions[:, :size]
        operator = weighted_sum(panel.weights(np.array([t]))[0], size)
        truncated = RitzDerivative.of(
            operator, weighted_sum(panel.weight_derivatives(t), size), k, num_pairs=k
        )
        # The two sets of Ritz vectors differ by a rotation, which their tangents must follow.
        rotation = (leading @ truncated.vectors).T @ full.vectors[:, :k]
        misfit = np.linalg.norm(
            leading @ truncated.tangents @ rotation - full.tangents, axis=(1, 2)
        )
        return bool((misfit <= derivative_tol * full.speeds + full.noise).all())

    size, max_size = frame.num_pairs, directions.shape[1]
    for vectors in at_tested:
        # Entry i is the least squared norm that any of the vectors keeps in i + 1 directions.
        retained = np.cumsum((directions.T @ vectors) ** 2, axis=0).min(axis=1)
        size = max(size, 1 + int((retained < _MIN_RETAINED).sum()))
    # The size only grows, so the points with the least room come first.
    tests = [partial(keeps_subspace, index) for index in np.argsort(allowed)]
    if tolerances.derivative is not None:
        tests += [partial(keeps_derivative, t, tolerances.derivative) for t in derivatives]
    for test in tests:
        while size < max_size and not (budget.allows() and test(size)):
            size += 1 + size // 20  # by about 5%
    return directions[:, :size] if size < max_size else np.eye(frame.size)


def _rank_directions(
    samples: ErrorSamples,
    at_tested: Sequence[np.ndarray],
    derivatives: Iterable[RitzDerivative],
    tolerances: Tolerances,
) -> np.ndarray:
    """Orthonormal directions in the frame, the most important first.

    They are the left singular vectors of the lowest k + 1 Ritz vectors at the samples, of all Ritz
    vectors in `at_tested`, and of the `derivatives`. Each kind is weighted by the accuracy that it
    must keep.
    """
    k, tol, peaks = samples.projection.frame.k, tolerances.tol, set(samples.peaks)
    # Every fourth point is held out unless it is a peak of the error. The tests at those points
    # then show how the directions do at a point that they were not built from.
    blocks = [
        pair.vectors[:, : k + 1]
        for index, (t, pair) in enumerate(zip(samples.points, samples.pairs.at(samples.points)))
        if index % 4 or t in peaks
    ]
    blocks += [min(1, _TESTED_WEIGHT * tol) * vectors for vectors in at_tested]
    if tolerances.derivative is not None:
        for derivative in derivatives:
            # A slower motion than this is lost in rounding.
            least_speeds = derivative.noise / tolerances.derivative
            for tangent, speed, least in zip(derivative.tangents, derivative.speeds, least_speeds):
                if speed > least:
                    blocks.append(tol / tolerances.derivative * tangent / speed)
    return dense.left_singular_vectors(np.hstack(blocks))


def _derivative(projection: Projection[BoxPanel], t: Point) -> RitzDerivative:
    """The Ritz pairs and their derivatives at `t`, in the full frame."""
    frame = projection.frame
    # The last rows are Qᵀ S Q and its derivatives. Those before them serve to measure residuals.
    operator = projection.at(t)[-frame.size :]
    derivatives = projection.derivatives(t)[:, -frame.size :]
    return RitzDerivative.of(operator, derivatives, frame.k, frame.num_pairs)
