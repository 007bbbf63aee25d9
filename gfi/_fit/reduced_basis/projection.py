"""Rayleigh-Ritz in a frame at any t, at a cost that does not depend on the size n of the graph.

The family is approximated by an expansion S(t) ≈ Σ c_j(t) S_j. The frame is an orthonormal n × r
basis Q, and comes with a few random vectors Ω, the *probes*. A `Projection` stores [Ω, Q]ᵀ S_j Q
for each term S_j. The weighted sum of those gives H(t) = Qᵀ S(t) Q, whose eigenpairs (θ, y) are the
Ritz pairs. It also gives Ωᵀ (S Q y − θ Q y), whose norm estimates that of the residual.

An `Expansion` consists of *panels*, which are parts of the range of t with their own weights c_j
and their own list of keys for the terms. A `Projector` computes a `Projection`, and updates it when
the frame grows.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Generic, NamedTuple

import numpy as np

from gfi._fit.approximation.panels import Expansion, Panel, PanelLike, PanelT
from gfi._fit.approximation.polynomials import Polynomial
from gfi._fit.memo import BATCH_SIZE, Point, PointLike
from gfi._fit.reduced_basis.frame import Frame
from gfi._fit.reduced_basis.products import Products
from gfi._numerics import error_formulas
from gfi._numerics.linalg import SINES_TO_DISTANCE
from gfi._solvers import dense
from gfi._util import host_matrices
from gfi._util.parallel import WORKERS


class Ritz(NamedTuple):
    """The lowest Ritz pairs at one t, and what their residuals say about their error.

    For the lowest k vectors, sin Θ ≲ outside_angle + coupling / (gap − value_error), where the gap
    is the one after Ritz value k. `error_formulas.residual_terms` derives those three terms. They
    are zero for exact eigenpairs.

    Attributes:
        values: the Ritz values, ascending. There are a few more than k.
        vectors: the Ritz vectors, in the coordinates of the frame.
        scale: a bound on the norm of S or of each of its terms, which sets the size of rounding.
        outside_angle: the angle towards directions outside the frame, or far up in the spectrum.
        coupling: the size of the perturbation that mixes them with the next few Ritz vectors.
        value_error: the error of those next Ritz values, by which the true gap may be narrower.
    """

    values: np.ndarray
    vectors: np.ndarray
    scale: float
    outside_angle: float = 0.0
    coupling: float = 0.0
    value_error: float = 0.0

    @property
    def residual_terms(self) -> tuple[float, float, float]:
        return self.outside_angle, self.coupling, self.value_error

    @property
    def is_whole_spectrum(self) -> bool:
        """Whether these are all eigenpairs of their matrix, and no residual points beyond them."""
        return len(self.values) == len(self.vectors) and self.outside_angle == 0

    def far_gap(self, k: int) -> float:
        """The distance from Ritz value k to the last one."""
        return self.values[-1] - self.values[k - 1]

    def level_above(self, k: int, fraction: float) -> float:
        """The level that lies this fraction of the far gap above Ritz value k."""
        return self.values[k - 1] + fraction * self.far_gap(k)

    def error(self, k: int) -> float:
        """The estimated d_F = √2 ‖sin Θ‖_F from the lowest k Ritz vectors to the eigenvectors."""
        gap = self.values[k] - self.values[k - 1] if k < len(self.values) else np.float64(np.inf)
        return SINES_TO_DISTANCE * float(
            self.outside_angle + error_formulas.divide_by_gap(self.coupling, gap - self.value_error)
        )


class Term(NamedTuple):
    """One matrix S_j of the expansion: `projected` is [Ω, Q]ᵀ S_j Q, and `scale` bounds ‖S_j‖."""

    projected: np.ndarray
    scale: float


@dataclass(frozen=True)
class Projection(Generic[PanelT]):
    """An expansion of the family, projected on a frame. `terms` has the keys of all its panels."""

    frame: Frame
    expansion: Expansion[PanelT]
    terms: dict[Point, Term]

    @property
    def rows(self) -> np.ndarray:
        """Qᵀ, restricted to the vertices in `support`."""
        return self.frame.basis.rows

    @property
    def support(self) -> np.ndarray:
        """The vertices on which Q is not zero."""
        return self.frame.basis.support

    def nbytes(self, new_vectors: int) -> int:
        """The memory in use once Q has this many more vectors, with the model's copy of Q."""
        size = self.frame.size + new_vectors
        # Two copies of Q and a square matrix for each term, at 8 bytes for a float64.
        return 8 * size * (2 * len(self.support) + size * len(self.terms))

    def stack(self, panel: PanelLike) -> tuple[np.ndarray, np.ndarray]:
        """The stacks of Ωᵀ S_j Q and of Qᵀ S_j Q, for the terms of `panel`."""
        stack = self._stacked(tuple(panel.terms))
        return stack[:, : -self.frame.size], stack[:, -self.frame.size :]

    def scale(self, panel: PanelLike) -> float:
        """A bound on the norm of each term of `panel`."""
        return max(self.terms[key].scale for key in panel.terms)

    def operator(self, panel: Panel) -> Polynomial:
        """H(t) on one panel of an interval, as a polynomial."""
        return panel.weights.times(self.stack(panel)[1])

    def operators(self, parameters: Iterable[PointLike]) -> Iterator[np.ndarray]:
        """H(t) at each parameter."""
        return (projected[-self.frame.size :] for projected, _ in self._evaluate(parameters))

    def ritz(self, parameters: Sequence[Point]) -> list[Ritz]:
        """The lowest Ritz pairs at each parameter, with the terms of their error estimate."""
        # Each thread gets an equal batch, which it works on in a few large products.
        size = min(BATCH_SIZE, math.ceil(len(parameters) / WORKERS)) or 1
        batches = [parameters[first : first + size] for first in range(0, len(parameters), size)]
        if batches:  # Fill the cache of stacked terms here, or else each thread would do it.
            self.stack(self.expansion.panel_at(parameters[0]))
        return [pair for batch in self.frame.basis.map(self._ritz_batch, batches) for pair in batch]

    def residuals(self, t: Point, pair: Ritz) -> np.ndarray:
        """The estimated norm of the residual of each of these Ritz pairs at `t`."""
        probed = self.frame.basis.probed  # Ωᵀ Q
        residuals = self.at(t)[: len(probed)] @ pair.vectors - probed @ pair.vectors * pair.values
        # Some of the probes may measure a sharper norm, which has the parameter `shift`.
        return error_formulas.residual_norms(pair.values, residuals, self.frame.shift)

    def at(self, t: PointLike) -> np.ndarray:
        """[Ω, Q]ᵀ S(t) Q."""
        projected, _ = next(self._evaluate([t]))
        return projected

    def derivatives(self, t: PointLike) -> np.ndarray:
        """The derivative of [Ω, Q]ᵀ S(t) Q in each parameter, stacked along a first axis."""
        panel = self.expansion.panel_at(t)
        return np.tensordot(panel.weight_derivatives(t), self._stacked(tuple(panel.terms)), 1)

    def derivative_scales(self, t: Point) -> np.ndarray:
        """Σ_j |c_j′(t)| ‖S_j‖ for each parameter, which bounds the norm of the derivative of S."""
        panel = self.expansion.panel_at(t)
        return np.abs(panel.weight_derivatives(t)) @ [self.terms[key].scale for key in panel.terms]

    def expansion_error(self, start: float, stop: float) -> float:
        """A bound on ‖E V‖_F on a span, for the expansion's error E and the eigenvectors V."""
        return self.frame.sensitivity * self.expansion.max_error(start, stop)

    def _ritz_batch(self, parameters: Sequence[Point]) -> list[Ritz]:
        """`ritz` on one thread. The arrays have a first axis for the parameters."""
        frame, probed = self.frame, self.frame.basis.probed
        num_probes = len(probed)
        projections, scales = zip(*self._evaluate(parameters))
        pairs = [dense.lowest(projected[num_probes:], frame.num_pairs) for projected in projections]
        values, vectors = map(np.stack, zip(*pairs))
        images = np.stack([projected[:num_probes] for projected in projections])
        residuals = images @ vectors - probed @ vectors * values[:, None]
        terms = np.transpose(error_formulas.residual_terms(values, residuals, frame.shift, frame.k))
        if frame.is_complete:  # Q spans all n directions
            # These residuals are only rounding, which would pass for a missing direction.
            terms = np.zeros_like(terms)
        return [
            Ritz(*pair, scale, outside_angle=angle, coupling=coupling, value_error=value_error)
            for pair, scale, (angle, coupling, value_error) in zip(pairs, scales, terms.tolist())
        ]

    @cached_property
    def _stacked(self) -> Callable[[tuple[Point, ...]], np.ndarray]:
        """A function that stacks the terms with given keys in one array, and caches the last."""
        terms = self.terms
        return lru_cache(1)(lambda keys: np.stack([terms[key].projected for key in keys]))

    def _evaluate(self, parameters: Iterable[PointLike]) -> Iterator[tuple[np.ndarray, float]]:
        """Yield [Ω, Q]ᵀ S(t) Q at each parameter, with the scale of its rounding errors."""
        for _, on_panel in itertools.groupby(parameters, lambda t: id(self.expansion.panel_at(t))):
            points = np.array(list(on_panel))
            panel = self.expansion.panel_at(points[0])
            stack, weights = self._stacked(tuple(panel.terms)), panel.weights(points)
            scale = self.scale(panel)  # the rounding of any term spreads over the whole panel
            for first in range(0, len(points), BATCH_SIZE):
                for projected in np.tensordot(weights[first : first + BATCH_SIZE], stack, 1):
                    yield projected, scale


