"""Ready-made families: graphs whose weights depend on t. Pass one to `gfi.fit`.

Each takes `kind`, the shift operator: "combinatorial", "normalized" or "adjacency".
"""

import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from gfi import _checks, _matrices, graphs
from gfi._edges import Edges

__all__ = [
    "Family",
    "contacts",
    "moving_points",
    "similarity_corrected",
    "snapshots",
    "weighted_edges",
]

KINDS = ("combinatorial", "normalized", "adjacency")
_REACH = 9  # standard deviations, beyond which a Gaussian is below rounding
_GRAM = 16  # with an edge on one pair in so many, all n² inner products are cheaper than m


@dataclass(frozen=True, eq=False)
class Family:
    """A graph for each t. Calling it gives the shift operator, as a SciPy sparse array.

    Attributes:
        interval: the range of t that the data covers, if there is one.
        breakpoints: where the weights have kinks or jumps. `gfi.fit` reads these.
        timescale: the length of the briefest event. `gfi.fit` checks at least twice as finely.
    """

    _graph: Callable[[float], tuple[Edges, np.ndarray]] = field(repr=False)
    kind: str
    interval: tuple[float, float] | None = None
    breakpoints: Any = field(default=(), repr=False)
    timescale: float = np.inf
    signed: bool = False

    def __post_init__(self) -> None:
        if self.kind == "random_walk":
            raise ValueError(
                'The random-walk Laplacian is not symmetric. Use kind="normalized", and filter '
                "with gfi.graphs.random_walk_low_pass."
            )
        _checks.choice("kind", self.kind, KINDS)

    def __call__(self, t: float) -> sp.csr_array:
        edges, weights = self._graph(float(t))
        if self.kind != "adjacency" and not self.signed and weights.min(initial=0) < 0:
            raise ValueError(
                f"At t = {t:g} there are negative weights (down to {weights.min():.3g}). Use their "
                "absolute values, clamp them at 0, or ask for a signed Laplacian."
            )
        return edges.operator(weights, self.kind)

    def adjacency(self, t: float) -> sp.csr_array:
        """The weighted adjacency matrix at `t`."""
        edges, weights = self._graph(float(t))
        matrix = edges.operator(weights, "adjacency").copy()
        matrix.eliminate_zeros()
        return matrix


def weighted_edges(
    edges: Any,
    weights: Callable[[float], Any],
    *,
    n: int | None = None,
    kind: str = "combinatorial",
    signed: bool = False,
) -> Family:
    """Fixed edges, an (m, 2) array of vertex indices, with the m weights `weights(t)`.

    List each edge once: the weights of repeated edges add up. Self-loops are ignored.

    >>> weighted_edges([[0, 1]], lambda t: [t])(2.0).toarray().tolist()
    [[2.0, -2.0], [-2.0, 2.0]]
    """
    pattern, merge = Edges.from_pairs(edges, n)

    def graph(t: float) -> tuple[Edges, np.ndarray]:
        values = np.asarray(weights(t), dtype=float)
        if values.shape != merge.shape[1:]:
            raise ValueError(
                f"weights({t:g}) has shape {values.shape}. Return {merge.shape[1]} numbers, one "
                "for each edge."
            )
        return pattern, merge @ values

    return Family(graph, kind, signed=signed)


def snapshots(
    times: Any, adjacencies: Sequence[Any], *, kind: str = "combinatorial", signed: bool = False
) -> Family:
    """Graphs at given times, with weights that are linear in between. Edges may come and go."""
    uppers = [sp.triu(_sparse(each), 1, format="coo") for each in adjacencies]
    if len({each.shape for each in uppers}) > 1:
        raise ValueError("The snapshots differ in size. Keep absent vertices, as isolated ones.")
    times, order = _timeline(times, len(uppers), "snapshots")
    uppers = [uppers[index] for index in order]
    pairs = np.concatenate([np.column_stack(each.coords) for each in uppers])
    pattern, merge = Edges.from_pairs(pairs, uppers[0].shape[0])
    which = np.repeat(np.arange(len(uppers)), [each.nnz for each in uppers])
    data = np.concatenate([each.data for each in uppers])
    table = sp.csc_array(
        merge @ sp.csr_array((data, (np.arange(len(data)), which)), (len(data), len(uppers)))
    )
    weights = _linear(times, lambda index: table[:, [index]].toarray()[:, 0])
    return Family(
        lambda t: (pattern, weights(t)), kind, (times[0], times[-1]), times, signed=signed
    )


def contacts(
    times: Any,
    pairs: Any,
    width: float,
    *,
    n: int | None = None,
    window: str = "gaussian",
    kind: str = "combinatorial",
) -> Family:
    """Timed contacts: `pairs[c]` met at `times[c]`. A pair weighs its contacts near t.

    A "gaussian" window has standard deviation `width`, and gives a smooth family. A "box" counts
    the contacts in (t − width / 2, t + width / 2], and jumps whenever one enters or leaves.
    """
    _checks.choice("window", window, ("gaussian", "box"))
    width, times = _checks.positive("width", width), np.asarray(times, dtype=float)
    pattern, merge = Edges.from_pairs(pairs, n)
    if times.shape != merge.shape[1:] or not times.size or not np.isfinite(times).all():
        raise ValueError(f"times has shape {times.shape}. Give a finite time for each pair.")
    moments, which = np.unique(times, return_inverse=True)
    counts = merge @ sp.csr_array((np.ones(len(times)), (np.arange(len(times)), which)))
    enter, leave = moments - width / 2, moments + width / 2

    def graph(t: float) -> tuple[Edges, np.ndarray]:
        if window == "box":
            return pattern, counts @ ((enter <= t) & (t < leave)).astype(float)
        return pattern, counts @ np.exp(-(((t - moments) / width) ** 2) / 2)

    breakpoints = np.union1d(enter, leave) if window == "box" else ()
    return Family(graph, kind, (float(moments[0]), float(moments[-1])), breakpoints, width)


