"""A tall orthonormal basis that grows, worked on a block of vertices at a time."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from gfi._matrices import EPS

REDUNDANT = 8 * EPS  # a unit vector that sticks out by less is in the span
_RESOLVED = 1e-13  # of its largest eigenvalue: what a Gram matrix tells from rounding
_BLOCK, _THINNEST = 4096, 256  # vertices in one product, so that its operands stay in the cache

Blocks = list[np.ndarray]  # the rows of an (n, c) array, a block of vertices at a time


class Basis:
    """Q, stored below a fixed number of `probes` Ω, so that one product serves both.

    `probed` is Ωᵀ Q. `map_` runs the blocks, on threads or not.
    """

    def __init__(self, probes: np.ndarray, map_: Callable[..., Iterable]) -> None:
        self._buffer, self._map = probes, map_
        self.probes, self.n = probes.shape
        self.size = 0
        self.probed = np.empty((self.probes, 0))
        width = min(_BLOCK, max(_THINNEST, -(-self.n // 2)))
        self.blocks = [slice(first, first + width) for first in range(0, self.n, width)]

    @property
    def with_probes(self) -> np.ndarray:
        """[Ω, Q]ᵀ."""
        return self._buffer[: self.probes + self.size]

    @property
    def rows(self) -> np.ndarray:
        """Qᵀ, of shape (r, n)."""
        return self.with_probes[self.probes :]

    def extend(self, vectors: np.ndarray, negligible: float = REDUNDANT) -> None:
        """Append the directions of `vectors` that stick out by more than `negligible`."""
        parts = [vectors[block] for block in self.blocks]
        while parts[0].size:
            parts, squares, axes = self._outside(parts)
            # Squares lose half the digits, so what is far below the largest waits for its turn.
            floor = _RESOLVED * squares[-1]
            clear = squares > max(floor, negligible**2)
            if clear.any():
                self._append(self._times(parts, axes[:, clear] / np.sqrt(squares[clear])))
            if floor <= negligible**2:
                break
            parts = self._times(parts, axes[:, ~clear])

    def _append(self, parts: Blocks) -> None:
        """Append nearly orthonormal columns. Those from rounding error may lie in the span."""
        for _ in range(2):
            parts, squares, axes = self._outside(parts)
            parts = self._times(parts, axes[:, squares > 0.25] / np.sqrt(squares[squares > 0.25]))
            if squares.min(initial=1) > 0.75:
                break
        used, more = self.probes + self.size, parts[0].shape[1]
        if used + more > len(self._buffer):
            grown = np.empty((2 * (used + more), self.n))
            grown[:used] = self._buffer[:used]
            self._buffer = grown

        def store(block: slice, part: np.ndarray) -> np.ndarray:
            self._buffer[used : used + more, block] = part.T
            return self._buffer[: self.probes, block] @ part

        self.probed = np.hstack([self.probed, sum(self._map(store, self.blocks, parts))])
        self.size += more

    def _outside(self, parts: Blocks) -> tuple[Blocks, np.ndarray, np.ndarray]:
        """What is orthogonal to the span, and the eigenpairs of its Gram matrix."""
        rows = self.rows
        inside = sum(self._map(lambda block, part: rows[:, block] @ part, self.blocks, parts))

        def rest(block: slice, part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            part = part - rows[:, block].T @ inside
            return part, part.T @ part

        rests, grams = zip(*self._map(rest, self.blocks, parts))
        return list(rests), *np.linalg.eigh(sum(grams))

    def _times(self, parts: Blocks, matrix: np.ndarray) -> Blocks:
        return list(self._map(lambda part: part @ matrix, parts))

    def lift(self, coordinates: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Q times each of these (r, c) arrays."""
        rows, joined = self.rows, np.hstack(coordinates)
        parts = list(self._map(lambda block: rows[:, block].T @ joined, self.blocks))
        return np.hsplit(np.concatenate(parts), len(coordinates))
