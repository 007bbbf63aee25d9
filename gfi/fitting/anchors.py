"""Eigensolves of the full operator, in this process or on an executor."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import scipy.sparse as sp

from gfi._matrices import EPS
from gfi.fitting.sampler import Sampler
from gfi.solvers import dense, lowest
from gfi.solvers.factorization import Factorizer
from gfi.solvers.request import Request, Solution

_TIED = 100 * EPS  # eigenvalues closer than this times the scale are one repeated eigenvalue
_SEARCH = 512  # how far past k to look for the end of a repeated eigenvalue of a large graph
_FACTORIZABLE = 3000  # up to this n, even a full factor is cheaper than a solve
_ROUGH = 0.01  # the accuracy of a solve that only counts eigenvalues
_IN_FLIGHT = 2**30  # bytes of matrices that wait for an executor at one time


def count_for(k: int, n: int) -> int:
    """How many eigenpairs an anchor solves for: k, and a few that may come down past the k-th."""
    return min(n, k + max(4, k // 8))


class Anchors:
    """Solves the family at chosen parameters, and counts the solves against the budget."""

    def __init__(
        self, sampler: Sampler, k: int, solver: str, executor: Executor | None, t: float
    ) -> None:
        self.sampler, self.k, self.executor = sampler, k, executor
        self.count = count_for(k, sampler.n)
        self._pattern = sampler.matrix(t)
        self.solver = lowest.choose(self._pattern, self.count, solver)
        self._asked_for = solver
        self._factorize = Factorizer()
        self._rough: dict[float, np.ndarray] = {}  # eigenvalues that stand in for a factorization
        self.parameters: list[float] = []

    def solve(
        self,
        parameters: Sequence[float],
        accuracy: float = 0.0,
        *,
        complete: bool = True,
        start: Callable[[Sequence[float]], Sequence[np.ndarray]] | None = None,
        meanwhile: Callable[[], object] = lambda: None,
    ) -> list[Solution]:
        """The solution at each parameter.

        `start(parameters)` gives approximate eigenvectors for each.
        `meanwhile()` runs while an executor works.
        """

        guesses: dict[float, np.ndarray] = {}

        def job(t: float) -> tuple[Any, ...]:
            matrix = self.sampler.matrix(t)
            request = Request(self.k, self.count, self.solver, accuracy)
            return matrix, request, None if complete else guesses.get(t), self._factorize

        solutions = []
        width = max(2, _IN_FLIGHT // (8 * (self._pattern.size + self.sampler.n * self.count)))
        for first in range(0, len(parameters), width):
            batch = parameters[first : first + width]
            if start and self.solver != "dense":
                guesses = dict(zip(batch, start(batch)))
            futures = [self._submit(job(t)) for t in batch] if self.executor else []
            meanwhile()
            for index, t in enumerate(batch):
                solutions.append(
                    self._collect(futures[index], t, job) if futures else lowest.solve(*job(t))
                )
                self.parameters.append(t)
                self.sampler.budget.tick(1)
        return solutions

    def count_below(self, t: float, level: float) -> int:
        """How many eigenvalues of S(t) lie below `level`. If that cannot be found out, n."""
        matrix, budget = self.sampler.matrix(t), self.sampler.budget
        if self.solver in ("lanczos", "lobpcg") and self.sampler.n > _FACTORIZABLE:
            if t not in self._rough and budget.solves < budget.max_solves:
                request = Request(self.k, self.count, self.solver, _ROUGH)
                self._rough[t] = lowest.solve(matrix, request).values
                budget.tick(1)
            return int((self._rough[t] < level).sum()) if t in self._rough else self.sampler.n
        if not sp.issparse(matrix):
            return dense.count_below(matrix, level)
        count = self._factorize.count_below(matrix, level)
        return self.sampler.n if count is None else count

    def require_gap(self, parameters: Sequence[float], solutions: Sequence[Solution]) -> None:
        """Raise if k splits a repeated eigenvalue at every one of these parameters."""
        k, n = self.k, self.sampler.n
        if k == n or len(solutions) < 3 or k in _clear_counts(solutions):
            return
        below = [count for count in _clear_counts(solutions) if count < k][-1:]
        count = self.count
        while not (above := [c for c in _clear_counts(solutions) if c > k][:1]):
            if count == n or (count > k + _SEARCH and self.solver != "dense"):
                above = [n] if count == n else []
                break
            count = n if self.solver == "dense" else min(n, 2 * count)
            matrix = self.sampler.matrix(parameters[len(parameters) // 2])
            solutions = [lowest.solve(matrix, Request(count, count, self._asked_for))]
        options = " or ".join(f"k = {count}" for count in below + above) or f"a k above {count}"
        raise ValueError(
            f"k = {k} splits a repeated eigenvalue at all {len(parameters)} parameters tried, so "
            f"the filter is not defined. Use {options}."
        )

    def _submit(self, job: tuple[Any, ...]) -> Any:
        assert self.executor is not None
        try:
            return self.executor.submit(lowest.solve, *job)
        except Exception as error:
            raise RuntimeError(
                f"The executor takes no more work ({error!r}): a worker died, or it was shut down. "
                "Start a new one, with more memory for each worker, or fit without an executor."
            ) from error

    def _collect(self, future: Any, t: float, job: Callable[[float], tuple[Any, ...]]) -> Solution:
        try:
            return future.result()
        except Exception:  # each engine has its own exception for a lost worker
            retry = self._submit(job(t))
        try:
            return retry.result()
        except Exception as error:
            raise RuntimeError(
                f"The solve at t = {t:g} failed twice on a worker: {error!r}. If the worker died, "
                "give it more memory, or fit without an executor."
            ) from error


def _clear_counts(solutions: Sequence[Solution]) -> list[int]:
    """The values of k that have a gap in at least one of the solutions."""
    clear = np.any([np.diff(each.values) > _TIED * each.scale for each in solutions], axis=0)
    return (np.flatnonzero(clear) + 1).tolist()
