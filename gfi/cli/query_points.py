"""Chooses the values of t at which a command answers, from --at, --points, --count and --interval.

Without those flags, a command answers at the times that come with its data, or else at evenly
spaced values. For layers, t is a vector with a weight for each layer, and its range is a box. Such
values come from the file of --points. `gfi.cli.job` calls `choose`.

A `Source` is the graph as it was read, with its range of t and the `times` of its data. It may be a
saved model, which answers either on its whole range or only at the `points` where it was fitted.
"""

import argparse
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Unpack

import numpy as np

import gfi
from gfi._model import query_arguments
from gfi._util import timestamps, validation
from gfi._util.types import Box, Interval
from gfi.cli import reading, source_flags, times
from gfi.cli.sources import Source
from gfi.io import column_names, evidence, vertex_data
from gfi.io.header import below_header
from gfi.io.sources import read_table
from gfi.io.table import TableOptions, normalize_name

_DEFAULT_COUNT = 100  # evenly spaced values of t, for data that brings no times of its own


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --at, --points, --count and --dates."""
    group = parser.add_argument_group(
        "the values of t at which to answer",
        "A value is a number, a date, or a duration such as 7d. If the graph's times\n"
        "are dates, a duration counts from their start. The default is the times of\n"
        f"the signal, the snapshots or the meshes, or else {_DEFAULT_COUNT} evenly spaced values.",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add("--at", type=times.parse_time, nargs="+", metavar="T", help="answer at these values")
    add(
        "--points",
        type=Path,
        metavar="FILE",
        help="for layers: a table with a row for each t and a column for each layer's weight. "
        "Its header may name the layers of --multiplex, in any order",
    )
    add("--count", type=int, help="answer at this many evenly spaced values")
    group.add_argument("--dates", action="store_true", help="write t as dates, in UTC")


def choose(options: argparse.Namespace, source: Source) -> tuple[Interval | Box, np.ndarray]:
    """The range of t, and the values in it that the flags ask for.

    Returns:
        The interval, or for layers the box, and the values of t. Those have the shape (T,), or
        (T, number of layers).

    Raises:
        ValueError: if the flags do not suit the source, or it cannot answer at one of the values.
    """
    interval: Interval | Box
    if source.has_layers:
        interval, t = source.interval, _choose_weights(options, source)
    else:
        interval, t = _choose_times(options, source)
    dated = source.dated
    if source.model and not source.has_layers:
        # A saved model does not record whether t is a date, so the messages go by what was typed.
        dated = dated or any(time.is_date for time in options.at or ())
    if source.model and source.model.points is not None:
        _require_among_points(t, source.model, dated=dated)
    else:
        _require_inside(t, interval, dated=dated)
    return interval, t


def _choose_times(options: argparse.Namespace, source: Source) -> tuple[Interval | Box, np.ndarray]:
    """The interval and the (T,) values of t, for a source with one parameter."""
    interval = source.interval
    origin = float(np.ravel(interval)[0]) if source.dated else 0.0  # from which durations count
    if options.interval:
        interval = validation.as_interval([end.resolve(origin) for end in options.interval])
    if options.points:
        raise ValueError(
            "--points goes with --layers, --multiplex or their model. For values of one parameter, "
            "pass --at, and for a point cloud --cloud."
        )
    if options.at:
        return interval, np.array([time.resolve(origin) for time in options.at])
    start, stop = np.array(interval)
    if not options.count:
        data_times = np.asarray(source.times, float)
        if options.interval:
            data_times = data_times[(start <= data_times) & (data_times <= stop)]
        if data_times.size:
            return interval, data_times
    return interval, np.linspace(start, stop, options.count or _DEFAULT_COUNT)


def _choose_weights(options: argparse.Namespace, source: Source) -> np.ndarray:
    """The (T, number of layers) values of t: those of --points, or those of a saved model."""
    if options.interval or options.dates:
        raise ValueError(
            "--interval and --dates need t to be one number, but with layers t is a list of "
            "weights. Leave them out. --range sets the range of the weights."
        )
    num_layers = len(source.interval)
    if options.points:
        reader = partial(_read_weights, num_layers=num_layers, layer_names=source.layer_names)
        own_flags = ()  # This reader takes only the flags that apply to any text file.
        t = reading.read(reader, options.points, options, own_flags)
        if t.shape[1] != num_layers:
            raise ValueError(
                f"The rows of {options.points} have {t.shape[1]} weights, but there are "
                f"{num_layers} layers. Give a column for each."
            )
        return t
    if len(source.times) and not (options.at or options.count):  # the points of a saved model
        return np.asarray(source.times, float)
    subject = "This model" if options.model else f"--{source_flags.chosen_source(options)}"
    lowest, highest = np.transpose(source.interval)
    example = np.clip(1.0, lowest, highest).tolist()  # each weight as near to 1 as it may be
    raise ValueError(
        f"{subject} needs --points, and takes neither --at nor --count. Pass a file with a row of "
        f"weights for each answer, and a column for each of the {num_layers} layers. One such "
        f"row is: {', '.join(map(str, example))}"
    )


def _read_weights(
    path: Path, num_layers: int, layer_names: Sequence[str], **table_options: Unpack[TableOptions]
) -> np.ndarray:
    """Read the table of --points. If its header names layers, order its columns like them."""
    if ".npy" in map(str.lower, path.suffixes):
        weights, _ = gfi.io.read_points(path, **table_options)
        return weights
    name_patterns = [re.escape(normalize_name(name)) for name in layer_names]
    # A row counts as the header if it has the usual names of columns, or those of the layers.
    header_words = "|".join([column_names.VERTEX_DATA_HEADER, *name_patterns])
    table = below_header(read_table(path, table_options), header_words)
    columns_by_layer = [table.columns_named(pattern) for pattern in name_patterns]
    if any(columns_by_layer):
        if any(len(columns) != 1 for columns in columns_by_layer):
            raise ValueError(
                f"The header of {path} must name each layer once: {', '.join(layer_names)}."
            )
        chosen = [column for (column,) in columns_by_layer]
    elif table.width == num_layers:
        # Naming every column keeps weights of 1, 2, 3, … from being taken for row numbers.
        chosen = list(range(num_layers))
    else:
        chosen = []  # `vertex_data.points_in_table` then picks the columns of numbers.
    evidence.warn_of_unused(table, used=chosen or range(table.width))
    numbers_in_file = [table.number(column) for column in chosen]  # as a user counts, from 1
    weights, _ = vertex_data.points_in_table(table, coordinates=numbers_in_file or None)
    return weights


def _require_among_points(t: np.ndarray, model: gfi.Model, *, dated: bool) -> None:
    """Raise unless each t is one of the points at which a saved model was fitted.

    The message names the first t that is not, and the nearest point. If `dated`, it shows dates.
    """
    if _can_answer(model, t):
        return
    if not np.isfinite(t).all():
        raise ValueError("A value of t is inf or nan. Pass finite values.")
    points = np.asarray(model.points)
    absent = next(value for value in t if not _can_answer(model, value))
    distances = np.linalg.norm((points - absent).reshape(len(points), -1), axis=1)
    # A number is shown with all its digits, so that it can be pasted.
    asked, nearest = (
        validation.format_t(value, dated=True) if dated else str(value.tolist())
        for value in (absent, points[distances.argmin()])
    )
    flags = "--at and --count" if t.ndim == 1 else "--points"
    raise ValueError(
        f"t = {asked} is not one of the {len(points):,} points of this model. The nearest is "
        f"{nearest}. Leave out {flags} to answer at all of them. For a model that answers between "
        "them too, fit the graph again with --save."
    )


def _can_answer(model: gfi.Model, t: np.ndarray) -> bool:
    """Whether a query of the model accepts `t`, which is one value or a batch."""
    try:
        query_arguments.as_query_t(model, t)
    except ValueError:
        return False
    return True


def _require_inside(t: np.ndarray, interval: Interval | Box, *, dated: bool) -> None:
    """Raise unless each t lies in the interval or box. If `dated`, the message shows dates."""
    start, stop = np.transpose(interval)
    if not ((start <= t) & (t <= stop)).all():
        ends = timestamps.to_dates(np.array(interval)).astype(str).tolist() if dated else interval
        raise ValueError(f"A value of t is outside the range {tuple(ends)}. Pass values inside it.")
