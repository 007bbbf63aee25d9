"""The sets of features among which `classify` chooses.

The first candidate has the outputs of polynomial filters on the given graph, which is called static
because it has no parameter. Each of the others adds those of low-pass filters on the dot product
graph G(δ), for one threshold δ. `gfi.classification.features` computes the outputs, by applying the
filters to the known labels of the C classes.

For G(δ), each vertex is *embedded* as a short vector, from the leading eigenvectors of the
normalized adjacency. G(δ) joins the pairs whose dot product exceeds δ, and the given graph is added
to it. A low-pass filter uses the lowest k eigenpairs of its normalized Laplacian.

The score of a class at a vertex will be a weighted sum of its F features. Its weights are called
taps.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gfi._model import queries
from gfi._util import validation
from gfi.classification import dot_product, features
from gfi.classification.features import LabelFolds

# The values of all these constants are rules of thumb.

# G(δ) is tried if the size n of the largest component is in this range. It costs n² · dimension.
_MIN_VERTICES = 12
_MAX_VERTICES = 50_000
# The default k is a tenth of n, up to this, unless the number of classes asks for more.
_MAX_DEFAULT_K = 100
# Over the range of δ, the mean degree of G(δ) falls by this factor, down to that of the given
# graph. For a dense graph it starts lower, at n / 2.
_DEGREE_RATIO = 4
# G(δ) is solved at _NUM_ANCHORS values of δ, and interpolated at _NUM_DELTAS values.
_NUM_ANCHORS = 4
_NUM_DELTAS = 7
# Before any label is seen, the taps of each group of filters are equal, and have these sums.
_PLAIN_PRIOR = 0.5  # on the graph as it is
_TRIANGLE_PRIOR = 1.5  # on the graph with more weight on edges that close triangles
_LOW_PASS_PRIOR = 4.0  # on G(δ)


class Candidate(NamedTuple):
    """One set of features from which the classes could be predicted.

    Attributes:
        features: F numbers for each vertex and class, of shape (n, C, F).
        prior: the F taps towards which the fit is regularized.
        delta: the threshold of G(δ), or None if only the static graph is used.
        description: the candidate in words, for `Classification.choice`.
    """

    features: np.ndarray
    prior: np.ndarray
    delta: float | None
    description: str


def static_candidate(adjacency: sp.csr_array, folds: LabelFolds) -> Candidate:
    """The candidate that filters on the given graph, both as it is and reweighted by triangles."""
    graphs = adjacency, features.reweight_by_triangles(adjacency)
    groups = [features.diffusion_features(graph, folds) for graph in graphs]
    group_size = groups[0].shape[-1]
    prior = np.repeat([_PLAIN_PRIOR, _TRIANGLE_PRIOR], group_size) / group_size
    return Candidate(np.concatenate(groups, -1), prior, delta=None, description="the static graph")


def dot_product_candidates(
    static: Candidate,
    adjacency: sp.csr_array,
    folds: LabelFolds,
    *,
    component: np.ndarray,
    k: int | None,
    dimension: int | None,
) -> Iterator[Candidate]:
    """The candidates that add filters on G(δ) to the features of `static`, by ascending δ.

    There are none if the component is too small or too large, or if its embedding gives all pairs
    of vertices about the same dot product.

    Args:
        static: the result of `static_candidate`.
        adjacency: the given graph.
        folds: the known labels.
        component: the vertices of the largest connected component, on which G(δ) is built.
        k: the number of eigenpairs of G(δ), or None for the default.
        dimension: the dimension of the embedding, or None for the default.
    """
    n = len(component)
    # The defaults aim at two dimensions and at least two eigenpairs for each class, as far as n
    # allows. The fractions of n are rules of thumb.
    two_per_class = 2 * folds.num_classes
    if k:
        k = validation.as_integer("k", k, low=2, high=n)
    else:
        k = max(3, min(n // 10, _MAX_DEFAULT_K), min(two_per_class, n // 4))
    if dimension is None:
        dimension = max(2, min(two_per_class, n // 12))
    else:
        dimension = validation.as_integer("dimension", dimension, low=1, high=n)
    if not _MIN_VERTICES <= n <= _MAX_VERTICES:
        return

    graph = adjacency[component][:, component]
    embedding = dot_product.embed(graph, dimension, normalized=True)
    max_degree = min(_DEGREE_RATIO * graph.nnz / n, n / 2)
    mean_degrees = max_degree / _DEGREE_RATIO, max_degree
    try:
        interval = dot_product.suggest_interval(embedding, mean_degrees)  # the range of δ
    except ValueError:  # all dot products are alike, so no threshold separates the pairs
        return
    family = dot_product.dot_product_graphs(embedding, interval, kind="normalized", original=graph)
    # The model interpolates the eigenpairs in δ. It need not be accurate, and so does not warn,
    # because the held-out labels judge its filters as they are.
    model = dot_product.interpolate_without_warning(family, k, _NUM_ANCHORS)

    for delta in np.linspace(*interval, _NUM_DELTAS).tolist():
        low_pass = features.low_pass_features(queries.spectrum(model, delta), component, folds)
        group_size = low_pass.shape[-1]
        yield Candidate(
            features=np.concatenate([static.features, low_pass], -1),
            prior=np.r_[static.prior, np.full(group_size, _LOW_PASS_PRIOR / group_size)],
            delta=delta,
            description=f"G(δ = {delta:.4g}) with d = {dimension}, k = {k}, and the static graph",
        )
