"""The dense linear algebra of the solvers.

Large products go through SciPy, like the factorisations: NumPy has a BLAS of its own, and alternating
between two thread pools is slow.
"""

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from ..runtime.arrays import Floats

# From this size on, Krylov iterations find a few eigenpairs faster than LAPACK finds them all.
_ITERATIVE_SIZE = 600


def product(a: Floats, b: Floats) -> Floats:
    """a @ b, without copying either if it is contiguous in any order."""
    flip_a, flip_b = not a.flags.f_contiguous, not b.flags.f_contiguous
    return blas.dgemm(1.0, a.T if flip_a else a, b.T if flip_b else b, trans_a=flip_a, trans_b=flip_b)


def add_to_diagonal(matrix: Floats, values: Floats | float) -> None:
    np.einsum("ii->i", matrix)[:] += values


def cholesky(symmetric: Floats, shift: Floats | float = 0.0) -> Floats | None:
    """The upper triangular U with U'U = `symmetric` + diag(shift), if that is positive definite."""
    shifted = symmetric.copy("K")
    add_to_diagonal(shifted, shift)
    factor, failed = lapack.dpotrf(shifted if shifted.flags.f_contiguous else shifted.T, overwrite_a=True)
    return None if failed else factor


def solve_regular(matrix: Floats, right: Floats, least: float) -> Floats | None:
    """The solution of a linear system, or None if a singular value is below about `least`."""
    factors, pivots, singular = lapack.dgetrf(matrix)
    # For a norm of 1, the reciprocal condition number is 1 / ‖inverse‖.
    if singular or not lapack.dgecon(factors, 1.0)[0] > least:
        return None
    return lapack.dgetrs(factors, pivots, right)[0]


def leading_eigenpairs(
    matrix: Floats, dim: int | None, *, symmetric: bool, shift: float = 0.0
) -> tuple[NDArray, NDArray]:
    """The `dim` eigenpairs with the largest |eigenvalue + shift|, in that order. May overwrite `matrix`.

    A complex pair stays together, its member with the positive imaginary part first.
    """
    values, vectors = _few(matrix, dim, symmetric, shift) or _all(matrix, symmetric)
    order = np.lexsort((-values.imag, -values.real, -np.abs(values + shift)))
    if not symmetric:
        # Sorting alone would interleave equal pairs, and iterations may give just one member of a pair.
        upper = order[values[order].imag >= 0]
        order = np.repeat(upper, 1 + (values[upper].imag > 0))
        values, vectors = values[order], vectors[:, order]
        partner = np.append(False, order[1:] == order[:-1])
        values[partner], vectors[:, partner] = values[partner].conj(), vectors[:, partner].conj()
        order = np.arange(len(values))
    values, vectors = values[order[:dim]], vectors[:, order[:dim]]
    return (values, vectors) if values.imag.any() else (values.real.copy(), vectors.real.copy("K"))


def _all(matrix: Floats, symmetric: bool) -> tuple[NDArray, NDArray]:
    if symmetric:
        return scipy.linalg.eigh(matrix, driver="evd", overwrite_a=True, check_finite=False)
    return scipy.linalg.eig(matrix, overwrite_a=True, check_finite=False)


def _few(matrix: Floats, dim: int | None, symmetric: bool, shift: float) -> tuple[NDArray, NDArray] | None:
    size = len(matrix)
    if dim is None or size < max(_ITERATIVE_SIZE, 30 * dim):
        return None
    matrix = np.asfortranarray(matrix)
    operator = scipy.sparse.linalg.LinearOperator(
        matrix.shape, matvec=lambda v: blas.dgemv(1.0, matrix, v) + shift * v, dtype=np.float64
    )
    iterate = scipy.sparse.linalg.eigsh if symmetric else scipy.sparse.linalg.eigs
    start, room = np.random.default_rng(0).normal(size=size), max(60, 4 * dim)
    try:
        # One pair more than asked, in case the last is half of a complex pair.
        values, vectors = iterate(operator, dim + 1, v0=start, ncv=room, maxiter=size // room + 20, tol=1e-13)
    except scipy.sparse.linalg.ArpackError:
        return None
    return values - shift, vectors
