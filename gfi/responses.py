"""Frequency responses h(λ).

The built-in ones are pytrees: their parameters can be traced and differentiated, and changing
them compiles nothing.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike

from gfi._numerics import linalg
from gfi._util import validation

__all__ = ["heat", "heat_bank", "ideal", "mexican_hat", "tikhonov"]

_UNTRACEABLE = jax.errors.JAXTypeError, jax.errors.JAXIndexError, TypeError

Response = Any
"""Taps h₀, h₁, …, a function of the eigenvalues, or a PyGSP filter.

A PyGSP filter is scaled by the `lmax` of its own graph, and keeps that at every t.
"""


def heat(tau: ArrayLike = 1.0) -> Callable[[Array], Array]:
    """h(λ) = exp(−τλ): diffusion for a time τ."""
    return Partial(_heat, tau)


def tikhonov(tau: ArrayLike = 1.0) -> Callable[[Array], Array]:
    """h(λ) = 1 / (1 + τλ): denoising with a penalty τ xᵀSx."""
    return Partial(_tikhonov, tau)


def ideal(cutoff: ArrayLike = np.inf) -> Callable[[Array], Array]:
    """h(λ) = 1 up to `cutoff` and 0 above. By default, the projector on all k eigenvectors."""
    return Partial(_ideal, cutoff)


def heat_bank(taus: ArrayLike) -> list[Callable[[Array], Array]]:
    """`heat` for each of the times `taus`, for `gfi.filter_bank`."""
    return [heat(tau) for tau in jnp.atleast_1d(validation.as_float(taus))]


def mexican_hat(scales: ArrayLike) -> list[Callable[[Array], Array]]:
    """The wavelets h(λ) = sλ exp(−sλ), for `gfi.filter_bank`. Each peaks at λ = 1 / s."""
    return [Partial(_mexican_hat, scale) for scale in jnp.atleast_1d(validation.as_float(scales))]


def _mexican_hat(scale: Array, values: Array) -> Array:
    return scale * values * jnp.exp(-scale * values)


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
    if _is_pygsp(response):
        if response.Nf != 1:
            raise ValueError(
                f"The PyGSP bank has {response.Nf} filters. Pass one, or use filter_bank."
            )
        return as_functions(response)[0]
    if callable(response):
        return response
    try:
        taps = validation.as_float(
            response if validation.is_traced(response) else np.asarray(response)
        )
    except TypeError:
        raise TypeError(
            f"response must be taps h₀, h₁, … or a function of the eigenvalues, not {response!r}."
        ) from None
    if taps.ndim != 1 or not taps.size:
        raise ValueError(f"The taps must be a 1-D array h₀, h₁, …, not of shape {taps.shape}.")
    if not validation.is_traced(taps) and not np.isfinite(np.asarray(taps)).all():
        raise ValueError("The taps are not finite. Remove their NaN or infinite entries.")
    return Partial(_polynomial, taps)


def as_functions(bank: Any) -> list[Callable[[Array], Array]]:
    """A list of responses, or a PyGSP bank, as functions."""
    if _is_pygsp(bank):
        return [partial(_of_pygsp, bank[index]) for index in range(bank.Nf)]
    if not hasattr(bank, "__len__") or not len(bank):
        raise ValueError(
            "responses must be a list that is not empty, or a PyGSP bank. For one, use low_pass."
        )
    return [as_function(each) for each in bank]


def _is_pygsp(response: Any) -> bool:
    return hasattr(response, "evaluate") and hasattr(response, "Nf")


def _of_pygsp(response: Any, values: Array) -> Any:
    return response.evaluate(np.asarray(values))[0]


def is_built_in(function: Callable[[Array], Array]) -> bool:
    """Whether `function` is pure and holds its parameters as leaves, so `jit` may cache it."""
    return isinstance(function, Partial) and function.func in (
        _heat,
        _mexican_hat,
        _tikhonov,
        _ideal,
        _polynomial,
    )


def is_traceable(function: Callable[[Array], Array], k: int) -> bool:
    """Whether JAX can trace `function` on k eigenvalues, which it cannot if that uses NumPy."""
    try:
        jax.eval_shape(
            lambda row: jnp.asarray(function(row)),
            jax.ShapeDtypeStruct((k,), validation.float_dtype()),
        )
    except _UNTRACEABLE:
        return False
    return True


def evaluate(function: Callable[[Array], Array], values: Array) -> tuple[Array, Array]:
    """h(λ) and h′(λ) for (T, k) eigenvalues. `function` sees one row at a time."""

    @linalg.precise
    def gains(row: Array) -> Array:
        result = validation.as_float(function(row))
        if result.shape not in ((), row.shape):
            raise ValueError(
                f"The response turned {len(row)} eigenvalues into shape {result.shape}. "
                "Return one gain for each eigenvalue."
            )
        return jnp.broadcast_to(result, row.shape)

    try:
        return jax.vmap(lambda row: jax.jvp(gains, (row,), (jnp.ones_like(row),)))(values)
    except _UNTRACEABLE as error:
        if validation.is_traced(values):
            raise TypeError(
                "JAX cannot trace the response. Write it with jax.numpy, or filter outside of "
                "jit, vmap and grad."
            ) from error
    # A NumPy function runs on the host, where no derivative is asked of it.
    result = jnp.asarray(np.stack([gains(row) for row in np.asarray(values)]))
    return result, jnp.zeros_like(result)
