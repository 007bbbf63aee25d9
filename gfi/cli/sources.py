"""Reads the graph that a command works on, and builds its family t ↦ S(t) of symmetric matrices.

Each way to give the graph, such as --contacts, has a function here. It calls a reader of `gfi.io`
and a constructor of `gfi.families`, prints a line about what it read, and returns a `Source`.
`gfi.cli.job` fits that source. The readers are called through `reading.read`, whose last argument
names the flags to pass on to them. An adjacency matrix holds each edge twice, hence `nnz // 2`.

`laplacian` stands for the keyword arguments that tell a constructor which matrix to build from the
graph: `kind`, `regularization` and perhaps `signed`.
"""

import argparse
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

import gfi
from gfi._util import timestamps, validation
from gfi._util.types import Box, FamilyFunction, Interval
from gfi.cli import messages, reading, source_flags
from gfi.cli.times import TimeArgument
from gfi.families.meshes import MovingMesh
from gfi.families.sums import Sum

_TIMED_GRAPH_FLAGS = (*reading.GRAPH_FLAGS, "time", "date_format")
_DEFAULT_NEIGHBORS = 10  # as in `gfi.families.kernel_width`
_ALL_NUMBERS = (-np.inf, np.inf)


class Source(NamedTuple):
    """The graph that a command works on, and what is known about its parameter t.

    Attributes:
        family: the function from t to a matrix, or None if a saved model stands in for it.
        vertices: the names of the rows of the matrix.
        interval: the range of t. For layers it is a box: a range for each layer's weight.
        dated: whether t is a date, in seconds since 1970.
        model: the saved model of --model.
        times: the values of t that come with the data, such as the times of the snapshots. It may
            be empty. A command answers at these unless the user asks for others.
        is_fixed: whether the graph is the same at every t.
        mesh: for --meshes, the family once more, as the type that also has positions and masses.
        mesh_paths: for --meshes, the file of each time.
        layer_names: for --multiplex, the name of each layer.
    """

    family: FamilyFunction | None
    vertices: Sequence[str]
    interval: Interval | Box
    dated: bool = False
    model: gfi.Model | None = None
    times: Sequence[float] | np.ndarray = ()
    is_fixed: bool = False
    mesh: MovingMesh | None = None
    mesh_paths: Sequence[Path] = ()
    layer_names: Sequence[str] = ()

    @property
    def has_layers(self) -> bool:
        """Whether t is a vector with a weight for each layer, and not one number."""
        return np.ndim(self.interval) > 1


def read(options: argparse.Namespace) -> Source:
    """Read the source that the flags name. Raise ValueError if the flags do not suit it."""
    source_flags.require_consistent_flags(options)
    if options.model:
        return _load_model(options.model, dated=options.dates)
    if options.meshes:
        return _read_meshes(
            options.meshes, options.times, dates=options.dates, will_save=bool(options.save)
        )
    laplacian = {
        "kind": options.laplacian or options.default_laplacian,
        "regularization": options.regularization,
    }
    if options.signed:  # The constructors for contacts and clouds do not take this argument.
        laplacian["signed"] = True
    readers = {
        "contacts": _read_contacts,
        "snapshots": _read_snapshots,
        "graph": _read_graph_with_features if options.features else _read_fixed_graph,
        "layers": _read_layers,
        "multiplex": _read_multiplex,
        "cloud": _read_cloud,
    }
    return readers[source_flags.chosen_source(options)](options, laplacian)


def _load_model(path: Path, *, dated: bool) -> Source:
    model = gfi.load(path)
    return Source(
        family=None,
        vertices=model.vertices or list(map(str, range(model.n))),
        interval=model.interval,
        dated=dated,
        model=model,
        times=() if model.points is None else model.points,
    )


