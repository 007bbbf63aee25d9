"""Algorithms 1 and 2 of the paper, line by line."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.experimental.sparse import BCOO
from jaxtyping import Array, ArrayLike, Float

from gfi import chebyshev, filters, grassmann, responses
from gfi._util import validation
from gfi.filters import Spectrum
from gfi.paper import eigenpairs

Family = Callable[[Array], Array | BCOO]
"""A function from a scalar t to a symmetric matrix, written in `jax.numpy`."""


class Interpolant(NamedTuple):
    """The nodes t_i, the base point, and the tangents Δ_i = Log(base, V(t_i)). It is a pytree."""

    nodes: Float[Array, "*batch N"]
    base: Float[Array, "*batch n k"]
    tangents: Float[Array, "*batch N n k"]


def interpolant(
    family: Family,
    k: int,
    nodes: Float[ArrayLike, "N"],
    *,
    base: Float[ArrayLike, "n k"] | None = None,
) -> Interpolant:
    """The fit: solve for the lowest k eigenvectors at each node, and take their logarithms.

    Args:
        family: maps t to a dense array or a `BCOO`. Derivatives reach all that it closes over.
        k: the dimension of the subspace. Under `jit` it must be static.
        nodes: distinct values of t, such as `gfi.chebyshev.nodes(10, interval)`.
        base: an orthonormal basis of the base point. By default, the one at node N // 2.

    Returns:
        What `subspace` and `low_pass` need.

    Raises:
        ValueError: if eigenvalues k and k + 1 meet at a node. Where traced, the result is NaN.
        TypeError: if JAX cannot trace the family.

    >>> family = lambda t: jnp.array([[1.0, t], [t, 2.0]])
    >>> interpolant(family, 1, chebyshev.nodes(5)).tangents.shape
    (5, 2, 1)
    """
    if isinstance(nodes, int):
        raise TypeError(f"nodes are values of t. Pass gfi.chebyshev.nodes({nodes}, interval).")
    validation.distinct("nodes", nodes)
    nodes = validation.as_float(nodes)
    anchors = jax.vmap(lambda t: eigenpairs.lowest(_operator(family, t), k).vectors)(nodes)
    if not validation.is_traced(anchors):
        for t in nodes[jnp.isnan(anchors).any(axis=(1, 2))]:
            eigenpairs.raise_cause(family(t), k, f"family({t:g})")
    return from_anchors(nodes, anchors, base)


def from_anchors(
    nodes: Float[ArrayLike, "N"],
    anchors: Float[ArrayLike, "N n k"],
    base: Float[ArrayLike, "n k"] | None,
) -> Interpolant:
    """Lines 1 and 2 of both algorithms, for the exact bases `anchors` at the nodes."""
    if isinstance(base, Spectrum):
        raise TypeError("base must be an (n, k) basis. Pass the spectrum's .vectors.")
    anchors, base = grassmann.with_base(anchors, base)
    base = jnp.where(grassmann.is_orthonormal(base), base, jnp.nan)  # a traced one is not checked
    tangents = jax.vmap(grassmann.log, (None, 0))(base, anchors)
    return Interpolant(validation.as_float(nodes), base, tangents)


def subspace(interpolant: Interpolant, t: Float[ArrayLike, ""]) -> Float[Array, "n k"]:
    """Algorithm 1: Exp(base, Σ ℓ_i(t) Δ_i), with Lagrange polynomials ℓ_i.

    Args:
        interpolant: the nodes, the base point and the tangents Δ_i.
        t: one parameter. Use `jax.vmap` for many. Far outside the nodes the result is meaningless.

    Returns:
        An orthonormal basis of the interpolated subspace.

    >>> fitted = interpolant(lambda t: jnp.array([[1.0, t], [t, 2.0]]), 1, [-0.1, 0.0, 0.1])
    >>> abs(subspace(fitted, 0.0)).round(6).tolist()
    [[1.0], [0.0]]
    """
    if not isinstance(interpolant, Interpolant):
        raise TypeError(f"Expected what paper.interpolant returns, not {type(interpolant)}.")
    nodes, base, tangents = interpolant
    if jnp.ndim(nodes) != 1:
        raise ValueError("This is a batch of interpolants. Use jax.vmap over it.")
    tangent = chebyshev.interpolate(nodes, tangents, validation.scalar(t))  # line 3
    return grassmann.exp(base, tangent)  # line 4


def spectrum(interpolant: Interpolant, family: Family, t: Float[ArrayLike, ""]) -> Spectrum:
    """Algorithm 2 up to line 5: the eigenpairs (Λ, Ṽ O), where Ṽᵀ S(t) Ṽ = O Λ Oᵀ.

    Args:
        interpolant: gives the `subspace` Ṽ at t.
        family: gives the operator S(t).
        t: one parameter. Use `jax.vmap` for many.

    Returns:
        The eigenvalues (k,), ascending, and their vectors (n, k). What `lowest` says of repeated
        eigenvalues holds for them too.

    >>> family = lambda t: jnp.array([[1.0, t], [t, 2.0]])
    >>> spectrum(interpolant(family, 1, chebyshev.nodes(5)), family, 0.0).values.round(6).tolist()
    [1.0]
    """
    return eigenpairs.ritz_pairs(_operator(family, t), subspace(interpolant, t))  # line 5


def low_pass(
    interpolant: Interpolant,
    family: Family,
    t: Float[ArrayLike, ""],
    signal: Float[ArrayLike, "n *columns"],
    response: responses.Response,
) -> Float[Array, "n *columns"]:
    """Algorithm 2: Ṽ O h(Λ) Oᵀ Ṽᵀ signal, with the eigenpairs (Λ, Ṽ O) of `spectrum`.

    First derivatives are right where eigenvalues repeat among the lowest k. Higher derivatives in
    the operator are NaN if two are closer than √eps times the largest entry of S(t).

    Args:
        interpolant: the result of `interpolant` for this family.
        family: gives the operator S(t).
        t: one parameter. Use `jax.vmap` for many.
        signal: of shape (n,) or (n, c).
        response: the taps h₀, h₁, …, or a function h of the eigenvalues.

    Returns:
        The filtered signal. The n × n filter is never formed.

    >>> family = lambda t: jnp.array([[1.0, t], [t, 2.0]])
    >>> fitted = interpolant(family, 1, chebyshev.nodes(5))
    >>> abs(low_pass(fitted, family, 0.0, [1.0, 1.0], [1.0, 0.5])).round(6).tolist()
    [1.5, 0.0]
    """
    return filters.apply_filter(spectrum(interpolant, family, t), signal, response)  # lines 6, 7


def _operator(family: Family, t: ArrayLike) -> Array | BCOO:
    """`family(t)`, with an error that says what to do if the family is not written in JAX."""
    if not callable(family):
        raise TypeError(f"family must be a function from t to a matrix, not {type(family)}.")
    try:
        return eigenpairs.as_operator(family(validation.scalar(t)))
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            "JAX cannot trace the family. Write it in jax.numpy, with no NumPy, SciPy, float(t) or "
            "`if` on t, or take one from gfi.paper. gfi.fit accepts any family."
        ) from error
