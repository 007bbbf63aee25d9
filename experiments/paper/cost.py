"""Time two uses of `gfi.paper`: a gradient in all edge weights, and a sweep over a threshold δ.

    python -m experiments.paper.cost --data DATA --out OUT [--only PART ...]

The parts, and what each writes in OUT:

  gradient  cost_gradient.md: the time for ‖H x‖² and its gradient in every edge weight of the US
            roads, where H is the low-pass filter and x a signal. It is set beside the time of one
            eigensolve, by gfi and by the fastest exact solver (see experiments/peers.py). The peak
            memory and the gradient's distance from a central difference are printed.
  sweep     cost_sweep.md: the time to run the paper's classifier (see thresholds.py) at 500 values
            of δ, with `vmap` and with a Python loop. The fit is not counted.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import gfi
from experiments import common, datasets, peers
from experiments.paper import thresholds
from gfi import classification, paper

K = 8
PEER_TOL = 1e-6  # the Frobenius distance from the true projector that the fastest solver must meet
DIFFERENCE_STEP = 1e-4
DELTAS_WITHOUT_JIT = 20  # The loop without jit is slow, so it is timed on this many and scaled up.


def road_family(data: Path, small: bool) -> gfi.families.Family:
    """The US roads, or for --small a grid."""
    return datasets.grid(80) if small else datasets.roads(data)


def measure_gradient(data: Path, small: bool) -> dict[str, float]:
    """Time the gradient of ‖H x‖², and check it. Each call has new weights, as in a descent."""
    family = road_family(data, small)
    edges = np.column_stack(sp.triu(family.adjacency(0)).nonzero())
    n, rng = family(0).shape[0], np.random.default_rng(0)
    signal, direction = rng.standard_normal(n), rng.standard_normal(len(edges))
    weight_sets = [family.adjacency(t)[*edges.T] for t in np.linspace(-0.5, 0.5, 8)]

    def loss(weights: jax.Array, edges: jax.Array, solver: Callable = paper.lowest) -> jax.Array:
        spectrum = solver(paper.laplacian(edges, weights, n), K)
        return (gfi.apply_filter(spectrum, signal, common.TAPS) ** 2).sum()

    value_and_gradient = jax.jit(jax.value_and_grad(loss))
    first_call, *later_calls = (
        common.timed(value_and_gradient, weights, edges) for weights in weight_sets
    )
    (_, gradient), first_seconds = first_call
    peak_gib = common.peak_gib()
    ahead, behind = (
        loss(weight_sets[0] + step * direction, edges, gfi.lowest_eigenpairs)
        for step in (DIFFERENCE_STEP, -DIFFERENCE_STEP)
    )
    central_difference = (ahead - behind) / (2 * DIFFERENCE_STEP)
    return {
        "first_seconds": first_seconds,
        "median_seconds": np.median([seconds for _, seconds in later_calls]),
        "peak_gib": peak_gib,
        "relative_error": abs(gradient @ direction / central_difference - 1),
    }


def time_gradient(data: Path, out: Path, small: bool) -> None:
    """Time the gradient in a fresh process, and single eigensolves in this one."""
    family = road_family(data, small)
    with threadpool_limits(1):
        sample = peers.sample_loop(family, K, np.linspace(-1, 1, 1000), 5)
        solve_seconds = common.median_time(gfi.lowest_eigenpairs, family(0), K)
    peer = peers.fastest((peers.QDLDL, peers.SUPERLU), sample, PEER_TOL)
    job = partial(measure_gradient, data, small)
    gradient = job() if small else common.in_fresh_process(job)
    peer = peers.time_again(peer, sample)
    times = {
        f"one solve by the fastest solver ({peer.name})": peer.seconds,
        "one solve by `gfi.lowest_eigenpairs`": solve_seconds,
        "value and gradient": gradient["median_seconds"],
        "their first call, with compilation": gradient["first_seconds"],
    }
    rows = [
        {
            "computation": name,
            "time (s)": f"{seconds:.2f}",
            "time, as a multiple of the fastest solve": f"{seconds / peer.seconds:.1f}",
        }
        for name, seconds in times.items()
    ]
    common.write_table(out / "cost_gradient.md", rows)
    print(
        f"peak memory {gradient['peak_gib']:.2f} GiB; the gradient differs from a central "
        f"difference by {gradient['relative_error']:.0e}"
    )


def measure_sweep(
    name: str, graph: datasets.LabelledGraph, *, dimension: int, num_splits: int, num_deltas: int
) -> common.Row:
    """Time the classifier over all δ and splits in three ways, and return a row of the table.

    `dimension` is that of the embedding from which the graphs G(δ) are built.
    """
    adjacency, labels = graph
    k = round(len(labels) / 10)
    family = thresholds.build_graphs(adjacency, dimension, "combinatorial", k)
    deltas = np.linspace(*family.sparse.interval, num_deltas)
    problem = (
        thresholds.interpolated_spectra(family, k),
        thresholds.signs_of(labels),
        classification.draw_splits(labels, num_splits),
    )
    jitted = jax.jit(thresholds.classify_splits)

    def loop(classify: Callable, deltas: np.ndarray) -> list:
        return [classify(*problem, delta) for delta in deltas]

    by_vmap, first_vmap_seconds = common.timed(thresholds.sweep, *problem, deltas)
    by_loop, first_loop_seconds = common.timed(loop, jitted, deltas)
    vmap_seconds = common.median_time(thresholds.sweep, *problem, deltas, repeats=3)
    loop_seconds = common.median_time(loop, jitted, deltas, repeats=3)
    some_deltas = deltas[:DELTAS_WITHOUT_JIT]
    unjitted_seconds = common.median_time(loop, thresholds.classify_splits, some_deltas, repeats=1)
    unjitted_seconds *= num_deltas / len(some_deltas)
    loop_losses = np.array([loss for loss, _ in by_loop]).T
    return {
        "graph": name,
        "splits": num_splits,
        "jitted vmap (s)": f"{vmap_seconds:.3g}",
        "loop with jit (s)": f"{loop_seconds:.3g}",
        "loop without jit (s)": f"{unjitted_seconds:.3g}",
        "jitted vmap, with compilation (s)": f"{first_vmap_seconds:.3g}",
        "loop with jit, with compilation (s)": f"{first_loop_seconds:.3g}",
        "speed-up of vmap (loop with jit / vmap)": f"{loop_seconds / vmap_seconds:.1f}",
        "largest difference of their losses": f"{abs(loop_losses - by_vmap.loss).max():.0e}",
    }


def time_sweeps(out: Path, small: bool) -> None:
    """Time the sweep on a tiny graph and on a larger one, each with 1 split and with 50."""
    if small:
        rows = [measure_sweep("Karate", datasets.karate(), dimension=2, num_splits=2, num_deltas=3)]
    else:
        graphs = ("Karate", datasets.karate(), 2), ("MNIST", datasets.mnist(), 320)
        rows = [
            measure_sweep(name, graph, dimension=dimension, num_splits=num_splits, num_deltas=500)
            for name, graph, dimension in graphs
            for num_splits in (1, 50)
        ]
    common.write_table(out / "cost_sweep.md", rows)


def main() -> None:
    options = common.parse_arguments(__doc__, ("gradient", "sweep"))
    for part in options.only:
        if part == "gradient":
            time_gradient(options.data, options.out, options.small)
        else:
            time_sweeps(options.out, options.small)


if __name__ == "__main__":
    main()
