"""`snapshots`: the family that interpolates linearly between graphs at given times.

The graphs are put on the union of their edges, so that each is a vector of weights. Those vectors
are interpolated, and `Family` builds the Laplacian or the adjacency matrix from the result.
"""

from __future__ import annotations  # so that help() shows the short names of the types

from collections.abc import Collection, Sequence

import numpy as np

from gfi._util.types import GraphLike, Times, Vertex
from gfi.families import _timeline
from gfi.families._graph_inputs import choose_vertex_names, weights_on_common_edges
from gfi.families.family import Family, TabulatedGraph


def snapshots(
    times: Times,
    adjacencies: Sequence[GraphLike],
    *,
    kind: str = "combinatorial",
    signed: bool = False,
    regularization: float | None = None,
    vertices: Collection[Vertex] | None = None,
) -> Family:
    """Graphs at given times, with weights that are linear in between.

    Between two neighbouring times t_a < t_b with the adjacency matrices W_a and W_b, the weights
    are::

        W(t) = (1 − s) W_a + s W_b,   where s = (t − t_a) / (t_b − t_a)

    Edges may come and go: an edge has the weight 0 in a graph that lacks it. It is the weights that
    are interpolated, so a normalized Laplacian is not linear in t.

    Args:
        times: T ≥ 2 distinct numbers or dates, in any order.
        adjacencies: a graph for each time. Graphs that name their vertices are matched by name,
            and a vertex is isolated in a graph that lacks it. Plain matrices must have one size.
        kind: which matrix the family returns, as listed in `gfi.families`.
        signed: whether a Laplacian may have negative weights, as in `gfi.graphs.laplacian`.
        regularization: τ of the regularized Laplacian. By default the mean degree, averaged over t.
        vertices: a name for each row, if the graphs are plain matrices.

    Returns:
        A family whose `interval` runs from the first time to the last, and whose `breakpoints` are
        the times. Calling it raises ValueError for a t outside that interval.

    Raises:
        ValueError: if the times are not distinct and finite, or not one for each of at least two
            graphs; if a graph is not symmetric and finite, or the graphs differ in size; if
            `vertices` does not name each row once, or the graphs have names already; or if `kind`
            or `regularization` is not valid.

    Example:
        >>> import gfi
        >>> family = gfi.families.snapshots([0, 10], [[[0, 1], [1, 0]], [[0, 3], [3, 0]]])
        >>> family.interval
        (0.0, 10.0)
        >>> family(5).toarray().tolist()
        [[2.0, -2.0], [-2.0, 2.0]]
    """
    adjacencies = list(adjacencies)
    sorted_times, order = _timeline.sort_times(times, len(adjacencies), noun="snapshots")
    edges, weight_columns, names_in_graphs = weights_on_common_edges(adjacencies, noun="snapshots")

    def snapshot_weights(index: int) -> np.ndarray:
        """The weights at `sorted_times[index]`. The columns are still in the user's order."""
        return weight_columns[:, [order[index]]].toarray()[:, 0]

    weights_at = _timeline.linear_interpolant(sorted_times, snapshot_weights)

    def tabulate() -> TabulatedGraph:
        """The weights at all t as arrays, which the model of a small graph can store."""
        table = _timeline.as_piecewise(sorted_times, weights_at)
        return TabulatedGraph(table, edges, base_weights=None, negative="signed")

    return Family(
        _graph=lambda t: (edges, weights_at(t)),
        kind=kind,
        interval=(sorted_times[0], sorted_times[-1]),
        breakpoints=sorted_times,
        signed=signed,
        regularization=regularization,
        vertices=choose_vertex_names(names_in_graphs, vertices, edges.n),
        _tabulate=tabulate,
    )
