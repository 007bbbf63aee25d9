"""Answering many given points from one fit over their whole range, where that takes less work.

A few trial solves show what a point costs and how fast the eigenvectors turn. From those, rules of
thumb predict the work of a fit over the range (`domain.fit`). If it should pay, that fit is made
with a limited budget. Its answers are taken wherever its error estimate meets the tolerance, and
`runs.py` solves the other points.

In that fit, an *anchor* is a parameter at which the full eigenproblem is solved, and a *frame* is
an orthonormal basis of the eigenvectors at the anchors. The `Runner` of `runs.py` holds the points,
and an `Answer` for each that is done: its eigenpairs, with only the nonzero `rows` of the vectors.
A *run* is a chain of neighbouring points, in which each solve starts from the results before it.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import jax
import numpy as np

from gfi._fit import domain
from gfi._fit.anchors import num_eigenpairs
from gfi._fit.budget import Budget
from gfi._fit.family import CompletedFamily
from gfi._fit.options import Options
from gfi._fit.points.runs import Runner
from gfi._model import evaluation, queries, query_arguments
from gfi._model.frames import Frames
from gfi._model.given_points import Points
from gfi._model.model import Model
from gfi._solvers import work
from gfi._solvers.sequence import Answer
from gfi._util.types import FamilyFunction, MatrixLike

# Rules of thumb for the work of a fit over an interval, from the benchmark's families. Work is
# counted in the unit of `gfi._solvers.work`, which takes about a nanosecond.
_FIXED_WORK = 1.5e9  # for the steps that do not grow with the graph, and for compiling the query
_PRODUCTS_PER_CALL = 12  # one sample of the family S(t) costs as much as this many products S x
_SOLVES_PER_ANCHOR = 4.5  # one for the anchor, and the others for projecting the family on it
_EXTRA_CALLS = 300  # calls of the family, beside those at the given points
_MAX_CALLS_PER_ANCHOR = 15  # a family that takes more is too rough for polynomials
_MIN_SAVING = 2  # the fit must be expected to be this many times cheaper, because it may fail


class FrameCoordinates(NamedTuple):
    """The eigenvectors at T points, as coordinates in a few frames of r vectors each."""

    frames: Frames | None
    owners: np.ndarray  # (T,): the number of each point's frame
    coordinates: np.ndarray  # (T, r, k): zero for a point that was not interpolated
    anchors: np.ndarray  # the parameters whose eigenvectors span the frames

    @classmethod
    def empty(cls, points: np.ndarray, k: int) -> "FrameCoordinates":
        """The value for a model in which no point refers to a frame."""
        return cls(None, np.zeros(len(points), int), np.zeros((len(points), 0, k)), points[:0])


def may_pay(points: Points, tol: float) -> bool:
    """Whether there are so many points that interpolation would pay for the smoothest family."""
    fewest_anchors = _expected_solves(points, tol, turning=0)
    return len(points.values) > _MIN_SAVING * _SOLVES_PER_ANCHOR * fewest_anchors


def try_fit_over_range(
    family: CompletedFamily, runner: Runner, options: Options, budget: Budget
) -> FrameCoordinates | None:
    """Fit over the range of the points, if that should be cheaper than a solve at each.

    The fit is also tried if the budget does not cover a solve at every point. Its answers are
    stored in `runner`, at the points where it meets the tolerance.

    Returns:
        The eigenvectors of those answers. The result is None if there are no such answers, as when
        the fit was not tried or raised an error. It is also None if the fit used no frame, in which
        case the answers hold their own eigenvectors.
    """
    points = runner.points.values
    trial_runs = runner.solve_trial_runs(length=3)
    if not all(index in runner.answers for run in trial_runs for index in run):
        return None  # the budget has run out already
    if runner.is_within_budget():
        allowed = _allowed_solves_and_bytes(runner, trial_runs, options)
        if allowed is None:
            return None
        num_anchors, nbytes = allowed
    else:  # Solving every point would exceed the budget, so the fit gets half of the solves.
        num_anchors, nbytes = budget.solves_left / 2, np.inf
    if num_anchors < _expected_solves(runner.points, options.tol, turning=0):
        return None
    bounds = np.stack([points.min(axis=0), points.max(axis=0)], axis=-1).tolist()
    max_solves = min(budget.max_solves, budget.counter.solves + num_anchors)
    fit_budget = replace(budget, max_solves=max_solves, max_bytes=min(budget.max_bytes, nbytes))
    max_calls = len(points) + _EXTRA_CALLS + _MAX_CALLS_PER_ANCHOR * num_anchors
    limited = replace(family, function=_LimitedFamily(family.function, max_calls))
    # This model is only queried once, right here. In float32 that query would round the points.
    with jax.enable_x64():
        try:
            options = options._replace(num_queries=len(points))
            model, _ = domain.fit(
                limited, runner.k, bounds, options, budget=fit_budget, given_points=points
            )
        except (ValueError, RuntimeError):  # the cause may lie between the points, so solve those
            return None
        return _adopt(model, runner, options.tol)


def _expected_solves(points: Points, tol: float, turning: float) -> float:
    """The solves that a fit over the range should take, if the subspace turns by `turning` radians.

    The rule of thumb is five, plus three for each digit of `tol` and two for each radian. Each
    further parameter adds half of that.
    """
    return (5 - 3 * np.log10(tol) + 2 * turning) * (1 + len(points.extent)) / 2


def _allowed_solves_and_bytes(
    runner: Runner, trial_runs: list[np.ndarray], options: Options
) -> tuple[float, float] | None:
    """The solves and the memory at which a fit over the range stops being the cheaper way.

    The result is None if that fit is not expected to pay.
    """
    points, answers = runner.points, runner.answers
    num_pairs = num_eigenpairs(runner.k, runner.n)  # at an anchor: a few more than k
    # The work of a solve from scratch, and of one that starts from its neighbours' results.
    cold, warm = np.mean(
        [[answers[run[0]].work, answers[run[-1]].work] for run in trial_runs], axis=0
    )
    # `points.tree.data` holds the points, scaled to a range of 1. So a speed that held over the
    # whole range would also be the total angle.
    speeds = [
        _angle(answers[a], answers[b]) / np.linalg.norm(points.tree.data[a] - points.tree.data[b])
        for run in trial_runs
        for a, b in pairwise(run)
    ]
    breakpoints = options.breakpoints
    num_kinks = ((points.values.min() < breakpoints) & (breakpoints < points.values.max())).sum()
    num_anchors = _expected_solves(points, options.tol, float(np.median(speeds))) + num_kinks
    frame_size = min(num_anchors * num_pairs, runner.n)
    projection = work.ritz_cost(runner.n, frame_size)  # the work to project one matrix on the frame
    calls = len(points.values) + _EXTRA_CALLS
    expected = _FIXED_WORK + _PRODUCTS_PER_CALL * work.product_cost(runner.example) * calls
    # Each kink adds one matrix to project.
    expected += _SOLVES_PER_ANCHOR * cold * num_anchors + num_kinks * projection
    if points.values.ndim > 1:
        # With several parameters, each point is searched for missed eigenvectors, at a quarter of
        # the work of a solve, and is solved in the frame about three times.
        in_frame = work.lapack_cost(min(num_anchors * runner.k, runner.n))
        expected += calls * (cold / 4 + 3 * in_frame)
    direct = len(points.values) * warm  # the work of solving every point
    if direct <= _MIN_SAVING * expected:
        return None
    max_anchors = num_anchors * (direct / expected)  # with these, the fit would cost `direct`
    # It only shows later how many matrices the family needs. Each is stored once it is projected,
    # at 8 bytes an entry. So allow the memory of as many as `direct` would pay for.
    projected_bytes = 8 * frame_size**2 * direct / projection
    # The eigenvectors of the anchors are held twice in float64: as they are, and in the frame.
    return max_anchors, projected_bytes + 16 * runner.n * num_pairs * max_anchors


def _angle(first: Answer, second: Answer) -> float:
    """‖sin Θ‖_F between the subspaces of two answers."""
    _, in_first, in_second = np.intersect1d(
        first.rows, second.rows, assume_unique=True, return_indices=True
    )
    cosines = first.vectors[in_first].T @ second.vectors[in_second]
    return max(len(cosines) - (cosines**2).sum(), 0) ** 0.5


def _adopt(model: Model, runner: Runner, tol: float) -> FrameCoordinates | None:
    """Query `model` at the points, and give `runner` the answers whose estimate is within `tol`.

    The result is that of `try_fit_over_range`.
    """
    t, k, frames = query_arguments.as_query_t(model, runner.points.values), model.k, model._frames
    errors = np.asarray(queries.error_estimate(model, t))
    # For the gap: a model of several parameters (it has a `_point_shape`) also knows eigenvalue
    # k + 1. A model of one parameter may have interpolated only k of them, so its gaps are NaN.
    wider = replace(model, k=min(k + 1, model.n)) if model._point_shape else model
    # The vectors are coordinates in a frame, or have all n rows if the model has no frames.
    values, vectors = map(np.asarray, evaluation.eigenpairs_in_frame(wider, t)[:2])
    gaps = values[:, k] - values[:, k - 1] if wider.k > k else np.full(len(t), np.nan)
    is_accurate, answers = errors <= tol, {}
    for index in np.flatnonzero(is_accurate).tolist():
        # With frames, the eigenvectors go into the result, and the answer holds no rows.
        rows = np.empty(0, int) if frames else np.flatnonzero(vectors[index, :, :k].any(axis=1))
        answers[index] = Answer(
            values=values[index, :k],
            rows=rows,
            vectors=vectors[index, rows, :k],
            error=errors[index],
            gap=gaps[index],
        )
    # Here `frames` is a `Frames` or None. `shared_entries` lets the runner count the model's size.
    if not (answers and isinstance(frames, Frames)):
        runner.adopt(answers, shared_entries=0)
        return None
    shared = FrameCoordinates(
        # The model at given points looks a frame up by its number, and not by t.
        frames=replace(frames, breaks=np.arange(frames.count + 1.0)),
        owners=np.asarray(frames.index(t)),
        coordinates=np.where(is_accurate[:, None, None], vectors[..., :k], 0),
        anchors=np.asarray(model.anchors),
    )
    runner.adopt(answers, sum(leaf.size for leaf in jax.tree.leaves(shared)))
    return shared


class _LimitedFamily:
    """A family that raises RuntimeError after `max_calls` calls, which ends the fit.

    The fit over the range runs with x64 on. This wrapper calls the family in the JAX precision that
    was set when the wrapper was made, which is the user's.
    """

    def __init__(self, family: FamilyFunction, max_calls: float) -> None:
        self._family, self._calls_left, self._x64 = family, max_calls, jax.enable_x64.value

    def __call__(self, t: float | np.ndarray) -> MatrixLike:
        self._calls_left -= 1
        if self._calls_left < 0:
            raise RuntimeError("The family is too rough for a fit over its range to pay.")
        with jax.enable_x64(self._x64):
            return self._family(t)
