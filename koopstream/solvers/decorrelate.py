"""Decorrelation of the features: the first step of every algorithm."""

import math
import numbers
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ..errors import EstimationError, InputError
from ..moments.moments import Moments
from ..runtime.arrays import Floats
from ..units import plural
from .linalg import cholesky, product

EPSILON = 1e-10
# Float32 products leave errors of about 1e-7 in a correlation matrix. Its eigenvalues mean nothing below
# the first of these values, and little below the second.
_MIXED_EPSILON, _MIXED_SAFE = 1e-5, 1e-4


@dataclass(frozen=True, eq=False)
class Whitening:
    """Uncorrelated combinations of the features with unit variance.

    Attributes:
        matrix: Their coefficients: (features, rank).
        lost: How many more there would be if negative weights had not made the covariance indefinite.
        imprecise: Whether float32 products were too coarse for this covariance.
    """

    matrix: Floats
    lost: int = 0
    imprecise: bool = False

    @property
    def rank(self) -> int:
        return self.matrix.shape[1]

    def both_sides(self, matrix: Floats) -> Floats:
        """A (features, features) matrix of covariances in the new coordinates."""
        matrix = product(self.matrix.T, matrix)  # Rebinding lets go of a temporary argument.
        return product(matrix, self.matrix)


def check_epsilon(epsilon: object) -> None:
    if isinstance(epsilon, bool) or not isinstance(epsilon, numbers.Real) or not 0 <= float(epsilon) < 1:
        raise InputError(f"epsilon={epsilon!r} is not valid. Give a number from 0 to 1, such as {EPSILON}.")


def decorrelate(covariance: Floats, moments: Moments, epsilon: float, *, x_only: bool) -> Whitening:
    """Whiten one of the covariances of `moments`, which is overwritten. `x_only` says it is `cov_00`.

    Features are scaled to unit variance, so that their units do not matter. Constant ones drop out, as
    do directions with a variance of at most `epsilon`, or at most the size of the most negative one.
    """
    check_epsilon(epsilon)
    variances = np.abs(np.diag(covariance))
    varying = variances > moments.noise(x_only)
    if not varying.any() and moments.n_pairs < 3:
        raise EstimationError(
            f"lag={moments.lag} leaves only {plural(moments.n_pairs, 'pair')}, in which nothing varies. "
            "Choose a smaller lag, or add data."
        )
    if not varying.any():
        raise EstimationError(
            f"All {moments.n_features:,} features are constant over the {moments.n_pairs:,} pairs"
            f"{' that carry weight' if moments.weighted else ''}, so there is no motion to model. "
            "Check the features and columns that were selected."
        )
    scale = 1 / np.sqrt(variances[varying])
    if not varying.all():
        covariance = covariance[np.ix_(varying, varying)]
    covariance *= scale
    covariance *= scale[:, None]

    mixed = moments.sums.rounding > 1e-10
    cutoff = max(epsilon, _MIXED_EPSILON if mixed else math.sqrt(len(scale)) * 1e-15)
    safe = max(cutoff, _MIXED_SAFE) if mixed else cutoff
    lost, imprecise = 0, False
    if cholesky(covariance, -safe) is not None:
        # No direction would be cut, and a triangular factor spans the same space at a tenth of the cost.
        matrix = lapack.dtrtri(cholesky(covariance), overwrite_c=True)[0]
    else:
        values, matrix = scipy.linalg.eigh(covariance.T, driver="evd", overwrite_a=True, check_finite=False)
        first = int(np.searchsorted(values, max(cutoff, -values[0]), side="right"))
        lost = int(np.sum(np.abs(values[:first]) > cutoff))
        imprecise = mixed and cutoff < _MIXED_SAFE
        matrix = matrix[:, first:]
        matrix /= np.sqrt(values[first:])
    matrix *= scale[:, None]
    if not varying.all():
        matrix, reduced = np.zeros((len(varying), matrix.shape[1]), order="F"), matrix
        matrix[varying] = reduced
    return Whitening(matrix, lost, imprecise)
