"""Filter a signal on a changing graph, at many values of t.

examples:
  gfi filter --contacts mail.csv --window 7d --laplacian regularized -k 8 --tol 1e-3 \\
      --signal x.csv --out y.csv --dates --save m.npz
  gfi filter --model m.npz --signal x.csv --heat 5 --at 2024-03-01 2024-04-01 --out y.npz
  gfi filter --snapshots may.csv june.csv --times 5 6 -k 4 --signal x.csv --out y.csv
  gfi filter --layers bus.csv rail.csv --range 0.2 1 --points p.csv -k 4 --signal x.csv --out y.csv
  gfi filter --graph roads.csv --features speeds.csv -k 8 --tol 1e-3 --signal x.csv --out y.csv

The graph is solved only at the values of t that are asked for. With --save, the whole interval is
fitted, which takes longer, and --model then answers at any t in it.

A CSV output has a row for each t and a column for each vertex, and an .npz the arrays t, vertices
and filtered. The exit code is 2 for a mistake, and 3 if the tolerance was not met; the output is
then still written.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import gfi
from gfi.cli import common, fitting
from gfi.io import files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    output = parser.add_argument_group("the filter (default: keep all k frequencies as they are)")
    output.add_argument(
        "--signal", type=Path, required=True, metavar="FILE", help="rows of vertex,value,..."
    )
    output.add_argument("--out", type=Path, required=True, metavar="FILE", help=".csv or .npz")
    add = output.add_mutually_exclusive_group().add_argument
    add("--taps", type=float, nargs="+", metavar="H", help="a polynomial response")
    add("--heat", type=float, metavar="TAU", help="exp(-TAU x)")
    add("--tikhonov", type=float, metavar="TAU", help="1 / (1 + TAU x)")
    fitting.add_arguments(parser)


def run(options: argparse.Namespace) -> int:
    if not np.isfinite([*(options.taps or ()), options.heat or 0, options.tikhonov or 0]).all():
        raise ValueError("The response must be given in finite numbers.")
    if options.out.suffix.lower() not in (".csv", ".npz"):
        raise ValueError(f"Cannot tell the format of {options.out}. End its name in .csv or .npz.")
    job = fitting.Job(options, [options.out], [options.signal])
    flags = {"by_position": options.by_position, "skip_unknown": options.skip_unknown}
    signal = common.read(gfi.io.read_signal, options.signal, options, job.vertices, **flags)
    model = job.model()
    chunks = gfi.low_pass_chunks(model, job.t, signal, _response(options))
    if options.out.suffix.lower() == ".npz":
        with files.replacing(options.out) as file:
            filtered = np.concatenate(list(chunks))
            np.savez(file, t=job.shown_t, vertices=np.array(job.vertices), filtered=filtered)
    else:
        results = (each for chunk in chunks for each in np.asarray(chunk))
        header = [*["signal"] * (signal.ndim - 1), *map(common.as_text, job.vertices)]
        job.write_csv(options.out, header, map(_rows, results))
    return job.finish(model, options.out)


def _response(options: argparse.Namespace) -> Any:
    if options.heat is not None:
        return gfi.responses.heat(options.heat)
    if options.tikhonov is not None:
        return gfi.responses.tikhonov(options.tikhonov)
    return options.taps or gfi.responses.ideal()


def _rows(filtered: np.ndarray) -> list[list]:
    """One row, or one for each of several signals after its number."""
    if filtered.ndim == 1:
        return [filtered.tolist()]
    return [[number, *values] for number, values in enumerate(filtered.T.tolist(), 1)]
