"""Where a command's family comes from: graphs, contacts, layers, points, meshes or a model."""

import argparse
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gfi
from gfi._util import timestamps, validation
from gfi.cli import common, reading, times

_TABLES = ("contacts", "snapshots", "graph", "layers", "multiplex")
_TIMED = (*reading.GRAPH_FLAGS, "time", "date_format")
# The sources on which each flag has an effect.
_GOES_WITH = {
    "window": ("contacts",),
    "order": ("contacts",),
    "end": ("contacts",),
    "times": ("snapshots", "meshes"),
    "features": ("graph",),
    "history": ("graph",),
    "time": ("contacts", "snapshots"),
    "range": ("layers", "multiplex"),
    "layer_column": ("multiplex",),
    "layer_names": ("multiplex",),
    "signed": ("snapshots", "graph", "layers", "multiplex"),
    "neighbors": ("cloud",),
    "date_format": ("contacts", "snapshots", "graph"),
    "format": ("snapshots", "graph", "layers"),
    **dict.fromkeys(("laplacian", "regularization"), (*_TABLES, "cloud")),
    **dict.fromkeys(("source", "target", "weight", "bipartite", "skip_incomplete"), _TABLES),
    "combine": ("snapshots", "graph", "layers", "multiplex"),
    "coordinates": ("cloud",),
}


class Source(NamedTuple):
    family: Any
    vertices: list[str]
    interval: Any
    dated: bool = False
    model: gfi.Model | None = None
    times: Any = ()  # the values of t that the source itself has, if any
    is_fixed: bool = False  # whether the graph is the same at every t
    meshes: gfi.io.Meshes | None = None
    layers: list[str] | None = None  # the names of the parameters


def add_arguments(parser: argparse.ArgumentParser) -> None:
    graph = parser.add_argument_group("the graph")
    add = graph.add_mutually_exclusive_group(required=True).add_argument
    add("--contacts", type=Path, metavar="FILE", help="rows of two vertices and a time")
    add(
        "--snapshots",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="graphs, linear in between: a file for each, one table with a column of times, or "
        "one (T, n, n) array",
    )
    add("--graph", type=Path, metavar="FILE", help="a fixed graph, or one to correct by --features")
    add(
        "--layers",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="graphs, each with a weight of its own",
    )
    add(
        "--multiplex",
        type=Path,
        metavar="FILE",
        help="layers in one file: rows of layer,i,j,weight",
    )
    add(
        "--meshes",
        type=Path,
        nargs="+",
        metavar="PATH",
        help="the frames of a deforming mesh: OBJ, OFF or PLY files, or their folder",
    )
    add("--cloud", type=Path, metavar="FILE", help="rows of coordinates; t is the kernel width")
    add("--model", type=Path, metavar="FILE", help="a model from --save")
    add = graph.add_argument
    add(
        "--window",
        type=times.duration,
        help="for contacts: standard deviation of a Gaussian window, such as 7d",
    )
    add("--times", type=times.time, nargs="+", help="for snapshots and meshes (default: 0, 1, ...)")
    add(
        "--features",
        type=Path,
        metavar="FILE",
        help="rows of time,vertex,x1,... or a column for each vertex",
    )
    add("--history", type=int, help="join this many recent samples into one feature vector")
    add(
        "--range",
        type=float,
        nargs=2,
        action="append",
        metavar=("LOW", "HIGH"),
        help="the range of a layer's weight, for --save: once for each layer, or once for all",
    )
    add(
        "--layer-names",
        type=Path,
        metavar="FILE",
        help="for --multiplex: rows of number,name, or no",
    )
    add("--neighbors", type=int, metavar="N", help="of each point of a cloud (default: 10)")
    group = reading.add_flags(parser)
    for name in ("time", "end", "layer-column"):
        reading.add_column_flag(group, name)
    for name, text in (
        ("coordinates", "the columns of the coordinates of --cloud, as x,y"),
        ("values", "the columns of the values of --signal or --features, as a,b"),
        ("time-column", "the column of the times of --signal or --features"),
        ("date-format", "such as '%%d/%%m/%%Y %%H:%%M', or spreadsheet, or number"),
    ):
        reading.add_per_file_flag(group, name, text)
    add = group.add_argument
    add("--order", choices=("tij", "ijt", "ijwt"), help="of the columns of contacts")
    add("--by-position", action="store_true", help="match columns to vertices by order, not label")


def files(options: argparse.Namespace) -> list[Path | None]:
    """All that may be read."""
    single = [options.contacts, options.graph, options.features, options.cloud, options.model]
    several = [*(options.snapshots or ()), *(options.layers or ()), *(options.meshes or ())]
    return [*single, options.multiplex, options.layer_names, *several]


