"""Fit and apply the low-pass filters that predict labels, in pure JAX for `jit` and `vmap`.

For k eigenpairs (Λ, V), the filter is V diag(Ψh) Vᵀ. The M taps h are the coefficients of its
polynomial response Σ h_m λᵐ, and Ψ is the k × M Vandermonde matrix with the entries λ_iᵐ. The
filter is linear in h, so fitting the taps is a linear or a logistic regression. Labels enter as
signals: for each of C classes, +1 on its members, −1 on the other labelled vertices, and 0
elsewhere.

`sweep` and `classify` build on this file, and users call its functions as `gfi.classification`.
"""

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, ArrayLike, Float

from gfi._numerics import linalg
from gfi._util import validation
from gfi.filters import Spectrum, coupling_of

_MAX_LBFGS_STEPS = 60  # a rule of thumb


def one_vs_all(labels: ArrayLike, classes: int, mask: ArrayLike) -> Float[Array, "n classes"]:
    """The paper's label signals, with one column for each class.

    The entry for vertex v and class c is::

        +1 if v has the label c,    −1 if it has another,    0 if v is not in `mask`

    It raises no error of its own.

    Args:
        labels: the class of each of the n vertices, as an integer from 0.
        classes: the number C of classes. Under `jit` it must be static.
        mask: for each vertex, whether its label may be used.

    Returns:
        The signals, of shape (n, C).

    Example:
        >>> import gfi
        >>> gfi.classification.one_vs_all([0, 1, 1], 2, [True, True, False]).astype(int).tolist()
        [[1, -1], [-1, 1], [0, 0]]
    """
    signs = jnp.where(jnp.asarray(labels)[:, None] == jnp.arange(classes), 1.0, -1.0)
    return signs * jnp.asarray(mask)[:, None]


@linalg.highest_precision
def ridge_taps(
    spectrum: Spectrum,
    train: ArrayLike,
    known: ArrayLike,
    *,
    num_taps: int = 4,
    ridge: float = 1e-3,
) -> Array:
    """Fit the taps h by the paper's ridge regression, so that filtered labels match known ones.

    For the eigenpairs (Λ, V) and the Vandermonde matrix Ψ of the eigenvalues, h minimizes::

        ‖diag(known) V diag(Ψh) Vᵀ train − 1‖² + ridge ‖h‖²

    Here 1 is the vector of ones. Each column of the signals is a problem of its own.

    Args:
        spectrum: the lowest k eigenpairs of the graph.
        train: the labels that are filtered, as ±1, with 0 for all other vertices. The shape is (n,)
            for two classes, or (n, C) for the signals of `one_vs_all`.
        known: the labels that the output should match, in the same form. In the paper they include
            those of `train`.
        num_taps: the number M of taps. Under `jit` it must be static.
        ridge: the weight of the penalty on the taps.

    Returns:
        The taps h₀, h₁, … of the response Σ h_m λᵐ, of shape (M,), or (C, M) for C columns.

    Raises:
        ValueError: if a signal is not finite or does not have n rows, or `num_taps` is below 1.
        TypeError: if `num_taps` is not an integer, or is traced.

    Example:
        The filter spreads one label over four vertices, which gives each h₀ / 4. So h₀ must be 4.

        >>> import gfi
        >>> import numpy as np
        >>> spectrum = gfi.Spectrum(np.zeros(1), np.full((4, 1), 0.5))
        >>> train, known = np.array([1.0, 0.0, 0.0, 0.0]), np.array([1.0, 1.0, 0.0, 0.0])
        >>> print(gfi.classification.ridge_taps(spectrum, train, known, num_taps=1, ridge=0.0))
        [4.]
    """
    n = len(spectrum.vectors)
    train, known = validation.as_signal(train, n), validation.as_signal(known, n)
    # With the design matrix X, the taps solve (XᵀX + ridge · I) h = Xᵀ1. That system is diagonal in
    # the eigenvectors of XᵀX. In the subscripts, "..." is the axis of the classes, if there is one.
    design = known[..., None] * _filtered_by_powers(spectrum, train, num_taps)
    gram = jnp.einsum("n...a,n...b->...ab", design, design)
    values, vectors = jnp.vectorize(linalg.eigh, signature="(m,m)->(m),(m,m)")(gram)
    projected = jnp.einsum("...ab,...a->...b", vectors, design.sum(axis=0))
    return jnp.einsum("...ab,...b->...a", vectors, projected / (jnp.maximum(values, 0) + ridge))


