"""Array-valued polynomials as a model stores them: piecewise in one parameter, or over a box."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gfi._util.validation import static


class Place(NamedTuple):
    """A piece, and a point in it between −1 and 1."""

    piece: Array
    unit: Array


def index_of(breaks: Float[Array, "P+1"], t: Float[Array, "T"]) -> Int[Array, "T"]:
    """The p with breaks[p] ≤ t < breaks[p + 1], or the nearest."""
    return (breaks[1:-1] <= t[:, None]).sum(axis=1)


def _next_chebyshev(x: Array, previous: Array, current: Array) -> Array:
    """T_{j+1}(x) = 2 x T_j(x) − T_{j−1}(x). Code outside JAX uses NumPy's `chebvander`."""
    return 2 * x * current - previous


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Piecewise:
    """One polynomial on each [breaks[p], breaks[p + 1]), by its d Chebyshev coefficients."""

    breaks: Float[Any, "P+1"]
    coefficients: Float[Any, "P d rows columns"]

    def locate(self, t: Float[Array, "T"]) -> Place:
        piece = index_of(self.breaks, t)
        start, stop = self.breaks[piece], self.breaks[piece + 1]
        return Place(piece, 2 * (t - start) / (stop - start + (stop == start)) - 1)

    def at(self, place: Place) -> Float[Array, "rows columns"]:
        """The value at one place. Written out as a sum, it compiles to one pass over the piece."""
        coefficients = jax.lax.dynamic_index_in_dim(
            self.coefficients, place.piece, keepdims=False, allow_negative_indices=False
        )
        previous, current = jnp.ones_like(place.unit), place.unit
        total = coefficients[0]
        for degree in range(1, len(coefficients)):
            total += current * coefficients[degree]
            previous, current = current, _next_chebyshev(place.unit, previous, current)
        return total


def chebyshev_products(table: Float[Any, "T d count"], degrees: Int[Any, "M d"]) -> Any:
    """Π_i T_degrees[m, i](x[t, i]) as (T, M), from table[t, i, j] = T_j(x[t, i]). NumPy or JAX."""
    return math.prod(table[:, axis, degrees[:, axis]] for axis in range(table.shape[1]))


def _chebyshev_table(x: Float[Array, "T d"], count: int) -> Float[Array, "T d count"]:
    """T_j(x) for j < count. It is a loop, because XLA is very slow to compile it written out."""

    def step(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        current, following = pair
        return (following, _next_chebyshev(x, current, following)), current

    return jnp.moveaxis(jax.lax.scan(step, (0 * x + 1, x), length=count)[1], 0, -1)


def cell_of(starts: Float[Any, "P d"], t: Float[Any, "T d"]) -> Any:
    """The cell of each point, as (T,), from the lowest corner of each cell. NumPy or JAX.

    The cells come from cutting a box in two again and again, and the lower part of each cut comes
    first. So a point lies in the last cell whose lowest corner is below it in every coordinate.
    """
    is_below = ((starts <= t[:, None]) | (starts == starts[0])).all(axis=2)
    return len(starts) - 1 - is_below[:, ::-1].argmax(axis=1)


@jax.custom_jvp
def _with_inaccurate_derivative(t: Array) -> Array:
    return t


@_with_inaccurate_derivative.defjvp
def _warn_of_derivative(primals: tuple, tangents: tuple) -> tuple:
    warnings.warn(
        "The derivative of this model in its parameters may be wrong by far more than 5%, because "
        "the fit could not follow the family closely enough. If the family has a kink, a jump or a "
        "sharp bump, fit a box without it, or choose parameters in which it lies at a fixed value "
        "of one of them. If it is computed in float32, compute it in float64. If a budget ran out, "
        "raise it. For the accuracy of the values, see model.converged and gfi.error_estimate.",
        RuntimeWarning,
        stacklevel=2,
    )
    return primals[0], tangents[0]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Multivariate:
    """Σ_j c_j(p) terms[j] over a box, where c is a polynomial on each of its cells.

    On a cell, c = Σ_m weights[m] Π_i T_degrees[m, i](p_i), over the m that the cell owns.
    """

    cells: Float[Any, "P d 2"]
    owners: Int[Any, "M"]
    degrees: Int[Any, "M d"]
    weights: Float[Any, "M J"]
    terms: Float[Any, "J rows columns"]
    count: int = static()  # one more than the highest degree
    inaccurate_derivative: bool = static()  # whether the fit missed its aim of 5% for it

    def locate(self, t: Float[Array, "T d"]) -> Float[Array, "T J"]:
        t = _with_inaccurate_derivative(t) if self.inaccurate_derivative else t
        cell = cell_of(self.cells[..., 0], t)
        start, stop = jnp.moveaxis(jnp.asarray(self.cells)[cell], -1, 0)
        table = _chebyshev_table(2 * (t - start) / (stop - start) - 1, self.count)
        is_owned = self.owners == cell[:, None]
        return (is_owned * chebyshev_products(table, self.degrees)) @ self.weights

    def at(self, place: Float[Array, "J"]) -> Float[Array, "rows columns"]:
        return jnp.tensordot(place, self.terms, 1)
