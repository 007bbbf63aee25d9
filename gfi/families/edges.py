"""Families on a fixed set of m edges among n vertices, whose weights follow a rule.

In `weighted_edges` the rule is the user's own function of t. In `similarity_corrected` it is the
similarity of the vertices' features at t, and in `threshold` it lowers all weights by t. Each
defines a `Graph` at t, which is a pair (edges, weights), and `Family` builds the matrix from it.

Where the weights follow from piecewise linear data, a family also has a function `tabulate`. It
packs that data into arrays, which the model of a small graph can store in place of an interpolant.
"""

from __future__ import annotations  # so that help() shows the short names of the types

from collections.abc import Callable, Collection

import numpy as np
import numpy.typing as npt
import scipy.sparse as sp

from gfi._operators.edge_sets import Edges
from gfi._operators.weight_formulas import (
    NEGATIVE_TREATMENTS,
    above_threshold,
    treat_negatives,
    unit_rows,
)
from gfi._util import host_matrices, naming, validation
from gfi._util.types import GraphLike, Times, Vertex
from gfi.families import _timeline
from gfi.families._graph_inputs import pairs_as_rows, weights_on_common_edges
from gfi.families.family import Family, Graph, TabulatedGraph

# If n² is less than this many times m, a matrix product for all pairs of vertices is cheaper than
# an inner product for each edge.
_PAIRS_PER_EDGE_FOR_GRAM = 16
# That product is computed this many rows at a time, so that the result stays in the cache.
_STRIP_HEIGHT = 64
# `threshold` has a kink at each distinct weight. If there are more than this, it declares none,
# because most are then too slight to be worth a cut of the interval.
_MAX_BREAKPOINTS = 500


def weighted_edges(
    edges: npt.ArrayLike,
    weights: Callable[[float], npt.ArrayLike],
    *,
    n: int | None = None,
    kind: str = "combinatorial",
    signed: bool = False,
    regularization: float | None = None,
    vertices: Collection[Vertex] | None = None,
    by_name: bool | None = None,
) -> Family:
    """A graph with fixed edges, whose weights are your own function of t.

    The edge in row e of `edges` has the weight `weights(t)[e]`. List each edge once, in either
    direction, because the weights of repeated edges add up. Self-loops are ignored.

    Args:
        edges: an (m, 2) array of row indices or of vertex names.
        weights: a function from t to m numbers.
        n: the number of vertices. By default the number of names, or the largest index plus 1.
        kind: which matrix the family returns, as listed in `gfi.families`.
        signed: whether a Laplacian may have negative weights, as in `gfi.graphs.laplacian`.
        regularization: τ of the regularized Laplacian. It is required for that kind, because this
            family has no interval over which to average the degrees.
        vertices: a name for each row. By default the names in `edges`, in order of appearance.
        by_name: whether integers in `edges` are names (True) or row indices (False). By default
            they are row indices, unless some cannot be rows and all are found in `vertices`.

    Returns:
        A family without an `interval`, so pass one to `gfi.fit`, or pass points. Calling it raises
        ValueError if `weights` does not return m numbers.

    Raises:
        ValueError: if `edges` is not (m, 2), or holds a missing value, an unknown name or an index
            out of range; if `vertices` does not name each row once; or if `kind` or
            `regularization` is not valid.

    Warns:
        UserWarning: if `by_name` is not given, and the integers in `edges` would mean different
            vertices as names than as row indices.

    Example:
        >>> import gfi
        >>> family = gfi.families.weighted_edges([["a", "b"], ["b", "c"]], lambda t: [1, t])
        >>> family.vertices
        ['a', 'b', 'c']
        >>> family(2.0).toarray().tolist()
        [[1.0, -1.0, 0.0], [-1.0, 3.0, -2.0], [0.0, -2.0, 2.0]]
    """
    pairs, n, vertices = pairs_as_rows(
        edges, n=n, vertices=vertices, by_name=by_name, argument="edges"
    )
    # `sum_by_edge` is the sparse matrix that adds up the weights of repeated pairs.
    distinct_edges, sum_by_edge = Edges.from_pairs(pairs, n)
    num_pairs = len(pairs)

    def graph(t: float) -> Graph:
        pair_weights = np.asarray(weights(t), dtype=float)
        if pair_weights.shape != (num_pairs,):
            raise ValueError(
                f"weights({t:g}) has shape {pair_weights.shape}. Return {num_pairs} numbers, one "
                "for each edge."
            )
        return distinct_edges, sum_by_edge @ pair_weights

    return Family(
        _graph=graph, kind=kind, signed=signed, regularization=regularization, vertices=vertices
    )


