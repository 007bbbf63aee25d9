"""Taylor arithmetic. A series is an array whose first axis holds the coefficients of 1, h, h², …"""

from collections.abc import Callable, Sequence
from math import factorial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.jet import jet
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, jaxpr_as_fun
from jaxtyping import Array

from gfi._numerics import linalg

_BITS = 6  # whole exponents below 2⁶ are taken by squaring

# The rules of `jet` that are used. Some others are wrong, so all others follow from `jvp`.
JET_RULES = frozenset(
    """add add_any sub neg mul div dot_general integer_pow square sqrt exp log sin cos sinh cosh
    tanh logistic pow broadcast_in_dim concatenate pad reshape squeeze rev transpose slice
    reduce_sum cumsum convert_element_type gather scatter-add select_n""".split()  # noqa: SIM905
)

Derivatives = list[Any]
"""A value and its derivatives in t, up to some order. A constant has only its value."""


@linalg.precise
def expand(function: Callable[[Array], Array], t: Array, order: int) -> Array:
    """The series of a `jax.numpy` function of one scalar, at `t`."""
    try:
        traced = jax.make_jaxpr(function)(t)
    except (TypeError, ValueError, jax.errors.JAXIndexError) as error:
        raise TypeError(
            "JAX cannot trace the family, so it cannot take its derivatives. Write it in jax.numpy "
            "with a dense result: no NumPy, SciPy, math, float(t) or `if` on t."
        ) from error
    direction = [jnp.ones_like(t)] + [jnp.zeros_like(t)] * order
    try:
        (found,) = _evaluate(traced, [[t, *direction[:order]]], order)
    except NotImplementedError as error:
        raise TypeError(
            f"JAX has no derivative for a step of the family ({error}). Write it with arithmetic, "
            "elementary functions and indexing."
        ) from None
    return jnp.stack([each / float(factorial(j)) for j, each in enumerate(_padded(found, order))])


def _evaluate(closed: ClosedJaxpr, inputs: Sequence[Derivatives], order: int) -> list[Derivatives]:
    jaxpr = closed.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*([c] for c in closed.consts), *inputs]))

    def read(variable: Any) -> Derivatives:
        return [variable.val] if isinstance(variable, Literal) else values[variable]

    for equation in _needed(jaxpr):
        values.update(
            zip(equation.outvars, _step(jaxpr, equation, list(map(read, equation.invars)), order))
        )
    return list(map(read, jaxpr.outvars))


def _needed(jaxpr: Jaxpr) -> list[JaxprEqn]:
    """The equations that the result depends on. The others would double the work at each order."""
    wanted, found = set(map(id, jaxpr.outvars)), []
    for equation in reversed(jaxpr.eqns):
        if wanted.intersection(map(id, equation.outvars)):
            wanted.update(map(id, equation.invars))
            found.append(equation)
    return found[::-1]


def _step(
    jaxpr: Jaxpr, equation: JaxprEqn, inputs: list[Derivatives], order: int
) -> list[Derivatives]:
    name, moving = equation.primitive.name, [i for i, each in enumerate(inputs) if len(each) > 1]
    if name == "jit":
        return _evaluate(equation.params["jaxpr"], inputs, order)
    if name == "pow" and moving == [0]:
        return _evaluate(jax.make_jaxpr(_power)(*(each[0] for each in inputs)), inputs, order)

    def function(*changed: Array) -> list[Array]:
        values = dict(enumerate(each[0] for each in inputs)) | dict(zip(moving, changed))
        known = {
            id(v): (v, values[i])
            for i, v in enumerate(equation.invars)
            if not isinstance(v, Literal)
        }
        variables, arguments = zip(*known.values()) if known else ((), ())
        alone = jaxpr.replace(
            constvars=[],
            invars=variables,
            outvars=equation.outvars,
            eqns=[equation],
            debug_info=jaxpr.debug_info.with_unknown_names(),
        )
        return jaxpr_as_fun(ClosedJaxpr(alone, []))(*arguments)

    primals, series = [inputs[i][0] for i in moving], [inputs[i][1:] for i in moving]
    smooth = [jnp.issubdtype(each.aval.dtype, jnp.inexact) for each in equation.outvars]  # type: ignore[attr-defined]
    if not (moving and any(smooth)):
        return [[each] for each in function(*primals)]
    if name in JET_RULES:
        return [[value, *rest] for value, rest in zip(*jet(function, primals, series))]

    # y′ is jvp(x, x′), whose own derivatives are needed to one order less.
    def slopes(*both: Array) -> list[Array]:
        tangents = jax.jvp(function, both[: len(moving)], both[len(moving) :])[1]
        return [tangent for tangent, flag in zip(tangents, smooth) if flag]

    given = [inputs[i][:-1] for i in moving] + series
    found = iter(_evaluate(jax.make_jaxpr(slopes)(*(each[0] for each in given)), given, order - 1))
    return [
        [value, *(_padded(next(found), order - 1) if flag else ())]
        for value, flag in zip(function(*primals), smooth)
    ]


def _padded(derivatives: Derivatives, order: int) -> Derivatives:
    return derivatives + [jnp.zeros_like(derivatives[0])] * (order + 1 - len(derivatives))


def _power(x: Array, exponent: Any) -> Array:
    """x ** exponent. jet takes a logarithm for it, which fails for t ** 2.0 at t ≤ 0."""
    whole = (exponent == jnp.round(exponent)) & (exponent >= 0) & (exponent < 2**_BITS)
    result, square = jnp.ones_like(x), x
    for bit in range(_BITS):
        result = result * jnp.where(jnp.floor(exponent / 2**bit) % 2 == 1, square, 1)
        square = square * square
    safe = jnp.where(whole, 1, x)
    return jnp.where(whole, result, jnp.exp(exponent * jnp.log(safe)))


def constant(matrix: Array, like: Array) -> Array:
    """`matrix` as a series that is as long as `like`."""
    return jnp.zeros((len(like), *matrix.shape), like.dtype).at[0].set(matrix)


def multiply(a: Array, b: Array) -> Array:
    """The product of two series of matrices."""
    lags = np.subtract.outer(np.arange(len(a)), np.arange(len(a)))
    toeplitz = jnp.where((lags >= 0)[..., None, None], b[lags], 0)
    return jnp.einsum("iab,jibc->jac", a, toeplitz)


def coefficient(a: Array, b: Array, order: Array) -> Array:
    """One coefficient of the product."""
    lags = order - jnp.arange(len(a))
    return jnp.einsum("iab,ibc->ac", a, jnp.where((lags >= 0)[:, None, None], b[lags], 0))


def recur(start: Array, like: Array, rule: Callable[[Array, Array], Array]) -> Array:
    """The series from `start` whose coefficient j is `rule(series, j)`, zero from j on."""
    return jax.lax.fori_loop(
        1, len(like), lambda j, series: series.at[j].set(rule(series, j)), constant(start, like)
    )


def inverse(a: Array) -> Array:
    """The inverse of a series of square matrices."""
    left, values, right = linalg.svd(a[0])
    first = right.T / values @ left.T
    return recur(first, a, lambda series, j: -first @ coefficient(a, series, j))


def square_root(a: Array) -> Array:
    """The square root of a series of positive definite matrices."""
    values, vectors = linalg.eigh(a[0])
    roots = jnp.sqrt(values)

    def rule(series: Array, j: Array) -> Array:
        rest = vectors.T @ (a[j] - coefficient(series, series, j)) @ vectors
        return vectors @ (rest / (roots[:, None] + roots)) @ vectors.T

    return recur(vectors * roots @ vectors.T, a, rule)
