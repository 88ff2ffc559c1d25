"""DCD, as CHARMM, NAMD, OpenMM and LAMMPS write it: Fortran records, in Å, with their spacing in the header.

After the header, each frame is an optional unit cell and one record each of x, y and z. A record is
framed by its length in bytes. If atoms are fixed, only the first frame holds them.
"""

import math
from dataclasses import dataclass, replace
from io import SEEK_CUR
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..io.files import OpenFiles
from .binary import read_atoms, read_records
from .reader import ANGSTROM, Coordinates, File, Indices, Reader, ScannedFile, TimeStamps, box_vectors

_CELL_BYTES, _TITLE_LINE = 48, 80
AKMA = 0.04888821  # CHARMM's unit of time, in ps.
# Positions among the header's 20 integers.
_FIRST_STEP, _STEPS_PER_FRAME, _TIME_STEP = 1, 2, 9
_FIXED_ATOMS, _HAS_CELL, _HAS_FOURTH_AXIS, _HAS_CHARGES, _CHARMM_VERSION = 8, 10, 11, 12, 19


@dataclass(frozen=True, kw_only=True)
class _FrameLayout:
    """The byte positions within a frame that holds `n_atoms` atoms."""

    marker: np.dtype
    has_cell: bool
    n_axes: int
    n_atoms: int

    def axis_start(self, axis: int) -> int:
        framing = 2 * self.marker.itemsize
        return self.has_cell * (_CELL_BYTES + framing) + axis * (4 * self.n_atoms + framing)

    @property
    def size(self) -> int:
        return self.axis_start(self.n_axes)


@dataclass(frozen=True, kw_only=True, eq=False)
class DcdReader(Reader):
    file: File
    header_size: int
    first: _FrameLayout
    later: _FrameLayout
    free_atoms: Indices | None

    def read(self, frames: Indices, atoms: Indices, files: OpenFiles) -> Coordinates:
        starts = self.header_size + np.where(frames > 0, self.first.size + (frames - 1) * self.later.size, 0)
        if self.free_atoms is None:
            xyz = self._positions(self.first, frames, starts, atoms, files)
        else:
            zero = np.zeros(1, np.int64)
            xyz = self._positions(self.first, zero, zero + self.header_size, atoms, files)
            xyz = xyz.repeat(len(frames), axis=0)
            moving, skip = np.isin(atoms, self.free_atoms), int(frames[0] == 0)
            if moving.any() and len(frames) > skip:
                slots = np.searchsorted(self.free_atoms, atoms[moving])
                xyz[skip:, moving] = self._positions(self.later, frames[skip:], starts[skip:], slots, files)
        if not self.first.has_cell:
            return Coordinates(xyz, None)
        marker = self.first.marker
        cells = read_records(self.file, files, starts + marker.itemsize, marker.byteorder + "f8", 6)
        return Coordinates(xyz, _boxes(cells) * ANGSTROM)

    def _positions(
        self, layout: _FrameLayout, frames: Indices, starts: Indices, atoms: Indices, files: OpenFiles
    ) -> NDArray[np.float32]:
        marker = layout.marker
        for position in (layout.axis_start(0), layout.size - marker.itemsize):
            wrong = read_records(self.file, files, starts + position, marker, 1) != 4 * layout.n_atoms
            if wrong.any():
                raise self.file.damaged(f"at frame {frames[wrong.argmax()]:,}", "a record has a wrong length")
        xyz = np.empty((len(frames), len(atoms), 3), np.float32)
        for axis in range(3):
            values = starts + layout.axis_start(axis) + marker.itemsize
            xyz[:, :, axis] = read_atoms(self.file, files, values, marker.byteorder + "f4", atoms, 1)[:, :, 0]
        xyz *= ANGSTROM
        return xyz


