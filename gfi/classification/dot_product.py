"""The family G(δ) of dot product graphs that one graph induces, as sparse matrices on the host.

`embed` gives each vertex v two vectors f(v) and g(v), whose dot products approximate the adjacency.
The score of a pair u, v is min(f(u)·g(v), f(v)·g(u)). G(δ) joins the pairs that score above the
threshold δ, with the weight score − δ. So it loses edges as δ grows.

There are n² scores. They are computed a block of rows at a time, and only the large ones are
stored. `classify` builds on this file, and users call its functions as `gfi.classification`.
"""

from __future__ import annotations  # so that help() shows the short names of the types

import warnings
from collections.abc import Iterator
from typing import NamedTuple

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
from gfi._util.types import GraphLike, Interval
from gfi.families import Family

# A block of the score matrix has about this many entries, which take 32 MiB.
_SCORES_PER_BLOCK = 2**22
# Up to this n, a full SVD is cheaper than a truncated one.
_MAX_DENSE_SVD = 500
# A G(δ) with more edges is refused before it fills the memory (rule of thumb).
_MAX_EDGES = 50_000_000
# The degree of the interpolating polynomials. G(δ) has a kink wherever an edge vanishes, so a
# higher degree gains nothing.
_POLYNOMIAL_DEGREE = 3
# A suggested interval covers this fraction of the way to the δ at which the graph has too many
# components. The gap after eigenvalue k closes at that δ.
_FRACTION_TO_BREAKUP = 0.99
# An interval that is narrower than this, relative to its ends, counts as empty (rule of thumb).
_MIN_RELATIVE_WIDTH = 1e-4


class Embedding(NamedTuple):
    """Two vectors f(v) and g(v) in d dimensions for each vertex v, as `embed` returns them.

    The score of a pair u, v is min(f(u)·g(v), f(v)·g(u)).

    Attributes:
        left: the vectors f(v), as the rows of an (n, d) array.
        right: the vectors g(v), in the same shape.
    """

    left: np.ndarray
    right: np.ndarray


def embed(adjacency: GraphLike, dimension: int, *, normalized: bool = False) -> Embedding:
    """The paper's two-sided embedding of the vertices, from a truncated SVD of the adjacency A.

    With the d largest singular values Σ_d, the vectors f(v) and g(v) are the rows of::

        left = U_d √Σ_d,    right = V_d √Σ_d,    where A ≈ U_d Σ_d V_dᵀ

    So f(u)·g(v) approximates the weight of the edge from u to v.

    Args:
        adjacency: a graph in any form that `gfi.graphs.adjacency` takes. Without `normalized`, it
            may also be directed, and its self-loops count.
        dimension: d, from 1 to n.
        normalized: whether to embed D^(−1/2) A D^(−1/2) instead, for the degrees D. Both sides are
            then the eigenvectors of its d largest eigenvalues μ, times √max(μ, 0), with each
            nonzero row scaled to length 1. Scores are then cosines, and do not favour high degrees.

    Returns:
        The `Embedding`, with two NumPy arrays of shape (n, d).

    Raises:
        ValueError: if the adjacency is not square and finite, or `dimension` is out of range. With
            `normalized`, also if the graph is directed or has negative weights.
        TypeError: if the adjacency is not a real matrix, or `dimension` is not an integer.
        RuntimeError: if the iterative eigensolver for a large graph does not converge.

    Example:
        The best approximation of rank 1 to a triangle has all entries equal to 2/3.

        >>> import gfi
        >>> import numpy as np
        >>> left, right = gfi.classification.embed(1 - np.eye(3), 1)
        >>> print(f"{left[0] @ right[1]:.3f}")
        0.667
    """
    matrix = host_matrices.convert(naming.matrix_and_names(adjacency)[0], "The adjacency")[0]
    n = matrix.shape[0]
    dimension = validation.as_integer("dimension", dimension, 1, n)
    if normalized:
        return _normalized_embedding(matrix, dimension)
    host_matrices.require_finite(matrix, "The adjacency")
    if n <= _MAX_DENSE_SVD or 3 * dimension > n:
        u, singular_values, vt = dense.svd(host_matrices.to_dense(matrix))
    else:
        u, singular_values, vt = _truncated_svd(sp.csr_array(matrix), dimension)
    largest = np.argsort(-singular_values)[:dimension]
    roots = singular_values[largest] ** 0.5
    return Embedding(u[:, largest] * roots, vt[largest].T * roots)


