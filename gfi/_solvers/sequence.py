"""The lowest eigenpairs of one matrix after another, each with a bound on its error.

Every answer is checked by its residuals on the true matrix, and by a search or a count for
missed eigenvectors; LOBPCG relies on its wide block instead. Earlier answers only save work.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag

from gfi._solvers import components, dense, lowest, ritz, work
from gfi._solvers.choice import Chooser
from gfi._solvers.continuation import Continuation
from gfi._solvers.factorization import Factorizer
from gfi._solvers.inverse_lanczos import InverseLanczos
from gfi._solvers.lanczos import STEPS
from gfi._solvers.request import Request, level_of_copies
from gfi._solvers.ritz import RitzPairs, Verified
from gfi._util import host_matrices
from gfi._util.host_matrices import EPS, Matrix

_TRUNCATION = 0.05  # of tol: the error from not storing the rows that are nearly zero
_CLOSED = 40 * EPS  # of the scale: a gap that rounding can open


class Answer(NamedTuple):
    """The lowest k eigenpairs of one matrix.

    Attributes:
        values: the k eigenvalues, or NaN if no solver gave any.
        rows, vectors: the vertices on which the eigenvectors are not zero, and their entries there.
        error: a bound on d_F, which is infinite where none could be shown.
        gap: from eigenvalue k to the next, and 0 if that cannot be told from rounding.
        components: how many the graph has, if it has more than k. Otherwise 0.
        work: what the answer cost, in the unit of `gfi._solvers.work`.
    """

    values: np.ndarray
    rows: np.ndarray
    vectors: np.ndarray
    error: float = np.inf
    gap: float = np.nan
    components: int = 0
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
            includes predicting from earlier answers.
        factorize: keeps the ordering of a sparse factorization. Threads may share it.
    """

    def __init__(self, k: int, tol: float, solver: str, factorize: Factorizer) -> None:
        self._k, self._tol, self._solver, self._factorize = k, tol, solver, factorize
        self._count = k + max(4, k // 4)
        self._continuation = Continuation(k, self._count, (1 - _TRUNCATION) * tol)
        self._inverse = InverseLanczos(k, (1 - _TRUNCATION) * tol, factorize)
        self._chooser = Chooser(k, self._count, factorize)
        self._fell_apart = False  # whether the last graph had too many components

    def solve(self, matrix: Matrix, eps: float = EPS) -> Answer:
        """The answer for a symmetric `matrix`, whose entries have the rounding unit `eps`."""
        if self._fell_apart and (answer := self._null_space(matrix)):
            return answer
        # Twice the largest entry bounds the norm of a Laplacian, and takes one pass.
        scale = (
            2 * host_matrices.largest(matrix)
            if sp.issparse(matrix)
            else host_matrices.scale(matrix)
        ) or 1.0
        best = Answer.missing(self._k)
        for number, found in enumerate(self._attempts(matrix, scale)):
            if found:
                best = min(self._answer(found, scale, eps), best, key=lambda each: each.error)
            if best.error <= self._tol:
                break
            if number == 0 and (answer := self._null_space(matrix)):
                return answer
        return best

    def _attempts(self, matrix: Matrix, scale: float) -> Iterator[Verified | None]:
        """The cheapest method first, and then one that is accurate to rounding."""
        method = self._method(matrix, after_failure=False)
        if method == "lanczos":
            found = self._continuation.solve(matrix, scale, self._chooser.far_gap)
            self._chooser.lanczos_work = found.work if found else work.lanczos(matrix, STEPS)
            yield found
        elif method == "shift-invert":
            yield self._inverse.solve(sp.csr_array(matrix), scale)
        elif method == "lobpcg":
            yield self._general(matrix, scale, method, self._tol / self._count)
        if method == "dense" or (method := self._method(matrix, after_failure=True)) == "dense":
            yield self._lapack(matrix, scale)
        else:
            yield self._general(matrix, scale, method, None)

    def _method(self, matrix: Matrix, *, after_failure: bool) -> str:
        if 3 * (self._count + 2) > matrix.shape[0]:  # an iteration would span the whole space
            return "dense"
        if self._solver != "auto":
            return self._solver
        return self._chooser.cheapest(matrix, after_failure=after_failure)

    def _lapack(self, matrix: Matrix, scale: float) -> Verified:
        n, unit = matrix.shape[0], host_matrices.dense(matrix) / scale
        values, vectors = dense.lowest(unit, min(self._k + 2, n))
        residual = unit @ vectors - vectors * values
        found = RitzPairs(values, vectors, residual, host_matrices.column_norms(residual))
        return Verified(
            found, values[-1] if n > len(values) else np.inf, np.arange(n), work.lapack(n)
        )

    def _general(
        self, matrix: Matrix, scale: float, solver: str, accuracy: float | None
    ) -> Verified | None:
        """By `lowest.solve`, which finds repeated eigenvalues and turns to other solvers itself."""
        request = Request(self._k, self._count, solver, accuracy)
        try:
            _, vectors, _, lower_bound = lowest.solve(matrix, request, self._factorize)
        except RuntimeError:
            return None
        found = ritz.pairs(vectors, matrix @ vectors / scale, self._count)
        level = level_of_copies(found.values)
        level = -np.inf if level is None else min(level, lower_bound / scale)
        lower_bound = ritz.lower_bound_from_count(found.values, found.norms, level)
        return Verified(found, lower_bound, np.arange(len(vectors)), 4 * work.factorization(matrix))

    def _answer(self, found: Verified, scale: float, eps: float) -> Answer:
        k, (values, vectors, _, norms) = self._k, found.pairs
        gap = values[k] - values[k - 1] if len(values) > k else np.inf
        error = ritz.error_bound(values, norms, found.lower_bound, k)
        if gap <= max(_CLOSED, 4 * eps):
            gap, error = 0.0, np.inf
        elif len(values) > k:
            self._chooser.spacing = (values[-1] - values[k - 1]) / (len(values) - k)
        values, vectors = values[:k], vectors[:, :k]
        # An eigenvalue that cannot be told from zero is 0, so that a response may step there.
        uncertainty = norms[:k] * min(error, self._tol) + _CLOSED / 2
        values = np.where(np.abs(values) <= uncertainty, 0, values * scale)
        squares = np.einsum("ij,ij->i", vectors, vectors)
        stored = squares > (_TRUNCATION * self._tol) ** 2 / 2 / len(squares)
        error += (2 * squares[~stored].sum()) ** 0.5
        return Answer(
            values, found.rows[stored], vectors[stored], error, gap * scale, 0, found.work
        )

    def _null_space(self, matrix: Matrix) -> Answer | None:
        """The answer for a graph with more than k components, if it is one."""
        k, parts = self._k, components.null_parts(matrix, self._k)
        self._fell_apart = bool(parts)
        if not parts:
            return None
        blocks = (matrix[np.ix_(each, each)] for each in parts[:k])
        vectors = block_diag(*(lowest.solve(each, Request(1, 1)).vectors for each in blocks))
        values = np.full(k, matrix[0, 0] if components.has_no_edges(matrix) else 0.0)
        return Answer(values, np.concatenate(parts[:k]), vectors, np.inf, 0.0, len(parts))
