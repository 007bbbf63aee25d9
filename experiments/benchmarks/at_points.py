"""Filtered signals at given points: `gfi.fit(…, at=t)` beside the fastest loop, in the same run.

A job is the fit, compilation and one filtered signal for each point, in a fresh process.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import gfi
from experiments import common, datasets, peers
from experiments.benchmarks.over_interval import DENSE, FACTORS, KRYLOV, modelled, roads

COUNTS = 25, 100, 1000
SLOWER, STARTUP = 1.15, 1.5  # a job is allowed this multiple of the loop's time, plus seconds


class Case(NamedTuple):
    build: Callable[[Path], Any]
    peers: tuple[str, ...]
    tol: float = 1e-3
    k: int = 8
    span: Any = None  # the range of the points, by default the family's interval
    counts: tuple[int, ...] = COUNTS
    checks: int = 20  # points at which the true error is measured, and the peer's setting chosen


CASES = {
    "bitcoin": Case(datasets.bitcoin, KRYLOV),
    "mathoverflow": Case(datasets.math_overflow, KRYLOV, checks=12),
    "school": Case(datasets.school, DENSE, 1e-6, 10, datasets.SCHOOL_DAY),
    "england": Case(datasets.england, DENSE, 1e-6),
    "traffic": Case(partial(datasets.traffic, centred=False), DENSE),
    "cora": Case(datasets.cora_graphs, KRYLOV + FACTORS[:1], k=10),
    "roads": Case(roads, FACTORS[:1], 1e-4, span=(-1, 1), checks=5),
    "views": Case(partial(datasets.digit_views, count=4), KRYLOV, span=[(0.2, 1)] * 4),
    "heart": Case(datasets.heart, FACTORS[:1], k=16),
    "samba": Case(datasets.samba, FACTORS[:1], k=16, checks=10),
}
SMALL = {
    "small grid": Case(
        partial(modelled, "grid", 20), KRYLOV, k=3, span=(-1, 1), counts=(8,), checks=2
    )
}
HEADER = [
    "family",
    "points",
    "converged",
    "solves",
    "true d_F",
    "peer",
    "loop (s)",
    "allowed (s)",
    "gfi (s)",
    "times faster",
    "model (MB)",
    "peak GiB",
]


def job(case: Case, data: Path, t: np.ndarray, checks: np.ndarray) -> dict:
    """Fit at `t`, and filter at each of those points."""
    family = case.build(data)
    jax.devices()  # starting JAX belongs to its import
    model, fit = common.timed(gfi.fit, family, case.k, case.span, at=t, tol=case.tol)
    signal = np.random.default_rng(0).standard_normal(model.n)
    return {
        "job": fit + common.timed(common.sweep, model, t, signal)[1],
        "fit": fit,
        "memory": common.peak_gib(),
        "bytes": sum(leaf.nbytes for leaf in jax.tree.leaves(model)),
        "converged": model.converged,
        "solves": model.num_solves,
        "bases": np.asarray(gfi.spectrum(model, checks).vectors),
    }


def compare(name: str, case: Case, data: Path, family: Any, count: int) -> list[Any]:
    t = common.parameters(case.span or family.interval, count)
    runs = peers.runs(t, case.checks)
    exact = common.exact_bases(family, case.k, runs[:, -1])
    peer = peers.fastest(case.peers, family, runs, exact, case.tol)
    found = common.in_fresh_process(job, case, data, t, runs[:, -1])
    peer = peers.again(peer, family, runs, exact)
    loop = count * peer.seconds
    row = [
        name,
        f"{count:,}",
        found["converged"],
        found["solves"],
        f"{common.distances(found['bases'], exact).max():.0e}",
        peer.name,
        f"{loop:.2f}",
        f"{SLOWER * loop + STARTUP:.1f}",
        f"{found['job']:.1f}",
        f"{loop / found['job']:.2f}",
        f"{found['bytes'] / 1e6:,.0f}",
        f"{found['memory']:.1f}",
    ]
    print(*row, f"(fit {found['fit']:.1f} s, setting {peer.setting:g})", flush=True)
    return row


def main() -> None:
    options, rows = common.arguments(__doc__, tuple(CASES)), []
    cases = SMALL if options.small else {name: CASES[name] for name in options.only}
    for name, case in cases.items():
        family = case.build(options.data)
        rows += [compare(name, case, options.data, family, count) for count in case.counts]
    common.write_table(options.out / "benchmark_points.md", HEADER, rows)


if __name__ == "__main__":
    main()
