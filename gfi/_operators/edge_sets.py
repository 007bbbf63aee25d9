"""A fixed set of edges, whose sparse pattern is worked out once and filled for each t."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gfi._util import validation

KINDS = ("combinatorial", "normalized", "regularized", "adjacency")


def scalings(degree: Any, kind: str, regularization: Any = None) -> tuple[Any, Any, Any]:
    """(d, l, r) such that the Laplacian is diag(d) − diag(l) A diag(r)."""
    xp = degree.__array_namespace__()
    ones = xp.ones_like(degree)
    if kind == "combinatorial":
        return degree, ones, ones
    if kind == "regularized":
        degree = degree + regularization
    connected = xp.where(degree > 0, ones, 0)
    root = 1 / xp.sqrt(xp.where(degree > 0, degree, 1))
    if kind == "random_walk":
        return connected, root**2, ones
    return ones if kind == "regularized" else connected, root, root


def checked_kind(kind: str) -> None:
    """Raise unless `kind` is a symmetric shift operator."""
    if kind == "random_walk":
        raise ValueError(
            'The random-walk Laplacian is not symmetric. Use kind="normalized", and filter '
            "with gfi.low_pass(…, mass=degrees)."
        )
    validation.choice("kind", kind, KINDS)


def require_nonnegative(weights: Any) -> None:
    """Raise if a weight is negative."""
    if (lightest := np.asarray(weights).min(initial=0)) < 0:
        raise ValueError(
            f"The graph has negative weights (down to {lightest:.3g}). Pass signed=True for the "
            "signed Laplacian, or use their absolute values, or clamp them at 0."
        )


def checked_regularization(regularization: Any, kind: str) -> Any:
    """τ, if it is None, or positive and of use to this kind of Laplacian."""
    if regularization is None:
        return None
    if kind != "regularized":
        raise ValueError(
            f'regularization= has no effect on kind="{kind}". Pass kind="regularized", or leave '
            "it out."
        )
    if validation.is_traced(regularization):
        return regularization
    if validation.positive("regularization", regularization) == np.inf:
        raise ValueError("regularization must be finite. The mean degree is a good value.")
    return float(regularization)


class Edges:
    """Distinct undirected edges (first[e], second[e]) between n vertices, without self-loops."""

    def __init__(self, first: np.ndarray, second: np.ndarray, n: int) -> None:
        self.first, self.second, self.n = first.astype(np.intp), second.astype(np.intp), n
        m, vertices = len(first), np.arange(n)
        # Each stored entry says where its value stands in [weights, diagonal].
        source = np.r_[np.arange(m), np.arange(m), m + vertices]
        rows, columns = np.r_[first, second, vertices], np.r_[second, first, vertices]
        index = sp.get_index_dtype(maxval=2 * m + n)
        pattern = sp.csr_array((source, (rows.astype(index), columns.astype(index))), shape=(n, n))
        self._source, self._indices, self._indptr = pattern.data, pattern.indices, pattern.indptr
        # By columns, which all have two entries, a product is faster than by rows of any length.
        ends = np.column_stack([first, second]).ravel().astype(index)
        starts = np.arange(0, 2 * m + 1, 2, dtype=index)
        self._incidence = sp.csc_array((np.ones(2 * m), ends, starts), shape=(n, m))

    @staticmethod
    def checked(pairs: Any, n: int | None) -> tuple[np.ndarray, int]:
        """An (m, 2) array of vertex indices, and the number of vertices."""
        pairs = np.asarray(pairs)
        if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind not in "iu":
            raise ValueError(
                f"Edges must be an (m, 2) array of vertex indices, not {pairs.dtype} {pairs.shape}."
            )
        if pairs.min(initial=0) < 0:
            raise ValueError("A vertex index is negative. Number the vertices from 0.")
        needed = int(pairs.max(initial=0)) + 1
        return pairs, needed if n is None else validation.integer("n", n, needed)

    @classmethod
    def from_pairs(cls, pairs: Any, n: int | None) -> tuple["Edges", sp.csr_array]:
        """The distinct edges among `pairs`, and the matrix that sums their weights by edge."""
        pairs, n = cls.checked(pairs, n)
        low, high = np.sort(pairs.astype(np.int64), axis=1).T
        proper = np.flatnonzero(low != high)
        keys, edge = np.unique((low * n + high)[proper], return_inverse=True)
        merge = sp.csr_array((np.ones(len(proper)), (edge, proper)), shape=(len(keys), len(pairs)))
        return cls(keys // n, keys % n, n), merge

    def operator(
        self, weights: np.ndarray, kind: str, regularization: float | None = None
    ) -> sp.csr_array:
        """The adjacency matrix or a Laplacian, with explicit zeros so that the pattern stays."""
        table = np.zeros(len(weights) + self.n)
        entries, diagonal = table[: len(weights)], table[len(weights) :]
        if kind == "adjacency":
            entries[:] = weights
        else:
            np.abs(weights, out=entries)
            diagonal[:] = self._incidence @ entries
            np.negative(weights, out=entries)
            if kind != "combinatorial":
                diagonal[:], root, _ = scalings(diagonal, kind, regularization)
                entries *= root.take(self.first)
                entries *= root.take(self.second)
        return self._filled(table)

    def laplacian(self, weights: np.ndarray, mass: np.ndarray) -> sp.csr_array:
        """M^(−1/2) (D − W) M^(−1/2), where D sums the weights with their signs."""
        degrees, root = self._incidence @ weights, mass**-0.5
        entries = -weights * root.take(self.first) * root.take(self.second)
        return self._filled(np.r_[entries, degrees / mass])

    def normalized(self, logs: np.ndarray) -> sp.csr_array:
        """The normalized Laplacian from the logarithms of the weights, however small those are."""
        table = np.r_[logs, np.full(self.n, -np.inf)]
        degrees = log_sums(table.take(self._source), self._indptr)
        connected = degrees > -np.inf
        halves = np.where(connected, degrees / 2, 0)
        entries = -exp(logs - halves.take(self.first) - halves.take(self.second))
        return self._filled(np.r_[entries, connected])

    def _filled(self, table: np.ndarray) -> sp.csr_array:
        data = table.take(self._source, mode="clip")  # which skips the check of the indices
        matrix = sp.csr_array((data, self._indices.copy(), self._indptr.copy()), (self.n, self.n))
        matrix.has_canonical_format = True
        return matrix


def exp(logs: np.ndarray) -> np.ndarray:
    """exp, with 0 for what is so small that products with it would be slow."""
    return np.exp(logs, out=np.zeros_like(logs), where=logs > -300)


def log_sums(logs: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """log Σ exp over each run logs[starts[i] : starts[i + 1]], none of which is empty."""
    if not logs.size:
        return logs
    tops = np.maximum.reduceat(logs, starts[:-1])
    shifts = np.where(tops > -np.inf, tops, 0)
    sums = np.add.reduceat(exp(logs - np.repeat(shifts, np.diff(starts))), starts[:-1])
    return tops + np.log(np.maximum(sums, 1))
