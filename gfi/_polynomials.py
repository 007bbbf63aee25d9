"""Array-valued polynomials as a model stores them: piecewise in one parameter, or over a box."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gfi._checks import static


class Place(NamedTuple):
    """A piece, and a point in it between −1 and 1."""

    piece: Array
    unit: Array


def index_of(breaks: Float[Array, "P+1"], t: Float[Array, "T"]) -> Int[Array, "T"]:
    """The p with breaks[p] ≤ t < breaks[p + 1], or the nearest."""
    return (breaks[1:-1] <= t[:, None]).sum(axis=1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Piecewise:
    """One polynomial on each [breaks[p], breaks[p + 1]), by its d Chebyshev coefficients."""

    breaks: Float[Any, "P+1"]
    coefficients: Float[Any, "P d rows columns"]

    def locate(self, t: Float[Array, "T"]) -> Place:
        piece = index_of(self.breaks, t)
        start, stop = self.breaks[piece], self.breaks[piece + 1]
        return Place(piece, 2 * (t - start) / jnp.where(stop > start, stop - start, 1) - 1)

    def at(self, place: Place) -> Float[Array, "rows columns"]:
        """The value at one place. Written out as a sum, it compiles to one pass over the piece."""
        coefficients = jax.lax.dynamic_index_in_dim(
            self.coefficients, place.piece, keepdims=False, allow_negative_indices=False
        )
        previous, current = jnp.ones_like(place.unit), place.unit
        total = coefficients[0]
        for degree in range(1, len(coefficients)):
            total += current * coefficients[degree]
            previous, current = current, 2 * place.unit * current - previous
        return total


def chebyshev_products(unit: Any, degrees: Any, count: int) -> Any:
    """Π_i T_degrees[m, i](unit[t, i]), as (T, M), for degrees below `count`. NumPy or JAX."""
    xp = unit.__array_namespace__()
    table = [0 * unit + 1, unit]
    while len(table) < count:
        table.append(2 * unit * table[-1] - table[-2])
    stacked, products = xp.stack(table, axis=-1), 1
    for axis in range(unit.shape[1]):
        products = products * stacked[:, axis, degrees[:, axis]]
    return products


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Multivariate:
    """Σ_j c_j(p) terms[j] over a box, where c = Σ_m weights[m] Π_i T_degrees[m, i](p_i)."""

    box: Float[Any, "d 2"]
    degrees: Int[Any, "M d"]
    weights: Float[Any, "M J"]
    terms: Float[Any, "J rows columns"]
    count: int = static()  # one more than the highest degree

    def locate(self, t: Float[Array, "T d"]) -> Float[Array, "T J"]:
        unit = 2 * (t - self.box[:, 0]) / (self.box[:, 1] - self.box[:, 0]) - 1
        return chebyshev_products(unit, self.degrees, self.count) @ self.weights

    def at(self, place: Float[Array, "J"]) -> Float[Array, "rows columns"]:
        return jnp.tensordot(place, self.terms, 1)
