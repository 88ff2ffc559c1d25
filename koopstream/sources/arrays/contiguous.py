"""Frames that lie in a file as plain bytes, read without a library or a lock."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import NDArray

from ..io.files import OpenFiles, Stamp, bytes_of, fill
from ..trajectory import Trajectory


@dataclass(frozen=True, kw_only=True, eq=False)
class ContiguousTrajectory(Trajectory):
    """Frames of type `stored`, one after the other from byte `offset` of `file`."""

    file: Stamp
    offset: int
    stored: np.dtype

    def read(self, start: int, stop: int, files: OpenFiles) -> NDArray:
        size = self.n_features * self.stored.itemsize
        frames = np.empty((stop - start) * size, np.uint8)
        fill(frames, bytes_of(self.file, files), self.offset + start * size)
        return np.ndarray((stop - start, self.n_features), self.stored, frames).astype(self.dtype, copy=False)

    @classmethod
    def read_stacked(
        cls, trajectories: Sequence[Trajectory], starts: NDArray, stops: NDArray, files: OpenFiles
    ) -> NDArray:
        """Neighbours in one file take one call. With a call for each, threads would queue for the GIL."""
        first = cast(ContiguousTrajectory, trajectories[0])
        offsets = [
            each.offset
            for each in trajectories
            if isinstance(each, ContiguousTrajectory)
            and each.file is first.file
            and each.stored is first.stored
        ]
        if len(offsets) == len(trajectories) > 1:
            size = first.n_features * first.stored.itemsize
            begins, ends = offsets + starts * size, offsets + stops * size
            low, high = int(begins.min()), int(ends.max())
            if high - low <= 2 * (ends - begins).sum():
                region = np.empty(high - low, np.uint8)
                fill(region, bytes_of(first.file, files), low)
                # Most lie end to end, and are copied together.
                breaks = np.flatnonzero(begins[1:] != ends[:-1])
                firsts, lasts = np.append(0, breaks + 1), np.append(breaks, -1)
                runs = zip(begins[firsts] - low, ends[lasts] - low, strict=True)
                joined = np.concatenate([region[begin:end] for begin, end in runs])
                return joined.view(first.stored).reshape(-1, first.n_features).astype(first.dtype, copy=False)
        return super().read_stacked(trajectories, starts, stops, files)
