"""LAPACK's dsyevr, called in a way that lets other Python threads keep running.

dsyevr computes some of the eigenpairs of a dense symmetric matrix, and `dense.lowest` uses it.
SciPy's Python wrapper holds the global interpreter lock during the call, so two threads could not
solve at once. This module takes the routine's address from the table that SciPy exports for Cython,
and calls it through ctypes, which releases the lock.
"""

import ctypes

import numpy as np
from scipy.linalg import cython_lapack

_NUM_ARGUMENTS = 21  # of dsyevr. Fortran takes each of them as a pointer.


def _function_address(capsule: object) -> int:
    """The address of the C function that a `PyCapsule` holds."""
    text, pointer, python_object = ctypes.c_char_p, ctypes.c_void_p, ctypes.py_object
    get_name = ctypes.PYFUNCTYPE(text, python_object)(("PyCapsule_GetName", ctypes.pythonapi))
    get_pointer = ctypes.PYFUNCTYPE(pointer, python_object, text)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return get_pointer(capsule, get_name(capsule))


_CAPSULE = cython_lapack.__pyx_capi__["dsyevr"]
# The name of the capsule is the C signature, which shows whether LAPACK has 64-bit integers.
_INTEGER = np.intc if ", int *," in repr(_CAPSULE) else np.int64
_dsyevr = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * _NUM_ARGUMENTS)(_function_address(_CAPSULE))


def lowest(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The lowest `count` eigenvalues of a symmetric matrix and their eigenvectors, as columns.

    The result is None if LAPACK reports an error or finds fewer than `count`.
    """
    n = len(matrix)
    overwritten = np.array(matrix, float, order="C")
    values, vectors = np.empty(n), np.empty((count, n))  # Fortran sees these rows as columns.
    work, integer_work = np.empty(64 * n), np.empty(10 * n, _INTEGER)
    support, zero = np.empty(2 * n, _INTEGER), np.zeros(1)
    # One array holds all integer arguments, and each name below is the address of one entry.
    integers = np.array([n, 1, count, len(work), len(integer_work), 0, 0], _INTEGER)
    size, first, last, work_size, integer_work_size, num_found, status = (
        integers.ctypes.data + i * integers.itemsize for i in range(len(integers))
    )
    _dsyevr(
        b"V",  # JOBZ: compute eigenvectors too
        b"I",  # RANGE: select eigenvalues by their index
        b"L",  # UPLO
        size,  # N
        overwritten.ctypes.data,  # A
        size,  # LDA
        zero.ctypes.data,  # VL, not used
        zero.ctypes.data,  # VU, not used
        first,  # IL
        last,  # IU
        zero.ctypes.data,  # ABSTOL: the default tolerance
        num_found,  # M
        values.ctypes.data,  # W
        vectors.ctypes.data,  # Z
        size,  # LDZ
        support.ctypes.data,  # ISUPPZ
        work.ctypes.data,  # WORK
        work_size,  # LWORK
        integer_work.ctypes.data,  # IWORK
        integer_work_size,  # LIWORK
        status,  # INFO
    )
    *_, pairs_found, error_code = integers.tolist()
    return (values[:count], vectors.T) if pairs_found == count and error_code == 0 else None
