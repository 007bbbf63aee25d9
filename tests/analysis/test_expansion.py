"""Taylor series of `jax.numpy` functions, against mpmath and nested `jacfwd`."""

import math
import re

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

from gfi.analysis import expansion


@pytest.mark.parametrize("name", ["tan", "atan", "asin", "acos", "tanh", "log1p", "sqrt"])
def test_elementary_functions_expand_like_mpmath(name):
    found = expansion.expand(
        lambda t: jnp.zeros(2).at[1].set(getattr(jnp, name)(t)), jnp.asarray(0.3), 6
    )
    np.testing.assert_allclose(
        found[:, 1], np.array(mpmath.taylor(getattr(mpmath, name), 0.3, 6), float), 1e-9
    )


RAMP = np.array([-0.7, 0.2, 1.3])
FUNCTIONS = {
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


@pytest.mark.parametrize("name", FUNCTIONS)
def test_taylor_series_match_jacfwd(name):
    function, t = FUNCTIONS[name]
    for order, found in enumerate(expansion.expand(function, jnp.asarray(t), 3)):
        np.testing.assert_allclose(
            found * math.factorial(order), function(jnp.asarray(t)), rtol=1e-6, atol=1e-14
        )
        function = jax.jacfwd(function)


def test_every_rule_of_jet_that_is_used_is_checked():
    traced = " ".join(str(jax.make_jaxpr(function)(t)) for function, t in FUNCTIONS.values())
    assert set(re.findall(r"= ([\w-]+)", traced)) >= expansion.JET_RULES
