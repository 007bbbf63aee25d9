"""Cluster the vertices of a changing graph at many values of t, and plot who moves.

examples:
  gfi cluster --contacts school.csv --window 1h --interval 9h 17h --clusters 10 --out labels.csv
  gfi cluster --cloud points.csv --clusters 4 --tol 1e-3 --out labels.csv

At each t, the vertices are clustered by their entries in the lowest eigenvectors of the Laplacian.
The output has a row for each t and a column for each vertex, which holds the number of its cluster.
A cluster keeps its number from one t to the next. A vertex that is absent at some t has -1 there.

The exit code is 0 for success, 2 for a mistake in the flags or the files, and 3 if --tol was not
met. In that last case the output is still written.
"""

# The docstring above is the text of `gfi cluster --help`.

import argparse

import numpy as np

import gfi
from gfi.cli import output
from gfi.cli.job import Job, add_job_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of `gfi cluster`."""
    parser.add_argument(
        "--clusters",
        type=int,
        metavar="N",
        help="the number of clusters (default: the value of -k)",
    )
    output.add_table_and_plot_flags(parser, "the clusters")
    add_job_arguments(
        parser,
        k_help="how many of the lowest eigenpairs to compute (default: as many as --clusters)",
    )


def run(options: argparse.Namespace) -> int:
    """Fit the graph, call `gfi.cluster`, and write the table and the plot. Return the exit code."""
    plot = output.plot_path(options.out, options.plot)
    clusters, k = options.clusters, options.k
    if clusters is None and k is None and not options.model:
        raise ValueError("Pass --clusters, the number of clusters.")
    if clusters is not None and (clusters < 1 or (k and clusters > k)):
        raise ValueError(
            f"--clusters {clusters} is out of range. Pass at least 1, and no more than -k."
        )
    job = Job(options, outputs=[options.out, plot], default_k=clusters)  # reads the graph
    if not job.source.has_layers:
        job.t = np.unique(job.t)  # Clusters are followed from each t to the next, so t must ascend.
    model = job.fit_or_reuse_model()
    labels = np.asarray(gfi.cluster(model, job.t, clusters or model.k))
    job.write_csv(options.out, job.source.vertices, ([row] for row in labels.tolist()))
    # For layers t is a vector of weights, so the horizontal axis counts the rows of --points.
    horizontal = np.arange(len(labels)) if job.source.has_layers else job.t_for_output
    with output.saved_axes(plot) as ax:
        gfi.plots.clusters(horizontal, labels, ax)
    return job.finish(model, options.out, plot)
