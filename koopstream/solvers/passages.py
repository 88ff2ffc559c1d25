"""Populations, rates and passage times of sets of cells, each written with equilibrium averages over pairs.

Each result is stationary in the functions that it is made from, as an eigenvalue is in its eigenfunction.
So one expression gives the estimate and, through `uncertainty`, its error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from ..runtime.arrays import Floats
from .model import Model
from .pcca import cell_functions, laplacian

# An eigenfunction is part of the states if their memberships express at least this share of it.
_LEAST_SHARE = 0.1


class Kinetics(NamedTuple):
    """As in `States`."""

    populations: Floats
    transition_matrix: Floats
    rates: Floats
    mfpt: Floats


@dataclass(frozen=True, eq=False)
class Passages:
    """Functions of the cells, for n states.

    Attributes:
        inside: 1 in a state, and 0 outside: (cells, n).
        slow: The memberships without their fast part, so that a frame which crosses a border and comes
            back adds nothing to a rate: (cells, n).
        waits: The mean number of lags until a state is reached: (cells, n).
        stays: Entry (c, a, b) is the mean number of lags spent in state a until b is reached: (cells, n, n).
        flux: The net flow between the `slow` functions in one lag, under the model: (n, n).
    """

    lag: int
    inside: Floats
    slow: Floats
    waits: Floats
    stays: Floats
    flux: Floats

    @classmethod
    def of(cls, model: Model, memberships: Floats, matrix: Floats | None = None) -> Self:
        """`matrix` is the model's `laplacian`, if that is at hand."""
        matrix = laplacian(model) if matrix is None else matrix
        states, n = memberships.argmax(axis=1), memberships.shape[1]
        inside, stays = np.eye(n)[states], np.zeros((len(states), n, n))
        for target in range(n):
            free = (model.mean > 0) & (states != target)
            stays[free, :, target] = np.linalg.solve(
                matrix[np.ix_(free, free)], (model.mean[:, None] * inside)[free]
            )

        functions, means = cell_functions(model), model.mean @ memberships
        parts = functions.T @ (model.mean[:, None] * memberships)
        shares = parts**2 @ (1 / means)
        slow = shares >= min(_LEAST_SHARE, np.sort(shares)[1 - n])
        q = means + functions[:, slow] @ parts[slow]
        return cls(model.lag, inside, q, stays.sum(axis=1), stays, -q.T @ matrix @ q)

    def terms(self, first: NDArray, second: NDArray) -> Floats:
        """What is averaged, for pairs of cells: (pairs, 4, n, n)."""
        (inside, inside_t), (q, q_t), (waits, waits_t), (stays, stays_t) = (
            (values[first], values[second]) for values in (self.inside, self.slow, self.waits, self.stays)
        )
        passage = _outer(inside, waits) + _outer(inside_t, waits_t)
        passage += stays + stays_t - (stays_t - stays) * (waits_t - waits)[:, None]
        population = np.broadcast_to((inside + inside_t)[:, :, None], passage.shape)
        flux, overlap = -_outer(q_t - q, q_t - q), _outer(q, q) + _outer(q_t, q_t)
        return np.stack([population, flux, overlap, passage], axis=1) / 2

    def averages(self, model: Model) -> Floats:
        """The averages of `terms` under the model itself: (4, n, n)."""
        weighted, q = model.mean[:, None] * self.inside, self.slow
        populations = np.repeat(weighted.sum(axis=0)[:, None], self.inside.shape[1], axis=1)
        return np.array([populations, self.flux, (q.T * model.mean) @ q, weighted.T @ self.waits])

    def kinetics(self, averages: Floats) -> Kinetics:
        """The transition matrix has the populations as its equilibrium, and the timescales of the model.

        The memberships overlap, so they are first made orthogonal with the least change (Löwdin's way).
        """
        populations, flux, overlap, passages = averages
        root, means = np.sqrt(populations[:, 0]), overlap.sum(axis=1)
        scale = np.outer(root, root)
        whitening = _of_matrix(lambda x: x**-0.5, (overlap - np.outer(means, means)) / scale + scale)
        # A state that empties within one lag would otherwise have no logarithm.
        generator = _of_matrix(lambda x: np.log1p(x.clip(-0.999)), whitening @ (flux / scale) @ whitening)
        rates = (generator / root[:, None] * root / self.lag).clip(0)
        np.fill_diagonal(rates, 0.0)
        np.fill_diagonal(rates, -rates.sum(axis=1))
        transitions = scipy.linalg.expm(self.lag * rates).clip(0)
        return Kinetics(populations[:, 0], transitions, rates, self.lag * passages / populations)


def _outer(a: Floats, b: Floats) -> Floats:
    return a[:, :, None] * b[:, None]


def _of_matrix(function: Callable[[Floats], Floats], symmetric: Floats) -> Floats:
    values, vectors = np.linalg.eigh(symmetric)
    return (vectors * function(values)) @ vectors.T
