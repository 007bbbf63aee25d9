import math
import re

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import gfi
from gfi import analysis
from gfi.analysis import taylor
from tests import reference

RNG = np.random.default_rng(0)
PARTS = RNG.standard_normal((3, 5, 5))
PARTS = 0.15 * (PARTS + PARTS.mT)
LEVELS = np.diag([0.0, 0.5, 3, 4, 5])
BASE = np.linalg.qr(np.eye(5)[:, :2] + 0.3 * RNG.standard_normal((5, 2)))[0]


def family(t):
    return LEVELS + jnp.sin(t) * PARTS[0] + t**3 * PARTS[1] + t**2.0 * PARTS[2]


def precise_tangent(t):
    a, b, c, levels, base = map(mpmath.matrix, (*PARTS, LEVELS, BASE))
    point = mpmath.eigsy(levels + mpmath.sin(t) * a + t**3 * b + t**2 * c)[1][:, :2]
    u, xi, wt = mpmath.svd_r(point * (base.T * point) ** -1 - base)
    return np.array((u * mpmath.diag([mpmath.atan(x) for x in xi]) * wt).tolist())


@pytest.mark.parametrize("t", [0.0, -0.4])
def test_twelve_derivatives_match_high_precision(t):
    found = analysis.tangent_derivatives(family, 2, BASE, t, 12)
    with mpmath.workdps(200):
        step = mpmath.mpf(10) ** -13
        values = np.stack([precise_tangent(t + j * step) for j in range(13)])
        for order in range(13):
            expected = (np.diff(values, order, axis=0)[0] / step**order).astype(float)
            assert np.linalg.norm(found[order] - expected) < 1e-9 * np.linalg.norm(expected)


def test_low_orders_match_nested_jacfwd_under_jit_and_vmap():
    t = jnp.array([0.1, 0.6])
    found = jax.jit(jax.vmap(lambda s: analysis.tangent_derivatives(family, 2, BASE, s, 3)))(t)

    def tangent(s):
        return gfi.grassmann.log(BASE, jnp.linalg.eigh(family(s))[1][:, :2])

    for order in range(4):
        np.testing.assert_allclose(found[1, order], jax.jit(tangent)(t[1]), atol=1e-10)
        tangent = jax.jacfwd(tangent)


def test_repeated_eigenvalues_and_a_rank_deficient_tangent_are_fine():
    def turning(t):
        high = jnp.array([0, 0, -jnp.sin(t**2), jnp.cos(t**2)])
        return jnp.outer(high, high)

    expected = np.zeros((7, 4, 3))
    expected[:3, 3, 2] = 0.25, 1, 2
    np.testing.assert_allclose(
        analysis.tangent_derivatives(turning, 3, np.eye(4)[:, :3], 0.5, 6), expected, atol=1e-9
    )


def test_the_csbm_has_derivatives_that_predict_its_tangent():
    csbm = gfi.paper.csbm(jax.random.key(0), (50, 100))
    base = reference.lowest(csbm(0.0), 8)[1]
    found = analysis.tangent_derivatives(csbm, 8, base, 0.1, 11)
    predicted = sum(each * 0.005**j / math.factorial(j) for j, each in enumerate(found))
    exact = reference.log(base, reference.lowest(csbm(0.105), 8)[1])
    np.testing.assert_allclose(predicted, exact, atol=1e-10)


@pytest.mark.parametrize("name", ["tan", "atan", "asin", "acos", "tanh", "log1p", "sqrt"])
def test_elementary_functions_expand_like_mpmath(name):
    found = taylor.expand(
        lambda t: jnp.zeros(2).at[1].set(getattr(jnp, name)(t)), jnp.asarray(0.3), 6
    )
    np.testing.assert_allclose(
        found[:, 1], np.array(mpmath.taylor(getattr(mpmath, name), 0.3, 6), float), 1e-9
    )


def test_what_has_no_derivative_is_named():
    with pytest.raises(TypeError, match="cannot trace"):
        analysis.tangent_derivatives(lambda t: LEVELS * np.exp(t), 2, BASE, 0.0, 2)
    with pytest.raises(ValueError, match="no gap"):
        analysis.tangent_derivatives(lambda t: t * LEVELS, 2, BASE, 0.0, 2)
    with pytest.raises(ValueError, match="no gap"):
        analysis.error_bounds(lambda t: t * LEVELS, 2, BASE, (0, 1), 2)
    with pytest.raises(ValueError, match="cut locus"):
        analysis.tangent_derivatives(lambda t: t * LEVELS, 2, np.eye(5)[:, 1:3], 1.0, 2)


@pytest.mark.parametrize("angles", [[0, 0], [0.8, 0.8], [1e-9, 1.2], [0, np.pi / 2], [0.3, 1.4]])
@pytest.mark.parametrize("n, matrix_free", [(4, False), (9, False), (9, True)])
def test_the_sensitivity_matches_finite_differences(angles, n, matrix_free):
    base, tangent, _ = reference.at_angles(np.random.default_rng(0), angles, n)
    changes = (np.eye(n) - base @ base.T) @ np.eye(2 * n).reshape(-1, n, 2)
    ahead, behind = (
        np.stack([reference.exp(base, tangent + h * c) for c in changes]) for h in (1e-6, -1e-6)
    )
    for projector in (False, True):
        moved = ahead @ ahead.mT - behind @ behind.mT if projector else ahead - behind
        expected = np.linalg.norm(moved.reshape(2 * n, -1) / 2e-6, 2)
        found = analysis.exp_sensitivity(
            base, tangent, projector=projector, matrix_free=matrix_free
        )
        assert abs(found - expected) < 1e-7
    assert analysis.lemma_constant(base, tangent) == 0


