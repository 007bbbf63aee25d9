"""Sweeps whose output is too large for one array, or whose work is too large for one device."""

from collections.abc import Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, ArrayLike

from gfi import _checks, queries, responses
from gfi.model import Model

__all__ = ["low_pass_chunks", "low_pass_sharded"]

_CHUNK_BYTES = 2**27


def low_pass_chunks(
    model: Model,
    t: ArrayLike,
    signal: ArrayLike,
    response: responses.Response,
    *,
    size: int | None = None,
    vertices: ArrayLike | None = None,
) -> Iterator[Array]:
    """`low_pass` for a batch `t`, `size` parameters at a time, from one compiled function.

    By default a chunk takes about 128 MiB. Joined along the first axis, they are the whole result.
    """
    t, signal = _batch(model, t), queries.checked_signal(model, signal)
    row = signal.size // model.n * (model.n if vertices is None else np.size(vertices))
    size = max(1, _CHUNK_BYTES // (8 * max(row, 1))) if size is None else size
    size = min(_checks.integer("size", size, 1), len(t))

    def chunk(part: np.ndarray) -> Array:
        padded = _padded(part, size - len(part))
        result = queries.low_pass(model, padded, signal, response, vertices=vertices)
        return result if len(part) == size else result[: len(part)]

    return (chunk(t[first : first + size]) for first in range(0, len(t), size))


def low_pass_sharded(
    model: Model,
    t: ArrayLike,
    signal: ArrayLike,
    response: responses.Response,
    *,
    mesh: Mesh | None = None,
) -> Array:
    """`low_pass` with a batch `t` split over the devices of `mesh`, by default all of them.

    Each device holds a copy of the model. Under `jax.distributed`, every process calls this with
    the same arguments. The result stays split if the devices divide the length of `t`.
    """
    t, signal = _batch(model, t), queries.checked_signal(model, signal)
    mesh = Mesh(np.array(jax.devices() if mesh is None else mesh.devices).ravel(), "t")
    function, padded = responses.as_function(response), _padded(t, -len(t) % mesh.size)
    gains = None
    if not responses.is_traceable(function, model.k):  # NumPy's gains are found on the host first
        values = queries.eigenvalues(model, padded)
        gains, function = np.asarray(responses.evaluate(function, values)[0]), responses.ideal()
    built_in = responses.is_built_in(function)

    def place(spec: PartitionSpec, array: ArrayLike) -> Array:
        host = np.asarray(array)
        return jax.make_array_from_callback(host.shape, NamedSharding(mesh, spec), host.__getitem__)

    with jax.set_mesh(mesh):  # in place of any that the caller has set
        split = jax.tree.map(partial(place, PartitionSpec("t")), (padded, gains))
        copies = jax.tree.map(
            partial(place, PartitionSpec()), (model, signal, function if built_in else None)
        )
        if built_in:
            return _sharded_compiled(mesh, len(t), split, *copies)
        own = jax.tree_util.Partial(function)
        return jax.jit(lambda s, m, x: _sharded(mesh, len(t), s, m, x, own))(split, *copies[:2])


def _sharded(
    mesh: Mesh, count: int, t: tuple, model: Model, signal: Array, function: responses.Response
) -> Array:
    def local(part: tuple, model: Model, signal: Array, function: responses.Response) -> Array:
        t, gains = part
        if gains is None:
            return queries.low_pass(model, t, signal, function)
        return queries.with_gains(model, t, signal, gains)

    split, whole = PartitionSpec("t"), PartitionSpec()
    run = jax.shard_map(
        local, mesh=mesh, in_specs=(split, whole, whole, whole), out_specs=split, check_vma=False
    )
    return jnp.asarray(run(t, model, signal, function))[:count]


_sharded_compiled = jax.jit(_sharded, static_argnums=(0, 1))


def _batch(model: Model, t: ArrayLike) -> np.ndarray:
    checked = np.asarray(queries.parameters(model, t))
    if not queries.batch_shape(model, checked) or not checked.size:
        raise ValueError(
            "t must be a 1-D array that is not empty, or (T, d) for a box. For one t, use low_pass."
        )
    return checked


def _padded(t: np.ndarray, more: int) -> np.ndarray:
    return np.concatenate([t, np.repeat(t[-1:], more, axis=0)])
