"""Small systems for the tests, and plain references to compare with."""

import itertools

import mdtraj as md
import numpy as np

from koopstream.features.combined import bind
from koopstream.molecules.structure import load_structure

RESIDUES = {
    "ALA": ["N", "H", "CA", "CB", "C", "O"],
    "SER": ["N", "H", "CA", "CB", "OG", "C", "O"],
    "LYS": ["N", "H", "CA", "CB", "CG", "CD", "CE", "NZ", "C", "O"],
    "LIG": ["C1", "H1", "N1", "O1"],
}

BOXES = {
    "open": None,
    "rectangular": np.diag([2.6, 3.0, 3.4]),
    "dodecahedron": np.array([[3, 0, 0], [0, 3, 0], [1.5, 1.5, 2.1213]]),
    "octahedron": np.array([[3, 0, 0], [1, 2.8284, 0], [-1, 1.4142, 2.4495]]),
}


def molecule(*chains, frames=6, bonds=True, seed=0):
    """Chains such as "ALA SER", which coil along x, side by side and 0.6 nm apart. There is no box."""
    rng = np.random.default_rng(seed)
    topology, points = md.Topology(), []
    for row, sequence in enumerate(chains):
        chain = topology.add_chain("ABCDEFGH"[row])
        for number, name in enumerate(sequence.split(), 1):
            residue = topology.add_residue(name, chain, number)
            for k, atom in enumerate(RESIDUES[name]):
                topology.add_atom(atom, md.element.get_by_symbol(atom[0]), residue)
                along = number + k / len(RESIDUES[name])
                points.append([0.38 * along, 0.6 * row + 0.15 * np.cos(9 * along), 0.15 * np.sin(9 * along)])
    if bonds:
        topology.create_standard_bonds()
    return md.Trajectory(points + rng.normal(0, 0.02, (frames, len(points), 3)), topology)


def tumbled(trajectory, seed=0):
    """A copy with each frame turned and moved at random."""
    rng = np.random.default_rng(seed)
    turns = np.linalg.qr(rng.normal(size=(len(trajectory), 3, 3)))[0]
    turns *= np.linalg.det(turns)[:, None, None]
    return md.Trajectory(trajectory.xyz @ turns + rng.normal(size=(len(trajectory), 1, 3)), trajectory.top)


def scattered(trajectory, box, seed=0):
    """A copy in `box`, with each atom moved to a random periodic image."""
    if box is None:
        return trajectory
    shifts = np.random.default_rng(seed).integers(-1, 2, trajectory.xyz.shape) @ box
    copy = md.Trajectory(trajectory.xyz + shifts, trajectory.topology)
    copy.unitcell_vectors = np.array([box] * len(copy), np.float32)
    return copy


def featurize(features, trajectory, top=None):
    """The names and the values, with the first frame as the structure unless `top` is given."""
    featurizer = bind(features, load_structure(trajectory if top is None else top))
    return featurizer.names, featurizer(trajectory.xyz[:, featurizer.atoms], trajectory.unitcell_vectors)


def shortest(vectors, box, reach=3):
    """The lengths of the shortest images of (..., 3) vectors, by trying every nearby image."""
    if box is None:
        return np.linalg.norm(vectors, axis=-1)
    near = vectors - np.rint(vectors @ np.linalg.inv(box)) @ box
    images = np.array(list(itertools.product(range(-reach, reach + 1), repeat=3))) @ box
    return np.linalg.norm(near[..., None, :] + images, axis=-1).min(axis=-1)


def cos_sin(angles):
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(angles), -1)


def plumed_table(folder):
    """PLUMED's own columns for the frames of stateA.xtc, by name."""
    path = folder / "stateA.COLVAR"
    names = path.read_text().partition("\n")[0].split()[2:]
    return dict(zip(names, np.loadtxt(path)[::5].T, strict=True))
