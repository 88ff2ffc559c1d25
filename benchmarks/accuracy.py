"""How near the estimates come to known answers: `python -m benchmarks.accuracy [STUDY]`.

The seeds were fixed before the first run, and none of them was used to develop the methods.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

import koopstream as ks
from koopstream.systems import Diffusion, double_well, triple_well

from . import intervals, markov

FIRST_SEED = 70_000
TRIALS = 100
Choice = bool | Literal["auto", "learned"]
CHOICES: dict[str, Choice] = {"paper": False, "robust": True, "auto": "auto", "learned": "learned"}

SWARM = Path(__file__).resolve().parents[1] / "examples" / "swarm"
ALANINE = SWARM.parents[2] / "shared" / "data" / "alanine-long"
# From the long reference run in the swarm's README.
SWARM_LAG, SWARM_TIMESCALE, SWARM_HELIX = 5, 64.0, 0.50


class Experiment(NamedTuple):
    """Some data, and the answers that it should give.

    Attributes:
        features: (runs, frames, features).
        inputs: What cells are learned from: the positions of a diffusion, or else the features.
        wells: The indicator of each well: (runs, frames, wells).
        timescale: The slowest, in frames.
    """

    features: np.ndarray
    inputs: np.ndarray
    wells: np.ndarray
    lag: int
    timescale: float
    populations: np.ndarray


def diffusion(system: Diffusion, runs: int, steps: int, lag: int) -> Callable[[int], Experiment]:
    """Swarms of one size, each with 100 random Gaussians of its own."""

    def experiment(seed: int) -> Experiment:
        positions = system.simulate(runs, steps, seed=seed)
        features = ks.basis.gaussians(100, seed=seed)(system.points)[system.state(positions)]
        wells = np.eye(len(system.populations))[system.well(positions)]
        return Experiment(
            features, positions, wells, lag, system.timescales[0] / system.dt, system.populations
        )

    return experiment


def peptide(runs: int, frames: int) -> Callable[[int], Experiment]:
    """Random subsets of the MD swarm, with the 45 distances between heavy atoms."""

    def experiment(seed: int) -> Experiment:
        distances, helical = _peptide_swarm()
        chosen = np.random.default_rng(seed).choice(len(distances), runs, replace=False)
        features, wells = distances[chosen, :frames], helical[chosen, :frames]
        return Experiment(features, features, wells, SWARM_LAG, SWARM_TIMESCALE, np.array([SWARM_HELIX]))

    return experiment


@cache
def _peptide_swarm() -> tuple[np.ndarray, np.ndarray]:
    def read(features: object) -> tuple[np.ndarray, tuple[str, ...]]:
        data = ks.source(SWARM / "*.xtc", top=SWARM / "peptide.pdb", features=features)
        return np.array([data.read(i, 0, n) for i, n in enumerate(data.lengths)]), tuple(data.feature_names)

    distances, _ = read(ks.features.distances("not element H"))
    torsions, names = read(ks.features.backbone_torsions())
    cos, sin = (torsions[..., [part in name and "psi" in name for name in names]] for part in ("cos", "sin"))
    psi = np.arctan2(sin, cos)
    return distances, ((psi > -2) & (psi < 0.9)).astype(float)


def errors(experiment: Experiment, robust: Choice) -> tuple[float, float, bool]:
    """The relative error of the timescale, the largest error of a population, and if weights are robust."""
    data = ks.source(experiment.features)
    try:
        if robust == "learned":
            data, robust = (
                ks.source(experiment.inputs, basis=ks.learn_basis(experiment.inputs, experiment.lag)),
                False,
            )
        model = ks.fit(data, experiment.lag, robust=robust, dim=1, workers=1)
    except ks.EstimationError:
        return np.inf, np.inf, False
    assert model.weights is not None
    starts = np.s_[:, : -experiment.lag]
    weights = np.array(ks.weigh(model.weights, data, workers=1))[starts]
    populations = np.tensordot(weights, experiment.wells[starts]) / weights.sum()
    return (
        abs(model.timescales[0] / experiment.timescale - 1),
        np.abs(populations - experiment.populations).max(),
        model.weights.robust,
    )


def robust_table(seeds: range) -> None:
    one, two = double_well(), triple_well()
    swarms = {
        "2-D, 1,000 × 6": diffusion(two, 1000, 6, lag=1),
        "2-D, 300 × 10": diffusion(two, 300, 10, lag=1),
        "2-D, 4,000 × 6": diffusion(two, 4000, 6, lag=1),
        "1-D, 100 × 50": diffusion(one, 100, 50, lag=10),
        "1-D, 30 × 100": diffusion(one, 30, 100, lag=10),
        "MD, 50 × 80": peptide(50, 80),
        "MD, 20 × 80": peptide(20, 80),
        "MD, 60 × 30": peptide(60, 30),
        "1-D, 500 × 100 (full)": diffusion(one, 500, 100, lag=10),
        "2-D, 8,000 × 25 (full)": diffusion(two, 8000, 25, lag=1),
    }
    print("| swarm | weights | switched | valid | within 25% | timescale error | population error |")
    print("| --- " * 7 + "|")
    for name, swarm in swarms.items():
        experiments = map(swarm, seeds)
        results = np.array([[errors(each, robust) for robust in CHOICES.values()] for each in experiments])
        for choice, (timescale, population, robust) in zip(CHOICES, results.transpose(1, 2, 0), strict=True):
            switched = f"{robust.mean():.0%}" if choice == "auto" else ""
            print(
                f"| {name if choice == 'paper' else ''} | {choice} | {switched} "
                f"| {np.isfinite(timescale).mean():.0%} | {np.mean(timescale <= 0.25):.0%} "
                f"| {np.median(timescale):.1%} | {np.median(population):.3f} |",
                flush=True,
            )


def coverage(seeds: range) -> None:
    """How often the 95% intervals of the paper's 1-D experiment hold the exact values."""
    swarm = diffusion(double_well(), 500, 100, lag=10)
    timescales = populations = left_out = 0
    trials = len(seeds)
    for seed in seeds:
        features, _, wells, lag, timescale, exact = swarm(seed)
        result = ks.bootstrap(features, lag, seed=seed, observable=wells, dim=1, workers=1)
        low, high = result.interval()[:, 0]
        timescales += low <= timescale <= high
        low, high = result.expectation_interval()[:, 0]
        populations += low <= exact[0] <= high
        left_out += int(np.sum(result.failed | result.rejected))
    print(f"Of {trials} intervals at 95%, {timescales} hold the timescale and {populations} the population.")
    print(f"{left_out} of {100 * trials:,} replicates failed or were rejected.")


