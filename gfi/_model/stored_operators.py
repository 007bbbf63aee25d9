"""The operator of a model that stores a small graph itself, and no reduced basis.

For a small graph and few queries, interpolating the eigenvectors does not pay. The fit then stores
the weights of the edges as functions of t. Each query builds the dense n × n matrix S(t) from them,
and solves its eigenproblem.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gfi._numerics.chebyshev_series import Piecewise, Place
from gfi._operators.edge_sets import laplacian_scalings
from gfi._operators.weight_formulas import treat_negatives, unit_rows
from gfi._util.types import AnyArray
from gfi._util.validation import static_field


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StoredGraph:
    """The adjacency matrix or a Laplacian of a graph with m fixed edges, whose weights depend on t.

    Any symmetric matrix can be stored in this way, as the adjacency matrix of a graph with
    self-loops. It is evaluated in two steps. `locate` finds the *place* of each t, which is its
    piece of the polynomial and its coordinate `unit` within that piece. `at` builds the matrix.

    Attributes:
        table: a piecewise polynomial in t. If `weights` is None, its values are the (m, 1) weights
            of the edges. Otherwise they are (n, d) features of the vertices.
        edges: the two vertices of each edge. An edge is listed in one direction only.
        weights: None, or a fixed weight for each edge. That weight is multiplied by the cosine
            between the features of the edge's vertices, as in `gfi.families.similarity_corrected`.
        n: the number of vertices.
        kind: "adjacency", or the kind of Laplacian.
        regularization: the number that the regularized Laplacian adds to each degree.
        negative: what becomes of a negative weight from the table, or a negative cosine. It stays
            ("signed"), loses its sign ("absolute"), or otherwise becomes 0.
    """

    table: Piecewise
    edges: Int[AnyArray, "2 m"]
    weights: Float[AnyArray, "m"] | None
    n: int = static_field()
    kind: str = static_field("adjacency")
    regularization: float | None = static_field(None)
    negative: str = static_field("signed")

    def locate(self, t: Float[Array, "T"]) -> Place:
        """Find each t in the pieces of the table."""
        return self.table.locate(t)

    def at(self, place: Place) -> Float[Array, "n n"]:
        """Build the dense matrix S(t) at one place, which is one entry of what `locate` returns."""
        values = self.table.at(place)
        first, second = self.edges
        weights: AnyArray
        if self.weights is None:
            weights = treat_negatives(values[:, 0], self.negative)
        else:
            features = unit_rows(values)
            cosines = (features[first] * features[second]).sum(axis=1)
            weights = self.weights * treat_negatives(cosines, self.negative)
        # A self-loop is in both `one_way` and its transpose, so one copy is subtracted below.
        one_way = jnp.zeros((self.n, self.n), values.dtype).at[first, second].set(weights)
        # The last term makes the whole matrix NaN for a t outside the interval, which is NaN here.
        adjacency = one_way + one_way.T - jnp.diag(one_way.diagonal()) + 0 * place.unit
        if self.kind == "adjacency":
            return adjacency
        degrees = abs(adjacency).sum(axis=1)
        # Each kind of Laplacian is diag(diagonal) − diag(left) W diag(right), for the adjacency W.
        diagonal, left, right = laplacian_scalings(degrees, self.kind, self.regularization)
        return jnp.diag(diagonal) - adjacency * left[:, None] * right
