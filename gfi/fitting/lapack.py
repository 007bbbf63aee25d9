"""Dense decompositions on the host, where those of NumPy and SciPy fall short."""

import ctypes

import numpy as np
import scipy.linalg
from scipy import LowLevelCallable
from scipy.linalg import cython_lapack

_FEW = 5  # for more than one eigenpair in so many, computing all of them is faster
_ORTHOGONAL = 2000 * np.finfo(float).eps
_WORK = 40  # numbers of workspace for each row, enough for the blocked reduction


def _address(name: str) -> int:
    export = LowLevelCallable.from_cython(cython_lapack, name)
    prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    unwrap = prototype(("PyCapsule_GetPointer", ctypes.pythonapi))
    return unwrap(export.function, export.signature.encode())


# `scipy.linalg.eigh` holds the interpreter lock, and `numpy.linalg.eigh` computes all eigenpairs.
# Through ctypes, the routine that SciPy exports for Cython can run on several threads at once.
_DSYEVR = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 21)(_address("dsyevr"))


def lowest(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The lowest `count` eigenvalues of a symmetric matrix, ascending, and their vectors."""
    if _FEW * count < len(matrix):
        values, vectors = _subset(matrix, count)
        # In a tight cluster, the subset driver can come back short or not orthogonal.
        defect = np.abs(vectors.T @ vectors - np.eye(len(values))).max(initial=0)
        if len(values) == count and defect < _ORTHOGONAL:
            return values, vectors
    values, vectors = np.linalg.eigh(matrix)
    return values[:count], vectors[:, :count].copy()


def _subset(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """What `dsyevr` finds of the lowest `count` eigenpairs, which is nothing if it fails."""
    n = len(matrix)
    copy = np.array(matrix, dtype=float, order="C").reshape(n, n)
    values, rows, work = np.empty(n), np.empty((count, n)), np.empty(_WORK * n)
    # On a little-endian machine, these integers suit a LAPACK of 32 bits and one of 64.
    size, first, last, room, found, failed = np.array([[n, 1, count, len(work), 0, 0]], np.int64).T
    support, indices, zero = np.empty(2 * n, np.int64), np.empty(len(work), np.int64), np.zeros(1)
    problem = copy, size, zero, zero, first, last, zero
    answer = found, values, rows, size, support
    arrays = size, *problem, *answer, work, room, indices, room, failed
    _DSYEVR(b"V", b"I", b"L", *(array.ctypes.data for array in arrays))
    number = 0 if failed[0] else found[0]
    return values[:number], rows[:number].T


def svd(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The thin SVD of a matrix, or of each in a stack."""
    try:
        return np.linalg.svd(matrices, full_matrices=False)
    except np.linalg.LinAlgError:  # divide and conquer can fail where singular values cluster
        return scipy.linalg.svd(matrices, full_matrices=False, lapack_driver="gesvd")
