"""The frame Q that spans all anchors, and Rayleigh-Ritz in it at any t."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gfi import _matrices
from gfi.fitting import lapack
from gfi.fitting.eigensolvers import EPS, NEAR, Solution
from gfi.fitting.factorization import count_below
from gfi.fitting.lobpcg import column_norms
from gfi.fitting.survey import Panel, Survey

_PROBES = 16  # random directions in which residuals are measured
_LOOSER = 0.5  # extra vectors are kept to this power of the accuracy
_BLOCK, _THINNEST = 4096, 256  # vertices in one product, so that its operands stay in the cache
_TOGETHER = 2  # anchors that share one pass over the frame
_REDUNDANT = 8 * EPS
_RESOLVED = 1e-13  # of its largest eigenvalue: what a Gram matrix tells from rounding

T = TypeVar("T")
Blocks = list[np.ndarray]  # the rows of an (n, c) array, a block of vertices at a time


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
        self._kept: tuple[list[float], list[Callable]] = [], []
        self._scales: dict[float, float] = {}
        self._scale = 0.0  # of the stacked panel
        self.strain = 0.0 if self._energy else np.inf  # the largest `Probes.strain` of any anchor
        width = min(_BLOCK, max(_THINNEST, -(-n // 2)))
        self._blocks = [slice(first, first + width) for first in range(0, n, width)]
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
        self._scales |= {t: each.scale for t, each in zip(parameters, solutions)}
        for first in range(0, len(solutions), _TOGETHER):
            group = solutions[first : first + _TOGETHER]
            leverages, strains, scaled = zip(*self._map(partial(self._weigh, tol), group))
            self.leverage, self.strain = max(self.leverage, *leverages), max(self.strain, *strains)
            self.extend(np.hstack(scaled), 1.0)

    def _weigh(self, tol: float, solution: Solution) -> tuple[float, float, np.ndarray]:
        """An anchor's leverage and strain, and its vectors over the error that each may have."""
        values, vectors, scale, _ = solution
        strain = self._energy.strain(values[-1], vectors[:, : self.k + 1]) if self._energy else 0
        beyond = values - values[self.k - 1]
        share = (beyond[-1] / (scale or 1)) ** (0.5 if self._energy else 1)
        allowed = share * np.where(beyond <= NEAR * beyond[-1], tol, tol**_LOOSER)
        return column_norms(vectors.T).max(), strain, vectors / np.maximum(allowed, _REDUNDANT)

    def extend(self, vectors: np.ndarray, negligible: float = _REDUNDANT) -> None:
        """Append the directions of `vectors` that stick out by more than `negligible`."""
        parts = [vectors[block] for block in self._blocks]
        while parts[0].size:
            parts, squares, axes = self._outside(parts)
            # Squares lose half the digits, so what is far below the largest waits for its turn.
            floor = _RESOLVED * squares[-1]
            clear = squares > max(floor, negligible**2)
            if clear.any():
                self._append(self._times(parts, axes[:, clear] / np.sqrt(squares[clear])))
            if floor <= negligible**2:
                break
            parts = self._times(parts, axes[:, ~clear])

    def _append(self, parts: Blocks) -> None:
        """Append nearly orthonormal columns. Those from rounding error may lie in the frame."""
        for _ in range(2):
            parts, squares, axes = self._outside(parts)
            parts = self._times(parts, axes[:, squares > 0.25] / np.sqrt(squares[squares > 0.25]))
            if squares.min(initial=1) > 0.75:
                break
        used, more = self._probes + self.size, parts[0].shape[1]
        if used + more > len(self._rows):
            grown = np.empty((2 * (used + more), self._rows.shape[1]))
            grown[:used] = self._rows[:used]
            self._rows = grown

        def store(block: slice, part: np.ndarray) -> np.ndarray:
            self._rows[used : used + more, block] = part.T
            return self._rows[: self._probes, block] @ part

        self._probed = np.hstack([self._probed, sum(self._map(store, self._blocks, parts))])
        self.size += more
        self._stacked = None, np.empty(0)

    def _outside(self, parts: Blocks) -> tuple[Blocks, np.ndarray, np.ndarray]:
        """What is orthogonal to the frame, and the eigenpairs of its Gram matrix."""
        rows = self.rows
        inside = sum(self._map(lambda block, part: rows[:, block] @ part, self._blocks, parts))

        def rest(block: slice, part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            part = part - rows[:, block].T @ inside
            return part, part.T @ part

        rests, grams = zip(*self._map(rest, self._blocks, parts))
        return list(rests), *np.linalg.eigh(sum(grams))

    def _times(self, parts: Blocks, matrix: np.ndarray) -> Blocks:
        return list(self._map(lambda part: part @ matrix, parts))

    def lift(self, coordinates: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Q times each of these (r, c) arrays."""
        rows, joined = self.rows, np.hstack(coordinates)
        parts = list(self._map(lambda block: rows[:, block].T @ joined, self._blocks))
        return np.hsplit(np.concatenate(parts), len(coordinates))

    def operator(self, t: float) -> np.ndarray:
        """Qᵀ S(t) Q."""
        return self._each(lambda _, projected: projected[self._probes :], [t])[0]

    def counts_below(self, parameters: Sequence[float], levels: Sequence[float]) -> list[int]:
        """How many Ritz values lie below the level that goes with each parameter."""
        return self._each(
            lambda index, projected: count_below(projected[self._probes :], levels[index]),
            parameters,
        )

    def ritz(self, parameters: Sequence[float]) -> list[Ritz]:
        """The lowest Ritz pairs at each parameter, and what their residuals say of their error."""
        return self._each(lambda _, projected: self._ritz(projected), parameters)

    def _ritz(self, projected: np.ndarray) -> Ritz:
        values, vectors = lapack.lowest(projected[self._probes :], self.count)
        scale = self._scale
        if self.size == self._rows.shape[1]:
            return Ritz(values, vectors, scale)
        probed = projected[: self._probes] @ vectors - self._probed @ vectors * values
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
            return function(index, (weights @ self._stacked[1]).reshape(-1, self.size))

        results: list[T] = []
        panels = [self.survey.at(t) for t in parameters]
        for _, run in itertools.groupby(range(len(panels)), lambda index: id(panels[index])):
            indices = list(run)
            self._stack(panel := panels[indices[0]])
            results += self._map(at, indices, panel.terms[1](np.take(parameters, indices)))
        return results

    def _stack(self, panel: Panel) -> None:
        """Put the projections that `panel` combines into one array, a row for each."""
        if self._stacked[0] is panel:
            return
        nodes = panel.terms[0]
        self._project(nodes)
        stack = np.stack([self._projections[node] for node in nodes])
        self._stacked = panel, stack.reshape(len(nodes), -1)
        # Rounding anywhere on a panel spreads over all of it.
        known = sorted(self._scales)
        scales = np.interp(panel.nodes, known, [self._scales[s] for s in known])
        self._scale = max(scales.max(), np.abs(stack[:, self._probes :]).max())

    def _project(self, nodes: np.ndarray) -> None:
        """Bring the projections at `nodes` up to the present size of the frame."""
        size, rows = self.size, self._rows[: self._probes + self.size]
        old = {t: self._projections.get(t, np.empty((self._probes, 0))) for t in nodes}
        for done in {each.shape[1] for each in old.values()} - {size}:
            stale = [t for t in nodes if old[t].shape[1] == done]
            new = np.ascontiguousarray(self.rows[done:].T)

            def part(block: slice, times: Callable, new: np.ndarray = new) -> np.ndarray:
                return rows[:, block] @ times(new)

            products: Any = sum(self._map(part, self._blocks, self._multipliers(stale)))
            for t, columns in zip(stale, np.hsplit(products, len(stale))):
                whole = np.empty((self._probes + size, size))
                whole[: self._probes + done, :done], whole[:, done:] = old[t], columns
                whole[self._probes + done :, :done] = columns[self._probes : self._probes + done].T
                self._projections[t] = whole

    def _multipliers(self, nodes: list[float]) -> list[Callable]:
        """For each block, X ↦ its rows of [S(t_1) X, S(t_2) X, …]. The last ones are kept."""
        if self._kept[0] != nodes:
            self._kept = [], []  # frees their memory first
            matrices = [self.survey.sampler.matrix(t) for t in nodes]

            def prepare(block: slice) -> Callable:
                return _matrices.side_by_side([matrix[block] for matrix in matrices])

            self._kept = nodes, list(self._map(prepare, self._blocks))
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
