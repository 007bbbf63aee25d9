"""The products [Ω, Q]ᵀ S_j X of a basis with many matrices S_j, which dominate a large fit.

A sparse product spends its time on fetching rows of X, and not on arithmetic. The terms of an
expansion have nearly the same pattern, so each row of X is fetched once for all of them: at a
vertex with d neighbours, all J products are one dense product of a (J, d) and a (d, c) array.

On a small part of the graph, the terms are often linearly dependent, because the weights of nearby
edges change alike. Each block of vertices then multiplies fewer matrices, which span the terms.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gfi._fit.reduced_basis.basis import Basis
from gfi._solvers import dense
from gfi._util import host_matrices
from gfi._util.host_matrices import EPS, Matrix
from gfi._util.parallel import WORKERS

_WIDTH = 1024  # the most vertices in one product, so that the images of X stay in the cache


class _Group(NamedTuple):
    """The vertices of a block that have d neighbours."""

    rows: np.ndarray  # (vertices,): their places in their block
    neighbours: np.ndarray  # (vertices, d): rows of X
    entries: np.ndarray  # (vertices, L, d)


class _Block(NamedTuple):
    """Consecutive vertices, on whose rows S_j = Σ_l mixing[j, l] M_l for L matrices M_l."""

    vertices: slice
    groups: list[_Group]
    mixing: np.ndarray | None  # None where the M_l are the S_j themselves

    def project(self, left: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """What these vertices add to each (left S_j X)ᵀ, as (J, c, rows of left)."""
        left, terms = left[:, self.vertices], self.groups[0].entries.shape[1]
        images = np.empty((left.shape[1], terms, vectors.shape[1]))
        for rows, neighbours, entries in self.groups:
            images[rows] = entries @ vectors.take(neighbours, axis=0)
        products = (images.reshape(len(images), -1).T @ left.T).reshape(terms, -1)
        mixed = products if self.mixing is None else self.mixing @ products
        return mixed.reshape(-1, vectors.shape[1], len(left))


class Products:
    """Some matrices, prepared for products with a basis that keeps this `support`."""

    def __init__(self, matrices: Sequence[Matrix], basis: Basis) -> None:
        self.support, self._count = basis.support, len(matrices)
        self._dense = () if sp.issparse(matrices[0]) else matrices
        if not self._dense:
            pattern, entries = host_matrices.on_common_pattern(matrices)
            positions = host_matrices.filled(pattern, np.arange(pattern.nnz))[:, basis.support]
            # Q is zero outside its support, but the probes are not.
            border = positions[basis.others]
            touched = np.flatnonzero(np.diff(border.indptr))
            self._inside = _blocks(positions[basis.support], entries, basis)
            self._border = _blocks(border[touched], entries, basis)
            self._border_probes = basis.outside[touched].T

    def __call__(self, basis: Basis, first: int) -> np.ndarray:
        """[Ω, Q]ᵀ S_j X for each j, where X holds the vectors of Q from number `first` on."""
        left, probes = basis.with_probes, len(basis.probed)
        if self._dense:
            (lifted,) = basis.lift([np.eye(basis.size)[:, first:]])
            images = np.stack(list(basis.map(lambda each: each @ lifted, self._dense)))
            total = left @ images[:, basis.support]
            total[:, :probes] += basis.outside.T @ images[:, basis.others]
            return total
        vectors = basis.rows[first:].T.copy()

        def summed(left: np.ndarray, blocks: list[_Block]) -> np.ndarray:
            total = np.zeros((self._count, vectors.shape[1], len(left)))
            for block in blocks:
                total += block.project(left, vectors)
            return total.mT

        batches = [self._inside[i::WORKERS] for i in range(WORKERS)]
        total = np.sum(list(basis.map(summed, [left] * WORKERS, batches)), axis=0)
        total[:, :probes] += summed(self._border_probes, self._border)
        return total


def _blocks(positions: Matrix, entries: np.ndarray, basis: Basis) -> list[_Block]:
    """The rows of a sparse pattern, in blocks.

    For each entry of the pattern, `positions.data` holds the index of its column in `entries`.
    """
    starts, lengths = positions.indptr, np.diff(positions.indptr)

    def block(vertices: slice, may_mix: bool) -> _Block:
        stored = slice(starts[vertices.start], starts[vertices.stop])
        values, neighbours = entries.take(positions.data[stored], axis=1), positions.indices[stored]
        mixing = _mixing(values) if may_mix and values.size else None
        values = values if mixing is None else mixing.T @ values
        groups = []
        for length in np.unique(lengths[vertices]):
            rows = np.flatnonzero(lengths[vertices] == length)
            places = starts[vertices][rows, None] - stored.start + np.arange(length)
            by_vertex = values.take(places, axis=1).transpose(1, 0, 2).copy()
            groups.append(_Group(rows, neighbours[places].astype(np.intp), by_vertex))
        return _Block(vertices, groups, mixing)

    if not lengths.size:
        return []
    # The support of a basis is ordered by halving it again and again, and so are the blocks.
    count = 2 ** ((len(lengths) - 1) // _WIDTH).bit_length()
    cuts = np.arange(count + 1) * len(lengths) // count
    slices = [*map(slice, cuts[:-1], cuts[1:])]
    # If the terms are independent on a block in the middle, the other blocks skip that test.
    may_mix = count > 2 and block(slices[count // 2], True).mixing is not None
    return list(basis.map(block, slices, [may_mix] * count))


def _mixing(values: np.ndarray) -> np.ndarray | None:
    """The fewest orthonormal columns that span those of `values` to rounding, if they are fewer."""
    axes = dense.left_vectors(values)
    lost = np.sqrt(np.cumsum((axes.T @ values)[::-1] ** 2, axis=0).max(axis=1))
    rank = max(1, (lost > 2 * EPS * len(values) * np.abs(values).max()).sum())
    return axes[:, :rank] if rank < len(values) else None
