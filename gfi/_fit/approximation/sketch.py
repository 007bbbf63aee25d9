"""A random linear map from a symmetric matrix to a few numbers, which keeps Frobenius norms.

So the sketches of a family tell where it is smooth, and how well a polynomial fits it. Each entry
is added to two buckets, with weights, that depend on its row and column alone. A Gaussian matrix
then shortens the buckets. That is one pass over the entries, whatever their pattern.

With one bucket for each, two entries that shared theirs could not be told apart, and an expansion
would take a change of the one for a change of the other.
"""

from collections import deque

import numpy as np
import scipy.sparse as sp

from gfi._util import host_matrices
from gfi._util.host_matrices import Matrix
from gfi._util.parallel import WORKERS

_LENGTHS = 96, 576  # three times the most terms that a panel can have, and that a box can have
_BUCKETS = 1024
_WEIGHTS = 4096
_COPIES = 2  # buckets for each entry


class Sketcher:
    """One such map, for matrices of the size of `first`."""

    def __init__(self, first: Matrix, parameters: int = 1) -> None:
        rng = np.random.default_rng(1)
        self._codes = rng.integers(2**32, size=(first.shape[0], _COPIES), dtype=np.uint32)
        # Unequal weights keep two entries in one bucket from cancelling.
        squares = rng.uniform(0.5, 1.5, _WEIGHTS) / _COPIES
        self._weights = rng.choice([-1, 1], _WEIGHTS) * squares**0.5
        length = _LENGTHS[parameters > 1]
        self._gaussian = rng.standard_normal((length, _BUCKETS)) / length**0.5
        self._folds: deque[tuple[Matrix, Matrix]] = deque(maxlen=2 * WORKERS)

    def __call__(self, matrix: Matrix) -> tuple[np.ndarray, float]:
        """The sketch, and an estimate of the norm of what is not symmetric in `matrix`."""
        folds = self._folds.copy()  # another thread may add one
        known = (fold for pattern, fold in folds if host_matrices.same_pattern(matrix, pattern))
        if (fold := next(known, None)) is None:
            # A family may reuse its arrays. Of a dense matrix, only the kind is ever compared.
            fold = self._fold(matrix)
            self._folds.appendleft((matrix.copy() if sp.issparse(matrix) else np.empty(0), fold))
        lower, diagonal, upper = (fold @ host_matrices.entries(matrix).ravel()).reshape(3, -1)
        sketch = self._gaussian @ (diagonal + (lower + upper) / 2**0.5)
        return sketch, float(np.linalg.norm(upper - lower))

    def _fold(self, matrix: Matrix) -> Matrix:
        """The buckets and the weights of each entry in this pattern, as a sparse matrix."""
        vertices = np.arange(matrix.shape[0], dtype=np.int32)
        counts = np.diff(matrix.indptr) if sp.issparse(matrix) else len(vertices)
        columns = matrix.indices if sp.issparse(matrix) else np.tile(vertices, counts)
        codes = np.repeat(self._codes, counts, axis=0) + self._codes.take(columns, axis=0)
        high, low = _divmod(codes.ravel(), _WEIGHTS)
        side = np.sign(columns - np.repeat(vertices, counts)) + 1
        buckets = _divmod(high, _BUCKETS)[1].astype(np.int32)
        buckets += np.repeat(side * _BUCKETS, _COPIES)
        dtype = sp.get_index_dtype(maxval=len(buckets))
        starts = np.arange(0, len(buckets) + 1, _COPIES, dtype=dtype)
        return sp.csc_array(
            (self._weights.take(low), buckets, starts), shape=(3 * _BUCKETS, len(starts) - 1)
        )


def _divmod(numbers: np.ndarray, divisor: int) -> tuple[np.ndarray, np.ndarray]:
    """`np.divmod`, but faster: NumPy vectorizes the quotient by a scalar, and not the remainder."""
    quotient = numbers // divisor
    return quotient, numbers - quotient * divisor
