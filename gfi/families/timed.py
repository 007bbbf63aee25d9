"""`contacts`: the family of a log of timed contacts, seen through a window that moves with t.

A contact is an event that joins two vertices, such as a meeting or a message. The weight of an edge
at t adds up the contacts of its two vertices near t. This module checks the user's input and builds
the `Family`, which turns the edges and weights at t into a matrix. `_contact_windows` computes the
weights. τ is the constant that the regularized Laplacian adds to each degree.
"""

from __future__ import annotations  # so that help() shows the short names of the types

import warnings
from collections.abc import Collection

import numpy as np
import numpy.typing as npt

from gfi._operators.edge_sets import validate_regularization
from gfi._util import timestamps, validation
from gfi._util.host_matrices import EPS
from gfi._util.types import Duration, Times, Vertex
from gfi.families._contact_windows import (
    ContactLog,
    Window,
    WindowedGraph,
    graph_of_nearby_contacts,
    mean_total_weight,
)
from gfi.families._graph_inputs import pairs_as_rows
from gfi.families.family import Family


def contacts(
    times: Times,
    pairs: npt.ArrayLike,
    width: Duration,
    *,
    n: int | None = None,
    window: str = "gaussian",
    kind: str = "combinatorial",
    regularization: float | None = None,
    weights: npt.ArrayLike | None = None,
    ends: Times | None = None,
    vertices: Collection[Vertex] | None = None,
    by_name: bool | None = None,
) -> Family:
    """A graph of timed contacts, in which an edge counts the contacts of its two ends near t.

    Contact c says that the two vertices `pairs[c]` met at the time s_c = `times[c]`. The weight of
    an edge is a sum over the contacts c of its two vertices::

        w_ij(t) = Σ_c weights[c] · g_c(t)

        "gaussian"   g_c(t) = exp(−(t − s_c)² / (2 width²))
        "box"        g_c(t) = 1 if t − width / 2 < s_c ≤ t + width / 2, and 0 otherwise

    The Gaussian window gives a smooth family. The box jumps whenever a contact enters or leaves it.
    Where vertices come and go, use `kind="regularized"`.

    Args:
        times: when each of the C contacts takes place or starts, as numbers or dates. Dates become
            seconds since 1970.
        pairs: a (C, 2) array of row indices or of vertex names. The order within a pair does not
            matter, and a contact of a vertex with itself is ignored.
        width: the standard deviation of the Gaussian, or the length of the box. It is a duration,
            or a number in the unit of `times`. With dates, that unit is the second.
        n: the number of vertices. By default the number of names, or the largest index plus 1.
        window: "gaussian" or "box".
        kind: which matrix the family returns, as listed in `gfi.families`.
        regularization: τ of the regularized Laplacian. By default the mean degree, averaged over t.
        weights: how much each contact counts. By default 1. Only the kind "adjacency" allows
            negative ones.
        ends: when each contact ends, if contacts last for a while. The box counts a contact for as
            long as the two overlap. The Gaussian is integrated over the contact, and scaled so that
            g_c is 1 at the contact's middle.
        vertices: a name for each row. By default the names in `pairs`, in order of appearance.
        by_name: whether integers in `pairs` are names (True) or row indices (False). By default
            they are row indices, unless some cannot be rows and all are found in `vertices`.

    Returns:
        A family whose `interval` runs from the start of the first contact to the end of the last,
        and whose `timescale` is `width`. With a box, its `breakpoints` are the jumps.

    Raises:
        ValueError: if there are no contacts; if `pairs` is not (C, 2), or holds a missing value, an
            unknown name or an index out of range; if `times`, `ends` or `weights` is not one finite
            value for each contact; if a contact ends before it starts; if a Laplacian has a
            negative weight; if `width` is not positive; or if `window`, `kind`, `regularization` or
            `vertices` is not valid.
        TypeError: if `width` is neither a number nor a duration.

    Warns:
        UserWarning: if `width` is a number of seconds below the resolution of NumPy dates, such as
            7 for dates in days. It also warns if `by_name` is not given, and the integers in
            `pairs` would mean different vertices as names than as row indices.

    Example:
        Ann and Bob meet at the times 0 and 1, and Bob and Cy at the time 5.

        >>> import gfi
        >>> pairs = [["Ann", "Bob"], ["Bob", "Ann"], ["Bob", "Cy"]]
        >>> family = gfi.families.contacts([0, 1, 5], pairs, width=4, window="box")
        >>> family.vertices, family.interval
        (['Ann', 'Bob', 'Cy'], (0.0, 5.0))
        >>> family.adjacency(1).toarray().tolist()
        [[0.0, 2.0, 0.0], [2.0, 0.0, 0.0], [0.0, 0.0, 0.0]]
    """
    validation.require_choice("window", window, ("gaussian", "box"))
    pairs, n, vertices = pairs_as_rows(
        pairs, n=n, vertices=vertices, by_name=by_name, argument="pairs"
    )
    events = _validate_contacts(times, pairs, weights, ends, allow_negative=kind == "adjacency")
    _warn_if_width_is_in_wrong_unit(times, width)
    width = validation.as_positive("width", timestamps.to_seconds(width))
    moving_window = Window(width, is_box=window == "box")
    tau = validate_regularization(regularization, kind)

    if kind == "regularized":
        if tau is None:
            mean_degree = 2 * mean_total_weight(events, moving_window) / n  # An edge has two ends.
            tau = mean_degree or 1.0
        # Each degree is at least τ here, so contacts that are far from t can be left out. The other
        # Laplacians have no such scale beside which a small weight is negligible.
        cutoff = _cutoff(moving_window, events.weights.sum(), tau)
        graph, log_graph = graph_of_nearby_contacts(events, n, moving_window, cutoff), None
    else:
        windowed = WindowedGraph(events, n, moving_window)  # It sums all contacts at every t.
        graph = windowed.graph
        # Gaussian weights can underflow, so the normalized Laplacian is built from logarithms.
        log_graph = None if moving_window.is_box else windowed.log_graph

    return Family(
        _graph=graph,
        kind=kind,
        interval=(float(events.starts.min()), float(events.ends.max())),
        breakpoints=(
            np.union1d(events.starts - width / 2, events.ends + width / 2)
            if moving_window.is_box
            else ()
        ),
        timescale=width,
        regularization=tau,
        vertices=vertices,
        _log_graph=log_graph,
    )


