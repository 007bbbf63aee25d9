"""The flags that lead from files to a model, for every command that needs one."""

import argparse
import itertools
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np

import gfi
from gfi._model import queries
from gfi._util import timestamps, validation
from gfi.cli import common, reading, signals, sources, times
from gfi.cli.sources import Source
from gfi.families import KINDS
from gfi.io import evidence, files, vertex_data
from gfi.io.header import below_header
from gfi.io.sources import read_table
from gfi.io.table import TableOptions, key

_COUNT = 100
_LIMITS = ("max_solves", "max_seconds", "max_bytes")
_FIXED = ("k", "interval", "tol", "laplacian", "regularization", *_LIMITS)


def add_arguments(
    parser: argparse.ArgumentParser, k_help: str = "eigenpairs to keep", kind: str = "normalized"
) -> None:
    """Add the flags for the graph, the fit, and the values of t. `kind` is the usual Laplacian."""
    parser.set_defaults(default_laplacian=kind)
    sources.add_arguments(parser)
    add = parser.add_argument_group("the fit").add_argument
    add("-k", "--k", type=int, help=k_help)
    add("--laplacian", choices=KINDS, help=f"(default: {kind})")
    add("--signed", action="store_true", help="allow negative weights: degrees sum absolute ones")
    add("--regularization", type=float, metavar="TAU", help="(default: the mean degree)")
    add(
        "--interval",
        type=times.time,
        nargs=2,
        metavar=("START", "STOP"),
        help="(default: all the data)",
    )
    add("--tol", type=float, help="(default: 1e-6)")
    add("--max-solves", type=int, metavar="N", help="stop after this many eigenproblems")
    add("--max-seconds", type=float, metavar="S", help="stop after about this long")
    add("--max-bytes", type=float, metavar="B", help="the largest size of the model")
    add(
        "--save",
        type=Path,
        metavar="FILE",
        help="fit the whole interval, which takes longer, and keep the model for --model",
    )
    group = parser.add_argument_group("the values of t: numbers, dates, or durations such as 7d")
    add = group.add_mutually_exclusive_group().add_argument
    add("--at", type=times.time, nargs="+", metavar="T", help="these")
    add(
        "--points",
        type=Path,
        metavar="FILE",
        help="for layers: a row of weights for each t. A header may name those of --multiplex",
    )
    add(
        "--count",
        type=int,
        help="or this many, evenly spaced (default: the times of the signal, the snapshots or the "
        f"meshes, or else {_COUNT})",
    )
    group.add_argument("--dates", action="store_true", help="write t as dates, in UTC")


class Job:
    """What a command has read, and the model that it gets from that.

    Attributes:
        source, vertices, interval: the family, the names of its rows, and its range of t.
        t: the values of t at which the command answers.
        signal: that of --signal, if any. If it is `varying`, it has a row for each t.
    """

    def __init__(
        self,
        options: argparse.Namespace,
        outputs: list[Any],
        inputs: list[Any],
        k: int | None = None,
    ) -> None:
        """`k` stands in for -k, as far as the graph has that many vertices."""
        self._options = options
        self._shortfall = (
            "The saved model does not meet its tolerance. gfi.error_estimate shows where, and "
            "fitting it again names the cause."
        )
        given = [name for name in _FIXED if getattr(options, name) is not None]
        if options.model and given:
            raise ValueError(
                f"--{given[0].replace('_', '-')} is fixed in a saved model. Leave it out."
            )
        if not options.model and options.k is None and k is None:
            raise ValueError("Pass -k, the number of eigenpairs to keep.")
        if options.count is not None and options.count < 1:
            raise ValueError("--count must be at least 1.")
        inputs = [*inputs, options.points, *sources.files(options)]
        common.require_outputs([*outputs, options.save], inputs)
        reading.require_known_files(options, inputs)
        with common.merged_warnings():
            self.source: Source = sources.read(options)
        self.vertices = self.source.vertices
        self._k = min(k or 0, len(self.vertices)) if options.k is None else options.k
        measured = signals.read(options, self.source)
        self._dated = options.dates or bool(measured and measured.dated)
        if measured and measured.varying:
            self.source = signals.with_its_times(self.source, measured, options)
        self.interval, self.t = _values_of_t(options, self.source)
        self.varying = bool(measured and measured.varying)
        self.signal: Any = signals.at(self.t, measured, self.source, options) if measured else None

    @property
    def parameters(self) -> np.ndarray:
        """The values of t for the model. A fixed graph is solved once, at 0."""
        return np.zeros_like(self.t) if self.source.is_fixed else self.t

    def mass(self) -> np.ndarray | None:
        """The (T, n) masses of a mesh, and None for a graph."""
        return self.source.family.mass(self.parameters) if self.source.meshes else None

    def model(self) -> gfi.Model:
        """The saved model, or a new one: at the values of t, or over the interval for --save."""
        options, model = self._options, self.source.model
        if model is None:
            limits = {name: getattr(options, name) for name in _LIMITS}
            lengths = np.diff(self.interval)
            has_range = not self.source.is_fixed and ((lengths > 0) & (lengths < np.inf)).all()
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", gfi.ConvergenceWarning)
                model = gfi.fit(
                    self.source.family,
                    self._k,
                    self.interval if has_range else None,
                    tol=options.tol,
                    at=None if options.save else self.parameters,
                    **{name: limit for name, limit in limits.items() if limit is not None},
                )
            self._shortfall = " ".join(str(each.message) for each in caught)
        if options.save:
            gfi.save(options.save, model, vertices=self.vertices)
        return model

    @property
    def shown_t(self) -> np.ndarray:
        """The values of t as they are written."""
        return timestamps.dates(self.t) if self._dated else self.t

    def write_csv(self, path: Path, header: list[str], blocks: Iterator[list[list]]) -> None:
        """Write the rows that there are for each t, each after that t."""
        shown = self.shown_t.astype(str) if self._dated else self.t
        names = ["t"] if shown.ndim == 1 else [f"p{i + 1}" for i in range(shown.shape[1])]
        names = self.source.layers or names
        points = shown.reshape(len(shown), -1).tolist()
        common.write_csv(
            path, [*names, *header], ([*t, *row] for t, rows in zip(points, blocks) for row in rows)
        )

    def write_signals(self, name: str, chunks: Iterable[Any], **more: np.ndarray) -> None:
        """Write the (T, n) or (T, n, c) result that `chunks` make up to --out.

        In an .npz file it is the array `name`, beside t, the vertices and `more`.
        """
        path = self._options.out
        if path.suffix.lower() == ".npz":
            arrays: Any = {name: np.concatenate(list(chunks)), **more}
            with files.replacing(path) as file:
                np.savez(file, t=self.shown_t, vertices=np.array(self.vertices), **arrays)
            return
        results = (each for chunk in chunks for each in np.asarray(chunk))
        first = next(results)
        header = [*["signal"] * (first.ndim - 1), *self.vertices]
        self.write_csv(path, header, map(_rows, itertools.chain([first], results)))

    def finish(self, model: gfi.Model, *written: Path | None) -> int:
        """Report on the model, and return the exit code."""
        print(model)
        error = gfi.error_estimate(model, self.parameters).max()
        values = f"{len(self.t)} values" if len(self.t) > 1 else "one value"
        print(f"estimated error at the {values} of t: at most {error:.1e}")
        print(f"wrote {' and '.join(map(str, filter(None, written)))}")
        if not model.converged:
            sys.stdout.flush()
            common.report("error", self._shortfall)
        return 0 if model.converged else common.NOT_CONVERGED


