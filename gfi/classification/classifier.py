"""`classify`, which goes from a graph and some labels to a label for every vertex.

It takes these steps:

1. `labels.py` gives each known label a class number.
2. `candidates.py` offers a few candidates. Each is a set of features, which are the outputs of
   graph filters on the known labels. No vertex's features depend on its own label.
3. For each candidate, a logistic regression fits the taps, one weight for each feature that all
   classes share. The candidate with the least loss is chosen.
4. Cross-validation of that regression estimates the accuracy.
"""

from __future__ import annotations  # so that help() shows the short names of the types

import warnings
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.special import softmax

from gfi import graphs
from gfi._util import naming
from gfi._util.types import GraphLike
from gfi.classification.candidates import Candidate, dot_product_candidates, static_candidate
from gfi.classification.features import LabelFolds
from gfi.classification.labels import Labels, known_labels_by_row, number_classes
from gfi.classification.taps import softmax_fit

# The values of these three constants are rules of thumb.
_MAX_TRAINING_VERTICES = 4000  # the taps are fitted on at most this many labelled vertices
_RIDGE = 0.2  # the weight of the penalty ‖taps − prior‖²
_ACCURACY_FOLDS = 5  # the folds of the cross-validation that estimates the accuracy

_MAX_CLASSES_IN_WARNING = 5


class Classification(NamedTuple):
    """The result of `classify`, for n vertices and C classes.

    Attributes:
        labels: the most probable label of each vertex, in the order of the rows. A vertex whose
            label was given keeps it.
        confidence: the probability of that label, for each vertex. It is 1 for a given label.
        probabilities: the probability of each class at each vertex, of shape (n, C).
        classes: the C distinct labels, sorted. They name the columns of `probabilities`.
        accuracy: the fraction of the labelled vertices that are predicted correctly without their
            own label. Classes with one example are left out, and it is NaN if no others remain.
        delta: the chosen threshold of the dot product graph G(δ), or None if the filters on the
            given graph alone were chosen.
        choice: the chosen filters in words. It calls the given graph "the static graph".
    """

    labels: np.ndarray
    confidence: np.ndarray
    probabilities: np.ndarray
    classes: np.ndarray
    accuracy: float
    delta: float | None
    choice: str


def classify(
    adjacency: GraphLike,
    labels: Labels,
    *,
    k: int | None = None,
    dimension: int | None = None,
    seed: int = 0,
    by_name: bool | None = None,
    skip_unknown: bool = False,
) -> Classification:
    """Predict the class of every vertex of a graph, from the labels of some.

    Several graph filters spread the known labels of each class. Let φ_m(v, c) be the normalized
    output of filter m for class c at vertex v, computed without the label of v. Then::

        P(v is in class c) = softmax over c of Σ_m h_m φ_m(v, c)

    The weights h_m minimize the regularized cross-entropy at the labelled vertices. One candidate
    set has polynomial filters on the given graph. Seven others add low-pass filters on the dot
    product graph G(δ), each for one threshold δ. The set with the least loss is used. G(δ) is built
    on the largest component, and only if that has from 12 to 50,000 vertices. All filters assume
    that neighbours tend to share a class.

    The filters on G(δ) are interpolated from four solves, and not to a tolerance. They are
    validated as they are, so `accuracy` includes their error, and there is no `ConvergenceWarning`.

    Args:
        adjacency: an undirected graph without negative weights, in any form that
            `gfi.graphs.adjacency` takes.
        labels: a mapping or a pandas Series from vertex to label, or one label for each row. None
            and NaN mean unknown. Except in a mapping, so do "" and −1.
        k: the number of eigenpairs of G(δ). For a largest component of n vertices, the default is
            n / 10 up to 100. It is raised to twice the number of classes, as far as n / 4, and
            is at least 3. A k of 0 also stands for the default.
        dimension: the dimension of the embedding behind G(δ). The default is twice the number of
            classes, as far as n / 12, and at least 2.
        seed: the seed for dividing the labels into folds.
        by_name: whether the integer keys of a mapping are the graph's names, or its rows. They are
            rows by default, with a warning where that matters. Other keys are always names.
        skip_unknown: whether to skip labels for vertices that the graph lacks.

    Returns:
        A `Classification`, with the label and the confidence of each vertex.

    Raises:
        ValueError: if the graph is not square, finite and symmetric, or has negative weights. If
            the labels hold fewer than two classes, name a vertex that the graph lacks, or are a
            list of the wrong length. If `by_name` is set for a graph without names, or k or
            `dimension` is out of range.
        TypeError: if the graph is not a real matrix, or k or `dimension` is not an integer.

    Warns:
        UserWarning: if a class has only one example, or a component has no label. Also if labels
            are skipped, or if it is unclear whether their keys are names or rows.

    Example:
        On a path of six vertices, the two in the middle take the label of the nearer end.

        >>> import gfi
        >>> import numpy as np
        >>> path = np.eye(6, k=1) + np.eye(6, k=-1)
        >>> gfi.classify(path, {0: "a", 1: "a", 4: "b", 5: "b"}).labels.tolist()
        ['a', 'a', 'a', 'b', 'b', 'b']
    """
    matrix = _nonnegative_adjacency(adjacency)
    n = matrix.shape[0]
    _, names = naming.matrix_and_names(adjacency)
    classes, class_of = number_classes(
        known_labels_by_row(labels, names, n, by_name=by_name, skip_unknown=skip_unknown), n
    )
    is_labelled = class_of >= 0
    class_sizes = np.bincount(class_of[is_labelled])
    _, component_of = csgraph.connected_components(matrix, directed=False)
    largest_component = np.flatnonzero(component_of == np.bincount(component_of).argmax())
    is_unreachable = ~np.isin(component_of, component_of[is_labelled])  # from any label
    _warn_of_too_few_labels(classes[class_sizes == 1], int(is_unreachable.sum()))

    folds = LabelFolds.stratified(class_of, matrix.nnz, seed)
    # The only example of a class cannot be predicted, and would teach the taps to avoid that class.
    training = np.flatnonzero(is_labelled & (class_sizes[class_of] > 1))
    training = np.random.default_rng(seed).permutation(training)[:_MAX_TRAINING_VERTICES]
    use_all = np.ones(len(training))

    def fit(candidate: Candidate, weights: np.ndarray) -> _Fit:
        return _fit_taps(candidate, training, class_of[training], weights)

    static = static_candidate(matrix, folds)
    others = dot_product_candidates(
        static, matrix, folds, component=largest_component, k=k, dimension=dimension
    )
    if training.size:
        chosen = min([static, *others], key=lambda candidate: fit(candidate, use_all).loss)
    else:
        # No loss can tell the candidates apart. The densest G(δ) is the safest choice.
        chosen = next(others, static)

    def predict_logits(weights: np.ndarray) -> np.ndarray:
        """The (n, C) logits, from taps that are fitted with these weights on `training`."""
        logits = fit(static, weights).logits
        # G(δ) covers only the largest component.
        logits[largest_component] = fit(chosen, weights).logits[largest_component]
        logits[is_unreachable] = np.log(class_sizes)
        return logits

    accuracy = _cross_validated_accuracy(predict_logits, training, class_of)
    probabilities = softmax(predict_logits(use_all), axis=1)
    probabilities[is_labelled] = np.eye(len(classes))[class_of[is_labelled]]
    return Classification(
        labels=classes[probabilities.argmax(axis=1)],
        confidence=probabilities.max(axis=1),
        probabilities=probabilities,
        classes=classes,
        accuracy=accuracy,
        delta=chosen.delta,
        choice=chosen.description,
    )


