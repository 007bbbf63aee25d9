"""Which points miss the tolerance, why, and what to try."""

from collections import defaultdict
from typing import Literal

from gfi._fit import arguments, verdict
from gfi._fit.anchors import Solver
from gfi._fit.budget import Budget, Meter
from gfi._fit.options import Options
from gfi._fit.points.runs import Runner
from gfi._util import host_matrices, validation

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
    runner: Runner, failing: dict[Cause, list[int]], options: Options, exhausted: str | None
) -> str:
    """The text of the warning. Raises ValueError if the filter is defined at no point at all."""
    points, total = runner.points.values, sum(map(len, failing.values()))
    causes = " ".join(
        f"{_describe(runner, cause, indices, options.limit(exhausted))}."
        for cause, indices in failing.items()
    )
    causes = _outside(runner, [index for each in failing.values() for index in each]) + causes
    if total == len(points) >= _CONCLUSIVE and failing.keys() <= {"components", "closed gap"}:
        if "components" not in failing:
            _suggest_k(runner, options.solver)
        raise ValueError(f"The filter is defined at none of the {total:,} points. {causes}")
    others = " The other points are not affected." * (total < len(points))
    return (
        f"The model did not converge to tol = {options.tol:g} at {total:,} of its {len(points):,} "
        f"point{'s' * (len(points) > 1)}, where gfi.error_estimate exceeds tol.{others} {causes}"
    )


def _describe(runner: Runner, cause: Cause, indices: list[int], limit: str | None) -> str:
    k, where = runner.k, _named(runner, indices)
    answers = [runner.answers[index] for index in indices if index in runner.answers]
    if cause == "not reached":
        return (
            f"The budget {limit} ran out before t = {where}, where the answers are NaN. "
            "Raise it, or pass fewer points"
        )
    if cause == "closed gap":
        return (
            f"At t = {where} eigenvalues {k} and {k + 1} are equal, exactly or to rounding. "
            "The filter is not defined there, and the answer is one of many. Choose another k"
        )
    if cause == "components":
        counts, first = [each.components for each in answers], indices[0]
        text = verdict.too_many_components(
            runner.matrix(first)[0], _named(runner, [first]), counts[0], max(counts), k
        )
        others = f". The graph also has more than k components at t = {_named(runner, indices[1:])}"
        return text + others * (len(indices) > 1)
    gaps = [(each.gap, index) for each, index in zip(answers, indices) if each.gap > 0]
    reason = "the eigensolvers stalled, and the answers are NaN"
    if gaps:
        gap, index = min(gaps)
        share = gap / host_matrices.scale(runner.matrix(index)[0])
        reason = f"the gap after k is too narrow to verify the answer, down to {share:.0e} of ‖S‖"
    return f"At t = {where} {reason}. Choose another k or solver, or loosen tol"


def _outside(runner: Runner, indices: list[int]) -> str:
    """A sentence on those of these points that lie outside the family's own interval, if any do."""
    own, points = runner.family.interval, runner.points
    if own is None or points.values.ndim > 1 or arguments.is_box(own):
        return ""
    inside = arguments.holds(own, points)
    if not (outside := sorted(index for index in indices if not inside[index])):
        return ""
    start, stop = (validation.point(end, points.dated) for end in own)
    return f"The family is meant for t from {start} to {stop}, not {_named(runner, outside)}. "


def _named(runner: Runner, indices: list[int]) -> str:
    """The first few of these points, as the caller gave them."""
    points, more = runner.points, len(indices) - _NAMED
    names = (validation.point(t, points.dated) for t in points.values[indices[:_NAMED]])
    return ", ".join(names) + f" and {more:,} more" * (more > 0)


def _suggest_k(runner: Runner, name: str) -> None:
    """Raise an error that names the nearest k with a gap, from the first, middle and last point."""
    indices = [0, len(runner.order) // 2, len(runner.order) - 1]
    solver = Solver(lambda index: runner.matrix(int(index))[0], 0, runner.k, name)
    solver.require_gap(solver.solve(indices, 0.0, Budget(Meter())))
