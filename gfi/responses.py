"""Frequency responses h(λ), which say how a filter V h(Λ) Vᵀ scales each eigenvector.

Pass one as the `response` of `gfi.low_pass` or `gfi.apply_filter`, or a list of them, a bank, to
`gfi.filter_bank`. The factor h(λ) is called the gain. A response may also be any of these:

- The taps h₀, h₁, … of the polynomial h(λ) = Σ h_i λⁱ.
- Your own function from k eigenvalues to k gains. Under `jit`, `vmap` or `grad` it must be written
  in `jax.numpy`.
- A PyGSP filter. It is scaled by the `lmax` of its own graph, and keeps that scale at every t.

The responses of this module are pytrees. Their parameters can be traced and differentiated, and
changing them compiles nothing anew.
"""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any, Protocol, TypeAlias, TypeGuard, cast, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike

from gfi._numerics import linalg
from gfi._util import validation

__all__ = ["heat", "heat_bank", "ideal", "mexican_hat", "tikhonov"]

# JAX raises one of these when it traces a function that needs the values of its argument.
_TRACING_ERRORS = jax.errors.JAXTypeError, jax.errors.JAXIndexError, TypeError


@runtime_checkable
class _PygspFilter(Protocol):
    """What gfi uses of a PyGSP filter, which is a bank of `Nf` responses. PyGSP is optional."""

    Nf: int

    def evaluate(self, values: np.ndarray, /) -> np.ndarray: ...

    def __getitem__(self, index: int, /) -> "_PygspFilter": ...


Response: TypeAlias = npt.ArrayLike | Callable[[Array], Any] | _PygspFilter
"""Taps h₀, h₁, …, a function of the eigenvalues, or a PyGSP filter."""


def heat(tau: ArrayLike = 1.0) -> Callable[[Array], Array]:
    """The heat kernel h(λ) = exp(−τλ), which diffuses a signal for the time τ.

    It raises no error of its own.

    Args:
        tau: τ. A larger one smooths more.

    Returns:
        A function from eigenvalues to their gains.

    Example:
        >>> import gfi
        >>> import numpy as np
        >>> gains = gfi.responses.heat(2.0)(np.array([0.0, 0.5, 1.0]))
        >>> print(np.array(gains).round(3))
        [1.    0.368 0.135]
    """
    return Partial(_heat, tau)


def tikhonov(tau: ArrayLike = 1.0) -> Callable[[Array], Array]:
    """The denoising response h(λ) = 1 / (1 + τλ).

    For a signal y and the operator S, the filter gives the x in the span of the k eigenvectors that
    minimizes ‖x − y‖² + τ xᵀSx. It raises no error of its own.

    Args:
        tau: the weight τ of the penalty. A larger one smooths more.

    Returns:
        A function from eigenvalues to their gains.

    Example:
        >>> import gfi
        >>> import numpy as np
        >>> print(gfi.responses.tikhonov(3.0)(np.array([0.0, 1.0])))
        [1.   0.25]
    """
    return Partial(_tikhonov, tau)


def ideal(cutoff: ArrayLike = np.inf) -> Callable[[Array], Array]:
    """The ideal low-pass response: h(λ) = 1 for λ ≤ `cutoff`, and 0 above.

    It raises no error of its own.

    Args:
        cutoff: the largest eigenvalue that passes. By default all do, and the filter is the
            projector V Vᵀ on the k eigenvectors.

    Returns:
        A function from eigenvalues to their gains.

    Example:
        >>> import gfi
        >>> import numpy as np
        >>> print(gfi.responses.ideal(0.5)(np.array([0.0, 0.5, 1.0])))
        [1. 1. 0.]
    """
    return Partial(_ideal, cutoff)


def heat_bank(taus: ArrayLike) -> list[Callable[[Array], Array]]:
    """A bank of heat kernels h_j(λ) = exp(−τ_j λ), for `gfi.filter_bank`.

    It raises no error of its own.

    Args:
        taus: the diffusion times τ_j, as a 1-D array or one number.

    Returns:
        A list with one response for each time.

    Example:
        The gains at λ = 1 are exp(−1) and exp(−2).

        >>> import gfi
        >>> [round(float(h(1.0)), 3) for h in gfi.responses.heat_bank([1.0, 2.0])]
        [0.368, 0.135]
    """
    return [heat(tau) for tau in jnp.atleast_1d(validation.as_float(taus))]


