"""Fill in the empty cells of a table of values on the vertices, from the lowest modes.

examples:
  gfi reconstruct --graph roads.csv -k 50 --smoothing 0.1 --signal speeds.csv --out filled.csv
  gfi reconstruct --contacts mail.csv --window 7d -k 8 --smoothing 1 --signal x.csv --out y.csv
  gfi reconstruct --meshes heart/ -k 30 --signal pressure.csv --out filled.npz

The table has a column of times and a column for each vertex, or rows of vertex,value. A value is
missing if its cell is empty or NA, or if its vertex is not listed.

The modes are the eigenvectors of the graph's Laplacian. At each t, gfi finds the combination of the
lowest k modes that best fits the known values, by least squares. That combination supplies the
missing values. The known values are written as they are.

If the known values are too few to determine the combination, that is an error, and --smoothing
helps. It cannot help in a part of the graph where nothing is known. Those cells stay empty, with a
warning.

A .csv output has a row for each t and a column for each vertex. An .npz output has the arrays t,
vertices and filled.

The exit code is 0 for success, 2 for a mistake in the flags or the files, and 3 if --tol was not
met. In that last case the output is still written.
"""

# The docstring above is the text of `gfi reconstruct --help`.

import argparse
import warnings
from pathlib import Path

import numpy as np

from gfi._tasks import reconstruction
from gfi.cli import output, signals
from gfi.cli.job import Job, add_job_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of `gfi reconstruct`."""
    group = parser.add_argument_group("the table")
    signals.add_arguments(group, required=True)
    add = group.add_argument
    add(
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help="the .csv or .npz file for the filled table",
    )
    add(
        "--smoothing",
        type=float,
        default=0.0,
        metavar="S",
        help="prefer smooth results: add S times the sum of (eigenvalue * coefficient^2) over the "
        "modes to the squared error that is minimized (default: 0)",
    )
    add(
        "--replace-known",
        action="store_true",
        help="write the fitted values in place of the known ones too",
    )
    # Only the combinatorial Laplacian has the constant signal among its modes on every graph.
    add_job_arguments(
        parser, k_help="how many of the lowest modes to combine", default_laplacian="combinatorial"
    )


def run(options: argparse.Namespace) -> int:
    """Fit the graph, and write the table with its missing values filled. Return the exit code."""
    output.require_signal_format(options.out)
    smoothing = options.smoothing
    if not 0 <= smoothing < np.inf:
        raise ValueError("--smoothing must be a finite number of at least 0.")
    job = Job(options, outputs=[options.out], allow_missing=True)
    assert job.signal is not None  # --signal is required
    model = job.fit_or_reuse_model()
    result = reconstruction.least_squares(
        model,
        job.t_for_model,
        job.signal,
        smoothing=smoothing,
        mass=job.mass(),
        varying=job.varying,
    )
    # `result.undetermined` marks the cells in which equally good combinations of modes differ.
    if num_undetermined := np.count_nonzero(result.undetermined):
        message = reconstruction.describe_undetermined(model, job.t_for_output, result, smoothing)
        if smoothing == 0:
            raise ValueError(message)
        warnings.warn(f"{num_undetermined:,} cells stay empty. {message}", stacklevel=1)
    filled = np.where(result.undetermined, np.nan, result.values)
    if not options.replace_known:
        filled = np.where(np.isnan(job.signal), filled, job.signal)
    job.write_signals(options.out, "filled", [filled])
    return job.finish(model, options.out)