def _read_contacts(options: argparse.Namespace, laplacian: dict[str, Any]) -> Source:
    flags = [*_TIMED_GRAPH_FLAGS, "end", "order"]
    contacts = reading.read(gfi.io.read_contacts, options.contacts, options, flags)
    family = gfi.families.contacts(
        contacts.times,
        contacts.pairs,
        options.window,
        weights=contacts.weights,
        ends=contacts.ends,
        vertices=contacts.vertices,
        by_name=False,  # `pairs` holds row numbers, and not names.
        **laplacian,
    )
    # An edge is a pair of different vertices with at least one contact. To count the distinct
    # pairs, each is coded as one integer.
    lower, higher = np.sort(contacts.pairs, axis=1).T
    num_edges = len(np.unique((lower * len(contacts.vertices) + higher)[lower != higher]))
    source = _source_over_interval(family, dated=contacts.dated)
    details = f"{len(lower):,} contacts, {_describe_window(options.window, dated=contacts.dated)}"
    _announce(
        source,
        options.contacts,
        contacts.columns,
        details,
        num_edges=num_edges,
        laplacian=laplacian,
    )
    return source


def _describe_window(window: float, *, dated: bool) -> str:
    """Word the value of --window with its unit, so that 60 in place of 60d is noticed."""
    if not dated:
        return f"a window of {window:,.10g} in the unit of the times"
    unit, seconds = "second", 1
    if window >= 3600:
        unit, seconds = ("day", 86_400) if window >= 86_400 else ("hour", 3600)
    return f"a window of {window / seconds:g} {unit}{'' if window == seconds else 's'}"


def _read_snapshots(options: argparse.Namespace, laplacian: dict[str, Any]) -> Source:
    """Read --snapshots: either one file with all the graphs, or a file for each."""
    paths = options.snapshots
    if len(paths) == 1:
        is_array = {".npy", ".npz", ".mat"} & {suffix.lower() for suffix in paths[0].suffixes}
        if (options.times and not is_array) or options.format != "auto":
            raise ValueError(
                "A single file of --snapshots takes no --format, and takes --times only if it "
                "holds an array, since a table has a column of times. Leave the flag out, or pass "
                "a file for each snapshot."
            )
        flags = [*_TIMED_GRAPH_FLAGS, "combine"]
        snapshots = reading.read(gfi.io.read_snapshots, paths[0], options, flags)
        times = _times_or_default(options.times, snapshots.times)
        family = gfi.families.snapshots(
            times, snapshots.adjacencies, vertices=snapshots.vertices, **laplacian
        )
        name, columns = paths[0], snapshots.columns
        dated = (options.dates or _has_date(options.times)) if options.times else snapshots.dated
    else:
        if options.time or (options.date_format and options.signal is None):
            raise ValueError(
                "--time and --date-format describe the column of times in a single table of "
                "--snapshots. With a file for each snapshot, give their times with --times."
            )
        graphs = [reading.read_graph(path, options) for path in paths]
        times = _times_or_default(options.times, range(len(paths)))
        family = gfi.families.snapshots(times, graphs, **laplacian)
        name, columns = f"{len(paths)} files", graphs[0].columns
        dated = options.dates or _has_date(options.times)
    sorted_times = family.breakpoints  # The weights have a kink at each snapshot.
    num_edges = _count_edges(family, sorted_times[0])
    source = _source_over_interval(family, dated=dated)._replace(times=sorted_times)
    _announce(
        source,
        name,
        columns,
        f"{len(sorted_times)} snapshots",
        num_edges=num_edges,
        laplacian=laplacian,
    )
    return source


def _read_fixed_graph(options: argparse.Namespace, laplacian: dict[str, Any]) -> Source:
    """Read --graph without --features, as a constant family that is solved once, at t = 0."""
    if options.signal is None or any((options.history, options.count, options.save)):
        raise ValueError(
            "--graph needs --features to change with t. Without them the graph is fixed, which "
            "only makes sense with --signal, and without --history, --count and --save."
        )
    graph = reading.read_graph(options.graph, options)
    messages.announce_graph(
        options.graph,
        graph.columns,
        "fixed",
        num_vertices=len(graph.vertices),
        num_edges=graph.adjacency.nnz // 2,
        matrix=_matrix_name(laplacian),
    )
    family = gfi.families.snapshots([0, 1], [graph, graph], **laplacian)  # the same at t = 0 and 1
    return Source(
        family=family, vertices=graph.vertices, interval=_ALL_NUMBERS, times=[0.0], is_fixed=True
    )


