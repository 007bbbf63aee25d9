"""The eigenvectors that `gfi.cluster` uses at each t: the spectral embedding of the vertices.

For `count` clusters those would simply be the lowest `count` eigenvectors of the Laplacian. Three
things make it harder, and this module deals with them:

- If eigenvalue `count` is repeated, a choice among its eigenvectors is arbitrary. So all are used.
- If the model's k splits a repeated eigenvalue, the model has only some of them. So none is used.
- An isolated vertex has an eigenvector of its own, which says nothing about the other vertices.

A `Model` gives the lowest k eigenpairs of the n × n Laplacian at each t, and an *error estimate*
for the projector on their span, in the Frobenius norm. Its `crossings` are the t at which
eigenvalues k and k + 1 meet. Throughout, `noise` is the relative size of a difference that is put
down to the model's error.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from gfi._model import queries
from gfi._model.model import Model

# Rules of thumb. The model is queried for at most this many entries of eigenvectors at a time.
_MAX_CHUNK_ENTRIES = 2**22
# An error estimate this large is taken as the sign that k splits a repeated eigenvalue.
_SPLIT_ERROR = 1.0
# The error estimate is read at this many points, to see whether it is that large everywhere.
_NUM_ESTIMATE_SAMPLES = 33
# When two eigenvalues are compared, this fraction of the largest is added to their size. Otherwise
# nothing would count as equal to zero.
_NEAR_ZERO_FRACTION = 0.01


def embeddings(model: Model, points: np.ndarray, count: int, noise: float) -> Iterator[np.ndarray]:
    """Yield the n × m eigenvectors to cluster at each point. m is 0 where the model has no answer.

    After the last point, it warns if isolated vertices left fewer than `count` eigenvectors. For
    the warning to name the user's line, `cluster` itself has to iterate over this generator.
    """
    estimate_shows_splits = _estimate_shows_splits(model)
    largest_shortfall = 0
    for values, vectors, error in _query_in_chunks(model, points):
        if not np.isfinite(values).all():
            yield vectors[:, :0]
            continue
        values = _snap_component_eigenvalues(values, vectors, min(error, noise))
        last_is_split = estimate_shows_splits and error >= _SPLIT_ERROR
        embedding = _select_eigenvectors(values, vectors, count, noise, last_is_split=last_is_split)
        if not last_is_split:
            largest_shortfall = max(largest_shortfall, count - embedding.shape[1])
        yield embedding
    if largest_shortfall and model.k < model.n:
        warnings.warn(
            f"Isolated vertices take up some of the model's {model.k} eigenvectors, so at some t "
            f"there are fewer than {count} clusters. Fit with k = {model.k + largest_shortfall} or "
            'more, or with kind="regularized".',
            stacklevel=3,
        )


def _query_in_chunks(
    model: Model, points: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Yield the eigenvalues, the eigenvectors and the error estimate at each point, in float64."""
    size = int(np.clip(_MAX_CHUNK_ENTRIES // (model.n * model.k), 1, len(points)))
    for first in range(0, len(points), size):
        # The last chunk is padded to the size of the others, so that the queries compile once.
        chunk = points[np.minimum(np.arange(first, first + size), len(points) - 1)]
        results = *queries.spectrum(model, chunk), queries.error_estimate(model, chunk)
        values, vectors, errors = (
            np.asarray(result, float)[: len(points) - first] for result in results
        )
        yield from zip(values, vectors, errors)


def _estimate_shows_splits(model: Model) -> bool:
    """Whether a large error estimate of this model means that k splits a repeated eigenvalue.

    That requires the gap after eigenvalue k to close somewhere. Also, if a fit over an interval or
    a box runs out of time, its estimate is large everywhere and shows nothing.
    """
    if not len(model.crossings):
        return False
    if model.converged or model.points is not None:
        return True
    start, stop = np.transpose(model.interval)  # With several parameters, two opposite corners.
    errors = queries.error_estimate(model, np.linspace(start, stop, _NUM_ESTIMATE_SAMPLES))
    return bool(np.min(np.asarray(errors)) < _SPLIT_ERROR)


def _snap_component_eigenvalues(
    values: np.ndarray, vectors: np.ndarray, error: float
) -> np.ndarray:
    """Set to 0 the eigenvalues of connected components that miss 0 only by the model's `error`.

    That error is relative to the norm of the operator, which a model does not store. It is taken to
    be 1, as it roughly is for a normalized Laplacian. So that the small eigenvalues of a graph with
    small weights do not pass for errors, the eigenvectors must also be those of components: their
    span must have a basis with only one nonzero entry for each vertex.
    """
    num_small = np.count_nonzero(values <= 2 * error)
    # There is nothing to do without an exact zero, or if all the small values are zero already. If
    # all n eigenvalues are small, the test below would pass for any graph.
    if values[0] != 0 or values[num_small - 1] == 0 or num_small == len(vectors):
        return values
    basis = vectors[:, :num_small]
    # Pivoted QR picks one vertex of each component. Their rows give a first rotation of the basis.
    _, pivots = scipy.linalg.qr(basis.T, mode="r", pivoting=True)
    target = basis[pivots[:num_small]].T
    # Rotate the basis towards the one that has only each row's largest entry. The best rotation is
    # the orthogonal polar factor of `target` (Procrustes).
    for _ in range(2):
        rotated = basis @ scipy.linalg.polar(target)[0]
        largest_only = rotated * (np.arange(num_small) == np.abs(rotated).argmax(axis=1)[:, None])
        target = basis.T @ largest_only
    are_components = np.linalg.norm(rotated - largest_only) <= error
    return values * (values > 2 * error) if are_components else values


def _select_eigenvectors(
    values: np.ndarray, vectors: np.ndarray, count: int, noise: float, *, last_is_split: bool
) -> np.ndarray:
    """The lowest `count` eigenvectors, or more to complete an eigenspace, or all that there are.

    Eigenvectors of isolated vertices are skipped. So is the last eigenspace if `last_is_split`,
    which says that the model holds only a part of it.
    """
    scale = np.abs(values).max()

    def tie_distance(value: float) -> float:
        # This scales with the value, so that the small eigenvalues of weak links stay apart.
        return noise * (abs(value) + _NEAR_ZERO_FRACTION * scale)

    if last_is_split:
        below_last = values < values[-1] - tie_distance(values[-1])
        values, vectors = values[below_last], vectors[:, below_last]
    isolated = _isolated_vertices(values, vectors, noise, scale)
    if isolated.size:
        # Rayleigh-Ritz on the combinations of the eigenvectors that vanish at those vertices.
        combinations = scipy.linalg.null_space(vectors[isolated])
        values, rotation = np.linalg.eigh(combinations.T * values @ combinations)
        vectors = vectors @ (combinations @ rotation)
    if len(values) <= count:
        return vectors
    return vectors[:, values <= values[count - 1] + tie_distance(values[count - 1])]


def _isolated_vertices(
    values: np.ndarray, vectors: np.ndarray, noise: float, scale: float
) -> np.ndarray:
    """The isolated vertices whose unit vectors lie in the span of the eigenvectors V.

    The model does not store the graph. But if the unit vector of a vertex lies in the span of V,
    its row of the Laplacian equals its row of V Λ Vᵀ. The vertex is isolated if that row is zero on
    the diagonal, or zero off the diagonal, to within `noise` times `scale`.
    """
    in_span = np.flatnonzero(np.einsum("ij,ij->i", vectors, vectors) > (1 - noise) ** 2)
    # With the squared entries of a row of V as weights, the diagonal entry is the mean of the
    # eigenvalues, and the norm of the other entries is their standard deviation.
    weights = vectors[in_span] ** 2 / (vectors[in_span] ** 2).sum(axis=1, keepdims=True)
    diagonal = weights @ values
    off_diagonal_norm = np.sqrt((weights * (values - diagonal[:, None]) ** 2).sum(axis=1))
    return in_span[np.minimum(abs(diagonal), off_diagonal_norm) <= noise * scale]
