"""The lowest eigenpairs of a sequence of similar matrices, without a factorization.

This is the "lanczos" method of `sequence.SequenceSolver`. Each matrix S takes three steps:

1. Start. Rayleigh-Ritz in the span of the last few results predicts the eigenvectors. If no such
   prediction exists, or correcting it would take more work, Lanczos finds them from a random start.
2. Correct. Linear solves improve the Ritz vectors until `ritz.error_bound` shows that d_F ≤ tol.
   d_F is the Frobenius distance between the computed and the true projector on the lowest k
   eigenvectors.
3. Verify. Lanczos searches the orthogonal complement of the Ritz vectors for a missed eigenvector,
   from a random start. If there may be one, it is added, and step 2 is repeated.

Because of the last step, the result is right even if the matrices are not similar at all.

S is scaled to a norm of about 1, and its off-diagonal entries are the *edges* of a graph. The
iterations run, often in float32, on the `submatrix` of a `RestrictedMatrix`. That keeps only some
`rows` of S, and lacks negligible edges of norm at most `dropped_norm`. The error bound uses the
true residuals, in float64, from its `columns` = S[:, rows].

The *far gap* is the distance from λ_k to the last eigenvalue computed. The functions of `work`
give the cost of each step, from which the cheaper start is chosen.
"""

import numpy as np

from gfi._solvers import dense, lanczos, prediction, ritz, work
from gfi._solvers.restriction import RestrictedMatrix, Restriction
from gfi._solvers.ritz import RitzPairs, VerifiedPairs
from gfi._util import host_matrices
from gfi._util.host_matrices import EPS, Matrix

# Rules of thumb. The span of this many results predicts the next one.
_HISTORY_LENGTH = 4
# The search for missed eigenvalues goes up to this fraction of the far gap above λ_k.
_SEARCH_FRACTION = 0.4
# An iteration aims at an error of this fraction of `tol`.
_TARGET_FRACTION = 0.7
# A prediction whose error is below this fraction of `tol` is not corrected.
_ACCEPTED_FRACTION = 0.9
# If the last two results are further apart than this in ‖sin Θ‖_F, no prediction is tried.
_MAX_STEP_SINE = 0.5
# An entry below this fraction of tol · far gap hardly moves the eigenvectors, and may be dropped.
_NEGLIGIBLE_FRACTION = 0.05
# The smallest residual norm that a prediction in float32 can reach.
_FLOAT32_RESIDUAL = 20 * float(np.finfo(np.float32).eps)


