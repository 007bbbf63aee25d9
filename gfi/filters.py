"""The two halves of Algorithm 2: eigenpairs within a subspace, and the filter that they define."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jaxtyping import Array, ArrayLike, Float

from gfi import responses
from gfi._numerics import linalg
from gfi._util import validation

__all__ = ["Spectrum", "apply_filter", "rayleigh_ritz"]


class Spectrum(NamedTuple):
    """Eigenvalues (k,), ascending, and their orthonormal eigenvectors (n, k)."""

    values: Float[Array, "*batch k"]
    vectors: Float[Array, "*batch n k"]


@jax.tree_util.register_pytree_node_class
class CoupledSpectrum(Spectrum):
    """A `Spectrum` that also carries what a filter's derivative needs at repeated eigenvalues.

    A change of the operator S mixes the copies of a repeated eigenvalue, which no derivative of
    the values and vectors can express. So Vᵀ S V = diag(values) + `coupling`, where the coupling
    is zero, and its derivative is that mixing. The spectrum still unpacks as (values, vectors).
    """

    coupling: Any = None

    @classmethod
    def of(cls, values: Any, vectors: Any, coupling: Any) -> Self:
        spectrum = cls(values, vectors)
        spectrum.coupling = coupling
        return spectrum

    def tree_flatten(self) -> tuple[tuple, None]:
        return (*self, self.coupling), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: Sequence[Any]) -> Self:
        return cls.of(*leaves)


@linalg.precise
def rayleigh_ritz(operator: Any, basis: Float[ArrayLike, "n k"]) -> Spectrum:
    """Best eigenpairs of `operator` within the span of `basis` (Algorithm 2, line 5).

    The result does not depend on which orthonormal basis of that span is passed. A SciPy sparse
    operator is applied on the host, so it needs a basis that is not traced. Derivatives of the
    result need distinct eigenvalues. Those of `gfi.paper.low_pass` do not.

    >>> rayleigh_ritz(jnp.diag(jnp.array([3.0, 1.0, 2.0])), jnp.eye(3)[:, :2]).values.tolist()
    [1.0, 3.0]
    """
    basis = validation.as_float(basis)
    projected = project(operator, basis)
    values, rotation, _ = linalg.lowest(projected, len(projected))
    return Spectrum(linalg.snap_to_zero(values, linalg.rounding(projected)), basis @ rotation)


@linalg.precise
def project(operator: Any, basis: Float[Array, "n k"]) -> Float[Array, "k k"]:
    """The symmetric matrix Vᵀ S V."""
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


@linalg.precise
def apply_filter(
    spectrum: Spectrum, signal: ArrayLike, response: responses.Response, *, varying: bool = False
) -> Array:
    """V h(Λ) Vᵀ signal (Algorithm 2, line 7), without forming the filter matrix.

    `signal` is (n,) or (n, c). `response` is taps h₀, h₁, … or a function of the eigenvalues.
    A batch of spectra adds its leading axis to the result. With `varying`, the signal has that
    axis too, so that each spectrum filters its own.

    >>> apply_filter(Spectrum(jnp.array([2.0]), jnp.eye(2)[:, :1]), [1, 1], [1, 0.5]).tolist()
    [2.0, 0.0]
    """
    values, vectors = map(validation.as_float, spectrum)
    batch = values.shape[:-1] if varying else ()
    signal = validation.signal(signal, vectors.shape[-2], batch)
    rows = jax.vmap(lambda row: linalg.snap_to_zero(row, linalg.rounding(8 * row[None])))(
        values.reshape(-1, values.shape[-1])
    )
    found = responses.evaluate(responses.as_function(response), rows)
    snapped, gains, slopes = (each.reshape(values.shape) for each in (rows, *found))
    modes = vectors.mT @ signal.reshape(*batch, vectors.shape[-2], -1)
    passed = gains[..., None] * modes
    if (coupling := coupling_of(spectrum)) is not None:
        passed += (_divided_differences(snapped, gains, slopes) * coupling) @ modes
    return (vectors @ passed).reshape(values.shape[:-1] + signal.shape[len(batch) :])


def coupling_of(spectrum: Spectrum) -> Array | None:
    """The coupling of a `CoupledSpectrum`, and None for any other spectrum."""
    return spectrum.coupling if isinstance(spectrum, CoupledSpectrum) else None


def _divided_differences(values: Array, gains: Array, slopes: Array) -> Array:
    """(h_i − h_j) / (λ_i − λ_j), by which entry (i, j) of h(Λ) follows that of Λ.

    That is the formula of Daleckii and Krein. Where the two gains agree to half of their digits,
    the mean of the two slopes h′ is more accurate.
    """
    gaps, steps = (each[..., None] - each[..., None, :] for each in (values, gains))
    rounding = jnp.finfo(gains.dtype).eps ** 0.5 * jnp.abs(gains[..., None])
    apart = (jnp.abs(steps) > rounding) & (gaps != 0)
    slopes = jnp.where(jnp.isfinite(slopes), slopes, 0)
    means = (slopes[..., None] + slopes[..., None, :]) / 2
    return jnp.where(apart, steps / jnp.where(apart, gaps, 1), means)
