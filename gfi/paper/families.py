"""The paper's families of graphs in `jax.numpy`, and a sparse Laplacian with traced weights.

A family is a function from t to a symmetric matrix, the operator of a graph. Those of this file are
a `Partial` of a private function and a record of the arrays that define the graph. That makes them
pytrees, so that they can be arguments and results of `jit` and `vmap`.

`gfi.families`, `gfi.csbm` and `gfi.classification` have sparse NumPy versions of the same graphs.
The formulas that both versions share are in `gfi._operators.weight_formulas`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
import scipy.sparse as sp
from jax.experimental.sparse import BCOO
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Float, Int

from gfi._numerics import linalg
from gfi._operators import laplacians, weight_formulas
from gfi._operators.edge_sets import (
    Edges,
    laplacian_scalings,
    require_nonnegative,
    require_symmetric_kind,
    validate_regularization,
)
from gfi._util import host_matrices, validation
from gfi._util.types import GraphLike


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Options:
    """The settings of a family that JAX must not trace. They are part of the pytree's structure."""

    n: int  # the number of vertices
    kind: str  # which Laplacian, or "adjacency"
    negative: str = "absolute"  # what becomes of a negative cosine

    def __post_init__(self) -> None:
        require_symmetric_kind(self.kind)


class _CorrectedGraph(NamedTuple):
    """What defines a family from `similarity_corrected`."""

    options: _Options
    regularization: ArrayLike | None
    weights: Array  # the (n, n) adjacency of a dense graph, or one weight for each of `edges`
    edges: Array | None  # the (m, 2) edges of a sparse graph, and None for a dense one
    features: Partial  # maps t to the (n, d) features


class _DotProductGraph(NamedTuple):
    """What defines a family from `dot_product_graphs`."""

    options: _Options
    regularization: ArrayLike | None
    scores: Array  # the symmetric (n, n) scores that are compared with the threshold δ
    original: Array | None  # the dense adjacency that is added to G(δ), if there is one
    blend: ArrayLike  # the fraction of the total weight that `original` holds


def csbm(
    key: Array,
    sizes: tuple[int, int] = (200, 400),
    *,
    p: Float[ArrayLike, ""] | int = 0.45,
    q: Float[ArrayLike, ""] | int = 0.4,
    dimension: int = 20,
    noise: Float[ArrayLike, ""] | int = 0.3,
    kind: str = "combinatorial",
    regularization: ArrayLike | None = None,
) -> Partial:
    """One draw of the paper's contextual stochastic block model (CSBM), for t in [−1, 1].

    The vertices form two blocks, and edges are drawn independently. Vertex i in block c has the
    features x_i(t) = μ_c(t) + σ z_i, where z_i is standard normal and does not depend on t::

        w_ij(t) = |cos(x_i(t), x_j(t))|  on each edge
        μ₁(t) = (1 + 0.2t) 1,    μ₂(t) = (1 − 0.2t) Π(t) 1

    Here 1 is the vector of ones, and Π(t) turns each pair of coordinates by (1 − t) π/6. The paper
    gives no formula for the means, so these are gfi's choice. `gfi.csbm.sample` has the same model,
    but draws a sparse graph with NumPy's random numbers.

    Args:
        key: from `jax.random.key`. It gives the same graph in float32 and in float64.
        sizes: the numbers of vertices in the two blocks. The vertices are numbered block by block.
        p: the probability of an edge within a block. It only decides which edges exist, so the
            derivative in it is zero.
        q: the probability of an edge between the blocks. The derivative in it is zero too.
        dimension: the number of features, which must be even.
        noise: the standard deviation σ of each feature.
        kind: "combinatorial", "normalized" or "regularized" for that Laplacian of
            `gfi.graphs.laplacian`, or "adjacency" for the matrix of weights itself.
        regularization: the τ > 0 that the regularized Laplacian adds to each degree. By default it
            is the mean degree at each t. The other kinds take none.

    Returns:
        A function from one number t to the dense (n, n) operator. It is a pytree.

    Raises:
        ValueError: if `sizes` is not two positive numbers, p or q is outside [0, 1], `dimension` is
            odd or below 2, `kind` is unknown, or `regularization` is not positive or does not suit
            `kind`.
        TypeError: if a size or `dimension` is traced or not an integer.

    Example:
        At t = −1 the two means are 60 degrees apart. Without noise, an edge between the blocks then
        has the weight cos 60° = 0.5.

        >>> import gfi
        >>> import jax
        >>> import numpy as np
        >>> draw = jax.jit(lambda key: gfi.paper.csbm(key, (1, 1), q=1.0, noise=0.0)(-1.0))
        >>> print(np.array(draw(jax.random.key(0))).round(3))
        [[ 0.5 -0.5]
         [-0.5  0.5]]
    """
    blocks = np.repeat([0, 1], weight_formulas.validate_csbm_parameters(sizes, p, q, dimension))
    n = len(blocks)
    edge_key, feature_key = jax.random.split(key)
    probabilities = jnp.where(blocks[:, None] == blocks, p, q)
    # The random numbers are drawn in float32, so that a key gives one graph in both precisions.
    upper = jnp.triu(jax.random.uniform(edge_key, (n, n), jnp.float32) < probabilities, 1)
    offsets = noise * jax.random.normal(feature_key, (n, dimension), jnp.float32).astype(float)
    features = Partial(_csbm_features, jnp.asarray(blocks), offsets)
    return similarity_corrected(upper | upper.T, features, kind=kind, regularization=regularization)


