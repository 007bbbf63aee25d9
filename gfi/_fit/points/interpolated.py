"""Answering the points from a fit over their whole range, where that takes less work."""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np

from gfi._fit import domain
from gfi._fit.anchors import num_eigenpairs
from gfi._fit.budget import Budget
from gfi._fit.family import CompletedFamily
from gfi._fit.options import Options
from gfi._fit.points.runs import Runner
from gfi._model import queries
from gfi._model.frames import Frames
from gfi._model.given_points import Points
from gfi._model.model import Model
from gfi._solvers import work
from gfi._solvers.sequence import Answer
from gfi._util.types import FamilyFunction

# Rules of thumb for the work of a fit over an interval, from the benchmark's families. Work is
# counted in the unit of `gfi._solvers.work`, which takes about a nanosecond.
_FIXED = 1.5e9  # its steps that do not grow with the graph, and compiling its query
_PER_CALL = 12  # products with the matrix, for calling the family and sketching the result
_PER_ANCHOR = 4.5  # solves: one for the anchor, and the rest for projecting the family on it
_CHECKS = 300  # calls of the family beside those at the points
_CALLS_PER_ANCHOR = 15  # a family that takes more is too rough to expand
_MARGIN = 2  # by which the expected work must be less, for the attempt may fail


class FrameCoordinates(NamedTuple):
    """Frames, and for each point the number of its frame and its eigenvectors (r, k) in that."""

    frames: Frames
    owners: np.ndarray
    coordinates: np.ndarray
    anchors: np.ndarray


def may_pay(points: Points, tol: float) -> bool:
    """Whether a fit over the range of so many points would pay for the smoothest of families."""
    return len(points.values) > _MARGIN * _PER_ANCHOR * _expected_solves(points, tol, turning=0)


def answer(
    family: CompletedFamily, runner: Runner, options: Options, budget: Budget
) -> FrameCoordinates | None:
    """Sample the cost of solving the points, and fit over their range if that should be cheaper.

    The fit is also tried if the budget does not cover a solve at every point.

    `runner` gets the answers at the points where that fit meets the tolerance. The result holds
    the frames that they refer to. It is None if there are no such answers, or they need no frame.
    """
    values, samples = runner.points.values, runner.sample(length=3)
    if not all(index in runner.answers for run in samples for index in run):
        return None
    if runner.is_within_budget():
        anchors, nbytes = _allowed_solves_and_bytes(runner, samples, options)
    else:  # Solving every point would exceed the budget, so the fit gets half of the solves.
        anchors, nbytes = budget.solves_left / 2, np.inf
    if anchors < _expected_solves(runner.points, options.tol, turning=0):
        return None
    hull = np.stack([values.min(axis=0), values.max(axis=0)], axis=-1).tolist()
    solves = min(budget.max_solves, budget.meter.solves + anchors)
    part = replace(budget, max_solves=solves, max_bytes=min(budget.max_bytes, nbytes))
    calls = len(values) + _CHECKS + _CALLS_PER_ANCHOR * anchors
    limited = replace(family, function=_Limited(family.function, calls))
    # The model is only asked once, here, and float32 would round the points for that.
    with jax.enable_x64():
        try:
            options = options._replace(num_queries=len(values))
            model = domain.fit(limited, runner.k, hull, options, part, values)[0]
        except (ValueError, RuntimeError):  # the cause may lie between the points, so solve those
            return None
        return _adopt(model, runner, options.tol)


def _expected_solves(points: Points, tol: float, turning: float) -> float:
    """The solves that a fit is expected to take, if the subspace turns by this angle on the way.

    It is a rule of thumb: five, three more for each digit and two for each radian, and half as many
    again for each further parameter.
    """
    return (5 - 3 * np.log10(tol) + 2 * turning) * (1 + len(points.extent)) / 2


