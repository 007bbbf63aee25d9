"""The choice of δ on a validation split, by grid and by golden section."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from gfi import chebyshev
from gfi._model import queries
from gfi._model.model import Model
from gfi._numerics import searches
from gfi._util import validation as argument_checks
from gfi.classification import taps as filters
from gfi.filters import Spectrum

_CHUNK = 2**22  # numbers in the bases that are vmapped at one time
_TAP_NODES = 10
_TIE = 1e-4  # the weight of the margin, which only breaks ties in accuracy


class Splits(NamedTuple):
    """Masks over the vertices, one row for each split. `train` is a part of `known`."""

    train: Bool[Array, "S n"]
    known: Bool[Array, "S n"]
    validation: Bool[Array, "S n"]
    test: Bool[Array, "S n"]


class Sweep(NamedTuple):
    """For each split and δ: the validation loss, and the accuracy on the test vertices."""

    deltas: Float[Array, "S D"]
    loss: Float[Array, "S D"]  # the error rate, with ties broken by the margin
    accuracy: Float[Array, "S D"]

    def validated(self) -> tuple[Array, Array]:
        """For each split, the δ with the least validation loss, and the test accuracy there."""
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
    """Random splits, stratified by class. The defaults are the paper's.

    The shares `known` and `validation` are of all vertices, and `train` is of the known ones.
    The rest are test vertices. A vertex with a negative label is in no mask.
    """
    labels, rng = np.asarray(labels), np.random.default_rng(seed)
    if not (known > 0 and validation > 0 and known + validation <= 1 and 0 < train <= 1):
        raise ValueError("The shares must be positive, with known + validation ≤ 1 and train ≤ 1.")
    rank = np.full((argument_checks.integer("count", count, 1), len(labels)), np.nan)
    for label in np.unique(labels[labels >= 0]):
        size = int((labels == label).sum())
        order = rng.permuted(np.tile(np.arange(size), (count, 1)), axis=1)
        rank[:, labels == label] = order / size
    last = known + validation
    masks = rank < known * train, rank < known, (rank >= known) & (rank < last), rank >= last
    return Splits(*map(jnp.asarray, masks))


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
    """Classify at every δ for every split, with one-vs-all taps from `ridge_taps`.

    Args:
        source: a model, for one jitted function vmapped over δ and the splits. Or a function
            that returns the `Spectrum` at δ, such as an exact solver.
        labels: integers from 0, one for each vertex.
        taps: "refit" at each δ, "fixed" at the middle δ, or "interpolated" from 10 values of δ.
    """
    argument_checks.choice("taps", taps, ("refit", "fixed", "interpolated"))
    task = _task(labels, splits, num_taps, ridge)
    deltas = np.atleast_1d(np.asarray(deltas, dtype=float))
    given = None
    if taps != "refit":
        spread = taps == "interpolated" and np.ptp(deltas) > 0
        nodes = (
            chebyshev.nodes(_TAP_NODES, (deltas.min(), deltas.max()))
            if spread
            else [np.median(deltas)]
        )
        fitted = _over(source, np.asarray(nodes), None, task)[2]
        given = chebyshev.interpolate(jnp.asarray(nodes), fitted, deltas)
    loss, accuracy, _ = _over(source, deltas, given, task)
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
    """The values of δ that a golden-section search of each split visits, with refitted taps."""
    if model.points is not None:
        raise ValueError("The search needs a model over an interval. For given points, use sweep.")
    task, visited = _task(labels, splits, num_taps, ridge), []

    def loss(deltas: Array) -> Array:
        visited.append((deltas, *_each_at_its_own(model, deltas, task)[:2]))
        return visited[-1][1]

    start, stop = (jnp.full(len(splits.known), end) for end in model.interval)
    searches.golden_section(loss, (start, stop), argument_checks.integer("steps", steps, 0))
    return Sweep(*(jnp.stack(column, axis=1) for column in zip(*visited)))


class _Task(NamedTuple):
    signs: Float[Array, "n C"]
    splits: Splits
    ridge: float
    powers: Array  # its length is the number of taps, which a shape keeps static


def _task(labels: Any, splits: Splits, num_taps: int, ridge: float) -> _Task:
    labels = np.asarray(labels)
    if labels.dtype.kind not in "iu" or labels.shape != splits.known.shape[1:]:
        raise ValueError(f"labels must be {splits.known.shape[1]} integers, one for each vertex.")
    if len(np.unique(labels[labels >= 0])) < 2:
        raise ValueError("The labels hold a single class. Give examples of at least two.")
    if not splits.validation.any(axis=1).all():
        raise ValueError("A split has no validation vertex. Raise the share for validation.")
    signs = filters.one_vs_all(labels, int(labels.max()) + 1, labels >= 0)
    return _Task(signs, splits, ridge, jnp.arange(argument_checks.integer("num_taps", num_taps, 1)))


def _one_split(spectrum: Spectrum, task: _Task, split: Splits, taps: Array | None) -> tuple:
    """The validation loss, the test accuracy, and the taps."""
    train, known = (task.signs * mask[:, None] for mask in (split.train, split.known))
    if taps is None:
        taps = filters.ridge_taps(
            spectrum, train, known, num_taps=len(task.powers), ridge=task.ridge
        )
    scores = filters.scores(spectrum, known, taps)
    right = scores.argmax(axis=1) == task.signs.argmax(axis=1)
    margin = jnp.tanh(scores * task.signs).mean(axis=1)
    loss = jnp.average(~right - _TIE * margin, weights=split.validation)
    return loss, (right & split.test).sum() / jnp.maximum(split.test.sum(), 1), taps


@jax.jit
def _all_splits(spectrum: Spectrum, task: _Task, taps: Array | None) -> tuple:
    return jax.vmap(partial(_one_split, spectrum, task))(task.splits, taps)


@jax.jit
def _interpolated(model: Model, deltas: Array, taps: Array | None, task: _Task) -> tuple:
    def at(row: tuple) -> tuple:
        return _all_splits(queries.spectrum(model, row[0]), task, row[1])

    width = model.k + task.splits.known.shape[0] * task.signs.shape[1] * len(task.powers)
    return jax.lax.map(at, (deltas, taps), batch_size=max(1, _CHUNK // (model.n * width)))


@jax.jit
def _each_at_its_own(model: Model, deltas: Array, task: _Task) -> tuple:
    def at(row: tuple) -> tuple:
        return _one_split(queries.spectrum(model, row[0]), task, row[1], None)

    return jax.lax.map(at, (deltas, task.splits))


def _over(source: Any, deltas: np.ndarray, taps: Array | None, task: _Task) -> tuple:
    if isinstance(source, Model):
        return _interpolated(source, queries.parameters(source, deltas), taps, task)
    rows = [
        _all_splits(source(float(delta)), task, None if taps is None else taps[index])
        for index, delta in enumerate(deltas)
    ]
    return tuple(np.stack(column) for column in zip(*rows))
