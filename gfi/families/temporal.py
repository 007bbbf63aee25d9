"""Families from a record of measurements: graphs at given times, and timed contacts."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import ndtr

from gfi import _checks
from gfi._edges import Edges
from gfi.families import timeline
from gfi.families.family import Family, Graph, sparse_adjacency

_BLOCK = 2  # widths of time that share one sparse pattern


def snapshots(
    times: Any,
    adjacencies: Sequence[Any],
    *,
    kind: str = "combinatorial",
    signed: bool = False,
    regularization: float | None = None,
) -> Family:
    """Graphs at given times, with weights that are linear in between. Edges may come and go."""
    uppers = [sp.triu(sparse_adjacency(each), 1, format="coo") for each in adjacencies]
    if len({each.shape for each in uppers}) > 1:
        raise ValueError("The snapshots differ in size. Keep absent vertices, as isolated ones.")
    times, order = timeline.ascending(times, len(uppers), "snapshots")
    uppers = [uppers[index] for index in order]
    pairs = np.concatenate([np.column_stack(each.coords) for each in uppers])
    pattern, merge = Edges.from_pairs(pairs, uppers[0].shape[0])
    which = np.repeat(np.arange(len(uppers)), [each.nnz for each in uppers])
    data = np.concatenate([each.data for each in uppers])
    table = sp.csc_array(
        merge @ sp.csr_array((data, (np.arange(len(data)), which)), (len(data), len(uppers)))
    )
    weights = timeline.linear(times, lambda index: table[:, [index]].toarray()[:, 0])
    return Family(
        lambda t: (pattern, weights(t)),
        kind,
        (times[0], times[-1]),
        times,
        signed=signed,
        regularization=regularization,
        _table=lambda: (timeline.table(times, weights), pattern, None, "signed"),
    )


def contacts(
    times: Any,
    pairs: Any,
    width: float,
    *,
    n: int | None = None,
    window: str = "gaussian",
    kind: str = "combinatorial",
    regularization: float | None = None,
) -> Family:
    """Timed contacts: `pairs[c]` met at `times[c]`. A pair weighs its contacts near t.

    A "gaussian" window has standard deviation `width`, and gives a smooth family. A "box" counts
    the contacts in (t − width / 2, t + width / 2], and jumps whenever one enters or leaves.
    Where vertices come and go, use kind="regularized".
    """
    _checks.choice("window", window, ("gaussian", "box"))
    width, times = _checks.positive("width", width), np.asarray(times, dtype=float)
    pairs, n = Edges.checked(pairs, n)
    if times.shape != pairs.shape[:1] or not times.size or not np.isfinite(times).all():
        raise ValueError(f"times has shape {times.shape}. Give a finite time for each pair.")
    start, stop = float(times.min()), float(times.max())
    enter, leave = times - width / 2, times + width / 2

    def among(chosen: Any) -> Callable[[float], Graph]:
        """The graph of the chosen contacts."""
        pattern, merge = Edges.from_pairs(pairs[chosen], n)
        moments, which = np.unique(times[chosen], return_inverse=True)
        ones = np.ones(len(which)), (np.arange(len(which)), which)
        counts = merge @ sp.csr_array(ones, (len(which), len(moments)))

        def graph(t: float) -> Graph:
            if window == "box":
                inside = (moments - width / 2 <= t) & (t < moments + width / 2)
                return pattern, counts @ inside.astype(float)
            return pattern, counts @ np.exp(-(((t - moments) / width) ** 2) / 2)

        return graph

    if kind != "regularized":
        graph = among(slice(None))
    else:
        if regularization is None and start < stop:
            if window == "box":
                areas = np.minimum(leave, stop) - np.maximum(enter, start)
            else:
                shares = ndtr((stop - times) / width) - ndtr((start - times) / width)
                areas = (2 * np.pi) ** 0.5 * width * shares
            total = areas[pairs[:, 0] != pairs[:, 1]].sum()
            regularization = 2 * total / n / (stop - start) or 1.0
        # Beside τ, all contacts further than this from t together weigh less than rounding.
        ratio = len(times) / _checks.positive("regularization", regularization or 1.0)
        reach = (2 * np.log(max(ratio, 1) / np.finfo(float).eps)) ** 0.5 if window != "box" else 1
        graph = _nearby(among, times, reach * width, _BLOCK * width)
    breakpoints = np.union1d(enter, leave) if window == "box" else ()
    return Family(graph, kind, (start, stop), breakpoints, width, regularization=regularization)


def _nearby(
    among: Callable[[np.ndarray], Callable[[float], Graph]],
    times: np.ndarray,
    reach: float,
    length: float,
) -> Callable[[float], Graph]:
    """The graph of the contacts within `reach` of t, which costs no more in a longer record."""
    order = np.argsort(times)
    ordered = times[order]

    @lru_cache(8)
    def block(index: float) -> Callable[[float], Graph]:
        ends = np.searchsorted(ordered, [index * length - reach, (index + 1) * length + reach])
        return among(order[slice(*ends)])

    return lambda t: block(t // length)(t)
