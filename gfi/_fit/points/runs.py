"""Solving the points in runs of neighbours: in this thread, on two threads, or on an executor.

A run starts without any knowledge of the others. The runs do not depend on who solves them, so
neither do the answers.
"""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from contextlib import nullcontext
from functools import partial
from itertools import zip_longest

import numpy as np

from gfi._fit import executors
from gfi._fit.approximation.sampler import call_name, evaluate, suits_threads
from gfi._fit.budget import Budget
from gfi._fit.family import Family
from gfi._fit.options import Options
from gfi._model.given_points import Points
from gfi._solvers.factorization import Factorizer
from gfi._solvers.sequence import Answer, SequenceSolver
from gfi._util import host_matrices, parallel, validation
from gfi._util.host_matrices import EPS, Matrix

_LONGEST = 64  # points in a run. Its first few cost more, for they have no history.
_FEWEST = 4  # runs, so that two threads finish at about the same time
_RUN_BYTES = 2**28  # of the matrices of one run, which an executor is sent together


class Runner:
    """Solves a family at some of its points, and collects the answers by the index of the point.

    Attributes:
        order: the indices of all points, with neighbours next to each other.
        example: the matrix at one of the points.
        rounding: the d_F that storing an answer in JAX's precision adds.
    """

    def __init__(
        self, family: Family, k: int, points: Points, options: Options, budget: Budget
    ) -> None:
        self.family, self.points, self._options, self._budget = family, points, options, budget
        values = points.values
        self.order = np.arange(len(values)) if values.ndim == 1 else points.tree.indices
        self.example = evaluate(family, values[self.order[len(values) // 2]], None)[0].copy()
        self.n = self.example.shape[0]
        self.k = validation.integer("k", k, 1, self.n)
        self.limits_blas = suits_threads(self.example)
        self.answers: dict[int, Answer] = {}
        self._dtype = validation.float_dtype()
        self.rounding = 2 * self.k**0.5 * float(np.finfo(self._dtype).eps)
        self._solved = self._solved_rows = self._stored_rows = self._shared_entries = 0
        self._probe = np.random.default_rng(0).standard_normal(self.n)
        tol = max(options.tol - self.rounding, options.tol / 2)
        self._solver = partial(SequenceSolver, self.k, tol, options.solver, Factorizer())

    def matrix(self, index: int) -> tuple[Matrix, float]:
        """A symmetric copy of the matrix at a point, and the rounding unit of its entries."""
        t = self.points.values[index]
        matrix, eps = evaluate(self.family, t, self.n)
        # A family may fill the same array on every call.
        matrix = matrix.copy()
        with np.errstate(invalid="ignore", over="ignore"):
            image = matrix @ self._probe
            asymmetry = np.abs(image - self._probe @ matrix).max()
        if asymmetry <= 16 * EPS * np.abs(image).max() < np.inf:
            return matrix, eps
        host_matrices.require_symmetric(matrix, eps, call_name(t))
        return (matrix + matrix.T) / 2, eps

    def sample(self, length: int) -> list[np.ndarray]:
        """Solve a few runs of this length, spread over the points, and return their indices."""
        middles = [part[len(part) // 2 :] for part in np.array_split(self.order, _FEWEST)]
        runs = [middle[:length] for middle in middles if len(middle)]
        self._solve(runs)
        return runs

    def solve_the_rest(self) -> None:
        """Solve every point that has no answer yet."""
        rest = np.array([index for index in self.order if index not in self.answers], int)
        longest = np.clip(_RUN_BYTES // max(host_matrices.nbytes(self.example), 1), 1, _LONGEST)
        self._solve(np.array_split(rest, max(_FEWEST, -(-len(rest) // longest))))

    def _solve(self, runs: Sequence[np.ndarray]) -> None:
        """Solve these runs of indices, as far as the budget goes."""
        left, allowed = self._budget.solves_left, []
        for run in runs:
            allowed.append(run if len(run) <= left else run[: max(int(left), 0)])
            left -= len(run)
        if left < 0:
            self._budget.exhausted = self._budget.exhausted or "max_solves"
        runs = [run for run in allowed if len(run)]
        if self._options.executor:
            self._on_executor(self._options.executor, runs)
            return
        home = parallel.CallerThread()
        tasks = [partial(self._stream, run, home) for run in runs]
        if self.limits_blas and len(tasks) > 1:
            home.run(tasks)
        else:
            for task in tasks:
                task()

    def _stream(self, run: np.ndarray, home: parallel.CallerThread) -> None:
        """Solve one run. The family and the records are only touched on the caller's thread.

        While a point is solved, that thread records the one before and builds the next matrix.
        """
        solver, last, indices = self._solver(), dict[int, Answer](), run.tolist()

        def exchange(done: dict[int, Answer], index: int | None) -> tuple[Matrix, float] | None:
            self._record(done)
            return self.matrix(index) if index is not None and self._budget.allows() else None

        ahead = home.submit(partial(exchange, {}, indices[0]))
        for index, following in zip_longest(indices, indices[1:]):
            # The time may have run out since this matrix was built.
            if (loaded := ahead.result()) is None or not self._budget.allows():
                break
            ahead = home.submit(partial(exchange, last, following))
            last = {index: solver.solve(*loaded)}
        ahead.result()  # raises any error from the last exchange
        home.call(partial(self._record, last))

    def _on_executor(self, executor: Executor, runs: Sequence[np.ndarray]) -> None:
        waiting: deque[tuple[np.ndarray, tuple, Future]] = deque()
        run_bytes = host_matrices.nbytes(self.example) * max(map(len, runs), default=1)

        def collect() -> None:
            run, job, future = waiting.popleft()
            if self._budget.allows() or not future.cancel():
                name = f"The run from t = {validation.point(self.points.values[run[0]])}"
                answers = executors.result(executor, future, name, _solve_all, *job)
                self._record(dict(zip(run.tolist(), answers)))

        try:
            for run in runs:
                if len(waiting) > 1 and len(waiting) * run_bytes > executors.IN_FLIGHT:
                    collect()
                if self._budget.allows():
                    job = self._solver, [self.matrix(index) for index in run], self.limits_blas
                    waiting.append((run, job, executors.submit(executor, _solve_all, *job)))
            while waiting:
                collect()
        finally:
            for _, _, future in waiting:
                future.cancel()

    def _record(self, answers: dict[int, Answer]) -> None:
        rows = sum(len(each.rows) for each in answers.values())
        self.answers |= answers
        self._solved += len(answers)
        self._solved_rows += rows
        self._stored_rows += rows
        self._budget.meter.tick(len(answers))
        self._budget.show("solving the points", len(self.answers) / len(self.order))
        if self._bytes(self._stored_rows) > self._budget.max_bytes:
            raise self.too_large()

    def adopt(self, answers: dict[int, Answer], shared_entries: int) -> None:
        """Take answers from another fit, which refer to frames with this many entries."""
        self.answers |= answers
        self._stored_rows = sum(len(each.rows) for each in self.answers.values())
        self._shared_entries = shared_entries

    def expected_bytes(self) -> float:
        """The size of the model, if the points that are left store as much as those solved."""
        typical = self._solved_rows / self._solved if self._solved else self.n
        return self._bytes(self._stored_rows + typical * (len(self.order) - len(self.answers)))

    def is_within_budget(self) -> bool:
        """Whether `max_solves` and `max_bytes` should allow solving every point that is left."""
        left, budget = len(self.order) - len(self.answers), self._budget
        return left <= budget.solves_left and self.expected_bytes() <= budget.max_bytes

    def too_large(self) -> ValueError:
        """The error for a model that exceeds `max_bytes`."""
        needed, limit = self.expected_bytes(), self._budget.max_bytes
        most = int(len(self.order) * limit / needed)
        fewer = f", or fit at most {most:,} points at a time" * (most > 1)
        return ValueError(
            f"The eigenvectors at {len(self.order):,} points would take about {needed:.3g} bytes, "
            f"more than max_bytes = {limit:g}. Raise it, or lower k{fewer}. If the family is "
            "smooth, pass an interval beside at: fit may then interpolate, which stores far less."
        )

    def _bytes(self, rows: float) -> float:
        return (rows * self.k + self._shared_entries) * self._dtype.itemsize + 4 * rows


def _solve_all(
    new_solver: Callable[[], SequenceSolver], matrices: list[tuple[Matrix, float]], one_thread: bool
) -> list[Answer]:
    """One run, on a worker."""
    solver = new_solver()
    with parallel.single_blas() if one_thread else nullcontext():
        return [solver.solve(*each) for each in matrices]
