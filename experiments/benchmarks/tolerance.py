"""Check that `gfi.fit` meets its tolerance, and compare it with the paper's method.

    python -m experiments.benchmarks.tolerance --data DATA --out OUT [--only PART ...]

Each family is fitted over an interval, and compared with exact solves at 100 random t (20 on the
roads) and around any crossing or event. The error d_F is the Frobenius distance between the two
projectors on the lowest k eigenvectors. It is set beside the model's own `gfi.error_estimate`, and
beside the error of the paper's Algorithm 1 with as many eigensolves, up to 1,000.

The part "csbm" is the paper's block model. "rough" has an exact crossing of eigenvalues, and
weights with a jump, a kink or a narrow bump. The other parts are data sets.

The script writes OUT/tolerance.md, with a row for each family and tolerance. Where a family has
several random seeds, a row shows the worst value of each column, and the median time.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import gfi
from experiments import common, datasets
from gfi._util.types import FamilyFunction

MAX_PAPER_NODES = 1000  # the most eigensolves that the paper's method is given

# The change in some edge weights, as a function of the distance x from the place of the event.
EVENTS = {
    "jump": lambda x: x > 0,
    "kink": abs,
    "bump of 1%": lambda x: max(0, 1 - (x / 0.01) ** 2) ** 3,
}


class Trial(NamedTuple):
    """The outcome of one fit. Each error is a d_F, and the largest over the values of t."""

    tol: float
    converged: bool
    solves: int
    frame_size: int  # the number of vectors in the model's reduced basis
    true_error: float
    estimated_error: float
    least_ratio: float  # of the estimate to the true error. Below 1, the estimate was too low.
    seconds: float
    paper_error: float


def run_trials(
    family: FamilyFunction,
    k: int,
    interval: tuple[float, float],
    tols: Sequence[float],
    *,
    num_random: int = 100,
    extra_points: Sequence[float] = (),
) -> list[Trial]:
    """Fit at each tolerance, and check at `num_random` random t and at the `extra_points`."""
    t = np.r_[np.random.default_rng(0).uniform(*interval, num_random), extra_points]
    exact, trials = common.exact_bases(family, k, t), []
    for tol in tols:
        model, seconds = common.timed(gfi.fit, family, k, interval, tol=tol)
        errors = common.distances(gfi.spectrum(model, t).vectors, exact)
        estimates = np.asarray(gfi.error_estimate(model, t))
        nodes = gfi.chebyshev.nodes(min(model.num_solves, MAX_PAPER_NODES), interval)
        paper_bases = gfi.grassmann.interpolate(nodes, common.exact_bases(family, k, nodes), t)
        trial = Trial(
            tol=tol,
            converged=model.converged,
            solves=model.num_solves,
            frame_size=model.frame_size,
            true_error=errors.max(),
            estimated_error=estimates.max(),
            least_ratio=(estimates / np.maximum(errors, 1e-16)).min(),
            seconds=seconds,
            paper_error=common.distances(paper_bases, exact).max(),
        )
        trials.append(trial)
    return trials


def summarize(name: str, *trials_by_seed: list[Trial]) -> list[common.Row]:
    """A row for each tolerance, with the worst values among the seeds. Each row is also printed."""
    rows = []
    for trials in zip(*trials_by_seed):
        row = {
            "family": name,
            "tol": f"{trials[0].tol:.0e}",
            "fits that converged": f"{sum(trial.converged for trial in trials)} of {len(trials)}",
            "eigensolves": f"{max(trial.solves for trial in trials):,}",
            "frame size (vectors)": max(trial.frame_size for trial in trials),
            "largest true d_F": f"{max(trial.true_error for trial in trials):.0e}",
            "largest estimated d_F": f"{max(trial.estimated_error for trial in trials):.0e}",
            "least estimated / true d_F": f"{min(trial.least_ratio for trial in trials):.1f}",
            "fit (s)": f"{np.median([trial.seconds for trial in trials]):.1f}",
            "paper's method, largest d_F": f"{max(trial.paper_error for trial in trials):.0e}",
        }
        print(*row.values(), flush=True)
        rows.append(row)
    return rows


def crossing_grid(side: int) -> FamilyFunction:
    """A square grid whose two directions trade weight. Eigenvalues 2 and 3 cross at t = 0.123."""
    path = gfi.graphs.laplacian(sp.eye_array(side, k=1) + sp.eye_array(side, k=-1))
    identity = sp.eye_array(side)
    down, across = sp.kron(path, identity, "csr"), sp.kron(identity, path, "csr")
    return lambda t: down + across + (t - 0.123) / 2 * (down - across)


def run_event_trials(event: Callable[[float], float], n: int, seed: int) -> list[Trial]:
    """Fit a block model on n vertices, in which `event` changes a third of the weights."""
    rng = np.random.default_rng(seed)
    graph = gfi.csbm.sample((n // 3, 2 * n // 3), p=30 / n, q=15 / n, seed=seed)
    edges = np.column_stack(sp.triu(graph.adjacency).nonzero())
    place = rng.uniform(-0.95, 0.95)
    slopes = rng.random(len(edges))
    affected = rng.random(len(edges)) < 1 / 3
    family = gfi.families.weighted_edges(
        edges, lambda t: 1 + 0.3 * slopes * t + affected * event(t - place)
    )
    around_event = place + np.linspace(-0.012, 0.012, 24)
    return run_trials(family, 4, (-1, 1), [1e-6], extra_points=around_event)


def csbm_rows() -> list[common.Row]:
    """The rows for three draws of the paper's block model, with each kind of Laplacian."""
    rows = []
    for kind in ("combinatorial", "normalized"):
        families = (gfi.csbm.sample(seed=seed).family(kind) for seed in range(3))
        trials = [run_trials(family, 8, (-1, 1), (1e-3, 1e-6, 1e-8)) for family in families]
        rows += summarize(f"CSBM, {kind}", *trials)
    return rows


def rough_rows(small: bool) -> list[common.Row]:
    """The rows for the exact crossing and for each of the `EVENTS`."""
    if small:  # Each further fit would add a second, even on a tiny graph.
        side, n, events, seeds = 4, 36, ["jump"], [0]
    else:
        side, n, events, seeds = 20, 300, list(EVENTS), range(3)
    trials = run_trials(crossing_grid(side), 2, (-1, 1), [1e-8], extra_points=[0.1229, 0.1231])
    rows = summarize("exact crossing", trials)
    for name in events:
        rows += summarize(name, *(run_event_trials(EVENTS[name], n, seed) for seed in seeds))
    return rows


def main() -> None:
    options = common.parse_arguments(__doc__, ("csbm", "rough", "roads", "school", "traffic"))
    parts, rows = ["rough"] if options.small else options.only, []
    threadpool_limits(1)
    if "csbm" in parts:
        rows += csbm_rows()
    if "rough" in parts:
        rows += rough_rows(options.small)
    if "roads" in parts:
        trials = run_trials(datasets.roads(options.data), 8, (-1, 1), (1e-4, 1e-6), num_random=20)
        rows += summarize("US roads", trials)
    if "school" in parts:
        trials = run_trials(datasets.school(options.data), 10, datasets.SCHOOL_DAY, [1e-6])
        rows += summarize("school", trials)
    if "traffic" in parts:
        for name, centred in ("LA traffic", False), ("LA traffic, centred", True):
            family = datasets.traffic(options.data, centred)
            rows += summarize(name, run_trials(family, 8, family.interval, [1e-3]))
    common.write_table(options.out / "tolerance.md", rows)


if __name__ == "__main__":
    main()
