"""Families on a fixed set of edges, whose weights follow a rule."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from gfi._operators.edge_sets import Edges
from gfi._operators.weight_formulas import NEGATIVE, above_threshold, treat_negatives, unit_rows
from gfi._util import host_matrices, naming, validation
from gfi.families import timeline
from gfi.families.family import Family, indexed, on_common_edges

_GRAM = 16  # with an edge on one pair in so many, all n² inner products are cheaper than m
_KINKS = 500  # with more, most are too slight to be worth a piece of their own


def weighted_edges(
    edges: Any,
    weights: Callable[[float], Any],
    *,
    n: int | None = None,
    kind: str = "combinatorial",
    signed: bool = False,
    regularization: float | None = None,
    vertices: Any = None,
    by_name: bool | None = None,
) -> Family:
    """Fixed edges, an (m, 2) array of vertex indices or names, with the m weights `weights(t)`.

    List each edge once: the weights of repeated edges add up. Self-loops are ignored.

    Args:
        vertices: a name for each row. By default the names in `edges`, in order of appearance.
        by_name: whether integers in `edges` are names, or rows. By default they are rows, with a
            warning if they are also the names of other rows. Integers that cannot be rows are
            looked up in `vertices`.

    >>> weighted_edges([[0, 1]], lambda t: [t])(2.0).toarray().tolist()
    [[2.0, -2.0], [-2.0, 2.0]]
    """
    edges, n, vertices = indexed(edges, n, vertices, by_name, "edges")
    pattern, merge = Edges.from_pairs(edges, n)

    def graph(t: float) -> tuple[Edges, np.ndarray]:
        values = np.asarray(weights(t), dtype=float)
        if values.shape != merge.shape[1:]:
            raise ValueError(
                f"weights({t:g}) has shape {values.shape}. Return {merge.shape[1]} numbers, one "
                "for each edge."
            )
        return pattern, merge @ values

    return Family(graph, kind, signed=signed, regularization=regularization, vertices=vertices)


def similarity_corrected(
    adjacency: Any,
    features: Any,
    *,
    times: Any = None,
    similarity: Callable[[np.ndarray, np.ndarray], Any] | None = None,
    negative: str = "absolute",
    kind: str = "combinatorial",
    signed: bool = False,
    regularization: float | None = None,
) -> Family:
    """The paper's similarity correction: w_ij(t) = w_ij · cos(x_i(t), x_j(t)), on edges only.

    Args:
        features: a function of t that returns (n, d), or a (T, n, d) array at `times`, between
            which the features are linear. A zero vector is similar to nothing.
        similarity: replaces the cosine. It maps the (m, d) features of the two ends of all edges
            to m numbers.
        negative: what becomes of a negative similarity: "absolute", "clamp" or "signed".
        signed: whether `adjacency` may have negative weights, as in `gfi.graphs.laplacian`.
    """
    validation.choice("negative", negative, NEGATIVE)
    matrix, vertices = naming.named(adjacency)
    upper = sp.triu(host_matrices.adjacency(matrix), 1, format="coo")
    n, pattern = upper.shape[0], Edges(upper.row, upper.col, upper.shape[0])
    at, interval, breakpoints = timeline.over_time(features, times, "features", vertices)
    products = _inner_products(pattern)

    def graph(t: float) -> tuple[Edges, np.ndarray]:
        x = at(t)
        if len(x) != n:
            raise ValueError(f"The features have {len(x)} rows. Give one for each of {n} vertices.")
        if similarity:
            values = np.asarray(similarity(x[pattern.first], x[pattern.second]), dtype=float)
            if values.shape != upper.data.shape:
                raise ValueError(f"similarity returned shape {values.shape}. Return one per edge.")
        else:
            values = products(unit_rows(x))
        return pattern, upper.data * treat_negatives(values, negative)

    def table() -> tuple:
        return timeline.table(breakpoints, at), pattern, upper.data, negative

    return Family(
        graph,
        kind,
        interval,
        breakpoints,
        signed=signed or negative == "signed",
        regularization=regularization,
        vertices=vertices,
        _table=table if interval and not similarity else None,
    )


def _inner_products(edges: Edges) -> Callable[[np.ndarray], np.ndarray]:
    """X ↦ ⟨x_i, x_j⟩ for the edges i < j, which come in the order of i."""
    first, second, n = edges.first, edges.second, edges.n
    if n * n >= _GRAM * len(first):
        return lambda x: np.einsum("ij,ij->i", x[first], x[second])
    # Strips of the upper triangle stay in the cache, as the whole Gram matrix would not.
    tops = range(0, n, _GRAM * 4)
    strips = [
        (top, (first[mine] - top) * (n - top) + second[mine] - top)
        for top, mine in zip(
            tops, np.split(np.arange(len(first)), np.searchsorted(first, tops[1:]))
        )
    ]
    return lambda x: np.concatenate(
        [(x[top : top + tops.step] @ x[top:].T).take(at) for top, at in strips]
    )


def threshold(
    adjacency: Any, *, kind: str = "combinatorial", regularization: float | None = None
) -> Family:
    """The weights max(w − t, 0), for t from 0 to the largest weight.

    >>> threshold([[0, 3], [3, 0]], kind="adjacency")(1.0).toarray().tolist()
    [[0.0, 2.0], [2.0, 0.0]]
    """
    pattern, table, vertices = on_common_edges([adjacency], "graphs")
    weights = table.toarray()[:, 0]
    if weights.max(initial=0) <= 0:
        raise ValueError("The graph has no positive weight, so every threshold leaves it empty.")
    ends, kinks = [0.0, float(weights.max())], np.unique(weights)
    return Family(
        lambda t: (pattern, above_threshold(weights, t)),
        kind,
        (ends[0], ends[1]),
        kinks if len(kinks) <= _KINKS else (),
        regularization=regularization,
        vertices=vertices,
        _table=lambda: (timeline.table(ends, lambda t: weights - t), pattern, None, "clamp"),
    )
