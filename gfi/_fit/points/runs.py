"""Solving the eigenproblem at each given point.

The points are ordered so that neighbours follow each other, and are cut into *runs*. Within a run,
one `SequenceSolver` starts each solve from the results of the solves before it. Different runs know
nothing of each other, so they can be solved in this thread, on two threads, or on the user's
executor, and give the same answers in each case.

An `Answer` holds the lowest k eigenpairs at one point, with only the nonzero `rows` of the
eigenvectors. Its error is d_F, the Frobenius distance from the true projector on those.
"""

import math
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
from gfi._fit.family import FamilyLike
from gfi._fit.options import Options
from gfi._model.given_points import Points
from gfi._solvers.factorization import Factorizer
from gfi._solvers.sequence import Answer, SequenceSolver
from gfi._util import host_matrices, parallel, validation
from gfi._util.host_matrices import EPS, Matrix

# The first few points of a run cost more, because there is nothing to start from. So runs are long,
# but there are enough of them for two threads to finish at about the same time.
_MAX_RUN_LENGTH, _MIN_RUNS = 64, 4
_MAX_RUN_BYTES = 2**28  # for the matrices of one run, which are sent to an executor together


class Runner:
    """Solves a family at its given points, and collects the answers.

    Attributes:
        answers: the answers so far, by the index of the point in `points.values`.
        order: the indices of all points, with neighbours next to each other.
        example: the matrix at one of the points.
        suits_threads: whether to solve runs on several threads, with BLAS held to one thread each.
        rounding: the error d_F that storing an answer in JAX's precision adds.
    """

    def __init__(
        self, family: FamilyLike, k: int, points: Points, options: Options, *, budget: Budget
    ) -> None:
        self.family, self.points, self._options, self._budget = family, points, options, budget
        values = points.values
        # Values of one parameter come sorted. Those of several take the order of a k-d tree.
        self.order = np.arange(len(values)) if values.ndim == 1 else points.tree.indices
        middle = values[self.order[len(values) // 2]]
        self.example = evaluate(family, middle, n=None)[0].copy()
        self.n = self.example.shape[0]
        self.k = validation.as_integer("k", k, 1, self.n)
        self.suits_threads = suits_threads(self.example)
        self.answers: dict[int, Answer] = {}
        self._dtype = validation.float_dtype()
        self.rounding = 2 * self.k**0.5 * float(np.finfo(self._dtype).eps)
        # These counts predict the size of the model. A row is one vertex of one point's answer. The
        # stored rows include those of interpolated answers, and the solved rows do not.
        self._num_solved = self._solved_rows = self._stored_rows = self._shared_entries = 0
        self._probe = np.random.default_rng(0).standard_normal(self.n)
        tol = max(options.tol - self.rounding, options.tol / 2)  # leaves room for that rounding
        self._new_solver = partial(SequenceSolver, self.k, tol, options.solver, Factorizer())

    def matrix(self, index: int) -> tuple[Matrix, float]:
        """A symmetric copy of the matrix at a point, and the rounding unit of its entries.

        Raises ValueError if the matrix is not finite, or not symmetric to that rounding.
        """
        t = self.points.values[index]
        matrix, eps = evaluate(self.family, t, self.n)
        # A family may fill the same array on every call.
        matrix = matrix.copy()
        # Comparing S x with xᵀ S for a random x is a cheap test that S is finite and symmetric.
        with np.errstate(invalid="ignore", over="ignore"):
            image = matrix @ self._probe
            asymmetry = np.abs(image - self._probe @ matrix).max()
        if asymmetry <= 16 * EPS * np.abs(image).max() < np.inf:
            return matrix, eps
        host_matrices.require_symmetric(matrix, eps, call_name(t))
        return (matrix + matrix.T) / 2, eps

    def solve_trial_runs(self, length: int) -> list[np.ndarray]:
        """Solve a few runs of this length, spread over the points, and return their indices."""
        # Each run starts in the middle of one of a few equal parts.
        halves = [part[len(part) // 2 :] for part in np.array_split(self.order, _MIN_RUNS)]
        runs = [half[:length] for half in halves if len(half)]
        self._solve(runs)
        return runs

    def solve_remaining(self) -> None:
        """Solve every point that has no answer yet."""
        remaining = np.array([index for index in self.order if index not in self.answers], int)
        matrix_bytes = max(host_matrices.nbytes(self.example), 1)
        run_length = np.clip(_MAX_RUN_BYTES // matrix_bytes, 1, _MAX_RUN_LENGTH)
        num_runs = max(_MIN_RUNS, math.ceil(len(remaining) / run_length))
        self._solve(np.array_split(remaining, num_runs))

    def _solve(self, runs: Sequence[np.ndarray]) -> None:
        """Solve these runs of indices. Points beyond the limit on solves or time get no answer."""
        solves_left, allowed = self._budget.solves_left, []
        for run in runs:
            allowed.append(run if len(run) <= solves_left else run[: max(int(solves_left), 0)])
            solves_left -= len(run)
        if solves_left < 0:
            self._budget.exhausted = self._budget.exhausted or "max_solves"
        runs = [run for run in allowed if len(run)]
        if self._options.executor:
            self._on_executor(self._options.executor, runs)
            return
        caller = parallel.CallerThread()
        tasks = [partial(self._solve_run, run, caller) for run in runs]
        if self.suits_threads and len(tasks) > 1:
            caller.run(tasks)
        else:
            for task in tasks:
                task()

    def _solve_run(self, run: np.ndarray, caller: parallel.CallerThread) -> None:
        """Solve one run in this process.

        Only the `caller` thread may call the family and record answers. It records the previous
        answer and builds the next matrix while a worker thread solves the present point.
        """
        solver, indices = self._new_solver(), run.tolist()
        unrecorded: dict[int, Answer] = {}

        def record_and_load(
            done: dict[int, Answer], index: int | None
        ) -> tuple[Matrix, float] | None:
            """Record `done`. Return the matrix at `index`, or None if the run or the time ended."""
            self._record(done)
            return self.matrix(index) if index is not None and self._budget.allows() else None

        loading = caller.submit(partial(record_and_load, {}, indices[0]))
        for index, next_index in zip_longest(indices, indices[1:]):
            loaded = loading.result()
            # The time may have run out since this matrix was built.
            if loaded is None or not self._budget.allows():
                break
            loading = caller.submit(partial(record_and_load, unrecorded, next_index))
            unrecorded = {index: solver.solve(*loaded)}
        loading.result()  # raises any error from the last call
        caller.call(partial(self._record, unrecorded))

    def _on_executor(self, executor: Executor, runs: Sequence[np.ndarray]) -> None:
        """Send each run to the executor with all its matrices, and record the answers in order."""
        # Each run that was sent, with its arguments, from which a failed call is tried once more.
        waiting: deque[tuple[np.ndarray, tuple, Future]] = deque()
        run_bytes = host_matrices.nbytes(self.example) * max(map(len, runs), default=1)

        def collect_oldest() -> None:
            """Wait for the oldest run, unless the time is up and it can still be cancelled."""
            run, arguments, future = waiting.popleft()
            if self._budget.allows() or not future.cancel():
                name = f"The run from t = {validation.format_t(self.points.values[run[0]])}"
                answers = executors.result(executor, future, name, _solve_all, *arguments)
                self._record(dict(zip(run.tolist(), answers)))

        try:
            for run in runs:
                if len(waiting) > 1 and len(waiting) * run_bytes > executors.MAX_QUEUED_BYTES:
                    collect_oldest()
                if self._budget.allows():
                    matrices = [self.matrix(index) for index in run]
                    arguments = self._new_solver, matrices, self.suits_threads
                    future = executors.submit(executor, _solve_all, *arguments)
                    waiting.append((run, arguments, future))
            while waiting:
                collect_oldest()
        finally:
            for _, _, future in waiting:
                future.cancel()

    def _record(self, answers: dict[int, Answer]) -> None:
        """Store newly solved answers. Raises ValueError if the model has outgrown `max_bytes`."""
        rows = sum(len(answer.rows) for answer in answers.values())
        self.answers |= answers
        self._num_solved += len(answers)
        self._solved_rows += rows
        self._stored_rows += rows
        self._budget.counter.tick(len(answers))
        self._budget.show("solving the points", len(self.answers) / len(self.order))
        if self._bytes(self._stored_rows) > self._budget.max_bytes:
            raise self.too_large_error()

    def adopt(self, answers: dict[int, Answer], shared_entries: int) -> None:
        """Store interpolated answers. The bases that they share have `shared_entries` numbers."""
        self.answers |= answers
        self._stored_rows = sum(len(answer.rows) for answer in self.answers.values())
        self._shared_entries = shared_entries

    def expected_bytes(self) -> float:
        """The size of the model, if the unsolved points need as many rows as the solved ones."""
        rows_per_point = self._solved_rows / self._num_solved if self._num_solved else self.n
        points_left = len(self.order) - len(self.answers)
        return self._bytes(self._stored_rows + rows_per_point * points_left)

    def is_within_budget(self) -> bool:
        """Whether `max_solves` and `max_bytes` should allow solving every point that is left."""
        left, budget = len(self.order) - len(self.answers), self._budget
        return left <= budget.solves_left and self.expected_bytes() <= budget.max_bytes

    def too_large_error(self) -> ValueError:
        """The error for a model that exceeds `max_bytes`."""
        needed, limit = self.expected_bytes(), self._budget.max_bytes
        most = int(len(self.order) * limit / needed)
        fewer = f", or fit at most {most:,} points at a time" if most > 1 else ""
        return ValueError(
            f"The eigenvectors at {len(self.order):,} points would take about {needed:.3g} bytes, "
            f"more than max_bytes = {limit:g}. Raise it, or lower k{fewer}. If the family is "
            "smooth, pass an interval beside at: fit may then interpolate, which stores far less."
        )

    def _bytes(self, rows: float) -> float:
        """The size of a model with this many rows, each of k entries and an int32 vertex number."""
        return (rows * self.k + self._shared_entries) * self._dtype.itemsize + 4 * rows


def _solve_all(
    new_solver: Callable[[], SequenceSolver],
    matrices: list[tuple[Matrix, float]],
    single_blas: bool,
) -> list[Answer]:
    """Solve one run on an executor's worker. Each matrix comes with its rounding unit."""
    solver = new_solver()
    with parallel.single_threaded_blas() if single_blas else nullcontext():
        return [solver.solve(*matrix_and_eps) for matrix_and_eps in matrices]
