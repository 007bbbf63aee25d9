"""The frame Q that spans all anchors, and Rayleigh-Ritz in it at any t."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from gfi.fitting.eigensolvers import EPS, NEAR, Solution, dense_eigenpairs
from gfi.fitting.lobpcg import column_norms, orthonormal
from gfi.fitting.survey import Survey

_PROBES = 16  # random directions in which residuals are measured
_LOOSER = 0.5  # extra vectors are kept to this power of the accuracy
_BLOCK = 8192  # vertices in one product, so that its operands stay in the cache
_TOGETHER = 2  # anchors that share one pass over the frame
_REDUNDANT = 8 * EPS


class Ritz(NamedTuple):
    """The lowest eigenpairs at one t, in frame coordinates.

    The frame moves the lowest k by at most about `drift + coupling / (gap − blur)`, where `gap`
    follows eigenvalue k. All three are zero for an exact solve.
    """

    values: np.ndarray
    vectors: np.ndarray
    scale: float
    drift: float = 0.0
    coupling: float = 0.0
    blur: float = 0.0


class Frame:
    """Q, with [Ω, Q]ᵀ S(t_j) Q for the matrices that the survey uses.

    The random probes Ω measure the residual S u − θ u of any Ritz pair, at no cost in n.
    """

    def __init__(
        self, survey: Survey, k: int, count: int, map_: Callable[..., Iterable], shift: float
    ) -> None:
        """A positive `shift` near the extra eigenvalues allows probes in the energy norm."""
        self.survey, self.k, self.count, self._map = survey, k, count, map_
        n, lightest = survey.sampler.n, survey.sampler.lightest
        self._energy = lightest.probes(_PROBES, shift) if lightest and shift > 0 else None
        self._rows = np.random.default_rng(2).standard_normal((_PROBES, n))
        if self._energy:
            self._rows = np.vstack([self._rows, self._energy.rows])
        self._rows /= _PROBES**0.5
        self._probes = len(self._rows)
        self.size = 0
        self._probed = np.empty((self._probes, 0))
        self._projections: dict[float, np.ndarray] = {}
        self._stacked: tuple[Any, np.ndarray] = (None, np.empty(0))
        self._scales: dict[float, float] = {}
        self._scale = 0.0  # of the stacked panel
        self.strain = 0.0 if self._energy else np.inf  # the largest `Probes.strain` of any anchor
        self._blocks = [slice(first, first + _BLOCK) for first in range(0, n, _BLOCK)]
        self.leverage = 0.0  # the largest row norm of any anchor

    @property
    def rows(self) -> np.ndarray:
        """Qᵀ, of shape (r, n)."""
        return self._rows[self._probes : self._probes + self.size]

    def nbytes(self, more: int) -> int:
        """The memory needed with `more` vectors, counting the model's copy of the frame."""
        size = self.size + more
        return 8 * size * (2 * self._rows.shape[1] + size * len(self._projections))

    def add(self, parameters: Sequence[float], solutions: Sequence[Solution], tol: float) -> None:
        """Take in anchors, less what would change a residual by under `tol` times the far gap.

        The extra vectors only have to keep their place, so much less of them is taken.
        """
        blocks = []
        for t, (values, vectors, scale, _) in zip(parameters, solutions):
            self._scales[t] = scale
            self.leverage = max(self.leverage, column_norms(vectors.T).max())
            if self._energy:
                self.strain = max(
                    self.strain, self._energy.strain(values[-1], vectors[:, : self.k + 1])
                )
            beyond = values - values[self.k - 1]
            share = beyond[-1] / (scale or 1)
            allowed = np.where(beyond <= NEAR * beyond[-1], tol, tol**_LOOSER) * (
                share**0.5 if self._energy else share
            )
            blocks.append(vectors / np.maximum(allowed, _REDUNDANT))
        for first in range(0, len(blocks), _TOGETHER):
            self.extend(np.hstack(blocks[first : first + _TOGETHER]), 1.0)

    def extend(self, vectors: np.ndarray, negligible: float = _REDUNDANT) -> None:
        """Append the directions of `vectors` that stick out by more than `negligible`."""
        outside = self._outside(vectors)[0]
        basis, triangle = scipy.linalg.qr(outside, mode="economic", check_finite=False)
        left, sizes, _ = np.linalg.svd(triangle)
        new = basis @ left[:, sizes > negligible]
        # Small directions are mostly rounding error, much of which lies in the frame.
        for _ in range(2):
            new, inside = self._outside(new)
            if np.linalg.norm(inside) < 0.5:
                new = orthonormal(new)
                break
            basis, sizes, _ = np.linalg.svd(new, full_matrices=False)
            new = basis[:, sizes > 0.5]
        used = self._probes + self.size
        if used + new.shape[1] > len(self._rows):
            grown = np.empty((2 * (used + new.shape[1]), len(new)))
            grown[:used] = self._rows[:used]
            self._rows = grown
        self._rows[used : used + new.shape[1]] = new.T
        self._probed = np.hstack([self._probed, self._rows[: self._probes] @ new])
        self.size += new.shape[1]

    def _outside(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The part of `vectors` orthogonal to the frame, and the coordinates of the rest."""
        rows = self.rows
        inside: Any = sum(self._map(lambda b: rows[:, b] @ vectors[b], self._blocks))
        parts = self._map(lambda b: vectors[b] - rows[:, b].T @ inside, self._blocks)
        return np.concatenate(list(parts)), inside

    def operator(self, t: float) -> np.ndarray:
        """Qᵀ S(t) Q."""
        return self._projected(t)[self._probes :]

    def ritz(self, t: float) -> Ritz:
        """The lowest Ritz pairs at `t`, and what their residuals say of their error."""
        projected = self._projected(t)
        values, vectors = dense_eigenpairs(projected[self._probes :], self.count)
        scale = self._scale
        if self.size == self._rows.shape[1]:
            return Ritz(values, vectors, scale)
        probed = projected[: self._probes] @ vectors - self._probed @ vectors * values
        residuals = column_norms(probed[:_PROBES])
        if self._energy:
            weight = np.sqrt(abs(values[-1]) + self._energy.shift)
            residuals = np.minimum(residuals, weight * column_norms(probed[_PROBES:]))
        return Ritz(values, vectors, scale, *_error_terms(values, residuals, self.k))

    def _projected(self, t: float) -> np.ndarray:
        panel = self.survey.at(t)
        nodes, weights = panel.terms
        if self._stacked[0] is not panel or self._stacked[1].shape[-1] != self.size:
            self._project(nodes)
            self._stacked = panel, np.stack([self._projections[node] for node in nodes])
            # Rounding anywhere on a panel spreads over all of it.
            known = sorted(self._scales)
            scales = np.interp(panel.nodes, known, [self._scales[s] for s in known])
            self._scale = max(scales.max(), np.abs(self._stacked[1][:, self._probes :]).max())
        return np.tensordot(weights(t), self._stacked[1], 1)

    def _project(self, nodes: np.ndarray) -> None:
        """Bring the projections at `nodes` up to the present size of the frame."""
        size, rows = self.size, self._rows[: self._probes + self.size]
        old = {t: self._projections.get(t, np.empty((self._probes, 0))) for t in nodes}
        for done in {each.shape[1] for each in old.values()} - {size}:
            stale = [t for t in nodes if old[t].shape[1] == done]
            new = np.ascontiguousarray(self.rows[done:].T)
            matrices = [self.survey.sampler.matrix(t) for t in stale]

            def part(block: slice, matrices: list = matrices, new: np.ndarray = new) -> np.ndarray:
                return rows[:, block] @ np.hstack([matrix[block] @ new for matrix in matrices])

            products: Any = sum(self._map(part, self._blocks))
            for t, columns in zip(stale, np.hsplit(products, len(stale))):
                whole = np.empty((self._probes + size, size))
                whole[: self._probes + done, :done], whole[:, done:] = old[t], columns
                whole[self._probes + done :, :done] = columns[self._probes : self._probes + done].T
                self._projections[t] = whole


def _error_terms(values: np.ndarray, residuals: np.ndarray, k: int) -> tuple[float, float, float]:
    """`Ritz.drift`, `.coupling` and `.blur`.

    A residual is orthogonal to the frame. So it moves a Ritz vector by residual / far gap towards
    what the frame lacks, but only by a product of two such terms towards the other Ritz vectors.
    """
    far = values[-1] - values
    if far[k - 1] <= EPS * residuals.max():
        return np.inf, 0.0, 0.0
    angles = residuals / np.maximum(far, np.maximum(residuals, np.finfo(float).tiny))
    above = values[k:] - values[k - 1]
    near = above <= NEAR * far[k - 1]
    pulls = np.linalg.norm(residuals[:k]) * angles[k:]
    drift = np.hypot(np.linalg.norm(angles[:k]), np.linalg.norm(pulls[~near] / above[~near]))
    blur = (residuals * angles)[k:][near].sum()
    return float(drift), float(np.linalg.norm(pulls[near])), float(blur)
