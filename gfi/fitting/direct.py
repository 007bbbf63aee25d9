"""The direct route for small n: interpolate exact solves, and check against exact solves."""

import numpy as np

from gfi.fitting import estimate
from gfi.fitting.frame import Ritz
from gfi.fitting.problem import Fitted, Problem, interpolate
from gfi.fitting.segments import Samples

MAX_SIZE = 2000  # the largest n for the direct route, which holds an n × n frame
_SHARE = 0.8  # of the tolerance, for the pieces
_BATCH = 8  # checks that are solved side by side
_NODES = 5  # of the first attempt on each span


def is_affordable(problem: Problem) -> bool:
    """Whether n is small, and the budget covers at least the first pass of the direct route."""
    budget, n = problem.sampler.budget, problem.sampler.n
    first_pass = len(problem.checks) + _NODES * (1 + len(problem.spans))
    return (
        n <= MAX_SIZE
        and budget.spent is None
        and budget.solves + 2 * first_pass <= budget.max_solves
        and 8 * n * (n + 2 * first_pass * problem.anchors.count) <= budget.max_bytes
    )


def fit(problem: Problem, first: np.ndarray | None = None) -> Fitted:
    """Pieces from exact solves. `first` are parameters at which to look for a gap beforehand."""
    sampler, anchors = problem.sampler, problem.anchors
    solved: dict[bytes, Ritz] = {}  # by sketch: a family that stands still is solved once

    def key(t: float) -> bytes:
        sampler.matrix(t)
        return sampler.sketches(t).tobytes()

    def exact(parameters: list[float]) -> list[Ritz]:
        keys = [key(t) for t in parameters]
        new = {each: t for each, t in zip(keys, parameters) if each not in solved}
        solved.update(zip(new, (Ritz(*each[:3]) for each in anchors.solve(list(new.values())))))
        return [solved[each] for each in keys]

    if first is not None:
        solutions = anchors.solve(first.tolist())
        anchors.require_gap(first.tolist(), solutions)
        solved |= {key(t): Ritz(*each[:3]) for t, each in zip(first, solutions)}
    samples = Samples(exact)
    for start in range(0, len(problem.checks), _BATCH):
        if sampler.budget.allows():
            samples.at(problem.checks[start : start + _BATCH])
    found = interpolate(
        problem, samples, problem.spans, lambda *_: _SHARE * problem.tol, sampler.n, True
    )
    table = estimate.tabulate(found, samples, lambda _: 0.0, sampler.n)
    if not all(t in samples for t in problem.checks):
        table.error[:] = estimate.largest_error(problem.k, sampler.n)
    return Fitted(None, found, table)
