"""Measure the true error of a fit that runs out of time.

    python -m experiments.benchmarks.cut_short --data DATA --out OUT

The graph of the Bitcoin OTC ratings is fitted over its interval with a `max_seconds` of 1, 2, 4 and
8, all of which are too short. Each model is compared with exact solves at 100 random t. The error
d_F is the Frobenius distance between the two projectors on the lowest k eigenvectors.

The script writes OUT/cut_short.md, with a row for each time limit.
"""

import numpy as np

import gfi
from experiments import common
from experiments.benchmarks.over_interval import CASES, SMALL_CASES

TIME_LIMITS = 1, 2, 4, 8  # seconds
SMALL_TIME_LIMITS = 1e-9, 600  # On any machine, the first runs out and the second does not.
NUM_POINTS = 100


def main() -> None:
    options = common.parse_arguments(__doc__)
    if options.small:
        case, time_limits = SMALL_CASES["small grid"], SMALL_TIME_LIMITS
    else:
        case, time_limits = CASES["bitcoin"], TIME_LIMITS
    family = case.build(options.data)
    interval = case.interval or family.interval
    points = np.random.default_rng(0).uniform(*interval, NUM_POINTS)
    exact = common.exact_bases(family, case.k, points)
    rows = []
    for limit in time_limits:
        model, seconds = common.timed(
            gfi.fit, family, case.k, interval, tol=case.tol, max_seconds=limit
        )
        errors = common.distances(gfi.spectrum(model, points).vectors, exact)
        median, high, largest = np.quantile(errors, [0.5, 0.9, 1])
        rows.append(
            {
                "time limit `max_seconds` (s)": limit,
                "time that the fit took (s)": f"{seconds:.1f}",
                "converged": model.converged,
                "eigensolves": model.num_solves,
                "median true d_F": f"{median:.2g}",
                "90th percentile of true d_F": f"{high:.2g}",
                "largest true d_F": f"{largest:.2g}",
            }
        )
    common.write_table(options.out / "cut_short.md", rows)


if __name__ == "__main__":
    main()
