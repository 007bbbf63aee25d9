"""The shift operators of a graph whose edges stay fixed while their weights change.

A shift operator is the symmetric matrix whose eigenvectors define a graph filter: one of three
Laplacians, or the adjacency matrix. The argument `kind` says which. Throughout, the graph has n
vertices and m edges, W is its weighted adjacency matrix, D is the diagonal matrix of its degrees,
and τ is the constant that the regularized Laplacian adds to each degree.

`fit` calls a family at thousands of values of t. So `Edges` works out the sparsity pattern once,
and the families in `gfi.families` only fill in the numbers at each call. The functions above that
class hold the formula of each Laplacian and check its options. The JAX code shares them.
"""

from typing import TypeVar, overload

import jax
import numpy as np
import numpy.typing as npt
import scipy.sparse as sp
from jax.typing import ArrayLike

from gfi._util import validation

KINDS = ("combinatorial", "normalized", "regularized", "adjacency")
"""The symmetric shift operators, which are the ones that a family can have."""

# exp(−300) is about 5e-131. Products of smaller numbers soon become subnormal, which is slow.
_NEGLIGIBLE_LOG = -300

_Array = TypeVar("_Array", np.ndarray, jax.Array)


def laplacian_scalings(
    degree: _Array, kind: str, regularization: ArrayLike | None = None
) -> tuple[_Array, _Array, _Array]:
    """The three vectors that turn an adjacency matrix W into a Laplacian.

    Args:
        degree: the (n,) degrees, as a NumPy or a JAX array.
        kind: "combinatorial", "normalized", "regularized" or "random_walk".
        regularization: τ. Only the regularized Laplacian reads it.

    Returns:
        `(diagonal, left, right)`, such that the Laplacian is
        diag(diagonal) − diag(left) W diag(right). An isolated vertex gets a row of zeros, except in
        the regularized Laplacian, whose diagonal is always 1.
    """
    xp = degree.__array_namespace__()
    ones = xp.ones_like(degree)
    if kind == "combinatorial":
        return degree, ones, ones
    if kind == "regularized":
        degree = xp.add(degree, regularization)
    is_connected = xp.where(degree > 0, ones, 0)
    inverse_root = 1 / xp.sqrt(xp.where(degree > 0, degree, 1))
    if kind == "random_walk":
        return is_connected, inverse_root**2, ones
    diagonal = ones if kind == "regularized" else is_connected
    return diagonal, inverse_root, inverse_root


def require_symmetric_kind(kind: str) -> None:
    """Raise ValueError unless `kind` is one of the symmetric shift operators in `KINDS`."""
    if kind == "random_walk":
        raise ValueError(
            'The random-walk Laplacian is not symmetric. Use kind="normalized", and filter '
            "with gfi.low_pass(…, mass=degrees)."
        )
    validation.require_choice("kind", kind, KINDS)


def require_nonnegative(weights: npt.ArrayLike) -> None:
    """Raise ValueError if a weight is negative."""
    if (lowest := np.asarray(weights).min(initial=0)) < 0:
        raise ValueError(
            f"The graph has negative weights (down to {lowest:.3g}). Pass signed=True for the "
            "signed Laplacian, or use their absolute values, or clamp them at 0."
        )


@overload
def validate_regularization(regularization: float | None, kind: str) -> float | None: ...
@overload
def validate_regularization(regularization: ArrayLike | None, kind: str) -> ArrayLike | None: ...
def validate_regularization(regularization: ArrayLike | None, kind: str) -> ArrayLike | None:
    """Check the user's τ, and return it as a float. None and a JAX tracer are returned unchanged.

    Raises:
        ValueError: if τ is given although `kind` is not "regularized", or is not positive and
            finite.
        TypeError: if τ is not a number.
    """
    if regularization is None:
        return None
    if kind != "regularized":
        raise ValueError(
            f'regularization= has no effect on kind="{kind}". Pass kind="regularized", or leave '
            "it out."
        )
    if validation.is_traced(regularization):
        return regularization
    tau = validation.as_positive("regularization", regularization)
    if tau == np.inf:
        raise ValueError("regularization must be finite. The mean degree is a good value.")
    return tau