def _values_of_t(options: argparse.Namespace, source: Source) -> tuple[Any, np.ndarray]:
    """The interval or the box, and the values of t in it that the flags ask for."""
    interval = source.interval
    origin = interval[0] if source.dated else 0.0
    if (options.interval or options.dates) and np.ndim(interval) > 1:
        raise ValueError("--interval and --dates are for one parameter. For layers, pass --range.")
    if options.interval:
        interval = validation.interval([each.after(origin) for each in options.interval])
    start, stop = np.transpose(interval)
    if (
        np.ndim(start)
        and not options.points
        and (options.at or options.count or not len(source.times))
    ):
        flag = (
            "--layers" if options.layers else "--multiplex" if options.multiplex else "This model"
        )
        row = np.clip(1.0, start, stop).tolist()
        raise ValueError(
            f"{flag} needs --points, and takes neither --at nor --count. Pass a file with a row of "
            f"weights for each answer, and a column for each of the {len(row)} layers. One such "
            f"row is: {', '.join(map(str, row))}"
        )
    if options.points and not np.ndim(start):
        raise ValueError(
            "--points goes with --layers, --multiplex or their model. For values of one parameter, "
            "pass --at, and for a point cloud --cloud."
        )
    if options.points:
        reader = partial(_read_weights, count=len(start), layers=source.layers or [])
        t = reading.read(reader, options.points, options, [])
    elif options.at:
        t = np.array([each.after(origin) for each in options.at])
    else:
        own = np.empty(0) if options.count else np.asarray(source.times, float)
        own = own[(start <= own) & (own <= stop)] if options.interval else own
        t = own if own.size else np.linspace(start, stop, options.count or _COUNT)
    if t.shape[1:] != np.shape(start):
        raise ValueError(
            f"The rows of {options.points} have {t.shape[1]} weights, but there are {len(start)} "
            "layers. Give a column for each."
        )
    if source.model and source.model.points is not None:
        try:
            queries.parameters(source.model, t)
        except ValueError as error:
            raise ValueError(
                f"{error} On the command line, --save fits such a model. For all points of "
                "this one, leave out --at, --count and --points."
            ) from None
    elif not ((start <= t) & (t <= stop)).all():
        ends = (
            timestamps.dates(np.array(interval)).astype(str).tolist() if source.dated else interval
        )
        raise ValueError(f"A value of t is outside {tuple(ends)}. Pass values inside it.")
    return interval, t


def _read_weights(
    path: Path, count: int, layers: list[str], **text: Unpack[TableOptions]
) -> np.ndarray:
    """The rows of --points, with their columns in the order of `layers` if the header names any."""
    if ".npy" in map(str.lower, path.suffixes):
        return gfi.io.read_points(path, **text)[0]
    wanted = [re.escape(key(name)) for name in layers]
    table = below_header(read_table(path, text), "|".join([vertex_data.WORDS, *wanted]))
    named = list(map(table.named, wanted))
    if any(named) and any(len(columns) != 1 for columns in named):
        raise ValueError(f"The header of {path} must name each layer once: {', '.join(layers)}.")
    chosen = [i for (i,) in named] if any(named) else range(count * (table.width == count))
    evidence.warn_of_unused(table, chosen or table.others())
    return vertex_data.points(table, list(map(table.number, chosen)) or None)[0]


def _rows(values: np.ndarray) -> list[list]:
    """One row, or one for each of several signals after its number. NaN is an empty cell."""
    cells = (
        np.where(np.isnan(values), "", values.astype(object)) if np.isnan(values).any() else values
    )
    if values.ndim == 1:
        return [cells.tolist()]
    return [[number, *column] for number, column in enumerate(cells.T.tolist(), 1)]