def _nonnegative_adjacency(graph: GraphLike) -> sp.csr_array:
    """A sparse float64 copy of the adjacency, without stored zeros. It refuses negative weights."""
    matrix = sp.csr_array(graphs.adjacency(graph), dtype=float, copy=True)
    matrix.eliminate_zeros()
    if matrix.data.min(initial=0) < 0:
        raise ValueError(
            "The graph has negative weights. Use their absolute values, or clamp them at 0."
        )
    return matrix


class _Fit(NamedTuple):
    """The result of fitting the taps of one candidate."""

    logits: np.ndarray  # of shape (n, C). Their softmax gives the probabilities of the classes.
    loss: float  # the cross-entropy at the training vertices, plus the penalty on the taps


def _fit_taps(
    candidate: Candidate, training: np.ndarray, classes: np.ndarray, weights: np.ndarray
) -> _Fit:
    """Fit the taps of `candidate` by logistic regression, and apply them at every vertex.

    Args:
        candidate: the features and the prior.
        training: the vertices to fit on.
        classes: the class number of each of those.
        weights: 1 for each of those that counts, and 0 for each that is held out. Holding vertices
            out in this way keeps the shapes, so that JAX compiles the fit only once.
    """
    features = jnp.asarray(candidate.features[training])
    prior = jnp.asarray(candidate.prior)
    taps, loss = softmax_fit(features, classes, weights, prior=prior, ridge=_RIDGE)
    return _Fit(candidate.features @ np.asarray(taps), float(loss))


def _cross_validated_accuracy(
    predict_logits: Callable[[np.ndarray], np.ndarray], training: np.ndarray, class_of: np.ndarray
) -> float:
    """The fraction of `training` that is predicted correctly by taps fitted on the other folds.

    It is NaN if `training` is empty.

    Args:
        predict_logits: maps a weight of 0 or 1 for each training vertex to the (n, C) logits.
        training: the labelled vertices, in random order.
        class_of: the class number of every vertex.
    """
    fold_of = np.arange(len(training)) % _ACCURACY_FOLDS
    is_correct = []
    for fold in np.unique(fold_of):
        held_out = training[fold_of == fold]
        weights = (fold_of != fold).astype(float)
        is_correct.append(predict_logits(weights)[held_out].argmax(axis=1) == class_of[held_out])
    return float(np.concatenate(is_correct).mean()) if is_correct else np.nan


def _warn_of_too_few_labels(lone_classes: np.ndarray, num_unreachable: int) -> None:
    """Warn the caller of `classify` of classes with one example and components with no label."""
    if lone_classes.size:
        shown = ", ".join(map(str, lone_classes[:_MAX_CLASSES_IN_WARNING]))
        if len(lone_classes) > _MAX_CLASSES_IN_WARNING:
            shown += ", …"
        warnings.warn(
            f"{len(lone_classes)} of the classes have only one example ({shown}). The validated "
            "accuracy leaves them out.",
            stacklevel=3,
        )
    if num_unreachable:
        warnings.warn(
            f"{num_unreachable} vertices are in components with no label. They get the most common "
            "class, with its share as the confidence.",
            stacklevel=3,
        )
