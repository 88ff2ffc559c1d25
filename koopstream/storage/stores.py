"""Writing feature stores: one contiguous dataset per trajectory, filled in any order."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from ..atomic import Path, replacing
from ..provenance import FeatureSpace
from .hdf5 import open_for_writing

VERSION = 1


class StoreWriter:
    """Puts frames straight at their place in the file. HDF5 only lays it out, so a kill cannot corrupt it.

    Attributes:
        resumed: Whether the file still holds what an earlier run wrote.
    """

    def __init__(self, file: BinaryIO, offsets: Sequence[int], row_bytes: int, resumed: bool) -> None:
        self._file, self._offsets, self._row_bytes = file, offsets, row_bytes
        self.resumed = resumed

    def write(self, value: Sequence[NDArray]) -> None:
        """Store an array of (trajectory, start, stop) rows, and the frames of all these ranges."""
        ranges, frames = value
        row = 0
        for trajectory, start, stop in ranges.tolist():
            self._file.seek(self._offsets[trajectory] + start * self._row_bytes)
            self._file.write(frames[row : row + stop - start].data)
            row += stop - start

    def flush(self) -> None:
        self._file.flush()
        os.fsync(self._file.fileno())


@contextmanager
def writing_store(
    path: Path,
    names: Sequence[str],
    lengths: Sequence[int],
    space: FeatureSpace,
    dtype: np.dtype,
    resume: str | None,
) -> Iterator[StoreWriter]:
    """A store that appears at `path` when the block ends.

    Args:
        resume: A key under which an unfinished store is kept, and found again.
    """
    with replacing(path, tag=resume, resumable=resume is not None) as file:
        offsets = _existing_layout(file, len(lengths))
        resumed = offsets is not None
        if offsets is None:
            file.truncate(0)
            offsets = _lay_out(file, names, lengths, space, dtype)
        yield StoreWriter(file, offsets, space.n_features * dtype.itemsize, resumed)


def _dataset_names(count: int) -> list[str]:
    return [f"{i:0{max(4, len(str(count - 1)))}d}" for i in range(count)]


def _lay_out(
    file: BinaryIO, names: Sequence[str], lengths: Sequence[int], space: FeatureSpace, dtype: np.dtype
) -> list[int]:
    offsets = []
    with open_for_writing(file) as root:
        described = {"feature_names": space.names, "dt": space.dt, "recipe": space.recipe}
        root.attrs.update({"koopstream": "features", "version": VERSION})
        root.attrs.update({key: value for key, value in described.items() if value is not None})
        for key, name, length in zip(_dataset_names(len(names)), names, lengths, strict=True):
            creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            creation.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            shape, kind = h5py.h5s.create_simple((length, space.n_features)), h5py.h5t.py_create(dtype)
            dataset = h5py.h5d.create(root.id, key.encode(), kind, shape, creation)
            h5py.Dataset(dataset).attrs["source"] = name.encode(errors="replace").decode()
            offsets.append(dataset.get_offset())
    return offsets


def _existing_layout(file: BinaryIO, count: int) -> list[int] | None:
    try:
        with h5py.File(file, "r") as root:
            return [root[key].id.get_offset() for key in _dataset_names(count)]
    except (OSError, KeyError, RuntimeError):
        return None
