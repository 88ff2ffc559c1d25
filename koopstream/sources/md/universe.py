"""The frames and the times of an MDAnalysis `Universe` or `AtomGroup`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ...molecules.universe import borrowed, column
from ..instances import is_instance
from ..io.files import OpenFiles
from .dcd import AKMA
from .reader import ANGSTROM, Coordinates, Indices, Reader, ScannedFile, TimeStamps, box_vectors


@dataclass(frozen=True, kw_only=True, eq=False)
class UniverseReader(Reader):
    """`members` holds the index in the Universe of each atom."""

    NANOSECONDS_PER_FRAME = 30_000.0
    NANOSECONDS_PER_ATOM = 50.0

    universe: Any
    members: Indices

    def atoms_touched(self, atoms: Indices) -> int:
        return len(self.universe.atoms)

    def read(self, frames: Indices, atoms: Indices, files: OpenFiles) -> Coordinates:
        xyz, cells = np.empty((len(frames), len(atoms), 3), np.float32), np.zeros((len(frames), 6))
        with borrowed(self.universe) as trajectory:
            for row, frame in enumerate(frames.tolist()):
                timestep = trajectory[frame]
                xyz[row] = timestep.positions[self.members[atoms]]
                cells[row] = 0.0 if timestep.dimensions is None else timestep.dimensions
        box = box_vectors(cells[:, :3] * ANGSTROM, cells[:, 3:]) if cells.any() else None
        return Coordinates(xyz * ANGSTROM, box)


def scan_universe(given: Any, label: str) -> ScannedFile:
    """The frames of a Universe, or those of the atoms of an AtomGroup."""
    atoms, universe = given.atoms, given.universe
    if not hasattr(universe, "trajectory"):
        raise InputError(f"{label} has no coordinates. Make it from a topology and a trajectory.")
    if is_instance(given, "MDAnalysis.core.groups", "UpdatingAtomGroup"):
        raise InputError(f"{label} holds other atoms in each frame. Select them without updating=True.")
    with borrowed(universe) as trajectory:
        n_frames, clock = len(trajectory), _chained_clock(trajectory)
    reader = UniverseReader(n_atoms=len(atoms), n_frames=n_frames, universe=universe, members=atoms.indices)
    names = zip(column(atoms, "resnames"), column(atoms, "names"), strict=True)
    return ScannedFile(reader, clock, atom_names=" ".join(map(" ".join, names)).encode())


def _chained_clock(trajectory: Any) -> TimeStamps:
    """A chain of files reports one unbroken time even for separate runs, so each is asked for its own."""
    files = getattr(trajectory, "readers", ())
    if sum(map(len, files)) != len(trajectory):  # No chain, or one that has already removed its overlaps.
        return clock_of(trajectory)
    clocks = [clock_of(file) for file in files]
    times = [own for own, *_ in clocks if own is not None and (len(own) == 1 or np.ptp(own) > 0)]
    if len(times) < len(files):
        return TimeStamps()
    return TimeStamps(np.concatenate(times), rounding=max(clock.rounding for clock in clocks))


def clock_of(trajectory: Any) -> TimeStamps:
    """The times of the frames. Each needs a decoded frame, so all are read only if a sample is uneven."""
    if not {"time", "dt"} & trajectory[0].data.keys():
        return TimeStamps()  # MDAnalysis would make up 1 ps.
    if getattr(trajectory, "format", "") == "DCD" and math.isclose(trajectory.dt, AKMA, rel_tol=1e-6):
        return TimeStamps()  # What mdtraj and VMD leave in the header.
    frames = np.arange(len(trajectory))
    sample = np.unique(np.linspace(0, frames[-1], 16).astype(int).tolist() + frames[:2].tolist())
    times = np.array([trajectory[int(frame)].time for frame in sample], np.float64)
    even = np.linspace(times[0], times[-1], len(frames))
    spacing = np.ptp(times) / len(frames)
    if np.abs(even[sample] - times).max() <= 1e-2 * spacing / len(frames) + 2.0**-23 * np.abs(times).max():
        return TimeStamps(even, rounding=float(np.spacing(np.float32(np.abs(times).max()))))
    return TimeStamps(np.array([timestep.time for timestep in trajectory], np.float64))
