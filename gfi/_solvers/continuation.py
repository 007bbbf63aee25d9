"""Eigenpairs of one matrix after another, without a factorization.

They are predicted in the span of the last few answers and then corrected, or found by Lanczos if
that takes less work. Either way, a search from a random start then rules out a missed eigenvector,
so nothing rests on the matrices being alike.
"""

import numpy as np

from gfi._solvers import dense, lanczos, prediction, ritz, work
from gfi._solvers.restriction import Restricted, Restriction
from gfi._solvers.ritz import RitzPairs, Verified
from gfi._util import host_matrices
from gfi._util.host_matrices import EPS, Matrix

_HISTORY = 4  # answers whose span predicts the next one
_LEVEL = 0.4  # of the far gap: how far above eigenvalue k the search goes
_AIM = 0.7  # of tol: the error that an iteration aims at
_GOOD = 0.9  # of tol: a prediction with a smaller error is not corrected
_APART = 0.5  # the sine of an angle between two answers that is too large to predict across
_NEGLIGIBLE = 0.05  # of tol times the far gap: an entry this small hardly moves the eigenvectors
_SINGLE = 20 * float(np.finfo(np.float32).eps)  # the least residual that float32 reaches


class Continuation:
    """Solves matrices in turn for `count` Ritz pairs, of which the first k are right to `tol`."""

    def __init__(self, k: int, count: int, tol: float) -> None:
        self._k, self._count, self._tol = k, count, tol
        self._restrict = Restriction(count + 1)
        self._steps = 8 * count  # that Lanczos took the last time
        # The span of the last answers, with the newest first, on these rows.
        self._basis, self._rows = np.empty((0, 0)), np.empty(0, int)
        self._predicts = True
        self._work = 0.0

    def solve(self, matrix: Matrix, scale: float, far_gap: float) -> Verified | None:
        """Ritz pairs of `matrix / scale`, or None if the iteration stalls.

        `far_gap` is the expected distance from eigenvalue k to eigenvalue `count`.
        """
        accuracy = self._tol * far_gap
        restricted = self._restrict(matrix, scale, _NEGLIGIBLE * accuracy)
        self._work = work.product(matrix, self._count)
        self._move(restricted.rows, matrix.shape[0], np.float32 if accuracy > _SINGLE else float)
        for start in self._predict, self._lanczos:
            if found := self._finish(restricted, start(restricted), accuracy):
                self._remember(found.pairs.vectors)
                return found
        self._basis = self._basis[:, :0]
        return None

    def _finish(
        self, restricted: Restricted, block: np.ndarray | None, accuracy: float
    ) -> Verified | None:
        """Improve `block` until it meets the bound, and no eigenvector is missing from it."""
        count, excess = self._count, np.inf
        # Each round either halves the residuals, or finds another eigenvector.
        for seed in range(2, 2 * count):
            if block is None:
                break
            found = ritz.pairs(block, restricted.columns @ block, count)
            self._work += work.product(restricted.columns, count) + work.ritz(*block.shape)
            if len(found.values) == count:
                level = self._level(found.values)
                lower_bound = level - restricted.dropped
                if ritz.error_bound(found.values, found.norms, lower_bound, self._k) > self._tol:
                    before, excess = excess, self._excess(found)
                    block = self._correct(restricted, found) if excess < before / 2 else None
                    continue
                if self._is_complete(restricted, found.vectors, level):
                    return Verified(found, lower_bound, restricted.rows, self._work)
            block = self._one_more(restricted.core(float), found.vectors, accuracy, seed)
            excess = np.inf
        return None

    def _level(self, values: np.ndarray) -> float:
        return values[self._k - 1] + _LEVEL * (values[-1] - values[self._k - 1])

    def _targets(self, values: np.ndarray) -> np.ndarray:
        return _AIM * ritz.targets(values, self._level(values), self._k, self._tol)

    def _excess(self, found: RitzPairs) -> float:
        """The factor by which the residuals exceed their targets."""
        return float(np.linalg.norm(found.norms / self._targets(found.values)))

    def _move(self, rows: np.ndarray, n: int, dtype: type) -> None:
        """Carry the basis over to other rows and another dtype."""
        if not np.array_equal(rows, self._rows):
            padded: np.ndarray = np.zeros((n, self._basis.shape[1]), dtype)
            padded[self._rows] = self._basis
            self._basis, self._rows = padded[rows], rows
            if self._basis.size:
                self._basis = prediction.independent(self._basis)
        self._basis = self._basis.astype(dtype, copy=False)

    def _predict(self, restricted: Restricted) -> np.ndarray | None:
        """Corrected Ritz vectors from the basis, or None if Lanczos would take less work."""
        basis, count = self._basis, self._count
        if not self._predicts or basis.shape[1] < count:
            return None
        core = restricted.core(basis.dtype.type)
        found = ritz.pairs(basis, core @ basis, count)
        self._work += work.product(core, basis.shape[1]) + work.ritz(*basis.shape)
        excess, far_gap = self._excess(found), found.values[-1] - found.values[self._k - 1]
        if excess < _GOOD / _AIM:
            return found.vectors.astype(float)
        # Conjugate gradients reduce the error by a factor e every √κ / 2 steps.
        steps = np.log(excess) / 2 / max(far_gap, EPS) ** 0.5
        if steps * work.product(core, count) > work.lanczos(core, self._steps):
            return None
        return self._correct(restricted, found)

    def _correct(self, restricted: Restricted, found: RitzPairs) -> np.ndarray:
        single, values = restricted.core(np.float32), found.values
        # The shifts stay below the rest of the spectrum, so that the equation is definite.
        shifts = np.minimum(values, self._level(values))
        block, steps = prediction.correct(single, found, shifts, self._targets(values), self._steps)
        self._work += steps * work.product(single, self._count)
        return block

    def _lanczos(self, restricted: Restricted) -> np.ndarray | None:
        """The lowest eigenvectors from a random start. Copies of an eigenvalue may be missing."""
        core = restricted.core(float)
        if work.lapack(core.shape[0]) <= work.lanczos(core, self._steps):
            self._work += work.lapack(core.shape[0])
            return dense.lowest(host_matrices.dense(core), self._count)[1]
        # A test of convergence costs as much as many steps, so the first comes just in time.
        vectors, self._steps = lanczos.ritz_vectors(
            core, self._count, self._targets, first_test=int(0.9 * self._steps)
        )
        self._work += work.lanczos(core, self._steps)
        return None if vectors is None else dense.orthonormal(vectors)

    def _one_more(
        self, core: Matrix, known: np.ndarray, accuracy: float, seed: int
    ) -> np.ndarray | None:
        """The `known` vectors, and the lowest eigenvector in their complement."""
        target = np.array([_AIM * _LEVEL * accuracy / 2])
        vector, steps = lanczos.ritz_vectors(
            core, 1, lambda _: target, first_test=self._steps // 2, seed=seed, locked=known
        )
        self._work += work.lanczos(core, steps)
        return None if vector is None else dense.orthonormal(np.hstack([known, vector]))

    def _is_complete(self, restricted: Restricted, vectors: np.ndarray, level: float) -> bool:
        single = restricted.core(np.float32)
        complete, steps = lanczos.search_below(single, vectors, level)
        self._work += steps * work.product(single)
        return complete

    def _remember(self, vectors: np.ndarray) -> None:
        k, count, basis = self._k, self._count, self._basis
        newest = vectors.astype(basis.dtype, copy=False)
        if basis.size:
            inside = np.linalg.norm(basis[:, :count].T @ newest[:, :k])
            self._predicts = bool(k - inside**2 < _APART**2)
        if basis.size and self._predicts:
            newest = prediction.independent(np.hstack([newest, basis[:, : (_HISTORY - 1) * count]]))
        self._basis = newest
