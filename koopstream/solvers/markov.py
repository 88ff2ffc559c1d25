"""Models of learned cells, where the moments are transition counts and the model is a Markov state model.

The paper's weights solve Σ w(x) (y − x) = 0. On cells, those of the reversible maximum-likelihood estimate
(Prinz et al. 2011) are more accurate, and never negative. They solve Σ (y − x) w(x) / (w(x) + w(y)) = 0. If
each pair then counts with the harmonic mean of w(x) and w(y), Algorithm 3* gives exactly that estimate.
"""

from dataclasses import replace

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy.linalg import lapack

from ..errors import EstimationError
from ..moments.counts import counted_sums
from ..moments.moments import Moments
from ..moments.weights import WeightFunction, Weights
from ..runtime.arrays import Floats, Integers

# Data is disconnected, and not just ragged at its edges, if a larger share of it is never joined with the
# rest in either direction, or if a smaller share lies in cells that all lead to each other.
_MOST_APART, _LEAST_CONNECTED = 0.15, 1 / 3
_NEWTON_STEPS = 200


def transition_counts(moments: Moments) -> Floats:
    """The total weight of the pairs from each cell (row) to each cell. Symmetric if the moments are."""
    sums = moments.sums
    matrices = sums.about_zero().matrices if sums.origin.any() else sums.matrices
    counts = ((matrices[0] - matrices[1]) / 2 if sums.symmetric else matrices[1])[:-1, :-1]
    # Counts from labels are exact. Those from products about another origin have rounding in place of zeros.
    return np.where(counts > (1e-12 * sums.weight if sums.origin.any() else 0), counts, 0.0)


def connected_cells(counts: Floats) -> NDArray[np.bool_]:
    """The cells that all lead to each other and hold the most pairs. Refuses disconnected data."""
    graph = scipy.sparse.coo_array(counts)

    def largest(connection: str) -> tuple[NDArray[np.bool_], float]:
        _, groups = scipy.sparse.csgraph.connected_components(graph, connection=connection)
        inner = graph.data * (groups[graph.row] == groups[graph.col])
        sizes = np.bincount(groups[graph.row], inner) / graph.data.sum()
        return groups == sizes.argmax(), float(sizes.max())

    kept, share = largest("strong")
    if (apart := 1 - largest("weak")[1]) > _MOST_APART:
        raise EstimationError(
            f"The data does not determine an equilibrium: the trajectories are disconnected. {apart:.0%} of "
            "the pairs lie in cells that no run joins with the others. Fit each connected set on its own, "
            "or add runs that join them."
        )
    if share < _LEAST_CONNECTED or kept.sum() < 2:
        raise EstimationError(
            "The data does not determine an equilibrium: the runs pass through the cells without coming "
            f"back, and the largest connected set of cells holds {share:.0%} of the pairs. Add longer runs, "
            "choose a shorter lag, learn fewer cells, or leave out a feature that only drifts, as a time "
            "does."
        )
    return kept


def connected_part(moments: Moments) -> tuple[Moments, float]:
    """The moments without the cells that are never entered or never left, and the share that is lost."""
    if moments.weights and moments.weights.function.pair_factors is not None:
        return moments, moments.weights.set_aside
    counts = transition_counts(moments)
    kept = connected_cells(counts)
    connected = np.pad(counts * np.outer(kept, kept), (0, 1))
    lost = max(0.0, float(1 - connected.sum() / counts.sum()))
    sums = counted_sums(connected, moments.symmetric, moments.sums.totals)
    return replace(moments, sums=replace(sums, log_scale=moments.sums.log_scale)), lost


def reversible_weights(moments: Moments) -> Weights:
    """Each cell's stationary probability over its sampled one, and 0 for the cells that are set aside."""
    counts = transition_counts(moments)
    kept = connected_cells(counts)
    inner = counts[np.ix_(kept, kept)]
    factors = np.zeros(len(counts))
    factors[kept] = _maximum_likelihood(inner)
    factors *= counts.sum() / (factors[kept] @ inner.sum(axis=1))
    probabilities = np.zeros(len(counts))
    probabilities[kept] = factors[kept] * inner.sum(axis=1) / counts.sum()
    return weights_for(moments, probabilities, 1 - inner.sum() / counts.sum(), factors)