class Continuation:
    """Solves matrices one after another, each with the help of the results before it.

    Args:
        k: the dimension of the subspace that has to be accurate.
        count: how many Ritz pairs to compute, more than k.
        tol: the bound on d_F to reach.
    """

    def __init__(self, k: int, count: int, tol: float) -> None:
        self._k, self._count, self._tol = k, count, tol
        self._restrict = Restriction(num_isolated=count + 1)
        self._lanczos_steps = 8 * count  # the steps of the last Lanczos run, or at first a guess
        # A basis of the last few results, with the newest first, and the vertices of its rows.
        self._history, self._history_rows = np.empty((0, 0)), np.empty(0, int)
        self._changes_slowly = True  # whether the last two results were close to each other
        self._work = 0.0  # spent on the current matrix so far

    def solve(self, matrix: Matrix, scale: float, far_gap: float) -> VerifiedPairs | None:
        """Ritz pairs of `matrix / scale` that meet `tol`, or None if the iteration stalls.

        If a predicted start does not lead to a result, Lanczos is tried. If that fails too, the
        earlier results are forgotten.

        Args:
            matrix: the next symmetric matrix.
            scale: about its norm.
            far_gap: the expected far gap of `matrix / scale`. A wrong guess can cost work or make
                the solve fail, but does not make the error bound wrong.
        """
        allowed_residual = self._tol * far_gap  # An error is about a residual over the far gap.
        restricted = self._restrict(matrix, scale, _NEGLIGIBLE_FRACTION * allowed_residual)
        self._work = work.product_cost(matrix, self._count)
        dtype = np.float32 if allowed_residual > _FLOAT32_RESIDUAL else float
        self._adapt_history(restricted.rows, matrix.shape[0], dtype)
        for start in self._start_by_prediction, self._start_by_lanczos:
            if result := self._correct_and_verify(restricted, start(restricted), allowed_residual):
                self._add_to_history(result.pairs.vectors)
                return result
        self._history = self._history[:, :0]
        return None

    def _start_by_prediction(self, restricted: RestrictedMatrix) -> np.ndarray | None:
        """Ritz vectors from the span of the last results, corrected once if they are too far off.

        The result is None if there is no usable history, or if Lanczos would take less work.
        """
        basis, count = self._history, self._count
        if not self._changes_slowly or basis.shape[1] < count:
            return None
        submatrix = restricted.submatrix(basis.dtype.type)
        pairs = ritz.lowest_pairs(basis, submatrix @ basis, count)
        self._work += work.product_cost(submatrix, basis.shape[1]) + work.ritz_cost(*basis.shape)
        excess = self._residual_excess(pairs)
        if excess < _ACCEPTED_FRACTION / _TARGET_FRACTION:  # An excess of 1 is just on target.
            return pairs.vectors.astype(float)
        # Conjugate gradients reduce the error by a factor e every √κ / 2 steps, and the condition
        # number κ is about 1 / far gap.
        far_gap = pairs.values[-1] - pairs.values[self._k - 1]
        steps = np.log(excess) / 2 / max(far_gap, EPS) ** 0.5
        correction_work = steps * work.product_cost(submatrix, count)
        if correction_work > work.lanczos_cost(submatrix, self._lanczos_steps):
            return None
        return self._correct(restricted, pairs)

    def _start_by_lanczos(self, restricted: RestrictedMatrix) -> np.ndarray | None:
        """The lowest eigenvectors from a random start, or None if Lanczos does not converge.

        Copies of a repeated eigenvalue may be missing. LAPACK takes over if it is cheaper.
        """
        submatrix = restricted.submatrix(float)
        lapack_work = work.lapack_cost(submatrix.shape[0])
        if lapack_work <= work.lanczos_cost(submatrix, self._lanczos_steps):
            self._work += lapack_work
            _, eigenvectors = dense.lowest(host_matrices.to_dense(submatrix), self._count)
            return eigenvectors
        # A test of convergence costs as much as many steps. So the first test comes shortly before
        # the step at which the last run ended.
        vectors, self._lanczos_steps = lanczos.ritz_vectors(
            submatrix, self._count, self._targets, first_test=int(0.9 * self._lanczos_steps)
        )
        self._work += work.lanczos_cost(submatrix, self._lanczos_steps)
        return None if vectors is None else dense.orthonormal(vectors)

    def _correct_and_verify(
        self, restricted: RestrictedMatrix, block: np.ndarray | None, allowed_residual: float
    ) -> VerifiedPairs | None:
        """Improve the vectors in `block` until they meet `tol` and no eigenvector is missing.

        A round corrects the vectors if their error bound exceeds `tol`. It adds a vector if there
        are fewer than `count`, or if the search suggests that one is missing. The result is None if
        there is no `block`, if a correction does not halve the residuals, if Lanczos finds no
        vector to add, or if the rounds run out.
        """
        k, count = self._k, self._count
        last_excess = np.inf
        # Each round has its own random seed. The module `lanczos` already uses 0 and 1.
        for seed in range(2, 2 * count):
            if block is None:
                break
            pairs = ritz.lowest_pairs(block, restricted.columns @ block, count)
            product_work = work.product_cost(restricted.columns, count)
            self._work += product_work + work.ritz_cost(*block.shape)
            if len(pairs.values) == count:
                level = self._search_level(pairs.values)
                # This bounds the missed eigenvalues of S from below, if the search finds none.
                lower_bound = level - restricted.dropped_norm
                if ritz.error_bound(pairs.values, pairs.residual_norms, lower_bound, k) > self._tol:
                    excess = self._residual_excess(pairs)
                    block = self._correct(restricted, pairs) if excess < last_excess / 2 else None
                    last_excess = excess
                    continue
                if self._misses_none_below(restricted, pairs.vectors, level):
                    return VerifiedPairs(pairs, lower_bound, restricted.rows, self._work)
            block = self._add_eigenvector(restricted, pairs.vectors, allowed_residual, seed)
            last_excess = np.inf
        return None

    def _correct(self, restricted: RestrictedMatrix, pairs: RitzPairs) -> np.ndarray:
        """The Ritz vectors after one Jacobi-Davidson correction, which is solved in float32."""
        submatrix = restricted.submatrix(np.float32)
        # The shifts stay below the rest of the spectrum, so that the equation is positive definite.
        shifts = np.minimum(pairs.values, self._search_level(pairs.values))
        block, steps = prediction.correct(
            submatrix, pairs, shifts, self._targets(pairs.values), max_steps=self._lanczos_steps
        )
        self._work += steps * work.product_cost(submatrix, self._count)
        return block

    def _misses_none_below(
        self, restricted: RestrictedMatrix, vectors: np.ndarray, level: float
    ) -> bool:
        """Whether a random search rules out an eigenvalue below `level` that `vectors` miss."""
        submatrix = restricted.submatrix(np.float32)
        is_ruled_out, steps = lanczos.search_below(submatrix, vectors, level)
        self._work += steps * work.product_cost(submatrix)
        return is_ruled_out

    def _add_eigenvector(
        self, restricted: RestrictedMatrix, vectors: np.ndarray, allowed_residual: float, seed: int
    ) -> np.ndarray | None:
        """Extend `vectors` by the lowest eigenvector orthogonal to them. None if Lanczos stalls."""
        submatrix = restricted.submatrix(float)
        # With the expected far gap, this is a little below what `_targets` asks of the k-th vector.
        target = np.array([_TARGET_FRACTION * _SEARCH_FRACTION * allowed_residual / 2])
        new_vector, steps = lanczos.ritz_vectors(
            submatrix,
            count=1,
            targets=lambda _ritz_values: target,
            first_test=self._lanczos_steps // 2,
            seed=seed,
            locked=vectors,
        )
        self._work += work.lanczos_cost(submatrix, steps)
        return None if new_vector is None else dense.orthonormal(np.hstack([vectors, new_vector]))

    def _search_level(self, values: np.ndarray) -> float:
        """The level up to which missed eigenvalues are searched for, given the Ritz values."""
        return values[self._k - 1] + _SEARCH_FRACTION * (values[-1] - values[self._k - 1])

    def _targets(self, values: np.ndarray) -> np.ndarray:
        """The residual norm that each Ritz pair should reach, given the Ritz values."""
        level = self._search_level(values)
        return _TARGET_FRACTION * ritz.residual_targets(values, level, self._k, self._tol)

    def _residual_excess(self, pairs: RitzPairs) -> float:
        """The factor by which the residuals exceed their targets: √(Σ (residual / target)²)."""
        return float(np.linalg.norm(pairs.residual_norms / self._targets(pairs.values)))

    def _adapt_history(self, rows: np.ndarray, n: int, dtype: type) -> None:
        """Convert the history to `dtype`, and to these `rows` among all n vertices."""
        if not np.array_equal(rows, self._history_rows):
            on_all_rows: np.ndarray = np.zeros((n, self._history.shape[1]), dtype)
            on_all_rows[self._history_rows] = self._history
            self._history, self._history_rows = on_all_rows[rows], rows
            if self._history.size:  # Losing rows may have made the columns dependent.
                self._history = prediction.ordered_basis(self._history)
        self._history = self._history.astype(dtype, copy=False)

    def _add_to_history(self, vectors: np.ndarray) -> None:
        """Put the new Ritz vectors first in the history. After a large step, forget the others."""
        k, count, history = self._k, self._count, self._history
        basis = vectors.astype(history.dtype, copy=False)
        if history.size:
            # Compare the new lowest k vectors with the span of the last result. The squared cosines
            # and sines of the k principal angles add up to k.
            cosine_norm = np.linalg.norm(history[:, :count].T @ basis[:, :k])
            self._changes_slowly = bool(k - cosine_norm**2 < _MAX_STEP_SINE**2)
            if self._changes_slowly:
                older = history[:, : (_HISTORY_LENGTH - 1) * count]
                basis = prediction.ordered_basis(np.hstack([basis, older]))
        self._history = basis
