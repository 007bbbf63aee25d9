"""The sketch of a symmetric matrix: a few random linear combinations of its entries.

A sketch is linear in the matrix, and has about the same Frobenius norm. So the sketches of a family
S(t) show where it is smooth and how well a polynomial fits it, and `Sampler` can keep them in place
of the matrices.

Sketching takes one pass over the entries, whatever their sparsity pattern. Each entry is added to
two of 1,024 buckets, with weights. The buckets and the weights are a hash of its row and column. A
Gaussian matrix then shortens the vector of buckets. With only one bucket for each entry, two
entries in the same bucket could not be told apart, and an expansion would mistake a change of one
for a change of the other.
"""

from collections import deque

import numpy as np
import scipy.sparse as sp

from gfi._util import host_matrices
from gfi._util.host_matrices import Matrix
from gfi._util.parallel import WORKERS

# The length of a sketch for one parameter, and for several. Each is about three times the largest
# number of matrices S_j in an approximation S(t) ≈ Σ c_j(t) S_j, which sketches must tell apart.
_LENGTH_IN_INTERVAL, _LENGTH_IN_BOX = 96, 576
_NUM_BUCKETS = 1024
_NUM_WEIGHTS = 4096  # the size of the table of random weights, from which the hash picks
_BUCKETS_PER_ENTRY = 2


class Sketcher:
    """A fixed random map from matrices of the size of `first` to their sketches."""

    def __init__(self, first: Matrix, num_parameters: int = 1) -> None:
        rng = np.random.default_rng(1)
        # The hash of entry (i, j) is codes[i] + codes[j], so that (j, i) has the same one.
        self._codes = rng.integers(
            2**32, size=(first.shape[0], _BUCKETS_PER_ENTRY), dtype=np.uint32
        )
        # Unequal weights keep two entries in one bucket from cancelling.
        squares = rng.uniform(0.5, 1.5, _NUM_WEIGHTS) / _BUCKETS_PER_ENTRY
        self._weights = rng.choice([-1, 1], _NUM_WEIGHTS) * squares**0.5
        length = _LENGTH_IN_BOX if num_parameters > 1 else _LENGTH_IN_INTERVAL
        self._gaussian = rng.standard_normal((length, _NUM_BUCKETS)) / length**0.5
        # The last few sparsity patterns, each with its `_bucket_matrix`.
        self._recent: deque[tuple[Matrix, Matrix]] = deque(maxlen=2 * WORKERS)

    def __call__(self, matrix: Matrix) -> tuple[np.ndarray, float]:
        """The sketch, and an estimate of the norm of what is not symmetric in `matrix`."""
        recent = self._recent.copy()  # another thread may add to it
        matches = (
            known for pattern, known in recent if host_matrices.same_pattern(matrix, pattern)
        )
        to_buckets = next(matches, None)
        if to_buckets is None:
            to_buckets = self._bucket_matrix(matrix)
            # A family may reuse its arrays, hence the copy. All dense matrices have one pattern.
            pattern = matrix.copy() if sp.issparse(matrix) else np.empty(0)
            self._recent.appendleft((pattern, to_buckets))
        lower, diagonal, upper = (to_buckets @ host_matrices.entries(matrix).ravel()).reshape(3, -1)
        # Entries (i, j) and (j, i) add up in the same buckets. Dividing by √2 restores their norm.
        sketch = self._gaussian @ (diagonal + (lower + upper) / 2**0.5)
        return sketch, float(np.linalg.norm(upper - lower))

    def _bucket_matrix(self, matrix: Matrix) -> Matrix:
        """The sparse linear map from the stored entries of `matrix` to the buckets.

        The lower triangle, the diagonal and the upper triangle each have their own set of buckets.
        """
        vertices = np.arange(matrix.shape[0], dtype=np.int32)
        # The number of stored entries in each row, and the column of each entry.
        counts = len(vertices) if isinstance(matrix, np.ndarray) else np.diff(matrix.indptr)
        columns = np.tile(vertices, counts) if isinstance(matrix, np.ndarray) else matrix.indices
        codes = np.repeat(self._codes, counts, axis=0) + self._codes.take(columns, axis=0)
        high, low = _divmod(codes.ravel(), _NUM_WEIGHTS)  # they pick the bucket and the weight
        side = np.sign(columns - np.repeat(vertices, counts)) + 1  # 0, 1 or 2: which set
        buckets = _divmod(high, _NUM_BUCKETS)[1].astype(np.int32)
        buckets += np.repeat(side * _NUM_BUCKETS, _BUCKETS_PER_ENTRY)
        # The result has a column for each entry, with its weights in the rows of its buckets.
        dtype = sp.get_index_dtype(maxval=len(buckets))
        starts = np.arange(0, len(buckets) + 1, _BUCKETS_PER_ENTRY, dtype=dtype)
        return sp.csc_array(
            (self._weights.take(low), buckets, starts), shape=(3 * _NUM_BUCKETS, len(starts) - 1)
        )


def _divmod(numbers: np.ndarray, divisor: int) -> tuple[np.ndarray, np.ndarray]:
    """`np.divmod`, but faster: NumPy vectorizes the quotient by a scalar, and not the remainder."""
    quotient = numbers // divisor
    return quotient, numbers - quotient * divisor
