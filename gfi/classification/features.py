"""The features from which `classify` predicts: graph filters, applied to the known labels.

A filter spreads the indicator signal of each of the C classes over the graph. Its output at a
vertex says how close that vertex is to the known members of each class. The functions here return
such outputs as an (n, C, F) array, with F features for each vertex and class.

A vertex must not see its own label, or any filter would seem to predict it perfectly. So the
labelled vertices are divided into folds, and the features of each fold come from the labels of the
others.
"""

import itertools
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from gfi._operators.edge_sets import laplacian_scalings
from gfi.filters import Spectrum

# The values of all these constants are rules of thumb.

# With more folds, each sees more of the labels. But every fold repeats the filtering, so there are
# few of them if (stored entries of the adjacency) × (classes) × _MANY_FOLDS reaches _MAX_WORK.
_MANY_FOLDS = 20
_FEW_FOLDS = 5
_MAX_WORK = 2e8
# To limit the memory, common neighbours are counted in blocks of rows with about this many paths of
# length two. To limit the time, they are not counted at all if that takes more than _MAX_BLOCKS.
_PATHS_PER_BLOCK = 2**24
_MAX_BLOCKS = 64
# The diffusions Σ αʲ Âʲ⁺¹ have this many terms, and there is one for each of these α.
_DIFFUSION_TERMS = 64
_DIFFUSION_DECAYS = (0.0, 0.7, 0.95)
# The low-pass responses are (1 − λ / λ_k)ᵖ, for each of these p.
_LOW_PASS_EXPONENTS = (1, 3, 10)


class LabelFolds(NamedTuple):
    """The known labels, divided into folds.

    Attributes:
        labels: the class of each vertex, numbered from 0, or −1 if it is unknown.
        folds: the fold of each vertex. The labelled ones are in the folds 0 to `num_folds` − 1. The
            unlabelled ones form the extra fold `num_folds`, which therefore sees all labels.
        num_folds: the number of folds with labelled vertices.
        num_classes: the number C of classes.
    """

    labels: np.ndarray
    folds: np.ndarray
    num_folds: int
    num_classes: int

    @classmethod
    def stratified(cls, labels: np.ndarray, nnz: int, seed: int) -> Self:
        """Random folds over which each class is spread evenly, for a graph with `nnz` entries."""
        num_classes = int(labels.max()) + 1
        labelled = np.flatnonzero(labels >= 0)
        is_cheap = nnz * num_classes * _MANY_FOLDS < _MAX_WORK
        num_folds = min(len(labelled), _MANY_FOLDS if is_cheap else _FEW_FOLDS)
        # The vertices are shuffled, sorted by class, and then dealt to the folds in turn.
        shuffled = np.random.default_rng(seed).permutation(labelled)
        by_class = shuffled[np.argsort(labels[shuffled], kind="stable")]
        folds = np.full(len(labels), num_folds)
        folds[by_class] = np.arange(len(by_class)) % num_folds
        return cls(labels, folds, num_folds, num_classes)

    def signals_without(self, fold: int) -> np.ndarray:
        """The (n, C) indicator signals of the classes, with zeros for the vertices in `fold`."""
        in_class = self.labels[:, None] == np.arange(self.num_classes)
        return (in_class & (self.folds != fold)[:, None]).astype(float)


def reweight_by_triangles(adjacency: sp.csr_array) -> sp.csr_array:
    """Make edges heavier where their ends have common neighbours, as ends in one class tend to.

    The weight of the edge (i, j) is multiplied by (c_ij + 1/2) / √(d_i d_j). Here d_i counts the
    neighbours of i, and c_ij the common neighbours of i and j. If the graph is too large to count
    those, it is returned as it is.
    """
    pattern = sp.csr_array(adjacency != 0, dtype=float)
    degrees = pattern.sum(axis=1)
    # paths[i] counts the paths of length two that start at the vertices 0 to i.
    paths = np.cumsum(pattern @ degrees)
    if paths[-1] > _MAX_BLOCKS * _PATHS_PER_BLOCK:
        return adjacency
    block_starts = np.searchsorted(paths, np.arange(0, paths[-1], _PATHS_PER_BLOCK))
    blocks = itertools.pairwise(np.unique(np.r_[0, block_starts, len(paths)]))
    # The square of the pattern holds all c_ij, and the entrywise product keeps those on the edges.
    common = sp.vstack([pattern[a:b] @ pattern * pattern[a:b] for a, b in blocks])
    scaling = 1 / np.sqrt(np.maximum(degrees, 1))
    return sp.csr_array(adjacency * (common + pattern / 2) * scaling[:, None] * scaling)


