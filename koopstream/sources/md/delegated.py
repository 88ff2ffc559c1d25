"""The rarer formats, which other libraries read: trajectories by frame, and structures as a whole."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, KoopstreamError, optional_import
from ..io.files import OpenFiles
from .memory import scan_trajectory
from .reader import ANGSTROM, Coordinates, File, Indices, Reader, ScannedFile, TimeStamps, box_vectors
from .universe import UniverseReader, scan_universe


@dataclass(frozen=True, kw_only=True, eq=False)
class DtrReader(Reader):
    file: File

    def atoms_touched(self, atoms: Indices) -> int:
        return self.n_atoms

    def read(self, frames: Indices, atoms: Indices, files: OpenFiles) -> Coordinates:
        xyz, cells = np.empty((len(frames), len(atoms), 3), np.float32), np.empty((len(frames), 2, 3))
        handle = files.get(("dtr", self.file.stamp), lambda: _open_dtr(self.file))
        for row, frame in enumerate(frames.tolist()):
            with _explained(self.file, f"at frame {frame:,}"):
                handle.seek(frame)
                positions, _, lengths, angles = handle.read(1)
                xyz[row], cells[row] = positions[0, atoms], (lengths[0], angles[0])
        return Coordinates(xyz * ANGSTROM, box_vectors(cells[:, 0] * ANGSTROM, cells[:, 1]))


@dataclass(frozen=True, kw_only=True, eq=False)
class GsdReader(Reader):
    """GSD has no units. Its lengths are taken to be nm, as mdtraj takes them."""

    file: File

    def atoms_touched(self, atoms: Indices) -> int:
        return self.n_atoms

    def read(self, frames: Indices, atoms: Indices, files: OpenFiles) -> Coordinates:
        xyz, box = np.empty((len(frames), len(atoms), 3), np.float32), np.empty((len(frames), 3, 3))
        for row, frame in enumerate(frames.tolist()):
            with _explained(self.file, f"at frame {frame:,}"):
                snapshot = files.get(("gsd", self.file.stamp), lambda: _open_gsd(self.file))[frame]
            if self.n_atoms != snapshot.particles.N:
                raise self.file.damaged(f"at frame {frame:,}", "the number of particles changes")
            x, y, z, xy, xz, yz = snapshot.configuration.box
            xyz[row] = snapshot.particles.position[atoms]
            box[row] = (x, 0, 0), (xy * y, y, 0), (xz * z, yz * z, z)
        return Coordinates(xyz, box)


@dataclass(frozen=True, kw_only=True, eq=False)
class MdanalysisReader(Reader):
    """`format` is the name that MDAnalysis has for the format."""

    NANOSECONDS_PER_FRAME = UniverseReader.NANOSECONDS_PER_FRAME

    file: File
    format: str

    def atoms_touched(self, atoms: Indices) -> int:
        return self.n_atoms

    def read(self, frames: Indices, atoms: Indices, files: OpenFiles) -> Coordinates:
        with _explained(self.file, f"near frame {frames[0]:,}"):
            universe = files.get(
                ("universe", self.file.stamp), lambda: _open_universe(self.file, self.format)
            )
            opened = UniverseReader(
                n_atoms=len(atoms), n_frames=self.n_frames, universe=universe, members=atoms
            )
            return opened.read(frames, np.arange(len(atoms)), files)


def scan_with_mdanalysis(file: File, format: str) -> ScannedFile:
    with _explained(file, f"as {format}"), _open_universe(file, format) as universe:
        opened, clock, *_ = scan_universe(universe)
    reader = MdanalysisReader(file=file, format=format, n_atoms=opened.n_atoms, n_frames=opened.n_frames)
    return ScannedFile(reader, clock)


def scan_mol2(file: File) -> ScannedFile:
    """mdtraj reads only the first of several frames."""
    first = scan_whole(file, ".mol2")
    with open(file.stamp.path, "rb") as lines:
        if sum(line.startswith(b"@<TRIPOS>MOLECULE") for line in lines) < 2:
            return first
    return scan_with_mdanalysis(file, "MOL2")._replace(atom_names=first.atom_names)


def dtr_index(path: str) -> str:
    """DTR is a folder, named by itself or by the empty `clickme.dtr` in it. This file lists its frames."""
    return os.path.join(path if os.path.isdir(path) else os.path.dirname(path), "timekeys")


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
    return ScannedFile(
        DtrReader(file=file, n_atoms=n_atoms, n_frames=whole), TimeStamps(times[:whole]), whole < len(times)
    )


def scan_gsd(file: File) -> ScannedFile:
    with _explained(file, "as GSD"), _open_gsd(file) as handle:
        reader = GsdReader(file=file, n_atoms=int(handle[0].particles.N), n_frames=len(handle))
        # A step that equals that of frame 0 is not stored.
        stored = [handle.file.chunk_exists(frame, "configuration/step") for frame in range(len(handle))]
        steps = np.full(len(handle), handle[0].configuration.step, np.int64)
        for frame in np.flatnonzero(stored).tolist():
            steps[frame] = handle.file.read_chunk(frame, "configuration/step")[0]
        return ScannedFile(reader, TimeStamps(steps=steps), atom_names=handle[0].particles.typeid.tobytes())


def scan_whole(file: File, suffix: str, needs_topology: bool = False) -> ScannedFile:
    """For structure and restart files, which hold few frames and stay in memory."""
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


@contextmanager
def _open_universe(file: File, format: str) -> Iterator[Any]:
    extra = f"Reading {file.label}", "'koopstream[mdanalysis]'"
    library = optional_import("MDAnalysis", *extra)
    if format == "TNG":
        optional_import("pytng", *extra)
    file.stamp.check()
    opener = library.coordinates.core.get_reader_for(file.stamp.path, format)
    with opener(file.stamp.path, n_atoms=file.expected_atoms) as trajectory:
        universe = library.Universe.empty(trajectory.n_atoms)
        universe.trajectory = trajectory
        yield universe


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
