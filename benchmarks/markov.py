"""The learned basis with its defaults, beside deeptime's usual pipeline: TICA, k-means, MSM and PCCA+."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from deeptime.clustering import KMeans
from deeptime.decomposition import TICA
from deeptime.markov import TransitionCountEstimator
from deeptime.markov.msm import MaximumLikelihoodMSM

import koopstream as ks

LAG = 5
PEER_CELLS, PEER_DIM, PEER_SAMPLE = 100, 10, 30_000
TORSIONS = ks.systems.four_torsions()


class Fitted(NamedTuple):
    """What either side has made of some runs.

    Attributes:
        labels: Gives the cell of each frame of other runs.
        weights: That of each frame at equilibrium, in the shape (runs, frames).
    """

    timescales: np.ndarray
    labels: Callable[[np.ndarray], np.ndarray]
    weights: np.ndarray
    model: Any


def ours(runs: np.ndarray) -> Fitted:
    basis = ks.learn_basis(runs, LAG)
    model = ks.fit(ks.source(runs, basis=basis), LAG)
    assert model.weights is not None
    weights = np.array(ks.weigh(model.weights, runs))
    weights[:, -LAG:] = 0  # These frames start no pair.
    return Fitted(
        model.timescales, lambda other: np.array([basis.labels(run)[:, 0] for run in other]), weights, model
    )


def peer(runs: np.ndarray) -> Fitted:
    tica = TICA(LAG, dim=min(PEER_DIM, runs.shape[2]), scaling="kinetic_map").fit(list(runs)).fetch_model()
    points = tica.transform(runs.reshape(-1, runs.shape[2]))
    sample = np.ascontiguousarray(points[:: max(1, len(points) // PEER_SAMPLE)])
    cells = KMeans(PEER_CELLS, max_iter=50, fixed_seed=1, n_jobs=1).fit(sample).fetch_model()

    def labels(other: np.ndarray) -> np.ndarray:
        return cells.transform(tica.transform(other.reshape(-1, other.shape[2]))).reshape(other.shape[:2])

    own = list(labels(runs))
    counts = TransitionCountEstimator(LAG, "sliding").fit(own).fetch_model().submodel_largest()
    model = MaximumLikelihoodMSM(reversible=True).fit(counts).fetch_model()
    return Fitted(model.timescales(), labels, np.array(model.compute_trajectory_weights(own)), model)


SIDES = {"koopstream": ours, "deeptime": peer}


def behind_noise(runs: np.ndarray, seed: int) -> np.ndarray:
    """300 nonlinear functions of the torsions' features, always the same ones, each with noise of its own."""
    fixed = np.random.default_rng(0)
    values = np.tanh(runs @ fixed.normal(size=(runs.shape[2], 300)) + fixed.normal(size=300))
    return values + 0.3 * np.random.default_rng(seed).normal(size=values.shape)


