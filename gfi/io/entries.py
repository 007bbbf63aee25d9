"""What every format of a graph is read into, and how that becomes an undirected graph."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gfi._util import validation
from gfi.io import files

COMBINATIONS = ("sum", "max", "min", "mean")
_AGREE = 1e-9  # relative difference up to which the two directions of an edge are the same


class Entries(NamedTuple):
    """Directed entries of an adjacency, which may repeat, and what else their rows held."""

    pairs: np.ndarray
    weights: np.ndarray
    vertices: list[str]
    columns: str = ""
    times: Any = None
    ends: Any = None  # the times at which contacts end
    weighted: bool = True
    dated: bool = False
    layers: Any = None  # for each row an index into the labels of the layers, and those


def undirected(pairs: np.ndarray) -> np.ndarray:
    """For a file that declares its edges undirected: a–b and b–a are one edge twice, and add."""
    return np.sort(pairs, axis=1)


def groups(codes: np.ndarray) -> list[np.ndarray]:
    """For each of the codes 0, 1, …, the entries that have it."""
    return np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])


def adjacencies(
    path: Any, entries: Entries, selections: list[Any], combine: str | None
) -> tuple[list[sp.csr_array], int]:
    """The undirected graph of each selection of the entries, and how many self-loops were dropped.

    Without `combine`, the entries in one direction add, and an edge takes the larger of its two
    directions, or the one that is given, negative or not.
    """
    n, loops = len(entries.vertices), entries.pairs[:, 0] == entries.pairs[:, 1]
    if combine is not None:
        validation.choice("combine", combine, COMBINATIONS)
    if not np.isfinite(entries.weights).all():
        fix = "Correct them, and write 0 where there is no edge."
        files.refuse(path, f"some weights are not finite. {fix}")
    if dropped := int(np.count_nonzero(entries.weights[loops])):
        files.warn(path, f"dropped {dropped} self-loop{'s' * (dropped > 1)}.")
    all_weights, found, count, example = np.where(loops, 0, entries.weights), [], 0, ""
    for rows in selections:
        weights, pairs = all_weights[rows], entries.pairs[rows]
        if combine is not None:
            by_edge = pd.Series(weights).groupby(list(undirected(pairs).T)).agg(combine)
            weights, pairs = by_edge.to_numpy(), by_edge.index.to_frame().to_numpy()
        directed = sp.csr_array((weights, tuple(pairs.T.astype(np.int32))), (n, n))
        directed.eliminate_zeros()
        backward = directed.T.tocsr()
        there, back = directed * (backward != 0), backward * (directed != 0)
        found.append(sp.csr_array((directed - there) + (backward - back) + there.maximum(back)))
        first, second = sp.triu(abs(there - back) > _AGREE * abs(there), 1).nonzero()
        count += first.size
        if first.size and not example:
            u, v = first[0], second[0]
            example = f"{entries.vertices[u]}–{entries.vertices[v]} "
            example += f"({directed[u, v]:g} and {directed[v, u]:g})"
    if count:
        files.warn(
            path,
            f"the two directions disagree on {count} of the edges, such as {example}. The larger "
            "weight is used. To choose, pass combine='max' or combine='sum'.",
        )
    return found, dropped
