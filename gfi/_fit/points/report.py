"""The warning of a fit at given points: which points miss the tolerance, why, and what to try.

`points_fit.py` calls `find_failures` once all points have been tried, and `explain` if any failed.
A point is identified by its index in `runner.points`. Under that index, `runner.answers` holds its
error, its gap after eigenvalue k, and its number of components if that exceeds k. Storing the
answer adds `runner.rounding` to the error. The *filter* is the projector on the lowest k
eigenvectors, which is not defined where that gap is closed.
"""

from collections import defaultdict
from typing import Literal

import numpy as np

from gfi._fit import arguments, verdict
from gfi._fit.anchors import Solver
from gfi._fit.budget import Budget, WorkCounter
from gfi._fit.options import Options
from gfi._fit.points.runs import Runner
from gfi._util import host_matrices, validation

Cause = Literal["components", "closed gap", "inaccurate", "not reached"]
"""Why a point fails: its graph has more than k components, eigenvalues k and k + 1 are equal, the
error could not be shown to be within the tolerance, or the budget ran out first."""

_MAX_NAMED = 5  # a message lists at most this many points for each cause
# If the filter is defined at no point, and there are at least this many, the input is taken to be a
# mistake. The fit then raises an error in place of a warning.
_MIN_POINTS_FOR_ERROR = 3


def find_failures(runner: Runner, tol: float) -> dict[Cause, list[int]]:
    """The indices of the points that miss `tol`, by cause."""
    failures: dict[Cause, list[int]] = defaultdict(list)
    for index in range(len(runner.order)):
        answer = runner.answers.get(index)
        if answer is None:
            failures["not reached"].append(index)
        elif answer.components is not None:
            failures["components"].append(index)
        elif answer.gap == 0:
            failures["closed gap"].append(index)
        elif not answer.error + runner.rounding <= tol:  # also true for NaN
            failures["inaccurate"].append(index)
    return dict(failures)


def explain(
    runner: Runner, failures: dict[Cause, list[int]], options: Options, exhausted: str | None
) -> str:
    """The text of the warning. `exhausted` names the limit that was reached, if one was.

    Raises:
        ValueError: if the filter is defined at none of the points, and they are not very few.
    """
    num_points = len(runner.points.values)
    failed = [index for indices in failures.values() for index in indices]
    limit = options.describe_limit(exhausted)
    sentences = [
        f"{_describe(runner, cause, indices, limit)}." for cause, indices in failures.items()
    ]
    if outside := _describe_outside(runner, failed):
        sentences.insert(0, outside)
    is_undefined = failures.keys() <= {"components", "closed gap"}
    if is_undefined and len(failed) == num_points >= _MIN_POINTS_FOR_ERROR:
        if "components" not in failures:
            _raise_with_better_k(runner, options.solver)
        raise ValueError(
            f"The filter is defined at none of the {num_points:,} points. {' '.join(sentences)}"
        )
    if len(failed) < num_points:
        sentences.insert(0, "The other points are not affected.")
    noun = "points" if num_points > 1 else "point"
    return (
        f"The model did not converge to tol = {options.tol:g} at {len(failed):,} of its "
        f"{num_points:,} {noun}, where gfi.error_estimate exceeds tol. {' '.join(sentences)}"
    )


def _describe(runner: Runner, cause: Cause, indices: list[int], limit: str | None) -> str:
    """Say what went wrong at the points with one `cause`, and what to try."""
    k, where = runner.k, _list_points(runner, indices)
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
        counts = [answer.components for answer in answers if answer.components is not None]
        first, *others = indices
        text = verdict.describe_components(
            runner.matrix(first)[0],
            _list_points(runner, [first]),
            count=counts[0],
            max_count=max(counts),
            k=k,
        )
        if others:
            text += (
                f". The graph also has more than k components at t = {_list_points(runner, others)}"
            )
        return text
    # The cause is "inaccurate". The gap is NaN at a point where no solver gave an answer.
    gaps = [(answer.gap, index) for answer, index in zip(answers, indices) if answer.gap > 0]
    reason = "the eigensolvers stalled, and the answers are NaN"
    if gaps:
        gap, index = min(gaps)
        width = gap / host_matrices.max_row_sum(runner.matrix(index)[0])
        reason = f"the gap after k is too narrow to verify the answer, down to {width:.0e} of ‖S‖"
    return f"At t = {where} {reason}. Choose another k or solver, or loosen tol"


def _describe_outside(runner: Runner, indices: list[int]) -> str | None:
    """A sentence on those of the points that lie outside the family's own interval, if any do."""
    interval, points = runner.family.interval, runner.points
    if interval is None or points.values.ndim > 1 or arguments.is_box(interval):
        return None
    inside = arguments.are_inside(interval, points)
    outside = sorted(index for index in indices if not inside[index])
    if not outside:
        return None
    start, stop = (validation.format_t(end, points.dated) for end in interval)
    return f"The family is meant for t from {start} to {stop}, not {_list_points(runner, outside)}."


def _list_points(runner: Runner, indices: list[int]) -> str:
    """List the first few of the points for a message, as dates if the user gave dates."""
    points = runner.points
    text = ", ".join(
        validation.format_t(t, points.dated) for t in points.values[indices[:_MAX_NAMED]]
    )
    more = len(indices) - _MAX_NAMED
    return f"{text} and {more:,} more" if more > 0 else text


def _raise_with_better_k(runner: Runner, solver_name: str) -> None:
    """Raise an error that suggests a k with a gap, judging by the first, middle and last point.

    It returns if one of those points has a gap after k after all.
    """
    indices = [0, len(runner.order) // 2, len(runner.order) - 1]
    # The solver's parameter is the index of the point, which it passes on as a float.
    solver = Solver(
        lambda index: runner.matrix(int(np.asarray(index)))[0], t=0, k=runner.k, name=solver_name
    )
    unlimited = Budget(WorkCounter())
    solver.require_gap(solver.solve(indices, accuracy=None, budget=unlimited))
