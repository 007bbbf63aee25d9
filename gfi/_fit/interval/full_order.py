"""The full-order problem: a stand-in for the reduction that solves S(t) itself at every sample.

It has no reduced basis and no polynomial approximation of the n × n matrix S(t), and so none of
their errors. `stages.py` chooses it for small graphs, for an S(t) too rough for polynomials, and
where a reduced basis misses the tolerance. The result is an ordinary `Reduction` (the lowest
eigenpairs at any t, and an estimate of their error), so that the interpolation can treat both kinds
alike. Its `pairs` is a `Memo`, a cache that solves at any t that it does not hold yet.

The *checks* are evenly spaced test parameters, and the *breakpoints* are known kinks and jumps.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from gfi._fit.budget import Budget
from gfi._fit.interval import gaps
from gfi._fit.interval.reduction_result import Reduction, Requests
from gfi._fit.interval.subintervals import FIRST_ANCHORS
from gfi._fit.memo import BATCH_SIZE, Memo, Point
from gfi._fit.problem import Problem
from gfi._fit.reduced_basis.projection import Ritz


def is_affordable(problem: Problem, budget: Budget) -> bool:
    """Whether the budget covers the full-order problem, in solves and in memory.

    A first pass solves at each check, and at a few nodes between each two breakpoints. The budget
    must cover twice that, and the eigenvectors of all those solves in float64.
    """
    solves = 2 * (len(problem.checks) + FIRST_ANCHORS * (len(problem.breakpoints) + 2))
    nbytes = 8 * problem.n * problem.solver.num_pairs * solves
    return budget.exhausted is None and solves <= budget.solves_left and nbytes <= budget.max_bytes


def from_solves(problem: Problem, budget: Budget) -> Reduction:
    """Solve at the checks. The result's `pairs` solves at any other t when it is asked for that."""
    sampler, solver = problem.sampler, problem.solver

    def fingerprint(t: Point) -> bytes:
        """A few random sums of the entries of S(t), so that equal matrices are solved only once."""
        sampler.matrix(t)  # caches the matrix, so that the solve does not call the family again
        return sampler.sketches([t]).tobytes()

    solved: dict[bytes, tuple[Point, Ritz]] = {}

    def solve(parameters: list[Point]) -> list[Ritz]:
        keys = [fingerprint(t) for t in parameters]
        new = {key: t for key, t in zip(keys, parameters) if key not in solved}
        solutions = solver.solve(new.values(), accuracy=None, budget=budget, at_least=len(new))
        for key, t in new.items():  # exact eigenpairs are Ritz pairs without a residual
            solved[key] = t, Ritz(solutions[t].values, solutions[t].vectors, solutions[t].scale)
        return [solved[key][1] for key in keys]

    # A narrow gap magnifies an error in the matrix. There is none here, so no gap is searched.
    return from_pairs(
        problem,
        Memo(solve),
        anchors=lambda: [t for t, _ in solved.values()],
        matrix_error=lambda _start, _stop: 0.0,
        search_gaps=False,
        budget=budget,
    )


def from_pairs(
    problem: Problem,
    pairs: Memo[Ritz],
    *,
    anchors: Callable[[], Sequence[Point]],
    matrix_error: Callable[[float, float], float],
    search_gaps: bool = True,
    budget: Budget,
) -> Reduction:
    """Build a reduction from exact eigenpairs, and solve at each check that they still lack.

    If the budget ends before the checks do, the estimate is the largest possible error throughout.

    Args:
        problem: the problem on one subinterval.
        pairs: the exact eigenpairs at any t.
        anchors: returns the parameters that have been solved.
        matrix_error: takes two parameters, and returns the largest error between them of the copy
            of S that the model will store.
        search_gaps: whether to add samples where the gap is narrow.
        budget: the limits on the solves.
    """
    subinterval, checks = problem.interval, problem.checks
    proceed = partial(budget.allows, solves=BATCH_SIZE)  # asked before each batch of samples
    pairs.at(subinterval)  # the two ends are solved whatever the budget says
    budget.show("solving the checks")
    pairs.fill([t for t in checks if t not in pairs], proceed)
    unverified = [] if all(t in pairs for t in checks) else [subinterval]
    errors = gaps.sample_narrow_gaps(
        problem,
        pairs,
        spans=[subinterval],
        expansion_error=matrix_error,
        add_samples=search_gaps,
        requests_of=lambda _: Requests(),  # there is no basis to grow, and nothing to refine
        proceed=proceed,
    )
    estimate = errors.uninterpolated_estimate.with_unverified(unverified, problem.k, problem.n)
    # Eigenpairs are not smooth across a breakpoint, so the spans end there.
    ends = np.unique(np.r_[subinterval, problem.breakpoints].clip(*subinterval))
    return Reduction(
        spans=list(pairwise(ends.tolist())),
        projection=None,
        pairs=pairs,
        anchors=anchors,
        estimate=estimate,
        uninterpolated_estimate=estimate,
        unverified=unverified,
        turning=errors.turning,
        requests=Requests(),
        exhausted=budget.exhausted,
    )
