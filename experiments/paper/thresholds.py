"""The paper's choice of the threshold δ, composed from `gfi.paper`.

`spectra` is a function from δ to a `Spectrum`. It is a `Partial`, so that `jit` takes it as an
argument. `signs` holds the labels as one-vs-all signals of ±1.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

import gfi
from gfi import classification as steps
from gfi import paper

NODES = 10
_ENTRIES = 2**24  # how many entries of dense n × n operators are held at one time
_TIE = 1e-4  # the weight of the margin, which only breaks ties in accuracy


class Graphs(NamedTuple):
    """G(δ) as a dense JAX family, and as the sparse family with its interval."""

    dense: Partial
    sparse: gfi.families.Family


def graphs(adjacency: Any, dimension: int, kind: str, k: int) -> Graphs:
    """Pure G(δ) if it stays within k components, and otherwise blended with the original."""
    embedding = steps.embed(adjacency, dimension)
    try:
        interval, original = steps.suggest_interval(embedding, k=k), None
    except ValueError:
        interval, original = steps.suggest_interval(embedding), adjacency
    return Graphs(
        paper.dot_product_graphs(embedding, kind=kind, original=original),
        steps.dot_product_graphs(embedding, interval, kind=kind, original=original),
    )


fit = jax.jit(paper.interpolant, static_argnums=1)


def interpolated_spectra(family: Graphs, k: int) -> Partial:
    """The function from δ to the eigenpairs of Algorithm 2, after a fit at ten Chebyshev nodes."""
    nodes = gfi.chebyshev.nodes(NODES, family.sparse.interval)
    return Partial(paper.spectrum, fit(family.dense, k, nodes), family.dense)


def exact_spectra(family: Partial, k: int) -> Partial:
    return Partial(lambda family, delta: paper.lowest(family(delta), k), family)


def signs_of(labels: np.ndarray) -> jax.Array:
    return steps.one_vs_all(labels, labels.max() + 1, labels >= 0)


def classify(spectrum: gfi.Spectrum, signs: jax.Array, split: steps.Splits) -> tuple:
    """The validation loss and the test accuracy of one split.

    The taps are fitted so that the training labels predict all known ones. At a δ without a gap
    after eigenvalue k the filter is not defined. The loss is then infinite, and the accuracy 0.
    """
    train, known = (signs * mask[:, None] for mask in (split.train, split.known))
    scores = steps.scores(spectrum, known, steps.ridge_taps(spectrum, train, known))
    correct = scores.argmax(axis=1) == signs.argmax(axis=1)
    losses = ~correct - _TIE * jnp.tanh(scores * signs).mean(axis=1)
    loss = jnp.average(losses, weights=split.validation)
    accuracy, defined = jnp.average(correct, weights=split.test), jnp.isfinite(loss)
    return jnp.where(defined, loss, jnp.inf), jnp.where(defined, accuracy, 0)


def classify_splits(
    spectra: Partial, signs: jax.Array, splits: steps.Splits, delta: jax.Array
) -> tuple:
    """`classify` at one δ, for all splits."""
    return jax.vmap(partial(classify, spectra(delta), signs))(splits)


@jax.jit
def sweep(
    spectra: Partial, signs: jax.Array, splits: steps.Splits, deltas: jax.Array
) -> steps.Sweep:
    """`classify_splits`, vmapped over δ in chunks that fit in memory."""
    chunk = int(np.clip(_ENTRIES // len(signs) ** 2, 1, len(deltas)))
    at = partial(classify_splits, spectra, signs, splits)
    loss, accuracy = jax.lax.map(at, deltas, batch_size=chunk)
    return steps.Sweep(jnp.broadcast_to(deltas, loss.T.shape), loss.T, accuracy.T)
