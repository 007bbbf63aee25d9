"""`analysis.tangent_derivatives`, against mpmath, nested `jacfwd` and closed forms."""

import math

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import gfi
from gfi import analysis
from tests import reference
from tests.analysis.example import BASE, LEVELS, PARTS, family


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


def test_what_has_no_derivative_is_named():
    with pytest.raises(TypeError, match="cannot trace"):
        analysis.tangent_derivatives(lambda t: LEVELS * np.exp(t), 2, BASE, 0.0, 2)
    with pytest.raises(ValueError, match="no gap"):
        analysis.tangent_derivatives(lambda t: t * LEVELS, 2, BASE, 0.0, 2)
    with pytest.raises(ValueError, match="no gap"):
        analysis.error_bounds(lambda t: t * LEVELS, 2, BASE, (0, 1), 2)
    with pytest.raises(ValueError, match="cut locus"):
        analysis.tangent_derivatives(lambda t: t * LEVELS, 2, np.eye(5)[:, 1:3], 1.0, 2)
