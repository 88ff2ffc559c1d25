"""Simulate a ligand that binds to a model receptor, as input for protein_ligand.py. It takes a few seconds.

    python examples/simulate_binding.py FOLDER      writes complex.pdb and run0.xtc, run1.xtc, ...

The receptor is a cup of beads, one for each residue, in a periodic box. The ligand is one bead, which moves
by small Monte Carlo steps. It binds in the pocket of the cup, and more weakly to a patch on the outside.
Every run starts unbound. The energy is known everywhere, and so are the exact populations.
"""

import argparse
from pathlib import Path

import mdtraj
import numpy as np

BOX_NM, VOXELS = 3.6, 72
STEP_NM, STEPS_PER_FRAME, FRAME_PS = 0.08, 20, 100
CUP_NM, BEAD_NM, SITE_NM = 0.65, 0.33, 0.35
CENTRE = np.full(3, BOX_NM / 2)
# The place of each site, and its depth in kT.
SITES = {"pocket": (CENTRE, 8.5), "patch": (CENTRE - [0, 0, 1.1], 8.0)}


def receptor() -> np.ndarray:
    """The positions of 30 beads on a sphere whose top is open."""
    heights = np.linspace(-0.97, 0.2, 30)
    angles, radii = np.pi * (3 - np.sqrt(5)) * np.arange(30), np.sqrt(1 - heights**2)
    return CENTRE + CUP_NM * np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])


def landscape() -> tuple[np.ndarray, np.ndarray]:
    """The centre of each voxel, and the ligand's energy in it, in kT."""
    points = (np.indices((VOXELS,) * 3).reshape(3, -1).T + 0.5) * BOX_NM / VOXELS

    def bump(centre: np.ndarray, width: float) -> np.ndarray:
        return np.exp(-((np.linalg.norm(points - centre, axis=1) / width) ** 4))

    repulsion = sum(20 * bump(bead, BEAD_NM) for bead in receptor())
    return points, repulsion - sum(depth * bump(site, SITE_NM) for site, depth in SITES.values())


def exact_populations() -> dict[str, float]:
    """The equilibrium probability that the ligand is at each site, and at neither."""
    points, energies = landscape()
    probabilities = np.exp(-energies) / np.exp(-energies).sum()
    bound = {
        name: float(probabilities[np.linalg.norm(points - site, axis=1) < 1.2 * SITE_NM].sum())
        for name, (site, _) in SITES.items()
    }
    return bound | {"unbound": 1 - sum(bound.values())}


def ligand_paths(runs: int, frames: int, random: np.random.Generator) -> np.ndarray:
    """Metropolis walks that start in a corner of the box: (runs, frames, 3)."""
    energies = landscape()[1].reshape((VOXELS,) * 3)

    def energy(positions: np.ndarray) -> np.ndarray:
        return energies[*(positions.T * VOXELS / BOX_NM).astype(int) % VOXELS]

    positions, paths = random.uniform(0, 0.5, (runs, 3)), np.empty((runs, frames, 3))
    for frame in range(frames):
        paths[:, frame] = positions
        for _ in range(STEPS_PER_FRAME):
            trials = (positions + random.normal(0, STEP_NM, (runs, 3))) % BOX_NM
            accepted = energy(trials) - energy(positions) < random.exponential(size=runs)
            positions[accepted] = trials[accepted]
    return paths


def write(folder: Path, runs: int = 200, frames: int = 1000, seed: int = 0) -> None:
    beads, topology, random = receptor(), mdtraj.Topology(), np.random.default_rng(seed)
    for name, atom, count in ("ALA", "CA", len(beads)), ("LIG", "C1", 1):
        chain = topology.add_chain()
        for _ in range(count):
            residue = topology.add_residue(name, chain, topology.n_residues + 1)
            topology.add_atom(atom, mdtraj.element.carbon, residue)
    folder.mkdir(parents=True, exist_ok=True)
    times, box = FRAME_PS * np.arange(frames), (np.full((frames, 3), BOX_NM), np.full((frames, 3), 90))
    for run, path in enumerate(ligand_paths(runs, frames, random)):
        shaken = beads + random.normal(0, 0.02, (frames, *beads.shape))
        trajectory = mdtraj.Trajectory(np.concatenate([shaken, path[:, None]], axis=1), topology, times, *box)
        trajectory.save_xtc(str(folder / f"run{run}.xtc"))
    trajectory[0].save_pdb(str(folder / "complex.pdb"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    write(parser.parse_args().folder)
    print("Exact populations:", ", ".join(f"{name} {p:.3f}" for name, p in exact_populations().items()))
