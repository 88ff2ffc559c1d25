"""The work as a careful user writes it with h5py, pandas, mdtraj and deeptime.

`python -m benchmarks.peer LAG TOP XTC...` is that user's whole script for a fit of backbone torsions.
"""

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import mdtraj
import numpy as np
from deeptime.covariance import Covariance, KoopmanWeightingEstimator
from deeptime.decomposition import TICA
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

CORES = len(os.sched_getaffinity(0))
EPSILON = 1e-10


def fit(trajectories: Sequence[Any], lag: int, chunk: int) -> NDArray:
    """The eigenvalues, from arrays or h5py datasets that are read `chunk` pairs at a time."""
    weighting = KoopmanWeightingEstimator(lag, epsilon=EPSILON)
    for pair in _chunks(trajectories, lag, chunk):
        weighting.partial_fit(pair)
    weights = weighting.fetch_model()
    covariance = Covariance(
        lag, compute_c0t=True, remove_data_mean=True, reversible=True, bessels_correction=False
    )
    for pair in _chunks(trajectories, lag, chunk):
        covariance.partial_fit(pair, weights=weights.weights(pair[0]))
    return (
        TICA(lag, epsilon=EPSILON, scaling=None).fit(covariance.fetch_model()).fetch_model().singular_values
    )


def _chunks(trajectories: Sequence[Any], lag: int, chunk: int) -> Iterator[tuple[NDArray, NDArray]]:
    """(X, Y) in float64. Short trajectories are stacked, since each call of deeptime has its overhead."""
    pieces: list[NDArray] = []
    n_pairs = 0
    for trajectory in trajectories:
        for start in range(0, len(trajectory) - lag, chunk):
            pieces.append(trajectory[start : start + chunk + lag].astype(np.float64))
            n_pairs += len(pieces[-1]) - lag
            if 2 * n_pairs >= chunk:
                yield _stacked(pieces, lag)
                pieces, n_pairs = [], 0
    if pieces:
        yield _stacked(pieces, lag)


def _stacked(pieces: list[NDArray], lag: int) -> tuple[NDArray, NDArray]:
    if len(pieces) == 1:
        return pieces[0][:-lag], pieces[0][lag:]
    return np.concatenate([piece[:-lag] for piece in pieces]), np.concatenate(
        [piece[lag:] for piece in pieces]
    )


def states(trajectories: list[NDArray], lag: int, n_cells: int, n_states: int, n_samples: int) -> float:
    """TICA, k-means, a Bayesian Markov model and PCCA+, with intervals. Returns the slowest timescale."""
    from deeptime.clustering import KMeans
    from deeptime.markov import TransitionCountEstimator
    from deeptime.markov.msm import BayesianMSM

    tica = TICA(lag, epsilon=EPSILON, var_cutoff=0.95).fit_fetch(trajectories)
    slow = [tica.transform(each) for each in trajectories]
    cells = KMeans(n_cells, max_iter=50, fixed_seed=1, n_jobs=CORES).fit_fetch(np.concatenate(slow)[::10])
    labels = [cells.transform(each, n_jobs=CORES) for each in slow]
    counts = TransitionCountEstimator(lag, "effective").fit(labels, n_jobs=CORES).fetch_model()
    posterior = BayesianMSM(n_samples).fit_fetch(counts.submodel_largest())
    pcca = posterior.prior.pcca(n_states)
    sets = [each for each in pcca.sets if len(each)]
    draws = [
        [
            *sample.timescales(n_states),
            *(sample.stationary_distribution @ pcca.memberships),
            *(sample.mfpt(a, b) for a in sets for b in sets if a is not b),
        ]
        for sample in posterior.samples
    ]
    np.percentile(draws, [2.5, 97.5], axis=0)
    return posterior.prior.timescales(1)[0]


def read_colvar(path: Path) -> NDArray:
    import pandas

    return pandas.read_csv(path, sep=r"\s+", skiprows=1, header=None).to_numpy()[:, 1:]


def backbone_torsions(paths: list[Path], top: Path) -> list[NDArray]:
    structure = mdtraj.load(top)
    quartets = np.concatenate([mdtraj.compute_phi(structure)[0], mdtraj.compute_psi(structure)[0]])
    angles = _measured(paths, structure, quartets, mdtraj.compute_dihedrals)
    return [np.hstack([np.cos(each), np.sin(each)]) for each in angles]


def residue_distances(paths: list[Path], top: Path, *selections: str) -> list[NDArray]:
    """All distances at once and then each residue's least, which is far faster than `compute_contacts`."""
    structure = mdtraj.load(top)
    protein, ligand = (structure.topology.select(f"({each}) and not element H") for each in selections)
    residues = np.array([structure.topology.atom(i).residue.index for i in protein])
    starts = np.flatnonzero(np.diff(residues, prepend=-1)) * len(ligand)

    def closest(run: mdtraj.Trajectory, pairs: NDArray) -> NDArray:
        return np.minimum.reduceat(mdtraj.compute_distances(run, pairs), starts, axis=1)

    return _measured(paths, structure, np.array([(i, j) for i in protein for j in ligand]), closest)


def distances(paths: list[Path], top: Path, selection: str) -> list[NDArray]:
    structure = mdtraj.load(top)
    pairs = np.array(list(combinations(structure.topology.select(selection), 2)))
    return _measured(paths, structure, pairs, mdtraj.compute_distances)


def _measured(
    paths: list[Path], structure: mdtraj.Trajectory, indices: NDArray, measure: Callable[..., NDArray]
) -> list[NDArray]:
    """`measure` of each file, on all cores. Only the atoms in `indices` are loaded."""
    global _measure_file  # Forked processes inherit it, and the imports too.
    atoms = np.unique(indices)
    topology, own = structure.topology.subset(atoms), np.searchsorted(atoms, indices)

    def _measure_file(path: Path) -> NDArray:
        with mdtraj.open(str(path)) as file:
            xyz, times, _, box = file.read(atom_indices=atoms)
        run = mdtraj.Trajectory(xyz, topology, times)
        run.unitcell_vectors = box
        return measure(run, own)

    with threadpool_limits(1), multiprocessing.get_context("fork").Pool(CORES) as pool:
        return pool.map(_measure_file, paths, chunksize=1)


if __name__ == "__main__":
    lag, top, *paths = sys.argv[1:]
    print(fit(backbone_torsions([*map(Path, paths)], Path(top)), int(lag), 5000)[:10])
