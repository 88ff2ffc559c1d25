"""Koopman models from moments: Algorithms 1* and 3*, and symmetrized TICA."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..basis.cells import cells_of
from ..errors import EstimationError, InputError, check_choice, warn, whole_number
from ..moments.moments import Moments
from ..moments.weights import Weights
from ..runtime.arrays import Floats
from .decorrelate import EPSILON, Whitening, decorrelate
from .diagnostics import ROBUST_REMEDY, check_weights_belong, diagnose, needless_shrinkage
from .linalg import leading_eigenpairs, product
from .markov import connected_part, weights_for
from .model import Method, Model, is_share, with_problem
from .reweight import NEVER_RELAXES, check_moments, stationary_vector, weights_from
from .shrinkage import Shrinkage, intensity, shrink

_CORRELATED = 20


def solve(
    moments: Moments,
    *,
    reversible: bool = True,
    epsilon: float = EPSILON,
    shrinkage: Shrinkage = None,
    dim: float | None = None,
) -> Model:
    """The Koopman model of these moments. Warns if it cannot be trusted.

    Args:
        moments: Weighted ones give the reversible model (Algorithm 3*), unweighted ones symmetrized TICA.
        reversible: If False, give the nonreversible model (Algorithm 1*).
        epsilon: Directions of the features, scaled to unit variance, with less variance are dropped.
        shrinkage: An intensity from 0 to 1, or "auto", with which covariances shrink toward their diagonal.
        dim: Compute at most this many of the slowest processes; all by default. A number such as 0.95
            keeps the fewest that hold this share of the kinetic variance.

    Returns:
        A `Model`, whose timescales are in frames.

    Examples:
        >>> import koopstream as ks
        >>> data = ks.source(ks.systems.double_well().simulate(500, 100, seed=0), basis="gaussians:30")
        >>> weights = ks.reweight(ks.accumulate(data, lag=10))
        >>> ks.solve(ks.accumulate(data, lag=10, weights=weights)).method
        'reversible'
    """
    model = solve_quietly(moments, reversible=reversible, epsilon=epsilon, shrinkage=shrinkage, dim=dim)
    for problem in model.diagnostics.problems:
        warn(problem)
    return model


def solve_quietly(
    moments: Moments, *, reversible: bool, epsilon: float, shrinkage: Shrinkage, dim: float | None
) -> Model:
    """Like `solve`, but problems are only listed in the diagnostics."""
    if dim is not None and is_share(dim):
        whole = solve_quietly(moments, reversible=reversible, epsilon=epsilon, shrinkage=shrinkage, dim=None)
        return whole.slowest(dim)
    check_moments(moments, "solve")
    check_choice("reversible", reversible, (True, False))
    check_weights_belong(moments)
    dim = None if dim is None else whole_number("dim", dim)
    if moments.symmetric and not reversible:
        raise InputError(
            "Symmetric moments do not tell x from y, which a nonreversible model needs. "
            "Accumulate with symmetric=False."
        )
    if not cells_of(moments.space):
        set_aside = moments.weights.set_aside if moments.weights else 0.0
        return _solved(moments, reversible, epsilon, shrinkage, dim, set_aside)
    connected, set_aside = connected_part(moments)
    model = _solved(connected, reversible, epsilon, shrinkage, dim, set_aside)
    if model.weights and not moments.weighted:
        # The cells that are set aside have no stationary probability, and so must have no weight.
        probabilities = np.where(connected.mean_0 > 0, model.mean, 0.0).clip(0)
        return replace(model, weights=weights_for(moments, probabilities, set_aside))
    return model


def _solved(
    moments: Moments,
    reversible: bool,
    epsilon: float,
    shrinkage: Shrinkage,
    dim: int | None,
    set_aside: float,
) -> Model:
    covariance = moments.cov_00_sym if reversible else moments.cov_00
    amount, variances = intensity(shrinkage, covariance, moments), np.diag(covariance).copy()
    basis = decorrelate(shrink(covariance, amount, variances), moments, epsilon, x_only=not reversible)
    del covariance
    if not basis.rank or moments.sums.weight < 0:
        raise EstimationError(
            "Negative weights leave no direction with a positive variance, so there is no model. "
            + (ROBUST_REMEDY if moments.weights else "Check the weights.")
        )
    if reversible:
        model = _reversible(moments, basis, amount, variances, dim, set_aside)
    else:
        model = _nonreversible(moments, basis, amount, epsilon, dim, set_aside)
    if shrinkage != "auto" or not amount:
        return model
    problem = needless_shrinkage(moments, model.diagnostics, model.timescales[0], model.eigenvectors[:, 0])
    return with_problem(model, problem) if problem else model


def _reversible(
    moments: Moments, basis: Whitening, amount: float, variances: Floats, dim: int | None, set_aside: float
) -> Model:
    """Algorithm 3*. The increments give K − 1, and so the slowest processes without cancellation."""
    change = basis.both_sides(shrink(moments.increments(), amount, variances))
    change *= -1
    changes, vectors = leading_eigenpairs(change, dim, symmetric=True, shift=1.0)
    del change
    vectors = basis.in_features(vectors)
    covariance = moments.cov_00_sym
    factors = _normalisation(vectors, covariance if amount else None)
    vectors *= factors
    correlations = _correlations(vectors, covariance, moments)
    # With V'CV = 1, the matrix V Λ V'C has these eigenvectors.
    modes = product(vectors.T, shrink(covariance, amount, variances))
    modes *= ((1 + changes) / factors**2)[:, None]

    timescales = _timescales(moments.lag, np.where(changes > -1, -changes, 2 + changes))
    method: Method = "reversible" if moments.weighted else "symmetrized"
    return Model(
        method,
        moments.lag,
        1 + changes,
        timescales,
        vectors,
        correlations,
        moments.mean_sym,
        _with_mean_one(moments),
        diagnose(moments, basis, vectors, timescales, amount, set_aside),
        coordinates=vectors,
        encoder=vectors,
        decoder=modes,
        drift=np.zeros(moments.n_features),
        space=moments.space,
        coverage=moments.coverage,
    )


def _nonreversible(
    moments: Moments, basis: Whitening, amount: float, epsilon: float, dim: int | None, set_aside: float
) -> Model:
    """Algorithm 1*: the regression of y on x, centred on its fixed point."""
    regression = product(basis.matrix.T, shrink(moments.cov_0t, amount, 0.0))
    koopman = product(regression, basis.matrix)
    if amount:
        # Shrinkage would pull the equilibrium toward the sampled mean, so that comes from the plain moments.
        plain = decorrelate(moments.cov_00, moments, epsilon, x_only=True)
        slopes = product(plain.matrix.T, moments.cov_0t)
        mean, remainder, weights = _equilibrium(moments, plain, slopes, product(slopes, plain.matrix))
    else:
        mean, remainder, weights = _equilibrium(moments, basis, regression, koopman)

    eigenvalues, whitened = leading_eigenpairs(koopman, dim, symmetric=False)
    vectors = basis.matrix @ whitened
    covariance = moments.cov_00
    vectors *= _normalisation(vectors, covariance if amount else None)
    coordinates = vectors
    if np.iscomplexobj(vectors):
        coordinates = np.where(eigenvalues.imag < 0, vectors.imag, vectors.real)
        coordinates *= _normalisation(coordinates, covariance)

    timescales = _timescales(moments.lag, 1 - np.abs(eigenvalues))
    return Model(
        "nonreversible",
        moments.lag,
        eigenvalues,
        timescales,
        vectors,
        _correlations(coordinates, covariance, moments),
        mean,
        weights,
        diagnose(moments, basis, vectors, timescales, amount, set_aside),
        coordinates=coordinates,
        encoder=basis.matrix,
        decoder=regression,
        drift=remainder,
        space=moments.space,
        coverage=moments.coverage,
    )


def _equilibrium(
    moments: Moments, basis: Whitening, regression: Floats, koopman: Floats
) -> tuple[Floats, Floats, Weights | None]:
    """The regression's fixed point, a zero drift and the weights. Without one, `mean_0` and its drift."""
    stationary, weights = stationary_vector(koopman, moments.drift() @ basis.matrix), _with_mean_one(moments)
    if stationary is None:
        return moments.mean_0, moments.drift(), weights
    if not moments.weighted:
        weights = weights_from(moments, basis.matrix @ stationary)
    return moments.mean_t + stationary @ regression, np.zeros(moments.n_features), weights


