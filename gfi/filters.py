"""The two halves of Algorithm 2: eigenpairs within a subspace, and the filter that they define.

`rayleigh_ritz` turns a subspace and a symmetric operator S into eigenvalues Λ and eigenvectors V.
`apply_filter` applies the low-pass filter V h(Λ) Vᵀ, for a response h from `gfi.responses`. The
factor h(λ) by which the filter scales an eigenvector is called its gain. `gfi.paper` builds on this
file, and the rest of gfi returns its eigenpairs as the `Spectrum` that is defined here.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jax.experimental.sparse import BCOO, BCSR
from jaxtyping import Array, ArrayLike, Float

from gfi import responses
from gfi._numerics import linalg
from gfi._util import validation
from gfi._util.types import AnyArray

__all__ = ["Spectrum", "apply_filter", "rayleigh_ritz"]

# Rounding grows with the size of the operator, which a spectrum does not tell. As a rule of thumb,
# its entries are taken to be up to this many times the largest of the k eigenvalues.
_ASSUMED_NORM_RATIO = 8

_Operator: TypeAlias = AnyArray | BCOO | BCSR | scipy.sparse.sparray | scipy.sparse.spmatrix


class Spectrum(NamedTuple):
    """The lowest k eigenpairs of a symmetric n × n matrix. It unpacks as `values, vectors`.

    The spectra at T values of the parameter have a leading axis of length T in both fields.

    Attributes:
        values: the eigenvalues, of shape (k,). They ascend, except in the result of `gfi.track`.
        vectors: their orthonormal eigenvectors, as the columns of an (n, k) array.
    """

    values: Float[Array, "*batch k"]
    vectors: Float[Array, "*batch n k"]


@jax.tree_util.register_pytree_node_class
class CoupledSpectrum(Spectrum):
    """A `Spectrum` that also carries what a filter's derivative needs at repeated eigenvalues.

    A change of the operator S mixes the eigenvectors of a repeated eigenvalue, which no derivative
    of the values and vectors can express. So we write Vᵀ S V = diag(values) + `coupling`. The value
    of this k × k matrix is zero, and its derivative is that mixing. It is a third leaf of the
    pytree, but no field of the tuple, so the spectrum still unpacks as (values, vectors).
    """

    coupling: Array | None = None  # None after `_replace`, which copies only the tuple's fields

    @classmethod
    def of(cls, values: Array, vectors: Array, coupling: Array | None) -> Self:
        """Build a spectrum with its coupling, which the tuple's own constructor does not take."""
        spectrum = cls(values, vectors)
        spectrum.coupling = coupling
        return spectrum

    def tree_flatten(self) -> tuple[tuple, None]:
        return (*self, self.coupling), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: Sequence[Array]) -> Self:
        return cls.of(*leaves)


@linalg.highest_precision
def rayleigh_ritz(operator: _Operator, basis: Float[ArrayLike, "n k"]) -> Spectrum:
    """The best approximations to eigenpairs of `operator` within the span of `basis`.

    This is line 5 of Algorithm 2. For the operator S and the basis Ṽ, it solves a k × k
    eigenproblem, and returns the Ritz values Λ and the Ritz vectors V::

        Ṽᵀ S Ṽ = O Λ Oᵀ,    V = Ṽ O

    Any orthonormal basis of the same span gives the same pairs, up to the signs of the vectors and
    the choice of vectors for a repeated value. Derivatives of the result are only right if the Ritz
    values are distinct. `gfi.paper.spectrum` and `gfi.paper.low_pass` give filters whose first
    derivatives are right at repeated ones too.

    Args:
        operator: the symmetric (n, n) matrix S, as a NumPy, JAX, `BCOO` or SciPy sparse array.
        basis: Ṽ, of shape (n, k). Its columns must be orthonormal, which is not checked.

    Returns:
        A `Spectrum` of k ascending Ritz values and their vectors. A value within rounding of zero
        is returned as 0.

    Raises:
        ValueError: if the shapes are not (n, n) and (n, k).
        TypeError: if `operator` is a SciPy matrix and `basis` is traced, as under `jit`.

    Example:
        The first two axes hold the eigenvalues 3 and 1.

        >>> import gfi
        >>> import numpy as np
        >>> print(gfi.rayleigh_ritz(np.diag([3.0, 1.0, 2.0]), np.eye(3, 2)).values)
        [1. 3.]
    """
    basis = validation.as_float(basis)
    projected = project(operator, basis)
    values, rotation, _ = linalg.lowest_eigensystem(projected, len(projected))
    return Spectrum(
        linalg.snap_to_zero(values, linalg.eigenvalue_rounding(projected)), basis @ rotation
    )


