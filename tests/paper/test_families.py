"""The families of `gfi.paper`, against their formulas and their sparse versions."""

import math

import chex
import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from jax.experimental.sparse import BCOO
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

import gfi
from gfi import analysis, classification, paper
from tests import reference

KEY = jax.random.key(0)
KARATE = nx.to_numpy_array(nx.karate_club_graph(), weight=None)
START, VELOCITY = np.random.default_rng(0).standard_normal((2, 34, 3))
EMBEDDING = classification.Embedding(START, START + VELOCITY / 4)


def features(t):
    return START + t * VELOCITY / 4


@pytest.mark.usefixtures("checked_shapes")
class TestFamilies(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_the_similarity_correction_weighs_by_the_cosine_dense_or_sparse(self):
        cosines = 1 - cdist(features(0.4), features(0.4), "cosine")
        rules = {"absolute": abs(cosines), "clamp": cosines.clip(0), "signed": cosines}
        at = self.variant(lambda family: family(0.4))
        for negative, weights in rules.items():
            expected = np.diag(abs(KARATE * weights).sum(axis=1)) - KARATE * weights
            dense, sparse = (
                at(paper.similarity_corrected(each, features, negative=negative))
                for each in (KARATE, sp.csr_array(KARATE))
            )
            host = gfi.families.similarity_corrected(KARATE, features, negative=negative)(0.4)
            assert isinstance(sparse, BCOO)
            chex.assert_trees_all_close(
                dense, sparse.todense(), host.toarray(), expected, atol=1e-13
            )

    @chex.variants(with_jit=True, without_jit=True)
    def test_dot_product_graphs_follow_the_formula_as_the_sparse_ones_do(self):
        products = EMBEDDING.left @ EMBEDDING.right.T
        weights = (np.minimum(products, products.T) - 0.5).clip(0) * (1 - np.eye(34))
        blended = KARATE + 3 * weights * KARATE.sum() / weights.sum()
        for options, adjacency in (({}, weights), ({"original": KARATE, "blend": 0.25}, blended)):
            build = self.variant(
                lambda rows, o=options: paper.dot_product_graphs(rows, kind="normalized", **o)(0.5)
            )
            host = classification.dot_product_graphs(
                EMBEDDING, (0, 1), kind="normalized", **options
            )
            expected = csgraph.laplacian(adjacency, normed=True)
            chex.assert_trees_all_close(build(EMBEDDING), host(0.5).toarray(), expected, atol=1e-13)

    @chex.variants(with_jit=True, without_jit=True)
    def test_the_csbm_without_noise_has_the_papers_probabilities_and_angle(self):
        draw = self.variant(lambda key, q: paper.csbm(key, q=q, noise=0.0, kind="adjacency")(-1.0))
        weights = np.asarray(draw(KEY, 0.2))
        chex.assert_shape(weights, (600, 600))
        chex.assert_trees_all_close(weights, weights.T)
        assert not weights.diagonal().any()
        # At t = −1 the two means are at an angle of π/3.
        for block, share, cosine in (
            (weights[200:, 200:], 0.45, 1),
            (weights[:200, 200:], 0.2, 0.5),
        ):
            np.testing.assert_allclose(block[block > 0], cosine)
            assert abs((block > 0).mean() - share) < 0.01


def test_the_noise_of_the_csbm_shrinks_its_weights_as_lemma_4_1_says():
    weights = paper.csbm(KEY, (100, 100), p=1.0, dimension=200, noise=0.5, kind="adjacency")(0.0)
    np.testing.assert_allclose(weights[:100, :100].sum() / 9900, 1 / (1 + 0.5**2), rtol=0.01)


def test_a_key_gives_one_graph_in_both_precisions_and_another_key_another():
    first, other = (paper.csbm(jax.random.key(seed), (5, 5))(0.0) for seed in range(2))
    with jax.enable_x64(False):
        single = paper.csbm(KEY, (5, 5))(0.0)
    np.testing.assert_allclose(single, first, atol=1e-5)
    assert abs(first - other).max() > 0.1


def test_a_family_has_a_gradient_in_what_defines_it():
    def total(x):
        csbm = paper.csbm(KEY, (5, 5), noise=x[0])
        corrected = paper.similarity_corrected(x[1] * KARATE, lambda t: features(t) + x[2])
        graphs = paper.dot_product_graphs((START * x[3], START), original=KARATE, blend=x[4])
        return sum((family(x[5]) ** 2).sum() for family in (csbm, corrected, graphs))

    x = np.array([0.3, 1.0, 0.1, 1.1, 0.4, 0.2])
    expected = reference.central_differences(jax.jit(total), x, 1e-6)
    np.testing.assert_allclose(jax.jit(jax.grad(total))(x), expected, rtol=1e-5)


FAMILIES = {
    "csbm": lambda: paper.csbm(KEY, (10, 20), kind="normalized"),
    "sparse correction": lambda: paper.similarity_corrected(sp.csr_array(KARATE), features),
    "dot products": lambda: paper.dot_product_graphs(EMBEDDING, original=KARATE),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_all_of_analysis_and_fit_accept_the_family(name):
    family, interval = FAMILIES[name](), (0.1, 0.1001)
    base = reference.lowest(family(0.0), 2)[1]
    derivatives = analysis.tangent_derivatives(family, 2, base, 0.1, 2)
    predicted = sum(each * 1e-4**j / math.factorial(j) for j, each in enumerate(derivatives))
    values, vectors = reference.lowest(family(0.1001), 3)
    np.testing.assert_allclose(predicted, reference.log(base, vectors[:, :2]), atol=1e-10)

    gap = values[2] - values[1]
    np.testing.assert_allclose(analysis.margins(family(0.1001), base).gap, gap)
    report = analysis.check_assumptions(family, 2, base, interval, samples=3)
    np.testing.assert_allclose(report.margins.gap[-1], gap)

    bounds = analysis.error_bounds(family, 2, base, interval, 2, samples=2)
    fitted = paper.interpolant(family, 2, gfi.chebyshev.nodes(2, interval), base=base)
    error = reference.d_f(paper.subspace(fitted, 0.1001), vectors[:, :2])
    assert error < bounds.sharp[1] < 2 * error
    model = gfi.fit(family, 2, at=[0.1001])
    assert reference.d_f(gfi.spectrum(model, 0.1001).vectors, vectors[:, :2]) < model.tol


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="two block sizes"):
        paper.csbm(KEY, 10)
    with pytest.raises(ValueError, match="between 0 and 1"):
        paper.csbm(KEY, p=2)
    with pytest.raises(ValueError, match="Unknown kind"):
        paper.csbm(KEY, (2, 2), kind="normalised")
    with pytest.raises(ValueError, match=r"Return \(34, d\)"):
        paper.similarity_corrected(KARATE, lambda t: jnp.ones((3, 34)))(0.0)
    with pytest.raises(TypeError, match="function"):
        paper.similarity_corrected(KARATE, START)
    # These lengths of t would broadcast against the features and the scores.
    for family, count in ((paper.csbm(KEY, (2, 2)), 20), (paper.dot_product_graphs(EMBEDDING), 34)):
        with pytest.raises(ValueError, match="vmap"):
            family(np.zeros(count))
    with pytest.raises(TypeError, match=r"\(X, X\)"):
        paper.dot_product_graphs(START)
    with pytest.raises(ValueError, match="34 vertices"):
        paper.dot_product_graphs(EMBEDDING, original=np.eye(3))
