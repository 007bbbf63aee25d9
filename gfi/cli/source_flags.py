"""The flags that name the input graph, and the check that they go together.

A command takes exactly one source flag, such as --contacts or --meshes. Most other flags apply only
to some sources. `require_consistent_flags` refuses those that it lists, where they have no effect.
`gfi.cli.sources` then reads the files. In the code, a flag goes by its name in the argparse
namespace, such as "date_format".
"""

import argparse
from pathlib import Path

from gfi.cli import reading, times

_GRAPH_SOURCES = "snapshots", "graph", "layers", "multiplex"  # their files hold weighted graphs
_EDGE_SOURCES = ("contacts", *_GRAPH_SOURCES)  # their files list edges
_SOURCES = (*_EDGE_SOURCES, "meshes", "cloud", "model")

# For each flag that does not apply to every source, the sources on which it has an effect.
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
    "signed": _GRAPH_SOURCES,
    "neighbors": ("cloud",),
    "date_format": ("contacts", "snapshots", "graph"),
    "format": ("snapshots", "graph", "layers"),
    **dict.fromkeys(("laplacian", "regularization"), (*_EDGE_SOURCES, "cloud")),
    **dict.fromkeys(("source", "target", "weight", "bipartite", "skip_incomplete"), _EDGE_SOURCES),
    "combine": _GRAPH_SOURCES,
    "coordinates": ("cloud",),
}
# For these flags False is a choice (--end no, --no-bipartite). For the others it is the default.
_CAN_BE_SET_TO_FALSE = "end", "weight", "bipartite"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the source flags, the flags that describe a source, and those on how to read it."""
    _add_sources(parser.add_argument_group("the graph (pass exactly one of these)"))
    _add_details(parser.add_argument_group("details of the graph"))
    _add_reading_flags(reading.add_flag_group(parser))


def _add_sources(group: argparse._ArgumentGroup) -> None:
    add = group.add_mutually_exclusive_group(required=True).add_argument
    add(
        "--contacts",
        type=Path,
        metavar="FILE",
        help="rows of two vertices and the time at which they met. The graph at t is made of the "
        "contacts near t. Needs --window",
    )
    add(
        "--snapshots",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="the graph at a few times, between which the weights change linearly: a file for each "
        "time, one table with a column of times, or one (T, n, n) array",
    )
    add(
        "--graph",
        type=Path,
        metavar="FILE",
        help="one graph. It is the same at every t, unless --features changes its weights",
    )
    add(
        "--layers",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="several graphs, whose Laplacians are summed with a weight each. t is the list of "
        "those weights. Needs --points",
    )
    add(
        "--multiplex",
        type=Path,
        metavar="FILE",
        help="like --layers, but from one file with rows of layer,vertex,vertex,weight",
    )
    add(
        "--meshes",
        type=Path,
        nargs="+",
        metavar="PATH",
        help="a deforming mesh at a few times: OBJ, OFF or PLY files, or their folder",
    )
    add(
        "--cloud",
        type=Path,
        metavar="FILE",
        help="rows of coordinates. Each point is joined to its nearest neighbours, with weights "
        "from a Gaussian kernel of width t. The points are the vertices 0, 1, ... in the order of "
        "the rows, unless a first column of text or ids names them",
    )
    add("--model", type=Path, metavar="FILE", help="a model file from --save or gfi.save")


def _add_details(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add(
        "--window",
        type=times.parse_duration,
        help="for --contacts: the standard deviation of the Gaussian window in time that weights "
        "the contacts, such as 7d",
    )
    add(
        "--times",
        type=times.parse_time,
        nargs="+",
        help="for --snapshots and --meshes: the time of each (default: 0, 1, ...)",
    )
    add(
        "--features",
        type=Path,
        metavar="FILE",
        help="for --graph: rows of time,vertex,x1,x2,..., or a column of times and a column for "
        "each vertex. Each edge's weight is multiplied by the absolute cosine between the feature "
        "vectors of its two ends",
    )
    add(
        "--history",
        type=int,
        help="for --features: join this many of a vertex's latest samples into its feature vector "
        "(default: 1)",
    )
    add(
        "--range",
        type=float,
        nargs=2,
        action="append",
        metavar=("LOW", "HIGH"),
        help="for layers: the range of a layer's weight, which --save needs. Pass it once for "
        "each layer, or once for all",
    )
    add(
        "--layer-names",
        type=Path,
        metavar="FILE",
        help="for --multiplex: a file with rows of number,name, or 'no' to keep the numbers",
    )
    add(
        "--neighbors",
        type=int,
        metavar="N",
        help="for --cloud: how many nearest neighbours each point is joined to (default: 10)",
    )


def _add_reading_flags(group: argparse._ArgumentGroup) -> None:
    """Add the flags on how to read times, layers, coordinates and signals."""
    reading.add_column_flag(group, "time", "the times of --contacts or --snapshots")
    reading.add_column_flag(group, "end", "the times at which contacts end", can_be_absent=True)
    reading.add_column_flag(group, "layer-column", "the layers of --multiplex")
    for name, help_text in (
        ("coordinates", "the columns of the coordinates of --cloud, as x,y"),
        ("values", "the columns of the values of --signal or --features, as a,b"),
        ("time-column", "the column of the times of --signal or --features"),
        (
            "date-format",
            "how times are written: a pattern such as '%%d/%%m/%%Y %%H:%%M', 'spreadsheet' for "
            "days since the end of 1899, or 'number' for numbers that only look like dates",
        ),
    ):
        reading.add_per_file_flag(group, name, help_text)
    group.add_argument(
        "--order",
        choices=("tij", "ijt", "ijwt"),
        help="the order of the columns of --contacts: time t, vertices i and j, and weight w",
    )
    group.add_argument(
        "--by-position",
        action="store_true",
        help="match the columns of --signal or --features to the vertices by their order, and not "
        "by their names",
    )


def input_files(options: argparse.Namespace) -> list[Path | None]:
    """The paths that the flags of this module name, with None for some that were not given."""
    return [
        options.contacts,
        options.graph,
        options.features,
        options.cloud,
        options.model,
        options.multiplex,
        options.layer_names,
        *(options.snapshots or ()),
        *(options.layers or ()),
        *(options.meshes or ()),
    ]


def chosen_source(options: argparse.Namespace) -> str:
    """The name of the one source flag that was given, such as "contacts"."""
    (source,) = (name for name in _SOURCES if getattr(options, name))
    return source


def require_consistent_flags(options: argparse.Namespace) -> None:
    """Raise if a flag has no effect on the chosen source, or if the source lacks a flag."""
    source, has_signal = chosen_source(options), options.signal is not None
    for name, sources in _GOES_WITH.items():
        applies = source in sources or (name == "date_format" and has_signal)
        if not applies and _was_given(name, getattr(options, name)):
            raise ValueError(
                f"{reading.spell_flag(name)} goes with --{' or --'.join(sources)}, and has no "
                f"effect on --{source}. Leave it out."
            )
    if (options.values or options.time_column) and not (options.features or has_signal):
        raise ValueError("--values and --time-column go with --signal or --features.")
    if source == "contacts" and options.window is None:
        raise ValueError(
            "--contacts needs --window, the width of the window in time over which contacts are "
            "added up into a graph. Pass --window 7d, for example."
        )
    if source in ("layers", "multiplex") and options.save and not options.range:
        raise ValueError(
            f"--{source} with --save needs --range, the range of the layers' weights over which "
            "to fit. Pass --range 0.2 1, for example."
        )
    if options.signed and options.laplacian == "adjacency":
        raise ValueError("--signed has no effect on --laplacian adjacency. Leave it out.")


def _was_given(name: str, value: object) -> bool:
    """Whether the flag `name` was set, to judge by its parsed `value`."""
    if value is False:
        return name in _CAN_BE_SET_TO_FALSE
    return value not in (None, "auto")  # "auto" is the default of --format.
