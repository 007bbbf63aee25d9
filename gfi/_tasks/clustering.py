"""Spectral clustering along a family. It runs on the host."""

import warnings
from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, ArrayLike
from scipy.optimize import linear_sum_assignment

from gfi._model import queries
from gfi._model.model import Model
from gfi._util import parallel, validation

__all__ = ["cluster"]

_MOVED = 0.25  # d_F from the last fresh start, at which k-means is started afresh again
_STARTS, _STEPS = 8, 100  # of k-means
_CHUNK = 2**22  # entries of eigenvectors at one time
_UNDETERMINED = 1.0  # an estimate of d_F this large says that k splits a repeated eigenvalue
_LOOKS = 33  # points at which the estimate is read, to tell that from a fit that was cut short
# Two eigenvalues count as equal relative to their size, plus this share of the largest one.
_NEAR_ZERO = 0.01
# Clusters are numbered by a vote of their vertices, each for the number that it had last. A vote
# weighs 1 if the vertex had that number at the previous t, and this much if it is older.
_FORMER = 0.5


def cluster(model: Model, t: ArrayLike, count: int) -> Array:
    """Spectral clusters of the vertices, which keep their numbers along `t`.

    It is k-means on the rows of the lowest `count` eigenvectors, scaled to unit length (Ng, Jordan
    and Weiss 2001). If eigenvalue `count` is repeated, all its eigenvectors are used, so that the
    labels do not depend on a choice among them. Each t starts from the labels before it, and fresh
    starts compete with that only once the eigenvectors have moved far. A cluster that vanishes and
    returns gets its number back. The same call gives the same labels.

    Two kinds of eigenvector are passed over: that of an isolated vertex, and those of a repeated
    eigenvalue that the model's k splits. If fewer than `count` remain, there are only that many
    clusters at that t, with a warning if isolated vertices are the cause. So add their number to
    k, or use the regularized Laplacian, whose lowest eigenvectors leave them out.

    Args:
        model: a fit of a Laplacian.
        t: ascending values, or the (T, d) points of a path through several parameters.
        count: how many clusters, at most the model's k.

    Returns:
        Labels (T, n) from 0 to `count` − 1, or (n,) for a single t. A vertex gets −1 if it is
        isolated, or if none of the eigenvectors in use reaches it. All vertices get −1 where the
        fit found no answer, or the graph has more than k components.

    Raises:
        ValueError: if `count` exceeds k, or if `t` does not ascend or is not covered by the model.
        TypeError: if `t` is traced, because this function runs on the host.

    >>> import gfi
    >>> pairs = gfi.families.weighted_edges([[0, 1], [1, 2], [2, 3]], lambda t: [1, t, 1])
    >>> cluster(gfi.fit(pairs, 2, (0.0, 0.5)), [0.1, 0.4], 2).tolist()
    [[0, 0, 1, 1], [0, 0, 1, 1]]
    """
    points = queries.ascending(model, t)
    if validation.integer("count", count, 1) > model.k:
        raise ValueError(
            f"{count} clusters are more than the model's k = {model.k}. Fit with a larger k."
        )
    # Relative differences below this are put down to the model's error.
    noise = min(max(model.tol, np.finfo(points.dtype).eps ** 0.5), (count / model.n) ** 0.5 / 100)
    found = np.full((len(points), model.n), -1)
    restarted = np.zeros((model.n, 0))  # the eigenvectors when k-means last started afresh
    latest = np.full(model.n, -1)  # the label that each vertex had when it was last present
    claims = np.zeros((count, model.n))  # the weight of each vertex's vote for each number
    with parallel.single_blas():
        # `strict` runs the generator to its end, where it may warn.
        for labels, modes in zip(found, _modes_along(model, points, count, noise), strict=True):
            lengths, size = np.linalg.norm(modes, axis=1), min(count, modes.shape[1])
            if not (present := lengths > noise).any():
                continue
            rows, starts = modes[present] / lengths[present, None], []
            numbers, before = np.unique(np.r_[-1, latest[present]], return_inverse=True)
            if 0 < len(numbers) - 1 <= size:
                starts = [_centres(rows, before[1:] - 1, size, noise)]
            overlap = ((restarted.T @ modes) ** 2).sum()
            if not starts or modes.shape[1] + restarted.shape[1] - 2 * overlap > _MOVED**2:
                starts, restarted = starts + list(_fresh_starts(rows, size, noise)), modes
            results, costs = zip(*(_k_means(rows, each, noise) for each in starts))
            best = results[_first_least(np.array(costs), noise)]
            labels[present] = latest[present] = _renumbered(best, claims, present)
            members = labels == np.arange(count)[:, None]
            in_use = members.any(axis=1, keepdims=True)
            claims = np.where(in_use & present, members, np.minimum(claims, _FORMER))
    return jnp.asarray(found.reshape(*queries.batch_shape(model, queries.parameters(model, t)), -1))


