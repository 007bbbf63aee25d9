"""Predict a label for every vertex of a graph from the labels of some.

example:
  gfi classify edges.csv --labels known.csv --out predicted.csv

Filters spread the known labels over the graph. gfi tries a few sets of filters, and uses the set
that best predicts each known label from the others. The first set works on the graph as it is,
which the output calls the static graph. The other sets add low-pass filters on a second graph,
G(delta). To build it, gfi embeds the graph: it gives each vertex a vector of its entries in a few
eigenvectors. G(delta) joins two vertices if the cosine between their vectors is above delta.

The validated accuracy is the share of the known labels that are predicted correctly when they are
held out. It tends to be a little optimistic, because the same labels also chose the set of filters.

The exit code is 0 for success, and 2 for a mistake in the flags or the files.
"""

# The docstring above is the text of `gfi classify --help`.

import argparse
from functools import partial
from pathlib import Path

import numpy as np

import gfi
from gfi._util import spreadsheet_text
from gfi.cli import messages, output, reading

_FLAGS_FOR_LABELS = ("skip_unknown",)  # `reading.read` passes --skip-unknown on to `read_labels`.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of `gfi classify`."""
    add = parser.add_argument
    add("graph", type=Path, metavar="GRAPH", help="an edge list or other graph file")
    add(
        "--labels",
        type=Path,
        required=True,
        metavar="FILE",
        help="the known labels, as rows of vertex,label",
    )
    add(
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help="the CSV file for the predictions, as rows of vertex,label,confidence",
    )
    add(
        "-k",
        "--k",
        type=int,
        help="how many eigenpairs the low-pass filters keep (default: a tenth of the number of "
        "vertices up to 100, or more if there are many classes)",
    )
    add(
        "--dimension",
        type=int,
        help="how many coordinates the embedding has (default: twice the number of classes, or "
        "fewer on a small graph)",
    )
    add("--seed", type=int, default=0, help="the seed that picks the held-out labels (default: 0)")
    reading_group = reading.add_flag_group(parser)
    reading_group.add_argument(
        "--missing",
        metavar="TEXT,...",
        help="the labels that stand for an unknown one (default: NA, nan, -1 and the like)",
    )


def run(options: argparse.Namespace) -> int:
    """Read the graph and the labels, call `gfi.classify` and write its predictions. Return 0."""
    inputs = [options.graph, options.labels]
    output.require_writable([options.out], inputs)
    reading.require_named_files_are_inputs(options, inputs)
    with messages.merged_warnings():
        graph = reading.read_graph(options.graph, options)
        n = len(graph.vertices)
        messages.announce_graph(
            options.graph, graph.columns, num_vertices=n, num_edges=graph.adjacency.nnz // 2
        )
        missing = None if options.missing is None else options.missing.split(",")
        reader = partial(gfi.io.read_labels, vertices=graph.vertices, missing=missing)
        labels = reading.read(reader, options.labels, options, _FLAGS_FOR_LABELS)
    result = gfi.classify(
        graph, labels, k=options.k, dimension=options.dimension, seed=options.seed
    )
    # Escaping keeps a spreadsheet from running a name such as "=A1" as a formula.
    rows = zip(
        map(spreadsheet_text.escape_formulas, graph.vertices),
        map(spreadsheet_text.escape_formulas, result.labels.tolist()),
        result.confidence.round(4).tolist(),
    )
    output.write_csv(options.out, ("vertex", "label", "confidence"), rows)
    print(f"{n:,} vertices, {len(labels):,} labelled, {len(result.classes)} classes")
    if np.isnan(result.accuracy):
        print("validated accuracy: unknown, as no class has two examples")
    else:
        print(
            f"validated accuracy: {result.accuracy:.3f} (tends to be a little optimistic, as the "
            "same labels chose the filters)"
        )
    print(f"chose: {result.choice}")
    print(f"wrote {options.out}")
    return 0
