"""Two versions of `gfi.low_pass` for a very long batch of t, which is called a *sweep*.

`low_pass_chunks` is for a result that is too large for one array, and `low_pass_sharded` for work
that is too large for one device. Both divide t into parts of equal length, and filter each part
with the functions in `filtering`. They pad the last part with copies of the last t, so that one
compiled function serves all parts.

A `Signal` bundles the values of the signal with the masses of the vertices. Either may have a row
for each t, and is then divided along with t. The *gains* are the values h(Λ) of the response h at
the model's k eigenvalues Λ.
"""

from __future__ import annotations  # so that help() shows the short names of the types

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, ArrayLike

from gfi import responses
from gfi._model import filtering, queries, query_arguments, query_signals
from gfi._model.model import Model
from gfi._model.query_signals import Signal
from gfi._util import validation
from gfi._util.types import SignalLike, Times, VertexSelection

__all__ = ["low_pass_chunks", "low_pass_sharded"]

_Pytree = TypeVar("_Pytree")

_DEFAULT_CHUNK_BYTES = 2**27  # 128 MiB, a rule of thumb
_BYTES_PER_NUMBER = 8  # The default size of a chunk assumes float64.

# An array is either split over the devices along its first axis, or copied to each of them.
_SPLIT, _COPIED = PartitionSpec("t"), PartitionSpec()


def low_pass_chunks(
    model: Model,
    t: Times,
    signal: SignalLike,
    response: responses.Response,
    *,
    size: int | None = None,
    vertices: VertexSelection | None = None,
    by_name: bool | None = None,
    mass: SignalLike | None = None,
    varying: bool = False,
) -> Iterator[Array]:
    """Filter a signal at many values of t, and return the result one chunk at a time.

    Use this where the result of `gfi.low_pass` would not fit in memory. Joined along their first
    axis, the chunks are that result. Each is computed only when the iterator reaches it, and all
    share one compiled function. A signal or masses that change with t are read chunk by chunk too,
    so they may be a `numpy.memmap`. JAX must not trace t.

    Args:
        model: a fitted model.
        t: a 1-D array of T numbers or dates, or a (T, d) array for a model of d parameters.
        signal: a value for each of the n vertices, of shape (n,), or (n, c) for c signals. A
            mapping or a pandas object is matched to `model.vertices` by its labels.
        response: the coefficients h₀, h₁, … of a polynomial, a function of the k eigenvalues, or a
            PyGSP filter.
        size: the number of values of t in a chunk. By default, a chunk takes about 128 MiB in
            float64.
        vertices: a 1-D array of row numbers or names. The result is computed only at those
            vertices. By default it is computed at all of them.
        by_name: whether integers in `vertices` are names or row numbers, as for `gfi.low_pass`.
        mass: the diagonal of a mass matrix, (n,) or (T, n), as for `gfi.low_pass`.
        varying: whether the signal has a first axis T with a row for each t, as for `gfi.low_pass`.

    Returns:
        An iterator over arrays of shape (size, n) or (size, n, c), in the order of t. The last one
        may be shorter. With `vertices`, their number takes the place of n.

    Raises:
        TypeError: if `size` is not an integer, if JAX traces t, and for the causes that
            `gfi.low_pass` lists.
        ValueError: if t is a single value or is empty, if `size` is below 1, and for the causes
            that `gfi.low_pass` lists. A wrong value in the masses or in a varying signal is only
            noticed when the iterator reaches its chunk.

    Warns:
        UserWarning: if integers in `vertices` or a pandas index are ambiguous, as in
            `gfi.low_pass`.

    Example:
        >>> import gfi
        >>> import numpy as np
        >>> path = gfi.families.weighted_edges([[0, 1], [1, 2]], lambda t: [t, t])
        >>> t = [1.0, 2.0, 3.0]
        >>> model = gfi.fit(path, k=2, at=t)
        >>> for chunk in gfi.low_pass_chunks(model, t, [1, 5, 9], [1, -0.25], size=2):
        ...     print(np.asarray(chunk).round(3))
        [[2. 5. 8.]
         [3. 5. 7.]]
        [[4. 5. 6.]]
    """
    batch, full_signal = _arrange_sweep(model, t, signal, mass=mass, varying=varying)
    rows = query_arguments.selected_rows(model, vertices, by_name)
    count = len(batch)
    if size is None:
        size = _default_chunk_size(full_signal, model.n, rows)
    size = min(validation.as_integer("size", size, low=1), count)
    if not varying:
        # This also copies the signal, so that later changes to the caller's array have no effect.
        full_signal = replace(full_signal, values=validation.as_finite_signal(full_signal.values))
    function = responses.as_function(response)

    def filter_chunk(first: int) -> Array:
        indices = _padded_indices(first, size, count)
        chunk_t = validation.to_device(batch[indices])
        chunk_signal = full_signal.select_t(indices).check_values()
        result = filtering.filter_signal(model, chunk_t, chunk_signal, [function], rows=rows)
        return result if first + size <= count else result[: count - first]

    return map(filter_chunk, range(0, count, size))


