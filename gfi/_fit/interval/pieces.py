"""One polynomial *piece* of the model: the lowest eigenvectors and eigenvalues on a short span.

The lowest k eigenvectors are not smooth in t where eigenvalues k and k + 1 cross, or nearly do. But
the span of the lowest m ≥ k is smooth if a clear gap follows eigenvalue m. So a piece interpolates
an orthonormal basis Y(t) of that span, for the smallest m that works, together with the m × m
matrix H(t) = Yᵀ S Y. A query diagonalizes H(t), which reproduces the crossing. Y(t) is the basis
nearest to the eigenvectors in the middle of the span (see `align`).

`interpolation.py` calls `fit_piece` on ever shorter spans, until each piece is accurate.

S(t) is the *family* of symmetric matrices. `pairs` caches a `Ritz` for each t: a few more than k
approximate eigenpairs, a bound `scale` on ‖S‖, and `residual_terms` that sum up their residuals.
Errors are in d_F, the Frobenius distance of projectors, which is `SINES_TO_DISTANCE` = √2 times the
angle. `Polynomial.error` estimates the error of an interpolant from its last coefficients and from
samples. Its `max_kink_error` caps what it allows for a kink between two nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from gfi._fit import estimate
from gfi._fit.approximation import polynomials
from gfi._fit.approximation.polynomials import Polynomial
from gfi._fit.approximation.refinement import MAX_HALVINGS, Approximant
from gfi._fit.estimate import EVEN_GAP_RATIO, Estimate
from gfi._fit.memo import Memo
from gfi._fit.reduced_basis import tangents
from gfi._fit.reduced_basis.projection import Ritz
from gfi._model.model import MAX_BASIS_ERROR
from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._solvers import dense
from gfi._util.host_matrices import EPS

NODE_COUNTS = (5, 9, 17)  # each set of Chebyshev nodes contains the one before
# A gap cannot close between two nodes if it exceeds this fraction of its change from node to node.
_STEADY_GAP = 0.6
_SQUARING_SAFETY = 4  # doubling the nodes about squares an error, give or take this factor
_TINY = np.finfo(float).tiny


class GapProfile(NamedTuple):
    """The gap after eigenvalue k along a piece, at parameters that crowd where it is narrow."""

    t: np.ndarray
    gaps: np.ndarray
    angles: np.ndarray  # by which the error in H turns the lowest k eigenvectors


@dataclass(frozen=True, kw_only=True)
class Piece(Approximant):
    """Polynomials for a basis Y(t) of the lowest m eigenvectors, and for H(t) = Yᵀ S Y.

    `Approximant` supplies the span, `num_nodes`, and what steers the refinement: `error_ratio` and
    `derivative_ratio` are errors over the allowed errors, and pass if they are at most 1.
    `must_split` says that more nodes would not be enough.

    Attributes:
        basis: Y, in the coordinates of the frame (the reduced basis of the subinterval).
        operator: H.
        k: the number of eigenpairs that the user asked for.
        noise: the rounding error of an eigenvalue.
        points: the parameters at which the eigenpairs were sampled, including the nodes.
        point_gaps: the gap after eigenvalue k at those points.
        basis_error: the estimated error of Y, in the Frobenius norm.
        allowed_derivative_error: the error that Y′ may have, in the same norm.
        sampled_operators: H at the points. It is None if m = k, for then an error in H does not
            change the subspace.
        roughness: how far the family itself is from a polynomial on this span, if m > k.
        operator_error: the estimated error of H, if m > k.
    """

    basis: Polynomial
    operator: Polynomial
    k: int
    noise: float
    points: np.ndarray
    point_gaps: np.ndarray
    basis_error: float = np.inf
    allowed_derivative_error: float = np.inf
    sampled_operators: np.ndarray | None = None
    roughness: float = 0.0
    operator_error: float = 0.0

    @cached_property
    def query_rounding(self) -> float:
        """The rounding error of H in a query, as far as it affects the subspace."""
        if self.sampled_operators is None:
            return 0.0
        sizes = np.abs(np.linalg.eigvalsh(self.operator.coefficients)).max(axis=1)
        # Rounding t moves Chebyshev polynomial j by up to j² times as much (Markov's inequality).
        return float(
            estimate.model_eps() * sizes @ (estimate.QUERY_ROUNDING + np.arange(len(sizes)) ** 2)
        )

    @cached_property
    def profile(self) -> GapProfile:
        """The gap after eigenvalue k, and the effect of the error in H, along the piece."""
        if self.sampled_operators is None:
            return GapProfile(self.points, self.point_gaps, np.zeros(len(self.points)))
        k, grid = self.k, self._gap_grid()
        values, vectors = np.linalg.eigh(self.operator(grid))
        low, high = vectors[..., :k], vectors[..., k:]
        # λ_j − λ_i for i ≤ k < j, with the shape (grid, k, m − k).
        separations = np.maximum(values[:, None, k:] - values[:, :k, None], self.noise)

        def first_order_angles(errors: np.ndarray) -> np.ndarray:
            """For each error in H, the angle by which it turns the lowest k at each grid point."""
            return np.linalg.norm(low.mT @ errors[:, None] @ high / separations, axis=(2, 3))

        angles = self.operator.error(
            self.points,
            self.sampled_operators,
            max_kink_error=self.roughness / separations.min(axis=(1, 2)),
            measure=first_order_angles,
        )
        return GapProfile(grid, values[:, k] - values[:, k - 1], angles)

    def lowest_values(self) -> np.ndarray:
        """The lowest eigenvalue of H, at one parameter between each two nodes."""
        between = polynomials.nodes(self.start, self.stop, 2 * self.num_nodes - 1)[1::2]
        return np.linalg.eigvalsh(self.operator(between))[:, 0]

    def total_error(
        self, pairs: Memo[Ritz], expansion_error: float, n: int, eps: float
    ) -> Estimate:
        """The error of the piece plus that of its Ritz pairs, on each cell of the profile's grid.

        Args:
            pairs: those Ritz pairs.
            expansion_error: the error of the matrix from which they were computed.
            n: the size of the full matrix.
            eps: the rounding unit of the family.
        """
        # A piece of no width has one grid point, which is repeated to make a cell.
        grid, gaps, angles = (np.resize(field, max(2, len(field))) for field in self.profile)
        points = pairs.within(self.start, self.stop)
        terms = np.array([pair.residual_terms for pair in pairs.at(points)])
        # A cell gets the larger residuals of the two samples around its start.
        left = np.searchsorted(points, grid[:-1], side="right") - 1
        cells = estimate.Cells(
            starts=grid[:-1],
            stops=grid[1:],
            gap=np.minimum(gaps[1:], gaps[:-1]),
            noise=self.noise,
            residual_terms=np.maximum(terms[left], terms[np.minimum(left + 1, len(points) - 1)]),
            eps=eps,
        )
        sizes = polynomials.norms(self.basis.coefficients)
        return estimate.sum_errors(
            cells,
            k=self.k,
            n=n,
            expansion_error=expansion_error,
            query_rounding=self.query_rounding,
            eigenvalue_error=self.operator_error,
            basis_error=self.basis_error + np.maximum(angles[1:], angles[:-1]),
            speed=2 * sizes @ np.arange(len(sizes)) ** 2,  # by Markov's inequality
        )

    def _gap_grid(self) -> np.ndarray:
        """Parameters so close together that the gap of H changes little from each to the next."""

        def gap(t: np.ndarray) -> np.ndarray:
            return np.diff(np.linalg.eigvalsh(self.operator(t)))[:, self.k - 1]

        grid = np.unique(np.linspace(self.start, self.stop, 2 * NODE_COUNTS[-1] - 1))
        gaps = gap(grid)
        for _ in range(MAX_HALVINGS // 2):  # each round cuts cells into quarters
            low, high = np.minimum(gaps[1:], gaps[:-1]), np.maximum(gaps[1:], gaps[:-1])
            is_steep = high > EVEN_GAP_RATIO * low + self.noise / 4
            # A cell with equal ends can hide a minimum. The slopes of its neighbours reveal that:
            # `reach` is how far the gap would move across the cell at the steeper of those.
            slopes = np.pad((high - low) / np.diff(grid), 1)
            reach = np.maximum(slopes[:-2], slopes[2:]) * np.diff(grid)
            cells = np.flatnonzero(is_steep | (reach > (EVEN_GAP_RATIO - 1) * 2 * low + self.noise))
            new = grid[cells, None] + np.diff(grid)[cells, None] * np.array([0.25, 0.5, 0.75])
            new = np.setdiff1d(new, grid)
            if not new.size:
                break
            order = np.argsort(np.r_[grid, new])
            grid, gaps = np.r_[grid, new][order], np.r_[gaps, gap(new)][order]
        return grid


def fit_piece(
    start: float,
    stop: float,
    num_nodes: int,
    *,
    pairs: Memo[Ritz],
    k: int,
    tol: float,
    derivative_tol: float | None,
    roughness: Callable[[np.ndarray], float],
    eps: float,
) -> Piece:
    """Interpolate the eigenpairs on [start, stop], and check at every other sample in that span.

    Args:
        start, stop: the ends of the piece.
        num_nodes: the number of Chebyshev nodes.
        pairs: the eigenpairs at any t.
        k: the number of eigenpairs that the user asked for.
        tol: the error d_F that the piece may have.
        derivative_tol: the relative error allowed in the derivative, or None for any.
        roughness: takes the nodes, and returns how far the family is from its interpolant there.
        eps: the rounding unit of the family.

    Returns:
        The piece of the smallest dimension m ≥ k that meets `tol`, or else the one that comes
        nearest. If no m is followed by a clear gap, it is a constant stand-in of infinite error.
    """
    nodes = polynomials.nodes(start, stop, num_nodes)
    middle = pairs.at(nodes)[num_nodes // 2]
    points = pairs.within(start, stop)
    at_nodes = np.searchsorted(points, nodes)  # the indices of the nodes among the points
    samples = pairs.at(points)
    values = np.stack([pair.values for pair in samples])
    vectors = np.stack([pair.vectors for pair in samples])
    overlaps = vectors.mT @ middle.vectors
    noise = estimate.eigenvalue_noise(max(pair.scale for pair in samples), eps)
    # gaps[:, m - 1] follows eigenvalue m. After the last one it is infinite if no more exist, and
    # otherwise unknown, which is treated as closed.
    beyond_last = np.inf if middle.is_whole_spectrum else -np.inf
    gaps = np.diff(values, append=np.full((len(values), 1), beyond_last))
    point_gaps = np.maximum(gaps[:, k - 1], 0)
    max_angle = tol / SINES_TO_DISTANCE
    # The scale for errors in the eigenvalues: their range, or their size if they are all equal.
    spread = np.ptp(values, axis=1).min() or np.abs(values).max()
    # These are the errors in Y and H that the derivative allows. An error e in a polynomial is one
    # of about num_nodes · e / width in its derivative.
    basis_aim = operator_aim = np.inf
    if derivative_tol is not None:
        changes = _least_changes(nodes, values[at_nodes, :k], vectors[at_nodes, :, :k], spread)
        basis_aim, operator_aim = derivative_tol / num_nodes * changes
    family_roughness = roughness(nodes)
    may_split = num_nodes > NODE_COUNTS[0]  # more nodes are always tried first
    new_piece = partial(
        Piece,
        start=start,
        stop=stop,
        num_nodes=num_nodes,
        k=k,
        noise=noise,
        points=points,
        point_gaps=point_gaps,
    )

    def of_dimension(m: int) -> Piece | None:
        """The piece for the lowest m eigenvectors, or None if Y is far from orthonormal."""
        least_gap = gaps[:, m - 1].min()
        rotations, operators = align(overlaps[:, :m, :m], values[:, :m])
        bases = vectors[..., :m] @ rotations
        basis = Polynomial.through(nodes, bases[at_nodes])
        basis_error = basis.error(points, bases, max_kink_error=family_roughness / least_gap)
        if basis_error > MAX_BASIS_ERROR:
            return None
        operator = Polynomial.through(nodes, operators[at_nodes])
        operator_error = operator.error(points, operators, max_kink_error=family_roughness)
        rounding = noise / least_gap  # no polynomial can fit the sampled bases better than this
        # These two are the angles by which Y may be off, for the values and for the derivative.
        allowed = min(max(max_angle, rounding), MAX_BASIS_ERROR / 2)
        for_derivative = max(basis_aim, rounding, EPS)
        # `compression.py` may add this error, divided by the width, to Y′. `rounding` alone would
        # overestimate it, and let the compression drop a slowly moving direction.
        derivative_error = num_nodes * max(basis_aim, min(rounding, basis_error), EPS)
        piece = new_piece(
            # The eigenvalues, and so the gains of a filter, are held to the tolerance too.
            error_ratio=max(basis_error / allowed, operator_error / max(max_angle * spread, noise)),
            derivative_ratio=max(
                basis_error / for_derivative, operator_error / max(operator_aim, noise)
            ),
            must_split=may_split and basis_error**2 > _SQUARING_SAFETY * allowed,
            basis=basis,
            operator=operator,
            basis_error=basis_error,
            allowed_derivative_error=derivative_error / (stop - start or 1),
        )
        if m == k:
            return piece
        piece = replace(
            piece,
            sampled_operators=operators,
            operator_error=operator_error,
            roughness=family_roughness,
        )
        return _count_operator_error(piece, allowed, for_derivative)

    candidates = []
    for m in range(k, values.shape[1] + 1):
        if _stays_open(gaps[:, m - 1], at_nodes, noise) and (piece := of_dimension(m)):
            if piece.error_ratio <= 1:
                return piece
            candidates.append(piece)
    if candidates:
        return min(candidates, key=lambda piece: piece.error_ratio)
    # Until it is refined, the piece has the subspace of its middle. If k splits a repeated
    # eigenvalue throughout, refinement is futile, so the piece counts as passed.
    return new_piece(
        error_ratio=0.0 if point_gaps.max() <= noise else 1 / EPS,
        must_split=may_split,
        basis=Polynomial(start, stop, middle.vectors[None, :, :k]),
        operator=Polynomial.through(nodes, values[at_nodes, :k, None] * np.eye(k)),
    )


def _count_operator_error(piece: Piece, allowed: float, for_derivative: float) -> Piece:
    """Raise the ratios of a piece with m > k by the effect of H's errors on the subspace.

    `allowed` is the angle that the values allow, and `for_derivative` the one that the derivative
    allows. The effect is costly to compute, so that is skipped if the piece fails anyway.
    """
    ratio, derivative_ratio, noise = piece.error_ratio, piece.derivative_ratio, piece.noise
    if ratio <= 1 and piece.operator_error > noise and piece.point_gaps.max() > noise:
        angles = piece.profile.angles
        ratio = max((piece.basis_error + angles.max()) / allowed, ratio)
        derivative_ratio = max(derivative_ratio, np.median(angles) / for_derivative)
    # In float32, the rounding of H can spoil a narrow gap that shorter pieces with m = k resolve.
    if ratio <= 1 and noise < piece.query_rounding < (narrowest := piece.profile.gaps.min()):
        ratio = max(ratio, piece.query_rounding / narrowest / allowed)
    if max(ratio, derivative_ratio) <= 1:
        return piece  # a copy would lose the cached profile
    return replace(piece, error_ratio=ratio, derivative_ratio=derivative_ratio)


def _least_changes(
    nodes: np.ndarray, values: np.ndarray, vectors: np.ndarray, spread: float
) -> np.ndarray:
    """How far the subspace and H would each move across the piece, at their lowest speed.

    The errors of their derivatives are measured against these two numbers, which are never zero.
    H changes with the eigenvalues, and by their `spread` times the angle that the subspace turns.
    """
    angles = tangents.angles(vectors)  # from each node to the next
    changes = polynomials.norms(np.diff(values, axis=0)) + spread * angles
    return np.array([polynomials.least_change(nodes, each) for each in (angles, changes)]) + _TINY


def align(overlaps: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rotate each basis V of eigenvectors to be nearest to a reference basis B (Procrustes).

    V R equals Exp(Log V) at the base point B, and varies as smoothly as the subspace does.

    Args:
        overlaps: a stack of the matrices Vᵀ B.
        values: the eigenvalues Λ of each V.

    Returns:
        The stack of rotations R, and that of Rᵀ Λ R, which is S in the basis V R.
    """
    left, _, right = dense.svd(overlaps)
    rotations = left @ right
    return rotations, rotations.mT * values[:, None] @ rotations


def _stays_open(gap: np.ndarray, nodes: np.ndarray, noise: float) -> bool:
    """Whether a gap cannot close between its samples. `nodes` indexes the samples at the nodes."""
    if gap.min() <= noise or gap.min() == np.inf:
        return bool(gap.min() > noise)
    # Each node is compared with the larger of the changes to its two neighbours.
    change = np.pad(np.abs(np.diff(gap[nodes])), 1)
    return bool((gap[nodes] > _STEADY_GAP * np.maximum(change[1:], change[:-1])).all())
