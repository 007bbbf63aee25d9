"""Measure the error of a model's first derivative in t, on the families of over_interval.py.

    python -m experiments.benchmarks.derivatives --data DATA --out OUT [--only CASE ...]

The quantity is the derivative of P(t) X, where P(t) projects on the lowest k eigenvectors and X
holds eight random signals. JAX differentiates the model, and the reference is a central difference
of exact solves. The error is relative to the reference's norm, for each parameter in turn.

Up to 20 random points are drawn. A point counts only if the gap between eigenvalues k and k + 1 is
at least a tenth of the distance from eigenvalue k to k + 4. There, gfi aims at an error of 5%.

The script writes OUT/derivatives.md, with a row for each family and value of `num_queries`.
"""

from pathlib import Path

import jax
import numpy as np

import gfi
from experiments import common
from experiments.benchmarks.over_interval import CASES, SMALL_CASES, Case
from gfi._util.types import FamilyFunction

MIN_RELATIVE_GAP = 0.1  # (λ_{k+1} − λ_k) / (λ_{k+4} − λ_k), below which gfi promises nothing
RELATIVE_STEP = 1e-6  # the step of the central difference, as a share of the parameter's range
MAX_POINTS = 20


def derivative_errors(model: gfi.Model, family: FamilyFunction, points: np.ndarray) -> list[float]:
    """The relative error of each partial derivative, at each point where the gap is wide enough."""
    k, signals = model.k, np.random.default_rng(0).standard_normal((model.n, 8))
    # With the response h = 1, the low-pass filter is the projector.
    jacobian = jax.jit(jax.jacfwd(lambda model, t: gfi.low_pass(model, t, signals, [1.0]), 1))
    widths = np.ptp(np.reshape(model.interval, (-1, 2)), axis=1)
    steps = RELATIVE_STEP * np.diag(widths)  # a row for each parameter

    def project_exactly(t: np.ndarray) -> np.ndarray:
        vectors = np.asarray(gfi.lowest_eigenpairs(family(t), k).vectors)
        return vectors @ (vectors.T @ signals)

    errors = []
    for t in points:
        values = gfi.lowest_eigenpairs(family(t), k + 4).values[k - 1 :]  # λ_k to λ_{k+4}
        if values[1] - values[0] < MIN_RELATIVE_GAP * np.ptp(values):
            continue
        derivatives = np.asarray(jacobian(model, t)).reshape(*signals.shape, -1)
        for axis, step in enumerate(steps.reshape(-1, *t.shape)):
            true = (project_exactly(t + step) - project_exactly(t - step)) / (2 * step.max())
            errors.append(np.linalg.norm(derivatives[..., axis] - true) / np.linalg.norm(true))
    return errors


def measure(name: str, case: Case, data: Path) -> list[common.Row]:
    """Fit one family for each of its numbers of queries, and return a row for each fit."""
    family = case.build(data)
    interval = case.interval or family.interval
    low, high = np.transpose(interval)
    # A point costs two exact solves for each parameter, so large graphs and boxes get fewer points.
    count = min(MAX_POINTS, case.num_checks + 2) // np.size(low) ** 0.5
    points = np.random.default_rng(0).uniform(low, high, (int(count), *np.shape(low)))
    rows = []
    for num_queries in case.query_counts:
        model = gfi.fit(family, case.k, interval, tol=case.tol, num_queries=num_queries)
        errors = derivative_errors(model, family, points)
        median, largest = np.quantile(errors or np.nan, [0.5, 1])
        row = {
            "family": name,
            "tol": f"{case.tol:.0e}",
            "`num_queries` of the fit": f"{num_queries:,}",
            "derivatives compared": len(errors),
            "median relative error": f"{median:.0e}",
            "largest relative error": f"{largest:.0e}",
        }
        print(*row.values(), flush=True)
        rows.append(row)
    return rows


def main() -> None:
    options = common.parse_arguments(__doc__, tuple(CASES))
    cases = SMALL_CASES if options.small else {name: CASES[name] for name in options.only}
    rows = [row for name, case in cases.items() for row in measure(name, case, options.data)]
    common.write_table(options.out / "derivatives.md", rows)


if __name__ == "__main__":
    main()
