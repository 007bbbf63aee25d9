"""The lowest k eigenpairs of one matrix after another, each with a bound on its error.

`gfi.fit(family, k, at=t)` passes its symmetric matrices S to a `SequenceSolver`, in an order in
which neighbours are similar. The error is d_F, the Frobenius distance between the computed and the
true projector on the lowest k eigenvectors. The *gap* is λ_{k+1} − λ_k. The rows of S are the
*vertices* of a graph.

Each method works on S divided by its approximate norm, `scale`, and returns `VerifiedPairs`: a few
more than k Ritz pairs with their residuals, and a *lower bound* on the eigenvalues that they miss.
The error bound follows from these.

Earlier results only save work. Each result is checked by its residuals on its own matrix. A missed
eigenvector is ruled out by a count of the eigenvalues or by a random search, except that LOBPCG
relies on a block that is wider than needed.
"""

from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag

from gfi._numerics import linalg
from gfi._solvers import components, dense, lanczos, lowest, ritz, work
from gfi._solvers.choice import Chooser
from gfi._solvers.continuation import Continuation
from gfi._solvers.factorization import Factorizer
from gfi._solvers.inverse_lanczos import InverseLanczos
from gfi._solvers.request import Request, level_below_last_eigenvalue
from gfi._solvers.ritz import RitzPairs, VerifiedPairs
from gfi._util import host_matrices
from gfi._util.host_matrices import EPS, Matrix

# Rules of thumb. Rows of the eigenvectors that are nearly zero are not stored, which may add this
# fraction of `tol` to the error.
_TRUNCATION_FRACTION = 0.05
# Rounding alone can split a repeated eigenvalue by this much, relative to the norm of the matrix.
_ROUNDING_GAP = 40 * EPS


class Answer(NamedTuple):
    """The lowest k eigenpairs of one matrix.

    Attributes:
        values: the k eigenvalues, or NaN if no solver gave any.
        rows: the vertices on which the eigenvectors are not zero.
        vectors: the entries of the eigenvectors on those vertices, (len(rows), k).
        error: a bound on d_F, which is infinite where none could be shown.
        gap: λ_{k+1} − λ_k, or infinity for k = n. If the two are equal to rounding, it is rounded
            to 0. Like the values, it is NaN if it is not known: no solver gave a result, or the
            answer was interpolated by a model that lacks eigenvalue k + 1.
        components: the number of connected components, if they were counted and are more than k.
            Otherwise it is None.
        work: the cost of the method that gave the answer, in the unit of `gfi._solvers.work`. It
            is 0 if the answer is missing, interpolated, or that of more than k components.
    """

    values: np.ndarray
    rows: np.ndarray
    vectors: np.ndarray
    error: float = np.inf
    gap: float = np.nan
    components: int | None = None
    work: float = 0.0

    @classmethod
    def missing(cls, k: int) -> "Answer":
        """The answer for a matrix that was not solved."""
        return cls(np.full(k, np.nan), np.empty(0, int), np.empty((0, k)))