def _csbm_features(blocks: Int[Array, "n"], offsets: Float[Array, "n d"], t: Array) -> Array:
    """The features of each vertex at t: the mean of its block, plus its own random offset."""
    return weight_formulas.csbm_means(t, offsets.shape[1])[blocks] + offsets


def similarity_corrected(
    adjacency: GraphLike,
    features: Callable[[Array], npt.ArrayLike],
    *,
    negative: str = "absolute",
    kind: str = "combinatorial",
    regularization: ArrayLike | None = None,
) -> Partial:
    """The paper's similarity correction: scale each edge by the cosine of the features at its ends.

    For the fixed weights w_ij and the features x_i(t) of the vertices::

        w_ij(t) = w_ij · cos(x_i(t), x_j(t)),    cos(x, y) = xᵀy / (‖x‖ ‖y‖)

    By default the absolute value of the cosine is used. A vertex whose features are zero has
    cosines of zero.

    Args:
        adjacency: the weights w_ij, in any form that `gfi.graphs.adjacency` takes. Only a dense one
            may be traced.
        features: a `jax.numpy` function from t to an (n, d) array with the rows x_i(t).
        negative: what becomes of a negative cosine. "absolute" takes its absolute value, "clamp"
            makes it zero, and "signed" keeps it, with degrees that sum the absolute weights.
        kind: "combinatorial", "normalized" or "regularized" for that Laplacian of
            `gfi.graphs.laplacian`, or "adjacency" for the matrix of weights itself.
        regularization: the τ > 0 that the regularized Laplacian adds to each degree. By default it
            is the mean degree at each t. The other kinds take none.

    Returns:
        A function from one number t to the operator, which is a `BCOO` if the adjacency is sparse.
        It is a pytree. It raises ValueError if the features do not have the shape (n, d).

    Raises:
        ValueError: if the adjacency is not square, finite and symmetric, `negative` or `kind` is
            unknown, or `regularization` is not positive or does not suit `kind`.
        TypeError: if `features` is not a function, or if a sparse adjacency is traced.

    Example:
        The features (1, 0) and (1, 0.75) have the cosine 0.8.

        >>> import gfi
        >>> import jax.numpy as jnp
        >>> import numpy as np
        >>> features = lambda t: jnp.array([[1.0, 0.0], [1.0, t]])
        >>> family = gfi.paper.similarity_corrected([[0, 1], [1, 0]], features)
        >>> print(np.array(family(0.75)).round(3))
        [[ 0.8 -0.8]
         [-0.8  0.8]]
    """
    validation.require_choice("negative", negative, weight_formulas.NEGATIVE_TREATMENTS)
    if not callable(features):
        raise TypeError("features must be a function from t to an (n, d) array.")
    if isinstance(adjacency, BCOO) and validation.is_traced(adjacency):
        raise TypeError(
            "A sparse adjacency cannot be traced here. Build S(t) with paper.laplacian."
        )
    weights, edges = laplacians.adjacency(adjacency), None
    options = _Options(weights.shape[0], kind, negative)
    validate_regularization(regularization, kind)
    if sp.issparse(weights):
        upper = sp.triu(weights, 1, format="coo")
        weights, edges = upper.data, jnp.column_stack(upper.coords)
    features = features if isinstance(features, Partial) else Partial(features)
    graph = _CorrectedGraph(
        options=options,
        regularization=regularization,
        weights=jnp.asarray(weights),
        edges=edges,
        features=features,
    )
    return Partial(_corrected_operator, graph)


