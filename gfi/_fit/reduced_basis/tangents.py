"""Enriching the frame (the reduced basis Q) so that the model's derivatives in t are accurate.

A frame that holds the subspace to within `tol` may lack the directions in which it moves, if the
subspace turns by less than `tol`. So the derivative has a residual of its own. For the lowest k
Ritz pairs (Θ, V) of the family S, with ′ for the derivative in one parameter, it is

    R′ = S′ V + S V′ − V′ Θ − V (Vᵀ S′ V).

Where R′ is large beside the speed ‖V′‖, `enrich` adds the correction (S − Θ)⁻¹ R′ to the frame.
Below, H = Qᵀ S Q is the projected matrix, and the *far gap* is the distance from Ritz value k to
the last one that is computed. A `Projection` gives [Ω, Q]ᵀ S Q and its derivatives at any t, where
the few random vectors Ω (the *probes*) serve to estimate the norms of residuals. It rests on an
*expansion* S(t) ≈ Σ c_j(t) S_j, whose *panels* hold the weights c_j on parts of the range of t.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gfi._fit.anchors import Solver
from gfi._fit.approximation.panels import PanelLike, PanelT
from gfi._fit.approximation.refinement import halve
from gfi._fit.budget import Budget
from gfi._fit.estimate import EIGENVALUE_ROUNDING
from gfi._fit.memo import Memo, Point
from gfi._fit.reduced_basis.projection import Projection, Projector, Ritz
from gfi._numerics import linalg
from gfi._numerics.error_formulas import residual_terms
from gfi._util.host_matrices import EPS

_MIN_GAP = 0.01  # where the gap is below this fraction of the far gap, the derivative is not tested
_MIN_SPEED = 1e-10  # speeds count as at least this multiple of ‖S′‖ / far gap
_MAX_TRIES = 2  # corrections at one point. A subspace that stands still would never pass.


class RitzDerivative(NamedTuple):
    """The Ritz pairs at one t, and how the lowest k vectors V change with each of d parameters.

    Attributes:
        values: the lowest eigenvalues of the r × r matrix H.
        vectors: their eigenvectors.
        tangents: (d, r, k): the derivatives V′, which are orthogonal to V.
        mixing: (d, k, k): Vᵀ H′ V.
        noise: (d,): the error that rounding leaves in each V′.
    """

    values: np.ndarray
    vectors: np.ndarray
    tangents: np.ndarray
    mixing: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(
        cls, operator: np.ndarray, derivatives: np.ndarray, k: int, num_pairs: int
    ) -> "RitzDerivative":
        """Apply first-order perturbation theory to H = `operator` and its d `derivatives` H′."""
        values, vectors = np.linalg.eigh(operator)
        change = vectors.T @ (derivatives @ vectors[:, :k])
        # θ_j − θ_i for i ≤ k < j, kept away from zero.
        separations = np.maximum(values[k:, None] - values[:k], EPS * np.abs(values).max() or 1.0)
        sizes = np.abs(derivatives).sum(axis=2).max(axis=1)  # a bound on each ‖H′‖
        return cls(
            values=values[:num_pairs],
            vectors=vectors[:, :num_pairs].copy(),
            tangents=-vectors[:, k:] @ (change[:, k:] / separations),
            mixing=change[:, :k],
            noise=EIGENVALUE_ROUNDING * EPS * sizes / separations.min(initial=np.inf),
        )

    @property
    def has_gap(self) -> bool:
        """Whether the gap after Ritz value k is wide enough for a derivative to be of use."""
        k = self.mixing.shape[1]
        from_kth = self.values[k - 1 :]
        rounding = EIGENVALUE_ROUNDING * EPS * np.abs(self.values).max()
        return (
            len(from_kth) > 1 and from_kth[1] - from_kth[0] > _MIN_GAP * np.ptp(from_kth) + rounding
        )

    @property
    def speeds(self) -> np.ndarray:
        """‖V′‖_F for each parameter."""
        return np.linalg.norm(self.tangents, axis=(1, 2))


def places_to_test(
    pairs: Memo[Ritz], ends: np.ndarray, *, k: int, aim: float, budget: Budget
) -> list[float]:
    """Choose where to test the derivative, in a fit over an interval.

    The error of the Ritz vectors is smallest at the *anchors*, from which Q was built. An error
    that vanishes at two ends and reaches e between them has a slope of about 4 e / width near those
    ends. So two points near the ends are tested, unless that slope is small beside `aim` times the
    speed of the subspace. The speed is judged by the angle that it turns in the slower half.

    Args:
        pairs: the Ritz pairs at any t.
        ends: the anchors and the ends of the expansion's panels, ascending.
        k: the dimension of the subspace.
        aim: the relative error allowed in the derivative.
        budget: limits the time.
    """
    points = []
    for start, stop in pairwise(ends.tolist()):
        if not budget.allows():
            break
        middle, _ = halve(start, stop)
        samples = pairs.at([start, middle, stop])
        bases = np.stack([pair.vectors[:, :k] for pair in samples])
        if 4 * max(pair.outside_angle for pair in samples) > aim * angles(bases).min():
            points += [start + (stop - start) / 10, stop - (stop - start) / 10]
    return points


def angles(bases: np.ndarray) -> np.ndarray:
    """‖sin Θ‖_F from each basis of a stack to the next."""
    before, after = bases[:-1], bases[1:]
    return np.linalg.norm(linalg.outside_span(before, after), axis=(1, 2))


def enrich(
    projection: Projection[PanelT],
    projector: Projector[PanelT],
    solver: Solver,
    points: Sequence[Point],
    *,
    aim: float,
    budget: Budget,
) -> Projection[PanelT]:
    """Extend the frame until the derivatives at `points` have a relative error of at most `aim`.

    Each round corrects the worst point, but no point more than `_MAX_TRIES` times. It stops early
    if time or memory runs out. The result is the projection on the extended frame.
    """
    if projection.frame.is_complete:
        return projection
    budget.show("following the derivative")
    tries = dict.fromkeys(points, 0)
    pending = list(tries)
    while pending and budget.allows():
        frame = projection.frame
        # A correction helps at other points too, so all that still fail are measured again.
        measured = dict(zip(pending, solver.map(partial(_measure, projection), pending)))
        largest = {t: errors.max() for t, (_, errors) in measured.items()}
        pending = [t for t in pending if largest[t] > aim and tries[t] < _MAX_TRIES]
        if pending:
            worst = max(pending, key=lambda t: (largest[t], t))
            derivative, errors = measured[worst]
            if not budget.allows(nbytes=projection.nbytes(new_vectors=frame.k * len(errors))):
                break
            vectors = _corrections(projection, solver, worst, derivative, chosen=errors > aim)
            basis = frame.basis.extended(vectors, negligible=aim / 10)
            projection = projector(replace(frame, basis=basis), projection)
            tries[worst] += 1
    return projection


def _measure(projection: Projection[PanelLike], t: Point) -> tuple[RitzDerivative, np.ndarray]:
    """The derivative at `t`, and an estimate of its relative error for each parameter.

    That estimate is zero where the gap is too narrow to test the derivative.
    """
    frame = projection.frame
    k, probed = frame.k, frame.basis.probed  # the latter is Ωᵀ Q
    derivatives, projected = projection.derivatives(t), projection.at(t)
    # The first rows of both belong to the probes Ω, and the others to Q.
    num_probes = len(probed)
    derivative = RitzDerivative.of(
        projected[num_probes:], derivatives[:, num_probes:], k, frame.num_pairs
    )
    if not derivative.has_gap:
        return derivative, np.zeros(len(derivatives))
    values, vectors, tangents = derivative.values, derivative.vectors[:, :k], derivative.tangents
    residuals = derivatives[:, :num_probes] @ vectors + projected[:num_probes] @ tangents  # Ωᵀ R′
    residuals -= probed @ (tangents * values[:k] + vectors @ derivative.mixing)
    far_gap = values[-1] - values[k - 1]
    least_speeds = _MIN_SPEED * projection.derivative_scales(t) / far_gap + np.finfo(float).tiny
    speeds = np.maximum(derivative.speeds, least_speeds)
    # `residual_terms` takes a residual for every Ritz pair, so those past the k-th get zeros. Its
    # first result is the error that the residuals cause: about their norm over the far gap.
    padded = np.pad(residuals / speeds[:, None, None], [(0, 0), (0, 0), (0, frame.num_pairs - k)])
    return derivative, np.array([residual_terms(values, r, frame.shift, k)[0] for r in padded])


def _corrections(
    projection: Projection[PanelLike],
    solver: Solver,
    t: Point,
    derivative: RitzDerivative,
    *,
    chosen: np.ndarray,
) -> np.ndarray:
    """The corrections (S − Θ)⁻¹ R′ for the parameters in the mask `chosen`, as columns of length n.

    Each is divided by the norm of the corrected derivative, so that its size is a relative error.
    """
    derivative = derivative._replace(
        tangents=derivative.tangents[chosen], mixing=derivative.mixing[chosen]
    )
    expansion, k = projection.expansion, solver.k
    # Multiply the Ritz vectors and all tangents by Q at once. The tangents become (chosen, n, k).
    (lifted,) = projection.frame.basis.lift([np.hstack([derivative.vectors, *derivative.tangents])])
    vectors, tangents = np.hsplit(lifted, [len(derivative.values)])
    tangents = np.stack(np.hsplit(tangents, len(derivative.tangents)))
    matrix, panel = solver.matrix(t), expansion.panel_at(t)
    residuals = np.stack([matrix @ each for each in tangents])
    residuals -= tangents * derivative.values[:k] + vectors[:, :k] @ derivative.mixing
    # Add S′ V, one term of the expansion at a time.
    for key, weights in zip(panel.terms, panel.weight_derivatives(t)[chosen].T):
        residuals += weights[:, None, None] * (expansion.matrix(key) @ vectors[:, :k])
    pairs = derivative.values, vectors
    corrections = np.stack([solver.solve_outside(matrix, pairs, each) for each in residuals])
    sizes = np.linalg.norm(tangents - corrections, axis=(1, 2), keepdims=True)
    return np.hstack(list(corrections / np.where(sizes > 0, sizes, 1)))
