"""Dense linear algebra for small matrices, on which the queries and the paper's algorithms build.

The decompositions wrap those of JAX, and differ from them in three ways:

- Their matrix products run at full precision on every device (`highest_precision`).
- They cannot deadlock under `vmap` on the CPU (`_one_at_a_time`).
- `lowest_eigensystem`, `eigensystem` and `polar` have finite derivatives at repeated
  eigenvalues or singular values, where JAX's own rules divide by zero.

The functions from `outside_span` on are short formulas that take NumPy arrays as well. Throughout,
H is a small symmetric matrix, dH is its derivative in some direction, eps is the machine epsilon,
and d_F is the Frobenius distance between the orthogonal projectors on two subspaces.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gfi._util.types import AnyArray, ArrayT

SINES_TO_DISTANCE = 2**0.5
"""The factor in d_F = √2 ‖sin Θ‖_F, for two subspaces with the principal angles Θ."""

# The rounding error of an eigenvalue is taken to be this many times eps · max |H_ij|.
# The factor is a rule of thumb.
_ROUNDING_FACTOR = 16

_Function = TypeVar("_Function", bound=Callable[..., object])
_Result = TypeVar("_Result")


def highest_precision(function: _Function) -> _Function:
    """Decorate `function` so that its matrix products run at the highest precision.

    By default JAX rounds the factors of a float32 product to three digits on a GPU (TF32), and to
    fewer on a TPU. This decorator overrides that, and any precision that the caller has set.

    A product gets its precision when it is traced, and passes it on to its derivatives. Custom
    rules for derivatives, batches and lowering are traced after the caller has returned, so each
    one that multiplies matrices needs this decorator itself. Put it below `jax.jit`, where it costs
    nothing once the function is compiled.
    """
    return jax.default_matmul_precision("highest")(function)


def _one_at_a_time(decompose: Callable[[Array], _Result]) -> Callable[[Array], _Result]:
    """Wrap a matrix decomposition so that, on the CPU, `vmap` loops over the matrices of a batch.

    A batched LAPACK call waits on XLA's thread pool from inside that pool, so two independent ones
    can deadlock a program. A loop over single matrices cannot, and is as fast.
    """
    decompose = highest_precision(decompose)
    wrapped = jax.custom_batching.custom_vmap(decompose)

    @wrapped.def_vmap
    def _batch_rule(size: int, in_batched: list[bool], matrices: Array) -> tuple[_Result, object]:
        (is_batched,) = in_batched
        if is_batched:
            result = jax.lax.platform_dependent(
                matrices, cpu=lambda stack: jax.lax.map(wrapped, stack), default=jax.vmap(decompose)
            )
        else:  # This happens under `jacfwd`, which batches only the tangents of a single matrix.
            result = decompose(matrices)
        return result, jax.tree.map(lambda _: is_batched, result)

    return wrapped


eigh = _one_at_a_time(lambda matrix: tuple(jnp.linalg.eigh(matrix, symmetrize_input=False)))
"""The ascending eigenvalues and the eigenvectors of a symmetric matrix, from its lower triangle."""

inverse = _one_at_a_time(jnp.linalg.inv)
"""The inverse of a square matrix."""

orthonormalize = jax.custom_jvp(_one_at_a_time(lambda matrix: jnp.linalg.qr(matrix)[0]))
"""An orthonormal basis of the columns of a matrix A: the factor Q of the thin A = QR."""

singular_values = _one_at_a_time(jnp.linalg.svdvals)
"""The singular values of a matrix, descending."""


@_one_at_a_time
def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin singular value decomposition U, σ, Vᵀ."""
    thin = partial(jax.lax.linalg.svd, full_matrices=False)
    # The default on the CPU, divide and conquer, now and then gives NaN for a nearly orthogonal
    # matrix. The QR algorithm does not, but JAX cannot lower it for a TPU.
    by_qr = partial(thin, algorithm=jax.lax.linalg.SvdAlgorithm.QR)
    return jax.lax.platform_dependent(matrix, cpu=by_qr, default=thin)


@orthonormalize.defjvp
@highest_precision
def _orthonormal_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """The derivative dQ for A = QR. JAX's own rule would multiply at the default precision.

    With C = dA R⁻¹, it is dQ = (I − Q Qᵀ) C + Q X. Here X = Qᵀ dQ is the skew-symmetric matrix
    with the same strictly lower triangle as Qᵀ C.
    """
    basis = orthonormalize(primals[0])
    change = tangents[0] @ inverse(basis.T @ primals[0])
    inside = basis.T @ change
    lower = jnp.tril(inside, -1)
    return basis, change + basis @ (lower - lower.T - inside)


