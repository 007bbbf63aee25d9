"""Polynomial pieces of the eigenspace, each of the dimension that is smoothest there."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gfi.fitting import segments
from gfi.fitting.eigensolvers import EPS
from gfi.fitting.frame import Ritz
from gfi.fitting.segments import Polynomial, Samples, Segment
from gfi.model import MAX_DEFECT

SHARE = 0.1  # of the tolerance, for the interpolation of the basis and again for that of H
_NOISE = 40  # rounding in an error measured on H, in units of eps times the operator's scale
_STEADY = 0.6  # a gap above this share of its change from node to node cannot close in between
_PREFER_SMALL = 4  # a larger dimension, which slows every query, must be this much smoother
_NOISY = 1e-6
_GRID, _STEP, _ROUNDS = 33, 1.4, 30  # the gap is followed until it changes by under _STEP a cell


@dataclass
class Piece(Segment):
    """A basis Y(t) of the lowest m eigenvectors, and H(t) = Yᵀ S Y."""

    basis: Polynomial
    operator: Polynomial
    basis_error: float
    operator_error: float
    noise: float  # what rounding alone leaves of `operator_error`
    points: np.ndarray  # where the eigenpairs were sampled
    point_gaps: np.ndarray
    k: int

    def gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """Parameters, and the gap after eigenvalue k there. They crowd in where it narrows."""
        if self.operator.coefficients.shape[-1] == self.k:
            return self.points, self.point_gaps

        def gap(t: np.ndarray) -> np.ndarray:
            return np.diff(np.linalg.eigvalsh(self.operator(t)))[:, self.k - 1]

        grid = np.unique(np.r_[self.points, np.linspace(self.start, self.stop, _GRID)])
        gaps = gap(grid)
        for _ in range(_ROUNDS):
            low, high = np.minimum(gaps[1:], gaps[:-1]), np.maximum(gaps[1:], gaps[:-1])
            steep = high > _STEP * low + self.noise / 4
            # A minimum hides in a cell with level ends, but its neighbours give it away.
            slopes = np.pad((high - low) / np.diff(grid), 1)
            reach = np.maximum(slopes[:-2], slopes[2:]) * np.diff(grid)
            cells = np.flatnonzero(steep | (reach > (_STEP - 1) * 2 * low + self.noise))
            new = grid[cells, None] + np.diff(grid)[cells, None] * np.array([0.25, 0.5, 0.75])
            new = np.setdiff1d(new, grid)
            if not new.size:
                break
            order = np.argsort(np.r_[grid, new])
            grid, gaps = np.r_[grid, new][order], np.r_[gaps, gap(new)][order]
        return grid, gaps


def attempt(
    samples: Samples[Ritz],
    k: int,
    tolerance: Callable[[list[Ritz], float], float],
    eps: float,
    start: float,
    stop: float,
    count: int,
) -> Piece:
    """Interpolate from `count` nodes, and check at every other parameter sampled in the span.

    `tolerance(eigenpairs, t)` is the error allowed, and `eps` the rounding unit of the family.
    """
    nodes = segments.nodes(start, stop, count)
    middle = [samples(t) for t in nodes][count // 2]
    points = samples.within(start, stop)
    where = np.searchsorted(points, nodes)
    pairs = [samples(t) for t in points]
    values = np.stack([pair.values for pair in pairs])
    scale = max(pair.scale for pair in pairs)
    noise = max(_NOISE * EPS, 4 * eps) * scale + np.finfo(float).tiny
    # After all n eigenvalues there is nothing left to cross.
    whole = values.shape[1] == len(middle.vectors) and pairs[0].drift == 0
    gaps = np.diff(values, append=np.full((len(values), 1), np.inf if whole else -np.inf))
    tol = SHARE * tolerance(pairs, nodes[count // 2])

    m = _dimension(nodes, values[where], gaps[where], gaps.min(axis=0), k, noise)
    basis_error = np.inf
    if m:
        vectors = np.stack([pair.vectors[:, :m] for pair in pairs])
        left, _, right = np.linalg.svd(vectors.mT @ middle.vectors[:, :m])
        rotations = left @ right  # the bases nearest to the middle one vary smoothly
        bases, operators = vectors @ rotations, rotations.mT * values[:, None, :m] @ rotations
        basis = Polynomial.through(nodes, bases[where])
        operator = Polynomial.through(nodes, operators[where])
        basis_error, operator_error = basis.error(points, bases), operator.error(points, operators)
    usable = basis_error <= MAX_DEFECT
    if not usable:  # until it is split, the piece keeps the subspace of its middle
        basis = Polynomial(start, stop, middle.vectors[None, :, :k])
        operator = Polynomial.through(nodes, values[where, :k, None] * np.eye(k))
    piece = Piece(
        start,
        stop,
        count,
        excess=0.0,
        tiny=usable and operator_error < _NOISY * scale,
        hopeless=False,
        basis=basis,
        operator=operator,
        basis_error=basis_error if usable else np.inf,
        operator_error=operator_error if usable else 0.0,
        noise=noise,
        points=points,
        point_gaps=np.maximum(gaps[:, k - 1], 0),
        k=k,
    )
    if not usable:
        # Where k splits a repeated eigenvalue throughout, or nothing is known, splitting is futile.
        futile = gaps[:, k - 1].max() <= noise or tol >= SHARE
        piece.excess, piece.hopeless = 0.0 if futile else 1 / EPS, count > 5
        return piece

    allowed = min(max(tol, noise / gaps[:, m - 1].min()), MAX_DEFECT / 2)
    piece.hopeless = count > 5 and basis_error**2 > _PREFER_SMALL * allowed

    def excess(gap: np.ndarray) -> float:
        relevant = gap.min() if noise < gap.max() < np.inf else np.abs(values).max()
        return max(basis_error / allowed, operator_error / max(tol * relevant, noise))

    piece.excess = excess(piece.point_gaps)
    if piece.excess <= 1:
        piece.points, piece.point_gaps = piece.gaps()
        piece.excess = excess(piece.point_gaps)
    return piece


def _dimension(
    nodes: np.ndarray, values: np.ndarray, gaps: np.ndarray, least: np.ndarray, k: int, noise: float
) -> int:
    """The m ≥ k whose subspace looks smoothest, or 0 if every gap may close.

    The sum of the lowest m eigenvalues is as smooth as their subspace, and far cheaper to test.
    """
    roughness = {}
    for m in range(k, values.shape[1] + 1):
        gap = gaps[:, m - 1]
        if least[m - 1] == np.inf:
            roughness[m] = 0.0
        elif least[m - 1] > noise:
            change = np.pad(np.abs(np.diff(gap)), 1)
            if (gap > _STEADY * np.maximum(change[1:], change[:-1])).all():
                trace = Polynomial.through(nodes, values[:, :m].sum(axis=1))
                roughness[m] = max(trace.error(), noise) / least[m - 1]
    best = min(roughness.values(), default=0.0)
    return next((m for m, rough in roughness.items() if rough <= _PREFER_SMALL * best), 0)
