"""The fit at given points: solve them in runs, or answer them from a fit over their range."""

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
    between: bool,
    options: Options,
    budget: Budget,
) -> tuple[Model, str]:
    """The model, and the text of a warning if it did not converge.

    `between` says whether the family may be called between the points.
    """
    runner, shared = Runner(family, k, points, options, budget), None
    with parallel.single_blas() if runner.limits_blas else nullcontext():
        too_many = not runner.is_within_budget()
        if between and (too_many or interpolated.may_pay(points, options.tol)):
            shared = interpolated.answer(family, runner, options, budget)
        elif runner.expected_bytes() > budget.max_bytes:
            runner.sample(length=1)
        if runner.expected_bytes() > budget.max_bytes:
            raise runner.too_large()
        runner.solve_the_rest()
        failures = report.failures(runner, options.tol)
        warning = report.explain(runner, failures, options, budget.exhausted) if failures else ""
    return tables.model(runner, shared, options.tol, budget.meter.solves), warning
