"""Arrays that lie in a file as plain bytes, read without a library or a lock."""

import os
from dataclasses import dataclass
from io import FileIO

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .files import OpenFiles, Stamp
from .trajectory import Trajectory


def open_bytes(stamp: Stamp) -> FileIO:
    stamp.check()
    try:
        return FileIO(stamp.path)
    except OSError as error:
        raise InputError(f"{stamp.path} cannot be read: {error.strerror}. Check its permissions.") from error


def fill(values: NDArray, file: FileIO, offset: int) -> None:
    """Fill a C-contiguous array with the bytes at `offset`."""
    done = 0
    try:
        done = count = os.preadv(file.fileno(), [values], offset)
        while count and done < values.nbytes:  # One call moves at most 2 GB.
            count = os.preadv(file.fileno(), [values.reshape(-1).view(np.uint8)[done:]], offset + done)
            done += count
    except OSError as error:
        raise InputError(f"{file.name} cannot be read: {error.strerror}. Check the disk.") from error
    if done < values.nbytes:
        raise InputError(f"{file.name} ends before its data does: it was cut short. Copy or write it again.")


@dataclass(frozen=True, kw_only=True, eq=False)
class RawTrajectory(Trajectory):
    """Frames of type `stored`, one after the other from byte `offset` of the file `stamps[-1]`."""

    stored: np.dtype
    offset: int

    def read(self, start: int, stop: int, files: OpenFiles) -> NDArray:
        stamp = self.stamps[-1]
        frames = np.empty((stop - start, self.n_features), self.stored)
        file = files.get(("bytes", stamp), lambda: open_bytes(stamp))
        fill(frames, file, self.offset + start * self.n_features * self.stored.itemsize)
        return frames.astype(self.dtype, copy=False)
