"""Solves of the full n × n eigenproblem, for a fit over an interval or a box.

A parameter at which the fit solves that problem is an *anchor*. The eigenvectors at the anchors
span the reduced basis. `Solver` chooses a method from `gfi._solvers` once, and runs the solves in
the calling thread, on the fit's own threads or on the user's executor. It also does the other work
that needs the full matrix S: corrections of Ritz vectors, and counts of eigenvalues.

A `Request` says what one solve must deliver. Its `Solution` holds the lowest eigenvalues and
eigenvectors, and a bound `scale` on ‖S‖. A `Budget` counts the solves, and says if time is left.
"""

import copy
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor, Future
from typing import TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp

from gfi._fit import executors
from gfi._fit.budget import Budget
from gfi._fit.estimate import eigenvalue_noise
from gfi._fit.memo import Point, PointLike, point
from gfi._solvers import complement, correction, dense, lanczos, lowest
from gfi._solvers.factorization import Factorizer
from gfi._solvers.request import Request, Solution
from gfi._util import validation
from gfi._util.host_matrices import EPS, Matrix

Anchors: TypeAlias = dict[Point, Solution]
"""The eigenpairs at each parameter that was solved."""

Eigenpairs: TypeAlias = tuple[np.ndarray, np.ndarray]
"""Eigenvalues or Ritz values, and their vectors as the columns of an array with n rows."""

T = TypeVar("T")

_FACTOR_BEATS_LOBPCG = 3000  # up to this n, even a factor that fills in is cheaper than LOBPCG
_COUNTING_ACCURACY = 0.01  # enough for a solve that only serves to count eigenvalues


