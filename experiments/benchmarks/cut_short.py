"""The true error of a fit that runs out of time, on the Bitcoin OTC ratings."""

import numpy as np

import gfi
from experiments import common
from experiments.benchmarks.over_interval import CASES, SMALL

SECONDS = 1, 2, 4, 8
SMALL_SECONDS = 1e-9, 600  # On any machine, the first runs out and the second does not.
POINTS = 100
HEADER = [
    "max_seconds",
    "fit (s)",
    "converged",
    "solves",
    "median d_F",
    "90th percentile",
    "largest",
]


def main() -> None:
    options = common.arguments(__doc__)
    small = SMALL["small grid"], SMALL_SECONDS
    case, limits = small if options.small else (CASES["bitcoin"], SECONDS)
    family = case.build(options.data)
    interval = case.interval or family.interval
    points = np.random.default_rng(0).uniform(*interval, POINTS)
    exact = common.exact_bases(family, case.k, points)
    rows = []
    for limit in limits:
        model, seconds = common.timed(
            gfi.fit, family, case.k, interval, tol=case.tol, max_seconds=limit
        )
        errors = common.distances(gfi.spectrum(model, points).vectors, exact)
        sizes = [f"{size:.2g}" for size in np.quantile(errors, [0.5, 0.9, 1])]
        rows.append([limit, f"{seconds:.1f}", model.converged, model.num_solves, *sizes])
    common.write_table(options.out / "cut_short.md", HEADER, rows)


if __name__ == "__main__":
    main()
