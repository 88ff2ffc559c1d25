"""SciPy's BLAS, called without the GIL and adding into its result, neither of which its wrappers do."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray


@cache
def _routine(name: str, n_arguments: int) -> Any:
    from scipy.linalg import cython_blas

    # Cython exports each routine in a capsule, whose name is the routine's signature.
    capsule, pointer = cython_blas.__pyx_capi__[name], ctypes.c_void_p
    signature = ctypes.PYFUNCTYPE(pointer, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    content = ctypes.PYFUNCTYPE(pointer, ctypes.py_object, pointer)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    address = content(capsule, signature(capsule))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * n_arguments)(address)


def _call(name: str, *arguments: bytes | int | NDArray) -> None:
    """Call a routine in the Fortran way, with every argument by reference."""
    held = [np.array(value, np.intc if isinstance(value, int) else None, copy=None) for value in arguments]
    _routine(name, len(held))(*(value.ctypes.data for value in held))


def add_product(out: NDArray[np.float64], sign: float, a: NDArray, b: NDArray | None) -> None:
    """out += sign · a' b, or the upper triangle of sign · a' a if b is None. All are C-contiguous.

    Float32 operands are multiplied in float32, and their product is added in float64.
    """
    single = a.dtype == np.float32
    target = np.zeros(out.shape, np.float32) if single else out
    n, width = a.shape
    alpha, beta, prefix = np.array(sign, a.dtype), np.array(not single, a.dtype), "s" if single else "d"
    # To Fortran every matrix is transposed: the upper triangle is the lower one, and a' b is b a'.
    if b is None:
        _call(prefix + "syrk", b"L", b"N", width, n, alpha, a, width, beta, target, width)
    else:
        _call(prefix + "gemm", b"N", b"T", width, width, n, alpha, b, width, a, width, beta, target, width)
    if single:
        out += target


def add_matmul(out: NDArray, sign: float, a: NDArray, b: NDArray) -> None:
    """out += sign · a b, in the type of `out`, which is C-contiguous."""
    a, b = (np.ascontiguousarray(each, out.dtype) for each in (a, b))
    (n, inner), width, name = a.shape, b.shape[1], "sgemm" if out.dtype == np.float32 else "dgemm"
    alpha, beta = np.array(sign, out.dtype), np.array(1, out.dtype)
    _call(name, b"N", b"N", width, n, inner, alpha, b, width, a, inner, beta, out, width)
