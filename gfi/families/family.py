"""The class `Family`, which turns the edge weights at t into the matrix S(t).

Most functions of `gfi.families` only define a graph for each t: its edges and their weights. They
wrap that in a `Family`, which builds the Laplacian or the adjacency matrix that `kind` names, and
which carries the facts that `gfi.fit` reads, such as the range of t. `gfi._fit.family` lists those
facts. τ is the constant that the regularized Laplacian adds to each degree.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.integrate import fixed_quad

from gfi._model.stored_operators import StoredGraph
from gfi._numerics.chebyshev_series import Piecewise
from gfi._operators.edge_sets import Edges, require_symmetric_kind, validate_regularization
from gfi._util import timestamps
from gfi._util.types import Interval, Time, Vertex

Graph = tuple[Edges, np.ndarray]
"""A set of m edges, and an (m,) array with a number for each, which is usually its weight."""

# If the logarithm of a weight is below this, the square of the weight underflows.
_LOG_OF_TINY_WEIGHT = np.log(np.finfo(float).tiny) / 2
# The default τ is an integral over t. It is computed on this many equal parts of the interval, cut
# again at the breakpoints, with this many Gauss nodes in each. Both are rules of thumb.
_QUADRATURE_PARTS = 32
_QUADRATURE_NODES = 3


class TabulatedGraph(NamedTuple):
    """A family's weights at all t as arrays, from which JAX can compute them exactly.

    Attributes:
        table: piecewise linear functions of t. Without `base_weights`, they are the (m, 1) weights
            of the edges. With them, they are the (n, d) features of the vertices.
        edges: the m edges.
        base_weights: None, or (m,) weights to multiply by the cosines of the features.
        negative: what becomes of a negative weight or cosine: "absolute", "clamp" or "signed".
    """

    table: Piecewise
    edges: Edges
    base_weights: np.ndarray | None
    negative: str


@dataclass(frozen=True, eq=False)
class Family:
    """A graph for each value of t. `family(t)` is its shift operator S(t), as a SciPy CSR array.

    The functions of `gfi.families` build these, so you need not call the constructor.

    Attributes:
        kind: which matrix S(t) is: "combinatorial", "normalized" or "regularized" for that
            Laplacian, or "adjacency".
        interval: the range (start, stop) of t that the data covers, or None. `gfi.fit` uses it if
            you pass neither an interval nor points.
        breakpoints: the values of t at which the weights are known to have a kink or a jump.
            `gfi.fit` reads them, so that it need not search for them.
        timescale: the length in t of the briefest event, or infinity if none is known. `gfi.fit`
            checks the family at least twice in each such length.
        signed: whether a Laplacian may have negative weights. Its degrees then sum their absolute
            values.
        regularization: τ of the regularized Laplacian, and None for the other kinds.
        vertices: the name of each row, or None if the input had no names.
    """

    _graph: Callable[[float], Graph] = field(repr=False)  # maps t to the edges and their weights
    kind: str
    interval: Interval | None = None
    breakpoints: Sequence[float] | np.ndarray = field(default=(), repr=False)
    timescale: float = np.inf
    signed: bool = False
    regularization: float | None = None
    vertices: list[Vertex] | None = field(default=None, repr=False)
    # Maps t to the edges and the logarithms of their weights. Families with Gaussian weights have
    # it, because those can underflow where the normalized Laplacian still depends on their ratios.
    _log_graph: Callable[[float], Graph] | None = field(default=None, repr=False)
    # Builds the arrays for `_stored_graph`, if the weights follow from piecewise linear data.
    _tabulate: Callable[[], TabulatedGraph] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        require_symmetric_kind(self.kind)
        tau = validate_regularization(self.regularization, self.kind)
        if self.kind == "regularized":
            if tau is None:
                tau = self._mean_degree() or 1  # τ must be positive even if there are no edges.
            object.__setattr__(self, "regularization", float(tau))  # The dataclass is frozen.

    def __call__(self, t: Time) -> sp.csr_array:
        """The shift operator S(t).

        Args:
            t: one number or date.

        Returns:
            The sparse, symmetric (n, n) matrix that `kind` names. It may store explicit zeros.

        Raises:
            ValueError: if the family is not defined at `t`, or if a Laplacian has a negative weight
                and `signed` is not set.
        """
        t = float(timestamps.to_seconds(t))
        if self._log_graph and self.kind == "normalized":
            # Stay with the logarithms only if a weight is so small that it needs them.
            edges, log_weights = self._log_graph(t)
            if log_weights.min(initial=0) < _LOG_OF_TINY_WEIGHT:
                return edges.normalized_laplacian_from_logs(log_weights)
            return edges.shift_operator(np.exp(log_weights), self.kind)
        edges, weights = self._graph(t)
        if self.kind != "adjacency" and not self.signed and weights.min(initial=0) < 0:
            raise ValueError(
                f"At t = {t:g} there are negative weights (down to {weights.min():.3g}). Use their "
                "absolute values, clamp them at 0, or pass signed=True for the signed Laplacian."
            )
        return edges.shift_operator(weights, self.kind, self.regularization)

    def adjacency(self, t: Time) -> sp.csr_array:
        """The weighted adjacency matrix at t, whatever the family's `kind`.

        Args:
            t: one number or date.

        Returns:
            The sparse, symmetric (n, n) matrix of the weights. It stores no zeros.

        Raises:
            ValueError: if the family is not defined at `t`.
        """
        edges, weights = self._graph(float(timestamps.to_seconds(t)))
        matrix = edges.shift_operator(weights, "adjacency").copy()
        matrix.eliminate_zeros()
        return matrix

    def _stored_graph(self) -> StoredGraph | None:
        """The family as arrays that a model can store, or None if it has no such form.

        For a small graph and few queries, `fit` may store these instead of interpolating. Each
        query then builds S(t) in JAX and solves its eigenproblem.
        """
        # A subclass may define another S(t) than the arrays describe.
        if self._tabulate is None or type(self) is not Family:
            return None
        table, edges, base_weights, negative = self._tabulate()
        return StoredGraph(
            table=table,
            edges=np.sort(np.stack([edges.first, edges.second]), axis=0).astype(np.int32),
            weights=base_weights,
            n=edges.n,
            kind=self.kind,
            regularization=self.regularization,
            negative=negative,
        )

    def _mean_degree(self) -> float:
        """The mean degree of the vertices, averaged over the interval by Gauss quadrature."""
        if self.interval is None:
            raise ValueError(
                "This family has no interval over which to average its degrees. Pass "
                "regularization=, such as the mean degree at a typical t."
            )

        @np.vectorize
        def mean_degree_at(t: float) -> float:
            edges, weights = self._graph(t)
            return 2 * np.abs(weights).sum() / edges.n  # An edge counts at both of its ends.

        start, stop = self.interval
        even_cuts = np.linspace(start, stop, _QUADRATURE_PARTS + 1)
        cuts = np.union1d(even_cuts, np.clip(self.breakpoints, start, stop))
        integral = sum(  # `fixed_quad` returns (integral, None).
            fixed_quad(mean_degree_at, a, b, n=_QUADRATURE_NODES)[0] for a, b in pairwise(cuts)
        )
        return integral / (stop - start)