@linalg.highest_precision
def scores(spectrum: Spectrum, signal: ArrayLike, taps: ArrayLike) -> Array:
    """Filter the known labels, which gives each vertex a score: V diag(Ψh) Vᵀ signal.

    (Λ, V) are the eigenpairs, and Ψh holds the responses Σ h_m λᵐ at the eigenvalues. For a 1-D
    signal, the sign of a score is the predicted class. With one column for each class, the class
    with the largest score is predicted. The size of a score measures the confidence.

    Args:
        spectrum: the lowest k eigenpairs of the graph.
        signal: the known labels as ±1, with 0 for all other vertices, of shape (n,) or (n, C).
        taps: h, of shape (M,) for all columns of the signal, or (C, M) with a row for each column.

    Returns:
        The scores, of shape (n, C) if the signal or the taps are 2-D, and otherwise (n,).

    Raises:
        ValueError: if the signal is not finite or does not have n rows, or there are no taps.

    Example:
        With the constant eigenvector, the filter gives every vertex h₀ times the mean of the
        signal.

        >>> import gfi
        >>> import numpy as np
        >>> spectrum = gfi.Spectrum(np.zeros(1), np.full((4, 1), 0.5))
        >>> print(gfi.classification.scores(spectrum, np.array([1.0, 1.0, -1.0, 0.0]), [2.0]))
        [0.5 0.5 0.5 0.5]
    """
    taps = validation.as_float(taps)
    signal = validation.as_signal(signal, len(spectrum.vectors))
    signal = signal[:, None] if signal.ndim < taps.ndim else signal
    powers = _spectral_powers(spectrum, signal, taps.shape[-1])
    return spectrum.vectors @ (powers * taps).sum(axis=-1)


def logistic_taps(
    spectrum: Spectrum,
    train: ArrayLike,
    held_out: ArrayLike,
    *,
    num_taps: int = 4,
    ridge: float = 1e-3,
) -> Float[Array, "M"]:
    """One set of taps for all classes, such that the softmax of the `scores` gives probabilities.

    With s = `scores(spectrum, train, h)`, and the class y(v) of each held-out vertex v, h
    minimizes::

        −Σ_v log softmax(s[v])[y(v)] + ridge ‖h‖²

    The minimum is found by at most 60 steps of L-BFGS.

    Args:
        spectrum: the lowest k eigenpairs of the graph.
        train: the labels that are filtered, as (n, C) signals from `one_vs_all`.
        held_out: the labels that are to be predicted, in the same form. They should share no vertex
            with `train`, because a filter is overconfident at the vertices whose labels it was
            given.
        num_taps: the number M of taps. Under `jit` it must be static.
        ridge: the weight of the penalty on the taps.

    Returns:
        The taps h₀, h₁, … of the response Σ h_m λᵐ, of shape (M,).

    Raises:
        ValueError: if a signal is not a finite matrix with n rows, or `num_taps` is below 1.
        TypeError: if `num_taps` is not an integer, or is traced.

    Example:
        The scores of the two classes differ by h₀ / 2 at every vertex. Two of the three held-out
        vertices are in class 0, so the best odds are 2 : 1, and h₀ = 2 log 2.

        >>> import gfi
        >>> import numpy as np
        >>> spectrum = gfi.Spectrum(np.zeros(1), np.full((4, 1), 0.5))
        >>> train = np.array([[1.0, -1.0], [0.0, 0.0], [0.0, 0.0], [0.0, 0.0]])
        >>> held_out = np.array([[0.0, 0.0], [1.0, -1.0], [1.0, -1.0], [-1.0, 1.0]])
        >>> taps = gfi.classification.logistic_taps(spectrum, train, held_out, num_taps=1)
        >>> print(f"{taps[0]:.1f}")
        1.4
    """
    n = len(spectrum.vectors)
    train, held_out = validation.as_signal(train, n), validation.as_signal(held_out, n)
    if train.ndim != 2 or held_out.ndim != 2:
        raise ValueError(
            "logistic_taps needs signals with one column for each class, even for two classes. "
            "Build them with one_vs_all."
        )
    features = _filtered_by_powers(spectrum, train, num_taps)
    labels, is_held_out = held_out.argmax(axis=1), (held_out > 0).any(axis=1)
    taps, _ = softmax_fit(features, labels, is_held_out, prior=jnp.zeros(num_taps), ridge=ridge)
    return taps


