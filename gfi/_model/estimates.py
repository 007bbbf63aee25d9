"""The two forms in which a model stores the estimate that `gfi.error_estimate` returns.

The error is d_F, the Frobenius distance between the projector on the model's k eigenvectors and the
true one. With one parameter, or at given points, the fit tabulates the estimate
(`TabulatedEstimate`). With several parameters, the error has narrow peaks along curves, which no
table resolves. So the model stores what is needed to compute the estimate at any point
(`ResidualEstimate`).

A query passes NaN for a t that is outside the model's range. Adding `0 * t` to a result carries
that NaN through to it.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gfi._numerics import linalg
from gfi._numerics.chebyshev_series import Multivariate
from gfi._numerics.error_formulas import largest_error, residual_terms, subspace_error
from gfi._util.types import AnyArray
from gfi._util.validation import static_field


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TabulatedEstimate:
    """An error estimate that is a step function of t, with the value errors[c] from starts[c] on.

    For a model at given points, t is the index of a point, and `starts` is 0, 1, 2, ….
    """

    starts: Float[AnyArray, "C"]
    errors: Float[AnyArray, "C"]

    def at(self, t: Float[Array, "T"]) -> Float[Array, "T"]:
        """Look up the estimate at each t."""
        step = jnp.maximum(jnp.searchsorted(self.starts, t, side="right") - 1, 0)
        return self.errors[step] + 0 * t


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ResidualEstimate:
    """The data from which a model over a box computes its error estimate at any point t.

    The fit approximates the family by S(t) ≈ Σ_j c_j(t) S_j, with J fixed matrices S_j, and builds
    an orthonormal reduced basis Q of r vectors, its *frame*. The model answers queries from a
    smaller frame Q C of s vectors. So the estimate is the sum of two distances: from the true
    eigenvectors to the Ritz vectors in Q, and from those to the Ritz vectors in Q C.

    The first comes from the residuals of the Ritz pairs, which are measured along p random vectors,
    the *probes* Ω (see `gfi._numerics.error_formulas`). No array here grows with the graph.

    Attributes:
        terms: the projected matrices Qᵀ S_j Q.
        compression: the matrix C, which has orthonormal columns.
        images: the products Ωᵀ S_j Q.
        probed: the product Ωᵀ Q.
        perturbation: the size of the error in S(t) on the wanted eigenvectors, from its
            approximation by that sum and from rounding.
        least: the smallest estimate that is ever returned. It is 0, unless the fit could not rule
            out that Q misses an eigenvector altogether. Then it is the largest possible d_F.
        shift: for a Laplacian, further probes may measure a residual in the norm that (B + σI)⁻¹
            defines, for some B ⪯ S. This is their σ (see `error_formulas.residual_norms`).
        count: the number of Ritz pairs that the estimate uses, which is a few more than k, or n.
    """

    terms: Float[AnyArray, "J r r"]
    compression: Float[AnyArray, "r s"]
    images: Float[AnyArray, "J p r"]
    probed: Float[AnyArray, "p r"]
    perturbation: Float[AnyArray, ""]
    least: Float[AnyArray, ""]
    shift: float = static_field()
    count: int = static_field()

    def at(
        self, t: Float[Array, "T d"], operator: Multivariate, k: int, n: int
    ) -> Float[Array, "T"]:
        """Compute the estimate at each point t, for the lowest k of n eigenpairs.

        `operator` is the model's matrix Σ_j c_j(t) Cᵀ Qᵀ S_j Q C, which also gives the c_j(t).
        Its `locate` computes those coefficients, and its `at` forms the matrix from them.
        """

        def estimate_one(coefficients: Float[Array, "J"]) -> Array:
            projected = jnp.tensordot(coefficients, self.terms, 1)
            values, vectors, _ = linalg.lowest_eigensystem(projected, self.count)
            # For each Ritz pair (θ, Q y), this is Ωᵀ (S Q y − θ Q y).
            probed_residuals = (
                jnp.tensordot(coefficients, self.images, 1) @ vectors
                - self.probed @ vectors * values
            )
            gap = values[k] - values[k - 1] if k < self.count else jnp.full_like(values[0], jnp.inf)
            # The first distance is a Davis–Kahan estimate. Its terms are the angle by which the
            # eigenvectors leave Q, their coupling across the gap, and the error in the gap.
            outside_angle, coupling, value_error = residual_terms(
                values, probed_residuals, self.shift, k
            )
            frame_error = subspace_error(
                outside_angle, coupling, value_error, gap=gap, perturbation=self.perturbation
            )
            in_small_frame = linalg.lowest_eigensystem(operator.at(coefficients), k).vectors
            model_vectors = jnp.asarray(self.compression) @ in_small_frame
            compression_error = linalg.projector_distance(vectors[:, :k], model_vectors)
            return frame_error + compression_error

        errors = jax.lax.map(estimate_one, operator.locate(t))
        return jnp.clip(errors, self.least, largest_error(k, n)) + 0 * t.sum(axis=1)