def _read_graph_with_features(options: argparse.Namespace, laplacian: dict[str, Any]) -> Source:
    """Read --graph and --features: each weight is scaled by the cosine of its ends' features."""
    graph = reading.read_graph(options.graph, options)
    reader = partial(gfi.io.read_features, vertices=graph.vertices)
    times, features = reading.read(reader, options.features, options, reading.SIGNAL_FLAGS)
    history = 1 if options.history is None else options.history
    if not 1 <= history < len(times):
        raise ValueError(
            f"--history is {history}, but must be at least 1 and less than the number of times in "
            f"{options.features}, which is {len(times)}. Change it, or give features at more times."
        )
    if history * features.shape[2] == 1:
        raise ValueError(
            f"{options.features} has one number for each vertex and time, but a cosine compares "
            "vectors. Pass --history 12, for example, to join the latest 12 numbers into one."
        )
    # From (T, n, c) features to (T − history + 1, n, c · history) vectors.
    vectors = np.lib.stride_tricks.sliding_window_view(features, history, axis=0)
    vectors = vectors.reshape(*vectors.shape[:2], -1)
    family = gfi.families.similarity_corrected(
        graph, vectors, times=times[history - 1 :], **laplacian
    )
    source = _source_over_interval(family, dated=options.dates)
    _announce(
        source,
        options.graph,
        graph.columns,
        num_edges=graph.adjacency.nnz // 2,
        laplacian=laplacian,
    )
    return source


