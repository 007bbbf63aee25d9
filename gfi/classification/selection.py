"""The choice of the threshold δ of the dot product graphs G(δ), on a grid or by golden section.

A split divides the vertices into those whose labels are known, those that validate, and those that
test. For each δ and each split, a low-pass filter on G(δ) is fitted to the known labels and
predicts all others. The validation vertices choose δ, and the test vertices measure how good that
choice is. The filter's taps, which are the coefficients of its response, come from
`gfi.classification.taps`.

In the shapes, S counts the splits, D the values of δ, C the classes and M the taps. Users call
these functions as `gfi.classification`. `classify` has its own way to choose δ, and does not use
them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from gfi import chebyshev
from gfi._model import queries, query_arguments
from gfi._model.model import Model
from gfi._numerics import searches
from gfi._util import validation
from gfi._util.types import AnyArray
from gfi.classification.taps import one_vs_all, ridge_taps, scores
from gfi.filters import Spectrum

# A sweep handles as many δ at once as keep its eigenvectors and design matrices to about this many
# numbers, which take 32 MiB in float64.
_NUMBERS_PER_BATCH = 2**22
# With taps="interpolated", they are fitted at this many Chebyshev nodes (rule of thumb).
_NUM_TAP_NODES = 10
# The weight of the margin in the validation loss. It is so small that it only breaks ties.
_MARGIN_WEIGHT = 1e-4


class Splits(NamedTuple):
    """S divisions of the n vertices. Each field is an (S, n) mask, with one row for each split.

    Attributes:
        train: the vertices whose labels are filtered while the taps are fitted. They are a subset
            of `known`.
        known: the vertices whose labels the fit tries to match, and from which all others are then
            predicted.
        validation: the vertices on which δ is chosen.
        test: the vertices on which the accuracy is measured.
    """

    train: Bool[Array, "S n"]
    known: Bool[Array, "S n"]
    validation: Bool[Array, "S n"]
    test: Bool[Array, "S n"]


class Sweep(NamedTuple):
    """How well each of D thresholds δ classifies, for each of S splits. Each field is (S, D).

    Attributes:
        deltas: the values of δ that were tried.
        loss: the error rate on the validation vertices, minus 1e-4 times a mean margin between −1
            and 1. Of two δ with equally many errors, the more confident one has the lower loss.
        accuracy: the fraction of the test vertices that are classified correctly, or 0 if there
            are none.
    """

    deltas: Float[Array, "S D"]
    loss: Float[AnyArray, "S D"]
    accuracy: Float[AnyArray, "S D"]

    def validated(self) -> tuple[Array, AnyArray]:
        """Choose δ for each split, by the least validation loss.

        It raises no error of its own.

        Returns:
            The chosen δ and the test accuracy there, each of shape (S,).

        Example:
            >>> import gfi
            >>> import numpy as np
            >>> deltas, loss, accuracy = np.array([[[0.1, 0.2]], [[0.5, 0.25]], [[0.6, 0.8]]])
            >>> gfi.classification.Sweep(deltas, loss, accuracy).validated()
            (array([0.2]), array([0.8]))
        """
        chosen = jnp.arange(len(self.loss)), self.loss.argmin(axis=1)
        return self.deltas[chosen], self.accuracy[chosen]


def draw_splits(
    labels: ArrayLike,
    count: int,
    *,
    known: float = 0.5,
    train: float = 0.7,
    validation: float = 0.1,
    seed: int = 0,
) -> Splits:
    """Divide the vertices at random into known, validation and test vertices, class by class.

    Each class is shuffled, and its i-th of m vertices gets the position r = i / m, from i = 0::

        train         r < known · train
        known         r < known
        validation    known ≤ r < known + validation
        test          known + validation ≤ r

    The default fractions are the paper's.

    Args:
        labels: the class of each vertex, as an integer. A vertex with a negative one is in no mask.
        count: the number S of splits.
        known: the fraction of each class whose labels are known.
        train: the fraction of those known labels that is filtered while the taps are fitted.
        validation: the fraction of each class on which δ is chosen.
        seed: the seed of the shuffles.

    Returns:
        The `Splits`, with four masks of shape (S, n).

    Raises:
        ValueError: if a fraction is not positive, `known + validation` or `train` exceeds 1, or
            `count` is below 1.
        TypeError: if `count` is not an integer.

    Example:
        These are the numbers of training, known, validation and test vertices.

        >>> import gfi
        >>> import numpy as np
        >>> splits = gfi.classification.draw_splits(np.repeat([0, 1], 20), 1)
        >>> [int(np.count_nonzero(mask)) for mask in splits]
        [14, 20, 4, 16]
    """
    if not (known > 0 and validation > 0 and known + validation <= 1 and 0 < train <= 1):
        raise ValueError(
            "The fractions known, validation and train must be positive, with "
            "known + validation ≤ 1 and train ≤ 1."
        )
    position = _positions_in_class(np.asarray(labels), count, seed)
    test_start = known + validation
    return Splits(
        train=jnp.asarray(position < known * train),
        known=jnp.asarray(position < known),
        validation=jnp.asarray((position >= known) & (position < test_start)),
        test=jnp.asarray(position >= test_start),
    )


def _positions_in_class(labels: np.ndarray, count: int, seed: int) -> np.ndarray:
    """For each of `count` shuffles, the position in [0, 1) of each vertex within its class.

    A vertex with a negative label gets NaN, for which every comparison is false.
    """
    rng = np.random.default_rng(seed)
    positions = np.full((validation.as_integer("count", count, 1), len(labels)), np.nan)
    for label in np.unique(labels[labels >= 0]):
        size = int((labels == label).sum())
        order = rng.permuted(np.tile(np.arange(size), (count, 1)), axis=1)
        positions[:, labels == label] = order / size
    return positions


def sweep(
    source: Model | Callable[[float], Spectrum],
    deltas: ArrayLike,
    labels: ArrayLike,
    splits: Splits,
    *,
    taps: str = "refit",
    num_taps: int = 4,
    ridge: float = 1e-3,
) -> Sweep:
    """Classify the vertices at every threshold δ of a grid, for every split.

    Each class c has a filter of its own, with the taps h_c from `ridge_taps`. For the eigenpairs
    (Λ, V) of G(δ), and the one-vs-all signal x_c of the known labels, the prediction is::

        the class c with the largest V h_c(Λ) Vᵀ x_c

    Args:
        source: where the eigenpairs come from. With a model, such as that of `interpolate`, the
            whole sweep is one compiled program. It can also be a function from δ to a `Spectrum`,
            such as an exact solver, which is called for one δ after another.
        deltas: the D values of δ.
        labels: the class of each vertex, as an integer from 0, or a negative one if it is unknown.
        splits: the S splits, from `draw_splits`.
        taps: where the taps are fitted. "refit" does so at each δ, and "fixed" only at the median
            of `deltas`. "interpolated" fits them at 10 Chebyshev nodes, and interpolates.
        num_taps: the number of taps of each filter.
        ridge: the weight of the penalty on the taps.

    Returns:
        A `Sweep`, with the validation loss and the test accuracy for each split and δ.

    Raises:
        ValueError: if `labels` is not one integer for each vertex or has a single class, a split
            has no validation vertex, `taps` is unknown, `num_taps` is below 1, or a δ is one that
            the model does not cover.
        TypeError: if `num_taps` is not an integer.

    Example:
        The two eigenvectors are the indicators of the classes, so every prediction is right.

        >>> import gfi
        >>> import numpy as np
        >>> labels = np.repeat([0, 1], 4)
        >>> spectrum = gfi.Spectrum(np.zeros(2), np.eye(2)[labels] / 2)
        >>> splits = gfi.classification.draw_splits(labels, 1, validation=0.25)
        >>> result = gfi.classification.sweep(lambda _: spectrum, [0.5], labels, splits, num_taps=1)
        >>> print(result.accuracy)
        [[1.]]
    """
    validation.require_choice("taps", taps, ("refit", "fixed", "interpolated"))
    task = _make_task(labels, splits, num_taps, ridge)
    deltas = np.atleast_1d(np.asarray(deltas, dtype=float))
    given_taps = None
    if taps != "refit":
        if taps == "interpolated" and np.ptp(deltas) > 0:
            nodes = np.asarray(chebyshev.nodes(_NUM_TAP_NODES, (deltas.min(), deltas.max())))
        else:
            nodes = np.array([np.median(deltas)])  # the polynomial through one node is constant
        taps_at_nodes = _evaluate_grid(source, nodes, None, task).taps
        given_taps = chebyshev.interpolate(jnp.asarray(nodes), taps_at_nodes, deltas)
    loss, accuracy, _ = _evaluate_grid(source, deltas, given_taps, task)
    return Sweep(jnp.broadcast_to(deltas, loss.T.shape), loss.T, accuracy.T)


def golden_search(
    model: Model,
    labels: ArrayLike,
    splits: Splits,
    *,
    steps: int = 12,
    num_taps: int = 4,
    ridge: float = 1e-3,
) -> Sweep:
    """Search the model's interval for the δ with the least validation loss, by golden section.

    Each split has a search of its own. It classifies as `sweep` does, with taps that are fitted
    anew at each δ. Each step shrinks the bracket by the factor (√5 − 1) / 2 ≈ 0.618. If the loss
    has several local minima, the search may end at any of them.

    Args:
        model: a model of G(δ) over an interval, such as that of `interpolate`.
        labels: the class of each vertex, as an integer from 0, or a negative one if it is unknown.
        splits: the S splits, from `draw_splits`.
        steps: the number of steps after the first two evaluations.
        num_taps: the number of taps of each filter.
        ridge: the weight of the penalty on the taps.

    Returns:
        A `Sweep` of the `steps + 2` values of δ that each search visited, in that order. Its method
        `validated` gives the best of them.

    Raises:
        ValueError: if the model was fitted at given points, `labels` is not one integer for each
            vertex or has a single class, a split has no validation vertex, `steps` is negative, or
            `num_taps` is below 1.
        TypeError: if `steps` or `num_taps` is not an integer.

    Example:
        G(δ) has one clique for each class. The search starts at the golden sections of [0, 0.5].

        >>> import numpy as np
        >>> from gfi import classification
        >>> labels = np.repeat([0, 1], 4)
        >>> rows = np.eye(2)[labels]
        >>> embedding = classification.Embedding(rows, rows)
        >>> family = classification.dot_product_graphs(embedding, (0, 0.5))
        >>> model = classification.interpolate(family, 2, num_anchors=2)
        >>> splits = classification.draw_splits(labels, 1, validation=0.25)
        >>> result = classification.golden_search(model, labels, splits, steps=0, num_taps=1)
        >>> print(np.array(result.deltas).round(3), result.accuracy)
        [[0.191 0.309]] [[1. 1.]]
    """
    if model.points is not None:
        raise ValueError("The search needs a model over an interval. For given points, use sweep.")
    task = _make_task(labels, splits, num_taps, ridge)
    visited = []

    def record_loss(deltas: Array) -> AnyArray:
        """The validation loss of each split at its own δ. The visit is recorded."""
        loss, accuracy, _ = _evaluate_one_delta_per_split(model, deltas, task)
        visited.append((deltas, loss, accuracy))
        return loss

    start, stop = (jnp.full(len(splits.known), end) for end in model.interval)
    searches.golden_section(record_loss, (start, stop), validation.as_integer("steps", steps, 0))
    return Sweep(*(jnp.stack(field, axis=1) for field in zip(*visited)))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Task:
    """Everything about the classification problem that does not depend on δ. It is a pytree."""

    signs: Float[Array, "n C"]  # the one-vs-all signals of all labels, before any split hides some
    splits: Splits
    ridge: float
    num_taps: int = validation.static_field()


class _Outcome(NamedTuple):
    """The result for one δ and one split. For several, the fields have leading axes D and S."""

    loss: AnyArray  # on the validation vertices
    accuracy: AnyArray  # on the test vertices
    taps: AnyArray  # of shape (C, M)


def _make_task(labels: ArrayLike, splits: Splits, num_taps: int, ridge: float) -> _Task:
    """Check the arguments that `sweep` and `golden_search` share, and collect them."""
    labels = np.asarray(labels)
    if labels.dtype.kind not in "iu" or labels.shape != splits.known.shape[1:]:
        raise ValueError(f"labels must be {splits.known.shape[1]} integers, one for each vertex.")
    if len(np.unique(labels[labels >= 0])) < 2:
        raise ValueError("The labels hold a single class. Give examples of at least two.")
    if not splits.validation.any(axis=1).all():
        raise ValueError(
            "A split has no validation vertex. Pass a larger validation= to draw_splits."
        )
    signs = one_vs_all(labels, int(labels.max()) + 1, labels >= 0)
    return _Task(signs, splits, ridge, validation.as_integer("num_taps", num_taps, 1))


def _evaluate_split(spectrum: Spectrum, task: _Task, split: Splits, taps: Array | None) -> _Outcome:
    """Classify for one split, whose masks have the shape (n,). If `taps` is None, fit them."""
    train = task.signs * split.train[:, None]
    known = task.signs * split.known[:, None]
    if taps is None:
        taps = ridge_taps(spectrum, train, known, num_taps=task.num_taps, ridge=task.ridge)
    class_scores = scores(spectrum, known, taps)
    is_correct = class_scores.argmax(axis=1) == task.signs.argmax(axis=1)
    # The margin of a vertex is near 1 if all its scores are large and have the right sign.
    margin = jnp.tanh(class_scores * task.signs).mean(axis=1)
    loss = jnp.average(~is_correct - _MARGIN_WEIGHT * margin, weights=split.validation)
    accuracy = (is_correct & split.test).sum() / jnp.maximum(split.test.sum(), 1)
    return _Outcome(loss, accuracy, taps)


@jax.jit
def _evaluate_splits(spectrum: Spectrum, task: _Task, taps: Array | None) -> _Outcome:
    """Classify for all splits at one δ. `taps` has the shape (S, C, M), or is None to fit them."""
    return jax.vmap(partial(_evaluate_split, spectrum, task))(task.splits, taps)


def _evaluate_grid(
    source: Model | Callable[[float], Spectrum], deltas: np.ndarray, taps: Array | None, task: _Task
) -> _Outcome:
    """Classify for all δ and splits. `taps` has the shape (D, S, C, M), or is None to fit them."""
    if isinstance(source, Model):
        return _evaluate_grid_of_model(
            source, query_arguments.as_query_t(source, deltas), taps, task
        )
    outcomes = [
        _evaluate_splits(source(float(delta)), task, None if taps is None else taps[index])
        for index, delta in enumerate(deltas)
    ]
    loss, accuracy, used_taps = (np.stack(field) for field in zip(*outcomes))
    return _Outcome(loss, accuracy, used_taps)


@jax.jit
def _evaluate_grid_of_model(
    model: Model, deltas: Array, taps: Array | None, task: _Task
) -> _Outcome:
    """`_evaluate_grid` for a model, in one compiled program that takes the δ in batches."""

    def evaluate(arguments: tuple[Array, Array | None]) -> _Outcome:
        delta, taps_at_delta = arguments
        return _evaluate_splits(queries.spectrum(model, delta), task, taps_at_delta)

    num_splits, num_classes = task.splits.known.shape[0], task.signs.shape[1]
    numbers_per_delta = model.n * (model.k + num_splits * num_classes * task.num_taps)
    batch_size = max(1, _NUMBERS_PER_BATCH // numbers_per_delta)
    return jax.lax.map(evaluate, (deltas, taps), batch_size=batch_size)


@jax.jit
def _evaluate_one_delta_per_split(model: Model, deltas: Array, task: _Task) -> _Outcome:
    """Classify for split i at `deltas[i]`, with taps that are fitted there."""

    def evaluate(arguments: tuple[Array, Splits]) -> _Outcome:
        delta, split = arguments
        return _evaluate_split(queries.spectrum(model, delta), task, split, None)

    return jax.lax.map(evaluate, (deltas, task.splits))
