"""Time a fit over an interval or a box, beside a loop that solves the graph at every t.

    python -m experiments.benchmarks.over_interval --data DATA --out OUT [--only CASE ...]

The task is to filter one signal at many values of t, which are called queries. gfi's *job* is
`gfi.fit` over the range of t, JAX's compilation, and all the queries. It runs in a fresh process.

The *peer* is the fastest exact solver that meets the same tolerance (see experiments/peers.py). It
is timed on a sample of the queries before and after the job, and the faster time counts. The time
of the *loop* is the peer's time for one t, multiplied by the number of queries.

The time of one more query is measured after the job. No query can be faster than writing its n
numbers to new memory, so the table also compares it with NumPy's time for that. The true error d_F,
the Frobenius distance of the projectors, is measured at random t and at the corners of a box.

The script writes OUT/over_interval.md, with a row for each family and number of queries.
"""

import itertools
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from threadpoolctl import threadpool_limits

import gfi
from experiments import common, datasets, peers
from experiments.peers import LANCZOS, LAPACK, QDLDL, SUPERLU
from gfi._util.types import Box, FamilyFunction, Interval

REPEAT_BELOW_SECONDS = 4  # If the job's queries took less, the timing of a query is repeated once.


class Case(NamedTuple):
    """One family of the benchmark, and how it is fitted and checked.

    Attributes:
        build: takes the data folder and returns the family, a function from t to a matrix.
        peers: the names of the solvers that suit this graph.
        tol: the bound on d_F, for gfi and for the peer.
        k: the number of eigenpairs.
        interval: the range of t, or a range for each parameter. None means the family's own.
        query_counts: the numbers of queries. Each gives a job and a row of its own.
        num_checks: at how many random t the true error is measured.
        num_peer_runs: on how many runs of consecutive queries the peer is timed.
    """

    build: Callable[[Path], FamilyFunction]
    peers: tuple[str, ...]
    tol: float = 1e-3
    k: int = 8
    interval: Interval | Box | None = None
    query_counts: tuple[int, ...] = (1000,)
    num_checks: int = 50
    num_peer_runs: int = 20


def zones_case(count: int) -> Case:
    """The US roads in `count` zones, with the weight of each zone as a parameter."""
    return Case(
        partial(datasets.road_zones, count=count),
        (QDLDL,),
        interval=[(0.3, 1)] * count,
        num_checks=30,
        num_peer_runs=5,
    )


def views_case(count: int) -> Case:
    """A sum of `count` graphs on the same digits, with the weight of each graph as a parameter."""
    return Case(
        partial(datasets.digit_views, count=count),
        (LANCZOS,),
        interval=[(0.2, 1)] * count,
        query_counts=(200,),
        num_checks=30,
    )


SMALL_GRAPH_PEERS = LAPACK, LANCZOS
CASES = {
    "roads": Case(
        datasets.roads, (QDLDL, SUPERLU), tol=1e-4, interval=(-1, 1), num_checks=12, num_peer_runs=5
    ),
    "csbm": Case(
        datasets.without_data(datasets.csbm, "combinatorial"), SMALL_GRAPH_PEERS, tol=1e-6
    ),
    "csbm-normalized": Case(
        datasets.without_data(datasets.csbm, "normalized"), SMALL_GRAPH_PEERS, tol=1e-6
    ),
    "kernel-10": Case(
        datasets.without_data(datasets.kernel_width), (LANCZOS,), tol=1e-4, k=10, num_checks=20
    ),
    "kernel-50": Case(
        datasets.without_data(datasets.kernel_width),
        (LANCZOS,),
        tol=1e-4,
        k=50,
        num_checks=10,
        num_peer_runs=6,
    ),
    "bitcoin": Case(datasets.bitcoin, (LANCZOS,), query_counts=(1000, 20_000)),
    "mathoverflow": Case(
        datasets.math_overflow, (LANCZOS,), query_counts=(1000, 20_000), num_peer_runs=12
    ),
    "school": Case(
        datasets.school, SMALL_GRAPH_PEERS, tol=1e-6, k=10, interval=datasets.SCHOOL_DAY
    ),
    "school-75": Case(
        datasets.small_school, SMALL_GRAPH_PEERS, tol=1e-6, interval=datasets.SCHOOL_DAY
    ),
    "traffic": Case(partial(datasets.traffic, centred=False), SMALL_GRAPH_PEERS),
    "traffic-centred": Case(partial(datasets.traffic, centred=True), SMALL_GRAPH_PEERS),
    "england": Case(datasets.england, SMALL_GRAPH_PEERS, tol=1e-6),
    "cora": Case(datasets.cora_graphs, (LANCZOS, QDLDL), k=10),
    "zones-4": zones_case(4),
    "zones-6": zones_case(6),
    "region": Case(
        datasets.road_region, (QDLDL,), interval=datasets.REGION_BOX, num_checks=30, num_peer_runs=5
    ),
    **{f"views-{count}": views_case(count) for count in (2, 4, 6)},
    "blocks": Case(
        datasets.without_data(datasets.block_model, 10**5),
        (LANCZOS,),
        interval=(-1, 1),
        num_checks=3,
        num_peer_runs=3,
    ),
    "grid": Case(
        datasets.without_data(datasets.grid, 10**6),
        (SUPERLU,),
        interval=(-1, 1),
        num_checks=1,
        num_peer_runs=1,
    ),
}
SMALL_CASES = {
    "small grid": Case(
        datasets.without_data(datasets.grid, 20),
        (LAPACK, LANCZOS, QDLDL, SUPERLU),
        k=3,
        interval=(-1, 1),
        query_counts=(20,),
        num_checks=2,
        num_peer_runs=2,
    )
}


