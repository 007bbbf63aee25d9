"""Time a fit at given points, beside a loop that solves the graph at each of those points.

    python -m experiments.benchmarks.at_points --data DATA --out OUT [--only CASE ...]

The task is to filter one signal at each of 25, 100 or 1,000 given values of t. gfi's *job* is
`gfi.fit(family, k, at=t)`, JAX's compilation, and the filtering. It runs in a fresh process.

The *peer* is the fastest exact solver that meets the same tolerance (see experiments/peers.py). It
is timed on a sample of the points before and after the job, and the faster time counts. The time of
the *loop* is the peer's time for one t, multiplied by the number of points. The true error d_F, the
Frobenius distance of the projectors, is measured at up to 20 of the points.

gfi's target is a job that takes at most 1.15 times as long as the loop, plus 1.5 seconds.

The script writes OUT/at_points.md, with a row for each family and number of points.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import gfi
from experiments import common, datasets, peers
from experiments.peers import LANCZOS, LAPACK, QDLDL
from gfi._util.types import Box, FamilyFunction, Interval

# The target that README.md states: a job takes at most this multiple of the loop's time, plus these
# seconds.
TARGET_FACTOR, TARGET_EXTRA_SECONDS = 1.15, 1.5


class Case(NamedTuple):
    """One family of the benchmark, and how it is fitted and checked.

    Attributes:
        build: takes the data folder and returns the family, a function from t to a matrix.
        peers: the names of the solvers that suit this graph.
        tol: the bound on d_F, for gfi and for the peer.
        k: the number of eigenpairs.
        interval: the range of the points, or one for each parameter. None means the family's own.
        point_counts: the numbers of points. Each gives a job and a row of its own.
        num_peer_runs: on how many runs of consecutive points the peer is timed. The true errors of
            the peer and of gfi are measured at the last point of each run.
    """

    build: Callable[[Path], FamilyFunction]
    peers: tuple[str, ...]
    tol: float = 1e-3
    k: int = 8
    interval: Interval | Box | None = None
    point_counts: tuple[int, ...] = (25, 100, 1000)
    num_peer_runs: int = 20


CASES = {
    "bitcoin": Case(datasets.bitcoin, (LANCZOS,)),
    "mathoverflow": Case(datasets.math_overflow, (LANCZOS,), num_peer_runs=12),
    "school": Case(
        datasets.school, (LAPACK, LANCZOS), tol=1e-6, k=10, interval=datasets.SCHOOL_DAY
    ),
    "england": Case(datasets.england, (LAPACK, LANCZOS), tol=1e-6),
    "traffic": Case(partial(datasets.traffic, centred=False), (LAPACK, LANCZOS)),
    "cora": Case(datasets.cora_graphs, (LANCZOS, QDLDL), k=10),
    "roads": Case(datasets.roads, (QDLDL,), tol=1e-4, interval=(-1, 1), num_peer_runs=5),
    "views": Case(partial(datasets.digit_views, count=4), (LANCZOS,), interval=[(0.2, 1)] * 4),
    "heart": Case(datasets.heart, (QDLDL,), k=16),
    "samba": Case(datasets.samba, (QDLDL,), k=16, num_peer_runs=10),
}
SMALL_CASES = {
    "small grid": Case(
        datasets.without_data(datasets.grid, 20),
        (LANCZOS,),
        k=3,
        interval=(-1, 1),
        point_counts=(8,),
        num_peer_runs=2,
    )
}


def run_job(case: Case, data: Path, t: np.ndarray, checks: np.ndarray) -> dict:
    """Fit at the points `t`, and filter a signal at each. This runs in a fresh process.

    Returns:
        The measurements by name, and as "bases" the model's eigenvectors at the points `checks`.
    """
    family = case.build(data)
    jax.devices()  # Starting JAX counts as part of its import, and not of the job.
    model, fit_seconds = common.timed(gfi.fit, family, case.k, case.interval, at=t, tol=case.tol)
    signal = np.random.default_rng(0).standard_normal(model.n)
    _, sweep_seconds = common.timed(common.filter_at_each, model, t, signal)
    return {
        "job_seconds": fit_seconds + sweep_seconds,
        "fit_seconds": fit_seconds,
        "peak_gib": common.peak_gib(),
        "megabytes": common.model_megabytes(model),
        "converged": model.converged,
        "solves": model.num_solves,
        "bases": np.asarray(gfi.spectrum(model, checks).vectors),
    }


def compare(name: str, case: Case, data: Path) -> list[common.Row]:
    """Time gfi and the peer on one family. Return a row for each number of points."""
    family, rows = case.build(data), []
    for count in case.point_counts:
        t = common.query_points(case.interval or family.interval, count)
        sample = peers.sample_loop(family, case.k, t, case.num_peer_runs)
        peer = peers.fastest(case.peers, sample, case.tol)
        job = common.in_fresh_process(run_job, case, data, t, sample.runs[:, -1])
        peer = peers.time_again(peer, sample)
        loop_seconds = count * peer.seconds
        target_seconds = TARGET_FACTOR * loop_seconds + TARGET_EXTRA_SECONDS
        row = {
            "family": name,
            "tol": f"{case.tol:.0e}",
            "points": f"{count:,}",
            "converged": job["converged"],
            "gfi's eigensolves": job["solves"],
            "largest true d_F": f"{common.distances(job['bases'], sample.exact).max():.0e}",
            "peer (fastest solver)": peer.name,
            "peer, one t (ms)": f"{1e3 * peer.seconds:,.1f}",
            "peer's loop, all t (s)": f"{loop_seconds:.2f}",
            "target for gfi's job (s)": f"{target_seconds:.1f}",
            "gfi job, fit and all t (s)": f"{job['job_seconds']:.1f}",
            "speed-up for all t (loop / job)": f"{loop_seconds / job['job_seconds']:.2f}",
            "model size (MB)": f"{job['megabytes']:,.0f}",
            "job's peak memory (GiB)": f"{job['peak_gib']:.1f}",
        }
        details = f"(fit {job['fit_seconds']:.1f} s, peer's tolerance {peer.solver_tol:g})"
        print(*row.values(), details, flush=True)
        rows.append(row)
    return rows


def main() -> None:
    options = common.parse_arguments(__doc__, tuple(CASES))
    cases = SMALL_CASES if options.small else {name: CASES[name] for name in options.only}
    rows = [row for name, case in cases.items() for row in compare(name, case, options.data)]
    common.write_table(options.out / "at_points.md", rows)


if __name__ == "__main__":
    main()