def _read_layers(options: argparse.Namespace, laplacian: dict[str, Any]) -> Source:
    graphs = [reading.read_graph(path, options) for path in options.layers]
    family = gfi.families.layers(graphs, **laplacian)
    vertices = _vertex_names(family)
    messages.announce_graph(
        f"{len(graphs)} layers",
        graphs[0].columns,
        num_vertices=len(vertices),
        num_edges=sum(graph.adjacency.nnz // 2 for graph in graphs),
        matrix=_matrix_name(laplacian),
    )
    return Source(family, vertices, _box_of_weights(options.range, len(graphs)))


def _read_multiplex(options: argparse.Namespace, laplacian: dict[str, Any]) -> Source:
    # `--layer-names no` keeps the layers' numbers. argparse has made a path of that word.
    names = False if options.layer_names == Path("no") else options.layer_names
    reader = partial(gfi.io.read_layers, layer=options.layer_column, names=names)
    layers = reading.read(reader, options.multiplex, options, [*reading.GRAPH_FLAGS, "combine"])
    family = gfi.families.layers(layers.adjacencies, vertices=layers.vertices, **laplacian)
    messages.announce_graph(
        options.multiplex,
        layers.columns,
        f"{len(layers.names)} layers in the order {', '.join(layers.names)}",
        num_vertices=len(layers.vertices),
        num_edges=sum(adjacency.nnz // 2 for adjacency in layers.adjacencies),
        matrix=_matrix_name(laplacian),
    )
    box = _box_of_weights(options.range, len(layers.names))
    return Source(family, layers.vertices, box, layer_names=layers.names)


def _box_of_weights(ranges: list[list[float]] | None, num_layers: int) -> Box:
    """The range of each layer's weight, from --range. Without that flag, it is unlimited."""
    sides = tuple(validation.as_interval(ends) for ends in ranges or ()) or (_ALL_NUMBERS,)
    if len(sides) not in (1, num_layers):
        raise ValueError(
            f"--range was given {len(sides)} times, but there are {num_layers} layers. Pass it "
            "once for all layers, or once for each."
        )
    return sides * num_layers if len(sides) == 1 else sides


def _read_meshes(
    paths: list[Path], given_times: list[TimeArgument] | None, *, dates: bool, will_save: bool
) -> Source:
    """Read --meshes. The other arguments come from --times, --dates and --save."""
    meshes = gfi.io.read_meshes(paths)
    count, n = meshes.positions.shape[:2]
    times = _times_or_default(given_times, range(count))
    family = gfi.families.mesh(times, meshes.positions, meshes.triangles)
    first, last = meshes.paths[0], meshes.paths[-1]
    name = f"{count} meshes, from {first} to {last}" if count > 1 else first
    print(f"read {name}: {n:,} vertices, {len(meshes.triangles):,} triangles", flush=True)
    if will_save and count == 1:
        raise ValueError("One mesh has no interval to fit. Leave out --save, or pass more meshes.")
    if will_save:
        warnings.warn(
            "A saved model does not hold the masses (areas) of the vertices, so --model will not "
            "filter as --meshes does. In Python, pass mass=family.mass(t) to its queries.",
            stacklevel=1,
        )
    return Source(
        family=family,
        vertices=list(map(str, range(n))),
        interval=(min(times.tolist()), max(times.tolist())),
        dated=dates or _has_date(given_times),
        times=times,
        is_fixed=count == 1 and not given_times,
        mesh=family,
        mesh_paths=meshes.paths,
    )


def _read_cloud(options: argparse.Namespace, laplacian: dict[str, Any]) -> Source:
    flags = ["coordinates", "ignore"]
    points, vertices = reading.read(gfi.io.read_points, options.cloud, options, flags)
    neighbors = options.neighbors
    if neighbors is None:
        neighbors = min(_DEFAULT_NEIGHBORS, len(points) - 1)
    family = gfi.families.kernel_width(points, neighbors=neighbors, vertices=vertices, **laplacian)
    num_edges = _count_edges(family, t=1)  # The edges are the same at every width t.
    source = _source_over_interval(family, dated=False)
    _announce(
        source,
        options.cloud,
        f"{points.shape[1]} coordinates",
        num_edges=num_edges,
        laplacian=laplacian,
    )
    return source


def _times_or_default(
    given_times: list[TimeArgument] | None, default: range | np.ndarray
) -> np.ndarray:
    """The values of --times as floats, or `default` if that flag was not given."""
    return np.array([time.value for time in given_times] if given_times else default, float)


def _has_date(given_times: list[TimeArgument] | None) -> bool:
    return any(time.is_date for time in given_times or ())


def _vertex_names(family: gfi.families.Family | Sum) -> list[str]:
    """The vertices of a family that was built from files, which name each vertex by a text."""
    return cast("list[str]", family.vertices)


def _count_edges(family: gfi.families.Family, t: float) -> int:
    """How many edges the family lists at `t`, including those whose weight is zero there."""
    _, weights = family._graph(t)
    return len(weights)


def _source_over_interval(family: gfi.families.Family, *, dated: bool) -> Source:
    """The source for a family of one parameter, over the interval that its data covers."""
    return Source(family, _vertex_names(family), validation.as_interval(family.interval), dated)


def _announce(
    source: Source,
    name: Path | str,
    columns: str,
    *details: str,
    num_edges: int,
    laplacian: dict[str, Any],
) -> None:
    """Print the line of `messages.announce_graph`, with the source's range of t and its matrix."""
    ends = np.array(source.interval)
    start, stop = timestamps.to_dates(ends) if source.dated else map(validation.format_t, ends)
    messages.announce_graph(
        name,
        columns,
        *details,
        f"t from {start} to {stop}",
        num_vertices=len(source.vertices),
        num_edges=num_edges,
        matrix=_matrix_name(laplacian),
    )


def _matrix_name(laplacian: dict[str, Any]) -> str:
    """Words such as "signed normalized Laplacian"."""
    if laplacian["kind"] == "adjacency":
        return "adjacency matrix"
    return f"{'signed ' if laplacian.get('signed') else ''}{laplacian['kind']} Laplacian"
