"""The eigensolvers that gfi is compared with, and the choice of the fastest for a family.

Without gfi, a user would loop over t and call an exact solver on each matrix S(t). We call such a
solver a *peer*. Each iterative peer comes in two variants: a cold one, and a warm one that starts
from the sum of the eigenvectors at the previous t.

The comparison favours the peer. With the true eigenvectors at hand, `fastest` gives each peer the
loosest tolerance at which its error d_F, the Frobenius distance of the projectors, is small enough.
It times a sample of the loop, so that the benchmarks need not run the entire loop.
"""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import qdldl
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import linalg
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from experiments import common

SparseFamily = Callable[[float | np.ndarray], sp.csr_array]
"""A function from t to the sparse matrix S(t)."""

Eigenpairs = tuple[np.ndarray, np.ndarray]
"""k eigenvalues, in any order, and the (n, k) eigenvectors."""

Solve = Callable[[sp.csr_array, int, float], Eigenpairs]
"""`solve(matrix, k, solver_tol)` gives the lowest k eigenpairs. It may remember its last call."""

LinearSolve = Callable[[np.ndarray], np.ndarray]
"""A function from b to the solution x of A x = b, for a matrix A that has been factorized."""

LAPACK, LANCZOS, QDLDL, SUPERLU = "LAPACK", "Lanczos", "ARPACK, qdldl", "ARPACK, SuperLU"
_RUN_LENGTH = 4  # consecutive values of t in each timed part of the loop


def lapack() -> Solve:
    """LAPACK on the dense matrix. It has no tolerance."""

    def solve(matrix: sp.csr_array, k: int, _: float) -> Eigenpairs:
        dense = matrix.toarray().T  # The transpose is in Fortran order, which saves a copy.
        return scipy.linalg.eigh(
            dense, subset_by_index=(0, k - 1), overwrite_a=True, check_finite=False
        )

    return solve


def lanczos(warm: bool) -> Solve:
    """ARPACK without a factorization, on the vertices that have an edge."""
    last_sum = None  # of the eigenvectors of the previous call

    def solve(matrix: sp.csr_array, k: int, solver_tol: float) -> Eigenpairs:
        nonlocal last_sum
        n, shift = matrix.shape[0], matrix.diagonal().mean()
        # ARPACK's tolerance is relative to each eigenvalue, so the eigenvalue 0 is shifted away.
        # The subtraction also drops stored zeros, so the entries of a row then count its edges.
        shifted = matrix - shift * sp.eye_array(n, format="csr")
        present = np.flatnonzero(np.diff(shifted.indptr) > (shifted.diagonal() != 0))
        if len(present) < n:
            shifted = shifted[present][:, present]
        if 4 * shifted.nnz > len(present) ** 2:  # Over a quarter of the entries are not zero.
            shifted = shifted.toarray()
        can_start_warm = warm and last_sum is not None and last_sum[present].any()
        start = last_sum[present] if can_start_warm else None
        values, present_rows = linalg.eigsh(
            shifted, k, which="SA", tol=solver_tol, ncv=max(2 * k + 1, 30), v0=start, rng=0
        )
        vectors = np.zeros((n, k))
        vectors[present] = present_rows
        last_sum = vectors.sum(axis=1)
        return values + shift, vectors

    return solve


def _shift_invert(factorize: Callable[[sp.csr_array], LinearSolve], warm: bool) -> Solve:
    """ARPACK on (S + σI)⁻¹, whose largest eigenvalues belong to the lowest of S.

    The small shift σ > 0 makes a singular Laplacian positive definite.
    """
    start = None

    def solve(matrix: sp.csr_array, k: int, solver_tol: float) -> Eigenpairs:
        nonlocal start
        n = matrix.shape[0]
        shift = 1e-3 * matrix.diagonal().max() / n
        inverse = factorize(matrix + shift * sp.eye_array(n, format="csr"))
        values, vectors = linalg.eigsh(
            linalg.LinearOperator((n, n), inverse, dtype=float), k, tol=solver_tol, v0=start, rng=0
        )
        start = vectors.sum(axis=1) if warm else None
        return 1 / values - shift, vectors

    return solve


def arpack_qdldl(warm: bool) -> Solve:
    """Shift-invert with qdldl's factor. It reuses its ordering while the count of entries stays."""
    factor, num_entries = None, None

    def factorize(matrix: sp.csr_array) -> LinearSolve:
        nonlocal factor, num_entries
        upper = sp.triu(matrix, format="csc")
        if upper.nnz == num_entries:
            factor.update(upper, upper=True)
        else:
            factor = None  # Free the old factor before the new one is made.
            factor, num_entries = qdldl.Solver(upper, upper=True), upper.nnz
        return factor.solve

    return _shift_invert(factorize, warm)


