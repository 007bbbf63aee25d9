"""The family G(δ) of dot product graphs that a static graph induces."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from gfi import graphs
from gfi._fit.approximation import polynomials
from gfi._fit.from_samples import fit_samples
from gfi._fit.verdict import ConvergenceWarning
from gfi._model import queries
from gfi._model.model import Model
from gfi._operators import weight_formulas
from gfi._operators.edge_sets import Edges
from gfi._solvers import dense
from gfi._solvers.lowest import lowest_eigenpairs, solve
from gfi._solvers.request import Request
from gfi._util import host_matrices, naming, validation
from gfi.families import Family

_BLOCK = 2**22  # scores held at one time
_DENSE = 500  # up to this n, a full SVD is cheaper than a truncated one
_MAX_EDGES = 50_000_000
_DEGREE = 3  # of the interpolation. With a kink for every edge, a higher one gains nothing.


class Embedding(NamedTuple):
    """The rows f(v) and g(v), each (n, d). A pair scores min(f(u)·g(v), f(v)·g(u))."""

    left: np.ndarray
    right: np.ndarray


def embed(adjacency: Any, dimension: int, *, normalized: bool = False) -> Embedding:
    """The paper's two-sided embedding, U_d √S_d and V_d √S_d. The graph may be directed.

    With `normalized`, it takes the leading eigenvectors of D^(−1/2) A D^(−1/2) and scales each
    row to unit length. Scores are then cosines, and do not favour vertices of high degree.
    """
    matrix = host_matrices.convert(naming.named(adjacency)[0], "The adjacency")[0]
    n = matrix.shape[0]
    dimension = validation.integer("dimension", dimension, 1, n)
    if normalized:
        values, vectors = lowest_eigenpairs(graphs.laplacian(matrix, "normalized"), dimension)
        rows = np.asarray(vectors, float) * np.sqrt(np.maximum(1 - np.asarray(values), 0))
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        rows /= np.where(lengths > np.finfo(values.dtype).eps ** 0.5, lengths, np.inf)
        return Embedding(rows, rows)
    host_matrices.require_finite(matrix, "The adjacency")
    if n <= _DENSE or 3 * dimension > n:
        left, sizes, right = dense.svd(host_matrices.dense(matrix))
    else:
        left, sizes, right = _leading_triplets(sp.csr_array(matrix), dimension)
    top = np.argsort(-sizes)[:dimension]
    return Embedding(left[:, top] * sizes[top] ** 0.5, right[top].T * sizes[top] ** 0.5)


def _leading_triplets(
    matrix: sp.csr_array, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """U, s and Vᵀ. `svds` can drop copies of a repeated singular value, and gfi's solver cannot.

    [[0, A], [Aᵀ, 0]] has the eigenvalue −s with the eigenvector (u, −v) / √2.
    """
    n, both = matrix.shape[0], sp.block_array([[None, matrix], [matrix.T, None]], format="csr")
    values, vectors = solve(both, Request(count, count))[:2]
    return 2**0.5 * vectors[:n], np.maximum(-values, 0), -(2**0.5) * vectors[n:].T


def suggest_interval(
    embedding: Embedding, degrees: tuple[float, float] = (4, 24), *, k: int | None = None
) -> tuple[float, float]:
    """The range of δ over which the mean degree of G(δ) falls from `degrees[1]` to `degrees[0]`.

    With `k`, it ends before the graph breaks into more than k components, where the filter would
    not be defined.
    """
    n = len(embedding.left)
    few, many = (int(np.clip(d * n / 2, 1, n * (n - 1) / 2)) for d in validation.interval(degrees))
    best = np.empty(0)
    for _, block in _score_blocks(embedding):
        best = np.r_[best, block[block > (best.min() if len(best) >= many else -np.inf)]]
        best = np.partition(best, max(len(best) - many, 0))[-many:]
    best = np.sort(best)[::-1]
    start, stop = float(best[-1]), float(best[few - 1])
    if k is not None and start < stop:
        first, second, scores = _edges_above(embedding, start)
        # A maximum spanning forest loses one edge for each new component.
        costs = sp.csr_array((best[0] + (best[0] - start) - scores, (first, second)), shape=(n, n))
        forest = np.sort(2 * best[0] - start - csgraph.minimum_spanning_tree(costs).data)[::-1]
        if n - len(forest) > k:
            raise ValueError(
                f"Even at mean degree {degrees[1]:g}, G(δ) has {n - len(forest)} components, more "
                f"than k = {k}. Raise k or the degrees, or leave out k and blend in the original."
            )
        stop = min(stop, start + 0.99 * (forest[n - k - 1] - start)) if k < n else stop
    if not stop - start > 1e-4 * max(abs(start), abs(stop)):
        raise ValueError("The scores are all alike. Use a larger dimension or wider degrees.")
    return start, float(stop)


def dot_product_graphs(
    embedding: Embedding,
    interval: tuple[float, float],
    *,
    kind: str = "combinatorial",
    original: Any = None,
    blend: float = 0.5,
    regularization: float | None = None,
) -> Family:
    """G(δ) for δ in `interval`: a pair weighs max(score − δ, 0).

    With `original`, that graph is added, and holds the share `blend` of the total weight. Then
    no δ breaks the graph apart or isolates a vertex, where the normalized Laplacian would jump.
    """
    start, stop = validation.interval(interval)
    n = len(embedding.left)
    first, second, scores = _edges_above(embedding, start)
    pairs, kept = np.column_stack([first, second]), np.empty(0)
    if original is not None:
        upper = sp.triu(sp.csr_array(graphs.adjacency(original)), 1, format="coo")
        weight_formulas.require_blend(upper.shape, n, blend)
        pairs, kept = np.r_[pairs, np.column_stack(upper.coords)], upper.data
    pattern, merge = Edges.from_pairs(pairs, n)

    def graph(delta: float) -> tuple[Edges, np.ndarray]:
        if delta < start:
            raise ValueError(f"δ = {delta:g} is below the interval {interval}. Build a wider one.")
        weights = weight_formulas.above_threshold(scores, delta)
        if kept.size:
            weights *= weight_formulas.blend_factor(weights.sum(), kept.sum(), blend)
        return pattern, merge @ np.r_[weights, kept]

    return Family(
        graph,
        kind,
        (start, stop),
        regularization=regularization,
        vertices=naming.named(original)[1],
    )


def interpolate(family: Family, k: int, num_anchors: int = 10) -> Model:
    """A model of G(δ) from `num_anchors` solves, by Algorithm 1 between neighbouring anchors.

    It is made for choosing δ, and does not refine the model to a tolerance. The low modes, which
    decide the classes, are far more accurate than the subspace. For a tolerance, use `gfi.fit`.

    Args:
        family: G(δ) with its interval, as `dot_product_graphs` returns it.
        k: how many eigenpairs.
        num_anchors: how many values of δ to solve at. They include both ends of the interval.

    Returns:
        A model over the interval. If its estimated error exceeds the default `tol` of `gfi.fit`,
        `converged` is False, and a `ConvergenceWarning` says where. That is the usual case, because
        G(δ) has a kink for every edge, and eigenvalues k and k + 1 often cross.
    """
    model = interpolate_without_warning(family, k, num_anchors)
    if not model.converged:
        anchors = np.asarray(model.anchors)
        errors = np.asarray(queries.error_estimate(model, (anchors[:-1] + anchors[1:]) / 2))
        worst = errors.argmax()
        warnings.warn(
            f"The model did not converge to tol = {model.tol:g}: the estimated error reaches "
            f"{errors[worst]:.2g} between δ = {anchors[worst]:g} and {anchors[worst + 1]:g}. It "
            "may still serve to choose δ. For a smaller error, raise num_anchors or choose a k "
            "with a clearer gap. To meet a tolerance, use gfi.fit(family, k, tol=...).",
            ConvergenceWarning,
            stacklevel=2,
        )
    return model


def interpolate_without_warning(family: Family, k: int, num_anchors: int) -> Model:
    """The model of `interpolate`, for a caller in gfi that warns itself or keeps it private."""
    start, stop = validation.interval(family.interval)
    deltas = polynomials.nodes(start, stop, validation.integer("num_anchors", num_anchors, 2))
    samples = [family(delta) for delta in deltas]
    # The advice of `fit_samples` is about its own arguments, which our callers do not have.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return fit_samples(deltas, samples, k, degree=_DEGREE)


def _score_blocks(embedding: Embedding) -> Iterator[tuple[int, np.ndarray]]:
    """Rows of the score matrix from their own diagonal on. Pairs with j ≤ i score −∞."""
    left, right = (np.asarray(side, dtype=float) for side in embedding)
    height = max(1, _BLOCK // len(left))
    for top in range(0, len(left), height):
        block = weight_formulas.pair_scores(left, right, slice(top, top + height), slice(top, None))
        block[np.tril_indices(len(block))] = -np.inf
        yield top, block


def _edges_above(embedding: Embedding, delta: float) -> list[np.ndarray]:
    """The two ends and the score of each pair that scores above `delta`."""
    found, count = [], 0
    for top, block in _score_blocks(embedding):
        rows, columns = np.nonzero(block > delta)
        found.append((top + rows, top + columns, block[rows, columns]))
        if (count := count + len(rows)) > _MAX_EDGES:
            raise ValueError(
                f"At δ = {delta:g} the graph has over {_MAX_EDGES:,} edges. Start the interval "
                "higher; suggest_interval finds one."
            )
    return [np.concatenate(part) for part in zip(*found)]
