"""The expansion of a family: S(t) ≈ Σ_j c_j(t) S_j, with polynomial weights c_j.

An interval is covered by *panels*, each with its own polynomials. A panel interpolates S at
Chebyshev nodes. The matrices at those nodes are usually close to linearly dependent, so only a few
of them are used as the *terms* S_j, and the others are expressed through those. Every choice is
made on sketches, which are short vectors that stand in for the matrices (see `sketch.py`).

`interval/expansion.py` calls `fit_panel`. A box has a single panel of its own kind, in
`box/expansion.py`.
"""

import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Protocol, TypeVar

import numpy as np
import scipy.linalg

from gfi._fit.approximation import polynomials
from gfi._fit.approximation.polynomials import Polynomial, Span
from gfi._fit.approximation.refinement import Approximant
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.memo import Point, PointLike
from gfi._util.host_matrices import EPS, Matrix


class PanelLike(Protocol):
    """A part of the range of t on which S(t) ≈ Σ_j weights(t)[j] S_j, in an interval or a box."""

    @property
    def start(self) -> float:
        """The least value of t, or of the first parameter of a box."""

    @property
    def stop(self) -> float:
        """The greatest value of t, or of the first parameter of a box."""

    @property
    def terms(self) -> Sequence[Point]:
        """A key for each matrix S_j, which `Expansion.matrix` takes."""

    @property
    def error(self) -> float:
        """The error of the sum, in the Frobenius norm."""

    @property
    def weights(self) -> Callable[[np.ndarray], np.ndarray]:
        """A function from T parameters to the (T, J) weights."""

    def weight_derivatives(self, t: PointLike) -> np.ndarray:
        """The derivative of the weights in each of the d parameters, as (d, J)."""


PanelT = TypeVar("PanelT", bound=PanelLike, covariant=True)


@dataclass(frozen=True, kw_only=True)
class Panel(Approximant):
    """A span on which S(t) ≈ Σ_j weights(t)[j] S(terms[j]). It is a `PanelLike`.

    From `Approximant` it has its two ends, `num_nodes`, and the ratios of its errors to those
    allowed, by which it is refined.

    Attributes:
        at_nodes: the sketch of S at each node.
        roughness: the error of the polynomial through all nodes.
        noise: the rounding error of the sketches.
        negligible: a matrix is not used as a term if it lies this near to the span of the others.
    """

    at_nodes: np.ndarray
    roughness: float
    noise: float
    negligible: float

    @property
    def nodes(self) -> np.ndarray:
        return polynomials.nodes(self.start, self.stop, self.num_nodes)

    @property
    def test_points(self) -> np.ndarray:
        """Up to nine nodes at which to test errors. A short panel often marks a fast change."""
        return self.nodes[:: max(1, self.num_nodes // 8)]

    @cached_property
    def sketch(self) -> Polynomial:
        """The polynomial that approximates the sketch of S(t)."""
        return Polynomial.through(self.nodes, self.at_nodes)

    @cached_property
    def _skeleton(self) -> tuple[np.ndarray, np.ndarray]:
        return skeleton(self.at_nodes, self.negligible)

    @cached_property
    def terms(self) -> list[Point]:
        """The nodes whose matrices are the terms."""
        chosen, _ = self._skeleton
        return self.nodes[chosen].tolist()

    @cached_property
    def weights(self) -> Polynomial:
        _, weights_at_nodes = self._skeleton
        return Polynomial.through(self.nodes, weights_at_nodes)

    def weight_derivatives(self, t: PointLike) -> np.ndarray:
        """The derivative of the weights, as (1, J)."""
        return self.weights.derivative()(t)[None]

    @cached_property
    def error(self) -> float:
        """The error of interpolation plus that of using few terms, in the Frobenius norm."""
        chosen, weights = self._skeleton
        left_out = polynomials.norms(weights @ self.at_nodes[chosen] - self.at_nodes).max()
        # Between the nodes, that error can grow by the Lebesgue constant, which is about 2.
        return self.roughness + 2 * max(0.0, left_out - self.noise)


@dataclass(frozen=True)
class Expansion(Generic[PanelT]):
    """The approximation of a family over a subinterval or a box.

    Attributes:
        panels: adjacent panels in ascending order. A box has exactly one.
        matrix: returns the matrix S_j for a key in the `terms` of a panel.
        converged: whether every panel is as accurate as was asked.
    """

    panels: Sequence[PanelT]
    matrix: Callable[[Point], Matrix]
    converged: bool

    @cached_property
    def spans(self) -> list[Span]:
        return [(panel.start, panel.stop) for panel in self.panels]

    def panel_at(self, t: PointLike) -> PanelT:
        """The panel that holds `t`, or else the nearest."""
        return self.panels[bisect.bisect_right(self._joints, t)]

    def max_error(self, start: float, stop: float) -> float:
        """The largest error of the panels from `start` to just before `stop`."""
        first = bisect.bisect_right(self._joints, start)
        last = max(first, bisect.bisect_left(self._joints, stop))
        return max(panel.error for panel in self.panels[first : last + 1])

    @cached_property
    def _joints(self) -> list[float]:
        """Where one panel ends and the next starts."""
        return [panel.start for panel in self.panels[1:]]


def skeleton(rows: np.ndarray, negligible: float) -> tuple[np.ndarray, np.ndarray]:
    """Choose few of the `rows` that span the others to within `negligible`, by pivoted QR.

    For example, the sketches of an affine family are spanned by two, however many nodes there are.

    Returns:
        The indices `chosen` of those rows, and the weights W with rows ≈ W @ rows[chosen]. If all
        rows are negligible, the first stands for each.
    """
    triangle, order = scipy.linalg.qr(rows.T, mode="r", pivoting=True)
    rank = int((np.abs(triangle.diagonal()) > negligible).sum())
    if not rank:
        return np.array([0]), np.ones((len(rows), 1))
    weights = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])
    return order[:rank], weights.T[np.argsort(order)]


