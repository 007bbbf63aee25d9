"""The full-order problem, in which Q is the identity and every sample is an exact solve."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from gfi._fit.budget import Budget
from gfi._fit.interval import gaps
from gfi._fit.interval.reduction_result import Reduction, Requests
from gfi._fit.interval.subintervals import FIRST_ANCHORS
from gfi._fit.memo import BATCH_SIZE, Memo
from gfi._fit.problem import Problem
from gfi._fit.reduced_basis.projection import Ritz


def is_affordable(problem: Problem, budget: Budget) -> bool:
    """Whether the budget covers twice the exact solves of a first pass, and their memory."""
    solves = 2 * (len(problem.checks) + FIRST_ANCHORS * (len(problem.breakpoints) + 2))
    nbytes = 8 * problem.solver.n * problem.solver.count * solves
    return budget.exhausted is None and solves <= budget.solves_left and nbytes <= budget.max_bytes


def from_solves(problem: Problem, budget: Budget) -> Reduction:
    """Solve at the checks. The result solves at any other t when its `pairs` are asked for it."""
    sampler, solver = problem.sampler, problem.solver

    def key(t: float) -> bytes:
        """Equal matrices have equal keys, so a family that stands still is solved once."""
        sampler.matrix(t)  # caches the matrix, so that the solve does not call the family again
        return sampler.sketches([t]).tobytes()

    solved: dict[bytes, tuple[float, Ritz]] = {}

    def solve(parameters: list[float]) -> list[Ritz]:
        keys = [key(t) for t in parameters]
        new = {each: t for each, t in zip(keys, parameters) if each not in solved}
        found = solver.solve(new.values(), None, budget, least=len(new))
        solved.update({each: (t, Ritz(*found[t][:3])) for each, t in new.items()})
        return [solved[each][1] for each in keys]

    # A narrow gap magnifies the error of a frame. Exact solves have none to magnify.
    problem = problem._replace(tolerances=problem.tolerances._replace(reduction=np.inf))
    return from_pairs(
        problem, Memo(solve), lambda: [t for t, _ in solved.values()], lambda *_: 0.0, budget
    )


def from_pairs(
    problem: Problem,
    pairs: Memo[Ritz],
    anchors: Callable[[], Sequence[float]],
    error: Callable[[float, float], float],
    budget: Budget,
) -> Reduction:
    """A reduction from exact eigenpairs. It solves at each check that `pairs` lacks.

    Args:
        anchors: gives the parameters that have been solved.
        error: the error in S between two parameters, which is zero unless a model stores a copy.
    """
    subinterval, checks = problem.subinterval, problem.checks
    proceed = partial(budget.allows, BATCH_SIZE)  # every sample is a solve
    pairs.at(subinterval)
    budget.show("solving the checks")
    pairs.fill([t for t in checks if t not in pairs], proceed)
    unverified = [] if all(t in pairs for t in checks) else [subinterval]
    found = gaps.sample_narrow_gaps(
        problem,
        pairs,
        spans=[subinterval],
        error=error,
        requests_of=lambda _: Requests(),
        proceed=proceed,
    )
    table = found.uninterpolated.with_unverified(unverified, problem.solver.k, problem.solver.n)
    ends = np.unique(np.r_[subinterval, problem.breakpoints].clip(*subinterval))
    return Reduction(
        spans=list(pairwise(ends.tolist())),
        projection=None,
        pairs=pairs,
        anchors=anchors,
        estimate=table,
        uninterpolated=table,
        unverified=unverified,
        turning=found.turning,
        requests=Requests(),
        exhausted=budget.exhausted,
    )
