"""A tall orthonormal basis that grows, worked on a block of vertices at a time."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from gfi._util.host_matrices import EPS, column_norms

REDUNDANT = 8 * EPS  # a unit vector that sticks out by less is in the span
_RESOLVED = 500 * EPS  # of its largest eigenvalue: what a Gram matrix tells from rounding
_BLOCK = 4096  # vertices in one product, so that its operands stay in the cache
_COORDINATES = 8  # of a vertex, by which the support is ordered

Blocks = list[np.ndarray]  # c vectors as the rows of a (c, n) array, cut into blocks of vertices


@dataclass(frozen=True)
class Basis:
    """Q and random probes Ω. `buffer` holds the rows of Ωᵀ and then Qᵀ, so a product serves both.

    Q is zero outside its `support`, which is all that `buffer` holds. Vertices that are close in
    the graph tend to follow each other in the support. To save a copy, `extended` writes to the
    spare rows of `buffer`. So a basis stays valid, but is extended once at most.
    """

    buffer: np.ndarray
    support: np.ndarray
    outside: np.ndarray  # Ω on the other vertices, as (n − support, probes)
    probed: np.ndarray  # Ωᵀ Q
    map: Callable[..., Iterable]  # runs the blocks, on threads or not

    @classmethod
    def empty(cls, probes: np.ndarray, map_: Callable[..., Iterable] = map) -> "Basis":
        count = len(probes)
        return cls(np.empty((count, 0)), np.arange(0), probes.T, np.empty((count, 0)), map_)

    @property
    def n(self) -> int:
        return len(self.support) + len(self.outside)

    @property
    def others(self) -> np.ndarray:
        """The vertices outside the support."""
        return np.delete(np.arange(self.n), self.support)

    @property
    def size(self) -> int:
        return self.probed.shape[1]

    @property
    def blocks(self) -> list[slice]:
        count = len(self.support)
        width = min(_BLOCK, max(_BLOCK // 16, -(-count // 2)))
        return [slice(first, first + width) for first in range(0, count, width)]

    @property
    def with_probes(self) -> np.ndarray:
        """[Ω, Q]ᵀ."""
        return self.buffer[: sum(self.probed.shape)]

    @property
    def rows(self) -> np.ndarray:
        """Qᵀ on the support."""
        return self.with_probes[len(self.probed) :]

    def extended(
        self, vectors: np.ndarray, negligible: float = REDUNDANT, share: float = 0.0
    ) -> "Basis":
        """The basis, extended by the directions in which the columns of `vectors` leave its span.

        A direction is left out if it sticks out by less than `negligible`, or by less than this
        `share` of the direction that sticks out most.
        """
        basis = self._covering(vectors, negligible)
        parts = list(self.map(lambda block: vectors.T[:, basis.support[block]], basis.blocks))
        while parts and parts[0].size:
            parts, squares, axes = basis._outside(parts)
            negligible = max(negligible, share * abs(squares[-1]) ** 0.5)
            # A Gram matrix squares the condition number, so small directions need another pass.
            floor = _RESOLVED * squares[-1]
            clear = squares > max(floor, negligible**2)
            if clear.any():
                basis = basis._with(self._times(parts, axes[:, clear] / np.sqrt(squares[clear])))
            if floor <= negligible**2:
                break
            parts = self._times(parts, axes[:, ~clear])
        return basis

    def lift(self, coordinates: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Q times each of these (r, c) arrays."""
        rows, joined = self.rows, np.hstack(coordinates).T
        lifted = np.zeros((len(joined), self.n))

        def fill(block: slice) -> None:
            lifted[:, self.support[block]] = joined @ rows[:, block]

        list(self.map(fill, self.blocks))
        return np.hsplit(lifted.T, len(coordinates))

    def _covering(self, vectors: np.ndarray, negligible: float) -> "Basis":
        """The basis, with its support widened until `vectors` are negligible outside it."""
        others = self.others
        squares = column_norms(vectors.T)[others] ** 2 if others.size else others
        if squares.sum() <= negligible**2:
            return self
        joins = squares > negligible**2 / len(others)
        # A frame starts from low eigenvectors, which serve as coordinates of the vertices.
        tree = KDTree(vectors[others[joins], :_COORDINATES], _BLOCK // 16)
        joining = np.flatnonzero(joins)[tree.indices]
        support, count = np.r_[self.support, others[joining]], len(self.probed)
        buffer = np.zeros((4 * (count + self.size + vectors.shape[1]), len(support)))
        buffer[: count + self.size, : len(self.support)] = self.with_probes
        buffer[:count, len(self.support) :] = self.outside[joining].T
        return replace(self, buffer=buffer, support=support, outside=self.outside[~joins])

    def _with(self, parts: Blocks) -> "Basis":
        """Append nearly orthonormal columns. Those from rounding error may lie in the span."""
        parts, squares, axes = self._outside(parts)
        parts = self._times(parts, axes[:, squares > 0.25] / np.sqrt(squares[squares > 0.25]))
        buffer, used, more = self.buffer, sum(self.probed.shape), len(parts[0])
        if used + more > len(buffer):
            # The spare rows take no memory until they are written.
            buffer = np.empty((4 * (used + more), len(self.support)))
            buffer[:used] = self.with_probes

        def store(block: slice, part: np.ndarray) -> np.ndarray:
            buffer[used : used + more, block] = part
            return buffer[: len(self.probed), block] @ part.T

        probed = np.hstack([self.probed, sum(self.map(store, self.blocks, parts))])
        return replace(self, buffer=buffer, probed=probed)

    def _outside(self, parts: Blocks) -> tuple[Blocks, np.ndarray, np.ndarray]:
        """What is orthogonal to the span, and the eigenpairs of its Gram matrix."""
        rows = self.rows
        inside = np.sum(
            list(self.map(lambda at, part: rows[:, at] @ part.T, self.blocks, parts)), 0
        )

        def rest(block: slice, part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            part = part - inside.T @ rows[:, block]
            return part, part @ part.T

        rests, grams = zip(*self.map(rest, self.blocks, parts))
        return list(rests), *np.linalg.eigh(sum(grams))

    def _times(self, parts: Blocks, matrix: np.ndarray) -> Blocks:
        return list(self.map(lambda part: matrix.T @ part, parts))
