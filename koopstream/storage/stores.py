"""Writing feature stores: one contiguous dataset per trajectory, filled in any order."""

import os
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..provenance.digest import digest
from ..provenance.space import FeatureSpace
from ..runtime.atomic import Path, replacing
from ..runtime.late import h5py
from ..sources.collection import Source
from ..sources.origins import dataset_names, origins_text
from .hdf5 import open_for_writing

VERSION = 1

# An unfinished store ends, after its HDF5 part, with a count of tasks, how many are done, and a checksum.
# A checkpoint alone cannot tell: the draft may have been deleted, restored or begun anew since.
_MARK = struct.Struct("<qq32s")


class StoreWriter:
    """Puts frames straight at their place in the file. HDF5 only lays it out, so a kill cannot corrupt it."""

    def __init__(self, file: BinaryIO, offsets: Sequence[int], row_bytes: int, key: str | None) -> None:
        self._file, self._offsets, self._row_bytes, self._key = file, offsets, row_bytes, key
        self._mark = _read_mark(file, key)
        self._end = file.seek(-_MARK.size if self._mark else 0, os.SEEK_END)

    def held(self, n_tasks: int) -> int:
        return self._mark[1] if self._mark and self._mark[0] == n_tasks else 0

    def write(self, value: Sequence[NDArray]) -> None:
        """Store an array of (trajectory, start, stop) rows, and the frames of all these ranges."""
        ranges, frames = value
        row = 0
        for trajectory, start, stop in ranges.tolist():
            self._file.seek(self._offsets[trajectory] + start * self._row_bytes)
            self._file.write(frames[row : row + stop - start].data)
            row += stop - start

    def secure(self, n_tasks: int, done: int) -> None:
        if self._key is None:
            return
        try:
            self._file.flush()
            os.fsync(self._file.fileno())
        except OSError:
            self._key = None  # The system reports lost writes only once, so no later mark could be trusted.
            raise
        self._file.seek(self._end)
        self._file.write(_MARK.pack(n_tasks, done, digest(self._key, n_tasks, done).encode()))
        self._file.flush()

    def finish(self) -> None:
        self._file.truncate(self._end)


def _read_mark(file: BinaryIO, key: str | None) -> tuple[int, int] | None:
    """The number of tasks and how many are done, if this is an unfinished store of the run `key`."""
    if key is None or file.seek(0, os.SEEK_END) < _MARK.size:
        return None
    file.seek(-_MARK.size, os.SEEK_END)
    n_tasks, done, checksum = _MARK.unpack(file.read(_MARK.size))
    return (n_tasks, done) if checksum == digest(key, n_tasks, done).encode() else None


@contextmanager
def writing_store(
    path: Path, data: Source, space: FeatureSpace, dtype: np.dtype, resume: str | None
) -> Iterator[StoreWriter]:
    """A store with a row for each frame of `data`, which appears at `path` when the block ends.

    Args:
        resume: A key under which an unfinished store is kept, and found again.
    """

    def is_ours(draft: BinaryIO) -> bool:
        return bool(_read_mark(draft, resume) and _existing_layout(draft, len(data)))

    with replacing(path, resume=None if resume is None else is_ours) as file:
        offsets = _existing_layout(file, len(data)) or _lay_out(file, data, space, dtype, path)
        writer = StoreWriter(file, offsets, space.n_features * dtype.itemsize, resume)
        yield writer
        writer.finish()


def _lay_out(file: BinaryIO, data: Source, space: FeatureSpace, dtype: np.dtype, path: Path) -> list[int]:
    offsets, origins = [], origins_text(data, path)
    with open_for_writing(file) as root:
        described: dict[str, object] = {"feature_names": space.names, "dt": space.dt, "recipe": space.recipe}
        described["start_time"] = data.start_times[0] if len(set(data.start_times)) == 1 else None
        root.attrs.update({"koopstream": "features", "version": VERSION, "origins": origins})
        root.attrs.update({key: value for key, value in described.items() if value is not None})
        keys = dataset_names(len(data))
        for key, name, length, start in zip(keys, data.names, data.lengths, data.start_times, strict=True):
            creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            creation.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            shape, kind = h5py.h5s.create_simple((length, space.n_features)), h5py.h5t.py_create(dtype)
            dataset = h5py.h5d.create(root.id, key.encode(), kind, shape, creation)
            h5py.Dataset(dataset).attrs["source"] = name.encode(errors="replace").decode()
            if start != described["start_time"]:
                h5py.Dataset(dataset).attrs["start_time"] = start
            offsets.append(dataset.get_offset())
    return offsets


def _existing_layout(file: BinaryIO, count: int) -> list[int] | None:
    try:
        with h5py.File(file, "r") as root:
            return [root[key].id.get_offset() for key in dataset_names(count)]
    except (OSError, KeyError, RuntimeError):
        return None
