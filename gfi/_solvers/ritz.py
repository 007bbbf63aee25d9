"""Ritz pairs of one matrix, and a bound on their distance from its lowest k eigenvectors.

All matrices here have unit scale.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._util.host_matrices import EPS, column_norms

_ROUNDING = 4 * EPS  # in the entries of Xᵀ S X


class RitzPairs(NamedTuple):
    """Ascending Ritz values θ, their orthonormal vectors X, and R = S X − X Θ with its norms."""

    values: np.ndarray
    vectors: np.ndarray
    residual: np.ndarray
    norms: np.ndarray


class Verified(NamedTuple):
    """Ritz pairs for which S ≥ `lower_bound` is known to hold on the complement of their vectors.

    The vectors are given on `rows`, and are zero elsewhere. `work` is what they cost.
    """

    pairs: RitzPairs
    lower_bound: float
    rows: np.ndarray
    work: float


def pairs(basis: np.ndarray, image: np.ndarray, count: int) -> RitzPairs:
    """The lowest `count` Ritz pairs in a well-conditioned `basis`, from its `image` under S.

    The image may have further rows, for vertices at which the basis is zero. They count in the
    norms of the residual.
    """
    image, outside = image[: len(basis)], image[len(basis) :]
    projected, gram = (np.asarray(basis.T @ each, float) for each in (image, basis))
    try:
        values, rotation = scipy.linalg.eigh(projected, gram, check_finite=False)
    except np.linalg.LinAlgError:  # some columns depend on the others, and are left out
        sizes, axes = np.linalg.eigh(gram)
        keep = sizes > sizes[-1] * np.finfo(basis.dtype).eps ** 0.5
        axes = axes[:, keep] / np.sqrt(sizes[keep])
        values, rotation = np.linalg.eigh(axes.T @ projected @ axes)
        rotation = axes @ rotation
    values, rotation = values[:count], rotation[:, :count].astype(basis.dtype)
    vectors, residual = basis @ rotation, image @ rotation
    residual -= vectors @ np.diag(values.astype(basis.dtype))  # faster than broadcasting
    squares = np.abs((outside.T @ outside @ rotation * rotation).sum(axis=0))
    return RitzPairs(values, vectors, residual, np.sqrt(column_norms(residual) ** 2 + squares))


def error_bound(values: np.ndarray, norms: np.ndarray, lower_bound: float, k: int) -> float:
    """A bound on d_F between the first k Ritz vectors and the lowest k eigenvectors.

    It holds if S ≥ `lower_bound` on the complement of all Ritz vectors. With residual norms r, the gaps
    g_j = θ_j − θ_k for j > k, and D_i = lower_bound − θ_i − Σ r_j² / g_j for i ≤ k,

        d_F ≤ √2 · √(1 + Σ r_j² / g_j²) · √(Σ r_i² / D_i²) / (1 − Σ r_i² / (D_i D_k)).

    It follows from eliminating the further Ritz vectors by a Schur complement. Unlike in Davis and
    Kahan's bound, a narrow gap g_j costs accuracy only once r_j exceeds it.
    """
    gaps, further = values[k:] - values[k - 1], norms[k:]
    if gaps.min(initial=np.inf) <= _ROUNDING:
        return np.inf
    distances = lower_bound - values[:k] - (further**2 / gaps).sum()
    if not distances[-1] > np.linalg.norm(norms[:k]):
        return np.inf
    angles = norms[:k] / distances
    outside = np.linalg.norm(angles) / (1 - angles @ norms[:k] / distances[-1])
    rounding = _ROUNDING / gaps.min(initial=np.inf)
    return float(
        SINES_TO_DISTANCE * (outside * np.hypot(1, np.linalg.norm(further / gaps)) + rounding)
    )


def lower_bound_from_count(values: np.ndarray, norms: np.ndarray, level: float) -> float:
    """The lower_bound for `error_bound`, if as many eigenvalues as Ritz values lie below `level`."""
    below = values < level
    return float(level - (norms[below] ** 2 / (level - values[below])).sum())


def targets(values: np.ndarray, lower_bound: float, k: int, tol: float) -> np.ndarray:
    """Residual norms such that `error_bound` is about `tol` if Σ (r / target)² = 1."""
    distances, gaps = lower_bound - values[:k], values[k:] - values[k - 1]
    return np.maximum(np.concatenate([tol * distances / SINES_TO_DISTANCE, gaps / 4]), EPS)
