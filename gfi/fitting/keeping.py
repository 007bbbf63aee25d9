"""Models that are not interpolated: they keep a small operator, and solve it at each query."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from gfi._polynomials import Piecewise
from gfi._whole import WholeGraph
from gfi.fitting import assemble, estimate, polynomials, routes
from gfi.fitting.assemble import Parts
from gfi.fitting.budget import Budget
from gfi.fitting.expansion.panels import Expansion
from gfi.fitting.problem import Problem
from gfi.fitting.reduction.result import Reduction

_DENSE = 2000  # the largest n whose graph a model may keep whole


def keep(problem: Problem, reductions: Sequence[Reduction], budget: Budget) -> Parts | None:
    """Qᵀ S(t) Q of each stretch, or a small graph itself. None if neither will fit."""
    n, frames = problem.solver.n, None
    operator: Piecewise | WholeGraph | None = None
    projections = [each.projection for each in reductions if each.projection]
    if len(projections) == len(reductions):
        panels = [(each, panel) for each in projections for panel in each.expansion.panels]
        size = max(len(each.rows) for each in projections)
        if 16 * len(panels) * max(panel.count for _, panel in panels) * size**2 > budget.max_bytes:
            return None
        frames = assemble.frames(
            reductions, [(each.support, each.rows.T) for each in projections], n
        )
        operator = assemble.operators([each.operator(panel) for each, panel in panels])
    elif n <= _DENSE and len(reductions) == 1:
        reduction, operator = _whole(problem, reductions[0], budget.part(1))
        reductions = [reduction]
    if operator is None:
        return None
    values = assemble.sampled_values(reductions)
    return Parts(
        frames,
        None,
        None,
        operator,
        estimate.joined([each.kept for each in reductions]),
        assemble.zero_level(values[:, 0], values, problem.shares.tol),
        [t for each in reductions for t in each.anchors()],
        next((each.spent for each in reductions if each.spent), None),
    )


def _whole(
    problem: Problem, reduction: Reduction, budget: Budget
) -> tuple[Reduction, WholeGraph | None]:
    """A family that knows its own form is exact. Any other is expanded."""
    if graph := problem.whole():
        return routes.checked(problem, reduction, lambda _: 0.0, budget), graph
    # Entries are cheap to store, so it starts finer than most gaps will need.
    expansion = routes.first_expansion(
        problem, float(np.median(reduction.estimate.gap)) / 25, budget
    )
    for passes in range(routes.PASSES, -1, -1):
        reduction = routes.checked(problem, reduction, expansion.error, budget)
        if not (passes and reduction.needs.allowed and expansion.converged):
            break
        expansion = routes.expanded(problem, expansion.spans, reduction.needs.allowed, budget)
    return reduction, _entries(expansion, budget.max_bytes)


def _entries(expansion: Expansion, max_bytes: float) -> WholeGraph | None:
    """An expansion as polynomials of the entries, if those take at most `max_bytes`."""
    keys = dict.fromkeys(key for panel in expansion.panels for key in panel.terms)
    pattern = sp.triu(sum(abs(sp.csr_array(expansion.matrix(key))) for key in keys), format="coo")
    edges = np.stack(pattern.coords) if pattern.nnz else np.zeros((2, 1), int)
    count = max(panel.count for panel in expansion.panels)
    if 16 * len(expansion.panels) * count * pattern.nnz > max_bytes:
        return None
    entries = {key: expansion.matrix(key)[edges[0], edges[1]][:, None] for key in keys}
    table = [p.weights.times(np.stack([entries[key] for key in p.terms])) for p in expansion.panels]
    return WholeGraph(polynomials.piecewise(table), edges, None, pattern.shape[0])