class Eigensystem(NamedTuple):
    """The lowest k eigenpairs of a small symmetric matrix H.

    At a repeated eigenvalue, the single eigenvectors have no derivative, although a filter
    V h(Λ) Vᵀ has one. A third field makes it possible to compute that derivative.

    Attributes:
        values: the eigenvalues, ascending, which are the diagonal of Λ.
        vectors: the eigenvectors, as the columns of V.
        coupling: the off-diagonal part in Vᵀ H V = Λ + coupling. Its value is always zero. Its
            derivative holds the entries of Vᵀ dH V between two copies of a repeated eigenvalue.
    """

    values: Float[Array, "k"]
    vectors: Float[Array, "m k"]
    coupling: Float[Array, "k k"]


def lowest_eigensystem(matrix: Float[Array, "m m"], k: int) -> Eigensystem:
    """Compute the lowest k eigenpairs of a symmetric matrix."""
    values, vectors, coupling = eigensystem(matrix, k)
    return Eigensystem(values[:k], vectors[:, :k], coupling[:k, :k])


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def eigensystem(matrix: Array, k: int) -> tuple[Array, Array, Array]:
    """Compute all eigenpairs of a symmetric matrix, for a caller that relies on the lowest k.

    In float32, the lowest k eigenvectors are refined by one further step.

    Returns:
        The values (m,), the vectors (m, m) and the coupling (m, m), as in `Eigensystem`.
    """
    # The rounding errors of the solver are proportional to the norm of the matrix. Most of that
    # norm may come from a multiple of the identity, which a shift removes.
    shift = matrix.diagonal().min()
    shifted = matrix - shift * jnp.eye(len(matrix), dtype=matrix.dtype)
    values, vectors = eigh(shifted)
    if matrix.dtype == jnp.float32 and k < len(matrix):
        # The correction only removes rounding, so no derivative of any order should follow it.
        correction = _jacobi_correction(*jax.lax.stop_gradient((shifted, values, vectors)), k)
        vectors = vectors.at[:, :k].add(correction)
    # The coupling is 0 * matrix, and not a constant, so that `vmap` batches it like its derivative.
    return (values + shift, vectors, 0 * matrix)


@highest_precision
def _jacobi_correction(matrix: Array, values: Array, vectors: Array, k: int) -> Array:
    """The (m, k) correction to add to the lowest k computed eigenvectors of `matrix`.

    It applies a Jacobi rotation between each of them and each higher eigenvector. Without it,
    LAPACK now and then leaves an error of 6 eps ‖H‖ / gap in their angle, where the gap is
    λ_{k+1} − λ_k. That is three times what a model's error estimate allows for. With it, the error
    is below eps ‖H‖ / gap.
    """
    low, high = vectors[:, :k], vectors[:, k:]
    # The residual of the k-th vector matters most, as it is nearest to the higher eigenvalues.
    # A shift by λ_k gives that residual the smallest rounding error.
    centre = values[k - 1]
    centred = matrix - centre * jnp.eye(len(matrix), dtype=matrix.dtype)
    couplings = high.T @ (centred @ low - low * (values[:k] - centre))
    # Each angle diagonalizes the 2 × 2 block of one low and one high vector. The rotations are
    # applied all at once, to first order.
    angles = jnp.arctan2(2 * couplings, values[k:, None] - values[:k]) / 2
    rotated = orthonormalize(low - high @ angles)
    # The QR factorization may have flipped the signs of columns, so restore those of `low`.
    return rotated * jnp.sign((rotated * low).sum(axis=0)) - low