@linalg.highest_precision
def _corrected_operator(graph: _CorrectedGraph, t: ArrayLike) -> Array | BCOO:
    """The operator at t of a family from `similarity_corrected`."""
    options, edges = graph.options, graph.edges
    x = validation.as_float(graph.features(validation.as_scalar(t)))
    if x.ndim != 2 or len(x) != options.n:
        raise ValueError(
            f"features(t) has shape {x.shape}. Return ({options.n}, d), with a row for each vertex."
        )
    x = weight_formulas.unit_rows(x)
    cosines = x @ x.T if edges is None else (x[edges[:, 0]] * x[edges[:, 1]]).sum(axis=1)
    weights = graph.weights * weight_formulas.treat_negatives(cosines, options.negative)
    return _operator(options, graph.regularization, weights, edges)


@linalg.highest_precision
def dot_product_graphs(
    embedding: tuple[Float[ArrayLike, "n d"], Float[ArrayLike, "n d"]],
    *,
    original: GraphLike | None = None,
    blend: Float[ArrayLike, ""] = 0.5,
    kind: str = "combinatorial",
    regularization: ArrayLike | None = None,
) -> Partial:
    """The paper's dot product graphs G(δ), which join the pairs of vertices that score above δ.

    Each vertex v has two vectors f(v) and g(v). The weight between u ≠ v is::

        w_uv(δ) = max(min(f(u)·g(v), f(v)·g(u)) − δ, 0)

    The family holds all n² scores. For a large graph, use the sparse
    `gfi.classification.dot_product_graphs`.

    Args:
        embedding: two (n, d) arrays with the rows f(v) and g(v), as `gfi.classification.embed`
            returns them.
        original: an adjacency that is added to G(δ), so that no δ breaks the graph apart.
        blend: the fraction of the total weight that `original` then holds, strictly between 0 and
            1. The weights of G(δ) are scaled to make it so.
        kind: "combinatorial", "normalized" or "regularized" for that Laplacian of
            `gfi.graphs.laplacian`, or "adjacency" for the matrix of weights itself.
        regularization: the τ > 0 that the regularized Laplacian adds to each degree. By default it
            is the mean degree at each δ. The other kinds take none.

    Returns:
        A function from one number δ to the dense (n, n) operator. It is a pytree.

    Raises:
        TypeError: if `embedding` is not a pair.
        ValueError: if its arrays do not share a shape (n, d), `original` is not a symmetric graph
            on n vertices, `blend` is out of range, `kind` is unknown, or `regularization` is not
            positive or does not suit `kind`.

    Example:
        The pair scores 1 · 2 = 2, which is 1.5 above the threshold.

        >>> import gfi
        >>> import numpy as np
        >>> rows = np.array([[1.0], [2.0]])
        >>> print(gfi.paper.dot_product_graphs((rows, rows), kind="adjacency")(0.5))
        [[0.  1.5]
         [1.5 0. ]]
    """
    if not isinstance(embedding, tuple | list) or len(embedding) != 2:
        raise TypeError("embedding must be a pair of (n, d) arrays. For one array X, pass (X, X).")
    left, right = map(validation.as_float, embedding)
    if left.ndim != 2 or left.shape != right.shape:
        raise ValueError(
            f"The embedding has shapes {left.shape} and {right.shape}. Pass two arrays of one "
            "shape (n, d)."
        )
    validate_regularization(regularization, kind)
    if original is not None:
        original = jnp.asarray(host_matrices.to_dense(laplacians.adjacency(original)))
        weight_formulas.require_valid_blend(original.shape, len(left), blend)
    scores = weight_formulas.pair_scores(left, right, slice(None), slice(None))
    scores = (scores + scores.T) / 2  # the products may round differently on the two sides
    graph = _DotProductGraph(
        options=_Options(len(left), kind),
        regularization=regularization,
        scores=scores,
        original=original,
        blend=blend,
    )
    return Partial(_dot_product_operator, graph)


def _dot_product_operator(graph: _DotProductGraph, delta: ArrayLike) -> Array | BCOO:
    """The operator at the threshold δ of a family from `dot_product_graphs`."""
    weights = weight_formulas.above_threshold(graph.scores, validation.as_scalar(delta))
    weights *= ~jnp.eye(graph.options.n, dtype=bool)  # removes the self-loops
    if graph.original is not None:
        factor = weight_formulas.blend_factor(weights.sum(), graph.original.sum(), graph.blend)
        weights = graph.original + weights * factor
    return _operator(graph.options, graph.regularization, weights, None)


