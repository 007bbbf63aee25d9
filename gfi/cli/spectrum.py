"""Write the lowest eigenvalues of a changing graph, plot them, and suggest a k.

examples:
  gfi spectrum --contacts mail.csv --window 7d --laplacian regularized --out values.csv
  gfi spectrum --cloud points.csv --neighbors 10 -k 20 --out values.csv --plot values.pdf
  gfi spectrum --meshes heart/ -k 16 --out values.csv
  gfi spectrum --multiplex ties.edges --points weights.csv --out values.csv

The output has a row for each t, with the columns t,lambda1,lambda2,...

The other commands keep the lowest k eigenpairs, and work best if there is a wide gap between
eigenvalues k and k + 1. The suggested k is the one, from 2 on, whose gap has the largest median
over t.

The exit code is 0 for success, 2 for a mistake in the flags or the files, and 3 if --tol was not
met. In that last case the output is still written.
"""

# The docstring above is the text of `gfi spectrum --help`.

import argparse

import numpy as np

import gfi
from gfi.cli import output
from gfi.cli.job import Job, add_job_arguments

_DEFAULT_K = 12  # a rule of thumb
# A gap of up to this many times eps · max |λ| is reported as no gap. A rule of thumb.
_ROUNDING_FACTOR = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of `gfi spectrum`."""
    output.add_table_and_plot_flags(parser, "the eigenvalues")
    add_job_arguments(
        parser, k_help=f"how many of the lowest eigenvalues to compute (default: {_DEFAULT_K})"
    )


def run(options: argparse.Namespace) -> int:
    """Fit the graph, and write its eigenvalues as a table and a plot. Return the exit code."""
    plot = output.plot_path(options.out, options.plot)
    job = Job(options, outputs=[options.out, plot], default_k=_DEFAULT_K)  # reads the graph
    model = job.fit_or_reuse_model()
    eigenvalues = np.asarray(gfi.eigenvalues(model, job.t))
    header = [f"lambda{i + 1}" for i in range(model.k)]
    job.write_csv(options.out, header, ([row] for row in eigenvalues.tolist()))
    with output.saved_axes(plot) as ax:
        if job.source.has_layers:  # t is a vector of weights, so the axis counts its values.
            ax.plot(eigenvalues, ".")
            ax.set(xlabel="point", ylabel="eigenvalue")
        else:
            gfi.plots.eigenvalues(model, ax)
    _print_suggested_k(eigenvalues)
    return job.finish(model, options.out, plot)


def _print_suggested_k(eigenvalues: np.ndarray) -> None:
    """Print the k ≥ 2 whose gap λ_{k+1} − λ_k has the largest median over the rows, one per t."""
    if eigenvalues.shape[1] < 3:
        print("no k can be suggested from fewer than three eigenvalues")
        return
    solved = np.isfinite(eigenvalues).all(axis=1)  # A fit that ran out of budget leaves NaN.
    # The gap after the first eigenvalue only says that the graph is connected, so it is left out.
    # Column 0 then holds the gap for k = 2.
    gaps = np.diff(eigenvalues[solved])[:, 1:]
    if not gaps.size:
        return
    medians = np.median(gaps, axis=0)
    widest = int(medians.argmax())
    rounding = _ROUNDING_FACTOR * np.finfo(gaps.dtype).eps * abs(eigenvalues[solved]).max()
    if medians[widest] <= rounding:
        print(
            f"no k can be suggested: no k from 2 to {len(medians) + 1} has a gap to the next "
            "eigenvalue for more than half of the values of t. Try a larger -k"
        )
    else:
        print(
            f"suggested k: {widest + 2} (the gap between eigenvalues {widest + 2} and {widest + 3} "
            f"has a median over t of {medians[widest]:.3g}, and a minimum of "
            f"{gaps[:, widest].min():.3g})"
        )