def arpack_superlu(warm: bool) -> Solve:
    """Shift-invert with SuperLU's factor, in its mode for symmetric matrices."""

    def factorize(matrix: sp.csr_array) -> LinearSolve:
        settings = {"diag_pivot_thresh": 0, "relax": 1, "panel_size": 2}
        # SuperLU wants the CSC format, which the transpose has without a copy.
        factor = linalg.splu(matrix.T, "MMD_AT_PLUS_A", **settings, options={"SymmetricMode": True})
        return lambda right_side: factor.solve(right_side, "T")

    return _shift_invert(factorize, warm)


_ITERATIVE = {LANCZOS: lanczos, QDLDL: arpack_qdldl, SUPERLU: arpack_superlu}
PEERS: dict[str, Callable[[], Solve]] = {
    LAPACK: lapack,
    **{name: partial(peer, warm=False) for name, peer in _ITERATIVE.items()},
    **{f"{name}, warm": partial(peer, warm=True) for name, peer in _ITERATIVE.items()},
}
"""For the name of each peer, a function that creates a new solver with no memory of past calls."""


class LoopSample(NamedTuple):
    """The parts of a loop over t on which the peers are timed and checked.

    Attributes:
        family: the function from t to the matrix.
        runs: R runs of consecutive values of t, as (R, 4), or (R, 4, d) for d parameters.
        exact: the (R, n, k) true eigenvectors at the last t of each run.
    """

    family: SparseFamily
    runs: np.ndarray
    exact: np.ndarray


class Timing(NamedTuple):
    """How fast a peer is on one family.

    Attributes:
        seconds: the mean time for one t: to build the matrix, solve it, and filter a signal.
        name: the peer's key in `PEERS`.
        solver_tol: the tolerance that the peer was given.
    """

    seconds: float
    name: str
    solver_tol: float


def choose_runs(t: np.ndarray, count: int) -> np.ndarray:
    """`count` runs of consecutive values, spread evenly over a loop through `t`.

    Points with several parameters are first put in the order of a k-d tree, so that consecutive
    ones are close together and a warm start can help.
    """
    t = t[KDTree(t, leafsize=1).indices] if t.ndim > 1 else t
    starts = (np.arange(count) + 0.5) * (len(t) - _RUN_LENGTH + 1) / count
    return t[starts.astype(int)[:, None] + np.arange(_RUN_LENGTH)]


def sample_loop(family: SparseFamily, k: int, t: np.ndarray, num_runs: int) -> LoopSample:
    """Choose runs from a loop through `t`, and solve exactly at the end of each."""
    runs = choose_runs(t, num_runs)
    return LoopSample(family, runs, common.exact_bases(family, k, runs[:, -1]))


def fastest(names: Sequence[str], sample: LoopSample, tol: float) -> Timing:
    """Time the peers of these `names`, both cold and warm, and return the best timing.

    Each peer gets the loosest power of ten as its own tolerance at which d_F ≤ `tol` on the sample.
    """
    timings = []
    for name in (name for name in PEERS if name.removesuffix(", warm") in names):
        for solver_tol in 10.0 ** -np.arange(1, 15):
            seconds = _seconds_for_one_t(name, solver_tol, sample, tol)
            if seconds is not None:
                timings.append(Timing(seconds, name, solver_tol))
                break
    return min(timings)


def time_again(peer: Timing, sample: LoopSample) -> Timing:
    """Time `peer` once more and return the faster timing, since a machine's speed drifts."""
    seconds = _seconds_for_one_t(peer.name, peer.solver_tol, sample, tol=np.inf)
    return peer if seconds is None else min(peer, peer._replace(seconds=seconds))


def _seconds_for_one_t(
    name: str, solver_tol: float, sample: LoopSample, tol: float
) -> float | None:
    """The peer's mean seconds for one t, or None if its d_F exceeds `tol` at the end of a run.

    The first t of a run is not counted: it provides the warm start and the factor's ordering, as
    the previous t would in a complete loop. The peer runs on one thread, which suits them all best.
    """
    solve = PEERS[name]()
    num_runs, n, k = sample.exact.shape
    signal, seconds = np.ones(n), 0.0
    with threadpool_limits(1):
        for run, exact in zip(sample.runs, sample.exact):
            for index, t in enumerate(run):
                start = time.perf_counter()
                values, vectors = solve(sample.family(t), k, solver_tol)
                vectors @ (np.polyval(common.TAPS[::-1], values) * (signal @ vectors))  # the filter
                if index > 0:
                    seconds += time.perf_counter() - start
            if not common.distances(vectors[None], exact[None])[0] <= tol:
                return None
    return seconds / (num_runs * (_RUN_LENGTH - 1))
