"""Models that are not interpolated: they store a matrix H(t), and solve it at each query.

For a few queries, that is cheaper than fitting polynomials to the eigenvectors, and
`interval_fit.py` then tries it first. If every subinterval has a reduced basis Q (a *frame*), H is
Qᵀ S(t) Q. If there is a single subinterval without a frame, and the graph is small, H is S(t)
itself, stored as a graph with weights that depend on t.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jax
import numpy as np
import scipy.sparse as sp

from gfi._fit import estimate, model_arrays
from gfi._fit.approximation import polynomials
from gfi._fit.approximation.panels import Expansion, Panel
from gfi._fit.budget import Budget
from gfi._fit.interval import assemble, full_order, stages
from gfi._fit.interval.assemble import ModelParts
from gfi._fit.interval.reduction_result import Reduction
from gfi._fit.problem import Problem
from gfi._model.stored_operators import StoredGraph
from gfi._numerics.chebyshev_series import Piecewise
from gfi._util import host_matrices, validation

_MAX_STORED_VERTICES = 2000  # each query solves a stored graph densely, which limits its size


def model_parts(
    problem: Problem, reductions: Sequence[Reduction], budget: Budget
) -> ModelParts | None:
    """The parts of such a model, or None if neither form applies or there is too little memory."""
    frames = None
    operator: Piecewise | StoredGraph | None = None
    projections = [each.projection for each in reductions if each.projection]
    if len(projections) == len(reductions):
        if 2 * projected_bytes(reductions) > budget.max_bytes:
            return None
        vectors = [(each.support, each.rows.T) for each in projections]
        frames = assemble.join_frames(reductions, vectors, problem.n)
        operator = assemble.join_operators(
            [each.operator(panel) for each in projections for panel in each.expansion.panels]
        )
    elif problem.n <= _MAX_STORED_VERTICES and len(reductions) == 1:
        reduction, operator = _store_graph(problem, reductions[0], budget.portion(1))
        reductions = [reduction]
    if operator is None:
        return None
    values = assemble.sampled_values(reductions)
    return ModelParts(
        frames=frames,
        subspace=None,
        bases=None,
        operator=operator,
        estimate=estimate.join_estimates([each.uninterpolated for each in reductions]),
        zero_level=model_arrays.zero_level(values[:, 0], values, problem.tol),
        anchors=[t for each in reductions for t in each.anchors()],
        exhausted=next((each.exhausted for each in reductions if each.exhausted), None),
    )


def projected_bytes(reductions: Sequence[Reduction]) -> int:
    """The memory that Qᵀ S(t) Q would take in a model, where all panels are padded to one size."""
    projections = [each.projection for each in reductions if each.projection]
    counts = [panel.num_nodes for each in projections for panel in each.expansion.panels]
    size = max((each.frame.size for each in projections), default=0)
    return 8 * len(counts) * max(counts, default=0) * size**2


def _store_graph(
    problem: Problem, reduction: Reduction, budget: Budget
) -> tuple[Reduction, StoredGraph | None]:
    """Put the family into a form that a model can store.

    A ready-made family, such as one of snapshots, supplies that form itself, and is then exact but
    for rounding. Any other is approximated by piecewise polynomials.

    Returns:
        The reduction, with the error of the stored copy in its estimate. Second, that copy, or None
        if it is too large.
    """
    with_error = partial(
        full_order.from_pairs, problem, reduction.pairs, anchors=reduction.anchors, budget=budget
    )
    graph = problem.stored_graph()
    error = _rounding_error(graph, problem, budget) if graph else None
    if error is not None:
        return with_error(matrix_error=lambda *_: error), graph
    gap = float(np.median(reduction.estimate.gap))
    expansion = stages.first_expansion(problem, gap, budget)
    return with_error(matrix_error=expansion.max_error), _as_graph(expansion, budget.max_bytes)


def _rounding_error(graph: StoredGraph, problem: Problem, budget: Budget) -> float | None:
    """The largest error of `graph` in JAX's precision, measured next to each breakpoint.

    That is where digits cancel in float32: a weight that falls to nearly zero at a snapshot is the
    difference of two large numbers there. The result is None if the error is not finite, or if the
    time runs out.
    """
    dtype, (start, stop) = validation.float_dtype(), problem.interval
    if dtype == np.float64:
        return 0.0
    graph = model_arrays.on_device(replace(graph, table=polynomials.rounded(graph.table, dtype)))
    above = polynomials.upward(np.r_[start, problem.breakpoints, stop], dtype)
    points = np.unique([above, np.nextafter(above, -np.inf, dtype=dtype)])
    worst = 0.0
    for t in points[(start <= points) & (points <= stop)]:
        true = host_matrices.to_dense(problem.sampler.matrix(t))
        error = host_matrices.max_row_sum(np.asarray(_matrix(graph, t)) - true)
        if not (budget.allows() and np.isfinite(error)):
            return None
        worst = max(worst, error)
    return worst


@jax.jit
def _matrix(graph: StoredGraph, t: jax.Array) -> jax.Array:
    """The stored graph's matrix at one t, computed as a query computes it."""
    return jax.vmap(graph.at)(graph.locate(t[None]))[0]


def _as_graph(expansion: Expansion[Panel], max_bytes: float) -> StoredGraph | None:
    """An expansion as one polynomial for each entry of S, or None if that exceeds `max_bytes`."""
    keys = dict.fromkeys(key for panel in expansion.panels for key in panel.terms)
    pattern = sp.triu(sum(abs(sp.csr_array(expansion.matrix(key))) for key in keys), format="coo")
    edges = np.stack(pattern.coords) if pattern.nnz else np.zeros((2, 1), int)
    num_nodes = max(panel.num_nodes for panel in expansion.panels)
    if 16 * len(expansion.panels) * num_nodes * pattern.nnz > max_bytes:
        return None
    entries = {key: expansion.matrix(key)[edges[0], edges[1]][:, None] for key in keys}
    on_panels = [
        p.weights.times(np.stack([entries[key] for key in p.terms])) for p in expansion.panels
    ]
    return StoredGraph(polynomials.piecewise(on_panels), edges, None, pattern.shape[0])
