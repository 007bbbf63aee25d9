"""The entry point of the fit at given points, which `gfi.fit` calls when it is passed `at`.

If the points are many, or the budget does not cover a solve at each, it first tries to interpolate:
to fit over their whole range, and read the answers from that fit. A `Runner` collects the answers,
which are the eigenpairs at each point, and solves the remaining points one by one.
"""

from contextlib import nullcontext

from gfi._fit.budget import Budget
from gfi._fit.family import CompletedFamily
from gfi._fit.options import Options
from gfi._fit.points import interpolated, report, tables
from gfi._fit.points.runs import Runner
from gfi._model.given_points import Points
from gfi._model.model import Model
from gfi._util import parallel


def fit(
    family: CompletedFamily,
    k: int,
    points: Points,
    options: Options,
    *,
    budget: Budget,
    may_interpolate: bool,
) -> tuple[Model, str | None]:
    """Fit a model of the lowest k eigenpairs at each of the `points`.

    `may_interpolate` says whether the family may be called between the points.

    Returns:
        The model, and the text of a warning, or None if every point meets the tolerance.

    Raises:
        ValueError: if the model would exceed `budget.max_bytes`.
    """
    runner = Runner(family, k, points, options, budget=budget)
    coordinates = None  # of the interpolated eigenvectors, in bases that the points share
    warning = None
    with parallel.single_threaded_blas() if runner.suits_threads else nullcontext():
        is_over_budget = not runner.is_within_budget()
        if may_interpolate and (is_over_budget or interpolated.may_pay(points, options.tol)):
            coordinates = interpolated.try_fit_over_range(family, runner, options, budget)
        elif runner.expected_bytes() > budget.max_bytes:
            # Eigenvectors are stored without their zero rows. A few solves show how many remain.
            runner.solve_trial_runs(length=1)
        if runner.expected_bytes() > budget.max_bytes:
            raise runner.too_large_error()
        runner.solve_remaining()
        if failures := report.find_failures(runner, options.tol):
            warning = report.explain(runner, failures, options, budget.exhausted)
    return tables.build_model(runner, coordinates, options.tol, budget.counter.solves), warning
