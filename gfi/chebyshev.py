"""Chebyshev nodes, and polynomial interpolation on any distinct nodes.

Algorithm 1 interpolates its tangent vectors with these functions. SciPy has barycentric
interpolation too, but JAX cannot trace it. These work under `jit`, `vmap` and `grad`.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from gfi._numerics import linalg
from gfi._util import validation

__all__ = ["interpolate", "nodes"]


def nodes(count: int, interval: tuple[float, float] = (-1.0, 1.0)) -> Float[Array, "count"]:
    """Chebyshev nodes of the first kind: the roots of T_N, moved from [−1, 1] to [a, b].

    For N nodes and i = 0, …, N − 1::

        t_i = (a + b) / 2 − (b − a) / 2 · cos((2i + 1) π / (2N))

    Args:
        count: the number N of nodes. Under `jit` it must be static.
        interval: the ends (a, b), which are not among the nodes.

    Returns:
        The nodes in ascending order, of shape (N,).

    Raises:
        ValueError: if `count` is below 1, or `interval` is not two finite numbers with a < b.
        TypeError: if `count` is not an integer, or is traced.

    Example:
        >>> import gfi
        >>> import numpy as np
        >>> nodes = gfi.chebyshev.nodes(3, (0.0, 2.0))
        >>> print(np.array(nodes).round(3))
        [0.134 1.    1.866]
    """
    count = validation.as_integer("count", count, 1)
    start, stop = interval if validation.is_traced(interval) else validation.as_interval(interval)
    # The sine form is exactly symmetric, and puts the middle node exactly at the centre.
    unit = np.sin(np.pi * np.arange(1 - count, count, 2) / (2 * count))
    return jnp.asarray((start + stop) / 2 + (stop - start) / 2 * unit)


def interpolate(nodes: ArrayLike, values: ArrayLike, t: ArrayLike) -> Array:
    """Evaluate the polynomial p(t) = Σ ℓ_i(t) y_i that takes the values y_i at the nodes t_i.

    The Lagrange polynomials ℓ_i come from the barycentric formula::

        ℓ_i(t) = (w_i / (t − t_i)) / Σ_j (w_j / (t − t_j)),    w_i = 1 / Π_{j≠i} (t_i − t_j)

    At a node the result is exact, and its derivatives are right. A polynomial through many
    equidistant nodes oscillates (Runge's phenomenon), so prefer Chebyshev nodes.

    Args:
        nodes: N distinct numbers t_i, in any order.
        values: the y_i, which are numbers or arrays, stacked along a first axis of length N.
        t: a number, or an array of any shape.

    Returns:
        The value p(t), in the shape of `t`, followed by the shape of one y_i.

    Raises:
        ValueError: if `nodes` is not a 1-D array of distinct finite numbers, or if there is not one
            value for each node.

    Example:
        Three points determine the parabola t².

        >>> import gfi
        >>> print(f"{gfi.chebyshev.interpolate([0.0, 1.0, 2.0], [0.0, 1.0, 4.0], 1.5):.2f}")
        2.25
    """
    validation.require_distinct("nodes", nodes)
    nodes, values = validation.as_float(nodes), validation.as_float(values)
    if values.shape[:1] != nodes.shape:
        raise ValueError(
            f"There are {len(nodes)} nodes, but the values have shape {values.shape}. "
            "Give one value for each node along the first axis."
        )
    return _interpolate(nodes, values, validation.as_float(t))


@jax.jit
@linalg.highest_precision
def _interpolate(nodes: Array, values: Array, t: Array) -> Array:
    """Compute the barycentric weights w_i, up to a common factor, and evaluate p(t)."""
    # These are the t_i − t_j in units of the nodes' range, with ones on the diagonal.
    differences = nodes[:, None] - nodes + jnp.eye(len(nodes), dtype=nodes.dtype) * jnp.ptp(nodes)
    differences = differences / jnp.ptp(nodes) if len(nodes) > 1 else jnp.ones_like(differences)
    # For many nodes the products leave the floating-point range, so their logarithms are summed.
    # The common factor 4 keeps those sums small for Chebyshev nodes.
    log_weights = -jnp.log(4 * jnp.abs(differences)).sum(axis=1)
    weights = jnp.sign(differences).prod(axis=1) * jnp.exp(log_weights - log_weights.max())
    return jnp.tensordot(_lagrange(nodes, weights, t), values, axes=1)


def _lagrange(nodes: ArrayLike, weights: ArrayLike, t: Array) -> Array:
    """The Lagrange polynomials ℓ_j(t), from barycentric weights, along a new last axis."""
    offsets = t[..., None] - nodes
    is_nearest = jnp.abs(offsets).argmin(axis=-1, keepdims=True) == jnp.arange(offsets.shape[-1])
    # The barycentric formula divides by zero at a node. Multiplying its numerator and denominator
    # by the smallest offset removes that pole, and leaves a formula that is smooth there.
    smallest = jnp.where(is_nearest, offsets, 0).sum(axis=-1, keepdims=True)
    terms = weights * jnp.where(is_nearest, 1, smallest / jnp.where(is_nearest, 1, offsets))
    return terms / terms.sum(axis=-1, keepdims=True)
