"""One repeat of each study: simulate swarms of short runs, and estimate from them."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import koopstream as ks

METHODS = ("symmetrized", "nonreversible", "reversible")
ESTIMATORS = ("counted", "reweighted")

# The repeats run side by side, so each keeps to one core.
ONE_CORE = ks.PassOptions(workers=1, progress=False)


@dataclass(frozen=True, kw_only=True)
class Study:
    """The settings of a study. Lags and lengths count frames.

    Attributes:
        runs: The number of runs in the main swarm, each of `steps` steps.
        lag: That of the table. It is one of `lags`, at which the main swarm gives timescales.
        lengths: The steps per run of swarms with as much data as the main one. They include `steps`.
        weights_lag: At which each of those swarms is reweighted.
        directions_lag: At which each gives slow directions, if the system has several.
    """

    name: str
    system: ks.systems.Diffusion
    runs: int
    steps: int
    lag: int
    lags: tuple[int, ...]
    lengths: tuple[int, ...]
    weights_lag: int
    directions_lag: int | None = None

    @property
    def main(self) -> int:
        """The place of the main swarm in `lengths`."""
        return self.lengths.index(self.steps)

    def swarm(self, steps: int, seed: int) -> np.ndarray:
        return self.system.simulate(self.runs * self.steps // steps, steps, seed=seed)

    def populations(self, distributions: np.ndarray) -> np.ndarray:
        """Sum the states of each well: (..., states) → (..., wells)."""
        wells = self.system.well(self.system.points)
        return distributions @ np.eye(wells.max() + 1)[wells]


DOUBLE_WELL = Study(
    name="1-D",
    system=ks.systems.double_well(),
    runs=500,
    steps=100,
    lag=10,
    lags=(1, 2, 3, 5, 10, 15, 20),
    lengths=(25, 50, 100, 250, 500, 1000, 2500),
    weights_lag=5,
)
TRIPLE_WELL = Study(
    name="2-D",
    system=ks.systems.triple_well(),
    runs=8000,
    steps=25,
    lag=1,
    lags=(1, 2, 4, 6),
    lengths=(10, 25, 50, 100, 250),
    weights_lag=1,
    directions_lag=2,
)


class Results(NamedTuple):
    """What one repeat gives. `stack` puts an axis of repeats in front of each array.

    Attributes:
        timescales: The two slowest of the main swarm, in time units: (lags, METHODS, 2).
        populations: Of the main swarm, at the lag of the table: (ESTIMATORS, wells).
        distributions: (lengths, ESTIMATORS, states).
        directions: Unit vectors, slowest first: (lengths, METHODS, directions, coordinates).
        doubts: The number of warnings that koopstream gave.
    """

    timescales: np.ndarray
    populations: np.ndarray
    distributions: np.ndarray
    directions: np.ndarray
    doubts: np.ndarray


def stack(repeats: list[Results]) -> Results:
    return Results(*map(np.array, zip(*repeats, strict=True)))


def repeat(study: Study, seed: int) -> Results:
    """Everything that the panels of a study need, from new runs and a new random basis."""
    with threadpool_limits(1), warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", ks.KoopstreamWarning)
        timescales, populations = main_swarm(study, seed)
        distributions, directions = [], []
        for steps in study.lengths:
            positions = study.swarm(steps, seed)
            data = _expanded(positions, seed)
            weights = ks.reweight(ks.accumulate(data, study.weights_lag, **ONE_CORE))
            distributions.append(_distributions(study, positions, data, weights))
            if study.directions_lag:
                directions.append(_directions(positions, study.directions_lag))
    return Results(*map(np.array, (timescales, populations, distributions, directions, len(doubts))))


def three_models(data: ks.Source, lag: int) -> list[ks.Model]:
    """One model for each of `METHODS`, as the paper defines them. They share the first pass."""
    first = ks.accumulate(data, lag, **ONE_CORE)
    second = ks.accumulate(data, lag, weights=ks.reweight(first), symmetric=True, **ONE_CORE)
    return [ks.solve(first), ks.solve(first, reversible=False), ks.solve(second)]


def main_swarm(study: Study, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The `timescales` and `populations` of `Results`."""
    positions = study.swarm(study.steps, seed)
    data = _expanded(positions, seed)
    models = {lag: three_models(data, lag) for lag in study.lags}
    timescales = np.array([[model.timescales[:2] for model in row] for row in models.values()])
    distributions = _distributions(study, positions, data, models[study.lag][-1].weights)
    return timescales * study.system.dt, study.populations(distributions)


def _expanded(positions: np.ndarray, seed: int) -> ks.Source:
    """The positions in 100 random Gaussians. These fit in memory, so no pass has to evaluate them again."""
    values = ks.basis.gaussians(100, seed=seed)(np.concatenate(positions))
    return ks.source(values.reshape(*positions.shape[:2], -1))


def _distributions(
    study: Study, positions: np.ndarray, data: ks.Source, weights: ks.Weights | None
) -> np.ndarray:
    """The probability of each state, for each of `ESTIMATORS`."""
    counted = np.bincount(study.system.state(positions).ravel(), minlength=len(study.system.points))
    reweighted = ks.histogram(weights, data, positions, bins=study.system.edges, **ONE_CORE)
    return np.array([counted / counted.sum(), reweighted.probabilities.ravel()])


def _directions(positions: np.ndarray, lag: int) -> np.ndarray:
    """The gradients of the slow coordinates, with the positions themselves as the basis."""
    steps = np.eye(positions.shape[-1])
    # Unlike the eigenvectors, the coordinates are real even for a complex pair.
    gradients = np.array(
        [each.transform(each.mean + steps).T for each in three_models(ks.source(positions), lag)]
    )
    return gradients / np.linalg.norm(gradients, axis=-1, keepdims=True)


def angle_errors(study: Study, directions: np.ndarray) -> np.ndarray:
    """The angle between each direction and the exact one, from 0 to 90 degrees."""
    exact = study.system.tica_directions(study.directions_lag or study.lag).T
    return np.degrees(np.arccos(np.abs((directions * exact).sum(axis=-1)).clip(max=1)))
