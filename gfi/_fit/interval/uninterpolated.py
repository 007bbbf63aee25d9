"""Models that are not interpolated: they store a matrix H(t), and solve it at each query.

The task is to give the lowest k eigenpairs of a symmetric n × n matrix S(t), the *family*, at any t
of an interval. For a few queries, storing a matrix is cheaper than fitting polynomials to the
eigenvectors. `interval_fit.py` then tries this module first, and also turns to it if time is short.

The input is one `Reduction` for each subinterval: eigenpairs at sampled t, and estimates of their
error. They come from Rayleigh-Ritz in a reduced basis Q (a *frame*), or else from exact solves.
There are two forms of H:

- If every subinterval has a frame, H is Qᵀ S(t) Q.
- If there is a single subinterval without a frame, and n is small, H is S(t) itself. It is stored
  as a `StoredGraph`: a list of edges, with weights that depend on t.

An *expansion* approximates the family as S(t) ≈ Σ c_j(t) S_j, with fixed matrices S_j, the *terms*.
The weights c_j are polynomials on each *panel*, which is a part of the subinterval.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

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
    """The contents of such a model, or None if neither form applies or it takes too much memory.

    Args:
        problem: the family, the interval and the tolerance.
        reductions: one for each subinterval, in order. Its `projection` holds Q and the matrices
            Qᵀ S_j Q, and is None if it has no frame.
        budget: the limits on time, solves and memory.
    """
    frames = None
    operator: Piecewise | StoredGraph | None = None
    projections = [each.projection for each in reductions if each.projection]
    if len(projections) == len(reductions):
        # The polynomials are held twice while they are joined: apart, and in one padded array.
        if 2 * projected_bytes(reductions) > budget.max_bytes:
            return None
        # Each Q is given by the vertices on which it is not zero, and by its rows there.
        vectors = [(each.support, each.rows.T) for each in projections]
        frames = assemble.join_frames(reductions, vectors, problem.n)
        operator = assemble.join_operators(
            [each.operator(panel) for each in projections for panel in each.expansion.panels]
        )
    elif problem.n <= _MAX_STORED_VERTICES and len(reductions) == 1:
        # This attempt may use all that is left. But if it reaches a limit, only its own portion is
        # marked as exhausted, and not the caller's budget.
        all_that_is_left = budget.portion(fraction=1)
        reduction, operator = _store_graph(problem, reductions[0], all_that_is_left)
        reductions = [reduction]
    if operator is None:
        return None
    values = assemble.sampled_values(reductions)  # a row of ascending eigenvalues for each sample
    return ModelParts(
        frames=frames,
        subspace=None,  # this and `bases` describe interpolated eigenvectors
        bases=None,
        operator=operator,
        estimate=estimate.join_estimates([each.uninterpolated_estimate for each in reductions]),
        # The size up to which a query rounds an eigenvalue to 0. Nothing is interpolated, so the
        # sampled λ₁ stands for the model's.
        zero_level=model_arrays.zero_level(modelled=values[:, 0], sampled=values, tol=problem.tol),
        anchors=[t for each in reductions for t in each.anchors()],  # where S(t) was solved
        exhausted=next((each.exhausted for each in reductions if each.exhausted), None),
    )


def projected_bytes(reductions: Sequence[Reduction]) -> int:
    """The memory that Qᵀ S(t) Q would take in a model, in float64.

    Each panel has one coefficient matrix for each of its interpolation nodes. All panels are padded
    to the most nodes and the largest frame.
    """
    projections = [each.projection for each in reductions if each.projection]
    node_counts = [panel.num_nodes for each in projections for panel in each.expansion.panels]
    size = max((each.frame.size for each in projections), default=0)
    return 8 * len(node_counts) * max(node_counts, default=0) * size**2


def _store_graph(
    problem: Problem, reduction: Reduction, budget: Budget
) -> tuple[Reduction, StoredGraph | None]:
    """Make a copy of the family that a model can store, and estimate the error of solving it.

    A ready-made family, such as one of snapshots, can supply that copy itself. It is exact but for
    rounding, which is measured. An expansion is stored instead if the family supplies no copy, if
    the rounding error is not finite, or if the time runs out while it is measured. Without time,
    that expansion stays coarse, and the estimate includes its error.

    Returns:
        The reduction, with the error of the copy in its estimates. Second, the copy, or None if it
        is an expansion that exceeds the limit on memory.
    """

    def with_error_of_copy(matrix_error: Callable[[float, float], float]) -> Reduction:
        """Estimate the error anew, for a copy that is `matrix_error(start, stop)` away from S."""
        return full_order.from_pairs(
            problem,
            reduction.pairs,  # the exact eigenpairs so far, to which more solves may be added
            anchors=reduction.anchors,
            matrix_error=matrix_error,
            budget=budget,
        )

    graph = problem.stored_graph()  # None if the family supplies no copy
    rounding_error = _rounding_error(graph, problem, budget) if graph else None
    if rounding_error is not None:
        return with_error_of_copy(lambda _start, _stop: rounding_error), graph
    # The narrower the gap after eigenvalue k is, the more accurate the expansion must be.
    typical_gap = float(np.median(reduction.estimate.gap))
    expansion = stages.first_expansion(problem, typical_gap, budget)
    return with_error_of_copy(expansion.max_error), _as_graph(expansion, budget.max_bytes)


def _rounding_error(graph: StoredGraph, problem: Problem, budget: Budget) -> float | None:
    """The largest ‖graph(t) − S(t)‖_∞ in JAX's precision, beside the breakpoints and the ends.

    A *breakpoint* is a known kink or jump of the family. That is where digits cancel in float32: a
    weight that falls to nearly zero at a snapshot is the difference of two large numbers there.

    Returns:
        That error, which is taken as 0 in float64. None if it is not finite or the time runs out.
    """
    dtype, (start, stop) = validation.float_dtype(), problem.interval
    if dtype == np.float64:
        return 0.0
    # Round the graph's polynomials (its `table`) to float32, as the finished model will.
    graph = model_arrays.on_device(replace(graph, table=polynomials.rounded(graph.table, dtype)))
    # The float32 numbers on both sides of each place: the first at or above it, and the one before.
    above = polynomials.upward(np.r_[start, problem.breakpoints, stop], dtype)
    below = np.nextafter(above, -np.inf, dtype=dtype)
    points = np.unique([above, below])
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
    """The stored graph's matrix at one t. It is computed as in a query, as a batch of one."""
    return jax.vmap(graph.at)(graph.locate(t[None]))[0]


