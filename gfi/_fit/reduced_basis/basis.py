"""A tall orthonormal basis Q that grows: the storage and the linear algebra of the reduced basis.

New vectors are orthogonalized by block Gram-Schmidt, twice. The eigenvectors of their Gram matrix
show which directions are worth adding. Q has a row for each vertex of a graph. All products work on
one block of vertices at a time, so that they fit the cache and can run on threads.

The basis also carries a few fixed random vectors Ω, the *probes*, and keeps Ωᵀ Q up to date.
`projection.py` uses them to estimate the norms of residuals.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from gfi._util.host_matrices import EPS, column_norms

REDUNDANT = 8 * EPS  # a unit vector this near to the span counts as lying in it
# An eigenvalue of a Gram matrix is lost in rounding below this fraction of the largest.
_GRAM_RESOLUTION = 500 * EPS
_BLOCK_SIZE = 4096  # vertices in one product, so that its operands stay in the cache
_NUM_COORDINATES = 8  # the number of vectors by whose entries the vertices are ordered
# A new buffer has this many times the rows that it needs. They take no memory until written.
_HEADROOM = 4

Blocks = list[np.ndarray]
"""c vectors on the support, as the rows of one (c, vertices) array for each of `Basis.blocks`."""


@dataclass(frozen=True)
class Basis:
    """An orthonormal n × r basis Q, and its random probes Ω.

    To save a copy, `extended` writes to the spare rows of `buffer`. So a basis stays valid after it
    was extended, but must not be extended a second time.

    Attributes:
        buffer: the rows of Ωᵀ, then those of Qᵀ, then spare rows. One product thus serves for both.
            It has a column for each vertex of the support.
        support: the vertices on which Q is not zero. Those that are close in the graph tend to
            follow each other.
        outside: Ω on the other vertices, as (n − len(support), probes).
        probed: Ωᵀ Q.
        map: the built-in `map`, or that of the fit's threads.
    """

    buffer: np.ndarray
    support: np.ndarray
    outside: np.ndarray
    probed: np.ndarray
    map: Callable[..., Iterable]

    @classmethod
    def empty(cls, probes: np.ndarray, map_: Callable[..., Iterable] = map) -> "Basis":
        """A basis without vectors. `probes` is Ωᵀ, of shape (probes, n)."""
        return cls(
            buffer=np.empty((len(probes), 0)),
            support=np.arange(0),
            outside=probes.T,
            probed=np.empty((len(probes), 0)),
            map=map_,
        )

    @property
    def n(self) -> int:
        return len(self.support) + len(self.outside)

    @property
    def others(self) -> np.ndarray:
        """The vertices outside the support."""
        return np.delete(np.arange(self.n), self.support)

    @property
    def size(self) -> int:
        """The number r of vectors."""
        return self.probed.shape[1]

    @property
    def blocks(self) -> list[slice]:
        """The support, cut into blocks. Unless it is small, each of two threads gets some."""
        count = len(self.support)
        width = min(_BLOCK_SIZE, max(_BLOCK_SIZE // 16, (count + 1) // 2))
        return [slice(first, first + width) for first in range(0, count, width)]

    @property
    def with_probes(self) -> np.ndarray:
        """[Ω, Q]ᵀ on the support."""
        return self.buffer[: len(self.probed) + self.size]

    @property
    def rows(self) -> np.ndarray:
        """Qᵀ on the support."""
        return self.with_probes[len(self.probed) :]

    def extended(
        self, vectors: np.ndarray, negligible: float = REDUNDANT, relative_cutoff: float = 0.0
    ) -> "Basis":
        """Add the directions in which the columns of `vectors` leave the span of Q.

        A direction is left out if the part of `vectors` along it is smaller than `negligible`, or
        smaller than `relative_cutoff` times the largest such part.
        """
        basis = self._widen_support(vectors, negligible)
        parts = list(self.map(lambda block: vectors.T[:, basis.support[block]], basis.blocks))
        while parts and parts[0].size:
            parts, squares, axes = basis._orthogonalize(parts)
            negligible = max(negligible, relative_cutoff * abs(squares[-1]) ** 0.5)
            # A Gram matrix squares the condition number, so small directions need another pass.
            resolution = _GRAM_RESOLUTION * squares[-1]
            is_added = squares > max(resolution, negligible**2)
            if is_added.any():
                to_orthonormal = axes[:, is_added] / np.sqrt(squares[is_added])
                basis = basis._append(self._combine(parts, to_orthonormal))
            if resolution <= negligible**2:
                break
            parts = self._combine(parts, axes[:, ~is_added])
        return basis

    def lift(self, coordinates: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Multiply Q by each of these (r, c) arrays of equal shape, which gives (n, c) arrays."""
        rows, joined = self.rows, np.hstack(coordinates).T
        lifted = np.zeros((len(joined), self.n))

        def fill(block: slice) -> None:
            lifted[:, self.support[block]] = joined @ rows[:, block]

        list(self.map(fill, self.blocks))
        return np.hsplit(lifted.T, len(coordinates))

    def _widen_support(self, vectors: np.ndarray, negligible: float) -> "Basis":
        """Add vertices to the support, until the part of `vectors` outside it is negligible."""
        others = self.others
        # The squared norm of the row of `vectors` at each other vertex, if there is any.
        squares = column_norms(vectors.T)[others] ** 2 if others.size else others
        if squares.sum() <= negligible**2:
            return self
        joins = squares > negligible**2 / len(others)
        # A basis starts from low eigenvectors, whose entries are alike at neighbouring vertices. So
        # a k-d tree on those entries puts neighbours next to each other.
        tree = KDTree(vectors[others[joins], :_NUM_COORDINATES], leafsize=_BLOCK_SIZE // 16)
        joining = np.flatnonzero(joins)[tree.indices]  # indices into `others`, in the tree's order
        support = np.r_[self.support, others[joining]]
        num_probes = len(self.probed)
        buffer = np.zeros((_HEADROOM * (num_probes + self.size + vectors.shape[1]), len(support)))
        buffer[: num_probes + self.size, : len(self.support)] = self.with_probes
        buffer[:num_probes, len(self.support) :] = self.outside[joining].T
        return replace(self, buffer=buffer, support=support, outside=self.outside[~joins])

    def _append(self, parts: Blocks) -> "Basis":
        """Append nearly orthonormal vectors, after a second orthogonalization.

        A direction that loses half of its length in that step was rounding error, and is dropped.
        """
        parts, squares, axes = self._orthogonalize(parts)
        parts = self._combine(parts, axes[:, squares > 0.25] / np.sqrt(squares[squares > 0.25]))
        buffer, used, added = self.buffer, len(self.probed) + self.size, len(parts[0])
        if used + added > len(buffer):
            buffer = np.empty((_HEADROOM * (used + added), len(self.support)))
            buffer[:used] = self.with_probes

        def store(block: slice, part: np.ndarray) -> np.ndarray:
            """Write one block of the new vectors, and return its share of Ωᵀ times them."""
            buffer[used : used + added, block] = part
            return buffer[: len(self.probed), block] @ part.T

        probed = np.hstack([self.probed, sum(self.map(store, self.blocks, parts))])
        return replace(self, buffer=buffer, probed=probed)

    def _orthogonalize(self, parts: Blocks) -> tuple[Blocks, np.ndarray, np.ndarray]:
        """Subtract from some vectors their projection on Q.

        Returns:
            The remainders, and the ascending eigenvalues and the eigenvectors of their Gram matrix.
        """
        rows = self.rows
        coefficients = np.sum(
            list(self.map(lambda block, part: rows[:, block] @ part.T, self.blocks, parts)), 0
        )

        def subtract(block: slice, part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            part = part - coefficients.T @ rows[:, block]
            return part, part @ part.T

        remainders, grams = zip(*self.map(subtract, self.blocks, parts))
        return list(remainders), *np.linalg.eigh(sum(grams))

    def _combine(self, parts: Blocks, matrix: np.ndarray) -> Blocks:
        """The linear combinations of the vectors in `parts` that the columns of `matrix` give."""
        return list(self.map(lambda part: matrix.T @ part, parts))
