"""Frequency responses h(λ).

The built-in ones are pytrees: their parameters can be traced and differentiated, and changing
them compiles nothing.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike

from gfi import _checks

__all__ = ["heat", "ideal", "tikhonov"]

_UNTRACEABLE = jax.errors.JAXTypeError, jax.errors.JAXIndexError, TypeError

Response = Any
"""Taps h₀, h₁, …, a function of the eigenvalues, or a PyGSP filter."""


def heat(tau: ArrayLike = 1.0) -> Callable[[Array], Array]:
    """h(λ) = exp(−τλ): diffusion for a time τ."""
    return Partial(_heat, tau)


def tikhonov(tau: ArrayLike = 1.0) -> Callable[[Array], Array]:
    """h(λ) = 1 / (1 + τλ): denoising with a penalty τ xᵀSx."""
    return Partial(_tikhonov, tau)


def ideal(cutoff: ArrayLike = np.inf) -> Callable[[Array], Array]:
    """h(λ) = 1 up to `cutoff` and 0 above. By default, the projector on all k eigenvectors."""
    return Partial(_ideal, cutoff)


def _heat(tau: Array, values: Array) -> Array:
    return jnp.exp(-tau * values)


def _tikhonov(tau: Array, values: Array) -> Array:
    return 1 / (1 + tau * values)


def _ideal(cutoff: Array, values: Array) -> Array:
    return 0 * values + (values <= cutoff)


def _polynomial(taps: Array, values: Array) -> Array:
    return jnp.polyval(taps[::-1], values)


def as_function(response: Response) -> Callable[[Array], Array]:
    """Any kind of response as a function of the k eigenvalues."""
    if hasattr(response, "evaluate") and hasattr(response, "Nf"):  # a PyGSP filter bank
        if response.Nf != 1:
            raise ValueError(f"The PyGSP bank has {response.Nf} filters. Pass one: bank[0].")
        return lambda values: response.evaluate(np.asarray(values))[0]
    if callable(response):
        return response
    try:
        taps = _checks.as_float(response if _checks.is_traced(response) else np.asarray(response))
    except TypeError:
        raise TypeError(
            f"response must be taps h₀, h₁, … or a function of the eigenvalues, not {response!r}."
        ) from None
    if taps.ndim != 1 or not taps.size:
        raise ValueError(f"The taps must be a 1-D array h₀, h₁, …, not of shape {taps.shape}.")
    if not _checks.is_traced(taps) and not np.isfinite(np.asarray(taps)).all():
        raise ValueError("The taps are not finite. Remove their NaN or infinite entries.")
    return Partial(_polynomial, taps)


def is_built_in(function: Callable[[Array], Array]) -> bool:
    """Whether `function` is pure and holds its parameters as leaves, so `jit` may cache it."""
    return isinstance(function, Partial) and function.func in (
        _heat,
        _tikhonov,
        _ideal,
        _polynomial,
    )


def is_traceable(function: Callable[[Array], Array], k: int) -> bool:
    """Whether JAX can trace `function` on k eigenvalues, which it cannot if that uses NumPy."""
    try:
        jax.eval_shape(
            lambda row: jnp.asarray(function(row)),
            jax.ShapeDtypeStruct((k,), _checks.float_dtype()),
        )
    except _UNTRACEABLE:
        return False
    return True


def evaluate(function: Callable[[Array], Array], values: Array) -> tuple[Array, Array]:
    """h(λ) and h′(λ) for (T, k) eigenvalues. `function` sees one row at a time."""

    def gains(row: Array) -> Array:
        result = _checks.as_float(function(row))
        if result.shape not in ((), row.shape):
            raise ValueError(
                f"The response turned {len(row)} eigenvalues into shape {result.shape}. "
                "Return one gain for each eigenvalue."
            )
        return jnp.broadcast_to(result, row.shape)

    try:
        return jax.vmap(lambda row: jax.jvp(gains, (row,), (jnp.ones_like(row),)))(values)
    except _UNTRACEABLE as error:
        if _checks.is_traced(values):
            raise TypeError(
                "JAX cannot trace the response. Write it with jax.numpy, or filter outside of "
                "jit, vmap and grad."
            ) from error
    # A NumPy function runs on the host, where no derivative is asked of it.
    result = jnp.asarray(np.stack([gains(row) for row in np.asarray(values)]))
    return result, jnp.zeros_like(result)
