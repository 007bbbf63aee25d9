"""The formulas behind the paper's graphs. Each takes NumPy arrays or JAX arrays.

So the sparse families on the host and the dense ones in `gfi.paper` share them.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from gfi._util import validation

NEGATIVE = ("absolute", "clamp", "signed")


def _namespace(*arrays: Any) -> Any:
    return jnp if any(isinstance(each, jax.Array) for each in arrays) else np


def unit_rows(features: Any) -> Any:
    """Rows of length one, whose inner products are the cosines. A zero row stays zero."""
    xp, squares = _namespace(features), (features * features).sum(axis=1, keepdims=True)
    return features / xp.sqrt(xp.where(squares > 0, squares, 1))


def treat_negatives(similarities: Any, negative: str) -> Any:
    """Similarities whose negative values are made "absolute", are clamped, or stay "signed"."""
    if negative == "signed":
        return similarities
    return abs(similarities) if negative == "absolute" else similarities.clip(0)


def csbm_means(t: Any, dimension: int) -> Any:
    """The two blocks' means (1 + 0.2t)·1 and (1 − 0.2t)·Π(t)1, as the rows of a (2, d) array.

    Π(t) turns each pair of coordinates by (1 − t)π/6.
    """
    xp, angle, signs = _namespace(t), (1 - t) * np.pi / 6, np.resize([-1.0, 1.0], dimension)
    turned = xp.cos(angle) + signs * xp.sin(angle)
    return xp.stack([(1 + 0.2 * t) * np.ones(dimension), (1 - 0.2 * t) * turned])


def checked_csbm(sizes: Any, p: Any, q: Any, dimension: int) -> list[int]:
    """The two block sizes, if these are the parameters of a CSBM."""
    known = [each for each in (p, q) if not validation.is_traced(each)]
    if np.shape(sizes) != (2,) or not all(0 <= each <= 1 for each in known):
        raise ValueError("Give two block sizes, and probabilities p and q between 0 and 1.")
    if validation.integer("dimension", dimension, 2) % 2:
        raise ValueError("Coordinates turn in pairs. Pass an even dimension.")
    return [validation.integer("A block size", size, 1) for size in sizes]


def pair_scores(left: Any, right: Any, rows: slice, columns: slice) -> Any:
    """min(f(u)·g(v), f(v)·g(u)) for a block of pairs. f and g are the rows of the two arrays."""
    xp = _namespace(left, right)
    return xp.minimum(left[rows] @ right[columns].T, right[rows] @ left[columns].T)


def above_threshold(scores: Any, threshold: Any) -> Any:
    """The weights max(score − threshold, 0)."""
    return _namespace(scores, threshold).maximum(scores - threshold, 0)


def require_blend(shape: tuple[int, ...], n: int, blend: Any) -> None:
    """Raise unless an original graph of this shape can have the share `blend` in one of size n."""
    if shape != (n, n) or not (validation.is_traced(blend) or 0 < blend < 1):
        raise ValueError(f"original must have {n} vertices, and blend lie between 0 and 1.")


def blend_factor(total: Any, original_total: Any, blend: Any) -> Any:
    """The factor for weights that sum to `total`, so that the original graph has the share `blend`.

    It is 1 if either graph has no weight.
    """
    xp, both = _namespace(total, original_total, blend), (total > 0) & (original_total > 0)
    return xp.where(both, (1 - blend) / blend * original_total / xp.where(both, total, 1), 1)
