"""Koopman reweighting: Algorithm 2* and its variants."""

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ..basis.cells import cells_of
from ..errors import EstimationError, InputError, check_choice, check_type
from ..moments.moments import Moments
from ..moments.weights import WeightFunction, Weights
from ..runtime.arrays import Floats
from .decorrelate import EPSILON, Whitening, correlation, decorrelate, scaled
from .linalg import add_to_diagonal, solve_regular
from .markov import reversible_weights
from .robust import robust_vector

# A process that relaxes by less than this per lag cannot be told from one that never does.
NEVER_RELAXES = 1e-11
# So far above it that a rough estimate of the slowest relaxation is enough.
_CLEARLY_RELAXES = 1e-6


def reweight(
    moments: Moments, *, epsilon: float = EPSILON, robust: bool = False, constant: bool = True
) -> Weights:
    """Weights that carry the sampled distribution to equilibrium (Algorithm 2*).

    On a learned basis they are those of the reversible maximum-likelihood Markov model, which are never
    negative, and the options have no effect.

    Args:
        moments: The unweighted moments of pass 1.
        epsilon: Directions of the features, scaled to unit variance, with less variance are dropped.
        robust: Give regularised, non-negative weights, for data too scarce for the paper's.
        constant: If False, do not add the constant function to the basis, and solve the paper's
            constrained least-squares problem instead.

    Returns:
        `Weights`, which average 1 over the first frames of the pairs.

    Examples:
        >>> import koopstream as ks
        >>> runs = ks.systems.double_well().simulate(500, 100, seed=0)
        >>> weights = ks.reweight(ks.accumulate(runs, lag=10))
        >>> float(weights(runs[:, :-10]).mean().round(6))
        1.0
    """
    _check(moments, robust, constant)
    if cells_of(moments.space):
        return reversible_weights(moments)
    if constant and not robust and (coefficients := _direct_coefficients(moments, epsilon)) is not None:
        return weights_from(moments, coefficients)
    basis = decorrelate(moments.cov_00, moments, epsilon, x_only=True)
    if not constant:
        return _least_squares_weights(moments, basis)
    koopman, drift = basis.both_sides(moments.cov_0t), moments.drift() @ basis.matrix
    vector = stationary_vector(koopman, drift)
    if vector is None:
        raise EstimationError(
            "The data does not determine an equilibrium: some combination of the features never relaxes. "
            "Either the trajectories are disconnected (none passes between the regions that the others "
            "sample), or a feature only drifts, as a time does. Fit each connected set on its own, add "
            "runs that join them, or leave that feature out."
        )
    if robust:
        vector = robust_vector(moments, basis, koopman, drift)
    return weights_from(moments, basis.matrix @ vector, robust)


def _direct_coefficients(moments: Moments, epsilon: float) -> Floats | None:
    """The c with (cov_00 − cov_0t)' c = drift: the same weights, for a fraction of the work of decorrelating.

    None if a direction would be dropped, or if some process may never relax.
    """
    unit = correlation(moments.cov_00, moments, epsilon, x_only=True)
    if (upper := unit.safe_factor()) is None:
        return None
    system = scaled(moments.cov_0t, unit.varying, unit.scale)
    np.subtract(unit.matrix, system, out=system)
    factors, pivots, singular = lapack.dgetrf(system.T, overwrite_a=True)
    # In the decorrelated basis this solves (1 − K')u = probe, which magnifies what relaxes slowly.
    probe = np.random.default_rng(0).normal(size=len(upper))
    right = np.column_stack([moments.drift()[unit.varying] * unit.scale, probe @ upper])
    solution, response = lapack.dgetrs(factors, pivots, right)[0].T
    if singular or not np.linalg.norm(upper @ response) * _CLEARLY_RELAXES < 1:
        return None
    coefficients = np.zeros(moments.n_features)
    coefficients[unit.varying] = solution * unit.scale
    return coefficients


def stationary_vector(koopman: Floats, drift: Floats) -> Floats | None:
    """The u with u = K'u + drift, or None if there is no single one.

    In the decorrelated basis with the constant appended, (u, 1) is the left eigenvector for the eigenvalue
    1. Solving for it is safe where looking for the largest eigenvalue is not: drifting data has larger ones.
    """
    add_to_diagonal(koopman, -1.0)
    vector = solve_regular(koopman.T, -drift, NEVER_RELAXES)
    add_to_diagonal(koopman, 1.0)
    return vector


def weights_from(moments: Moments, coefficients: Floats, absolute: bool = False) -> Weights:
    """The weights 1 + (x − mean_0) · coefficients."""
    sums = moments.sums
    # The origin is exact where a large mean is rounded, so the difference goes into the constant.
    offset = sums.matrices[0][:-1, -1] @ coefficients / sums.weight
    function = WeightFunction(sums.origin, coefficients, float(1 - offset), absolute)
    # Large coefficients that cancel magnify the rounding of the means.
    spread = np.sqrt(np.abs(np.diag(sums.matrices[0])[:-1] / sums.weight))
    tolerance = 1e-9 + 1e3 * sums.rounding * (1 + float(np.abs(coefficients) @ spread))
    return Weights(
        moments.lag,
        moments.stride,
        moments.n_pairs,
        function,
        tolerance,
        moments.space,
        moments.coverage,
    )


def _least_squares_weights(moments: Moments, basis: Whitening) -> Weights:
    """w = u'χ with the least ‖K'u − u‖ and a mean of 1, in an orthonormal basis of the features' span."""
    # The features in the orthonormal functions (whitened features, 1), each scaled to unit length.
    loadings = np.vstack([basis.matrix.T @ moments.cov_00, moments.mean_0])
    lengths = np.linalg.norm(loadings, axis=0)
    span = scipy.linalg.orth(loadings[:, lengths > 0] / lengths[lengths > 0], rcond=1e-8)
    koopman = np.eye(basis.rank + 1)
    koopman[:-1, :-1], koopman[-1, :-1] = basis.both_sides(moments.cov_0t), moments.drift() @ basis.matrix
    residual, mean = span.T @ koopman.T @ span - np.eye(span.shape[1]), span[-1]
    if np.linalg.norm(mean) < 1e-8:
        raise EstimationError(
            "The features have zero mean, so no combination of them averages 1. Use constant=True."
        )
    free, feasible = scipy.linalg.null_space(mean[None]), mean / (mean @ mean)
    vector = feasible - free @ np.linalg.lstsq(residual @ free, residual @ feasible)[0]
    return weights_from(moments, basis.matrix @ (span @ vector)[:-1])


def _check(moments: Moments, robust: bool, constant: bool) -> None:
    check_moments(moments, "reweight")
    check_choice("robust", robust, (False, True))
    if moments.weighted or moments.symmetric:
        kind = "weighted" if moments.weighted else "symmetric"
        raise InputError(
            f"reweight needs the moments of pass 1, but these are {kind}. "
            "Accumulate without weights and with symmetric=False."
        )
    if robust and not constant:
        raise InputError("Robust weights need the constant function. Leave out constant=False.")


def check_moments(moments: Moments, caller: str) -> None:
    """Refuse anything but the moments of all shards."""
    check_type(moments, Moments, f"{caller} takes Moments", "Get them from accumulate, load or merge.")
    moments.coverage.check_complete()