def _normalisation(vectors: NDArray, covariance: Floats | None) -> NDArray:
    """Factors that make each column's largest entry positive and, given a covariance, its variance 1."""
    largest = np.array([column[np.argmax(np.abs(column))] for column in vectors.T])
    factors = np.abs(largest) / largest
    if covariance is not None:
        variances = np.abs(np.einsum("ij,ij->j", vectors.conj(), covariance @ vectors))
        # Shrinkage keeps directions in which the data does not vary at all.
        factors /= np.sqrt(np.where(variances > 1e-12, variances, 1.0))
    return factors


def _correlations(coordinates: Floats, covariance: Floats, moments: Moments) -> Floats:
    variances = np.abs(np.diag(covariance))
    deviations = np.sqrt(np.where(variances > moments.noise(x_only=True), variances, np.inf))
    return product(covariance, coordinates[:, :_CORRELATED]) / deviations[:, None]


def _timescales(lag: int, decay: Floats) -> Floats:
    """−lag / ln|λ|, from `decay` = 1 − |λ|."""
    with np.errstate(divide="ignore"):
        return np.where(decay > NEVER_RELAXES, -lag / np.log1p(-np.minimum(decay, 1.0)), np.inf)


def _with_mean_one(moments: Moments) -> Weights | None:
    """The moments' Koopman weights. The mean of robust ones is known only after pass 2."""
    if moments.weights is None or not moments.weights.robust:
        return moments.weights
    function = moments.weights.function
    scale = function.scale * moments.n_pairs / moments.sums.weight
    return replace(moments.weights, function=replace(function, scale=scale))
