"""Matrix-valued polynomials in the Chebyshev basis, in the form in which a model stores them.

`Piecewise` is a function of one parameter t. Its interval is divided into *pieces*, each with a
polynomial of its own. `Multivariate` is a function of d parameters. Their range, the *box*, is
divided into smaller boxes, the *cells*, again each with a polynomial of its own.

The fit builds both from NumPy arrays, and a query evaluates them in JAX, in two steps. `locate`
does the cheap work for a batch of T parameters at once. `at` then forms the matrix for one
parameter, so that a loop needs to hold only one matrix at a time.

T_j is the Chebyshev polynomial of degree j, and x is t after its piece or cell is mapped to
[−1, 1]. The names of the dataclasses' fields are part of the format of saved models. A
`static_field` is one that JAX treats as a constant, and not as an array.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gfi._util.types import AnyArray
from gfi._util.validation import static_field


class Place(NamedTuple):
    """Where a value of t lies in a `Piecewise` polynomial. For a batch, both fields have length T.

    Attributes:
        piece: the index of the piece that holds t.
        unit: the coordinate x of t within that piece, from −1 at its start to 1 at its end.
    """

    piece: AnyArray
    unit: AnyArray


def piece_of(breaks: Float[AnyArray, "P+1"], t: Float[AnyArray, "T"]) -> Int[AnyArray, "T"]:
    """Find for each t the index p with breaks[p] ≤ t < breaks[p + 1].

    A t before the first break gets the first index, and one from the last break on gets the last.
    """
    return (breaks[1:-1] <= t[:, None]).sum(axis=1)


def _next_chebyshev(x: AnyArray, previous: AnyArray, current: AnyArray) -> AnyArray:
    """The recurrence T_{j+1}(x) = 2 x T_j(x) − T_{j−1}(x). NumPy code uses `chebvander`."""
    return 2 * x * current - previous


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Piecewise:
    """A matrix-valued function of t that is Σ_j coefficients[p, j] T_j(x) on piece p.

    Attributes:
        breaks: the ascending ends of the P pieces. Piece p is [breaks[p], breaks[p + 1]).
        coefficients: the Chebyshev coefficients of each piece, padded to a common degree and size.
    """

    breaks: Float[Any, "P+1"]
    coefficients: Float[AnyArray, "P degree+1 rows columns"]

    def locate(self, t: Float[AnyArray, "T"]) -> Place:
        """Find the piece of each t, and its coordinate within that piece."""
        piece = piece_of(self.breaks, t)
        start, stop = self.breaks[piece], self.breaks[piece + 1]
        width = stop - start + (stop == start)  # An empty piece gets width 1, to avoid 0 / 0.
        return Place(piece, 2 * (t - start) / width - 1)

    def at(self, place: Place) -> Float[Array, "rows columns"]:
        """Evaluate the function at one place, which is one entry of what `locate` returns."""
        coefficients = jax.lax.dynamic_index_in_dim(
            self.coefficients, place.piece, keepdims=False, allow_negative_indices=False
        )
        previous: AnyArray = jnp.ones_like(place.unit)
        current = place.unit
        # Written out term by term, the sum compiles to a single pass over the coefficients.
        total = coefficients[0]
        for degree in range(1, len(coefficients)):
            total += current * coefficients[degree]
            previous, current = current, _next_chebyshev(place.unit, previous, current)
        return total


def chebyshev_products(table: Float[AnyArray, "T d count"], degrees: Int[AnyArray, "M d"]) -> Any:
    """Evaluate M products of Chebyshev polynomials at T points, in NumPy or JAX.

    Args:
        table: the values table[s, i, j] = T_j(x_i) at point s, for each of the d coordinates x_i.
        degrees: for each product, the degree of its factor in each coordinate.

    Returns:
        A (T, M) array whose column m holds Π_i T_{degrees[m, i]}(x_i).
    """
    return math.prod(table[:, axis, degrees[:, axis]] for axis in range(table.shape[1]))


def _chebyshev_table(x: Float[Array, "T d"], count: int) -> Float[Array, "T d count"]:
    """Evaluate T_0, …, T_{count−1} at each entry of x, along a new last axis."""

    def step(pair: tuple[Array, Array], _: None) -> tuple[tuple, Array]:
        current, following = pair
        return (following, _next_chebyshev(x, current, following)), current

    # XLA is very slow to compile this recurrence if it is written out, so it runs as a loop.
    _, table = jax.lax.scan(step, (0 * x + 1, x), length=count)  # It starts from (T_0, T_1).
    return jnp.moveaxis(table, 0, -1)


def cell_of(starts: Float[AnyArray, "P d"], t: Float[AnyArray, "T d"]) -> Any:
    """Find the index of the cell that holds each point t, in NumPy or JAX. The result is (T,).

    `starts` holds the lowest corner of each cell. The cells come from cutting a box in two again
    and again, and the lower part of each cut comes first. So a point lies in the last cell whose
    lowest corner is below it in every coordinate.
    """
    # A corner on a lower face of the box counts as below t there, even if t is rounded to outside.
    is_below: Any = ((starts <= t[:, None]) | (starts == starts[0])).all(axis=2)
    return len(starts) - 1 - is_below[:, ::-1].argmax(axis=1)  # the last True of each row


@jax.custom_jvp
def _with_inaccurate_derivative(t: Array) -> Array:
    """Return t unchanged, but give a RuntimeWarning when JAX differentiates through it."""
    return t


@_with_inaccurate_derivative.defjvp
def _warn_of_derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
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
    """A matrix-valued function Σ_j c_j(t) terms[j] of a point t in a box.

    On each cell, the vector c of the J coefficients is a polynomial in t::

        c(t) = Σ_m weights[m] Π_i T_{degrees[m, i]}(x_i),

    where the sum runs over those of the M products that belong to the cell.

    Attributes:
        cells: the (start, stop) of each of the P cells in each of the d parameters.
        owners: for each product, the index of the cell that it belongs to.
        degrees: for each product, its degree in each parameter.
        weights: for each product, its coefficient in each c_j.
        terms: the J fixed matrices.
        count: one more than the highest degree.
        inaccurate_derivative: whether the polynomials follow the user's matrix S(t) too coarsely
            for the fit's aim of a 5% error in the first derivative. A derivative in t then warns.
    """

    cells: Float[AnyArray, "P d 2"]
    owners: Int[AnyArray, "M"]
    degrees: Int[AnyArray, "M d"]
    weights: Float[AnyArray, "M J"]
    terms: Float[AnyArray, "J rows columns"]
    count: int = static_field()
    inaccurate_derivative: bool = static_field()

    def locate(self, t: Float[Array, "T d"]) -> Float[Array, "T J"]:
        """Compute the coefficients c(t) at each point."""
        t = _with_inaccurate_derivative(t) if self.inaccurate_derivative else t
        cell = cell_of(self.cells[..., 0], t)
        start, stop = jnp.moveaxis(jnp.asarray(self.cells)[cell], -1, 0)
        table = _chebyshev_table(2 * (t - start) / (stop - start) - 1, self.count)
        is_in_cell = self.owners == cell[:, None]
        return (is_in_cell * chebyshev_products(table, self.degrees)) @ self.weights

    def at(self, place: Float[Array, "J"]) -> Float[Array, "rows columns"]:
        """Form Σ_j c_j terms[j] for one point, whose `place` is its row c of `locate`."""
        return jnp.tensordot(place, self.terms, 1)
