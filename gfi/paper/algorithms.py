"""Algorithms 1 and 2 of the paper, line by line."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.experimental.sparse import BCOO
from jaxtyping import Array, ArrayLike, Float

from gfi import _checks, _linalg, chebyshev, filters, grassmann, responses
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
        nodes: distinct values of t, such as `gfi.chebyshev.nodes(10)`.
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
    _checks.distinct("nodes", nodes)
    nodes = _checks.as_float(nodes)
    anchors = jax.vmap(lambda t: eigenpairs.lowest(_operator(family, t), k).vectors)(nodes)
    if not _checks.is_traced(anchors):
        for t in nodes[jnp.isnan(anchors).any(axis=(1, 2))]:
            eigenpairs.raise_cause(family(t), k, f"family({t:g})")
    return through(nodes, anchors, base)


def through(
    nodes: Float[ArrayLike, "N"],
    anchors: Float[ArrayLike, "N n k"],
    base: Float[ArrayLike, "n k"] | None,
) -> Interpolant:
    """Lines 1 and 2 of both algorithms, for the exact bases `anchors` at the nodes."""
    anchors, base = grassmann.with_base(anchors, base)
    tangents = jax.vmap(grassmann.log, (None, 0))(base, anchors)
    return Interpolant(_checks.as_float(nodes), base, tangents)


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
    if jnp.ndim(t := _checks.as_float(t)):
        raise ValueError(f"t must be one number, not of shape {t.shape}. Use jax.vmap for many.")
    tangent = chebyshev.interpolate(interpolant.nodes, interpolant.tangents, t)  # line 3
    return grassmann.exp(interpolant.base, tangent)  # line 4


@_linalg.precise
def low_pass(
    interpolant: Interpolant,
    family: Family,
    t: Float[ArrayLike, ""],
    signal: Float[ArrayLike, "n *columns"],
    response: responses.Response,
) -> Float[Array, "n *columns"]:
    """Algorithm 2: Ṽ O h(Λ) Oᵀ Ṽᵀ signal, where Ṽᵀ S(t) Ṽ = O Λ Oᵀ and Ṽ is the `subspace` at t.

    First derivatives are right where eigenvalues repeat among the lowest k. Higher derivatives in
    the operator need them to be distinct, and are NaN otherwise.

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
    basis = subspace(interpolant, t)  # lines 3 and 4
    ritz = eigenpairs.within(_operator(family, _checks.as_float(t)), basis)  # line 5
    return filters.apply_filter(ritz, signal, response)  # lines 6 and 7


def _operator(family: Family, t: Array) -> Array | BCOO:
    """`family(t)`, with an error that says what to do if the family is not written in JAX."""
    try:
        return eigenpairs.as_operator(family(t))
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            "JAX cannot trace the family. Write it in jax.numpy, with no NumPy, SciPy, float(t) or "
            "`if` on t, or take one from gfi.paper. gfi.fit accepts any family."
        ) from error
