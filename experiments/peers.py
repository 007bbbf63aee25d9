"""The exact solvers that a user can install, each at the loosest setting that meets a tolerance."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import qdldl
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import linalg
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from experiments import common

Solve = Callable[[Any, int, float], tuple[np.ndarray, np.ndarray]]
"""From a matrix, k and a setting to the lowest eigenpairs. It may remember its last call."""


def lapack() -> Solve:
    def solve(matrix: Any, k: int, _: float) -> tuple[np.ndarray, np.ndarray]:
        dense = matrix.toarray().T
        return scipy.linalg.eigh(
            dense, subset_by_index=(0, k - 1), overwrite_a=True, check_finite=False
        )

    return solve


def lanczos(warm: bool) -> Solve:
    """ARPACK without a factorization, on the vertices that have an edge.

    If `warm`, it starts from the sum of the last eigenvectors.
    """
    last = None

    def solve(matrix: Any, k: int, setting: float) -> tuple[np.ndarray, np.ndarray]:
        nonlocal last
        n, shift = matrix.shape[0], matrix.diagonal().mean()
        # ARPACK's tolerance is relative, so zero is shifted away. The sum drops stored zeros.
        shifted = matrix - shift * sp.eye_array(n, format="csr")
        present = np.flatnonzero(np.diff(shifted.indptr) > (shifted.diagonal() != 0))
        shifted = shifted[present][:, present] if len(present) < n else shifted
        shifted = shifted.toarray() if 4 * shifted.nnz > len(present) ** 2 else shifted
        start = last[present] if warm and last is not None and last[present].any() else None
        values, found = linalg.eigsh(
            shifted, k, which="SA", tol=setting, ncv=max(2 * k + 1, 30), v0=start, rng=0
        )
        vectors = np.zeros((n, k))
        vectors[present] = found
        last = vectors.sum(axis=1)
        return values + shift, vectors

    return solve


def _shift_invert(factorize: Callable[[Any], Callable], warm: bool) -> Solve:
    last = None

    def solve(matrix: Any, k: int, setting: float) -> tuple[np.ndarray, np.ndarray]:
        nonlocal last
        n = matrix.shape[0]
        shift = 1e-3 * matrix.diagonal().max() / n
        inverse = factorize(matrix + shift * sp.eye_array(n, format="csr"))
        values, vectors = linalg.eigsh(
            linalg.LinearOperator((n, n), inverse, dtype=float), k, tol=setting, v0=last, rng=0
        )
        last = vectors.sum(axis=1) if warm else None
        return 1 / values - shift, vectors

    return solve


def arpack_qdldl(warm: bool) -> Solve:
    """The factor keeps its ordering from one matrix to the next."""
    kept: dict[int, Any] = {}

    def factorize(matrix: Any) -> Callable:
        upper = sp.triu(matrix, format="csc")
        if upper.nnz in kept:
            kept[upper.nnz].update(upper, upper=True)
        else:
            kept.clear()
            kept[upper.nnz] = qdldl.Solver(upper, upper=True)
        return kept[upper.nnz].solve

    return _shift_invert(factorize, warm)


def arpack_superlu(warm: bool) -> Solve:
    def factorize(matrix: Any) -> Callable:
        settings = {"diag_pivot_thresh": 0, "relax": 1, "panel_size": 2}
        factor = linalg.splu(matrix.T, "MMD_AT_PLUS_A", **settings, options={"SymmetricMode": True})
        return lambda right: factor.solve(right, "T")

    return _shift_invert(factorize, warm)


_ITERATIVE = {"Lanczos": lanczos, "ARPACK, qdldl": arpack_qdldl, "ARPACK, SuperLU": arpack_superlu}
PEERS: dict[str, Callable[[], Solve]] = {
    "LAPACK": lapack,
    **{name: partial(peer, False) for name, peer in _ITERATIVE.items()},
    **{f"{name}, warm": partial(peer, True) for name, peer in _ITERATIVE.items()},
}


class Timing(NamedTuple):
    """Of one filtered signal, with building its matrix."""

    seconds: float
    name: str
    setting: float


def runs(t: np.ndarray, count: int, length: int = 4) -> np.ndarray:
    """`count` runs of neighbours, spread over a sweep through `t`. A box is swept cell by cell."""
    t = t[KDTree(t, leafsize=1).indices] if t.ndim > 1 else t
    firsts = (np.arange(count) + 0.5) * (len(t) - length + 1) / count
    return t[firsts.astype(int)[:, None] + np.arange(length)]


def fastest(
    names: Sequence[str], family: Any, sample: np.ndarray, exact: np.ndarray, tol: float
) -> Timing:
    """The best of these peers, cold or warm, at the loosest power of ten that meets `tol`.

    Args:
        sample: (R, L, …) parameters. Each row holds L neighbours in the order of a sweep.
        exact: the lowest eigenvectors at the last parameter of each row.
    """
    found = []
    for name in (each for each in PEERS if each.removesuffix(", warm") in names):
        for setting in 10.0 ** -np.arange(1, 15):
            if seconds := _sweep(name, setting, family, sample, exact, tol):
                found.append(Timing(seconds, name, setting))
                break
    return min(found)


def again(peer: Timing, family: Any, sample: np.ndarray, exact: np.ndarray) -> Timing:
    """The faster of `peer` and a second timing of it."""
    seconds = _sweep(peer.name, peer.setting, family, sample, exact, np.inf)
    return min(peer, peer._replace(seconds=seconds))


def _sweep(
    name: str, setting: float, family: Any, sample: np.ndarray, exact: np.ndarray, tol: float
) -> float:
    """The mean seconds for a parameter, or 0 if `tol` is missed.

    The first parameter of a run is not timed: it gives the warm start and the factor's ordering.
    It runs on one thread, which suits all of these solvers best.
    """
    solve, k, seconds = PEERS[name](), exact.shape[-1], 0.0
    signal = np.ones(exact.shape[1])
    with threadpool_limits(1):
        for run, basis in zip(sample, exact):
            for index, t in enumerate(run):
                clock = time.perf_counter()
                values, vectors = solve(family(t), k, setting)
                vectors @ (np.polyval(common.TAPS[::-1], values) * (signal @ vectors))
                seconds += (time.perf_counter() - clock) * bool(index)
            if not common.distances(vectors[None], basis[None])[0] <= tol:
                return 0.0
    return seconds / (len(sample) * (sample.shape[1] - 1))
