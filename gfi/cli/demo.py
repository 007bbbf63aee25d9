"""Fit the paper's block model, and compare with exact solves. Needs no data.

example:
  gfi demo --out out

The graph has 600 vertices in two blocks, and edge weights that change as t runs from -1 to 1. The
demo fits the lowest 8 eigenpairs of its normalized Laplacian over that interval. It prints how long
the fit took, the true error at random t, and how much faster a filtered signal is than an exact
solve. The error d_F is the Frobenius distance between the fitted and the true projector on the 8
eigenvectors. demo.png shows the eigenvalues, and the true error beside the model's own estimate.
"""

# The docstring above is the text of `gfi demo --help`.

import argparse
import time
from pathlib import Path

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

import gfi

_K = 8  # eigenpairs, as in the paper
_NUM_QUERIES = 1000  # values of t on which the model is timed
_NUM_EXACT_SOLVES = 40  # values of t at which it is compared with LAPACK
_TAPS = 2.0 ** -np.arange(5)  # the coefficients of the filter's response h(λ) = 1 + λ/2 + … + λ⁴/16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags of `gfi demo`."""
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("out"),
        metavar="DIR",
        help="the folder for the picture demo.png (default: out)",
    )


def run(options: argparse.Namespace) -> int:
    """Run the demo, and return the exit code 0."""
    options.out.mkdir(parents=True, exist_ok=True)
    family = gfi.csbm.sample().family(kind="normalized")  # t ↦ the block model's Laplacian
    start = time.perf_counter()
    model = gfi.fit(family, _K, (-1.0, 1.0))
    print(f"{model}\nfit: {time.perf_counter() - start:.1f} s")

    t = np.linspace(-1, 1, _NUM_QUERIES)
    query_seconds = _time_queries(model, t)
    checked_t = np.sort(np.random.default_rng(1).uniform(-1, 1, _NUM_EXACT_SOLVES))
    exact_bases, solve_seconds = _solve_exactly([family(s).toarray() for s in checked_t])
    fitted_bases = np.asarray(gfi.spectrum(model, checked_t).vectors)
    errors = [
        float(gfi.grassmann.projector_distance(exact, fitted))
        for exact, fitted in zip(exact_bases, fitted_bases)
    ]
    print(
        f"largest error at {_NUM_EXACT_SOLVES} random t: {max(errors):.1e} (d_F, the Frobenius "
        f"distance between the fitted and the true projector on the {_K} eigenvectors)"
    )
    print(
        f"speed-up: {solve_seconds / query_seconds:.0f} times for each t after the fit "
        f"({1e6 * query_seconds:.0f} microseconds for a filtered signal, "
        f"{1e3 * solve_seconds:.1f} ms for an exact solve)"
    )

    path = options.out / "demo.png"
    _draw(path, model, t=t, checked_t=checked_t, errors=errors)
    print(f"wrote {path}")
    return 0


def _time_queries(model: gfi.Model, t: np.ndarray) -> float:
    """The seconds for one filtered signal, in a sweep over all of `t`."""
    signal = np.random.default_rng(0).standard_normal(model.n)
    gfi.low_pass(model, t, signal, _TAPS).block_until_ready()  # The first call may compile.
    start = time.perf_counter()
    gfi.low_pass(model, t, signal, _TAPS).block_until_ready()
    return (time.perf_counter() - start) / len(t)


def _solve_exactly(matrices: list[np.ndarray]) -> tuple[list[np.ndarray], float]:
    """LAPACK's lowest eigenvectors of each matrix, and the seconds for one solve.

    To be fair to LAPACK, it is timed on one thread and on all, and the shorter time counts.
    """
    seconds = []
    for threads in (1, None):
        with threadpool_limits(threads):
            start = time.perf_counter()
            solved = [scipy.linalg.eigh(matrix, subset_by_index=(0, _K - 1)) for matrix in matrices]
            seconds.append((time.perf_counter() - start) / len(matrices))
    return [vectors for _, vectors in solved], min(seconds)


def _draw(
    path: Path, model: gfi.Model, *, t: np.ndarray, checked_t: np.ndarray, errors: list[float]
) -> None:
    """Plot the eigenvalues, and the true `errors` at `checked_t` beside the model's estimate."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    gfi.plots.eigenvalues(model, left)
    # The two lowest eigenvalues lie well below the others, and would flatten their curves.
    shown = np.asarray(gfi.eigenvalues(model, t))[:, 2:]
    margin = 0.15 * np.ptp(shown)
    left.set(
        title=f"Eigenvalues 3 to {_K}, from {model.num_solves} solves",
        ylim=(shown.min() - margin, shown.max() + margin),
    )
    right.plot(checked_t, errors, ".", color="tab:orange", label="true error")
    gfi.plots.error_estimate(model, right).set(title="Error of the subspace")
    figure.savefig(path, dpi=110)
