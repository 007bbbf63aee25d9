"""Taylor arithmetic. A series is an array whose first axis holds the coefficients of 1, h, h², …"""

from collections.abc import Callable, Sequence
from math import factorial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.jet import jet
from jax.extend.core import Jaxpr, Literal
from jaxtyping import Array

from gfi import _linalg

_BITS = 6  # whole exponents below 2⁶ are taken by squaring

# jet has no rule for these, so they are spelled in primitives for which it has one.
_REWRITES: dict[str, Callable[[Array], Array]] = {
    "tan": lambda x: jnp.sin(x) / jnp.cos(x),
    "atan": lambda x: jnp.arctan2(x, jnp.ones_like(x)),
    "asin": lambda x: jnp.arctan2(x, jnp.sqrt(1 - x * x)),
    "acos": lambda x: jnp.arctan2(jnp.sqrt(1 - x * x), x),
    "exp2": lambda x: jnp.exp(x * np.log(2).item()),
}


def expand(function: Callable[[Array], Array], t: Array, order: int) -> Array:
    """The series of a `jax.numpy` function of one scalar, at `t`."""
    try:
        traced = jax.make_jaxpr(function)(t)
    except (TypeError, ValueError, jax.errors.JAXIndexError) as error:
        raise TypeError(
            "JAX cannot trace the family, so it cannot take its derivatives. Write it in jax.numpy "
            "with a dense result: no NumPy, SciPy, math, float(t) or `if` on t."
        ) from error
    if not order:
        return jnp.asarray(function(t))[None]
    direction = [jnp.ones_like(t)] + [jnp.zeros_like(t)] * (order - 1)
    try:
        value, derivatives = jet(
            lambda s: _evaluate(traced.jaxpr, traced.consts, [s], [True])[0], (t,), (direction,)
        )
    except KeyError as error:
        raise TypeError(
            f"The family applies {error} to t, for which JAX has no Taylor rule. Write it with "
            "arithmetic, elementary functions and indexing."
        ) from None
    return jnp.stack([each / float(factorial(j)) for j, each in enumerate([value, *derivatives])])


def _evaluate(jaxpr: Jaxpr, consts: Sequence, args: Sequence, varying: Sequence[bool]) -> list:
    """Run `jaxpr`, replacing what jet cannot do. `varying` marks the inputs that depend on t."""
    values: dict[Any, Any] = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*consts, *args]))
    moving = {variable for variable, flag in zip(jaxpr.invars, varying) if flag}

    def read(variable: Any) -> Any:
        return variable.val if isinstance(variable, Literal) else values[variable]

    for equation in jaxpr.eqns:
        name, parameters = equation.primitive.name, equation.params
        inputs = [read(variable) for variable in equation.invars]
        flags = [not isinstance(v, Literal) and v in moving for v in equation.invars]
        if name in ("jit", "custom_jvp_call"):
            inner = parameters.get("jaxpr") or parameters["call_jaxpr"]
            outputs = _evaluate(inner.jaxpr, inner.consts, inputs, flags)
        elif name in _REWRITES:
            outputs = [_REWRITES[name](*inputs)]
        elif name == "pow" and flags == [True, False]:
            outputs = [_power(*inputs)]
        elif name == "scatter" and any(flags):
            outputs = [_scatter(*inputs, numbers=parameters["dimension_numbers"])]
        else:
            result = equation.primitive.bind(*inputs, **parameters)
            outputs = result if equation.primitive.multiple_results else [result]
        values.update(zip(equation.outvars, outputs))
        if any(flags):
            moving.update(equation.outvars)
    return [read(variable) for variable in jaxpr.outvars]


def _power(x: Array, exponent: Any) -> Array:
    """x ** exponent. jet takes a logarithm for it, which fails for t ** 2.0 at t ≤ 0."""
    whole = (exponent == jnp.round(exponent)) & (exponent >= 0) & (exponent < 2**_BITS)
    result, square = jnp.ones_like(x), x
    for bit in range(_BITS):
        result = result * jnp.where(jnp.floor(exponent / 2**bit) % 2 == 1, square, 1)
        square = square * square
    safe = jnp.where(whole, 1, x)
    return jnp.where(whole, result, jnp.exp(exponent * jnp.log(safe)))


def _scatter(operand: Array, indices: Array, updates: Array, *, numbers: Any) -> Array:
    """`.at[].set()`, as the mean of what is added to each place."""
    zeros = jnp.zeros(jnp.shape(operand), jnp.result_type(operand))
    hits = jax.lax.scatter_add(zeros, indices, jnp.ones(jnp.shape(updates), zeros.dtype), numbers)
    added = jax.lax.scatter_add(zeros, indices, updates, numbers)
    return jnp.where(hits > 0, added / jnp.maximum(hits, 1), operand)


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
    left, values, right = _linalg.svd(a[0])
    first = right.T / values @ left.T
    return recur(first, a, lambda series, j: -first @ coefficient(a, series, j))


def square_root(a: Array) -> Array:
    """The square root of a series of positive definite matrices."""
    values, vectors = _linalg.eigh(a[0])
    roots = jnp.sqrt(values)

    def rule(series: Array, j: Array) -> Array:
        rest = vectors.T @ (a[j] - coefficient(series, series, j)) @ vectors
        return vectors @ (rest / (roots[:, None] + roots)) @ vectors.T

    return recur(vectors * roots @ vectors.T, a, rule)