class Projector(Generic[PanelT]):
    """Projects one expansion on a frame, again and again as the frame grows.

    Preparing matrices for fast `Products` is costly, so those of the last panel are cached.
    """

    def __init__(self, expansion: Expansion[PanelT]) -> None:
        self._expansion = expansion
        self._keys: list[Point] = []
        self._products: Products | None = None
        self._scales: list[float] = []

    def __call__(self, frame: Frame, before: Projection[PanelT] | None) -> Projection[PanelT]:
        """Project on `frame`, reusing what `before` holds for the frame's earlier vectors."""
        known = before.terms if before else {}
        terms: dict[Point, Term] = {}
        empty = Term(frame.basis.probed[:, :0], scale=0.0)  # projected on no vector yet
        for panel in self._expansion.panels:
            # A term may be up to date from an earlier panel, known from `before`, or new.
            old = {key: terms.get(key) or known.get(key, empty) for key in panel.terms}
            terms |= old
            # Terms that lack the same columns are extended together.
            for old_size in {term.projected.shape[1] for term in old.values()} - {frame.size}:
                stale = {
                    key: term for key, term in old.items() if term.projected.shape[1] == old_size
                }
                terms |= self._extend_terms(stale, old_size, frame)
        return Projection(frame, self._expansion, terms)

    def _extend_terms(
        self, stale: dict[Point, Term], old_size: int, frame: Frame
    ) -> dict[Point, Term]:
        """Extend terms that are projected on the first `old_size` vectors to the whole frame."""
        basis = frame.basis
        keys, num_probes = list(stale), len(basis.probed)
        if not self._products or self._keys != keys or self._products.support is not basis.support:
            self._products = None  # frees their memory first
            matrices = [self._expansion.matrix(key) for key in keys]
            self._keys, self._products = keys, Products(matrices, basis)
            self._scales = list(basis.map(host_matrices.max_row_sum, matrices))
        terms, old_rows = {}, num_probes + old_size
        for key, new_columns, scale in zip(keys, self._products(basis, old_size), self._scales):
            projected = np.empty((num_probes + basis.size, basis.size))
            projected[:old_rows, :old_size] = stale[key].projected
            projected[:, old_size:] = new_columns
            projected[old_rows:, :old_size] = new_columns[num_probes:old_rows].T  # by symmetry
            terms[key] = Term(projected, scale)
        return terms
