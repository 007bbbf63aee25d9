"""Models that are not interpolated: they store a small operator, and solve it at each query."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jax
import numpy as np
import scipy.sparse as sp

from gfi._fit import estimate, model_arrays
from gfi._fit.approximation import polynomials
from gfi._fit.approximation.panels import Expansion
from gfi._fit.budget import Budget
from gfi._fit.interval import assemble, full_order, stages
from gfi._fit.interval.assemble import ModelParts
from gfi._fit.interval.reduction_result import Reduction
from gfi._fit.problem import Problem
from gfi._model.stored_operators import StoredGraph
from gfi._numerics.chebyshev_series import Piecewise
from gfi._util import host_matrices, validation

_DENSE = 2000  # the largest n whose graph a model may store


def parts(problem: Problem, reductions: Sequence[Reduction], budget: Budget) -> ModelParts | None:
    """A model of Qᵀ S(t) Q on each subinterval, or of a small graph itself, if it fits the budget."""
    n, frames = problem.solver.n, None
    operator: Piecewise | StoredGraph | None = None
    projections = [each.projection for each in reductions if each.projection]
    if len(projections) == len(reductions):
        if 2 * projected_bytes(reductions) > budget.max_bytes:
            return None
        frames = assemble.frames(
            reductions, [(each.support, each.rows.T) for each in projections], n
        )
        operator = assemble.operators(
            [each.operator(panel) for each in projections for panel in each.expansion.panels]
        )
    elif n <= _DENSE and len(reductions) == 1:
        reduction, operator = _full_graph(problem, reductions[0], budget.part(1))
        reductions = [reduction]
    if operator is None:
        return None
    values = assemble.sampled_values(reductions)
    return ModelParts(
        frames,
        None,
        None,
        operator,
        estimate.joined([each.uninterpolated for each in reductions]),
        model_arrays.zero_level(values[:, 0], values, problem.tolerances.tol),
        [t for each in reductions for t in each.anchors()],
        next((each.exhausted for each in reductions if each.exhausted), None),
    )


def projected_bytes(reductions: Sequence[Reduction]) -> int:
    """The memory that Qᵀ S(t) Q would take in a model, where all panels are padded to one size."""
    projections = [each.projection for each in reductions if each.projection]
    counts = [panel.count for each in projections for panel in each.expansion.panels]
    size = max((each.frame.size for each in projections), default=0)
    return 8 * len(counts) * max(counts, default=0) * size**2


def _full_graph(
    problem: Problem, reduction: Reduction, budget: Budget
) -> tuple[Reduction, StoredGraph | None]:
    """The graph as a model stores it, and the reduction with the error of that copy.

    A family of snapshots or thresholds is stored exactly, but for rounding. Any other is expanded.
    """
    with_error = partial(full_order.from_pairs, problem, reduction.pairs, reduction.anchors)
    graph = problem.stored_graph()
    if graph and (error := _rounding(graph, problem, budget)) < np.inf:
        return with_error(lambda *_: error, budget), graph
    gap = float(np.median(reduction.estimate.gap))
    expansion = stages.first_expansion(problem, gap, budget)
    return with_error(expansion.error, budget), _entries(expansion, budget.max_bytes)


def _rounding(graph: StoredGraph, problem: Problem, budget: Budget) -> float:
    """The largest float32 error of `graph` at the floats next to each breakpoint.

    It is large if digits cancel. That happens to a weight that falls to nearly zero at a snapshot,
    which is the difference of two large numbers there. It is infinite if the time runs out.
    """
    dtype, (start, stop) = validation.float_dtype(), problem.subinterval
    if dtype == np.float64:
        return 0.0
    graph = model_arrays.on_device(replace(graph, table=polynomials.rounded(graph.table, dtype)))
    above = polynomials.upward(np.r_[start, problem.breakpoints, stop], dtype)
    points, worst = np.unique([above, np.nextafter(above, -np.inf, dtype=dtype)]), 0.0
    for t in points[(start <= points) & (points <= stop)]:
        true = host_matrices.dense(problem.sampler.matrix(t))
        error = host_matrices.scale(np.asarray(_matrix(graph, t)) - true)
        if not (budget.allows() and np.isfinite(error)):
            return np.inf
        worst = max(worst, error)
    return worst


@jax.jit
def _matrix(graph: StoredGraph, t: jax.Array) -> jax.Array:
    return jax.vmap(graph.at)(graph.locate(t[None]))[0]


def _entries(expansion: Expansion, max_bytes: float) -> StoredGraph | None:
    """An expansion as polynomials of the entries, if those take at most `max_bytes`."""
    keys = dict.fromkeys(key for panel in expansion.panels for key in panel.terms)
    pattern = sp.triu(sum(abs(sp.csr_array(expansion.matrix(key))) for key in keys), format="coo")
    edges = np.stack(pattern.coords) if pattern.nnz else np.zeros((2, 1), int)
    count = max(panel.count for panel in expansion.panels)
    if 16 * len(expansion.panels) * count * pattern.nnz > max_bytes:
        return None
    entries = {key: expansion.matrix(key)[edges[0], edges[1]][:, None] for key in keys}
    table = [p.weights.times(np.stack([entries[key] for key in p.terms])) for p in expansion.panels]
    return StoredGraph(polynomials.piecewise(table), edges, None, pattern.shape[0])
