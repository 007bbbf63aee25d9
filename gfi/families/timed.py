"""The family of timed contacts under a moving window."""

import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import erf, log_ndtr, ndtr

from gfi._operators.edge_sets import Edges, checked_regularization, log_sums
from gfi._util import timestamps, validation
from gfi._util.host_matrices import EPS
from gfi.families.family import Family, Graph, indexed

_BLOCK = 2  # widths of time that share one sparse pattern
_BRIEF = EPS ** (1 / 3)  # of the width: where a difference quotient is no better than its limit


def contacts(
    times: Any,
    pairs: Any,
    width: Any,
    *,
    n: int | None = None,
    window: str = "gaussian",
    kind: str = "combinatorial",
    regularization: float | None = None,
    weights: Any = None,
    ends: Any = None,
    vertices: Any = None,
    by_name: bool | None = None,
) -> Family:
    """Timed contacts: `pairs[c]` met at `times[c]`. A pair weighs its contacts near t.

    Under a "gaussian" window a contact at s counts exp(−(t − s)² / 2 width²), which gives a smooth
    family. A "box" counts the contacts in (t − width / 2, t + width / 2], and jumps whenever one
    enters or leaves. Where vertices come and go, use kind="regularized".

    Args:
        times, width: numbers, or dates and a duration, which become seconds.
        pairs: (m, 2) row indices, or names. `vertices` names the rows.
        by_name: whether integers in `pairs` are names, or rows. By default they are rows, with a
            warning if they are also the names of other rows. Integers that cannot be rows are
            looked up in `vertices`.
        weights: how much each contact counts. By default 1.
        ends: when each contact ends. A box counts it for as long as they overlap. The Gaussian is
            integrated over it, and scaled so that it counts 1 at its middle.
    """
    validation.choice("window", window, ("gaussian", "box"))
    pairs, n, vertices = indexed(pairs, n, vertices, by_name, "pairs")
    record = _Record.checked(times, pairs, weights, ends, kind)
    _warn_of_unit(times, width)
    width = validation.positive("width", timestamps.seconds(width))
    start, stop = float(record.starts.min()), float(record.ends.max())
    tau, logs = checked_regularization(regularization, kind), None
    if kind == "regularized":
        tau = tau or 2 * record.mean_weight(window, width) / n or 1.0
        # Beside τ, all contacts further than this from t together weigh less than rounding.
        reach = (2 * np.log(max(record.weights.sum() / tau, 1) / EPS)) ** 0.5
        graph = _nearby(record, n, window, width, width * (1 if window == "box" else reach))
    else:
        whole = _Window(record, n, window, width)
        graph, logs = whole.graph, whole.logs if window == "gaussian" else None
    jumps = (
        np.union1d(record.starts - width / 2, record.ends + width / 2) if window == "box" else ()
    )
    return Family(graph, kind, (start, stop), jumps, width, False, tau, vertices, logs)


class _Record(NamedTuple):
    starts: np.ndarray
    ends: np.ndarray
    pairs: np.ndarray
    weights: np.ndarray

    @classmethod
    def checked(
        cls, times: Any, pairs: np.ndarray, weights: Any, ends: Any, kind: str
    ) -> "_Record":
        def column(name: str, values: Any) -> np.ndarray:
            array = np.asarray(timestamps.seconds(values), dtype=float)
            if array.shape != pairs.shape[:1] or not array.size or not np.isfinite(array).all():
                raise ValueError(
                    f"{name}s has shape {array.shape}. Give a finite {name} for each pair."
                )
            return array

        starts = column("time", times)
        ends = starts if ends is None else column("end", ends)
        weights = np.ones(len(starts)) if weights is None else column("weight", weights)
        if (ends < starts).any():
            raise ValueError(
                f"Contact {(ends < starts).argmax()} ends before it starts. Correct it."
            )
        if weights.min() < 0 and kind != "adjacency":
            raise ValueError(
                f"There are negative weights (down to {weights.min():.3g}). Use their absolute "
                "values, clamp them at 0, or leave the weights out."
            )
        return cls(starts, ends, pairs, weights)

    def mean_weight(self, window: str, width: float) -> float:
        """The sum of all edge weights, averaged over the record."""
        starts, ends, pairs, weights = self
        first, last = starts.min(), ends.max()
        if first == last:
            areas, last = np.ones(len(starts)), last + 1
        elif window == "box":
            areas = np.minimum(ends + width / 2, last) - np.maximum(starts - width / 2, first)
        else:
            half = np.maximum((ends - starts) / width / 2, _BRIEF)

            def until(t: float) -> np.ndarray:
                x = (t - (starts + ends) / 2) / width + np.multiply.outer([1, -1], half)
                return np.subtract(*(x * ndtr(x) + np.exp(-(x**2) / 2) / (2 * np.pi) ** 0.5))

            areas = width * (until(last) - until(first)) / erf(half / 2**0.5)
        return float((weights * areas)[pairs[:, 0] != pairs[:, 1]].sum() / (last - first))


