"""`gfi.cluster`: spectral clustering of a graph that changes with t. It runs in NumPy.

At each t, `embedding` chooses the eigenvectors, and `k_means` groups their rows. This module joins
the results along t, so that a cluster keeps its vertices and its number for as long as it can.

A `Model` gives the lowest k eigenpairs of the graph's n × n Laplacian at each t, with eigenvectors
that are accurate to `model.tol`. An *embedding* is the n × m matrix of the chosen eigenvectors.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike
from scipy.optimize import linear_sum_assignment

from gfi._model import query_arguments
from gfi._model.model import Model
from gfi._tasks import k_means
from gfi._tasks.embedding import embeddings
from gfi._util import parallel, validation

__all__ = ["cluster"]

# Rules of thumb. k-means also tries fresh starts once the projector on the eigenvectors has moved
# this far, in the Frobenius norm, from where it last did so.
_RESTART_DISTANCE = 0.25
# The weight of a vertex's vote for a number that it had before it or its cluster vanished. A vote
# for its number at the previous t has the weight 1.
_OLD_VOTE_WEIGHT = 0.5


def cluster(model: Model, t: ArrayLike, count: int) -> Array:
    """Spectral clusters of the vertices, which keep their numbers along `t`.

    It is k-means on the rows of the lowest `count` eigenvectors, scaled to unit length (Ng, Jordan
    and Weiss 2001). If eigenvalue `count` is repeated, all its eigenvectors are used, so that the
    labels do not depend on a choice among them. At each t, k-means starts from the labels before
    it. Fresh starts compete with that only once the eigenvectors have moved far. A cluster that
    vanishes and returns gets its number back. The same call always gives the same labels.

    Two kinds of eigenvector are not used: that of an isolated vertex, and those of a repeated
    eigenvalue that the model's k splits. If fewer than `count` remain, there are only that many
    clusters at that t. So add the number of isolated vertices to k, or fit the regularized
    Laplacian, whose lowest eigenvectors leave them out.

    It runs in NumPy, so it does not work under `jit`, `vmap` or `grad`.

    Args:
        model: a model of a Laplacian.
        t: one parameter, or T ascending ones. With d parameters, a point (d,) or the points (T, d)
            of a path.
        count: how many clusters, from 1 to the model's k.

    Returns:
        Labels (T, n) from 0 to `count` − 1, or (n,) for a single t. A vertex gets −1 if it is
        isolated, or if all the eigenvectors in use are zero on it. All vertices get −1 where the
        fit found no answer, or the graph has more than k components.

    Raises:
        ValueError: if `count` is out of range, or if `t` is empty, has the wrong shape, does not
            ascend or is not covered by the model.
        TypeError: if `model` is not a `Model`, if `count` is not an integer, or if `t` is traced or
            not real.

    Warns:
        UserWarning: if isolated vertices leave fewer than `count` eigenvectors at some t. The
            warning suggests a larger k.

    Example:
        A path of four vertices falls into two pairs while its middle edge is weak.

        >>> import gfi
        >>> path = gfi.families.weighted_edges([[0, 1], [1, 2], [2, 3]], lambda t: [1, t, 1])
        >>> model = gfi.fit(path, 2, at=[0.1, 0.4])
        >>> gfi.cluster(model, [0.1, 0.4], 2).tolist()
        [[0, 0, 1, 1], [0, 0, 1, 1]]
    """
    points = query_arguments.as_ascending_t(model, t)
    if validation.as_integer("count", count, 1) > model.k:
        raise ValueError(
            f"{count} clusters are more than the model's k = {model.k}. Fit with a larger k."
        )
    # Relative differences below `noise` are put down to the model's error. It stays far below the
    # typical length of a row of the eigenvectors, which is √(count / n).
    accuracy = max(model.tol, np.finfo(points.dtype).eps ** 0.5)
    noise = min(accuracy, (count / model.n) ** 0.5 / 100)
    labels = np.empty((len(points), model.n), int)
    clusterer = _Clusterer(model.n, count, noise)
    with parallel.single_threaded_blas():
        for index, embedding in enumerate(embeddings(model, points, count, noise)):
            labels[index] = clusterer.next_labels(embedding)
    # This is () for a single t, and (T,) for several.
    batch_shape = query_arguments.batch_shape(model, query_arguments.as_query_t(model, t))
    return jnp.asarray(labels.reshape(*batch_shape, -1))


class _Clusterer:
    """Clusters n vertices at one t after another, and remembers the clusters between the calls.

    The numbers of the clusters are decided by a vote. Each vertex votes for the numbers that it had
    before, and the clusters are numbered so as to honour as many votes as possible.
    """

    def __init__(self, n: int, count: int, noise: float) -> None:
        self._count, self._noise = count, noise
        self._embedding_at_restart = np.zeros((n, 0))  # from when k-means last tried fresh starts
        self._last_labels = np.full(n, -1)  # the last label of each vertex, or −1 if it had none
        self._votes = np.zeros((count, n))  # the weight of each vertex's vote for each number

    def next_labels(self, embedding: np.ndarray) -> np.ndarray:
        """The labels for the next t, from its eigenvectors. A vertex with a zero row gets −1."""
        labels = np.full(len(embedding), -1)
        lengths = np.linalg.norm(embedding, axis=1)
        present = lengths > self._noise
        if not present.any():
            return labels
        rows = embedding[present] / lengths[present, None]
        num_clusters = min(self._count, embedding.shape[1])
        starts = self._starts_from_last_labels(rows, present, num_clusters)
        if not starts or self._has_moved_far(embedding):
            starts += k_means.initial_centres(rows, num_clusters, self._noise)
            self._embedding_at_restart = embedding
        labels[present] = self._renumber(k_means.best_labels(rows, starts, self._noise), present)
        self._record(labels, present)
        return labels

    def _starts_from_last_labels(
        self, rows: np.ndarray, present: np.ndarray, num_clusters: int
    ) -> list[np.ndarray]:
        """One start for k-means, at the centres of the last clusters, as a list.

        The list is empty if the `present` vertices had no clusters, or more than `num_clusters`.
        """
        last_labels = self._last_labels[present]
        numbers = np.unique(last_labels[last_labels >= 0])
        if not 0 < len(numbers) <= num_clusters:
            return []
        # Relabel the clusters 0, 1, … without holes. A vertex that had no cluster stays at −1.
        consecutive = np.where(last_labels >= 0, np.searchsorted(numbers, last_labels), -1)
        return [k_means.centres_of(rows, consecutive, num_clusters, self._noise)]

    def _has_moved_far(self, embedding: np.ndarray) -> bool:
        """Whether the eigenvectors have moved far since the last fresh starts."""
        old = self._embedding_at_restart
        # This is ‖A Aᵀ − B Bᵀ‖_F², in a form that allows A and B to have different widths.
        squared_distance = embedding.shape[1] + old.shape[1] - 2 * ((old.T @ embedding) ** 2).sum()
        return squared_distance > _RESTART_DISTANCE**2

    def _renumber(self, labels: np.ndarray, present: np.ndarray) -> np.ndarray:
        """Give the clusters in `labels` the numbers that the `present` vertices vote for most.

        Clusters without any vote take the numbers that have the fewest votes from all vertices, so
        as not to take that of an absent cluster. They do so in the order of their first vertex.
        """
        # Relabel the clusters 0, 1, … in the order of their first vertex. Two argsorts give ranks.
        _, first_vertices, labels = np.unique(labels, return_index=True, return_inverse=True)
        labels = np.argsort(np.argsort(first_vertices))[labels]
        is_member = labels == np.arange(len(first_vertices))[:, None]
        votes_for = is_member @ self._votes[:, present].T  # a row for each cluster
        # This only breaks ties: all its entries together weigh less than a single vote.
        popularity = _OLD_VOTE_WEIGHT * self._votes.sum(axis=1) / (1 + self._votes.sum())
        _, numbers = linear_sum_assignment(popularity - votes_for)
        return numbers[labels]

    def _record(self, labels: np.ndarray, present: np.ndarray) -> None:
        """Remember the new labels. Votes of absent vertices, or for unused numbers, grow old."""
        self._last_labels[present] = labels[present]
        is_member = labels == np.arange(self._count)[:, None]
        in_use = is_member.any(axis=1, keepdims=True)
        old_votes = np.minimum(self._votes, _OLD_VOTE_WEIGHT)
        # A present vertex votes 1 for its own number, and 0 for the other numbers in use.
        self._votes = np.where(in_use & present, is_member, old_votes)
