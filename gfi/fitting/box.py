"""The refined method for several parameters: expand and reduce, and keep the reduction."""

from functools import partial
from typing import Any

import numpy as np

from gfi._estimates import Residuals, largest_error
from gfi._frames import Frames
from gfi._polynomials import Multivariate
from gfi.fitting import assemble
from gfi.fitting.budget import Budget
from gfi.fitting.expansion import box as expansions
from gfi.fitting.expansion.box import is_sum
from gfi.fitting.expansion.panels import Expansion
from gfi.fitting.memo import FEW
from gfi.fitting.problem import Problem
from gfi.fitting.reduction import box as reductions
from gfi.fitting.reduction.box import BoxReduction
from gfi.fitting.reduction.frame import Frame
from gfi.fitting.reduction.projection import Projector
from gfi.fitting.routes import PASSES
from gfi.fitting.tolerance import Shares
from gfi.fitting.verdict import MORE_ANCHORS, Shortfall
from gfi.model import Model
from gfi.solvers import dense

_EXCUSED = 0.02  # of the box: the most that may lie too near to a crossing


def fit(
    problem: Problem, family: Any, num_anchors: int | None, budget: Budget, given: np.ndarray | None
) -> tuple[Model, Shortfall]:
    """The model, and where it is worst. `given` holds points at which answers are wanted."""
    sampler, solver, shares = problem.sampler, problem.solver, problem.shares
    box = np.array(problem.interval)
    given = problem.checks[:0] if given is None else given
    problem = problem._replace(checks=np.r_[given, problem.checks])
    checks = np.r_[problem.checks, expansions.corners(box)]
    # A sum is looked at only for the lightest weights of the energy norm.
    looked_at = checks[-(2 ** len(box)) - FEW :] if is_sum(family) else checks
    frame, gap = _first_frame(problem, num_anchors, looked_at, budget)
    expand = partial(_expand, problem, family, checks, frame.exposure, budget)
    expansion = expand(gap)
    projector = Projector(expansion)
    found: Any = frame
    for _ in range(3 * PASSES):
        found = reductions.reduce(
            projector, found, solver, box, checks, len(given), sampler.eps, shares, budget
        )
        finer = (
            expand(found.gaps.min())
            if _is_coarse(found, shares) and not budget.spent
            else expansion
        )
        if finer.error(checks[0]) < expansion.error(checks[0]) / 2:
            expansion, projector = finer, Projector(finer)
        elif budget.spent or num_anchors or not (found.wanted or found.suspects):
            break
    verified = found.suspects == [] and sampler.check(looked_at, budget)
    converged, shortfall = _verdict(found, problem, verified, bool(num_anchors))
    kept = reductions.compress(found, len(problem.checks), shares.tol, budget.part(1))
    return _model(found, kept, problem, verified, converged, budget.meter.solves), shortfall


def _first_frame(
    problem: Problem, num_anchors: int | None, checks: np.ndarray, budget: Budget
) -> tuple[Frame, float]:
    """From the centre and opposite corners, and the gap that the expansion should be fit for."""
    sampler, solver, box = problem.sampler, problem.solver, np.array(problem.interval)
    accuracy = 0.0 if num_anchors else problem.shares.anchor
    count = num_anchors or int(min(2, budget.solves_left))
    first = [box.mean(axis=1), *box.T, *expansions.sobol(box, count)][:count]
    check = partial(sampler.check, checks, budget.part(1 / 3))
    anchors = solver.solve(first, accuracy, budget, least=num_anchors or 1, meanwhile=check)
    if not solver.has_gap(anchors) and budget.allows(3):
        anchors |= solver.solve(problem.checks[:3], accuracy, budget)
    solver.require_gap(anchors)
    frame = Frame.of(anchors, accuracy, sampler, solver)
    # A finer expansion has other terms, so the first is for a gap that is nearly excused.
    far = np.median([np.ptp(each.values[solver.k - 1 :]) for each in anchors.values()])
    return frame, float(min(frame.typical_gap, reductions.NARROW * far or np.inf))


