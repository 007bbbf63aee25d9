"""The Taylor series of a `jax.numpy` function of one number t, for `gfi.analysis.derivatives`.

Nested calls of `jax.jvp` would double the work with each order. `jax.experimental.jet` carries all
orders through a function at once, but it lacks rules for some operations, and some of its rules are
wrong. So this file traces the function to a jaxpr, which is JAX's list of elementary operations
("equations"), and interprets that list itself. Each variable gets its value and its derivatives in
t. An equation goes to `jet` if its rule there is tested, and is otherwise differentiated by `jvp`.
"""

import itertools
from collections.abc import Callable, Sequence
from math import factorial

import jax
import jax.numpy as jnp
from jax.experimental.jet import jet
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, jaxpr_as_fun
from jaxtyping import Array

from gfi._numerics import linalg

# Whole exponents with at most this many bits, up to 63, are evaluated by repeated squaring.
_EXPONENT_BITS = 6

# The operations that go to `jet`. The tests compare each of these rules with `jax.jacfwd`.
JET_RULES = frozenset(
    """add add_any sub neg mul div dot_general integer_pow square sqrt exp log sin cos sinh cosh
    tanh logistic pow broadcast_in_dim concatenate pad reshape squeeze rev transpose slice
    reduce_sum cumsum convert_element_type gather scatter-add select_n""".split()  # noqa: SIM905
)

Derivatives = list[Array]
"""[x, x′, x″, …] for a variable x, up to some order. If x does not depend on t, it is just [x]."""


@linalg.highest_precision
def expand(function: Callable[[Array], Array], t: Array, order: int) -> Array:
    """The Taylor coefficients f⁽ʲ⁾(t) / j! of `function` for j = 0, …, `order`, along a first axis.

    Raises:
        TypeError: if JAX cannot trace the function, or cannot differentiate one of its operations.
    """
    try:
        traced = jax.make_jaxpr(function)(t)
    except (TypeError, ValueError, jax.errors.JAXIndexError) as error:
        raise TypeError(
            "JAX cannot trace the family, so it cannot take its derivatives. Write it in jax.numpy "
            "with a dense result: no NumPy, SciPy, math, float(t) or `if` on t."
        ) from error
    derivatives_of_t = _padded([t, jnp.ones_like(t)], order)[: order + 1]  # t, 1, 0, 0, …
    try:
        (result,) = _evaluate_jaxpr(traced, [derivatives_of_t], order)
    except NotImplementedError as error:
        raise TypeError(
            f"JAX has no derivative for a step of the family ({error}). Write it with arithmetic, "
            "elementary functions and indexing."
        ) from None
    derivatives = _padded(result, order)
    return jnp.stack([derivative / float(factorial(j)) for j, derivative in enumerate(derivatives)])


def _evaluate_jaxpr(
    closed: ClosedJaxpr, inputs: Sequence[Derivatives], order: int
) -> list[Derivatives]:
    """The derivatives up to `order` of each output of a jaxpr, from those of each input."""
    jaxpr = closed.jaxpr
    known = {variable: [value] for variable, value in zip(jaxpr.constvars, closed.consts)}
    known.update(zip(jaxpr.invars, inputs))

    def read(variable: Var | Literal) -> Derivatives:
        return [variable.val] if isinstance(variable, Literal) else known[variable]

    for equation in _live_equations(jaxpr):
        operands = [read(variable) for variable in equation.invars]
        known.update(zip(equation.outvars, _evaluate_equation(jaxpr, equation, operands, order)))
    return [read(variable) for variable in jaxpr.outvars]


def _evaluate_function(
    function: Callable[..., object], inputs: Sequence[Derivatives], order: int
) -> list[Derivatives]:
    """Trace `function` at the values of `inputs`, and evaluate the jaxpr with their derivatives."""
    traced = jax.make_jaxpr(function)(*(derivatives[0] for derivatives in inputs))
    return _evaluate_jaxpr(traced, inputs, order)


def _live_equations(jaxpr: Jaxpr) -> list[JaxprEqn]:
    """The equations that the outputs depend on.

    `_differentiate_by_jvp` computes values that it discards, and then differentiates that program
    again. Without this pruning, the work would double at each order.
    """
    live_variables = set(map(id, jaxpr.outvars))
    equations = []
    for equation in reversed(jaxpr.eqns):
        if live_variables.intersection(map(id, equation.outvars)):
            live_variables.update(map(id, equation.invars))
            equations.append(equation)
    return equations[::-1]


