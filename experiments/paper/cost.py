"""The cost of `gfi.paper`: a gradient in all edge weights, and a sweep over δ with `vmap`."""

from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import gfi
from experiments import common, datasets, peers
from experiments.benchmarks.over_interval import FACTORS
from experiments.paper import thresholds
from gfi import classification as steps
from gfi import paper

K, TOL = 8, 1e-6
STEP = 1e-4  # of the central difference
EAGER = 20  # values of δ on which the loop without jit is timed


def road_map(data: Path, small: bool) -> gfi.families.Family:
    return datasets.grid(80) if small else datasets.roads(data)[0]


def gradient_job(data: Path, small: bool) -> dict[str, float]:
    """The gradient of ‖H x‖² in every weight. Each timed call has new weights, as in a descent."""
    family = road_map(data, small)
    edges = np.column_stack(sp.triu(family.adjacency(0)).nonzero())
    n, rng = family(0).shape[0], np.random.default_rng(0)
    signal, change = rng.standard_normal(n), rng.standard_normal(len(edges))
    weights = [family.adjacency(t)[*edges.T] for t in np.linspace(-0.5, 0.5, 8)]

    def loss(weights: jax.Array, edges: jax.Array, solver: Any = paper.lowest) -> jax.Array:
        spectrum = solver(paper.laplacian(edges, weights, n), K)
        return (gfi.apply_filter(spectrum, signal, common.TAPS) ** 2).sum()

    both = jax.jit(jax.value_and_grad(loss))
    ((_, gradient), first), *others = (common.timed(both, each, edges) for each in weights)
    memory = common.peak_gib()
    ahead, behind = (
        loss(weights[0] + step * change, edges, gfi.lowest_eigenpairs) for step in (STEP, -STEP)
    )
    return {
        "first": first,
        "seconds": np.median([seconds for _, seconds in others]),
        "memory": memory,
        "error": abs(gradient @ change / ((ahead - behind) / (2 * STEP)) - 1),
    }


def gradient(options: Any) -> None:
    family = road_map(options.data, options.small)
    runs = peers.runs(np.linspace(-1, 1, 1000), 5)
    with threadpool_limits(1):
        exact = common.exact_bases(family, K, runs[:, -1])
        cold = common.median_time(gfi.lowest_eigenpairs, family(0), K)
    peer = peers.fastest(FACTORS, family, runs, exact, TOL)
    job = partial(gradient_job, options.data, options.small)
    found = job() if options.small else common.in_fresh_process(job)
    peer = peers.again(peer, family, runs, exact)
    seconds = found["seconds"]
    rows = [
        [name, f"{each:.2f}", f"{seconds / each:.1f}"]
        for name, each in {
            "value and gradient": seconds,
            "their first call, with compilation": found["first"],
            "gfi.lowest_eigenpairs": cold,
            peer.name: peer.seconds,
        }.items()
    ]
    common.write_table(
        options.out / "gradient.md",
        ["what", "seconds", "the gradient takes this many times as long"],
        rows,
    )
    print(
        f"peak memory {found['memory']:.2f} GiB; off a central difference by {found['error']:.0e}"
    )


def sweep_row(
    name: str, graph: datasets.Labelled, dimension: int, splits: int, deltas: int
) -> list:
    """Seconds for `deltas` values of δ and `splits` splits, after the fit."""
    adjacency, labels = graph
    k = round(len(labels) / 10)
    family = thresholds.graphs(adjacency, dimension, "combinatorial", k)
    grid = np.linspace(*family.sparse.interval, deltas)
    given = (
        thresholds.interpolated_spectra(family, k),
        thresholds.signs_of(labels),
        steps.draw_splits(labels, splits),
    )
    compiled = jax.jit(thresholds.classify_splits)

    def loop(function: Any, grid: np.ndarray) -> list:
        return [function(*given, delta) for delta in grid]

    swept, first = common.timed(thresholds.sweep, *given, grid)
    looped, first_loop = common.timed(loop, compiled, grid)
    vmapped = common.median_time(thresholds.sweep, *given, grid, repeats=3)
    jitted = common.median_time(loop, compiled, grid, repeats=3)
    eager = common.median_time(loop, thresholds.classify_splits, grid[:EAGER], repeats=1)
    eager *= deltas / len(grid[:EAGER])
    difference = abs(np.array(looped)[:, 0].T - swept.loss).max()
    times = (f"{each:.3g}" for each in (vmapped, jitted, eager, first, first_loop))
    return [name, splits, *times, f"{jitted / vmapped:.1f}", f"{difference:.0e}"]


def sweep(options: Any) -> None:
    if options.small:
        rows = [sweep_row("Karate", datasets.karate(), 2, 2, 3)]
    else:
        graphs = ("Karate", datasets.karate(), 2), ("MNIST", datasets.mnist(), 320)
        rows = [sweep_row(*graph, splits, 500) for graph in graphs for splits in (1, 50)]
    header = [
        "graph",
        "splits",
        "vmap (s)",
        "loop with jit (s)",
        "loop without jit (s)",
        "first vmap (s)",
        "first loop with jit (s)",
        "loop with jit / vmap",
        "largest difference in the loss",
    ]
    common.write_table(options.out / "sweep.md", header, rows)


def main() -> None:
    parts = {"gradient": gradient, "sweep": sweep}
    options = common.arguments(__doc__, tuple(parts))
    for name in options.only:
        parts[name](options)


if __name__ == "__main__":
    main()
