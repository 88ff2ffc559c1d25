"""An MDAnalysis `Universe`: its frames, its times, and its topology in mdtraj's terms."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..io.files import OpenFiles
from .reader import ANGSTROM, Coordinates, Indices, Reader, ScannedFile, TimeStamps, box_vectors

if TYPE_CHECKING:
    import mdtraj

# A Universe has one current frame, and may be part of several sources.
_UNIVERSE_LOCK = threading.RLock()


@dataclass(frozen=True, kw_only=True, eq=False)
class UniverseReader(Reader):
    NANOSECONDS_PER_FRAME = 30_000.0
    NANOSECONDS_PER_ATOM = 50.0

    universe: Any

    def atoms_touched(self, atoms: Indices) -> int:
        return self.n_atoms

    def read(self, frames: Indices, atoms: Indices, files: OpenFiles) -> Coordinates:
        xyz, cells = np.empty((len(frames), len(atoms), 3), np.float32), np.zeros((len(frames), 6))
        with _borrowed(self.universe) as trajectory:
            for row, frame in enumerate(frames.tolist()):
                timestep = trajectory[frame]
                xyz[row] = timestep.positions[atoms]
                cells[row] = 0.0 if timestep.dimensions is None else timestep.dimensions
        box = box_vectors(cells[:, :3] * ANGSTROM, cells[:, 3:]) if cells.any() else None
        return Coordinates(xyz * ANGSTROM, box)


def scan_universe(universe: Any) -> ScannedFile:
    with _borrowed(universe) as trajectory:
        reader = UniverseReader(n_atoms=trajectory.n_atoms, n_frames=len(trajectory), universe=universe)
        clock = _chained_clock(trajectory)
    names = zip(_column(universe, "resnames", "UNK"), _column(universe, "names", "X"), strict=True)
    return ScannedFile(reader, clock, atom_names=" ".join(map(" ".join, names)).encode())


def first_frame(universe: Any) -> mdtraj.Trajectory:
    """The Universe's topology and frame 0 in mdtraj's terms, so that its selections apply."""
    import mdtraj

    with _borrowed(universe) as trajectory:
        timestep = trajectory[0]
        frame = mdtraj.Trajectory(timestep.positions[None] * ANGSTROM, _topology(universe))
        if timestep.dimensions is not None:
            cell = timestep.dimensions[None].copy()
            frame.unitcell_lengths, frame.unitcell_angles = cell[:, :3] * ANGSTROM, cell[:, 3:]
    frame.topology.create_disulfide_bonds(frame.xyz[0])
    return frame


@contextmanager
def _borrowed(universe: Any) -> Iterator[Any]:
    """The Universe's reader, for this thread alone, and put back on its frame afterwards."""
    with _UNIVERSE_LOCK:
        trajectory = universe.trajectory
        frame = trajectory.ts.frame
        try:
            yield trajectory
        finally:
            trajectory[frame]


def _chained_clock(trajectory: Any) -> TimeStamps:
    """A chain of files reports one unbroken time even for separate runs, so each is asked for its own."""
    files = getattr(trajectory, "readers", ())
    if sum(map(len, files)) != len(trajectory):  # No chain, or one that has already removed its overlaps.
        return _clock(trajectory)
    clocks = [_clock(file) for file in files]
    times = [own for own, *_ in clocks if own is not None and (len(own) == 1 or np.ptp(own) > 0)]
    if len(times) < len(files):
        return TimeStamps()
    return TimeStamps(np.concatenate(times), rounding=max(clock.rounding for clock in clocks))


def _clock(trajectory: Any) -> TimeStamps:
    """Every time costs a decoded frame, so all are read only if a sample of them is not evenly spaced."""
    if not {"time", "dt"} & trajectory[0].data.keys():
        return TimeStamps()  # MDAnalysis would make up 1 ps.
    frames = np.arange(len(trajectory))
    sample = np.unique(np.linspace(0, frames[-1], 16).astype(int).tolist() + frames[:2].tolist())
    times = np.array([trajectory[int(frame)].time for frame in sample], np.float64)
    even = np.linspace(times[0], times[-1], len(frames))
    spacing = np.ptp(times) / len(frames)
    if np.abs(even[sample] - times).max() <= 1e-2 * spacing / len(frames) + 2.0**-23 * np.abs(times).max():
        return TimeStamps(even, rounding=float(np.spacing(np.float32(np.abs(times).max()))))
    return TimeStamps(np.array([timestep.time for timestep in trajectory], np.float64))


def _column(universe: Any, attribute: str, default: object) -> list[Any]:
    """One value per atom. What a Universe knows depends on the file that it was made from."""
    values = getattr(universe.atoms, attribute, None)
    return [default] * len(universe.atoms) if values is None else values.tolist()


def _topology(universe: Any) -> mdtraj.Topology:
    import mdtraj

    residue_names, atom_names = _standard_names()
    topology = mdtraj.Topology()
    chain_key = residue_key = None
    defaults = {"segids": "", "chainIDs": "", "resindices": 0, "resids": None}
    defaults |= {"resnames": "UNK", "names": "X", "elements": ""}
    columns = [_column(universe, attribute, default) for attribute, default in defaults.items()]
    for segment, chain_id, residue_index, number, residue_name, name, symbol in zip(*columns, strict=True):
        if (segment, chain_id) != chain_key:
            chain, chain_key, residue_key = topology.add_chain(chain_id or None), (segment, chain_id), None
        if residue_index != residue_key:
            standard_name = residue_names.get(residue_name, residue_name)
            residue, residue_key = topology.add_residue(standard_name, chain, number, segment), residue_index
        alone = name.upper() == residue_name.upper()  # An ion, such as CA for calcium.
        element = _element(symbol, name[:2] if alone else "", name.lstrip("0123456789")[:1])
        topology.add_atom(atom_names.get(residue.name, {}).get(name, name), element, residue)

    topology.create_standard_bonds()
    standard = {frozenset((first.index, second.index)) for first, second in topology.bonds}
    for first, second in universe.bonds.indices.tolist() if hasattr(universe, "bonds") else ():
        if frozenset((first, second)) not in standard:
            topology.add_bond(topology.atom(first), topology.atom(second))
    return topology


def _standard_names() -> tuple[dict[str, str], dict[str, dict[str, str]]]:
    """The standard names of residues, and of each residue's atoms, that mdtraj's readers substitute.

    Its selections and bond templates rely on them, but it keeps the tables private.
    """
    from mdtraj.formats import PDBTrajectoryFile as Pdb

    Pdb._loadNameReplacementTables()
    return Pdb._residueNameReplacements, Pdb._atomNameReplacements


def _element(*symbols: str) -> Any:
    """The element of the first symbol that is one."""
    from mdtraj import element

    for symbol in symbols:
        try:
            return element.get_by_symbol(symbol)
        except KeyError:
            continue
    return element.virtual