def similarity_corrected(
    adjacency: GraphLike,
    features: _timeline.VertexVectorsOverTime,
    *,
    times: Times | None = None,
    similarity: Callable[[np.ndarray, np.ndarray], npt.ArrayLike] | None = None,
    negative: str = "absolute",
    kind: str = "combinatorial",
    signed: bool = False,
    regularization: float | None = None,
) -> Family:
    """The paper's similarity correction: each edge is scaled by how alike its ends' features are.

    With the weights a_ij of `adjacency` and the features x_i(t), the weights are by default::

        w_ij(t) = a_ij · |cos(x_i(t), x_j(t))|

    So no new edge appears. The cosine of a zero vector with any vector counts as 0.

    Args:
        adjacency: the fixed graph, on n vertices.
        features: a function from t to an (n, d) array, or a (T, n, d) array of samples at `times`,
            between which the features are linear. In place of an (n, d) array, a mapping or a
            DataFrame may name the vertices.
        times: T ≥ 2 distinct numbers or dates in any order, if `features` holds samples.
        similarity: a function to use in place of the cosine. It takes two (m, d) arrays, with the
            features at the two ends of all m edges, and returns m numbers.
        negative: what becomes of a negative similarity. "absolute" takes its absolute value,
            "clamp" sets it to 0, and "signed" keeps it, which gives a signed Laplacian.
        kind: which matrix the family returns, as listed in `gfi.families`.
        signed: whether `adjacency` may have negative weights, as in `gfi.graphs.laplacian`.
        regularization: τ of the regularized Laplacian. By default the mean degree, averaged over
            the range of `times`. If `features` is a function, that kind requires it.

    Returns:
        A family. With `times`, its `interval` is their range and they are its `breakpoints`.
        Otherwise it has no interval. Calling it raises ValueError for a t outside the times, if the
        features are not a finite array of n rows, or if `similarity` does not return m numbers.

    Raises:
        ValueError: if `adjacency` is not symmetric and finite; if `times` comes with a function, is
            missing for an array, or is not one distinct time for each sample; or if `negative`,
            `kind` or `regularization` is not valid.

    Example:
        The features of two vertices start parallel, and are 60° apart at t = π/3.

        >>> import gfi
        >>> import numpy as np
        >>> def features(t):
        ...     return [[1, 0], [np.cos(t), np.sin(t)]]
        >>> family = gfi.families.similarity_corrected([[0, 4], [4, 0]], features)
        >>> family.adjacency(np.pi / 3).toarray().round(6).tolist()
        [[0.0, 2.0], [2.0, 0.0]]
    """
    validation.require_choice("negative", negative, NEGATIVE_TREATMENTS)
    matrix, vertices = naming.matrix_and_names(adjacency)
    upper = sp.triu(host_matrices.as_adjacency(matrix), 1, format="coo")
    n, base_weights = upper.shape[0], upper.data
    edges = Edges(upper.row, upper.col, n)
    # `trajectory.at(t)` gives the (n, d) features, from the function or from the samples.
    trajectory = _timeline.as_trajectory(features, times, argument="features", vertices=vertices)
    inner_products = _inner_products_on_edges(edges)

    def graph(t: float) -> Graph:
        x = trajectory.at(t)
        if len(x) != n:
            raise ValueError(f"The features have {len(x)} rows. Give one for each of {n} vertices.")
        if similarity:
            similarities = np.asarray(similarity(x[edges.first], x[edges.second]), dtype=float)
            if similarities.shape != base_weights.shape:
                raise ValueError(
                    f"similarity returned shape {similarities.shape}. Return one per edge, which "
                    f"is shape {base_weights.shape}."
                )
        else:
            similarities = inner_products(unit_rows(x))
        return edges, base_weights * treat_negatives(similarities, negative)

    def tabulate() -> TabulatedGraph:
        table = _timeline.as_piecewise(trajectory.breakpoints, trajectory.at)
        return TabulatedGraph(table, edges, base_weights, negative)

    # A model can store arrays, but none of the user's functions.
    can_tabulate = trajectory.interval is not None and not similarity
    return Family(
        _graph=graph,
        kind=kind,
        interval=trajectory.interval,
        breakpoints=trajectory.breakpoints,
        signed=signed or negative == "signed",
        regularization=regularization,
        vertices=vertices,
        _tabulate=tabulate if can_tabulate else None,
    )


