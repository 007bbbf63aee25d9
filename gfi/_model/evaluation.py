"""The eigenpairs and the error estimate of a model at given t, computed in JAX.

These are the compiled functions behind `queries`. They take a t that `query_arguments.as_query_t`
has checked: either a single value, or a batch of T.

A model's eigenvectors are V = Q Y(t) W. Here Q is an n × r reduced basis, the *frame*, Y(t) is an
r × m basis within it, and W holds the lowest k eigenvectors of the small m × m matrix H(t).
`eigensystems` computes W and the eigenvalues, `eigenpairs_in_frame` goes on to Y(t) W, and `lift`
multiplies by Q. A model holds Q in `_frames`, Y(t) in `_subspace` and H(t) in `_operator`. The
first two are None where they are the identity. A model has `_points` if it answers only at those.

The work on small matrices is a loop over t (`jax.lax.map`). Unlike `vmap`, a loop reads the
coefficients of a polynomial in place, and its data stays in the cache.
"""

from typing import Any, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gfi._model.eigenpair_tables import Eigenvalues
from gfi._model.estimates import TabulatedEstimate
from gfi._model.model import Model
from gfi._model.query_arguments import batch_shape, is_in_range
from gfi._numerics import linalg
from gfi._numerics.chebyshev_series import Multivariate
from gfi.filters import Spectrum


# A query calls this several times. As a compiled function, it is traced and lowered only once.
# JAX keeps a trace for each precision of matrix products, so all of its callers set the same one.
@jax.jit
def as_batch(model: Model, t: Array) -> Array:
    """Convert t to what the parts of the model take: a batch in the model's dtype.

    A single t becomes a batch of one. For a model at given points, each t is replaced by the index
    of its point. A t at which the model has no answer becomes NaN.
    """
    model_dtype = model._zero.dtype
    if model._points:
        return model._points.position(t, model_dtype)
    t_or_nan = t * jnp.where(is_in_range(model, t), 1, jnp.nan)
    return t_or_nan.astype(model_dtype).reshape(-1, *model._point_shape)


def match_batch_shape(model: Model, t: Array, result: Array) -> Array:
    """Remove the first axis of `result`, which `as_batch` added, if t is a single value."""
    return result.reshape(batch_shape(model, t) + result.shape[1:])


@linalg.highest_precision
def _solve_each(model: Model, t: Array) -> linalg.Eigensystem:
    """Form H(t) and solve its eigenproblem, for one t after another."""
    # An operator is evaluated in two steps. `locate` finds a *place* for each t, such as its piece
    # of a polynomial, and `at` forms H at one place. Each kind of operator has its own type of it.
    operator: Any = model._operator
    places = operator.locate(as_batch(model, t))

    def solve_one(place: object) -> linalg.Eigensystem:
        matrix = operator.at(place)
        system = linalg.lowest_eigensystem(matrix, model.k)
        # An eigenvalue within the model's own error (`_zero`) plus rounding is returned as 0.
        threshold = model._zero + linalg.eigenvalue_rounding(matrix)
        return system._replace(values=linalg.snap_to_zero(system.values, threshold))

    return jax.lax.map(solve_one, places)


_solve_sequentially = jax.custom_jvp(jax.custom_batching.sequential_vmap(_solve_each))
"""`_solve_each`, but it remains a loop even if the user calls the query under `vmap`.

A model without Y(t) needs that. Its H(t) has the size of the frame or of the graph, which is too
large to be formed for all t at once.
"""


@_solve_sequentially.defjvp
def _solve_sequentially_jvp(primals: tuple, tangents: tuple) -> tuple:
    """The derivative rule, which is that of the plain loop `_solve_each`."""
    # Under vmap, JAX assumes that a function and its rule put the batch axis in the same place.
    # `sequential_vmap` puts it first and the loop over t puts it second. A reshape moves it first.
    results = jax.jvp(_solve_each, primals, tangents)
    return jax.tree.map(lambda array: array.ravel().reshape(array.shape), results)


@jax.jit
@linalg.highest_precision
def eigensystems(model: Model, t: Array) -> linalg.Eigensystem:
    """Compute the lowest k eigenpairs of H(t). Each field has a first axis T, even for one t."""
    if isinstance(model._operator, Eigenvalues):  # At given points, they are looked up.
        return model._operator.eigensystems(as_batch(model, t))
    solve = _solve_each if model._subspace else _solve_sequentially
    return solve(model, t)


@jax.jit
@linalg.highest_precision
def eigenpairs_in_frame(model: Model, t: Array) -> linalg.Eigensystem:
    """Compute the model's eigenpairs, with the (T, r, k) vectors in the frame's coordinates."""
    systems = eigensystems(model, t)
    places = model._locate_in_subspace(as_batch(model, t))
    vectors = jax.lax.map(lambda pair: model._vectors_in_frame(*pair), (places, systems.vectors))
    return systems._replace(vectors=vectors)


@jax.jit
@linalg.highest_precision
def lift(
    model: Model, t: Array, vectors: Float[Array, "T c r"], rows: Array | None = None
) -> Array:
    """Multiply c `vectors` for each t by the frame of that t, which gives a (T, c, n) array.

    If `rows` is given, the last axis holds only those vertices.
    """
    if model._frames:
        return model._frames.lift(as_batch(model, t), vectors, rows)
    # The mode "fill" gives NaN for a row that is out of range.
    return vectors if rows is None else vectors.at[..., rows].get(mode="fill")


@jax.jit
def eigenvalues(model: Model, t: Array) -> Array:
    """Compute the result of `gfi.eigenvalues`."""
    return match_batch_shape(model, t, eigensystems(model, t).values)


@jax.jit
def spectrum(model: Model, t: Array) -> Spectrum:
    """Compute the result of `gfi.spectrum`."""
    values, vectors_in_frame, _ = eigenpairs_in_frame(model, t)
    vectors = lift(model, t, vectors_in_frame.mT).mT  # `lift` takes and returns vectors as rows.
    return Spectrum(match_batch_shape(model, t, values), match_batch_shape(model, t, vectors))


@jax.jit
@linalg.highest_precision
def error_estimate(model: Model, t: Array) -> Array:
    """Compute the result of `gfi.error_estimate`."""
    batch = as_batch(model, t)
    if isinstance(model._estimate, TabulatedEstimate):
        errors = model._estimate.at(batch)
    else:  # Over a box of several parameters, it is computed from residuals at each t.
        errors = model._estimate.at(batch, cast(Multivariate, model._operator), model.k, model.n)
    return match_batch_shape(model, t, errors)