@jax.jit
@linalg.highest_precision
def softmax_fit(
    features: Float[Array, "n C M"], labels: Array, weights: Array, *, prior: Array, ridge: float
) -> tuple[Array, Array]:
    """Fit the taps h of a logistic regression with the logits `features @ h`, by L-BFGS.

    Args:
        features: M numbers for each of n vertices and C classes.
        labels: the class of each vertex, as an integer from 0.
        weights: the weight of each vertex in the loss.
        prior: the taps to start from, and to regularize towards.
        ridge: the weight of the penalty.

    Returns:
        The taps, and their loss: the weighted sum of the cross-entropies, plus ridge ‖h − prior‖².
    """

    def loss(taps: Array) -> Array:
        entropy = optax.softmax_cross_entropy_with_integer_labels(features @ taps, labels)
        return (weights * entropy).sum() + ridge * ((taps - prior) ** 2).sum()

    optimizer = optax.lbfgs()
    value_and_gradient = optax.value_and_grad_from_state(loss)

    def step(carry: tuple) -> tuple:
        taps, state = carry
        value, gradient = value_and_gradient(taps, state=state)
        updates, state = optimizer.update(
            gradient, state, taps, value=value, grad=gradient, value_fn=loss
        )
        return optax.apply_updates(taps, updates), state

    def is_unfinished(carry: tuple) -> Array:
        _, state = carry
        count, gradient = optax.tree.get(state, "count"), optax.tree.get(state, "grad")
        is_steep = optax.tree.norm(gradient) > jnp.finfo(prior.dtype).eps ** (1 / 3)
        # Before the first step, the state holds no gradient yet.
        return (count == 0) | ((count < _MAX_LBFGS_STEPS) & is_steep)

    taps = jax.lax.while_loop(is_unfinished, step, (prior, optimizer.init(prior)))[0]
    return taps, loss(taps)


@linalg.highest_precision
def _filtered_by_powers(spectrum: Spectrum, signal: Array, count: int) -> Array:
    """V Λᵐ Vᵀ signal for m = 0, …, count − 1, along a new last axis.

    This is the paper's V diag(Vᵀ signal) Ψ. Its product with the taps is the filtered signal.
    """
    return jnp.tensordot(spectrum.vectors, _spectral_powers(spectrum, signal, count), 1)


@linalg.highest_precision
def _spectral_powers(spectrum: Spectrum, signal: Array, count: int) -> Array:
    """Λᵐ Vᵀ signal, with m = 0, …, count − 1 along a new last axis."""
    # The coupling is zero, but makes the derivatives right at repeated eigenvalues.
    # `gfi.filters.CoupledSpectrum` explains it.
    coupling = coupling_of(spectrum)
    powers = [spectrum.vectors.T @ signal]
    for _ in range(1, validation.as_integer("num_taps", count, 1)):
        scaled = (powers[-1].T * spectrum.values).T
        powers.append(scaled if coupling is None else scaled + coupling @ powers[-1])
    return jnp.stack(powers, axis=-1)
