"""Reading fixed-size records by position, with no shared file offset and outside the GIL."""

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..io.files import OpenFiles, bytes_of, fill
from .reader import File, Indices

# Copying this many unwanted bytes costs about as much as one more system call.
_READ_THROUGH = 4096


def read_records(file: File, files: OpenFiles, starts: Indices, dtype: DTypeLike, count: int) -> NDArray:
    """`count` values from each of the ascending byte offsets `starts`, as (len(starts), count)."""
    handle = bytes_of(file.stamp, files)
    width = np.dtype(dtype).itemsize * count
    extent = int(starts[-1] - starts[0]) + width
    if extent <= len(starts) * (width + _READ_THROUGH):
        stretch = np.empty(extent, np.uint8)
        fill(stretch, handle, int(starts[0]))
        windows = np.ndarray((extent - width + 1, width), np.uint8, stretch, strides=(1, 1))
        return windows[starts - starts[0]].view(dtype)
    records = np.empty((len(starts), width), np.uint8)
    for record, start in zip(records, starts.tolist(), strict=True):
        fill(record, handle, start)
    return records.view(dtype)


def read_atoms(
    file: File, files: OpenFiles, starts: Indices, dtype: DTypeLike, atoms: Indices, per_atom: int = 3
) -> NDArray:
    """The values of `atoms` alone from arrays that begin at `starts`: (len(starts), atoms, per_atom)."""
    first, span = int(atoms[0]), int(atoms[-1] - atoms[0]) + 1
    skipped = first * per_atom * np.dtype(dtype).itemsize
    values = read_records(file, files, starts + skipped, dtype, span * per_atom).reshape(-1, span, per_atom)
    return values if span == len(atoms) else values.take(atoms - first, axis=1)
