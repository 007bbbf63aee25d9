"""The paper's time-varying contextual stochastic block model (CSBM)."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jaxtyping import Array, ArrayLike, Float

from gfi import families
from gfi._numerics import linalg
from gfi._operators import weight_formulas
from gfi._util import validation

__all__ = ["CSBM", "expected_adjacency", "sample"]


class CSBM(NamedTuple):
    """One draw of the graph and of the noise in its features, for t in [−1, 1].

    The two blocks have the means (1 + 0.2t)·1 and (1 − 0.2t)·Π(t)1, where Π(t) turns each pair
    of coordinates by (1 − t)π/6. So they line up at t = 1.
    """

    adjacency: sp.csr_array
    blocks: np.ndarray
    noise: np.ndarray

    def means(self, t: Any) -> Any:
        """The (2, d) means. A JAX `t` gives a JAX result."""
        return weight_formulas.csbm_means(t, self.noise.shape[1])

    def features(self, t: Any) -> Any:
        """The (n, d) features."""
        return self.means(t)[self.blocks] + self.noise

    def family(
        self, kind: str = "combinatorial", *, regularization: float | None = None
    ) -> families.Family:
        """The graph with |cosine| weights."""
        weights = families.similarity_corrected(self.adjacency, self.features)
        return replace(weights, kind=kind, interval=(-1.0, 1.0), regularization=regularization)


def sample(
    sizes: tuple[int, int] = (200, 400),
    *,
    p: float = 0.45,
    q: float = 0.4,
    dimension: int = 20,
    noise: float = 0.3,
    seed: int = 0,
) -> CSBM:
    """Draw a CSBM with edge probabilities p within and q between its two blocks.

    >>> sample((10, 20)).family()(0.0).shape
    (30, 30)
    """
    first, second = weight_formulas.checked_csbm(sizes, p, q, dimension)
    rng = np.random.default_rng(seed)

    def block(rows: int, columns: int, density: float) -> sp.coo_array:
        count = rng.binomial(rows * columns, density)
        where = np.divmod(rng.choice(rows * columns, count, replace=False), columns)
        return sp.coo_array((np.ones(count), where), shape=(rows, columns))

    parts = [[block(first, first, p), block(first, second, q)], [None, block(second, second, p)]]
    upper = sp.triu(sp.block_array(parts), 1)
    draws = noise * rng.standard_normal((first + second, dimension))
    return CSBM(sp.csr_array(upper + upper.T), np.repeat([0, 1], sizes), draws)


@linalg.precise
def expected_adjacency(
    means: Float[ArrayLike, "blocks d"], blocks: ArrayLike, p: float, q: float, noise: float = 1.0
) -> Float[Array, "n n"]:
    """Lemma 4.1: the expected adjacency under the (signed) cosine correction, for large d.

    `blocks` gives the block of each vertex. The paper has `noise` = 1; another standard
    deviation σ turns its d into σ²d.
    """
    means, blocks = validation.as_float(means), jnp.asarray(blocks)
    unit = means / jnp.sqrt((means**2).sum(axis=1, keepdims=True) + noise**2 * means.shape[1])
    weights = jnp.where(jnp.eye(len(means), dtype=bool), p, q) * (unit @ unit.T)
    return weights[blocks[:, None], blocks] * (1 - jnp.eye(len(blocks)))
