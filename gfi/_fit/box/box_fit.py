"""The fit over a box of several parameters p, from the first eigensolves to the `Model`.

`domain.py` calls `fit`. That approximates the family by an *expansion* S(p) ≈ Σ c_j(p) S_j, and
grows a reduced basis Q (the *frame*) from solves at a few points (the *anchors*). Both are improved
in passes, until a search of the box finds no fault. The model stores the matrices Qᵀ S_j Q.

The *checks* are fixed points at which both are tested. The error is d_F, the Frobenius distance
from the projector on the lowest k eigenvectors. The gap after eigenvalue k can close on whole
curves (*crossings*), and the tolerance cannot hold near those. So `ErrorSamples` holds three
estimates at each point. The *raw* one takes the gap as it is. The *promised* one, which must be
within `tol`, raises it to at least 1% of the *far gap*, the distance from eigenvalue k to the last
one computed. The *strict* one, which guides the growth, raises it only to 0.1% at the checks.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gfi._fit import model_arrays
from gfi._fit.approximation.panels import Expansion
from gfi._fit.box import expansion as expansions
from gfi._fit.box import missed_modes, reduction
from gfi._fit.box.compression import compress
from gfi._fit.box.expansion import BoxPanel
from gfi._fit.box.reduction import ErrorSamples
from gfi._fit.box.search import LogCoordinates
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
from gfi._fit.verdict import MORE_ANCHORS_ADVICE, Shortfall
from gfi._model.estimates import ResidualEstimate
from gfi._model.frames import Frames
from gfi._model.model import Model
from gfi._numerics.error_formulas import largest_error
from gfi._solvers import dense
from gfi._util import validation

# In a converged model, the estimate may exceed `tol` at this fraction of the checks, because they
# lie too near to a crossing.
_MAX_FAILING_FRACTION = 0.02
_MAX_PASSES = 48  # of growing the frame and searching for what it lacks
# The derivative is tested at this many checks, and at as many points near the faces of the box.
_DERIVATIVE_TESTS = 16


class _Reduction(NamedTuple):
    """The result of `_reduce`.

    Attributes:
        errors: the last search for errors, which holds the final projection.
        missed: the result of the search for missed eigenvectors, or None if it was not finished.
        derivative_points: the points at which the derivative in the parameters was tested.
    """

    errors: ErrorSamples
    missed: missed_modes.MissedModes | None
    derivative_points: list[Point]


def fit(
    problem: Problem,
    budget: Budget,
    *,
    as_sum: SumOfMatrices | None,
    num_anchors: int | None,
    given_points: np.ndarray | None,
) -> tuple[Model, Shortfall]:
    """Fit a model over the box.

    Args:
        problem: the box, the checks and each stage's tolerance. Its `sampler` evaluates S(p), and
            its `solver` solves the full eigenproblem.
        budget: the limits on time, solves and memory. A stage that reaches one returns what it has.
        as_sum: the family, if it knows its own terms S_j.
        num_anchors: the exact number of anchors, or None to let the fit choose.
        given_points: the only points at which the model will be queried, if those are known.

    Returns:
        The model, and its worst error with advice in case it did not converge.
    """
    box, sobol_checks = problem.box, [point(t) for t in problem.checks]
    if given_points is None:
        given_points = np.empty((0, len(box)))
    problem = problem._replace(checks=np.r_[given_points, problem.checks])
    checks = np.r_[problem.checks, corners(box)]
    # A sum is expanded without evaluating S(p). Its matrices only serve to find the least weight of
    # each edge, for a sharper norm of residuals. The last few checks and the corners do for that.
    to_evaluate = checks if as_sum is None else checks[-(2 ** len(box)) - BATCH_SIZE :]
    frame, gap = _first_frame(problem, num_anchors, to_evaluate, budget)
    expand = partial(
        _expand,
        problem=problem,
        as_sum=as_sum,
        checks=checks,
        sensitivity=frame.sensitivity,
        budget=budget,
    )
    errors, missed, derivative_points = _reduce(
        problem,
        frame,
        expand(gap, earlier_terms=()),
        expand,
        given_points=[point(t) for t in given_points],
        sobol_checks=sobol_checks,
        budget=budget,
    )
    is_none_missing = missed is not None and not missed.maybe_missing
    # `_first_frame` may have lacked the time to evaluate S at all checks. That is made up here.
    is_verified = is_none_missing and problem.sampler.sketch_all(to_evaluate, budget)
    converged, shortfall = _judge(
        errors, problem, is_verified=is_verified, has_fixed_anchors=bool(num_anchors)
    )
    compression = compress(
        errors,
        problem.tolerances,
        tested_points=missed.tested if missed else [],
        derivative_points=derivative_points,
        budget=budget.portion(1),  # all that is left, but running out does not mark `budget`
    )
    model = _build_model(
        errors,
        compression,
        problem,
        is_verified=is_verified,
        converged=converged,
        num_solves=budget.counter.solves,
    )
    return model, shortfall


def _reduce(
    problem: Problem,
    frame: Frame,
    expansion: Expansion[BoxPanel],
    expand: Callable[[float, Sequence[Point]], Expansion[BoxPanel]],
    *,
    given_points: Sequence[Point],
    sobol_checks: Sequence[Point],
    budget: Budget,
) -> _Reduction:
    """Grow the frame and refine the expansion, until no search finds anything that they lack.

    First the frame grows until it is accurate at the checks, in the derivative too. Each pass then
    searches the box for large errors, and takes the first of these steps that applies:

    1. If the expansion is too coarse, it is replaced, provided that this halves its error.
    2. If the frame is inaccurate at some points, it grows there.
    3. The box is searched for eigenvectors that the frame lacks altogether, which no residual
       shows. The frame grows where one may be missing. If there is no such point, the loop ends.

    It also ends, after a last search, when the frame cannot grow any more or the passes run out.

    Args:
        problem: the family, the box and the tolerances.
        frame: the frame to start from.
        expansion: the expansion to start from.
        expand: takes a gap and the terms to keep, and returns an expansion that is fine enough for
            that gap.
        given_points: the points at which the user wants answers, if any.
        sobol_checks: the checks that are spread over the box.
        budget: the limits on the work.
    """
    box, solver, tolerances = problem.box, problem.solver, problem.tolerances
    checks = [*given_points, *sobol_checks, *map(point, corners(box))]
    projector = Projector(expansion)  # computes the matrices Qᵀ S_j Q, a *projection*
    grow = partial(reduction.grow, solver=solver, aim=tolerances.frame, budget=budget)
    projection, can_grow = grow(
        projector(frame, before=None), projector, inaccurate=checks, maybe_missing=[]
    )
    coordinates = LogCoordinates.of(box, projection)  # they crowd the searches towards the faces

    derivative_points: list[Point] = []
    if can_grow and tolerances.derivative is not None:
        # The passes below use the smaller seeds, so these points differ from theirs.
        near_faces = coordinates.samples(_DERIVATIVE_TESTS, seed=_MAX_PASSES)
        # A box has a single *panel*, which holds the weights c_j and their error. If the box was
        # cut into cells at kinks, its `centres` are those of the cells.
        derivative_points = [
            *sobol_checks[:_DERIVATIVE_TESTS],
            *near_faces,
            *expansion.panels[0].centres,
        ]
        projection = tangents.enrich(
            projection,
            projector,
            solver,
            derivative_points,
            aim=tolerances.derivative,
            budget=budget.portion(1 / 4),
        )

    revisit: list[Point] = []  # the worst points of earlier passes
    may_refine = expansion.converged
    for number in range(_MAX_PASSES):
        missed = None
        is_last = number + 1 == _MAX_PASSES
        may_add_anchors = can_grow and not is_last
        errors = reduction.sample_errors(
            problem,
            projection,
            coordinates,
            revisit=revisit,
            seed=number,
            can_grow=may_add_anchors,
            budget=budget,
        )
        if may_refine and not (budget.exhausted or is_last) and _is_coarse(errors, tolerances):
            finer = expand(errors.strict_gaps.min(), expansion.panels[0].terms)
            if finer.panels[0].error < expansion.panels[0].error / 2:
                expansion, projector, may_refine = finer, Projector(finer), finer.converged
                projection = projector(projection.frame, projection)
                continue
            may_refine = False
        if not errors.inaccurate:
            missed = missed_modes.search(
                errors,
                coordinates,
                solver,
                given_points=given_points,
                checks=sobol_checks,
                budget=budget,
            )
            if not (missed and missed.maybe_missing and may_add_anchors):
                break
        maybe_missing = missed.maybe_missing[:ANCHORS_PER_ROUND] if missed else []
        revisit += maybe_missing or errors.peaks
        projection, can_grow = grow(
            projection, projector, inaccurate=errors.inaccurate, maybe_missing=maybe_missing
        )
    return _Reduction(errors, missed, derivative_points)


def _first_frame(
    problem: Problem, num_anchors: int | None, checks: np.ndarray, budget: Budget
) -> tuple[Frame, float]:
    """Solve the first anchors, and evaluate the family at the `checks` in a third of the time.

    By default those anchors are the centre of the box and its lowest corner. With `num_anchors`,
    the highest corner and quasi-random points follow. If none has a gap after eigenvalue k, three
    checks are solved too, and ValueError is raised if those have none either.

    Returns:
        Their frame, and the gap after eigenvalue k for which to make the expansion.
    """
    sampler, solver, box = problem.sampler, problem.solver, problem.box
    accuracy = None if num_anchors else problem.tolerances.anchor  # None solves to rounding
    count = num_anchors or int(min(2, budget.solves_left))
    first = [box.mean(axis=1), *box.T, *sobol(box, count)][:count]
    anchors = solver.solve(first, accuracy, budget, at_least=num_anchors or 1)
    if not solver.has_gap(anchors) and budget.allows(solves=3):
        anchors |= solver.solve(problem.checks[:3], accuracy, budget)
    solver.require_gap(anchors)
    sampler.finish_checks(checks, budget.portion(1 / 3))
    frame = Frame.of(anchors, sampler, solver, accuracy=accuracy, is_fixed=num_anchors is not None)
    # A finer expansion would cost another search. So the first one already aims at the narrowest
    # gap at which the tolerance must hold, unless that is zero.
    far_gap = np.median([np.ptp(anchor.values[solver.k - 1 :]) for anchor in anchors.values()])
    return frame, float(min(frame.typical_gap, reduction.NARROW * far_gap or np.inf))


def _expand(
    gap: float,
    earlier_terms: Sequence[Point],
    *,
    problem: Problem,
    as_sum: SumOfMatrices | None,
    checks: np.ndarray,
    sensitivity: float,
    budget: Budget,
) -> Expansion[BoxPanel]:
    """Expand the family accurately enough for this `gap`, in half of the remaining time.

    An error E in S turns the eigenvectors by about `sensitivity` · ‖E‖_F / `gap`. The matrices at
    the points `earlier_terms` stay terms of the expansion.
    """
    portion = budget.portion(1 / 2)
    allowed = problem.tolerances.expansion_of_box * gap / sensitivity
    derivative_tol = problem.tolerances.derivative
    if as_sum is not None:
        expansion = expansions.expand_sum(
            as_sum,
            problem.box,
            checks,
            allowed=allowed,
            derivative_tol=derivative_tol,
            budget=portion,
        )
    else:
        # Checks for which there was no time are left out, but the first is always used.
        is_used = [index == 0 or t in problem.sampler for index, t in enumerate(checks)]
        expansion = expansions.expand(
            problem.sampler,
            problem.box,
            checks[is_used],
            allowed=allowed,
            derivative_tol=derivative_tol,
            earlier_terms=earlier_terms,
            budget=portion,
        )
    budget.exhausted = budget.exhausted or portion.exhausted
    return expansion


def _is_coarse(errors: ErrorSamples, tolerances: Tolerances) -> bool:
    """Whether the expansion has over twice its allowed error where the strict estimate fails."""
    allowed = 2 * tolerances.expansion_of_box * errors.strict_gaps
    is_above = reduction.expansion_error(errors.projection) > allowed
    return bool((is_above & (errors.strict_errors > tolerances.fit)).any())


def _judge(
    samples: ErrorSamples, problem: Problem, *, is_verified: bool, has_fixed_anchors: bool
) -> tuple[bool, Shortfall]:
    """Decide whether the model has converged, and describe its worst error.

    `is_verified` says whether missed eigenvectors were ruled out. If not, every error counts as the
    largest possible one.
    """
    k, n, tol = problem.k, problem.n, problem.tol
    errors = np.minimum(np.where(is_verified, samples.promised_errors, np.inf), largest_error(k, n))
    # The samples begin with the checks. This is the fraction of those that fail at their true gap.
    failing_checks = float((samples.raw_errors[: len(problem.checks)] > tol).mean())
    has_narrow_gaps = (samples.raw_errors > 2 * samples.strict_errors).any()
    if not samples.projection.expansion.converged:
        advice = (
            "The family is too rough, or changes too often, for polynomials. Fit a smaller box, "
            "or pass your points as at="
        )
    elif has_fixed_anchors:
        advice = MORE_ANCHORS_ADVICE
    elif (
        failing_checks > _MAX_FAILING_FRACTION and has_narrow_gaps
    ) or not samples.strict_gaps.all():
        advice = "k splits a repeated eigenvalue, or nearly, in a part of the box. Choose another k"
    elif not is_verified and samples.promised_errors.max() <= tol:
        advice = "An eigenvector may be missing from the frame. Choose another k, or a smaller box"
    else:
        advice = "The gap after k is so narrow there that rounding decides. Loosen tol"
        if validation.float_dtype() == np.float32:
            advice += f", or turn on x64: {validation.X64_HINT}"
    # If the errors pass, the model fails only by too many checks at which the gap is narrow.
    reported = errors if errors.max() > tol else np.minimum(samples.raw_errors, largest_error(k, n))
    worst = int(np.argmax(reported))
    fraction = max(failing_checks, (errors > tol).mean())
    converged = bool(errors.max() <= tol and (failing_checks <= _MAX_FAILING_FRACTION or k == n))
    return converged, Shortfall(reported[worst], samples.points[worst], fraction, advice)


def _build_model(
    samples: ErrorSamples,
    compression: np.ndarray,
    problem: Problem,
    *,
    is_verified: bool,
    converged: bool,
    num_solves: int,
) -> Model:
    """Build the model, in JAX's precision.

    Its queries use the smaller frame Q @ `compression`. Its error estimate is computed at each
    query, from the residuals in the full frame Q, so the model stores both projections. Residuals
    are measured along a few random vectors Ω.
    """
    k, n, tol = problem.k, problem.n, problem.tol
    projection, points = samples.projection, np.array(samples.points)
    frame, (panel,) = projection.frame, projection.expansion.panels
    images, terms = projection.stack(panel)  # Ωᵀ S_j Q and Qᵀ S_j Q
    small_terms = compression.T @ terms @ compression
    # The model's λ₁ at a few points shows up to what size a query should round eigenvalues to 0.
    lowest_values = [
        dense.lowest(np.tensordot(weights, small_terms, 1), 1)[0]
        for weights in panel.weights(points[-16:])
    ]
    sampled_values = np.array([pair.values for pair in samples.pairs.at(points)])
    # For float32, this may recombine the terms so that their sum does not cancel.
    coefficients, small_terms, terms, images = panel.stored(small_terms, terms, images)
    # A point lies on a crossing if only its narrow gap takes the error above the tolerance.
    on_crossing = (samples.raw_errors > tol) & (samples.promised_errors <= tol)
    # Until `on_device`, the model holds NumPy arrays where its annotations name JAX arrays.
    arrays: dict[str, Any] = {
        "anchors": np.array(list(frame.anchors)),
        "crossings": np.unique(points[on_crossing], axis=0),
    }
    on_host = Model(
        # One frame serves the whole box. It is given by its nonzero rows, and their vertices.
        _frames=Frames.of(
            problem.box[0], [(projection.support, projection.rows.T @ compression)], n
        ),
        # These two hold interpolated eigenvectors, which only a model over an interval has.
        _subspace=None,
        _bases=None,
        _operator=panel.polynomial(coefficients, small_terms),
        _estimate=ResidualEstimate(
            terms=terms,
            compression=compression,
            images=images,
            probed=frame.basis.probed,
            perturbation=np.asarray(samples.perturbation),
            least=np.asarray(0.0 if is_verified else largest_error(k, n)),
            shift=frame.shift,
            count=frame.num_pairs,
        ),
        _zero=np.asarray(model_arrays.zero_level(np.array(lowest_values), sampled_values, tol)),
        **arrays,
        k=k,
        interval=problem.sides,
        tol=tol,
        method="refined",
        converged=converged,
        num_solves=num_solves,
    )
    return model_arrays.on_device(on_host)
