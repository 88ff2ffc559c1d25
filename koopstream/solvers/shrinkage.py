"""Shrinkage of the joint covariance of (x, y) toward its diagonal."""

import numbers
from typing import Literal

import numpy as np

from ..errors import InputError
from ..moments.moments import Moments
from ..runtime.arrays import Floats
from .linalg import add_to_diagonal

Shrinkage = float | Literal["auto"] | None


def check_shrinkage(shrinkage: object) -> None:
    number = isinstance(shrinkage, numbers.Real) and not isinstance(shrinkage, bool)
    if not (0 <= shrinkage < 1 if number else shrinkage in (None, "auto")):  # type: ignore[operator]
        raise InputError(f"shrinkage={shrinkage!r} is not valid. Give 'auto' or a number from 0 to below 1.")


def intensity(shrinkage: Shrinkage, covariance: Floats, moments: Moments) -> float:
    """The given intensity, or for "auto" the Rao-Blackwellised Ledoit-Wolf estimate (Chen et al. 2010).

    That one needs no fourth moments. It is taken on the correlation matrix, so units do not matter.
    """
    check_shrinkage(shrinkage)
    if shrinkage != "auto":
        return float(shrinkage or 0.0)
    variances = np.abs(np.diag(covariance))
    varying = variances > moments.noise(x_only=False)
    precisions = np.divide(1.0, variances, out=np.zeros_like(variances), where=varying)
    p, n = int(varying.sum()), max(2.0, moments.sums.effective_samples)
    squares = float(np.einsum("ij,ij,i,j->", covariance, covariance, precisions, precisions))
    if squares - p <= 1e-12 * p:
        return 0.0  # The matrix is its own target.
    # Full shrinkage would also erase all that the data says of the dynamics.
    return min(((n - 2) / n * squares + p**2) / ((n + 2) * (squares - p)), 0.99)


def shrink(matrix: Floats, amount: float, diagonal: Floats | float) -> Floats:
    """(1 − amount) · matrix + amount · diag(diagonal), in place."""
    if amount:
        matrix *= 1 - amount
        add_to_diagonal(matrix, amount * diagonal)
    return matrix
