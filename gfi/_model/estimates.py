"""The error estimate that a model carries."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gfi._numerics import linalg
from gfi._numerics.chebyshev_series import Multivariate
from gfi._numerics.error_formulas import largest_error, residual_terms, subspace_error
from gfi._util.validation import static


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Steps:
    """For one parameter: the estimate is errors[c] from starts[c] on."""

    starts: Float[Any, "C"]
    errors: Float[Any, "C"]

    def at(self, t: Float[Array, "T"], *_: Any) -> Float[Array, "T"]:
        return (
            self.errors[jnp.maximum(jnp.searchsorted(self.starts, t, side="right") - 1, 0)] + 0 * t
        )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Residuals:
    """For a box: what is needed to work the estimate out at any point.

    That is the error of the Ritz pairs in the fit's frame Q, and their distance to those in the
    model's frame, which is Q times `compression`.
    """

    terms: Float[Any, "J r r"]  # Qᵀ S_j Q
    compression: Float[Any, "r s"]
    images: Float[Any, "J p r"]  # Ωᵀ S_j Q
    probed: Float[Any, "p r"]  # Ωᵀ Q
    perturbation: Float[Any, ""]  # of S on the eigenvectors, by the expansion and by rounding
    least: Float[Any, ""]  # the largest d_F there is, if an eigenvector may be missing
    shift: float = static()
    count: int = static()

    def at(self, t: Float[Array, "T d"], operator: Multivariate, k: int, n: int) -> Array:
        def one(weights: Array) -> Array:
            values, vectors, _ = linalg.lowest(jnp.tensordot(weights, self.terms, 1), self.count)
            probed = (
                jnp.tensordot(weights, self.images, 1) @ vectors - self.probed @ vectors * values
            )
            gap = values[k] - values[k - 1] if k < self.count else jnp.full_like(values[0], jnp.inf)
            terms = residual_terms(values, probed, self.shift, k)
            true, ours = (
                vectors[:, :k],
                self.compression @ linalg.lowest(operator.at(weights), k).vectors,
            )
            apart = linalg.projector_distance(true, ours)
            return subspace_error(*terms, gap, self.perturbation) + apart

        errors = jax.lax.map(one, operator.locate(t))
        return jnp.clip(errors, self.least, largest_error(k, n)) + 0 * t.sum(axis=1)
