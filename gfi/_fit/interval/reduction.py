"""The second stage on a subinterval: replacing S(t) by a small matrix Qᵀ S(t) Q of known error.

Q is the *frame*, an orthonormal basis of eigenvectors from a few parameters, the *anchors*. The
*expansion* S(t) ≈ Σ c_j(t) S_j from the first stage has polynomial weights c_j on each of its
*panels*, whose ends are its `spans`. A `Projection` holds the matrices Qᵀ S_j Q, which make the
small matrix cheap at any t. One pass of `reduce` takes these steps, and `stages.enrich` repeats it
as needed:

1. Add anchors until the residuals of the Ritz pairs are small (`reduced_basis/growth.py`).
2. Add the directions that derivatives in t need (`reduced_basis/tangents.py`).
3. Estimate the error along the subinterval, with more samples where the gap after eigenvalue k is
   narrow (`gaps.py`).
4. Rule out eigenvectors that the frame lacks altogether (`missed_modes.py`).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gfi._fit.approximation.panels import Expansion, Panel
from gfi._fit.approximation.polynomials import Span
from gfi._fit.budget import Budget
from gfi._fit.estimate import Estimate
from gfi._fit.interval import gaps, missed_modes
from gfi._fit.interval.reduction_result import Reduction, Requests
from gfi._fit.memo import Memo
from gfi._fit.problem import Problem
from gfi._fit.reduced_basis import growth, tangents
from gfi._fit.reduced_basis.frame import Frame
from gfi._fit.reduced_basis.projection import Projection, Projector


def reduce(
    problem: Problem,
    expansion: Expansion[Panel],
    start: Frame | Projection[Panel],
    *,
    requests: Requests,
    may_request: bool,
    budget: Budget,
) -> Reduction:
    """Grow a frame, and estimate the error of Rayleigh-Ritz in it.

    If the error is too large, the result requests more anchors or a finer expansion, and the search
    for missed eigenvectors is postponed.

    Args:
        problem: the family on one subinterval. Its `checks` are evenly spaced test parameters, and
            its `tolerances` are the errors that each stage aims at.
        expansion: the approximation of the family there.
        start: the frame, or its projection from an earlier pass.
        requests: the anchors that the earlier pass asked for.
        may_request: False in the last pass, whose result must be final.
        budget: the limits on the work.
    """
    sampler, solver, tolerances = problem.sampler, problem.solver, problem.tolerances
    checks, spans = problem.checks, expansion.spans
    projector = Projector(expansion)
    frame, before = (start, None) if isinstance(start, Frame) else (start.frame, start)
    # Step 1. `can_grow` says whether a further pass could still add anchors.
    projection, can_grow = growth.grow(
        projector(frame, before),  # reuses the products that `before` already holds
        projector,
        solver,
        candidates=growth.Candidates(
            places=partial(_between_anchors, spans), error=lambda pair: pair.error(solver.k)
        ),
        inaccurate=requests.inaccurate,
        maybe_missing=requests.maybe_missing,
        aim=tolerances.frame,
        budget=budget,
    )

    # Step 2, with a quarter of the remaining budget. `pairs` caches the Ritz pairs at each t.
    frame, pairs = projection.frame, Memo(projection.ritz)
    if can_grow and not frame.is_fixed and tolerances.derivative is not None:
        aim, portion = tolerances.derivative, budget.portion(1 / 4)
        ends = _anchors_and_ends(spans, frame)
        places = tangents.places_to_test(pairs, ends, k=solver.k, aim=aim, budget=portion)
        projection = tangents.enrich(projection, projector, solver, places, aim=aim, budget=portion)
        if projection.frame.size > frame.size:  # then the cached Ritz pairs are out of date
            pairs = Memo(projection.ritz)
        frame = projection.frame

    # Step 3.
    budget.show("estimating the error")
    pairs.at(np.unique(spans))  # the ends of the panels are sampled even if the time is up
    nodes = [panel.test_points for panel in expansion.panels]
    places_to_sample = np.r_[list(frame.anchors), _between_anchors(spans, frame), *nodes]
    pairs.fill(np.unique(places_to_sample), proceed=budget.allows)

    def requests_of(estimate: Estimate) -> Requests:
        """What would lower this estimate, as far as a further pass could provide it."""
        if not may_request:
            return Requests()
        helpful = Requests.of(estimate, tolerances.reduction, frame, tolerances)
        return Requests(
            inaccurate=helpful.inaccurate if can_grow else (),
            # An expansion that missed its last aim would miss a finer one too.
            expansion_error=helpful.expansion_error if expansion.converged else None,
        )

    estimate_errors = partial(
        gaps.sample_narrow_gaps,
        problem,
        pairs,
        spans=spans,
        expansion_error=projection.expansion_error,
        requests_of=requests_of,
        proceed=budget.allows,
    )
    errors = estimate_errors()
    if not errors.requests.any:
        # Ritz values k and k + 1 may have crossed, and crossed back, between two samples.
        unseen = missed_modes.find_unseen_crossings(projection, pairs, checks, budget)
        if unseen:
            pairs.fill(unseen, proceed=budget.allows)
            errors = estimate_errors()

    # Step 4. It takes S at all checks, and `sketch_all` says whether there was time to sample them.
    # The estimates get the largest possible error on the spans that stay `unverified`.
    requests = errors.requests
    unverified = [(spans[0][0], spans[-1][1])]  # all of it, until the search below has run
    if not requests.any and sampler.sketch_all(checks, budget) and budget.allows():
        budget.show("looking for missed eigenvectors")
        lower_bounds, maybe_missing = missed_modes.verify_no_missed_modes(
            projection, pairs, sampler=sampler, solver=solver, budget=budget
        )
        # The frame records the levels below which it misses no eigenvalue, for a later pass.
        projection = replace(projection, frame=replace(frame, lower_bounds=lower_bounds))
        requests = Requests(maybe_missing=list(maybe_missing) if can_grow and may_request else ())
        unverified = list(maybe_missing.values())
    return Reduction(
        spans=spans,
        projection=projection,
        pairs=pairs,
        anchors=lambda: list(frame.anchors),
        estimate=errors.estimate.with_unverified(unverified, solver.k, solver.n),
        uninterpolated_estimate=errors.uninterpolated_estimate.with_unverified(
            unverified, solver.k, solver.n
        ),
        unverified=unverified,
        turning=errors.turning,
        requests=requests,
        exhausted=budget.exhausted,
    )


def _between_anchors(spans: Sequence[Span], frame: Frame) -> list[float]:
    """Where the error is likely largest: midway between anchors or panel ends, and at both ends."""
    ends = _anchors_and_ends(spans, frame)
    return [*(ends[:-1] + np.diff(ends) / 2).tolist(), spans[0][0], spans[-1][1]]


def _anchors_and_ends(spans: Sequence[Span], frame: Frame) -> np.ndarray:
    """The anchors and the ends of the panels, ascending."""
    return np.unique(np.r_[list(frame.anchors), np.ravel(spans)])
