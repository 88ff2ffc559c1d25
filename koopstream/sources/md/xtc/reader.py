"""GROMACS XTC: compressed positions in nm, with times in ps and step numbers."""

from dataclasses import dataclass

from ...io.files import OpenFiles, bytes_of
from ..reader import Coordinates, File, Indices, Reader, ScannedFile, TimeStamps
from .codec import decode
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
        fd = bytes_of(self.file.stamp, files).fileno()
        place = self.file.label + (f", counting from frame {self.held_from:,}" if self.held_from else "")
        return Coordinates(*decode(fd, self.offsets, frames - self.held_from, self.n_atoms, atoms, place))


def scan(file: File) -> ScannedFile:
    index = index_frames(file.label)
    reader = XtcReader(file=file, n_atoms=index.n_atoms, n_frames=len(index.times), offsets=index.offsets)
    return ScannedFile(reader, TimeStamps(index.times, index.steps), index.cut)