class SequenceSolver:
    """Solves matrices in turn, each by the method that is expected to take the least work.

    Args:
        k: how many eigenpairs.
        tol: the bound on d_F to reach.
        solver: "auto", or the name of a solver as for `gfi.lowest_eigenpairs`. Here "lanczos"
            includes predicting the eigenvectors from earlier results (see `continuation`).
        factorize: the source of sparse factors, which reuses its ordering. Threads may share it.
    """

    def __init__(self, k: int, tol: float, solver: str, factorize: Factorizer) -> None:
        self._k, self._tol, self._solver, self._factorize = k, tol, solver, factorize
        self._count = k + max(4, k // 4)  # the eigenpairs that an iterative method computes
        solver_tol = (1 - _TRUNCATION_FRACTION) * tol
        # These are the methods "lanczos" and "shift-invert". Each remembers its last results.
        self._continuation = Continuation(k, self._count, solver_tol)
        self._inverse_lanczos = InverseLanczos(k, solver_tol, factorize)
        self._chooser = Chooser(k, self._count, factorize)
        self._last_was_disconnected = False  # whether the last graph had more than k components

    def solve(self, matrix: Matrix, eps: float = EPS) -> Answer:
        """Solve the next symmetric `matrix`, whose entries were computed with the precision `eps`.

        If no method reaches `tol`, the result is the answer with the smallest error bound, or
        `Answer.missing` if all fail. A graph with more than k components gets a special answer.
        """
        # Components are counted only if the last graph had too many, or if a solve has failed.
        if self._last_was_disconnected and (answer := self._answer_if_disconnected(matrix)):
            return answer
        scale = _norm_estimate(matrix) or 1.0
        best = Answer.missing(self._k)
        for attempt, result in enumerate(self._attempts(matrix, scale)):
            if result:
                best = min(self._to_answer(result, scale, eps), best, key=attrgetter("error"))
            if best.error <= self._tol:
                break
            if attempt == 0 and (answer := self._answer_if_disconnected(matrix)):
                return answer
        return best

    def _attempts(self, matrix: Matrix, scale: float) -> Iterator[VerifiedPairs | None]:
        """Yield the Ritz pairs of `matrix / scale` from up to two methods, or None for a failure.

        The cheapest method, or the one that the user named, comes first. Unless that was LAPACK, a
        solve to rounding follows. It runs only if the caller asks for the second result.
        """
        method = self._choose_method(matrix, after_failure=False)
        if method != "dense":
            yield self._solve_to_tolerance(matrix, scale, method)
            method = self._choose_method(matrix, after_failure=True)
        if method == "dense":
            yield self._solve_by_lapack(matrix, scale)
        else:
            yield self._solve_from_scratch(matrix, scale, method, accuracy=None)

    def _choose_method(self, matrix: Matrix, *, after_failure: bool) -> str:
        if lowest.is_too_small_to_iterate(matrix.shape[0], self._count):
            return "dense"
        if self._solver != "auto":
            return self._solver
        return self._chooser.cheapest(matrix, after_failure=after_failure)

    def _solve_to_tolerance(
        self, matrix: Matrix, scale: float, method: str
    ) -> VerifiedPairs | None:
        """Run an iterative `method` only as far as `tol` requires."""
        if method == "lanczos":
            result = self._continuation.solve(matrix, scale, self._chooser.far_gap)
            # A failure counts as the longest possible run, which speaks against the next attempt.
            spent = result.work if result else work.lanczos_cost(matrix, lanczos.MAX_STEPS)
            self._chooser.lanczos_work = spent
            return result
        if method == "shift-invert":
            return self._inverse_lanczos.solve(sp.csr_array(matrix), scale)
        return self._solve_from_scratch(matrix, scale, method, accuracy=self._tol / self._count)

    def _solve_by_lapack(self, matrix: Matrix, scale: float) -> VerifiedPairs:
        n = matrix.shape[0]
        scaled = host_matrices.to_dense(matrix) / scale
        values, vectors = dense.lowest(scaled, min(self._k + 2, n))
        residuals = scaled @ vectors - vectors * values
        pairs = RitzPairs(values, vectors, residuals, host_matrices.column_norms(residuals))
        # LAPACK misses nothing, so any other eigenvalues lie above the last one computed.
        lower_bound = values[-1] if n > len(values) else np.inf
        return VerifiedPairs(pairs, lower_bound, np.arange(n), work.lapack_cost(n))

    def _solve_from_scratch(
        self, matrix: Matrix, scale: float, solver: str, *, accuracy: float | None
    ) -> VerifiedPairs | None:
        """Call `lowest.solve`, which handles repeated eigenvalues and has fallbacks of its own.

        It makes no use of earlier matrices. `accuracy` is about the angle by which each of the k
        vectors may be wrong, and None asks for a solve to rounding.
        """
        request = Request(k=self._k, size=self._count, solver=solver, accuracy=accuracy)
        try:
            solution = lowest.solve(matrix, request, self._factorize)
        except RuntimeError:
            return None
        vectors = solution.vectors
        pairs = ritz.lowest_pairs(vectors, matrix @ vectors / scale, self._count)
        level = level_below_last_eigenvalue(pairs.values)
        if level is None:  # All the Ritz values are equal, so nothing can be shown.
            lower_bound = -np.inf
        else:
            # The solve missed no eigenvalue below this level. The residuals lower the bound a bit.
            level = min(level, solution.lower_bound / scale)
            lower_bound = ritz.lower_bound_from_count(pairs.values, pairs.residual_norms, level)
        guessed_work = 4 * work.shift_invert_cost(matrix)  # `lowest.solve` does not count its work
        return VerifiedPairs(pairs, lower_bound, np.arange(len(vectors)), guessed_work)

    def _to_answer(self, result: VerifiedPairs, scale: float, eps: float) -> Answer:
        """Bound the error of `result`, cut it to k pairs, and undo the division by `scale`.

        It also tells the chooser how closely the eigenvalues were spaced.
        """
        k = self._k
        values, vectors, _, residual_norms = result.pairs
        gap = values[k] - values[k - 1] if len(values) > k else np.inf
        error = ritz.error_bound(values, residual_norms, result.lower_bound, k)
        # Rounding, in the solver or in the entries of the matrix, can fake a gap this small.
        if gap <= max(_ROUNDING_GAP, 4 * eps):
            gap, error = 0.0, np.inf
        elif len(values) > k:
            self._chooser.spacing = (values[-1] - values[k - 1]) / (len(values) - k)
        values, vectors = values[:k], vectors[:, :k]
        # A Ritz value is wrong by about its residual norm times the error of its vector.
        value_errors = residual_norms[:k] * min(error, self._tol) + _ROUNDING_GAP / 2
        values = linalg.snap_to_zero(values, value_errors) * scale
        # Leaving out rows adds √2 times their Frobenius norm to d_F. The threshold keeps that
        # within `_TRUNCATION_FRACTION` of `tol`, even if all rows were left out.
        squared_norms = np.einsum("ij,ij->i", vectors, vectors)
        is_stored = squared_norms > (_TRUNCATION_FRACTION * self._tol) ** 2 / 2 / len(vectors)
        error += (2 * squared_norms[~is_stored].sum()) ** 0.5
        return Answer(
            values=values,
            rows=result.rows[is_stored],
            vectors=vectors[is_stored],
            error=error,
            gap=gap * scale,
            work=result.work,
        )

    def _answer_if_disconnected(self, matrix: Matrix) -> Answer | None:
        """The answer for a graph with more than k components, or None for any other matrix.

        The lowest eigenvalue of such a graph has more than k copies, so any k of its eigenvectors
        are as good as any others. The answer takes one from each of the k smallest components.
        """
        k = self._k
        parts = components.components_if_more_than(matrix, k)
        self._last_was_disconnected = bool(parts)
        if not parts:
            return None
        blocks = (matrix[np.ix_(vertices, vertices)] for vertices in parts[:k])
        one_pair = Request(k=1, size=1)
        vectors = block_diag(*(lowest.solve(block, one_pair).vectors for block in blocks))
        # The eigenvalue is zero, unless the matrix is a multiple of the identity.
        return Answer(
            values=np.full(k, matrix[0, 0] if components.has_no_edges(matrix) else 0.0),
            rows=np.concatenate(parts[:k]),
            vectors=vectors,
            error=np.inf,
            gap=0.0,
            components=len(parts),
        )


def _norm_estimate(matrix: Matrix) -> float:
    """A cheap stand-in for ‖S‖₂, by which the solvers divide the matrix."""
    if sp.issparse(matrix):
        # Twice the largest entry bounds the norm of a Laplacian, and takes only one pass.
        return 2 * host_matrices.max_abs_entry(matrix)
    return host_matrices.max_row_sum(matrix)
