"""Reads the table of --signal, and matches its rows with the values of t.

A table holds c signals on the n vertices. They are either the same at every t, or *varying*: the
table then has values for each of T times, and each is filtered on the graph of its own time.
`VertexValues` holds the table, as (n, c) or (T, n, c) `values` with any `times` that it states.
`Source` holds the graph, with its range of t and the `times` at which a command answers by default.

`gfi.cli.job` calls `read`, then `adopt_times` for a varying signal, and last `values_at`.
"""

import argparse
from pathlib import Path
from typing import Unpack

import numpy as np

from gfi._util import timestamps, validation
from gfi.cli import reading
from gfi.cli.sources import Source
from gfi.io.long_tables import ValueOptions, VertexValues
from gfi.io.signals import read_vertex_values
from gfi.io.table import TableOptions


def add_arguments(group: argparse._ArgumentGroup, *, required: bool) -> None:
    """Add --signal and --varying."""
    group.add_argument(
        "--signal",
        type=Path,
        required=required,
        metavar="FILE",
        help="a table with rows of vertex,value,... For a signal that changes with t, a table with "
        "a column of times and a column for each vertex",
    )
    group.add_argument(
        "--varying",
        action=argparse.BooleanOptionalAction,
        help="whether the signal changes with t (default: the layout of the table decides). With "
        "--varying, rows without a time are taken in order, and the times may also be the header",
    )


def read(options: argparse.Namespace, source: Source, *, allow_missing: bool) -> VertexValues:
    """Read --signal in the order of the source's vertices, and print a line about it.

    If that fails with --date-format, which may be meant for the graph's file alone, the table is
    read again without that flag.

    Args:
        options: the parsed command line, for --signal and the flags that say how to read it.
        source: the graph on which the signal lives.
        allow_missing: whether a missing value becomes NaN. Otherwise it is an error.
    """
    varying = options.varying  # None lets the reader decide.
    if source.has_layers:
        if varying:
            raise ValueError(
                "--varying needs t to be one number, but with layers t is a list of weights. "
                "Leave it out."
            )
        varying = False
    elif options.time_column:
        varying = True

    def reader(
        path: Path,
        *,
        by_position: bool,
        skip_unknown: bool,
        values: list[str | int] | None = None,
        time: str | int | None = None,
        date_format: str | None = None,
        **table_options: Unpack[TableOptions],
    ) -> VertexValues:
        """`read_vertex_values`, with the keyword arguments that `reading.read` makes of flags."""
        request = ValueOptions(
            vertices=source.vertices,
            by_position=by_position,
            skip_unknown=skip_unknown,
            allow_missing=allow_missing,
            values=values,
            time=time,
            date_format=date_format,
        )
        return read_vertex_values(path, request, varying, table_options)

    try:
        signal = reading.read(reader, options.signal, options, reading.SIGNAL_FLAGS)
    except ValueError:
        if not options.date_format:
            raise
        flags = [flag for flag in reading.SIGNAL_FLAGS if flag != "date_format"]
        signal = reading.read(reader, options.signal, options, flags)
    summary = _describe(signal, count_missing=allow_missing)
    reader_chose_constant = varying is None and not signal.varying
    if reader_chose_constant and signal.values.shape[-1] > 1:
        summary += " (if they are one signal that changes with t, pass --varying)"
    print(f"read {options.signal}: {summary}", flush=True)
    return signal


def _describe(signal: VertexValues, *, count_missing: bool) -> str:
    """Words such as "1 signal at 288 times, with 12 of 59,616 values missing"."""
    count = signal.values.shape[-1]
    text = f"{count:,} signals" if count > 1 else f"{count} signal"
    text += f" at {len(signal.values):,} times" if signal.varying else " for all values of t"
    if count_missing:
        missing = int(np.isnan(signal.values).sum())
        text += f", with {missing:,} of {signal.values.size:,} values missing"
    return text


def adopt_times(source: Source, signal: VertexValues, path: Path, *, rows_selected: bool) -> Source:
    """Return the source with the times of a varying signal as its `times`.

    If the table states no times, its rows belong to the source's own times, provided that those
    are as many. Otherwise they belong to t = 0, 1, 2 and so on. A graph that is the same at every t
    also takes its range of t from the signal.

    Args:
        source: the graph.
        signal: the varying signal.
        path: the signal's file, for messages.
        rows_selected: whether --interval or --at picks the rows to use. Only then may some rows
            lie outside the range of t in which the graph is known.

    Raises:
        ValueError: if a time is repeated, or lies outside that range when it may not.
    """
    times, dated = signal.times, source.dated or signal.dated
    if times is None:
        num_rows = len(signal.values)
        times = np.asarray(
            source.times if len(source.times) == num_rows else range(num_rows), float
        )
    ordered = np.sort(times)
    repeated = ordered[1:][np.diff(ordered) == 0]
    if repeated.size:
        raise ValueError(
            f"{path} has several rows for t = {validation.format_t(repeated[0], dated)}. Keep "
            "one, or pass --no-varying to take each row as a signal of its own."
        )
    if source.is_fixed:
        interval = ordered[0].item(), ordered[-1].item()
        return source._replace(times=times, interval=interval, dated=dated)

    start, stop = source.interval
    inside = (start <= times) & (times <= stop)
    if not inside.any() or not (inside.all() or rows_selected):
        first_outside = validation.format_t(times[~inside][0], signal.dated)
        raise ValueError(
            f"{path} has the time {first_outside}, but the graph is known from "
            f"{validation.format_t(start, source.dated)} to "
            f"{validation.format_t(stop, source.dated)}. "
            + _advice_on_times_outside(times[inside], dated)
        )
    return source._replace(times=times, dated=dated)


def _advice_on_times_outside(times_inside: np.ndarray, dated: bool) -> str:
    """What to do if the graph is known only at `times_inside`, of all the signal's times."""
    if not times_inside.size:
        return (
            "Give both the same kind of times, or pass --no-varying to take each row as a signal "
            "of its own."
        )
    first = validation.format_t(times_inside.min(), dated)
    last = validation.format_t(times_inside.max(), dated)
    flag = f"--interval {first} {last}" if len(times_inside) > 1 else f"--at {first}"
    return f"Pass {flag} to use only the rows inside."


def values_at(t: np.ndarray, signal: VertexValues, source: Source, path: Path) -> np.ndarray:
    """The signal as the array that the queries of a model take.

    Args:
        t: the values of t at which the command answers.
        signal: the table that `read` returned.
        source: the graph. For a varying signal, it has been through `adopt_times`.
        path: the signal's file, for messages.

    Returns:
        An (n,) array for one signal, or (n, c) for several. For a varying signal, a further first
        axis runs along `t`.

    Raises:
        ValueError: if a varying signal has no row for one of `t`. Signals are not interpolated.
    """
    values = signal.values[..., 0] if signal.values.shape[-1] == 1 else signal.values
    if not signal.varying:
        return values
    rows = timestamps.find_times(t, np.asarray(source.times))  # −1 where no time matches
    if (rows < 0).any():
        unmatched = validation.format_t(t[rows < 0][0], source.dated)
        raise ValueError(
            f"{path} has no row for t = {unmatched}. Leave out --at, --count and --interval to use "
            "the times of the table."
        )
    return values[rows]