def diffusion_features(adjacency: sp.csr_array, folds: LabelFolds) -> np.ndarray:
    """The (n, C, F) features from polynomial filters, which need no eigensolve.

    With the normalized adjacency Â = D^(−1/2) A D^(−1/2), the filters are Â² and the diffusions
    Σ αʲ Âʲ⁺¹ for a few α. Each gives two features (see `_class_fractions`).
    """
    _, scaling, _ = laplacian_scalings(adjacency.sum(axis=1), "normalized")  # D^(−1/2)
    normalized = sp.csr_array(adjacency * scaling[:, None] * scaling)
    # Row j holds the coefficient of Âʲ⁺¹ in each filter. The last filter is Â².
    j = np.arange(_DIFFUSION_TERMS)
    taps = np.c_[np.power.outer(_DIFFUSION_DECAYS, j).T, j == 1]
    filtered = np.zeros((len(scaling), folds.num_classes, taps.shape[1]))
    for fold in range(folds.num_folds + 1):
        in_fold = folds.folds == fold
        signals = folds.signals_without(fold)
        powers = []
        for _ in range(_DIFFUSION_TERMS):
            signals = normalized @ signals
            powers.append(signals[in_fold])
        filtered[in_fold] = np.tensordot(powers, taps, axes=(0, 0))  # the sum over j
    return _class_fractions(filtered, folds)


def low_pass_features(spectrum: Spectrum, vertices: np.ndarray, folds: LabelFolds) -> np.ndarray:
    """The (n, C, F) features from low-pass filters with the responses (1 − λ / λ_k)ᵖ, for a few p.

    A filter with the response h is V h(Λ) Vᵀ. `spectrum` holds Λ and V, the lowest k eigenpairs of
    the Laplacian of a graph on the given `vertices`. The features of all other vertices are zero.
    """
    values, vectors = (np.asarray(array, dtype=float) for array in spectrum)
    gains = np.power.outer(1 - values / max(values[-1], np.finfo(float).eps), _LOW_PASS_EXPONENTS)
    filtered = np.zeros((len(folds.labels), folds.num_classes, len(_LOW_PASS_EXPONENTS)))
    for fold in range(folds.num_folds + 1):
        in_fold = folds.folds[vertices] == fold
        coefficients = vectors.T @ folds.signals_without(fold)[vertices]
        # The (k, C) coefficients times the (k, filters) gains, summed over k against the rows of V.
        filtered[vertices[in_fold]] = np.tensordot(
            vectors[in_fold], coefficients[..., None] * gains[:, None], 1
        )
    return _class_fractions(filtered, folds)


def _class_fractions(filtered: np.ndarray, folds: LabelFolds) -> np.ndarray:
    """Turn the (n, C, filters) outputs of some filters into two features for each filter.

    The first is the output itself. The second is the output divided by the number of labels of that
    class that the vertex saw, which takes away the advantage of large classes. Each is then scaled
    so that, at each vertex, its absolute values over the classes sum to 1.
    """
    all_folds = range(folds.num_folds + 1)
    class_sizes = np.stack([folds.signals_without(fold).sum(axis=0) for fold in all_folds])
    # Row f of `class_sizes` counts the labels that fold f sees. Each vertex takes its fold's row.
    features = np.concatenate(
        [filtered, filtered / np.maximum(class_sizes, 1)[folds.folds, :, None]], -1
    )
    return features / np.maximum(np.abs(features).sum(axis=1, keepdims=True), np.finfo(float).tiny)
