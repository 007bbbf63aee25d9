"""The error of a model's first derivative in t, on the families of the benchmark.

The reference is a central difference of exact solves. The error is that of the derivative of the
projector on a few random signals, relative to its norm, for each parameter in turn.
"""

from pathlib import Path
from typing import Any

import jax
import numpy as np

import gfi
from experiments import common
from experiments.benchmarks.over_interval import CASES, SMALL, Case

CLEAR = 0.1  # of the distance from eigenvalue k to eigenvalue k + 4: a gap that counts as clear
STEP = 1e-6  # of each side of the interval or box
POINTS = 20
HEADER = ["family", "tol", "queries", "derivatives", "median error", "largest error"]


def errors(model: gfi.Model, family: Any, points: np.ndarray) -> list[float]:
    """At those points where the gap is clear."""
    k, signals = model.k, np.random.default_rng(0).standard_normal((model.n, 8))
    slope = jax.jit(jax.jacfwd(lambda model, t: gfi.low_pass(model, t, signals, [1.0]), 1))
    steps = STEP * np.diag(np.ptp(np.reshape(model.interval, (-1, 2)), axis=1))

    def projected(t: np.ndarray) -> np.ndarray:
        vectors = np.asarray(gfi.lowest_eigenpairs(family(t), k).vectors)
        return vectors @ (vectors.T @ signals)

    found = []
    for t in points:
        values = gfi.lowest_eigenpairs(family(t), k + 4).values[k - 1 :]
        if values[1] - values[0] < CLEAR * np.ptp(values):
            continue
        slopes = np.asarray(slope(model, t)).reshape(*signals.shape, -1)
        for axis, step in enumerate(steps.reshape(-1, *t.shape)):
            true = (projected(t + step) - projected(t - step)) / (2 * step.max())
            found.append(np.linalg.norm(slopes[..., axis] - true) / np.linalg.norm(true))
    return found


def rows(name: str, case: Case, data: Path) -> list[list[Any]]:
    family = case.build(data)
    interval = case.interval or family.interval
    low, high = np.transpose(interval)
    count = min(POINTS, case.checks + 2) // np.size(low) ** 0.5
    points = np.random.default_rng(0).uniform(low, high, (int(count), *np.shape(low)))
    table = []
    for queries in case.queries:
        model = gfi.fit(family, case.k, interval, tol=case.tol, num_queries=queries)
        found = errors(model, family, points)
        sizes = [f"{size:.0e}" for size in np.quantile(found or np.nan, [0.5, 1])]
        table.append([name, f"{case.tol:.0e}", f"{queries:,}", len(found), *sizes])
        print(*table[-1], flush=True)
    return table


def main() -> None:
    options = common.arguments(__doc__, tuple(CASES))
    cases = SMALL if options.small else {name: CASES[name] for name in options.only}
    table = [row for name, case in cases.items() for row in rows(name, case, options.data)]
    common.write_table(options.out / "derivatives.md", HEADER, table)


if __name__ == "__main__":
    main()
