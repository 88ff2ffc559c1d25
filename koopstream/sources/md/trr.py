"""GROMACS TRR: big-endian frames in single or double precision, in nm and ps.

Each frame has a header that gives the sizes of its blocks: box, virial, pressure, positions, velocities
and forces. Any of them may be absent, so frames without positions are passed over.
"""

import os
import struct
from array import array
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..io.files import OpenFiles
from .binary import read_atoms, read_records
from .reader import Coordinates, File, Indices, Reader, ScannedFile, TimeStamps

_MAGIC = struct.pack(">3i12s", 1993, 13, 12, b"GMX_trn_file")
# The sizes of box, virial, pressure, positions, velocities and forces, then the atom count and the step.
_SIZES = struct.Struct(f">{len(_MAGIC)}x8x3i8x3i2i4x")


class _FrameHeader(NamedTuple):
    """`box` and `positions` are byte offsets into the file, or -1 where the block is absent."""

    n_atoms: int
    real_size: int
    step: int
    time: float
    box: int
    positions: int
    end: int


@dataclass(frozen=True, kw_only=True, eq=False)
class TrrReader(Reader):
    PER_FRAME = ("positions", "boxes")

    file: File
    real: str
    positions: Indices
    boxes: Indices

    def read(self, frames: Indices, atoms: Indices, files: OpenFiles) -> Coordinates:
        rows = frames - self.held_from
        xyz = read_atoms(self.file, files, self.positions[rows], self.real, atoms)
        box, starts = np.zeros((len(frames), 9)), self.boxes[rows]
        if (present := starts >= 0).any():
            box[present] = read_records(self.file, files, starts[present], self.real, 9)
        return Coordinates(xyz, box.reshape(-1, 3, 3))


def scan(file: File) -> ScannedFile:
    positions, boxes, steps, times = array("q"), array("q"), array("q"), array("d")
    offset, first = 0, None
    with open(file.stamp.path, "rb", buffering=0) as stream:
        while (header := _header(file, stream.fileno(), offset)) and header.end <= file.stamp.size:
            first = first or header
            if (header.n_atoms, header.real_size) != (first.n_atoms, first.real_size):
                raise file.damaged(f"after frame {len(times) - 1:,}", "the atom count or precision changes")
            if header.positions >= 0:
                positions.append(header.positions)
                boxes.append(header.box)
                steps.append(header.step)
                times.append(header.time)
            offset = header.end
    if first and not positions:
        raise file.is_not("a trajectory of positions", "it holds only velocities or forces")
    reader = TrrReader(
        file=file,
        n_atoms=first.n_atoms if first else 0,
        n_frames=len(positions),
        real=f">f{first.real_size if first else 4}",
        positions=np.array(positions),
        boxes=np.array(boxes),
    )
    return ScannedFile(reader, TimeStamps(np.array(times), np.array(steps)), cut=offset < file.stamp.size)


def _header(file: File, fd: int, offset: int) -> _FrameHeader | None:
    """The header of the frame at `offset`, or None if the file ends within it."""
    data = os.pread(fd, _SIZES.size + 8, offset)
    if not _MAGIC.startswith(data[: len(_MAGIC)]):
        if offset == 0:
            raise file.is_not("a TRR file", "it does not begin with GMX_trn_file")
        raise file.damaged(f"at byte {offset:,}", "no frame begins there")
    if len(data) < _SIZES.size + 8:
        return None
    box, virial, pressure, positions, velocities, forces, n_atoms, step = _SIZES.unpack_from(data)
    # The precision is not stored: it follows from the size of any block.
    for real_size, real in ((4, ">f"), (8, ">d")):
        matrix_sizes, vector_sizes = {0, 9 * real_size}, {0, 3 * n_atoms * real_size}
        if (
            n_atoms > 0
            and {box, virial, pressure} <= matrix_sizes
            and {positions, velocities, forces} <= vector_sizes
        ):
            box_start = offset + _SIZES.size + 2 * real_size
            start = box_start + box + virial + pressure
            (time,) = struct.unpack_from(real, data, _SIZES.size)
            end = start + positions + velocities + forces
            return _FrameHeader(
                n_atoms, real_size, step, time, box_start if box else -1, start if positions else -1, end
            )
    raise file.damaged(f"at byte {offset:,}", "the sizes in a frame's header contradict each other")
