"""What all ready-made families share: from the weights at t to the shift operator."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.integrate import fixed_quad

from gfi import _checks, _matrices, graphs
from gfi._edges import Edges, checked_regularization
from gfi._polynomials import Piecewise
from gfi._whole import WholeGraph

KINDS = ("combinatorial", "normalized", "regularized", "adjacency")
Graph = tuple[Edges, np.ndarray]  # with a weight for each edge


@dataclass(frozen=True, eq=False)
class Family:
    """A graph for each t. Calling it gives the shift operator, as a SciPy sparse array.

    Attributes:
        interval: the range of t that the data covers, if there is one.
        breakpoints: where the weights have kinks or jumps. `gfi.fit` reads these.
        timescale: the length of the briefest event. `gfi.fit` checks at least twice as finely.
        regularization: τ of the regularized Laplacian, and None for the other kinds.
    """

    _graph: Callable[[float], Graph] = field(repr=False)
    kind: str
    interval: tuple[float, float] | None = None
    breakpoints: Any = field(default=(), repr=False)
    timescale: float = np.inf
    signed: bool = False
    regularization: float | None = None
    # The same graphs for JAX, if the data allows: (table, edges, weights, negative) of `WholeGraph`
    _table: Callable[[], tuple[Piecewise, Edges, Any, str]] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.kind == "random_walk":
            raise ValueError(
                'The random-walk Laplacian is not symmetric. Use kind="normalized", and filter '
                "with gfi.graphs.random_walk_low_pass."
            )
        _checks.choice("kind", self.kind, KINDS)
        tau = checked_regularization(self.regularization, self.kind)
        if self.kind == "regularized":
            object.__setattr__(self, "regularization", float(tau or self._mean_degree() or 1))

    def __call__(self, t: float) -> sp.csr_array:
        edges, weights = self._graph(float(t))
        if self.kind != "adjacency" and not self.signed and weights.min(initial=0) < 0:
            raise ValueError(
                f"At t = {t:g} there are negative weights (down to {weights.min():.3g}). Use their "
                "absolute values, clamp them at 0, or ask for a signed Laplacian."
            )
        return edges.operator(weights, self.kind, self.regularization)

    def adjacency(self, t: float) -> sp.csr_array:
        """The weighted adjacency matrix at `t`."""
        edges, weights = self._graph(float(t))
        matrix = edges.operator(weights, "adjacency").copy()
        matrix.eliminate_zeros()
        return matrix

    def _whole(self) -> WholeGraph | None:
        """The family in a form that a model can keep, if it has one."""
        if self._table is None or type(self) is not Family:
            return None
        table, edges, weights, negative = self._table()
        pairs = np.sort(np.stack([edges.first, edges.second]), axis=0).astype(np.int32)
        return WholeGraph(table, pairs, weights, edges.n, self.kind, self.regularization, negative)

    def _mean_degree(self) -> float:
        """Averaged over the interval, by Gauss's rule between breakpoints."""
        if self.interval is None:
            raise ValueError(
                "This family has no interval over which to average its degrees. Pass "
                "regularization=, such as the mean degree at a typical t."
            )

        @np.vectorize
        def at(t: float) -> float:
            edges, weights = self._graph(t)
            return 2 * np.abs(weights).sum() / edges.n

        start, stop = self.interval
        ends = np.union1d(np.linspace(start, stop, 33), np.clip(self.breakpoints, start, stop))
        total = sum(fixed_quad(at, a, b, n=3)[0] for a, b in pairwise(ends))
        return total / (stop - start)


def sparse_adjacency(adjacency: Any) -> sp.csr_array:
    """Any kind of graph as a symmetric sparse matrix."""
    return sp.csr_array(_matrices.symmetric(graphs.unwrap(adjacency), "The adjacency"))