def _evaluate_equation(
    jaxpr: Jaxpr, equation: JaxprEqn, inputs: list[Derivatives], order: int
) -> list[Derivatives]:
    """The derivatives up to `order` of each output of one equation of `jaxpr`."""
    name = equation.primitive.name
    varying = [i for i, derivatives in enumerate(inputs) if len(derivatives) > 1]
    if name == "jit":  # a call of a compiled function, which has a jaxpr of its own
        return _evaluate_jaxpr(equation.params["jaxpr"], inputs, order)
    if name == "pow" and varying == [0]:  # the exponent is constant
        return _evaluate_function(_power, inputs, order)

    def function(*varying_values: Array) -> list[Array]:
        """The equation as a function of only those inputs that depend on t."""
        values = [derivatives[0] for derivatives in inputs]
        for i, value in zip(varying, varying_values):
            values[i] = value
        return _run_equation(jaxpr, equation, values)

    values = [inputs[i][0] for i in varying]
    series = [inputs[i][1:] for i in varying]  # x′, x″, …, as `jet` takes and returns them
    # Outputs that are integers or booleans have no derivatives.
    is_float = [jnp.issubdtype(out.aval.dtype, jnp.inexact) for out in equation.outvars]  # type: ignore[attr-defined]
    if not (varying and any(is_float)):
        return [[output] for output in function(*values)]
    if name in JET_RULES:
        outputs, output_series = jet(function, values, series)
        return [[output, *derivatives] for output, derivatives in zip(outputs, output_series)]
    return _differentiate_by_jvp(function, [inputs[i] for i in varying], is_float, order)


def _differentiate_by_jvp(
    function: Callable[..., list[Array]],
    inputs: list[Derivatives],
    is_float: list[bool],
    order: int,
) -> list[Derivatives]:
    """The derivatives of y = function(x), for an operation that does not go to `jet`.

    `jax.jvp` gives y′ as a function of x and x′. The higher derivatives of y are those of that
    function, up to one order less, so the interpreter calls itself on it.

    Args:
        function: maps the values of the inputs to a list of outputs.
        inputs: the derivatives of each input x. All of them depend on t.
        is_float: for each output, whether it has derivatives.
        order: the highest derivative.
    """
    count = len(inputs)

    def first_derivatives(*values_and_slopes: Array) -> list[Array]:
        _, slopes = jax.jvp(function, values_and_slopes[:count], values_and_slopes[count:])
        return list(itertools.compress(slopes, is_float))

    of_values = [derivatives[:-1] for derivatives in inputs]  # x, x′, …
    of_slopes = [derivatives[1:] for derivatives in inputs]  # x′, x″, …
    output_slopes = iter(_evaluate_function(first_derivatives, of_values + of_slopes, order - 1))
    outputs = function(*(derivatives[0] for derivatives in inputs))
    return [
        [output, *_padded(next(output_slopes), order - 1)] if has_derivatives else [output]
        for output, has_derivatives in zip(outputs, is_float)
    ]


def _run_equation(jaxpr: Jaxpr, equation: JaxprEqn, values: list[Array]) -> list[Array]:
    """Apply one equation to a value for each of its inputs, as a jaxpr of its own."""
    # A literal constant stays within the equation, and is no argument of that jaxpr. A variable
    # that occurs twice, as in x * x, is passed once.
    arguments = {
        variable: value
        for variable, value in zip(equation.invars, values)
        if not isinstance(variable, Literal)
    }
    single = jaxpr.replace(
        constvars=[],
        invars=list(arguments),
        outvars=equation.outvars,
        eqns=[equation],
        debug_info=jaxpr.debug_info.with_unknown_names(),
    )
    return jaxpr_as_fun(ClosedJaxpr(single, []))(*arguments.values())


def _padded(derivatives: Derivatives, order: int) -> Derivatives:
    """`derivatives`, continued with zeros up to `order`."""
    return derivatives + [jnp.zeros_like(derivatives[0])] * (order + 1 - len(derivatives))


def _power(x: Array, exponent: Array) -> Array:
    """x ** exponent, by products alone if the exponent is a small whole number.

    The rule of `jet` takes the logarithm of x, which fails for t ** 2.0 at t ≤ 0. Other exponents
    do go through the logarithm here.
    """
    is_integer = exponent == jnp.round(exponent)
    by_squaring = is_integer & (exponent >= 0) & (exponent < 2**_EXPONENT_BITS)
    result, square = jnp.ones_like(x), x
    for bit in range(_EXPONENT_BITS):
        result = result * jnp.where(jnp.floor(exponent / 2**bit) % 2 == 1, square, 1)
        square = square * square
    safe = jnp.where(by_squaring, 1, x)  # keeps NaN out of the branch that is not taken
    return jnp.where(by_squaring, result, jnp.exp(exponent * jnp.log(safe)))
