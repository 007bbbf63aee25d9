"""The frames of a model, and products with them in which each t meets its own frame only.

`vmap` would turn an indexed frame into a copy for each t, and `ragged_dot` multiplies every row by
every matrix on the CPU. So the product is a linear primitive, with its own rule for batches.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float, Int

from gfi._numerics import linalg
from gfi._numerics.chebyshev_series import index_of
from gfi._util import validation

_BLOCK = 64  # rows in one matrix product
_SPARSE = 0.8  # of n: frames on fewer vertices save more than the table of positions costs


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Frames:
    """The frame Q of each subinterval [breaks[f], breaks[f + 1]), padded with zeros to one shape.

    With `positions`, a frame holds only the vertices on which it is not zero: vertex v is its row
    positions[f, v], and the absent ones share a row of zeros.
    """

    breaks: Float[Any, "F+1"]
    vectors: Float[Any, "F s r"]
    positions: Int[Any, "F n"] | None = None

    @classmethod
    def of(
        cls, breaks: np.ndarray, frames: Sequence[tuple[np.ndarray, np.ndarray]], n: int
    ) -> "Frames":
        """From the support of each frame, and its rows there."""
        height, width = np.max([rows.shape for _, rows in frames], axis=0)
        sparse = len(frames) > 1 and height < _SPARSE * n
        vectors = validation.aligned_empty((len(frames), height + 1 if sparse else n, width), float)
        positions = np.full((len(frames), n), height, np.int32)
        for padded, position, (support, rows) in zip(vectors, positions, frames):
            position[support] = np.arange(len(support)) if sparse else support
            padded.fill(0)
            padded[position[support], : rows.shape[1]] = rows
        return cls(breaks, vectors, positions if sparse else None)

    @property
    def n(self) -> int:
        return (self.vectors if self.positions is None else self.positions).shape[1]

    @property
    def size(self) -> int:
        """The number of vectors in a frame."""
        return self.vectors.shape[2]

    @property
    def count(self) -> int:
        return len(self.vectors)

    def index(self, t: Array) -> Array:
        """The subinterval of each t. A box has one frame, whose breaks are those of its first side."""
        return index_of(self.breaks, t if t.ndim == 1 else t[:, 0])

    def lift(self, t: Array, small: Float[Array, "T c r"], rows: Array | None) -> Array:
        """These `rows` of Q(t) times each of the c vectors, as (T, c, rows)."""
        vectors, positions, index = self.vectors, self.positions, self.index(t)
        if rows is not None:
            places = jnp.arange(self.n)[None] if positions is None else positions
            places = places.at[:, rows].get(mode="fill", fill_value=vectors.shape[1])
            vectors, positions = jnp.take_along_axis(vectors, places[..., None], 1), None
        product = small @ vectors[0].T if len(vectors) == 1 else _own(vectors, index, small, False)
        if positions is None:
            return product
        return jnp.take_along_axis(product, positions[index][:, None], 2, mode="promise_in_bounds")

    def project(self, t: Array, signal: Float[Array, "*T c n"]) -> Float[Array, "T c r"]:
        """Q(t)ᵀ times each of the c signals, which all t share unless they have an axis T."""
        vectors, positions, index = self.vectors, self.positions, self.index(t)

        def on_support(frame: Array, signal: Array) -> Array:
            if positions is None:
                return signal
            zeros = jnp.zeros((len(signal), vectors.shape[1]), signal.dtype)
            return zeros.at[:, positions[frame]].add(signal)

        varying = signal.ndim == 3
        on_supports = jax.vmap(on_support, (0, 0 if varying else None))
        if varying and len(vectors) == 1:
            return on_supports(index, signal) @ vectors[0]
        if varying or len(t) < len(vectors) > 1:
            return _own(vectors, index, on_supports(index, signal), True)
        return (on_supports(jnp.arange(len(vectors)), signal) @ vectors)[index]


def _own(vectors: Array, index: Array, x: Array, down: bool) -> Array:
    dtype = jnp.result_type(vectors, x)
    return _product.bind(vectors.astype(dtype), index, x.astype(dtype), down=down)


@linalg.precise
def _multiply(vectors: Array, index: Int[Array, "T"], x: Array, *, down: bool) -> Array:
    """x[t] Q[index[t]] if `down`, and else x[t] Q[index[t]]ᵀ, by blocks that share their frame."""
    count, size = len(index), min(len(index), _BLOCK)
    result = jnp.zeros((*x.shape[:2], vectors.shape[1 + down]), x.dtype)
    order = jnp.argsort(index)

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        done, result = state
        places = done + jnp.arange(size)
        rows = order[jnp.minimum(places, count - 1)]
        mine = (index[rows] == index[rows[0]]) & (places < count)
        frame = vectors[index[rows[0]]]
        product = x[rows] @ (frame if down else frame.T)
        return done + mine.sum(), result.at[jnp.where(mine, rows, count)].set(product, mode="drop")

    start = jnp.zeros((), int), result
    return jax.lax.while_loop(lambda state: state[0] < count, step, start)[1] if count else result


def _shape(vectors: Any, index: Any, x: Any, *, down: bool) -> Any:
    return x.update(shape=(*x.shape[:2], vectors.shape[1 + down]))


@linalg.precise
def _transpose(cotangent: Any, vectors: Any, index: Array, x: Any, *, down: bool) -> tuple:
    cotangent = ad.instantiate_zeros(cotangent)
    if ad.is_undefined_primal(x):
        return None, None, _product.bind(vectors, index, cotangent, down=not down)
    tall, small = (x, cotangent) if down else (cotangent, x)
    owners = jax.nn.one_hot(index, vectors.aval.shape[0], dtype=x.dtype)
    return jnp.einsum("tf,tcn,tcr->fnr", owners, tall, small), None, None


def _batch(arguments: tuple, axes: tuple, *, down: bool) -> tuple[Array, int]:
    """Fold the batch into the axis of t, and into that of the frames if they are batched."""
    size = next(each.shape[axis] for each, axis in zip(arguments, axes) if axis is not None)
    vectors = arguments[0]
    index, x = (batching.bdim_at_front(arguments[i], axes[i], size) for i in (1, 2))
    if axes[0] is not None:
        vectors = jnp.moveaxis(vectors, axes[0], 0)
        index = index + vectors.shape[1] * jnp.arange(size)[:, None]
        vectors = jax.lax.collapse(vectors, 0, 2)
    result = _product.bind(vectors, index.ravel(), jax.lax.collapse(x, 0, 2), down=down)
    return result.reshape(*x.shape[:3], result.shape[-1]), 0


_product = Primitive("frame_product")
_product.def_impl(jax.jit(_multiply, static_argnames="down"))
_product.def_abstract_eval(_shape)
mlir.register_lowering(_product, mlir.lower_fun(_multiply, multiple_results=False))
ad.defjvp(
    _product,
    lambda change, _, index, x, down: _product.bind(change, index, x, down=down),
    None,
    lambda change, vectors, index, _, down: _product.bind(vectors, index, change, down=down),
)
ad.primitive_transposes[_product] = _transpose
batching.primitive_batchers[_product] = _batch
