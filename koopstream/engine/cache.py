"""Decoded features, kept for the next pass: in memory while there is room, then in a scratch file."""

import os
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import BinaryIO, Literal

import numpy as np
from numpy.typing import NDArray

from ..errors import ResourceError, warn
from ..runtime.atomic import Path
from ..runtime.machine import is_in_memory
from ..sources.io.files import OpenFiles
from ..sources.trajectory import Excerpt, Trajectory
from ..units import show_bytes

Index = slice | NDArray[np.int64]

# Nanoseconds to write a byte to a new file, and to read it back.
_SCRATCH_COST = 1.5


@dataclass(frozen=True)
class _OnDisk:
    """Rows of an array that lies in the scratch file, from byte `offset` on."""

    descriptor: int
    offset: int
    width: int
    dtype: np.dtype

    def __setitem__(self, index: Index, values: NDArray) -> None:
        for run, position in self._runs(np.r_[index], values):
            if os.pwrite(self.descriptor, run.data, position) != run.nbytes:
                raise OSError("the scratch file was cut short")

    def __getitem__(self, index: Index) -> NDArray:
        rows = np.r_[index]
        values = np.empty((len(rows), self.width), self.dtype)
        for run, position in self._runs(rows, values):
            if os.preadv(self.descriptor, [run.data], position) != run.nbytes:
                raise ResourceError("The scratch file could not be read back. Choose another scratch folder.")
        return values

    def _runs(self, rows: NDArray[np.int64], values: NDArray) -> list[tuple[NDArray, int]]:
        starts = np.append(0, np.flatnonzero(np.diff(rows) != 1) + 1)
        positions = self.offset + rows[starts] * (self.width * self.dtype.itemsize)
        return list(zip(np.split(values, starts[1:]), positions.tolist(), strict=True))


@dataclass(frozen=True, kw_only=True, eq=False)
class _Cached(Trajectory):
    """Decodes each frame once. Two threads that want a frame at the same moment store the same values."""

    inner: Trajectory
    store: NDArray | _OnDisk
    stored: NDArray[np.bool_]

    def read(self, start: int, stop: int, files: OpenFiles) -> NDArray:
        return self.take(np.arange(start, stop), files)

    def take(self, frames: NDArray[np.int64], files: OpenFiles) -> NDArray:
        missing = frames[~self.stored[_index(frames)]]
        if len(missing):
            rows = _index(missing)
            if isinstance(rows, slice):
                fresh = self.inner.read(rows.start, rows.stop, files)
            else:
                fresh = self.inner.take(rows, files)
            # If the disk has filled up, the next pass decodes these frames again.
            with suppress(OSError):
                self.store[rows] = fresh
                self.stored[rows] = True
            if len(missing) == len(frames):
                return fresh
            if not self.stored[rows].all():
                return self.inner.take(frames, files)
        return self.store[_index(frames)]

    def excerpts(self) -> list[Excerpt]:
        return self.inner.excerpts()


def _index(frames: NDArray[np.int64]) -> Index:
    """Ascending frame numbers, as a slice if they have no gap: that selects them without a copy."""
    start, stop = int(frames[0]), int(frames[-1]) + 1
    return slice(start, stop) if stop - start == len(frames) else frames


class FeatureCache:
    """Wraps the trajectories that are costly to read.

    The scratch file has no name, so the system removes it however the process ends.

    Args:
        memory: The bytes to keep in memory before a scratch file is used.
        most: The bytes to keep in memory if the scratch folder lies there too.
    """

    def __init__(self, memory: int, most: int, scratch: Path | Literal[False] | None) -> None:
        self._memory, self._folder, self._lack = memory, scratch, ""
        with suppress(OSError):  # There may be no temporary folder at all.
            if scratch is not False and is_in_memory(folder := scratch or tempfile.gettempdir()):
                self._memory, self._lack = most, f", {folder}, which lies in memory too"
        self._file: BinaryIO | None = None
        self._room = self._used = 0

    def wrap(self, trajectories: Sequence[Trajectory], *, few_passes: bool = False) -> list[Trajectory]:
        """With `few_passes`, features go to the scratch file only if that is faster than decoding again."""
        wrapped, left_out = list(trajectories), 0
        for i, inner in enumerate(trajectories):
            if not inner.decode_cost or isinstance(inner, _Cached):
                continue
            size = inner.n_frames * inner.n_features * inner.dtype.itemsize
            if few_passes and size > max(self._memory, inner.n_frames * inner.decode_cost / _SCRATCH_COST):
                continue
            if (store := self._reserve(inner, size)) is None:
                left_out += size
                continue
            stored = np.zeros(inner.n_frames, np.bool_)
            wrapped[i] = _Cached(**inner.described(), inner=inner, store=store, stored=stored)
        if left_out and self._folder is not False:
            warn(
                f"{show_bytes(left_out)} of features fit neither in memory nor in the scratch folder"
                f"{self._lack}, and are decoded again in each pass. Choose a scratch folder on a disk with "
                "more room to save that time."
            )
        return wrapped

    def _reserve(self, trajectory: Trajectory, size: int) -> NDArray | _OnDisk | None:
        if size <= self._memory:
            self._memory -= size
            return np.empty((trajectory.n_frames, trajectory.n_features), trajectory.dtype)
        if self._folder is False or self._lack:
            return None
        if self._file is None:
            try:
                folder = self._folder or tempfile.gettempdir()
                self._file = tempfile.TemporaryFile(prefix="koopstream-", dir=folder, buffering=0)  # noqa: SIM115
                self._room = int(0.8 * shutil.disk_usage(folder).free)
            except OSError:
                return None
        if self._used + size > self._room:
            return None
        self._used += size
        return _OnDisk(self._file.fileno(), self._used - size, trajectory.n_features, trajectory.dtype)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
