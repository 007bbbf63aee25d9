"""Algorithms 1 and 2 of `gfi.paper`, against a NumPy transcription and its central differences."""

import chex
import jax
import jax.numpy as jnp
import jaxtyping
import numpy as np
import pytest
from jax.experimental.sparse import BCOO
from scipy.sparse import csgraph

import gfi
from gfi import paper
from tests import reference
from tests.reference import TAPS

N, K, NODES = 12, 3, reference.first_kind(5)
PARTS = np.stack(reference.random_laplacians(3, N))
SIGNAL, PROBE = np.random.default_rng(0).standard_normal((2, N))
MIXING = np.outer(SIGNAL, PROBE) + np.outer(PROBE, SIGNAL)
INPUTS = {"t": 0.3, "nodes": NODES, "signal": SIGNAL, "taps": TAPS, "weights": np.array([0.3, 0.2])}


def family_of(weights, xp=jnp):
    return lambda t: PARTS[0] + weights[0] * xp.exp(t) * PARTS[1] + weights[1] * t**2 * PARTS[2]


family = family_of(INPUTS["weights"])


def filtered(inputs):
    """Algorithm 2 by `gfi.paper`, as a function of everything that has a derivative."""
    family = family_of(inputs["weights"])
    fitted = paper.interpolant(family, K, inputs["nodes"])
    return paper.low_pass(fitted, family, inputs["t"], inputs["signal"], inputs["taps"])


def transcribed(inputs):
    """Algorithm 2 by the NumPy transcription of the paper."""
    arguments = (inputs[name] for name in ("nodes", "t", "signal", "taps"))
    return reference.paper(family_of(inputs["weights"], np), K, *arguments)[1]


