"""The reversible fit as a careful user writes it with h5py, mdtraj and deeptime."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import mdtraj
import numpy as np
from deeptime.covariance import Covariance, KoopmanWeightingEstimator
from deeptime.decomposition import TICA
from numpy.typing import NDArray

from .md_data import MdFiles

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


def backbone_torsions(files: MdFiles) -> list[NDArray]:
    structure = mdtraj.load(files.top)
    quartets = np.concatenate([mdtraj.compute_phi(structure)[0], mdtraj.compute_psi(structure)[0]])
    angles = [mdtraj.compute_dihedrals(run, own) for run, own in _runs(files, structure, quartets)]
    return [np.hstack([np.cos(each), np.sin(each)]) for each in angles]


def residue_distances(files: MdFiles) -> list[NDArray]:
    """All distances at once and then each residue's least, which is far faster than `compute_contacts`."""
    structure = mdtraj.load(files.top)
    protein, ligand = (structure.topology.select(f"({each}) and not element H") for each in files.selections)
    residues = np.array([structure.topology.atom(i).residue.index for i in protein])
    starts = np.flatnonzero(np.diff(residues, prepend=-1)) * len(ligand)
    pairs = np.array([(i, j) for i in protein for j in ligand])
    runs = _runs(files, structure, pairs)
    return [np.minimum.reduceat(mdtraj.compute_distances(run, own), starts, axis=1) for run, own in runs]


def distances(files: MdFiles) -> list[NDArray]:
    structure = mdtraj.load(files.top)
    pairs = np.array(list(combinations(structure.topology.select(files.selections[0]), 2)))
    return [mdtraj.compute_distances(run, own) for run, own in _runs(files, structure, pairs)]


def _runs(
    files: MdFiles, structure: mdtraj.Trajectory, indices: NDArray
) -> Iterator[tuple[mdtraj.Trajectory, NDArray]]:
    """Each file with only the atoms in `indices`, and those renumbered. The topology is cut down once."""
    atoms = np.unique(indices)
    topology, own = structure.topology.subset(atoms), np.searchsorted(atoms, indices)
    for path in files.paths:
        with mdtraj.open(str(path)) as file:
            xyz, times, _, box = file.read(atom_indices=atoms)
        run = mdtraj.Trajectory(xyz, topology, times)
        run.unitcell_vectors = box
        yield run, own