def _allowed_solves_and_bytes(
    runner: Runner, samples: list[np.ndarray], options: Options
) -> tuple[float, float]:
    """The solves and the bytes that a fit over the range may take, or 0 if it should not pay."""
    points, answers, count = runner.points, runner.answers, num_eigenpairs(runner.k, runner.n)
    cold, warm = np.mean([[answers[run[0]].work, answers[run[-1]].work] for run in samples], axis=0)
    speeds = [
        _angle(answers[a], answers[b]) / np.linalg.norm(points.tree.data[a] - points.tree.data[b])
        for run in samples
        for a, b in pairwise(run)
    ]
    kinks = (points.values.min() < options.breakpoints) & (
        options.breakpoints < points.values.max()
    )
    anchors = _expected_solves(points, options.tol, float(np.median(speeds))) + kinks.sum()
    size = min(anchors * count, runner.n)  # of the frame
    projection = work.ritz(runner.n, size)  # of one matrix on the frame
    calls = len(points.values) + _CHECKS
    expected = _FIXED + _PER_CALL * work.product(runner.example) * calls
    expected += _PER_ANCHOR * cold * anchors + kinks.sum() * projection  # each kink adds a matrix
    if points.values.ndim > 1:  # each point is searched, and solved a few times in the one frame
        in_frame = work.lapack(min(anchors * runner.k, runner.n))
        expected += calls * (cold / 4 + 3 * in_frame)
    allowed = len(points.values) * warm
    if allowed <= _MARGIN * expected:
        return 0, 0
    # How many matrices a family needs shows only later. Each is stored once it is projected, so a
    # limit on the memory is one on that work too. The eigenvectors of the anchors come on top.
    # They are held twice in float64, as they are and in the frame.
    anchors *= allowed / expected
    return anchors, 8 * size**2 * allowed / projection + 16 * runner.n * count * anchors


def _angle(first: Answer, second: Answer) -> float:
    """‖sin Θ‖_F between the subspaces of two answers."""
    _, own, other = np.intersect1d(first.rows, second.rows, assume_unique=True, return_indices=True)
    cosines = first.vectors[own].T @ second.vectors[other]
    return max(len(cosines) - (cosines**2).sum(), 0) ** 0.5


def _adopt(model: Model, runner: Runner, tol: float) -> FrameCoordinates | None:
    """Hand `runner` the answers of `model` at the points where its estimate is within `tol`."""
    t, k, frames = queries.parameters(model, runner.points.values), model.k, model._frames
    errors = np.asarray(queries.error_estimate(model, t))
    # A model over a box also knows eigenvalue k + 1, and one over an interval may not.
    wider = replace(model, k=min(k + 1, model.n)) if model._point_shape else model
    values, vectors = map(np.asarray, queries.coordinates(wider, t)[:2])
    gaps = values[:, k] - values[:, k - 1] if wider.k > k else np.full(len(t), np.nan)
    covered, answers = errors <= tol, {}
    for index in np.flatnonzero(covered).tolist():
        rows = np.empty(0, int) if frames else np.flatnonzero(vectors[index, :, :k].any(axis=1))
        own = vectors[index, rows, :k]
        answers[index] = Answer(values[index, :k], rows, own, errors[index], gaps[index])
    if not (answers and isinstance(frames, Frames)):
        runner.adopt(answers, 0)
        return None
    shared = FrameCoordinates(
        replace(frames, breaks=np.arange(frames.count + 1.0)),
        np.asarray(frames.index(t)),
        np.where(covered[:, None, None], vectors[..., :k], 0),
        np.asarray(model.anchors),
    )
    runner.adopt(answers, sum(leaf.size for leaf in jax.tree.leaves(shared)))
    return shared


class _Limited:
    """A family that is called in the precision that its caller had set, and only so often."""

    def __init__(self, family: FamilyFunction, calls: float) -> None:
        self._family, self._calls, self._x64 = family, calls, jax.enable_x64.value

    def __call__(self, t: Any) -> Any:
        self._calls -= 1
        if self._calls < 0:
            raise RuntimeError("The family is too rough for a fit over its range to pay.")
        with jax.enable_x64(self._x64):
            return self._family(t)