def test_the_true_error_lies_under_every_bound():
    interval = (0.2, 1.0)
    bounds = analysis.error_bounds(family, 2, BASE, interval, 13)
    alpha, t = analysis.growth_rate(bounds.norms), np.linspace(*interval, 21)
    exact = [reference.lowest(family(s), 2)[1] for s in t]
    assert analysis.check_assumptions(family, 2, BASE, interval).holds
    for count in range(2, 14):
        nodes = reference.first_kind(count, *interval)
        bases = [reference.lowest(family(s), 2)[1] for s in nodes]
        error = max(
            reference.d_f(reference.algorithm_1(nodes, bases, s, BASE), v) for s, v in zip(t, exact)
        )
        assert error < bounds.sharp[count - 1] < bounds.theorem[count - 1]
        growth = analysis.growth_bound(alpha, bounds.norms[0], count, interval)
        assert bounds.tangent[count - 1] <= growth * (1 + 1e-9)


def test_lemma_3_2_is_attained_by_a_power():
    nodes = reference.first_kind(5, 1, 4)
    np.testing.assert_allclose(analysis.lagrange_bound(120, 5, (1, 4)), np.prod(4 - nodes))
    assert analysis.theorem_bound(0.1, 0.5, 1) == pytest.approx(3.6)


def test_the_check_says_which_assumption_fails_and_where():
    crossing = analysis.check_assumptions(
        lambda t: np.diag([t, 0.6 - t, 2]), 1, np.eye(3)[:, :1], (0, 1)
    )
    assert "closes at t = 0.3." in str(
        crossing
    ) and "cut locus of the base point for t from 0.3" in str(crossing)
    laplacians = reference.smooth_family()
    report = analysis.check_assumptions(
        laplacians, 3, reference.lowest(laplacians(0), 3)[1], (-0.3, 0.3)
    )
    assert report.failures == ("Δ is rank-deficient (σ_min = 0) at every t.",)
    found = jax.jit(analysis.margins)(LEVELS, np.eye(5)[:, :2])
    np.testing.assert_allclose(found, [2.5, np.pi / 2, 0], atol=1e-14)


RAMP = np.array([-0.7, 0.2, 1.3])
STEPS = {
    "softplus": (jax.nn.softplus, 0.0),
    "sinc": (jnp.sinc, 0.0),
    "fmod": (lambda t: t * jnp.fmod(t, 1), -0.3),
    "astype": (lambda t: t * (5 * t).astype(int), 0.5),
    "arccos": (jnp.arccos, 0.0),
    "clip": (lambda t: jnp.clip(t * t * RAMP, 0, 1), 0.9),
    "arctan2": (lambda t: jnp.arctan2(1 + t, t), 0.0),
    "arcsinh": (jnp.arcsinh, -1e9),
    "set": (lambda t: jnp.ones(3).at[1].set(t**3), 0.4),
    "sort": (lambda t: jnp.sort(jnp.sin(t * RAMP)), -0.4),
    # Between them, these pass through every rule of jet that is used.
    "arithmetic": (lambda t: -((t - 2) / (t * t + 1)) + t**3 + t**-2 + jnp.square(t), 0.6),
    "powers": (lambda t: jnp.sqrt(t) * jnp.log(t) + (1 + t) ** t + jnp.exp(t), 0.6),
    "waves": (lambda t: jnp.sin(t) * jnp.cos(t) + jnp.sinh(t) / jnp.cosh(2 * t), -0.6),
    "steps": (lambda t: jnp.tanh(t * RAMP) @ jax.lax.logistic(t * RAMP), 0.3),
    "shapes": (
        lambda t: jnp.pad(jnp.r_[t**2 * RAMP, 1, 2, 3].reshape(2, 3).T[::-1], 1, constant_values=t)[
            1, 1:
        ],
        0.3,
    ),
    "sums": (lambda t: jnp.cumsum(jnp.exp(t * RAMP))[np.array([2, 0])].at[0].add(t**4).sum(), 0.3),
    "choices": (lambda t: jnp.where(t < RAMP, t**3, jnp.cos(t).astype("f")), 0.3),
    "gradient": (jax.grad(lambda t: jnp.sin(t) * t), 0.3),
}


@pytest.mark.parametrize("name", STEPS)
def test_taylor_series_match_jacfwd(name):
    function, t = STEPS[name]
    for order, found in enumerate(taylor.expand(function, jnp.asarray(t), 3)):
        np.testing.assert_allclose(
            found * math.factorial(order), function(jnp.asarray(t)), rtol=1e-6, atol=1e-14
        )
        function = jax.jacfwd(function)


def test_every_rule_of_jet_that_is_used_is_checked():
    traced = " ".join(str(jax.make_jaxpr(function)(t)) for function, t in STEPS.values())
    assert set(re.findall(r"= ([\w-]+)", traced)) >= taylor.JET_RULES