@pytest.mark.usefixtures("checked_shapes")
class TestAlgorithms(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_both_match_numpy_on_the_csbm_for_any_base(self):
        csbm, nodes = paper.csbm(jax.random.key(0), (10, 20)), reference.first_kind(7)
        signal = np.random.default_rng(0).standard_normal((30, 2))

        @self.variant
        def both(base, t):
            fitted = paper.interpolant(csbm, 4, nodes, base=base)
            return paper.subspace(fitted, t), paper.low_pass(fitted, csbm, t, signal, TAPS)

        for base in (None, reference.orthonormal(np.random.default_rng(1), 30, 4)):
            for t in (-1.0, nodes[2], 0.37):
                basis, output = both(base, t)
                expected = reference.paper(csbm, 4, nodes, t, signal, TAPS, base)
                chex.assert_shape([basis, output], [(30, 4), (30, 2)])
                assert reference.d_f(basis, expected[0]) < 1e-10
                assert np.linalg.norm(output - expected[1]) < 1e-10 * np.linalg.norm(output)

    @chex.variants(with_jit=True, without_jit=True)
    def test_the_gradient_in_every_input_matches_central_differences(self):
        found = self.variant(jax.grad(lambda inputs: PROBE @ filtered(inputs)))(INPUTS)
        chex.assert_trees_all_close(found, differences(PROBE), rtol=1e-5, atol=1e-8)

    def test_the_jacobian_in_every_input_matches_central_differences(self):
        found = jax.jit(jax.jacfwd(filtered))(INPUTS)
        chex.assert_trees_all_close(found, differences(np.eye(N)), rtol=1e-5, atol=1e-8)

    @chex.variants(with_jit=True, without_jit=True)
    def test_the_interpolant_holds_the_nodes_the_middle_anchor_and_the_tangents(self):
        fitted = self.variant(lambda nodes: paper.interpolant(family, K, nodes))(NODES[:4])
        chex.assert_shape(fitted, [(4,), (N, K), (4, N, K)])
        anchors = [reference.lowest(family(t), K)[1] for t in NODES[:4]]
        assert reference.d_f(fitted.base, anchors[2]) < 1e-12
        tangents = np.stack([reference.log(np.asarray(fitted.base), each) for each in anchors])
        expected = paper.Interpolant(NODES[:4], fitted.base, tangents)
        chex.assert_trees_all_close(fitted, expected, atol=1e-12)


def differences(probe):
    """Central differences of `probe @ transcribed(inputs)`, in each of the inputs."""
    return {
        name: reference.central_differences(
            lambda value, name=name: probe @ transcribed(INPUTS | {name: value}), INPUTS[name]
        )
        for name in INPUTS
    }


def test_the_shapes_are_checked_at_run_time(checked_shapes):
    fitted = paper.interpolant(family, K, NODES)
    with pytest.raises(jaxtyping.TypeCheckError, match="subspace"):
        paper.subspace(fitted, NODES)
    with pytest.raises(jaxtyping.TypeCheckError, match="exp"):
        paper.subspace(fitted._replace(base=fitted.base[:, :2]), 0.0)


def test_a_sweep_over_draws_and_t_is_traced_once(checked_shapes):
    @jax.jit
    @chex.assert_max_traces(n=1)
    def sweep(families, t):
        fits = jax.vmap(lambda each: paper.interpolant(each, K, NODES))(families)
        chex.assert_tree_shape_prefix(fits, (2,))
        over_t = jax.vmap(paper.low_pass, (None, None, 0, None, None))
        return jax.vmap(over_t, (0, 0, None, None, None))(fits, families, t, SIGNAL, TAPS)

    def draw(key):
        return paper.csbm(key, (4, 8), p=0.9)

    chex.clear_trace_counter()
    for seed in range(2):
        keys, t = jax.random.split(jax.random.key(seed)), np.array([-0.5, 0.1, 0.2]) + seed / 2
        found = sweep(jax.vmap(draw)(keys), t)
        expected = [
            [reference.paper(draw(key), K, NODES, s, SIGNAL, TAPS)[1] for s in t] for key in keys
        ]
        chex.assert_trees_all_close(found, np.array(expected), atol=1e-10)


def test_a_dense_family_needs_no_callback():
    program = str(jax.make_jaxpr(jax.grad(lambda inputs: PROBE @ filtered(inputs)))(INPUTS))
    assert "eigh" in program and "callback" not in program


def repeating(levels, mixing, xp=jnp):
    """A family with the eigenvalues `levels`, 2, 3, … at every t, if `mixing` is zero."""

    def family(t):
        u = SIGNAL + xp.sin(t) * PROBE / 4
        mirror = xp.eye(N) - 2 * xp.outer(u, u) / (u @ u)
        return mirror * np.r_[levels, 2 : N - 1] @ mirror + mixing * MIXING

    return family


@pytest.mark.parametrize("sparse", [False, True])
def test_first_derivatives_are_right_where_eigenvalues_repeat(sparse):
    def output(x, gap, third):
        def family(t):
            matrix = repeating(np.zeros(3), x[1])(t)
            u = SIGNAL + jnp.sin(t) * PROBE / 4
            second, last = (jnp.eye(N) - 2 * jnp.outer(u, u) / (u @ u))[1:3]
            matrix += gap * jnp.outer(second, second) + third * jnp.outer(last, last)
            return BCOO.fromdense(matrix, nse=N * N) if sparse else matrix

        return paper.low_pass(paper.interpolant(family, K, NODES), family, x[0], SIGNAL, TAPS)

    x = np.array([0.3, 0.0])
    jacobians = jax.jit(lambda *given: (jax.jacfwd(output)(*given), jax.jacrev(output)(*given)))
    for gap, third in [(0, 0), (0, 1), (1, 1), (1e-13, 0), (1e-10, 0), (1e-7, 0), (1e-4, 1)]:
        expected = reference.central_differences(
            lambda x, levels=(0, gap, third): reference.paper(
                repeating(levels, x[1], np), K, NODES, x[0], SIGNAL, TAPS
            )[1],
            x,
            1e-6,
        )
        found = jacobians(x, float(gap), float(third))
        chex.assert_trees_all_close(*found, expected, rtol=1e-5, atol=1e-6)


def test_second_derivatives_are_right_or_nan():
    def energy(mixing, levels):
        # The mirror keeps the eigenvalues. Those above the lowest k all repeat.
        def family(t):
            u = SIGNAL + t * PROBE / 4
            mirror = jnp.eye(N) - 2 * jnp.outer(u, u) / (u @ u)
            return mirror * jnp.r_[levels, jnp.full(N - K, 2)] @ mirror + mixing * MIXING

        fitted = paper.interpolant(family, K, NODES)
        return PROBE @ paper.low_pass(fitted, family, 0.3, SIGNAL, TAPS)

    slope, curvature = jax.jit(jax.grad(energy)), jax.jit(jax.hessian(energy))
    levels = np.array([0, 0.5, 1])
    expected = reference.central_differences(lambda x: slope(x, levels), 0.0, 1e-6)
    chex.assert_trees_all_close(curvature(0.0, levels), expected, rtol=1e-6)
    assert np.isnan(curvature(0.0, np.array([0, 1.0, 1.0])))


def test_a_sparse_family_has_a_hessian_through_the_fit():
    edges = np.array([[0, 1], [1, 2], [2, 3], [0, 2]])

    def second(x):
        def family(t):
            return paper.laplacian(edges, jnp.array([1, 2, 4 + x * t, 1 + x]), 4)

        return paper.spectrum(paper.interpolant(family, 2, NODES), family, NODES[1]).values[1]

    def exact(x):
        upper = np.zeros((4, 4))
        upper[*edges.T] = 1, 2, 4 + x * NODES[1], 1 + x
        return np.linalg.eigvalsh(csgraph.laplacian(upper + upper.T))[1]

    expected = (exact(0.501) - 2 * exact(0.5) + exact(0.499)) / 1e-6
    np.testing.assert_allclose(jax.jit(jax.hessian(second))(0.5), expected, rtol=1e-5)


def test_float32_has_its_digits():
    with jax.enable_x64(False):
        found = jax.jit(jax.value_and_grad(lambda inputs: PROBE @ filtered(inputs)))(INPUTS)
    chex.assert_type(jax.tree.leaves(found), jnp.float32)
    expected = PROBE @ transcribed(INPUTS), differences(PROBE)
    chex.assert_trees_all_close(found, expected, rtol=1e-3, atol=1e-3)


def test_the_grassmann_method_of_fit_gives_the_same_subspace():
    with pytest.warns(gfi.ConvergenceWarning):
        model = gfi.fit(family, K, (-1, 1), method="grassmann", num_anchors=len(NODES))
    basis = paper.subspace(paper.interpolant(family, K, NODES), 0.3)
    assert reference.d_f(gfi.spectrum(model, 0.3).vectors, basis) < 1e-10


def test_bad_input_is_named():
    def crossing(t):
        return jnp.diag(jnp.array([t, -t, 2]))

    fitted = paper.interpolant(family, K, NODES)
    with pytest.raises(ValueError, match=r"family\(0\) has no gap after eigenvalue k = 1"):
        paper.interpolant(crossing, 1, [-1, 0, 1])
    assert np.isnan(jax.jit(lambda t: paper.interpolant(crossing, 1, t).base)(NODES)).all()
    with pytest.raises(ValueError, match=r"family\(1\) is not symmetric"):
        paper.interpolant(lambda t: jnp.array([[0, t], [0, 1]]), 1, [0, 1])
    for host in (gfi.csbm.sample((2, 3)).family(), lambda t: np.exp(t) * PARTS[0]):
        with pytest.raises(TypeError, match="cannot trace the family"):
            paper.interpolant(host, 1, NODES)
    with pytest.raises(ValueError, match="repeated"):
        paper.interpolant(family, K, [0.0, 0.0])
    with pytest.raises(ValueError, match="differ"):
        paper.interpolant(family, K, NODES, base=np.eye(N, 2))
    with pytest.raises(ValueError, match="vmap"):
        paper.low_pass(fitted, family, NODES, SIGNAL, TAPS)
    with pytest.raises(ValueError, match="number of vertices"):
        paper.low_pass(fitted, family, 0.0, SIGNAL[1:], TAPS)
    assert np.isnan(
        jax.jit(lambda b: paper.interpolant(family, K, NODES, base=b).base)(PARTS[0, :, :K])
    ).all()
    with pytest.raises(TypeError, match="vectors"):
        paper.interpolant(family, K, NODES, base=paper.lowest(family(0.0), K))
    with pytest.raises(TypeError, match=r"chebyshev\.nodes\(10"):
        paper.interpolant(family, K, 10)
    with pytest.raises(TypeError, match="static"):
        jax.jit(lambda k: paper.interpolant(family, k, NODES))(K)
    with pytest.raises(TypeError, match="function from t"):
        paper.low_pass(fitted, 0.0, family, SIGNAL, TAPS)
    with pytest.raises(ValueError, match="batch of interpolants"):
        paper.subspace(jax.tree.map(lambda leaf: leaf[None], fitted), 0.0)
    with pytest.raises(TypeError, match=r"paper\.interpolant"):
        paper.subspace(family, 0.0)
