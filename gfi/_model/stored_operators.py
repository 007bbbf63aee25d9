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
    piece of the polynomial and its coordinate `unit`, from −1 at the start of that piece to 1 at
    its end. `at` builds the matrix.

    In a saved model, this class is called `WholeGraph`, and its fields have the names below.

    Attributes:
        table: a piecewise polynomial in t. If the field `weights` is None, its value at t is the
            (m, 1) array of edge weights. Otherwise it is an (n, d) array of vertex features.
        edges: the two vertices of each edge. An edge is listed in one direction only.
        weights: None, or a factor for each edge that does not depend on t. The edge's weight at t
            is this factor times the cosine between the features of its two vertices, as in
            `gfi.families.similarity_corrected`.
        n: the number of vertices.
        kind: "adjacency", or the kind of Laplacian.
        regularization: the number that the regularized Laplacian adds to each degree.
        negative: what becomes of a negative weight from the table, or a negative cosine. It stays
            ("signed"), loses its sign ("absolute"), or becomes 0 ("clamp").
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
        weights_at_t: AnyArray
        if self.weights is None:
            weights_at_t = treat_negatives(values[:, 0], self.negative)
        else:
            features = unit_rows(values)
            cosines = (features[first] * features[second]).sum(axis=1)
            weights_at_t = self.weights * treat_negatives(cosines, self.negative)
        # A self-loop is in both `one_way` and its transpose, so one copy is subtracted below.
        one_way = jnp.zeros((self.n, self.n), values.dtype).at[first, second].set(weights_at_t)
        # A query replaces a t outside the interval by NaN, so that `place.unit` is NaN too. Adding
        # 0 * place.unit then makes every entry NaN, and otherwise changes nothing.
        adjacency = one_way + one_way.T - jnp.diag(one_way.diagonal()) + 0 * place.unit
        if self.kind == "adjacency":
            return adjacency
        degrees = abs(adjacency).sum(axis=1)
        # Each kind of Laplacian is diag(diagonal) − diag(left) W diag(right), for the adjacency W.
        diagonal, left, right = laplacian_scalings(degrees, self.kind, self.regularization)
        return jnp.diag(diagonal) - adjacency * left[:, None] * right
