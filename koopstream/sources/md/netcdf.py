"""Amber NetCDF, in Å and ps.

A classic NetCDF file is a big-endian header and then one record per frame, which holds a slice of each
variable. It is read directly: of the two libraries, one refuses a cut file and the other fills it with zeros.
NetCDF-4 files are HDF5 files with the same variables.
"""

from dataclasses import dataclass
from math import prod
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..io.files import OpenFiles
from . import hdf5, units
from .binary import read_atoms, read_records
from .reader import Coordinates, File, Indices, Reader, ScannedFile, TimeStamps, box_vectors

_TYPES = dict(enumerate(["i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"], start=1))
_TIMES_AT_ONCE = 4096


class _Variable(NamedTuple):
    """A length of 0 in `shape` marks the dimension of the frames."""

    shape: tuple[int, ...]
    dtype: np.dtype
    start: int
    attributes: dict[str, Any]

    @property
    def per_frame(self) -> bool:
        return self.shape[:1] == (0,)

    @property
    def frame_size(self) -> int:
        return prod(self.shape[1:]) * self.dtype.itemsize


class _Records(NamedTuple):
    """Where a variable's slices lie, and the factor that converts them to our units."""

    dtype: np.dtype
    start: int
    stride: int
    factor: float

    def starts(self, frames: Indices) -> Indices:
        return self.start + self.stride * frames


@dataclass(frozen=True, kw_only=True, eq=False)
class NetcdfReader(Reader):
    file: File
    series: dict[str, _Records]

    def read(self, frames: Indices, atoms: Indices, files: OpenFiles) -> Coordinates:
        positions = self.series["coordinates"]
        xyz = read_atoms(self.file, files, positions.starts(frames), positions.dtype, atoms)
        xyz = xyz * positions.factor
        if not {"cell_lengths", "cell_angles"} <= self.series.keys():
            return Coordinates(xyz, None)
        lengths, angles = (
            self.stored(name, frames, 3, files) * self.series[name].factor
            for name in ("cell_lengths", "cell_angles")
        )
        return Coordinates(xyz, box_vectors(lengths, angles))

    def stored(self, name: str, frames: Indices, count: int, files: OpenFiles) -> NDArray:
        series = self.series[name]
        return read_records(self.file, files, series.starts(frames), series.dtype, count)


def scan(file: File) -> ScannedFile:
    with open(file.stamp.path, "rb") as stream:
        magic = stream.read(4)
        if magic == b"\x89HDF":
            return hdf5.scan(file, units.AMBER_UNITS)
        if magic not in (b"CDF\1", b"CDF\2", b"CDF\5"):
            raise file.is_not("a NetCDF file", "it does not begin with CDF")
        try:
            declared, variables = _HeaderParser(stream, magic[3], file.stamp.size).parse()
        except (LookupError, ValueError) as error:
            raise file.damaged("in its header", "it is cut, or contradicts itself") from error

    positions = variables.get("coordinates")
    if positions is None or not positions.per_frame or positions.shape[2:] != (3,):
        raise file.is_not("an Amber trajectory", "it has no coordinates(frame, atom, spatial)")
    in_record = [variable for variable in variables.values() if variable.per_frame]
    stride = sum(_padded(variable.frame_size) for variable in in_record)
    present, rest = divmod(file.stamp.size - min(variable.start for variable in in_record), stride)
    # The count in the header is written last, so frames beyond it may be incomplete. -1 means "unknown".
    n_frames = max(0, present if declared < 0 else min(present, declared))
    series = {
        name: _Records(
            variable.dtype,
            variable.start,
            stride if variable.per_frame else 0,
            units.factor(file, name, variable.attributes, units.AMBER_UNITS),
        )
        for name, variable in variables.items()
        if name in units.VARIABLES
    }
    reader = NetcdfReader(file=file, n_atoms=positions.shape[1], n_frames=n_frames, series=series)
    return ScannedFile(reader, _clock(reader), cut=rest > 0 or declared not in (present, -1))


def _clock(reader: NetcdfReader) -> TimeStamps:
    if "time" not in reader.series or not reader.n_frames:
        return TimeStamps()
    frames = np.arange(reader.n_frames)
    with OpenFiles() as files:
        blocks = np.split(frames, frames[_TIMES_AT_ONCE::_TIMES_AT_ONCE])
        times = np.concatenate([reader.stored("time", block, 1, files)[:, 0] for block in blocks])
    return TimeStamps(times, unit=reader.series["time"].factor)


def _padded(size: int) -> int:
    return size + -size % 4


class _HeaderParser:
    """Reads the header of versions 1, 2 and 5, which differ only in the width of their integers."""

    def __init__(self, stream: BinaryIO, version: int, file_size: int) -> None:
        self._stream, self._file_size = stream, file_size
        self._count_width, self._offset_width = {1: (4, 4), 2: (4, 8), 5: (8, 8)}[version]

    def parse(self) -> tuple[int, dict[str, _Variable]]:
        """The declared number of frames, and the variables by name."""
        declared = int.from_bytes(self._bytes(self._count_width), signed=True)
        lengths = [(self._name(), self._count())[1] for _ in self._list()]
        self._attributes()
        return declared, {self._name(): self._variable(lengths) for _ in self._list()}

    def _variable(self, lengths: list[int]) -> _Variable:
        shape = tuple(lengths[self._count()] for _ in range(self._count()))
        attributes, dtype = self._attributes(), self._type()
        self._count()  # Its size, which overflows for large systems.
        start = int.from_bytes(self._bytes(self._offset_width))
        if 0 in shape[1:] or start >> 62:
            raise ValueError("impossible variable")
        return _Variable(shape, dtype, start, attributes)

    def _attributes(self) -> dict[str, Any]:
        return {self._name(): self._value() for _ in self._list()}

    def _value(self) -> bytes | NDArray:
        dtype = self._type()
        content = self._bytes(self._count() * dtype.itemsize)
        return content if dtype.kind == "S" else np.frombuffer(content, dtype)

    def _list(self) -> range:
        self._bytes(4)  # The tag says what the list holds, which its position does too.
        return range(self._count())

    def _name(self) -> str:
        name = self._bytes(self._count()).decode()
        if not name:
            raise ValueError("empty name")
        return name

    def _type(self) -> np.dtype:
        return np.dtype(_TYPES[int.from_bytes(self._bytes(4))])

    def _count(self) -> int:
        return int.from_bytes(self._bytes(self._count_width))

    def _bytes(self, size: int) -> bytes:
        if self._stream.tell() + size > self._file_size:
            raise ValueError("beyond the end of the file")
        return self._stream.read(_padded(size))[:size]
