"""Fit the paper's block model, and compare with exact solves. Needs no data.

example:
  gfi demo --out out
"""

import argparse
import time
from pathlib import Path

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

import gfi

_K, _QUERIES, _EXACT = 8, 1000, 40
_TAPS = 2.0 ** -np.arange(5)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path("out"), metavar="DIR", help="gets demo.png (default: out)"
    )


def run(options: argparse.Namespace) -> int:
    from matplotlib.figure import Figure

    options.out.mkdir(parents=True, exist_ok=True)
    family = gfi.csbm.sample().family("normalized")
    clock = time.perf_counter()
    model = gfi.fit(family, _K, (-1.0, 1.0))
    print(f"{model}\nfit: {time.perf_counter() - clock:.1f} s")

    t = np.linspace(-1, 1, _QUERIES)
    signal = np.random.default_rng(0).standard_normal(model.n)
    gfi.low_pass(model, t, signal, _TAPS).block_until_ready()  # compiles
    clock = time.perf_counter()
    gfi.low_pass(model, t, signal, _TAPS).block_until_ready()
    query = (time.perf_counter() - clock) / _QUERIES

    checks = np.sort(np.random.default_rng(1).uniform(-1, 1, _EXACT))
    matrices = [family(s).toarray() for s in checks]
    solve = np.inf
    for threads in (1, None):  # LAPACK gets whichever is faster
        with threadpool_limits(threads):
            clock = time.perf_counter()
            exact = [scipy.linalg.eigh(each, subset_by_index=(0, _K - 1))[1] for each in matrices]
            solve = min(solve, (time.perf_counter() - clock) / _EXACT)
    found = np.asarray(gfi.spectrum(model, checks).vectors)
    errors = [float(gfi.grassmann.projector_distance(*pair)) for pair in zip(exact, found)]
    print(f"largest error d_F at {_EXACT} random t: {max(errors):.1e}")
    print(
        f"speed-up: {solve / query:.0f} times ({1e6 * query:.0f} microseconds for a filtered "
        f"signal, {1e3 * solve:.1f} ms for an exact solve)"
    )

    figure = Figure(figsize=(10, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    gfi.plots.eigenvalues(model, left)
    values = np.asarray(gfi.eigenvalues(model, t))[:, 2:]
    margin = 0.15 * np.ptp(values)
    left.set(
        title=f"Eigenvalues 3 to {_K}, from {model.num_solves} solves",
        ylim=(values.min() - margin, values.max() + margin),
    )
    right.plot(checks, errors, ".", color="tab:orange", label="true error")
    gfi.plots.error_estimate(model, right).set(title="Error of the subspace")
    figure.savefig(options.out / "demo.png", dpi=110)
    print(f"wrote {options.out / 'demo.png'}")
    return 0