def _inner_products_on_edges(edges: Edges) -> Callable[[np.ndarray], np.ndarray]:
    """A function that maps (n, d) rows x to the inner product x_i·x_j for each edge ij.

    The edges must have i < j, and be sorted by i. For a sparse graph, the function computes each
    product by itself. For a dense one, it reads them off the Gram matrix x xᵀ, which it computes in
    horizontal strips that begin at the diagonal.
    """
    first, second, n = edges.first, edges.second, edges.n
    if n * n >= _PAIRS_PER_EDGE_FOR_GRAM * len(first):
        return lambda x: np.einsum("ij,ij->i", x[first], x[second])

    top_rows = range(0, n, _STRIP_HEIGHT)
    edges_by_strip = np.split(np.arange(len(first)), np.searchsorted(first, top_rows[1:]))
    # A strip has n − top columns. These are the positions of its edges once it is flattened.
    positions_by_strip = [
        (first[inside] - top) * (n - top) + second[inside] - top
        for top, inside in zip(top_rows, edges_by_strip)
    ]

    def from_gram_matrix(x: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [
                (x[top : top + _STRIP_HEIGHT] @ x[top:].T).take(positions)
                for top, positions in zip(top_rows, positions_by_strip)
            ]
        )

    return from_gram_matrix


def threshold(
    adjacency: GraphLike, *, kind: str = "combinatorial", regularization: float | None = None
) -> Family:
    """A graph whose weights are all lowered by a threshold t, so that the light edges vanish first.

    With the weights a_ij of `adjacency`, the weight of an edge is::

        w_ij(t) = max(a_ij − t, 0)

    Args:
        adjacency: the graph. An edge of negative weight is absent at every t ≥ 0.
        kind: which matrix the family returns, as listed in `gfi.families`.
        regularization: τ of the regularized Laplacian. By default the mean degree, averaged over t.

    Returns:
        A family whose `interval` runs from 0 to the largest weight. Its `breakpoints` are the
        distinct weights, if there are at most 500.

    Raises:
        ValueError: if `adjacency` is not symmetric and finite or has no positive weight, or if
            `kind` or `regularization` is not valid.

    Example:
        >>> import gfi
        >>> family = gfi.families.threshold([[0, 3, 1], [3, 0, 0], [1, 0, 0]])
        >>> family.interval
        (0.0, 3.0)
        >>> family.adjacency(2.0).toarray().tolist()
        [[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 0.0]]
    """
    edges, weight_column, vertices = weights_on_common_edges([adjacency], noun="graphs")
    weights = weight_column.toarray()[:, 0]  # There is a column for each graph, and one graph.
    if weights.max(initial=0) <= 0:
        raise ValueError("The graph has no positive weight, so every threshold leaves it empty.")
    interval = 0.0, float(weights.max())
    kinks = np.unique(weights)

    def tabulate() -> TabulatedGraph:
        # a_ij − t is a single line over the interval, and clamping it at 0 makes the kinks.
        table = _timeline.as_piecewise(interval, lambda t: weights - t)
        return TabulatedGraph(table, edges, base_weights=None, negative="clamp")

    return Family(
        _graph=lambda t: (edges, above_threshold(weights, t)),
        kind=kind,
        interval=interval,
        breakpoints=kinks if len(kinks) <= _MAX_BREAKPOINTS else (),
        regularization=regularization,
        vertices=vertices,
        _tabulate=tabulate,
    )
