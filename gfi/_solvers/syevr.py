"""LAPACK's dsyevr, called so that other threads keep running.

SciPy's Python wrapper holds the interpreter lock. This goes through the table of functions that
SciPy exports for Cython, and ctypes releases the lock during the call.
"""

import ctypes

import numpy as np
from scipy.linalg import cython_lapack

_ARGUMENTS = 21  # all of them pointers


def _address(capsule: object) -> int:
    text, pointer, any_object = ctypes.c_char_p, ctypes.c_void_p, ctypes.py_object
    name = ctypes.PYFUNCTYPE(text, any_object)(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    get = ctypes.PYFUNCTYPE(pointer, any_object, text)(("PyCapsule_GetPointer", ctypes.pythonapi))
    return get(capsule, name)


_CAPSULE = cython_lapack.__pyx_capi__["dsyevr"]
# The name of the capsule is the C signature, whose integers are wider in an ILP64 build.
_INTEGER = np.intc if ", int *," in repr(_CAPSULE) else np.int64
_dsyevr = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * _ARGUMENTS)(_address(_CAPSULE))


def lowest(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray] | None:
    """The lowest `count` eigenpairs of a symmetric matrix, or None if LAPACK finds fewer."""
    n = len(matrix)
    copy, values, vectors = np.array(matrix, float, order="C"), np.empty(n), np.empty((count, n))
    work, indices = np.empty(64 * n), np.empty(10 * n, _INTEGER)
    support, zero = np.empty(2 * n, _INTEGER), np.zeros(1)
    integers = np.array([n, 1, count, len(work), len(indices), 0, 0], _INTEGER)
    size, first, last, work_size, indices_size, found, failed = (
        integers.ctypes.data + i * integers.itemsize for i in range(len(integers))
    )
    unused = zero.ctypes.data
    _dsyevr(
        *(b"V", b"I", b"L", size, copy.ctypes.data, size, unused, unused, first, last, unused),
        *(found, values.ctypes.data, vectors.ctypes.data, size, support.ctypes.data),
        *(work.ctypes.data, work_size, indices.ctypes.data, indices_size, failed),
    )
    return (values[:count], vectors.T) if integers[-2:].tolist() == [count, 0] else None
