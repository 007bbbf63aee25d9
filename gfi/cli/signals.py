"""The table of --signal, and how its times meet those of the graph."""

import argparse
from pathlib import Path
from typing import Any, cast

import numpy as np

from gfi._util import timestamps, validation
from gfi.cli import reading
from gfi.cli.sources import Source
from gfi.io.long_tables import Measured, Request
from gfi.io.signals import read_measured
from gfi.io.table import TableOptions

TABLES = ".csv", ".npz"


def add_arguments(group: argparse._ArgumentGroup, *, required: bool) -> None:
    group.add_argument(
        "--signal",
        type=Path,
        required=required,
        metavar="FILE",
        help="rows of vertex,value,... or, to change with t, a column of times and a column for "
        "each vertex",
    )
    group.add_argument(
        "--varying",
        action=argparse.BooleanOptionalAction,
        help="whether the signal changes with t (default: as the table shows). With it, rows "
        "without a time are taken in order, and the times may also run along the header",
    )


def require_table(path: Path) -> None:
    """Raise unless `path` names a format in which signals are written."""
    if path.suffix.lower() not in TABLES:
        raise ValueError(f"Cannot tell the format of {path}. End its name in .csv or .npz.")


def read(options: argparse.Namespace, source: Source) -> Measured | None:
    """The signal, if the command has one."""
    if getattr(options, "signal", None) is None:
        return None
    is_box = np.ndim(source.interval) > 1
    if is_box and options.varying:
        raise ValueError("--varying needs one parameter, and layers have several. Leave it out.")
    varying = False if is_box else True if options.time_column else options.varying

    def reader(
        path: Path, values: Any = None, time: Any = None, date_format: Any = None, **text: Any
    ) -> Measured:
        matching = text.pop("by_position"), text.pop("skip_unknown"), options.allow_missing
        request = Request(source.vertices, *matching, values, time, date_format)
        return read_measured(path, request, varying, cast(TableOptions, text))

    try:
        found = reading.read(reader, options.signal, options, reading.SIGNAL_FLAGS)
    except ValueError:
        if not options.date_format:
            raise
        # The format may be meant for the graph's file alone.
        flags = [flag for flag in reading.SIGNAL_FLAGS if flag != "date_format"]
        found = reading.read(reader, options.signal, options, flags)
    count, missing = found.values.shape[-1], int(np.isnan(found.values).sum())
    shape = f"at {len(found.values):,} times" if found.varying else "for all values of t"
    more = f", with {missing:,} of {found.values.size:,} values missing" * options.allow_missing
    if count > 1 and options.varying is None and not found.varying and not is_box:
        more += " (if they are one signal that changes with t, pass --varying)"
    print(f"read {options.signal}: {count:,} signal{'s' * (count > 1)} {shape}{more}", flush=True)
    return found


def with_its_times(source: Source, found: Measured, options: argparse.Namespace) -> Source:
    """The source, with the times of a signal that changes with t as its own.

    Rows without a time belong to the source's own times if they are as many, and else to 0, 1, ….
    """
    times, dated = found.times, source.dated or found.dated
    if times is None:
        fits = len(source.times) == len(found.values)
        times = np.asarray(source.times if fits else range(len(found.values)), float)
    ordered = np.sort(times)
    if (repeated := ordered[1:][np.diff(ordered) == 0]).size:
        raise ValueError(
            f"{options.signal} has several rows for t = {validation.point(repeated[0], dated)}. Keep "
            "one, or pass --no-varying to take each row as a signal of its own."
        )
    if source.is_fixed:
        return source._replace(times=times, interval=tuple(ordered[[0, -1]].tolist()), dated=dated)
    start, stop = source.interval
    inside = (start <= times) & (times <= stop)
    if not inside.any() or not (inside.all() or options.interval or options.at):
        ends = [validation.point(each, source.dated) for each in (start, stop)]
        fix = (
            "Give both the same kind of times, or pass --no-varying to take each row as a signal "
            "of its own."
        )
        if inside.any():
            first, last = (validation.point(pick(times[inside]), dated) for pick in (min, max))
            part = f"--interval {first} {last}" if inside.sum() > 1 else f"--at {first}"
            fix = f"Pass {part} to use only the rows inside."
        raise ValueError(
            f"{options.signal} has the time {validation.point(times[~inside][0], found.dated)}, but "
            f"the graph is known from {ends[0]} to {ends[1]}. {fix}"
        )
    return source._replace(times=times, dated=dated)


def at(t: np.ndarray, found: Measured, source: Source, options: argparse.Namespace) -> np.ndarray:
    """The signal as (n,) or (n, c), after an axis along `t` if it changes with t."""
    values = found.values[..., 0] if found.values.shape[-1] == 1 else found.values
    if not found.varying:
        return values
    rows = timestamps.positions(t, np.asarray(source.times))
    if (rows < 0).any():
        raise ValueError(
            f"{options.signal} has no row for t = {validation.point(t[rows.argmin()], source.dated)}. "
            "Leave out --at, --count and --interval to use the times of the table."
        )
    return values[rows]