def laplacian(
    edges: Int[ArrayLike, "m 2"],
    weights: Float[ArrayLike, "m"],
    n: int,
    kind: str = "combinatorial",
    *,
    signed: bool = False,
    regularization: ArrayLike | None = None,
) -> BCOO:
    """The sparse Laplacian of a graph on n vertices, differentiable in the weights.

    For the symmetric matrix A of the weights and the diagonal matrix D of the degrees::

        combinatorial    D − A
        normalized       D^(−1/2) (D − A) D^(−1/2), with a zero row for an isolated vertex
        regularized      I − (D + τI)^(−1/2) A (D + τI)^(−1/2)
        adjacency        A

    Args:
        edges: the two ends of each edge, as an (m, 2) array of indices. List each edge once, for
            the weights of repeated edges add up. Self-loops are ignored. Traced edges cannot be
            checked, and one that is out of range gives NaN.
        weights: one number for each edge. Negative ones need `signed`. Traced weights cannot be
            checked: they enter as they are, and a normalization by a negative degree gives NaN.
        n: the number of vertices. Under `jit` it must be static.
        kind: one of the four names above. The random-walk Laplacian is not offered, because it is
            not symmetric.
        signed: whether to allow negative weights. D then sums their absolute values.
        regularization: the τ > 0 of the regularized Laplacian, by default the mean degree. The
            other kinds take none.

    Returns:
        The matrix, as a `BCOO` of shape (n, n).

    Raises:
        ValueError: if `edges` is not an (m, 2) array of integers from 0 to n − 1, there are not m
            weights, a Laplacian has a negative weight without `signed`, `kind` is unknown, or
            `regularization` is not positive or does not suit `kind`.
        TypeError: if n is traced or not an integer.

    Example:
        >>> import gfi
        >>> import jax
        >>> one_edge = jax.jit(lambda weights: gfi.paper.laplacian([[0, 1]], weights, 2).todense())
        >>> print(one_edge([2.0]))
        [[ 2. -2.]
         [-2.  2.]]
    """
    require_symmetric_kind(kind)
    n = validation.as_integer("n", n, 1)
    tau = validate_regularization(regularization, kind)
    if not validation.is_traced(edges):
        Edges.validate_pairs(edges, n)
    edges, weights = jnp.asarray(edges), validation.as_float(weights)
    if edges.shape != (*weights.shape, 2) or weights.ndim != 1:
        raise ValueError(
            f"The edges have shape {edges.shape} and the weights {weights.shape}. Pass (m, 2) "
            "edges and m weights."
        )
    if not (signed or kind == "adjacency" or validation.is_traced(weights)):
        require_nonnegative(weights)
    # JAX would silently drop a traced edge that is out of range. A NaN weight makes it show.
    in_range = (jnp.minimum(*edges.T) >= 0) & (jnp.maximum(*edges.T) < n)
    weights = jnp.where(in_range, weights, jnp.nan)
    # Each edge is stored twice, as (i, j) and as (j, i).
    positions = jnp.concatenate([edges, edges[:, ::-1]]).clip(0, n - 1).astype(jnp.int32)
    rows, columns = positions.T
    entries = jnp.where(rows == columns, 0, 1) * jnp.tile(weights, 2)
    if kind == "adjacency":
        return BCOO((entries, positions), shape=(n, n))
    degrees = jax.ops.segment_sum(abs(entries) if signed else entries, rows, n)
    # Every kind of Laplacian has the form diag(diagonal) − diag(left) A diag(right).
    diagonal, left, right = laplacian_scalings(
        degrees, kind, degrees.mean() if tau is None else tau
    )
    if kind != "combinatorial":
        diagonal = jnp.where(degrees < 0, jnp.nan, diagonal)
    entries = jnp.concatenate([-entries * left[rows] * right[columns], diagonal])
    diagonal_positions = jnp.arange(n, dtype=jnp.int32)[:, None].repeat(2, 1)
    positions = jnp.concatenate([positions, diagonal_positions])
    return BCOO((entries, positions), shape=(n, n))


def _operator(
    options: _Options, tau: ArrayLike | None, weights: Array, edges: Array | None
) -> Array | BCOO:
    """The matrix of the kind `options.kind`, with the regularization τ = `tau` if it takes one.

    If `edges` is None, `weights` is a dense adjacency and the result is dense. Otherwise `weights`
    has one entry for each edge, and the result is a `BCOO`.
    """
    kind, signed = options.kind, options.negative == "signed"
    if edges is not None:
        return laplacian(edges, weights, options.n, kind, signed=signed, regularization=tau)
    if kind == "adjacency":
        return weights
    return laplacians.laplacian(weights, kind, signed=signed, regularization=tau)
