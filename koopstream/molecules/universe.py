"""The topology of an MDAnalysis `Universe` or `AtomGroup`, in mdtraj's terms."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from .contents import AtomRow, Contents, add_bonds, bond_array, from_mdtraj, from_rows

# A Universe has one current frame, and may be part of several sources.
_LOCK = threading.RLock()

# The attributes that fill an `AtomRow`, and what stands in where a Universe lacks them.
_COLUMNS = {"segids": "", "chainIDs": "", "resindices": 0, "resids": None, "icodes": ""}
_COLUMNS |= {"resnames": "UNK", "names": "X", "elements": ""}


@contextmanager
def borrowed(universe: Any) -> Iterator[Any]:
    """The Universe's reader, for this thread alone, and put back on its frame afterwards."""
    with _LOCK:
        trajectory = universe.trajectory
        frame = trajectory.ts.frame
        try:
            yield trajectory
        finally:
            trajectory[frame]


def column(atoms: Any, attribute: str) -> list[Any]:
    """One value per atom of a group. What a Universe knows depends on the file that it was made from."""
    values = getattr(atoms, attribute, None)
    return [_COLUMNS[attribute]] * len(atoms) if values is None else values.tolist()


def from_universe(given: Any) -> Contents:
    """The atoms of a Universe or of an AtomGroup, in their order there, with frame 0 if there is one."""
    import mdtraj

    atoms, universe = given.atoms, given.universe
    topology, insertions = from_rows(map(AtomRow, *(column(atoms, name) for name in _COLUMNS)))
    topology.create_standard_bonds()
    position = np.full(len(universe.atoms), -1)
    position[atoms.indices] = np.arange(len(atoms))
    listed = universe.bonds.indices if len(getattr(universe, "bonds", ())) else np.empty((0, 2), int)
    bonds = np.sort(position[listed][(position[listed] >= 0).all(axis=1)])
    standard = set(map(tuple, bond_array(topology).tolist()))
    add_bonds(topology, (bond for bond in bonds.tolist() if tuple(bond) not in standard))

    contents = Contents(topology)
    if hasattr(universe, "trajectory"):
        with borrowed(universe) as trajectory:
            timestep = trajectory[0]
            if timestep.has_positions:
                frame = mdtraj.Trajectory(timestep.positions[None, atoms.indices] * 0.1, topology)
                if timestep.dimensions is not None:
                    cell = timestep.dimensions[None].copy()
                    frame.unitcell_lengths, frame.unitcell_angles = cell[:, :3] * 0.1, cell[:, 3:]
                topology.create_disulfide_bonds(frame.xyz[0])
                contents = from_mdtraj(frame)
    # Only a force field's file has charges and angles. For other files, MDAnalysis guesses masses from names.
    if all(hasattr(atoms, name) for name in ("charges", "masses")) and hasattr(universe, "angles"):
        # A group may skip atoms of a molecule, and then its bonds no longer hold it together.
        complete = len(bonds) > 0 and not ((position[listed] >= 0).sum(axis=1) == 1).any()
        contents = replace(contents, masses=atoms.masses.tolist(), bonds=bonds if complete else None)
    # For GROMACS's text topologies it guesses elements from types, so that opls_135 becomes oxygen.
    is_guessed = str(universe.filename).lower().endswith((".itp", ".top"))
    names = list(zip(column(atoms, "resnames"), column(atoms, "names"), strict=True))
    has_elements = hasattr(atoms, "elements") and not is_guessed
    return replace(contents, has_elements=has_elements, insertions=insertions, own_names=names)
