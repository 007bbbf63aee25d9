"""An expansion projected on a frame, and Rayleigh-Ritz in it at any t, at no cost in n."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from gfi._fit.approximation.panels import Expansion, Panel
from gfi._fit.approximation.polynomials import Polynomial
from gfi._fit.memo import BATCH_SIZE, Point
from gfi._fit.reduced_basis.frame import Frame
from gfi._fit.reduced_basis.products import Products
from gfi._numerics import error_formulas
from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._solvers import dense
from gfi._util import host_matrices
from gfi._util.parallel import WORKERS


class Ritz(NamedTuple):
    """The lowest eigenpairs at one t, in frame coordinates.

    The last three are `_estimates.residual_terms`, and are zero for an exact solve.
    """

    values: np.ndarray
    vectors: np.ndarray
    scale: float
    outside_angle: float = 0.0
    coupling: float = 0.0
    value_error: float = 0.0

    def far_gap(self, k: int) -> float:
        """From Ritz value k to the last one."""
        return self.values[-1] - self.values[k - 1]

    def error(self, k: int) -> float:
        """The d_F that the frame leaves."""
        gap = self.values[k] - self.values[k - 1] if k < len(self.values) else np.float64(np.inf)
        return SINES_TO_DISTANCE * float(
            self.outside_angle + error_formulas.ratio(self.coupling, gap - self.value_error)
        )


class Term(NamedTuple):
    """[Ω, Q]ᵀ S_j Q, and a bound on ‖S_j‖."""

    projected: np.ndarray
    scale: float


@dataclass(frozen=True)
class Projection:
    frame: Frame
    expansion: Expansion
    terms: dict[Point, Term]

    @property
    def rows(self) -> np.ndarray:
        """Qᵀ on its `support`."""
        return self.frame.basis.rows

    @property
    def support(self) -> np.ndarray:
        return self.frame.basis.support

    def nbytes(self, more: int) -> int:
        """The memory needed with `more` vectors, counting the model's copy of the frame."""
        size = len(self.rows) + more
        return 8 * size * (2 * self.rows.shape[1] + size * len(self.terms))

    def stack(self, panel: Any) -> tuple[np.ndarray, np.ndarray]:
        """Ωᵀ S_j Q and Qᵀ S_j Q for the terms of `panel`."""
        stack = self._stacked(tuple(panel.terms))
        return stack[:, : -len(self.rows)], stack[:, -len(self.rows) :]

    def operator(self, panel: Panel) -> Polynomial:
        """Qᵀ S(t) Q on one panel."""
        return panel.weights.times(self.stack(panel)[1])

    def operators(self, parameters: Iterable[Point]) -> Iterator[np.ndarray]:
        """Qᵀ S(t) Q at each parameter."""
        return (each[-len(self.rows) :] for each, _ in self._each(parameters))

    def ritz(self, parameters: Sequence[Point]) -> list[Ritz]:
        """The lowest Ritz pairs at each parameter, and what their residuals say of their error."""
        frame, probed = self.frame, self.frame.basis.probed

        def solve(few: Sequence[Point]) -> list[Ritz]:
            operators, scales = zip(*self._each(few))
            found = [dense.lowest(each[len(probed) :], frame.count) for each in operators]
            values, vectors = map(np.stack, zip(*found))
            images = np.stack([each[: len(probed)] for each in operators])
            residuals = images @ vectors - probed @ vectors * values[:, None]
            terms = np.transpose(
                error_formulas.residual_terms(values, residuals, frame.shift, frame.k)
            )
            # The whole space has no residual. Its rounding would pass for a missing direction.
            terms = np.zeros_like(terms) if frame.is_complete else terms
            return [
                Ritz(*pair, scale, *row) for pair, scale, row in zip(found, scales, terms.tolist())
            ]

        # Each thread gets an equal batch, which it works on in a few large products.
        size = min(BATCH_SIZE, -(-len(parameters) // WORKERS)) or 1
        batches = [parameters[first : first + size] for first in range(0, len(parameters), size)]
        if batches:  # or else each thread would stack the terms
            self.stack(self.expansion.at(parameters[0]))
        return [pair for batch in frame.basis.map(solve, batches) for pair in batch]

    def residuals(self, t: Point, pair: Ritz) -> np.ndarray:
        """The size of the residual of each of these Ritz pairs at `t`."""
        probed = self.frame.basis.probed
        images = self.at(t)[: len(probed)] @ pair.vectors - probed @ pair.vectors * pair.values
        return error_formulas.residual_norms(pair.values, images, self.frame.shift)

    def at(self, t: Point) -> np.ndarray:
        """[Ω, Q]ᵀ S(t) Q."""
        return next(self._each([t]))[0]

    def slopes(self, t: Point) -> np.ndarray:
        """The derivative of `at` in each parameter."""
        panel = self.expansion.at(t)
        return np.tensordot(panel.slopes(t), self._stacked(tuple(panel.terms)), 1)

    def slope_scales(self, t: Point) -> np.ndarray:
        """A bound on the norm of each of those derivatives of S, and of their summands."""
        panel = self.expansion.at(t)
        return np.abs(panel.slopes(t)) @ [self.terms[key].scale for key in panel.terms]

    def error(self, t: Point, stop: float = -np.inf) -> float:
        """How far the expansion perturbs S on the eigenvectors."""
        return self.frame.sensitivity * self.expansion.error(t, stop)

    @cached_property
    def _stacked(self) -> Callable[[tuple], np.ndarray]:
        """The terms of a panel as one array. The last is kept."""
        terms = self.terms
        return lru_cache(1)(lambda keys: np.stack([terms[key].projected for key in keys]))

    def _each(self, parameters: Iterable[Point]) -> Iterator[tuple[np.ndarray, float]]:
        for _, run in itertools.groupby(parameters, lambda t: id(self.expansion.at(t))):
            points = np.array(list(run))
            panel = self.expansion.at(points[0])
            stack, weights = self._stacked(tuple(panel.terms)), panel.weights(points)
            # Rounding anywhere on a panel spreads over all of it.
            scale = max(self.terms[key].scale for key in panel.terms)
            for first in range(0, len(points), BATCH_SIZE):
                for projected in np.tensordot(weights[first : first + BATCH_SIZE], stack, 1):
                    yield projected, scale


class Projector:
    """Projects one expansion on a frame that grows. It keeps the last panel's matrices at hand."""

    def __init__(self, expansion: Expansion) -> None:
        self._expansion = expansion
        self._keys: list[Point] = []
        self._products: Products | None = None
        self._scales: list[float] = []

    def __call__(self, frame: Frame, before: Projection | None) -> Projection:
        """Only what `before` lacks is computed: the new vectors, and the new terms."""
        known = before.terms if before else {}
        terms: dict[Point, Term] = {}
        nothing = Term(frame.basis.probed[:, :0], 0.0)
        for panel in self._expansion.panels:
            old = {key: terms.get(key) or known.get(key, nothing) for key in panel.terms}
            terms |= old
            for done in {term.projected.shape[1] for term in old.values()} - {frame.size}:
                stale = {key: term for key, term in old.items() if term.projected.shape[1] == done}
                terms |= self._completed(stale, done, frame)
        return Projection(frame, self._expansion, terms)

    def _completed(self, stale: dict[Point, Term], done: int, frame: Frame) -> dict[Point, Term]:
        basis = frame.basis
        keys, probes = list(stale), len(basis.probed)
        if not self._products or self._keys != keys or self._products.support is not basis.support:
            self._products = None  # frees their memory first
            matrices = [self._expansion.matrix(key) for key in keys]
            self._keys, self._products = keys, Products(matrices, basis)
            self._scales = list(basis.map(host_matrices.scale, matrices))
        terms = {}
        for key, columns, scale in zip(keys, self._products(basis, done), self._scales):
            whole = np.empty((probes + basis.size, basis.size))
            whole[: probes + done, :done], whole[:, done:] = stale[key].projected, columns
            whole[probes + done :, :done] = columns[probes : probes + done].T
            terms[key] = Term(whole, scale)
        return terms
