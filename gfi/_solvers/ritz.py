"""Ritz pairs of a symmetric matrix S, and a bound on their error.

Each method of `sequence.SequenceSolver` ends with more than k Ritz pairs (θ_i, x_i), unless k = n.
It also gives the norms r_i of their residuals S x_i − θ_i x_i, and a *lower bound* μ, such that
yᵀ S y ≥ μ for each unit vector y that is orthogonal to all x_i. `error_bound` turns these into a
bound on d_F, the Frobenius distance between the projector on the first k Ritz vectors and that on
the lowest k eigenvectors.

S has been scaled to a norm of about 1, so the thresholds here are absolute.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._util.host_matrices import EPS, column_norms

# The rounding error that is allowed for in the entries of Xᵀ S X. A rule of thumb.
_PROJECTION_ROUNDING = 4 * EPS


class RitzPairs(NamedTuple):
    """Approximate eigenpairs of S.

    Attributes:
        values: the Ritz values θ, ascending.
        vectors: the orthonormal Ritz vectors X, as columns.
        residuals: S X − X diag(θ), on the rows that X stores. X may leave out rows that are zero.
        residual_norms: the norm of each residual, over all rows of S.
    """

    values: np.ndarray
    vectors: np.ndarray
    residuals: np.ndarray
    residual_norms: np.ndarray


class VerifiedPairs(NamedTuple):
    """Ritz pairs that have been checked for missed eigenvectors.

    Attributes:
        pairs: the Ritz pairs.
        lower_bound: μ. S has no Rayleigh quotient below it, orthogonal to the Ritz vectors.
        rows: the vertex that each row of the vectors belongs to. At all others they are zero.
        work: what the pairs cost, in the unit of the module `work`.
    """

    pairs: RitzPairs
    lower_bound: float
    rows: np.ndarray
    work: float


def lowest_pairs(basis: np.ndarray, image: np.ndarray, count: int) -> RitzPairs:
    """The lowest `count` Ritz pairs in the span of `basis`, or fewer if its rank is lower.

    Args:
        basis: well-conditioned columns, which need not be orthonormal.
        image: S times `basis`. It may have further rows at the end, for vertices at which the basis
            is zero. Those rows count in the residual norms.
        count: how many pairs.
    """
    image, extra_rows = image[: len(basis)], image[len(basis) :]
    projected = np.asarray(basis.T @ image, float)
    gram = np.asarray(basis.T @ basis, float)
    try:
        values, rotation = scipy.linalg.eigh(projected, gram, check_finite=False)
    except np.linalg.LinAlgError:  # The columns are dependent, so some directions are left out.
        squared_lengths, directions = np.linalg.eigh(gram)
        keep = squared_lengths > squared_lengths[-1] * np.finfo(basis.dtype).eps ** 0.5
        directions = directions[:, keep] / np.sqrt(squared_lengths[keep])
        values, rotation = np.linalg.eigh(directions.T @ projected @ directions)
        rotation = directions @ rotation
    values, rotation = values[:count], rotation[:, :count].astype(basis.dtype)
    vectors, residuals = basis @ rotation, image @ rotation
    residuals -= vectors @ np.diag(values.astype(basis.dtype))  # faster than broadcasting
    # These are the squared column norms of extra_rows · rotation, without forming that product.
    extra_squares = np.abs((extra_rows.T @ extra_rows @ rotation * rotation).sum(axis=0))
    residual_norms = np.sqrt(column_norms(residuals) ** 2 + extra_squares)
    return RitzPairs(values, vectors, residuals, residual_norms)


def error_bound(
    values: np.ndarray, residual_norms: np.ndarray, lower_bound: float, k: int
) -> float:
    """A bound on d_F between the first k Ritz vectors and the lowest k eigenvectors.

    Let i run over the first k pairs, and j over the extra pairs above them. With the gaps
    g_j = θ_j − θ_k and the separations D_i = μ − θ_i − Σ r_j² / g_j,

        d_F ≤ √2 · √(1 + Σ r_j² / g_j²) · √(Σ r_i² / D_i²) / (1 − Σ r_i² / (D_i D_k)).

    It follows from eliminating the extra Ritz vectors by a Schur complement. Unlike in Davis and
    Kahan's bound, a narrow gap g_j costs accuracy only once r_j exceeds it. A term for rounding is
    added. The bound is infinite if a gap is lost in rounding, or if D_k ≤ √(Σ r_i²).
    """
    low_norms, extra_norms = residual_norms[:k], residual_norms[k:]
    gaps = values[k:] - values[k - 1]
    smallest_gap = gaps.min(initial=np.inf)
    if smallest_gap <= _PROJECTION_ROUNDING:
        return np.inf
    separations = lower_bound - values[:k] - (extra_norms**2 / gaps).sum()
    if not separations[-1] > np.linalg.norm(low_norms):
        return np.inf
    angles = low_norms / separations
    outside_angle = np.linalg.norm(angles) / (1 - angles @ low_norms / separations[-1])
    amplification = np.hypot(1, np.linalg.norm(extra_norms / gaps))
    rounding = _PROJECTION_ROUNDING / smallest_gap
    return float(SINES_TO_DISTANCE * (outside_angle * amplification + rounding))


def lower_bound_from_count(values: np.ndarray, residual_norms: np.ndarray, level: float) -> float:
    """The lower bound μ, given that S has only as many eigenvalues as Ritz values below `level`.

    It is μ = level − Σ r_i² / (level − θ_i), summed over the Ritz values below the level.
    """
    below = values < level
    return float(level - (residual_norms[below] ** 2 / (level - values[below])).sum())


def residual_targets(values: np.ndarray, lower_bound: float, k: int, tol: float) -> np.ndarray:
    """A target for each residual norm r, such that Σ (r / target)² = 1 gives a bound near `tol`.

    An extra pair may have a quarter of its gap g_j, which hardly raises `error_bound`.
    """
    low_targets = tol * (lower_bound - values[:k]) / SINES_TO_DISTANCE
    extra_targets = (values[k:] - values[k - 1]) / 4
    return np.maximum(np.concatenate([low_targets, extra_targets]), EPS)
