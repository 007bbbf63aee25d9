"""The products [Ω, Q]ᵀ S_j X for J matrices S_j at once, which take most of a large fit's time.

Q is the reduced basis, Ω holds a few random vectors (the *probes*), and X is the last c columns of
Q. The S_j are the *terms* of an expansion S(t) ≈ Σ c_j(t) S_j of a graph's matrix, with a row for
each vertex. `Projector` asks for these products each time that Q grows. Dense terms are simply
multiplied. For sparse ones, two facts make this faster than J separate products:

- A sparse product spends its time on fetching rows of X, and not on arithmetic. The terms have
  nearly the same sparsity pattern, so each row of X is fetched once for all of them. At a vertex
  with d neighbours, all J products are then one dense product of a (J, d) and a (d, c) array.
- On a small part of the graph, the terms are often linearly dependent, because the weights of
  nearby edges change alike. Each block of vertices then multiplies only L < J matrices, which span
  the terms there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gfi._fit.reduced_basis.basis import Basis
from gfi._solvers import dense
from gfi._util import host_matrices
from gfi._util.host_matrices import EPS, Matrix, SparseMatrix
from gfi._util.parallel import WORKERS

_MAX_BLOCK_SIZE = 1024  # vertices in one product, so that their rows of S_j X stay in the cache


class _Group(NamedTuple):
    """The vertices of a block whose rows have the same number d of stored entries."""

    rows: np.ndarray  # (vertices,): their places in their block
    neighbours: np.ndarray  # (vertices, d): the rows of X that those entries multiply
    entries: np.ndarray  # (vertices, L, d): the entries, in each of the block's L matrices


class _Block(NamedTuple):
    """Consecutive vertices, on whose rows S_j = Σ_l mixing[j, l] M_l for L matrices M_l."""

    vertices: slice
    groups: list[_Group]
    mixing: np.ndarray | None  # None where the M_l are the S_j themselves

    def project(self, left: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The contribution of these vertices to each (left S_j X)ᵀ, as (J, c, rows of left).

        `left` is [Ω, Q]ᵀ or Ωᵀ, and `vectors` is X on the support of the basis.
        """
        left = left[:, self.vertices]
        num_matrices = self.groups[0].entries.shape[1]
        images = np.empty((left.shape[1], num_matrices, vectors.shape[1]))  # these rows of M_l X
        for rows, neighbours, entries in self.groups:
            images[rows] = entries @ vectors.take(neighbours, axis=0)
        # One product sums over the vertices for all l. Row l is then (left M_l X)ᵀ, flattened.
        products = (images.reshape(len(images), -1).T @ left.T).reshape(num_matrices, -1)
        mixed = products if self.mixing is None else self.mixing @ products
        return mixed.reshape(-1, vectors.shape[1], len(left))


class Products:
    """Matrices S_j, rearranged for fast products with a basis.

    The arrangement depends on the `support` of the basis, which is the vertices on which Q is not
    zero. It can be reused while the basis grows, for as long as the support stays the same. A
    `Basis` holds [Ω, Q]ᵀ on the support (`with_probes`), and Ω on the `others` (`outside`).
    """

    def __init__(self, matrices: Sequence[Matrix], basis: Basis) -> None:
        self.support, self._count = basis.support, len(matrices)
        self._dense = None if sp.issparse(matrices[0]) else matrices  # those need no preparation
        if self._dense is None:
            pattern, entries = host_matrices.on_common_pattern(matrices)
            # This matrix holds the position of each entry, so slicing it slices all terms at once.
            positions = host_matrices.with_entries(pattern, np.arange(pattern.size))
            positions = positions[:, basis.support]  # the other columns meet only zeros of X
            # S_j X also reaches the neighbours of the support. Q is zero there, but Ω is not.
            border = positions[basis.others]
            touched = np.flatnonzero(np.diff(border.indptr))  # its rows that are not empty
            self._inside = _blocks(positions[basis.support], entries, basis)
            self._border = _blocks(border[touched], entries, basis)
            self._border_probes = basis.outside[touched].T

    def __call__(self, basis: Basis, first: int) -> np.ndarray:
        """[Ω, Q]ᵀ S_j X for each j, where X holds the columns of Q from number `first` on."""
        left, num_probes = basis.with_probes, len(basis.probed)
        if self._dense is not None:
            (lifted,) = basis.lift([np.eye(basis.size)[:, first:]])  # X, with all n rows
            images = np.stack(list(basis.map(lambda matrix: matrix @ lifted, self._dense)))
            total = left @ images[:, basis.support]
            total[:, :num_probes] += basis.outside.T @ images[:, basis.others]
            return total
        vectors = basis.rows[first:].T.copy()  # X on the support

        def sum_over(left: np.ndarray, blocks: list[_Block]) -> np.ndarray:
            total = np.zeros((self._count, vectors.shape[1], len(left)))
            for block in blocks:
                total += block.project(left, vectors)
            return total.mT

        batches = [self._inside[i::WORKERS] for i in range(WORKERS)]  # one for each thread
        total = np.sum(list(basis.map(sum_over, [left] * WORKERS, batches)), axis=0)
        total[:, :num_probes] += sum_over(self._border_probes, self._border)
        return total


def _blocks(positions: SparseMatrix, entries: np.ndarray, basis: Basis) -> list[_Block]:
    """Cut some rows of the matrices into blocks.

    Args:
        positions: the sparsity pattern of those rows. Each stored value is an index into the second
            axis of `entries`.
        entries: (J, nonzeros): the entries of all matrices, on their common pattern.
        basis: supplies the threads.
    """
    starts, lengths = positions.indptr, np.diff(positions.indptr)

    def block(vertices: slice, may_mix: bool) -> _Block:
        stored = slice(starts[vertices.start], starts[vertices.stop])
        values = entries.take(positions.data[stored], axis=1)
        neighbours = positions.indices[stored]
        mixing = _mixing(values) if may_mix and values.size else None
        values = values if mixing is None else mixing.T @ values
        groups = []
        for length in np.unique(lengths[vertices]):
            rows = np.flatnonzero(lengths[vertices] == length)
            # (rows, length): where the entries of each such row lie among those of the block.
            places = starts[vertices][rows, None] - stored.start + np.arange(length)
            by_vertex = values.take(places, axis=1).transpose(1, 0, 2).copy()
            groups.append(_Group(rows, neighbours[places].astype(np.intp), by_vertex))
        return _Block(vertices, groups, mixing)

    if not lengths.size:
        return []
    # The support is in the order of a k-d tree. With a power of two of blocks, each is a subtree.
    count = 2 ** ((len(lengths) - 1) // _MAX_BLOCK_SIZE).bit_length()
    cuts = np.arange(count + 1) * len(lengths) // count
    slices = [*map(slice, cuts[:-1], cuts[1:])]
    # If the terms are independent on a block in the middle, the other blocks skip that test.
    may_mix = count > 2 and block(slices[count // 2], may_mix=True).mixing is not None
    return list(basis.map(block, slices, [may_mix] * count))


def _mixing(values: np.ndarray) -> np.ndarray | None:
    """The fewest orthonormal columns that span the columns of `values` to rounding.

    The result is None if that takes as many columns as `values` has rows, which would save nothing.
    """
    axes = dense.left_singular_vectors(values)
    # For each number of trailing axes: the most that any column loses if they are dropped.
    lost = np.sqrt(np.cumsum((axes.T @ values)[::-1] ** 2, axis=0).max(axis=1))
    rank = max(1, (lost > 2 * EPS * len(values) * np.abs(values).max()).sum())
    return axes[:, :rank] if rank < len(values) else None