def _as_graph(expansion: Expansion[Panel], max_bytes: float) -> StoredGraph | None:
    """Rewrite Σ c_j(t) S_j as a graph with the adjacency matrix S, or return None if too large.

    The graph has an edge for each entry (a, b) with a ≤ b that is nonzero in any term, so the
    diagonal becomes self-loops. The weight of that edge is the polynomial Σ c_j(t) S_j[a, b].
    """
    # A panel names its terms by keys, and `expansion.matrix(key)` is the term. Panels share some.
    keys = dict.fromkeys(key for panel in expansion.panels for key in panel.terms)
    pattern = sp.triu(sum(abs(sp.csr_array(expansion.matrix(key))) for key in keys), format="coo")
    # The m edges, as (2, m). If S is zero, a self-loop of weight 0 keeps the list from being empty.
    edges = np.stack(pattern.coords) if pattern.nnz else np.zeros((2, 1), int)
    max_nodes = max(panel.num_nodes for panel in expansion.panels)
    num_coefficients = len(expansion.panels) * max_nodes * pattern.nnz
    if 2 * 8 * num_coefficients > max_bytes:  # two float64 copies: `on_panels`, and the table
        return None
    # The entries of each term on the edges, as an (m, 1) column.
    entries = {key: expansion.matrix(key)[edges[0], edges[1]][:, None] for key in keys}
    # On each panel, the polynomial Σ c_j(t) entries[j], where `panel.weights` holds the c_j.
    on_panels = [
        panel.weights.times(np.stack([entries[key] for key in panel.terms]))
        for panel in expansion.panels
    ]
    table = polynomials.piecewise(on_panels)
    return StoredGraph(table=table, edges=edges, weights=None, n=pattern.shape[0])
