"""The products [Ω, Q]ᵀ S_j X of a basis with many matrices S_j, which dominate a large fit.

A sparse product spends its time on fetching rows of X, and not on arithmetic. The terms of an
expansion have nearly the same pattern, so each row of X is fetched once for all of them: at a
vertex with d neighbours, all J products are one dense product of a (J, d) and a (d, c) array.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gfi import _matrices
from gfi._matrices import Matrix
from gfi._threads import WORKERS
from gfi.fitting.reduction.basis import Basis

_WIDTH = 1024  # vertices in one product, so that the images of X stay in the cache


class _Group(NamedTuple):
    """Some vertices with about equally many neighbours, padded with zeros to the same number d."""

    rows: np.ndarray  # (vertices,): their places in their block
    neighbours: np.ndarray  # (vertices, d): rows of X
    entries: np.ndarray  # (vertices, J, d)


class _Block(NamedTuple):
    """Consecutive vertices."""

    vertices: slice
    groups: list[_Group]

    def images(self, vectors: np.ndarray) -> np.ndarray:
        """The rows of [S_1 X, S_2 X, …] at the vertices."""
        count, terms = self.vertices.stop - self.vertices.start, self.groups[0].entries.shape[1]
        images = np.empty((count, terms, vectors.shape[1]))
        for rows, neighbours, entries in self.groups:
            images[rows] = entries @ vectors.take(neighbours, axis=0)
        return images.reshape(count, -1)


class Products:
    """Some matrices, prepared for products with a basis that keeps this `support`."""

    def __init__(self, matrices: Sequence[Matrix], basis: Basis) -> None:
        self.support, self._matrices = basis.support, matrices
        self._inside = self._outside = list[_Block]()
        if sp.issparse(matrices[0]):
            pattern, entries = _matrices.on_common_pattern(matrices)
            positions = _matrices.filled(pattern, np.arange(pattern.nnz))
            positions = positions[:, basis.support] if len(basis.outside) else positions
            border = positions[basis.others]
            touched = np.flatnonzero(np.diff(border.indptr))
            self._inside = _blocks(positions[basis.support], entries, basis)
            self._outside = _blocks(border[touched], entries, basis)
            self._probes = basis.outside[touched].T
            self._matrices = ()
        self._count = len(matrices)

    def __call__(self, basis: Basis, first: int) -> list[np.ndarray]:
        """[Ω, Q]ᵀ S_j X for each j, where X holds the vectors of Q from number `first` on."""
        left, vectors = basis.with_probes, basis.rows[first:].T.copy()
        if self._matrices:
            (lifted,) = basis.lift([np.eye(basis.size)[:, first:]])
            images = np.hstack(list(basis.map(lambda each: each @ lifted, self._matrices)))
            total = left @ images[basis.support]
            total[: len(basis.probed)] += basis.outside.T @ images[basis.others]
            return np.hsplit(total, self._count)

        def summed(left: np.ndarray, blocks: list[_Block]) -> np.ndarray:
            total = np.zeros((len(left), self._count * vectors.shape[1]))
            for block in blocks:
                total += left[:, block.vertices] @ block.images(vectors)
            return total

        shares = [self._inside[i::WORKERS] for i in range(WORKERS)]
        total = np.sum(list(basis.map(summed, [left] * WORKERS, shares)), axis=0)
        total[: len(basis.probed)] += summed(self._probes, self._outside)
        return np.hsplit(total, self._count)


def _blocks(positions: Matrix, entries: np.ndarray, basis: Basis) -> list[_Block]:
    """The rows of `positions`, with the `entries` that it refers to."""
    lengths = np.diff(positions.indptr)
    # Rounding up to 1, 2, 3, 4, 6, 8, 12, 16, … leaves few groups, and little padding.
    steps = 2 ** np.maximum(np.frexp(lengths)[1] - 2, 0)
    widths = -(-lengths // steps) * steps

    def group(first: int, rows: np.ndarray) -> _Group:
        vertices = first + rows
        offsets = np.arange(widths[vertices[0]])
        stored = positions.indptr[vertices, None] + offsets
        values = entries.take(positions.data.take(stored, mode="clip"), axis=1)
        values *= offsets < lengths[vertices, None]
        neighbours = positions.indices.take(stored, mode="clip").astype(np.intp)
        return _Group(rows, neighbours, values.transpose(1, 0, 2))

    def block(first: int) -> _Block:
        own = widths[first : first + _WIDTH]
        groups = [group(first, np.flatnonzero(own == width)) for width in np.unique(own)]
        return _Block(slice(first, first + len(own)), groups)

    return list(basis.map(block, range(0, len(widths), _WIDTH)))
