"""Exact solves of the full operator: in this thread, on fit's own threads, or on an executor."""

import copy
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import scipy.sparse as sp

from gfi import _checks
from gfi._matrices import EPS, Matrix
from gfi.fitting import executors
from gfi.fitting.budget import Budget
from gfi.fitting.estimate import noise
from gfi.fitting.memo import Point, point
from gfi.solvers import dense, lanczos, lowest
from gfi.solvers.factorization import Factorizer
from gfi.solvers.request import Request, Solution

Anchors = dict[Point, Solution]

_SEARCH = 512  # how far past k to look for the end of a repeated eigenvalue of a large graph
_FACTORIZABLE = 3000  # up to this n, even a full factor is cheaper than LOBPCG
_ROUGH = 0.01  # the accuracy of a solve that only counts eigenvalues


def count_for(k: int, n: int) -> int:
    """How many eigenpairs an anchor solves for: k, and a few that may come down past the k-th."""
    return min(n, k + max(4, k // 8))


class Solver:
    """Solves `matrix(t)`, with the method that suits it at `t`. `map` runs work on the threads."""

    def __init__(
        self,
        matrix: Callable[[Point], Matrix],
        t: Point,
        k: int,
        name: str = "auto",
        executor: Executor | None = None,
        threads: Executor | None = None,
    ) -> None:
        self._matrix, self._executor, self._threads, first = matrix, executor, threads, matrix(t)
        self.k, self.n, self.count = k, first.shape[0], count_for(k, first.shape[0])
        self.name, self._asked_for = lowest.choose(first, self.count, name), name
        self.map: Callable[..., Iterable] = threads.map if threads else map
        self._entries, self._factorize = first.size, Factorizer()

    def on_one_thread(self) -> "Solver":
        """For work that is spread over the threads already."""
        alone = copy.copy(self)
        alone._threads, alone.map = None, map
        return alone

    def solve(
        self,
        parameters: Iterable[Point],
        accuracy: float,
        budget: Budget,
        *,
        least: int = 0,
        start: Callable[[Sequence[Point]], Sequence[np.ndarray]] | None = None,
        meanwhile: Callable[[], object] = lambda: None,
    ) -> Anchors:
        """The solutions at the first `least` parameters, and at as many more as there is time for.

        `start(parameters)` gives approximate eigenvectors. `meanwhile()` runs beside the solves.
        """
        points = [point(t) for t in parameters]
        found: Anchors = {}
        pool = self._executor or self._threads
        width = max(2, executors.IN_FLIGHT // (8 * (self._entries + self.n * self.count)))
        for first in range(0, len(points), width):
            batch = points[first : first + width]
            guesses = start(batch) if start and self.name != "dense" else [None] * len(batch)
            jobs: Any = (self._job(t, accuracy, guess) for t, guess in zip(batch, guesses))
            queued = (
                [(job, executors.submit(pool, lowest.solve, *job)) for job in jobs] if pool else []
            )
            meanwhile()
            for index, t in enumerate(batch):
                late = len(found) >= least and not budget.allows()
                if late and (not pool or queued[index][1].cancel()):
                    for _, future in queued[index:]:
                        future.cancel()
                    return found
                found[t] = self._collect(t, *queued[index]) if pool else lowest.solve(*next(jobs))
                budget.meter.tick(1)
        return found

    def clears(
        self,
        t: Point,
        level: float,
        values: np.ndarray,
        vectors: Callable[[], np.ndarray],
        budget: Budget,
    ) -> bool:
        """Whether S(t) is shown to have no eigenvalue below `level` but these Ritz values."""
        matrix, count = self._matrix(t), None
        if self.name == "lanczos":
            return lanczos.is_above(sp.csr_array(matrix), vectors(), level, values[-1] - level)
        if not sp.issparse(matrix):
            count = dense.count_below(matrix, level)
        elif self.name != "lobpcg" or self.n <= _FACTORIZABLE:
            count = self._factorize.count_below(matrix, level)
        elif budget.solves_left >= 1:
            count = (self.solve([t], _ROUGH, budget, least=1)[point(t)].values < level).sum()
        return count is not None and count <= (values < level).sum()

    def has_gap(self, anchors: Anchors) -> bool:
        """Whether a gap follows eigenvalue k at any of these anchors."""
        return self.k == self.n or self.k in _clear_counts(anchors.values())

    def require_gap(self, anchors: Anchors) -> None:
        """Raise if k splits a repeated eigenvalue at every one of three or more anchors."""
        k, n, count = self.k, self.n, self.count
        if len(anchors) < 3 or self.has_gap(anchors):
            return
        clear = _clear_counts(anchors.values())
        below = [each for each in clear if each < k][-1:]
        while not (above := [each for each in clear if each > k][:1]):
            if count == n or (count > k + _SEARCH and self.name != "dense"):
                above = [n] if count == n else []
                break
            count = n if self.name == "dense" else min(n, 2 * count)
            matrix = self._matrix(sorted(anchors)[len(anchors) // 2])
            clear = _clear_counts([lowest.solve(matrix, Request(count, count, self._asked_for))])
        options = " or ".join(f"k = {count}" for count in below + above) or f"a k above {count}"
        raise ValueError(
            f"k = {k} splits a repeated eigenvalue at all {len(anchors)} parameters tried, so "
            f"the filter is not defined. Use {options}."
        )

    def _job(self, t: Point, accuracy: float, guess: np.ndarray | None) -> tuple[Any, ...]:
        matrix = self._matrix(t)
        # With more entries than the matrix that was looked at, a factor may fill in.
        fuller = self.name == "shift-invert" and matrix.size > self._entries
        request = Request(self.k, self.count, self._asked_for if fuller else self.name, accuracy)
        return matrix, request, guess, self._factorize

    def _collect(self, t: Point, job: tuple[Any, ...], future: Any) -> Solution:
        if self._executor is None:
            return future.result()
        name = f"The solve at t = {_checks.point(t)}"
        return executors.result(self._executor, future, name, lowest.solve, *job)


def _clear_counts(solutions: Iterable[Solution]) -> list[int]:
    """The values of k that have a gap in at least one of the solutions."""
    clear = np.any(
        [np.diff(each.values) > 2 * noise(each.scale, EPS) for each in solutions], axis=0
    )
    return (np.flatnonzero(clear) + 1).tolist()