def _expand(
    problem: Problem, family: Any, checks: np.ndarray, exposure: float, budget: Budget, gap: float
) -> Expansion:
    sampler, box, part = problem.sampler, np.array(problem.interval), budget.part(1 / 2)
    allowed = problem.shares.expansion_of_box * gap / exposure
    if is_sum(family):
        found = expansions.expand_sum(family, box, checks, allowed, part)
    else:
        seen = [not i or t in sampler for i, t in enumerate(checks)]
        found = expansions.expand(sampler, box, checks[seen], allowed, part)
    budget.spent = budget.spent or part.spent
    return found


def _is_coarse(found: BoxReduction, shares: Shares) -> bool:
    """Whether a finer expansion would help where the estimate fails."""
    over = found.projection.error(found.points[0]) > 2 * shares.expansion_of_box * found.gaps
    return found.projection.expansion.converged and bool((over & (found.errors > shares.fit)).any())


def _verdict(
    found: BoxReduction, problem: Problem, verified: bool, fixed: bool
) -> tuple[bool, Shortfall]:
    k, n, tol = problem.solver.k, problem.solver.n, problem.shares.tol
    errors = np.minimum(np.where(verified, found.errors, np.inf), largest_error(k, n))
    near = float((found.plain[: len(problem.checks)] > tol).mean())
    if not found.projection.expansion.converged:
        advice = "The family is too rough for one polynomial. Smooth it, or fit a smaller box"
    elif fixed:
        advice = MORE_ANCHORS
    elif (near > _EXCUSED and (found.plain > 2 * found.errors).any()) or not found.gaps.all():
        advice = "k splits a repeated eigenvalue, or nearly, in a part of the box. Choose another k"
    elif not verified:
        advice = "An eigenvector may be missing from the frame. Choose another k, or a smaller box"
    else:
        advice = "The gap after k is so narrow there that rounding decides. Loosen tol"
    worst = int(np.argmax(errors if errors.max() > tol else found.plain))
    share = max(near, (errors > tol).mean())
    converged = bool(errors.max() <= tol and (near <= _EXCUSED or k == n))
    return converged, Shortfall(errors[worst], found.points[worst], share, advice)


def _model(
    found: BoxReduction,
    kept: np.ndarray,
    problem: Problem,
    verified: bool,
    converged: bool,
    solves: int,
) -> Model:
    projection, k, n, tol = found.projection, problem.solver.k, problem.solver.n, problem.shares.tol
    frame, (panel,) = projection.frame, projection.expansion.panels
    images, terms = projection.stack(panel)
    probed = frame.basis.probed
    if frame.is_whole:  # its residuals are rounding
        images, probed = 0 * images, 0 * probed
    least = np.asarray(0.0 if verified else largest_error(k, n))
    small = kept.T @ terms @ kept
    lowest = [
        dense.lowest(np.tensordot(c, small, 1), 1)[0] for c in panel.weights(found.points[-16:])
    ]
    arrays: Any = (
        Frames.of(
            np.array(problem.interval[0]), [(projection.support, projection.rows.T @ kept)], n
        ),
        None,
        None,
        Multivariate(
            panel.box, panel.degrees, panel.coefficients, small, int(panel.degrees.max()) + 1
        ),
        Residuals(
            terms,
            kept,
            images,
            probed,
            np.asarray(found.perturbation),
            least,
            frame.shift,
            frame.count,
        ),
        np.asarray(
            assemble.zero_level(
                np.array(lowest), np.array([pair.values for pair in found.pairs]), tol
            )
        ),
        np.array(list(frame.floors)),
        np.unique(found.points[(found.plain > tol) & (found.errors <= tol)], axis=0),
    )
    settings: Any = k, problem.interval, tol, "refined", converged, solves
    return assemble.on_device(Model(*arrays, *settings))