def fit_panel(
    start: float,
    stop: float,
    num_nodes: int,
    *,
    sampler: Sampler,
    allowed: Callable[[float, float], float],
    derivative_tol: float | None,
) -> Panel:
    """Interpolate the family on [start, stop], and compare the error with what is allowed.

    Args:
        start, stop: the ends of the panel.
        num_nodes: the number of Chebyshev nodes.
        sampler: gives sketches of the family, their rounding error (`noise`), and the error of
            interpolating them (`roughness`).
        allowed: takes the two ends, and returns the error allowed in the Frobenius norm.
        derivative_tol: the relative error allowed in the derivative, or None for any.
    """
    nodes = polynomials.nodes(start, stop, num_nodes)
    at_nodes = sampler.sketches(nodes)
    noise, roughness = sampler.noise(at_nodes), sampler.roughness(nodes)
    for_values = max(allowed(start, stop), np.finfo(float).tiny)
    for_derivative = np.inf
    if derivative_tol is not None:
        # An error e in a polynomial is one of about num_nodes · e / width in its derivative. That
        # is compared with the lowest speed of S, which is `change` / width.
        steps = polynomials.norms(np.diff(at_nodes, axis=0))
        change = polynomials.least_change(nodes, steps) + noise
        for_derivative = derivative_tol * (change or np.inf) / num_nodes
    return Panel(
        start=start,
        stop=stop,
        num_nodes=num_nodes,
        error_ratio=min(roughness, for_values / EPS**2) / for_values,  # capped against overflow
        # More nodes cannot remove an error that is as small as rounding.
        derivative_ratio=roughness / max(for_derivative, noise / 16),
        at_nodes=at_nodes,
        roughness=roughness,
        noise=noise,
        negligible=max(min(for_values, for_derivative / 10) / 2, noise / 3),
    )
