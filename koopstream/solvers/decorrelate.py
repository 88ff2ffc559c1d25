"""Decorrelation of the features: the first step of every algorithm."""

import math
import numbers
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

from ..errors import EstimationError, InputError
from ..moments.moments import Moments
from ..runtime.arrays import Floats
from ..units import plural
from .linalg import cholesky, product

EPSILON = 1e-10
# Float32 products leave errors of up to a fifth of the first value in the eigenvalues of a correlation
# matrix. Over more pairs than the second value, the errors begin to average out.
_MIXED_EPSILON, _MIXED_PAIRS = 1e-5, 400
# The error that mixed precision may leave in the eigenvalues of so many of the slowest processes.
_MIXED_TOLERANCE, _JUDGED = 1e-4, 5


@dataclass(frozen=True, eq=False)
class Whitening:
    """Uncorrelated combinations of the features with unit variance.

    Attributes:
        matrix: Their coefficients: (features, rank).
        lost: How many more there would be if negative weights had not made the covariance indefinite.
        imprecise: Whether float32 products were too coarse for this covariance.
        triangular: Whether `matrix` is upper triangular, which halves the work of a product.
    """

    matrix: Floats
    lost: int = 0
    imprecise: bool = False
    triangular: bool = False

    @property
    def rank(self) -> int:
        return self.matrix.shape[1]

    def both_sides(self, matrix: Floats) -> Floats:
        """A (features, features) matrix of covariances in the new coordinates."""
        if self.triangular:
            matrix = blas.dtrmm(1.0, self.matrix, matrix, trans_a=True)
            return blas.dtrmm(1.0, self.matrix, matrix, side=1, overwrite_b=True)
        matrix = product(self.matrix.T, matrix)  # Rebinding lets go of a temporary argument.
        return product(matrix, self.matrix)

    def in_features(self, vectors: Floats) -> Floats:
        """The (features, n) coefficients of functions that `vectors` give in the new coordinates."""
        return blas.dtrmm(1.0, self.matrix, vectors) if self.triangular else product(self.matrix, vectors)


@dataclass(frozen=True, eq=False)
class Correlation:
    """The covariance of the features that vary, each scaled to unit variance.

    Attributes:
        varying: Which features these are: (features,).
        scale: Their factors.
        cutoff: The variance that a direction must exceed to be kept.
        noise: The variance that rounding could give a direction, for each feature in it.
    """

    matrix: Floats
    varying: NDArray[np.bool_]
    scale: Floats
    cutoff: float
    noise: Floats

    def safe_factor(self) -> Floats | None:
        """Nearly the upper Cholesky factor. None unless all directions exceed the cutoff and the noise."""
        return cholesky(self.matrix, -np.maximum(self.cutoff, self.noise))


def check_epsilon(epsilon: object) -> None:
    if isinstance(epsilon, bool) or not isinstance(epsilon, numbers.Real) or not 0 <= float(epsilon) < 1:
        raise InputError(f"epsilon={epsilon!r} is not valid. Give a number from 0 to 1, such as {EPSILON}.")


def correlation(covariance: Floats, moments: Moments, epsilon: float, *, x_only: bool) -> Correlation:
    """From one of the covariances of `moments`, which is overwritten. `x_only` says it is `cov_00`."""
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
    cutoff, noise = max(epsilon, math.sqrt(len(scale)) * 1e-15), _mixed_noise(moments)[varying] * scale**2
    return Correlation(scaled(covariance, varying, scale), varying, scale, cutoff, noise)


def scaled(matrix: Floats, varying: NDArray[np.bool_], scale: Floats) -> Floats:
    """The rows and columns of the varying features, times their factors. May overwrite `matrix`."""
    if not varying.all():
        matrix = matrix[np.ix_(varying, varying)]
    matrix *= scale
    matrix *= scale[:, None]
    return matrix


def decorrelate(covariance: Floats, moments: Moments, epsilon: float, *, x_only: bool) -> Whitening:
    """Whiten one of the covariances of `moments`, which is overwritten. `x_only` says it is `cov_00`.

    Features are scaled to unit variance, so that their units do not matter. Constant ones drop out, as
    do directions with a variance of at most `epsilon`, or at most the size of the most negative one.
    """
    unit = correlation(covariance, moments, epsilon, x_only=x_only)
    del covariance
    lost, imprecise = 0, False
    if full_rank := unit.safe_factor() is not None:
        # No direction would be cut, and a triangular factor spans the same space at a tenth of the cost.
        matrix = lapack.dtrtri(cholesky(unit.matrix), overwrite_c=True)[0]
    else:
        imprecise = bool(unit.noise.any()) and unit.cutoff < 10 * _MIXED_EPSILON
        cutoff = max(unit.cutoff, _MIXED_EPSILON) if imprecise else unit.cutoff
        values, matrix = scipy.linalg.eigh(unit.matrix.T, driver="evd", overwrite_a=True, check_finite=False)
        first = int(np.searchsorted(values, max(cutoff, -values[0]), side="right"))
        lost = int(np.sum(np.abs(values[:first]) > cutoff))
        matrix = matrix[:, first:]
        matrix /= np.sqrt(values[first:])
    matrix *= unit.scale[:, None]
    if not unit.varying.all():
        matrix, reduced = np.zeros((len(unit.varying), matrix.shape[1]), order="F"), matrix
        matrix[unit.varying] = reduced
    return Whitening(matrix, lost, imprecise, full_rank and bool(unit.varying.all()))


def blurs_eigenvalues(moments: Moments, eigenvectors: NDArray) -> bool:
    """Whether float32 products were too coarse for the slowest of these eigenfunctions of unit variance.

    That is so where they are small differences of large features. A given direction meets far less noise
    than the worst one does: on distances and on synthetic features, about a fiftieth.
    """
    errors = _mixed_noise(moments) @ np.abs(eigenvectors[:, :_JUDGED]) ** 2 / 50
    return bool(errors.max() > _MIXED_TOLERANCE)


def _mixed_noise(moments: Moments) -> Floats:
    """For each feature, the variance that float32 products could add to a direction or take from it."""
    sums = moments.sums
    if sums.rounding < 1e-10:
        return np.zeros(moments.n_features)
    if sums.multiplied_squares is None:
        return _MIXED_EPSILON * np.abs(np.diag(sums.matrices[0])[:-1] / sums.matrices[0][-1, -1])
    averaging = math.sqrt(max(1, sums.effective_samples / _MIXED_PAIRS))
    return _MIXED_EPSILON * sums.multiplied_squares / averaging
