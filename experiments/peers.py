"""The exact solvers that a user can install, each at the loosest setting that meets a tolerance."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import common
import numpy as np
import qdldl
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import linalg
from threadpoolctl import threadpool_limits

Solve = Callable[[Any, int, float], tuple[np.ndarray, np.ndarray]]
"""From a matrix, k and a setting to the lowest eigenpairs."""


def lapack() -> Solve:
    def solve(matrix: Any, k: int, _: float) -> tuple[np.ndarray, np.ndarray]:
        dense = matrix.toarray().T
        return scipy.linalg.eigh(
            dense, subset_by_index=(0, k - 1), overwrite_a=True, check_finite=False
        )

    return solve


def lanczos() -> Solve:
    """ARPACK without a factorization. Its tolerance is relative, so zero is shifted away."""

    def solve(matrix: Any, k: int, setting: float) -> tuple[np.ndarray, np.ndarray]:
        n, shift = matrix.shape[0], matrix.diagonal().mean()
        shifted = matrix - shift * sp.eye_array(n, format="csr")
        shifted = shifted.toarray() if 4 * matrix.nnz > n * n else shifted
        values, vectors = linalg.eigsh(
            shifted, k, which="SA", tol=setting, ncv=max(2 * k + 1, 30), rng=0
        )
        return values + shift, vectors

    return solve


def _shift_invert(factorize: Callable[[Any], Callable]) -> Solve:
    def solve(matrix: Any, k: int, setting: float) -> tuple[np.ndarray, np.ndarray]:
        n = matrix.shape[0]
        shift = 1e-3 * matrix.diagonal().max() / n
        inverse = factorize(matrix + shift * sp.eye_array(n, format="csr"))
        values, vectors = linalg.eigsh(
            linalg.LinearOperator((n, n), inverse, dtype=float), k, tol=setting, rng=0
        )
        return 1 / values - shift, vectors

    return solve


def arpack_qdldl() -> Solve:
    """The factor keeps its ordering from one matrix to the next."""
    kept: dict[int, Any] = {}

    def factorize(matrix: Any) -> Callable:
        upper = sp.triu(matrix, format="csc")
        if upper.nnz in kept:
            kept[upper.nnz].update(upper, upper=True)
        else:
            kept[upper.nnz] = qdldl.Solver(upper, upper=True)
        return kept[upper.nnz].solve

    return _shift_invert(factorize)


def arpack_superlu() -> Solve:
    def factorize(matrix: Any) -> Callable:
        settings = {"diag_pivot_thresh": 0, "relax": 1, "panel_size": 2}
        factor = linalg.splu(matrix.T, "MMD_AT_PLUS_A", **settings, options={"SymmetricMode": True})
        return lambda right: factor.solve(right, "T")

    return _shift_invert(factorize)


PEERS = {
    "LAPACK": lapack,
    "Lanczos": lanczos,
    "ARPACK, qdldl": arpack_qdldl,
    "ARPACK, SuperLU": arpack_superlu,
}


class Timing(NamedTuple):
    """Of one filtered signal, with building its matrix."""

    seconds: float
    name: str
    setting: float


def fastest(
    names: Sequence[str], family: Any, points: Any, exact: np.ndarray, tol: float
) -> Timing:
    """The best of these peers, each at the loosest power of ten that meets `tol` at `points`."""
    found, k = [], exact.shape[-1]
    for name in names:
        solve = PEERS[name]()
        for setting in 10.0 ** -np.arange(1, 15):
            with threadpool_limits(1):
                errors = (
                    common.distances(solve(family(t), k, setting)[1][None], v[None])
                    for t, v in zip(points, exact)
                )
                if all(error <= tol for error in errors):
                    found.append(timing(name, setting, family, points, k, solve))
                    break
    return min(found)


def timing(
    name: str, setting: float, family: Any, points: Any, k: int, solve: Solve | None = None
) -> Timing:
    """The mean over `points`, on one thread, which suits all of these best."""
    if solve is None:
        solve = PEERS[name]()
        if name == "ARPACK, qdldl":
            solve(family(points[0]), k, setting)
    seconds = 0.0
    with threadpool_limits(1):
        for t in points:
            signal = np.ones(family(t).shape[0])  # as in a sweep, the family has just been near t
            clock = time.perf_counter()
            values, vectors = solve(family(t), k, setting)
            vectors @ (np.polyval(common.TAPS[::-1], values) * (signal @ vectors))
            seconds += time.perf_counter() - clock
    return Timing(seconds / len(points), name, setting)
