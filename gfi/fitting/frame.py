"""The frame Q that spans all anchors, and Rayleigh-Ritz in it at any t."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gfi import _matrices
from gfi._matrices import EPS, column_norms
from gfi.fitting.basis import REDUNDANT, Basis
from gfi.fitting.survey import Panel, Survey
from gfi.solvers import dense
from gfi.solvers.request import NEAR, Solution

_PROBES = 16  # random directions in which residuals are measured
_LOOSER = 0.5  # extra vectors are kept to this power of the accuracy
_TOGETHER = 2  # anchors that share one pass over the frame

T = TypeVar("T")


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
        probes = np.random.default_rng(2).standard_normal((_PROBES, n))
        if self._energy:
            probes = np.vstack([probes, self._energy.rows])
        self.basis = Basis(probes / _PROBES**0.5, map_)
        self._projections: dict[float, np.ndarray] = {}
        self._stacked: tuple[Any, np.ndarray] = (None, np.empty(0))
        self._kept: tuple[list[float], list[Callable]] = [], []
        self._scales: dict[float, float] = {}
        self._scale = 0.0  # of the stacked panel
        self.strain = 0.0 if self._energy else np.inf  # the largest `Probes.strain` of any anchor
        self.leverage = 0.0  # the largest row norm of any anchor

    def nbytes(self, more: int) -> int:
        """The memory needed with `more` vectors, counting the model's copy of the frame."""
        size = self.basis.size + more
        return 8 * size * (2 * self.basis.n + size * len(self._projections))

    def add(self, parameters: Sequence[float], solutions: Sequence[Solution], tol: float) -> None:
        """Take in anchors, less what would change a residual by under `tol` times the far gap.

        The extra vectors only have to keep their place, so much less of them is taken.
        """
        self._scales |= {t: each.scale for t, each in zip(parameters, solutions)}
        for first in range(0, len(solutions), _TOGETHER):
            group = solutions[first : first + _TOGETHER]
            leverages, strains, scaled = zip(*self._map(partial(self._weigh, tol), group))
            self.leverage, self.strain = max(self.leverage, *leverages), max(self.strain, *strains)
            self.basis.extend(np.hstack(scaled), 1.0)

    def _weigh(self, tol: float, solution: Solution) -> tuple[float, float, np.ndarray]:
        """An anchor's leverage and strain, and its vectors over the error that each may have."""
        values, vectors, scale, _ = solution
        strain = self._energy.strain(values[-1], vectors[:, : self.k + 1]) if self._energy else 0
        beyond = values - values[self.k - 1]
        share = (beyond[-1] / (scale or 1)) ** (0.5 if self._energy else 1)
        allowed = share * np.where(beyond <= NEAR * beyond[-1], tol, tol**_LOOSER)
        return column_norms(vectors.T).max(), strain, vectors / np.maximum(allowed, REDUNDANT)

    def operator(self, t: float) -> np.ndarray:
        """Qᵀ S(t) Q."""
        return self._each(lambda _, projected: projected[self.basis.probes :], [t])[0]

    def counts_below(self, parameters: Sequence[float], levels: Sequence[float]) -> list[int]:
        """How many Ritz values lie below the level that goes with each parameter."""
        return self._each(
            lambda index, projected: dense.count_below(
                projected[self.basis.probes :], levels[index]
            ),
            parameters,
        )

    def ritz(self, parameters: Sequence[float]) -> list[Ritz]:
        """The lowest Ritz pairs at each parameter, and what their residuals say of their error."""
        return self._each(lambda _, projected: self._ritz(projected), parameters)

    def _ritz(self, projected: np.ndarray) -> Ritz:
        values, vectors = dense.lowest(projected[self.basis.probes :], self.count)
        scale = self._scale
        if self.basis.size == self.basis.n:
            return Ritz(values, vectors, scale)
        probed = projected[: self.basis.probes] @ vectors - self.basis.probed @ vectors * values
        residuals = column_norms(probed[:_PROBES])
        if self._energy:
            weight = np.sqrt(abs(values[-1]) + self._energy.shift)
            residuals = np.minimum(residuals, weight * column_norms(probed[_PROBES:]))
        return Ritz(values, vectors, scale, *_error_terms(values, residuals, self.k))

    def _each(
        self, function: Callable[[int, np.ndarray], T], parameters: Sequence[float]
    ) -> list[T]:
        """`function(index, [Ω, Q]ᵀ S(t) Q)` for each parameter, side by side within a panel."""

        def at(index: int, weights: np.ndarray) -> T:
            return function(index, np.tensordot(weights, self._stacked[1], 1))

        results: list[T] = []
        panels = [self.survey.at(t) for t in parameters]
        for _, run in itertools.groupby(range(len(panels)), lambda index: id(panels[index])):
            indices = list(run)
            self._stack(panel := panels[indices[0]])
            results += self._map(at, indices, panel.terms[1](np.take(parameters, indices)))
        return results

    def _stack(self, panel: Panel) -> None:
        """Put the projections that `panel` combines into one array."""
        if self._stacked[0] is panel and self._stacked[1].shape[-1] == self.basis.size:
            return
        nodes = panel.terms[0]
        self._project(nodes)
        stack = np.stack([self._projections[node] for node in nodes])
        self._stacked = panel, stack
        # Rounding anywhere on a panel spreads over all of it.
        known = sorted(self._scales)
        scales = np.interp(panel.nodes, known, [self._scales[s] for s in known])
        self._scale = max(scales.max(), np.abs(stack[:, self.basis.probes :]).max())

    def _project(self, nodes: np.ndarray) -> None:
        """Bring the projections at `nodes` up to the present size of the frame."""
        size, probes, rows = self.basis.size, self.basis.probes, self.basis.with_probes
        old = {t: self._projections.get(t, np.empty((probes, 0))) for t in nodes}
        for done in {each.shape[1] for each in old.values()} - {size}:
            stale = [t for t in nodes if old[t].shape[1] == done]
            new = np.ascontiguousarray(self.basis.rows[done:].T)

            def part(block: slice, times: Callable, new: np.ndarray = new) -> np.ndarray:
                return rows[:, block] @ times(new)

            products: Any = sum(self._map(part, self.basis.blocks, self._multipliers(stale)))
            for t, columns in zip(stale, np.hsplit(products, len(stale))):
                whole = np.empty((probes + size, size))
                whole[: probes + done, :done], whole[:, done:] = old[t], columns
                whole[probes + done :, :done] = columns[probes : probes + done].T
                self._projections[t] = whole

    def _multipliers(self, nodes: list[float]) -> list[Callable]:
        """For each block, X ↦ its rows of [S(t_1) X, S(t_2) X, …]. The last ones are kept."""
        if self._kept[0] != nodes:
            self._kept = [], []  # frees their memory first
            matrices = [self.survey.sampler.matrix(t) for t in nodes]

            def prepare(block: slice) -> Callable:
                return _matrices.side_by_side([matrix[block] for matrix in matrices])

            self._kept = nodes, list(self._map(prepare, self.basis.blocks))
        return self._kept[1]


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
