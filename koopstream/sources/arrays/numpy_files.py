"""NumPy's .npy and .npz files, read piece by piece and never unpickled."""

import math
import os
import posixpath
import struct
import zipfile
from collections.abc import Container, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from io import FileIO
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ...errors import InputError, warn
from ..io.files import OpenFiles, Stamp, bytes_of, fill, open_bytes, reporting_damage
from ..io.inflater import Inflater, ZipMember
from ..tables.named import COUNTER_DATASETS, split_by_counters
from ..trajectory import Request, Trajectory, float_type
from .choice import Candidate, choose
from .contiguous import ContiguousTrajectory
from .patterns import Patterns
from .shapes import Shape, check_array, extent, row_parts
from .slabs import INFLATE_COST, LARGEST_SLAB, SlabTrajectory, fitting_slab

_DAMAGED = "is damaged, cut short or not a NumPy file"
_PIECE = 1 << 22  # Bytes read at a time.


@dataclass(frozen=True)
class _Array:
    """An array whose values start at `offset` of the file or, if there is one, of the `stream` in it."""

    shape: Shape
    fortran: bool
    dtype: np.dtype
    offset: int
    stream: ZipMember | None = None

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize


@dataclass(slots=True)
class _Member(Candidate):
    array: _Array
    info: zipfile.ZipInfo


def scan(path: str, request: Request) -> list[Trajectory]:
    """The trajectories in a .npy file, or in the arrays of a .npz file that `request.datasets` selects."""
    stamp = Stamp.of(path)
    if not stamp.size:
        raise InputError(f"{path} is empty. Check the job that wrote it.")
    with open_bytes(stamp) as file, reporting_damage(path, _DAMAGED):
        if os.pread(file.fileno(), 2, 0) == b"PK":
            return list(_scan_archive(file, stamp, Patterns(request.datasets), path))
        return _scan_array(file, stamp, path)


def _read_header(file: IO[bytes]) -> _Array:
    # Version 3 differs from 2 only in how the field names of records are encoded.
    read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, fortran, dtype = read(file)
    if any(length < 0 for length in shape):
        raise ValueError(f"its shape is {shape}")
    return _Array(shape, fortran and sum(length > 1 for length in shape) > 1, dtype, file.tell())


def _scan_array(file: FileIO, stamp: Stamp, label: str) -> list[Trajectory]:
    array = _read_header(file)
    check_array(label, array.shape, array.dtype)
    rows, frames, width = extent(array.shape)
    if stamp.size > array.end:
        warn(
            f"{label} has {stamp.size - array.end:,} bytes after its array, which are not read. "
            "If several arrays were saved into it, give each a file of its own."
        )
    if stamp.size >= array.end:
        return list(_trajectories(array, [frames] * rows, (stamp,), label, ""))
    values = (stamp.size - array.offset) // array.dtype.itemsize
    if array.fortran:  # A frame is whole once its last feature is there.
        whole = max(0, values - (width - 1) * frames * rows)
        lengths = [len(range(row, whole, rows)) for row in range(min(rows, whole))]
    else:
        whole = values // width
        lengths = [min(frames, whole - first) for first in range(0, whole, frames)]
    if not whole:
        raise InputError(f"{label} is cut short and holds no whole frame. Copy or write it again.")
    warn(f"{label} is cut short. Its {whole:,} whole frames are used, of {rows * frames:,}.")
    return list(_trajectories(array, lengths, (stamp,), label, ""))


def _scan_archive(file: FileIO, stamp: Stamp, patterns: Patterns, label: str) -> Iterator[Trajectory]:
    with zipfile.ZipFile(file) as archive:
        infos = {i.filename[:-4]: i for i in archive.infolist() if i.filename.endswith(".npy")}
        if infos.keys() >= {"format", "shape", "data"}:
            raise InputError(f"{label} is a sparse matrix. Give the result of scipy.sparse.load_npz instead.")
        members = []
        for path, info in infos.items():
            pattern = patterns.accept(reduce(patterns.step, path.split("/"), patterns.start))
            if pattern is not None:
                with archive.open(info) as member:
                    array = _read_header(member)
                members.append(_Member(path, array.shape, array.dtype, pattern, array, info))
        patterns.check_matched(label, infos.keys)
        stamps = (stamp,)
        for chosen, counters in choose(members, patterns, label, partial(_counters_in, archive, infos)):
            array = _locate(chosen, archive, file, f"{label}:/{chosen.path}")
            rows, frames, _ = extent(array.shape)
            found = _trajectories(array, [frames] * rows, stamps, label, f":/{chosen.path}")
            yield from split_by_counters(found, counters)


