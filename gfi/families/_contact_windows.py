"""The edge weights of `gfi.families.contacts`: sums of timed contacts under a moving window.

A contact joins two vertices from its start to its end, which may be the same time. At t, it adds
its weight times a factor g(t) between 0 and 1 to their edge.

Under a box window, g(t) is 1 while the box around t overlaps the contact, and 0 otherwise.

For a Gaussian window, let x be the distance from t to the middle of the contact, and h half of the
contact's duration, both in units of the window's width. With the standard normal distribution
function Φ::

    g = exp(−x² / 2)                           for an instantaneous contact
    g = (Φ(h − x) − Φ(−h − x)) / erf(h / √2)   for a contact that lasts

The second is the Gaussian integrated over the contact, and scaled to 1 at x = 0. It tends to the
first as h → 0.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import erf, log_ndtr, ndtr

from gfi._operators.edge_sets import Edges, log_sum_exp_by_row
from gfi._util.host_matrices import EPS
from gfi.families.family import Graph

# A contact that lasts less than this many widths counts as instantaneous. The formula for a lasting
# contact loses about EPS / h to cancellation, whereas its limit for h → 0 is off by about h². The
# two errors are equal at this value.
_NEGLIGIBLE_DURATION = EPS ** (1 / 3)
# A weight below this is close to underflow (2e-308), so its logarithm is computed from logarithms.
_TINY_WEIGHT = 1e-290
# `graph_of_nearby_contacts` cuts the time axis into blocks of this many widths, and caches this
# many blocks. Both are rules of thumb.
_WIDTHS_PER_BLOCK = 2
_CACHED_BLOCKS = 8


class ContactLog(NamedTuple):
    """C contacts. `pairs` holds (C, 2) row indices, and the other arrays have the shape (C,)."""

    starts: np.ndarray
    ends: np.ndarray
    pairs: np.ndarray
    weights: np.ndarray


class Window(NamedTuple):
    """A box of the length `width`, or a Gaussian with that standard deviation."""

    width: float
    is_box: bool


class WindowedGraph:
    """The graph that a set of contacts forms at any t, on the edges that have any contact.

    Logs often record time in coarse steps, so that many contacts have the same span (start, end).
    The factor g(t) is computed only once for each distinct span.
    """

    def __init__(self, contacts: ContactLog, n: int, window: Window) -> None:
        self._window = window
        # `sum_by_edge` is the sparse matrix that adds up the contacts of each edge.
        self._edges, sum_by_edge = Edges.from_pairs(contacts.pairs, n)
        # Packed into one complex number, a start and an end can go through `np.unique` together.
        spans, span_of_contact = np.unique(
            contacts.starts + 1j * contacts.ends, return_inverse=True
        )
        self._starts, self._ends = spans.real.copy(), spans.imag.copy()
        self._middles = self._starts + (self._ends - self._starts) / 2
        self._lasting_spans = np.flatnonzero(
            self._ends - self._starts > _NEGLIGIBLE_DURATION * window.width
        )
        # Entry (e, s) is the total weight of the contacts on edge e that have the span s.
        num_contacts = len(span_of_contact)
        self._weights_by_span = sum_by_edge @ sp.csr_array(
            (contacts.weights, (np.arange(num_contacts), span_of_contact)),
            shape=(num_contacts, len(spans)),
        )

    def graph(self, t: float) -> Graph:
        """The edges, and their weights at t."""
        if self._window.is_box:
            half_width = self._window.width / 2
            overlaps = (self._starts - half_width <= t) & (t < self._ends + half_width)
            return self._edges, self._weights_by_span @ overlaps.astype(float)
        return self._edges, self._weights_by_span @ np.exp(self._log_gaussian_factors(t))

    def log_graph(self, t: float) -> Graph:
        """The edges, and the logarithms of their weights at t under a Gaussian window.

        A logarithm is accurate even if the weight itself underflows. Only such edges are summed by
        the slower log-sum-exp.
        """
        log_factors = self._log_gaussian_factors(t)
        weights = self._weights_by_span @ np.exp(log_factors)
        with np.errstate(divide="ignore"):
            log_weights = np.log(weights)
            has_contacts = np.diff(self._weights_by_span.indptr) > 0
            tiny = np.flatnonzero((weights < _TINY_WEIGHT) & has_contacts)
            if tiny.size:
                rows = self._weights_by_span[tiny]
                log_terms = np.log(rows.data) + log_factors[rows.indices]
                log_weights[tiny] = log_sum_exp_by_row(log_terms, rows.indptr)
        return self._edges, log_weights

    def _log_gaussian_factors(self, t: float) -> np.ndarray:
        """log g(t) for each span, by the two formulas at the top of this module."""
        width, lasting = self._window.width, self._lasting_spans
        x = np.abs(t - self._middles) / width
        log_factors = -(x**2) / 2
        h = (self._ends[lasting] - self._starts[lasting]) / width / 2
        # With upper = log Φ(h − x) and lower = log Φ(−h − x), the difference of the two Φ is
        # exp(upper) · (1 − exp(lower − upper)). The logarithm of that form does not underflow.
        upper, lower = log_ndtr(h - x[lasting]), log_ndtr(-h - x[lasting])
        log_factors[lasting] = upper + np.log(-np.expm1(lower - upper) / erf(h / 2**0.5))
        return log_factors


def graph_of_nearby_contacts(
    contacts: ContactLog, n: int, window: Window, cutoff: float
) -> Callable[[float], Graph]:
    """A function from t to the graph, which may leave out contacts further than `cutoff` from t.

    The cost of a call then depends on the contacts near t, and not on the length of the log. The
    time axis is cut into blocks. All t in one block share a `WindowedGraph`, and thus a sparsity
    pattern, which is built from the contacts within `cutoff` of that block.
    """
    by_start = np.argsort(contacts.starts)
    sorted_starts = contacts.starts[by_start]
    # Unlike the ends themselves, their running maximum ascends, so it can be searched.
    latest_end_so_far = np.maximum.accumulate(contacts.ends[by_start])

    @lru_cache(_CACHED_BLOCKS)
    def graph_of_block(block: float) -> WindowedGraph:
        earliest = block * _WIDTHS_PER_BLOCK * window.width - cutoff
        latest = (block + 1) * _WIDTHS_PER_BLOCK * window.width + cutoff
        first = np.searchsorted(latest_end_so_far, earliest)
        stop = np.searchsorted(sorted_starts, latest)
        candidates = by_start[first:stop]  # Those before end too early, those after start too late.
        nearby = candidates[contacts.ends[candidates] >= earliest]
        return WindowedGraph(ContactLog(*(column[nearby] for column in contacts)), n, window)

    return lambda t: graph_of_block(t // (_WIDTHS_PER_BLOCK * window.width)).graph(t)


def mean_total_weight(contacts: ContactLog, window: Window) -> float:
    """The sum of all edge weights, averaged over t from the first start to the last end.

    It comes from the integral of each contact's factor g(t), which has a closed form.
    """
    starts, ends, pairs, weights = contacts
    width = window.width
    first, last = starts.min(), ends.max()
    if first == last:
        # All contacts are at one instant, where g = 1. Any interval of length 1 gives that mean.
        integrals, last = np.ones(len(starts)), last + 1
    elif window.is_box:
        integrals = np.minimum(ends + width / 2, last) - np.maximum(starts - width / 2, first)
    else:
        # An instantaneous contact is given a negligible duration, so that one formula serves all.
        h = np.maximum((ends - starts) / width / 2, _NEGLIGIBLE_DURATION)

        def antiderivative(t: float) -> np.ndarray:
            """∫ (Φ(x + h) − Φ(x − h)) dx up to t. The integrand is the numerator of g."""
            x = (t - (starts + ends) / 2) / width
            return _integral_of_normal_cdf(x + h) - _integral_of_normal_cdf(x - h)

        integrals = width * (antiderivative(last) - antiderivative(first)) / erf(h / 2**0.5)
    is_edge = pairs[:, 0] != pairs[:, 1]  # A self-loop has no weight in the graph.
    return float((weights * integrals)[is_edge].sum() / (last - first))


def _integral_of_normal_cdf(x: np.ndarray) -> np.ndarray:
    """The integral of Φ from −∞ to x, which is x Φ(x) + Φ′(x)."""
    return x * ndtr(x) + np.exp(-(x**2) / 2) / (2 * np.pi) ** 0.5
