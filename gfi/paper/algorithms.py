"""Algorithms 1 and 2 of the paper. The comments give the paper's line numbers.

A family maps t to a symmetric n × n matrix S(t), and V(t) is an orthonormal basis of its lowest k
eigenvectors. Lines 1 and 2 of both algorithms run once, in `interpolant`: they map V(t_i) at each
of N nodes to a tangent vector Δ_i = Log(B, V(t_i)) at a base point B. The other lines run for each
t. Exp and Log are those of `gfi.grassmann`.

Users call these functions as `gfi.paper`, and `gfi.fit(method="grassmann")` calls Algorithm 1.
"""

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
    """What `interpolant` computes once, and `subspace` evaluates at each t. It is a pytree.

    Attributes:
        nodes: the N parameters t_i at which the eigenproblem was solved.
        base: an orthonormal basis B of the base point, of shape (n, k).
        tangents: the Δ_i = Log(B, V(t_i)) for the lowest k eigenvectors V(t_i), of shape (N, n, k).
    """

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
    """Lines 1 and 2 of Algorithms 1 and 2: solve at each node, and map the results by Log.

    For the lowest k eigenvectors V(t_i) of S(t_i) and the base point B::

        Δ_i = Log(B, V(t_i))

    Args:
        family: a `jax.numpy` function from t to the symmetric matrix S(t), dense or `BCOO`.
            Derivatives reach every array that it closes over.
        k: the dimension of the subspace. Under `jit` it must be static.
        nodes: N distinct values t_i, such as `gfi.chebyshev.nodes(10, interval)`.
        base: an orthonormal basis B of shape (n, k). By default it is V at `nodes[N // 2]`.

    Returns:
        The `Interpolant` that `subspace`, `spectrum` and `low_pass` take.

    Raises:
        ValueError: if at a node eigenvalues k and k + 1 are equal to rounding, or the matrix is not
            finite or not symmetric, or if `base` is not orthonormal. Where those values are traced,
            the result holds NaN instead. Also if the nodes are not distinct and finite, k is not
            from 1 to n, or a shape is wrong.
        TypeError: if JAX cannot trace the family, or if k is traced. Also if `nodes` is a count, or
            `base` is a `Spectrum`.

    Example:
        The lowest eigenvector turns by arctan(1/2) = 0.464 from t = 0 to the base point at t = 2.

        >>> import gfi
        >>> import jax.numpy as jnp
        >>> import numpy as np
        >>> family = lambda t: jnp.array([[2.0, -t], [-t, 5.0]])
        >>> fitted = gfi.paper.interpolant(family, 1, [0.0, 2.0])
        >>> print(np.linalg.norm(fitted.tangents, axis=(1, 2)).round(3))
        [0.464 0.   ]
    """
    if isinstance(nodes, int):
        raise TypeError(
            "nodes must be the values of t, and not their number. Pass "
            f"gfi.chebyshev.nodes({nodes}, interval)."
        )
    validation.require_distinct("nodes", nodes)
    nodes = validation.as_float(nodes)
    bases = jax.vmap(lambda t: eigenpairs.lowest(_operator(family, t), k).vectors)(nodes)
    # Inside vmap, `lowest` cannot raise an error, and marks a failure by NaN.
    if not validation.is_traced(bases):
        for t in nodes[jnp.isnan(bases).any(axis=(1, 2))]:
            eigenpairs.raise_cause_of_nan(family(t), k, f"family({t:g})")
    return from_anchors(nodes, bases, base)


def from_anchors(
    nodes: Float[ArrayLike, "N"],
    bases: Float[ArrayLike, "N n k"],
    base: Float[ArrayLike, "n k"] | None,
) -> Interpolant:
    """Lines 1 and 2 of both algorithms, for eigenvectors that have been computed already.

    Args:
        nodes: the anchors, which are the parameters at which the eigenproblem was solved.
        bases: the lowest k eigenvectors at each of them.
        base: the base point, or None for `bases[N // 2]`.
    """
    if isinstance(base, Spectrum):
        raise TypeError("base must be an (n, k) basis. Pass the spectrum's .vectors.")
    bases, base = grassmann.bases_and_base_point(bases, base)  # line 1
    # A traced base that is not orthonormal cannot raise an error, so it gives NaN.
    base = jnp.where(grassmann.is_orthonormal(base), base, jnp.nan)
    tangents = jax.vmap(grassmann.log, (None, 0))(base, bases)  # line 2
    return Interpolant(validation.as_float(nodes), base, tangents)