def weights_for(
    moments: Moments, probabilities: Floats, set_aside: float, pair_factors: Floats | None = None
) -> Weights:
    """The weights that carry the first frames of the pairs to these probabilities of the cells."""
    sampled = moments.mean_0
    ratios = np.divide(probabilities, sampled, out=np.zeros_like(sampled), where=probabilities > 0)
    function = WeightFunction(np.zeros_like(ratios), ratios, 0.0, pair_factors=pair_factors)
    return Weights(
        moments.lag,
        moments.stride,
        moments.n_pairs,
        function,
        1e-7,
        moments.space,
        moments.coverage,
        set_aside=max(0.0, float(set_aside)),
    )


def factor_changes(moments: Moments, factors: Floats, imbalances: Floats) -> tuple[Floats, Floats]:
    """How u = ln(`pair_factors`) follows small changes of Σ (y − x) w(x) / (w(x) + w(y)): (units, cells).

    Also the derivative of each cell's stationary probability (column) by each u, times the number of pairs.
    """
    kept, changes, slopes = factors > 0, np.zeros_like(imbalances), np.zeros((len(factors),) * 2)
    counts, w = transition_counts(moments)[np.ix_(kept, kept)], factors[kept]
    i, j = np.nonzero(counts - np.diag(np.diag(counts)))
    curvatures = counts[i, j] * w[i] * w[j] / (w[i] + w[j]) ** 2
    changes[:, kept] = _newton_step(len(w), i, j, curvatures, imbalances[:, kept].T).T
    shares = w[:, None] / (w[:, None] + w)
    flux = (counts + counts.T) * shares * w  # Its rows sum to the pairs times the probabilities.
    own = flux * shares.T
    own += np.diag(own.sum(axis=1))
    slopes[np.ix_(kept, kept)] = own - np.outer(own.sum(axis=1), flux.sum(axis=1) / flux.sum())
    return changes, slopes


def _newton_step(size: int, i: Integers, j: Integers, curvatures: Floats, gradient: NDArray) -> Floats:
    """The solution of H·step = gradient, where H = Σ curvatures · (eᵢ − eⱼ)(eᵢ − eⱼ)'."""
    hessian = np.zeros((size, size))
    hessian[i, j] = -curvatures
    hessian += hessian.T
    np.fill_diagonal(hessian, -hessian.sum(axis=1))
    hessian += np.trace(hessian) / size**2  # This fixes the free factor.
    return lapack.dposv(hessian.T, gradient, overwrite_a=True)[1]


def _maximum_likelihood(counts: Floats) -> Floats:
    """The w, up to a factor, at which each cell is left as often as it is entered.

    In u = ln w, this is the minimum of the convex function Σ counts[i, j] · ln(1 + exp(u[i] − u[j])).
    """
    size, (i, j) = len(counts), np.nonzero(counts - np.diag(np.diag(counts)))
    moves, u = counts[i, j], np.zeros(size)

    def loss(u: Floats) -> float:
        return float(moves @ np.logaddexp(0.0, u[i] - u[j]))

    for _ in range(_NEWTON_STEPS):
        share = scipy.special.expit(u[i] - u[j])
        gradient = np.bincount(i, moves * share, size) - np.bincount(j, moves * share, size)
        step = _newton_step(size, i, j, moves * share * (1 - share), gradient)
        if np.abs(step).max() < 1e-7:  # Newton's next step would be its square.
            return np.exp(u - step - u.max())
        while np.abs(step).max() > 0.1 and loss(u - step) > loss(u):
            step /= 2
        u -= step
    raise EstimationError("The equilibrium of the cells was not found. Learn fewer cells, or add data.")