def _default_chunk_size(signal: Signal, n: int, rows: Array | None) -> int:
    """The number of t for which a chunk's largest array takes about `_DEFAULT_CHUNK_BYTES`."""
    num_signals = signal.values.shape[-1] if signal.has_columns else 1
    # Input that varies with t has all n vertices, even if the result has only some `rows`.
    input_varies = signal.varying or signal.has_varying_mass
    num_vertices = n if rows is None or input_varies else rows.size
    bytes_per_t = _BYTES_PER_NUMBER * max(num_signals * num_vertices, 1)
    return max(1, _DEFAULT_CHUNK_BYTES // bytes_per_t)


def low_pass_sharded(
    model: Model,
    t: Times,
    signal: SignalLike,
    response: responses.Response,
    *,
    mesh: Mesh | None = None,
    mass: SignalLike | None = None,
    varying: bool = False,
) -> Array:
    """Filter a signal at many values of t, with t split over several devices.

    The result is that of `gfi.low_pass`. Each device holds a copy of the model, and its own part of
    a signal or of masses that change with t. Under `jax.distributed`, every process must call this
    function with the same arguments. Call it outside `jit`, `vmap` and `grad`.

    Args:
        model: a fitted model.
        t: a 1-D array of T numbers or dates, or a (T, d) array for a model of d parameters.
        signal: a value for each of the n vertices, of shape (n,), or (n, c) for c signals. A
            mapping or a pandas object is matched to `model.vertices` by its labels.
        response: the coefficients h₀, h₁, … of a polynomial, a function of the k eigenvalues, or a
            PyGSP filter.
        mesh: a `jax.sharding.Mesh`. All of its devices are used, whatever its axes are. The default
            is all of `jax.devices()`.
        mass: the diagonal of a mass matrix, (n,) or (T, n), as for `gfi.low_pass`.
        varying: whether the signal has a first axis T with a row for each t, as for `gfi.low_pass`.

    Returns:
        The filtered signal, of shape (T, n) or (T, n, c). If T is a multiple of the number of
        devices, the result stays split over them along its first axis.

    Raises:
        TypeError: if JAX traces t, the signal or the masses, and for the causes that `gfi.low_pass`
            lists.
        ValueError: if t is a single value or is empty, and for the causes that `gfi.low_pass`
            lists.

    Warns:
        UserWarning: if a pandas index is ambiguous, as in `gfi.low_pass`.

    Example:
        >>> import gfi
        >>> import numpy as np
        >>> path = gfi.families.weighted_edges([[0, 1], [1, 2]], lambda t: [t, t])
        >>> model = gfi.fit(path, k=2, at=[1.0, 2.0])
        >>> result = gfi.low_pass_sharded(model, [1.0, 2.0], [1, 5, 9], [1, -0.25])
        >>> print(np.asarray(result).round(3))
        [[2. 5. 8.]
         [3. 5. 7.]]
    """
    batch, full_signal = _arrange_sweep(model, t, signal, mass=mass, varying=varying)
    mesh = Mesh(np.array(jax.devices() if mesh is None else mesh.devices).ravel(), "t")
    count = len(batch)
    padding = -count % mesh.size  # With it, the devices get parts of equal length.
    indices = _padded_indices(0, count + padding, count)
    function = responses.as_function(response)
    batch = batch[indices]
    # Pad the signal and the masses as t was padded.
    full_signal = jax.tree.map(np.asarray, full_signal).select_t(indices).check_values()

    gains = None
    if not responses.is_traceable(function, model.k):
        # A response that uses NumPy cannot run on the devices, so compute its gains here, and drop
        # the slopes h′(Λ) that come with them. The devices then ignore the function, and any
        # built-in one can stand in for it.
        gains = np.asarray(responses.evaluate(function, queries.eigenvalues(model, batch))[0])
        function = responses.ideal()

    distribute = partial(_distribute, mesh)
    with jax.set_mesh(mesh):  # This overrides any mesh that the caller has set.
        arguments = (
            distribute(_SPLIT, (batch, gains)),
            distribute(_COPIED, model),
            jax.tree.map(distribute, _partition_specs(full_signal), full_signal),
        )
        if responses.is_built_in(function):  # It is a pytree, with its parameters as arrays.
            function = distribute(_COPIED, function)
            return _filter_on_devices_compiled(*arguments, function, mesh=mesh, count=count)
        # A user's function may read variables that change, so it is compiled anew for each call.
        function = jax.tree_util.Partial(function)  # a pytree, as `shard_map` requires
        run = jax.jit(partial(_filter_on_devices, function=function, mesh=mesh, count=count))
        return run(*arguments)


def _distribute(mesh: Mesh, spec: PartitionSpec, arrays: _Pytree) -> _Pytree:
    """Put each array of a pytree on the devices of `mesh`, split or copied as `spec` says."""

    def distribute_one(array: ArrayLike) -> Array:
        on_host, sharding = np.asarray(array), NamedSharding(mesh, spec)
        # Under `jax.distributed`, each process supplies the parts of its own devices in this way.
        return jax.make_array_from_callback(on_host.shape, sharding, on_host.__getitem__)

    return jax.tree.map(distribute_one, arrays)


def _filter_on_devices(
    t_and_gains: tuple[Array, Array | None],
    model: Model,
    signal: Signal,
    function: Callable[[Array], Array],
    *,
    mesh: Mesh,
    count: int,
) -> Array:
    """Have each device filter its part of t, and return the first `count` rows of the result.

    The further rows are padding. If the gains are given, they are used in place of `function`.
    """

    def filter_part(
        t_and_gains: tuple[Array, Array | None],
        model: Model,
        signal: Signal,
        function: Callable[[Array], Array],
    ) -> Array:
        t, gains = t_and_gains
        if gains is None:
            return filtering.filter_signal(model, t, signal, [function])
        return filtering.filter_with_gains(model, t, signal, gains)

    specs = _SPLIT, _COPIED, _partition_specs(signal), _COPIED  # one for each argument
    run = jax.shard_map(filter_part, mesh=mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False)
    return jnp.asarray(run(t_and_gains, model, signal, function))[:count]


_filter_on_devices_compiled = jax.jit(_filter_on_devices, static_argnames=("mesh", "count"))


def _partition_specs(signal: Signal) -> Signal:
    """Replace each array of `signal` by `_SPLIT` if it varies with t, or else by `_COPIED`."""
    specs: dict[str, Any] = {"values": _SPLIT if signal.varying else _COPIED}
    if signal.mass is not None:
        specs["mass"] = _SPLIT if signal.has_varying_mass else _COPIED
    return replace(signal, **specs)


def _arrange_sweep(
    model: Model, t: Times, signal: SignalLike, *, mass: SignalLike | None, varying: bool
) -> tuple[np.ndarray, Signal]:
    """Check that t is a batch. Return it in NumPy, and the signal with only its shape checked."""
    batch = np.asarray(query_arguments.as_query_t(model, t))
    if not query_arguments.batch_shape(model, batch) or not batch.size:
        raise ValueError(
            "t must be a 1-D array that is not empty, or (T, d) for a box. For one t, use low_pass."
        )
    arranged = query_signals.arrange_signal(
        model, t, batch.shape[:1], signal, mass=mass, varying=varying
    )
    return batch, arranged


def _padded_indices(first: int, size: int, count: int) -> np.ndarray:
    """List `size` indices from `first` on, with count − 1 in place of any that are out of range."""
    return np.minimum(np.arange(first, first + size), count - 1)
