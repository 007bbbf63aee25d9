"""The family as a piecewise polynomial, with as few matrices on each panel as will do."""

import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from gfi._fit.approximation import polynomials
from gfi._fit.approximation.polynomials import Polynomial, Span
from gfi._fit.approximation.refinement import Attempt
from gfi._fit.approximation.sampler import Sampler
from gfi._fit.memo import Point
from gfi._util.host_matrices import EPS, Matrix


@dataclass(frozen=True)
class Panel(Attempt):
    """A span on which S(t) = Σ_j weights(t)[j] S(terms[j]), to `error` in the Frobenius norm."""

    at_nodes: np.ndarray  # the sketches
    roughness: float
    noise: float
    negligible: float

    @property
    def nodes(self) -> np.ndarray:
        return polynomials.nodes(self.start, self.stop, self.count)

    @property
    def test_points(self) -> np.ndarray:
        """Nine of the nodes at most. Short panels mark events, so these are worth a look."""
        return self.nodes[:: max(1, self.count // 8)]

    @cached_property
    def sketch(self) -> Polynomial:
        return Polynomial.through(self.nodes, self.at_nodes)

    @cached_property
    def _skeleton(self) -> tuple[np.ndarray, np.ndarray]:
        return skeleton(self.at_nodes, self.negligible)

    @cached_property
    def terms(self) -> list[Point]:
        return self.nodes[self._skeleton[0]].tolist()

    @cached_property
    def weights(self) -> Polynomial:
        return Polynomial.through(self.nodes, self._skeleton[1])

    def slopes(self, t: float) -> np.ndarray:
        """The derivative of the weights, as (1, J)."""
        return self.weights.slope()(t)[None]

    @cached_property
    def error(self) -> float:
        chosen, weights = self._skeleton
        left_out = polynomials.norms(weights @ self.at_nodes[chosen] - self.at_nodes).max()
        # Twice, for the Lebesgue constant.
        return self.roughness + 2 * max(0.0, left_out - self.noise)


@dataclass(frozen=True)
class Expansion:
    """Panels that cover a subinterval, or one that covers a box. `matrix` gives each of their terms."""

    panels: Sequence[Any]
    matrix: Callable[[Point], Matrix]
    converged: bool

    @cached_property
    def spans(self) -> list[Span]:
        return [(panel.start, panel.stop) for panel in self.panels]

    def at(self, t: Point) -> Any:
        """The panel that holds `t`, or else the nearest."""
        return self.panels[bisect.bisect_right(self._joints, t)]

    def error(self, t: Point, stop: float = -np.inf) -> float:
        """In the Frobenius norm: at `t`, or the largest from there to just before `stop`."""
        first = bisect.bisect_right(self._joints, t)
        last = max(first, bisect.bisect_left(self._joints, stop))
        return max(panel.error for panel in self.panels[first : last + 1])

    @cached_property
    def _joints(self) -> list[float]:
        """Where one panel ends and the next starts."""
        return [panel.start for panel in self.panels[1:]]


def skeleton(rows: np.ndarray, negligible: float) -> tuple[np.ndarray, np.ndarray]:
    """The fewest rows that span the others, and W with rows ≈ W rows[chosen], by pivoted QR.

    An affine family needs two, however many nodes its weights took.
    """
    triangle, order = scipy.linalg.qr(rows.T, mode="r", pivoting=True)
    rank = int((np.abs(triangle.diagonal()) > negligible).sum())
    if not rank:
        return np.array([0]), np.ones((len(rows), 1))
    weights = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])
    return order[:rank], weights.T[np.argsort(order)]


def attempt(
    sampler: Sampler,
    allowed: Callable[[float, float], float],
    slope: float,
    start: float,
    stop: float,
    count: int,
) -> Panel:
    """The panel through `count` nodes, with the error `allowed`, and `slope` in its derivative."""
    nodes = polynomials.nodes(start, stop, count)
    at_nodes = sampler.sketches(nodes)
    noise, roughness = sampler.noise(at_nodes), sampler.roughness(nodes)
    change = polynomials.least_change(nodes, polynomials.norms(np.diff(at_nodes, axis=0))) + noise
    for_slope = slope * (change or np.inf) / count
    target = max(allowed(start, stop), np.finfo(float).tiny)
    spare = min(target, for_slope / 10) / 2
    excess = min(roughness, target / EPS**2) / target
    parts = at_nodes, roughness, noise, max(spare, noise / 3)
    # More nodes cannot remove what is as small as rounding.
    derivative_excess = roughness / max(for_slope, noise / 16)
    return Panel(start, stop, count, excess, False, *parts, derivative_excess=derivative_excess)
