"""The paper's families of graphs in `jax.numpy`, and a sparse Laplacian with traced weights.

Each family is a function from t to a matrix, and also a pytree of the arrays that define it. So it
can be an argument or a result of `jit` and `vmap`, and `gfi.analysis` and `gfi.fit` accept it.

`kind` is "combinatorial", "normalized" or "regularized" for that Laplacian, or "adjacency". The
regularized Laplacian takes `regularization`, its τ, which is by default the mean degree at each t.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax.experimental.sparse import BCOO
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Float, Int

from gfi._numerics import linalg
from gfi._operators import laplacians, weight_formulas
from gfi._operators.edge_sets import (
    Edges,
    checked_kind,
    checked_regularization,
    require_nonnegative,
    scalings,
)
from gfi._util import host_matrices, validation


def csbm(
    key: Array,
    sizes: tuple[int, int] = (200, 400),
    *,
    p: Float[ArrayLike, ""] | int = 0.45,
    q: Float[ArrayLike, ""] | int = 0.4,
    dimension: int = 20,
    noise: Float[ArrayLike, ""] | int = 0.3,
    kind: str = "combinatorial",
    regularization: Any = None,
) -> Partial:
    """One draw of the paper's contextual stochastic block model (CSBM), for t in [−1, 1].

    The features of a vertex are the mean of its block at t, plus noise that does not depend on t.
    An edge weighs the absolute cosine of the features at its ends. This is the model of
    `gfi.csbm.sample`, which draws a sparse graph with NumPy's random numbers.

    Args:
        key: from `jax.random.key`. It gives the same graph in float32 and in float64.
        sizes: the numbers of vertices in the two blocks. The vertices are numbered block by block.
        p, q: the probabilities of an edge within a block, and between the blocks. They decide
            which edges exist, so the derivatives in them are zero.
        dimension: the even number of features.
        noise: the standard deviation of each feature.

    Returns:
        A function from t to the dense Laplacian.

    >>> csbm(jax.random.key(0), (10, 20))(0.5).shape
    (30, 30)
    """
    blocks = np.repeat([0, 1], weight_formulas.checked_csbm(sizes, p, q, dimension))
    n, (for_edges, for_features) = len(blocks), jax.random.split(key)
    chances = jnp.where(blocks[:, None] == blocks, p, q)
    upper = jnp.triu(jax.random.uniform(for_edges, (n, n), jnp.float32) < chances, 1)
    draws = noise * jax.random.normal(for_features, (n, dimension), jnp.float32).astype(float)
    features = Partial(_csbm_features, jnp.asarray(blocks), draws)
    return similarity_corrected(upper | upper.T, features, kind=kind, regularization=regularization)


def _csbm_features(blocks: Int[Array, "n"], noise: Float[Array, "n d"], t: Array) -> Array:
    return weight_formulas.csbm_means(t, noise.shape[1])[blocks] + noise


def similarity_corrected(
    adjacency: Any,
    features: Callable[[Array], Any],
    *,
    negative: str = "absolute",
    kind: str = "combinatorial",
    regularization: Any = None,
) -> Partial:
    """The paper's similarity correction: w_ij(t) = w_ij · cos(x_i(t), x_j(t)).

    Args:
        adjacency: the weights w, in any form that `gfi.graphs.adjacency` takes. Only a dense one
            may be traced.
        features: a `jax.numpy` function from t to the (n, d) features x.
        negative: what becomes of a negative cosine: "absolute", "clamp" or "signed".

    Returns:
        A function from t to the operator, which is a `BCOO` if the adjacency is sparse.

    >>> features = lambda t: jnp.array([[1.0, 0.0], [1.0, t]])
    >>> similarity_corrected([[0, 1], [1, 0]], features)(0.75).round(3).tolist()
    [[0.8, -0.8], [-0.8, 0.8]]
    """
    validation.choice("negative", negative, weight_formulas.NEGATIVE)
    if not callable(features):
        raise TypeError("features must be a function from t to an (n, d) array.")
    if isinstance(adjacency, BCOO) and validation.is_traced(adjacency):
        raise TypeError(
            "A sparse adjacency cannot be traced here. Build S(t) with paper.laplacian."
        )
    weights, edges = laplacians.adjacency(adjacency), None
    options = _Options(weights.shape[0], kind, negative)
    checked_regularization(regularization, kind)
    if sp.issparse(weights):
        upper = sp.triu(weights, 1, format="coo")
        weights, edges = upper.data, jnp.column_stack(upper.coords)
    features = features if isinstance(features, Partial) else Partial(features)
    return Partial(_corrected, options, regularization, jnp.asarray(weights), edges, features)


@linalg.precise
def _corrected(
    options: "_Options", tau: Any, weights: Array, edges: Array | None, features: Partial, t: Any
) -> Array | BCOO:
    x = validation.as_float(features(validation.scalar(t)))
    if x.ndim != 2 or len(x) != options.n:
        raise ValueError(f"The features have shape {x.shape}. Return ({options.n}, d).")
    x = weight_formulas.unit_rows(x)
    cosines = x @ x.T if edges is None else (x[edges[:, 0]] * x[edges[:, 1]]).sum(axis=1)
    weights = weights * weight_formulas.treat_negatives(cosines, options.negative)
    return _operator(options, tau, weights, edges)


@linalg.precise
def dot_product_graphs(
    embedding: tuple[Float[ArrayLike, "n d"], Float[ArrayLike, "n d"]],
    *,
    original: Any = None,
    blend: Float[ArrayLike, ""] = 0.5,
    kind: str = "combinatorial",
    regularization: Any = None,
) -> Partial:
    """The paper's graphs G(δ): a pair u, v weighs max(min(f(u)·g(v), f(v)·g(u)) − δ, 0).

    It holds all n² scores. For a large graph, `gfi.classification.dot_product_graphs` is sparse.

    Args:
        embedding: the rows f(v) and g(v), as `gfi.classification.embed` returns them.
        original: an adjacency that is added to G(δ), so that no δ breaks the graph apart.
        blend: the share of the total weight that `original` then holds.

    Returns:
        A function from δ to the dense operator.

    >>> rows = jnp.array([[1.0], [2.0]])
    >>> dot_product_graphs((rows, rows), kind="adjacency")(0.5).tolist()
    [[0.0, 1.5], [1.5, 0.0]]
    """
    if not isinstance(embedding, tuple | list) or len(embedding) != 2:
        raise TypeError("embedding must be a pair of (n, d) arrays. For one array X, pass (X, X).")
    left, right = map(validation.as_float, embedding)
    if left.ndim != 2 or left.shape != right.shape:
        raise ValueError(f"The embedding has shapes {left.shape} and {right.shape}, not (n, d).")
    checked_regularization(regularization, kind)
    if original is not None:
        original = jnp.asarray(host_matrices.dense(laplacians.adjacency(original)))
        weight_formulas.require_blend(original.shape, len(left), blend)
    scores = weight_formulas.pair_scores(left, right, slice(None), slice(None))
    scores = (scores + scores.T) / 2  # the products may round differently on the two sides
    return Partial(_thresholded, _Options(len(left), kind), regularization, scores, original, blend)


def _thresholded(
    options: "_Options", tau: Any, scores: Array, original: Array | None, blend: Any, delta: Any
) -> Array | BCOO:
    weights = weight_formulas.above_threshold(scores, validation.scalar(delta))
    weights *= ~jnp.eye(options.n, dtype=bool)
    if original is not None:
        weights = original + weights * weight_formulas.blend_factor(
            weights.sum(), original.sum(), blend
        )
    return _operator(options, tau, weights, None)


def laplacian(
    edges: Int[ArrayLike, "m 2"],
    weights: Float[ArrayLike, "m"],
    n: int,
    kind: str = "combinatorial",
    *,
    signed: bool = False,
    regularization: Any = None,
) -> BCOO:
    """The sparse Laplacian of a graph on n vertices, differentiable in the weights.

    Args:
        edges: the two ends of each edge. List each edge once, for the weights of repeated edges
            add up. Self-loops are ignored.
        weights: one for each edge. Negative ones need `signed`. Where they are traced they cannot
            be refused: they enter as they are, and a normalization by a negative degree gives NaN.
        n: the number of vertices. Under `jit` it must be static.
        kind, signed, regularization: as for `gfi.graphs.laplacian`. `kind` may also be "adjacency",
            but not "random_walk", which is not symmetric.

    >>> laplacian([[0, 1]], [2.0], 2).todense().tolist()
    [[2.0, -2.0], [-2.0, 2.0]]
    """
    checked_kind(kind)
    n, tau = validation.integer("n", n, 1), checked_regularization(regularization, kind)
    if not validation.is_traced(edges):
        Edges.checked(edges, n)
    edges, weights = jnp.asarray(edges), validation.as_float(weights)
    if edges.shape != (*weights.shape, 2) or weights.ndim != 1:
        raise ValueError(
            f"The edges have shape {edges.shape} and the weights {weights.shape}. Pass (m, 2) "
            "edges and m weights."
        )
    if not (signed or kind == "adjacency" or validation.is_traced(weights)):
        require_nonnegative(weights)
    # Traced edges cannot be checked, and JAX would silently drop one that is out of range.
    in_range = (jnp.minimum(*edges.T) >= 0) & (jnp.maximum(*edges.T) < n)
    weights = jnp.where(in_range, weights, jnp.nan)
    positions = jnp.concatenate([edges, edges[:, ::-1]]).clip(0, n - 1).astype(jnp.int32)
    rows, columns = positions.T
    entries = jnp.where(rows == columns, 0, 1) * jnp.tile(weights, 2)
    if kind == "adjacency":
        return BCOO((entries, positions), shape=(n, n))
    degrees = jax.ops.segment_sum(abs(entries) if signed else entries, rows, n)
    diagonal, left, right = scalings(degrees, kind, degrees.mean() if tau is None else tau)
    if kind != "combinatorial":
        diagonal = jnp.where(degrees < 0, jnp.nan, diagonal)
    entries = jnp.concatenate([-entries * left[rows] * right[columns], diagonal])
    positions = jnp.concatenate([positions, jnp.arange(n, dtype=jnp.int32)[:, None].repeat(2, 1)])
    return BCOO((entries, positions), shape=(n, n))


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Options:
    """What a family holds beside its arrays. It is part of the pytree's structure."""

    n: int
    kind: str
    negative: str = "absolute"

    def __post_init__(self) -> None:
        checked_kind(self.kind)


def _operator(options: _Options, tau: Any, weights: Array, edges: Array | None) -> Array | BCOO:
    """The shift operator, from a dense adjacency or from the weights of `edges`."""
    kind, signed = options.kind, options.negative == "signed"
    if edges is not None:
        return laplacian(edges, weights, options.n, kind, signed=signed, regularization=tau)
    if kind == "adjacency":
        return weights
    return laplacians.laplacian(weights, kind, signed=signed, regularization=tau)
