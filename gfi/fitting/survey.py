"""The family as a piecewise polynomial: S(t) ≈ Σ_j c_j(t) S(t_j) on each of a few panels."""

import bisect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.linalg

from gfi.fitting import breakpoints, segments
from gfi.fitting.sampler import Sampler
from gfi.fitting.segments import Polynomial, Segment, Span

_COUNTS = (5, 9, 17, 33)
_SPARE = 1e-5  # `terms` may never neglect more than this share of the family


@dataclass
class Panel(Segment):
    """A span on which one polynomial fits the family to `error`, in the Frobenius norm."""

    at_nodes: np.ndarray
    error: float
    noise: float
    negligible: float

    @property
    def nodes(self) -> np.ndarray:
        return segments.nodes(self.start, self.stop, self.count)

    @cached_property
    def sketch(self) -> Polynomial:
        return Polynomial.through(self.nodes, self.at_nodes)

    @cached_property
    def terms(self) -> tuple[np.ndarray, Polynomial]:
        """The fewest nodes t_j whose matrices span the others, and the weights c_j(t).

        An affine family needs two, however many nodes its weights took.
        """
        triangle, order = scipy.linalg.qr(self.at_nodes.T, mode="r", pivoting=True)
        rank = int((np.abs(triangle.diagonal()) > self.negligible).sum())
        if not rank:
            return self.nodes[:1], Polynomial(self.start, self.stop, np.ones((1, 1)))
        weights = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])
        chosen = self.nodes[order[:rank]]
        return chosen, Polynomial.through(self.nodes, weights.T[np.argsort(order)])

    @cached_property
    def total_error(self) -> float:
        """`error`, and what `terms` leaves out."""
        chosen, weights = self.terms
        spanned = weights(self.nodes) @ self.at_nodes[np.searchsorted(self.nodes, chosen)]
        return self.error + 2 * max(0.0, segments.norms(spanned - self.at_nodes).max() - self.noise)


class Survey:
    """Panels that cover the interval. Every sketch taken so far serves as a check on them."""

    def __init__(self, sampler: Sampler, spans: list[Span]) -> None:
        self.sampler, self.spans = sampler, spans
        self.panels: list[Panel] = []

    def refine(self, allowed: Callable[[float, float], float], max_samples: int) -> bool:
        """Refine until the error on each span is `allowed`, and say whether that was reached."""
        sampler = self.sampler
        sampler.budget.announce("sampling the family")
        limit = len(sampler.sketches) + max_samples
        self.panels = segments.refine(
            self.spans,
            partial(self._attempt, allowed),
            _COUNTS,
            lambda _: len(sampler.sketches) < limit and sampler.budget.allows(),
            partial(breakpoints.split, sampler, 0.0),
        )
        self.spans = [(panel.start, panel.stop) for panel in self.panels]
        return all(panel.excess <= 1 for panel in self.panels)

    def at(self, t: float) -> Panel:
        """The panel that holds `t`."""
        return self.panels[bisect.bisect_right(self.spans, (t, np.inf)) - 1]

    def _attempt(
        self, allowed: Callable[[float, float], float], start: float, stop: float, count: int
    ) -> Panel:
        nodes = segments.nodes(start, stop, count)
        at_nodes = np.stack(self.sampler.sketches.at(nodes))
        noise, error = self.sampler.noise(at_nodes), self.sampler.roughness(nodes)
        target = max(allowed(start, stop), np.finfo(float).tiny)
        spare = max(error / 8, min(target, _SPARE * np.linalg.norm(at_nodes[0])) / 2)
        return Panel(
            start,
            stop,
            count,
            excess=min(error, target / np.finfo(float).eps ** 2) / target,
            hopeless=False,
            at_nodes=at_nodes,
            error=error,
            noise=noise,
            negligible=max(spare, noise / 8),
        )
