"""GROMACS XTC: compressed positions in nm, with times in ps and step numbers."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...io.files import OpenFiles
from ..binary import opened
from ..reader import Coordinates, File, Indices, Reader, Scan
from ..timeline import Clock
from . import codec as xtc_codec
from .offsets import index_frames


@dataclass(frozen=True, kw_only=True, eq=False)
class XtcReader(Reader):
    PER_FRAME = ("offsets",)
    NANOSECONDS_PER_ATOM = 20.0

    file: File
    offsets: Indices

    def atoms_touched(self, atoms: Indices) -> int:
        return int(atoms[-1]) + 1  # A frame can only be decoded from its start.

    def read(self, frames: Indices, atoms: Indices, files: OpenFiles) -> Coordinates:
        fd = opened(self.file, files).fileno()
        place = self.file.label + (f", counting from frame {self.held_from:,}" if self.held_from else "")
        try:
            rows = frames - self.held_from
            return Coordinates(*xtc_codec.decode(fd, self.offsets, rows, self.n_atoms, atoms, place))
        except xtc_codec.Unsupported:
            return self._read_with_mdtraj(frames, atoms, files)

    def _read_with_mdtraj(self, frames: Indices, atoms: Indices, files: OpenFiles) -> Coordinates:
        from mdtraj.formats import XTCTrajectoryFile

        # mdtraj opens only ASCII paths, so it is given the name of the descriptor.
        opener = partial(XTCTrajectoryFile, f"/dev/fd/{opened(self.file, files).fileno()}")
        handle = files.get((self.file.stamp, "mdtraj"), opener)
        handle.offsets = self.offsets[:-1]
        xyz, box = np.empty((len(frames), len(atoms), 3), np.float32), np.zeros((len(frames), 3, 3))
        # Frame by frame, since mdtraj's stride gives wrong frames after a seek.
        for row, frame in enumerate(frames.tolist()):
            try:
                handle.seek(frame - self.held_from)
                positions, _, _, vectors = handle.read(1)
                xyz[row], box[row] = positions[0, atoms], 0.0 if vectors is None else vectors[0]
            except (RuntimeError, OSError, IndexError) as error:
                raise self.file.damaged(f"at frame {frame:,}", "it cannot be decompressed") from error
        return Coordinates(xyz, box)


def scan(file: File) -> Scan:
    index = index_frames(file.label)
    reader = XtcReader(file=file, n_atoms=index.n_atoms, n_frames=len(index.times), offsets=index.offsets)
    return Scan(reader, Clock(index.times, index.steps), index.cut)
