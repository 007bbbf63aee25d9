"""Filter a signal on a changing graph at many values of t, or smooth a deforming mesh.

examples:
  gfi filter --contacts mail.csv --window 7d --laplacian regularized -k 8 --tol 1e-3 \\
      --signal x.csv --out y.csv --dates --save m.npz
  gfi filter --model m.npz --signal x.csv --heat 5 --at 2024-03-01 2024-04-01 --out y.npz
  gfi filter --snapshots may.csv june.csv --times 5 6 -k 4 --signal x.csv --out y.csv
  gfi filter --layers bus.csv rail.csv --range 0.2 1 --points p.csv -k 4 --signal x.csv --out y.csv
  gfi filter --graph roads.csv --features speeds.csv -k 8 --tol 1e-3 --signal x.csv --out y.csv
  gfi filter --graph roads.csv -k 8 --signal speeds.csv --out y.csv
  gfi filter --cloud points.csv --neighbors 10 -k 4 --signal x.csv --out y.csv
  gfi filter --meshes heart/ -k 50 --heat 20 --out smoothed/

At each t, the filter keeps the components of the signal along the lowest k eigenvectors of the
graph's Laplacian. It multiplies each by the response h(x), where x is the eigenvalue.

The fit covers only the values of t that you ask for. With --save it covers the whole interval,
which takes longer, and --model then answers at any t in it.

A table with a column of times is a signal that changes with t. Each of its rows is filtered on the
graph of its own time.

With --meshes and no --signal, the coordinates themselves are filtered, about their centre of mass.
--out then names a folder, which gets a mesh for each t and a picture. On a mesh, the TAU of --heat
and --tikhonov is a squared length, and a --signal names the vertices by their numbers, from 0.

A .csv output has a row for each t and a column for each vertex. An .npz output has the arrays t,
vertices and filtered.

The exit code is 0 for success, 2 for a mistake in the flags or the files, and 3 if --tol was not
met. In that last case the output is still written.
"""

# The docstring above is the text of `gfi filter --help`.

import argparse
from pathlib import Path

import numpy as np

import gfi
from gfi.cli import meshes, output, signals
from gfi.cli.job import Job, add_job_arguments
from gfi.responses import Response


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of `gfi filter`."""
    files = parser.add_argument_group("the signal and the output")
    signals.add_arguments(files, required=False)
    files.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="PATH",
        help="the .csv or .npz file for the filtered signal, or the folder for smoothed meshes",
    )
    files.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="the .png, .pdf or .svg file for a picture of the smoothed meshes (default: "
        "smoothed.png in their folder)",
    )
    response = parser.add_argument_group("the response h(x) at an eigenvalue x (default: h(x) = 1)")
    add = response.add_mutually_exclusive_group().add_argument
    add(
        "--taps",
        type=float,
        nargs="+",
        metavar="H",
        help="the coefficients of a polynomial: h(x) = H0 + H1 x + H2 x^2 + ...",
    )
    add("--heat", type=float, metavar="TAU", help="diffusion: h(x) = exp(-TAU x)")
    add("--tikhonov", type=float, metavar="TAU", help="denoising: h(x) = 1 / (1 + TAU x)")
    add_job_arguments(parser, k_help="how many of the lowest eigenpairs the filter keeps")


def run(options: argparse.Namespace) -> int:
    """Fit the graph, and write the filtered signal or the smoothed meshes. Return the exit code."""
    response = _choose_response(taps=options.taps, heat=options.heat, tikhonov=options.tikhonov)
    if options.meshes and not options.signal:
        return meshes.smooth(options, response)
    if not options.signal:
        raise ValueError("Pass --signal, the table to filter. Only --meshes works without one.")
    if options.plot:
        raise ValueError("--plot draws smoothed meshes, and cannot draw a --signal. Leave it out.")
    output.require_signal_format(options.out)
    job = Job(options, outputs=[options.out])
    assert job.signal is not None  # `Job` has read the graph and the signal.
    model = job.fit_or_reuse_model()
    # The filtered signals come for a few values of t at a time, to save memory.
    chunks = gfi.low_pass_chunks(
        model, job.t_for_model, job.signal, response, mass=job.mass(), varying=job.varying
    )
    job.write_signals(options.out, "filtered", chunks)
    return job.finish(model, options.out)


def _choose_response(
    *, taps: list[float] | None, heat: float | None, tikhonov: float | None
) -> Response:
    """The response h of the filter, from the flags of these names. At most one of them is set."""
    if not np.isfinite([*(taps or ()), heat or 0, tikhonov or 0]).all():
        raise ValueError("--taps, --heat and --tikhonov take finite numbers, and not inf or nan.")
    if heat is not None:
        return gfi.responses.heat(heat)
    if tikhonov is not None:
        return gfi.responses.tikhonov(tikhonov)
    return taps or gfi.responses.ideal()  # a polynomial's coefficients, or else h = 1
