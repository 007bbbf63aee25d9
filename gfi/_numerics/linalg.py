"""Accurate matrix products, and decompositions whose derivatives survive repeated eigenvalues."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

SINES_TO_DISTANCE = 2**0.5
"""d_F = √2 ‖sin Θ‖_F, for two subspaces with the principal angles Θ."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def precise(function: _Function) -> _Function:
    """`function`, with all its matrix products at the highest precision, whatever the caller set.

    By default JAX rounds the factors of a float32 product to three digits on a GPU (TF32), and to
    fewer on a TPU. A product gets its precision when it is traced, and passes it on to its
    derivatives. Custom rules for derivatives, batches and lowering are traced after the caller has
    returned, so each one that multiplies matrices needs this decorator itself. Put it below
    `jax.jit`, where it costs nothing once the function is compiled.
    """
    return jax.default_matmul_precision("highest")(function)


def _one_at_a_time(decompose: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """`decompose`, which `vmap` turns into a loop on the CPU.

    A batched LAPACK call waits on XLA's thread pool from inside that pool, so two independent
    ones can hang a program for good. A loop over single matrices cannot, and is as fast.
    """
    decompose = precise(decompose)
    wrapped = jax.custom_batching.custom_vmap(decompose)

    @wrapped.def_vmap
    def _rule(size: int, batched: Any, matrices: Array) -> tuple[Any, Any]:
        if batched[0]:
            result = jax.lax.platform_dependent(
                matrices, cpu=lambda stack: jax.lax.map(wrapped, stack), default=jax.vmap(decompose)
            )
        else:  # `jacfwd` batches the tangents of a single matrix.
            result = decompose(matrices)
        return result, jax.tree.map(lambda _: batched[0], result)

    return wrapped


eigh = _one_at_a_time(lambda matrix: tuple(jnp.linalg.eigh(matrix, symmetrize_input=False)))
inverse = _one_at_a_time(jnp.linalg.inv)
orthonormal = jax.custom_jvp(_one_at_a_time(lambda matrix: jnp.linalg.qr(matrix)[0]))
singular_values = _one_at_a_time(jnp.linalg.svdvals)


@_one_at_a_time
def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin singular value decomposition U, σ, Vᵀ."""
    thin = partial(jax.lax.linalg.svd, full_matrices=False)
    # The default on the CPU, divide and conquer, now and then gives NaN for a nearly orthogonal
    # matrix. The QR algorithm does not, but JAX cannot lower it for a TPU.
    by_qr = partial(thin, algorithm=jax.lax.linalg.SvdAlgorithm.QR)
    return jax.lax.platform_dependent(matrix, cpu=by_qr, default=thin)


@orthonormal.defjvp
@precise
def _orthonormal_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # JAX's own rule for A = QR multiplies at the default precision. With C = dA R⁻¹, the matrix
    # Qᵀ dQ is skew and has the same strictly lower triangle as Qᵀ C.
    basis = orthonormal(primals[0])
    change = tangents[0] @ inverse(basis.T @ primals[0])
    inside = basis.T @ change
    lower = jnp.tril(inside, -1)
    return basis, change + basis @ (lower - lower.T - inside)


class Eigensystem(NamedTuple):
    """The lowest k eigenpairs of a small matrix H, with vectorsᵀ H vectors = diag + coupling.

    `coupling` is zero. Its derivative is not: it takes the part of dH that mixes the copies of a
    repeated eigenvalue, where the eigenvectors have no derivative.
    """

    values: Float[Array, "k"]
    vectors: Float[Array, "m k"]
    coupling: Float[Array, "k k"]


def lowest(matrix: Float[Array, "m m"], k: int) -> Eigensystem:
    """The lowest k eigenpairs of a symmetric matrix."""
    values, vectors, coupling = eigensystem(matrix, k)
    return Eigensystem(values[:k], vectors[:, :k], coupling[:k, :k])


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def eigensystem(matrix: Array, k: int) -> tuple[Array, Array, Array]:
    """The fields of `Eigensystem` for all eigenpairs. The lowest k are the most accurate."""
    # The solver's rounding is in proportion to the norm, most of which may be a multiple of I.
    shift = matrix.diagonal().min()
    shifted = matrix - shift * jnp.eye(len(matrix), dtype=matrix.dtype)
    values, vectors = eigh(shifted)
    if matrix.dtype == jnp.float32 and k < len(matrix):
        # The correction only removes rounding, so no derivative of any order should follow it.
        correction = _correction(*jax.lax.stop_gradient((shifted, values, vectors)), k)
        vectors = vectors.at[:, :k].add(correction)
    # Under vmap, the zeros must be batched as their derivative is, which a constant would not be.
    return (values + shift, vectors, 0 * matrix)


@precise
def _correction(matrix: Array, values: Array, vectors: Array, k: int) -> Array:
    """What a Jacobi rotation against each higher eigenvector adds to the lowest k.

    LAPACK alone now and then turns them by 6 eps ‖H‖ / gap, which is three times what a model's
    error estimate allows for. After this step, less than eps ‖H‖ / gap is left.
    """
    low, high = vectors[:, :k], vectors[:, k:]
    # Centred on the eigenvalue at the gap, the residual that matters most has the least rounding.
    centre = values[k - 1]
    centred = matrix - centre * jnp.eye(len(matrix), dtype=matrix.dtype)
    couplings = high.T @ (centred @ low - low * (values[:k] - centre))
    angles = jnp.arctan2(2 * couplings, values[k:, None] - values[:k]) / 2
    rotated = orthonormal(low - high @ angles)
    return rotated * jnp.sign((rotated * low).sum(axis=0)) - low


@eigensystem.defjvp
@precise
def _eigensystem_jvp(k: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    values, vectors, coupling = eigensystem(primals[0], k)
    change = vectors.T @ tangents[0] @ vectors
    gaps = values[None, :] - values[:, None]
    kept = jnp.arange(len(values)) < k
    # At √eps, a divided difference and a derivative are equally wrong.
    close = jnp.abs(gaps) <= jnp.finfo(values.dtype).eps ** 0.5 * jnp.abs(values[:k]).max()
    close = (close & (kept[:, None] == kept)) | (gaps == 0)
    rotation, mixing = split_change(change, gaps, close)
    return (values, vectors, coupling), (jnp.diag(change), vectors @ rotation, mixing)


def split_change(change: Array, gaps: Array, close: Array) -> tuple[Array, Array]:
    """What the off-diagonal entries of `change` = Vᵀ dH V do, to first order.

    They rotate two eigenvectors into each other by change / gap. Where the two eigenvalues are
    `close`, the vectors stay, and the entry goes to the derivative of the coupling.
    """
    rotation = jnp.where(close, 0, change / jnp.where(close, 1, gaps))
    return rotation, jnp.where(close & ~jnp.eye(len(gaps), dtype=bool), change, 0)


@jax.custom_jvp
@precise
def polar(matrix: Float[Array, "k k"]) -> Float[Array, "k k"]:
    """The orthogonal matrix nearest to `matrix`, with derivatives of every order."""
    left, _, right = svd(matrix)
    return left @ right


@polar.defjvp
@precise
def _polar_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # With M = O P and dO = O X, the skew matrix X solves P X + X P = Oᵀ dM − dMᵀ O. That divides
    # by sums of singular values, where the derivative of the SVD divides by their differences.
    orthogonal = polar(primals[0])
    stretch = orthogonal.T @ primals[0]
    stretch = (stretch + stretch.T) / 2
    values, vectors = eigh(jax.lax.stop_gradient(stretch))
    sums = jnp.maximum(values[:, None] + values, jnp.finfo(values.dtype).eps)

    def solve(_: Any, right: Array) -> Array:
        rotated = vectors.T @ right @ vectors
        return vectors @ ((rotated - rotated.T) / (2 * sums)) @ vectors.T

    change = orthogonal.T @ tangents[0]
    skew = jax.lax.custom_linear_solve(
        lambda x: stretch @ x + x @ stretch, change - change.T, solve, symmetric=True
    )
    return orthogonal, orthogonal @ skew


def norm(array: Array) -> Array:
    """The Frobenius norm, with derivative 0 and not NaN at zero."""
    squared = jnp.sum(array * array)
    return jnp.where(squared == 0, 0, jnp.sqrt(jnp.where(squared == 0, 1, squared)))


def outside_span(basis: Any, vectors: Any) -> Any:
    """The part (I − B Bᵀ) X of `vectors` that is orthogonal to an orthonormal `basis`.

    If X is orthonormal too, the singular values of the result are the sines of the principal
    angles. The arguments are NumPy or JAX arrays, and may have leading axes for a batch.
    """
    return vectors - basis @ (basis.mT @ vectors)


def projector_distance(a: Any, b: Any) -> Any:
    """d_F = ‖aaᵀ − bbᵀ‖_F = √2 ‖(I − aaᵀ) b‖_F, for orthonormal n × k arrays of NumPy or JAX."""
    outside = outside_span(a, b)
    sines = norm(outside) if isinstance(outside, jax.Array) else np.linalg.norm(outside)
    return SINES_TO_DISTANCE * sines


def inverse_root(gram: Any) -> Any:
    """G^(−1/2) for matrices G near the identity, in NumPy or JAX.

    It takes three Newton–Schulz steps, each of which squares the distance from the identity.
    """
    identity = np.eye(gram.shape[-1], dtype=gram.dtype)
    root = 1.5 * identity - 0.5 * gram
    for _ in range(2):
        root = root @ (1.5 * identity - 0.5 * root @ gram @ root)
    return root


def rounding(matrices: Any) -> Any:
    """The size of the rounding errors in the eigenvalues of each matrix, in NumPy or JAX."""
    return 16 * jnp.finfo(matrices.dtype).eps * abs(matrices).max(axis=(-2, -1))


def snap_to_zero(values: Any, threshold: Any) -> Any:
    """Eigenvalues in NumPy or JAX, with exactly 0 for those that are at most `threshold` in size.

    A response with a step at zero would otherwise follow the sign of a rounding error. The
    derivatives stay as they are.
    """
    is_zero = abs(values) <= threshold
    if isinstance(values, jax.Array):
        return values - jax.lax.stop_gradient(jnp.where(is_zero, values, 0))
    return np.where(is_zero, 0, values)