def moving_points(
    positions: Any,
    width: float,
    *,
    times: Any = None,
    kernel: str = "gaussian",
    kind: str = "combinatorial",
) -> Family:
    """Points at distance d, joined with a weight that falls with d / `width`.

    `positions` is a function of t that returns (n, dim), or a (T, n, dim) array at `times`. The
    "gaussian" kernel is exp(−d² / 2 width²). The "compact" one, (1 − d² / width²)⁴ up to d = width,
    keeps a large graph sparse.
    """
    _checks.choice("kernel", kernel, ("gaussian", "compact"))
    width = _checks.positive("width", width)
    where, interval, breakpoints = _over_time(positions, times, "positions")

    def graph(t: float) -> tuple[Edges, np.ndarray]:
        points = where(t)
        reach = width * (_REACH if kernel == "gaussian" else 1)
        first, second = KDTree(points).query_pairs(reach, output_type="ndarray").T
        pattern = Edges(first, second, len(points))
        squared = ((points[first] - points[second]) ** 2).sum(axis=1) / width**2
        return pattern, np.exp(-squared / 2) if kernel == "gaussian" else (1 - squared) ** 4

    return Family(graph, kind, interval, breakpoints)


def similarity_corrected(
    adjacency: Any,
    features: Any,
    *,
    times: Any = None,
    similarity: Callable[[np.ndarray, np.ndarray], Any] | None = None,
    negative: str = "absolute",
    kind: str = "combinatorial",
) -> Family:
    """The paper's similarity correction: w_ij(t) = w_ij · cos(x_i(t), x_j(t)), on edges only.

    Args:
        features: a function of t that returns (n, d), or a (T, n, d) array at `times`, between
            which the features are linear. A zero vector is similar to nothing.
        similarity: replaces the cosine. It maps the (m, d) features of the two ends of all edges
            to m numbers.
        negative: what becomes of a negative similarity: "absolute", "clamp" or "signed".
    """
    _checks.choice("negative", negative, ("absolute", "clamp", "signed"))
    upper = sp.triu(_sparse(adjacency), 1, format="coo")
    n, pattern = upper.shape[0], Edges(upper.row, upper.col, upper.shape[0])
    at, interval, breakpoints = _over_time(features, times, "features")
    flat = pattern.first * n + pattern.second if n * n < _GRAM * upper.nnz else None

    def graph(t: float) -> tuple[Edges, np.ndarray]:
        x = at(t)
        if len(x) != n:
            raise ValueError(f"The features have {len(x)} rows. Give one for each of {n} vertices.")
        if similarity:
            values = np.asarray(similarity(x[pattern.first], x[pattern.second]), dtype=float)
            if values.shape != upper.data.shape:
                raise ValueError(f"similarity returned shape {values.shape}. Return one per edge.")
        else:
            lengths = np.linalg.norm(x, axis=1, keepdims=True)
            x = x / np.where(lengths > 0, lengths, 1)
            if flat is None:
                values = np.einsum("ij,ij->i", x[pattern.first], x[pattern.second])
            else:
                values = (x @ x.T.copy()).take(flat)
        if negative != "signed":
            values = np.abs(values) if negative == "absolute" else np.maximum(values, 0)
        return pattern, upper.data * values

    return Family(graph, kind, interval, breakpoints, signed=negative == "signed")


def _sparse(adjacency: Any) -> sp.csr_array:
    return sp.csr_array(_matrices.symmetric(graphs.unwrap(adjacency), "The adjacency"))


def _timeline(times: Any, count: int, name: str) -> tuple[list[float], np.ndarray]:
    """The times in ascending order, and the permutation that sorts them."""
    _checks.distinct("times", times)
    if len(times) != count or count < 2:
        raise ValueError(
            f"There are {len(times)} times for {count} {name}. Give one for each, and at least two."
        )
    order = np.argsort(np.asarray(times))
    return np.asarray(times, dtype=float)[order].tolist(), order


def _linear(
    times: list[float], value: Callable[[int], np.ndarray]
) -> Callable[[float], np.ndarray]:
    def at(t: float) -> np.ndarray:
        if not times[0] <= t <= times[-1]:
            raise ValueError(
                f"t = {t:g} is outside the sampled times ({times[0]:g}, {times[-1]:g}). "
                "Fit over family.interval, or a part of it."
            )
        index = min(bisect.bisect_right(times, t), len(times) - 1)
        weight = (t - times[index - 1]) / (times[index] - times[index - 1])
        return (1 - weight) * value(index - 1) + weight * value(index)

    return at


def _over_time(data: Any, times: Any, name: str) -> tuple[Callable[[float], np.ndarray], Any, Any]:
    """A function of t that gives finite (n, d) rows, with its interval and breakpoints."""
    if callable(data) == (times is not None):
        raise ValueError(f"Pass {name} as a function of t, or as an array together with times.")
    function, interval = data, None
    if not callable(data):
        array = np.asarray(data, dtype=float)
        times, order = _timeline(times, len(array), f"samples of the {name}")
        function, interval = _linear(times, lambda i: array[order[i]]), (times[0], times[-1])

    def rows(t: float) -> np.ndarray:
        values = np.asarray(function(t), dtype=float)
        if values.ndim not in (1, 2) or not np.isfinite(values).all():
            raise ValueError(f"The {name} at t = {t:g} must be a finite (n, d) array.")
        return values.reshape(len(values), -1)

    return rows, interval, () if times is None else times
