"""The eigenpairs of a model that was fitted at given points.

Here t is the index of a point as a float, and NaN for a parameter that is none of them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from gfi._model.frames import Frames
from gfi._numerics.linalg import Eigensystem
from gfi._util.validation import static


def _index(t: Float[Array, "T"]) -> Int[Array, "T"]:
    return jnp.nan_to_num(t).astype(jnp.int32)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Eigenvalues:
    """The lowest k eigenvalues at each point, and the gap after them. NaN where none is known."""

    values: Float[Any, "P k"]
    gaps: Float[Any, "P"]

    def eigensystems(self, t: Float[Array, "T"]) -> Eigensystem:
        """In the basis of its own eigenvectors, each operator is diagonal."""
        values = self.values.at[_index(t)].get(mode="clip") + 0 * t[:, None]
        zeros = jnp.broadcast_to(0 * values[:, None], (*values.shape, values.shape[1]))
        return Eigensystem(values, zeros + jnp.eye(values.shape[1], dtype=values.dtype), zeros)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Eigenvectors:
    """The k eigenvectors at each point, on the vertices where they are not zero.

    Point p has the entries `vectors[starts[p] : starts[p + 1]]`, at most `height` of them, on the
    vertices in the same part of `rows`. A point that was answered by a fit over an interval has
    none. Its eigenvectors are `coordinates[p]` in frame number `owners[p]` of the `shared` frames.
    There are P points and s entries in all, and a frame has r columns, or 0 if there are none.
    """

    starts: Int[Any, "P+1"]
    rows: Int[Any, "s"]
    vectors: Float[Any, "s k"]
    shared: Frames | None
    owners: Int[Any, "P"]
    coordinates: Float[Any, "P r k"]
    n: int = static()
    height: int = static()

    @property
    def size(self) -> int:
        return self.shared.size if self.shared else self.vectors.shape[1]

    @property
    def count(self) -> int:
        return self.shared.count if self.shared else len(self.starts) - 1

    def lift(self, t: Array, small: Float[Array, "T c k"], rows: Array | None) -> Array:
        """These `rows` of V(t) times each of the c vectors, as (T, c, rows)."""

        def own(vertices: Array, vectors: Array, small: Array) -> Array:
            # A NaN must reach the vertices without an entry too.
            zeros = jnp.broadcast_to(0 * small[:, :1], (len(small), self.n))
            result = zeros.at[:, vertices].add((vectors @ small.T).T, mode="drop")
            return result if rows is None else result.at[:, rows].get(mode="fill")

        index = _index(t)
        if self.shared is None:
            return self._each(own, index, small)
        result = self.shared.lift(self.owners[index], small @ self.coordinates[index].mT, rows)
        return result + self._each(own, index, small) if self.height else result

    def project(self, t: Array, signal: Float[Array, "*T c n"]) -> Float[Array, "T c k"]:
        """V(t)ᵀ times each of the c signals, which all t share unless they have an axis T."""

        def own(vertices: Array, vectors: Array, signal: Array = signal) -> Array:
            return signal.at[:, vertices].get(mode="fill", fill_value=0) @ vectors

        index, batches = _index(t), [signal] if signal.ndim == 3 else []
        if self.shared is None:
            return self._each(own, index, *batches)
        result = self.shared.project(self.owners[index], signal) @ self.coordinates[index]
        return result + self._each(own, index, *batches) if self.height else result

    def _each(self, function: Callable[..., Array], index: Array, *batches: Array) -> Array:
        """`function(vertices, vectors, …)` for the entries of each point, in a loop."""

        def one(index: Array, *more: Array) -> Array:
            def stored() -> Array:
                return function(*self._entries(index), *more)

            if self.shared is None:
                return stored()
            # With shared frames, few points have any entries.
            is_stored = self.starts[index] < self.starts[index + 1]
            return jax.lax.cond(
                is_stored, stored, lambda: function(self.rows[:0], self.vectors[:0], *more)
            )

        return jax.lax.map(lambda each: one(*each), (index, *batches))

    def _entries(self, index: Array) -> tuple[Int[Array, "h"], Float[Array, "h k"]]:
        """`height` entries that include this point's. Those of other points get the vertex n."""
        first = jnp.minimum(self.starts[index], len(self.rows) - self.height)
        rows, vectors = (
            jax.lax.dynamic_slice_in_dim(each, first, self.height)
            for each in (self.rows, self.vectors)
        )
        places = first + jnp.arange(self.height, dtype=first.dtype)
        is_own = (self.starts[index] <= places) & (places < self.starts[index + 1])
        return jnp.where(is_own, rows, self.n), vectors