class _Window:
    """The weights of some contacts at any t. Contacts with the same times share the work."""

    def __init__(self, record: _Record, n: int, window: str, width: float) -> None:
        self._edges, merge = Edges.from_pairs(record.pairs, n)
        spans, which = np.unique(record.starts + 1j * record.ends, return_inverse=True)
        self._starts, self._ends, self._box, self._width = (
            spans.real.copy(),
            spans.imag.copy(),
            window == "box",
            width,
        )
        self._lasting = np.flatnonzero(self._ends - self._starts > _BRIEF * width)
        self._middles = self._starts + (self._ends - self._starts) / 2
        members = record.weights, (np.arange(len(which)), which)
        self._counts = merge @ sp.csr_array(members, (len(which), len(spans)))

    def graph(self, t: float) -> Graph:
        if self._box:
            inside = (self._starts - self._width / 2 <= t) & (t < self._ends + self._width / 2)
            return self._edges, self._counts @ inside.astype(float)
        return self._edges, self._counts @ np.exp(self._log_window(t))

    def logs(self, t: float) -> Graph:
        """The logarithms of the weights. Only those that underflow take the slow way."""
        window, counts = self._log_window(t), self._counts
        weights = counts @ np.exp(window)
        with np.errstate(divide="ignore"):
            logs = np.log(weights)
            faint = np.flatnonzero((weights < 1e-290) & (np.diff(counts.indptr) > 0))
            if faint.size:
                rows = counts[faint]
                logs[faint] = log_sums(np.log(rows.data) + window[rows.indices], rows.indptr)
        return self._edges, logs

    def _log_window(self, t: float) -> np.ndarray:
        away, lasting = np.abs(t - self._middles) / self._width, self._lasting
        logs, half = -(away**2) / 2, (self._ends[lasting] - self._starts[lasting]) / self._width / 2
        near, far = log_ndtr(half - away[lasting]), log_ndtr(-half - away[lasting])
        logs[lasting] = near + np.log(-np.expm1(far - near) / erf(half / 2**0.5))
        return logs


def _nearby(
    record: _Record, n: int, window: str, width: float, reach: float
) -> Callable[[float], Graph]:
    """The graph of the contacts within `reach` of t, which costs no more in a longer record."""
    order = np.argsort(record.starts)
    starts, latest = record.starts[order], np.maximum.accumulate(record.ends[order])

    @lru_cache(8)
    def block(index: float) -> _Window:
        first, last = index * _BLOCK * width - reach, (index + 1) * _BLOCK * width + reach
        chosen = order[np.searchsorted(latest, first) : np.searchsorted(starts, last)]
        chosen = chosen[record.ends[chosen] >= first]
        return _Window(_Record(*(column[chosen] for column in record)), n, window, width)

    return lambda t: block(t // (_BLOCK * width)).graph(t)


def _warn_of_unit(times: Any, width: Any) -> None:
    dtype = getattr(times, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "Mm" and timestamps.seconds(width) is width:
        tick = timestamps.seconds(np.ones(1, np.int64).astype(dtype))[0]
        if tick > 1 and width < tick:
            warnings.warn(
                f"width = {width} is in seconds, which is less than one step of {dtype}. For "
                "another unit, pass a duration such as numpy.timedelta64(7, 'D').",
                stacklevel=3,
            )