@linalg.highest_precision
def project(operator: _Operator, basis: Float[Array, "n k"]) -> Float[Array, "k k"]:
    """The k × k matrix Vᵀ S V for the operator S and the basis V, made exactly symmetric."""
    if basis.ndim != 2 or np.shape(operator) != (len(basis), len(basis)):
        raise ValueError(
            f"The operator has shape {np.shape(operator)} and the basis {basis.shape}. "
            "Pass a square (n, n) operator and an (n, k) basis."
        )
    if scipy.sparse.issparse(operator):
        if validation.is_traced(basis):
            raise TypeError("JAX cannot trace a SciPy sparse operator. Call this outside of jit.")
        image = operator @ np.asarray(basis)
    else:
        image = operator @ basis
    projected = basis.T @ image
    return (projected + projected.T) / 2


@linalg.highest_precision
def apply_filter(
    spectrum: Spectrum, signal: ArrayLike, response: responses.Response, *, varying: bool = False
) -> Array:
    """Filter a signal x with given eigenpairs (Λ, V) and a response h: V h(Λ) Vᵀ x.

    These are lines 6 and 7 of Algorithm 2. The n × n filter is never formed. An eigenvalue within
    rounding of zero counts as 0, so that a response with a step there does not follow the sign of
    a rounding error.

    Args:
        spectrum: the k eigenpairs, or a batch of T spectra.
        signal: x, of shape (n,), or (n, c) for c signals.
        response: the taps h₀, h₁, … of the polynomial h(λ) = Σ h_i λⁱ, a function of the
            eigenvalues such as those of `gfi.responses`, or a PyGSP filter.
        varying: whether the signal has a first axis of length T too, so that each spectrum of a
            batch filters a signal of its own.

    Returns:
        The filtered signal, of shape (n,) or (n, c). A batch adds a first axis of length T.

    Raises:
        ValueError: if the signal is not finite or has the wrong shape, if the taps are not a 1-D
            array of finite numbers, if a function does not return one number for each eigenvalue,
            or if a PyGSP bank has several filters.
        TypeError: if `response` is of none of these kinds, or if the spectrum is traced and JAX
            cannot trace the response.

    Example:
        The first axis is an eigenvector with λ = 2 and h(λ) = 1 + λ / 2 = 2. The filter removes the
        rest of the signal.

        >>> import gfi
        >>> import numpy as np
        >>> spectrum = gfi.Spectrum(np.array([2.0]), np.eye(2, 1))
        >>> print(gfi.apply_filter(spectrum, [1.0, 1.0], [1.0, 0.5]))
        [2. 0.]
    """
    values, vectors = map(validation.as_float, spectrum)
    batch = values.shape[:-1] if varying else ()
    signal = validation.as_signal(signal, vectors.shape[-2], batch)

    # The response sees one row of k eigenvalues for each spectrum.
    rows = jax.vmap(_snap_small_eigenvalues)(values.reshape(-1, values.shape[-1]))
    gains, slopes = responses.evaluate(responses.as_function(response), rows)
    values, gains, slopes = (array.reshape(values.shape) for array in (rows, gains, slopes))

    coefficients = vectors.mT @ signal.reshape(*batch, vectors.shape[-2], -1)
    filtered = gains[..., None] * coefficients
    if (coupling := coupling_of(spectrum)) is not None:
        # This term is zero. Its derivative is what the filter's lacks at repeated eigenvalues.
        filtered += (_divided_differences(values, gains, slopes) * coupling) @ coefficients
    return (vectors @ filtered).reshape(values.shape[:-1] + signal.shape[len(batch) :])


def _snap_small_eigenvalues(values: Array) -> Array:
    """The k eigenvalues of one spectrum, with 0 for those that are within rounding of zero."""
    return linalg.snap_to_zero(
        values, linalg.eigenvalue_rounding(_ASSUMED_NORM_RATIO * values[None])
    )


def coupling_of(spectrum: Spectrum) -> Array | None:
    """The coupling of a `CoupledSpectrum`, and None for any other spectrum."""
    return spectrum.coupling if isinstance(spectrum, CoupledSpectrum) else None


def _divided_differences(values: Array, gains: Array, slopes: Array) -> Array:
    """The k × k matrix of (h(λ_i) − h(λ_j)) / (λ_i − λ_j), from the gains h(λ) and slopes h′(λ).

    If entry (i, j) of the matrix Λ changes by ε, that of h(Λ) changes by ε times this quotient
    (Daleckii and Krein). Where the two gains agree to half of their digits, the quotient is
    replaced by the mean of the two slopes, which is then more accurate.
    """
    gaps = values[..., None] - values[..., None, :]
    steps = gains[..., None] - gains[..., None, :]
    smallest_step = jnp.finfo(gains.dtype).eps ** 0.5 * jnp.abs(gains[..., None])
    use_quotient = (jnp.abs(steps) > smallest_step) & (gaps != 0)
    slopes = jnp.where(jnp.isfinite(slopes), slopes, 0)
    mean_slopes = (slopes[..., None] + slopes[..., None, :]) / 2
    return jnp.where(use_quotient, steps / jnp.where(use_quotient, gaps, 1), mean_slopes)
