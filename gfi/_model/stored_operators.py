"""A small graph that a model keeps whole, so that each query solves its true operator."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gfi._numerics.chebyshev_series import Piecewise, Place
from gfi._operators.edge_sets import scalings
from gfi._operators.weight_formulas import treat_negatives, unit_rows
from gfi._util.validation import static


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StoredGraph:
    """The operator `kind` of a graph whose weights are piecewise polynomials, or follow from some.

    Without `weights`, the table holds the (m, 1) weights of the edges. With them it holds (n, d)
    features, whose cosines multiply the weights as in `families.similarity_corrected`. Any
    symmetric matrix is the "adjacency" of a graph with self-loops.
    """

    table: Piecewise
    edges: Int[Any, "2 m"]
    weights: Float[Any, "m"] | None
    n: int = static()
    kind: str = static("adjacency")
    regularization: float | None = static(None)
    negative: str = static("signed")

    def locate(self, t: Float[Array, "T"]) -> Place:
        return self.table.locate(t)

    def at(self, place: Place) -> Float[Array, "n n"]:
        rows, (first, second) = self.table.at(place), self.edges
        weights = treat_negatives(rows[:, 0], self.negative)
        if self.weights is not None:
            rows = unit_rows(rows)
            cosines = (rows[first] * rows[second]).sum(axis=1)
            weights = self.weights * treat_negatives(cosines, self.negative)
        upper = jnp.zeros((self.n, self.n), rows.dtype).at[first, second].set(weights)
        matrix = upper + upper.T - jnp.diag(upper.diagonal()) + 0 * place.unit
        if self.kind == "adjacency":
            return matrix
        diagonal, left, right = scalings(abs(matrix).sum(axis=1), self.kind, self.regularization)
        return jnp.diag(diagonal) - matrix * left[:, None] * right