def run_job(case: Case, data: Path, num_queries: int, checks: np.ndarray) -> dict:
    """Fit, and filter at `num_queries` values of t. This runs in a fresh process.

    Returns:
        The measurements by name, and as "bases" the model's eigenvectors at the points `checks`.
    """
    family = case.build(data)
    interval = case.interval or family.interval
    t = common.query_points(interval, num_queries)
    jax.devices()  # Starting JAX counts as part of its import, and not of the job.
    model, fit_seconds = common.timed(
        gfi.fit, family, case.k, interval, tol=case.tol, num_queries=num_queries
    )
    signal = np.random.default_rng(0).standard_normal(model.n)
    _, sweep_seconds = common.timed(common.filter_at_each, model, t, signal)
    peak_gib = common.peak_gib()

    # Further queries are timed on one chunk of values that is spread over the job's.
    chunk = t[:: max(1, num_queries // 1000)][: common.chunk_size(model.n)]
    repeats = 2 if sweep_seconds < REPEAT_BELOW_SECONDS else 1
    chunk_seconds = min(
        common.timed(common.filter_at_each, model, chunk, signal)[1] for _ in range(repeats)
    )
    write_seconds = common.median_time(np.ones, (len(chunk), model.n), repeats=3)
    return {
        "job_seconds": fit_seconds + sweep_seconds,
        "fit_seconds": fit_seconds,
        "query_seconds": chunk_seconds / len(chunk),
        "write_seconds": write_seconds / len(chunk),
        "peak_gib": peak_gib,
        "megabytes": common.model_megabytes(model),
        "converged": model.converged,
        "solves": model.num_solves,
        "bases": np.stack([gfi.spectrum(model, point).vectors for point in checks]),
    }


def break_even(job: dict, num_queries: int, peer_seconds: float) -> str:
    """The number of queries at which gfi's job would take as long as the loop, or "never"."""
    saved_per_query = peer_seconds - job["query_seconds"]
    if saved_per_query <= 0:
        return "never"
    # The fixed cost is the fit and the compilation. Noise must not make it less than the fit.
    fixed_seconds = max(job["job_seconds"] - num_queries * job["query_seconds"], job["fit_seconds"])
    return f"{fixed_seconds / saved_per_query:,.0f}"


def compare(name: str, case: Case, data: Path) -> list[common.Row]:
    """Time gfi and the peer on one family. Return a row for each number of queries."""
    family = case.build(data)
    interval = case.interval or family.interval
    low, high = np.transpose(interval)
    checks = np.random.default_rng(0).uniform(low, high, (case.num_checks, *np.shape(low)))
    if np.ndim(low):  # A box is also checked at its corners.
        checks = np.r_[checks, list(itertools.product(*interval))]
    with threadpool_limits(1):
        exact = common.exact_bases(family, case.k, checks)
    rows = []
    for count in case.query_counts:
        t = common.query_points(interval, count)
        sample = peers.sample_loop(family, case.k, t, case.num_peer_runs)
        peer = peers.fastest(case.peers, sample, case.tol)
        job = common.in_fresh_process(run_job, case, data, count, checks)
        peer = peers.time_again(peer, sample)
        loop_seconds, query_seconds = count * peer.seconds, job["query_seconds"]
        row = {
            "family": name,
            "tol": f"{case.tol:.0e}",
            "queries": f"{count:,}",
            "converged": job["converged"],
            "gfi's eigensolves": job["solves"],
            "largest true d_F": f"{common.distances(job['bases'], exact).max():.0e}",
            "peer (fastest solver)": peer.name,
            "peer, one t (ms)": f"{1e3 * peer.seconds:,.1f}",
            "gfi query, one t (ms)": f"{1e3 * query_seconds:.3g}",
            "speed-up for one t (peer / query)": f"{peer.seconds / query_seconds:,.1f}",
            "query time / time to write its result": f"{query_seconds / job['write_seconds']:,.1f}",
            "gfi fit (s)": f"{job['fit_seconds']:.1f}",
            "gfi job, fit and all t (s)": f"{job['job_seconds']:.1f}",
            "peer's loop, all t (s)": f"{loop_seconds:,.1f}",
            "speed-up for all t (loop / job)": f"{loop_seconds / job['job_seconds']:.1f}",
            "model size (MB)": f"{job['megabytes']:,.0f}",
            "job's peak memory (GiB)": f"{job['peak_gib']:.1f}",
            "queries to break even": break_even(job, count, peer.seconds),
        }
        print(*row.values(), f"(peer's tolerance {peer.solver_tol:g})", flush=True)
        rows.append(row)
    return rows


def main() -> None:
    options = common.parse_arguments(__doc__, tuple(CASES))
    cases = SMALL_CASES if options.small else {name: CASES[name] for name in options.only}
    rows = [row for name, case in cases.items() for row in compare(name, case, options.data)]
    common.write_table(options.out / "over_interval.md", rows)


if __name__ == "__main__":
    main()
