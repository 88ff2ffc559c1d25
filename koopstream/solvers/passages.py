"""Populations, rates and passage times of sets of cells, each written with equilibrium averages over pairs.

Each average is stationary in the functions that it is made from, as an eigenvalue is in its eigenfunction.
So one expression gives the estimate and, through `uncertainty`, its error.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from ..runtime.arrays import Floats, Integers
from .model import Model
from .pcca import laplacian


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
        committors: The probability that the next core to be reached is that of a state: (cells, n).
        waits: The mean number of lags until a state is reached: (cells, n).
        stays: Entry (c, a, b) is the mean number of lags spent in state a until b is reached: (cells, n, n).
    """

    lag: int
    inside: Floats
    committors: Floats
    waits: Floats
    stays: Floats

    @classmethod
    def of(cls, model: Model, states: Integers, cores: Integers) -> Self:
        numbers, kept = np.arange(states.max() + 1), model.mean > 0
        inside, matrix = (states[:, None] == numbers) * 1.0, laplacian(model)

        def solved(free: NDArray[np.bool_], sources: Floats) -> Floats:
            """The functions that vanish outside the free cells, and there have these Laplacians."""
            values = np.zeros_like(sources)
            values[free] = np.linalg.solve(matrix[np.ix_(free, free)], sources[free])
            return values

        committors = (cores[:, None] == numbers) * 1.0
        committors -= solved(kept & (cores < 0), matrix @ committors)
        stays = np.stack(
            [solved(kept & (states != b), model.mean[:, None] * inside) for b in numbers], axis=2
        )
        return cls(model.lag, inside, committors, stays.sum(axis=1), stays)

    def terms(self, first: NDArray, second: NDArray) -> Floats:
        """What is averaged, for pairs of cells: (pairs, 3, n, n)."""
        (inside, inside_t), (waits, waits_t), (stays, stays_t) = (
            (values[first], values[second]) for values in (self.inside, self.waits, self.stays)
        )
        step = self.committors[second] - self.committors[first]
        passage = inside[:, :, None] * waits[:, None] + inside_t[:, :, None] * waits_t[:, None]
        passage += stays + stays_t - (stays_t - stays) * (waits_t - waits)[:, None]
        population = np.broadcast_to((inside + inside_t)[:, :, None], passage.shape)
        return np.stack([population, -step[:, :, None] * step[:, None], passage], axis=1) / 2

    def averages(self, model: Model) -> Floats:
        """The averages of `terms` under the model itself: (3, n, n)."""
        weighted = model.mean[:, None] * self.inside
        populations = np.repeat(weighted.sum(axis=0)[:, None], self.inside.shape[1], axis=1)
        flux = -self.committors.T @ laplacian(model) @ self.committors
        return np.array([populations, flux, weighted.T @ self.waits])

    def kinetics(self, averages: Floats) -> Kinetics:
        populations, flux, passages = averages
        change = flux / populations
        # A state that empties within one lag would otherwise get a negative probability of staying.
        change /= max(1.0, np.abs(scipy.linalg.eigvals(change)).max() / 0.999)
        root = np.sqrt(populations[:, 0])
        values, vectors = np.linalg.eigh(root[:, None] * change / root)
        rates = ((vectors * np.log1p(values)) @ vectors.T / root[:, None] * root / self.lag).clip(0)
        np.fill_diagonal(rates, 0.0)
        np.fill_diagonal(rates, -rates.sum(axis=1))
        transitions = (np.eye(len(root)) + change).clip(0)
        return Kinetics(populations[:, 0], transitions, rates, self.lag * passages / populations)
