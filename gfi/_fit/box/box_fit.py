"""The refined method for several parameters: expand and reduce, and keep the reduction."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from gfi._fit import model_arrays
from gfi._fit.approximation.panels import Expansion
from gfi._fit.box import expansion as expansions
from gfi._fit.box import missed_modes, reduction
from gfi._fit.box.compression import compress
from gfi._fit.box.reduction import Survey
from gfi._fit.box.search import Chart
from gfi._fit.box_points import corners, sobol
from gfi._fit.budget import Budget
from gfi._fit.family import SumOfMatrices
from gfi._fit.memo import BATCH_SIZE, Point, point
from gfi._fit.problem import Problem
from gfi._fit.reduced_basis import tangents
from gfi._fit.reduced_basis.frame import Frame
from gfi._fit.reduced_basis.growth import ANCHORS_PER_ROUND
from gfi._fit.reduced_basis.projection import Projector
from gfi._fit.tolerance import Tolerances
from gfi._fit.verdict import MORE_ANCHORS, Shortfall
from gfi._model.estimates import Residuals
from gfi._model.frames import Frames
from gfi._model.model import Model
from gfi._numerics.error_formulas import largest_error
from gfi._solvers import dense
from gfi._util import validation

_EXCUSED = 0.02  # of the box: the most that may lie too near to a crossing
_PASSES = 48  # of growing the frame and searching for what it lacks
_MOTIONS = 16  # checks at which the derivative is tried, and as many points near the faces


def fit(
    problem: Problem,
    as_sum: SumOfMatrices | None,
    num_anchors: int | None,
    budget: Budget,
    given: np.ndarray | None,
) -> tuple[Model, Shortfall]:
    """The model, and where it is worst. `given` holds points at which answers are wanted."""
    box, spread = np.array(problem.interval), [*map(point, problem.checks)]
    given = problem.checks[:0] if given is None else given
    problem = problem._replace(checks=np.r_[given, problem.checks])
    checks = np.r_[problem.checks, corners(box)]
    # A sum is evaluated only to find each edge's least weight, for the energy norm.
    looked_at = checks[-(2 ** len(box)) - BATCH_SIZE :] if as_sum is not None else checks
    frame, gap = _first_frame(problem, num_anchors, looked_at, budget)
    expand = partial(_expand, problem, as_sum, checks, frame.sensitivity, budget)
    found, outcome, places = _reduce(
        problem,
        frame,
        expand(gap, ()),
        expand,
        given=[*map(point, given)],
        spread=spread,
        budget=budget,
    )
    is_clear = outcome is not None and not outcome.maybe_missing
    verified = is_clear and problem.sampler.check(looked_at, budget)
    converged, shortfall = _verdict(found, problem, verified, bool(num_anchors))
    tested = outcome.tested if outcome else []
    compression = compress(found, tested, places, problem.tolerances, budget.part(1))
    return _model(found, compression, problem, verified, converged, budget.meter.solves), shortfall


def _reduce(
    problem: Problem,
    frame: Frame,
    expansion: Expansion,
    expand: Callable[[float, Sequence[Point]], Expansion],
    *,
    given: Sequence[Point],
    spread: Sequence[Point],
    budget: Budget,
) -> tuple[Survey, missed_modes.Outcome | None, list[Point]]:
    """Grow the frame and refine the expansion, until no search finds anything that they lack.

    The loop also ends when the frame cannot grow any more, or after `_PASSES` passes. `expand`
    takes a gap and the terms to keep, and makes an expansion that is fine enough for that gap.
    `given` holds the caller's points, and `spread` the checks that are spread over the box.

    Returns:
        The last survey; the outcome of the search for missed eigenvectors, or None if that search
        was not finished; and the points at which the derivative in the parameters was tested. The
        compression of the frame must keep the directions of those derivatives.
    """
    box, solver, tolerances = np.array(problem.interval), problem.solver, problem.tolerances
    checks, projector = (
        [*given, *spread, *map(point, corners(box))],
        Projector(expansion),
    )
    grow = partial(reduction.grow, problem, budget=budget)
    projection, can_grow = grow(projector(frame, None), projector, checks, [])
    chart, places = Chart.of(box, projection), list[Point]()
    if can_grow and tolerances.derivative < np.inf:
        # The passes below use the smaller seeds, so these points differ from theirs.
        places = [*spread[:_MOTIONS], *chart.samples(_MOTIONS, seed=_PASSES)]
        places += expansion.panels[0].centres
        projection = tangents.enrich(
            projection, projector, solver, places, tolerances.derivative, budget.part(1 / 4)
        )
    revisit, may_refine = list[Point](), expansion.converged
    for number in range(_PASSES):
        outcome, is_last = None, number + 1 == _PASSES
        may_add_anchors = can_grow and not is_last
        found = reduction.survey(
            problem, projection, chart, revisit, number, may_add_anchors, budget
        )
        if may_refine and not (budget.exhausted or is_last) and _is_coarse(found, tolerances):
            finer = expand(found.gaps.min(), expansion.panels[0].terms)
            if finer.error(checks[0]) < expansion.error(checks[0]) / 2:
                expansion, projector, may_refine = finer, Projector(finer), finer.converged
                projection = projector(projection.frame, projection)
                continue
            may_refine = False
        if not found.wanted:
            outcome = missed_modes.search(found, chart, solver, given, spread, budget)
            if not (outcome and outcome.maybe_missing and may_add_anchors):
                break
        maybe_missing = outcome.maybe_missing[:ANCHORS_PER_ROUND] if outcome else []
        revisit += maybe_missing or found.peaks
        projection, can_grow = grow(projection, projector, found.wanted, maybe_missing)
    return found, outcome, places


def _first_frame(
    problem: Problem, num_anchors: int | None, checks: np.ndarray, budget: Budget
) -> tuple[Frame, float]:
    """The frame of the centre and the lowest corner, and the gap to fit the expansion for."""
    sampler, solver, box = problem.sampler, problem.solver, np.array(problem.interval)
    accuracy = None if num_anchors else problem.tolerances.anchor
    count = num_anchors or int(min(2, budget.solves_left))
    first = [box.mean(axis=1), *box.T, *sobol(box, count)][:count]
    anchors = solver.solve(first, accuracy, budget, least=num_anchors or 1)
    if not solver.has_gap(anchors) and budget.allows(3):
        anchors |= solver.solve(problem.checks[:3], accuracy, budget)
    solver.require_gap(anchors)
    sampler.finish_checks(checks, budget.part(1 / 3))
    frame = Frame.of(anchors, sampler, solver, accuracy=accuracy, is_fixed=num_anchors is not None)
    # A finer expansion costs another search, so aim at once at the narrowest gap of the contract.
    far = np.median([np.ptp(each.values[solver.k - 1 :]) for each in anchors.values()])
    return frame, float(min(frame.typical_gap, reduction.NARROW * far or np.inf))


def _expand(
    problem: Problem,
    as_sum: SumOfMatrices | None,
    checks: np.ndarray,
    sensitivity: float,
    budget: Budget,
    gap: float,
    earlier: Sequence[Point],
) -> Expansion:
    sampler, box, part = problem.sampler, np.array(problem.interval), budget.part(1 / 2)
    allowed = problem.tolerances.expansion_of_box * gap / sensitivity
    slope = problem.tolerances.derivative
    if as_sum is not None:
        found = expansions.expand_sum(as_sum, box, checks, allowed, slope, part)
    else:
        seen = [not i or t in sampler for i, t in enumerate(checks)]
        found = expansions.expand(sampler, box, checks[seen], allowed, slope, part, earlier)
    budget.exhausted = budget.exhausted or part.exhausted
    return found


def _is_coarse(found: Survey, tolerances: Tolerances) -> bool:
    """Whether a finer expansion would help where the estimate fails."""
    over = found.projection.error(found.points[0]) > 2 * tolerances.expansion_of_box * found.gaps
    return bool((over & (found.strict_errors > tolerances.fit)).any())


def _verdict(
    found: Survey, problem: Problem, verified: bool, fixed: bool
) -> tuple[bool, Shortfall]:
    k, n, tol = problem.solver.k, problem.solver.n, problem.tolerances.tol
    errors = np.minimum(np.where(verified, found.contract_errors, np.inf), largest_error(k, n))
    near = float((found.raw_errors[: len(problem.checks)] > tol).mean())
    if not found.projection.expansion.converged:
        advice = (
            "The family is too rough, or changes too often, for polynomials. Fit a smaller box, "
            "or pass your points as at="
        )
    elif fixed:
        advice = MORE_ANCHORS
    elif (
        near > _EXCUSED and (found.raw_errors > 2 * found.strict_errors).any()
    ) or not found.gaps.all():
        advice = "k splits a repeated eigenvalue, or nearly, in a part of the box. Choose another k"
    elif not verified and found.contract_errors.max() <= tol:
        advice = "An eigenvector may be missing from the frame. Choose another k, or a smaller box"
    else:
        advice = "The gap after k is so narrow there that rounding decides. Loosen tol"
        if validation.float_dtype() == np.float32:
            advice += f", or turn on x64: {validation.X64_HINT}"
    worst = int(np.argmax(errors if errors.max() > tol else found.raw_errors))
    share = max(near, (errors > tol).mean())
    converged = bool(errors.max() <= tol and (near <= _EXCUSED or k == n))
    return converged, Shortfall(errors[worst], found.points[worst], share, advice)


def _model(
    found: Survey,
    compression: np.ndarray,
    problem: Problem,
    verified: bool,
    converged: bool,
    solves: int,
) -> Model:
    projection, k, n, tol = (
        found.projection,
        problem.solver.k,
        problem.solver.n,
        problem.tolerances.tol,
    )
    frame, (panel,) = projection.frame, projection.expansion.panels
    images, terms = projection.stack(panel)
    probed = frame.basis.probed
    least = np.asarray(0.0 if verified else largest_error(k, n))
    small, points = compression.T @ terms @ compression, np.array(found.points)
    lowest = [dense.lowest(np.tensordot(c, small, 1), 1)[0] for c in panel.weights(points[-16:])]
    coefficients, small, terms, images = panel.stored(small, terms, images)
    arrays: Any = (
        Frames.of(
            np.array(problem.interval[0]),
            [(projection.support, projection.rows.T @ compression)],
            n,
        ),
        None,
        None,
        panel.polynomial(coefficients, small),
        Residuals(
            terms,
            compression,
            images,
            probed,
            np.asarray(found.perturbation),
            least,
            frame.shift,
            frame.count,
        ),
        np.asarray(
            model_arrays.zero_level(
                np.array(lowest), np.array([pair.values for pair in found.pairs.at(points)]), tol
            )
        ),
        np.array(list(frame.anchors)),
        np.unique(points[(found.raw_errors > tol) & (found.contract_errors <= tol)], axis=0),
    )
    settings: Any = k, problem.interval, tol, "refined", converged, solves
    return model_arrays.on_device(Model(*arrays, *settings))
