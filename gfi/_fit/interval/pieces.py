"""Polynomial pieces of the eigenspace, each of the dimension that is smoothest there."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gfi._fit import estimate
from gfi._fit.approximation import polynomials
from gfi._fit.approximation.polynomials import Polynomial
from gfi._fit.approximation.refinement import MAX_HALVINGS, Attempt
from gfi._fit.estimate import EVEN_GAP_RATIO, Estimate
from gfi._fit.memo import Memo
from gfi._fit.reduced_basis import tangents
from gfi._fit.reduced_basis.projection import Ritz
from gfi._model.model import MAX_DEFECT
from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._solvers import dense
from gfi._util.host_matrices import EPS

NODES = (5, 9, 17)  # each nests the one before
_STEADY = 0.6  # a gap above this share of its change from node to node cannot close in between
_HOPE = 4  # doubling the nodes about squares an error, give or take this factor
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Piece(Attempt):
    """A basis Y(t) of the lowest m eigenvectors, and H(t) = Yᵀ S Y."""

    basis: Polynomial
    operator: Polynomial
    k: int
    noise: float  # what rounding alone leaves of `operator_error`
    points: np.ndarray  # where the eigenpairs were sampled
    point_gaps: np.ndarray
    basis_error: float = np.inf
    slope_allowed: float = np.inf  # the error that the derivative of the basis in t may have
    operators: np.ndarray | None = None  # H at the points, if m > k
    kinks: float = 0.0
    operator_error: float = 0.0  # as far as it matters to the subspace

    @cached_property
    def stored(self) -> float:
        """The rounding of H in a query. With m = k, H does not choose the subspace."""
        if self.operators is None:
            return 0.0
        sizes = np.abs(np.linalg.eigvalsh(self.operator.coefficients)).max(axis=1)
        # Rounding the place of t moves coefficient j by j² times as much (Markov's inequality).
        return float(
            estimate.model_eps() * sizes @ (estimate.QUERY_ROUNDING + np.arange(len(sizes)) ** 2)
        )

    @cached_property
    def profile(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Parameters, the gap after eigenvalue k, and the angle by which the error in H turns the
        lowest k eigenvectors. The parameters crowd in where the gap narrows."""
        if self.operators is None:
            return self.points, self.point_gaps, np.zeros(len(self.points))
        grid = self._follow_gap()
        values, vectors = np.linalg.eigh(self.operator(grid))
        low, high = vectors[..., : self.k], vectors[..., self.k :]
        apart = np.maximum(values[:, None, self.k :] - values[:, : self.k, None], self.noise)

        def angles(errors: np.ndarray) -> np.ndarray:
            return np.linalg.norm(low.mT @ errors[:, None] @ high / apart, axis=(2, 3))

        turn = self.operator.error(
            self.points, self.operators, self.kinks / apart.min(axis=(1, 2)), angles
        )
        return grid, values[:, self.k] - values[:, self.k - 1], turn

    def lowest_values(self) -> np.ndarray:
        """The lowest eigenvalue of H, between the nodes."""
        between = polynomials.nodes(self.start, self.stop, 2 * self.count - 1)[1::2]
        return np.linalg.eigvalsh(self.operator(between))[:, 0]

    def tabulate(self, pairs: Memo[Ritz], expanded: float, n: int, eps: float) -> Estimate:
        """The piece's error with that of its samples, whose operator is off by `expanded`."""
        grid, gaps, turns = (np.resize(each, max(2, len(each))) for each in self.profile)
        gap, turn = np.minimum(gaps[1:], gaps[:-1]), np.maximum(turns[1:], turns[:-1])
        points = pairs.within(self.start, self.stop)
        terms = np.array([pair[3:] for pair in pairs.at(points)])
        left = np.searchsorted(points, grid[:-1], side="right") - 1
        terms = np.maximum(terms[left], terms[np.minimum(left + 1, len(points) - 1)])
        sizes = polynomials.norms(self.basis.coefficients)
        fastest = 2 * sizes @ np.arange(len(sizes)) ** 2  # by Markov's inequality
        cells = estimate.Cells(grid[:-1], grid[1:], gap, self.noise, 0.0, terms, eps)
        errors = expanded, self.stored, self.operator_error, self.basis_error + turn
        return estimate.tabulate(cells, *errors, fastest, self.k, n)

    def _follow_gap(self) -> np.ndarray:
        def gap(t: np.ndarray) -> np.ndarray:
            return np.diff(np.linalg.eigvalsh(self.operator(t)))[:, self.k - 1]

        grid = np.unique(np.linspace(self.start, self.stop, 2 * NODES[-1] - 1))
        gaps = gap(grid)
        for _ in range(MAX_HALVINGS // 2):
            low, high = np.minimum(gaps[1:], gaps[:-1]), np.maximum(gaps[1:], gaps[:-1])
            steep = high > EVEN_GAP_RATIO * low + self.noise / 4
            # A minimum hides in a cell with level ends, but its neighbours give it away.
            slopes = np.pad((high - low) / np.diff(grid), 1)
            reach = np.maximum(slopes[:-2], slopes[2:]) * np.diff(grid)
            cells = np.flatnonzero(steep | (reach > (EVEN_GAP_RATIO - 1) * 2 * low + self.noise))
            new = grid[cells, None] + np.diff(grid)[cells, None] * np.array([0.25, 0.5, 0.75])
            new = np.setdiff1d(new, grid)
            if not new.size:
                break
            order = np.argsort(np.r_[grid, new])
            grid, gaps = np.r_[grid, new][order], np.r_[gaps, gap(new)][order]
        return grid


def attempt(
    samples: Memo[Ritz],
    k: int,
    tolerance: float,
    slope: float,
    roughness: Callable[[np.ndarray], float],
    eps: float,
    start: float,
    stop: float,
    count: int,
) -> Piece:
    """Interpolate from `count` nodes, and check at every other parameter sampled in the span.

    It takes the smallest dimension m ≥ k that passes, and otherwise the best one.
    `tolerance` is the d_F allowed, and `eps` the rounding unit of the family.
    `slope` is the relative error allowed in the derivative.
    `roughness(nodes)` says how far the operator itself is from a polynomial.
    """
    nodes = polynomials.nodes(start, stop, count)
    middle = samples.at(nodes)[count // 2]
    points = samples.within(start, stop)
    where = np.searchsorted(points, nodes)
    pairs = samples.at(points)
    values, vectors = np.stack([p.values for p in pairs]), np.stack([p.vectors for p in pairs])
    overlaps = vectors.mT @ middle.vectors
    noise = estimate.noise(max(pair.scale for pair in pairs), eps)
    # After all n eigenvalues there is nothing left to cross.
    whole = values.shape[1] == len(middle.vectors) and middle.outside_angle == 0
    gaps = np.diff(values, append=np.full((len(values), 1), np.inf if whole else -np.inf))
    point_gaps = np.maximum(gaps[:, k - 1], 0)
    angle = tolerance / SINES_TO_DISTANCE
    spread = np.ptp(values, axis=1).min() or np.abs(values).max()
    # An error e in a polynomial is one of about count · e / width in its derivative.
    changes = _least_changes(nodes, values[where, :k], vectors[where, :, :k], spread)
    basis_aim, operator_aim = slope / count * changes
    kinks = roughness(nodes)

    def of_dimension(m: int) -> Piece | None:
        rotations, operators = align(overlaps[:, :m, :m], values[:, :m])
        bases = vectors[..., :m] @ rotations
        basis = Polynomial.through(nodes, bases[where])
        basis_error = basis.error(points, bases, kinks / gaps[:, m - 1].min())
        if basis_error > MAX_DEFECT:
            return None
        operator = Polynomial.through(nodes, operators[where])
        operator_error = operator.error(points, operators, kinks)
        rounding = noise / gaps[:, m - 1].min()
        allowed, aim = min(max(angle, rounding), MAX_DEFECT / 2), max(basis_aim, rounding, EPS)
        # The eigenvalues, and so the gains of a filter, are held to the tolerance too.
        excess = max(basis_error / allowed, operator_error / max(angle * spread, noise))
        must_split = count > 5 and basis_error**2 > _HOPE * allowed
        derivative_excess = max(basis_error / aim, operator_error / max(operator_aim, noise))
        # `rounding` overestimates, and would let the compression drop a slowly moving direction.
        slope_allowed = count * max(basis_aim, min(rounding, basis_error), EPS)
        piece = Piece(
            start,
            stop,
            count,
            excess,
            must_split,
            basis,
            operator,
            k,
            noise,
            points,
            point_gaps,
            basis_error,
            slope_allowed / (stop - start or 1),
            derivative_excess=derivative_excess,
        )
        if m == k:
            return piece
        piece = replace(piece, operators=operators, operator_error=operator_error, kinks=kinks)
        if excess <= 1 and operator_error > noise and point_gaps.max() > noise:
            turn = piece.profile[2]
            excess = max((basis_error + turn.max()) / allowed, excess)
            derivative_excess = max(derivative_excess, np.median(turn) / aim)
        # In float32, H blurs a narrow gap that shorter pieces with m = k would resolve.
        if excess <= 1 and noise < piece.stored < (narrowest := piece.profile[1].min()):
            excess = max(excess, piece.stored / narrowest / allowed)
        if max(excess, derivative_excess) <= 1:
            return piece  # with the profile that it has found
        return replace(piece, excess=excess, derivative_excess=derivative_excess)

    candidates = []
    for m in range(k, values.shape[1] + 1):
        if _stays_open(gaps[:, m - 1], where, noise) and (piece := of_dimension(m)):
            if piece.excess <= 1:
                return piece
            candidates.append(piece)
    if candidates:
        return min(candidates, key=lambda piece: piece.excess)
    # Until it is split, the piece keeps the subspace of its middle. Splitting is futile where k
    # splits a repeated eigenvalue throughout.
    basis = Polynomial(start, stop, middle.vectors[None, :, :k])
    operator = Polynomial.through(nodes, values[where, :k, None] * np.eye(k))
    excess = 0.0 if point_gaps.max() <= noise else 1 / EPS
    return Piece(
        start, stop, count, excess, count > 5, basis, operator, k, noise, points, point_gaps
    )


def _least_changes(
    nodes: np.ndarray, values: np.ndarray, vectors: np.ndarray, spread: float
) -> np.ndarray:
    """`polynomials.least_change` of a subspace and of its operator. Neither is quite zero."""
    angles = tangents.angles(vectors)
    changes = polynomials.norms(np.diff(values, axis=0)) + spread * angles
    return np.array([polynomials.least_change(nodes, each) for each in (angles, changes)]) + _TINY


def align(overlaps: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For eigenvectors V with `overlaps` Vᵀ B: the R that turns V nearest to B, and Rᵀ Λ R.

    V R is Exp(Log V) at B, and varies as smoothly as the subspace does.
    """
    left, _, right = dense.svd(overlaps)
    rotations = left @ right
    return rotations, rotations.mT * values[:, None] @ rotations


def _stays_open(gap: np.ndarray, nodes: np.ndarray, noise: float) -> bool:
    """Whether a gap, sampled at the indices `nodes` and others, cannot close between them."""
    if gap.min() <= noise or gap.min() == np.inf:
        return bool(gap.min() > noise)
    change = np.pad(np.abs(np.diff(gap[nodes])), 1)
    return bool((gap[nodes] > _STEADY * np.maximum(change[1:], change[:-1])).all())
