"""The family through graphs at given times."""

from collections.abc import Sequence
from typing import Any

from gfi.families import timeline
from gfi.families.family import Family, on_common_edges, own_or_given_vertices


def snapshots(
    times: Any,
    adjacencies: Sequence[Any],
    *,
    kind: str = "combinatorial",
    signed: bool = False,
    regularization: float | None = None,
    vertices: Any = None,
) -> Family:
    """Graphs at given times, with weights that are linear in between. Edges may come and go.

    Graphs that name their vertices are matched by name. `vertices` names the rows of matrices.
    """
    adjacencies = list(adjacencies)
    times, order = timeline.ascending(times, len(adjacencies), "snapshots")
    pattern, table, names = on_common_edges(adjacencies, "snapshots")
    weights = timeline.linear(times, lambda index: table[:, [order[index]]].toarray()[:, 0])
    return Family(
        lambda t: (pattern, weights(t)),
        kind,
        (times[0], times[-1]),
        times,
        signed=signed,
        regularization=regularization,
        vertices=own_or_given_vertices(names, vertices, pattern.n),
        _table=lambda: (timeline.table(times, weights), pattern, None, "signed"),
    )
