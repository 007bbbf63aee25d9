"""Spectral clustering along a family. It runs on the host."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, ArrayLike
from scipy.optimize import linear_sum_assignment

from gfi import _checks, _threads, queries
from gfi.model import Model

__all__ = ["cluster"]

_MOVED = 0.25  # d_F from the last fresh start, at which k-means is started afresh again
_STARTS, _STEPS = 8, 100  # of k-means
_CHUNK = 2**22  # entries of eigenvectors at one time


def cluster(model: Model, t: ArrayLike, count: int) -> Array:
    """Labels (T, n) from the lowest `count` modes, at an ascending `t` or along points of a box.

    It is k-means on the rows of the eigenvectors, scaled to unit length (Ng, Jordan and Weiss
    2001). Each t starts from the labels before it, and a cluster keeps its number. Fresh starts
    compete with that only once the modes have moved far. The same call gives the same labels.

    A vertex gets −1 if it is absent: if no mode reaches it, or one lies on it alone. All vertices
    get −1 at a point for which the fit found no answer.

    >>> import gfi
    >>> pairs = gfi.families.weighted_edges([[0, 1], [1, 2], [2, 3]], lambda t: [1, t, 1])
    >>> cluster(gfi.fit(pairs, 2, (0.0, 0.5)), [0.1, 0.4], 2).tolist()
    [[0, 0, 1, 1], [0, 0, 1, 1]]
    """
    points = queries.ascending(model, t)
    if _checks.integer("count", count, 1) > model.k:
        raise ValueError(
            f"{count} clusters are more than the model's k = {model.k}. Fit with a larger k."
        )
    faint = min(max(model.tol, np.finfo(points.dtype).eps ** 0.5), (count / model.n) ** 0.5 / 100)
    labels, found, last = np.full(model.n, -1), [], np.zeros((model.n, count))
    with _threads.single_blas():
        for modes in _modes(model, points, count):
            lengths = np.linalg.norm(modes, axis=1)
            present = (lengths > faint) & ((lengths < 1 - faint) | (count == model.n))
            rows, before = modes[present] / lengths[present, None], labels[present]
            starts = [_centres(rows, before, count)] if (before >= 0).any() else []
            if rows.size and (not starts or count - ((last.T @ modes) ** 2).sum() > _MOVED**2 / 2):
                starts, last = starts + list(_fresh_starts(rows, count)), modes
            labels = np.full(model.n, -1)
            if starts:
                best = min((_k_means(rows, each) for each in starts), key=lambda each: each[1])[0]
                labels[present] = _renumbered(best, before, count)
            found.append(labels)
    return jnp.asarray(
        np.reshape(found, (*queries.batch_shape(model, queries.parameters(model, t)), -1))
    )


def _modes(model: Model, points: np.ndarray, count: int) -> Iterator[np.ndarray]:
    size = int(np.clip(_CHUNK // (model.n * model.k), 1, len(points)))
    for first in range(0, len(points), size):
        chunk = points[np.minimum(np.arange(first, first + size), len(points) - 1)]
        yield from np.asarray(queries.spectrum(model, chunk).vectors)[
            : len(points) - first, :, :count
        ]


def _fresh_starts(rows: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """The rows that pivoted QR picks (Damle, Minden and Ying 2019), and then k-means++."""
    yield rows[np.resize(scipy.linalg.qr(rows.T, mode="r", pivoting=True)[1], count)]
    rng = np.random.default_rng(0)
    for _ in range(_STARTS):
        chosen, squares = [], np.ones(len(rows))
        for _ in range(count):
            chosen.append(rng.choice(len(rows), p=squares / squares.sum()))
            squares = np.minimum(squares, np.maximum(1 - rows @ rows[chosen[-1]], 1e-12))
        yield rows[chosen]


def _centres(rows: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """The mean of each cluster. An empty one starts again at the row that fits its own worst."""
    members = labels == np.arange(count)[:, None]
    sizes = members.sum(axis=1)
    centres = members @ rows / np.maximum(sizes, 1)[:, None]
    if not sizes.all():
        worst = np.argsort((rows * centres[labels]).sum(axis=1))
        centres[sizes == 0] = rows[np.resize(worst, (sizes == 0).sum())]
    return centres


def _k_means(rows: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, float]:
    """Lloyd's labels and their cost. SciPy's kmeans2 would not stop once they have settled."""
    labels = np.full(len(rows), -1)
    for _ in range(_STEPS):
        costs = (centres**2).sum(axis=1) / 2 - rows @ centres.T
        before, labels = labels, costs.argmin(axis=1)
        if np.array_equal(before, labels):
            break
        centres = _centres(rows, labels, len(centres))
    return labels, round(float(costs[np.arange(len(rows)), labels].mean()), 9)


def _renumbered(labels: np.ndarray, before: np.ndarray, count: int) -> np.ndarray:
    """So that as many vertices as can keep their number. At first, in order of appearance."""
    if (before < 0).all():
        firsts = [np.r_[labels == each, True].argmax() for each in range(count)]
        return np.argsort(np.argsort(firsts))[labels]
    shared = np.bincount((labels * count + before)[before >= 0], minlength=count**2)
    return linear_sum_assignment(shared.reshape(count, count), maximize=True)[1][labels]
