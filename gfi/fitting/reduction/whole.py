"""The reduction in which Q is the identity, for where a frame would save nothing."""

from collections.abc import Callable, Sequence

import numpy as np

from gfi.fitting.budget import Budget
from gfi.fitting.estimate import Estimate
from gfi.fitting.expansion.sampler import Sampler
from gfi.fitting.memo import FEW, Memo
from gfi.fitting.polynomials import Span
from gfi.fitting.reduction import gaps
from gfi.fitting.reduction.anchors import Anchors, Solver
from gfi.fitting.reduction.projection import Ritz
from gfi.fitting.reduction.result import Needs, Reduction
from gfi.fitting.reduction.stretches import FIRST
from gfi.fitting.tolerance import Shares


def is_affordable(solver: Solver, num_checks: int, num_spans: int, budget: Budget) -> bool:
    """Whether the budget covers twice the exact solves of a first pass, and their memory."""
    solves = 2 * (num_checks + FIRST * (1 + num_spans))
    nbytes = 8 * solver.n * solver.count * solves
    return budget.spent is None and solves <= budget.solves_left and nbytes <= budget.max_bytes


class Exact:
    """Exact eigenpairs at any t, as `pairs`. A family that stands still is solved once."""

    def __init__(self, sampler: Sampler, solver: Solver, known: Anchors, budget: Budget) -> None:
        self._sampler, self._solver, self._budget = sampler, solver, budget
        # Only LAPACK solves an anchor to rounding.
        known = known if solver.name == "dense" else {}
        self._solved = {self._key(t): (t, Ritz(*each[:3])) for t, each in known.items()}
        self.pairs = Memo(self._solve)

    def anchors(self) -> list[float]:
        return [t for t, _ in self._solved.values()]

    def _key(self, t: float) -> bytes:
        self._sampler.matrix(t)
        return self._sampler.sketches([t]).tobytes()

    def _solve(self, parameters: list[float]) -> list[Ritz]:
        keys = [self._key(t) for t in parameters]
        new = {key: t for key, t in zip(keys, parameters) if key not in self._solved}
        anchors = self._solver.solve(new.values(), 0.0, self._budget, least=len(new))
        self._solved |= {key: (t, Ritz(*anchors[t][:3])) for key, t in new.items()}
        return [self._solved[key][1] for key in keys]


def reduce(
    exact: Exact | Reduction,
    spans: Sequence[Span],
    checks: np.ndarray,
    error: Callable[[float, float], float] | None,
    sampler: Sampler,
    k: int,
    shares: Shares,
    budget: Budget,
) -> Reduction:
    """Solve at the checks. If the model is to keep S, with this `error`, follow the gap too."""
    pairs, stretch, n = exact.pairs, (spans[0][0], spans[-1][1]), sampler.n
    pairs.at(stretch)
    # A fixed shuffle spreads the checks over the stretch, should time run out.
    shuffled = np.random.default_rng(0).permutation([t for t in checks if t not in pairs])
    budget.show("solving the checks")
    pairs.fill(shuffled, lambda: budget.allows(FEW))
    doubts = [] if all(t in pairs for t in checks) else [stretch]
    aims = shares if error else shares._replace(reduction=np.inf)

    def needs(table: Estimate) -> Needs:
        return Needs.of(table, aims.reduction, None, shares)

    found = gaps.follow(
        pairs, [stretch], error or (lambda *_: 0.0), needs, sampler, k, aims, budget
    )
    kept = found.kept.in_doubt(doubts, k, n)
    return Reduction(
        spans,
        None,
        pairs,
        exact.anchors,
        kept,
        kept,
        doubts,
        found.turning,
        found.needs,
        budget.spent,
    )
