"""The eigenpairs of a model that was fitted at given points, stored point by point.

Other models store a reduced basis, the *frame*, and the small matrix H(t) of the operator in that
basis. Here `Eigenvectors` takes the place of the frame, and `Eigenvalues` that of H(t), which is
diagonal in the basis of the eigenvectors V(t). There are P points, n vertices and k eigenpairs, and
a query asks for T of the points.

In this file, the argument t is not the parameter itself. It is the index of a point as a float, or
NaN for a parameter that is none of the points (see `given_points.Points.position`). Multiplying by
0 is used to carry such a NaN into every entry of a result.
"""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gfi._model.frames import Frames
from gfi._numerics.linalg import Eigensystem
from gfi._util.types import AnyArray
from gfi._util.validation import static_field


def _point_indices(t: Float[Array, "T"]) -> Int[Array, "T"]:
    """Convert t to integer indices. A NaN becomes 0, so that it can be looked up too."""
    return jnp.nan_to_num(t).astype(jnp.int32)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Eigenvalues:
    """The eigenvalues at each point, with NaN for any that the fit did not find.

    Attributes:
        values: the lowest k eigenvalues, ascending.
        gaps: the distance from eigenvalue k to eigenvalue k + 1.
    """

    values: Float[AnyArray, "P k"]
    gaps: Float[AnyArray, "P"]

    def eigensystems(self, t: Float[Array, "T"]) -> Eigensystem:
        """Look up the eigenpairs of the diagonal H at each t.

        Its eigenvectors are the identity, and its off-diagonal part, the `coupling`, is zero.
        """
        values = jnp.asarray(self.values).at[_point_indices(t)].get(mode="clip") + 0 * t[:, None]
        k = values.shape[1]
        zeros = jnp.broadcast_to(0 * values[:, None], (len(values), k, k))
        return Eigensystem(values, vectors=zeros + jnp.eye(k, dtype=values.dtype), coupling=zeros)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Eigenvectors:
    """The n × k matrix V of the eigenvectors at each point, in one of two forms.

    A point that was solved has *stored rows*: the rows of V that are not negligible. Those of all
    points are concatenated, as the entries of a CSR matrix are.

    The fit may also have interpolated between the points. Such a point p has no stored rows. Its V
    is Q · coordinates[p], for an orthonormal basis Q, a *frame*, that many points share.

    The class has the same `n`, `size`, `count`, `lift` and `project` as `Frames`, so that a query
    can use V as the frame of its point.

    Attributes:
        starts: the stored rows of point p are those from starts[p] to starts[p + 1] − 1.
        rows: the vertex that each stored row belongs to.
        vectors: the stored rows.
        shared: the shared frames, of r columns each, or None if no point was interpolated.
        owners: for each point, the index of its shared frame. `Frames` chooses a frame by a value
            of t, and `shared` is set up so that this index serves as that value.
        coordinates: for each point, its eigenvectors in that frame. They are zero at a point that
            was solved. Without shared frames, r is 0.
        n: the number of vertices.
        height: the largest number of stored rows of any one point.
    """

    starts: Int[AnyArray, "P+1"]
    rows: Int[AnyArray, "s"]
    vectors: Float[AnyArray, "s k"]
    shared: Frames | None
    owners: Int[AnyArray, "P"]
    coordinates: Float[AnyArray, "P r k"]
    n: int = static_field()
    height: int = static_field()

    @property
    def size(self) -> int:
        """The number of vectors in a shared frame, or k if there are no shared frames."""
        return self.shared.size if self.shared else self.vectors.shape[1]

    @property
    def count(self) -> int:
        """The number of shared frames, or the number of points if there are no shared frames."""
        return self.shared.count if self.shared else len(self.starts) - 1

    def lift(self, t: Array, modes: Float[Array, "T c k"], rows: Array | None) -> Array:
        """Compute V(t) y for each of the c vectors y in `modes`, as a (T, c, n) array.

        If `rows` is given, the last axis holds only those vertices.
        """

        def lift_stored(vertices: AnyArray, vectors: AnyArray, modes: Array) -> Array:
            # A NaN in `modes` must also reach the vertices that have no stored row.
            zeros = jnp.broadcast_to(0 * modes[:, :1], (len(modes), self.n))
            result = zeros.at[:, vertices].add((vectors @ modes.T).T, mode="drop")
            return result if rows is None else result.at[:, rows].get(mode="fill")

        index = _point_indices(t)
        if self.shared is None:
            return self._map_stored_rows(lift_stored, index, modes)
        result = self.shared.lift(self.owners[index], modes @ self.coordinates[index].mT, rows)
        if self.height > 0:  # For each point, one of the two forms gives zero.
            result += self._map_stored_rows(lift_stored, index, modes)
        return result

    def project(self, t: Array, signal: Float[Array, "*T c n"]) -> Float[Array, "T c k"]:
        """Compute V(t)ᵀ x for each of the c signals x. Without an axis T, all t share them."""

        def project_stored(vertices: AnyArray, vectors: AnyArray, signal: Array = signal) -> Array:
            return signal.at[:, vertices].get(mode="fill", fill_value=0) @ vectors

        index = _point_indices(t)
        # Signals that vary with t join the loop. Shared ones are the default of `project_stored`.
        varying = [signal] if signal.ndim == 3 else []
        if self.shared is None:
            return self._map_stored_rows(project_stored, index, *varying)
        result = self.shared.project(self.owners[index], signal) @ self.coordinates[index]
        if self.height > 0:
            result += self._map_stored_rows(project_stored, index, *varying)
        return result

    def _map_stored_rows(
        self, function: Callable[..., Array], indices: Int[Array, "T"], *batches: Array
    ) -> Array:
        """Call `function(vertices, vectors, *items)` for each point, and stack the results.

        `vertices` and `vectors` are the point's `_stored_rows`, and `items` holds its entry of each
        array in `batches`.
        """

        def apply_to_point(index: Array, *items: Array) -> Array:
            def with_stored_rows() -> Array:
                return function(*self._stored_rows(index), *items)

            def without_rows() -> Array:
                return function(self.rows[:0], self.vectors[:0], *items)

            if self.shared is None:
                return with_stored_rows()
            # With shared frames, few points have stored rows, so the others skip that work.
            has_rows = self.starts[index] < self.starts[index + 1]
            return jax.lax.cond(has_rows, with_stored_rows, without_rows)

        return jax.lax.map(lambda arguments: apply_to_point(*arguments), (indices, *batches))

    def _stored_rows(self, index: Int[Array, ""]) -> tuple[Int[Array, "h"], Float[Array, "h k"]]:
        """The vertices and the values of the stored rows of one point, padded to `height` rows.

        JAX needs slices of a fixed length, so the slice may include rows of other points. Those get
        the vertex n, which is out of range, so that `lift` and `project` ignore them.
        """
        first = jnp.minimum(self.starts[index], len(self.rows) - self.height)
        vertices = jax.lax.dynamic_slice_in_dim(self.rows, first, self.height)
        vectors = jax.lax.dynamic_slice_in_dim(self.vectors, first, self.height)
        positions = first + jnp.arange(self.height, dtype=first.dtype)
        is_of_point = (self.starts[index] <= positions) & (positions < self.starts[index + 1])
        return jnp.where(is_of_point, vertices, self.n), vectors
