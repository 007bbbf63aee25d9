"""The two halves of Algorithm 2: eigenpairs within a subspace, and the filter that they define."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jaxtyping import Array, ArrayLike, Float

from gfi import _checks, _linalg, responses

__all__ = ["Spectrum", "apply_filter", "rayleigh_ritz"]


class Spectrum(NamedTuple):
    """Eigenvalues (k,), ascending, and their orthonormal eigenvectors (n, k)."""

    values: Float[Array, "*batch k"]
    vectors: Float[Array, "*batch n k"]


@_linalg.precise
def rayleigh_ritz(operator: Any, basis: Float[ArrayLike, "n k"]) -> Spectrum:
    """Best eigenpairs of `operator` within the span of `basis` (Algorithm 2, line 5).

    The result does not depend on which orthonormal basis of that span is passed. A SciPy sparse
    operator is applied on the host, so it needs a basis that is not traced.

    >>> rayleigh_ritz(jnp.diag(jnp.array([3.0, 1.0, 2.0])), jnp.eye(3)[:, :2]).values.tolist()
    [1.0, 3.0]
    """
    basis = _checks.as_float(basis)
    if basis.ndim != 2 or np.shape(operator) != (len(basis), len(basis)):
        raise ValueError(
            f"The operator has shape {np.shape(operator)} and the basis {basis.shape}. "
            "Pass a square (n, n) operator and an (n, k) basis."
        )
    if scipy.sparse.issparse(operator):
        if _checks.is_traced(basis):
            raise TypeError("JAX cannot trace a SciPy sparse operator. Call this outside of jit.")
        image = operator @ np.asarray(basis)
    else:
        image = operator @ basis
    projected = basis.T @ image
    values, rotation, _ = _linalg.lowest((projected + projected.T) / 2, len(projected))
    return Spectrum(_linalg.snap(values, projected), basis @ rotation)


@_linalg.precise
def apply_filter(spectrum: Spectrum, signal: ArrayLike, response: responses.Response) -> Array:
    """V h(Λ) Vᵀ signal (Algorithm 2, line 7), without forming the filter matrix.

    `signal` is (n,) or (n, c). `response` is taps h₀, h₁, … or a function of the eigenvalues.
    A batch of spectra adds its leading axis to the result.

    >>> apply_filter(Spectrum(jnp.array([2.0]), jnp.eye(2)[:, :1]), [1, 1], [1, 0.5]).tolist()
    [2.0, 0.0]
    """
    values, vectors = map(_checks.as_float, spectrum)
    signal = _checks.signal(signal, vectors.shape[-2])
    rows = jax.vmap(lambda row: _linalg.snap(row, 8 * row))(values.reshape(-1, values.shape[-1]))
    gains = responses.evaluate(responses.as_function(response), rows)[0].reshape(values.shape)
    columns = signal.reshape(len(signal), -1)
    filtered = vectors @ (gains[..., None] * (jnp.swapaxes(vectors, -1, -2) @ columns))
    return filtered.reshape(values.shape[:-1] + signal.shape)
