"""A batched matrix product in which each item of the batch chooses one of a few large matrices.

A model has F orthonormal bases Q_f, its *frames*, each of shape n × r. A query for T values of t
multiplies the vectors of each t by the frame that t belongs to (see `frames.Frames`).

JAX has no efficient operation for that. `vmap` would copy the chosen frame for each t, and on the
CPU, `jax.lax.ragged_dot` multiplies every item by every matrix. So the product is a new JAX
primitive, and this file gives it the rules that `jit`, `grad` and `vmap` need. The derivatives are
simple, because the product is linear both in the frames and in the vectors.
"""

import jax
import jax.numpy as jnp
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float, Int

from gfi._numerics import linalg
from gfi._util.types import AnyArray

_BLOCK_SIZE = 64  # One matrix product handles up to this many values of t. It is a rule of thumb.

_primitive = Primitive("frame_product")


def frame_product(
    frames: Float[AnyArray, "F n r"], index: Int[AnyArray, "T"], x: Array, *, into_frame: bool
) -> Array:
    """Multiply the c vectors of each item i by the frame Q = frames[index[i]], or its transpose.

    Args:
        frames: all frames.
        index: the frame of each item.
        x: the vectors as rows, of shape (T, c, n) if `into_frame`, and (T, c, r) otherwise.
        into_frame: whether to compute x[i] Q, of shape (c, r), or else x[i] Qᵀ, of shape (c, n).
    """
    dtype = jnp.result_type(frames, x)
    return _primitive.bind(frames.astype(dtype), index, x.astype(dtype), into_frame=into_frame)


def _result_shape(
    frames_shape: tuple[int, ...], x_shape: tuple[int, ...], into_frame: bool
) -> tuple[int, ...]:
    _, n, r = frames_shape
    return (*x_shape[:2], r if into_frame else n)


@linalg.highest_precision
def _multiply(frames: Array, index: Int[Array, "T"], x: Array, *, into_frame: bool) -> Array:
    """Compute the product in a loop, for one block of items with a common frame at a time."""
    count, block_size = len(index), min(len(index), _BLOCK_SIZE)
    result = jnp.zeros(_result_shape(frames.shape, x.shape, into_frame), x.dtype)
    if count == 0:
        return result
    order = jnp.argsort(index)

    def multiply_block(state: tuple[Array, Array]) -> tuple[Array, Array]:
        # Take the next items in the order of their frames, and use the frame of the first one.
        num_done, result = state
        positions = num_done + jnp.arange(block_size)
        items = order[jnp.minimum(positions, count - 1)]
        has_this_frame = (index[items] == index[items[0]]) & (positions < count)
        frame = frames[index[items[0]]]
        product = x[items] @ (frame if into_frame else frame.T)
        # A block has a fixed size, so it may include items of later frames. Their products are
        # sent to an index that is out of range, which drops them. A later block computes them anew.
        targets = jnp.where(has_this_frame, items, count)
        return num_done + has_this_frame.sum(), result.at[targets].set(product, mode="drop")

    start = jnp.zeros((), int), result  # The state is (the number of items done, the result).
    _, result = jax.lax.while_loop(lambda state: state[0] < count, multiply_block, start)
    return result


def _abstract_eval(
    frames: ShapedArray, index: ShapedArray, x: ShapedArray, *, into_frame: bool
) -> ShapedArray:
    """Tell JAX the shape and the dtype of the product."""
    return x.update(shape=_result_shape(frames.shape, x.shape, into_frame))


def _jvp_in_frames(
    tangent: Array, frames: Array, index: Array, x: Array, *, into_frame: bool
) -> Array:
    return _primitive.bind(tangent, index, x, into_frame=into_frame)


def _jvp_in_x(tangent: Array, frames: Array, index: Array, x: Array, *, into_frame: bool) -> Array:
    return _primitive.bind(frames, index, tangent, into_frame=into_frame)


@linalg.highest_precision
def _transpose_rule(
    cotangent: Array, frames: Array, index: Array, x: Array, *, into_frame: bool
) -> tuple[Array | None, None, Array | None]:
    """The rule for reverse-mode derivatives, which returns a cotangent for each argument.

    JAX asks for that of either `x` or `frames`, by passing a placeholder for that argument. The
    placeholder has no values, but its `aval` has the shape.
    """
    cotangent = ad.instantiate_zeros(cotangent)
    if ad.is_undefined_primal(x):
        return None, None, _primitive.bind(frames, index, cotangent, into_frame=not into_frame)
    # The cotangent of a frame is a sum of outer products, over the items that use that frame.
    on_vertices, in_frame = (x, cotangent) if into_frame else (cotangent, x)
    uses_frame = jax.nn.one_hot(index, frames.aval.shape[0], dtype=x.dtype)
    return jnp.einsum("tf,tcn,tcr->fnr", uses_frame, on_vertices, in_frame), None, None


def _batch_rule(arguments: tuple, axes: tuple, *, into_frame: bool) -> tuple[Array, int]:
    """The rule for `vmap`, which turns a batch of B products into one product with B · T items.

    `axes` holds the batch axis of each argument, or None where it has none. The rule returns the
    result and the position of its batch axis.
    """
    frames, index, x = arguments
    frames_axis, index_axis, x_axis = axes
    size = next(array.shape[axis] for array, axis in zip(arguments, axes) if axis is not None)
    index = batching.bdim_at_front(index, index_axis, size)
    x = batching.bdim_at_front(x, x_axis, size)
    if frames_axis is not None:
        # Join the B lists of F frames into one, and shift the indices to match.
        frames = jnp.moveaxis(frames, frames_axis, 0)
        index = index + frames.shape[1] * jnp.arange(size)[:, None]
        frames = jax.lax.collapse(frames, 0, 2)
    items = jax.lax.collapse(x, 0, 2)
    result = _primitive.bind(frames, index.ravel(), items, into_frame=into_frame)
    return result.reshape(*x.shape[:3], result.shape[-1]), 0


_primitive.def_impl(jax.jit(_multiply, static_argnames="into_frame"))
_primitive.def_abstract_eval(_abstract_eval)
mlir.register_lowering(_primitive, mlir.lower_fun(_multiply, multiple_results=False))
ad.defjvp(_primitive, _jvp_in_frames, None, _jvp_in_x)  # The integer index has no derivative.
ad.primitive_transposes[_primitive] = _transpose_rule
batching.primitive_batchers[_primitive] = _batch_rule
