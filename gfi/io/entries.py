"""`Entries`, the list of edges that every graph format is read into, and the graph that they make.

A file may list an edge twice, in both directions, or from a vertex to itself. The parsers leave all
that as it is. `adjacencies` then makes undirected graphs of it, by the same rules for every format.
docs/formats.md states those under "From rows to edges".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp

from gfi._util import validation
from gfi.io.files import PathLike
from gfi.io.messages import refuse, warn

COMBINATIONS = ("sum", "max", "min", "mean")
"""The values of the option `combine`."""
# The two directions of an edge agree if their weights differ relatively by no more than this,
# which allows for rounding.
_SYMMETRY_TOLERANCE = 1e-9

Selection = np.ndarray | slice
"""The entries that make one graph, as indices or as a slice."""


class Entries(NamedTuple):
    """The m entries of an adjacency matrix as a file lists them: directed, and perhaps repeated.

    Attributes:
        pairs: the (m, 2) indices of the source and the target.
        weights: the (m,) weights, which are 1 if the file has none.
        vertices: the label of each index.
        description: the columns that were read, or else the format. Users see it as `.columns`.
        times: the (m,) times, if the rows had any.
        end_times: the (m,) times at which contacts end, if the rows had any.
        weighted: False for a table of edges from which no weights were read.
        dated: whether the times were written as dates.
        layers: the (m,) index of each entry's layer and the labels of the layers, if there are any.
    """

    pairs: np.ndarray
    weights: np.ndarray
    vertices: list[str]
    description: str = ""
    times: np.ndarray | None = None
    end_times: np.ndarray | None = None
    weighted: bool = True
    dated: bool = False
    layers: tuple[np.ndarray, list[str]] | None = None


def undirected(pairs: np.ndarray) -> np.ndarray:
    """Put the smaller index of each pair first, so that a–b and b–a are repeats, which add."""
    return np.sort(pairs, axis=1)


def group_by(codes: np.ndarray) -> list[np.ndarray]:
    """Return, for each of the codes 0, 1, …, the indices at which it occurs."""
    return np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])


def adjacencies(
    path: PathLike, entries: Entries, selections: Sequence[Selection], combine: str | None
) -> tuple[list[sp.csr_array], int]:
    """Build an undirected graph without self-loops from each selection of the entries.

    Args:
        path: what messages call the source.
        entries: the entries of all graphs.
        selections: the entries of each graph, such as those of one time or one layer.
        combine: one of `COMBINATIONS`, which is applied to all entries that join two vertices. With
            None, the entries in one direction add. An edge then takes the larger of its two
            directions, or the only one that is not zero, even if that is negative.

    Returns:
        A symmetric matrix on all vertices for each selection, and the number of dropped self-loops.
    """
    n, is_loop = len(entries.vertices), entries.pairs[:, 0] == entries.pairs[:, 1]
    if combine is not None:
        validation.require_choice("combine", combine, COMBINATIONS)
    if not np.isfinite(entries.weights).all():
        fix = "Correct them, and write 0 where there is no edge."
        refuse(path, f"some weights are not finite. {fix}")
    num_loops = int(np.count_nonzero(entries.weights[is_loop]))
    if num_loops:
        warn(path, f"dropped {num_loops} {'self-loop' if num_loops == 1 else 'self-loops'}.")
    all_weights = np.where(is_loop, 0, entries.weights)
    matrices, num_disagreements, example = [], 0, None
    for rows in selections:
        weights, pairs = all_weights[rows], entries.pairs[rows]
        if combine is not None:  # This leaves one entry for each edge, in one direction.
            by_edge = pd.Series(weights).groupby(list(undirected(pairs).T)).agg(combine)
            weights, pairs = by_edge.to_numpy(), by_edge.index.to_frame().to_numpy()
        # SciPy adds the entries that repeat a pair.
        directed = sp.csr_array((weights, tuple(pairs.T.astype(np.int32))), (n, n))
        directed.eliminate_zeros()
        backward = directed.T.tocsr()
        # These two hold the edges that are given in both directions. All others are mirrored.
        there, back = directed * (backward != 0), backward * (directed != 0)
        matrices.append(sp.csr_array((directed - there) + (backward - back) + there.maximum(back)))
        first, second = sp.triu(abs(there - back) > _SYMMETRY_TOLERANCE * abs(there), 1).nonzero()
        num_disagreements += first.size
        if first.size and example is None:
            u, v = first[0], second[0]
            example = f"{entries.vertices[u]}–{entries.vertices[v]} "
            example += f"({directed[u, v]:g} and {directed[v, u]:g})"
    if num_disagreements:
        warn(
            path,
            f"the two directions disagree on {num_disagreements} of the edges, such as {example}. "
            "The larger weight is used. To choose, pass combine='max' or combine='sum'.",
        )
    return matrices, num_loops