def _counters_in(archive: zipfile.ZipFile, paths: Container[str], group: str) -> dict[str, NDArray]:
    arrays = {}
    for name in COUNTER_DATASETS:
        if (path := posixpath.join(group, name)) in paths:
            with archive.open(f"{path}.npy") as member:
                array = _read_header(member)
                # A large matrix of such a name holds features, and must not be loaded.
                if array.dtype.kind in "fiu" and (len(array.shape) == 1 or array.end < LARGEST_SLAB):
                    member.seek(0)
                    arrays[name] = npy.read_array(member)
    return arrays


def _locate(member: _Member, archive: zipfile.ZipFile, file: FileIO, name: str) -> _Array:
    """The member's array, with its position in the archive."""
    array, info = member.array, member.info
    if array.end != info.file_size:
        raise ValueError(f"{member.path} has {info.file_size:,} bytes instead of {array.end:,}")
    # The data follows a header of 30 bytes, which ends with the lengths of two more fields.
    lengths = struct.unpack("<HH", os.pread(file.fileno(), 4, info.header_offset + 26))
    start = info.header_offset + 30 + sum(lengths)
    if info.compress_type == zipfile.ZIP_DEFLATED:
        return replace(array, stream=ZipMember(start, info.file_size, info.CRC))
    if info.compress_type != zipfile.ZIP_STORED:
        raise InputError(
            f"{name} is compressed in a way that NumPy does not write. Save it with numpy.savez."
        )
    with archive.open(info) as stored:  # Only a read from end to end verifies the checksum.
        while stored.read(_PIECE):
            pass
    return replace(array, offset=start + array.offset)


def _trajectories(
    array: _Array, lengths: list[int], stamps: tuple[Stamp, ...], label: str, part: str
) -> Iterator[Trajectory]:
    rows, frames, width = extent(array.shape)
    frame_bytes = width * array.dtype.itemsize
    # A slab of a transposed array takes a sweep over all of it, if it is compressed or interleaves rows.
    sweeps = array.fortran and (array.stream is not None or rows > 1)
    slab = fitting_slab(rows, frames, frame_bytes, LARGEST_SLAB if sweeps else _PIECE)
    for row, (length, suffix) in enumerate(zip(lengths, row_parts(array.shape), strict=False)):
        fields: dict[str, Any] = {
            "label": label,
            "part": part + suffix,
            "n_frames": length,
            "n_features": width,
            "dtype": float_type(array.dtype),
            "stamps": stamps,
            "file": stamps[0],
        }
        if array.fortran or array.stream:
            cost = INFLATE_COST * frame_bytes if array.stream else 0.0
            yield _RearrangedTrajectory(array=array, row=row, slab=slab, decode_cost=cost, **fields)
        else:
            offset = array.offset + row * frames * frame_bytes
            yield ContiguousTrajectory(offset=offset, stored=array.dtype, **fields)


@dataclass(frozen=True, kw_only=True, eq=False)
class _RearrangedTrajectory(SlabTrajectory):
    """A trajectory of an array that is compressed, or in Fortran order, or both."""

    file: Stamp
    array: _Array

    @property
    def array_key(self) -> Hashable:
        return self.file, self.array

    def decode(self, rows: slice, frames: slice, files: OpenFiles) -> NDArray:
        n_rows, n_frames, width = extent(self.array.shape)
        depth, span = len(range(n_rows)[rows]), range(n_frames)[frames]
        if not self.array.fortran:  # A slab of several rows spans all their frames, so it is one run.
            first = (rows.start * n_frames + span.start) * width
            return self._values(first, depth * len(span) * width, files).reshape(depth, -1, width)
        slab = np.empty((width, len(span), depth), self.array.dtype)
        step = max(1, _PIECE // (n_rows * self.array.dtype.itemsize))
        for feature in range(width):
            for done in range(0, len(span), step):
                count = min(step, len(span) - done)
                first = (feature * n_frames + span.start + done) * n_rows
                values = self._values(first, count * n_rows, files)
                slab[feature, done : done + count] = values.reshape(count, n_rows)[:, rows]
        return slab.T

    def _values(self, first: int, count: int, files: OpenFiles) -> NDArray:
        """`count` values in the order stored."""
        dtype, stream = self.array.dtype, self.array.stream
        data = np.zeros(count * dtype.itemsize, np.uint8)
        offset = self.array.offset + first * dtype.itemsize
        if stream is None:  # In a cut file, a slab reaches past the whole frames.
            fill(data[: max(0, self.file.size - offset)], bytes_of(self.file, files), offset)
        else:
            content = files.get((self.file, stream), partial(Inflater, self.file, self.name, stream))
            content.seek(offset)
            with reporting_damage(self.name):
                if content.readinto(data) < len(data):
                    raise EOFError("the compressed data ends early")
        return data.view(dtype)
