"""The first steps of an L D Lᵀ factorization, planned once for all matrices of one pattern.

Most vertices of a road map have few neighbours, and SuperLU spends more on the bookkeeping of such
a column than on its arithmetic. Vertices that are not adjacent can be eliminated together, by a
few operations on arrays. Some such stages leave a core that is several times smaller.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from gfi._matrices import Matrix

_DEGREE = 8  # the most neighbours of a vertex that is eliminated
_WORTHWHILE = 0.08  # of the vertices that are left: the least that a stage must remove
_CORE = 0.3  # of n: with a larger core, as on a grid, SuperLU does better from the start
_SMALLEST = 1000  # a core this small is left as it is
_PASSES = 3  # of the search for vertices that are not adjacent


class Stage(NamedTuple):
    """Which edges lead out of the eliminated vertices, and which edges they turn into."""

    vertices: np.ndarray
    degrees: np.ndarray
    spokes: np.ndarray  # the edges of each of the vertices in turn
    ends: np.ndarray  # the vertex that each spoke leads to
    pairs: np.ndarray  # (2, p) spokes that share their vertex, and so join their ends
    others: np.ndarray  # the edges that stay
    targets: np.ndarray  # the next stage's edge, for each of the others and then each pair


class Elimination:
    """Stages for the pattern of one symmetric matrix. `core` lists the vertices that are left."""

    def __init__(self, pattern: Matrix) -> None:
        n, rng = pattern.shape[0], np.random.default_rng(4)
        rows = np.repeat(np.arange(n), np.diff(pattern.indptr))
        self._entries = np.flatnonzero(rows < pattern.indices)
        edges = whole = np.stack([rows[self._entries], pattern.indices[self._entries]])
        left = np.ones(n, dtype=bool)
        self.stages: list[Stage] = []
        while left.sum() > _SMALLEST:
            chosen = _apart(edges, left, rng)
            if not _WORTHWHILE * left.sum() < chosen.sum() < left.sum():
                break
            stage, edges = _stage(edges, chosen)
            self.stages.append(stage)
            left &= ~chosen
        if left.sum() > _CORE * n:
            self.stages, edges, left = [], whole, np.ones_like(left)
        self.core, self._core_edges = np.flatnonzero(left), edges

    def run(self, matrix: Matrix, shift: float) -> tuple[np.ndarray, list[np.ndarray], Matrix]:
        """Eliminate from S − σI: the pivots, the multiplier of each spoke, and the core's matrix.

        The core's rows are in the order of `core`. A zero pivot raises FloatingPointError.
        """
        diagonal, values = matrix.diagonal() - shift, matrix.data.take(self._entries)
        multipliers = []
        for stage in self.stages:
            spokes = values.take(stage.spokes)
            with np.errstate(divide="raise", over="raise", invalid="raise"):
                scaled = spokes * np.repeat(1 / diagonal.take(stage.vertices), stage.degrees)
                fill = -scaled.take(stage.pairs[0]) * spokes.take(stage.pairs[1])
                diagonal -= np.bincount(stage.ends, scaled * spokes, len(diagonal))
            values = np.bincount(stage.targets, np.concatenate([values.take(stage.others), fill]))
            multipliers.append(scaled)
        size, position = len(self.core), np.empty(len(diagonal), dtype=np.int32)
        position[self.core] = loops = np.arange(size, dtype=np.int32)
        first, second = position[self._core_edges]
        where = np.r_[first, second, loops], np.r_[second, first, loops]
        core = sp.csr_array((np.r_[values, values, diagonal[self.core]], where), (size, size))
        return diagonal, multipliers, core


def _apart(edges: np.ndarray, left: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A mask of vertices of low degree, no two of them adjacent. The lower degree goes first."""
    degrees = np.bincount(edges.ravel(), minlength=len(left))
    rank = degrees + rng.random(len(left))
    free, chosen = left & (degrees <= _DEGREE), np.zeros_like(left)
    first, second = edges
    for _ in range(_PASSES):
        rivals = np.flatnonzero(free[first] & free[second])
        first, second = first[rivals], second[rivals]
        best = free.copy()
        best[np.where(rank[first] < rank[second], second, first)] = False
        chosen |= best
        free &= ~best
        free[second[best[first]]] = free[first[best[second]]] = False
    return chosen


def _stage(edges: np.ndarray, chosen: np.ndarray) -> tuple[Stage, np.ndarray]:
    """The stage that eliminates the chosen vertices, and the edges after it."""
    n, (first, second) = len(chosen), edges
    touched = chosen[first] | chosen[second]
    spokes, others = np.flatnonzero(touched), np.flatnonzero(~touched)
    hubs = np.where(chosen[first], first, second)[spokes]
    order = np.argsort(hubs, kind="stable")
    spokes, hubs = spokes[order], hubs[order]
    ends = (first + second)[spokes] - hubs
    starts = [np.flatnonzero(hubs[:-step] == hubs[step:]) for step in range(1, _DEGREE)]
    pairs = np.hstack([[start, start + step] for step, start in enumerate(starts, 1)])
    one, other = ends[pairs]
    joined = np.minimum(one, other) * n + np.maximum(one, other)
    keys, targets = np.unique(np.r_[(first * n + second)[others], joined], return_inverse=True)
    vertices = np.flatnonzero(chosen)
    degrees = np.bincount(hubs, minlength=n)[vertices]
    stage = Stage(vertices, degrees, spokes, ends, pairs, others, targets)
    return stage, np.stack(np.divmod(keys, n))
