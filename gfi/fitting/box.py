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
from gfi.fitting.expansion.panels import Expansion
from gfi.fitting.problem import Problem
from gfi.fitting.reduction import box as reductions
from gfi.fitting.reduction.box import BoxReduction
from gfi.fitting.reduction.frame import Frame
from gfi.fitting.reduction.projection import Projector
from gfi.fitting.routes import PASSES
from gfi.fitting.verdict import MORE_ANCHORS, Shortfall
from gfi.model import Model
from gfi.solvers import dense

_EXCUSED = 0.02  # of the box: the most that may lie too near to a crossing


def fit(
    problem: Problem, family: Any, num_anchors: int | None, budget: Budget
) -> tuple[Model, Shortfall]:
    """The model, and where it is worst."""
    sampler, solver, shares, box = (
        problem.sampler,
        problem.solver,
        problem.shares,
        np.array(problem.interval),
    )
    corners, known = expansions.corners(box), hasattr(family, "terms")
    checks = np.r_[problem.checks, corners]
    # A sum is looked at only for the lightest weights of the energy norm.
    check = partial(
        sampler.check, checks[-len(corners) - 16 :] if known else checks, budget.part(1 / 3)
    )
    first = [box.mean(axis=1), corners[0], corners[-1], *checks][
        : num_anchors or int(min(2, budget.solves_left))
    ]
    anchors = solver.solve(
        first,
        0.0 if num_anchors else shares.anchor,
        budget,
        least=num_anchors or 1,
        meanwhile=check,
    )
    if not solver.has_gap(anchors) and budget.allows(3):
        anchors |= solver.solve(checks[:3], shares.anchor, budget)
    solver.require_gap(anchors)
    frame = Frame.of(anchors, 0.0 if num_anchors else shares.anchor, sampler, solver)

    def expand(gap: float) -> Expansion:
        allowed, part = shares.expansion_of_box * gap / frame.exposure, budget.part(1 / 2)
        seen = checks if known else checks[[t in sampler for t in checks]]
        given = box, seen if len(seen) else checks[:1], allowed, part
        found = (
            expansions.expand_sum(family, *given) if known else expansions.expand(sampler, *given)
        )
        budget.spent = budget.spent or part.spent
        return found

    # A finer expansion has other terms, so the first is for a gap that is nearly excused.
    far = np.median([np.ptp(each.values[solver.k - 1 :]) for each in anchors.values()])
    expansion = expand(float(min(frame.typical_gap, reductions.NARROW * far or np.inf)))
    projector = Projector(expansion)
    found: Any = frame
    for _ in range(3 * PASSES):
        found = reductions.reduce(
            projector, found, solver, box, checks, sampler.eps, shares, budget
        )
        coarse = (found.errors > shares.fit) & (
            found.projection.error(checks[0]) > 2 * shares.expansion_of_box * found.gaps
        )
        if budget.spent or (num_anchors and not coarse.any()):
            break
        if (
            coarse.any()
            and expansion.converged
            and (finer := expand(found.gaps.min())).error(checks[0])
            < expansion.error(checks[0]) / 2
        ):
            expansion, projector = finer, Projector(finer)
        elif not (found.wanted or found.suspects):
            break
    verified = found.suspects == [] and (known or sampler.check(checks, budget))
    errors = np.minimum(np.where(verified, found.errors, np.inf), largest_error(solver.k, solver.n))
    near = float((found.plain[: len(problem.checks)] > shares.tol).mean())
    converged = bool(errors.max() <= shares.tol and (near <= _EXCUSED or solver.k == solver.n))
    if not expansion.converged:
        advice = "The family is too rough for one polynomial. Smooth it, or fit a smaller box"
    elif num_anchors:
        advice = MORE_ANCHORS
    elif (near > _EXCUSED and (found.plain > 2 * found.errors).any()) or not found.gaps.all():
        advice = "k splits a repeated eigenvalue, or nearly, in a part of the box. Choose another k"
    elif not verified:
        advice = "An eigenvector may be missing from the frame. Choose another k, or a smaller box"
    else:
        advice = "The gap after k is so narrow there that rounding decides. Loosen tol"
    worst = int(np.argmax(errors if errors.max() > shares.tol else found.plain))
    shortfall = Shortfall(
        errors[worst], found.points[worst], max(near, (errors > shares.tol).mean()), advice
    )
    kept = reductions.compress(found, len(problem.checks), shares.tol, budget.part(1))
    return _model(found, kept, problem, verified, converged, budget.meter.solves), shortfall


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
