"""Exact solves of the full operator: in this thread, on fit's own threads, or on an executor."""

import copy
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor, Future
from typing import Any

import numpy as np
import scipy.sparse as sp

from gfi._fit import executors
from gfi._fit.budget import Budget
from gfi._fit.estimate import noise
from gfi._fit.memo import Point, point
from gfi._solvers import complement, correction, dense, lanczos, lowest
from gfi._solvers.factorization import Factorizer
from gfi._solvers.request import Request, Solution
from gfi._util import validation
from gfi._util.host_matrices import EPS, Matrix

Anchors = dict[Point, Solution]
Job = tuple[Any, ...]  # a function and its arguments

_FACTOR_BEATS_LOBPCG = 3000  # up to this n, even a full factor is cheaper than LOBPCG
_ROUGH = 0.01  # the accuracy of a solve that only counts eigenvalues


def num_eigenpairs(k: int, n: int) -> int:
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
        self.matrix, self._executor, self._threads, first = matrix, executor, threads, matrix(t)
        self.k, self.n, self.count = k, first.shape[0], num_eigenpairs(k, first.shape[0])
        self.name, self._asked_for = lowest.choose(first, self.count, name), name
        self.map: Callable[..., Iterable] = threads.map if threads else map
        self._entries, self.factorize = first.size, Factorizer()
        self._offsets: list[float] = []  # for each solve: |λ₁| less its residual, relative to ‖S‖

    def on_one_thread(self) -> "Solver":
        """For work that is spread over the threads already."""
        alone = copy.copy(self)
        alone._threads, alone.map = None, map
        return alone

    def solve(
        self,
        parameters: Iterable[Point],
        accuracy: float | None,
        budget: Budget,
        *,
        least: int = 0,
        starts: Mapping[Point, np.ndarray] | None = None,
    ) -> Anchors:
        """The solutions at the first `least` parameters, and at as many more as there is time for.

        `starts` holds approximate eigenvectors.
        """

        def job(t: Point) -> Job:
            matrix = self.matrix(t)
            name = self._asked_for if self._may_fill_in(matrix) else self.name
            request = Request(self.k, self.count, name, accuracy)
            return _solve, matrix, request, self.factorize, starts.get(t) if starts else None

        found = self._run(job, [point(t) for t in parameters], budget, least)
        self._offsets += [offset for _, offset in found.values()]
        return {t: solution for t, (solution, _) in found.items()}

    def correct(
        self,
        pairs: dict[Point, tuple[np.ndarray, np.ndarray]],
        weights: dict[Point, np.ndarray],
        budget: Budget,
    ) -> dict[Point, np.ndarray]:
        """`correction.directions` for the Ritz `pairs` at each t. Each counts as a solve."""

        def job(t: Point) -> Job:
            matrix = self.matrix(t)
            factorize = self._factorizer(matrix)
            return correction.directions, matrix, self.k, pairs[t], weights[t], factorize

        return self._run(job, list(pairs), budget, 0)

    def misses_none_below(
        self,
        matrix: Matrix,
        level: float,
        values: np.ndarray,
        vectors: Callable[[], np.ndarray],
        budget: Budget,
    ) -> bool:
        """Whether `matrix` is shown to have no eigenvalue below `level` but these Ritz values."""
        count = None
        if self.name == "lanczos":
            margin = abs(values[-1] - level)
            return lanczos.is_above(sp.csr_array(matrix), vectors(), level, margin)
        if not sp.issparse(matrix):
            count = dense.count_below(matrix, level)
        elif self.name != "lobpcg" or self.n <= _FACTOR_BEATS_LOBPCG:
            count = self.factorize.count_below(matrix, level)
        elif budget.solves_left >= 1:
            request = Request(self.k, self.count, self.name, _ROUGH)
            count = (lowest.solve(matrix, request).values < level).sum()
            budget.meter.tick(1)
        return count is not None and count <= (values < level).sum()

    def solve_outside(
        self, matrix: Matrix, pairs: tuple[np.ndarray, np.ndarray], rights: np.ndarray
    ) -> np.ndarray:
        """`complement.solve` for the lowest k of the Ritz `pairs`."""
        shifts = pairs[0][: self.k]
        return complement.solve(matrix, pairs, shifts, rights, self._factorizer(matrix))

    def found_only_zero(self, eps: float) -> bool:
        """Whether each solve found λ₁ = 0, up to its residual and the family's rounding `eps`."""
        return all(offset <= noise(1.0, eps) for offset in self._offsets)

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
        above = [each for each in clear if each > k][:1]
        if not above and self.name == "dense":
            matrix = self.matrix(sorted(anchors)[len(anchors) // 2])
            clear = _clear_counts([lowest.solve(matrix, Request(n, n))])
            above = [each for each in [*clear, n] if each > k][:1]
        options = [f"k = {each}" for each in below + above]
        if not above:
            options.append(f"a k above {count - 1}")
        raise ValueError(
            f"k = {k} splits a repeated eigenvalue at all {len(anchors)} parameters tried, so "
            f"the filter is not defined. Use {' or '.join(options)}."
        )

    def _may_fill_in(self, matrix: Matrix) -> bool:
        """Whether `matrix` has more entries than the one for which a factor was chosen."""
        return self.name == "shift-invert" and matrix.size > self._entries

    def _factorizer(self, matrix: Matrix) -> Factorizer | None:
        """The source of sparse factors, if one of `matrix` is affordable."""
        name = self.name
        if self._may_fill_in(matrix):
            name = lowest.choose(matrix, self.count, self._asked_for)
        return self.factorize if name in ("dense", "shift-invert") and sp.issparse(matrix) else None

    def _run(
        self, job: Callable[[Point], Job], points: list[Point], budget: Budget, least: int
    ) -> dict[Point, Any]:
        """The results of the jobs at the first `least` points, and at more while time lasts."""
        found: dict[Point, Any] = {}
        pool = self._executor or self._threads
        width = max(2, executors.IN_FLIGHT // (8 * (self._entries + self.n * self.count)))
        for first in range(0, len(points), width):
            batch = points[first : first + width]
            queued: dict[Point, tuple[Job, Future]] = {}
            for t in batch:
                if len(found) + len(queued) >= least and not budget.allows():
                    break
                function, *arguments = task = job(t)
                if pool:
                    queued[t] = task, executors.submit(pool, *task)
                else:
                    found[t] = function(*arguments)
                    budget.meter.tick(1)
            for t, (task, future) in queued.items():
                # Only the clock cancels a job. Else the model would depend on the threads' pace.
                is_late = not budget.allows() and budget.seconds_left <= 0
                if len(found) < least or not (is_late and future.cancel()):
                    found[t] = self._collect(t, task, future)
                    budget.meter.tick(1)
            if batch[-1] not in found:
                break
        return found

    def _collect(self, t: Point, job: Job, future: Future) -> Any:
        if self._executor is None:
            return future.result()
        return executors.result(
            self._executor, future, f"The solve at t = {validation.point(t)}", *job
        )


def _solve(
    matrix: Matrix, request: Request, factorize: Factorizer, start: np.ndarray | None
) -> tuple[Solution, float]:
    """The solution, and by how much of ‖S‖ its |λ₁| exceeds the residual."""
    solution = lowest.solve(matrix, request, factorize, start)
    value, vector = solution.values[0], solution.vectors[:, 0]
    residual = np.linalg.norm(matrix @ vector - value * vector)
    return solution, (abs(value) - residual) / (solution.scale or 1)


def _clear_counts(solutions: Iterable[Solution]) -> list[int]:
    """The values of k that have a gap in at least one of the solutions."""
    clear = np.any(
        [np.diff(each.values) > 2 * noise(each.scale, EPS) for each in solutions], axis=0
    )
    return (np.flatnonzero(clear) + 1).tolist()