def _normalized_embedding(adjacency: host_matrices.Matrix, dimension: int) -> Embedding:
    """The embedding of D^(−1/2) A D^(−1/2), with rows of length 1."""
    # An eigenvalue λ of the normalized Laplacian is an eigenvalue 1 − λ of that matrix.
    values, vectors = lowest_eigenpairs(graphs.laplacian(adjacency, "normalized"), dimension)
    rows = np.asarray(vectors, float) * np.sqrt(np.maximum(1 - np.asarray(values), 0))
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    # A row that holds only rounding errors has no direction. Dividing by infinity makes it zero.
    rows /= np.where(lengths > np.finfo(values.dtype).eps ** 0.5, lengths, np.inf)
    return Embedding(rows, rows)


def _truncated_svd(matrix: sp.csr_array, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """U, the singular values and Vᵀ, for the `count` largest singular values of a sparse matrix A.

    SciPy's `svds` can drop copies of a repeated singular value, and gfi's eigensolver does not. So
    this solves for the lowest eigenpairs of [[0, A], [Aᵀ, 0]]. For each singular triplet (u, s, v)
    of A, that matrix has the eigenvalue −s with the eigenvector (u, −v) / √2.
    """
    n = matrix.shape[0]
    augmented = sp.block_array([[None, matrix], [matrix.T, None]], format="csr")
    solution = solve(augmented, Request(count, count))
    values, vectors = solution.values, solution.vectors
    return 2**0.5 * vectors[:n], np.maximum(-values, 0), -(2**0.5) * vectors[n:].T


def suggest_interval(
    embedding: Embedding, degrees: tuple[float, float] = (4, 24), *, k: int | None = None
) -> Interval:
    """A range of thresholds δ over which G(δ) goes from one mean degree to another.

    A graph on n vertices has the mean degree m if it has m n / 2 edges. So each end of the range is
    the score of that rank, counted from the largest.

    Args:
        embedding: the result of `embed`.
        degrees: the smallest and the largest mean degree. The range starts at the largest.
        k: if given, the range ends before G(δ) breaks into more than k components. A filter on the
            lowest k eigenvectors would not be defined from there on.

    Returns:
        The range (start, stop), for `dot_product_graphs`.

    Raises:
        ValueError: if `degrees` is not two ascending finite numbers, or the two ends are nearly
            equal. With k, also if G(δ) has more than k components, or over 50 million edges, at the
            start of the range.

    Example:
        The six scores are 12, 8, 6, 4, 3 and 2. Mean degrees of 1 and 2 take two and four edges.

        >>> import gfi
        >>> import numpy as np
        >>> rows = np.array([[1.0], [2.0], [3.0], [4.0]])
        >>> gfi.classification.suggest_interval(gfi.classification.Embedding(rows, rows), (1, 2))
        (4.0, 8.0)
    """
    n = len(embedding.left)
    min_edges, max_edges = (
        int(np.clip(degree * n / 2, 1, n * (n - 1) / 2))
        for degree in validation.as_interval(degrees)
    )
    largest = _largest_scores(embedding, max_edges)
    start, stop = float(largest[-1]), float(largest[min_edges - 1])
    if k is not None and start < stop:
        forest = _spanning_forest_scores(embedding, start, largest[0])
        num_components = n - len(forest)
        if num_components > k:
            raise ValueError(
                f"Even at mean degree {degrees[1]:g}, G(δ) has {num_components} components, more "
                f"than k = {k}. Raise k or the degrees. Or leave out k, and pass the graph as "
                "original= to dot_product_graphs, which keeps G(δ) from breaking apart."
            )
        if k < n:
            # There are at most k components as long as n − k edges of the forest remain.
            breakup = forest[n - k - 1]
            stop = min(stop, start + _FRACTION_TO_BREAKUP * (breakup - start))
    if not stop - start > _MIN_RELATIVE_WIDTH * max(abs(start), abs(stop)):
        raise ValueError(
            "The scores of the pairs are all alike, so the range of δ would be empty. Embed with a "
            "larger dimension, or pass a wider range of degrees."
        )
    return start, float(stop)


def _largest_scores(embedding: Embedding, count: int) -> np.ndarray:
    """The `count` largest scores of all pairs, descending."""
    largest = np.empty(0)
    for _, block in _score_blocks(embedding):
        to_beat = largest.min() if len(largest) >= count else -np.inf
        largest = np.r_[largest, block[block > to_beat]]
        largest = np.partition(largest, max(len(largest) - count, 0))[-count:]
    return np.sort(largest)[::-1]


def _spanning_forest_scores(embedding: Embedding, delta: float, max_score: float) -> np.ndarray:
    """The scores of the edges in a maximum spanning forest of G(δ), descending.

    As the threshold rises past each of these scores, the graph gains one component. `max_score` is
    the largest score of any pair.
    """
    n = len(embedding.left)
    first, second, scores = _edges_above(embedding, delta)
    # SciPy finds a minimum forest, and takes a zero for a missing edge. So it gets positive costs
    # that fall as the score rises.
    costs = sp.csr_array((max_score + (max_score - delta) - scores, (first, second)), shape=(n, n))
    return np.sort(2 * max_score - delta - csgraph.minimum_spanning_tree(costs).data)[::-1]


def dot_product_graphs(
    embedding: Embedding,
    interval: Interval,
    *,
    kind: str = "combinatorial",
    original: GraphLike | None = None,
    blend: float = 0.5,
    regularization: float | None = None,
) -> Family:
    """The family of graphs G(δ), which join the pairs of vertices that score above δ.

    For the vectors f and g of the embedding, the weight between u ≠ v is::

        w_uv(δ) = max(min(f(u)·g(v), f(v)·g(u)) − δ, 0)

    The family is sparse, and runs on the host. `gfi.paper.dot_product_graphs` is dense, and in JAX.

    Args:
        embedding: the result of `embed`.
        interval: the range (start, stop) of δ, such as `suggest_interval` gives. Only the pairs
            that score above its start are stored.
        kind: "combinatorial", "normalized" or "regularized" for that Laplacian of
            `gfi.graphs.laplacian`, or "adjacency" for the matrix of weights itself.
        original: a graph that is added to G(δ), usually the one that was embedded. Then no δ breaks
            it apart or isolates one of its vertices, where the normalized Laplacian would jump.
        blend: the fraction of the total weight that `original` then holds, strictly between 0 and
            1. The weights of G(δ) are scaled to make it so.
        regularization: the τ > 0 that the regularized Laplacian adds to each degree. By default it
            is the mean degree over the interval. The other kinds take none.

    Returns:
        A `gfi.families.Family` over the interval, with the vertex names of `original` if that has
        any. It raises ValueError for a δ below the interval.

    Raises:
        ValueError: if the interval is empty or not finite, or G(δ) has over 50 million edges at its
            start. If `original` is not a symmetric graph on n vertices, or `blend` is out of range.
            If `kind` is unknown, or `regularization` is not positive or does not suit `kind`.

    Example:
        The pair scores 1 · 2 = 2, which is 1.5 above the threshold.

        >>> import gfi
        >>> import numpy as np
        >>> rows = np.array([[1.0], [2.0]])
        >>> embedding = gfi.classification.Embedding(rows, rows)
        >>> family = gfi.classification.dot_product_graphs(embedding, (0, 1))
        >>> print(family.adjacency(0.5).toarray())
        [[0.  1.5]
         [1.5 0. ]]
    """
    start, stop = validation.as_interval(interval)
    n = len(embedding.left)
    first, second, scores = _edges_above(embedding, start)
    pairs = np.column_stack([first, second])
    original_weights = np.empty(0)
    if original is not None:
        upper = sp.triu(sp.csr_array(graphs.adjacency(original)), 1, format="coo")
        weight_formulas.require_valid_blend(upper.shape, n, blend)
        pairs = np.r_[pairs, np.column_stack(upper.coords)]
        original_weights = upper.data
    # A pair can be an edge of both graphs. The matrix `merge` adds up its two weights.
    edges, merge = Edges.from_pairs(pairs, n)

    def graph(delta: float) -> tuple[Edges, np.ndarray]:
        if delta < start:
            raise ValueError(
                f"δ = {delta:g} is below the interval {interval} that this family was built for. "
                "Call dot_product_graphs with an interval that starts lower."
            )
        weights = weight_formulas.above_threshold(scores, delta)
        if original_weights.size:
            weights *= weight_formulas.blend_factor(weights.sum(), original_weights.sum(), blend)
        return edges, merge @ np.r_[weights, original_weights]

    return Family(
        graph,
        kind,
        (start, stop),
        regularization=regularization,
        vertices=naming.matrix_and_names(original)[1],
    )


def interpolate(family: Family, k: int, num_anchors: int = 10) -> Model:
    """A model of the lowest k eigenpairs of G(δ), from a fixed number of eigensolves.

    The values of δ that are solved, the anchors, are Chebyshev extrema of the interval. Between two
    neighbours, the model runs Algorithm 1 on the four nearest anchors δ_i. With their Lagrange
    polynomials ℓ_i and the eigenvectors B at one of them::

        Ṽ(δ) = Exp(B, Σ ℓ_i(δ) Log(B, V(δ_i)))

    It is made for choosing δ, and does not refine the model to a tolerance. The lowest
    eigenvectors, which decide the classes, are far more accurate than the span of all k. For a
    tolerance, use `gfi.fit`.

    Args:
        family: G(δ) with its interval, as `dot_product_graphs` returns it.
        k: the number of eigenpairs.
        num_anchors: how many values of δ to solve at, at least 2. They include both ends of the
            interval.

    Returns:
        A `gfi.Model` over the interval, for `sweep`, `golden_search` or any query.

    Raises:
        ValueError: if the family has no interval, or k or `num_anchors` is out of range.
        TypeError: if k or `num_anchors` is not an integer.

    Warns:
        ConvergenceWarning: if the estimated error exceeds the default `tol` of `gfi.fit`. The
            warning says where, and `converged` is False. That is the usual case, because G(δ) has a
            kink for every edge, and eigenvalues k and k + 1 often cross.

    Example:
        G(δ) is one edge of weight 2 − δ, whose Laplacian has the eigenvalues 0 and 2 (2 − δ).

        >>> import gfi
        >>> import numpy as np
        >>> rows = np.array([[1.0], [2.0]])
        >>> embedding = gfi.classification.Embedding(rows, rows)
        >>> family = gfi.classification.dot_product_graphs(embedding, (0, 1))
        >>> model = gfi.classification.interpolate(family, 2, num_anchors=2)
        >>> print(f"{gfi.eigenvalues(model, 0.5)[1]:.3f}")
        3.000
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
    """The model of `interpolate`, without the ConvergenceWarning. `classify` uses it too."""
    start, stop = validation.as_interval(family.interval)
    deltas = polynomials.nodes(start, stop, validation.as_integer("num_anchors", num_anchors, 2))
    samples = [family(delta) for delta in deltas]
    # The advice of `fit_samples` is about its own arguments, which our callers do not have.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return fit_samples(deltas, samples, k, degree=_POLYNOMIAL_DEGREE)


def _score_blocks(embedding: Embedding) -> Iterator[tuple[int, np.ndarray]]:
    """The upper triangle of the score matrix, a block of rows at a time.

    Yields:
        An offset and a block, whose entry (i, j) is the score of the vertices offset + i and
        offset + j. The entries with j ≤ i are −∞, so that each pair appears once.
    """
    left, right = (np.asarray(side, dtype=float) for side in embedding)
    height = max(1, _SCORES_PER_BLOCK // len(left))
    for offset in range(0, len(left), height):
        rows, columns = slice(offset, offset + height), slice(offset, None)
        block = weight_formulas.pair_scores(left, right, rows, columns)
        block[np.tril_indices(len(block))] = -np.inf
        yield offset, block


def _edges_above(embedding: Embedding, delta: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first vertex, the second vertex and the score of each pair that scores above `delta`."""
    first, second, scores = [], [], []
    num_edges = 0
    for offset, block in _score_blocks(embedding):
        rows, columns = np.nonzero(block > delta)
        first.append(offset + rows)
        second.append(offset + columns)
        scores.append(block[rows, columns])
        num_edges += len(rows)
        if num_edges > _MAX_EDGES:
            raise ValueError(
                f"At δ = {delta:g} the graph has over {_MAX_EDGES:,} edges. Start the interval "
                "higher; suggest_interval finds one."
            )
    return np.concatenate(first), np.concatenate(second), np.concatenate(scores)
