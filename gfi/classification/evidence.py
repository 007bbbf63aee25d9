"""What a bank of filters says of each vertex's class, without that vertex's own label."""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gfi._operators.edge_sets import scalings
from gfi.filters import Spectrum

_FOLDS, _FEW_FOLDS = 20, 5
_WORK = 2e8  # nnz × classes × folds, above which there are few folds
_BLOCK, _PATHS = 2**24, 64  # paths of length two are counted in blocks, up to so many blocks
_DEGREE = 64
_DECAYS = (0.0, 0.7, 0.95)  # of the diffusions Σ αʲ Âʲ⁺¹
_SHARPNESS = (1, 3, 10)  # of the low-pass responses (1 − λ / λ_k)ᵖ


class Seeds(NamedTuple):
    """The known labels, in folds. Fold `num_folds` holds the unlabelled vertices."""

    labels: np.ndarray
    folds: np.ndarray
    num_folds: int
    classes: int

    @classmethod
    def stratified(cls, labels: np.ndarray, nnz: int, seed: int) -> "Seeds":
        classes, known = int(labels.max()) + 1, np.flatnonzero(labels >= 0)
        count = min(len(known), _FOLDS if nnz * classes * _FOLDS < _WORK else _FEW_FOLDS)
        known = np.random.default_rng(seed).permutation(known)
        folds = np.full(len(labels), count)
        folds[known[np.argsort(labels[known], kind="stable")]] = np.arange(len(known)) % count
        return cls(labels, folds, count, classes)

    def without(self, fold: int) -> np.ndarray:
        """The (n, C) indicators of the labels outside `fold`."""
        return (
            1.0 * (self.labels[:, None] == np.arange(self.classes)) * (self.folds != fold)[:, None]
        )


def by_triangles(adjacency: sp.csr_array) -> sp.csr_array:
    """The same edges, heavier where their ends share neighbours, as ends in one class tend to."""
    pattern = sp.csr_array(adjacency != 0, dtype=float)
    degrees = pattern.sum(axis=1)
    paths = np.cumsum(pattern @ degrees)
    if paths[-1] > _PATHS * _BLOCK:
        return adjacency
    cuts = np.unique(np.r_[0, np.searchsorted(paths, np.arange(0, paths[-1], _BLOCK)), len(paths)])
    shared = sp.vstack([pattern[a:b] @ pattern * pattern[a:b] for a, b in itertools.pairwise(cuts)])
    root = 1 / np.sqrt(np.maximum(degrees, 1))
    return sp.csr_array(adjacency * (shared + pattern / 2) * root[:, None] * root)


def of_diffusions(adjacency: sp.csr_array, seeds: Seeds) -> np.ndarray:
    """(n, C, filters) from polynomials in Â = D^(−1/2) A D^(−1/2), which need no eigensolve."""
    root = scalings(adjacency.sum(axis=1), "normalized")[1]
    step = sp.csr_array(adjacency * root[:, None] * root)
    taps = np.c_[np.power.outer(_DECAYS, np.arange(_DEGREE)).T, np.arange(_DEGREE) == 1]
    filtered = np.zeros((len(root), seeds.classes, taps.shape[1]))
    for fold in range(seeds.num_folds + 1):
        rows, signal, powers = seeds.folds == fold, seeds.without(fold), []
        for _ in range(_DEGREE):
            signal = step @ signal
            powers.append(signal[rows])
        filtered[rows] = np.tensordot(powers, taps, (0, 0))
    return _shares(filtered, seeds)


def of_low_pass(spectrum: Spectrum, members: np.ndarray, seeds: Seeds) -> np.ndarray:
    """(n, C, filters) from the spectrum of a graph on the vertices `members`. Others get zeros."""
    values, vectors = (np.asarray(each, dtype=float) for each in spectrum)
    gains = np.power.outer(1 - values / max(values[-1], np.finfo(float).eps), _SHARPNESS)
    filtered = np.zeros((len(seeds.labels), seeds.classes, len(_SHARPNESS)))
    for fold in range(seeds.num_folds + 1):
        rows, modes = seeds.folds[members] == fold, vectors.T @ seeds.without(fold)[members]
        filtered[members[rows]] = np.tensordot(vectors[rows], modes[..., None] * gains[:, None], 1)
    return _shares(filtered, seeds)


def _shares(filtered: np.ndarray, seeds: Seeds) -> np.ndarray:
    """Each class's share of a filter's output, plain and with all classes made equally large."""
    sizes = np.stack([seeds.without(fold).sum(axis=0) for fold in range(seeds.num_folds + 1)])
    both = np.concatenate([filtered, filtered / np.maximum(sizes, 1)[seeds.folds, :, None]], -1)
    return both / np.maximum(np.abs(both).sum(axis=1, keepdims=True), np.finfo(float).tiny)