def read(options: argparse.Namespace) -> Source:
    """The source that the flags name. A flag that has no effect on it is an error."""
    (name,) = (each for each in _READERS if getattr(options, each))
    for flag, sources in _GOES_WITH.items():
        value = getattr(options, flag)
        if (
            name not in sources
            and not (flag == "date_format" and _has_signal(options))
            and value not in (None, "auto")
            and (value is not False or flag in ("end", "weight", "bipartite"))
        ):
            raise ValueError(
                f"--{flag.replace('_', '-')} goes with --{' or --'.join(sources)}. Leave it out."
            )
    if (options.values or options.time_column) and not (options.features or _has_signal(options)):
        raise ValueError("--values and --time-column go with --signal or --features.")
    if name == "contacts" and options.window is None:
        raise ValueError("--contacts needs --window. See --help.")
    if name in ("layers", "multiplex") and options.save and not options.range:
        raise ValueError(f"--{name} with --save needs --range, such as --range 0.2 1.")
    kind = options.laplacian or options.default_laplacian
    if options.signed and kind == "adjacency":
        raise ValueError("--signed has no effect on --laplacian adjacency. Leave it out.")
    signed = {"signed": True} if options.signed else {}
    return _READERS[name](
        options, {"kind": kind, "regularization": options.regularization, **signed}
    )


def _has_signal(options: argparse.Namespace) -> bool:
    return getattr(options, "signal", None) is not None


def _model(options: argparse.Namespace, _: Any) -> Source:
    model = gfi.load(options.model)
    vertices = model.vertices or list(map(str, range(model.n)))
    points = () if model.points is None else model.points
    return Source(None, vertices, model.interval, options.dates, model, points)


def _contacts(options: argparse.Namespace, kind: Any) -> Source:
    found = reading.read(gfi.io.read_contacts, options.contacts, options, [*_TIMED, "end", "order"])
    more = {"weights": found.weights, "ends": found.ends, "vertices": found.vertices}
    family = gfi.families.contacts(
        found.times, found.pairs, options.window, by_name=False, **more, **kind
    )
    low, high = np.sort(found.pairs, axis=1).T
    edges = len(np.unique((low * len(found.vertices) + high)[low != high]))
    return _announced(
        options.contacts, found.columns, family, edges, found.dated, f", {len(low):,} contacts"
    )


def _snapshots(options: argparse.Namespace, kind: Any) -> Source:
    paths = options.snapshots
    if len(paths) == 1:
        is_array = {".npy", ".npz", ".mat"} & {each.lower() for each in paths[0].suffixes}
        if (options.times and not is_array) or options.format != "auto":
            raise ValueError(
                "One file is a table with its own times. Leave out --times and --format."
            )
        found = reading.read(gfi.io.read_snapshots, paths[0], options, [*_TIMED, "combine"])
        family = gfi.families.snapshots(
            _given_times(options, found.times), found.adjacencies, vertices=found.vertices, **kind
        )
        name, columns = paths[0], found.columns
        dated = _is_dated(options) if options.times else found.dated
    else:
        if options.time or (options.date_format and not _has_signal(options)):
            raise ValueError(
                "--time and --date-format go with one table. For several files, pass --times."
            )
        graphs = [reading.read_graph(path, options) for path in paths]
        family = gfi.families.snapshots(_given_times(options, range(len(paths))), graphs, **kind)
        name, columns, dated = f"{len(paths)} files", graphs[0].columns, _is_dated(options)
    edges = len(family._graph(family.breakpoints[0])[1])
    source = _announced(
        name, columns, family, edges, dated, f", {len(family.breakpoints)} snapshots"
    )
    return source._replace(times=family.breakpoints)


def _graph(options: argparse.Namespace, kind: Any) -> Source:
    if options.features:
        return _features(options, kind)
    if not _has_signal(options) or any((options.history, options.count, options.save)):
        raise ValueError(
            "--graph needs --features. Without them the graph is fixed, which only makes sense "
            "with --signal, and without --history, --count and --save."
        )
    graph = reading.read_graph(options.graph, options)
    edges = graph.adjacency.nnz // 2
    common.announce(options.graph, graph.columns, len(graph.vertices), edges, ", fixed")
    family = gfi.families.snapshots([0, 1], [graph, graph], **kind)
    return Source(family, graph.vertices, (-np.inf, np.inf), times=[0.0], is_fixed=True)


