"""The frames of a model, and the products with them.

A *frame* Q is an orthonormal reduced basis of r vectors on the n vertices. The fit divides the
range of t into F *subintervals*, and builds a frame for each, which nearly contains the lowest
eigenvectors on that subinterval. Q(t) is the frame of the subinterval that holds t.

A query *projects* its signals into the frame, by Q(t)ᵀ, works there with vectors of length r, and
*lifts* the results back to the vertices, by Q(t). It does so for T values of t and c signals.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from gfi._model.frame_product import frame_product
from gfi._numerics.chebyshev_series import piece_of
from gfi._util import validation
from gfi._util.types import AnyArray

# Several frames are stored without their zero rows if each is nonzero on less than this fraction of
# the vertices. That then saves more than the table of positions costs.
_MAX_SPARSE_FRACTION = 0.8


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Frames:
    """The frames of all subintervals, padded with zeros to one shape.

    A frame may be zero on many vertices, for example on those that have no edge during its
    subinterval. The other vertices are its *support*. If all supports are small, only their rows
    are stored, followed by a row of zeros that stands for every other vertex.

    Attributes:
        breaks: the ends of the subintervals. Frame f serves breaks[f] ≤ t < breaks[f + 1].
        vectors: the s stored rows of each frame.
        positions: the row of vertex v in frame f is vectors[f, positions[f, v]]. If this is None,
            all rows are stored, in the order of the vertices, and s = n.
    """

    breaks: Float[Any, "F+1"]
    vectors: Float[AnyArray, "F s r"]
    positions: Int[AnyArray, "F n"] | None = None

    @classmethod
    def of(
        cls, breaks: np.ndarray, frames: Sequence[tuple[np.ndarray, np.ndarray]], n: int
    ) -> "Frames":
        """Pack the frames that a fit has built, in NumPy.

        Args:
            breaks: the ends of the subintervals.
            frames: for each subinterval, the vertices of its frame's support, and the rows of the
                frame at those vertices.
            n: the number of vertices.
        """
        height, width = np.max([rows.shape for _, rows in frames], axis=0)
        is_sparse = len(frames) > 1 and height < _MAX_SPARSE_FRACTION * n
        num_rows = height + 1 if is_sparse else n
        vectors = validation.aligned_empty((len(frames), num_rows, width), float)
        positions = np.full((len(frames), n), height, np.int32)  # Row `height` is the row of zeros.
        for padded, position, (support, rows) in zip(vectors, positions, frames):
            position[support] = np.arange(len(support)) if is_sparse else support
            padded.fill(0)
            padded[position[support], : rows.shape[1]] = rows
        return cls(breaks, vectors, positions if is_sparse else None)

    @property
    def n(self) -> int:
        """The number of vertices."""
        return (self.vectors if self.positions is None else self.positions).shape[1]

    @property
    def size(self) -> int:
        """The number r of vectors in a frame."""
        return self.vectors.shape[2]

    @property
    def count(self) -> int:
        """The number F of frames."""
        return len(self.vectors)

    def index(self, t: AnyArray) -> Int[AnyArray, "T"]:
        """Find the index of the frame of each t.

        A model of several parameters has a single frame, whose breaks are the range of the first.
        """
        return piece_of(self.breaks, t if t.ndim == 1 else t[:, 0])

    def lift(self, t: AnyArray, coordinates: Float[Array, "T c r"], rows: Array | None) -> Array:
        """Compute Q(t) y for each of the c vectors y in `coordinates`, as a (T, c, n) array.

        If `rows` is given, only those vertices are computed, and the last axis has their length.
        """
        vectors, positions, index = self.vectors, self.positions, self.index(t)
        if rows is not None:
            # Cut the frames down to the chosen vertices, whose rows then need no `positions`. A
            # vertex that is out of range is sent one past the last row, where JAX fills in NaN.
            stored_rows = jnp.arange(self.n)[None] if positions is None else jnp.asarray(positions)
            stored_rows = stored_rows.at[:, rows].get(mode="fill", fill_value=vectors.shape[1])
            vectors, positions = jnp.take_along_axis(vectors, stored_rows[..., None], 1), None
        if self.count == 1:
            product = coordinates @ vectors[0].T
        else:
            product = frame_product(vectors, index, coordinates, into_frame=False)
        if positions is None:
            return product
        # The product has an entry for each stored row. Look up that of each of the n vertices.
        return jnp.take_along_axis(product, positions[index][:, None], 2, mode="promise_in_bounds")

    def project(self, t: AnyArray, signal: Float[Array, "*T c n"]) -> Float[Array, "T c r"]:
        """Compute Q(t)ᵀ x for each of the c signals x. Without an axis T, all t share them."""
        vectors, positions, index = self.vectors, self.positions, self.index(t)

        def to_stored_rows(frame: AnyArray, signal: Array) -> Array:
            """Reorder (c, n) signals to match the stored rows of the frame with this index."""
            if positions is None:
                return signal
            zeros = jnp.zeros((len(signal), vectors.shape[1]), signal.dtype)
            # The vertices outside the support all go to the row of zeros, where they do not count.
            return zeros.at[:, positions[frame]].add(signal)

        varying = signal.ndim == 3
        reorder = jax.vmap(to_stored_rows, in_axes=(0, 0 if varying else None))
        if varying and self.count == 1:
            return reorder(index, signal) @ vectors[0]
        # Project once for each t if the signals vary, or if there are fewer t than frames.
        if varying or (self.count > 1 and len(t) < self.count):
            return frame_product(vectors, index, reorder(index, signal), into_frame=True)
        # Shared signals need only one projection for each frame, however many t use that frame.
        return (reorder(jnp.arange(self.count), signal) @ vectors)[index]
