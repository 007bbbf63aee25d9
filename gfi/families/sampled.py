"""The family through graphs at given times."""

from collections.abc import Sequence
from typing import Any

from gfi.families import timeline
from gfi.families.family import Family, checked_vertices, on_common_edges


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
    if names is not None and vertices is not None:
        raise ValueError("These graphs name their vertices themselves. Leave out vertices=.")
    weights = timeline.linear(times, lambda index: table[:, [order[index]]].toarray()[:, 0])
    return Family(
        lambda t: (pattern, weights(t)),
        kind,
        (times[0], times[-1]),
        times,
        signed=signed,
        regularization=regularization,
        vertices=checked_vertices(names if vertices is None else vertices, pattern.n),
        _table=lambda: (timeline.table(times, weights), pattern, None, "signed"),
    )
