"""Arithmetic on truncated Taylor series of matrices, for `gfi.analysis.derivatives`.

A series is an array whose first axis holds the coefficients of 1, h, h², … All series in one
operation have the same length, and so has the result. `gfi.analysis.expansion` computes the series
of a function.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from gfi._numerics import linalg


def constant(matrix: Array, like: Array) -> Array:
    """The series of a constant `matrix`, with the length and the dtype of the series `like`."""
    return jnp.zeros((len(like), *matrix.shape), like.dtype).at[0].set(matrix)


def multiply(a: Array, b: Array) -> Array:
    """The product of two series of matrices. Its coefficient j is the sum of a_i b_{j−i}."""
    lags = np.subtract.outer(np.arange(len(a)), np.arange(len(a)))  # j − i
    # Block (j, i) is b_{j−i}, or zero if i > j.
    toeplitz = jnp.where((lags >= 0)[..., None, None], b[lags], 0)
    return jnp.einsum("iab,jibc->jac", a, toeplitz)


def product_coefficient(a: Array, b: Array, order: Array) -> Array:
    """`multiply(a, b)[order]`, without the other coefficients. `order` may be traced."""
    lags = order - jnp.arange(len(a))
    return jnp.einsum("iab,ibc->ac", a, jnp.where((lags >= 0)[:, None, None], b[lags], 0))


def inverse(a: Array) -> Array:
    """The inverse X of a series A of square matrices.

    From A X = I follows X_j = −A₀⁻¹ Σ A_i X_{j−i}, summed over 1 ≤ i ≤ j.
    """
    left, values, right = linalg.svd(a[0])
    first = right.T / values @ left.T  # A₀⁻¹, from A₀ = left · diag(values) · right
    return _from_recurrence(first, a, lambda known, j: -first @ product_coefficient(a, known, j))


def square_root(a: Array) -> Array:
    """The square root X of a series A of symmetric positive definite matrices.

    From X X = A follows X₀ X_j + X_j X₀ = A_j − Σ X_i X_{j−i}, summed over 0 < i < j. This
    Sylvester equation is diagonal in the eigenvectors of A₀.
    """
    values, vectors = linalg.eigh(a[0])
    roots = jnp.sqrt(values)

    def next_coefficient(known: Array, j: Array) -> Array:
        right_side = vectors.T @ (a[j] - product_coefficient(known, known, j)) @ vectors
        return vectors @ (right_side / (roots[:, None] + roots)) @ vectors.T

    return _from_recurrence(vectors * roots @ vectors.T, a, next_coefficient)


def _from_recurrence(
    first: Array, like: Array, next_coefficient: Callable[[Array, Array], Array]
) -> Array:
    """Build a series one coefficient at a time.

    Args:
        first: coefficient 0.
        like: a series of the length and the dtype that the result shall have.
        next_coefficient: maps the series so far and j to coefficient j. In the series that it is
            given, the coefficients from j on are still zero.
    """

    def step(j: Array, known: Array) -> Array:
        return known.at[j].set(next_coefficient(known, j))

    return jax.lax.fori_loop(1, len(like), step, constant(first, like))
