"""Fill in the empty cells of a table of values on the vertices, from the lowest modes.

examples:
  gfi reconstruct --graph roads.csv -k 50 --smoothing 0.1 --signal speeds.csv --out filled.csv
  gfi reconstruct --contacts mail.csv --window 7d -k 8 --smoothing 1 --signal x.csv --out y.csv
  gfi reconstruct --meshes heart/ -k 30 --signal strain.csv --out filled.npz

The table has a column of times and a column for each vertex, or rows of vertex,value. An empty
cell, NA and a vertex that is not listed are missing. They get the values of the combination of the
lowest k modes that best fits the known values of that time. Known values are kept as they are.

If the known values are too few to determine the modes, that is an error, and --smoothing helps. It
cannot help in a part of the graph where nothing is known. Those cells stay empty, with a warning.

The output and the exit codes are those of gfi filter. The array in an .npz is named filled.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

from gfi._tasks import reconstruction
from gfi.cli import fitting, signals


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(allow_missing=True)
    group = parser.add_argument_group("the table")
    signals.add_arguments(group, required=True)
    add = group.add_argument
    add("--out", type=Path, required=True, metavar="FILE", help=".csv or .npz")
    add(
        "--smoothing",
        type=float,
        default=0.0,
        metavar="S",
        help="adds S times the sum of eigenvalue x squared coefficient to the error (default: 0)",
    )
    add("--replace-known", action="store_true", help="write fitted values for the known ones too")
    # Of all kinds, only this Laplacian has the constants among its modes.
    fitting.add_arguments(parser, "modes to fit", "combinatorial")


def run(options: argparse.Namespace) -> int:
    signals.require_table(options.out)
    if not 0 <= options.smoothing < np.inf:
        raise ValueError("--smoothing must be a finite number of at least 0.")
    job = fitting.Job(options, [options.out], [options.signal])
    model, smoothing = job.model(), options.smoothing
    found = reconstruction.least_squares(
        model, job.parameters, job.signal, smoothing=smoothing, mass=job.mass(), varying=job.varying
    )
    if count := np.count_nonzero(found.undetermined):
        message = reconstruction.describe_undetermined(model, job.shown_t, found, smoothing)
        if not smoothing:
            raise ValueError(message)
        warnings.warn(f"{count:,} cells stay empty. {message}", stacklevel=1)
    filled = np.where(found.undetermined, np.nan, found.values)
    if not options.replace_known:
        filled = np.where(np.isnan(job.signal), filled, job.signal)
    job.write_signals("filled", [filled])
    return job.finish(model, options.out)
