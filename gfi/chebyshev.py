"""Chebyshev nodes, and barycentric interpolation on any distinct nodes.

SciPy has the same, but JAX cannot trace it.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gfi._numerics import linalg
from gfi._util import validation

__all__ = ["interpolate", "nodes"]


def nodes(count: int, interval: tuple[float, float] = (-1.0, 1.0)) -> Float[Array, "count"]:
    """Chebyshev nodes of the first kind on `interval`, ascending.

    >>> nodes(3, (0.0, 2.0)).round(3).tolist()
    [0.134, 1.0, 1.866]
    """
    count = validation.integer("count", count, 1)
    start, stop = interval if validation.is_traced(interval) else validation.interval(interval)
    # The sine form is exactly symmetric, and puts the middle node exactly at the centre.
    unit = np.sin(np.pi * np.arange(1 - count, count, 2) / (2 * count))
    return jnp.asarray((start + stop) / 2 + (stop - start) / 2 * unit)


def interpolate(nodes: ArrayLike, values: ArrayLike, t: ArrayLike) -> Array:
    """The polynomial through `values[i]` at `nodes[i]`, evaluated at `t`.

    `values` is (N, ...), and the result has shape `t.shape + values.shape[1:]`. It is exact on a
    node and has the right derivatives there. Many equidistant nodes oscillate (Runge).

    >>> float(interpolate([0.0, 1.0, 2.0], [0.0, 1.0, 4.0], 1.5).round(12))
    2.25
    """
    validation.distinct("nodes", nodes)
    nodes, values = validation.as_float(nodes), validation.as_float(values)
    if values.shape[:1] != nodes.shape:
        raise ValueError(
            f"There are {len(nodes)} nodes, but the values have shape {values.shape}. "
            "Give one value for each node along the first axis."
        )
    return _interpolate(nodes, values, validation.as_float(t))


@jax.jit
@linalg.precise
def _interpolate(nodes: Array, values: Array, t: Array) -> Array:
    differences = nodes[:, None] - nodes + jnp.eye(len(nodes), dtype=nodes.dtype) * jnp.ptp(nodes)
    differences = differences / jnp.ptp(nodes) if len(nodes) > 1 else jnp.ones_like(differences)
    # Logarithms, because the products overflow for many nodes.
    logs = -jnp.log(4 * jnp.abs(differences)).sum(axis=1)
    weights = jnp.sign(differences).prod(axis=1) * jnp.exp(logs - logs.max())
    return jnp.tensordot(_lagrange(nodes, weights, t), values, axes=1)


def _lagrange(nodes: ArrayLike, weights: ArrayLike, t: Array) -> Array:
    """The Lagrange polynomials ℓ_j(t), from barycentric weights, along a new last axis."""
    offsets = t[..., None] - nodes
    nearest = jnp.abs(offsets).argmin(axis=-1, keepdims=True) == jnp.arange(offsets.shape[-1])
    # Multiplying through by the smallest offset removes the pole, and leaves a smooth formula.
    smallest = jnp.where(nearest, offsets, 0).sum(axis=-1, keepdims=True)
    terms = weights * jnp.where(nearest, 1, smallest / jnp.where(nearest, 1, offsets))
    return terms / terms.sum(axis=-1, keepdims=True)
