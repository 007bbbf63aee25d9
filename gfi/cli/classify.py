"""Predict a label for every vertex of a graph from the labels of some.

example:
  gfi classify edges.csv --labels known.csv --out predicted.csv
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

import gfi
from gfi._util import naming
from gfi.cli import common, reading


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "graph", type=Path, metavar="GRAPH", help="an edge list or other graph file"
    )
    parser.add_argument(
        "--labels", type=Path, required=True, metavar="FILE", help="rows of vertex,label"
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="gets vertex,label,confidence"
    )
    parser.add_argument(
        "-k", "--k", type=int, help="eigenpairs to keep (default: n / 10, at most 100)"
    )
    parser.add_argument(
        "--dimension", type=int, help="of the embedding (default: twice the classes)"
    )
    parser.add_argument("--seed", type=int, default=0, help="for the validation folds")
    reading.add_flags(parser).add_argument(
        "--missing", metavar="TEXT,...", help="labels that mean unknown (default: NA, nan, -1, ...)"
    )


def run(options: argparse.Namespace) -> int:
    common.require_outputs([options.out], [options.graph, options.labels])
    reading.require_known_files(options, [options.graph, options.labels])
    with common.merged_warnings():
        graph = reading.read_graph(options.graph, options)
        common.announce(options.graph, graph.columns, len(graph.vertices), graph.adjacency.nnz // 2)
        missing = None if options.missing is None else options.missing.split(",")
        reader = partial(gfi.io.read_labels, vertices=graph.vertices, missing=missing)
        labels = reading.read(reader, options.labels, options, ["skip_unknown"])
    result = gfi.classify(
        graph, labels, k=options.k, dimension=options.dimension, seed=options.seed
    )
    rows = zip(
        map(naming.escaped, graph.vertices),
        map(naming.escaped, result.labels.tolist()),
        result.confidence.round(4).tolist(),
    )
    common.write_csv(options.out, ("vertex", "label", "confidence"), rows)
    accuracy = (
        "unknown, as no class has two examples"
        if np.isnan(result.accuracy)
        else f"{result.accuracy:.3f}"
    )
    print(
        f"{len(graph.vertices):,} vertices, {len(labels):,} labelled, {len(result.classes)} classes"
    )
    print(f"validated accuracy: {accuracy}")
    print(f"chose: {result.choice}")
    print(f"wrote {options.out}")
    return 0
