"""Whether `fit` meets its tolerance, with the paper's method at as many solves beside it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import gfi
from experiments import common, datasets

MOST = 1000  # anchors that the paper's method is given
EVENTS = {
    "jump": lambda x: x > 0,
    "kink": abs,
    "bump of 1%": lambda x: max(0, 1 - (x / 0.01) ** 2) ** 3,
}
HEADER = [
    "family",
    "tol",
    "converged",
    "solves",
    "frame",
    "true d_F",
    "estimate",
    "least estimate / true",
    "fit (s)",
    "paper's d_F",
]


def trials(
    family: Callable[[float], Any],
    k: int,
    interval: tuple[float, float],
    tols: Sequence[float],
    count: int = 100,
    also: Sequence[float] = (),
) -> list[tuple]:
    """For each tolerance, the numbers of one row."""
    t = np.r_[np.random.default_rng(0).uniform(*interval, count), also]
    exact, found = common.exact_bases(family, k, t), []
    for tol in tols:
        model, seconds = common.timed(gfi.fit, family, k, interval, tol=tol)
        error = common.distances(gfi.spectrum(model, t).vectors, exact)
        estimate = np.asarray(gfi.error_estimate(model, t))
        nodes = gfi.chebyshev.nodes(min(model.num_solves, MOST), interval)
        paper = gfi.grassmann.interpolate(nodes, common.exact_bases(family, k, nodes), t)
        ratio = (estimate / np.maximum(error, 1e-16)).min()
        found.append(
            (
                model.converged,
                model.num_solves,
                model.frame_size,
                error.max(),
                estimate.max(),
                ratio,
                seconds,
                common.distances(paper, exact).max(),
            )
        )
    return found


def rows(name: str, tols: Sequence[float], runs: list[list[tuple]]) -> list[list[str]]:
    """The worst of several runs, for each tolerance."""
    table = []
    for tol, group in zip(tols, zip(*runs)):
        converged, solves, frame, error, estimate, ratio, seconds, paper = zip(*group)
        table.append(
            [
                name,
                f"{tol:.0e}",
                f"{sum(converged)} of {len(group)}",
                f"{max(solves):,}",
                max(frame),
                f"{max(error):.0e}",
                f"{max(estimate):.0e}",
                f"{min(ratio):.1f}",
                f"{np.median(seconds):.1f}",
                f"{max(paper):.0e}",
            ]
        )
        print(*table[-1], flush=True)
    return table


def crossing(side: int) -> Callable[[float], Any]:
    """A square grid whose two directions trade weight at t = 0.123."""
    path = gfi.graphs.laplacian(sp.eye_array(side, k=1) + sp.eye_array(side, k=-1))
    identity = sp.eye_array(side)
    down, across = sp.kron(path, identity, "csr"), sp.kron(identity, path, "csr")
    return lambda t: down + across + (t - 0.123) / 2 * (down - across)


def rough(event: Callable[[float], float], n: int, seed: int) -> list[tuple]:
    """A CSBM on n vertices, in which a third of the weights change at a random place."""
    rng = np.random.default_rng(seed)
    graph = gfi.csbm.sample((n // 3, 2 * n // 3), p=30 / n, q=15 / n, seed=seed)
    edges = np.column_stack(sp.triu(graph.adjacency).nonzero())
    place, slope, touched = (
        rng.uniform(-0.95, 0.95),
        rng.random(len(edges)),
        rng.random(len(edges)) < 1 / 3,
    )
    family = gfi.families.weighted_edges(
        edges, lambda t: 1 + 0.3 * slope * t + touched * event(t - place)
    )
    return trials(family, 4, (-1, 1), [1e-6], also=place + np.linspace(-0.012, 0.012, 24))


def main() -> None:
    options = common.arguments(__doc__, ("csbm", "rough", "roads", "school", "traffic"))
    table, side, n, events, seeds = [], 20, 300, list(EVENTS), range(3)
    if options.small:  # Each further fit would add a second, even on a tiny graph.
        options.only, side, n, events, seeds = ["rough"], 4, 36, ["jump"], [0]
    threadpool_limits(1)
    if "csbm" in options.only:
        tols = (1e-3, 1e-6, 1e-8)
        for kind in ("combinatorial", "normalized"):
            runs = [
                trials(gfi.csbm.sample(seed=seed).family(kind), 8, (-1, 1), tols)
                for seed in range(3)
            ]
            table += rows(f"CSBM, {kind}", tols, runs)
    if "rough" in options.only:
        table += rows(
            "exact crossing",
            [1e-8],
            [trials(crossing(side), 2, (-1, 1), [1e-8], also=[0.1229, 0.1231])],
        )
        for name in events:
            table += rows(name, [1e-6], [rough(EVENTS[name], n, seed) for seed in seeds])
    if "roads" in options.only:
        tols = (1e-4, 1e-6)
        table += rows(
            "US roads", tols, [trials(datasets.roads(options.data)[0], 8, (-1, 1), tols, 20)]
        )
    if "school" in options.only:
        table += rows(
            "school",
            [1e-6],
            [trials(datasets.school(options.data), 10, datasets.SCHOOL_DAY, [1e-6])],
        )
    if "traffic" in options.only:
        for centred in (False, True):
            family, name = (
                datasets.traffic(options.data, centred),
                "LA traffic" + ", centred" * centred,
            )
            table += rows(name, [1e-3], [trials(family, 8, family.interval, [1e-3])])
    common.write_table(options.out / "tolerance.md", HEADER, table)


if __name__ == "__main__":
    main()