@eigensystem.defjvp
@highest_precision
def _eigensystem_jvp(k: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    """First-order perturbation theory, in which nearly equal eigenvalues count as repeated."""
    values, vectors, coupling = eigensystem(primals[0], k)
    change = vectors.T @ tangents[0] @ vectors
    gaps = values[None, :] - values[:, None]
    is_lowest = jnp.arange(len(values)) < k
    # Two eigenvalues count as one repeated eigenvalue up to a relative distance of √eps. At that
    # distance, dividing by their gap and treating them as equal make errors of the same size.
    close = jnp.abs(gaps) <= jnp.finfo(values.dtype).eps ** 0.5 * jnp.abs(values[:k]).max()
    # A rotation between one of the lowest k and a higher eigenvector changes the subspace. It must
    # not be left out, however small their gap is, unless that would divide by zero.
    close = (close & (is_lowest[:, None] == is_lowest)) | (gaps == 0)
    rotation, mixing = split_change(change, gaps, close)
    return (values, vectors, coupling), (jnp.diag(change), vectors @ rotation, mixing)


def split_change(change: Array, gaps: Array, close: Array) -> tuple[Array, Array]:
    """Split the first-order effect of a change dH into a rotation and a coupling of eigenvectors.

    Entry (i, j) of Vᵀ dH V normally rotates the eigenvectors i and j into each other, by that entry
    divided by λ_j − λ_i. If the two count as one repeated eigenvalue, the vectors are left as they
    are, and the entry becomes the derivative of `Eigensystem.coupling`.

    Args:
        change: the matrix Vᵀ dH V, for the eigenvectors V.
        gaps: the matrix of the differences λ_j − λ_i.
        close: a mask of the pairs (i, j) that count as repeated. It includes the diagonal.

    Returns:
        The matrix X with dV = V X, and the derivative of the coupling.
    """
    rotation = jnp.where(close, 0, change / jnp.where(close, 1, gaps))
    return rotation, jnp.where(close & ~jnp.eye(len(gaps), dtype=bool), change, 0)


@jax.custom_jvp
@highest_precision
def polar(matrix: Float[Array, "k k"]) -> Float[Array, "k k"]:
    """The orthogonal factor O of the polar decomposition M = O P, with P symmetric.

    It is the orthogonal matrix nearest to M. It has derivatives of every order, even where singular
    values of M are repeated.
    """
    left, _, right = svd(matrix)
    return left @ right


@polar.defjvp
@highest_precision
def _polar_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """The derivative dO = O X, where the skew-symmetric X solves P X + X P = Oᵀ dM − dMᵀ O.

    Solving this divides by sums of singular values. The derivative of the SVD would divide by their
    differences, which can be zero.
    """
    orthogonal = polar(primals[0])
    symmetric = orthogonal.T @ primals[0]
    symmetric = (symmetric + symmetric.T) / 2
    values, vectors = eigh(jax.lax.stop_gradient(symmetric))
    sums = jnp.maximum(values[:, None] + values, jnp.finfo(values.dtype).eps)

    def solve(_operator: object, right_side: Array) -> Array:
        # In the eigenbasis of P, the equation holds entry by entry.
        rotated = vectors.T @ right_side @ vectors
        return vectors @ ((rotated - rotated.T) / (2 * sums)) @ vectors.T

    change = orthogonal.T @ tangents[0]
    skew = jax.lax.custom_linear_solve(
        lambda x: symmetric @ x + x @ symmetric, change - change.T, solve, symmetric=True
    )
    return orthogonal, orthogonal @ skew


def norm(array: Array) -> Array:
    """The Frobenius norm. Its derivative at zero is 0, where that of `jnp.linalg.norm` is NaN."""
    squared = jnp.sum(array * array)
    return jnp.where(squared == 0, 0, jnp.sqrt(jnp.where(squared == 0, 1, squared)))


def outside_span(basis: ArrayT, vectors: ArrayT) -> ArrayT:
    """The part (I − B Bᵀ) X of the `vectors` X that is orthogonal to the orthonormal `basis` B.

    If X is orthonormal too, the singular values of the result are the sines of the principal
    angles between the two subspaces. The arguments may have leading axes for a batch.
    """
    return vectors - basis @ (basis.mT @ vectors)


def projector_distance(a: ArrayT, b: ArrayT) -> Any:
    """The scalar d_F = ‖aaᵀ − bbᵀ‖_F = √2 ‖(I − aaᵀ) b‖_F, for orthonormal n × k a and b."""
    outside = outside_span(a, b)
    sines = norm(outside) if isinstance(outside, jax.Array) else np.linalg.norm(outside)
    return SINES_TO_DISTANCE * sines


def inverse_sqrt(gram: ArrayT) -> ArrayT:
    """Compute G^(−1/2) for a Gram matrix G = Yᵀ Y near the identity, or for a batch of them.

    Y G^(−1/2) is then orthonormal. The method is three Newton–Schulz steps,
    X ← X (3 I − X G X) / 2, each of which roughly squares the error.
    """
    identity = np.eye(gram.shape[-1], dtype=gram.dtype)
    root = 1.5 * identity - 0.5 * gram  # This is the first step, from X = I.
    for _ in range(2):
        root = root @ (1.5 * identity - 0.5 * root @ gram @ root)
    return root


def eigenvalue_rounding(matrices: ArrayT) -> ArrayT:
    """Estimate the rounding error in the eigenvalues of a matrix, or of each matrix in a batch."""
    return _ROUNDING_FACTOR * jnp.finfo(matrices.dtype).eps * abs(matrices).max(axis=(-2, -1))


def snap_to_zero(values: ArrayT, threshold: float | AnyArray) -> ArrayT:
    """Replace each eigenvalue whose absolute value is at most `threshold` by exactly 0.

    A filter whose response h(λ) has a step at zero would otherwise depend on the sign of a rounding
    error. The derivatives of the eigenvalues stay as they are.
    """
    is_zero = abs(values) <= threshold
    if isinstance(values, jax.Array):
        return values - jax.lax.stop_gradient(jnp.where(is_zero, values, 0))
    return np.where(is_zero, 0, values)
