"""The paper's test graph: a contextual stochastic block model (CSBM) that changes with t.

The vertices form two blocks. Each pair is joined at random, with the probability p within a block
and q between the blocks. Each vertex also has a feature vector, which is the mean of its block plus
Gaussian noise. The edges and the noise are drawn once, while the means move with t in [−1, 1]. The
weight of an edge is the absolute cosine of the features at its two ends.

`gfi.csbm.sample().family()` is a family that needs no data file. `gfi.paper.csbm` is the same model
in pure JAX.
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jaxtyping import Array, ArrayLike, Float

from gfi import families
from gfi._numerics import linalg
from gfi._operators import weight_formulas
from gfi._util import validation
from gfi._util.types import AnyArray

__all__ = ["CSBM", "expected_adjacency", "sample"]


class CSBM(NamedTuple):
    """One random draw of the model's edges and of the noise in its features, from `sample`.

    Attributes:
        adjacency: the sparse (n, n) adjacency matrix, in which every edge has the weight 1.
        blocks: (n,) integers, which say whether each vertex is in block 0 or in block 1.
        noise: (n, d) numbers, by which the features of each vertex differ from its block's mean.
    """

    adjacency: sp.csr_array
    blocks: np.ndarray
    noise: np.ndarray

    def means(self, t: float | Array) -> AnyArray:
        """The mean features of the two blocks at t.

        They are (1 + 0.2t)·1 and (1 − 0.2t)·Π(t)1, where 1 is the vector of d ones and Π(t) rotates
        each pair of coordinates by the angle (1 − t)π/6. So they are parallel at t = 1.

        Args:
            t: one number, usually in [−1, 1].

        Returns:
            A (2, d) array with a row for each block. It is a JAX array if `t` is one.
        """
        return weight_formulas.csbm_means(t, self.noise.shape[1])

    def features(self, t: float | Array) -> AnyArray:
        """The features of all vertices at t: the mean of each one's block, plus its noise.

        Args:
            t: one number, usually in [−1, 1].

        Returns:
            An (n, d) array. It is a JAX array if `t` is one.
        """
        return self.means(t)[self.blocks] + self.noise

    def family(
        self, kind: str = "combinatorial", *, regularization: float | None = None
    ) -> families.Family:
        """The family in which an edge ij has the weight `|cos(x_i(t), x_j(t))|`.

        Here x_i(t) is row i of `features(t)`.

        Args:
            kind: which matrix the family returns, as listed in `gfi.families`.
            regularization: τ of the regularized Laplacian. By default the mean degree, averaged
                over t.

        Returns:
            A family with the `interval` (−1, 1).

        Raises:
            ValueError: if `kind` is unknown, or if `regularization` is not positive and finite, or
                comes with another kind than "regularized".
        """
        corrected = families.similarity_corrected(self.adjacency, self.features)
        # `kind` is set together with the interval, because the default τ is an average over it.
        return replace(corrected, kind=kind, interval=(-1.0, 1.0), regularization=regularization)


def sample(
    sizes: tuple[int, int] = (200, 400),
    *,
    p: float = 0.45,
    q: float = 0.4,
    dimension: int = 20,
    noise: float = 0.3,
    seed: int = 0,
) -> CSBM:
    """Draw the edges of a CSBM and the noise in its features.

    Args:
        sizes: the numbers of vertices in the two blocks. Block 0 comes first.
        p: the probability of an edge between two vertices of the same block.
        q: the probability of an edge between two vertices of different blocks.
        dimension: the number d of features, which must be even.
        noise: the standard deviation of the Gaussian noise in each feature.
        seed: the seed of NumPy's random generator.

    Returns:
        A `CSBM`. Its method `family` gives the family to pass to `gfi.fit`.

    Raises:
        ValueError: if `sizes` is not two positive numbers, `p` or `q` is not between 0 and 1, or
            `dimension` is odd or below 2.
        TypeError: if a size or `dimension` is not an integer.

    Example:
        With p = 1 and q = 0, each block is a complete graph and no edge joins them.

        >>> import gfi
        >>> drawn = gfi.csbm.sample((2, 3), p=1, q=0)
        >>> drawn.blocks.tolist(), gfi.graphs.degrees(drawn.adjacency).tolist()
        ([0, 0, 1, 1, 1], [1.0, 1.0, 2.0, 2.0, 2.0])
        >>> drawn.family("normalized")(0.5).shape
        (5, 5)
    """
    size_0, size_1 = weight_formulas.validate_csbm_parameters(sizes, p, q, dimension)
    rng = np.random.default_rng(seed)

    def random_block(rows: int, columns: int, probability: float) -> sp.coo_array:
        """A sparse matrix in which each entry is 1 with this probability, and otherwise 0."""
        count = rng.binomial(rows * columns, probability)
        positions = np.divmod(rng.choice(rows * columns, count, replace=False), columns)
        return sp.coo_array((np.ones(count), positions), shape=(rows, columns))

    block_rows = [
        [random_block(size_0, size_0, p), random_block(size_0, size_1, q)],
        [None, random_block(size_1, size_1, p)],
    ]
    upper = sp.triu(sp.block_array(block_rows), 1)
    feature_noise = noise * rng.standard_normal((size_0 + size_1, dimension))
    return CSBM(sp.csr_array(upper + upper.T), np.repeat([0, 1], sizes), feature_noise)


@linalg.highest_precision
def expected_adjacency(  # noqa: PLR0917
    means: Float[ArrayLike, "blocks d"], blocks: ArrayLike, p: float, q: float, noise: float = 1.0
) -> Float[Array, "n n"]:
    """The expected adjacency matrix of a CSBM with cosine weights, by Lemma 4.1 of the paper.

    For two different vertices in the blocks a and b, whose mean features are μ_a and μ_b, the entry
    is p κ_ab if a = b and q κ_ab otherwise, with::

        κ_ab = μ_a·μ_b / (√(‖μ_a‖² + σ²d) √(‖μ_b‖² + σ²d))

    This is an approximation for a large number d of features. It is for the cosine with its sign,
    whereas `CSBM.family` takes the absolute value. The function raises no error of its own.

    Args:
        means: the mean features, with a row of length d for each block, such as `CSBM.means(t)`.
        blocks: (n,) integers, which give the block of each vertex as a row of `means`.
        p: the probability of an edge within a block.
        q: the probability of an edge between two blocks.
        noise: the standard deviation σ of the noise in each feature. The lemma is stated for the
            default, σ = 1. Note that `sample` has the default 0.3.

    Returns:
        The dense (n, n) matrix, with a zero diagonal.

    Example:
        Here d = 2, so κ is 2 / (2 + 2) within a block. The two means are orthogonal.

        >>> import gfi
        >>> means = [[1.0, 1.0], [1.0, -1.0]]
        >>> print(gfi.csbm.expected_adjacency(means, [0, 0, 1], p=0.8, q=0.2).round(3))
        [[0.  0.4 0. ]
         [0.4 0.  0. ]
         [0.  0.  0. ]]
    """
    means, blocks = validation.as_float(means), jnp.asarray(blocks)
    scaled = means / jnp.sqrt((means**2).sum(axis=1, keepdims=True) + noise**2 * means.shape[1])
    probabilities = jnp.where(jnp.eye(len(means), dtype=bool), p, q)
    block_weights = probabilities * (scaled @ scaled.T)
    return block_weights[blocks[:, None], blocks] * (1 - jnp.eye(len(blocks)))