def num_eigenpairs(k: int, n: int) -> int:
    """How many eigenpairs an anchor solves for: k, and a few that may come down past the k-th."""
    return min(n, k + max(4, k // 8))


class Solver:
    """Solves for the lowest eigenpairs of `matrix(t)`, at any t.

    Args:
        matrix: returns S(t).
        t: a typical parameter. The method is chosen for the matrix there.
        k: the number of eigenpairs that must be accurate.
        name: the method that the user asked for.
        executor: the user's executor for the solves, if there is one.
        threads: the fit's own threads, if it has any.

    Attributes:
        name: the method that was chosen.
        num_pairs: the number of eigenpairs that each solve returns. See `num_eigenpairs`.
        map: works like the built-in `map`, but on the threads if there are any.
        factorize: computes sparse factorizations.
    """

    def __init__(
        self,
        matrix: Callable[[Point], Matrix],
        t: Point,
        k: int,
        name: str = "auto",
        *,
        executor: Executor | None = None,
        threads: Executor | None = None,
    ) -> None:
        typical = matrix(t)
        self.matrix = matrix
        self.k, self.n = k, typical.shape[0]
        self.num_pairs = num_eigenpairs(k, self.n)
        self.name = lowest.choose_solver(typical, self.num_pairs, name)
        self.map: Callable[..., Iterable] = threads.map if threads else map
        self.factorize = Factorizer()
        self._requested_name = name
        self._executor, self._threads = executor, threads
        self._typical_entries = typical.size  # of a sparse matrix, only the stored ones
        # For each solve: by how much |λ₁| exceeds its residual, relative to ‖S‖.
        self._distances_from_zero: list[float] = []

    def on_one_thread(self) -> "Solver":
        """A copy that does not use the fit's threads, for work that already runs on one of them."""
        alone = copy.copy(self)
        alone._threads, alone.map = None, map
        return alone

    def solve(
        self,
        parameters: Iterable[PointLike],
        accuracy: float | None,
        budget: Budget,
        *,
        at_least: int = 0,
        starts: Mapping[Point, np.ndarray] | None = None,
    ) -> Anchors:
        """Solve at the parameters in turn, for as long as there is time.

        Args:
            parameters: where to solve.
            accuracy: the error allowed in the subspace, or None to solve to rounding.
            budget: counts the solves and limits the time. The caller must keep to `max_solves`.
            at_least: the number of parameters that are solved even if the time is up.
            starts: approximate eigenvectors to start from, for some of the parameters.
        """

        def arguments_at(t: Point) -> tuple[Matrix, Request, Factorizer, np.ndarray | None]:
            matrix = self.matrix(t)
            # For a denser matrix, the user's choice applies anew, which may be "auto".
            name = self._requested_name if self._may_fill_in(matrix) else self.name
            request = Request(self.k, self.num_pairs, name, accuracy)
            return matrix, request, self.factorize, starts.get(t) if starts else None

        points = [point(t) for t in parameters]
        results = self._run(_solve, arguments_at, points, budget, at_least=at_least)
        self._distances_from_zero += [distance for _, distance in results.values()]
        return {t: solution for t, (solution, _) in results.items()}

    def correct(
        self, pairs: dict[Point, Eigenpairs], weights: dict[Point, np.ndarray], budget: Budget
    ) -> dict[Point, np.ndarray]:
        """The Jacobi-Davidson corrections of the Ritz `pairs` at each t. Each t counts as a solve.

        Each correction is scaled to the norm in `weights`, and is left out if that is zero.
        """

        def arguments_at(t: Point) -> tuple[Matrix, int, Eigenpairs, np.ndarray, Factorizer | None]:
            matrix = self.matrix(t)
            return matrix, self.k, pairs[t], weights[t], self._factorizer(matrix)

        return self._run(correction.directions, arguments_at, list(pairs), budget)

    def misses_none_below(
        self,
        matrix: Matrix,
        level: float,
        *,
        values: np.ndarray,
        vectors: Callable[[], np.ndarray],
        budget: Budget,
    ) -> bool:
        """Whether the given Ritz pairs account for every eigenvalue of `matrix` below `level`.

        The eigenvalues below `level` are counted, by the inertia of a factorization or by a rough
        solve. With Lanczos, the complement of the Ritz vectors is searched instead. The result is
        also False if the count could not be made.

        Args:
            matrix: the full matrix.
            level: the level to test.
            values: the Ritz values.
            vectors: returns the Ritz vectors. They are costly, and only Lanczos calls for them.
            budget: pays for the rough solve.
        """
        count = None
        if self.name == "lanczos":
            margin = abs(values[-1] - level)
            return lanczos.misses_none_below(sp.csr_array(matrix), vectors(), level, margin)
        if not sp.issparse(matrix):
            count = dense.count_below(matrix, level)
        elif self.name != "lobpcg" or self.n <= _FACTOR_BEATS_LOBPCG:
            count = self.factorize.count_below(matrix, level)
        elif budget.solves_left >= 1:
            request = Request(self.k, self.num_pairs, self.name, _COUNTING_ACCURACY)
            count = (lowest.solve(matrix, request).values < level).sum()
            budget.counter.tick(1)
        return count is not None and count <= (values < level).sum()

    def solve_outside(self, matrix: Matrix, pairs: Eigenpairs, rights: np.ndarray) -> np.ndarray:
        """Roughly solve (S − θ_i) z_i = rights[:, i] on the complement of the Ritz vectors.

        The shifts θ_i are the lowest k Ritz values of `pairs`.
        """
        shifts = pairs[0][: self.k]
        return complement.solve_roughly(
            matrix, pairs, shifts, rights, factorize=self._factorizer(matrix)
        )

    def lowest_was_always_zero(self, eps: float) -> bool:
        """Whether each solve found λ₁ = 0, up to its residual and the family's rounding `eps`."""
        noise = eigenvalue_noise(1.0, eps)
        return all(distance <= noise for distance in self._distances_from_zero)

    def has_gap(self, anchors: Anchors) -> bool:
        """Whether a gap follows eigenvalue k at any of these anchors."""
        return self.k == self.n or self.k in _ks_with_gap(anchors.values())

    def require_gap(self, anchors: Anchors) -> None:
        """Raise ValueError if k splits a repeated eigenvalue at all of three or more anchors.

        The message suggests the nearest smaller and larger k that are followed by a gap.
        """
        k, n = self.k, self.n
        if len(anchors) < 3 or self.has_gap(anchors):
            return
        usable = _ks_with_gap(anchors.values())
        # Each of these lists holds the nearest usable k on its side, or is empty.
        below = [other for other in usable if other < k][-1:]
        above = [other for other in usable if other > k][:1]
        if not above and self.name == "dense":  # then the whole spectrum is affordable
            matrix = self.matrix(sorted(anchors)[len(anchors) // 2])
            usable = _ks_with_gap([lowest.solve(matrix, Request(n, n))])
            above = [other for other in [*usable, n] if other > k][:1]
        suggestions = [f"k = {other}" for other in below + above]
        if not above:
            suggestions.append(f"a k above {self.num_pairs - 1}")
        raise ValueError(
            f"k = {k} splits a repeated eigenvalue at all {len(anchors)} parameters tried, so "
            f"the filter is not defined. Use {' or '.join(suggestions)}."
        )

    def _may_fill_in(self, matrix: Matrix) -> bool:
        """Whether the method factorizes, but was chosen for a matrix with fewer entries."""
        return self.name == "shift-invert" and matrix.size > self._typical_entries

    def _factorizer(self, matrix: Matrix) -> Factorizer | None:
        """`self.factorize` if `matrix` is sparse and affordable to factorize, or else None."""
        name = self.name
        if self._may_fill_in(matrix):
            name = lowest.choose_solver(matrix, self.num_pairs, self._requested_name)
        return self.factorize if name in ("dense", "shift-invert") and sp.issparse(matrix) else None

    def _run(
        self,
        function: Callable[..., T],
        arguments_at: Callable[[Point], tuple],
        points: list[Point],
        budget: Budget,
        *,
        at_least: int = 0,
    ) -> dict[Point, T]:
        """Call `function(*arguments_at(t))` at the points in turn, and count each as a solve.

        It stops when the time is up, but not before `at_least` results are in. The calls are
        submitted in batches, so that their matrices do not fill the memory while they wait.
        """
        results: dict[Point, T] = {}
        pool = self._executor or self._threads
        # A call holds its matrix and its eigenvectors, in float64.
        bytes_per_call = 8 * (self._typical_entries + self.n * self.num_pairs)
        batch_size = max(2, executors.MAX_QUEUED_BYTES // bytes_per_call)
        for first in range(0, len(points), batch_size):
            batch = points[first : first + batch_size]
            queued: dict[Point, tuple[tuple, Future[T]]] = {}
            for t in batch:
                if len(results) + len(queued) >= at_least and not budget.allows():
                    break
                arguments = arguments_at(t)
                if pool:
                    queued[t] = arguments, executors.submit(pool, function, *arguments)
                else:
                    results[t] = function(*arguments)
                    budget.counter.tick(1)
            for t, (arguments, future) in queued.items():
                # Only the clock may cancel a call. If `max_steps` did, the model would depend on
                # the pace of the threads.
                is_late = not budget.allows() and budget.seconds_left <= 0
                if len(results) < at_least or not (is_late and future.cancel()):
                    results[t] = self._collect(t, future, function, arguments)
                    budget.counter.tick(1)
            if batch[-1] not in results:  # the budget ran out within this batch
                break
        return results

    def _collect(
        self, t: Point, future: Future[T], function: Callable[..., T], arguments: tuple
    ) -> T:
        """Wait for a result. A call that failed on the user's executor is tried once more."""
        if self._executor is None:
            return future.result()
        name = f"The solve at t = {validation.format_t(t)}"
        return executors.result(self._executor, future, name, function, *arguments)


def _solve(
    matrix: Matrix, request: Request, factorize: Factorizer, start: np.ndarray | None
) -> tuple[Solution, float]:
    """Solve one eigenproblem. Also return by how much |λ₁| exceeds its residual, over ‖S‖."""
    solution = lowest.solve(matrix, request, factorize, start)
    value, vector = solution.values[0], solution.vectors[:, 0]
    residual = np.linalg.norm(matrix @ vector - value * vector)
    return solution, (abs(value) - residual) / (solution.scale or 1)


def _ks_with_gap(solutions: Iterable[Solution]) -> list[int]:
    """Each k for which λ_{k+1} − λ_k exceeds the rounding of both, in at least one solution."""
    is_open = [
        np.diff(solution.values) > 2 * eigenvalue_noise(solution.scale, EPS)
        for solution in solutions
    ]
    return (np.flatnonzero(np.any(is_open, axis=0)) + 1).tolist()
