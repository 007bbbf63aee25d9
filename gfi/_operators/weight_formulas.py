"""The formulas for the edge weights in the paper's two applications.

The first application multiplies each weight by the cosine of the feature vectors at its two ends.
The paper calls that the similarity correction, and tries it on a contextual stochastic block model
(CSBM): a random graph with two blocks of vertices, whose features scatter around a mean for each
block. The second application embeds each vertex v as two vectors f(v) and g(v), and joins the pairs
whose inner products exceed a threshold. The result is a dot product graph.

Each function takes NumPy arrays or JAX arrays, and answers in kind. So the NumPy code in
`gfi.families`, `gfi.csbm` and `gfi.classification` shares them with the JAX code in `gfi.paper`.
"""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from gfi._util import validation
from gfi._util.types import AnyArray

NEGATIVE_TREATMENTS = ("absolute", "clamp", "signed")
"""The ways in which `treat_negatives` can deal with a negative similarity."""

_Array = TypeVar("_Array", np.ndarray, jax.Array)


def _namespace(*values: object) -> ModuleType:
    """`jax.numpy` if any of the values is a JAX array, and otherwise `numpy`."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def unit_rows(features: _Array) -> _Array:
    """Scale each row to length 1, so that inner products are cosines. A zero row stays zero."""
    xp = _namespace(features)
    squared_norms = (features * features).sum(axis=1, keepdims=True)
    return features / xp.sqrt(xp.where(squared_norms > 0, squared_norms, 1))


def treat_negatives(similarities: _Array, negative: str) -> _Array:
    """Map each similarity s to |s| ("absolute"), to max(s, 0) ("clamp") or to itself ("signed")."""
    if negative == "signed":
        return similarities
    return abs(similarities) if negative == "absolute" else similarities.clip(0)


def csbm_means(t: float | jax.Array, dimension: int) -> AnyArray:
    """The mean features of the CSBM's two blocks at t, as the rows of a (2, dimension) array.

    They are (1 + 0.2t)·1 and (1 − 0.2t)·Π(t)1, where 1 is the vector of ones and Π(t) rotates each
    pair of coordinates by the angle (1 − t)π/6.
    """
    xp = _namespace(t)
    angle = (1 - t) * np.pi / 6
    # The rotation takes a pair (1, 1) to (cos − sin, cos + sin).
    signs = np.resize([-1.0, 1.0], dimension)
    rotated_ones = xp.cos(angle) + signs * xp.sin(angle)
    return xp.stack([(1 + 0.2 * t) * np.ones(dimension), (1 - 0.2 * t) * rotated_ones])


def validate_csbm_parameters(sizes: Sequence[int], p: Any, q: Any, dimension: int) -> list[int]:
    """Check the parameters of a CSBM, and return its two block sizes.

    Args:
        sizes: the numbers of vertices in the two blocks.
        p: the probability of an edge within a block. A JAX tracer is not checked.
        q: the probability of an edge between the blocks. A JAX tracer is not checked.
        dimension: the number of features, which must be even.
    """
    probabilities = [value for value in (p, q) if not validation.is_traced(value)]
    if np.shape(sizes) != (2,) or not all(0 <= value <= 1 for value in probabilities):
        raise ValueError("Give two block sizes, and probabilities p and q between 0 and 1.")
    if validation.as_integer("dimension", dimension, low=2) % 2:
        raise ValueError(
            f"dimension = {dimension} is odd, but the model rotates the features in pairs. Pass an "
            "even dimension."
        )
    return [validation.as_integer("A block size", size, low=1) for size in sizes]


def pair_scores(left: _Array, right: _Array, rows: slice, columns: slice) -> _Array:
    """The score min(f(u)·g(v), f(v)·g(u)) of each vertex u in `rows` with each v in `columns`.

    Row v of `left` is f(v), and row v of `right` is g(v). The minimum makes the score symmetric.
    """
    xp = _namespace(left, right)
    return xp.minimum(left[rows] @ right[columns].T, right[rows] @ left[columns].T)


def above_threshold(scores: _Array, threshold: float | _Array) -> _Array:
    """The weights max(score − threshold, 0)."""
    return _namespace(scores, threshold).maximum(scores - threshold, 0)


def require_valid_blend(shape: tuple[int, ...], n: int, blend: Any) -> None:
    """Check the options for adding an original graph to a dot product graph on n vertices.

    Args:
        shape: the shape of the original graph's adjacency matrix, which must be (n, n).
        n: the number of vertices in the embedding.
        blend: the original graph's fraction of the total weight. A JAX tracer is not checked.
    """
    if shape != (n, n) or not (validation.is_traced(blend) or 0 < blend < 1):
        raise ValueError(
            f"original must have {n} vertices, like the embedding, and blend must lie strictly "
            "between 0 and 1."
        )


def blend_factor(
    total: float | AnyArray, original_total: float | AnyArray, blend: ArrayLike
) -> AnyArray:
    """The factor on the weights of a dot product graph before an original graph is added to it.

    With this factor c, the original graph holds the fraction `blend` of the weight of the sum::

        original_total / (original_total + c · total) = blend

    Here `total` and `original_total` are the sums of the weights in the two graphs. If either is
    not positive, the factor is 1.
    """
    xp = _namespace(total, original_total, blend)
    both_positive = (total > 0) & (original_total > 0)
    factor = (1 - blend) / blend * original_total / xp.where(both_positive, total, 1)
    return xp.where(both_positive, factor, 1)
