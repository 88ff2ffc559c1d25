"""Regularised weights for scarce data: this project's extension of Algorithm 2*."""

import numpy as np
from scipy.linalg import blas, lapack

from ..errors import EstimationError
from ..moments.moments import Moments
from ..runtime.arrays import Floats
from .decorrelate import Whitening
from .linalg import add_to_diagonal, cholesky

_RIDGE = 0.5


def robust_vector(moments: Moments, basis: Whitening, koopman: Floats, drift: Floats) -> Floats:
    """A u that satisfies (1 − K')u = drift as closely as the noise in these equations warrants.

    That noise has the covariance of the increments, divided by the number of pairs. Weighing the
    equations by it and penalising ‖u‖², the variance of the weights, is a ridge regression.
    `koopman` is overwritten.
    """
    normal = basis.both_sides(moments.cov_tt)
    normal -= koopman
    normal -= koopman.T
    add_to_diagonal(normal, 1.0)  # Now the covariance of the increments.
    koopman *= -1
    add_to_diagonal(koopman, 1.0)
    equations = koopman.T
    ridge = _RIDGE * basis.rank / moments.n_pairs
    normal = blas.dgemm(1.0, koopman, koopman, ridge, normal, trans_a=True, overwrite_c=True)
    # The shift is at the level of rounding, which squaring the equations can make negative.
    factor = cholesky(normal, 1e-15 * np.trace(normal) / basis.rank)
    if factor is None:
        raise EstimationError(
            "The features are too nearly dependent for robust weights. Choose a larger epsilon, such as 1e-6."
        )
    vector = np.zeros_like(drift)
    for _ in range(2):  # Solving again for the residual undoes most of the ridge's bias where data is ample.
        vector += equations.T @ lapack.dpotrs(factor, drift - equations @ vector)[0]
    return vector
