"""Which points miss the tolerance, why, and what to try."""

from collections import defaultdict
from typing import Literal

from gfi import _checks
from gfi.fitting import verdict
from gfi.fitting.budget import Budget, Meter
from gfi.fitting.options import Options
from gfi.fitting.points.runs import Runner
from gfi.fitting.reduction.anchors import Solver

Cause = Literal["components", "closed gap", "inaccurate", "not reached"]

_NAMED = 5  # points of one cause that a message names
_CONCLUSIVE = 3  # a filter that is defined at none of this many points is a mistake


def failures(runner: Runner, tol: float) -> dict[Cause, list[int]]:
    """The indices of the points that miss `tol`, by cause."""
    found: dict[Cause, list[int]] = defaultdict(list)
    for index in range(len(runner.order)):
        answer = runner.answers.get(index)
        if answer is None:
            found["not reached"].append(index)
        elif answer.components:
            found["components"].append(index)
        elif answer.gap == 0:
            found["closed gap"].append(index)
        elif not answer.error + runner.rounding <= tol:
            found["inaccurate"].append(index)
    return dict(found)


def explain(
    runner: Runner, failing: dict[Cause, list[int]], options: Options, spent: str | None
) -> str:
    """The text of the warning. Raises ValueError if the filter is defined at no point at all."""
    points, total = runner.points.values, sum(map(len, failing.values()))
    causes = " ".join(
        f"{_describe(runner, cause, indices, options.limit(spent))}."
        for cause, indices in failing.items()
    )
    if total == len(points) >= _CONCLUSIVE and failing.keys() <= {"components", "closed gap"}:
        if "components" not in failing:
            _suggest_k(runner, options.solver)
        raise ValueError(f"The filter is defined at none of the {total:,} points. {causes}")
    others = " The other points are not affected." * (total < len(points))
    return (
        f"The model did not converge to tol = {options.tol:g} at {total:,} of its {len(points):,} "
        f"points, where gfi.error_estimate exceeds tol.{others} {causes}"
    )


def _describe(runner: Runner, cause: Cause, indices: list[int], limit: str | None) -> str:
    points, k = runner.points.values, runner.k
    answers = [runner.answers[index] for index in indices if index in runner.answers]

    def named(indices: list[int]) -> str:
        more = f" and {len(indices) - _NAMED:,} more" * (len(indices) > _NAMED)
        return f"t = {', '.join(map(_checks.point, points[indices[:_NAMED]]))}{more}"

    if cause == "not reached":
        return (
            f"The budget {limit} ran out before {named(indices)}, where the answers are NaN. "
            "Raise it, or pass fewer points"
        )
    if cause == "closed gap":
        return (
            f"At {named(indices)}, k = {k} splits a repeated eigenvalue, exactly or to rounding. "
            "The filter is not defined there, and the answer is one of many. Choose another k"
        )
    if cause == "components":
        counts, first = [each.components for each in answers], indices[0]
        text = verdict.too_many_components(
            runner.matrix(first)[0], points[first], counts[0], max(counts), k
        )
        return text + f". It also has too many at {named(indices[1:])}" * (len(indices) > 1)
    narrowest = min((each.gap for each in answers if each.gap > 0), default=None)
    reason = "the eigensolvers stalled, and the answers are NaN"
    if narrowest:
        reason = f"the gap after k, down to {narrowest:.1e}, is too narrow to verify the answer"
    return f"At {named(indices)}, {reason}. Choose another k or solver, or loosen tol"


def _suggest_k(runner: Runner, name: str) -> None:
    """Raise an error that names the nearest k with a gap, from the first, middle and last point."""
    indices = [0, len(runner.order) // 2, len(runner.order) - 1]
    solver = Solver(lambda index: runner.matrix(int(index))[0], 0, runner.k, name)
    solver.require_gap(solver.solve(indices, 0.0, Budget(Meter())))