class Edges:
    """A fixed set of m undirected edges, which builds sparse matrices from their weights.

    The edges must be distinct and free of self-loops. `from_pairs` makes them so. Every matrix
    stores both entries of each edge and the full diagonal, even where they are zero, so that all
    matrices of one `Edges` have the same sparsity pattern.

    Attributes:
        first, second: the (m,) vertices at the two ends of each edge.
        n: the number of vertices.
    """

    def __init__(self, first: np.ndarray, second: np.ndarray, n: int) -> None:
        self.first, self.second, self.n = first.astype(np.intp), second.astype(np.intp), n
        m, vertices = len(first), np.arange(n)
        index_type = sp.get_index_dtype(maxval=2 * m + n)

        # A matrix is given by m + n values: one for each edge, and then the diagonal. For each
        # entry of the CSR pattern, `_value_index` says which of those values it takes.
        value_index = np.r_[np.arange(m), np.arange(m), m + vertices]
        rows, columns = np.r_[first, second, vertices], np.r_[second, first, vertices]
        pattern = sp.csr_array(
            (value_index, (rows.astype(index_type), columns.astype(index_type))), shape=(n, n)
        )
        self._value_index = pattern.data
        self._indices, self._indptr = pattern.indices, pattern.indptr

        # The unsigned (n, m) incidence matrix sums weights to degrees. It is stored by columns,
        # because the product is faster over columns of two entries than over rows of any length.
        ends = np.column_stack([first, second]).ravel().astype(index_type)
        column_starts = np.arange(0, 2 * m + 1, 2, dtype=index_type)
        self._incidence = sp.csc_array((np.ones(2 * m), ends, column_starts), shape=(n, m))

    @staticmethod
    def validate_pairs(pairs: npt.ArrayLike, n: int | None) -> tuple[np.ndarray, int]:
        """Check that `pairs` is an (m, 2) array of integers from 0 to n − 1.

        Returns:
            `pairs` as an array, and n. If n is None, it becomes the largest index plus 1.
        """
        pairs = np.asarray(pairs)
        if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind not in "iu":
            raise ValueError(
                f"Edges must be an (m, 2) array of vertex indices, not {pairs.dtype} {pairs.shape}."
            )
        if pairs.min(initial=0) < 0:
            raise ValueError("A vertex index is negative. Number the vertices from 0.")
        least_n = int(pairs.max(initial=0)) + 1
        return pairs, least_n if n is None else validation.as_integer("n", n, low=least_n)

    @classmethod
    def from_pairs(cls, pairs: npt.ArrayLike, n: int | None) -> tuple["Edges", sp.csr_array]:
        """Reduce pairs of vertices to distinct edges, and drop the self-loops.

        Returns:
            The edges, each with first < second, and the sparse matrix `sum_by_edge`. Given a
            weight for each pair, `sum_by_edge @ weights` is the total weight of each edge.
        """
        pairs, n = cls.validate_pairs(pairs, n)
        low, high = np.sort(pairs.astype(np.int64), axis=1).T
        not_loops = np.flatnonzero(low != high)
        # The key low · n + high stands for an edge, so that `np.unique` can merge its pairs.
        keys, edge_of_pair = np.unique((low * n + high)[not_loops], return_inverse=True)
        sum_by_edge = sp.csr_array(
            (np.ones(len(not_loops)), (edge_of_pair, not_loops)), shape=(len(keys), len(pairs))
        )
        return cls(keys // n, keys % n, n), sum_by_edge

    def shift_operator(
        self, weights: np.ndarray, kind: str, regularization: float | None = None
    ) -> sp.csr_array:
        """The adjacency matrix or the Laplacian that `kind` names, for the (m,) `weights`.

        A degree is the sum of absolute weights, so negative weights give the signed Laplacian.
        """
        values = np.zeros(len(weights) + self.n)
        # These two are views. Writing into them saves a temporary array at each step.
        off_diagonal, diagonal = values[: len(weights)], values[len(weights) :]
        if kind == "adjacency":
            off_diagonal[:] = weights
        else:
            absolute_weights = np.abs(weights, out=off_diagonal)
            diagonal[:] = self._incidence @ absolute_weights  # the degrees
            np.negative(weights, out=off_diagonal)
            if kind != "combinatorial":
                diagonal[:], inverse_root, _ = laplacian_scalings(diagonal, kind, regularization)
                off_diagonal *= inverse_root.take(self.first)
                off_diagonal *= inverse_root.take(self.second)
        return self._assemble(values)

    def laplacian(self, weights: np.ndarray, mass: np.ndarray) -> sp.csr_array:
        """M^(−1/2) (D − W) M^(−1/2), for M = diag(mass). This is the operator of a mesh.

        Here D sums the weights with their signs, as the cotangent formula requires.
        """
        degrees, inverse_root = self._incidence @ weights, mass**-0.5
        off_diagonal = -weights * inverse_root.take(self.first) * inverse_root.take(self.second)
        return self._assemble(np.r_[off_diagonal, degrees / mass])

    def normalized_laplacian_from_logs(self, log_weights: np.ndarray) -> sp.csr_array:
        """The normalized Laplacian, from the logarithms of the weights.

        Its entry −w_ij / √(d_i d_j) can be of order 1 even if w_ij and the degrees d_i and d_j all
        underflow. With logarithms, such vertices do not become isolated by mistake.
        """
        log_values = np.r_[log_weights, np.full(self.n, -np.inf)]  # W has a zero diagonal
        log_degrees = log_sum_exp_by_row(log_values.take(self._value_index), self._indptr)
        is_connected = log_degrees > -np.inf
        log_roots = np.where(is_connected, log_degrees / 2, 0)
        off_diagonal = -_exp_or_zero(
            log_weights - log_roots.take(self.first) - log_roots.take(self.second)
        )
        return self._assemble(np.r_[off_diagonal, is_connected])

    def _assemble(self, values: np.ndarray) -> sp.csr_array:
        """The symmetric matrix with values[:m] on the edges and values[m:] on the diagonal."""
        data = values.take(self._value_index, mode="clip")  # "clip" skips the check of the indices
        matrix = sp.csr_array((data, self._indices.copy(), self._indptr.copy()), (self.n, self.n))
        matrix.has_canonical_format = True
        return matrix


def log_sum_exp_by_row(logs: np.ndarray, indptr: np.ndarray) -> np.ndarray:
    """log Σ exp(x) over the entries x of each row of a CSR matrix, without underflow.

    Row i holds logs[indptr[i] : indptr[i + 1]], and must not be empty.
    """
    if not logs.size:
        return logs
    maxima = np.maximum.reduceat(logs, indptr[:-1])
    shifts = np.where(maxima > -np.inf, maxima, 0)
    sums = np.add.reduceat(_exp_or_zero(logs - np.repeat(shifts, np.diff(indptr))), indptr[:-1])
    # A sum is at least 1, unless its row holds only −inf. Raising it to 1 there avoids log(0).
    return maxima + np.log(np.maximum(sums, 1))


def _exp_or_zero(logs: np.ndarray) -> np.ndarray:
    """exp(logs), but exactly 0 where the result would be negligible."""
    return np.exp(logs, out=np.zeros_like(logs), where=logs > _NEGLIGIBLE_LOG)