def mexican_hat(scales: ArrayLike) -> list[Callable[[Array], Array]]:
    """A bank of band-pass wavelets h_j(λ) = s_j λ exp(−s_j λ), for `gfi.filter_bank`.

    Each is zero at λ = 0, and has its peak of 1 / e at λ = 1 / s_j. It raises no error of its own.

    Args:
        scales: the s_j, as a 1-D array or one number.

    Returns:
        A list with one response for each scale.

    Example:
        At λ = 1, the wavelet of scale 1 has its peak.

        >>> import gfi
        >>> [round(float(h(1.0)), 3) for h in gfi.responses.mexican_hat([1.0, 2.0])]
        [0.368, 0.271]
    """
    return [Partial(_mexican_hat, scale) for scale in jnp.atleast_1d(validation.as_float(scales))]


def _mexican_hat(scale: Array, values: Array) -> Array:
    return scale * values * jnp.exp(-scale * values)


def _heat(tau: Array, values: Array) -> Array:
    return jnp.exp(-tau * values)


def _tikhonov(tau: Array, values: Array) -> Array:
    return 1 / (1 + tau * values)


def _ideal(cutoff: Array, values: Array) -> Array:
    # Adding 0 · λ gives the booleans the dtype of the eigenvalues, and passes a NaN on.
    return 0 * values + (values <= cutoff)


def _polynomial(taps: Array, values: Array) -> Array:
    return jnp.polyval(taps[::-1], values)


def as_function(response: Response) -> Callable[[Array], Array]:
    """Check a response of any kind, and turn it into a function from k eigenvalues to k gains."""
    if _is_pygsp(response):
        if response.Nf != 1:
            raise ValueError(
                f"The PyGSP bank has {response.Nf} filters. Pass one, or use filter_bank."
            )
        return as_functions(response)[0]
    if any(response is make_response for make_response in (heat, ideal, tikhonov)):
        raise TypeError(
            "This function of gfi.responses makes a response, and is not one itself. Call it, as "
            "in gfi.responses.heat(2.0)."
        )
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


def as_functions(bank: Collection[Response] | Response) -> list[Callable[[Array], Array]]:
    """Check a list of responses or a PyGSP bank, and turn each response into a function."""
    if _is_pygsp(bank):
        return [partial(_pygsp_gains, bank[index]) for index in range(bank.Nf)]
    bank = cast("Collection[Response]", bank)
    if not hasattr(bank, "__len__") or not len(bank):
        raise ValueError(
            "responses must be a list that is not empty, or a PyGSP bank. For a single response, "
            "use gfi.low_pass."
        )
    return [as_function(response) for response in bank]


def _is_pygsp(response: object) -> TypeGuard[_PygspFilter]:
    return hasattr(response, "evaluate") and hasattr(response, "Nf")


def _pygsp_gains(response: _PygspFilter, values: Array) -> Any:
    """The gains of a PyGSP bank that holds one filter. JAX cannot trace its NumPy code."""
    return response.evaluate(np.asarray(values))[0]


def is_built_in(function: Callable[[Array], Array]) -> bool:
    """Whether `function` comes from this module, so that a compiled filter with it can be reused.

    These functions are pure, and hold their parameters as leaves of a pytree. A user's function may
    read variables that change between calls, which a compiled copy would miss.
    """
    built_in = _heat, _mexican_hat, _tikhonov, _ideal, _polynomial
    return isinstance(function, Partial) and function.func in built_in


def is_traceable(function: Callable[[Array], Array], k: int) -> bool:
    """Whether JAX can trace `function` on k eigenvalues. It cannot trace one that calls NumPy."""
    try:
        jax.eval_shape(
            lambda row: jnp.asarray(function(row)),
            jax.ShapeDtypeStruct((k,), validation.float_dtype()),
        )
    except _TRACING_ERRORS:
        return False
    return True


def evaluate(function: Callable[[Array], Array], values: Array) -> tuple[Array, Array]:
    """The gains h(λ) and the slopes h′(λ), for T rows of k eigenvalues. Each has the shape (T, k).

    `function` is called with one row at a time. If JAX cannot trace it, the slopes are zero, and
    traced eigenvalues raise TypeError.
    """

    @linalg.highest_precision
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
    except _TRACING_ERRORS as error:
        if validation.is_traced(values):
            raise TypeError(
                "JAX cannot trace the response. Write it with jax.numpy, or filter outside of "
                "jit, vmap and grad."
            ) from error
    # The function needs NumPy arrays. The eigenvalues are not traced, so no slope will be used.
    result = jnp.asarray(np.stack([gains(row) for row in np.asarray(values)]))
    return result, jnp.zeros_like(result)
