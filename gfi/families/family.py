"""What all ready-made families share: from the weights at t to the shift operator."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.integrate import fixed_quad

from gfi._model.stored_operators import StoredGraph
from gfi._numerics.chebyshev_series import Piecewise
from gfi._operators.edge_sets import Edges, checked_kind, checked_regularization
from gfi._util import host_matrices, naming, timestamps, validation

Graph = tuple[Edges, np.ndarray]  # with a weight for each edge


@dataclass(frozen=True, eq=False)
class Family:
    """A graph for each t. Calling it gives the shift operator, as a SciPy sparse array.

    Attributes:
        interval: the range of t that the data covers, if there is one.
        breakpoints: where the weights have kinks or jumps. `gfi.fit` reads these.
        timescale: the length of the briefest event. `gfi.fit` checks at least twice as finely.
        regularization: τ of the regularized Laplacian, and None for the other kinds.
        vertices: the labels of the rows, where the input had any.
    """

    _graph: Callable[[float], Graph] = field(repr=False)
    kind: str
    interval: tuple[float, float] | None = None
    breakpoints: Any = field(default=(), repr=False)
    timescale: float = np.inf
    signed: bool = False
    regularization: float | None = None
    vertices: list | None = field(default=None, repr=False)
    # The logarithms of the weights, where those themselves can underflow
    _logs: Callable[[float], Graph] | None = field(default=None, repr=False)
    # The same graphs for JAX, if the data allows: (table, edges, weights, negative) of `StoredGraph`
    _table: Callable[[], tuple[Piecewise, Edges, Any, str]] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        checked_kind(self.kind)
        tau = checked_regularization(self.regularization, self.kind)
        if self.kind == "regularized":
            object.__setattr__(self, "regularization", float(tau or self._mean_degree() or 1))

    def __call__(self, t: float) -> sp.csr_array:
        t = float(timestamps.seconds(t))
        if self._logs and self.kind == "normalized":
            edges, logs = self._logs(t)
            if logs.min(initial=0) < np.log(np.finfo(float).tiny) / 2:
                return edges.normalized(logs)
            return edges.operator(np.exp(logs), self.kind)
        edges, weights = self._graph(t)
        if self.kind != "adjacency" and not self.signed and weights.min(initial=0) < 0:
            raise ValueError(
                f"At t = {t:g} there are negative weights (down to {weights.min():.3g}). Use their "
                "absolute values, clamp them at 0, or pass signed=True for the signed Laplacian."
            )
        return edges.operator(weights, self.kind, self.regularization)

    def adjacency(self, t: float) -> sp.csr_array:
        """The weighted adjacency matrix at `t`."""
        edges, weights = self._graph(float(timestamps.seconds(t)))
        matrix = edges.operator(weights, "adjacency").copy()
        matrix.eliminate_zeros()
        return matrix

    def _stored_graph(self) -> StoredGraph | None:
        """The family in a form that a model can keep, if it has one."""
        if self._table is None or type(self) is not Family:
            return None
        table, edges, weights, negative = self._table()
        pairs = np.sort(np.stack([edges.first, edges.second]), axis=0).astype(np.int32)
        return StoredGraph(table, pairs, weights, edges.n, self.kind, self.regularization, negative)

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


def on_common_edges(
    adjacencies: Sequence[Any], what: str
) -> tuple[Edges, sp.csc_array, list | None]:
    """All edges of some graphs, a column of weights for each graph, and the vertices by name."""
    matrices, vertices = naming.aligned(adjacencies, lambda each, _: host_matrices.adjacency(each))
    if len({each.shape for each in matrices}) != 1:
        raise ValueError(
            f"The {what} differ in size, or there are none. Keep absent vertices, as isolated ones."
        )
    uppers = [sp.triu(each, 1, format="coo") for each in matrices]
    for each in uppers:
        each.eliminate_zeros()
    pairs = np.concatenate([np.column_stack(each.coords) for each in uppers])
    pattern, merge = Edges.from_pairs(pairs, matrices[0].shape[0])
    which = np.repeat(np.arange(len(uppers)), [each.nnz for each in uppers])
    data = np.concatenate([each.data for each in uppers])
    columns = sp.csr_array((data, (np.arange(len(data)), which)), (len(data), len(uppers)))
    return pattern, sp.csc_array(merge @ columns), vertices


def indexed(
    pairs: Any, n: int | None, vertices: Any, by_name: bool | None, argument: str
) -> tuple[np.ndarray, int, list | None]:
    """Pairs of row indices, the number of rows, and their names."""
    pairs = np.asarray(pairs)
    if by_name is False and pairs.dtype == object:  # pandas' nullable integers
        pairs = np.array(pairs.tolist())
    if (by_name or pairs.dtype.kind in "OUT") and pairs.ndim == 2:
        names = pairs.ravel().tolist()
        if any(name is None or str(name == name) != "True" for name in names):
            raise ValueError("A vertex of a pair is missing. Remove those rows first.")
        if vertices is None:
            vertices = list(dict.fromkeys(names))
            are_rows = all(isinstance(name, int | np.integer) and name >= 0 for name in vertices)
            if not by_name and are_rows and vertices != list(range(len(vertices))):
                warnings.warn(
                    f"The integers in {argument} have a nullable or object type, and are taken as "
                    "names in order of appearance. Pass by_name=True if they are names, or "
                    "by_name=False if they are rows.",
                    stacklevel=3,
                )
    if vertices is not None:
        n = len(vertices) if n is None else validation.integer("n", n, 1)
        pairs = naming.chosen_rows(
            pairs, naming.Names(vertices), range(len(vertices)), by_name, argument
        )
        if pairs.dtype.kind in "iu" and pairs.max(initial=0) >= n:
            raise ValueError(
                f"There is no row {pairs.max()} among {n} vertices. If the integers in {argument} "
                "are names, list all of them in vertices=."
            )
    pairs, n = Edges.checked(pairs, n)
    return pairs, n, checked_vertices(vertices, n)


def own_or_given_vertices(own: list | None, given: Any, n: int) -> list | None:
    """The names that some graphs have themselves, or else those that the caller gave."""
    if own is not None and given is not None:
        raise ValueError("These graphs name their vertices themselves. Leave out vertices=.")
    return checked_vertices(own if given is None else given, n)


def checked_vertices(vertices: Any, n: int) -> list | None:
    """One distinct name for each row, or None."""
    if vertices is not None and not len(set(vertices)) == len(vertices) == n:
        raise ValueError(
            f"There are {len(set(vertices))} distinct vertices. Name each of the {n} rows once."
        )
    return None if vertices is None else list(vertices)
