"""Filter a signal on a changing graph at many values of t, or smooth a deforming mesh.

examples:
  gfi filter --contacts mail.csv --window 7d --laplacian regularized -k 8 --tol 1e-3 \\
      --signal x.csv --out y.csv --dates --save m.npz
  gfi filter --model m.npz --signal x.csv --heat 5 --at 2024-03-01 2024-04-01 --out y.npz
  gfi filter --snapshots may.csv june.csv --times 5 6 -k 4 --signal x.csv --out y.csv
  gfi filter --layers bus.csv rail.csv --range 0.2 1 --points p.csv -k 4 --signal x.csv --out y.csv
  gfi filter --graph roads.csv --features speeds.csv -k 8 --tol 1e-3 --signal x.csv --out y.csv
  gfi filter --graph roads.csv -k 8 --signal speeds.csv --out y.csv
  gfi filter --meshes heart/ -k 50 --heat 20 --out smoothed/

The graph is solved only at the values of t that are asked for. With --save, the whole interval is
fitted, which takes longer, and --model then answers at any t in it.

A table with a column of times is a signal that changes with t. Each of its rows is filtered on the
graph of its own time.

With --meshes and no --signal, the coordinates themselves are filtered, about their centre of mass.
--out then names a folder, which gets a mesh for each t and a picture. On a mesh, the TAU of --heat
and --tikhonov is a squared length, and the vertices of a signal count from 0.

A CSV output has a row for each t and a column for each vertex, and an .npz the arrays t, vertices
and filtered. The exit code is 2 for a mistake, and 3 if the tolerance was not met; the output is
then still written.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import gfi
from gfi.cli import fitting, meshes, signals


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(allow_missing=False)
    output = parser.add_argument_group("the filter (default: keep all k frequencies as they are)")
    signals.add_arguments(output, required=False)
    add = output.add_argument
    add(
        "--out", type=Path, required=True, metavar="PATH", help=".csv, .npz, or a folder for meshes"
    )
    add(
        "--plot",
        type=Path,
        metavar="FILE",
        help="a picture of the meshes: .png, .pdf or .svg (default: smoothed.png in their folder)",
    )
    add = output.add_mutually_exclusive_group().add_argument
    add("--taps", type=float, nargs="+", metavar="H", help="a polynomial response")
    add("--heat", type=float, metavar="TAU", help="exp(-TAU x)")
    add("--tikhonov", type=float, metavar="TAU", help="1 / (1 + TAU x)")
    fitting.add_arguments(parser)


def run(options: argparse.Namespace) -> int:
    if not np.isfinite([*(options.taps or ()), options.heat or 0, options.tikhonov or 0]).all():
        raise ValueError("The response must be given in finite numbers.")
    if options.meshes and not options.signal:
        return meshes.smooth(options, _response(options))
    if not options.signal:
        raise ValueError("Pass --signal, the table to filter. Only --meshes needs none.")
    if options.plot:
        raise ValueError("--plot shows smoothed meshes, and not a --signal. Leave it out.")
    signals.require_table(options.out)
    job = fitting.Job(options, [options.out], [options.signal])
    model = job.model()
    chunks = gfi.low_pass_chunks(
        model, job.parameters, job.signal, _response(options), mass=job.mass(), varying=job.varying
    )
    job.write_signals("filtered", chunks)
    return job.finish(model, options.out)


def _response(options: argparse.Namespace) -> Any:
    if options.heat is not None:
        return gfi.responses.heat(options.heat)
    if options.tikhonov is not None:
        return gfi.responses.tikhonov(options.tikhonov)
    return options.taps or gfi.responses.ideal()
