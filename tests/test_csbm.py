"""The block model of `gfi.csbm`, against closed forms and a Monte Carlo estimate."""

import jax.numpy as jnp
import numpy as np

import gfi


def test_the_csbm_has_its_densities_and_means():
    model = gfi.csbm.sample()
    matrix = model.adjacency.toarray()
    np.testing.assert_allclose(
        [matrix[200:, 200:].mean(), matrix[:200, 200:].mean()], [0.45, 0.4], atol=0.01
    )
    first, second = model.means(jnp.asarray(-1.0))
    np.testing.assert_allclose([first @ first, second @ second, first @ second], [12.8, 28.8, 9.6])


def test_lemma_4_1_approaches_monte_carlo_as_d_grows():
    rng, misses = np.random.default_rng(0), []
    for dimension in (4, 256):
        means = gfi.csbm.sample((1, 1), dimension=dimension).means(1.0)
        x, y = (means[b] + rng.standard_normal((40_000, dimension)) for b in (0, 1))
        cosines = (x * y).sum(1) / np.linalg.norm(x, axis=1) / np.linalg.norm(y, axis=1)
        misses.append(
            abs(gfi.csbm.expected_adjacency(means, [0, 1], 0.9, 0.5)[0, 1] - cosines.mean() / 2)
        )
    assert misses[0] > 10 * misses[1] and misses[1] < 1e-3
