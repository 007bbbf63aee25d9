"""The paper's classifier and its choice of a threshold δ, composed from `gfi.paper`.

The vertices of a graph are embedded, and the graph G(δ) joins two of them if the dot product of
their embeddings exceeds δ. The known labels are low-pass filtered on G(δ) to predict the others.
`sweep` does that for many δ and many random splits of the labels, so that validation can choose δ.
The scripts classification_accuracy.py and cost.py use this module.

`spectra` is a function from δ to the lowest k eigenpairs of G(δ). It is a `Partial`, so that `jit`
takes it as an argument. `signs` is an (n, classes) array, with +1 where a vertex has that class and
−1 where it has another. A *split* divides the vertices into training, validation and test sets.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax.tree_util import Partial

import gfi
from gfi import classification, paper

NUM_NODES = 10  # the values of δ at which the paper's method solves the eigenproblem
_MAX_ENTRIES = 2**24  # how many entries of dense n × n operators are held at one time
_MARGIN_WEIGHT = 1e-4  # so small that the margin only breaks ties in accuracy


class ThresholdGraphs(NamedTuple):
    """The Laplacian of G(δ), as a dense JAX function and as a sparse family with its interval."""

    dense: Partial
    sparse: gfi.families.Family


def build_graphs(adjacency: sp.csr_array, dimension: int, kind: str, k: int) -> ThresholdGraphs:
    """G(δ) for an embedding of this `dimension`, with this `kind` of Laplacian.

    The filter is not defined on a graph with more than k components. If no range of δ avoids that,
    G(δ) is blended with the original graph.
    """
    embedding = classification.embed(adjacency, dimension)
    try:
        interval, original = classification.suggest_interval(embedding, k=k), None
    except ValueError:
        interval, original = classification.suggest_interval(embedding), adjacency
    return ThresholdGraphs(
        paper.dot_product_graphs(embedding, kind=kind, original=original),
        classification.dot_product_graphs(embedding, interval, kind=kind, original=original),
    )


_fit = jax.jit(paper.interpolant, static_argnums=1)


def interpolated_spectra(family: ThresholdGraphs, k: int) -> Partial:
    """The function from δ to the eigenpairs of Algorithm 2, after a fit at ten Chebyshev nodes."""
    nodes = gfi.chebyshev.nodes(NUM_NODES, family.sparse.interval)
    return Partial(paper.spectrum, _fit(family.dense, k, nodes), family.dense)


def exact_spectra(family: Partial, k: int) -> Partial:
    """The function from δ to the eigenpairs of an exact solve of `family(δ)`."""
    return Partial(lambda family, delta: paper.lowest(family(delta), k), family)


def signs_of(labels: np.ndarray) -> jax.Array:
    """The (n, classes) array of ±1 for these labels, which count from 0."""
    return classification.one_vs_all(labels, labels.max() + 1, labels >= 0)


def classify(spectrum: gfi.Spectrum, signs: jax.Array, split: classification.Splits) -> tuple:
    """The validation loss and the test accuracy of one split.

    The taps, which are the coefficients of the filter's polynomial response, are fitted so that the
    filtered training labels predict all known ones. The loss is the error rate on the validation
    vertices. At a δ without a gap after eigenvalue k the filter is not defined. The loss is then
    infinite, and the accuracy 0.
    """
    train, known = (signs * mask[:, None] for mask in (split.train, split.known))
    scores = classification.scores(
        spectrum, known, classification.ridge_taps(spectrum, train, known)
    )
    correct = scores.argmax(axis=1) == signs.argmax(axis=1)
    losses = ~correct - _MARGIN_WEIGHT * jnp.tanh(scores * signs).mean(axis=1)
    loss = jnp.average(losses, weights=split.validation)
    accuracy = jnp.average(correct, weights=split.test)
    defined = jnp.isfinite(loss)
    return jnp.where(defined, loss, jnp.inf), jnp.where(defined, accuracy, 0)


def classify_splits(
    spectra: Partial, signs: jax.Array, splits: classification.Splits, delta: jax.Array
) -> tuple:
    """The validation loss and the test accuracy of every split, at one δ."""
    return jax.vmap(partial(classify, spectra(delta), signs))(splits)


@jax.jit
def sweep(
    spectra: Partial, signs: jax.Array, splits: classification.Splits, deltas: jax.Array
) -> classification.Sweep:
    """The loss and accuracy of every split at every δ, by `vmap` over chunks that fit in memory."""
    chunk = int(np.clip(_MAX_ENTRIES // len(signs) ** 2, 1, len(deltas)))
    classify_at = partial(classify_splits, spectra, signs, splits)
    loss, accuracy = jax.lax.map(classify_at, deltas, batch_size=chunk)
    return classification.Sweep(jnp.broadcast_to(deltas, loss.T.shape), loss.T, accuracy.T)
