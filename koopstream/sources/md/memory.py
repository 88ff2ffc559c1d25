"""Positions in memory, as an `mdtraj.Trajectory` holds them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..io.files import OpenFiles
from .reader import Coordinates, Indices, Reader, ScannedFile, TimeStamps, box_vectors

if TYPE_CHECKING:
    import mdtraj


@dataclass(frozen=True, kw_only=True, eq=False)
class ArrayReader(Reader):
    PER_FRAME = ("xyz", "lengths", "angles")

    xyz: NDArray
    lengths: NDArray | None
    angles: NDArray | None

    def atoms_touched(self, atoms: Indices) -> int:
        return len(atoms)

    def read(self, frames: Indices, atoms: Indices, files: OpenFiles) -> Coordinates:
        rows = frames - self.held_from
        if rows[-1] - rows[0] < len(rows):
            xyz = self.xyz[rows[0] : rows[-1] + 1].take(atoms, axis=1)
        else:
            xyz = self.xyz[np.ix_(rows, atoms)]
        if self.lengths is None or self.angles is None:
            return Coordinates(xyz, None)
        return Coordinates(xyz, box_vectors(self.lengths[rows], self.angles[rows]))


def scan_trajectory(trajectory: mdtraj.Trajectory) -> ScannedFile:
    reader = ArrayReader(
        n_atoms=trajectory.n_atoms,
        n_frames=trajectory.n_frames,
        xyz=trajectory.xyz,
        lengths=trajectory.unitcell_lengths,
        angles=trajectory.unitcell_angles,
    )
    # Where mdtraj knows no times, it numbers the frames with integers, which are not picoseconds.
    times = np.asarray(trajectory.time)
    clock = TimeStamps(times) if times.dtype.kind == "f" else TimeStamps(steps=times.astype(np.int64))
    topology = trajectory.topology
    names = None if topology is None else [f"{atom.residue.name} {atom.name}" for atom in topology.atoms]
    return ScannedFile(reader, clock, atom_names=None if names is None else " ".join(names).encode())
