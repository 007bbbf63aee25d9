"""Exp, Log, distances and interpolation of subspaces, against closed forms and NumPy versions."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gfi
from gfi import grassmann
from tests import reference

RIGHT = np.pi / 2
ANGLES = [
    [0, 0, 0],
    [1e-13, 1e-9, 1e-5],
    [0, 0.7, 0.7],
    [0.3, 0.3, 0.3],
    [0.1, 1.0, 1.5],
    [0, 1e-8, RIGHT - 1e-3],
]
SINGULAR = [[RIGHT - 1e-9, 0, 1], [RIGHT, 0.2, 0], [RIGHT, RIGHT, RIGHT]]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("angles", ANGLES)
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit])
def test_exp_and_log_match_the_closed_form_for_any_basis(rng, angles, wrap):
    base, tangent, point = reference.at_angles(rng, angles)
    np.testing.assert_allclose(wrap(grassmann.exp)(base, tangent), point, rtol=0, atol=1e-14)
    other = point @ reference.orthonormal(rng, 3, 3)
    np.testing.assert_allclose(wrap(grassmann.log)(base, other), tangent, rtol=0, atol=1e-12)


@pytest.mark.parametrize("angles", ANGLES + SINGULAR)
def test_distances_and_the_round_trip_hold_up_to_a_right_angle(rng, angles):
    base, _, point = reference.at_angles(rng, angles)
    point = point @ reference.orthonormal(rng, 3, 3)
    assert abs(grassmann.distance(base, point) - np.linalg.norm(angles)) < 1e-13
    expected = 2**0.5 * np.linalg.norm(np.sin(angles))
    assert abs(grassmann.projector_distance(base, point) - expected) < 1e-13
    assert reference.d_f(grassmann.exp(base, grassmann.log(base, point)), point) < 1e-13


@pytest.mark.parametrize("n, k", [(9, 1), (20, 4), (5, 4)])
def test_log_equals_the_arctan_form(rng, n, k):
    base, point = (reference.orthonormal(rng, n, k) for _ in range(2))
    np.testing.assert_allclose(grassmann.log(base, point), reference.log(base, point), atol=1e-12)


@pytest.mark.parametrize("seed", [1553, 1958])
def test_log_is_zero_between_two_bases_of_one_large_subspace(seed):
    base = np.eye(251, 250)
    point = base @ reference.hard_rotation(seed).T
    np.testing.assert_allclose(grassmann.log(base, point), 0, rtol=0, atol=1e-12)


def test_exp_follows_a_long_geodesic(rng):
    base, tangent, point = reference.at_angles(rng, [0.5, 9.0, 300.0])
    np.testing.assert_allclose(grassmann.exp(base, tangent), point, atol=1e-10)


@pytest.mark.parametrize("angles", ANGLES[:5])
def test_derivatives_match_differences_at_repeated_and_zero_angles(rng, angles):
    base, tangent, _ = reference.at_angles(rng, angles)
    change = rng.standard_normal(base.shape)
    change -= base @ (base.T @ change)
    ahead, behind = (reference.exp(base, tangent + h * change) for h in (1e-6, -1e-6))

    def along(s):
        return grassmann.exp(base, tangent + s * change)

    np.testing.assert_allclose(jax.jacfwd(along)(0.0), (ahead - behind) / 2e-6, atol=1e-8)

    # Log undoes Exp, so along this curve it is a straight line.
    def back(s):
        return grassmann.log(base, along(s) @ jnp.linalg.qr(jnp.eye(3) + s * change[:3])[0])

    np.testing.assert_allclose(jax.jacrev(back)(0.0), change, atol=1e-11)
    np.testing.assert_allclose(jax.jacfwd(jax.jacfwd(back))(0.0), 0, atol=1e-8)


def test_distances_have_a_finite_gradient_at_zero():
    base = jnp.eye(4)[:, :2]
    for distance in (grassmann.distance, grassmann.projector_distance):
        chex.assert_tree_all_finite(jax.grad(distance, 1)(base, base))


@pytest.mark.parametrize("nodes", [reference.first_kind(7), np.array([0.3, -1, 1, 0.1, -0.6])])
@pytest.mark.parametrize("given", [False, True])
def test_interpolate_is_algorithm_1(rng, nodes, given):
    family, t = reference.smooth_family(), np.array([-0.9, 0.05, 0.77])
    bases = np.stack([reference.lowest(family(s), 3)[1] for s in nodes])
    base = reference.orthonormal(rng, 30, 3) if given else bases[len(nodes) // 2]
    found = jax.jit(grassmann.interpolate)(nodes, bases, t, base=base if given else None)
    expected = [reference.algorithm_1(nodes, bases, s, base) for s in t]
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_wrong_bases_are_named():
    with pytest.raises(ValueError, match="orthonormal"):
        grassmann.log(np.eye(3)[:, :2], np.ones((3, 2)))
    with pytest.raises(ValueError, match="differ"):
        grassmann.distance(np.eye(3)[:, :2], np.eye(3)[:, :1])
    with pytest.raises(ValueError, match="repeated"):
        grassmann.interpolate([0, 0], np.stack([np.eye(2)] * 2), 0.5)


def curve(t):
    """A curve that is no geodesic, with its velocity."""
    a, b, c = np.random.default_rng(0).standard_normal((3, 9, 2))
    return jax.jvp(lambda s: jnp.linalg.qr(3 * a + jnp.sin(s) * b + s * s * c)[0], (t,), (1.0,))


def test_the_karcher_mean_of_points_on_a_geodesic_is_at_their_mean():
    base, tangent, _ = reference.at_angles(np.random.default_rng(0), np.array([0.2, 0.5]))
    bases = np.stack([reference.exp(base, s * tangent) for s in (-0.5, 0.1, 1.3)])
    for mean in jax.jit(jax.vmap(gfi.grassmann.karcher_mean))(np.stack([bases, bases[::-1]])):
        assert reference.d_f(mean, reference.exp(base, 0.3 * tangent)) < 1e-12


def test_the_karcher_mean_can_be_the_base_of_the_papers_method():
    family, nodes = reference.smooth_family(), reference.first_kind(4)
    with pytest.warns(gfi.ConvergenceWarning):
        model = gfi.fit(family, 2, (-1, 1), method="grassmann", num_anchors=4, base="karcher")
    bases = [reference.lowest(family(t), 2)[1] for t in nodes]
    mean = np.asarray(gfi.grassmann.karcher_mean(bases))
    assert abs(sum(reference.log(mean, each) for each in bases)).max() < 1e-12
    expected = reference.algorithm_1(nodes, bases, 0.1, mean)
    assert reference.d_f(gfi.spectrum(model, 0.1).vectors, expected) < 1e-10


def test_hermite_and_maximum_volume_have_their_orders_under_jit_and_vmap():
    def errors(width):
        nodes, t = reference.first_kind(3, 0, width), np.linspace(0, width, 7)
        (bases, velocities), exact = jax.vmap(curve)(nodes), jax.vmap(curve)(t)[0]
        found = jax.jit(
            jax.vmap(
                lambda s: (
                    gfi.grassmann.hermite(nodes, bases, velocities, s),
                    gfi.grassmann.max_volume(nodes, bases, s),
                )
            )
        )(t)
        return np.array([max(map(reference.d_f, each, exact)) for each in found])

    np.testing.assert_allclose(np.log2(errors(0.2) / errors(0.1)), [6, 3], atol=0.35)