def _cutoff(window: Window, total_weight: float, tau: float) -> float:
    """A distance from t beyond which all contacts together weigh less than the rounding of τ."""
    if window.is_box:
        return window.width  # The box itself reaches only half as far.
    # At r widths from t, they weigh at most total_weight · exp(−r² / 2). That is to be ≤ EPS · τ.
    return window.width * (2 * np.log(max(total_weight / tau, 1) / EPS)) ** 0.5


def _validate_contacts(
    times: Times,
    pairs: np.ndarray,
    weights: npt.ArrayLike | None,
    ends: Times | None,
    *,
    allow_negative: bool,
) -> ContactLog:
    """Check the arguments of `contacts`, convert dates to seconds, and fill in the defaults."""

    def one_for_each_pair(noun: str, values: Times) -> np.ndarray:
        array = np.asarray(timestamps.to_seconds(values), dtype=float)
        fix = f"Give a finite {noun} for each pair."
        if array.shape != (len(pairs),):
            raise ValueError(
                f"{noun}s has shape {array.shape}, but there are {len(pairs)} pairs. {fix}"
            )
        if not array.size:
            raise ValueError("There are no contacts. Give at least one pair with its time.")
        if not np.isfinite(array).all():
            raise ValueError(f"{noun}s holds NaN or infinity. {fix}")
        return array

    starts = one_for_each_pair("time", times)
    ends = starts if ends is None else one_for_each_pair("end", ends)
    weights = np.ones(len(starts)) if weights is None else one_for_each_pair("weight", weights)
    if (is_reversed := ends < starts).any():
        raise ValueError(f"Contact {is_reversed.argmax()} ends before it starts. Correct it.")
    if weights.min() < 0 and not allow_negative:
        raise ValueError(
            f"There are negative weights (down to {weights.min():.3g}). Use their absolute "
            "values, clamp them at 0, or leave the weights out."
        )
    return ContactLog(starts, ends, pairs, weights)


def _warn_if_width_is_in_wrong_unit(times: Times, width: Duration) -> None:
    """Warn if `width` is a plain number that is probably not meant as seconds.

    With dates in days, a user who passes 7 means a week, but gets 7 seconds.
    """
    dtype = getattr(times, "dtype", None)
    if not (isinstance(dtype, np.dtype) and dtype.kind in "Mm"):  # NumPy's dates and durations
        return
    width_in_seconds = timestamps.to_seconds(width)
    if width_in_seconds is not width:  # It was a duration, which has its own unit.
        return
    # The count 1 in this dtype is one step, such as a day, after 1970 or as a duration.
    seconds_per_step = timestamps.to_seconds(np.ones(1, np.int64).astype(dtype))[0]
    if seconds_per_step > 1 and width_in_seconds < seconds_per_step:
        warnings.warn(
            f"width = {width} is in seconds, which is less than one step of {dtype}. For "
            "another unit, pass a duration such as numpy.timedelta64(7, 'D').",
            stacklevel=3,
        )