def _modes_along(
    model: Model, points: np.ndarray, count: int, noise: float
) -> Iterator[np.ndarray]:
    """The eigenvectors to cluster at each point. There are none where the fit found no answer."""
    size = int(np.clip(_CHUNK // (model.n * model.k), 1, len(points)))
    shows_crossings, lacking = _estimate_shows_crossings(model), 0
    for first in range(0, len(points), size):
        # The last chunk is padded to the size of the others, so that the queries compile once.
        chunk = points[np.minimum(np.arange(first, first + size), len(points) - 1)]
        answers = *queries.spectrum(model, chunk), queries.error_estimate(model, chunk)
        unpadded = (np.asarray(each, float)[: len(points) - first] for each in answers)
        for values, vectors, error in zip(*unpadded):
            if not np.isfinite(values).all():
                yield vectors[:, :0]
                continue
            values = _with_exact_zeros(values, vectors, min(error, noise))
            is_split = shows_crossings and error >= _UNDETERMINED
            modes = _modes(values, vectors, is_split, count, noise)
            lacking = max(lacking, 0 if is_split else count - modes.shape[1])
            yield modes
    if lacking and model.k < model.n:
        warnings.warn(
            f"Isolated vertices take up some of the model's {model.k} eigenvectors, so at some t "
            f"there are fewer than {count} clusters. Fit with k = {model.k + lacking} or more, or "
            'with kind="regularized".',
            stacklevel=3,
        )


def _estimate_shows_crossings(model: Model) -> bool:
    """Whether the gap closes somewhere, and the error estimate is large only in places.

    If a fit over an interval or a box runs out of time, its estimate is large everywhere.
    """
    if not len(model.crossings) or model.converged or model.points is not None:
        return bool(len(model.crossings))
    start, stop = np.transpose(model.interval)
    errors = queries.error_estimate(model, np.linspace(start, stop, _LOOKS))
    return bool(np.min(np.asarray(errors)) < _UNDETERMINED)


def _with_exact_zeros(values: np.ndarray, vectors: np.ndarray, error: float) -> np.ndarray:
    """The eigenvalues, with 0 for those that belong to components and miss 0 by the model's error.

    That error is relative to the norm of the operator, which a model does not keep. It is about 1
    for a normalized Laplacian. So that small weights do not pass for errors, the eigenvectors must
    also be those of components: they have a basis in which each vertex has only one entry.
    """
    end = np.count_nonzero(values <= 2 * error)
    if values[0] != 0 or values[end - 1] == 0 or end == len(vectors):
        return values
    basis = vectors[:, :end]
    target = basis[scipy.linalg.qr(basis.T, mode="r", pivoting=True)[1][:end]].T
    for _ in range(2):  # rotate the basis towards one that has a single entry in each row
        rotated = basis @ scipy.linalg.polar(target)[0]
        largest = rotated * (np.arange(end) == np.abs(rotated).argmax(axis=1)[:, None])
        target = basis.T @ largest
    return values * (values > 2 * error) if np.linalg.norm(rotated - largest) <= error else values


def _modes(
    values: np.ndarray, vectors: np.ndarray, is_split: bool, count: int, noise: float
) -> np.ndarray:
    """A basis of the lowest eigenspaces, without isolated vertices, with `count` columns or more.

    It has fewer if the model holds no more. The last eigenspace is left out if it `is_split`.
    """
    scale = np.abs(values).max()

    def tie(value: float) -> float:
        # Relative to the value itself, so that the small eigenvalues of weak links stay apart.
        return noise * (abs(value) + _NEAR_ZERO * scale)

    if is_split:
        is_whole = values < values[-1] - tie(values[-1])
        values, vectors = values[is_whole], vectors[:, is_whole]
    # If the unit vector of a vertex lies in the span, its row of the operator is that of V Λ Vᵀ.
    # The vertex is isolated if that row is zero on the diagonal, or zero off the diagonal.
    inside = np.flatnonzero(np.einsum("ij,ij->i", vectors, vectors) > (1 - noise) ** 2)
    shares = vectors[inside] ** 2 / (vectors[inside] ** 2).sum(axis=1, keepdims=True)
    diagonal = shares @ values
    off_diagonal = np.sqrt((shares * (values - diagonal[:, None]) ** 2).sum(axis=1))
    if (isolated := inside[np.minimum(abs(diagonal), off_diagonal) <= noise * scale]).size:
        others = scipy.linalg.null_space(vectors[isolated])
        values, rotation = np.linalg.eigh(others.T * values @ others)
        vectors = vectors @ (others @ rotation)
    if len(values) <= count:
        return vectors
    return vectors[:, values <= values[count - 1] + tie(values[count - 1])]


def _first_least(costs: np.ndarray, noise: float) -> np.ndarray:
    """argmin over the last axis. Of costs that differ only by `noise`, the first wins."""
    return (costs <= costs.min(axis=-1, keepdims=True) + noise).argmax(axis=-1)


def _fresh_starts(rows: np.ndarray, count: int, noise: float) -> Iterator[np.ndarray]:
    """The rows that pivoted QR picks (Damle, Minden and Ying 2019), and then k-means++."""
    # LAPACK would choose among rows of one length by their rounding errors.
    chosen, rest = [], rows
    for _ in range(count):
        chosen.append(int(_first_least(-np.einsum("ij,ij->i", rest, rest), noise)))
        pivot = rest[chosen[-1]]
        rest = rest - np.outer(rest @ pivot, pivot / max(pivot @ pivot, noise**2))
    yield rows[chosen]
    rng = np.random.default_rng(0)
    for _ in range(_STARTS):
        chosen, squares = [], np.ones(len(rows))
        for _ in range(count):
            chosen.append(rng.choice(len(rows), p=squares / squares.sum()))
            squares = np.minimum(squares, np.maximum(1 - rows @ rows[chosen[-1]], 1e-12))
        yield rows[chosen]


def _centres(rows: np.ndarray, labels: np.ndarray, count: int, noise: float) -> np.ndarray:
    """The mean of each cluster. An empty one starts again at the row furthest from them all."""
    members = labels == np.arange(count)[:, None]
    sizes = members.sum(axis=1)
    centres = members @ rows / np.maximum(sizes, 1)[:, None]
    for empty in np.flatnonzero(sizes == 0):
        centres[empty] = rows[_first_least((rows @ centres.T).max(axis=1), noise)]
    return centres


def _k_means(rows: np.ndarray, centres: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
    """Lloyd's labels and their cost. A row moves only if that gains more than `noise`."""
    each, labels = np.arange(len(rows)), np.zeros(len(rows), int)
    for step in range(_STEPS):
        costs = (centres**2).sum(axis=1) / 2 - rows @ centres.T
        moving = costs[each, labels] > costs.min(axis=1) + noise
        if step and not moving.any():
            break
        labels[moving] = _first_least(costs[moving], noise)
        centres = _centres(rows, labels, len(centres), noise)
    return labels, float(costs[each, labels].mean())


def _renumbered(labels: np.ndarray, claims: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Number the clusters so as to meet most of the (count, n) `claims` of vertices to numbers.

    Clusters that have no claim take the least claimed numbers, in the order of their first vertex.
    """
    _, firsts, labels = np.unique(labels, return_index=True, return_inverse=True)
    labels = np.argsort(np.argsort(firsts))[labels]
    met = (labels == np.arange(len(firsts))[:, None]) @ claims[:, present].T
    # All the claims together weigh less here than a single one that is met.
    taken = _FORMER * claims.sum(axis=1) / (1 + claims.sum())
    return linear_sum_assignment(taken - met)[1][labels]
