"""A fit over an interval or a box beside the fastest loop over an exact solver, in the same run.

A job is the fit, compilation and all queries, in a fresh process. The peer is timed on runs of
neighbouring queries before and after it, and the faster time counts. The limit of a query is the
time that NumPy takes to write n numbers to new memory.
"""

import itertools
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from threadpoolctl import threadpool_limits

import gfi
from experiments import common, datasets, peers

DENSE, KRYLOV, FACTORS = ("LAPACK", "Lanczos"), ("Lanczos",), ("ARPACK, qdldl", "ARPACK, SuperLU")


class Case(NamedTuple):
    build: Callable[[Path], Any]
    peers: tuple[str, ...]
    tol: float = 1e-3
    k: int = 8
    interval: Any = None  # by default the family's own
    queries: tuple[int, ...] = (1000,)
    checks: int = 50  # random t for the true error, beside the corners of a box
    timed: int = 20  # runs on which the peer is timed


def csbm(kind: str, _: Path) -> Any:
    return gfi.csbm.sample().family(kind)


def roads(root: Path) -> Any:
    return datasets.roads(root)[0]


def modelled(name: str, n: int, _: Path) -> Any:
    return getattr(datasets, name)(n)


def kernel_width(_: Path) -> Any:
    return datasets.kernel_width()


def zones(count: int) -> Case:
    return Case(
        partial(datasets.road_zones, count=count),
        FACTORS[:1],
        interval=[(0.3, 1)] * count,
        checks=30,
        timed=5,
    )


def views(count: int) -> Case:
    return Case(
        partial(datasets.digit_views, count=count),
        KRYLOV,
        interval=[(0.2, 1)] * count,
        queries=(200,),
        checks=30,
    )


CASES = {
    "roads": Case(roads, FACTORS, 1e-4, interval=(-1, 1), checks=12, timed=5),
    "csbm": Case(partial(csbm, "combinatorial"), DENSE, 1e-6),
    "csbm-normalized": Case(partial(csbm, "normalized"), DENSE, 1e-6),
    "kernel-10": Case(kernel_width, KRYLOV, 1e-4, 10, checks=20),
    "kernel-50": Case(kernel_width, KRYLOV, 1e-4, 50, checks=10, timed=6),
    "bitcoin": Case(datasets.bitcoin, KRYLOV, queries=(1000, 20_000), timed=20),
    "mathoverflow": Case(datasets.math_overflow, KRYLOV, queries=(1000, 20_000), timed=12),
    "school": Case(datasets.school, DENSE, 1e-6, 10, datasets.SCHOOL_DAY),
    "school-75": Case(datasets.small_school, DENSE, 1e-6, 8, datasets.SCHOOL_DAY),
    "traffic": Case(partial(datasets.traffic, centred=False), DENSE),
    "traffic-centred": Case(partial(datasets.traffic, centred=True), DENSE),
    "england": Case(datasets.england, DENSE, 1e-6),
    "cora": Case(datasets.cora_graphs, ("Lanczos", "ARPACK, qdldl"), k=10),
    "zones-4": zones(4),
    "zones-6": zones(6),
    "region": Case(
        datasets.road_region, FACTORS[:1], interval=datasets.SLOW_BOX, checks=30, timed=5
    ),
    **{f"views-{count}": views(count) for count in (2, 4, 6)},
    "blocks": Case(
        partial(modelled, "block_model", 10**5), KRYLOV, interval=(-1, 1), checks=3, timed=3
    ),
    "grid": Case(
        partial(modelled, "grid", 10**6), FACTORS[1:], interval=(-1, 1), checks=1, timed=1
    ),
}
SMALL = {
    "small grid": Case(
        partial(modelled, "grid", 20),
        DENSE + FACTORS,
        k=3,
        interval=(-1, 1),
        queries=(20,),
        checks=2,
        timed=2,
    )
}
HEADER = [
    "family",
    "queries",
    "converged",
    "solves",
    "true d_F",
    "peer",
    "peer (ms)",
    "query (ms)",
    "query, times faster",
    "query / limit",
    "fit (s)",
    "job (s)",
    "times faster",
    "model (MB)",
    "peak GiB",
    "breaks even at",
]


def job(case: Case, data: Path, queries: int, checks: np.ndarray) -> dict:
    """Fit, and filter at `queries` parameters."""
    family = case.build(data)
    interval = case.interval or family.interval
    t = common.parameters(interval, queries)
    jax.devices()  # starting JAX belongs to its import
    model, fit = common.timed(gfi.fit, family, case.k, interval, tol=case.tol, num_queries=queries)
    signal = np.random.default_rng(0).standard_normal(model.n)
    sweep = partial(common.sweep, model, signal=signal)
    seconds, memory = fit + common.timed(sweep, t)[1], common.peak_gib()
    again = t[:: max(1, queries // 1000)][: min(1000, 2**27 // model.n)]
    return {
        "job": seconds,
        "fit": fit,
        "query": min(common.timed(sweep, again)[1] for _ in range(1 + (seconds - fit < 4)))
        / len(again),
        "limit": common.median_time(np.ones, (len(again), model.n), repeats=3) / len(again),
        "memory": memory,
        "bytes": sum(leaf.nbytes for leaf in jax.tree.leaves(model)),
        "converged": model.converged,
        "solves": model.num_solves,
        "bases": np.stack([gfi.spectrum(model, point).vectors for point in checks]),
    }


def compare(name: str, case: Case, data: Path) -> list[list[Any]]:
    family = case.build(data)
    low, high = np.transpose(case.interval or family.interval)
    checks = np.random.default_rng(0).uniform(low, high, (case.checks, *np.shape(low)))
    if np.ndim(low):
        checks = np.r_[checks, list(itertools.product(*case.interval))]
    with threadpool_limits(1):
        exact = common.exact_bases(family, case.k, checks)
    rows = []
    for count in case.queries:
        runs = peers.runs(common.parameters(case.interval or family.interval, count), case.timed)
        ends = common.exact_bases(family, case.k, runs[:, -1])
        peer = peers.fastest(case.peers, family, runs, ends, case.tol)
        found = common.in_fresh_process(job, case, data, count, checks)
        peer = peers.again(peer, family, runs, ends)
        gain, fixed = peer.seconds - found["query"], found["job"] - count * found["query"]
        rows.append(
            [
                name,
                f"{count:,}",
                found["converged"],
                found["solves"],
                f"{common.distances(found['bases'], exact).max():.0e}",
                peer.name,
                f"{1e3 * peer.seconds:,.1f}",
                f"{1e3 * found['query']:.3g}",
                f"{peer.seconds / found['query']:,.1f}",
                f"{found['query'] / found['limit']:,.1f}",
                f"{found['fit']:.1f}",
                f"{found['job']:.1f}",
                f"{count * peer.seconds / found['job']:.1f}",
                f"{found['bytes'] / 1e6:,.0f}",
                f"{found['memory']:.1f}",
                f"{max(fixed, found['fit']) / gain:,.0f}" if gain > 0 else "never",
            ]
        )
        print(*rows[-1], f"(setting {peer.setting:g})", flush=True)
    return rows


def main() -> None:
    options = common.arguments(__doc__, tuple(CASES))
    cases = SMALL if options.small else {name: CASES[name] for name in options.only}
    rows = [row for name, case in cases.items() for row in compare(name, case, options.data)]
    common.write_table(options.out / "benchmark.md", HEADER, rows)


if __name__ == "__main__":
    main()
