"""Filter a signal on a changing graph, at many values of t.

examples:
  gfi filter --contacts contacts.txt --window 3600 -k 10 --signal x.csv --out y.csv --save m.npz
  gfi filter --model m.npz --signal x.csv --heat 5 --at 36000 40000 --out y.npz
  gfi filter --snapshots may.csv june.csv --times 5 6 -k 4 --signal x.csv --out y.csv
  gfi filter --graph roads.csv --features speeds.csv -k 8 --tol 1e-3 --signal x.csv --out y.csv

A CSV output has a row for each t and a column for each vertex, and an .npz the arrays t, vertices
and filtered. The exit code is 2 for a mistake, and 3 if the tolerance was not met; the output is
then still written.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import gfi
from gfi import _checks
from gfi.cli import common
from gfi.families import KINDS, Family
from gfi.io import files

_FITTING = (
    "k",
    "interval",
    "tol",
    "laplacian",
    "regularization",
    "max_solves",
    "max_seconds",
    "max_bytes",
)
_NEEDS = {"window": "contacts", "times": "snapshots", "features": "graph", "history": "graph"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    graph = parser.add_argument_group("the graph")
    add = graph.add_mutually_exclusive_group(required=True).add_argument
    add("--contacts", type=Path, metavar="FILE", help="rows of 't i j' or 'i j t'")
    add("--snapshots", type=Path, nargs="+", metavar="FILE", help="graphs, linear in between")
    add("--graph", type=Path, metavar="FILE", help="a graph to correct by feature similarity")
    add("--model", type=Path, metavar="FILE", help="a model from --save")
    add = graph.add_argument
    add("--window", type=float, help="for contacts: standard deviation of a Gaussian window")
    add("--times", type=float, nargs="+", help="for snapshots (default: 0, 1, ...)")
    add(
        "--features",
        type=Path,
        metavar="FILE",
        help="rows of time,vertex,x1,... or a column for each vertex",
    )
    add("--history", type=int, help="join this many recent samples into one feature vector")
    add = parser.add_argument_group("the fit").add_argument
    add("-k", "--k", type=int, help="eigenpairs to keep")
    add("--laplacian", choices=KINDS, help="(default: normalized)")
    add("--regularization", type=float, metavar="TAU", help="(default: the mean degree)")
    add(
        "--interval", type=float, nargs=2, metavar=("START", "STOP"), help="(default: all the data)"
    )
    add("--tol", type=float, help="(default: 1e-6)")
    add("--max-solves", type=int, metavar="N")
    add("--max-seconds", type=float, metavar="S")
    add("--max-bytes", type=float, metavar="B")
    add("--save", type=Path, metavar="FILE", help="keep the model for --model")
    output = parser.add_argument_group("the filter (default: keep all k frequencies as they are)")
    output.add_argument(
        "--signal", type=Path, required=True, metavar="FILE", help="rows of vertex,value,..."
    )
    output.add_argument("--out", type=Path, required=True, metavar="FILE", help=".csv or .npz")
    add = output.add_mutually_exclusive_group().add_argument
    add("--taps", type=float, nargs="+", metavar="H", help="a polynomial response")
    add("--heat", type=float, metavar="TAU", help="exp(-TAU x)")
    add("--tikhonov", type=float, metavar="TAU", help="1 / (1 + TAU x)")
    add = output.add_mutually_exclusive_group().add_argument
    add("--at", type=float, nargs="+", metavar="T", help="the values of t")
    add("--count", type=int, default=100, help="or this many, evenly spaced (default: 100)")
    add = common.add_reading_flags(parser).add_argument
    add("--order", choices=("tij", "ijt", "ijwt"), help="of the columns of contacts")
    add("--date-format", metavar="FORMAT", help="such as '%%d/%%m/%%Y %%H:%%M'")
    add("--by-position", action="store_true", help="match columns to vertices by order, not label")


def run(options: argparse.Namespace) -> int:
    _check(options)
    if options.model:
        model = gfi.load(options.model)
        vertices = gfi.io.saved_vertices(options.model) or list(map(str, range(model.n)))
        interval = model.interval
    else:
        family, vertices = _family(options)
        interval = _checks.interval(options.interval or family.interval)
    signal = gfi.io.read_signal(
        options.signal,
        vertices,
        by_position=options.by_position,
        **common.text_options(options, options.signal),
    )
    t = np.array(options.at) if options.at else np.linspace(interval[0], interval[1], options.count)
    if not ((interval[0] <= t) & (t <= interval[1])).all():
        raise ValueError(f"--at is outside the interval {tuple(interval)}. Pass values inside it.")

    shortfall = "The saved model does not meet its tolerance. Fit it again, or use it with care."
    if not options.model:
        limits = {name: getattr(options, name) for name in _FITTING[-3:]}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", gfi.ConvergenceWarning)
            model = gfi.fit(
                family,
                options.k,
                interval,
                tol=options.tol,
                num_queries=None if options.save else len(t),
                **{n: v for n, v in limits.items() if v is not None},
            )
        shortfall = " ".join(str(each.message) for each in caught)
    if options.save:
        gfi.save(options.save, model, vertices=vertices)
    _write(
        options.out,
        t,
        vertices,
        gfi.low_pass_chunks(model, t, signal, _response(options)),
        signal.ndim,
    )
    print(model)
    print(
        f"estimated error at the {len(t)} values of t: at most "
        f"{gfi.error_estimate(model, t).max():.1e}"
    )
    print(f"wrote {options.out}")
    if not model.converged:
        sys.stdout.flush()
        common.report("error", shortfall)
    return 0 if model.converged else common.NOT_CONVERGED


def _check(options: argparse.Namespace) -> None:
    for name, source in _NEEDS.items():
        if getattr(options, name) is not None and not getattr(options, source):
            raise ValueError(f"--{name} goes with --{source}. Leave it out.")
    for source, name in (("contacts", "window"), ("graph", "features")):
        if getattr(options, source) and getattr(options, name) is None:
            raise ValueError(f"--{source} needs --{name}. See gfi filter --help.")
    given = [name for name in _FITTING if getattr(options, name) is not None]
    if options.model and given:
        raise ValueError(
            f"--{given[0].replace('_', '-')} is fixed in a saved model. Leave it out, or fit again."
        )
    if not options.model and options.k is None:
        raise ValueError("Pass -k, the number of eigenpairs to keep.")
    if options.count < 1:
        raise ValueError("--count must be at least 1.")
    if not np.isfinite([*(options.taps or ()), options.heat or 0, options.tikhonov or 0]).all():
        raise ValueError("The response must be given in finite numbers.")
    if options.out.suffix.lower() not in (".csv", ".npz"):
        raise ValueError(f"Cannot tell the format of {options.out}. End its name in .csv or .npz.")
    inputs = [options.contacts, options.graph, options.features, options.model, options.signal]
    common.require_outputs([options.out, options.save], [*inputs, *(options.snapshots or ())])


def _family(options: argparse.Namespace) -> tuple[Family, list[str]]:
    kind = {"kind": options.laplacian or "normalized", "regularization": options.regularization}
    if options.contacts:
        reading = common.text_options(options, options.contacts)
        times, pairs, vertices = gfi.io.read_contacts(
            options.contacts, order=options.order, date_format=options.date_format, **reading
        )
        return gfi.families.contacts(times, pairs, options.window, **kind), vertices
    graphs = [
        gfi.io.read_graph(path, **common.graph_options(options, path))
        for path in options.snapshots or [options.graph]
    ]
    vertices = list(dict.fromkeys(vertex for graph in graphs for vertex in graph.vertices))
    if options.snapshots:
        index, aligned = {vertex: i for i, vertex in enumerate(vertices)}, []
        for graph in graphs:
            places, entries = np.array([index[v] for v in graph.vertices]), graph.adjacency.tocoo()
            aligned.append(
                sp.csr_array(
                    (entries.data, (places[entries.row], places[entries.col])),
                    shape=(len(index),) * 2,
                )
            )
        return gfi.families.snapshots(
            options.times or range(len(graphs)), aligned, **kind
        ), vertices
    reading = common.text_options(options, options.features)
    times, features = gfi.io.read_features(
        options.features,
        vertices,
        by_position=options.by_position,
        date_format=options.date_format,
        **reading,
    )
    history = 1 if options.history is None else options.history
    if not 1 <= history < len(times):
        raise ValueError(
            f"There are features at {len(times)} times. Give more than --history, which is "
            f"{history} and at least 1."
        )
    if history * features.shape[2] == 1:
        raise ValueError(
            "One number for each vertex has no direction to compare. Pass --history 12, say."
        )
    windows = np.lib.stride_tricks.sliding_window_view(features, history, axis=0)
    windows = windows.reshape(*windows.shape[:2], -1)
    return gfi.families.similarity_corrected(
        graphs[0], windows, times=times[history - 1 :], **kind
    ), vertices


def _response(options: argparse.Namespace) -> Any:
    if options.heat is not None:
        return gfi.responses.heat(options.heat)
    if options.tikhonov is not None:
        return gfi.responses.tikhonov(options.tikhonov)
    return options.taps or gfi.responses.ideal()


def _write(
    path: Path, t: np.ndarray, vertices: list[str], chunks: Iterator[Any], ndim: int
) -> None:
    if path.suffix.lower() == ".npz":
        with files.replacing(path) as file:
            np.savez(file, t=t, vertices=np.array(vertices), filtered=np.concatenate(list(chunks)))
        return

    def rows() -> Iterator[list[Any]]:
        for s, filtered in zip(t.tolist(), (row for chunk in chunks for row in np.asarray(chunk))):
            if ndim == 1:
                yield [s, *filtered.tolist()]
            else:
                yield from (
                    [s, number, *values] for number, values in enumerate(filtered.T.tolist(), 1)
                )

    common.write_csv(path, ["t", *["signal"] * (ndim - 1), *map(common.as_text, vertices)], rows())