def _features(options: argparse.Namespace, kind: Any) -> Source:
    graph = reading.read_graph(options.graph, options)
    reader = partial(gfi.io.read_features, vertices=graph.vertices)
    at, features = reading.read(reader, options.features, options, reading.SIGNAL_FLAGS)
    history = 1 if options.history is None else options.history
    if not 1 <= history < len(at):
        raise ValueError(
            f"There are features at {len(at)} times. Give more than --history, which is "
            f"{history} and at least 1."
        )
    if history * features.shape[2] == 1:
        raise ValueError(
            "One number for each vertex has no direction to compare. Pass --history 12, say."
        )
    windows = np.lib.stride_tricks.sliding_window_view(features, history, axis=0)
    windows = windows.reshape(*windows.shape[:2], -1)
    family = gfi.families.similarity_corrected(graph, windows, times=at[history - 1 :], **kind)
    return _announced(
        options.graph, graph.columns, family, graph.adjacency.nnz // 2, options.dates, ""
    )


def _layers(options: argparse.Namespace, kind: Any) -> Source:
    graphs = [reading.read_graph(path, options) for path in options.layers]
    family = gfi.families.layers(graphs, **kind)
    edges = sum(graph.adjacency.nnz // 2 for graph in graphs)
    return _box(options, family, f"{len(graphs)} layers", graphs[0].columns, edges, "")


def _multiplex(options: argparse.Namespace, kind: Any) -> Source:
    names = False if options.layer_names == Path("no") else options.layer_names
    reader = partial(gfi.io.read_layers, layer=options.layer_column, names=names)
    found = reading.read(reader, options.multiplex, options, [*reading.GRAPH_FLAGS, "combine"])
    family = gfi.families.layers(found.adjacencies, vertices=found.vertices, **kind)
    edges = sum(adjacency.nnz // 2 for adjacency in found.adjacencies)
    listed = f", {len(found.names)} layers in the order {', '.join(found.names)}"
    source = _box(options, family, options.multiplex, found.columns, edges, listed)
    return source._replace(layers=found.names)


def _box(
    options: argparse.Namespace, family: Any, what: Any, columns: str, edges: int, more: str
) -> Source:
    """Layers, with the range of the weight of each."""
    common.announce(what, columns, len(family.vertices), edges, more)
    sides = [validation.interval(each) for each in options.range or ()] or [(-np.inf, np.inf)]
    count = len(family.terms)
    if len(sides) not in (1, count):
        raise ValueError(
            f"There are {len(sides)} of --range for {count} layers. Give one, or one for each."
        )
    return Source(family, family.vertices, sides * (count // len(sides)))


def _meshes(options: argparse.Namespace, _: Any) -> Source:
    found = gfi.io.read_meshes(options.meshes)
    count, n = found.positions.shape[:2]
    at = _given_times(options, range(count))
    family = gfi.families.mesh(at, found.positions, found.triangles)
    first, last = found.paths[0], found.paths[-1]
    what = f"{count} meshes, from {first} to {last}" if count > 1 else first
    print(f"read {what}: {n:,} vertices, {len(found.triangles):,} triangles", flush=True)
    if options.save and count == 1:
        raise ValueError("One mesh has no interval to fit. Leave out --save, or pass more frames.")
    if options.save:
        warnings.warn(
            "A saved model holds no masses, so --model will not give the filter of the mesh. In "
            "Python, pass mass=family.mass(t) to its queries.",
            stacklevel=1,
        )
    vertices = list(map(str, range(n)))
    return Source(
        family,
        vertices,
        (min(at.tolist()), max(at.tolist())),
        _is_dated(options),
        times=at,
        is_fixed=count == 1 and not options.times,
        meshes=found,
    )


def _cloud(options: argparse.Namespace, kind: Any) -> Source:
    points, vertices = reading.read(
        gfi.io.read_points, options.cloud, options, ["coordinates", "ignore"]
    )
    neighbors = min(10, len(points) - 1) if options.neighbors is None else options.neighbors
    family = gfi.families.kernel_width(points, neighbors=neighbors, vertices=vertices, **kind)
    return _announced(
        options.cloud, f"{points.shape[1]} coordinates", family, len(family._graph(1)[1]), False, ""
    )


def _given_times(options: argparse.Namespace, default: Any) -> np.ndarray:
    return np.array([each.value for each in options.times] if options.times else default, float)


def _is_dated(options: argparse.Namespace) -> bool:
    return options.dates or any(each.is_date for each in options.times or ())


def _announced(what: Any, columns: str, family: Any, edges: int, dated: bool, more: str) -> Source:
    interval = validation.interval(family.interval)
    start, stop = timestamps.dates(np.array(interval)) if dated else map(validation.point, interval)
    common.announce(what, columns, len(family.vertices), edges, f"{more}, t from {start} to {stop}")
    return Source(family, family.vertices, interval, dated)


_READERS = {
    "contacts": _contacts,
    "snapshots": _snapshots,
    "graph": _graph,
    "layers": _layers,
    "multiplex": _multiplex,
    "meshes": _meshes,
    "cloud": _cloud,
    "model": _model,
}
