"""Sweeps whose output is too large for one array, or whose work is too large for one device."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, ArrayLike

from gfi import responses
from gfi._model import queries, query_signals
from gfi._model.model import Model
from gfi._model.query_signals import Signal
from gfi._util import validation

__all__ = ["low_pass_chunks", "low_pass_sharded"]

_CHUNK_BYTES = 2**27
_SPLIT, _COPIED = PartitionSpec("t"), PartitionSpec()


def low_pass_chunks(
    model: Model,
    t: ArrayLike,
    signal: ArrayLike,
    response: responses.Response,
    *,
    size: int | None = None,
    vertices: ArrayLike | Sequence[Any] | None = None,
    by_name: bool | None = None,
    mass: ArrayLike | None = None,
    varying: bool = False,
) -> Iterator[Array]:
    """`low_pass` for a batch `t`, `size` parameters at a time, from one compiled function.

    By default a chunk takes about 128 MiB. Joined along the first axis, they are the whole result.
    A signal or masses that change with t are read chunk by chunk, so they may be a `numpy.memmap`.
    """
    points, given = _batch(model, t, signal, mass, varying)
    rows = queries.chosen_rows(model, vertices, by_name)
    columns = given.values.shape[-1] if given.has_columns else 1
    changes = varying or np.ndim(given.mass) == 2  # then a chunk's input has all n rows
    row = columns * (model.n if rows is None or changes else rows.size)
    size = max(1, _CHUNK_BYTES // (8 * max(row, 1))) if size is None else size
    size = min(validation.integer("size", size, 1), len(points))
    if not varying:  # a copy, which later changes to the caller's array do not reach
        given = replace(given, values=validation.finite_signal(given.values))
    function = responses.as_function(response)

    def chunk(first: int) -> Array:
        index = _padded(first, size, len(points))
        part = validation.to_device(points[index]), given.along_t(index).checked()
        result = queries.filtered(model, *part, [function], rows=rows)
        return result if first + size <= len(points) else result[: len(points) - first]

    return map(chunk, range(0, len(points), size))


def low_pass_sharded(
    model: Model,
    t: ArrayLike,
    signal: ArrayLike,
    response: responses.Response,
    *,
    mesh: Mesh | None = None,
    mass: ArrayLike | None = None,
    varying: bool = False,
) -> Array:
    """`low_pass` with a batch `t` split over the devices of `mesh`, by default all of them.

    Each device holds a copy of the model, and its own part of a signal or of masses that change
    with t. Under `jax.distributed`, every process calls this with the same arguments. The result
    stays split if the devices divide the length of `t`.
    """
    points, given = _batch(model, t, signal, mass, varying)
    mesh = Mesh(np.array(jax.devices() if mesh is None else mesh.devices).ravel(), "t")
    count = len(points)
    index = _padded(0, count + -count % mesh.size, count)
    function, points = responses.as_function(response), points[index]
    given = jax.tree.map(np.asarray, given).along_t(index).checked()
    gains = None
    if not responses.is_traceable(function, model.k):  # NumPy's gains are found on the host first
        values = queries.eigenvalues(model, points)
        gains, function = np.asarray(responses.evaluate(function, values)[0]), responses.ideal()
    built_in = responses.is_built_in(function)

    def place(spec: PartitionSpec, arrays: Any) -> Any:
        def one(array: ArrayLike) -> Array:
            host, sharding = np.asarray(array), NamedSharding(mesh, spec)
            return jax.make_array_from_callback(host.shape, sharding, host.__getitem__)

        return jax.tree.map(one, arrays)

    with jax.set_mesh(mesh):  # in place of any that the caller has set
        arguments = (
            place(_SPLIT, (points, gains)),
            place(_COPIED, model),
            jax.tree.map(place, _layout(given), given),
        )
        if built_in:
            return _sharded_compiled(mesh, count, *arguments, place(_COPIED, function))
        own = jax.tree_util.Partial(function)
        return jax.jit(partial(_sharded, mesh, count, function=own))(*arguments)


def _sharded(
    mesh: Mesh, count: int, t: tuple, model: Model, signal: Signal, function: responses.Response
) -> Array:
    def local(part: tuple, model: Model, signal: Signal, function: responses.Response) -> Array:
        t, gains = part
        if gains is None:
            return queries.filtered(model, t, signal, [function])
        return queries.with_gains(model, t, signal, gains)

    specs = _SPLIT, _COPIED, _layout(signal), _COPIED
    run = jax.shard_map(local, mesh=mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False)
    return jnp.asarray(run(t, model, signal, function))[:count]


_sharded_compiled = jax.jit(_sharded, static_argnums=(0, 1))


def _layout(signal: Signal) -> Signal:
    """For each array of a signal, whether the devices split it or copy it."""
    mass = None if signal.mass is None else _SPLIT if signal.mass.ndim == 2 else _COPIED
    return replace(signal, values=_SPLIT if signal.varying else _COPIED, mass=mass)


def _batch(
    model: Model, t: ArrayLike, signal: Any, mass: Any, varying: bool
) -> tuple[np.ndarray, Signal]:
    points = np.asarray(queries.parameters(model, t))
    if not queries.batch_shape(model, points) or not points.size:
        raise ValueError(
            "t must be a 1-D array that is not empty, or (T, d) for a box. For one t, use low_pass."
        )
    return points, query_signals.arranged(model, t, points.shape[:1], signal, mass, varying)


def _padded(first: int, size: int, count: int) -> np.ndarray:
    """`size` indices from `first` on, in which the last of `count` items stands for any beyond."""
    return np.minimum(np.arange(first, first + size), count - 1)
