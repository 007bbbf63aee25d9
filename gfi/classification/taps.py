"""Filter taps that predict labels. Pure functions, for `jit` and `vmap`."""

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, ArrayLike, Float

from gfi._numerics import linalg
from gfi._util import validation
from gfi.filters import Spectrum, coupling_of

_ITERATIONS = 60


def one_vs_all(labels: ArrayLike, classes: int, mask: ArrayLike) -> Float[Array, "n classes"]:
    """The paper's label signals: +1 in a vertex's class, −1 in the others, 0 outside `mask`."""
    signs = jnp.where(jnp.asarray(labels)[:, None] == jnp.arange(classes), 1.0, -1.0)
    return signs * jnp.asarray(mask)[:, None]


@linalg.precise
def ridge_taps(
    spectrum: Spectrum,
    train: ArrayLike,
    known: ArrayLike,
    *,
    num_taps: int = 4,
    ridge: float = 1e-3,
) -> Array:
    """The h that minimizes ‖diag(known) V diag(Vᵀ train) Ψ h − 1‖² + ridge ‖h‖².

    The signals hold ±1, and 0 where there is no label. Binary (n,) signals give (M,) taps, and
    one-vs-all (n, C) signals give (C, M).
    """
    train, known = (validation.signal(each, len(spectrum.vectors)) for each in (train, known))
    design = known[..., None] * _features(spectrum, train, num_taps)
    values, vectors = jnp.vectorize(linalg.eigh, signature="(m,m)->(m),(m,m)")(
        jnp.einsum("n...a,n...b->...ab", design, design)
    )
    projected = jnp.einsum("...ab,...a->...b", vectors, design.sum(axis=0))
    return jnp.einsum("...ab,...b->...a", vectors, projected / (jnp.maximum(values, 0) + ridge))


@linalg.precise
def scores(spectrum: Spectrum, signal: ArrayLike, taps: ArrayLike) -> Array:
    """V diag(Ψh) Vᵀ signal. Its sign or largest column is the class, and its size the confidence.

    `taps` is (M,) for all columns of the signal, or (C, M) for each its own.
    """
    taps, signal = validation.as_float(taps), validation.signal(signal, len(spectrum.vectors))
    signal = signal[:, None] if signal.ndim < taps.ndim else signal
    modes = _powers(spectrum, signal, taps.shape[-1])
    return spectrum.vectors @ (modes * taps).sum(axis=-1)


def logistic_taps(
    spectrum: Spectrum,
    train: ArrayLike,
    held_out: ArrayLike,
    *,
    num_taps: int = 4,
    ridge: float = 1e-3,
) -> Float[Array, "M"]:
    """One set of taps for all classes, such that softmax(`scores`) are calibrated probabilities.

    `train` and `held_out` are (n, C) one-vs-all signals. They should share no vertex, for a filter
    is overconfident on its own seeds.
    """
    train, held_out = (validation.signal(each, len(spectrum.vectors)) for each in (train, held_out))
    if train.ndim != 2:
        raise ValueError("logistic_taps needs (n, C) signals, for two classes too. See one_vs_all.")
    features = _features(spectrum, train, num_taps)
    weights = (held_out > 0).any(axis=1)
    return softmax_fit(features, held_out.argmax(axis=1), weights, jnp.zeros(num_taps), ridge)[0]


@jax.jit
@linalg.precise
def softmax_fit(
    features: Float[Array, "n C M"], labels: Array, weights: Array, prior: Array, ridge: float
) -> tuple[Array, Array]:
    """The h with the least cross-entropy of features @ h, plus ridge ‖h − prior‖², and that sum."""

    def loss(taps: Array) -> Array:
        entropy = optax.softmax_cross_entropy_with_integer_labels(features @ taps, labels)
        return (weights * entropy).sum() + ridge * ((taps - prior) ** 2).sum()

    optimizer, evaluate = optax.lbfgs(), optax.value_and_grad_from_state(loss)

    def step(carry: tuple) -> tuple:
        taps, state = carry
        value, gradient = evaluate(taps, state=state)
        updates, state = optimizer.update(
            gradient, state, taps, value=value, grad=gradient, value_fn=loss
        )
        return optax.apply_updates(taps, updates), state

    def unfinished(carry: tuple) -> Array:
        count, gradient = (optax.tree.get(carry[1], name) for name in ("count", "grad"))
        steep = optax.tree.norm(gradient) > jnp.finfo(prior.dtype).eps ** (1 / 3)
        return (count == 0) | ((count < _ITERATIONS) & steep)

    taps = jax.lax.while_loop(unfinished, step, (prior, optimizer.init(prior)))[0]
    return taps, loss(taps)


@linalg.precise
def _features(spectrum: Spectrum, signal: Array, count: int) -> Array:
    """V diag(Vᵀ signal) Ψ, with the power of λ along a new last axis."""
    return jnp.tensordot(spectrum.vectors, _powers(spectrum, signal, count), 1)


@linalg.precise
def _powers(spectrum: Spectrum, signal: Array, count: int) -> Array:
    """Λᵐ Vᵀ signal, with m = 0, …, count − 1 along a new last axis."""
    powers, coupling = [spectrum.vectors.T @ signal], coupling_of(spectrum)
    for _ in range(1, validation.integer("num_taps", count, 1)):
        scaled = (powers[-1].T * spectrum.values).T
        powers.append(scaled if coupling is None else scaled + coupling @ powers[-1])
    return jnp.stack(powers, axis=-1)