@cache
def alanine(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """The backbone torsions of the long runs, and whether ψ lies in the helical basin or outside it."""
    data = ks.source(folder, top=folder / "peptide.pdb", features="backbone-torsions")
    runs = np.array([data.read(i, 0, min(data.lengths)) for i in range(len(data))], np.float64)
    names = data.feature_names
    cos, sin = (runs[..., [part in name and "psi" in name for name in names]] for part in ("cos", "sin"))
    psi = np.arctan2(sin, cos)
    helical = (psi > -2) & (psi < 0.9)
    return runs, np.concatenate([helical, ~helical], axis=2)


def held_out_score(fitted: Fitted, training: np.ndarray, test: np.ndarray, dim: int) -> float:
    """VAMP-2 of the `dim` slowest functions of a side's cells."""
    labels = [fitted.labels(runs)[..., None] for runs in (training, test)]
    basis = ks.basis.indicators(int(max(each.max() for each in labels)) + 1)
    seen, unseen = (ks.accumulate(ks.source(each, basis=basis), LAG) for each in labels)
    return ks.score(ks.vamp(seen), unseen, dim=dim)


def long_runs(seeds: range, folder: Path | None) -> None:
    """Timescales are medians over the data sets. Alanine is split into halves at random, and has the
    timescales of all its runs."""

    def torsions(noisy: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for seed in seeds:
            both = TORSIONS.simulate(50, 4999, seed=seed)
            yield np.split(behind_noise(both, seed) if noisy else both, 2)  # type: ignore[misc]

    cases = {"four torsions": (torsions(False), 4), "behind 300 features": (torsions(True), 4)}
    if folder:
        shuffled = (np.random.default_rng(seed).permutation(alanine(folder)[0]) for seed in seeds)
        cases["alanine"] = (np.split(runs, 2) for runs in shuffled), 2  # type: ignore[assignment]
    print("| long runs | side | slowest timescales, in frames | mean score | median | the higher one |")
    print("| --- " * 6 + "|")
    print(f"| four torsions | exact | {', '.join(f'{each:.1f}' for each in TORSIONS.timescales)} | | | |")
    for name, (splits, dim) in cases.items():
        rows = []
        for training, test in splits:
            fits = [side(training) for side in SIDES.values()]
            rows.append(
                [[*each.timescales[:dim], held_out_score(each, training, test, dim)] for each in fits]
            )
        scores = np.array(rows)[..., -1].T
        for (side, fit), own, (*times, median) in zip(
            SIDES.items(), scores, np.median(rows, axis=0), strict=True
        ):
            times = fit(alanine(folder)[0]).timescales[:dim] if name == "alanine" else times  # type: ignore
            print(
                f"| {name} | {side} | {', '.join(f'{each:.1f}' for each in times)} | {own.mean():.4f} "
                f"| {median:.4f} | in {np.sum(own == scores.max(axis=0))} of {len(own)} |"
            )
        lead = scores[0] - scores[1]
        error = lead.std(ddof=1) / np.sqrt(len(lead))
        print(f"| {name} | difference | | {lead.mean():+.4f} ± {error:.4f} | | |", flush=True)


Swarm = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Its features, the indicators of its wells, and their true populations."""


def torsion_swarm(runs: int, frames: int, noisy: bool = False) -> Callable[[int], Swarm]:
    def swarm(seed: int) -> Swarm:
        features = TORSIONS.simulate(runs, frames - 1, seed=seed, start="wells")
        return (
            behind_noise(features, seed) if noisy else features,
            TORSIONS.wells(features),
            TORSIONS.populations,
        )

    return swarm


def alanine_swarm(folder: Path, runs: int, frames: int) -> Callable[[int], Swarm]:
    """Pieces of the long runs that do not overlap, of which 90% start in the helical basin."""

    def swarm(seed: int) -> Swarm:
        features, wells = alanine(folder)
        usable = features.shape[1] // frames * frames
        pieces, inside = (each[:, :usable].reshape(-1, frames, each.shape[2]) for each in (features, wells))
        random = np.random.default_rng(seed)
        shares = zip(inside[:, 0].T, (runs * 9 // 10, runs // 10), strict=True)
        chosen = np.concatenate(
            [random.choice(np.flatnonzero(start), n, replace=False) for start, n in shares]
        )
        return pieces[chosen], inside[chosen], wells.mean(axis=(0, 1))

    return swarm


def worst_well(side: Callable[[np.ndarray], Fitted], swarm: Swarm) -> float:
    """The largest error of a well's free energy in kT, or NaN without a valid model."""
    features, wells, exact = swarm
    try:
        fitted = side(features)
    except (ks.EstimationError, ValueError):
        return np.nan
    populations = np.tensordot(fitted.weights, wells) / fitted.weights.sum()
    with np.errstate(divide="ignore"):
        return (
            float(np.abs(np.log(populations / exact)).max()) if np.isfinite(fitted.timescales[0]) else np.nan
        )


def swarms(seeds: range, folder: Path | None) -> None:
    cases = {
        "torsions, 500 × 40": (torsion_swarm(500, 40), seeds),
        "torsions, 100 × 100": (torsion_swarm(100, 100), seeds),
        "behind 300 features, 500 × 40": (torsion_swarm(500, 40, noisy=True), seeds[: len(seeds) // 4 + 1]),
    }
    if folder:
        cases["alanine, 500 × 40"] = alanine_swarm(folder, 500, 40), seeds
        cases["alanine, 100 × 100"] = alanine_swarm(folder, 100, 100), seeds
    print("| swarm | side | valid | worst well, median | lost a well |\n" + "| --- " * 5 + "|")
    for name, (swarm, own) in cases.items():
        errors = np.array([[worst_well(side, each) for side in SIDES.values()] for each in map(swarm, own)])
        for side, column in zip(SIDES, errors.T, strict=True):
            valid = f"{np.sum(~np.isnan(column))} of {len(own)}"
            print(
                f"| {name} | {side} | {valid} | {np.nanmedian(column):.2f} kT | {np.isinf(column).sum()} |",
                flush=True,
            )


def many_cells(seeds: range, folder: Path | None) -> None:
    """A whole command: it learns the cells from a store, and fits them. Its loops are compiled beforehand."""
    script = (
        "import re, sys; from koopstream.cli import main; main(sys.argv[1:]); "
        r"print(re.search(r'VmHWM:\s*(\d+)', open('/proc/self/status').read())[1])"
    )
    with tempfile.TemporaryDirectory() as scratch:
        ks.fit(TORSIONS.simulate(2, 1000, seed=0).astype(np.float32), LAG, method="symmetrized")
        ks.featurize(
            TORSIONS.simulate(2000, 4999, seed=seeds[0]).astype(np.float32), store := f"{scratch}/store.h5"
        )
        command = [sys.executable, "-c", script, "fit", store, "--lag", str(LAG), "--basis", "learned:2000"]
        start = time.perf_counter()
        peak = int(subprocess.run(command, capture_output=True, check=True).stdout.split()[-1]) * 1024
    print(f"2,000 cells on 10,000,000 frames: {time.perf_counter() - start:.0f} s and {peak / 1e6:.0f} MB")


def states(seeds: range, folder: Path | None) -> None:
    """The peer's states are the crisp sets of its PCCA+, matched to ours by the frames that they share."""
    cases = {
        "double well": (ks.systems.double_well().simulate(25, 4999, seed=seeds[0]), 2),
        "triple well": (ks.systems.triple_well().simulate(25, 4999, seed=seeds[0]), 2),
        "triple well, 3 states": (ks.systems.triple_well().simulate(25, 4999, seed=seeds[0]), 3),
        "four torsions": (TORSIONS.simulate(25, 4999, seed=seeds[0]), 5),
    }
    if folder:
        cases["alanine"] = alanine(folder)[0], 2
    print(
        "| states | side | populations | passage times to and from the first state, in frames |\n"
        + "| --- " * 4
        + "|"
    )
    for name, (runs, n) in cases.items():
        found, theirs = ks.find_states(ours(runs).model, runs, n), peer(runs)
        msm, assigned = theirs.model, np.array(ks.assign(found, runs))
        cells = np.array(
            msm.count_model.transform_discrete_trajectories_to_submodel(list(theirs.labels(runs)))
        )
        sets = msm.pcca(n).assignments
        matched = [
            np.flatnonzero(sets == np.bincount(sets[cells[(assigned == i) & (cells >= 0)]]).argmax())
            for i in range(n)
        ]
        if len({tuple(each) for each in matched}) < n:
            print(f"| {name} | deeptime | misses a state, which then repeats another below | |")
        rows = {
            "koopstream": (found.populations, found.mfpt[1:, 0], found.mfpt[0, 1:]),
            "deeptime": (
                [msm.stationary_distribution[each].sum() for each in matched],
                [msm.mfpt(each, matched[0]) for each in matched[1:]],
                [msm.mfpt(matched[0], each) for each in matched[1:]],
            ),
        }
        for side, values in rows.items():
            populations, back, forth = (", ".join(f"{value:.4g}" for value in each) for each in values)
            print(f"| {name} | {side} | {populations} | {back}; {forth} |", flush=True)