def main() -> None:
    studies: dict[str, Callable[[range, Path | None], None]] = {
        "long": lambda seeds, folder: markov.long_runs(seeds[: len(seeds) // 4 + 2], folder),
        "swarms": markov.swarms,
        "states": markov.states,
        "cells": markov.many_cells,
        "robust": lambda seeds, folder: robust_table(seeds),
        "coverage": lambda seeds, folder: coverage(seeds),
        "intervals": intervals.first_order,
        "analyze": intervals.studies,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", choices=studies, help="all by default")
    parser.add_argument("--trials", type=int, default=TRIALS, help="experiments for most figures")
    parser.add_argument("--seed", type=int, default=FIRST_SEED, help="that of the first experiment")
    parser.add_argument("--alanine", type=Path, default=ALANINE, help="a folder of run*.xtc and peptide.pdb")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ks.KoopstreamWarning)  # Scarce data is the point of the study.
    warnings.filterwarnings("ignore", module="deeptime")  # Its k-means stops at the limit that it is given.
    seeds = range(arguments.seed, arguments.seed + arguments.trials)
    if not (found := arguments.alanine.is_dir()):
        print("The rows for alanine dipeptide are left out. Give its folder with --alanine.")
    for name in [arguments.study] if arguments.study else studies:
        studies[name](seeds, arguments.alanine if found else None)
        print()


if __name__ == "__main__":
    main()