def subspace(interpolant: Interpolant, t: Float[ArrayLike, ""]) -> Float[Array, "n k"]:
    """Algorithm 1: the interpolated span of the lowest k eigenvectors at t.

    With the Lagrange polynomials ℓ_i of the nodes::

        Ṽ(t) = Exp(B, Σ ℓ_i(t) Δ_i)

    Args:
        interpolant: the nodes, the base point B and the tangents Δ_i, from `interpolant`.
        t: one parameter. Use `jax.vmap` for many. Far outside the nodes the result is meaningless.

    Returns:
        The orthonormal basis Ṽ(t), of shape (n, k). Its columns need not be eigenvectors.

    Raises:
        TypeError: if `interpolant` is not an `Interpolant`.
        ValueError: if it is a batch of interpolants, or if t is not one number.

    Example:
        At the node t = 2, the lowest eigenvector is ±(2, 1) / √5.

        >>> import gfi
        >>> import jax.numpy as jnp
        >>> import numpy as np
        >>> family = lambda t: jnp.array([[2.0, -t], [-t, 5.0]])
        >>> fitted = gfi.paper.interpolant(family, 1, [0.0, 2.0])
        >>> print(np.abs(gfi.paper.subspace(fitted, 2.0)).round(3))
        [[0.894]
         [0.447]]
    """
    if not isinstance(interpolant, Interpolant):
        raise TypeError(f"Expected what paper.interpolant returns, not {type(interpolant)}.")
    nodes, base, tangents = interpolant
    if jnp.ndim(nodes) != 1:
        raise ValueError("This is a batch of interpolants. Use jax.vmap over it.")
    tangent = chebyshev.interpolate(nodes, tangents, validation.as_scalar(t))  # line 3
    return grassmann.exp(base, tangent)  # line 4


def spectrum(interpolant: Interpolant, family: Family, t: Float[ArrayLike, ""]) -> Spectrum:
    """Algorithm 2 up to line 5: the interpolated eigenpairs at t.

    They are the Ritz pairs (Λ, Ṽ O) of S(t) in the interpolated `subspace` Ṽ::

        Ṽᵀ S(t) Ṽ = O Λ Oᵀ

    Where eigenvalues repeat, pass the result to `gfi.apply_filter` as it is. A filter that you
    build from `values` and `vectors` has a wrong derivative there, as `lowest` explains.

    Args:
        interpolant: the result of `interpolant` for this family.
        family: the function from t to S(t).
        t: one parameter. Use `jax.vmap` for many.

    Returns:
        A `Spectrum` of the k ascending eigenvalues Λ and the (n, k) eigenvectors Ṽ O.

    Raises:
        TypeError: if `interpolant` is not an `Interpolant`, or `family` is not a function that JAX
            can trace.
        ValueError: if `interpolant` is a batch, t is not one number, or S(t) is not n × n.

    Example:
        Between the nodes, the result is close to the exact eigenvalue (7 − √13) / 2 = 1.697.

        >>> import gfi
        >>> import jax.numpy as jnp
        >>> family = lambda t: jnp.array([[2.0, -t], [-t, 5.0]])
        >>> fitted = gfi.paper.interpolant(family, 1, [0.0, 2.0])
        >>> print(f"{gfi.paper.spectrum(fitted, family, 1.0).values[0]:.2f}")
        1.71
    """
    return eigenpairs.ritz_pairs(_operator(family, t), subspace(interpolant, t))  # line 5


def low_pass(  # noqa: PLR0917
    interpolant: Interpolant,
    family: Family,
    t: Float[ArrayLike, ""],
    signal: Float[ArrayLike, "n *columns"],
    response: responses.Response,
) -> Float[Array, "n *columns"]:
    """Algorithm 2: filter a signal x with the interpolated eigenpairs at t.

    With the eigenpairs (Λ, Ṽ O) of `spectrum`, the result is::

        Ṽ O h(Λ) Oᵀ Ṽᵀ x

    First derivatives are right even where eigenvalues repeat among the lowest k. Higher derivatives
    in the operator are NaN if two of them are closer than about √eps times the largest entry of
    S(t).

    Args:
        interpolant: the result of `interpolant` for this family.
        family: the function from t to S(t).
        t: one parameter. Use `jax.vmap` for many.
        signal: x, of shape (n,), or (n, c) for c signals.
        response: the taps h₀, h₁, … of the polynomial h(λ) = Σ h_i λⁱ, or a function h of the
            eigenvalues, such as those of `gfi.responses`.

    Returns:
        The filtered signal, in the shape of x. The n × n filter is never formed.

    Raises:
        TypeError: if `interpolant` is not an `Interpolant`, or `family` is not a function that JAX
            can trace. Also if `gfi.apply_filter` cannot use the response.
        ValueError: if `interpolant` is a batch, t is not one number, or S(t) is not n × n. Also if
            the signal or the taps are not finite or have the wrong shape.

    Example:
        At t = 2, the lowest eigenpair is λ = 1 and v = (2, 1) / √5. With h(λ) = 1 + λ, the result
        is 2 v vᵀ x.

        >>> import gfi
        >>> import jax.numpy as jnp
        >>> import numpy as np
        >>> family = lambda t: jnp.array([[2.0, -t], [-t, 5.0]])
        >>> fitted = gfi.paper.interpolant(family, 1, [0.0, 2.0])
        >>> filtered = gfi.paper.low_pass(fitted, family, 2.0, [1.0, 0.0], [1.0, 1.0])
        >>> print(np.array(filtered).round(3))
        [1.6 0.8]
    """
    return filters.apply_filter(spectrum(interpolant, family, t), signal, response)  # lines 6, 7


def _operator(family: Family, t: ArrayLike) -> Array | BCOO:
    """`family(t)`, with an error that says what to do if the family is not written in JAX."""
    if not callable(family):
        raise TypeError(f"family must be a function from t to a matrix, not {type(family)}.")
    try:
        return eigenpairs.as_operator(family(validation.as_scalar(t)))
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            "JAX cannot trace the family. Write it in jax.numpy, with no NumPy, SciPy, float(t) or "
            "`if` on t, or take one from gfi.paper. gfi.fit accepts any family."
        ) from error
