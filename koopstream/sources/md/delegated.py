"""The rarer formats, which other libraries read: trajectories by frame, and structures as a whole."""

import os
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...errors import InputError, KoopstreamError, optional_import
from ..io.files import OpenFiles
from .memory import scan_trajectory
from .reader import ANGSTROM, Coordinates, File, Indices, Reader, ScannedFile, TimeStamps, box_vectors
from .universe import clock_of


@dataclass(frozen=True, kw_only=True, eq=False)
class LibraryReader(Reader):
    """`fetch` gives the positions and the box of one frame in nm, from the handle that `opener` gives."""

    NANOSECONDS_PER_FRAME = 30_000.0

    file: File
    opener: Callable[[File], AbstractContextManager[Any]]
    fetch: Callable[[Any, int], tuple[NDArray, ArrayLike]]

    def atoms_touched(self, atoms: Indices) -> int:
        return self.n_atoms

    def read(self, frames: Indices, atoms: Indices, files: OpenFiles) -> Coordinates:
        xyz, box = np.empty((len(frames), len(atoms), 3), np.float32), np.empty((len(frames), 3, 3))
        for row, frame in enumerate(frames.tolist()):
            with _explained(self.file, f"at frame {frame:,}"):
                handle = files.get((LibraryReader, self.file.stamp), partial(self.opener, self.file))
                positions, box[row] = self.fetch(handle, frame)
            if len(positions) != self.n_atoms:
                raise self.file.damaged(f"at frame {frame:,}", "the number of particles changes")
            xyz[row] = positions[atoms]
        return Coordinates(xyz, box)


def _dtr_frame(handle: Any, frame: int) -> tuple[NDArray, ArrayLike]:
    handle.seek(frame)
    positions, _, lengths, angles = handle.read(1)
    return positions[0] * ANGSTROM, box_vectors(lengths * ANGSTROM, angles)[0]


def _gsd_frame(handle: Any, frame: int) -> tuple[NDArray, ArrayLike]:
    """GSD has no units. Its lengths are taken to be nm, as mdtraj takes them."""
    snapshot = handle[frame]
    x, y, z, xy, xz, yz = snapshot.configuration.box
    return snapshot.particles.position, [(x, 0, 0), (xy * y, y, 0), (xz * z, yz * z, z)]


def _mdanalysis_frame(trajectory: Any, frame: int) -> tuple[NDArray, ArrayLike]:
    timestep = trajectory[frame]
    box = 0 if timestep.dimensions is None else timestep.triclinic_dimensions * ANGSTROM
    return timestep.positions * ANGSTROM, box


def scan_with_mdanalysis(file: File, format: str) -> ScannedFile:
    """`format` is the name that MDAnalysis has for it."""
    opener = partial(_open_with_mdanalysis, format=format)
    with _explained(file, f"as {format}"), opener(file) as handle:
        reader = LibraryReader(
            file=file, opener=opener, fetch=_mdanalysis_frame, n_atoms=handle.n_atoms, n_frames=len(handle)
        )
        return ScannedFile(reader, clock_of(handle))


def scan_mol2(file: File) -> ScannedFile:
    """A MOL2 file. If it has several frames MDAnalysis reads it, because mdtraj reads only the first."""
    first = scan_whole(file, ".mol2")
    with open(file.stamp.path, "rb") as lines:
        if sum(line.startswith(b"@<TRIPOS>MOLECULE") for line in lines) < 2:
            return first
    return scan_with_mdanalysis(file, "MOL2")._replace(atom_names=first.atom_names)


def scan_dtr(file: File) -> ScannedFile:
    with _explained(file, "as DTR"), _open_dtr(file) as handle:
        times = np.array(handle.get_times())
        n_atoms = handle.read(1)[0].shape[1]
        try:
            handle.seek(len(times) - 1)
            handle.read(1)
            whole = len(times)
        except OSError:
            whole = len(times) - 1
    reader = LibraryReader(file=file, opener=_open_dtr, fetch=_dtr_frame, n_atoms=n_atoms, n_frames=whole)
    return ScannedFile(reader, TimeStamps(times[:whole]), whole < len(times))


def scan_gsd(file: File) -> ScannedFile:
    with _explained(file, "as GSD"), _open_gsd(file) as handle:
        n_atoms = int(handle[0].particles.N)
        reader = LibraryReader(
            file=file, opener=_open_gsd, fetch=_gsd_frame, n_atoms=n_atoms, n_frames=len(handle)
        )
        # A step that equals that of frame 0 is not stored.
        stored = [handle.file.chunk_exists(frame, "configuration/step") for frame in range(len(handle))]
        steps = np.full(len(handle), handle[0].configuration.step, np.int64)
        for frame in np.flatnonzero(stored).tolist():
            steps[frame] = handle.file.read_chunk(frame, "configuration/step")[0]
        return ScannedFile(reader, TimeStamps(steps=steps), atom_names=handle[0].particles.typeid.tobytes())


def scan_whole(file: File, suffix: str, needs_topology: bool = False) -> ScannedFile:
    """Load a structure or restart file with mdtraj. It holds few frames, so they stay in memory."""
    import mdtraj

    options = {}
    if needs_topology:
        options["top"] = topology = mdtraj.Topology()
        residue = topology.add_residue("UNK", topology.add_chain())
        for _ in range(file.expected_atoms):
            topology.add_atom("X", mdtraj.element.virtual, residue)
    with _explained(file, f"as {suffix}"), _alias(file.stamp.path, suffix) as name, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return scan_trajectory(mdtraj.load(name, **options))


@contextmanager
def _open_dtr(file: File) -> Iterator[Any]:
    from mdtraj.formats import DTRTrajectoryFile

    with _alias(os.path.dirname(file.stamp.path), ".dtr") as name, DTRTrajectoryFile(name) as handle:
        yield handle


def _open_with_mdanalysis(file: File, format: str) -> AbstractContextManager[Any]:
    extra = f"Reading {file.label}", "'koopstream[mdanalysis]'"
    library = optional_import("MDAnalysis", *extra)
    if format == "TNG":
        optional_import("pytng", *extra)
    file.stamp.check()
    opener = library.coordinates.core.get_reader_for(file.stamp.path, format)
    return opener(file.stamp.path, n_atoms=file.expected_atoms)


def _open_gsd(file: File) -> AbstractContextManager[Any]:
    return optional_import("gsd.hoomd", f"Reading {file.label}", "gsd").open(file.stamp.path, "r")


@contextmanager
def _alias(path: str, suffix: str) -> Iterator[str]:
    """Another name for a path: mdtraj needs ASCII and a lower-case extension."""
    with tempfile.TemporaryDirectory() as folder:
        name = os.path.join(folder, "frames" + suffix)
        os.symlink(path, name)
        yield name


@contextmanager
def _explained(file: File, where: str) -> Iterator[None]:
    try:
        yield
    except (KoopstreamError, MemoryError):
        raise
    except Exception as error:  # These readers raise every kind, from IndexError to AssertionError.
        raise InputError(
            f"{file.label} cannot be read {where} ({type(error).__name__}: {error}). "
            "If it is complete and its extension is right, convert it to XTC or DCD."
        ) from error
