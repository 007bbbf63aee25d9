"""The filter V h(Λ) Vᵀ x, for a signal x and the lowest k eigenpairs Λ, V of a model.

This is the computation behind `gfi.low_pass`, `gfi.filter_bank` and the functions in `sweeps`,
which check the arguments first. The function h is the *response*, its values h(Λ) are the *gains*,
and its derivatives h′(Λ) are the *slopes*. A *bank* is a list of F responses.

The n × k matrix V is never formed. It is Q U, for the model's n × r reduced basis Q (its *frame*)
and a small r × k matrix U (see `evaluation`). So the signal is projected by Qᵀ, filtered by
U h(Λ) Uᵀ, and lifted back by Q. There are T values of t, and c signals. A `Signal` holds those
signals and, if the user gave any, the *masses* of the vertices, which weight the inner product.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gfi import responses
from gfi._model import evaluation, numpy_sweep
from gfi._model.model import Model
from gfi._model.query_signals import Signal
from gfi._numerics import linalg

_ResponseFunctions: TypeAlias = Sequence[Callable[[Array], Array]]


def filter_signal(
    model: Model,
    t: Array,
    signal: Signal,
    functions: _ResponseFunctions,
    *,
    rows: Array | None = None,
    bank: bool = False,
) -> Array:
    """Filter a signal with each response, in NumPy or in JAX, whichever suits the query.

    NumPy takes a long batch of t on the CPU, unless JAX traces an argument or the gains.

    Args:
        model: the model.
        t: one value of t or a batch, already checked.
        signal: the signal and its masses, already checked.
        functions: the responses, as functions of the k eigenvalues.
        rows: the vertices at which to compute the result, or None for all.
        bank: whether the result has an axis F, as that of `gfi.filter_bank` does. Otherwise there
            is one response, and the result is that of `gfi.low_pass`.
    """
    # Only gfi's own responses are compiled into the query. A user's function may read variables
    # that change between calls, which a compiled copy of it would not notice.
    is_built_in = all(map(responses.is_built_in, functions))
    if rows is None and numpy_sweep.is_applicable(model, t, signal):
        compute_gains = partial(_gains_compiled if is_built_in else _gains, functions)
        result = numpy_sweep.filter_signal(model, t, signal, compute_gains)
        if result is not None:  # It is (T, F, n), or None if the gains turned out to be traced.
            return jax.device_put(result if bank else result[:, 0])
    filter_in_jax = _filter_in_jax_compiled if is_built_in else _filter_in_jax
    return filter_in_jax(model, t, signal, functions, rows=rows, bank=bank)


def filter_with_gains(model: Model, t: Array, signal: Signal, gains: Float[Array, "T k"]) -> Array:
    """Filter a signal for a batch of t, with gains that were computed beforehand.

    The slopes matter only for derivatives, so they are set to zero.
    """
    systems = evaluation.eigensystems(model, t)
    return _apply_gains(
        model, t, signal, systems, gains=[gains], slopes=[0 * gains], rows=None, bank=False
    )


def _gains(functions: _ResponseFunctions, eigenvalues: Float[Array, "T k"]) -> list[Array]:
    """The gains of each response, without the slopes that `responses.evaluate` also returns."""
    return [responses.evaluate(function, eigenvalues)[0] for function in functions]


def _filter_in_jax(
    model: Model,
    t: Array,
    signal: Signal,
    functions: _ResponseFunctions,
    *,
    rows: Array | None,
    bank: bool,
) -> Array:
    """Solve the small eigenproblems, evaluate the responses, and apply their gains.

    The first and the last step are compiled on their own. So without `jit` around this function,
    only the responses run uncompiled.
    """
    systems = evaluation.eigensystems(model, t)
    gains, slopes = zip(*(responses.evaluate(function, systems.values) for function in functions))
    return _apply_gains(model, t, signal, systems, gains=gains, slopes=slopes, rows=rows, bank=bank)


_gains_compiled = jax.jit(_gains)
_filter_in_jax_compiled = jax.jit(_filter_in_jax, static_argnames="bank")


@jax.jit(static_argnames="bank")
@linalg.highest_precision
def _apply_gains(
    model: Model,
    t: Array,
    signal: Signal,
    systems: linalg.Eigensystem,
    *,
    gains: Sequence[Float[Array, "T k"]],
    slopes: Sequence[Float[Array, "T k"]],
    rows: Array | None,
    bank: bool,
) -> Array:
    """Compute M^(−1/2) V h(Λ) Vᵀ M^(1/2) x, where M holds the masses, or is the identity.

    `systems` holds the eigenpairs of the model's small matrix at each t, from which U follows.
    `gains` and `slopes` have an entry for each response. The other arguments and the result are
    those of `filter_signal`. Signals are rows here, so the factors come in the reverse order.
    """
    batch = evaluation.as_batch(model, t)
    root_mass = signal.root_mass()
    signals = signal.columns() if root_mass is None else signal.columns() * root_mass
    # Without frames, Q is the identity. Signals that all t share then keep their shape (c, n).
    projected = model._frames.project(batch, signals) if model._frames else signals
    is_shared = projected.ndim == 2

    def filter_one(at_t: tuple) -> Float[Array, "Fc r"]:
        """Apply U h(Λ) Uᵀ at one t, whose `place` is where it lies in the model's polynomials."""
        place, system, projected_at_t, gains, slopes = at_t
        vectors = model._vectors_in_frame(place, system.vectors)  # U
        modes = (projected if is_shared else projected_at_t) @ vectors
        # The coupling is the off-diagonal part of the small matrix in the basis of its
        # eigenvectors. It is zero, so each matrix equals h(Λ). Its term only supplies the
        # derivative at a repeated eigenvalue (see `linalg.Eigensystem`).
        matrices = (
            jnp.diag(gain) + jnp.where(jnp.isfinite(slope), slope, 0) * system.coupling
            for gain, slope in zip(gains, slopes)
        )
        return jnp.concatenate([modes @ matrix for matrix in matrices]) @ vectors.T

    if model._points:
        # A model at given points has the eigenvectors themselves as its frame, so U = I.
        # Adding 0 * values keeps the result NaN at an unknown t, even for a constant response.
        filtered = jnp.hstack([(gain + 0 * systems.values)[:, None] * projected for gain in gains])
    else:
        places = model._locate_in_subspace(batch)
        projected_for_each_t = None if is_shared else projected
        filtered = jax.lax.map(filter_one, (places, systems, projected_for_each_t, gains, slopes))

    result = evaluation.lift(model, t, filtered, rows)  # (T, F · c, vertices)
    if root_mass is not None:
        result /= root_mass if rows is None else root_mass.at[..., rows].get(mode="fill")
    # Separate the axes F and c, move c to the end, and drop the axes that the caller did not pass.
    result = result.reshape(len(batch), len(gains), signals.shape[-2], result.shape[-1])
    result = result.mT if signal.has_columns else result[:, :, 0]
    return evaluation.match_batch_shape(model, t, result if bank else result[:, 0])