def scan(file: File) -> ScannedFile:
    with open(file.stamp.path, "rb") as stream:
        marker = _marker_type(file, stream.read(12))
        integer = marker.byteorder + "i4"
        stream.seek(0)
        control = np.frombuffer(_record(file, stream, marker), integer, offset=4)
        _skip_title(file, stream, marker)
        n_atoms = int(np.frombuffer(_record(file, stream, marker, size=4), integer)[0])
        n_free, free_atoms = n_atoms - int(control[_FIXED_ATOMS]), None
        if not 0 < n_free <= n_atoms:
            raise file.damaged("in its header", f"it declares {n_atoms:,} atoms, {n_free:,} of them free")
        if n_free < n_atoms:
            free_atoms = np.frombuffer(_record(file, stream, marker, size=4 * n_free), integer) - np.int64(1)
            if (np.diff(free_atoms, prepend=-1, append=n_atoms) <= 0).any():
                raise file.damaged("in its header", "the list of free atoms is out of order")
        header_size = stream.tell()

    charmm = control[_CHARMM_VERSION] != 0  # X-PLOR keeps other things where CHARMM has its flags.
    has_cell = bool(charmm and control[_HAS_CELL])
    n_axes = 3 + int(charmm and control[_HAS_FOURTH_AXIS] == 1) + int(charmm and control[_HAS_CHARGES] == 1)
    first = _FrameLayout(marker=marker, has_cell=has_cell, n_axes=n_axes, n_atoms=n_atoms)
    later = replace(first, n_atoms=n_free)
    # The header's own count of frames is stale after a crash, and some programs never fill it in.
    n_later, rest = divmod(file.stamp.size - header_size - first.size, later.size)
    reader = DcdReader(
        file=file,
        n_atoms=n_atoms,
        n_frames=max(0, 1 + n_later),
        header_size=header_size,
        first=first,
        later=later,
        free_atoms=free_atoms,
    )
    if rest and reader.n_frames:
        # Bytes lost in mid-file also leave a remainder, but shift the last whole frame.
        with OpenFiles() as files:
            last_atom = np.array([0]) if free_atoms is None else free_atoms[:1]
            reader.read(np.array([n_later]), last_atom, files)
    return ScannedFile(reader, _clock(control, charmm), cut=rest > 0)


def _as_typed(time: float) -> float | None:
    """A time in the few digits that a person typed, if it has so few.

    Converters leave 1 AKMA or the like in the header, and LAMMPS has other units. Neither gives a round time.
    """
    short = float(f"{time:.3g}")
    return short if 0 < short < math.inf and math.isclose(time, short, rel_tol=2e-6) else None


def _clock(control: NDArray, charmm: bool) -> TimeStamps:
    real = control.dtype.str[0] + ("f4" if charmm else "f8")
    step = _as_typed(AKMA * float(np.frombuffer(control[_TIME_STEP:].tobytes(), real, count=1)[0]))
    first, per_frame = control[[_FIRST_STEP, _STEPS_PER_FRAME]].tolist()
    if step is None or per_frame < 1 or (step, per_frame) == (1.0, 1):  # The last is MDAnalysis's default.
        return TimeStamps()
    # Programs that do not know the first step write 0.
    return TimeStamps(spacing=float(f"{step * per_frame:.12g}"), start=first * step if first > 0 else None)


def _skip_title(file: File, stream: BinaryIO, marker: np.dtype) -> None:
    """MDAnalysis before 2018 gave this record a wrong length, but the right count of lines."""
    start = stream.tell()
    try:
        _record(file, stream, marker)
    except InputError:
        stream.seek(start + marker.itemsize)
        n_lines = int.from_bytes(stream.read(4), "big" if marker.str[0] == ">" else "little")
        stream.seek(n_lines * _TITLE_LINE + marker.itemsize, SEEK_CUR)


def _marker_type(file: File, start: bytes) -> np.dtype:
    """The integer type that frames the records. It shows the byte order of the whole file."""
    for marker in map(np.dtype, ("<i4", ">i4", "<i8", ">i8")):
        if start.startswith(np.array(84, marker).tobytes() + b"CORD"):
            return marker
    raise file.is_not("a DCD file of coordinates", "it does not begin with the record CORD")


def _record(file: File, stream: BinaryIO, marker: np.dtype, size: int | None = None) -> bytes:
    opening = stream.read(marker.itemsize)
    length = int(np.frombuffer(opening, marker)[0]) if len(opening) == marker.itemsize else -1
    if 0 <= length <= file.stamp.size and size in (None, length):
        content = stream.read(length)
        if stream.read(marker.itemsize) == opening:
            return content
    raise file.damaged("in its header", "a record is cut or has a wrong length")


def _boxes(cells: NDArray) -> NDArray[np.float64]:
    """Box vectors from the six numbers of each frame, which programs fill in three different ways.

    Most write a, γ, b, β, α, c, with the angles as cosines or in degrees. CHARMM writes the lower triangle
    of the symmetric matrix of box vectors, whose off-diagonal entries are too small for angles of a box.
    """
    lengths, angles = cells[:, [0, 2, 5]], cells[:, [4, 3, 1]]
    cosines = (np.abs(angles) <= 1).all(axis=1)
    degrees = np.where(cosines[:, None], np.degrees(np.arccos(np.clip(angles, -1, 1))), angles)
    symmetric = ~cosines & lengths.all(axis=1) & ((angles < 30) | (angles > 150)).any(axis=1)
    matrices = cells[:, [[0, 1, 3], [1, 2, 4], [3, 4, 5]]]
    return np.where(symmetric[:, None, None], matrices, box_vectors(lengths, degrees))
