"""Write the lowest eigenvalues of a changing graph, plot them, and suggest a k.

examples:
  gfi spectrum --contacts mail.csv --window 7d --laplacian regularized --out values.csv
  gfi spectrum --cloud points.csv --neighbors 10 -k 20 --out values.csv --plot values.pdf
  gfi spectrum --meshes heart/ -k 16 --out values.csv
  gfi spectrum --multiplex ties.edges --points weights.csv --out values.csv

The output has a row for each t. The suggestion is the k with the widest gap after it, in the median
over t. The exit codes are those of gfi filter.
"""

import argparse
from pathlib import Path

import numpy as np

import gfi
from gfi.cli import common, fitting

_K = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_output_flags(parser, "gets t,lambda1,...")
    fitting.add_arguments(parser, f"eigenvalues to show (default: {_K})")


def run(options: argparse.Namespace) -> int:
    plot: Path = common.plot_path(options)
    job = fitting.Job(options, [options.out, plot], [], _K)
    model = job.model()
    values = np.asarray(gfi.eigenvalues(model, job.t))
    job.write_csv(
        options.out, [f"lambda{i + 1}" for i in range(model.k)], ([row] for row in values.tolist())
    )
    with common.picture(plot) as ax:
        if job.t.ndim == 1:
            gfi.plots.eigenvalues(model, ax)
        else:
            ax.plot(values, ".")
            ax.set(xlabel="point", ylabel="eigenvalue")
    # The gap after the first eigenvalue only says that the graph is connected.
    gaps = np.diff(values[np.isfinite(values).all(axis=1)])[:, 1:]
    if gaps.size:
        best = int(np.median(gaps, axis=0).argmax())
        print(
            f"suggested k: {best + 2}, with a gap after it of {np.median(gaps[:, best]):.3g} in "
            f"the median and {gaps[:, best].min():.3g} at least"
        )
    elif model.k < 3:
        print("no k can be suggested from fewer than three eigenvalues")
    return job.finish(model, options.out, plot)
